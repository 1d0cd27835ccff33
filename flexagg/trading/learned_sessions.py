"""Turn the sessions whose departure or need is learned into what a scheduler or an account takes.

Without a limit, a scheduler gets the whole distributions. Behind a limit, every plan reserves the capacity
that it allows, so it cannot allow everything that a vehicle might still want. Such a session is planned
for a cautious estimate instead, which each replanning renews. One that draws it all then gets more.
"""

from dataclasses import replace

import numpy as np

from flexagg.forecast.drivers import DEMAND_QUARTERS, PRESENCE_QUARTERS, Beliefs
from flexagg.model.arrays import Floats, Ints
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.time_grid import HOUR_S, QUARTER_S
from flexagg.scheduling import Needs
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.session_table import FOREVER_UTC, SessionTable

TYPICAL_GAIN_EUR_MWH = 10
"""Behind a limit, a plan takes the risk of a shortfall at which the shortfall cost outweighs this gain. It
was chosen by judgement, as about half of what perfect foresight saves."""
TOP_UP_SHARE = 0.5
"""Behind a limit, a session whose plan has ended gets this share more, unless it is known to be full. It
was chosen by judgement: less needs more runs, and more reserves capacity for vehicles that are full."""


def needs_and_beliefs(
    portfolio: Portfolio,
    table: SessionTable,
    now_utc: int,
    planned: Ints | None = None,
    *,
    is_cautious: bool = True,
) -> tuple[Needs, Beliefs]:
    """Return the needs of a table's sessions, and the beliefs about the learned ones without a limit.

    Parameters
    ----------
    portfolio, table
        The portfolio, and the rows of its table that are planned together.
    now_utc
        The beliefs are for this moment, or for a session's arrival or report if that is later.
    planned
        The rows that get a turn, and so need a belief. By default all do.
    is_cautious
        Whether a real session behind a limit gets a high quantile of its need, or else the mean.
    """
    needs, is_learned = table.needs(portfolio.settings), table.is_learned
    is_limited = portfolio.sites.are_limited(needs.site_keys)
    is_wanted = is_limited | (planned is None or np.isin(np.arange(len(table)), planned))
    if not (is_learned & is_wanted).any():
        return needs, Beliefs.none()
    beliefs = _beliefs(portfolio, table, np.flatnonzero(is_learned & is_wanted), now_utc)
    if not is_limited[beliefs.rows].any():
        return needs, beliefs

    limited = beliefs.take(np.flatnonzero(is_limited[beliefs.rows]))
    needs = _with_point_estimates(needs, table, limited, portfolio.settings, is_cautious)
    return needs, beliefs.take(np.flatnonzero(~is_limited[beliefs.rows]))


def _with_point_estimates(
    needs: Needs,
    table: SessionTable,
    beliefs: Beliefs,
    settings: DispatchSettings,
    is_cautious: bool,
) -> Needs:
    """Return the needs with one duration and one deadline for each of the sessions with these beliefs."""
    rows, from_utc, until_utc = beliefs.rows, beliefs.from_utc, np.zeros(len(table), np.int64)
    until_utc[rows] = from_utc
    allowed_s, planned_s = (
        np.rint(table.allowed_kwh(moments_utc) / needs.power_kw * HOUR_S).astype(np.int64)[rows]
        for moments_utc in (until_utc, FOREVER_UTC)
    )
    risk = TYPICAL_GAIN_EUR_MWH / max(settings.shortfall_cost_eur_mwh, 2 * TYPICAL_GAIN_EUR_MWH)
    top_up_s = np.where(planned_s > allowed_s, planned_s - allowed_s, TOP_UP_SHARE * allowed_s)
    cautious_s = np.maximum(beliefs.charging_s(1 - risk), top_up_s).astype(np.int64)
    further_s = np.where(is_cautious & ~table.is_forecast[rows], cautious_s, beliefs.charging_s())

    duration_s, deadline_utc, departure_utc = (
        values.copy() for values in (needs.duration_s, needs.deadline_utc, needs.departure_utc)
    )
    estimated_s = allowed_s + np.minimum(further_s, departure_utc[rows] - from_utc)
    duration_s[rows] = np.where(table.learns_need[rows], estimated_s, duration_s[rows])
    done_utc = from_utc + duration_s[rows] - allowed_s
    deadline_utc[rows] = np.maximum(beliefs.departure_utc(risk), done_utc).clip(
        max=departure_utc[rows]
    )
    latest_utc = np.maximum(beliefs.departure_utc(1 - risk), deadline_utc[rows] + QUARTER_S)
    departure_utc[rows] = np.minimum(departure_utc[rows], latest_utc)
    return replace(
        needs, duration_s=duration_s, deadline_utc=deadline_utc, departure_utc=departure_utc
    )


def likely_outcomes(portfolio: Portfolio, table: SessionTable) -> tuple[Sessions, Floats]:
    """Return the sessions with their real or likely departures and needs, and the kWh that each draws.

    A learned session that is still plugged in gets its median departure, and the energy that it is
    expected to draw by then. One that left while it was still drawing, and had stated no higher need, is
    taken to lack what it was then expected to need further.
    """
    sessions, now_utc = table.sessions, portfolio.last_dispatch_utc
    departure_utc, need_kwh = sessions.departure_utc.copy(), sessions.energy_kwh.copy()
    if len(rows := np.flatnonzero(table.learns_departure & ~table.has_left)):
        departure_utc[rows] = _beliefs(portfolio, table, rows, now_utc).departure_utc(0.5)
    if len(rows := np.flatnonzero(table.learns_need)):
        need_kwh[rows] = expected_needs_kwh(portfolio, table, rows)
    allowed_kwh = table.delivered_kwh(np.floor(departure_utc).astype(np.int64))
    # A learned session is not called short while it is there, so its need is what it will have drawn.
    need_kwh = np.where(table.is_learned, np.minimum(allowed_kwh, need_kwh), need_kwh)
    drawn_kwh = np.select(
        [table.has_left, table.is_learned], [table.drawn_kwh, need_kwh], allowed_kwh
    )
    return replace(sessions, departure_utc=departure_utc, energy_kwh=need_kwh), drawn_kwh


def expected_needs_kwh(portfolio: Portfolio, table: SessionTable, rows: Ints) -> Floats:
    """Return the expected needs of some rows, given that each wanted more at its last meter reading.

    That of a vehicle that was then seen to be full is the reading.
    """
    sessions = table.sessions.take(rows)
    read_kwh = np.where(table.has_left, table.drawn_kwh, table.metered_kwh)[rows]
    beliefs = portfolio.history.beliefs(sessions, sessions.plugged_in_utc()[0], read_kwh, read_kwh)
    is_full = (~table.is_open & ~table.has_left)[rows] & (read_kwh > 0)
    return np.asarray(read_kwh + ~is_full * beliefs.charging_s() / HOUR_S * sessions.power_kw)


def _beliefs(portfolio: Portfolio, table: SessionTable, rows: Ints, now_utc: int) -> Beliefs:
    """Return the distributions for some rows. A departure or a need that is trusted is a step."""
    sessions = table.sessions
    from_utc = np.maximum(sessions.plugged_in_utc()[0], np.maximum(table.known_utc, now_utc))
    drawn_kwh, metered_kwh = table.delivered_kwh(from_utc)[rows], table.metered_kwh[rows]
    beliefs = portfolio.history.beliefs(sessions.take(rows), from_utc[rows], drawn_kwh, metered_kwh)

    if len(trusted := np.flatnonzero(~table.learns_departure[rows])):
        quarters = (table.deadline_utc // QUARTER_S - from_utc // QUARTER_S)[rows[trusted]]
        beliefs.presence[trusted] = np.arange(PRESENCE_QUARTERS) < quarters[:, None]
    if len(trusted := np.flatnonzero(~table.learns_need[rows])):
        left_kwh = sessions.energy_kwh[rows[trusted]] - drawn_kwh[trusted]
        quarters_left = left_kwh / sessions.power_kw[rows[trusted]] * HOUR_S / QUARTER_S
        beliefs.demand[trusted] = np.arange(DEMAND_QUARTERS) < quarters_left[:, None]
    return replace(beliefs, rows=rows)
