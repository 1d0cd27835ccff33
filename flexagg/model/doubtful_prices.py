"""Find the days whose day-ahead prices cannot be right, so that no bid plans on them."""

import datetime as dt
import functools
from dataclasses import replace

import numpy as np
import pandas as pd

from flexagg.model.arrays import Ints, Mask
from flexagg.model.prices import PriceSeries
from flexagg.model.time_grid import DANISH_TIME, DAY_S, HOUR_S, to_clock

FLOOR_EUR_MWH, CAP_EUR_MWH = -600, 4000
"""Europe's day-ahead auction clears within these."""
OUTSIDE = f"outside the market's bounds of {FLOOR_EUR_MWH} to {CAP_EUR_MWH:,} EUR/MWh"
ZERO, STUCK, COPIED = "zero all day", "the same all day", "a copy of the day before's"
MAX_ODD_SHARE = 0.25
"""Where more days than this are flat or copied, the prices are made up on purpose, and all count."""
_MAX_DAYS_NAMED = 5


@functools.lru_cache(maxsize=8)
def _marks(series: PriceSeries) -> tuple[Ints, dict[str, Mask]]:
    """Return each interval's day since 1970, and for each cause the intervals of the days that have it."""
    days = (to_clock(series.start_utc, DANISH_TIME) // DAY_S).astype(np.int64)
    by_day = pd.Series(series.eur_mwh).groupby(days)
    low, high, prices = by_day.min(), by_day.max(), by_day.agg(lambda own: own.to_numpy().tobytes())
    is_whole = pd.Series(series.seconds).groupby(days).sum() >= 23 * HOUR_S
    is_flat = is_whole & (low == high)
    causes = {
        OUTSIDE: (low < FLOOR_EUR_MWH) | (high > CAP_EUR_MWH),
        ZERO: is_flat & (low == 0),
        STUCK: is_flat & (low != 0),
        COPIED: is_whole & ~is_flat & (prices == prices.shift()),
    }
    return days, {cause: own.reindex(days).to_numpy(bool) for cause, own in causes.items()}


def doubtful_days(series: PriceSeries) -> dict[str, list[dt.date]]:
    """Return for each cause the days in CET that have it, if any do."""
    days, causes = _marks(series)
    return {cause: _dates(days[rows]) for cause, rows in causes.items() if rows.any()}


def fit_to_plan_on(series: PriceSeries, before_utc: int) -> tuple[PriceSeries, list[dt.date]]:
    """Return the prices before a moment without those of doubtful days, and those days."""
    known, (days, causes) = series.before(before_utc), _marks(series)
    outside, zero, stuck, copied = (
        causes[cause][: len(known)] for cause in (OUTSIDE, ZERO, STUCK, COPIED)
    )
    odd = zero | stuck | copied
    left_out = outside | odd if odd.sum() <= MAX_ODD_SHARE * len(known) else outside
    if not left_out.any():
        return known, []
    kept = {name: getattr(known, name)[~left_out] for name in ("start_utc", "seconds", "eur_mwh")}
    return replace(known, **kept), _dates(days[: len(known)][left_out])


def days_text(days: list[dt.date]) -> str:
    more = len(days) - _MAX_DAYS_NAMED
    return ", ".join(map(str, days[:_MAX_DAYS_NAMED])) + f" and {more:,} more days" * (more > 0)


def _dates(days: Ints) -> list[dt.date]:
    return list(np.unique(days).astype("datetime64[D]").tolist())
