import numpy as np
import pytest

from flexagg.model.schedule import Schedule
from flexagg.model.sites import Sites
from flexagg.scheduling import (
    PlanningOrder,
    SlotCosts,
    Surcharges,
    cheapest_plans,
    schedule_sessions,
)
from tests.scheduling.cases import DAY, PAUSING, UNBROKEN, each_site, hours, needs_of, steps

GRID, RISING = hours(4), np.array([10.0, 20, 30, 40])


def turns(*sessions, at_h=0):
    return PlanningOrder(np.array(sessions), np.full(len(sessions), DAY.start_utc + 3600 * at_h))


def test_the_load_follows_the_position_and_a_surplus_goes_to_the_cheapest_slot():
    needs = needs_of(*[(0, 12, 10, 10)] * 30)
    position_kw, prices = np.zeros(12), np.full(12, 50.0)
    position_kw[[2, 5]], prices[[2, 9]] = 100, (90, 0)
    costs = SlotCosts(hours(12), prices, position_kw, np.full(12, 100.0), 0.1, np.zeros(12))
    schedule_sessions(needs, Schedule.none(), turns(*range(30)), costs, Sites(), UNBROKEN)
    assert costs.load_kw[[2, 5]] == pytest.approx(100, abs=10)
    assert costs.load_kw[9] >= 80


def replanned(needs, new_prices, settings, at_h):
    plans = cheapest_plans(needs, GRID, RISING, settings)
    costs = SlotCosts.at_prices(GRID, np.array(new_prices, dtype=float))
    costs.load_kw[:] = plans.load_kw(GRID)
    plans, changes = schedule_sessions(needs, plans, turns(0, at_h=at_h), costs, Sites(), settings)
    return steps(plans), changes.tolist()


@pytest.mark.parametrize(("last_price", "start_h", "changes"), [(6, 0, 0), (4, 3, 1)])
def test_a_plan_changes_only_for_the_minimum_gain(last_price, start_h, changes):
    found = replanned(needs_of((0, 4, 7, 7)), [10, 20, 30, last_price], UNBROKEN, at_h=0)
    assert found == ([(0, start_h, start_h + 1, 7)], [changes])


@pytest.mark.parametrize(
    ("settings", "expected"), [(UNBROKEN, [(0, 0, 2, 7)]), (PAUSING, [(0, 0, 1, 7), (0, 3, 4, 7)])]
)
def test_the_past_stays_and_only_a_vehicle_that_may_pause_is_interrupted(settings, expected):
    needs = needs_of((0, 4, 14, 7), settings=settings)
    assert replanned(needs, [90, 80, 20, 10], settings, at_h=1)[0] == expected


@pytest.mark.parametrize(
    ("order", "is_unreserved", "expected"),
    [
        ((0, 1), False, [(0, 0, 1, 10), (1, 1, 2, 10)]),
        ((0, ~0, 1), False, [(1, 0, 1, 10)]),
        ((0, 1), True, [(0, 0, 1, 10), (1, 0, 1, 10)]),
    ],
    ids=["reserved", "removed", "unreserved"],
)
def test_a_forecast_session_holds_its_share_of_a_limit(order, is_unreserved, expected):
    needs, is_forecast = needs_of((0, 4, 10, 10), (0, 4, 10, 10)), np.array([True, False])
    plans, changes = schedule_sessions(
        needs,
        Schedule.none(),
        turns(*order),
        SlotCosts.at_prices(GRID, RISING),
        each_site(10),
        UNBROKEN,
        is_forecast,
        is_forecast & is_unreserved,
    )
    assert (steps(plans), changes.tolist()) == (expected, [0, 1])


def test_each_site_pays_its_surcharge():
    needs = needs_of((0, 4, 7, 7), (0, 4, 7, 7), sites="ab")
    surcharges = Surcharges(
        needs.site_keys[1:], np.array([1]), np.array([[0.0] * 4, [50, 50, 0, 0]])
    )
    costs = SlotCosts.at_prices(GRID, RISING)
    plans, _ = schedule_sessions(
        needs, Schedule.none(), turns(0, 1), costs, Sites(), UNBROKEN, surcharges=surcharges
    )
    assert steps(plans) == [(0, 0, 1, 7), (1, 2, 3, 7)]


@pytest.mark.parametrize(
    ("position_kw", "loads_kw"), [(0, [60, 40]), (150, [100, 0])], ids=["nothing bought", "bought"]
)
def test_the_load_is_spread_until_the_marginal_prices_are_equal(position_kw, loads_kw):
    """Within what was bought, the price has risen already, and a further kW does not raise it."""
    needs, prices = needs_of(*[(0, 2, 1, 1)] * 100), np.array([10.0, 14 + position_kw / 10])
    costs = SlotCosts(
        hours(2), prices, np.array([position_kw, 0.0]), np.zeros(2), 0.1, np.zeros(2), 0.1
    )
    schedule_sessions(needs, Schedule.none(), turns(*range(100)), costs, Sites(), UNBROKEN)
    assert costs.load_kw == pytest.approx(loads_kw, abs=1)
