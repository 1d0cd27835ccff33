"""The closed loop: the engine learns of a departure or a full vehicle only when it happens."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flexagg
from flexagg.forecast.drivers import DriverHistory
from flexagg.forecast.sessions import Calendar, SessionForecaster, SessionHistory
from flexagg.model.schedule import Schedule
from flexagg.trading.events import PlugOuts
from flexagg.trading.loop import TradingLoop
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.rolling_policy import RollingPolicy
from flexagg.trading.simulated_chargers import SimulatedChargers
from flexagg.verify.schedules import drawing_faults, overload_faults
from tests.scheduling.cases import cases
from tests.trading.records import ZONE, write_market, write_sessions
from tests.trading.scenes import GRID, NOT_FOLLOWING, at, bought, dispatched, sessions_of


@given(
    cases(25),
    st.sampled_from(["stated", "learned"]),
    st.sampled_from([None, "09:00"]),
    st.booleans(),
)
def test_whatever_drivers_say_the_plans_and_what_is_drawn_are_valid(
    case, drivers, ready_by, has_limits
):
    settings = case.settings.changed(drivers=drivers, ready_by=ready_by)
    truth, sites = case.sessions, case.sites if has_limits else type(case.sites)()
    factors = np.random.default_rng(len(truth)).choice([np.nan, 0.3, 1, 2], (2, len(truth)))
    truth = replace(
        truth,
        stated_departure_utc=truth.arrival_utc
        + factors[0] * (truth.departure_utc - truth.arrival_utc),
        stated_energy_kwh=factors[1] * truth.energy_kwh,
    )
    portfolio = bought(settings, case.price_eur_mwh, case.position_kw, sites, case.forecast)
    forecaster = SessionForecaster(SessionHistory(truth, "UTC"), Calendar())
    source = SimulatedChargers.of(truth, 0, truth.energy_kwh, forecaster, portfolio.terms.config)
    loop = TradingLoop(dispatched(portfolio, -1), RollingPolicy(), None, source, None)
    loop.run_until(GRID.end_utc)
    table = loop.portfolio.table.where(~loop.portfolio.table.is_forecast)
    table = table.sorted_by(table.numbers)
    drawn = source.drawn(table)  # This verifies the plans, and what is drawn.
    assert len(table) == len(truth)
    assert not list(overload_faults(truth, table.plans, sites, settings.chargers))
    assert (drawn.by_session_kwh(len(truth)) <= truth.energy_kwh + 0.01).all()


@pytest.mark.parametrize(
    ("start_h", "end_h", "rule"),
    [(20, 20.5, None), (19, 19.5, "plan"), (20, 20.25, "drawn"), (20, 21, "drawn")],
)
def test_the_verifier_checks_what_was_drawn_against_the_plan(start_h, end_h, rule):
    plans, drawn = (
        Schedule(np.array([0]), np.array([at(start)]), np.array([at(end)]), np.array([10.0]))
        for start, end in ((20, 22), (start_h, end_h))
    )
    faults = drawing_faults(sessions_of(("a", 17, 23, 5)), plans, drawn)
    assert [fault.rule for fault in faults] == [rule] * bool(rule)


@pytest.mark.parametrize(("arrival_h", "is_reported"), [(18.5, False), (20, True)])
def test_a_plug_out_is_held_back_from_an_arrival_that_came_before_it(arrival_h, is_reported):
    truth = sessions_of(("a", 17, 19, 10), ("b", arrival_h, 23, 10))
    portfolio = bought(NOT_FOLLOWING.changed(drivers="learned"))
    forecaster = SessionForecaster(SessionHistory(truth, "UTC"), Calendar())
    source = SimulatedChargers.of(truth, 0, truth.energy_kwh, forecaster, portfolio.terms.config)
    portfolio = dispatched(portfolio, 17, *source.events_until(portfolio, at(17)))
    events = source.events_until(portfolio, at(20))
    assert any(isinstance(event, PlugOuts) for event in events) == is_reported


PARKED = pd.Timestamp("2024-10-21 21:05", tz=ZONE)
"""A car arrives then. It stays through the auctions of two days, and is not full for over a day."""


@pytest.fixture
def decisions(cli, no_figures, monkeypatch):
    """Return a function that replays with a changed parked car, and lists all that the engine decided."""
    write_market()
    records = write_sessions(days=20, size=6)
    parked = records.index[records["id"] == "1021-2"]
    records["stated_departure"] = records["arrival"] + pd.Timedelta("80h")
    records["stated_energy_kwh"], records["power_kw"] = 20.0, 11.0
    records.loc[parked, ["power_kw", "stated_energy_kwh"]] = 1.4, 90
    apply, made = Portfolio.apply, []

    def recorded(portfolio, *events):
        after = apply(portfolio, *events)
        purchases = [day.bid.purchase for day in after.days.values() if day.bid]
        arrays = [*vars(after.table.plans).values(), *(one.curve_kw for one in purchases)]
        arrays += [order.blocks_kw for one in purchases for order in one.orders]
        if after.planned_load:
            arrays.append(after.planned_load.load_kw)
        made.append((after.last_dispatch_utc, [values.tobytes() for values in arrays]))
        return after

    def replayed(drivers, stay_h=70, energy_kwh=75):
        records.loc[parked, ["departure", "energy_kwh"]] = (
            PARKED + pd.Timedelta(hours=stay_h),
            energy_kwh,
        )
        made.clear()
        days = {"first_day": "2024-10-21", "last_day": "2024-10-25"}
        options = {"drivers": drivers, "charging": "pausing", "lot_kw": 1, "jobs": 1, **days}
        flexagg.replay(records, "p.csv", "group", **options)
        return list(made)

    monkeypatch.setattr(Portfolio, "apply", recorded)
    return replayed


def hours_until_they_differ(first, second):
    """Return the last dispatch before the first decision that differs, in hours from the car's arrival."""
    differing = (one[0] for one, other in zip(first, second, strict=False) if one != other)
    return (next(differing, np.inf) - PARKED.timestamp()) / 3600


NOTICED_H = 45
"""The changed car leaves after this time, or cannot be full before it. The engine dispatches every 3 h."""
CHANGES = {"departure": {"stay_h": NOTICED_H + 10}, "need": {"energy_kwh": 1.4 * (NOTICED_H + 3)}}


@pytest.mark.parametrize("drivers", ["learned", "stated"])
def test_a_parked_cars_true_departure_and_need_change_nothing_before_they_show(decisions, drivers):
    unchanged = decisions(drivers)
    for change in CHANGES.values():
        assert hours_until_they_differ(unchanged, decisions(drivers, **change)) >= NOTICED_H


def test_the_last_true_departure_does_not_decide_which_auctions_are_bid_in(cli, no_figures):
    write_market()
    records, bought_kwh = write_sessions(days=16, size=3), []
    records["stated_departure"] = records["arrival"] + pd.Timedelta("12h")
    for departure in ("2024-10-21 23:50", "2024-10-22 00:10"):
        records.loc[records["id"] >= "1021", ["departure", "energy_kwh"]] = (
            pd.Timestamp(departure, tz=ZONE),
            20,
        )
        slots = flexagg.replay(
            records, "p.csv", "group", first_day="2024-10-21", lot_kw=1, jobs=1
        ).slots()
        bought_kwh.append(slots.loc["2024-10-22", "day_ahead_kw"].sum())
    assert bought_kwh[0] == bought_kwh[1] > 0


def told_the_truth(self, new):
    return replace(new, stated_departure_utc=new.departure_utc, stated_energy_kwh=new.energy_kwh)


def learned_from_parked_cars(records, now_utc, calendar, of=DriverHistory.of):
    return replace(of(records, now_utc + 10**6, calendar), known_utc=now_utc)


REPORT = "trading.simulated_chargers.SimulatedChargers._as_reported"


@pytest.mark.parametrize(
    ("change", "drivers", "place", "leak"),
    [
        *(
            (change, drivers, REPORT, told_the_truth)
            for change in CHANGES
            for drivers in ("stated", "learned")
        ),
        ("departure", "learned", "forecast.drivers.DriverHistory.of", learned_from_parked_cars),
    ],
)
def test_that_check_fails_with_a_leak(decisions, monkeypatch, change, drivers, place, leak):
    monkeypatch.setattr(f"flexagg.{place}", leak)
    changed = decisions(drivers, **CHANGES[change])
    assert hours_until_they_differ(decisions(drivers), changed) < NOTICED_H
