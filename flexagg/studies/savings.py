"""A cost against the two references: charging at plug-in, and the optimum."""

import datetime as dt
import math
from typing import Any

import numpy as np
import pandas as pd

REFERENCES = ("plug_in", "optimal")
_INTERVAL = [0.025, 0.975]
BLOCK_DAYS, RESAMPLES = 14, 2000
"""The interval of a share comes from this many resamples, in blocks of so many days."""


def savings(cost_eur: float, plug_in_eur: float, optimal_eur: float) -> dict[str, float]:
    """Return the saving and its percentages. There are none where plug-in does not cost money.

    >>> savings(85, plug_in_eur=100, optimal_eur=80)
    {'cost_eur': 85, 'saving_eur': 15, 'reduction_pct': 15.0, 'share_of_optimal_pct': 75.0}
    """
    saving_eur = plug_in_eur - cost_eur
    share_pct = percent(saving_eur, plug_in_eur - optimal_eur) if plug_in_eur > 0 else math.nan
    return {
        "cost_eur": cost_eur,
        "saving_eur": saving_eur,
        "reduction_pct": percent(saving_eur, plug_in_eur),
        "share_of_optimal_pct": share_pct,
    }


def percent(part: float, whole: float) -> float:
    """Return the part as a percentage, or NaN unless the whole is positive beyond round-off."""
    return 100 * part / whole if whole > 1e-9 else math.nan


def by_day(daily: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return a column of a table by `date` and `strategy`, with dates down and strategies across."""
    names = daily["strategy"].unique()
    return daily.pivot(index="date", columns="strategy", values=column).reindex(columns=names)


def totals(daily: pd.DataFrame, last_day: dt.date | None = None) -> pd.DataFrame:
    """Return each strategy's `savings` over all days, their intervals, and its worst day.

    Days after `last_day` only finish the last stays. They are never the worst, and do not count
    towards the days that an interval needs.
    """
    total, saving = by_day(daily, "cost_eur").sum(), by_day(daily, "saving_eur")
    scored = saving.loc[:last_day] if last_day else saving
    resampled, rows = _resampled(saving, len(scored)), {}
    optimal_eur = resampled["optimal"].where(resampled["optimal"] > 1e-9)
    interval = (100 * resampled.div(optimal_eur, axis=0)).quantile(_INTERVAL)
    saving_interval = resampled.quantile(_INTERVAL)
    for name in saving.columns:
        row: dict[str, Any] = savings(total[name], total["plug_in"], total["optimal"])
        low, high = interval[name] if np.isfinite(row["share_of_optimal_pct"]) else (np.nan, np.nan)
        rows[name] = row | {
            "share_low_pct": low,
            "share_high_pct": high,
            "worst_day": None if name == "plug_in" else str(scored[name].idxmin()),
            "worst_day_saving_eur": scored[name].min(),
            "saving_low_eur": saving_interval[name].iloc[0],
            "saving_high_eur": saving_interval[name].iloc[1],
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")


def with_shares_of_the_saving(
    table: pd.DataFrame, tariff_saving_eur: "pd.Series[float]"
) -> pd.DataFrame:
    """Add whose each saving is: that on the tariff is the driver's, and the rest is the supplier's."""
    return table.assign(
        driver_saving_eur=tariff_saving_eur,
        supplier_saving_eur=table["saving_eur"] - tariff_saving_eur,
    )


def _resampled(saving: pd.DataFrame, scored_days: int) -> pd.DataFrame:
    """Return many resamples of each strategy's whole saving; NaN for under two blocks of days.

    It is a circular block bootstrap, since savings come in spells.
    """
    days = len(saving)
    begins = np.random.default_rng(0).integers(days, size=(RESAMPLES, -(-days // BLOCK_DAYS), 1))
    drawn = (begins + np.arange(BLOCK_DAYS)).reshape(RESAMPLES, -1)[:, :days] % days
    sums = pd.DataFrame(
        {name: saving[name].to_numpy()[drawn].sum(axis=1) for name in saving.columns}
    )
    return sums if scored_days >= 2 * BLOCK_DAYS else sums * np.nan
