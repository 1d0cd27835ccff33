import datetime as dt

import numpy as np
import pytest

from flexagg import InputError, read_prices
from flexagg.studies.period import built_in_period
from tests.helpers import shared, write_prices


def test_the_built_in_day_is_the_average_of_2017():
    average = read_prices(shared("prices/dk-2017.csv")).average_period()
    assert built_in_period().spot_eur_mwh == pytest.approx(average.spot_eur_mwh, abs=1e-9)


@pytest.mark.parametrize(
    ("day", "clock_hours", "end"),
    [
        ("2017-03-25", [0, 1, 3, 4], "2017-03-27T01:00+02:00"),
        ("2017-10-28", [0, 1, 2, 2], "2017-10-29T23:00+01:00"),
    ],
)
def test_a_period_is_48_elapsed_hours(tmp_path, day, clock_hours, end):
    series = read_prices(write_prices(tmp_path / "p.csv", day, price=lambda hour: hour))
    period = series.period(dt.date.fromisoformat(day))
    assert period.spot_eur_mwh[24:28].tolist() == clock_hours
    assert period.span.endswith(end)
    assert series.average_period().spot_eur_mwh.tolist() == list(range(24)) * 2


def test_a_coarser_grid_averages_and_a_finer_one_repeats(tmp_path):
    quarters = read_prices(write_prices(tmp_path / "q.csv", minutes=15, price=lambda hour: hour))
    assert quarters.period(dt.date(2017, 1, 1)).spot_eur_mwh[:2].tolist() == [0.375, 1.375]
    hours = read_prices(write_prices(tmp_path / "h.csv", price=lambda hour: hour))
    assert hours.period(dt.date(2017, 1, 1), 30).spot_eur_mwh[:4].tolist() == [0, 0, 1, 1]


def test_a_missing_price_is_named_and_never_zero(tmp_path):
    path = write_prices(
        tmp_path / "p.csv", price=lambda hour: np.where(np.arange(72) == 5, np.nan, 8)
    )
    series = read_prices(path)
    with pytest.raises(InputError, match=r"from 2017-01-01T05:00\+01:00 to 2017-01-01T06:00"):
        series.period(dt.date(2017, 1, 1))
    assert set(series.average_period().spot_eur_mwh) == {8}
    assert "no prices from 2017-01-01T05:00" in series.average_period().span


def test_an_average_day_needs_every_hour(tmp_path):
    path = write_prices(tmp_path / "p.csv", price=lambda hour: np.where(hour == 5, np.nan, 8))
    with pytest.raises(InputError, match="at 05:00"):
        read_prices(path).average_period()
