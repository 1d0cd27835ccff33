"""Charging sessions in real time, and how they turn into one day's fleet and back."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flexagg.model.arrays import Floats, Ints, Texts
from flexagg.model.fleet import Fleet
from flexagg.model.profiles import Profiles
from flexagg.model.time_grid import (
    DAY_S,
    HOUR_S,
    TimeGrid,
    from_clock,
    midnight_clock_s,
    midnight_utc,
    to_clock,
)

HOUR_DECIMALS, SECOND_DECIMALS = 9, 3
"""Times are kept to the millisecond, which nine decimals of an hour give back exactly."""
_MAX_STAY_H = 24 * 366
"""A fleet's departure may be any number. One beyond a year is as good as a year, and has a date."""
_LAST_ARRIVAL_H = 1e-6
"""A fleet's arrivals lie at least this long before the end of its horizon."""


@dataclass(frozen=True, eq=False)
class Sessions:
    """Dated stays at a charger. Each array has one entry for each session."""

    ids: Texts
    arrival_utc: Floats
    departure_utc: Floats
    energy_kwh: Floats
    """What the session is to draw from the grid."""
    power_kw: Floats
    """The most that it can draw."""
    timezone: str
    """The zone of the site's clocks."""
    profiles: Profiles | None = None
    """The fixed power profiles of loads that are not vehicles."""
    vehicles: Texts | None = None
    """The name of each session's vehicle, where the records give one. So too for the next two."""
    chargers: Texts | None = None
    sites: Texts | None = None

    @classmethod
    def of_fleet(
        cls, fleet: Fleet, day: dt.date, timezone: str, *, clock_hours: bool = False
    ) -> "Sessions":
        """Return the sessions of a fleet that arrives on `day`.

        `timezone` serves where the fleet names none. An undated fleet's hours count as elapsed
        since midnight, or as the clock shows them if `clock_hours`. A dated fleet that stands for
        another day keeps its clock times.

        >>> fleet = Fleet(["a"], [8], [10], [22], [11], timezone="Europe/Helsinki")
        >>> sessions = Sessions.of_fleet(fleet, dt.date(2024, 10, 14), "Europe/Copenhagen")
        >>> str(np.datetime64(int(sessions.arrival_utc[0]), "s"))
        '2024-10-14T05:00:00'
        """
        timezone = fleet.timezone or timezone
        stays_s = HOUR_S * np.array([fleet.arrival_h, fleet.departure_h.clip(max=_MAX_STAY_H)])
        if fleet.day is None and clock_hours:
            stays_utc = from_clock(midnight_clock_s(day) + stays_s, timezone)
        else:
            stays_utc = midnight_utc(fleet.day or day, timezone) + stays_s
        arrival_utc, departure_utc = stays_utc
        sessions = cls(
            fleet.ids,
            arrival_utc,
            departure_utc,
            fleet.energy_kwh,
            fleet.power_kw,
            timezone,
            fleet.profiles,
        )._with_stays(stays_utc)
        return sessions.moved_by((day - fleet.day).days) if fleet.day else sessions

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def min_stay_h(self) -> Floats:
        """The time that each session needs: at full power, or that of its profile."""
        hours = self.energy_kwh / self.power_kw
        if self.profiles is None:
            return hours
        return np.where(self.profiles.lengths > 0, self.profiles.duration_h, hours)

    def take(self, indices: Ints) -> "Sessions":
        """Return these sessions, in this order."""
        arrays: dict[str, Any] = {
            name: values[indices]
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        return replace(self, profiles=self.profiles and self.profiles.take(indices), **arrays)

    def moved_by(self, days: int) -> "Sessions":
        """Return the sessions so many days later, at the same clock times."""
        if days == 0:
            return self
        clock_s = to_clock([self.arrival_utc, self.departure_utc], self.timezone)
        return self._with_stays(from_clock(clock_s + days * DAY_S, self.timezone))

    def _with_stays(self, stays_utc: Floats) -> "Sessions":
        """Return the sessions with these arrivals and departures, to the millisecond.

        An hour that the clocks skip must not make a stay negative, or too short for its profile.
        """
        arrival_utc, departure_utc = stays_utc.round(SECOND_DECIMALS)
        profile_s = HOUR_S * self.profiles.duration_h if self.profiles else 0
        departure_utc = np.maximum(departure_utc, (arrival_utc + profile_s).round(SECOND_DECIMALS))
        return replace(self, arrival_utc=arrival_utc, departure_utc=departure_utc)

    def between(self, start_utc: float, end_utc: float) -> "Sessions":
        """Return the sessions with their stays cut to this span. One outside it has no length."""
        return replace(
            self,
            arrival_utc=self.arrival_utc.clip(start_utc, end_utc),
            departure_utc=self.departure_utc.clip(start_utc, end_utc),
        )

    def on_grid(self, grid: TimeGrid) -> Fleet:
        """Return the fleet that these sessions are on a grid: cut to it, in hours from its start."""
        return self.between(grid.start_utc, grid.end_utc).as_fleet(grid.start_utc, grid.hours)

    def as_fleet(self, start_utc: int, horizon_h: float, day: dt.date | None = None) -> Fleet:
        """Return the sessions in hours after a moment; as a dated fleet if that starts `day`."""
        arrival_h, departure_h = (
            ((moments - start_utc) / HOUR_S).round(HOUR_DECIMALS)
            for moments in (self.arrival_utc, self.departure_utc)
        )
        too_late = arrival_h > horizon_h - _LAST_ARRIVAL_H
        arrival_h[too_late] = departure_h[too_late] = horizon_h - _LAST_ARRIVAL_H
        return Fleet(
            self.ids,
            arrival_h,
            departure_h,
            self.energy_kwh,
            self.power_kw,
            self.profiles,
            day,
            self.timezone if day else None,
            horizon_h,
        )
