"""Periods that are numbered within their day: hours, half-hours or quarters of an hour.

On the day of a clock change, some sources count the elapsed periods, up to 23 or 25 hours. Others
go by the clock, and leave out an hour or give one twice, as 3A and 3B.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexagg.formats.tabular.table import Table
from flexagg.formats.tabular.times import Stamps
from flexagg.model.arrays import Floats, Mask, Texts
from flexagg.model.time_grid import DAY_S, HOUR_S

_LABEL = re.compile(
    r"(?i)(?:[^\W\d_]{1,12}[ ._]?){0,2}?(?P<number>[0-9]{1,3})(?:\.0?)?[ _]?(?P<half>[abx*])?"
    r"(?:[ _]?q(?P<quarter>[1-4]))?"
)
_STEPS_S = (HOUR_S, 1800, 900, 300)
_STEP_WORDS = {
    "quarter|qh|viertel|kvart|15min": 900,
    "half|hh|30min": 1800,
    "hour|^h$|^he$|hora|ora|stunde|heure|uur|hodina|godz|tim|tunti": HOUR_S,
}


@dataclass(frozen=True, eq=False)
class Numbers:
    """The number of each row's period, or NaN."""

    values: Floats
    is_second: Mask
    """It is marked as the second of two with its number."""


def period_number(cell: str) -> tuple[float, bool]:
    """Return the number in a label, and whether it is a repeated one. H2Q1 counts as quarter 5.

    >>> [period_number(cell) for cell in ("7", "Hour 3B", "H2Q1", "Baseload")]
    [(7, False), (3, True), (5, False), (nan, False)]
    """
    if not (match := _LABEL.fullmatch(cell[:40])):
        return np.nan, False
    number, quarter = int(match["number"]), match["quarter"]
    return 4 * (number - 1) + int(quarter) if quarter else number, (
        match["half"] or "a"
    ).lower() != "a"


def numbers_in(cells: Texts) -> Numbers | None:
    """Return the periods' numbers, if most cells hold one."""
    rows, distinct = pd.factorize(cells)
    values, is_second = (
        np.array([period_number(cell) for cell in distinct], float).reshape(-1, 2)[rows].T
    )
    is_numbered = (~np.isnan(values)).sum() > (cells != "").sum() / 2
    return Numbers(values, is_second > 0) if is_numbered else None


def period_starts_utc(
    table: Table,
    column: int,
    days_s: Floats,
    numbers: Numbers,
    first: int,
    priced: Mask,
    timezone: str,
) -> tuple[Floats, Floats]:
    """Return each period's start and its length, where the day's `first` has that number.

    The start is NaN in an hour that the clocks skip.
    """
    count, no_offset = numbers.values - first + 1, np.full(len(days_s), np.nan)
    last = pd.Series(np.where(priced, count, np.nan)).groupby(days_s).max()
    step_s = _steps_s(table, column, last).reindex(days_s).to_numpy()
    since_s, last_s = (count - 1) * step_s, last.reindex(days_s).to_numpy() * step_s
    midnight_utc, next_midnight_utc = (
        Stamps(days_s + ahead, no_offset).utc(timezone) for ahead in (0, DAY_S)
    )

    periods = pd.DataFrame({"day": days_s, "count": np.where(priced, count, np.nan)})
    newest_first = np.nansum(np.sign(np.diff(since_s))) < 0
    is_repeat = periods.duplicated(keep="last" if newest_first else "first").to_numpy() & priced
    is_second = numbers.is_second if numbers.is_second.any() else is_repeat
    by_day = periods.assign(priced=priced, second=is_second & priced).groupby("day", dropna=False)
    has_second, priced_s = (
        by_day["second"].transform("any").to_numpy(),
        by_day["priced"].transform("sum").to_numpy() * step_s,
    )
    rank = by_day["priced"].cumsum().to_numpy() - 1
    # A whole day with a repeated hour is in the order of its rows, whichever hour it says is repeated.
    # Otherwise a day goes by the clock if its last number is that of an ordinary day.
    start_utc = np.select(
        [
            has_second
            & priced
            & (priced_s == next_midnight_utc - midnight_utc)
            & (priced_s > DAY_S),
            has_second | (last_s == DAY_S),
        ],
        [
            midnight_utc + (priced_s - (rank + 1) * step_s if newest_first else rank * step_s),
            Stamps(days_s + since_s, no_offset).utc(timezone, summer=~is_second),
        ],
        midnight_utc + since_s,
    )
    is_outside = (start_utc >= next_midnight_utc) | (since_s < 0)
    table.fault(is_outside & priced, f"that day has no such period in {timezone}", column)
    return np.where(is_outside & ~priced, np.nan, start_utc), step_s.astype(np.float64)


def _steps_s(table: Table, column: int, last: "pd.Series[float]") -> "pd.Series[float]":
    """Return the length of each day's periods, given its last number. A part is like its neighbour."""
    whole = {
        hours * HOUR_S // step_s: float(step_s) for step_s in _STEPS_S for hours in (23, 24, 25)
    }
    steps_s = last.map(whole).ffill().bfill()
    named_s = next(
        (s for words, s in _STEP_WORDS.items() if re.search(words, table.keys[column])), None
    )
    if named_s and (named_s != HOUR_S or steps_s.isna().all()):
        return pd.Series(float(named_s), last.index)
    if steps_s.isna().any():
        raise table.error(
            f"{table.header[column] or 'a column'} counts to {last.max():g}, which does not show how "
            "long a period is; give a whole day, or name the column Hour, Half-hour or Quarter"
        )
    return steps_s
