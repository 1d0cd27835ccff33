"""Read columns of dates and times, in the many ways in which exports write them.

Where the order of day and month is not certain, the choice is logged or the file is refused. No
time zone is assumed here: the caller gives one to `Stamps.utc`.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.tabular.table import Table
from flexagg.formats.tabular.time_cells import (
    DOTTED,
    MAX_YEAR,
    MIN_YEAR,
    YEAR_FIRST,
    YEAR_LAST,
    Parts,
    parse_clock,
    parse_moment,
)
from flexagg.model.arrays import Floats, Mask
from flexagg.model.time_grid import DANISH_TIME, DAY_S

log = logging.getLogger(__name__)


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
    year_last = parts["kind"].isin((YEAR_LAST, DOTTED)) & (parts["first"] != parts["second"])
    iso = (parts["kind"] == YEAR_FIRST) & (parts["second"] <= 12)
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
    elif usually_day_first or (parts.loc[year_last, "kind"] == DOTTED).all():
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
    valid = (year >= MIN_YEAR) & (year <= MAX_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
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
    """Return the `Parts` of each row. A second column supplies the time of day and the offset."""
    frames = []
    for column, parse in zip(columns, (parse_moment, parse_clock), strict=False):
        codes, distinct = pd.factorize(table.texts(column))
        values = np.array([parse(cell) for cell in distinct], dtype=float).reshape(
            -1, len(Parts._fields)
        )
        frames.append(pd.DataFrame(values[codes], columns=Parts._fields))
    return frames[0].assign(seconds=frames[-1]["seconds"], offset_s=frames[-1]["offset_s"])
