"""Times in UTC, local clock times, and grids of slots. Only this module handles clock changes.

A *moment* is a number of seconds since 1970 in UTC, and its name ends in `_utc`. A *clock time*
is the reading of a local clock, also counted in seconds since 1970, as if every day had 24 hours.
"""

import datetime as dt
import functools
import re
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from flexagg.model.arrays import Floats, Ints

HOUR_S, DAY_S = 3600, 86_400
QUARTER_S, QUARTERS_PER_DAY = 900, 96
ONE_DAY = dt.timedelta(1)
DANISH_TIME = "Europe/Copenhagen"
"""Denmark's time zone. The European day-ahead auction uses the same time, CET or CEST."""
_EPOCH = dt.date(1970, 1, 1)
_ZONES_OUTSIDE_CET = {
    "Europe/Helsinki": ("fi", "finland"),
    "Europe/Tallinn": ("ee", "estonia"),
    "Europe/Riga": ("lv", "latvia"),
    "Europe/Vilnius": ("lt", "lithuania"),
    "Europe/Bucharest": ("ro", "romania"),
    "Europe/Sofia": ("bg", "bulgaria"),
    "Europe/Athens": ("gr", "greece"),
    "Europe/Lisbon": ("pt", "portugal"),
    "Europe/Dublin": ("ie", "iesem", "sem", "ireland"),
    "Europe/London": ("gb", "uk", "greatbritain", "unitedkingdom"),
}
"""The lower-case names of the bidding zones in each European time zone other than CET."""


@dataclass(frozen=True)
class TimeGrid:
    """Consecutive slots of equal length.

    Parameters
    ----------
    start_utc : int
        The start of the first slot. [s since 1970]
    slot_minutes : int
        The length of a slot. [min]
    slots : int
        The number of slots.
    timezone : str
        The IANA time zone that defines the grid's days.
    """

    start_utc: int
    slot_minutes: int
    slots: int
    timezone: str

    @classmethod
    def of_days(
        cls, first_day: dt.date | None, days: int, slot_minutes: int, timezone: str
    ) -> "TimeGrid":
        """Return a grid of whole local days. If `first_day` is `None`, each has 24 hours.

        >>> TimeGrid.of_days(dt.date(2025, 10, 26), 1, 15, DANISH_TIME).slots
        100
        """
        if first_day is None:
            first_day, timezone = _EPOCH, "UTC"
        start, end = (midnight_utc(first_day + n * ONE_DAY, timezone) for n in (0, days))
        return cls(start, slot_minutes, (end - start) // (60 * slot_minutes), timezone)

    @property
    def slot_s(self) -> int:
        return 60 * self.slot_minutes

    @property
    def slot_h(self) -> float:
        return self.slot_minutes / 60

    @property
    def hours(self) -> float:
        return self.slots * self.slot_h

    @property
    def end_utc(self) -> int:
        return self.start_utc + self.slots * self.slot_s

    @property
    def starts_utc(self) -> Ints:
        """The moment at which each slot starts."""
        return self.start_utc + self.slot_s * np.arange(self.slots)

    @property
    def edges_utc(self) -> Ints:
        """The start of each slot, and then the end of the last."""
        return np.append(self.starts_utc, self.end_utc)

    @property
    def first_day(self) -> dt.date:
        """The local day on which the grid starts."""
        return local_time(self.start_utc, self.timezone).date()

    def local_starts(self, timezone: str) -> pd.DatetimeIndex:
        """Return the start of each slot as a timestamp in a time zone."""
        return (
            pd.to_datetime(self.starts_utc, unit="s", utc=True).tz_convert(timezone).rename("start")
        )

    def slot_at(self, moment_utc: float) -> int:
        """Return the slot in which a moment falls. It may lie before or after the grid."""
        return int((moment_utc - self.start_utc) // self.slot_s)

    def clock_quarters(self, timezone: str) -> Ints:
        """Return the quarter-hours of the local day (0 to 95) that each slot (rows) contains.

        >>> TimeGrid(0, 30, 2, "UTC").clock_quarters(DANISH_TIME).tolist()
        [[4, 5], [6, 7]]
        """
        return _clock_quarters(self, timezone).copy()

    def lasting(self, hours: int) -> "TimeGrid":
        """Return a grid with the same start that spans this many elapsed hours."""
        return replace(self, slots=hours * 60 // self.slot_minutes)

    def extended_back_to(self, moment_utc: float) -> "TimeGrid":
        """Return the grid with enough earlier slots added to contain this moment."""
        added = max(-self.slot_at(moment_utc), 0)
        return replace(
            self, start_utc=self.start_utc - added * self.slot_s, slots=self.slots + added
        )

    def cut_to(self, start_utc: float, end_utc: float) -> tuple["TimeGrid", slice]:
        """Return the part of the grid that contains a span, and the slice that selects its slots."""
        first, stop = max(self.slot_at(start_utc), 0), min(self.slot_at(end_utc) + 1, self.slots)
        part = replace(self, start_utc=self.start_utc + first * self.slot_s, slots=stop - first)
        return part, slice(first, stop)

    def values_from(self, other: "TimeGrid", values: Floats, fill: float = 0.0) -> Floats:
        """Align values by slot (the last axis) from another grid to this one.

        Slots that the other grid does not have are set to `fill`.

        >>> TimeGrid(7200, 60, 3, "UTC").values_from(TimeGrid(0, 60, 4, "UTC"), np.arange(4.0))
        array([2., 3., 0.])
        """
        shift = other.slot_at(self.start_utc)
        first, stop = max(-shift, 0), min(other.slots - shift, self.slots)
        aligned = np.full((*values.shape[:-1], self.slots), fill)
        if first < stop:
            aligned[..., first:stop] = values[..., first + shift : stop + shift]
        return aligned


def is_timezone(name: str) -> bool:
    """Return whether this is the name of an IANA time zone, such as Europe/Oslo."""
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True


def midnight_utc(day: dt.date, timezone: str) -> int:
    """Return the moment at which a local day starts."""
    return int(dt.datetime.combine(day, dt.time(), ZoneInfo(timezone)).timestamp())


def midnight_clock_s(day: dt.date) -> int:
    """Return the clock time at which a day starts."""
    return (day - _EPOCH).days * DAY_S


def local_time(moment_utc: int, timezone: str) -> dt.datetime:
    """Return a moment as a datetime in a time zone."""
    return dt.datetime.fromtimestamp(moment_utc, ZoneInfo(timezone))


def time_text(moment_utc: int, timezone: str) -> str:
    """Format a moment in ISO 8601 with its UTC offset, such as 2017-10-29T02:00+01:00."""
    return local_time(moment_utc, timezone).isoformat(timespec="minutes")


def to_clock(moments_utc: ArrayLike, timezone: str) -> Floats:
    """Convert moments to clock times in a time zone."""
    moments = np.asarray(moments_utc, dtype=np.float64)
    offsets_s = _steady_offsets_s(moments, timezone)
    if (near_change := np.isnan(offsets_s)).any():
        whole = _whole_seconds(moments[near_change])
        clock = whole.tz_localize("UTC").tz_convert(ZoneInfo(timezone)).tz_localize(None)
        offsets_s[near_change] = _seconds(clock - whole)
    return moments + offsets_s


def from_clock(clock_s: ArrayLike, timezone: str) -> Floats:
    """Convert clock times in a time zone to moments.

    A time that occurs twice in autumn is read as the first. A time that is skipped in spring is
    moved an hour later.

    >>> half_past_two = midnight_clock_s(dt.date(2025, 3, 30)) + 2.5 * HOUR_S
    >>> time_text(int(from_clock([half_past_two], DANISH_TIME)[0]), DANISH_TIME)
    '2025-03-30T03:30+02:00'
    """
    clock = np.asarray(clock_s, dtype=np.float64)
    offsets_s = _steady_offsets_s(clock, timezone)
    if (near_change := np.isnan(offsets_s)).any():
        whole = _whole_seconds(clock[near_change])
        moments = whole.tz_localize(
            ZoneInfo(timezone),
            ambiguous=np.ones(len(whole), bool),
            nonexistent=dt.timedelta(hours=1),
        ).tz_convert(None)
        offsets_s[near_change] = _seconds(whole - moments)
    return clock - offsets_s


def datetime_utc(time: dt.datetime, timezone: str) -> int:
    """Return a datetime as a moment. Without an offset, it is a clock time in `timezone`."""
    clock_s = time.replace(tzinfo=dt.UTC).timestamp()
    return int(time.timestamp() if time.tzinfo else from_clock([clock_s], timezone)[0])


def same_utc_offset(timezone: str, other: str, day: dt.date) -> bool:
    """Return whether this day starts at the same moment in both time zones."""
    return midnight_utc(day, timezone) == midnight_utc(day, other)


def fleet_timezone(stated: str | None, zone: str, auction_timezone: str) -> str:
    """Return the time zone that a fleet states, or else the local time of the bidding zone."""
    return stated or local_timezone(zone, auction_timezone)


def local_timezone(zone: str, auction_timezone: str) -> str:
    """Return the civil time zone of a bidding zone, which by default is the auction's.

    >>> local_timezone("FI", "CET"), local_timezone("DK1", "CET")
    ('Europe/Helsinki', 'CET')
    """
    name = re.sub("[^a-z0-9]", "", zone.lower())
    return next(
        (timezone for timezone, names in _ZONES_OUTSIDE_CET.items() if name in names),
        auction_timezone,
    )


@functools.lru_cache(maxsize=8)
def _clock_quarters(grid: TimeGrid, timezone: str) -> Ints:
    clock_s = to_clock(np.arange(grid.start_utc, grid.end_utc, QUARTER_S), timezone)
    return (clock_s % DAY_S // QUARTER_S).astype(np.int64).reshape(grid.slots, -1)


def _steady_offsets_s(seconds: Floats, timezone: str) -> Floats:
    """Return the zone's offset from UTC at each time, or NaN within a day of a clock change.

    Looking each day up once is many times quicker than converting every time. Times that are
    fewer than the days that they span are all NaN.
    """
    days = seconds.ravel().astype(np.int64) // DAY_S
    first, last = (int(days.min()), int(days.max())) if len(days) else (0, 0)
    if last - first > len(days):
        return np.full(seconds.shape, np.nan)
    by_day_s = np.array([_steady_offset_s(day, timezone) for day in range(first, last + 1)])
    return np.asarray(by_day_s[days - first], np.float64).reshape(seconds.shape)


@functools.lru_cache(maxsize=2**14)
def _steady_offset_s(day_number: int, timezone: str) -> float:
    if abs(day_number) > 100_000:  # Beyond about 270 years from 1970, leave it to pandas.
        return np.nan
    epoch, zone = dt.datetime(1970, 1, 1, tzinfo=dt.UTC), ZoneInfo(timezone)
    offsets = {
        (epoch + (day_number + days) * ONE_DAY).astimezone(zone).utcoffset()
        for days in range(-1, 3)
    }
    offset = offsets.pop()
    return np.nan if offsets or offset is None else offset.total_seconds()


def _seconds(offsets: pd.TimedeltaIndex) -> Floats:
    return np.asarray(offsets.total_seconds(), dtype=np.float64)


def _whole_seconds(seconds: Floats) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.floor(seconds).astype(np.int64).ravel().astype("datetime64[s]"))
