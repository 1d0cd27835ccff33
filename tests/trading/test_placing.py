import numpy as np
import pytest
from flexagg.model.open_runs import OpenRuns
from flexagg.trading.placing import UNPLACED, SlotCosts, cheapest_starts
from hypothesis import given
from hypothesis import strategies as st

from flexagg.model.schedule import Schedule
from flexagg.model.time_grid import TimeGrid

GRID = TimeGrid(900_000, 15, 12, "UTC")


@given(st.integers(0, 99), st.integers(0, 60), st.integers(1, 70), st.integers(0, 50))
def test_the_cheapest_start_is_that_of_trying_every_minute(seed, arrival, duration, slack):
    prices = np.random.default_rng(seed).normal(30, 30, GRID.slots)
    first, last = (GRID.start_utc + 60 * minute for minute in (arrival, arrival + slack))
    run = OpenRuns(*np.array([[first], [last + 60 * duration], [60 * duration]]), np.array([7.0]))

    def cost(start):
        return Schedule.at_full_power(run, np.array([start])).load_kw(GRID) @ prices

    (start,) = cheapest_starts(run, GRID, prices)
    assert first <= start <= last
    assert cost(start) == pytest.approx(min(map(cost, range(first, last + 1, 60))))


def test_the_load_follows_the_position_and_a_surplus_goes_to_the_cheapest_slot():
    times = [GRID.start_utc, GRID.end_utc, 900]
    runs = OpenRuns(*np.repeat(times, 30).reshape(3, 30), np.full(30, 10.0))
    position_kw, prices = np.zeros(12), np.full(12, 50.0)
    position_kw[[2, 5]], prices[[2, 9]] = 100, (90, 0)
    costs = SlotCosts(GRID, prices, position_kw, np.full(12, 100.0), 0.1, np.zeros(12))
    costs.place(runs, np.full(30, UNPLACED), np.arange(30), runs.arrival_utc)
    assert costs.load_kw[[2, 5]] == pytest.approx(100, abs=10)
    assert costs.load_kw[9] >= 80
