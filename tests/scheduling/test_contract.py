"""What every scheduler promises, on random sessions behind random limits."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from flexagg.model.schedule import Schedule
from flexagg.scheduling import (
    Needs,
    PlanningOrder,
    SlotCosts,
    first_come_first_served,
    schedule_sessions,
)
from tests.scheduling.cases import DAY, assert_feasible, cases, highs


def by_arrival(case):
    return first_come_first_served(case.needs, case.sites, DAY, case.settings)


def by_coordinate_descent(case):
    """Plan the forecast sessions, and then each real one as it arrives."""
    needs = Needs.joined([case.needs, Needs.of(case.forecast, case.settings)])
    is_forecast = np.arange(len(needs)) >= len(case.sessions)
    sessions = np.argsort(~is_forecast, kind="stable")
    moments_utc = np.where(is_forecast, DAY.start_utc, needs.arrival_utc)[sessions]
    costs = SlotCosts(
        DAY, case.price_eur_mwh, case.position_kw, np.full(96, 100.0), 1.0, np.zeros(96)
    )
    order = PlanningOrder(sessions, moments_utc, are_arrivals=True)
    plans, _ = schedule_sessions(
        needs, Schedule.none(), order, costs, case.sites, case.settings, is_forecast
    )
    assert costs.load_kw == pytest.approx(plans.load_kw(DAY), abs=1e-6)
    return plans.of_sessions(~is_forecast)


SCHEDULERS = [by_arrival, by_coordinate_descent]


@given(cases(40))
def test_a_schedule_keeps_to_stays_energy_minimum_power_runs_and_limits(case):
    for scheduler in SCHEDULERS:
        assert_feasible(case, scheduler(case))


@given(cases(8))
@settings(max_examples=15)
def test_no_schedule_beats_the_linear_program(case):
    for scheduler in SCHEDULERS:
        schedule, needs = scheduler(case), case.needs
        drawn_kwh = schedule.by_session_kwh(len(needs))
        as_served = replace(needs, duration_s=drawn_kwh / needs.power_kw * 3600)
        most_kwh, least_eur = highs(as_served, case.limits(), case.price_eur_mwh)
        assert most_kwh == pytest.approx(drawn_kwh.sum(), abs=1e-5)
        assert schedule.load_kw(DAY) @ case.price_eur_mwh / 4000 >= least_eur - 1e-5
