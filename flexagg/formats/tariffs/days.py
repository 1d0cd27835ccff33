"""Read the cells that say on which days a tariff's price holds."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np

from flexagg.formats.tabular.numbers import is_empty
from flexagg.formats.tabular.table import Table
from flexagg.formats.tabular.times import stamps
from flexagg.model.time_grid import DAY_S

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_NEVER = "9999"
"""Some lists give a period without an end a last day in this year."""


def dates(table: Table, column: int | None) -> list[dt.date | None]:
    """Return the column's dates, with `None` for an empty cell, and note faults in the table."""
    if column is None:
        return [None] * len(table)
    cells = table.texts(column)
    is_open = is_empty(cells) | np.array([cell.startswith(_NEVER) for cell in cells], bool)
    clock_s = stamps(table, [[column]])[0].clock_s
    is_date = (clock_s % DAY_S == 0) & ~is_open
    table.fault(~is_date & ~is_open, "write a date, such as 2024-10-01", column)
    days = (np.where(is_date, clock_s, 0) // DAY_S).astype(np.int64).astype("datetime64[D]")
    return [day if is_given else None for day, is_given in zip(days.tolist(), is_date, strict=True)]


def members(table: Table, column: int | None, names: Sequence[str]) -> list[tuple[int, ...]]:
    """Return the positions among `names` that each cell lists; all of them for an empty cell."""
    if column is None:
        return [tuple(range(len(names)))] * len(table)
    listed = [_listed(cell, names) for cell in table.texts(column)]
    hint = (
        "write them as in oct-mar or 1,2,12"
        if names is MONTHS
        else "write them as in mon-fri or sat,sun"
    )
    table.fault(np.array([not own for own in listed], bool), hint, column)
    return listed


def _listed(cell: str, names: Sequence[str]) -> tuple[int, ...]:
    """Read names and ranges of them, or return nothing. Months may be numbers, and a range may wrap.

    >>> _listed("Nov-2, 7", MONTHS), _listed("saturday-sunday", WEEKDAYS), _listed("1-5", WEEKDAYS)
    ((0, 1, 6, 10, 11), (5, 6), ())
    """
    text = re.sub(r"\s*(-|\u2013|\bto\b)\s*", "-", cell.lower())
    if text in ("", "all"):
        return tuple(range(len(names)))
    known = {name: place for place, name in enumerate(names)}
    if names is MONTHS:
        known |= {f"{n + 1:{width}}": n for n in range(12) for width in ("", "02")}
    found: set[int] = set()
    for span in re.findall(r"[^\s,;]+", text):
        ends = [known.get(word[:3], -1) for word in span.split("-")]
        if len(ends) > 2 or -1 in ends:
            return ()
        found |= {(ends[0] + n) % len(names) for n in range((ends[-1] - ends[0]) % len(names) + 1)}
    return tuple(sorted(found))
