"""Replay a price series period by period. Each bid sees only what was known at its gate closure."""

import datetime as dt
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from flexagg.bidding.whole_bid import verified_bid
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.forecast.outlook import MarketData
from flexagg.forecast.scenarios import MIN_PERIODS
from flexagg.market.orders import Bid
from flexagg.model.fleet import Fleet
from flexagg.model.offers import make_offers
from flexagg.strategies.context import Context
from flexagg.strategies.registry import Strategy
from flexagg.studies.evaluation import savings, settle_all
from flexagg.studies.workers import Workers

WARM_UP_PERIODS = MIN_PERIODS + 1
"""The period just before a bid's own is not over at gate closure."""
DAYS_A_TASK = 12
BLOCK_DAYS, RESAMPLES = 14, 2000


@dataclass(frozen=True, eq=False)
class Backtest:
    """The outcome of a replay."""

    daily: pd.DataFrame
    """By date and strategy: `cost_eur`, `saving_eur`, `imbalance_kwh` and `energy_kwh`."""
    skipped: tuple[dt.date, ...]
    """The first days of the periods that lacked prices."""

    def by_day(self, column: str) -> pd.DataFrame:
        """One column of `daily`, with dates down and strategies across."""
        names = self.daily["strategy"].unique()
        return self.daily.pivot(index="date", columns="strategy", values=column).reindex(
            columns=names
        )

    def summary(self) -> pd.DataFrame:
        """Totals for each strategy. Percentages are ratios of sums; the interval is of 95%."""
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
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")

    def monthly(self) -> pd.DataFrame:
        """Cost, saving and their percentages, by month and strategy."""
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


def run_backtest(
    fleet: Fleet,
    strategies: Sequence[Strategy],
    market_data: MarketData,
    config: Config,
    workers: Workers,
    absent_share: float = 0,
) -> Backtest:
    """Bid, verify, clear and settle for every period after the warm-up; the fleet is the same in all.

    The absent vehicles are drawn anew for each period, after the bids are made. `plug_in` and
    `optimal` pay only for the vehicles that come.
    """
    if not 0 <= absent_share <= 1:
        raise InputError("The share of absent vehicles must be a number from 0 to 1.")
    days, skipped = _scored_days(market_data, config)
    offers, context = make_offers(fleet, config.market.slot_minutes), Context(config.strategy)
    standing = {
        s.name: verified_bid(s, fleet, offers, config.market, context)
        for s in strategies
        if not s.uses_prices
    }
    replay = partial(_replay, fleet, strategies, standing, market_data, config, absent_share)
    edges = [0, *range(1, len(days), DAYS_A_TASK), len(days)]
    tasks = [partial(replay, days[begin:end]) for begin, end in itertools.pairwise(edges)]
    return Backtest(
        pd.DataFrame(row for rows in workers.run("Backtest", tasks) for row in rows), skipped
    )


def _scored_days(
    market_data: MarketData, config: Config
) -> tuple[list[dt.date], tuple[dt.date, ...]]:
    series, timezone = market_data.series, config.market.timezone
    if series is None:
        raise InputError(
            "A backtest needs a price series. Give --prices FILE, or --prices synthetic."
        )
    every = series.days(timezone)[:-1]
    complete = set(series.period_days(timezone)[0])
    # A bid needs one past period at least; three days back is whole even across a clock change.
    reach = [
        dt.timedelta(age)
        for age in range(min(3, config.strategy.history_days), config.strategy.history_days + 1)
    ]
    usable = {day for day in complete if any(day - age in complete for age in reach)}
    for side in market_data.balancing or ():
        usable &= set(side.period_days(timezone)[0])
    days = [day for day in every[WARM_UP_PERIODS:] if day in usable]
    if not days:
        balancing = ", and balancing prices for it" if market_data.balancing else ""
        raise InputError(
            f"{series.source} has no period to score: it holds {len(every)}, and the first "
            f"{WARM_UP_PERIODS} are warm-up. Give a file with a whole period after those{balancing}."
        )
    return days, tuple(day for day in every[WARM_UP_PERIODS:] if day not in usable)


def _replay(
    fleet: Fleet,
    strategies: Sequence[Strategy],
    standing: dict[str, Bid],
    market_data: MarketData,
    config: Config,
    absent_share: float,
    days: Sequence[dt.date],
) -> list[dict[str, Any]]:
    rules, rows = config.market, []
    offers = make_offers(fleet, rules.slot_minutes)
    for day in days:
        context = Context.at(market_data, day, rules, config.strategy)
        usual = not (rules.one_day_orders and rules.clocks_change(day))
        bids = {
            s.name: standing[s.name]
            if usual and s.name in standing
            else verified_bid(s, fleet, offers, config.market, context)
            for s in strategies
        }
        period = market_data.period(day, rules)
        random = np.random.default_rng([config.fleet.seed, day.toordinal()])
        absent = random.choice(len(fleet), round(absent_share * len(fleet)), replace=False)
        settlements = settle_all(bids, offers, dict.fromkeys(bids, rules), period, absent)
        rows += [
            {
                "date": day,
                "strategy": name,
                "cost_eur": settled.cost_eur,
                "saving_eur": settlements["plug_in"].cost_eur - settled.cost_eur,
                "imbalance_kwh": settled.imbalance_kwh,
                "energy_kwh": settled.load_kw.sum() * rules.slot_h,
            }
            for name, settled in settlements.items()
        ]
    return rows


def _share_interval(saving: pd.DataFrame) -> pd.DataFrame:
    """A circular block bootstrap, since savings come in spells. NaN for under two blocks of days."""
    days = len(saving)
    begins = np.random.default_rng(0).integers(days, size=(RESAMPLES, -(-days // BLOCK_DAYS), 1))
    drawn = (begins + np.arange(BLOCK_DAYS)).reshape(RESAMPLES, -1)[:, :days] % days
    totals = pd.DataFrame(
        {name: saving[name].to_numpy()[drawn].sum(axis=1) for name in saving.columns}
    )
    optimal = totals["optimal"].where((totals["optimal"] > 1e-9) & (days >= 2 * BLOCK_DAYS))
    return (100 * totals.div(optimal, axis=0)).quantile([0.025, 0.975])
