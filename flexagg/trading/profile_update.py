"""Work out which profiles a dispatch must send, by comparing those that are wanted with those in force.

A new profile replaces the one with its id on its charger. So a profile that is no longer wanted is *cleared*
by one that expires at once.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexagg.errors import MAX_FAULTS_SHOWN
from flexagg.model.arrays import Ints, bounds_of
from flexagg.model.charger_profiles import ChargerProfiles
from flexagg.model.schedule import Schedule
from flexagg.model.selection import listed_ids, recorded_charger_names
from flexagg.model.sessions import Sessions, supply_phases
from flexagg.model.settings import ChargerSettings
from flexagg.model.sockets import Sockets, socket_codes
from flexagg.model.time_grid import midnight_utc
from flexagg.trading.charger_profiles import charger_profiles
from flexagg.trading.fallback import Fallbacks, plan_fallbacks
from flexagg.trading.policy import Policy
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.session_table import FOREVER_UTC, SessionTable
from flexagg.verify.profiles import ProfileRequirements

MAX_AMPERES = {1: 33, 2: 33, 3: 64}
"""The usual AC sockets carry 32 A on one or two phases, and 63 A on three. A rating may be rounded up."""

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class ProfileUpdate:
    """What one dispatch sends to the chargers.

    Attributes
    ----------
    sent : ChargerProfiles
        The profiles to write, in the order in which to send them.
    kept : ChargerProfiles
        The earlier profiles that the chargers hold when those arrive.
    required : ProfileRequirements
        What the two must achieve together, for the verifier.
    fallbacks : Fallbacks
        What the sockets behind a limit allow a vehicle that has no plan.
    warnings : list of str
        Sentences that name the vehicles which the profiles do not serve as planned, or do not hold.
    """

    sent: ChargerProfiles
    kept: ChargerProfiles
    required: ProfileRequirements
    fallbacks: Fallbacks
    warnings: list[str]


def profile_update(
    portfolio: Portfolio, policy: Policy, unplanned: Sessions | None = None
) -> ProfileUpdate:
    """Return the profiles that bring the chargers in line with a portfolio that has just been dispatched.

    A profile is sent if its plan is new, if it differs from the one in force, or if a dispatch at this same
    moment sent it already. A policy that plans whole days keeps no profiles, and sends those of its day.
    `unplanned` are vehicles that were plugged in before trading began, whose sockets are left alone.
    """
    now_utc, settings = portfolio.last_dispatch_utc, portfolio.settings.chargers
    table, warnings = _without_superseded(
        portfolio, _plugged_in(portfolio, ids_may_repeat=not policy.plans_whole_days)
    )
    sockets, socket_warnings = _sockets_to_hold(portfolio, unplanned)
    sessions = table.sessions
    is_limited = portfolio.sites.are_limited(table.sessions.keys_of_sites())
    _warn_of_shared_sockets(table)
    _warn_of_high_currents(sessions.take(np.flatnonzero(table.was_replanned)), settings)
    fallbacks = plan_fallbacks(portfolio, sockets, table)
    wanted, profile, is_cut_short = charger_profiles(
        table, is_limited, fallbacks, now_utc, settings
    )

    held = _still_held(portfolio.profiles, sessions, now_utc)
    is_due = np.bincount(profile, table.was_replanned, len(wanted)) > 0
    if not policy.plans_whole_days:
        is_current = held.from_utc < now_utc
        is_due |= ~np.isin(_digests(wanted, now_utc), _digests(held, now_utc)[is_current])
    cleared = _expiring(held.not_replaced_by(wanted), bool(portfolio.sites), now_utc)
    if is_cut_short.any():
        warnings.append(
            "These sessions share a socket behind a limit, whose profile cannot hold all their periods: "
            f"{listed_ids(sessions.ids[is_cut_short])}. They are short unless later dispatches send the rest."
        )
    is_covered = is_due[profile] | (not policy.plans_whole_days)
    required = ProfileRequirements(
        now_utc,
        sessions.take(np.flatnonzero(is_covered)),
        np.where(is_cut_short, 0, table.plans.by_session_kwh(len(table)))[is_covered],
        sockets,
        portfolio.sites,
        settings,
    )
    return ProfileUpdate(
        ChargerProfiles.joined([cleared, wanted.take(is_due)]),
        held,
        required,
        fallbacks,
        warnings + socket_warnings,
    )


def profiles_of_plans(portfolio: Portfolio) -> ChargerProfiles:
    """Return the profiles of a rolling portfolio's plans alone, as of its last dispatch."""
    table, now_utc = _plugged_in(portfolio, ids_may_repeat=True), portfolio.last_dispatch_utc
    is_limited = np.zeros(len(table), bool)
    return charger_profiles(table, is_limited, Fallbacks(), now_utc, portfolio.settings.chargers)[0]


def _plugged_in(portfolio: Portfolio, *, ids_may_repeat: bool) -> SessionTable:
    """Return the dispatched sessions that have not left, each with its charger and the rest of its plan."""
    table, now_utc = portfolio.table, portfolio.last_dispatch_utc
    table = table.where((table.plans_sent > 0) & (table.sessions.plugged_in_utc()[1] > now_utc))
    table = table.sorted_by(table.days, table.numbers)
    sessions, runs = table.sessions, table.plans.between(now_utc, FOREVER_UTC)
    # A session that was reported late may not have charged as assumed, so it may draw until it leaves.
    is_late = table.were_reported_late() & (table.plans_sent == 1)
    late = np.flatnonzero(is_late & ~portfolio.sites.are_limited(sessions.keys_of_sites()))
    if len(late):
        left_s = sessions.plugged_in_utc()[1][late] - now_utc
        free = Schedule.at_full_power(np.full(len(late), now_utc), left_s, sessions.power_kw[late])
        runs = runs.replacing(late, free)
    # An export's repeated ids were numbered when it was read, and a fleet's are its own.
    names = recorded_charger_names(sessions) if ids_may_repeat else sessions.charger_names()
    return replace(table, sessions=replace(sessions, chargers=names), plans=runs)


def _without_superseded(
    portfolio: Portfolio, table: SessionTable
) -> tuple[SessionTable, list[str]]:
    """Leave out the stays that cannot share the profile of the last arrival at their socket, with a warning.

    A socket has one transaction at a time, and counts against one site's limit.
    """
    sessions, keys = table.sessions, table.sessions.keys_of_sites()
    if not portfolio.sites and sessions.transactions is None:
        return table, []
    (socket,) = socket_codes(sessions.sockets())
    newest = pd.Series(sessions.arrival_utc).groupby(socket).transform("idxmax").to_numpy(np.int64)
    is_limited, transactions = portfolio.sites.are_limited(keys), sessions.transaction_ids()
    is_superseded = (keys != keys[newest]) & (is_limited | is_limited[newest])
    is_superseded |= transactions != transactions[newest]
    warning = (
        "These sessions get no profile and may be left short, because a later one is plugged in at the same "
        f"socket, with another transaction or site: {listed_ids(sessions.ids[is_superseded])}. Close the "
        "rows of those that have left, and give each socket its own `charger` and `connector`."
    )
    return table.where(~is_superseded), [warning] * bool(is_superseded.any())


def _sockets_to_hold(portfolio: Portfolio, unplanned: Sessions | None) -> tuple[Sockets, list[str]]:
    """Return the sockets that may get a fallback, which would starve a vehicle that is never planned."""
    sockets, first_day = portfolio.sockets, portfolio.first_day
    if first_day is None or portfolio.last_dispatch_utc < midnight_utc(
        first_day, portfolio.rules.timezone
    ):
        sockets = Sockets()
    if (
        unplanned is None
        or not (is_limited := portfolio.sites.are_limited(unplanned.keys_of_sites())).any()
    ):
        return sockets, []
    known, taken = socket_codes(
        (sockets.chargers, sockets.connectors),
        unplanned.sockets(),
    )
    warning = (
        f"These sessions arrived before the run's first day, {first_day}, so they have no plan and are not "
        f"held to their limit: {listed_ids(unplanned.ids[is_limited])}."
    )
    return sockets.take(~np.isin(known, taken)), [warning]


def _still_held(profiles: ChargerProfiles, sessions: Sessions, now_utc: int) -> ChargerProfiles:
    """Return the profiles that have not expired. A charger drops a `TxProfile` when its transaction ends."""
    is_held = profiles.until_utc > now_utc
    if profiles.is_for_transaction.any():
        running = pd.MultiIndex.from_arrays([sessions.charger_names(), sessions.transaction_ids()])
        held_for = pd.MultiIndex.from_arrays([profiles.chargers, profiles.transactions])
        is_held &= ~profiles.is_for_transaction | held_for.isin(running)
    return profiles.take(is_held)


def _digests(profiles: ChargerProfiles, now_utc: int) -> Ints:
    """Return a hash of what each profile says from now on."""

    def hashes(*columns: np.typing.NDArray[np.generic]) -> Ints:
        table = pd.DataFrame(dict(enumerate(columns)))
        return np.asarray(pd.util.hash_pandas_object(table, index=False)).view(np.int64)

    is_ahead, periods = profiles.ends_utc > now_utc, np.zeros(len(profiles), np.int64)
    by_period = hashes(profiles.starts_utc.clip(min=now_utc), profiles.limits, profiles.phases)
    np.add.at(periods, profiles.profile_of_period[is_ahead], by_period[is_ahead])
    return hashes(
        *(profiles.chargers, profiles.connectors, profiles.profile_ids, profiles.stack_levels),
        *(profiles.transactions, profiles.is_in_amperes, profiles.until_utc, periods),
    )


def _expiring(profiles: ChargerProfiles, has_limits: bool, now_utc: int) -> ChargerProfiles:
    """Return replacements that last one second: at their highest limit, or at 0 if there are limits."""
    count, first = len(profiles), bounds_of(profiles.period_counts)[:-1]
    highest = np.zeros(count)
    np.maximum.at(highest, profiles.profile_of_period, profiles.limits * (not has_limits))
    return replace(
        profiles,
        from_utc=np.full(count, now_utc),
        until_utc=np.full(count, now_utc + 1),
        period_counts=np.ones(count, np.int64),
        starts_utc=np.full(count, now_utc),
        limits=highest,
        phases=profiles.phases[first],
    )


def _warn_of_shared_sockets(table: SessionTable) -> None:
    """Warn of the sockets at which two stays are to draw at the same time."""
    runs, names = table.plans, table.sessions.charger_names()
    (socket,) = socket_codes((names, table.sessions.connector_numbers()))
    runs = runs.take(np.bincount(socket)[socket[runs.session]] > 1)
    runs = runs.take(np.lexsort((runs.start_utc, socket[runs.session])))
    at = socket[runs.session]
    overlaps = (at[1:] == at[:-1]) & (runs.start_utc[1:] < runs.end_utc[:-1])
    if len(shared := pd.unique(names[runs.session[1:][overlaps]])):
        log.warning(
            "two stays draw at once at %s chargers, such as %s, so their limits are added up. Give "
            "each its socket in a column `connector`.",
            *(f"{len(shared):,}", ", ".join(shared[:MAX_FAULTS_SHOWN])),
        )


def _warn_of_high_currents(sessions: Sessions, settings: ChargerSettings) -> None:
    """Warn of the sessions whose power is more than their phases can carry."""
    phases = sessions.phase_counts(settings.phases)
    amperes = 1000 * sessions.power_kw / settings.voltage / supply_phases(phases)
    max_amperes = pd.Series(MAX_AMPERES).reindex(phases).to_numpy()
    if len(rows := np.flatnonzero(amperes > max_amperes)):
        log.warning(
            "these sessions have more power than a usual socket carries on their phases: %s. The first "
            "needs %.1f A on %s for its %g kW, and charges more slowly than planned if it cannot draw that. "
            "Check the columns `power_kw` and `phases`, and `voltage=`.",
            listed_ids(sessions.ids[rows]),
            amperes[rows[0]],
            "one phase" if phases[rows[0]] == 1 else f"each of {phases[rows[0]]} phases",
            sessions.power_kw[rows[0]],
        )
