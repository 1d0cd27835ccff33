"""The record of real sessions that a desk has dispatched, kept by their day of arrival."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from flexagg.errors import InputError
from flexagg.forecast.sessions import SessionHistory
from flexagg.model.arrays import Floats, Ints
from flexagg.model.open_runs import OpenRuns
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.time_grid import HOUR_S, ONE_DAY, local_time
from flexagg.trading.arrivals import dispatch_arrivals
from flexagg.trading.desk import Desk
from flexagg.trading.placing import UNPLACED
from flexagg.trading.recognition import UNKNOWN, logged_rows
from flexagg.verify.schedules import require_valid_schedule

NUMBERS_A_DAY = 10**9
"""A session's number is its day's ordinal times this, plus its row in that day's log."""
LATE_REPORT_DAYS = 7
"""A session is still noticed if the records first show it this long after its arrival."""


@dataclass(frozen=True, eq=False)
class DayLog:
    """The sessions that arrived on one day, in the order in which they were seen."""

    sessions: Sessions
    starts_utc: Ints
    plans: Ints
    """How many plans each session's charger was sent."""

    def verified_schedule(self) -> Schedule:
        schedule = Schedule.at_full_power(OpenRuns.of(self.sessions), self.starts_utc)
        require_valid_schedule(self.sessions, schedule, "of the sessions that are plugged in")
        return schedule


@dataclass(eq=False)
class Logbook:
    """The days' logs. Each is read when it is first needed."""

    read: Callable[[dt.date], DayLog | None]
    logs: dict[dt.date, DayLog | None] = field(default_factory=dict)
    changed: dict[dt.date, Ints] = field(default_factory=dict)
    """For each day, the rows whose plan the last dispatch made or changed."""
    cut_short_kwh: dict[str, float] = field(default_factory=dict)
    """What each session lacks whose stay the last dispatch found to be shorter than stated."""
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
        runs, numbers = [OpenRuns.none()], [np.empty(0, np.int64)]
        while day <= today:
            if len(arrived := known.of_day(day)):
                rows = self._enter(day, arrived, desk, now_utc)
                runs.append(_runs_from(self.log(day).sessions.take(rows), now_utc, settings))
                numbers.append(day.toordinal() * NUMBERS_A_DAY + rows)
            day += ONE_DAY
        arrivals, seen_utc = OpenRuns.joined(runs), np.full(sum(map(len, runs)), now_utc)
        self.heard_of_too_late = int((arrivals.deadline_utc - arrivals.duration_s < now_utc).sum())
        changes = dispatch_arrivals(
            desk, arrivals, np.concatenate(numbers), seen_utc, now_utc, settings
        )
        changed_numbers, starts_utc = changes.latest()
        ordinals, rows = np.divmod(changed_numbers, NUMBERS_A_DAY)
        for ordinal in np.unique(ordinals).tolist():
            day, own = dt.date.fromordinal(ordinal), ordinals == ordinal
            log = self.log(day)
            log.starts_utc[rows[own]] = starts_utc[own]
            log.plans[rows[own]] += 1
            self.changed[day] = rows[own]

    def _enter(self, day: dt.date, arrived: Sessions, desk: Desk, now_utc: int) -> Ints:
        """Bring a day's log up to the records, and return the rows that need a plan."""
        nothing = np.empty(0, np.int64)
        log = self.of_day(day) or DayLog(arrived.take(slice(0)), nothing, nothing)
        rows = logged_rows(arrived, log.sessions, desk.now_utc)
        is_new = rows == UNKNOWN
        again = self._shorten_stays(
            day, log, rows[~is_new], arrived.departure_utc[~is_new], desk, now_utc
        )
        new = replace(arrived.take(np.flatnonzero(is_new)), timezone=log.sessions.timezone)
        if len(new):
            self.logs[day] = DayLog(
                Sessions.joined([log.sessions, new]),
                np.append(log.starts_utc, np.full(len(new), UNPLACED)),
                np.append(log.plans, np.zeros(len(new), np.int64)),
            )
        return np.append(again, len(log.sessions) + np.arange(len(new)))

    def _shorten_stays(
        self, day: dt.date, log: DayLog, rows: Ints, departure_utc: Floats, desk: Desk, now_utc: int
    ) -> Ints:
        """Log the departures that the records now put earlier, and return the rows to plan again.

        A vehicle that has left, or is charging, keeps what its run gives it by then. It gets no
        further plan, since that could replace the next vehicle's on its charger.
        """
        sessions = log.sessions
        sooner = departure_utc < sessions.departure_utc[rows]
        rows = rows[sooner]
        departure_utc = np.maximum(departure_utc[sooner], np.ceil(sessions.arrival_utc[rows]))
        sessions.departure_utc[rows] = departure_utc
        starts_utc, power_kw = log.starts_utc[rows], sessions.power_kw[rows]
        waits = (starts_utc > now_utc) & (departure_utc > now_utc)
        time_s = np.floor(departure_utc) - np.where(waits, now_utc, starts_utc)
        short_kwh = sessions.energy_kwh[rows] - power_kw * time_s.clip(min=0) / HOUR_S
        is_short = short_kwh > power_kw / HOUR_S
        sessions.energy_kwh[rows[is_short]] -= short_kwh[is_short]
        self.cut_short_kwh |= zip(sessions.ids[rows[is_short]], short_kwh[is_short], strict=True)
        log.starts_utc[rows] = np.minimum(starts_utc, departure_utc)
        still_charging = ~waits & ~is_short & (departure_utc > now_utc)
        numbers = day.toordinal() * NUMBERS_A_DAY + rows[~still_charging]
        desk.keep(~np.isin(desk.numbers, numbers))
        if len(rows):
            desk.replanned_utc = 0  # The next arrival then plans on the load without these.
            self.changed[day] = np.empty(0, np.int64)
        return rows[waits]


def _runs_from(sessions: Sessions, now_utc: int, settings: DispatchSettings) -> OpenRuns:
    """Return the runs of sessions that are heard of now. One that is late gives up its margin."""
    runs = OpenRuns.of(sessions, settings.margin_s)
    deadline_utc = np.maximum(runs.deadline_utc, now_utc + runs.duration_s)
    return replace(runs, deadline_utc=np.minimum(deadline_utc, sessions.plugged_in_utc()[1]))
