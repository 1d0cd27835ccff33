import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites
from flexagg.model.time_grid import TimeGrid
from flexagg.scheduling import Needs, PlanningOrder, SlotCosts, cheapest_plans, schedule_sessions

GRID = TimeGrid(900_000, 15, 12, "UTC")
UNBROKEN = DispatchSettings()


def alike(count, arrival_utc, departure_utc, duration_s, power_kw, settings=UNBROKEN):
    columns = np.repeat([arrival_utc, departure_utc, power_kw * duration_s / 3600, power_kw], count)
    return Needs.of(Sessions(np.full(count, ""), *columns.reshape(4, count), "UTC"), settings)


@given(st.integers(0, 99), st.integers(0, 60), st.integers(1, 70), st.integers(0, 50))
def test_the_cheapest_start_is_that_of_trying_every_minute(seed, arrival, duration, slack):
    prices = np.random.default_rng(seed).normal(30, 30, GRID.slots)
    first, last = (GRID.start_utc + 60 * minute for minute in (arrival, arrival + slack))
    run = alike(1, first, last + 60 * duration, 60 * duration, 7)

    def cost(start):
        return (
            Schedule.at_full_power(np.array([start]), run.duration_s, run.power_kw).load_kw(GRID)
            @ prices
        )

    (start,) = cheapest_plans(run, GRID, prices, UNBROKEN).start_utc
    assert first <= start <= last
    assert cost(start) == pytest.approx(min(map(cost, range(first, last + 1, 60))))


@pytest.mark.parametrize(
    ("rules", "slots"),
    [
        ({}, [1, 5, 9, 10]),
        ({"max_runs": 2}, [1, 2, 9, 10]),
        ({"max_runs": 1}, [8, 9, 10, 11]),
        ({"min_run_minutes": 30}, [1, 2, 9, 10]),
    ],
)
def test_a_vehicle_that_pauses_takes_the_cheapest_slots_that_its_runs_allow(rules, slots):
    prices = np.array([90, 20, 40, 90, 90, 25, 90, 90, 50, 10, 15, 60.0])
    settings = DispatchSettings(charging="pausing", **rules)
    plans = cheapest_plans(
        alike(1, GRID.start_utc, GRID.end_utc, 3600, 7, settings), GRID, prices, settings
    )
    assert np.flatnonzero(plans.load_kw(GRID)).tolist() == slots


def test_the_load_follows_the_position_and_a_surplus_goes_to_the_cheapest_slot():
    needs = alike(30, GRID.start_utc, GRID.end_utc, 900, 10)
    position_kw, prices = np.zeros(12), np.full(12, 50.0)
    position_kw[[2, 5]], prices[[2, 9]] = 100, (90, 0)
    costs = SlotCosts(GRID, prices, position_kw, np.full(12, 100.0), 0.1, np.zeros(12))
    turns = PlanningOrder(np.arange(30), needs.arrival_utc)
    schedule_sessions(needs, Schedule.none(), turns, costs, Sites(), UNBROKEN)
    assert costs.load_kw[[2, 5]] == pytest.approx(100, abs=10)
    assert costs.load_kw[9] >= 80
