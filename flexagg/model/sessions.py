"""Dated charging sessions, and their conversion to and from one day's `Fleet`."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.fleet import Fleet, Profiles
from flexagg.model.names import with_one_spelling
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

DRAWN = "drawn"
"""The `origin` of generated sessions."""
UNSTATED = -1
"""The value of `phases`, `can_pause` or `connectors` for a session whose record does not state it."""
NO_DRIVER = 0
"""The key of the driver of a session that names neither a vehicle nor a charger."""
DC = 0
"""The value of `phases` for a session that charges on direct current."""
PHASES, CHARGING = {"1": 1, "2": 2, "3": 3, "dc": DC}, {"unbroken": 0, "pausing": 1}
"""Map the texts in the columns `phases` and `charging` to values of `phases` and `can_pause`."""
MAX_ONE_PHASE_KW = 7.4
"""The power of 32 A on one phase. A session above it is assumed to use three phases."""
MAX_AC_KW = 44
"""The power of 63 A on three phases. A session above it is assumed to charge on direct current."""

YEAR_S = 365.25 * DAY_S
MIN_CAR_YEARS_SPAN_S = 27.5 * DAY_S
"""The shortest span for `car_years`: four weeks, less a margin for a clock change."""

HOUR_DECIMALS, SECOND_DECIMALS = 9, 3
"""Times are kept to the millisecond. Nine decimals of an hour convert back to that exactly."""
_MAX_STAY_H = 24 * 366
"""A fleet's departures are capped at a year, so that each can be written as a date."""
_ARRIVAL_MARGIN_H = 1e-6
"""A fleet's arrivals lie at least this long before the end of its horizon."""
ROUNDING_S = 3
"""Rounding to whole seconds can cost a schedule a second at each end, and one in its length."""
_BLANKS: dict[str, Any] = {
    **dict.fromkeys(
        ("vehicles", "chargers", "sites", "transactions"), np.array([""], dtype=object)
    ),
    **dict.fromkeys(("phases", "can_pause", "connectors"), UNSTATED),
    **dict.fromkeys(("stated_departure_utc", "stated_energy_kwh", "delivered_kwh"), np.nan),
    "weights": 1.0,
}


@dataclass(frozen=True, eq=False)
class Sessions:
    """Dated stays at a charger, with one array entry per session.

    Attributes
    ----------
    ids : ndarray of str
        The name of each session.
    arrival_utc, departure_utc : ndarray
        The times of plug-in and plug-out. In a live export, a departure may be NaN. [s since 1970]
    energy_kwh : ndarray
        The energy to be drawn from the grid. In a live export, it may be NaN. [kWh]
    power_kw : ndarray
        The highest power that the session can draw. [kW]
    timezone : str
        The IANA time zone of the sites' clocks.
    profiles : Profiles, optional
        Fixed power profiles for loads that are not vehicles.
    vehicles, chargers, sites : ndarray of str, optional
        The names of each session's vehicle, charger and site, if the records have them.
    origin : str
        Empty for real records on their real dates. Otherwise it is "drawn", "drawn for N cars" or
        "moved N days".
    phases : ndarray of int, optional
        The number of phases on which each session charges, or `DC`, or `UNSTATED`.
    can_pause : ndarray of int, optional
        1 if the vehicle may pause, 0 if it may not, or `UNSTATED`.
    site_keys : ndarray of int, optional
        Numeric keys that identify the sites once their names have been dropped.
    max_underforecast : float
        For a forecast, the largest fraction by which a site's energy on a recent day exceeded the
        forecast's. It is infinite if that is unknown.
    stated_departure_utc, stated_energy_kwh : ndarray, optional
        What each driver said at plug-in, or NaN. Sessions have both arrays or neither.
    delivered_kwh : ndarray, optional
        In a live export, each session's meter reading, or NaN. [kWh]
    driver_keys : ndarray of int, optional
        Numeric keys that identify the drivers once their names have been dropped.
    weights : ndarray, optional
        In a forecast with statements, the number of vehicles that each session stands for. Its
        energies and its power are those of that many vehicles.
    connectors : ndarray of int, optional
        The number of each session's socket on its charger, or `UNSTATED`.
    transactions : ndarray of str, optional
        The id of each session's OCPP transaction, or an empty text.
    """

    ids: Texts
    arrival_utc: Floats
    departure_utc: Floats
    energy_kwh: Floats
    power_kw: Floats
    timezone: str
    profiles: Profiles | None = None
    vehicles: Texts | None = None
    chargers: Texts | None = None
    sites: Texts | None = None
    origin: str = ""
    phases: Ints | None = None
    can_pause: Ints | None = None
    site_keys: Ints | None = None
    max_underforecast: float = np.inf
    stated_departure_utc: Floats | None = None
    stated_energy_kwh: Floats | None = None
    delivered_kwh: Floats | None = None
    driver_keys: Ints | None = None
    weights: Floats | None = None
    connectors: Ints | None = None
    transactions: Texts | None = None

    @classmethod
    def of_fleet(
        cls, fleet: Fleet, day: dt.date, timezone: str, *, clock_hours: bool = False
    ) -> "Sessions":
        """Convert a fleet to sessions that arrive on a given day.

        Parameters
        ----------
        fleet : Fleet
            The vehicles. A fleet that is dated on another day keeps its clock times.
        day : datetime.date
            The day from whose midnight the fleet's hours count.
        timezone : str
            The IANA time zone to use if the fleet has none.
        clock_hours : bool, default False
            Read an undated fleet's hours as clock times instead of as time elapsed since midnight.
            The two differ only when the clocks change.

        Returns
        -------
        Sessions

        Examples
        --------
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
            connectors=fleet.connectors,
        )._with_stays(stays_utc)
        return sessions.moved_by((day - fleet.day).days) if fleet.day else sessions

    @classmethod
    def none(cls, timezone: str) -> "Sessions":
        """Return no sessions."""
        empty = np.empty(0)
        return cls(np.empty(0, object), empty, empty, empty, empty, timezone)

    @classmethod
    def joined(cls, parts: Sequence["Sessions"]) -> "Sessions":
        """Concatenate sessions. An optional array that only some parts have is blank for the others."""
        arrays: dict[str, Any] = {}
        for name in ("ids", "arrival_utc", "departure_utc", "energy_kwh", "power_kw"):
            arrays[name] = np.concatenate([getattr(part, name) for part in parts])
        for name, blank in _BLANKS.items():
            columns = [getattr(part, name) for part in parts]
            if any(column is not None for column in columns):
                arrays[name] = np.concatenate(
                    [
                        np.repeat(blank, len(part)) if column is None else column
                        for part, column in zip(parts, columns, strict=True)
                    ]
                )
        if any(part.site_keys is not None for part in parts):
            arrays["site_keys"] = np.concatenate([part.keys_of_sites() for part in parts])
        if any(part.driver_keys is not None for part in parts):
            arrays["driver_keys"] = np.concatenate([part.keys_of_drivers() for part in parts])
        if any(part.profiles for part in parts):
            profiles = [part.profiles or Profiles.none(len(part)) for part in parts]
            arrays["profiles"] = Profiles.joined(profiles)
        return replace(parts[0], **arrays)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def min_stay_h(self) -> Floats:
        """The time that each session needs at full power, or the duration of its fixed profile."""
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
        """Return a mask of the sessions that may pause, given `DispatchSettings.charging`."""
        if self.can_pause is None or charging == "all_unbroken":
            return np.full(len(self), charging == "pausing")
        return np.where(self.can_pause == UNSTATED, charging == "pausing", self.can_pause == 1)

    def charger_names(self) -> Texts:
        """Return each session's charger, falling back on its vehicle and then on its id."""
        names = self.ids.astype(object)
        for preferred in (self.vehicles, self.chargers):
            if preferred is not None:
                names = np.where(preferred == "", names, preferred.astype(object))
        return names

    def connector_numbers(self) -> Ints:
        """Return each session's connector, which is 1 unless it states another."""
        if self.connectors is None:
            return np.ones(len(self), np.int64)
        return np.where(self.connectors == UNSTATED, 1, self.connectors)

    def sockets(self) -> tuple[Texts, Ints]:
        """Return each session's charger and connector, as `socket_codes` takes them."""
        return self.charger_names(), self.connector_numbers()

    def transaction_ids(self) -> Texts:
        """Return each session's transaction id, or an empty text."""
        return np.full(len(self), "", object) if self.transactions is None else self.transactions

    def with_socket_arrays(self) -> "Sessions":
        """Return a copy that has chargers, connectors and transactions, which are blank where it had none."""
        blanks: dict[str, Any] = {
            name: np.repeat(_BLANKS[name], len(self))
            for name in ("chargers", "connectors", "transactions")
            if getattr(self, name) is None
        }
        return replace(self, **blanks)

    def phase_counts(self, unstated: int | None) -> Ints:
        """Return each session's number of phases, or `DC`, as `assumed_phases` does."""
        return assumed_phases(self.phases, self.power_kw, unstated)

    def with_one_spelling(
        self, sites: Iterable[str] = (), chargers: Iterable[str] = ()
    ) -> "Sessions":
        """Return a copy that spells each site and charger in one way: as given here, or else as first."""
        named = {
            "sites": (self.sites, "site", sites),
            "chargers": (self.chargers, "charger", chargers),
        }
        respelt: dict[str, Any] = {
            field: with_one_spelling(names, kind, known)
            for field, (names, kind, known) in named.items()
            if names is not None
        }
        keys = site_keys(respelt["sites"]) if "sites" in respelt else self.site_keys
        return replace(self, site_keys=keys, **respelt)

    def keys_of_sites(self) -> Ints:
        """Return the key of each session's site, which is `NO_SITE` if it has none."""
        if self.site_keys is not None:
            return self.site_keys
        return np.full(len(self), NO_SITE) if self.sites is None else site_keys(self.sites)

    def keys_of_drivers(self) -> Ints:
        """Return a key for each session's vehicle, or else its charger, or else `NO_DRIVER`."""
        if self.driver_keys is not None:
            return self.driver_keys
        keys = np.full(len(self), NO_DRIVER)
        for names in (self.chargers, self.vehicles):
            if names is not None:
                keys = np.where(names == "", keys, site_keys(names))
        return keys

    @property
    def names_drivers(self) -> bool:
        """Whether any session names its vehicle or its charger."""
        return any(
            names is not None and (names != "").any() for names in (self.vehicles, self.chargers)
        )

    def statements(self) -> tuple[Floats, Floats]:
        """Return the stated departures and needs, which are NaN where there are none."""
        if self.stated_departure_utc is None or self.stated_energy_kwh is None:
            return np.full(len(self), np.nan), np.full(len(self), np.nan)
        return self.stated_departure_utc, self.stated_energy_kwh

    def short_kwh(self, drawn_kwh: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Return the unserved energy of the sessions in `rows`, given the energy that they drew.

        A shortfall that is only due to rounding the schedule to whole seconds is ignored.
        """
        need_kwh, power_kw = self.energy_kwh[rows], self.power_kw[rows]
        deliverable_kwh = power_kw * (self.departure_utc[rows] - self.arrival_utc[rows]) / HOUR_S
        is_fully_served = (
            drawn_kwh >= np.minimum(need_kwh, deliverable_kwh) - power_kw * ROUNDING_S / HOUR_S
        )
        short_kwh = need_kwh - np.where(is_fully_served, deliverable_kwh, drawn_kwh)
        return np.where(short_kwh > 1e-6, short_kwh, 0.0)

    def shortfall_table(self, short_kwh: "pd.Series[float]") -> pd.DataFrame:
        """Return a table of the sessions with unserved energy, the largest shortfall first.

        `short_kwh` is indexed by the sessions' positions.
        """
        short_kwh = short_kwh.sort_values(ascending=False, kind="stable")
        short = self.take(short_kwh.index.to_numpy(np.int64))
        names = {
            "id": short.ids.astype(object),
            "vehicle": short.vehicles,
            "charger": short.chargers,
            "site": short.sites,
        }
        columns: dict[str, Any] = {
            name: texts for name, texts in names.items() if texts is not None
        }
        stays = {
            name: [time_text(round(moment), self.timezone) for moment in moments_utc.tolist()]
            for name, moments_utc in (
                ("arrival", short.arrival_utc),
                ("departure", short.departure_utc),
            )
        }
        return pd.DataFrame(
            columns | {"need_kwh": short.energy_kwh, "unserved_kwh": short_kwh.to_numpy()} | stays
        )

    def take(self, indices: Ints | slice) -> "Sessions":
        """Return the sessions at these indices, in this order."""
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

    def without_names(self) -> "Sessions":
        """Return a copy without ids and names, to save memory. The sites remain as `site_keys`."""
        ids = np.full(len(self), "", dtype=object)
        keys = self.site_keys if self.sites is None else self.keys_of_sites()
        names: dict[str, Any] = dict.fromkeys(
            ("vehicles", "chargers", "sites", "connectors", "transactions")
        )
        return replace(self, ids=ids, site_keys=keys, **names)

    def without_statements(self) -> "Sessions":
        """Return a copy that has only what happened."""
        return replace(self, stated_departure_utc=None, stated_energy_kwh=None, delivered_kwh=None)

    def moved_to(self, day: dt.date) -> "Sessions":
        """Shift the sessions by whole weeks, so that the first arrives within a week from `day`."""
        first_day = local_time(int(self.arrival_utc.min()), self.timezone).date()
        days = -((first_day - day).days // 7) * 7
        origin = self.origin if self.is_drawn else f"moved {self.moved_days + days} days"
        return replace(self.moved_by(days), origin=origin)

    def with_origin(self, text: str) -> "Sessions":
        """Return a copy with this `origin`, or the sessions unchanged if the text is not valid."""
        stated = replace(self, origin=text)
        return stated if stated.is_drawn or stated.moved_days else self

    @property
    def is_drawn(self) -> bool:
        """Whether the sessions were generated instead of recorded."""
        return self.origin == DRAWN or self.drawn_cars > 0

    @property
    def drawn_cars(self) -> int:
        """The number of cars that generated sessions represent, or 0 if it is unknown."""
        match = re.fullmatch(rf"{DRAWN} for (\d{{1,9}}) cars", self.origin)
        return int(match[1]) if match else 0

    @property
    def moved_days(self) -> int:
        """The number of days by which the sessions were shifted from their real dates."""
        return (
            int(match[1]) if (match := re.fullmatch(r"moved (-?\d{1,6}) days", self.origin)) else 0
        )

    def moved_by(self, days: int | Ints) -> "Sessions":
        """Shift the sessions by a number of days, keeping their clock times."""
        if not np.any(days):
            return self

        def moved(*moments_utc: Floats) -> Floats:
            return from_clock(to_clock(moments_utc, self.timezone) + days * DAY_S, self.timezone)

        sessions = self._with_stays(moved(self.arrival_utc, self.departure_utc))
        if (stated_utc := self.stated_departure_utc) is None:
            return sessions
        is_silent = np.isnan(stated_utc)
        (stated_utc,) = moved(np.where(is_silent, self.arrival_utc, stated_utc))
        return replace(sessions, stated_departure_utc=np.where(is_silent, np.nan, stated_utc))

    def _with_stays(self, stays_utc: Floats) -> "Sessions":
        """Return a copy with these arrivals and departures, rounded to the millisecond.

        A departure is postponed if the hour skipped in spring would make the stay negative, or too
        short for its profile.
        """
        arrival_utc, departure_utc = stays_utc.round(SECOND_DECIMALS)
        profile_s = HOUR_S * self.profiles.duration_h if self.profiles else 0
        departure_utc = np.maximum(departure_utc, (arrival_utc + profile_s).round(SECOND_DECIMALS))
        return replace(self, arrival_utc=arrival_utc, departure_utc=departure_utc)

    def between(self, start_utc: float, end_utc: float) -> "Sessions":
        """Clip the stays to a span. A stay that lies outside it gets a length of zero."""
        return replace(
            self,
            arrival_utc=self.arrival_utc.clip(start_utc, end_utc),
            departure_utc=self.departure_utc.clip(start_utc, end_utc),
        )

    def on_grid(self, grid: TimeGrid) -> Fleet:
        """Return the sessions as a fleet, clipped to a grid and in hours from the grid's start."""
        return self.between(grid.start_utc, grid.end_utc).as_fleet(grid.start_utc, grid.hours)

    def as_fleet(self, start_utc: int, horizon_h: float, day: dt.date | None = None) -> Fleet:
        """Return the sessions as a fleet whose hours count from `start_utc`.

        To get a dated fleet, pass the `day` that begins at that moment.
        """
        arrival_h, departure_h = (
            ((moments - start_utc) / HOUR_S).round(HOUR_DECIMALS)
            for moments in (self.arrival_utc, self.departure_utc)
        )
        too_late = arrival_h > horizon_h - _ARRIVAL_MARGIN_H
        arrival_h[too_late] = departure_h[too_late] = horizon_h - _ARRIVAL_MARGIN_H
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
            self.connectors,
        )


def assumed_phases(stated: Ints | None, power_kw: Floats, unstated: int | None) -> Ints:
    """Return the number of phases, or `DC`, for each of some powers.

    Where none is `stated`, a power above `MAX_AC_KW` is `DC`, and any other has the phases `unstated`.
    If that is `None` too, it has three phases above `MAX_ONE_PHASE_KW`, and otherwise one.
    """
    assumed = np.where(power_kw > MAX_ONE_PHASE_KW, unstated or 3, unstated or 1)
    assumed[power_kw > MAX_AC_KW] = DC
    return assumed if stated is None else np.where(stated == UNSTATED, assumed, stated)


def supply_phases(phases: Ints) -> Ints:
    """Return the phases of the site's supply that each session loads. A DC charger loads all three."""
    return np.where(phases == DC, 3, phases)


def car_years(sessions: Sessions, start_utc: int, end_utc: int) -> float:
    """Estimate the total time that the sessions' vehicles were part of the fleet.

    A vehicle counts from its first arrival to its last, extended at both ends by its mean time
    between arrivals. A vehicle that came once counts for the whole span. Sessions without a
    vehicle's name are attributed to further vehicles with the same mean consumption. Generated
    sessions use the number of cars in their `origin`.

    Parameters
    ----------
    sessions : Sessions
        The sessions that arrive in the span.
    start_utc, end_utc : int
        The span. [s since 1970]

    Returns
    -------
    float
        The time summed over all vehicles. It is NaN if no vehicle is named, or if the span is under
        four weeks and so would miss the vehicles that seldom charge. [years]
    """
    if sessions.drawn_cars:
        # The span may outlast the generated days, which all have the same number of sessions.
        by_day = np.bincount(((sessions.arrival_utc - start_utc) // DAY_S).astype(np.int64))
        drawn_s = len(sessions) / np.median(by_day[by_day > by_day.max() / 2]) * DAY_S
        return float(sessions.drawn_cars * min(drawn_s, end_utc - start_utc) / YEAR_S)
    if sessions.vehicles is None or end_utc - start_utc < MIN_CAR_YEARS_SPAN_S:
        return np.nan
    named = sessions.vehicles != ""
    if (named_kwh := sessions.energy_kwh[named].sum()) == 0:
        return np.nan
    arrivals = pd.Series(sessions.arrival_utc[named]).groupby(sessions.vehicles[named])
    first_utc, last_utc = arrivals.min(), arrivals.max()
    gap_s = ((last_utc - first_utc) / (arrivals.size() - 1)).fillna(end_utc - start_utc)
    in_fleet_s = (last_utc + gap_s).clip(upper=end_utc) - (first_utc - gap_s).clip(lower=start_utc)
    return float(in_fleet_s.sum() / YEAR_S * sessions.energy_kwh.sum() / named_kwh)


def sessions_per_car_per_day(records: Sessions) -> float:
    """Return the mean number of sessions per car and day, or NaN if the records do not show it."""
    start_utc, end_utc = int(records.arrival_utc.min()), int(records.arrival_utc.max())
    return len(records) / (car_years(records, start_utc, end_utc) * YEAR_S / DAY_S)
