"""Prices as markets publish them: by their ends, by numbers, across, nested, and in any currency."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from flexagg import InputError, read_prices
from tests.helpers import edit, entsoe_xml, shared, write_prices

ZONE = "Europe/Copenhagen"
ORDINARY, SPRING, AUTUMN = "2025-05-14", "2025-03-30", "2025-10-26"


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "p").write_text("\n".join(lines), encoding="utf-8")
        return read_prices(tmp_path / "p", **{"timezone": ZONE} | options)

    return read


def edges(day, minutes=60):
    end = pd.Timestamp(day) + pd.Timedelta(days=1)
    return pd.date_range(day, end, freq=f"{minutes}min", tz=ZONE)


def assert_is_the_day(series, day, minutes=60):
    """Its prices count up from 10."""
    starts = edges(day, minutes)[:-1]
    assert series.start_utc.tolist() == [time.timestamp() for time in starts]
    assert series.eur_mwh == pytest.approx(10 + np.arange(len(starts)))
    assert set(series.seconds) == {60 * minutes}


def rows(day, minutes, cells):
    """A line for each interval, of what `cells` makes of its number, start and end, and of its price."""
    own = edges(day, minutes)
    return [f"{cells(n + 1, own[n], own[n + 1])},{10 + n}" for n in range(len(own) - 1)]


def by_the_clock(start, minutes):
    """The end as the start's clock time plus a step, so 24:00 for a day's last."""
    return "{:02}:{:02}".format(*divmod(60 * start.hour + start.minute + minutes, 60))


DOWN = {
    "Interval Ending": lambda m: lambda n, a, b: f"{b:%Y-%m-%d %H:%M}",
    "Delivery end": lambda m: lambda n, a, b: b.isoformat(),
    "valid_to": lambda m: lambda n, a, b: (b - pd.Timedelta(seconds=1)).isoformat(),
    "time": lambda m: lambda n, a, b: f"{b:%Y-%m-%d %H:%M}",
    "Date,Time": lambda m: lambda n, a, b: f"{a:%d.%m.%Y},{by_the_clock(a, m)}",
    "stamp,range": lambda m: lambda n, a, b: f"{b:%Y-%m-%d %H:%M},{a:%H:%M} - {b:%H:%M}",
    "Date,Interval": lambda m: lambda n, a, b: f"{a:%Y-%m-%d},{a:%H:%M}-{by_the_clock(a, m)}",
    "Day,Hours": lambda m: (
        lambda n, a, b: "{},{:02}:{:02}-{:02}:{:02}".format(
            a.date(), *divmod(m * n - m, 60), *divmod(m * n, 60)
        )
    ),
    "Date,From": lambda m: (
        lambda n, a, b: "{},{:02}:{:02}".format(a.date(), *divmod(m * n - m, 60))
    ),
    "MTU": lambda m: lambda n, a, b: f"{a:%d.%m.%Y %H:%M}-{by_the_clock(a, m)}",
    "end,start": lambda m: lambda n, a, b: f"{b.isoformat()},{a.isoformat()}",
    "Date,Period": lambda m: lambda n, a, b: f"{a:%Y%m%d},{n}",
    "Settlement date,Settlement period": lambda m: lambda n, a, b: f"{a:%d/%m/%Y},{n - 1}",
    "Date,Hour ending": lambda m: lambda n, a, b: f"{a:%Y.%m.%d.},{b:%H%M}",
    "Trading date,Delivery date,Period": lambda m: lambda n, a, b: f"2025-01-01,{a:%Y-%m-%d},{n}",
    "Year,Month,Day,Period": lambda m: lambda n, a, b: f"{a.year},{a.month},{a.day},{n}",
    "Datum,Periodo": lambda m: lambda n, a, b: f"{str(a.date()) * (n == 1)},{n}",
    "Date,Hour,Quarter": lambda m: (
        lambda n, a, b: f"{a.date()},{(n - 1) * m // 60 + 1},{a.minute // m + 1}"
    ),
    "Datum,von,Zeitzone von": lambda m: lambda n, a, b: f"{a.tz_convert('UTC'):%d.%m.%Y,%H:%M},UTC",
    "time,Time zone": lambda m: lambda n, a, b: f"{a:%Y-%m-%d %H:%M},{a:%Z}",
}


@pytest.mark.parametrize("day", [ORDINARY, SPRING, AUTUMN])
@pytest.mark.parametrize("header", DOWN)
def test_times_and_numbers_down_a_column(read, header, day):
    for minutes in (60, 30, 15):
        lines = rows(day, minutes, DOWN[header](minutes))
        assert_is_the_day(read(f"{header},EUR/MWh", *lines), day, minutes)
    if not lines[-1].startswith(","):  # A date on only a day's first row needs that order.
        assert_is_the_day(read(f"{header},EUR/MWh", *lines[::-1]), day, 15)


def test_ends_are_announced_and_an_option_settles_the_rest(read, caplog):
    caplog.set_level("INFO")
    lines = [f"{ORDINARY} 0{hour}:00,{hour}" for hour in (1, 2)]
    first_utc = edges(ORDINARY)[0].timestamp()
    assert read("time,EUR/MWh", *lines).start_utc[0] == first_utc + 3600
    assert read("HE,EUR/MWh", *lines, time_marks="start").start_utc[0] == first_utc + 3600
    assert caplog.text == ""
    assert read("time,EUR/MWh", *lines, time_marks="end").start_utc[0] == first_utc
    assert read("HE,EUR/MWh", *lines).start_utc[0] == first_utc
    assert "marks the end of its interval, since its heading is 'HE'" in caplog.text
    with pytest.raises(InputError, match=r"runs from 5 to 6.*`time_marks=start`"):
        read("Date,Hour,EUR/MWh", f"{ORDINARY},5,1", f"{ORDINARY},6,1")


HOURS = list(map(str, range(1, 25)))
BY_THE_CLOCK = {SPRING: HOURS[:2] + HOURS[3:], AUTUMN: [*HOURS[:2], "3A", "3B", *HOURS[3:]]}


@pytest.mark.parametrize("day", BY_THE_CLOCK)
def test_hours_that_go_by_the_clock(read, day):
    for labels in (BY_THE_CLOCK[day], [label.rstrip("AB") for label in BY_THE_CLOCK[day]]):
        lines = [f"{label},{10 + n}" for n, label in enumerate(labels)]
        assert_is_the_day(read(f"Prices of {day}", "Hour,EUR/MWh", *lines), day)


def test_a_table_of_24_rows_a_day_loses_an_hour_in_spring_and_lacks_one_in_autumn(read, caplog):
    lines = [f"{day},{hour},{hour}" for day in (SPRING, AUTUMN) for hour in HOURS]
    series = read("Date,Hour,EUR/MWh", *lines)
    assert series.eur_mwh.tolist() == [1, 2, *range(4, 25), *range(1, 25)]
    assert "line 4: the clocks skip that time" in caplog.text
    assert series.gaps()[1:] == [tuple(time.timestamp() for time in edges(AUTUMN)[3:5])]
    with pytest.raises(InputError, match="line 26: Hour is '25': that day has no such period"):
        read("Date,Hour,EUR/MWh", *(f"{ORDINARY},{hour},1" for hour in range(1, 26)))


def across(day, labels, first="Day", row=None):
    cells = [str(10 + n) for n in range(len(labels))]
    return [";".join([first, *labels, "Base"]), ";".join([row or day, *cells, "7"])]


@pytest.mark.parametrize(
    ("day", "minutes", "labels"),
    [
        (AUTUMN, 60, [f"Hour {label}" for label in BY_THE_CLOCK[AUTUMN]]),
        (AUTUMN, 60, [f"H{n:02}" for n in range(1, 26)]),
        (SPRING, 15, [f"H{n // 4 + 1}Q{n % 4 + 1}" for n in range(92)]),
        (ORDINARY, 30, list(map(str, range(1, 49)))),
        (ORDINARY, 60, [f"{n:02}:00" for n in range(24)]),
        (ORDINARY, 60, [f"{n + 1:02}:00" for n in range(24)]),
        (ORDINARY, 60, [f"{n:02}-{n + 1:02}" for n in range(24)]),
    ],
)
def test_periods_across_a_row_for_each_day_or_zone(read, day, minutes, labels):
    assert_is_the_day(read(*across(day, labels), unit="EUR/MWh"), day, minutes)
    header, north = across(day, labels, "", "Price in North (EUR/MWh)")
    others = [
        north.replace("Price in North (EUR/", "Traded volume ("),
        north.replace("North", "SE3").replace(";1", ";9"),
    ]
    title = f"Issued: 01.01.2025 at noon;;{day}"
    assert_is_the_day(read(title, header, *others, north, zone="North"), day, minutes)
    assert read(title, header, *others).eur_mwh[0] == 90


ITEMS = [
    {"from": time.isoformat(), "cost": {"net": 10 + n}}
    for n, time in enumerate(edges(ORDINARY)[:-1])
]
NESTED = {
    "deep": json.dumps({"a": {"updated": "2025-05-13T12:00Z", "b": [{"rates": ITEMS}]}}),
    "pages": json.dumps([{"next": 2, "results": ITEMS[:9]}, {"next": None, "results": ITEMS[9:]}]),
    "by day": json.dumps(
        {
            "days": [
                {
                    "date": ORDINARY,
                    "hours": [{"hour": n + 1, "cost": {"net": 10 + n}} for n in range(24)],
                }
            ]
        }
    ),
    "columns": json.dumps(
        {"hourly": {"time": [own["from"] for own in ITEMS], "cost.net": [*range(10, 34)]}}
    ),
    "XML": '<r xmlns="urn:x"><Day date="2025-05-14">{}</Day></r>'.format(
        "".join(f'<Item hour="{n + 1}"><cost><net>{10 + n}</net></cost></Item>' for n in range(24))
    ),
}


@pytest.mark.parametrize("shape", NESTED)
def test_records_are_found_anywhere(read, shape):
    assert_is_the_day(read(NESTED[shape], price_column="cost.net", unit="EUR/MWh"), ORDINARY)
    with pytest.raises(InputError, match=r"no column named gross.*cost\.net") as error:
        read(NESTED[shape], price_column="gross")
    assert "`price_column=`" not in str(error.value)


def test_one_of_several_lists_is_chosen_by_name(read, caplog):
    text = json.dumps({"all_in": [own | {"cost": {"net": 99}} for own in ITEMS], "base": ITEMS})
    assert read(text, unit="EUR/MWh").eur_mwh[0] == 99
    assert "others hold such records: base" in caplog.text
    for choice in ({"sheet": "base"}, {"price_column": "base.cost.net"}):
        assert_is_the_day(read(text, unit="EUR/MWh", **choice), ORDINARY)


def test_lists_of_one_shape_are_joined_and_a_longer_one_without_prices_is_passed_over(read):
    usage = [{"time": time.isoformat(), "kwh": 1} for time in edges(ORDINARY, 15)]
    text = json.dumps({"usage": usage, "today": ITEMS[:9], "tomorrow": ITEMS[9:]})
    assert_is_the_day(read(text, unit="EUR/MWh"), ORDINARY)


def test_a_list_is_not_joined_to_one_of_another_zone_or_kind(read):
    for ours, other, zone in (("DK2", "DK1", "DK2"), ("net", "gross", None)):
        lists = {ours: {"today": ITEMS[:20]}, other: {"today": ITEMS[:20], "next": ITEMS[20:]}}
        assert len(read(json.dumps(lists), zone=zone, unit="EUR/MWh").eur_mwh) == 20


def test_23_ranges_across_a_row_count_the_hours(read):
    header, cells = (",".join(f"{n:02}-{n + 1:02}" for n in range(24)), map(str, range(10, 33)))
    assert_is_the_day(
        read(f"Date,{header}", f"{SPRING},{','.join(cells)},", unit="EUR/MWh"), SPRING
    )


def test_the_time_column_that_has_no_duplicates_is_named(read):
    lines = rows(AUTUMN, 60, lambda n, a, b: f"{a:%Y-%m-%dT%H:%M}Z,{a.isoformat()}")
    with pytest.raises(InputError, match="`time_column=datetime`"):
        read("datetime_utc,datetime,EUR/MWh", *lines)
    assert_is_the_day(read("datetime_utc,datetime,EUR/MWh", *lines, time_column="datetime"), AUTUMN)


def test_a_sheet_is_chosen_by_zone_or_by_name(tmp_path):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for price, title in enumerate(["DK2", "Prices DK1", "SE3"], start=10):
        sheet = book.create_sheet(title)
        sheet.append(["time", "EUR/MWh"])
        sheet.append(["2025-05-14T00:00Z", price])
    book.save(path := tmp_path / "p.xlsx")
    found = [
        read_prices(path, **own) for own in ({}, {"zone": "se3"}, {"sheet": "dk2"}, {"sheet": "3"})
    ]
    assert [(own.zone, *own.eur_mwh) for own in found] == [
        ("DK1", 11),
        ("SE3", 12),
        ("DK2", 10),
        ("SE3", 12),
    ]
    for options in ({"zone": "NO1"}, {"sheet": "Other"}, {"sheet": "DK2", "zone": "DK1"}):
        with pytest.raises(InputError, match="has no"):
            read_prices(path, **options)


@pytest.mark.parametrize("volume", ["Volume (MWh)", "DK1 (MW)", "Traded quantity", "MWh"])
def test_a_volume_is_not_a_price(read, volume):
    assert read(f"time,{volume},Price (EUR/MWh)", "2025-05-14T00:00Z,999,5").eur_mwh.tolist() == [5]
    with pytest.raises(InputError, match="no column holds a price"):
        read(f"time,{volume}", "2025-05-14T00:00Z,999", unit="EUR/MWh")


@pytest.mark.parametrize(
    ("heading", "cell", "options", "eur_mwh"),
    [
        ("price per MWh", "€41.50", {}, 41.5),
        ("price (EUR/MWh)", '"-41,50 €"', {}, -41.5),
        ("price", "-£0.04/kWh", {"exchange_rate": 0.8}, -50),
        ("price", "6 ct/kWh", {}, 60),
        ("price ($/MWh)", "USD 44", {"exchange_rate": 1.1}, 40),
        ("price (USD cents/kWh)", "4.4", {"exchange_rate": 1.1}, 40),
        ("price_try_mwh", "2000", {"exchange_rate": 50}, 40),
        ("all in price (snt/kWh)", "6", {}, 60),
        ("price", "17", {"unit": "p/kWh", "exchange_rate": 0.85}, 200),
        ("price (EUR/MWh)", "0.05", {"unit": "EUR/kWh"}, 50),
    ],
)
def test_currencies_and_their_signs(read, heading, cell, options, eur_mwh):
    lines = f"time,{heading}", f"2025-05-14T00:00Z,{cell}"
    assert read(*lines, **options).eur_mwh == pytest.approx([eur_mwh])
    if options.pop("exchange_rate", None):
        with pytest.raises(InputError, match="Give `exchange_rate=`"):
            read(*lines, **options)


def test_a_sign_that_contradicts_the_label_or_another_cell_is_refused(read):
    with pytest.raises(InputError, match="its cells say '£'"):
        read("time,EUR/MWh", "2025-05-14T00:00Z,£5")
    with pytest.raises(InputError, match="line 3: EUR/MWh is '£5'"):
        read("time,EUR/MWh", "2025-05-14T00:00Z,€5", "2025-05-14T01:00Z,£5")


@pytest.mark.parametrize(
    ("second_day", "warning"),
    [
        (
            [-99999, *range(23)],
            "outside the market's bounds of -600 to 4,000 EUR/MWh on 2025-05-15. The first is -99999",
        ),
        ([55] * 24, "the same all day on 2025-05-15"),
        (range(10, 34), "a copy of the day before's on 2025-05-15"),
        (range(11, 35), None),
    ],
)
def test_days_that_cannot_be_right_are_named(read, caplog, second_day, warning):
    times = pd.date_range(ORDINARY, periods=48, freq="h", tz=ZONE)
    read("time,EUR/MWh", *map("{},{}".format, times, [*range(10, 34), *second_day]))
    assert warning in caplog.text if warning else caplog.text == ""


def test_a_wrong_scale_and_another_auction_are_named(read, caplog):
    read("time,EUR/MWh", "2025-05-14T00:00Z,0.05")
    assert "a thousand times too small" in caplog.text
    read(entsoe_xml({1: 5}, hours=1).replace("position>1</class", "position>2</class"))
    assert "holds only auction 2" in caplog.text
    read("time,Intraday price (EUR/MWh)", "2025-05-14T00:00Z,50")
    assert "is not the main day-ahead auction" in caplog.text
    with pytest.raises(InputError, match="the step of its times is a day"):
        read("date,EUR/MWh", "2025-05-14,50", "2025-05-15,60")


def test_a_bid_leaves_out_a_day_that_cannot_be_right(cli, no_figures):
    lines = write_prices("p.csv", "2024-09-10", days=44).read_text().splitlines()
    cli("generate --size 600")
    bid, time = "bid --prices p.csv --date 2024-10-24 --algo forecast", lines[-90].partition(",")[0]
    edit("p.csv", lines[-90], f"{time},")
    with_a_gap = cli.json(bid)
    edit("p.csv", f"{time},", f"{time},-99999")
    assert "the bid leaves out 2024-10-20" in cli(bid).stderr
    assert cli.json(bid) == with_a_gap


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        (
            "omie-precio-md-2020-03-29-dst.txt",
            "--zone Spain",
            (23, "2020-03-28T23:00:00Z", 27.13, 19.3722),
        ),
        (
            "ote-soap-cz-2025-10-15min.xml",
            "--unit EUR/MWh",
            (192, "2025-10-20T22:00:00Z", 86.15, 108.1817),
        ),
        (
            "energyzero-rest-nl-hourly.json",
            "--unit EUR/kWh",
            (72, "2025-12-15T23:00:00Z", 77.495, 94.661),
        ),
        (
            "tibber-price-query.json",
            "--price-column energy --unit EUR/kWh",
            (48, "2025-05-17T22:00:00Z", 93.0, 92.39375),
        ),
    ],
)
def test_real_files_of_other_markets(cli, name, options, expected):
    found = cli.json(f"prices show --timezone CET {options}", shared(f"faults/real/{name}"))
    facts = [found[key] for key in ("intervals", "first_utc", "first_price", "mean_price")]
    assert facts == pytest.approx(list(expected), abs=1e-4)


def test_a_message_asks_for_no_option_that_cannot_help(cli):
    write_prices("p.csv", days=40)
    Path("b.csv").write_text("time,imbalance\n2017-01-01T00:00Z,5")
    cli("generate --size 5")
    assert "say it in this file's header" in cli.error(
        "backtest --algo timer --prices p.csv --balancing b.csv"
    )
    Path("s.csv").write_text("in,out,kWh\n1,2,3")
    assert "p.csv --column arrival=NAME" in cli.error("replay s.csv --prices p.csv")


def test_a_row_of_titles_is_not_taken_for_the_header(read):
    lines = rows(ORDINARY, 60, DOWN["Interval Ending"](60))
    assert_is_the_day(read("Details,Values", "Hour ending,EUR/MWh", *lines), ORDINARY)


def test_days_of_23_and_25_hours_among_25_columns_or_rows(read):
    days = [SPRING, "2025-03-31", AUTUMN, "2025-10-27"]
    table = pd.DataFrame({day: pd.Series(10 + np.arange(len(edges(day)) - 1)) for day in days})
    table = table.set_axis(pd.RangeIndex(1, 26, name="Hour"))
    for text in (table.to_csv(), table.T.rename_axis("Day").to_csv()):
        series = read(text, unit="EUR/MWh")
        assert series.start_utc.tolist() == [
            time.timestamp() for day in days for time in edges(day)[:-1]
        ]
        assert series.eur_mwh.tolist() == table.T.stack().dropna().tolist()


def test_a_zone_is_found_in_a_heading_a_column_or_a_lists_name(read):
    time = "2025-05-14T00:00Z"
    lists = {
        "data": {zone: [{"time": time, "price": price}] for zone, price in (("ee", 4), ("fi", 5))}
    }
    for text in (
        f"time,Price EE,Price FI\n{time},4,5",
        f"time,Region,price\n{time},EE,4\n{time},FI,5",
        json.dumps(lists),
    ):
        assert read(text, zone="FI", unit="EUR/MWh").eur_mwh.tolist() == [5]
        with pytest.raises(InputError, match="has no zone DK1"):
            read(text, zone="DK1", unit="EUR/MWh")
