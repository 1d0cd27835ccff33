"""Find the UTC offset of a stay's times from other times in the same record that have an offset.

A back end may write a session's start and end without an offset, and its meter readings with one. The first
and the last reading lie at the ends of the stay, so they show which clock those are on.
"""

import contextlib
import datetime as dt
import re
from collections import defaultdict

import numpy as np
import pandas as pd

from flexagg.formats.tabular.nested import walk
from flexagg.formats.tabular.table import Table
from flexagg.formats.tabular.times import Stamps
from flexagg.model.arrays import Floats, Ints

SAME_MOMENT_S = 300
"""Two times that differ by less mark the same event. No two time zones are this close."""
_SAMPLE_ROWS = 200
_WITH_OFFSET = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d[\d:.,]*(Z|[-+][\d:]{2,5})")


def offset_column(table: Table) -> int | None:
    """Return a column such as `utcOffset`, if its cells are offsets such as "-07:00"."""
    for column in table.matching("^(utc|tz|gmt|time)?offset$"):
        if all(re.fullmatch(r"[-+]\d\d:?\d\d", cell) for cell in table.filled_sample(column)):
            return column
    return None


def offsets_proven_by_records(
    table: Table, arrival: Stamps, departure: Stamps | None, assumed: str
) -> Floats | None:
    """Return the offsets of the arrivals and the departures, if the records disprove the assumed zone.

    The times may be in UTC, or have the offsets that the other times have. A reading is proven if it fits
    most records that have such times, and over twice as many as the assumed zone fits.

    Returns
    -------
    numpy.ndarray or None
        Seconds ahead of UTC, in a row for the arrivals and one for the departures.
    """
    ends = (arrival, departure or arrival)
    no_offset = np.full(len(table), np.nan)
    as_assumed = np.array(
        [end.clock_s - Stamps(end.clock_s, no_offset).utc(assumed) for end in ends]
    )
    # Where only one end of a stay has an offset, the other takes it, unless it is the assumed zone's.
    # A time in UTC says nothing of the local clock.
    stated_s = np.array([np.where(end.offset_s == 0, np.nan, end.offset_s) for end in ends])
    differs = (np.abs(stated_s - as_assumed) > 0)[::-1] & np.array([end.local for end in ends])
    if differs.any():
        return np.where(differs, stated_s[::-1], np.nan)
    local = np.flatnonzero(arrival.local & (ends[1].local | np.isnan(ends[1].clock_s)))
    rows = local[:: max(len(local) // _SAMPLE_ROWS, 1)]
    if not (others := {row: times for row, times in _other_times(table, rows).items() if times}):
        return None

    def fitting(offsets_s: Floats) -> int:
        return sum(
            any(
                abs(end.clock_s[row] - offset_s[row] - time.timestamp()) < SAME_MOMENT_S
                for end, offset_s in zip(ends, offsets_s, strict=True)
                for time in times
            )
            for row, times in others.items()
        )

    needed = max(2 * fitting(as_assumed), len(others) / 2)
    if fitting(in_utc := np.zeros((2, len(table)))) > needed:
        return in_utc
    if fitting(_written_offsets_s(others, arrival)) > needed:
        return _written_offsets_s(_other_times(table, local), arrival)
    return None


def _other_times(table: Table, rows: Ints) -> dict[int, list[dt.datetime]]:
    """Return each row's times that have an offset, in order. Of a nested list, only the ends are taken."""
    found = {}
    for row, cells in zip(rows.tolist(), table.cells(rows), strict=True):
        by_field: dict[object, list[dt.datetime]] = defaultdict(list)
        nested = walk(table.records[row]) if table.records else ()
        values = [
            *enumerate(cells),
            *(
                ((node.path, name), value)
                for node in nested
                if node.path and node.record
                for name, value in node.record.items()
            ),
        ]
        for field, value in values:
            if isinstance(value, str) and _WITH_OFFSET.fullmatch(value):
                with contextlib.suppress(ValueError):
                    by_field[field].append(dt.datetime.fromisoformat(value))
        found[row] = sorted(end(times) for times in by_field.values() for end in (min, max))
    return found


def _written_offsets_s(others: dict[int, list[dt.datetime]], arrival: Stamps) -> Floats:
    """Return the offsets of each row's first and last other time. A row without takes its neighbour's."""
    offsets_s = np.full((len(arrival.clock_s), 2), np.nan)
    for row, times in others.items():
        if times:
            offsets_s[row] = [
                (times[end].utcoffset() or dt.timedelta()).total_seconds() for end in (0, -1)
            ]
    in_order = pd.DataFrame(offsets_s).iloc[np.argsort(arrival.clock_s)]
    return in_order.ffill().bfill().sort_index().to_numpy().T
