"""Read columns of dates and times, in the many ways in which exports write them.

A cell is split into its date, time of day and UTC offset. pandas parses the date in both orders of
day and month, and the column as a whole must prove which is meant. Where it cannot, the choice is
logged or the file is refused. No time zone is assumed here: the caller gives one to `Stamps.utc`.

The split is ours because pandas, given a whole cell, reverses the sign of "GMT+0200" and does not
know "24:00", "18.30" or "CEST".
"""

import logging
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.tabular import typed
from flexagg.formats.tabular.table import Table
from flexagg.model.arrays import Floats, Mask, Texts
from flexagg.model.time_grid import DANISH_TIME, DAY_S

MIN_YEAR, MAX_YEAR = 1971, 2099
_MAX_CELL_CHARS = 120

_OFFSETS_H = {
    name: hours
    for hours, names in {
        0: "z utc gmt wet",
        1: "west bst cet mez",
        2: "cest mesz eet",
        3: "eest",
        -4: "edt",
        -5: "est cdt",
        -6: "cst mdt",
        -7: "mst pdt",
        -8: "pst",
    }.items()
    for name in names.split()
}
_MONTH_NAME = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DATE = (
    rf"(?P<date>\d{{4}}[-/. ] ?(?:\d\d?|{_MONTH_NAME}),?[-/. ]\d\d?"
    rf"|(?:\d\d?[-/. ] ?(?:\d\d?|{_MONTH_NAME})|{_MONTH_NAME}[-/. ] ?\d\d?),?[-/. ](?:\d\d){{1,2}})"
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d{1,9})?))?)?"
    r" ?(?P<am_pm>[ap]m)?"
    rf" ?\(?(?P<zone>{'|'.join(_OFFSETS_H)})?"
    r"(?:(?P<sign>[-+])(?P<offset_h>[01]\d|\d(?!\d)):?(?P<offset_min>[0-5]\d)?)?\)?"
)
_WEEKDAY = r"(?:[a-z]{3,9},? )??"
_DATE_AND_CLOCK = re.compile(rf"{_WEEKDAY}{_DATE}(?:(?:t|,? ){_CLOCK})?", re.ASCII)
_CLOCK_ALONE = re.compile(_CLOCK, re.ASCII)
_CLOCK_RANGE = re.compile(r"(\d\d?[ab]?(?::\d\d){0,2}) ?- ?(\d\d?[ab]?(?::\d\d){0,2})", re.ASCII)
_RARE_FORMS = (
    (r"^(\d{4})\. ?(\d\d?)\. ?(\d\d?)\.", r"\1-\2-\3"),  # Hungarian.
    (r",? (?:at|um|kl\.?) ", " "),
    (r"^([012]\d)([0-5]\d)$", r"\1:\2"),
    (r"(?<=[-+]\d{4}) \([^()]*\)$", ""),  # JavaScript ends with the zone's name.
    (r"^([a-z]{3} [a-z]{3} \d\d?) (\d\d:\S+(?: \S+)?) (\d{4})$", r"\1 \3 \2"),  # C and Java.
    (r"\b(0?[23])[ab](?=:\d\d|$)", r"\1"),  # The hour that the clocks repeat.
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:t?(\d\d)(\d\d)(\d\d)?(z?))?", re.ASCII)
_NUMBER = re.compile(r"(\d{5,13}(?:[.,]\d*)?)|/date\((\d{13})(?:[-+]\d{4})?\)/", re.ASCII)

# A bare number's size tells whether it counts a spreadsheet's days, Unix seconds or milliseconds.
_MAX_SERIAL_DAY = 1e5
_MIN_UNIX_MS = 1e11
_MIN_UNIX_S, _MAX_UNIX_S = 3e8, 4e9  # These fall in 1979 and 2096.
_UNIX_EPOCH_SERIAL_DAY = 25569

log = logging.getLogger(__name__)


class _Parts(NamedTuple):
    """The parts of one cell. The defaults stand for a cell without a date."""

    date: str = ""
    """The date as written; or, if the cell is a number, the count of days since 1970."""
    seconds: float = 0
    """The time of day, in seconds after midnight."""
    offset_s: float = np.nan


@dataclass(frozen=True, eq=False)
class Stamps:
    """Times as they were written: what the clock read, and its offset from UTC."""

    clock_s: Floats
    """Seconds since 1970 on the writer's clock, or NaN where there is no time."""
    offset_s: Floats
    """The clock is this many seconds ahead of UTC. It is NaN where no offset was written."""
    at_24: bool = False
    """Whether midnight is written as 24:00, and never as 00:00."""
    date_order: str | None = None
    """The order in which day and month were read, if the dates end in their year."""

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
            f"{name!r} is not a time zone. Give `timezone=` one such as Europe/Copenhagen or UTC."
        ) from None


def stamps(
    table: Table,
    fields: Sequence[Sequence[int]],
    date_order: str | None = None,
    *,
    usually_day_first: bool = False,
    consecutive: bool = False,
) -> list[Stamps]:
    """Read the times of several fields, which share one order of day and month.

    Parameters
    ----------
    table : Table
    fields : sequence of sequence of int
        Each field's column, or its columns of the date and of the time of day. A cell that holds
        a range gives its start.
    date_order : {"dmy", "mdy", "ydm"}, optional
        The order of day and month; "ydm" is for dates that only look like ISO 8601. By default,
        a day above 12 proves the order.
    usually_day_first : bool
        If nothing else settles the order, read the day first. Dates with dots are always read so.
    consecutive : bool
        The rows are a series without gaps, so the order that makes the days consecutive is right.

    Returns
    -------
    list of Stamps
        One for each field.
    """
    parts = pd.concat([_parse_field(table, columns) for columns in fields], ignore_index=True)
    readable = parts["month_first"].notna() | parts["day_first"].notna()
    year_last = parts["year_last"] & readable & (parts["month_first"] != parts["day_first"])
    iso = parts["year_first"] & parts["day_first"].notna()
    if year_last.any() and date_order not in ("dmy", "mdy"):
        date_order = _infer_date_order(table, parts, year_last, usually_day_first, consecutive)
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
    order = date_order if year_last.any() else None
    return [Stamps(*field, at_24, order) for field in zip(clock_s, offsets, strict=True)]


def looks_like_time(cell: str) -> bool:
    """Tell whether a cell has the form of a date, with or without a time of day."""
    return bool(_split(cell).date)


def looks_like_clock(cell: str) -> bool:
    """Tell whether a cell is a time of day without a date, such as 18:30 or 6:30 PM."""
    return ":" in cell and not np.isnan(_parse_clock(cell)[0])


def is_midnight(cell: str) -> bool:
    """Tell whether a cell is a date alone, or one whose time of day is 00:00."""
    return _split(cell).seconds == 0


def why_no_time(cell: str) -> str:
    """Explain why a cell is not read as a time, and how to write one."""
    date = _split(cell).date
    year = None if date.isdigit() else re.search(r"\d{4}", date)
    if year and not MIN_YEAR <= int(year[0]) <= MAX_YEAR:
        return f"its year is {int(year[0])}; write one from {MIN_YEAR} to {MAX_YEAR}"
    return "write a date and time that exists, such as 2017-01-31T18:00Z"


def clock_range_s(cell: str) -> tuple[float, float]:
    """Return the seconds after midnight at which a range such as "18:00-18:15" starts and ends, or NaN."""
    if not (match := _CLOCK_RANGE.fullmatch(_normalised(cell))):
        return np.nan, np.nan
    return _parse_clock(match[1])[0], _parse_clock(match[2])[0]


def _infer_date_order(
    table: Table,
    parts: pd.DataFrame,
    year_last: "pd.Series[bool]",
    usually_day_first: bool,
    consecutive: bool,
) -> str:
    """Return "dmy" or "mdy" for the dates that end in their year, or raise if it is unclear.

    `parts` holds the fields one after another, so its index modulo the table's length is the row.
    """
    proofs = {
        "dmy": np.flatnonzero(year_last & parts["month_first"].isna()),
        "mdy": np.flatnonzero(year_last & parts["day_first"].isna()),
    }
    proven = [order for order, rows in proofs.items() if len(rows)]
    if len(proven) == 1:
        return proven[0]
    hint = "give `date_order=dmy` or `date_order=mdy`"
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
    if consecutive and len(gapless_orders) == 1:
        order, reason = gapless_orders[0], "only so do the days follow each other"
    elif usually_day_first or parts.loc[year_last, "dotted"].all():
        order, reason = "dmy", "as is usual for this layout"
    else:
        raise table.error(
            f"day and month could be either way round; {hint}",
            int(np.argmax(year_last)) % len(table),
        )
    log.info(
        "%s: dates are read as %s, %s. `date_order=` overrides that.", table.source, order, reason
    )
    return order


def _epoch_days(parts: pd.DataFrame, swapped: "pd.Series[bool]") -> Floats:
    """Return days since 1970, or NaN for an impossible date. Where `swapped`, the day is first."""
    days = np.where(swapped, parts["day_first"], parts["month_first"])
    first, end = np.array([f"{MIN_YEAR}", f"{MAX_YEAR + 1}"], "datetime64[D]").astype(np.int64)
    return np.where((days >= first) & (days < end), days, np.nan)


def _span_days(days: Floats) -> float:
    """Return the number of days from the earliest date to the latest, ignoring NaN."""
    known = days[~np.isnan(days)]
    return float(np.ptp(known)) if len(known) else 0.0


def _parse_field(table: Table, columns: Sequence[int]) -> pd.DataFrame:
    """Return each row's date as `_parse_dates` does, with its `seconds` and `offset_s`."""
    values = table.values(columns[0])
    parts = (
        _parse_typed(values) if typed.is_temporal(values) else _parse_texts(typed.as_texts(values))
    )
    if len(columns) > 1:
        codes, distinct = pd.factorize(table.texts(columns[1]))
        clocks = np.array([_parse_clock(cell) for cell in distinct], dtype=float).reshape(-1, 2)
        parts["seconds"], parts["offset_s"] = clocks[codes].T
    return parts


def _parse_typed(column: typed.Column) -> pd.DataFrame:
    """Take timestamps as they are. They have a swapped reading too, as ISO dates in text have."""
    clock_s = typed.as_seconds(column)
    days = np.floor(clock_s / DAY_S)
    codes, distinct = pd.factorize(days, use_na_sentinel=False)
    dates = pd.Series(distinct.astype("datetime64[D]").astype("datetime64[s]")).dt
    swapped = pd.DataFrame({"year": dates.year, "month": dates.day, "day": dates.month})
    return pd.DataFrame(
        {
            "month_first": days,
            "day_first": _days(pd.to_datetime(swapped, errors="coerce"))[codes],
            "year_first": True,
            "year_last": False,
            "dotted": False,
            "seconds": clock_s - days * DAY_S,
            "offset_s": 0.0 if getattr(column.type, "tz", None) else np.nan,
        }
    )


def _parse_texts(cells: Texts) -> pd.DataFrame:
    """Split each distinct cell, and parse each distinct date, only once."""
    cell_codes, distinct = pd.factorize(cells)
    split = pd.DataFrame([_split(cell) for cell in distinct], columns=_Parts._fields)
    date_codes, dates = pd.factorize(split.pop("date"))
    parts = _parse_dates(pd.Series(dates, dtype=object)).take(date_codes[cell_codes])
    return parts.assign(**{name: split[name].to_numpy(float)[cell_codes] for name in split.columns})


def _parse_dates(written: "pd.Series[str]") -> pd.DataFrame:
    """Return each date's days since 1970 if read `month_first` and `day_first`, and its form.

    A date in which the month has a name, or that is a count of days, has only the first reading.
    """
    dates = (
        written.str.replace(r"(?<=[a-z]{3})[a-z]+", "", regex=True)
        .str.replace(r"[-/., ]+", "-", regex=True)
        .str.replace(r"^(?!\d{4})(.+-)(\d\d)$", r"\g<1>20\2", regex=True)
    )
    year_first = dates.str.fullmatch(r"\d{4}-\d+-\d+").to_numpy(bool)
    year_last = dates.str.fullmatch(r"\d\d?-\d+-\d+").to_numpy(bool)
    is_named = dates.str.contains("[a-z]").to_numpy(bool)
    month_first, day_first = np.full((2, len(dates)), np.nan)
    for days, rows, form in (
        (month_first, year_first, "%Y-%m-%d"),
        (day_first, year_first, "%Y-%d-%m"),
        (month_first, year_last, "%m-%d-%Y"),
        (day_first, year_last, "%d-%m-%Y"),
        (month_first, is_named & dates.str.contains(r"(?:19|20)\d\d").to_numpy(bool), "mixed"),
    ):
        if rows.any():
            days[rows] = _days(pd.to_datetime(dates[rows], format=form, errors="coerce"))
    is_count = dates.str.isdigit().to_numpy(bool)
    month_first[is_count] = dates[is_count].astype(float)
    return pd.DataFrame(
        {
            "month_first": month_first,
            "day_first": day_first,
            "year_first": year_first,
            "year_last": year_last,
            "dotted": written.str.match(r"\d+\.").to_numpy(bool),
        }
    )


def _days(dates: "pd.Series[pd.Timestamp]") -> Floats:
    return np.where(dates.isna(), np.nan, dates.to_numpy("datetime64[D]").astype(float))


def _split(cell: str) -> _Parts:
    """Split a date, with or without a time of day. Of a range, only the start is read."""
    text = _normalised(cell).partition(" - ")[0]
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + (compact[7] or "")
    if number := _NUMBER.fullmatch(text):
        return _split_number(float((number[1] or number[2]).replace(",", ".")))
    match = _match(_DATE_AND_CLOCK, text)
    return _Parts(match["date"], *_clock_and_offset_s(match)) if match else _Parts()


def _split_number(count: float) -> _Parts:
    """Read a spreadsheet's serial day as local time, or Unix seconds or milliseconds as UTC."""
    if is_serial := count < _MAX_SERIAL_DAY:
        seconds = round((count - _UNIX_EPOCH_SERIAL_DAY) * DAY_S)
    else:
        seconds = round(count / 1000 if count > _MIN_UNIX_MS else count)
    if not _MIN_UNIX_S < seconds < _MAX_UNIX_S:
        return _Parts()
    return _Parts(str(seconds // DAY_S), seconds % DAY_S, np.nan if is_serial else 0)


def _parse_clock(cell: str) -> tuple[float, float]:
    """Read a time of day without a date, as `_clock_and_offset_s` does. A range gives its start."""
    text = _normalised(cell).partition(" - ")[0]
    if (span := _CLOCK_RANGE.fullmatch(text)) and _is_range(span[1], span[2]):
        text = span[1]
    if re.fullmatch(r"0[.,][0-9]{3,}", text):  # Spreadsheets store a fraction of a day.
        return float(text.replace(",", ".")) * DAY_S, np.nan
    match = _match(_CLOCK_ALONE, text)
    return _clock_and_offset_s(match) if match else (np.nan, np.nan)


def _is_range(first: str, last: str) -> bool:
    """Tell "18:00-19:00" from a time and its offset, "18:00-05:00", by the short step between them."""
    start_s, end_s = (_parse_clock(text)[0] for text in (first, last))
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


def _normalised(cell: str) -> str:
    """Return a cell in lower case, with plain hyphens and single spaces."""
    text = unicodedata.normalize("NFKC", cell[:_MAX_CELL_CHARS]).lower().replace("\u2013", "-")
    return " ".join(text.split())


def _match(form: re.Pattern[str], text: str) -> re.Match[str] | None:
    """Match a text as it is, or else after rewriting `_RARE_FORMS`."""
    if match := form.fullmatch(text):
        return match
    for pattern, replacement in _RARE_FORMS:
        text = re.sub(pattern, replacement, text)
    return form.fullmatch(text)
