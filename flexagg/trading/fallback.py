"""Decide what each socket behind a limit allows a vehicle that arrives before the next dispatch.

A socket's *fallback* is 6 A or nothing. The sockets get 6 A one after the other, the idle ones first, for
as long as the limits could carry all of them at once:

- at once, if there is headroom for it beside the plans at every moment;
- otherwise from the end of the site's plans, and not before the socket's own stay ends.

A single low value changes seldom, and each change is a message to a charger. It is enough to charge a
vehicle overnight on a day when no dispatch comes.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions, assumed_phases
from flexagg.model.sites import Sites, site_keys
from flexagg.model.sockets import Sockets, socket_codes
from flexagg.model.time_grid import DAY_S, HOUR_S, QUARTER_S, TimeGrid
from flexagg.scheduling import limit_weights
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.session_table import SessionTable
from flexagg.verify.schedules import load_steps, runs_by_site

HOLD_DAYS = 7
"""A fallback ends this many days after the start of the dispatch's UTC day, so it is renewed once a day.

It was chosen by judgement: it outlasts a long weekend's outage, and yet frees a charger that leaves the run.
"""
ROUND_UP_S = 6 * HOUR_S
"""The end of a site's plans is rounded up to a multiple of this, so that it seldom changes."""


@dataclass(frozen=True, eq=False)
class Fallbacks:
    """The sockets behind a limit, and when each allows 6 A to a vehicle without a plan.

    Attributes
    ----------
    until_utc : int
        The end of all fallbacks. [s since the epoch]
    chargers, connectors, phases : ndarray
        Each socket, and its phases or `DC`.
    is_idle : ndarray of bool
        Whether no session is plugged in there.
    runs : Schedule
        One run for each socket that gets 6 A. The others allow nothing.
    sites_without_sockets : int
        The number of limited sites whose sessions do not all name their chargers.
    """

    until_utc: int = 0
    chargers: Texts = field(default_factory=lambda: np.empty(0, object))
    connectors: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    phases: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    is_idle: Mask = field(default_factory=lambda: np.empty(0, bool))
    runs: Schedule = field(default_factory=Schedule.none)
    sites_without_sockets: int = 0

    def __len__(self) -> int:
        return len(self.chargers)

    def counts(self, now_utc: int) -> dict[str, int]:
        """Count the idle sockets by when a vehicle without a plan can charge there."""
        starts_utc = self.runs.start_utc[self.is_idle[self.runs.session]]
        at_once, idle = int((starts_utc <= now_utc).sum()), int(self.is_idle.sum())
        return {
            "idle_sockets": idle,
            "charging_at_once": at_once,
            "charging_after_the_plans": len(starts_utc) - at_once,
            "not_charging": idle - len(starts_utc),
            "sites_without_sockets": self.sites_without_sockets,
        }


def allowed_before_report_kwh(portfolio: Portfolio, new: Sessions, now_utc: int) -> Floats:
    """Return what the default profiles behind a limit let new sessions draw, or NaN where there was none."""
    profiles = portfolio.profiles
    is_lasting = ~profiles.is_for_transaction & (profiles.until_utc > profiles.from_utc + 1)
    if not (portfolio.sites and is_lasting.any()):
        return np.full(len(new), np.nan)
    profiles = profiles.take(is_lasting)
    held, socket = socket_codes((profiles.chargers, profiles.connectors), new.sockets())
    profile = np.full(len(held) + len(new), -1)
    profile[held] = np.arange(len(held))
    profile = profile[socket]
    arrival_utc = new.arrival_utc
    end_utc = np.fmin(new.departure_utc, now_utc)
    is_held = (
        (profile >= 0)
        & (profiles.from_utc[profile] <= arrival_utc)
        & (end_utc <= profiles.until_utc[profile])
    )
    own = profiles.take(profile)
    session, voltage = own.profile_of_period, portfolio.settings.chargers.voltage
    watts = own.limits * np.where(own.is_in_amperes[session], voltage * own.phases, 1)
    covered_s = np.minimum(own.ends_utc, end_utc[session]) - np.maximum(
        own.starts_utc, arrival_utc[session]
    )
    allowed_kws = np.minimum(watts / 1000, new.power_kw[session]) * covered_s.clip(min=0)
    is_held &= portfolio.sites.are_limited(new.keys_of_sites())
    return np.where(is_held, np.bincount(session, allowed_kws, len(new)) / HOUR_S, np.nan)


def plan_fallbacks(portfolio: Portfolio, sockets: Sockets, table: SessionTable) -> Fallbacks:
    """Return the fallbacks of the sockets that are behind a limit, beside the plans of a table's sessions."""
    sites = portfolio.sites
    now_utc = portfolio.last_dispatch_utc
    settings = portfolio.settings.chargers
    sockets = sockets.take(sites.are_limited(site_keys(sockets.sites)))
    sockets, unnamed = sockets.take(sockets.chargers != ""), int((sockets.chargers == "").sum())
    if len(sockets) == 0:
        return Fallbacks(sites_without_sockets=unnamed)
    sessions, runs, until_utc = table.sessions, table.plans, (now_utc // DAY_S + HOLD_DAYS) * DAY_S
    _, socket = socket_codes(
        (sockets.chargers, sockets.connectors),
        sessions.sockets(),
    )
    free_utc = np.full(len(sockets), now_utc)
    keys = site_keys(sockets.sites)
    is_known = socket < len(sockets)
    np.maximum.at(free_utc, socket[is_known], sessions.plugged_in_utc()[1][is_known])
    is_idle, session_keys = free_utc == now_utc, sessions.keys_of_sites()
    # A session keeps its site, even if a later export names another for its socket.
    keys[socket[is_known]] = session_keys[is_known]

    phases = assumed_phases(sockets.phases, sockets.power_kw, settings.phases)
    min_kw = settings.min_kw(phases)
    reserved_kw = min_kw * limit_weights(phases, min_kw, sites.are_per_phase(keys), settings)
    weights = limit_weights(
        sessions.phase_counts(settings.phases),
        sessions.power_kw,
        sites.are_per_phase(session_keys),
        settings,
    )
    reserved = Schedule(
        runs.session, runs.start_utc, runs.end_utc, runs.power_kw * weights[runs.session]
    )
    run_keys, idle_first = session_keys[runs.session], np.argsort(~is_idle, kind="stable")
    is_later = _granted(
        idle_first, keys, reserved_kw, _headrooms_kw(sites, keys, Schedule.none(), session_keys)
    )
    candidates = np.flatnonzero(is_idle & is_later)
    is_at_once = _granted(
        candidates, keys, reserved_kw, _headrooms_kw(sites, keys, reserved, session_keys)
    )

    last_utc = (
        pd.Series(runs.end_utc).groupby(run_keys).max().reindex(keys, fill_value=0).to_numpy()
    )
    if sites.has_portfolio_limit:
        last_utc = np.full(len(keys), runs.end_utc.max(initial=0))
    after_plans_utc = np.maximum(-(-last_utc // ROUND_UP_S) * ROUND_UP_S, free_utc)
    starts_utc = np.where(is_at_once, now_utc, after_plans_utc)
    duration_s = is_later * (until_utc - starts_utc).clip(min=0)
    granted = Schedule.at_full_power(starts_utc, duration_s, min_kw)
    return Fallbacks(
        until_utc, sockets.chargers, sockets.connectors, phases, is_idle, granted, unnamed
    )


def _granted(
    order: Ints, keys: Ints, reserved_kw: Floats, headrooms_kw: tuple[Floats, float]
) -> Mask:
    """Return a mask of the sockets that fit into their site's and the portfolio's headroom, in this order."""
    site_kw, portfolio_kw = headrooms_kw
    total_kw = pd.Series(reserved_kw[order]).groupby(keys[order]).cumsum().to_numpy()
    order = order[total_kw <= site_kw[order] + 1e-6]
    return np.isin(
        np.arange(len(keys)), order[np.cumsum(reserved_kw[order]) <= portfolio_kw + 1e-6]
    )


def _headrooms_kw(
    sites: Sites, keys: Ints, runs: Schedule, session_keys: Ints
) -> tuple[Floats, float]:
    """Return the least headroom that some runs ever leave at each of these sites, and in the portfolio."""
    site, distinct = pd.factorize(keys)
    runs_at = dict(zip(*runs_by_site(session_keys, runs), strict=True))
    by_site_kw = [
        _least_headroom_kw(limit_kw, runs.take(runs_at.get(key, slice(0))), sites.timezone)
        for key, limit_kw in zip(distinct, sites.limits_kw(distinct), strict=True)
    ]
    return np.array(by_site_kw)[site], _least_headroom_kw(sites.portfolio_kw, runs, sites.timezone)


def _least_headroom_kw(limit_kw: Floats, runs: Schedule, timezone: str) -> float:
    """Return the least that some runs leave of a limit by the clock, at any moment of any day."""
    if len(runs) == 0 or np.isinf(limit_kw).all():
        return float(limit_kw.min())
    moments_utc, load_kw = load_steps(runs, np.arange(len(runs)))
    if not np.ptp(limit_kw):
        return float(limit_kw[0] - load_kw.max())
    first, last = moments_utc[[0, -1]] // QUARTER_S
    grid = TimeGrid(first * QUARTER_S, QUARTER_S // 60, last - first + 1, timezone)
    peaks_kw = np.append(0, load_kw)[np.searchsorted(moments_utc, grid.starts_utc, "right")]
    np.maximum.at(peaks_kw, moments_utc // QUARTER_S - first, load_kw)
    left_kw = limit_kw[grid.clock_quarters(timezone)[:, 0]] - peaks_kw
    return float(min(left_kw.min(), limit_kw.min()))
