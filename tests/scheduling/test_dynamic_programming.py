"""Plans for a session whose departure and need are uncertain."""

import itertools

import numpy as np
import pytest

from flexagg.forecast.drivers import DEMAND_QUARTERS, PRESENCE_QUARTERS, Beliefs
from flexagg.model.schedule import Schedule
from flexagg.model.sites import Sites
from flexagg.scheduling import PlanningOrder, SlotCosts, expected_load_kw, schedule_sessions
from flexagg.scheduling.dynamic_programming import PAUSE_COST
from tests.scheduling.cases import DAY, PAUSING, UNBROKEN, needs_of, steps


def beliefs_of(presence, demand):
    rows = (
        np.pad(values, (0, size - len(values)))[None].astype(np.float32)
        for values, size in ((presence, PRESENCE_QUARTERS), (demand, DEMAND_QUARTERS))
    )
    return Beliefs(np.array([0]), np.array([DAY.start_utc]), *rows)


def planned(beliefs, prices, settings, allowance_kwh=240):
    needs = needs_of((0, 24, allowance_kwh, 10), settings=settings)
    costs = SlotCosts.at_prices(DAY, np.resize(np.array(prices, float), 96))
    order = PlanningOrder(np.array([0]), needs.arrival_utc)
    plans, _ = schedule_sessions(
        needs, Schedule.none(), order, costs, Sites(), settings, beliefs=beliefs
    )
    return plans, costs.load_kw


@pytest.mark.parametrize("settings", [PAUSING, UNBROKEN])
@pytest.mark.parametrize("seed", range(15))
def test_the_plan_is_the_best_of_all_that_could_be_made(seed, settings):
    random, quarters = np.random.default_rng(seed), 8
    presence, demand = (np.sort(random.uniform(0.6, 1, size))[::-1] for size in (quarters, 3))
    prices = random.uniform(0, 200, quarters)
    value = settings.shortfall_cost_eur_mwh + prices.mean()

    def objective(allowed):
        """Each pause costs, unless the vehicle is surely full by then."""
        drawing = np.flatnonzero(allowed)[:3]
        gain = (presence[drawing] * demand[: len(drawing)] * (value - prices[drawing])).sum()
        pauses = sum(quarter + 1 < quarters and not allowed[quarter + 1] for quarter in drawing[:2])
        return gain - pauses * (PAUSE_COST if settings is PAUSING else 1e9)

    plans, _ = planned(beliefs_of(presence, demand), prices, settings)
    best = max(map(objective, itertools.product([False, True], repeat=quarters)))
    assert objective(plans.load_kw(DAY)[:quarters] > 0) == pytest.approx(best, abs=1e-3)


def test_a_higher_shortfall_cost_charges_earlier():
    beliefs, prices = beliefs_of(np.linspace(1, 0.8, 40), np.ones(4)), [100] * 32 + [50] * 64
    starts_h = [
        steps(planned(beliefs, prices, PAUSING.changed(shortfall_cost_eur_mwh=cost))[0])[0][1]
        for cost in (100, 1000)
    ]
    assert starts_h == [8, 0]


def test_a_plan_keeps_to_the_rules_on_runs_and_its_last_run_does_not_end():
    settings = PAUSING.changed(max_runs=3, min_run_minutes=30)
    plans, _ = planned(beliefs_of(np.ones(80), np.ones(10)), [10, 90, 90, 90], settings)
    runs = steps(plans)
    assert len(runs) == 3
    assert min(end_h - start_h for _, start_h, end_h, _ in runs) >= 0.5
    assert runs[-1][2] == 24


def test_a_trusted_need_ends_the_plan():
    plans, _ = planned(beliefs_of(np.ones(80), np.ones(5)), [90] * 8 + [10] * 88, PAUSING, 11)
    assert plans.energy_kwh.sum() == pytest.approx(11)


def test_the_expected_load_is_the_mean_over_all_departures_and_needs():
    presence, demand = np.repeat([1, 0.7, 0.2], 4), np.repeat([1, 0.5], 3)
    plans, load_kw = planned(beliefs := beliefs_of(presence, demand), [10, 10, 300], PAUSING)
    mean_kw = sum(
        leaves
        * needs
        * plans.between(0, DAY.start_utc + 3600 * hour).up_to(np.array([kwh])).load_kw(DAY)
        for hour, leaves in ((1, 0.3), (2, 0.5), (3, 0.2))
        for kwh, needs in ((7.5, 0.5), (15, 0.5))
    )
    assert len(plans) > 1
    assert load_kw == pytest.approx(mean_kw, abs=1e-5)
    assert expected_load_kw(plans, 1, beliefs, DAY) == pytest.approx(mean_kw, abs=1e-5)
