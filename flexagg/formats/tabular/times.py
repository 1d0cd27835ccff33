"""Columns as moments in time. Day and month are never swapped, nor a time zone taken, silently."""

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
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
}
_CLOCK = r"(?P<h>\d\d?)(?:[:.](?P<m>\d\d)(?:[:.](?P<s>\d\d(?:[.,]\d{1,9})?))?)? ?(?P<half>[ap]m)?"
_ZONE = (
    rf" ?\(?(?P<zone>{'|'.join(_OFFSETS_H)})?(?:(?P<sign>[-+])(?P<zh>[01]\d):?(?P<zm>[0-5]\d)?)?\)?"
)
_WEEKDAY = r"(?:[a-z]{3,9},? )??"
_DATE = r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d\d?|[a-z]{3,9}),?[-/. ](?P<c>\d{1,4})"
_MOMENT = re.compile(rf"{_WEEKDAY}{_DATE}(?:(?:t|,? ){_CLOCK}{_ZONE})?", re.ASCII)
_CLOCK_ALONE = re.compile(_CLOCK + _ZONE, re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:t?(\d\d)(\d\d)(\d\d)?(z?))?", re.ASCII)
_YEAR_FIRST, _YEAR_LAST, _DOTTED, _CERTAIN = range(4)

log = logging.getLogger(__name__)


class _Parts(NamedTuple):
    """`first` and `second` are month and day, or for a year that comes last, as they were written."""

    kind: float = _CERTAIN
    year: float = np.nan
    first: float = np.nan
    second: float = np.nan
    seconds: float = 0
    offset_s: float = np.nan


@dataclass(frozen=True, eq=False)
class Stamps:
    """Times as they were written: the clock's reading in seconds since 1970, and its offset."""

    clock_s: Floats
    """NaN where a cell holds no time."""
    offset_s: Floats
    """NaN where none was written."""

    @property
    def local(self) -> Mask:
        """The stamps that need a time zone."""
        return ~np.isnan(self.clock_s) & np.isnan(self.offset_s)

    def utc(self, timezone: str, *, summer: Mask | bool = True) -> Floats:
        """Unix seconds. `summer` settles a time that the clocks repeat; one that they skip is NaN."""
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
    """Read each field: one column, or one for the date and one for the clock. Of a range, its start.

    All fields share one order of day and month: `date_order` ("dmy", "mdy", or "ydm" for dates
    that only look like ISO), else what a day above 12 proves, else, if the rows are an `unbroken`
    series, the order that makes them one, else the source's usual one.
    """
    parts = pd.concat([_field(table, columns) for columns in fields], ignore_index=True)
    year_last = parts["kind"].isin((_YEAR_LAST, _DOTTED)) & (parts["first"] != parts["second"])
    iso = (parts["kind"] == _YEAR_FIRST) & (parts["second"] <= 12)
    if year_last.any() and date_order not in ("dmy", "mdy"):
        date_order = _order(table, parts, year_last, usually_day_first, unbroken)
    swapped = iso if date_order == "ydm" else year_last & (date_order == "dmy")
    days = _days(parts, swapped)
    if year_last.any() and iso.any() and _span(_days(parts, swapped | iso)) < _span(days):
        cause = "dates up to the 12th are stored unlike the others, and seem to have day and month swapped"
        raise table.error(
            f"{cause}; export the file again, without a spreadsheet",
            int(np.argmax(iso)) % len(table),
        )
    clock_s = np.split(days * DAY_S + parts["seconds"].to_numpy().round(), len(fields))
    offsets = np.split(parts["offset_s"].to_numpy(), len(fields))
    return [Stamps(clock, offset) for clock, offset in zip(clock_s, offsets, strict=True)]


def looks_like_time(cell: str) -> bool:
    return not np.isnan(_moment(cell).year)


def _order(
    table: Table,
    parts: pd.DataFrame,
    year_last: "pd.Series[bool]",
    usually_day_first: bool,
    unbroken: bool,
) -> str:
    """Whether the dates that end in their year are "dmy" or "mdy"."""
    proofs = {
        order: np.flatnonzero(year_last & parts[day].between(13, 31) & (parts[month] <= 12))
        for order, day, month in (("dmy", "first", "second"), ("mdy", "second", "first"))
    }
    proven = [order for order, rows in proofs.items() if len(rows)]
    if len(proven) == 1:
        return proven[0]
    hint = "give --date-order dmy or --date-order mdy"
    if proven:
        other = table.lines[proofs["dmy"][0] % len(table)]
        cause = f"the month comes first here, but the day does in {table.place} {other}"
        raise table.error(f"{cause}; hint the dates, or {hint}", proofs["mdy"][0] % len(table))
    readings = {order: _days(parts, year_last & (order == "dmy")) for order in proofs}
    whole = [
        order
        for order, days in readings.items()
        if _span(days) < len(np.unique(days[~np.isnan(days)]))
    ]
    if unbroken and len(whole) == 1:
        order, why = whole[0], "only so do the days follow each other"
    elif usually_day_first or (parts.loc[year_last, "kind"] == _DOTTED).all():
        order, why = "dmy", "as is usual for this layout"
    else:
        raise table.error(
            f"day and month could be either way round; {hint}",
            int(np.argmax(year_last)) % len(table),
        )
    log.info("%s: dates are read as %s, %s. --date-order overrides that.", table.source, order, why)
    return order


def _days(parts: pd.DataFrame, swapped: "pd.Series[bool]") -> Floats:
    """Days since 1970; NaN for a date that does not exist."""
    year, first, second = (parts[name].to_numpy() for name in ("year", "first", "second"))
    month, day = np.where(swapped, second, first), np.where(swapped, first, second)
    valid = (year >= 1971) & (year < 2100) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    begin, end = (
        (months + ahead).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for ahead in (0, 1)
    )
    return np.where(valid & (day <= end - begin), begin + day - 1, np.nan)


def _span(days: Floats) -> float:
    known = days[~np.isnan(days)]
    return float(np.ptp(known)) if len(known) else 0.0


def _field(table: Table, columns: Sequence[int]) -> pd.DataFrame:
    frames = []
    for column, parse in zip(columns, (_moment, _clock_alone), strict=False):
        codes, distinct = pd.factorize(table.texts(column))
        values = np.array([parse(cell) for cell in distinct], dtype=float).reshape(
            -1, len(_Parts._fields)
        )
        frames.append(pd.DataFrame(values[codes], columns=_Parts._fields))
    return frames[0].assign(seconds=frames[-1]["seconds"], offset_s=frames[-1]["offset_s"])


def _start(cell: str) -> str:
    """The cell in plain lower case, without the end of a range."""
    text = " ".join(
        unicodedata.normalize("NFKC", cell[:120]).lower().replace("\u2013", "-").split()
    )
    return text.partition(" - ")[0]


def _moment(cell: str) -> _Parts:
    text = _start(cell)
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + (compact[7] or "")
    if re.fullmatch(r"[0-9]{5,13}([.,][0-9]*)?", text):
        return _counted(float(text.replace(",", ".")))
    if not (match := _MOMENT.fullmatch(text)):
        return _Parts()
    a, b, c = match["a"], match["b"], match["c"]
    kind = (
        _YEAR_FIRST
        if len(a) == 4 and a.isdigit()
        else _DOTTED
        if match["mark"] == "."
        else _YEAR_LAST
    )
    year, first, second = (a, b, c) if kind == _YEAR_FIRST else (c, a, b)
    if first.isalpha() or second.isalpha():
        name, day = (first, second) if first.isalpha() else (second, first)
        if name[:3] not in _MONTHS or not day.isdigit():
            return _Parts()
        kind, first, second = _CERTAIN, str(_MONTHS.index(name[:3]) + 1), day
    return _Parts(
        kind, int(year) + 2000 * (len(year) == 2), int(first), int(second), *_clock(match)
    )


def _counted(count: float) -> _Parts:
    """A spreadsheet's serial day, or Unix seconds or milliseconds."""
    serial = count < 1e5
    seconds = round((count - 25569) * DAY_S if serial else count / 1000 if count > 1e11 else count)
    if not 3e8 < seconds < 4e9:
        return _Parts()
    year, month, day = time.gmtime(seconds)[:3]
    return _Parts(_CERTAIN, year, month, day, seconds % DAY_S, np.nan if serial else 0)


def _clock_alone(cell: str) -> _Parts:
    text = re.sub(r"^(\d\d)-\d\d$", r"\1", _start(cell))
    if re.fullmatch(r"0[.,][0-9]{3,}", text):  # A spreadsheet's share of a day.
        return _Parts(seconds=float(text.replace(",", ".")) * DAY_S)
    match = _CLOCK_ALONE.fullmatch(text)
    seconds, offset_s = _clock(match) if match else (np.nan, np.nan)
    return _Parts(seconds=seconds, offset_s=offset_s)


def _clock(match: re.Match[str]) -> tuple[float, float]:
    """Seconds after midnight, NaN if impossible; and the offset, NaN if there is none."""
    hour, minute, second = (
        int(match["h"] or 0),
        int(match["m"] or 0),
        float((match["s"] or "0").replace(",", ".")),
    )
    possible = minute < 60 and second < 61 and not (match["half"] and hour > 12)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    seconds = hour * 3600 + minute * 60 + second
    offset_s = 3600.0 * _OFFSETS_H[match["zone"]] if match["zone"] else np.nan
    if match["sign"]:
        offset_s = int(match["sign"] + "1") * (int(match["zh"]) * 3600 + int(match["zm"] or 0) * 60)
    return seconds if possible and seconds <= DAY_S else np.nan, offset_s
