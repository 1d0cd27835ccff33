"""Read columns of dates and times, in the many ways in which exports write them.

Where the order of day and month is not certain, the choice is logged or the file is refused. No
time zone is assumed here: the caller gives one to `Stamps.utc`.
"""

import logging
import re
import time
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.tabular.table import Table
from flexagg.model.arrays import Floats, Mask
from flexagg.model.time_grid import DANISH_TIME

DAY_S = 86_400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSETS_H = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
}
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d{1,9})?))?)?"
    r" ?(?P<am_pm>[ap]m)?"
)
_ZONE = (
    rf" ?\(?(?P<zone>{'|'.join(_OFFSETS_H)})?"
    r"(?:(?P<sign>[-+])(?P<offset_h>[01]\d|\d(?!\d)):?(?P<offset_min>[0-5]\d)?)?\)?"
)
_WEEKDAY = r"(?:[a-z]{3,9},? )??"
_DATE = (
    r"(?P<left>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?"
    r"(?P<middle>\d\d?|[a-z]{3,9}),?[-/. ](?P<right>\d{1,4})"
)
_MOMENT = re.compile(rf"{_WEEKDAY}{_DATE}(?:(?:t|,? ){_CLOCK}{_ZONE})?", re.ASCII)
_CLOCK_ALONE = re.compile(_CLOCK + _ZONE, re.ASCII)
_CLOCK_RANGE = re.compile(r"(\d\d?[ab]?(?::\d\d){0,2}) ?- ?(\d\d?[ab]?(?::\d\d){0,2})", re.ASCII)
_OTHER_FORMS = (
    (re.compile(r"(?<=[-+]\d{4}) \([^()]*\)$"), ""),  # JavaScript ends with the zone's name.
    (
        re.compile(r"^([a-z]{3} [a-z]{3} \d\d?) (\d\d:\S+(?: \S+)?) (\d{4})$"),
        r"\1 \3 \2",
    ),  # C and Java.
    (re.compile(r"\b(0?[23])[ab](?=:\d\d|$)"), r"\1"),  # The hour that the clocks repeat.
)
_NUMBER = re.compile(r"(\d{5,13}(?:[.,]\d*)?)|/date\((\d{13})(?:[-+]\d{4})?\)/", re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:t?(\d\d)(\d\d)(\d\d)?(z?))?", re.ASCII)

# The kinds of date are, in turn: 2017-01-31; 31/01/2017 or 01/31/2017; 31.01.2017; and one whose
# day and month cannot be confused, such as 31 Jan 2017 or a Unix time.
_YEAR_FIRST, _YEAR_LAST, _DOTTED, _UNAMBIGUOUS = range(4)

_MIN_YEAR, _MAX_YEAR = 1971, 2099
_MAX_CELL_CHARS = 120

# A bare number's size tells whether it counts a spreadsheet's days, Unix seconds or milliseconds.
_MAX_SERIAL_DAY = 1e5
_MIN_UNIX_MS = 1e11
_MIN_UNIX_S, _MAX_UNIX_S = 3e8, 4e9  # These fall in 1979 and 2096.
_UNIX_EPOCH_SERIAL_DAY = 25569

log = logging.getLogger(__name__)


class _Parts(NamedTuple):
    """These are the numbers in a date and time, before the order of day and month is settled.

    `first` and `second` are month and day, except that for a date that ends in its year they are in
    the order written. `seconds` counts from midnight. The defaults stand for a cell with no date.
    """

    kind: float = _UNAMBIGUOUS
    year: float = np.nan
    first: float = np.nan
    second: float = np.nan
    seconds: float = 0
    offset_s: float = np.nan


@dataclass(frozen=True, eq=False)
class Stamps:
    """Stamps are times as they were written: what the clock read, and its offset from UTC."""

    clock_s: Floats
    """This counts seconds since 1970 on the writer's clock. It is NaN where there is no time."""
    offset_s: Floats
    """The clock is this many seconds ahead of UTC. It is NaN where no offset was written."""
    at_24: bool = False
    """Whether any was written as 24:00, and none as 00:00."""

    @property
    def local(self) -> Mask:
        """Return a mask of the stamps that have no offset, and so need a time zone."""
        return ~np.isnan(self.clock_s) & np.isnan(self.offset_s)

    def utc(self, timezone: str, *, summer: Mask | bool = True) -> Floats:
        """Return Unix seconds, reading the stamps without an offset in `timezone`.

        A time that the clocks repeat is summer time where `summer` is true. A time that they skip
        gives NaN.
        """
        local = self.local
        clock = pd.DatetimeIndex(self.clock_s[local].astype("datetime64[s]"))
        summers = np.broadcast_to(summer, local.shape)[local]
        aware = clock.tz_localize(time_zone(timezone), ambiguous=summers, nonexistent="NaT")
        moments = self.clock_s - self.offset_s
        moments[local] = np.where(
            aware.isna(), np.nan, aware.tz_convert(None).to_numpy("datetime64[s]").astype(float)
        )
        return moments


def time_zone(name: str) -> ZoneInfo:
    """Return the time zone with this IANA name. CET and CET/CEST stand for Danish time."""
    try:
        return ZoneInfo(
            {"cet": DANISH_TIME, "cet/cest": DANISH_TIME, "utc": "UTC"}.get(name.lower(), name)
        )
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"{name!r} is not a time zone. Give --timezone one such as Europe/Copenhagen or UTC."
        ) from None


def stamps(
    table: Table,
    fields: Sequence[Sequence[int]],
    date_order: str | None = None,
    *,
    usually_day_first: bool = False,
    unbroken: bool = False,
) -> list[Stamps]:
    """Read the times of each field. A cell that holds a range gives its start.

    A field is one column, or one for the date and one for the time of day.

    All fields share one order of day and month. `date_order` gives it as "dmy", "mdy", or "ydm" for
    dates that only look like ISO. Without it, a day above 12 proves the order. Failing that, if the
    rows are an `unbroken` series, the order that makes the days consecutive is taken. As a last
    resort the day comes first, if the dates have dots or `usually_day_first` is set.
    """
    parts = pd.concat([_parse_field(table, columns) for columns in fields], ignore_index=True)
    year_last = parts["kind"].isin((_YEAR_LAST, _DOTTED)) & (parts["first"] != parts["second"])
    iso = (parts["kind"] == _YEAR_FIRST) & (parts["second"] <= 12)
    if year_last.any() and date_order not in ("dmy", "mdy"):
        date_order = _infer_date_order(table, parts, year_last, usually_day_first, unbroken)
    swapped = iso if date_order == "ydm" else year_last & (date_order == "dmy")
    days = _epoch_days(parts, swapped)
    # A spreadsheet may turn only the dates up to the 12th into ISO, swapping day and month. That
    # scatters them over the year, so swapping them back shortens the span.
    if (
        year_last.any()
        and iso.any()
        and _span_days(_epoch_days(parts, swapped | iso)) < _span_days(days)
    ):
        cause = "dates up to the 12th are stored unlike the others, and seem to have day and month swapped"
        raise table.error(
            f"{cause}; export the file again, without a spreadsheet",
            int(np.argmax(iso)) % len(table),
        )
    clock_s = np.split(days * DAY_S + parts["seconds"].to_numpy().round(), len(fields))
    offsets = np.split(parts["offset_s"].to_numpy(), len(fields))
    at_24 = bool(
        (parts["seconds"] == DAY_S).any() and not ((parts["seconds"] == 0) & ~np.isnan(days)).any()
    )
    return [Stamps(clock, offset, at_24) for clock, offset in zip(clock_s, offsets, strict=True)]


def looks_like_time(cell: str) -> bool:
    """Tell whether a cell has the form of a date, with or without a time of day."""
    return not np.isnan(_parse_moment(cell).year)


def why_no_time(cell: str) -> str:
    """Say why a cell is not read as a time, and how to write one."""
    year = _parse_moment(cell).year
    if year < _MIN_YEAR or year > _MAX_YEAR:
        return f"its year is {year:.0f}; write one from {_MIN_YEAR} to {_MAX_YEAR}"
    return "write a date and time that exists, such as 2017-01-31T18:00Z"


def clock_range_s(cell: str) -> tuple[float, float]:
    """Return the seconds after midnight at which a range such as "18:00-18:15" starts and ends, or NaN."""
    if not (match := _CLOCK_RANGE.fullmatch(_plain(cell))):
        return np.nan, np.nan
    return _parse_clock(match[1]).seconds, _parse_clock(match[2]).seconds


def _infer_date_order(
    table: Table,
    parts: pd.DataFrame,
    year_last: "pd.Series[bool]",
    usually_day_first: bool,
    unbroken: bool,
) -> str:
    """Return "dmy" or "mdy" for the dates that end in their year, or raise if it is unclear.

    `parts` holds the fields one after another, so its index modulo the table's length is the row.
    """
    proofs = {
        order: np.flatnonzero(year_last & parts[day].between(13, 31) & (parts[month] <= 12))
        for order, day, month in (("dmy", "first", "second"), ("mdy", "second", "first"))
    }
    proven = [order for order, rows in proofs.items() if len(rows)]
    if len(proven) == 1:
        return proven[0]
    hint = "give --date-order dmy or --date-order mdy"
    if proven:
        day_first_line = table.lines[proofs["dmy"][0] % len(table)]
        cause = f"the month comes first here, but the day does in {table.place} {day_first_line}"
        raise table.error(f"{cause}; correct the dates, or {hint}", proofs["mdy"][0] % len(table))
    readings = {order: _epoch_days(parts, year_last & (order == "dmy")) for order in proofs}
    gapless_orders = [
        order
        for order, days in readings.items()
        if _span_days(days) < len(np.unique(days[~np.isnan(days)]))
    ]
    if unbroken and len(gapless_orders) == 1:
        order, reason = gapless_orders[0], "only so do the days follow each other"
    elif usually_day_first or (parts.loc[year_last, "kind"] == _DOTTED).all():
        order, reason = "dmy", "as is usual for this layout"
    else:
        raise table.error(
            f"day and month could be either way round; {hint}",
            int(np.argmax(year_last)) % len(table),
        )
    log.info(
        "%s: dates are read as %s, %s. --date-order overrides that.", table.source, order, reason
    )
    return order


def _epoch_days(parts: pd.DataFrame, swapped: "pd.Series[bool]") -> Floats:
    """Return days since 1970, or NaN for an impossible date. Where `swapped`, the day is first."""
    year, first, second = (parts[name].to_numpy() for name in ("year", "first", "second"))
    month, day = np.where(swapped, second, first), np.where(swapped, first, second)
    valid = (year >= _MIN_YEAR) & (year <= _MAX_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    month_start, next_month_start = (
        (months + ahead).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for ahead in (0, 1)
    )
    return np.where(valid & (day <= next_month_start - month_start), month_start + day - 1, np.nan)


def _span_days(days: Floats) -> float:
    """Return the number of days from the earliest date to the latest, ignoring NaN."""
    known = days[~np.isnan(days)]
    return float(np.ptp(known)) if len(known) else 0.0


def _parse_field(table: Table, columns: Sequence[int]) -> pd.DataFrame:
    """Return the `_Parts` of each row. A second column supplies the time of day and the offset."""
    frames = []
    for column, parse in zip(columns, (_parse_moment, _parse_clock), strict=False):
        codes, distinct = pd.factorize(table.texts(column))
        values = np.array([parse(cell) for cell in distinct], dtype=float).reshape(
            -1, len(_Parts._fields)
        )
        frames.append(pd.DataFrame(values[codes], columns=_Parts._fields))
    return frames[0].assign(seconds=frames[-1]["seconds"], offset_s=frames[-1]["offset_s"])


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell[:_MAX_CELL_CHARS]).lower().replace("\u2013", "-")
    return " ".join(text.split())


def _range_start(cell: str) -> str:
    """Return the cell in plain lower case, cutting a range such as "18:00 - 19:00" to its start."""
    return _plain(cell).partition(" - ")[0]


def _matched(form: re.Pattern[str], text: str) -> re.Match[str] | None:
    """Match a text as it is, or else once the rarer ways to write a time are undone."""
    if match := form.fullmatch(text):
        return match
    for other, replacement in _OTHER_FORMS:
        text = other.sub(replacement, text)
    return form.fullmatch(text)


def _parse_moment(cell: str) -> _Parts:
    """Split a date, with or without a time of day, into its parts."""
    text = _range_start(cell)
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + (compact[7] or "")
    if number := _NUMBER.fullmatch(text):
        return _parse_number(float((number[1] or number[2]).replace(",", ".")))
    if not (match := _matched(_MOMENT, text)):
        return _Parts()
    left, middle, right = match["left"], match["middle"], match["right"]
    if len(left) == 4 and left.isdigit():
        kind = _YEAR_FIRST
        year, first, second = left, middle, right
    else:
        kind = _DOTTED if match["mark"] == "." else _YEAR_LAST
        first, second, year = left, middle, right
    if first.isalpha() or second.isalpha():
        name, day = (first, second) if first.isalpha() else (second, first)
        if name[:3] not in _MONTHS or not day.isdigit():
            return _Parts()
        kind, first, second = _UNAMBIGUOUS, str(_MONTHS.index(name[:3]) + 1), day
    full_year = int(year) + (2000 if len(year) == 2 else 0)
    return _Parts(kind, full_year, int(first), int(second), *_clock_and_offset_s(match))


def _parse_number(count: float) -> _Parts:
    """Read a spreadsheet's serial day as local time, or Unix seconds or milliseconds as UTC."""
    serial = count < _MAX_SERIAL_DAY
    if serial:
        seconds = round((count - _UNIX_EPOCH_SERIAL_DAY) * DAY_S)
    else:
        seconds = round(count / 1000 if count > _MIN_UNIX_MS else count)
    if not _MIN_UNIX_S < seconds < _MAX_UNIX_S:
        return _Parts()
    year, month, day = time.gmtime(seconds)[:3]
    return _Parts(_UNAMBIGUOUS, year, month, day, seconds % DAY_S, np.nan if serial else 0)


def _parse_clock(cell: str) -> _Parts:
    """Read a time of day that has no date. A range of hours such as "18-19" gives its start."""
    text = _range_start(cell)
    if (span := _CLOCK_RANGE.fullmatch(text)) and _is_range(span[1], span[2]):
        text = span[1]
    if re.fullmatch(r"0[.,][0-9]{3,}", text):  # Spreadsheets store a fraction of a day.
        return _Parts(seconds=float(text.replace(",", ".")) * DAY_S)
    match = _matched(_CLOCK_ALONE, text)
    seconds, offset_s = _clock_and_offset_s(match) if match else (np.nan, np.nan)
    return _Parts(seconds=seconds, offset_s=offset_s)


def _is_range(first: str, last: str) -> bool:
    """Tell "18:00-19:00" from a time and its offset, "18:00-05:00", by the short step between them."""
    start_s, end_s = (_parse_clock(text).seconds for text in (first, last))
    return ":" not in first or (
        first.count(":") == last.count(":") and (end_s - start_s + 3600) % DAY_S <= 3 * 3600
    )


def _clock_and_offset_s(match: re.Match[str]) -> tuple[float, float]:
    """Return seconds after midnight (NaN if impossible) and ahead of UTC (NaN if not written)."""
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    possible = minute < 60 and second < 61 and not (match["am_pm"] and hour > 12)
    if match["am_pm"]:
        hour = hour % 12 + 12 * (match["am_pm"] == "pm")
    seconds = hour * 3600 + minute * 60 + second
    offset_s = 3600.0 * _OFFSETS_H[match["zone"]] if match["zone"] else np.nan
    if match["sign"]:
        sign = -1 if match["sign"] == "-" else 1
        offset_s = sign * (int(match["offset_h"]) * 3600 + int(match["offset_min"] or 0) * 60)
    return seconds if possible and seconds <= DAY_S else np.nan, offset_s
