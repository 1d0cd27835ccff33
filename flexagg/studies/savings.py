"""Savings against charging at plug-in, their share of the optimal saving, and their intervals."""

import datetime as dt
import math
from collections.abc import Iterable
from dataclasses import dataclass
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
    resampled, rows = _bootstrap_totals(saving, last_day), {}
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


def saving_parts(
    saving: pd.DataFrame,
    driver_saving: pd.DataFrame,
    last_day: dt.date | None = None,
    *,
    has_timer: bool = True,
) -> pd.DataFrame:
    """Return the driver's and the supplier's saving and the gain over `timer`, with 95% intervals.

    The gain is paired: the timer's saving is subtracted day by day before the days are resampled, so
    the variation in prices that both strategies share does not widen its interval.

    Parameters
    ----------
    saving, driver_saving : DataFrame
        The whole saving and that on the tariff, with dates down and strategies across. [EUR]
    last_day : datetime.date, optional
        As for `totals`.
    has_timer : bool
        Whether a strategy named `timer` charges by the clock. Without one, the gain is NaN.

    Returns
    -------
    DataFrame
        One row for each strategy.
    """
    timer_eur = saving["timer"] if has_timer and "timer" in saving else np.nan
    parts = {
        "driver_saving": driver_saving,
        "supplier_saving": saving - driver_saving,
        "gain_over_timer": saving.sub(timer_eur, axis=0),
    }
    columns: dict[str, Any] = {}
    for part, daily_eur in parts.items():
        low, high = _bootstrap_totals(daily_eur, last_day).quantile(_INTERVAL_QUANTILES).to_numpy()
        total = daily_eur.sum(skipna=False)
        columns |= {f"{part}_eur": total, f"{part}_low_eur": low, f"{part}_high_eur": high}
    return pd.DataFrame(columns, saving.columns)


def co2_totals(daily: pd.DataFrame) -> pd.DataFrame:
    """Return each strategy's emissions and what it saves of them, or no columns if `daily` has none."""
    if "average_co2_kg" not in daily:
        return pd.DataFrame(index=daily["strategy"].unique())
    names = ("average_co2_kg", "average_co2_saving_kg")
    emitted_kg, saved_kg = (by_day(daily, name).sum(skipna=False) for name in names)
    table = pd.DataFrame(dict(zip(names, (emitted_kg, saved_kg), strict=True)))
    reductions = [percent(kg, emitted_kg["plug_in"]) for kg in saved_kg]
    return table.assign(average_co2_reduction_pct=reductions)


@dataclass(frozen=True)
class HigherSaving:
    """How much more the best strategy saved than the one that is reported.

    Attributes
    ----------
    strategy : str
        The strategy with the highest saving.
    lead_eur, lead_low_eur, lead_high_eur : float
        The difference in saving, and its paired 95% interval or NaN. [EUR]
    break_even_imbalance_eur_mwh : float
        The extra cost of each MWh of imbalance at which both would have saved the same, with the same
        trades and loads. It is NaN unless the best strategy has more imbalance. [EUR/MWh]
    """

    strategy: str
    lead_eur: float
    lead_low_eur: float
    lead_high_eur: float
    break_even_imbalance_eur_mwh: float


def higher_saving(
    daily: pd.DataFrame, name: str, last_day: dt.date | None = None
) -> HigherSaving | None:
    """Compare a strategy with the one that saved most, if that is another. References do not count.

    `daily` and `last_day` are as for `totals`, and `daily` also has `imbalance_kwh`.
    """
    saving = by_day(daily, "saving_eur")
    leads = saving.drop(columns=list(REFERENCES)).sub(saving[name], axis=0)
    if name in REFERENCES or leads.sum().max() < 0.005:
        return None
    best = str(leads.sum().idxmax())
    low, high = _bootstrap_totals(leads[[best]], last_day)[best].quantile(_INTERVAL_QUANTILES)
    lead_eur, imbalance_kwh = float(leads[best].sum()), by_day(daily, "imbalance_kwh").sum()
    more_mwh = (imbalance_kwh[best] - imbalance_kwh[name]) / 1000
    return HigherSaving(
        best, lead_eur, low, high, lead_eur / more_mwh if more_mwh > 1e-6 else math.nan
    )


def reported_strategy(names: Iterable[str]) -> str:
    """Return the strategy that a result is about: `group`, or else the first that is no reference."""
    strategies = [name for name in names if name not in REFERENCES]
    return "group" if "group" in strategies else strategies[0]


def _bootstrap_totals(saving: pd.DataFrame, last_day: dt.date | None) -> pd.DataFrame:
    """Return resamples of each strategy's total saving, or NaN for under two blocks of scored days.

    The method is a circular block bootstrap, since daily savings are autocorrelated.
    """
    if len(saving.loc[:last_day] if last_day else saving) < 2 * BLOCK_DAYS:
        return pd.DataFrame(np.nan, [0], saving.columns)
    days = len(saving)
    begins = np.random.default_rng(0).integers(days, size=(RESAMPLES, -(-days // BLOCK_DAYS), 1))
    drawn = (begins + np.arange(BLOCK_DAYS)).reshape(RESAMPLES, -1)[:, :days] % days
    return pd.DataFrame(
        {name: saving[name].to_numpy()[drawn].sum(axis=1) for name in saving.columns}
    )
