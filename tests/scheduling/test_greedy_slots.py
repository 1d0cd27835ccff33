import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexagg.scheduling import cheapest_plans
from tests.scheduling.cases import DAY, PAUSING, hours, needs_of, steps


@pytest.mark.parametrize(
    ("rules", "slots"),
    [
        ({}, [1, 5, 9, 10]),
        ({"max_runs": 2}, [1, 2, 9, 10]),
        ({"max_runs": 1}, [8, 9, 10, 11]),
        ({"min_run_minutes": 30}, [1, 2, 9, 10]),
    ],
)
def test_a_vehicle_takes_the_cheapest_slots_that_its_runs_allow(rules, slots):
    prices = np.resize([90, 20, 40, 90, 90, 25, 90, 90, 50, 10, 15, 60.0], DAY.slots)
    settings = PAUSING.changed(**rules)
    plans = cheapest_plans(needs_of((0, 3, 7, 7), settings=settings), DAY, prices, settings)
    assert np.flatnonzero(plans.load_kw(DAY)).tolist() == slots


@given(st.permutations(range(10)), st.integers(1, 10))
def test_with_runs_to_spare_it_takes_the_cheapest_slots_of_all(ranks, count):
    prices, needs = np.array(ranks, dtype=float), needs_of((0, 10, 7 * count, 7), settings=PAUSING)
    plans = cheapest_plans(needs, hours(10), prices, PAUSING)
    assert plans.load_kw(hours(10)) == pytest.approx(7 * (prices < count))


@pytest.mark.parametrize(("last_price", "runs"), [(19.6, [(0, 2)]), (19.4, [(0, 1), (3, 4)])])
def test_a_pause_must_gain_half_a_euro_a_megawatt_hour(last_price, runs):
    prices, needs = np.array([10, 20, 90, last_price]), needs_of((0, 4, 14, 7), settings=PAUSING)
    assert [step[1:3] for step in steps(cheapest_plans(needs, hours(4), prices, PAUSING))] == runs


def test_a_partly_used_slot_adjoins_its_run():
    needs = needs_of((0, 3, 10, 8), settings=PAUSING)
    plans = cheapest_plans(needs, hours(3), np.array([20.0, 10, 30]), PAUSING)
    assert steps(plans) == [(0, 0.75, 2, 8)]
