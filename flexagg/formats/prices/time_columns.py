"""Find the columns that say when each price of a plain table holds."""

import re

import numpy as np
import pandas as pd

from flexagg.formats.prices.layout import SUMMARIES
from flexagg.formats.prices.numbered import numbers_in
from flexagg.formats.prices.starts import header_marks
from flexagg.formats.tabular.table import Table, key
from flexagg.formats.tabular.time_cells import clock_range_s, looks_like_time

TIME_WORDS = (
    "time|date|datum|dato|hour|start|utc|mtu|period|zeit|interval|fecha|hora|"
    "^(tid|day|from|von|he$)|from$"
)
_CLOCK_NAMES = (
    "^(delivery|settlement|trading)?(hours?|he|hb|h|time|start|end|period|interval|quarter|qh|half|minutes?|mtu|isp|sp|"
    "zeit|uhrzeit|tid|hora|ora|heure|stunde|uur|hodina|godzina|timme|tunti|periodo|from|to|von|bis)"
    "(ofday|hour|time|start|end|ending|beginning|index|number|no|nr|id|interval)?(utc|cet|local)?$"
)
_DATE_ALONE = re.compile(r"\d{5}|\d{8}|[^:]*[-./ ][^:]*|.*[T ]00:00(:00)?")
_OTHER_DATES = "trad|auction|publi|updat|creat|issu|modif|download|export|version"
"""Such a column counts only if no other holds dates."""
_SAMPLE_ROWS = 50


def time_columns(table: Table, given: list[int]) -> list[int]:
    """Return the column of times; or that of dates, and that of the time of day or the period.

    Starts count before ends, and UTC before local time. The table gains a column where a date comes
    from its title or from three columns, or a period from an hour and its quarter.
    """
    if len(given) == 2:
        return _tidied(table, *given)
    every = range(len(table.keys))
    dates = [column for column in every if _holds_dates(table, column, is_given=column in given)]
    clocks = [column for column in every if column not in dates and _holds_clock(table, column)]
    clocks.sort(
        key=lambda column: (_is_end(table, column), ":" not in "".join(_sample(table, column)))
    )
    clock_is_given = bool(given) and given[0] in clocks
    if given and not clock_is_given:
        dates = given
    if not dates and not clocks:
        cells = ", ".join(repr(cell[:40]) for cell in table.cells[:1, :10].ravel())
        raise table.error(
            f"no column holds times; add one. Found: {table.listed()}"
            + f", with the cells {cells}" * bool(cells)
        )
    date = best_date_column(table, dates) if dates else _added_dates(table)
    cells_of_date = _sample(table, date)
    is_daily = (
        all(map(_DATE_ALONE.fullmatch, cells_of_date))
        or len(set(cells_of_date)) <= len(cells_of_date) / 3
    )
    if not (clock_is_given or (clocks and is_daily)):
        return [date]
    return _tidied(table, date, given[0] if clock_is_given else _finest_clock(table, clocks))


def best_date_column(table: Table, dates: list[int]) -> int:
    """Choose the column of delivery: the one that changes most, of starts, and in UTC."""
    dates = [column for column in dates if not re.search(_OTHER_DATES, table.keys[column])] or dates
    distinct = {column: len(set(_sample(table, column))) for column in dates}
    return min(
        dates,
        key=lambda column: (
            distinct[column] < max(distinct.values()) / 3,
            _is_end(table, column),
            "utc" not in table.keys[column],
        ),
    )


def title_date(table: Table) -> str:
    """Return the date of a table that has it in its title. A cell of only a date counts first."""
    cells = [table.title, *(cell for row in table.above for cell in row)]
    alone = [
        cell for cell in cells if looks_like_time(cell) and not re.fullmatch(r"[\d.,]{1,7}", cell)
    ]
    among_words = re.findall(
        r"\d{1,4}[-./]\d\d?[-./]\d{2,4}|\d\d? [A-Z][a-z]{2,8} \d{4}", " ".join(cells)
    )
    dates = list(dict.fromkeys(alone or filter(looks_like_time, among_words)))
    if len(dates) != 1:
        named = f"the title names {' and '.join(dates[:3])}" if dates else "neither does the title"
        raise table.error(
            f"no column holds a date, and {named}; add a column of dates. Found: {table.listed()}"
        )
    return dates[0]


def _sample(table: Table, column: int) -> list[str]:
    return [cell for cell in table.cells[:_SAMPLE_ROWS, column] if cell]


def _is_end(table: Table, column: int) -> bool:
    return header_marks(table.header[column]) == "end"


def _holds_dates(table: Table, column: int, *, is_given: bool) -> bool:
    """A short number may be a spreadsheet's date, but only under a heading that suggests a time."""
    is_named = is_given or re.search(TIME_WORDS, table.keys[column])
    return any(
        looks_like_time(cell) and (is_named or not re.fullmatch(r"[\d.,]{1,7}", cell))
        for cell in _sample(table, column)
    )


def _holds_clock(table: Table, column: int) -> bool:
    if not (cells := _sample(table, column)):
        return False
    if re.search(_CLOCK_NAMES, table.keys[column]):
        return any(re.search("[0-9]", cell) for cell in cells) and (
            len(set(cells)) > 1 or len(cells) == 1
        )
    return not any(np.isnan(clock_range_s(cell)[0]) for cell in cells)


def _added_dates(table: Table) -> int:
    parts = [table.find(name) for name in ("year", "month", "day")]
    if None in parts:
        return table.add_column("date", title_date(table))
    year, month, day = (table.texts(column) for column in parts if column is not None)
    return table.add_column("date", year + "-" + month + "-" + day)


def _finest_clock(table: Table, clocks: list[int]) -> int:
    """Return the first column of clock times. Of numbers, it is the finest, or hours with their parts."""
    numbered = {column: own.values for column in clocks if (own := numbers_in(table.texts(column)))}
    if clocks[0] not in numbered or len(numbered) == 1:
        return clocks[0]
    parts, *_, finest = sorted(numbered, key=lambda column: len(pd.unique(numbered[column])))
    hours, (listed, part) = numbered[finest], np.unique(numbered[parts], return_inverse=True)
    if len(listed) not in (2, 4, 12) or np.nanmax(hours) > 25:
        return finest
    periods = (hours - (np.nanmin(hours) > 0)) * len(listed) + part + 1
    return table.add_column("period", np.array([f"{number:g}" for number in periods], dtype=object))


def _tidied(table: Table, date: int, clock: int) -> list[int]:
    """Drop the rows of a day's means, and repeat a date that only the day's first row has."""
    rows, labels = pd.factorize(table.texts(clock))
    table.keep(
        ~np.array([bool(re.fullmatch(SUMMARIES, key(label))) for label in labels], bool)[rows]
    )
    if (is_blank := table.texts(date) == "").sum() > 0.9 * len(table):
        table.cells[:, date] = table.texts(date)[
            np.maximum.accumulate(np.arange(len(table)) * ~is_blank)
        ]
    return [date, clock]
