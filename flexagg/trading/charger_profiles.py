"""Turn plans into profiles: what each charger may deliver, in the steps that a charger can signal.

A charger has one profile for all its stays, and a new profile replaces the last. So a profile is *cleared*
by one that expires at once. Limits are counted in whole *steps*, which are watts or tenths of an ampere on
each phase.
"""

import logging
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from flexagg.errors import MAX_FAULTS_SHOWN
from flexagg.model.arrays import Floats, Ints, Mask, Texts, bounds_of
from flexagg.model.schedule import Schedule
from flexagg.model.selection import recorded_charger_names
from flexagg.model.time_grid import HOUR_S
from flexagg.trading.policy import Policy
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.session_table import FOREVER_UTC, SessionTable

MIN_AMPERES = 6
"""A charger cannot signal less, and stops instead (IEC 61851)."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ChargerTerms:
    """What the chargers take."""

    ocpp_unit: Literal["W", "A"] = "W"
    voltage: float = 230
    """The volts between a phase and neutral."""
    phases: int | None = None
    """The phases of a session that states none. By default they go by its power."""
    ocpp_stack_level: int = 0
    ocpp_max_periods: int = 24

    @property
    def steps_per_unit(self) -> int:
        return 10 if self.ocpp_unit == "A" else 1

    def kw_per_unit(self, phases: Ints) -> Floats | float:
        return phases * self.voltage / 1000 if self.ocpp_unit == "A" else 0.001


@dataclass(frozen=True, eq=False)
class ChargerProfiles:
    """One profile for each of some chargers. Stays and periods are stored end to end, by charger."""

    terms: ChargerTerms
    from_utc: int
    chargers: Texts
    until_utc: Ints
    """Each profile ends with its last departure."""
    stay_bounds: Ints
    ids: Texts
    """Each charger's stays, from the first to leave."""
    arrival_days: Ints
    period_bounds: Ints
    starts_utc: Ints
    limits: Ints
    """The limit of each period, in steps."""
    phases: Ints


def changed_profiles(
    portfolio: Portfolio, policy: Policy, last_utc: int, terms: ChargerTerms
) -> ChargerProfiles:
    """Return the profiles that a dispatch must send. They hold from the moment of that dispatch.

    A charger needs one if a plan at it has changed, or if the profile that it had since the dispatch
    at `last_utc` had too few periods to be exact. If a vehicle has left before its profile ends, and no
    other is at its charger, that profile is cleared.

    Parameters
    ----------
    portfolio, policy
        The portfolio after the dispatch, and the policy that dispatched it.
    last_utc
        The moment of the dispatch before this one. [s since the epoch]
    terms
        The chargers' unit, voltage, phases and greatest number of periods.
    """
    table, now_utc = portfolio.table, portfolio.last_dispatch_utc
    is_recent = (table.sessions.plugged_in_utc()[1] > last_utc) | table.has_unsent_cut
    table = table.where((table.plans_sent > 0) & is_recent)
    table = table.sorted_by(table.days, table.numbers)
    sessions, runs, departure_utc = table.sessions, table.plans, table.sessions.plugged_in_utc()[1]
    # A session that was reported late may not have charged as assumed, so it may draw until it leaves.
    is_late = table.are_newly_late()[runs.session]
    runs = replace(runs, end_utc=np.where(is_late, departure_utc[runs.session], runs.end_utc))

    # An export's repeated ids were numbered when it was read, and a fleet's are its own.
    names = (
        sessions.charger_names() if policy.plans_whole_days else recorded_charger_names(sessions)
    )
    charger = pd.factorize(names)[0]
    periods = _max_period_counts(runs.between(last_utc, FOREVER_UTC), charger)
    is_there = departure_utc > now_utc
    left_early = table.has_left & table.has_unsent_cut
    is_due = (table.was_replanned & is_there) | (periods > terms.ocpp_max_periods) | left_early
    chosen = (np.bincount(charger, is_due)[charger] > 0) & is_there
    table = replace(table, plans=runs.between(now_utc, FOREVER_UTC))
    is_limited = portfolio.sites.are_limited(sessions.keys_of_sites())

    cleared = np.flatnonzero(left_early & (np.bincount(charger, is_there)[charger] == 0))
    cleared = cleared[np.unique(charger[cleared], return_index=True)[1]]
    if len(cleared):
        chosen[cleared] = True
        table = _with_expiring_stays(table, cleared, is_limited, now_utc)
    return charger_profiles(table.where(chosen), names[chosen], is_limited[chosen], now_utc, terms)


def _with_expiring_stays(
    table: SessionTable, rows: Ints, is_limited: Mask, now_utc: int
) -> SessionTable:
    """Let some stays last for one more second. It allows full power, unless that could pass a limit."""
    table = table.with_sessions(rows, departure_utc=now_utc + 1)
    now, seconds = np.full(len(rows), now_utc), (~is_limited[rows]).astype(np.int64)
    runs = Schedule.at_full_power(now, seconds, table.sessions.power_kw[rows])
    return replace(table, plans=table.plans.replacing(rows, runs))


def charger_profiles(
    table: SessionTable, charger_names: Texts, is_limited: Mask, from_utc: int, terms: ChargerTerms
) -> ChargerProfiles:
    """Return a profile for each charger, with a notice wherever one cannot be exact.

    Parameters
    ----------
    table
        The stays, with their runs from `from_utc` on.
    charger_names, is_limited
        Each stay's charger, and whether it is behind a site's limit, which rounding must not pass.
    from_utc
        The moment from which the profiles hold. They allow nothing between the runs.
    terms
        The chargers' unit, voltage, phases and greatest number of periods.
    """
    sessions, (charger, names) = table.sessions, pd.factorize(charger_names)
    phases, departure_utc = sessions.phase_counts(terms.phases), sessions.plugged_in_utc()[1]
    _warn_of_shared_chargers(table.plans, charger, names)
    _warn_of_joined_periods(table.plans, charger, is_limited, terms)

    runs = _at_min_current(table.plans, sessions.power_kw, phases, terms)
    is_held = is_limited[runs.session] & (runs.power_kw < sessions.power_kw[runs.session])
    limits = _limits(runs, phases[runs.session], is_held, terms)
    _note_rounding(runs, limits, phases[runs.session], terms)

    by_charger = np.lexsort((departure_utc, charger))
    stay_bounds = bounds_of(np.bincount(charger))
    chargers = _Chargers(
        from_utc,
        departure_utc[by_charger[stay_bounds[1:] - 1]],
        phases[by_charger[stay_bounds[:-1]]],
    )
    stay = np.argsort(by_charger)[runs.session]
    limited = _Runs(
        charger[runs.session], stay, runs.start_utc, runs.end_utc, limits, phases[runs.session]
    )
    periods = _periods(limited, chargers)
    if (periods.counts > terms.ocpp_max_periods).any():
        shortened = _with_fewer_runs(limited, periods.counts, chargers, terms.ocpp_max_periods)
        periods = _periods(shortened, chargers)
    return ChargerProfiles(
        terms,
        from_utc,
        np.asarray(names, dtype=object),
        chargers.until_utc,
        stay_bounds,
        sessions.ids[by_charger],
        table.days[by_charger],
        bounds_of(periods.counts),
        periods.starts_utc,
        periods.limits,
        periods.phases,
    )


class _Chargers(NamedTuple):
    from_utc: int
    until_utc: Ints
    first_phases: Ints


class _Runs(NamedTuple):
    """Runs with their limits. `stay` counts by charger, and then from the first stay to leave."""

    charger: Ints
    stay: Ints
    start_utc: Ints
    end_utc: Ints
    limit: Ints
    phases: Ints


class _Periods(NamedTuple):
    counts: Ints
    starts_utc: Ints
    limits: Ints
    phases: Ints


def _meets_next(runs: Schedule) -> Mask:
    """Return a mask of the runs that the same session's next run follows without a pause."""
    meets = (runs.session[:-1] == runs.session[1:]) & (runs.end_utc[:-1] == runs.start_utc[1:])
    return np.append(meets, False)[: len(runs)]


def _max_period_counts(runs: Schedule, charger: Ints) -> Ints:
    """Return for each stay how many periods its charger's profile needs at most."""
    periods = np.bincount(charger[runs.session], 2 - _meets_next(runs), len(charger))
    return np.asarray(periods[charger] + 1, dtype=np.int64)


def _at_min_current(runs: Schedule, full_kw: Floats, phases: Ints, terms: ChargerTerms) -> Schedule:
    """Return the runs, with each one below the minimum current made shorter at that current.

    Such a run keeps its energy, and stays joined to its neighbour.
    """
    min_kw = np.minimum(MIN_AMPERES * terms.voltage * phases / 1000, full_kw)
    power_kw = np.maximum(runs.power_kw, min_kw[runs.session])
    spare_s = ((runs.end_utc - runs.start_utc) * (1 - runs.power_kw / power_kw)).astype(np.int64)
    meets_next = _meets_next(runs)
    later_s = np.select([np.roll(meets_next, 1), meets_next], [0, spare_s], spare_s // 2)
    return Schedule(
        runs.session, runs.start_utc + later_s, runs.end_utc + later_s - spare_s, power_kw
    )


def _limits(runs: Schedule, phases: Ints, is_held: Mask, terms: ChargerTerms) -> Ints:
    """Return each run's limit in steps.

    It is rounded up, so that the vehicle is filled; but down where a site's limit `is_held` by it.
    """
    steps, kw_per_unit = terms.steps_per_unit, terms.kw_per_unit(phases)
    exact = (steps * runs.power_kw / kw_per_unit).round(6)
    minimum = steps * MIN_AMPERES * phases * terms.voltage / 1000 / kw_per_unit
    rounded = np.where(is_held, np.floor(exact), np.ceil(exact))
    return np.asarray(np.maximum(rounded, np.ceil(minimum.round(6))), dtype=np.int64)


def _periods(runs: _Runs, chargers: _Chargers) -> _Periods:
    """Return every charger's changes of limit, by a sweep over the runs' starts and ends.

    Runs that overlap add up. A period without a run keeps the phases of the one before.
    """
    count, nothing = len(chargers.until_utc), np.zeros(len(chargers.until_utc), np.int64)
    span_s = int(chargers.until_utc.max(initial=chargers.from_utc)) - chargers.from_utc + 1
    offset = runs.charger * span_s - chargers.from_utc
    keys = np.concatenate(
        [np.arange(count) * span_s, offset + runs.start_utc, offset + runs.end_utc]
    )
    in_order = np.argsort(keys, kind="stable")
    keys = keys[in_order]
    is_last = np.append(keys[1:] != keys[:-1], True)[: len(keys)]

    def running_total(values: Ints) -> Ints:
        """Add up a value of the runs that are under way. It is back at zero after each charger."""
        totals: Ints = np.concatenate([nothing, values, -values])[in_order].cumsum()[is_last]
        return totals

    charger, since_s = np.divmod(keys[is_last], span_s)
    limits, phases = (
        running_total(runs.limit),
        np.where(since_s == 0, chargers.first_phases[charger], 0),
    )
    for number in np.unique(runs.phases):
        phases[running_total((runs.phases == number).astype(np.int64)) > 0] = number
    phases = phases[np.maximum.accumulate(np.where(phases > 0, np.arange(len(phases)), 0))]

    is_change = (since_s == 0) | (limits != np.roll(limits, 1)) | (phases != np.roll(phases, 1))
    starts_utc = chargers.from_utc + since_s
    kept = is_change & (starts_utc < chargers.until_utc[charger])
    counts = np.bincount(charger[kept], minlength=count)
    return _Periods(counts, starts_utc[kept], limits[kept], phases[kept])


class _Run(NamedTuple):
    """One row of `_Runs`."""

    charger: int
    stay: int
    start_utc: int
    end_utc: int
    limit: int
    phases: int


def _with_fewer_runs(runs: _Runs, counts: Ints, chargers: _Chargers, max_periods: int) -> _Runs:
    """Join runs at the chargers that have too many periods, until each one's profile fits."""
    rows = np.column_stack(runs)[np.lexsort((runs.start_utc, runs.stay))]
    is_too_long = counts[rows[:, 0]] > max_periods
    finished, pending = [rows[~is_too_long]], dict[int, list[_Run]]()
    for run in map(_Run._make, rows[is_too_long].tolist()):
        pending.setdefault(run.charger, []).append(run)
    while pending:
        pending = {charger: _with_one_run_fewer(listed) for charger, listed in pending.items()}
        rows = np.array([run for listed in pending.values() for run in listed])
        fits = _periods(_Runs(*rows.T), chargers).counts <= max_periods
        finished.append(rows[fits[rows[:, 0]]])
        pending = {charger: listed for charger, listed in pending.items() if not fits[charger]}
    return _Runs(*np.concatenate(finished).T)


def _with_one_run_fewer(runs: list[_Run]) -> list[_Run]:
    """Join a stay's last two runs into one of the same energy, so that the earlier ones stay exact.

    If each stay has a single run, the last two stays share one at the higher limit.
    """
    for index in reversed(range(len(runs) - 1)):
        if (first := runs[index]).stay == (second := runs[index + 1]).stay:
            first_s, second_s = (run.end_utc - run.start_utc for run in (first, second))
            limit = -(-(first.limit * first_s + second.limit * second_s) // (first_s + second_s))
            both = first._replace(end_utc=first.end_utc + second_s, limit=limit)
            return [*runs[:index], both, *runs[index + 2 :]]
    *others, first, second = sorted(runs, key=lambda run: (run.start_utc, run.end_utc))
    both = first._replace(
        end_utc=max(first.end_utc, second.end_utc),
        limit=max(first.limit, second.limit),
        phases=max(first.phases, second.phases),
    )
    return [*others, both]


def _warn_of_shared_chargers(runs: Schedule, charger: Ints, names: Texts) -> None:
    """Warn of the chargers at which two stays are to draw at the same time."""
    runs = runs.take(np.bincount(charger)[charger[runs.session]] > 1)
    runs = runs.take(np.lexsort((runs.start_utc, charger[runs.session])))
    at = charger[runs.session]
    overlaps = (at[1:] == at[:-1]) & (runs.start_utc[1:] < runs.end_utc[:-1])
    if len(shared := names[np.unique(at[1:][overlaps])]):
        log.warning(
            "two stays draw at once at %s chargers, such as %s, so their limits are added up. Give "
            "each socket a `charger` name of its own.",
            *(f"{len(shared):,}", ", ".join(shared[:MAX_FAULTS_SHOWN])),
        )


def _warn_of_joined_periods(
    runs: Schedule, charger: Ints, is_limited: Mask, terms: ChargerTerms
) -> None:
    is_too_long = _max_period_counts(runs, charger) > terms.ocpp_max_periods
    if count := len(np.unique(charger[is_too_long & is_limited])):
        log.warning(
            "%s plans have more than %d periods, so their profiles join the last ones, which may "
            "pass a site's limit. Each dispatch sends them anew; or raise `ocpp_max_periods=`.",
            *(f"{count:,}", terms.ocpp_max_periods),
        )


def _note_rounding(runs: Schedule, limits: Ints, phases: Ints, terms: ChargerTerms) -> None:
    """Say how much energy is lost because currents behind a site's limit are rounded down."""
    if terms.ocpp_unit == "A":
        lost_kw = runs.power_kw - limits / terms.steps_per_unit * terms.kw_per_unit(phases)
        lost_kwh = float(lost_kw.clip(min=0) @ (runs.end_utc - runs.start_utc)) / HOUR_S
        if lost_kwh >= 0.05:
            log.info(
                "Behind a limit, currents are rounded down. That leaves out %.1f kWh.", lost_kwh
            )
