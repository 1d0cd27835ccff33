"""Charging sessions in real time, and how they turn into one day's fleet and back."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.fleet import Fleet, Profiles
from flexagg.model.sites import NO_SITE, site_keys
from flexagg.model.time_grid import (
    DAY_S,
    HOUR_S,
    TimeGrid,
    from_clock,
    local_time,
    midnight_clock_s,
    midnight_utc,
    time_text,
    to_clock,
)

HOUR_DECIMALS, SECOND_DECIMALS = 9, 3
"""Times are kept to the millisecond, which nine decimals of an hour give back exactly."""
_MAX_STAY_H = 24 * 366
"""A fleet's departure may be any number. One beyond a year is as good as a year, and has a date."""
_LAST_ARRIVAL_H = 1e-6
"""A fleet's arrivals lie at least this long before the end of its horizon."""
_ROUNDING_S = 3
"""A schedule can lose a second at each end of a stay, and one in its length."""
MAX_ONE_PHASE_KW = 7.4
"""One phase carries 32 A at most. A session that states no phases has three if it draws more."""
DRAWN = "drawn"
UNSTATED = -1
PHASES, CHARGING = {"1": 1, "2": 2, "3": 3}, {"unbroken": 0, "pausing": 1}
"""The texts of the columns `phases` and `charging`, and the values of `phases` and `can_pause`."""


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
    origin: str = ""
    """This is `DRAWN`, perhaps with a number of cars, or says by how many days records were moved.
    It is empty for real ones."""
    phases: Ints | None = None
    """How many phases each session draws on, or `UNSTATED`."""
    can_pause: Ints | None = None
    """This is 1 for a vehicle that may pause, 0 for one that may not, or `UNSTATED`."""
    site_keys: Ints | None = None
    """These numbers stand for the sites where their names were dropped."""
    excess: float = np.inf
    """For a forecast, this is the largest share by which a site's recent day was above it."""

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
            chargers=fleet.chargers,
        )._with_stays(stays_utc)
        return sessions.moved_by((day - fleet.day).days) if fleet.day else sessions

    @classmethod
    def joined(cls, parts: Sequence["Sessions"]) -> "Sessions":
        """Return the sessions of several parts, which have no profiles. It keeps the names that all have."""
        arrays: dict[str, Any] = {}
        for name, values in vars(parts[0]).items():
            if isinstance(values, np.ndarray):
                own = [getattr(part, name) for part in parts]
                arrays[name] = None if any(one is None for one in own) else np.concatenate(own)
        return replace(parts[0], **arrays)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def min_stay_h(self) -> Floats:
        """The time that each session needs: at full power, or that of its profile."""
        hours = self.energy_kwh / self.power_kw
        if self.profiles is None:
            return hours
        return np.where(self.profiles.lengths > 0, self.profiles.duration_h, hours)

    def plugged_in_utc(self) -> tuple[Ints, Ints]:
        """Return the first and the last whole second of each stay."""
        round_off_s = 1e-5
        return (
            np.ceil(self.arrival_utc - round_off_s).astype(np.int64),
            np.floor(self.departure_utc + round_off_s).astype(np.int64),
        )

    def pausing(self, charging: str) -> Mask:
        """Say which vehicles may pause, under this value of the setting `charging`."""
        if self.can_pause is None or charging == "all_unbroken":
            return np.full(len(self), charging == "pausing")
        return np.where(self.can_pause == UNSTATED, charging == "pausing", self.can_pause == 1)

    def charger_names(self) -> Texts:
        """Return each session's charger. Where none is named, the vehicle stands for it, or the id."""
        names = self.ids.astype(object)
        for better in (self.vehicles, self.chargers):
            if better is not None:
                names = np.where(better == "", names, better.astype(object))
        return names

    def phases_or(self, unstated: int | None = None) -> Ints:
        """Return each session's phases. Where it states none, they are these, or go by its power."""
        assumed = np.where(self.power_kw > MAX_ONE_PHASE_KW, unstated or 3, unstated or 1)
        return (
            assumed
            if self.phases is None
            else np.where(self.phases == UNSTATED, assumed, self.phases)
        )

    def keys_of_sites(self) -> Ints:
        if self.site_keys is not None:
            return self.site_keys
        return np.full(len(self), NO_SITE) if self.sites is None else site_keys(self.sites)

    def short_kwh(self, drawn_kwh: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Return what the sessions in these rows lack. Rounding to whole seconds does not count."""
        need_kwh, power_kw = self.energy_kwh[rows], self.power_kw[rows]
        fits_kwh = power_kw * (self.departure_utc[rows] - self.arrival_utc[rows]) / HOUR_S
        got_all = drawn_kwh >= np.minimum(need_kwh, fits_kwh) - power_kw * _ROUNDING_S / HOUR_S
        short_kwh = need_kwh - np.where(got_all, fits_kwh, drawn_kwh)
        return np.where(short_kwh > 1e-6, short_kwh, 0.0)

    def short_table(self, short_kwh: "pd.Series[float]") -> pd.DataFrame:
        """Return the sessions of the rows in the index by name, from the one that lacks most."""
        short_kwh = short_kwh.sort_values(ascending=False, kind="stable")
        own = self.take(short_kwh.index.to_numpy(np.int64))
        names = {
            "id": own.ids.astype(object),
            "vehicle": own.vehicles,
            "charger": own.chargers,
            "site": own.sites,
        }
        columns: dict[str, Any] = {
            name: texts for name, texts in names.items() if texts is not None
        }
        stays = {
            name: [time_text(round(moment), self.timezone) for moment in moments_utc.tolist()]
            for name, moments_utc in (
                ("arrival", own.arrival_utc),
                ("departure", own.departure_utc),
            )
        }
        return pd.DataFrame(
            columns | {"need_kwh": own.energy_kwh, "unserved_kwh": short_kwh.to_numpy()} | stays
        )

    def take(self, indices: Ints | slice) -> "Sessions":
        """Return these sessions, in this order."""
        arrays: dict[str, Any] = {
            name: values[indices]
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        profiles = self.profiles and self.profiles.take(np.arange(len(self))[indices])
        return replace(self, profiles=profiles, **arrays)

    def by_arrival(self) -> "Sessions":
        """Return the sessions in the order of their arrival."""
        if (self.arrival_utc[1:] >= self.arrival_utc[:-1]).all():
            return self
        return self.take(np.argsort(self.arrival_utc, kind="stable"))

    def unnamed(self) -> "Sessions":
        """Return the sessions with no names, which take far more memory than their numbers."""
        ids = np.full(len(self), "", dtype=object)
        keys = self.site_keys if self.sites is None else self.keys_of_sites()
        return replace(self, ids=ids, vehicles=None, chargers=None, sites=None, site_keys=keys)

    def moved_to(self, day: dt.date) -> "Sessions":
        """Return the sessions moved by whole weeks, so that the first arrives in the week from `day`."""
        first_day = local_time(int(self.arrival_utc.min()), self.timezone).date()
        days = -((first_day - day).days // 7) * 7
        origin = self.origin if self.is_drawn else f"moved {self.moved_days + days} days"
        return replace(self.moved_by(days), origin=origin)

    def with_origin(self, text: str) -> "Sessions":
        """Return the sessions with this `origin`, if it is one that flexagg writes."""
        stated = replace(self, origin=text)
        return stated if stated.is_drawn or stated.moved_days else self

    @property
    def is_drawn(self) -> bool:
        return self.origin == DRAWN or self.drawn_cars > 0

    @property
    def drawn_cars(self) -> int:
        """The cars for which the sessions were drawn, or 0 if that is not known."""
        match = re.fullmatch(rf"{DRAWN} for (\d{{1,9}}) cars", self.origin)
        return int(match[1]) if match else 0

    @property
    def moved_days(self) -> int:
        """The days from the records' real dates to those that they have now."""
        return (
            int(match[1]) if (match := re.fullmatch(r"moved (-?\d{1,6}) days", self.origin)) else 0
        )

    def moved_by(self, days: int | Ints) -> "Sessions":
        """Return the sessions so many days later, at the same clock times."""
        if not np.any(days):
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
            self.chargers,
        )


YEAR_S = 365.25 * DAY_S
MIN_SPAN_S = 27.5 * DAY_S
"""Four weeks, even if the clocks change in them."""


def car_years(sessions: Sessions, start_utc: int, end_utc: int) -> float:
    """Return the years that the vehicles of a span's sessions were in the fleet, or else NaN.

    A vehicle counts from one of its usual gaps between arrivals before its first, to one after its
    last. One that came once counts throughout. Sessions without a name are taken to be of vehicles
    that use as much energy as the others. A short span misses the vehicles that seldom come, so
    it has no answer. Drawn sessions may say how many cars they stand for.
    """
    if sessions.drawn_cars:
        # The span may go on after the drawn days, all of which have as many sessions.
        by_day = np.bincount(((sessions.arrival_utc - start_utc) // DAY_S).astype(np.int64))
        drawn_s = len(sessions) / np.median(by_day[by_day > by_day.max() / 2]) * DAY_S
        return float(sessions.drawn_cars * min(drawn_s, end_utc - start_utc) / YEAR_S)
    if sessions.vehicles is None or end_utc - start_utc < MIN_SPAN_S:
        return np.nan
    named = sessions.vehicles != ""
    if (named_kwh := sessions.energy_kwh[named].sum()) == 0:
        return np.nan
    arrivals = pd.Series(sessions.arrival_utc[named]).groupby(sessions.vehicles[named])
    first_utc, last_utc = arrivals.min(), arrivals.max()
    gap_s = ((last_utc - first_utc) / (arrivals.size() - 1)).fillna(end_utc - start_utc)
    in_fleet_s = (last_utc + gap_s).clip(upper=end_utc) - (first_utc - gap_s).clip(lower=start_utc)
    return float(in_fleet_s.sum() / YEAR_S * sessions.energy_kwh.sum() / named_kwh)


def sessions_a_car_and_day(records: Sessions) -> float:
    """Return how often the records' average car plugs in, or NaN if they do not tell."""
    start_utc, end_utc = int(records.arrival_utc.min()), int(records.arrival_utc.max())
    return len(records) / (car_years(records, start_utc, end_utc) * YEAR_S / DAY_S)
