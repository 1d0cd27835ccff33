"""A backtest's results, by day, by month and in all."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexagg.studies.savings import REFERENCES, savings

BLOCK_DAYS, RESAMPLES = 14, 2000
"""The interval of a share comes from this many resamples, in blocks of so many days."""
_AMOUNTS = [
    *("cost_eur", "imbalance_kwh", "energy_kwh"),
    *("spot_eur", "intraday_eur", "imbalance_eur", "tariff_eur"),
    *("members", "ordered_kwh"),
]


@dataclass(frozen=True, eq=False)
class Backtest:
    """The outcome of a backtest."""

    daily: pd.DataFrame
    """A row for each strategy and `date` of arrival, with what that day's arrivals cost.

    It has `cost_eur` and its parts, `saving_eur`, `imbalance_kwh` and `energy_kwh`; and the
    `members` of its orders, with the `ordered_kwh` that those bought.
    """
    skipped: tuple[dt.date, ...]
    """The first days of the periods that lacked prices."""
    delivery_days: pd.DataFrame | None = None
    """Where each auction delivers one day, the same costs by that `date`, as `dispatch` has them."""
    baselines: tuple[str, ...] = ()
    """The strategies whose orders were not held to the flatness rule."""

    @classmethod
    def of(cls, rows: pd.DataFrame, skipped: tuple[dt.date, ...]) -> "Backtest":
        """Add up the rows that `cost_row` makes. Each may also name its `delivery_day`."""
        names = [name for name in rows["strategy"].unique() if name not in REFERENCES]
        rank = {name: place for place, name in enumerate(["plug_in", *names, "optimal"])}

        def totals(dated: pd.DataFrame) -> pd.DataFrame:
            dated = dated.assign(rank=dated["strategy"].map(rank))
            sums = dated.groupby(["date", "rank", "strategy"])[_AMOUNTS].sum()
            return sums.reset_index().drop(columns="rank")

        daily = totals(rows)
        plug_in_eur = daily.groupby("date")["cost_eur"].transform("first")
        daily.insert(3, "saving_eur", plug_in_eur - daily["cost_eur"])
        delivery_days = None
        if "delivery_day" in rows:
            delivery_days = totals(rows.assign(date=rows["delivery_day"]).dropna(subset="date"))
        baselines = tuple(rows.loc[rows["flatness_waived"], "strategy"].unique())
        return cls(daily, skipped, delivery_days, baselines)

    def by_day(self, column: str) -> pd.DataFrame:
        """Return one column of `daily`, with dates down and strategies across."""
        names = self.daily["strategy"].unique()
        return self.daily.pivot(index="date", columns="strategy", values=column).reindex(
            columns=names
        )

    def summary(self) -> pd.DataFrame:
        """Return the totals for each strategy. Percentages are ratios of sums; the interval is of 95%."""
        total, saving = self.by_day("cost_eur").sum(), self.by_day("saving_eur")
        imbalance_kwh, interval = self.by_day("imbalance_kwh").sum(), _share_interval(saving)
        rows = {}
        for name in saving.columns:
            row: dict[str, Any] = savings(total[name], total["plug_in"], total["optimal"])
            low, high = (
                interval[name] if np.isfinite(row["share_of_optimal_pct"]) else (np.nan, np.nan)
            )
            rows[name] = row | {
                "share_low_pct": low,
                "share_high_pct": high,
                "worst_day": None if name == "plug_in" else str(saving[name].idxmin()),
                "worst_day_saving_eur": saving[name].min(),
                "imbalance_mwh": imbalance_kwh[name] / 1000,
                "flatness_waived": name in self.baselines,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")

    def monthly(self) -> pd.DataFrame:
        """Return cost, saving and their percentages, by month and strategy."""
        costs = self.by_day("cost_eur")
        return pd.DataFrame(
            {
                "month": month,
                "strategy": name,
                **savings(total[name], total["plug_in"], total["optimal"]),
            }
            for month, total in costs.groupby([f"{day:%Y-%m}" for day in costs.index])
            .sum()
            .iterrows()
            for name in costs.columns
        )


def _share_interval(saving: pd.DataFrame) -> pd.DataFrame:
    """Return the 95% interval of each share of the optimal saving; NaN for under two blocks of days.

    It is a circular block bootstrap, since savings come in spells.
    """
    days = len(saving)
    begins = np.random.default_rng(0).integers(days, size=(RESAMPLES, -(-days // BLOCK_DAYS), 1))
    drawn = (begins + np.arange(BLOCK_DAYS)).reshape(RESAMPLES, -1)[:, :days] % days
    totals = pd.DataFrame(
        {name: saving[name].to_numpy()[drawn].sum(axis=1) for name in saving.columns}
    )
    optimal = totals["optimal"].where((totals["optimal"] > 1e-9) & (days >= 2 * BLOCK_DAYS))
    return (100 * totals.div(optimal, axis=0)).quantile([0.025, 0.975])
