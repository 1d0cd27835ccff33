"""Split one cell into the numbers of its date and time, however an export writes them."""

import re
import time
import unicodedata
from typing import NamedTuple

import numpy as np

from flexagg.model.time_grid import DAY_S

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSETS_H = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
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
    (re.compile(r"^(\d{4})\. ?(\d\d?)\. ?(\d\d?)\."), r"\1-\2-\3"),  # Hungarian.
    (re.compile(r",? (?:at|um|kl\.?) "), " "),
    (re.compile(r"^([012]\d)([0-5]\d)$"), r"\1:\2"),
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
YEAR_FIRST, YEAR_LAST, DOTTED, _UNAMBIGUOUS = range(4)

MIN_YEAR, MAX_YEAR = 1971, 2099
_MAX_CELL_CHARS = 120

# A bare number's size tells whether it counts a spreadsheet's days, Unix seconds or milliseconds.
_MAX_SERIAL_DAY = 1e5
_MIN_UNIX_MS = 1e11
_MIN_UNIX_S, _MAX_UNIX_S = 3e8, 4e9  # These fall in 1979 and 2096.
_UNIX_EPOCH_SERIAL_DAY = 25569


class Parts(NamedTuple):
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


def looks_like_time(cell: str) -> bool:
    """Tell whether a cell has the form of a date, with or without a time of day."""
    return not np.isnan(parse_moment(cell).year)


def why_no_time(cell: str) -> str:
    """Say why a cell is not read as a time, and how to write one."""
    year = parse_moment(cell).year
    if year < MIN_YEAR or year > MAX_YEAR:
        return f"its year is {year:.0f}; write one from {MIN_YEAR} to {MAX_YEAR}"
    return "write a date and time that exists, such as 2017-01-31T18:00Z"


def clock_range_s(cell: str) -> tuple[float, float]:
    """Return the seconds after midnight at which a range such as "18:00-18:15" starts and ends, or NaN."""
    if not (match := _CLOCK_RANGE.fullmatch(_plain(cell))):
        return np.nan, np.nan
    return parse_clock(match[1]).seconds, parse_clock(match[2]).seconds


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


def parse_moment(cell: str) -> Parts:
    """Split a date, with or without a time of day, into its parts."""
    text = _range_start(cell)
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + (compact[7] or "")
    if number := _NUMBER.fullmatch(text):
        return _parse_number(float((number[1] or number[2]).replace(",", ".")))
    if not (match := _matched(_MOMENT, text)):
        return Parts()
    left, middle, right = match["left"], match["middle"], match["right"]
    if len(left) == 4 and left.isdigit():
        kind = YEAR_FIRST
        year, first, second = left, middle, right
    else:
        kind = DOTTED if match["mark"] == "." else YEAR_LAST
        first, second, year = left, middle, right
    if first.isalpha() or second.isalpha():
        name, day = (first, second) if first.isalpha() else (second, first)
        if name[:3] not in _MONTHS or not day.isdigit():
            return Parts()
        kind, first, second = _UNAMBIGUOUS, str(_MONTHS.index(name[:3]) + 1), day
    full_year = int(year) + (2000 if len(year) == 2 else 0)
    return Parts(kind, full_year, int(first), int(second), *_clock_and_offset_s(match))


def _parse_number(count: float) -> Parts:
    """Read a spreadsheet's serial day as local time, or Unix seconds or milliseconds as UTC."""
    serial = count < _MAX_SERIAL_DAY
    if serial:
        seconds = round((count - _UNIX_EPOCH_SERIAL_DAY) * DAY_S)
    else:
        seconds = round(count / 1000 if count > _MIN_UNIX_MS else count)
    if not _MIN_UNIX_S < seconds < _MAX_UNIX_S:
        return Parts()
    year, month, day = time.gmtime(seconds)[:3]
    return Parts(_UNAMBIGUOUS, year, month, day, seconds % DAY_S, np.nan if serial else 0)


def parse_clock(cell: str) -> Parts:
    """Read a time of day that has no date. A range of hours such as "18-19" gives its start."""
    text = _range_start(cell)
    if (span := _CLOCK_RANGE.fullmatch(text)) and _is_range(span[1], span[2]):
        text = span[1]
    if re.fullmatch(r"0[.,][0-9]{3,}", text):  # Spreadsheets store a fraction of a day.
        return Parts(seconds=float(text.replace(",", ".")) * DAY_S)
    match = _matched(_CLOCK_ALONE, text)
    seconds, offset_s = _clock_and_offset_s(match) if match else (np.nan, np.nan)
    return Parts(seconds=seconds, offset_s=offset_s)


def _is_range(first: str, last: str) -> bool:
    """Tell "18:00-19:00" from a time and its offset, "18:00-05:00", by the short step between them."""
    start_s, end_s = (parse_clock(text).seconds for text in (first, last))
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
