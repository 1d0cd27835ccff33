"""Savings against charging at plug-in, their share of the optimal saving, and their intervals."""

import datetime as dt
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

REFERENCES = ("plug_in", "optimal")
_INTERVAL_QUANTILES = [0.025, 0.975]
BLOCK_DAYS = 14
"""The block length of the bootstrap. It was chosen by judgement: whole weeks keep the weekdays in
balance, and longer blocks keep more of the autocorrelation but need more days."""
RESAMPLES = 2000
"""The number of bootstrap resamples. It was chosen by judgement, and leaves 50 in each tail."""


def savings(cost_eur: float, plug_in_eur: float, optimal_eur: float) -> dict[str, float]:
    """Return the saving, and its percentages, which are NaN unless the plug-in cost is positive.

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


def bound_eur(optimal_eur: float, peak_fees_eur: Iterable[float]) -> float:
    """Return the optimum's cost or saving, or NaN if any peak fee was charged.

    The optimum pays that fee but does not plan for it. It is then no bound, and a share of it would mislead.
    """
    return math.nan if any(peak_fees_eur) else optimal_eur


def percent(part: float, whole: float) -> float:
    """Return the part as a percentage, or NaN unless the whole is positive beyond round-off."""
    return 100 * part / whole if whole > 1e-9 else math.nan


def by_day(daily: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return a column of a table by `date` and `strategy`, with dates down and strategies across."""
    names = daily["strategy"].unique()
    return daily.pivot(index="date", columns="strategy", values=column).reindex(columns=names)


def totals(daily: pd.DataFrame, last_day: dt.date | None = None) -> pd.DataFrame:
    """Sum each strategy's daily results, and add 95% intervals and its worst day.

    Parameters
    ----------
    daily : DataFrame
        One row for each `date` and `strategy`, with `cost_eur` and `saving_eur` in EUR. The
        strategies must include `plug_in` and `optimal`.
    last_day : datetime.date, optional
        The last scored day. Later days only finish the last sessions, so they are never the worst
        day, and do not count towards the days that an interval needs.

    Returns
    -------
    DataFrame
        One row for each strategy. The intervals are NaN with under `2 * BLOCK_DAYS` scored days.
    """
    total, saving = by_day(daily, "cost_eur").sum(), by_day(daily, "saving_eur")
    scored = saving.loc[:last_day] if last_day else saving
    resampled, rows = _bootstrap_totals(saving, len(scored)), {}
    optimal_eur = resampled["optimal"].where(resampled["optimal"] > 1e-9)
    interval = (100 * resampled.div(optimal_eur, axis=0)).quantile(_INTERVAL_QUANTILES)
    saving_interval = resampled.quantile(_INTERVAL_QUANTILES)
    optimal_cost_eur = bound_eur(total["optimal"], daily.get("peak_fee_eur", ()))
    for name in saving.columns:
        row: dict[str, Any] = savings(total[name], total["plug_in"], optimal_cost_eur)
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


def with_driver_and_supplier_savings(
    table: pd.DataFrame, tariff_saving_eur: "pd.Series[float]"
) -> pd.DataFrame:
    """Split each saving into the driver's, which is on the tariff, and the supplier's."""
    return table.assign(
        driver_saving_eur=tariff_saving_eur,
        supplier_saving_eur=table["saving_eur"] - tariff_saving_eur,
    )


def _bootstrap_totals(saving: pd.DataFrame, scored_days: int) -> pd.DataFrame:
    """Return resamples of each strategy's total saving, or NaN for under two blocks of days.

    The method is a circular block bootstrap, since daily savings are autocorrelated.
    """
    days = len(saving)
    begins = np.random.default_rng(0).integers(days, size=(RESAMPLES, -(-days // BLOCK_DAYS), 1))
    drawn = (begins + np.arange(BLOCK_DAYS)).reshape(RESAMPLES, -1)[:, :days] % days
    sums = pd.DataFrame(
        {name: saving[name].to_numpy()[drawn].sum(axis=1) for name in saving.columns}
    )
    return sums if scored_days >= 2 * BLOCK_DAYS else sums * np.nan
