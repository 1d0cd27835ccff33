"""The record of real sessions that a desk has dispatched, kept by their day of arrival."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.forecast.sessions import SessionHistory
from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import UNSTATED, Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites
from flexagg.model.time_grid import HOUR_S, ONE_DAY, local_time
from flexagg.scheduling import Needs
from flexagg.trading.arrivals import dispatch_arrivals
from flexagg.trading.desk import Desk
from flexagg.trading.recognition import UNKNOWN, logged_rows
from flexagg.verify.schedules import Allowed, require_valid_schedule

NUMBERS_A_DAY = 10**9
"""A session's number is its day's ordinal times this, plus its row in that day's log."""
LATE_REPORT_DAYS = 7
"""A session is still noticed if the records first show it this long after its arrival."""


@dataclass(frozen=True, eq=False)
class DayLog:
    """The sessions that arrived on one day, in the order in which they were seen."""

    sessions: Sessions
    schedule: Schedule
    plans: Ints
    """How many plans each session's charger was sent."""
    allowed: Allowed
    """This is the most that the terms allowed at any time in each stay."""
    reachable_kwh: Floats
    """One that was heard of too late can count only on what the rest of its stay gives."""

    @classmethod
    def of_new(cls, sessions: Sessions, sites: Sites, settings: DispatchSettings) -> "DayLog":
        """Return the log of sessions that have no plan yet. It fixes which of them may pause."""
        allowed = Allowed.of(sessions, sites, settings)
        sessions = replace(
            sessions,
            phases=np.full(len(sessions), UNSTATED) if sessions.phases is None else sessions.phases,
            can_pause=allowed.pausing.astype(np.int64),
            site_keys=sessions.keys_of_sites(),
        )
        return cls(
            sessions,
            Schedule.none(),
            np.zeros(len(sessions), np.int64),
            allowed,
            np.full(len(sessions), np.inf),
        )

    @classmethod
    def joined(cls, logs: Sequence["DayLog"]) -> "DayLog":
        return cls(
            Sessions.joined([own.sessions for own in logs]),
            Schedule.stacked([own.schedule for own in logs], [len(own.sessions) for own in logs]),
            np.concatenate([own.plans for own in logs]),
            Allowed.joined([own.allowed for own in logs]),
            np.concatenate([own.reachable_kwh for own in logs]),
        )

    def take(self, rows: Ints) -> "DayLog":
        """Return the log of these sessions, in this order."""
        places = np.full(len(self.sessions), -1)
        places[rows] = np.arange(len(rows))
        runs = replace(self.schedule, session=places[self.schedule.session])
        schedule = Schedule.joined([runs.take(runs.session >= 0)])
        return DayLog(
            self.sessions.take(rows),
            schedule,
            self.plans[rows],
            self.allowed.take(rows),
            self.reachable_kwh[rows],
        )

    def were_heard_of_too_late(self, now_utc: int) -> Mask:
        """Say whose only plan starts in the past. That is so for one just made, if it could not wait."""
        has_started = np.zeros(len(self.sessions), dtype=bool)
        has_started[self.schedule.session[self.schedule.start_utc < now_utc]] = True
        return np.asarray(has_started & (self.plans == 1))

    def short_table(self, chosen: Mask) -> pd.DataFrame:
        """Return those of the chosen sessions that are short, by name."""
        drawn_kwh = np.minimum(self.schedule.by_session_kwh(len(self.sessions)), self.reachable_kwh)
        short_kwh = pd.Series(self.sessions.short_kwh(drawn_kwh) * chosen)
        return self.sessions.short_table(short_kwh[short_kwh > 0])

    def verified_schedule(self) -> Schedule:
        require_valid_schedule(
            self.sessions, self.schedule, "of the sessions that are plugged in", self.allowed
        )
        return self.schedule


@dataclass(eq=False)
class Logbook:
    """The days' logs. Each is read when it is first needed."""

    read: Callable[[dt.date], DayLog | None]
    logs: dict[dt.date, DayLog | None] = field(default_factory=dict)
    changed: dict[dt.date, Ints] = field(default_factory=dict)
    """For each day, the rows whose plan the last dispatch made or changed."""
    cut_short: dict[dt.date, Ints] = field(default_factory=dict)
    """Likewise, the rows whose plan it had to cut, for an earlier departure or a new limit."""
    heard_of_too_late: int = 0
    """How many sessions of the last dispatch could no longer wait for a plan."""

    def of_day(self, day: dt.date) -> DayLog | None:
        if day not in self.logs:
            self.logs[day] = self.read(day)
        return self.logs[day]

    def log(self, day: dt.date) -> DayLog:
        """Return the log of a day that is known to have one."""
        if (log := self.of_day(day)) is None:
            raise InputError(
                f"The run has lost its record of the arrivals of {day}. Restore it from a backup, "
                "or start again in another --run."
            )
        return log

    @staticmethod
    def days_on(desk: Desk) -> list[dt.date]:
        """Return the arrival days of the real sessions that a desk holds."""
        ordinals = np.unique(desk.numbers[~desk.is_forecast] // NUMBERS_A_DAY)
        return list(map(dt.date.fromordinal, ordinals.tolist()))

    def dispatch(
        self,
        desk: Desk,
        records: SessionHistory,
        first_day: dt.date,
        now_utc: int,
        settings: DispatchSettings,
    ) -> None:
        """Dispatch the sessions that arrived from `first_day` to now, and are new or leave sooner."""
        known = records.before(np.nextafter(now_utc, np.inf))
        last_dispatch, today = (
            local_time(m, records.timezone).date() for m in (desk.now_utc, now_utc)
        )
        day = max(first_day, min([last_dispatch - LATE_REPORT_DAYS * ONE_DAY, *self.days_on(desk)]))
        needs, numbers = [Needs.none()], [np.empty(0, np.int64)]
        while day <= today:
            if len(arrived := known.of_day(day)):
                rows = self._enter(day, arrived, desk, now_utc, settings)
                needs.append(_needs_from(self.log(day).sessions.take(rows), now_utc, settings))
                numbers.append(day.toordinal() * NUMBERS_A_DAY + rows)
            day += ONE_DAY
        arrivals, seen_utc = Needs.joined(needs), np.full(sum(map(len, needs)), now_utc)
        is_late = arrivals.deadline_utc - arrivals.duration_s < now_utc
        self.heard_of_too_late = int((is_late & ~desk.sites.are_limited(arrivals.site_keys)).sum())
        for day, rows, _ in self._rows_on(desk):
            allowed = self.log(day).allowed
            allowed.min_run_s[rows] = allowed.min_run_s[rows].clip(max=settings.min_run_s)
            allowed.max_runs[rows] = allowed.max_runs[rows].clip(min=settings.max_runs)
        changes = dispatch_arrivals(
            desk,
            arrivals,
            np.concatenate(numbers),
            seen_utc,
            now_utc,
            settings,
            must_replan=bool(self.cut_short),
        )
        for ordinal in np.unique(changes.numbers // NUMBERS_A_DAY).tolist():
            day, own = (
                dt.date.fromordinal(ordinal),
                changes.between(ordinal * NUMBERS_A_DAY, (ordinal + 1) * NUMBERS_A_DAY),
            )
            log = self.log(day)
            self.logs[day] = replace(log, schedule=log.schedule.replacing(own.numbers, own.plans))
            _note(self.changed, day, own.numbers)
        for day, rows in self.changed.items():
            (log := self.log(day)).plans[rows] += 1
            left_h = (log.sessions.departure_utc[rows] - now_utc) / HOUR_S
            is_late = log.were_heard_of_too_late(now_utc)[rows] & (left_h > 0)
            log.reachable_kwh[rows[is_late]] = (log.sessions.power_kw[rows] * left_h)[is_late]

    def change_limits(self, desk: Desk, sites: Sites, now_utc: int) -> None:
        """Give the desk other limits from now on. The plans behind them are made anew."""
        if desk.sites.same_as(sites) or not (sites or desk.sites):
            return
        desk.sites, desk.costs, desk.limits_since_utc = sites, None, now_utc
        until_utc = np.where(
            sites.are_limited(desk.needs.site_keys), now_utc, desk.needs.departure_utc
        )
        desk.cut_plans(until_utc, now_utc, np.ones(len(until_utc), dtype=bool))
        for day, rows, places in self._rows_on(desk):
            self._cut_plans(day, rows, until_utc[places], now_utc)

    @classmethod
    def _rows_on(cls, desk: Desk) -> Iterator[tuple[dt.date, Ints, Ints]]:
        """Yield each arrival day on a desk, with its sessions' rows in the log and places on the desk."""
        ordinals, rows = np.divmod(desk.numbers, NUMBERS_A_DAY)
        for day in cls.days_on(desk):
            places = np.flatnonzero(ordinals == day.toordinal())
            yield day, rows[places], places

    def _enter(
        self, day: dt.date, arrived: Sessions, desk: Desk, now_utc: int, settings: DispatchSettings
    ) -> Ints:
        """Bring a day's log up to the records, and return the rows that are new."""
        log = self.of_day(day) or DayLog.of_new(arrived.take(slice(0)), desk.sites, settings)
        self.logs[day], rows = log, logged_rows(arrived, log.sessions, desk.now_utc)
        is_new = rows == UNKNOWN
        self._shorten_stays(day, rows[~is_new], arrived.departure_utc[~is_new], desk, now_utc)
        new = replace(arrived.take(np.flatnonzero(is_new)), timezone=log.sessions.timezone)
        if len(new):
            self.logs[day] = DayLog.joined(
                [self.log(day), DayLog.of_new(new, desk.sites, settings)]
            )
        return len(log.sessions) + np.arange(len(new))

    def _shorten_stays(
        self, day: dt.date, rows: Ints, departure_utc: Floats, desk: Desk, now_utc: int
    ) -> None:
        """Log the departures that the records now put earlier, and end the plans there."""
        sessions = self.log(day).sessions
        sooner = departure_utc < sessions.departure_utc[rows]
        if not len(rows := rows[sooner]):
            return
        sessions.departure_utc[rows] = np.maximum(
            departure_utc[sooner], np.ceil(sessions.arrival_utc[rows])
        )
        until_utc = sessions.plugged_in_utc()[1]
        self._cut_plans(day, rows, until_utc[rows], now_utc)
        is_sooner = np.isin(desk.numbers, day.toordinal() * NUMBERS_A_DAY + rows)
        desk.needs.departure_utc[is_sooner] = until_utc[desk.numbers[is_sooner] % NUMBERS_A_DAY]
        desk.cut_plans(desk.needs.departure_utc, now_utc, is_sooner)

    def _cut_plans(self, day: dt.date, rows: Ints, until_utc: Ints, now_utc: int) -> None:
        """End the logged plans of these rows at their moments.

        A vehicle that has left gets no further plan, since that could replace the next vehicle's on
        its charger.
        """
        log = self.log(day)
        ends_utc = np.full(len(log.sessions), 2**62)
        ends_utc[rows] = until_utc
        runs = log.schedule
        cut = np.unique(runs.session[runs.end_utc > ends_utc[runs.session]])
        log.allowed.may_be_short[rows], log.allowed.min_run_s[rows] = True, 0
        self.logs[day] = replace(log, schedule=runs.between(0, ends_utc[runs.session]))
        _note(self.changed, day, cut[log.sessions.departure_utc[cut] > now_utc])
        if len(cut):
            _note(self.cut_short, day, cut)


def _note(rows_by_day: dict[dt.date, Ints], day: dt.date, rows: Ints) -> None:
    rows_by_day[day] = np.union1d(rows_by_day.get(day, rows), rows)


def _needs_from(sessions: Sessions, now_utc: int, settings: DispatchSettings) -> Needs:
    """Return the needs of sessions that are heard of now. One that is late gives up its margin."""
    needs = Needs.of(sessions, settings)
    deadline_utc = np.maximum(needs.deadline_utc, now_utc + needs.duration_s)
    return replace(needs, deadline_utc=np.minimum(deadline_utc, needs.departure_utc))
