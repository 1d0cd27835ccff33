"""The portfolio's sessions: one row for each, with what is known of it and its plan."""

import datetime as dt
import enum
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexagg.model.arrays import Floats, Ints, Mask, indices_of
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import UNSTATED, Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites
from flexagg.model.statements import Believed
from flexagg.model.time_grid import HOUR_S
from flexagg.scheduling import Needs
from flexagg.verify.schedules import ChargingPermissions

NO_NUMBER = -1
"""The number of a forecast session, to which no event can refer."""
FOREVER_UTC = 2**62


class Kind(enum.IntEnum):
    """How the portfolio knows of a session."""

    FORECAST = 0
    """It is a sample of a forecast, and may stand for a fraction of a vehicle."""
    ANNOUNCED = 1
    """It belongs to the fleet that a bid was made for."""
    ARRIVED = 2
    """It really came."""


@dataclass(frozen=True, eq=False)
class SessionTable:
    """Sessions and their plans. Each array has one entry for each row, and is never changed in place.

    Open rows are in the order in which they became known, which breaks the schedulers' ties.
    """

    sessions: Sessions
    """The stays and needs as they are believed to be. One that is learned is the most that a plan allows."""
    plans: Schedule
    """What each charger is told that it may deliver, past and future. A plan is not a fact."""
    numbers: Ints
    """Events refer to a session by this number. Numbers count from 0, in the order of reporting."""
    days: Ints
    """The ordinal of the day of arrival."""
    kinds: Ints
    is_open: Mask
    """Whether dispatch still plans for the session. A forecast opens with its auction's result."""
    is_unreserved: Mask
    """Whether a forecast session counts in the load, but reserves no capacity under a limit."""
    known_utc: Ints
    """When the session was reported."""
    deadline_utc: Ints
    """The plan is to have ended by then, which leaves the settings' margin before the departure."""
    duration_s: Ints
    """The energy that the whole plan is to allow, as the time that it takes at full power."""
    start_slots: Ints
    """Where a plan follows a bid, the slot of its cohort's grid in which it starts."""
    metered_kwh: Floats
    """The latest meter reading. Before the first, it is zero at the arrival."""
    metered_utc: Ints
    fallback_kwh: Floats
    """What its socket's fallback allowed before it was reported. If none held it, this is NaN."""
    drawn_kwh: Floats
    """What the session drew in all. It is NaN until its plug-out is reported."""
    learns_departure: Mask
    """Whether the departure is estimated, and not trusted. The next says the same of the need."""
    learns_need: Mask
    plans_sent: Ints
    """How many plans the session's charger was sent."""
    may_be_short: Mask
    """This and the next three are the loosest terms that held during the stay, for the verifier."""
    min_run_s: Ints
    max_runs: Ints
    min_power_kw: Floats
    has_unsent_cut: Mask
    """Whether an event has cut the plan, and the charger has not been told. It is not stored."""
    was_replanned: Mask
    """Whether a plan was issued since the portfolio was loaded. It is not stored."""

    @classmethod
    def of_new(
        cls,
        sessions: Sessions,
        kind: Kind,
        days: Ints | int,
        known_utc: Ints | int,
        first_number: int,
        sites: Sites,
        settings: DispatchSettings,
    ) -> "SessionTable":
        """Return rows without plans. The present settings fix which of the sessions may pause.

        A session that is reported late gives up as much of its margin as it must.
        """
        count, allowed = len(sessions), ChargingPermissions.of(sessions, sites, settings)
        believed = Believed.of(sessions, known_utc, settings)
        sessions = replace(
            believed.sessions,
            phases=np.full(count, UNSTATED) if sessions.phases is None else sessions.phases,
            can_pause=allowed.pausing.astype(np.int64),
            site_keys=sessions.keys_of_sites(),
        )
        needs, zeros = Needs.of(sessions, settings), np.zeros(count, np.int64)
        deadline_utc = np.maximum(needs.deadline_utc, known_utc + needs.duration_s)
        is_forecast = kind == Kind.FORECAST
        return cls(
            sessions,
            Schedule.none(),
            numbers=zeros + NO_NUMBER if is_forecast else first_number + np.arange(count),
            days=zeros + days,
            kinds=zeros + kind.value,
            is_open=np.full(count, not is_forecast),
            is_unreserved=np.zeros(count, bool),
            known_utc=zeros + known_utc,
            deadline_utc=np.minimum(deadline_utc, needs.departure_utc),
            duration_s=needs.duration_s,
            start_slots=zeros,
            metered_kwh=np.zeros(count),
            metered_utc=needs.arrival_utc,
            fallback_kwh=np.full(count, np.nan),
            drawn_kwh=np.full(count, np.nan),
            learns_departure=believed.learns_departure,
            learns_need=believed.learns_need,
            plans_sent=zeros,
            may_be_short=allowed.may_be_short | believed.learns_departure | believed.learns_need,
            min_run_s=allowed.min_run_s,
            max_runs=allowed.max_runs,
            min_power_kw=allowed.min_power_kw,
            has_unsent_cut=np.zeros(count, bool),
            was_replanned=np.zeros(count, bool),
        )

    @classmethod
    def empty(cls, timezone: str = "UTC") -> "SessionTable":
        nobody = Sessions.none(timezone)
        return cls.of_new(nobody, Kind.ARRIVED, 0, 0, 0, Sites(), DispatchSettings())

    @classmethod
    def joined(cls, parts: Sequence["SessionTable"]) -> "SessionTable":
        """Return the rows of one or more tables, one after the other, in the last one's time zone."""
        parts = [part for part in parts if len(part)] or parts[-1:]
        if len(parts) == 1:
            return parts[0]
        sessions = Sessions.joined([part.sessions for part in parts])
        columns = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in parts[0]._columns()
        }
        return cls(
            replace(sessions, timezone=parts[-1].sessions.timezone),
            Schedule.stacked([part.plans for part in parts], list(map(len, parts))),
            **columns,
        )

    def __len__(self) -> int:
        return len(self.numbers)

    def where(self, chosen: Mask) -> "SessionTable":
        """Return the chosen rows, in their present order."""
        if chosen.all():
            return self
        rows = indices_of(chosen)
        columns = {name: values[rows] for name, values in self._columns().items()}
        return SessionTable(self.sessions.take(rows), self.plans.of_sessions(chosen), **columns)

    def sorted_by(self, *keys: Ints | Floats) -> "SessionTable":
        """Return the rows in ascending order of the first key, then of the second, and so on."""
        rows = np.lexsort(keys[::-1])
        if (rows[1:] > rows[:-1]).all():
            return self
        columns = {name: values[rows] for name, values in self._columns().items()}
        runs = replace(self.plans, session=np.argsort(rows)[self.plans.session])
        return SessionTable(self.sessions.take(rows), Schedule.joined([runs]), **columns)

    def arriving_on(self, day: dt.date, kind: Kind) -> Mask:
        """Return a mask of one day's sessions of one kind."""
        return np.asarray((self.days == day.toordinal()) & (self.kinds == kind.value))

    def arrival_days(self) -> list[dt.date]:
        return [dt.date.fromordinal(ordinal) for ordinal in np.unique(self.days).tolist()]

    def rows_of(self, numbers: Ints) -> Ints:
        """Return the rows of the sessions that have these numbers, all of which must be here."""
        if not np.isin(numbers, self.numbers[~self.is_forecast]).all():
            raise LookupError("An event refers to a session that the portfolio does not hold.")
        by_number = np.argsort(self.numbers)
        return by_number[np.searchsorted(self.numbers, numbers, sorter=by_number)]

    @property
    def is_forecast(self) -> Mask:
        return np.asarray(self.kinds == Kind.FORECAST.value)

    @property
    def has_left(self) -> Mask:
        """A mask of the sessions whose plug-out has been reported."""
        return ~np.isnan(self.drawn_kwh)

    @property
    def is_learned(self) -> Mask:
        """A mask of the sessions that have not left, and whose departure or need is estimated."""
        return np.asarray((self.learns_departure | self.learns_need) & ~self.has_left)

    @property
    def allowed(self) -> ChargingPermissions:
        """What the verifier allows each session beyond one run that fills it."""
        pauses = self.sessions.pausing("unbroken")
        return ChargingPermissions(
            pauses, self.may_be_short, self.min_run_s, self.max_runs, self.min_power_kw
        )

    def needs(self, settings: DispatchSettings) -> Needs:
        """Return the sessions as the schedulers take them. Of the settings, only the chargers' matter."""
        needs = Needs.of(self.sessions, settings)
        return replace(
            needs,
            deadline_utc=self.deadline_utc,
            duration_s=self.duration_s,
            max_runs=self.max_runs,
        )

    def allowed_kwh(self, until_utc: Ints | int, since_utc: Ints | int = 0) -> Floats:
        """Return what each plan allows between two moments, which may differ by row."""
        runs = self.plans
        start_utc, end_utc = (
            moments[runs.session] if isinstance(moments, np.ndarray) else moments
            for moments in (since_utc, until_utc)
        )
        return runs.between(start_utc, end_utc).by_session_kwh(len(self))

    def delivered_kwh(self, until_utc: Ints | int) -> Floats:
        """Return each latest meter reading, plus what the plan allows from then until a moment."""
        return self.metered_kwh + self.allowed_kwh(until_utc, self.metered_utc)

    def first_starts_utc(self) -> Ints:
        """Return when each plan first lets its session draw, or `FOREVER_UTC` if it never does."""
        starts_utc = np.full(len(self), FOREVER_UTC)
        np.minimum.at(starts_utc, self.plans.session, self.plans.start_utc)
        return starts_utc

    def were_reported_late(self) -> Mask:
        """Return a mask of the sessions that were reported too late to be scheduled.

        Such a session is assumed to have charged from its arrival, so its plan starts before it
        was known.
        """
        return self.first_starts_utc() < self.known_utc

    def are_newly_late(self) -> Mask:
        """Return a mask of the late sessions that this command has given their first plan."""
        return np.asarray(self.was_replanned & (self.plans_sent == 1) & self.were_reported_late())

    def updated(self, rows: Ints | Mask, **columns: ArrayLike) -> "SessionTable":
        """Return the table with new values in some rows of these columns."""
        return replace(self, **_with_values(self, rows, columns))

    def with_sessions(self, rows: Ints, **fields: ArrayLike) -> "SessionTable":
        """Return the table with new values in some rows of these fields of `sessions`."""
        sessions = replace(self.sessions, **_with_values(self.sessions, rows, fields))
        return replace(self, sessions=sessions)

    def with_statements(
        self, leaving: Ints, departure_utc: Floats, needing: Ints, energy_kwh: Floats
    ) -> "SessionTable":
        """Return the table with new stated departures in some rows, and stated needs in others."""
        stated_utc, stated_kwh = (values.copy() for values in self.sessions.statements())
        stated_utc[leaving], stated_kwh[needing] = departure_utc, energy_kwh
        sessions = replace(
            self.sessions, stated_departure_utc=stated_utc, stated_energy_kwh=stated_kwh
        )
        return replace(self, sessions=sessions)

    def without_plans(self, chosen: Mask) -> "SessionTable":
        """Return the table as if the chosen rows had never been dispatched."""
        plans = self.plans.take(~chosen[self.plans.session])
        return replace(self.updated(chosen, plans_sent=0, start_slots=0), plans=plans)

    def with_plans_cut(self, rows: Ints, until_utc: Ints | int) -> "SessionTable":
        """End the plans of these rows at a moment, after which their sessions may be left short."""
        ends_utc = np.full(len(self), FOREVER_UTC)
        ends_utc[rows] = until_utc
        run_ends_utc = ends_utc[self.plans.session]
        cut = self.plans.session[self.plans.end_utc > run_ends_utc]
        table = self.updated(rows, may_be_short=True, min_run_s=0).updated(cut, has_unsent_cut=True)
        return replace(table, plans=self.plans.between(0, run_ends_utc))

    def with_another_run(self, rows: Ints, now_utc: int) -> "SessionTable":
        """Let those of these sessions start once more that have stopped, and have used all their runs.

        A vehicle that should not pause may not wake up again, but it loses nothing by being allowed to.
        """
        used, is_charging = self._runs_so_far(rows, now_utc)
        is_spent = ~is_charging & (used >= np.where(self.allowed.pausing, self.max_runs, 1)[rows])
        if not is_spent.any():
            return self
        table = self.updated(rows[is_spent], max_runs=used[is_spent] + 1, min_run_s=0)
        return table.with_sessions(rows[is_spent], can_pause=1)

    def with_runs_to_finish(self, rows: Ints, now_utc: int) -> "SessionTable":
        """Let these sessions, whose plans end by now, draw the rest: an unbroken run goes on at any power."""
        used, is_charging = self._runs_so_far(rows, now_utc)
        goes_on = is_charging & (used > 0) & ~self.allowed.pausing[rows]
        table = self.updated(rows[goes_on], max_runs=used[goes_on]).with_sessions(
            rows[goes_on], can_pause=1
        )
        return table.with_another_run(rows, now_utc)

    def with_runs_within(self, rows: Ints, max_periods: int, now_utc: int) -> "SessionTable":
        """Allow these sessions, whose plans end by now, no more further runs than fit into one profile."""
        used, is_charging = self._runs_so_far(rows, now_utc)
        fitting = used + (max_periods - 1 - is_charging) // 2
        return self.updated(rows, max_runs=np.minimum(self.max_runs[rows], fitting))

    def _runs_so_far(self, rows: Ints, now_utc: int) -> tuple[Ints, Mask]:
        """Return how often each of these sessions has started, and whether its plan lasts until now."""
        runs = self.plans.between(0, now_utc)
        used = np.bincount(runs.session[~runs.meets_next()], minlength=len(self))[rows]
        return used, np.isin(rows, self.plans.session[self.plans.end_utc >= now_utc])

    def with_unplanned_time(self, rows: Ints, departure_utc: Ints) -> "SessionTable":
        """Return the table with all that these sessions could draw by their departures, as their plans.

        A profile ends at the departure that was trusted, and a vehicle that stays on is then free. One
        that was reported too late to be scheduled is free throughout. Neither holds at a socket with a
        fallback: every session there gets what that allowed before it was reported.
        """
        is_free = np.isnan(self.fallback_kwh[rows])
        rows, departure_utc = rows[is_free], departure_utc[is_free]
        sessions, until_utc = self.sessions, np.full(len(self), FOREVER_UTC)
        arrival_utc, until_utc[rows] = sessions.plugged_in_utc()[0][rows], departure_utc
        expired_utc = np.where(self.learns_departure, np.nan, sessions.statements()[0])[rows]
        is_late = self.were_reported_late()[rows] | (self.known_utc[rows] >= departure_utc)
        free_utc = np.where(is_late, arrival_utc, np.fmin(expired_utc, departure_utc)).astype(
            np.int64
        )
        free = Schedule(rows, free_utc, departure_utc, sessions.power_kw[rows])
        until_utc[rows] = free_utc
        planned = self.plans.between(0, until_utc[self.plans.session])
        parts = [self._fallback_runs(), planned, free.take(free_utc < departure_utc)]
        return replace(self, plans=Schedule.joined(parts))

    def _fallback_runs(self) -> Schedule:
        """Return what the fallbacks allowed, as one run for each session that ends when it was reported."""
        rows = np.flatnonzero(self.fallback_kwh > 0)
        (arrival_utc, departure_utc), energy_kws = (
            self.sessions.take(rows).plugged_in_utc(),
            HOUR_S * self.fallback_kwh[rows],
        )
        end_utc = np.minimum(self.known_utc[rows], departure_utc)
        power_kw = np.maximum(
            self.min_power_kw[rows], energy_kws / (end_utc - arrival_utc).clip(min=1)
        )
        start_utc = end_utc - np.rint(energy_kws / power_kw).astype(np.int64)
        return Schedule(rows, start_utc, end_utc, power_kw).between(arrival_utc, end_utc)

    def with_remaining_needs(self, rows: Ints, now_utc: int) -> "SessionTable":
        """Work out again what the plans of these rows are to allow in all.

        That is what they have allowed so far, and as much of the remaining need as still fits in
        the stay. The remaining need is the need less the latest meter reading, and less what the
        plan has allowed since that reading.
        """
        sessions = self.sessions

        def seconds(energy_kwh: Floats) -> Ints:
            return np.rint(energy_kwh / sessions.power_kw * HOUR_S).astype(np.int64)

        allowed_s, delivered_s = (
            seconds(self.allowed_kwh(now_utc)),
            seconds(self.delivered_kwh(now_utc)),
        )
        arrival_utc, departure_utc = sessions.plugged_in_utc()
        from_utc = np.maximum(arrival_utc, now_utc)
        remaining_s = (seconds(sessions.energy_kwh) - delivered_s).clip(
            0, (departure_utc - from_utc).clip(min=0)
        )
        deadline_utc = np.maximum(self.deadline_utc, from_utc + remaining_s).clip(max=departure_utc)
        return self.updated(
            rows, duration_s=(allowed_s + remaining_s)[rows], deadline_utc=deadline_utc[rows]
        )

    def _columns(self) -> dict[str, Any]:
        return {name: values for name, values in vars(self).items() if name not in _NOT_COLUMNS}


_NOT_COLUMNS = ("sessions", "plans")


def _with_values(holder: object, rows: Ints | Mask, new: dict[str, ArrayLike]) -> dict[str, Any]:
    """Return copies of some arrays of an object, with new values in these rows."""
    arrays = {name: getattr(holder, name).copy() for name in new}
    for name, values in new.items():
        arrays[name][rows] = values
    return arrays
