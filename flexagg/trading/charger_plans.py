"""What each charger is to allow, over all its stays, in the steps that a charger can signal."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import HOUR_S

MIN_AMPERES = 6
"""A charger cannot signal less, and stops instead."""


@dataclass(frozen=True)
class ChargerTerms:
    """What the chargers take."""

    ocpp_unit: Literal["W", "A"] = "W"
    voltage: float = 230
    """Between a phase and neutral."""
    phases: int | None = None
    """Those of a session that states none. By default they go by its power."""
    ocpp_stack_level: int = 0
    ocpp_max_periods: int = 24


@dataclass(frozen=True, eq=False)
class Stays:
    """Stays at chargers, and their runs. Each array has one entry for each stay."""

    ids: Texts
    arrival_days: Texts
    chargers: Texts
    departure_utc: Ints
    power_kw: Floats
    phases: Ints
    is_limited: Mask
    """Whether it is behind a site's limit, which rounding must not pass."""
    runs: Schedule

    @classmethod
    def of(
        cls,
        arrival_day: dt.date,
        sessions: Sessions,
        runs: Schedule,
        terms: ChargerTerms,
        is_limited: Mask | bool = False,
    ) -> "Stays":
        return cls(
            sessions.ids.astype(object),
            np.full(len(sessions), str(arrival_day), dtype=object),
            sessions.charger_names(),
            sessions.plugged_in_utc()[1],
            sessions.power_kw,
            sessions.phases_or(terms.phases),
            np.zeros(len(sessions), dtype=bool) | is_limited,
            runs,
        )

    @classmethod
    def none(cls) -> "Stays":
        texts, whole = np.empty(0, object), np.empty(0, np.int64)
        return cls(
            texts, texts, texts, whole, np.empty(0), whole, np.empty(0, bool), Schedule.none()
        )

    @classmethod
    def stacked(cls, parts: Sequence["Stays"]) -> "Stays":
        """Return the stays of one or more parts, one after the other."""
        names = [name for name in vars(parts[0]) if name != "runs"]
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        runs = Schedule.stacked([part.runs for part in parts], [len(part.ids) for part in parts])
        return cls(**columns, runs=runs)

    @classmethod
    def joined(cls, parts: Sequence["Stays"]) -> "Stays":
        """Do `stacked`, but list a stay that is in two parts once, with the runs of both."""
        stays = cls.stacked(parts)
        same = pd.factorize(stays.arrival_days + stays.ids)[0]
        firsts = np.unique(same, return_index=True)[1]
        runs = Schedule.joined([replace(stays.runs, session=firsts[same][stays.runs.session])])
        return replace(stays, runs=runs).where(firsts[same] == np.arange(len(same)))

    def where(self, chosen: Mask) -> "Stays":
        arrays = {name: own[chosen] for name, own in vars(self).items() if name != "runs"}
        return Stays(**arrays, runs=self.runs.of_sessions(chosen))

    def since(self, moment_utc: int) -> "Stays":
        """Return the stays that have not ended at a moment, with what is still to run."""
        rest = replace(self, runs=self.runs.between(moment_utc, 2**62))
        return rest.where(self.departure_utc > moment_utc)

    def running_between(self, start_utc: int, end_utc: int) -> "Stays":
        """Return the stays that draw in a span, with those runs."""
        runs = self.runs.between(start_utc, end_utc)
        return replace(self, runs=runs).where(
            np.bincount(runs.session, minlength=len(self.ids)) > 0
        )

    def at_chargers_of(self, chosen: Mask) -> "Stays":
        """Return the chosen stays, and all others at their chargers."""
        charger, names = pd.factorize(self.chargers)
        return self.where(np.bincount(charger, chosen, len(names))[charger] > 0)

    def period_counts(self) -> Ints:
        """Return for each stay how many periods its charger's profile needs at most."""
        runs, charger = self.runs, pd.factorize(self.chargers)[0]
        periods = np.bincount(charger[runs.session], 2 - _meets_next(runs), len(charger))
        return np.asarray(periods[charger] + 1, dtype=np.int64)


class Period(NamedTuple):
    """From `start_utc` the limit holds, in watts or in amperes on each phase."""

    start_utc: int
    limit: float
    phases: int


class ChargerPlan(NamedTuple):
    stays: list[int]
    """The positions of its stays, from the first to leave."""
    periods: list[Period]
    until_utc: int


class _Run(NamedTuple):
    start_utc: int
    end_utc: int
    limit: float
    phases: int
    stay: int


def charger_plans(stays: Stays, from_utc: int, terms: ChargerTerms) -> Iterator[ChargerPlan]:
    """Yield a plan for each charger, from a moment until its last departure. It holds between runs."""
    runs = _at_min_current(stays, terms)
    limits, charger = _limits(stays, runs, terms), pd.factorize(stays.chargers)[0]
    lined_up = np.lexsort((stays.departure_utc, charger))
    run_bounds = np.searchsorted(runs.session, np.arange(len(charger) + 1))
    columns = runs.start_utc, runs.end_utc, limits, stays.phases[runs.session], runs.session
    bounds = np.searchsorted(charger[lined_up], np.arange(charger.max(initial=-1) + 2))
    for first, end in pairwise(bounds.tolist()):
        own_stays: list[int] = lined_up[first:end].tolist()
        own: list[_Run] = []
        for stay in own_stays:
            rows = slice(run_bounds[stay], run_bounds[stay + 1])
            own += map(_Run._make, zip(*(values[rows].tolist() for values in columns), strict=True))
        until_utc, phases = int(stays.departure_utc[own_stays[-1]]), int(stays.phases[own_stays[0]])
        while len(periods := _periods(own, from_utc, until_utc, phases)) > terms.ocpp_max_periods:
            own = _with_one_run_fewer(own, terms)
        yield ChargerPlan(own_stays, periods, until_utc)


def rounded_off_kwh(stays: Stays, terms: ChargerTerms) -> float:
    """Return the energy that is lost because limits behind a site's limit are rounded down."""
    runs = _at_min_current(stays, terms)
    allowed_kw = _limits(stays, runs, terms) * _kw_a_unit(stays.phases[runs.session], terms)
    return (
        float((runs.power_kw - allowed_kw).clip(min=0) @ (runs.end_utc - runs.start_utc)) / HOUR_S
    )


def overlapping_chargers(stays: Stays) -> Texts:
    """Return the chargers at which two stays are to draw at the same time."""
    runs = stays.runs
    charger = pd.factorize(stays.chargers)[0][runs.session]
    lined_up = np.lexsort((runs.start_utc, charger))
    runs, charger = runs.take(lined_up), charger[lined_up]
    overlaps = (charger[1:] == charger[:-1]) & (runs.start_utc[1:] < runs.end_utc[:-1])
    return np.asarray(pd.unique(stays.chargers[runs.session[1:][overlaps]]), dtype=object)


def _meets_next(runs: Schedule) -> Mask:
    """Say which runs the same vehicle's next one follows without a pause."""
    meets = (runs.session[:-1] == runs.session[1:]) & (runs.end_utc[:-1] == runs.start_utc[1:])
    return np.append(meets, False)[: len(runs)]


def _kw_a_unit(phases: Ints, terms: ChargerTerms) -> Floats | float:
    return phases * terms.voltage / 1000 if terms.ocpp_unit == "A" else 0.001


def _at_min_current(stays: Stays, terms: ChargerTerms) -> Schedule:
    """Return the runs, with those below the least current made shorter at that current.

    Such a run keeps its energy, and stays joined to its neighbour.
    """
    runs = stays.runs
    min_kw = np.minimum(MIN_AMPERES * terms.voltage * stays.phases / 1000, stays.power_kw)
    power_kw = np.maximum(runs.power_kw, min_kw[runs.session])
    spare_s = ((runs.end_utc - runs.start_utc) * (1 - runs.power_kw / power_kw)).astype(np.int64)
    meets_next = _meets_next(runs)
    later_s = np.select([np.roll(meets_next, 1), meets_next], [0, spare_s], spare_s // 2)
    return Schedule(
        runs.session, runs.start_utc + later_s, runs.end_utc + later_s - spare_s, power_kw
    )


def _limits(stays: Stays, runs: Schedule, terms: ChargerTerms) -> Floats:
    """Return each run's limit in whole watts, or in tenths of an ampere.

    It is rounded up, so that the vehicle is filled; but down where it holds one to a site's limit.
    """
    phases, steps = stays.phases[runs.session], _steps_a_unit(terms)
    exact = (steps * runs.power_kw / _kw_a_unit(phases, terms)).round(6)
    is_held = stays.is_limited[runs.session] & (runs.power_kw < stays.power_kw[runs.session])
    least = steps * MIN_AMPERES * phases * terms.voltage / 1000 / _kw_a_unit(phases, terms)
    rounded = np.where(is_held, np.floor(exact), np.ceil(exact))
    return np.asarray(np.maximum(rounded, np.ceil(least.round(6))) / steps)


def _steps_a_unit(terms: ChargerTerms) -> int:
    return 10 if terms.ocpp_unit == "A" else 1


def _periods(runs: list[_Run], from_utc: int, until_utc: int, phases: int) -> list[Period]:
    """Return the changes of limit. Runs that overlap add up."""
    changes: dict[int, list[_Run]] = {from_utc: []}
    for run in runs:
        changes.setdefault(run.start_utc, []).append(run)
        changes.setdefault(run.end_utc, [])
    changes.pop(until_utc, None)
    periods: list[Period] = []
    under_way: list[_Run] = []
    for moment_utc in sorted(changes):
        under_way = [run for run in under_way if run.end_utc > moment_utc] + changes[moment_utc]
        limit = round(sum([run.limit for run in under_way]), 1)
        phases = max([run.phases for run in under_way], default=phases)
        if not periods or periods[-1][1:] != (limit, phases):
            periods.append(Period(moment_utc, limit, phases))
    return periods


def _with_one_run_fewer(runs: list[_Run], terms: ChargerTerms) -> list[_Run]:
    """Join the last two runs of one stay into one of the same energy, so that the earlier ones stay exact.

    If each stay has a single run, the last two stays share one at the higher limit.
    """
    steps = _steps_a_unit(terms)
    for n in reversed(range(len(runs) - 1)):
        if (first := runs[n]).stay == (second := runs[n + 1]).stay:
            lengths_s = [run.end_utc - run.start_utc for run in (first, second)]
            mean = np.average([first.limit, second.limit], weights=lengths_s)
            limit = float(np.ceil(round(steps * mean, 6))) / steps
            both = first._replace(end_utc=first.end_utc + lengths_s[1], limit=limit)
            return [*runs[:n], both, *runs[n + 2 :]]
    *others, first, second = sorted(runs)
    both = first._replace(
        end_utc=max(first.end_utc, second.end_utc),
        limit=max(first.limit, second.limit),
        phases=max(first.phases, second.phases),
    )
    return [*others, both]
