import datetime as dt

import numpy as np
import pytest

import flexagg
from flexagg.forecast.prices import scenarios_for_auction
from flexagg.model.market_data import MarketData
from tests.helpers import write_prices

RULES = flexagg.MARKETS["nordpool"].changed(slot_minutes=60)


def scenarios(path, day, grid):
    known = MarketData(flexagg.read_prices(path)).known_for_auction(RULES.delivery_days(day))
    return scenarios_for_auction(known, day, grid, flexagg.StrategySettings()).spot_eur_mwh


@pytest.mark.parametrize(
    ("day", "clock_hours"),
    [
        (dt.date(2024, 10, 27), [0, 1, 2, *range(2, 24)]),
        (dt.date(2024, 10, 30), range(24)),
        (dt.date(2024, 3, 31), [0, 1, *range(3, 24)]),
    ],
)
def test_every_past_day_is_lined_up_by_the_clock(tmp_path, day, clock_hours):
    path = write_prices(tmp_path / "p.csv", day - dt.timedelta(6), days=9, price=lambda hour: hour)
    found = scenarios(path, day, RULES.delivery_days(day, 2))
    assert found.tolist() == [[*clock_hours, *range(24)]] * 6


def test_the_hour_that_a_past_day_skipped_takes_the_next_ones_price(tmp_path):
    path = write_prices(tmp_path / "p.csv", "2024-03-31", days=2, price=lambda hour: hour)
    day = dt.date(2024, 4, 1)
    assert scenarios(path, day, RULES.delivery_days(day))[0, :5].tolist() == [0, 1, 3, 3, 4]


def test_a_scenario_is_a_past_day_with_its_neighbour_and_none_with_a_gap(tmp_path):
    day_number = np.repeat([1.0, 2, 3, 4, 5, 6], 24)
    day_number[30] = np.nan
    path = write_prices(tmp_path / "p.csv", "2024-05-01", days=6, price=lambda _: day_number)
    day = dt.date(2024, 5, 6)
    first_auction = scenarios(path, day, RULES.delivery_days(day, 2))
    assert first_auction[:, [0, 24]].tolist() == [[3, 4], [4, 5], [5, 5]]
    second_auction = scenarios(path, day, RULES.delivery_days(day - dt.timedelta(1), 2))
    assert second_auction[:, [0, 24]].tolist() == [[3, 4], [4, 5]]
