"""A backtest's results, by day, by month and in all."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from flexagg.market.settlement import PARTS
from flexagg.studies.savings import REFERENCES, by_day, savings, totals, with_shares_of_the_saving

_AMOUNTS = [
    *("cost_eur", "imbalance_kwh", "energy_kwh"),
    *PARTS,
    *("members", "ordered_kwh", "imbalance_beyond_spot_eur"),
]


@dataclass(frozen=True, eq=False)
class Backtest:
    """The outcome of a backtest."""

    daily: pd.DataFrame
    """A row for each strategy and `date` of arrival, with what that day's arrivals cost.

    It has `cost_eur` and its parts, `saving_eur`, `imbalance_kwh`, `energy_kwh`, `peak_kw` and
    `unserved_kwh`; and the
    `members` of its orders, with the `ordered_kwh` that those bought.
    """
    skipped: tuple[dt.date, ...]
    """The first days of the periods that lacked prices."""
    delivery_days: pd.DataFrame | None = None
    """Where each auction delivers one day, the same costs by that `date`, as `dispatch` has them."""
    baselines: tuple[str, ...] = ()
    """The strategies whose orders were not held to the flatness rule."""

    @classmethod
    def of(
        cls, rows: pd.DataFrame, skipped: tuple[dt.date, ...], unserved_kwh: Mapping[dt.date, float]
    ) -> "Backtest":
        """Add up the rows that `cost_row` makes. Each may also name its `delivery_day`."""
        names = [name for name in rows["strategy"].unique() if name not in REFERENCES]
        rank = {name: place for place, name in enumerate(["plug_in", *names, "optimal"])}

        def summed(dated: pd.DataFrame) -> pd.DataFrame:
            dated = dated.assign(rank=dated["strategy"].map(rank))
            days = dated.groupby(["date", "rank", "strategy"])
            sums = days[_AMOUNTS].sum().assign(peak_kw=days["peak_kw"].max())
            return sums.reset_index().drop(columns="rank")

        daily = summed(rows)
        plug_in_eur = daily.groupby("date")["cost_eur"].transform("first")
        daily.insert(3, "saving_eur", plug_in_eur - daily["cost_eur"])
        daily["unserved_kwh"] = daily["date"].map(unserved_kwh)
        delivery_days = None
        if "delivery_day" in rows:
            delivery_days = summed(rows.assign(date=rows["delivery_day"]).dropna(subset="date"))
        baselines = tuple(rows.loc[rows["flatness_waived"], "strategy"].unique())
        return cls(daily, skipped, delivery_days, baselines)

    def by_day(self, column: str) -> pd.DataFrame:
        """Return one column of `daily`, with dates down and strategies across."""
        return by_day(self.daily, column)

    def summary(self) -> pd.DataFrame:
        """Return the totals for each strategy. Percentages are ratios of sums; the interval is of 95%."""
        table, summed = totals(self.daily), [*PARTS, "imbalance_beyond_spot_eur", "unserved_kwh"]
        table = table.assign(
            imbalance_mwh=self.by_day("imbalance_kwh").sum() / 1000,
            flatness_waived=table.index.isin(self.baselines),
            **{name: self.by_day(name).sum() for name in summed},
            peak_kw=self.by_day("peak_kw").max(),
        )
        return with_shares_of_the_saving(
            table, table["tariff_eur"]["plug_in"] - table["tariff_eur"]
        )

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
