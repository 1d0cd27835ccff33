"""Random sessions behind random limits, judged second by second and against HiGHS."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from flexagg.market.settlement import Position
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites, site_keys
from flexagg.model.time_grid import TimeGrid
from flexagg.scheduling import Needs, Surcharges, first_come_first_served, foresight
from flexagg.trading.arrivals import PlanChanges, dispatch_arrivals, receive
from flexagg.trading.desk import AuctionResult, Desk, Expectation
from flexagg.verify.schedules import Allowed, schedule_faults

GRID = TimeGrid.of_days(dt.date(2024, 5, 1), 1, 15, "UTC")
NAMES = np.array(["a", "b", "free"], dtype=object)
seeds = st.integers(0, 10**6)


def random_sessions(random, count):
    arrival_s = np.sort(random.integers(0, 50_000, count))
    stay_s = random.choice([600, 3000, 12_000, 36_000], count) * random.uniform(0.5, 1, count)
    power_kw = random.choice([1.2, 3.7, 7.4, 11, 22], count)
    return Sessions(
        np.arange(count).astype(str).astype(object),
        GRID.start_utc + 1.0 * arrival_s,
        GRID.start_utc + arrival_s + stay_s.round(),
        power_kw * stay_s / 3600 * random.uniform(0, 1, count) ** 2 * 1.1,
        power_kw,
        "UTC",
        sites=random.choice(NAMES, count),
        phases=random.choice([-1, -1, 1, 3], count),
        can_pause=random.choice([-1, -1, -1, 0, 1], count),
    )


def random_case(seed, most):
    random = np.random.default_rng(seed)

    def limit_kw():
        by_hour_kw = random.choice([0, 3, 7, 11, 15, 35, 60], random.choice([1, 1, 4, 24]))
        return np.repeat(by_hour_kw, 96 // len(by_hour_kw)) * 1.0

    sites = Sites(np.sort(site_keys(NAMES[:2])), np.array([limit_kw(), limit_kw()]))
    if random.random() < 0.4:
        sites = replace(sites, portfolio_kw=limit_kw() + 5)
    terms = DispatchSettings(
        charging=random.choice(["pausing", "pausing", "unbroken"]),
        min_run_minutes=random.choice([1, 15, 40]),
        max_runs=random.choice([1, 2, 5]),
        margin_minutes=random.choice([0, 30]),
        replan_every_h=random.choice([0.5, 3]),
    )
    sessions = random_sessions(random, random.integers(1, most))
    return sessions, sites, terms, random.normal(40, 40, GRID.slots), random


def dispatched(sessions, sites, terms, prices, random):
    """Dispatch on a forecast and a purchase that have nothing to do with the sessions."""
    desk, needs = Desk.opening_on(GRID, sites), Needs.of(sessions, terms)
    expected = Expectation(
        Needs.of(random_sessions(random, 12), terms), GRID, prices, 0 * prices, Surcharges()
    )
    receive(
        desk, AuctionResult(Position(GRID, random.uniform(0, 30, GRID.slots)), prices, expected)
    )
    changes, done = [], 0
    for now_utc in range(GRID.start_utc, GRID.end_utc, 7000):
        new = np.arange(done, done := np.searchsorted(needs.arrival_utc, now_utc, "right"))
        changes.append(
            dispatch_arrivals(desk, needs.take(new), new, needs.arrival_utc[new], now_utc, terms)
        )
    return PlanChanges.joined(changes).plans


def by_second_kw(sessions, runs):
    power_kw = np.zeros((len(sessions), 86_400))
    for own, start, end, kw in zip(*vars(runs).values(), strict=True):
        power_kw[own, start - GRID.start_utc : end - GRID.start_utc] += kw
    return power_kw


def limited_groups(sessions, sites):
    own_kw = sites.limits_kw(site_keys(NAMES[:2]))
    at_sites = [(sessions.sites == name, kw) for name, kw in zip(NAMES, own_kw, strict=False)]
    return at_sites + [(np.ones(len(sessions), bool), sites.portfolio_kw)] * sites.limit_portfolio


def highs(needs, groups, prices):
    """Return the most energy in kWh, and its least cost in EUR."""
    plugged_in_s = np.minimum(needs.departure_utc[:, None], GRID.edges_utc[1:])
    plugged_in_s -= np.maximum(needs.arrival_utc[:, None], GRID.edges_utc[:-1])
    most_kwh = (needs.power_kw[:, None] * plugged_in_s.clip(min=0) / 3600).ravel()
    rows = [
        np.kron(np.eye(len(needs)), np.ones(96)),
        *(np.kron(own, np.eye(96)) for own, _ in groups),
    ]
    result = optimize.linprog(
        np.tile(prices - 1e4, len(needs)),
        np.vstack(rows),
        np.concatenate([needs.energy_kwh, *(kw / 4 for _, kw in groups)]),
        bounds=np.column_stack([0 * most_kwh, most_kwh]),
    )
    return result.x.sum(), result.x @ np.tile(prices, len(needs)) / 1000


@given(seeds)
def test_every_schedule_keeps_to_stays_energy_least_power_runs_and_limits(seed):
    sessions, sites, terms, prices, random = random_case(seed, 40)
    least_kw = (
        np.where(sessions.phases > 0, sessions.phases, 1 + 2 * (sessions.power_kw > 7.4)) * 1.38
    )
    queued = first_come_first_served(Needs.of(sessions, terms), sites, GRID, terms)
    for runs in (dispatched(sessions, sites, terms, prices, random), queued):
        assert not list(schedule_faults(sessions, runs, Allowed.of(sessions, sites, terms)))
        power_kw = by_second_kw(sessions, runs)
        for own, limit_kw in limited_groups(sessions, sites):
            assert (power_kw[own].sum(axis=0) <= np.repeat(limit_kw, 900) + 1e-6).all()
        assert (runs.power_kw >= np.minimum(least_kw, sessions.power_kw)[runs.session] - 1e-9).all()


@given(seeds)
@settings(max_examples=25)
def test_the_bound_is_that_of_highs_and_is_never_beaten(seed):
    sessions, sites, terms, prices, random = random_case(seed, 10)
    needs = Needs.of(sessions, terms.changed(margin_minutes=0))
    bound = foresight.perfect_foresight_bound(needs, sites, GRID, prices)
    most_kwh, least_eur = highs(needs, limited_groups(sessions, sites), prices)
    assert (bound.energy_kwh.sum(), bound.cost_eur.sum()) == pytest.approx(
        (most_kwh, least_eur), abs=1e-5
    )
    assert bound.load_kw @ prices / 4000 == pytest.approx(least_eur, abs=1e-5)

    runs = dispatched(sessions, sites, terms, prices, random)
    drawn_kwh = runs.by_session_kwh(len(needs))
    assert drawn_kwh.sum() <= most_kwh + 0.01 * len(needs)
    as_served = replace(needs, duration_s=drawn_kwh / needs.power_kw * 3600)
    assert (
        runs.load_kw(GRID) @ prices / 4000
        >= highs(as_served, limited_groups(sessions, sites), prices)[1] - 1e-5
    )


@given(seeds)
@settings(max_examples=15)
def test_the_smallest_limit_serves_all_and_a_smaller_does_not(seed):
    sessions, _, terms, prices, _ = random_case(seed, 10)
    on_slots = replace(
        sessions,
        arrival_utc=sessions.arrival_utc // 900 * 900,
        departure_utc=sessions.departure_utc // 900 * 900 + 900,
    )
    needs = Needs.of(on_slots, terms.changed(margin_minutes=0))
    needs = replace(needs, min_power_kw=0 * needs.min_power_kw)
    limit_kw = foresight.smallest_limit_kw(needs, 900)
    enough_kwh, too_little_kwh = (
        highs(needs, [(np.ones(len(needs)), np.full(96, kw))], prices)[0]
        for kw in (limit_kw, 0.99 * limit_kw)
    )
    assert enough_kwh == pytest.approx(needs.energy_kwh.sum(), abs=1e-4)
    assert too_little_kwh < enough_kwh - 1e-6


def test_a_program_in_stretches_keeps_to_the_limit_and_near_the_optimum(monkeypatch):
    random = np.random.default_rng(0)
    needs, prices = (
        Needs.of(random_sessions(random, 200), DispatchSettings()),
        random.normal(40, 9, 96),
    )
    sites = Sites(portfolio_kw=np.full(96, 150.0))
    whole = foresight.perfect_foresight_bound(needs, sites, GRID, prices)
    monkeypatch.setattr(foresight, "MAX_VARIABLES", 1500)
    in_parts = foresight.perfect_foresight_bound(needs, sites, GRID, prices)
    assert in_parts.load_kw.max() == pytest.approx(150)
    assert not np.allclose(
        in_parts.energy_kwh * in_parts.cost_eur, whole.energy_kwh * whole.cost_eur
    )
    assert in_parts.cost_eur.sum() == pytest.approx(whole.cost_eur.sum(), rel=0.02)
