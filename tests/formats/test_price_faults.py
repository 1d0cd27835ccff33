"""The faults that users of price readers meet."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from flexagg import InputError, read_prices
from tests.helpers import entsoe_xml


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "p.csv").write_text("\n".join(lines), encoding="utf-8")
        return read_prices(tmp_path / "p.csv", **options)

    return read


def hourly(first, prices, minutes=60):
    times = pd.date_range(first, periods=len(prices), freq=f"{minutes}min")
    return [f"{time:%Y-%m-%dT%H:%MZ},{price}" for time, price in zip(times, prices, strict=True)]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("day", "minutes", "slots"),
    [
        ("2024-03-31", 60, 23),
        ("2024-10-27", 60, 25),
        ("2026-03-29", 15, 92),
        ("2025-10-26", 15, 100),
    ],
)
def test_days_on_which_the_clocks_change(read, day, minutes, slots, newest_first):
    local = pd.date_range(day, periods=slots, freq=f"{minutes}min", tz="Europe/Copenhagen")
    rows = [f"{time:%Y-%m-%d %H:%M},{number}" for number, time in enumerate(local, start=1)]
    series = read("time (CET),EUR/MWh", *(rows[::-1] if newest_first else rows))
    assert series.eur_mwh.tolist() == list(range(1, slots + 1))
    assert series.start_utc.tolist() == [time.timestamp() for time in local]
    assert series.days("Europe/Copenhagen") == [dt.date.fromisoformat(day)]


def test_a_change_of_step_is_averaged_and_never_sampled(read):
    first, second = (
        hourly("2025-09-29 22:00", [5] * 24),
        hourly("2025-09-30 22:00", [0, 0, 0, 8] * 24, 15),
    )
    series = read("time_utc,DK1", *first, *second)
    assert series.period(dt.date(2025, 9, 30)).spot_eur_mwh.tolist() == [5] * 24 + [2] * 24
    assert series.period(dt.date(2025, 9, 30), 15).spot_eur_mwh[94:100].tolist() == [
        5,
        5,
        0,
        0,
        0,
        8,
    ]


def test_only_curve_type_a03_fills_omitted_points(read):
    assert read(entsoe_xml({1: 10, 3: 30}, hours=4, curve="A03")).eur_mwh.tolist() == [
        10,
        10,
        30,
        30,
    ]
    unfilled = read(entsoe_xml({1: 10, 3: 30}, hours=4))
    assert (unfilled.eur_mwh.tolist(), len(unfilled.gaps())) == ([10, 30], 2)


@pytest.mark.parametrize("cell", ["", "-", "N/A", "n/e"])
def test_a_missing_price_is_named_and_is_not_zero(read, cell):
    series = read("time_utc,DK1", *hourly("2021-01-03 23:00", [9] * 30 + [cell] + [9] * 17))
    with pytest.raises(
        InputError, match=r"from 2021-01-05T06:00\+01:00 to 2021-01-05T07:00\+01:00"
    ):
        series.period(dt.date(2021, 1, 4))
    assert (series.average_period().spot_eur_mwh == 9).all()


def test_empty_rows_at_the_end_are_a_gap(read):
    series = read("time_utc,DK1,DK2", *hourly("2021-01-03 23:00", ["9,9"] * 24 + [",9"] * 24))
    assert np.diff(series.gaps()).tolist() == [[24 * 3600]]


def test_a_whole_day_of_zeros_gets_a_warning(read, caplog):
    read("time_utc,DK1", *hourly("2021-01-03 23:00", [0] * 5 + [9] * 19 + [0] * 24))
    assert "zero all day on 2021-01-05." in caplog.text


def test_two_auctions_are_never_merged(read, caplog):
    both = entsoe_xml({1: 10, 2: 11}, {1: 20, 2: 21}, hours=2)
    assert read(both).eur_mwh.tolist() == [10, 11]
    assert "`sequence=`" in caplog.text
    assert read(both, sequence="2").eur_mwh.tolist() == [20, 21]


def test_a_repeated_row_counts_once_and_a_conflict_is_refused(read):
    rows = hourly("2021-01-04", [10, 11])
    assert len(read("time_utc,DK1", *rows, rows[0])) == 2
    with pytest.raises(InputError, match=r"line 4: .* an earlier row has another price"):
        read("time_utc,DK1", *rows, *hourly("2021-01-04", [12]))


def test_other_units_are_never_taken_for_eur_per_mwh(read):
    rows = hourly("2021-01-04", [0.75, -0.15])
    assert read("time,EUR/kWh", *rows).eur_mwh.tolist() == [750, -150]
    assert read("time,DKK/MWh", *rows, exchange_rate=7.5).eur_mwh == pytest.approx([0.1, -0.02])
    for header, options, hint in (
        ("time,price_dkk_mwh", {}, "`exchange_rate=`"),
        ("time,price", {}, "Give `unit=`"),
    ):
        with pytest.raises(InputError, match=hint):
            read(header, *rows, **options)


def test_day_and_month_are_never_swapped_silently(read):
    lines = ("time (UTC),EUR/MWh", "01/02/2021 10:00,5", "01/02/2021 11:00,6")
    with pytest.raises(InputError, match=r"line 2: .*`date_order=dmy`"):
        read(*lines)
    assert read(*lines, date_order="mdy").days("UTC") == [dt.date(2021, 1, 2)]
    assert read(*lines, "13/02/2021 10:00,7").days("UTC")[0] == dt.date(2021, 2, 1)
    with pytest.raises(InputError, match="the month comes first here, but the day does in line 4"):
        read(*lines, "13/02/2021 10:00,7", "02/14/2021 10:00,7")


def test_all_faults_come_in_one_message_up_to_a_count(read):
    with pytest.raises(InputError) as error:
        read("time_utc,DK1", "soon,5", *hourly("2021-01-04", [1] + ["cheap"] * 30))
    message = str(error.value)
    assert "p.csv has 31 faults" in message
    assert "line 2: time_utc is 'soon'" in message
    assert "line 4: DK1 is 'cheap'" in message
    assert message.endswith("and 11 more")
