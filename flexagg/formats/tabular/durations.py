"""Read a column of durations, written as h:mm:ss, with their own units, or as numbers."""

import re

import numpy as np
import pandas as pd

from flexagg.formats.tabular.numbers import numbers
from flexagg.formats.tabular.table import Table, words_of
from flexagg.model.arrays import Floats
from flexagg.model.time_grid import DAY_S, HOUR_S

SECONDS_PER = {"ms": 0.001, "s": 1, "min": 60, "h": HOUR_S, "d": DAY_S}
_UNIT_WORDS = {
    "ms": "ms|millis(econds)?",
    "s": "s|secs?|seconds?|sek(under|unden)?",
    "min": "mins?|minutes?|minut(en|ter)",
    "h": "h|hrs?|hours?|std|stunden|timer",
    "d": "days",
}
_CLOCK = re.compile(
    r"(?:(\d{1,3})(?:[.:](?=\d+:\d+:)|d | days?,? ))?(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?"
)
"""Matches h:mm and h:mm:ss, perhaps after a number of days."""
_TERM = re.compile(
    r"(\d+(?:\.\d+)?) ?(?:(?P<d>d|days?)|(?P<h>h|hrs?|hours?)"
    r"|(?P<min>m|mins?|minutes?)|(?P<s>s|secs?|seconds?))"
)
"""Matches each part of "1h 30min" or "PT1H30M". `pandas.to_timedelta` would read "1,5 h" as 15 hours."""


def durations_s(
    table: Table, column: int, unit: str | None, decimal: str | None, *, is_optional: bool = False
) -> Floats:
    """Return a column's durations in seconds, or NaN.

    Parameters
    ----------
    table : Table
    column : int
    unit : str, optional
        The unit of bare numbers, as a key of `SECONDS_PER`. By default the heading names it.
    decimal : {".", ","}, optional
        The decimal mark.
    is_optional : bool
        If the unit of bare numbers is unknown, return NaN for them, and do not raise an `InputError`.
    """
    heading = table.heading(column)
    codes, cells = pd.factorize(table.texts(column))
    words = words_of(heading)
    named = [
        name for name, forms in _UNIT_WORDS.items() if any(re.fullmatch(forms, w) for w in words)
    ]
    starts_with_minutes = bool(
        re.search(r"(?i)(?<!h\W)(?<![hm])m+\W?ss", heading.replace("_", ":"))
    ) or ("min" in named and not {"h", "hh"} & {*named, *words})
    written_s = np.array([_written_s(cell, starts_with_minutes) for cell in cells], float)[codes]
    unit = unit or next(iter(named), None)
    counts = numbers(table, column, "", decimal, "anything")
    if unit is None and (is_bare := counts > 0).any() and not is_optional:
        row = int(np.argmax(is_bare))
        raise table.error(
            f"{heading} is {table.cell(row, column)[:40]!r}, and its header names no unit; give "
            "`duration_unit=` as s, min or h",
            row,
        )
    return np.where(np.isnan(counts), written_s, counts * SECONDS_PER.get(unit or "", np.nan))


def _written_s(cell: str, starts_with_minutes: bool) -> float:
    """Return the seconds in a cell that is no bare number.

    >>> [_written_s(cell, False) / 3600 for cell in ("26:30", "1 day, 2:30:00", "1h30m0s", "PT90M", "90")]
    [26.5, 26.5, 1.5, 1.5, nan]
    """
    if clock := _CLOCK.fullmatch(cell):
        days, hours, minutes, seconds = map(float, clock.groups("0"))
        if starts_with_minutes and clock[4] is None:
            return 60 * hours + minutes
        return days * DAY_S + hours * HOUR_S + 60 * minutes + seconds
    text = cell.lower().removeprefix("p").replace(",", ".").lstrip("t").replace("dt", "d")
    terms = [_TERM.fullmatch(term) for term in re.split(r"(?<=[a-z]) ?(?=\d)", text[:80])]
    return sum(
        float(term[1]) * SECONDS_PER[str(term.lastgroup)] if term else np.nan for term in terms
    )
