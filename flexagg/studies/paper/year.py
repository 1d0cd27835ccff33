"""Settle the largest fleets' bids in every two-day period of a year (Figure 6)."""

from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd

from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.market.clearing import AuctionOrder, clear, remainder_load_kw
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import Position, curve_order_kw, settle
from flexagg.model.offers import Offers
from flexagg.model.prices import PriceSeries
from flexagg.strategies.registry import Strategy
from flexagg.studies.evaluation import SettledBid, settle_all, settle_bid
from flexagg.studies.paper.average_day import Trial, largest_fleets
from flexagg.studies.period import Period, average_period, dated_period, period_days, period_grid
from flexagg.studies.savings import REFERENCES, percent
from flexagg.studies.workers import Workers


def daily_costs(
    config: Config,
    strategies: Sequence[Strategy],
    series: PriceSeries,
    workers: Workers,
    *,
    optimal: bool = True,
) -> pd.DataFrame:
    """Return costs in EUR, with a row for each seed and complete period, and strategies across.

    The column `plug_in` is always there. `optimal` takes longest, and can be left out.
    """
    grid = config.market.slot_minutes, config.market.timezone
    if not (days := period_days(series, config.market.timezone)[0]):
        raise InputError(
            f"{series.source} has no 48 hours of prices from a midnight on. Give a longer file."
        )
    average, periods = (
        average_period(series, *grid),
        [dated_period(series, day, *grid) for day in days],
    )
    tasks = [
        partial(_costs, config, strategies, average, periods, *fleet, optimal=optimal)
        for fleet in largest_fleets(config)
    ]
    return pd.concat(workers.run("Year", tasks)).set_index(["seed", "date"])


def daily_reduction_pct(costs: pd.DataFrame, name: str) -> "pd.Series[float]":
    """Return a strategy's saving in each period, as a percentage of the plug-in cost.

    It is NaN where that cost is not positive, since the sign would mislead.
    """
    return (100 * (1 - costs[name] / costs["plug_in"])).where(costs["plug_in"] > 0)


def wins_pct(costs: pd.DataFrame) -> pd.DataFrame:
    """Return, by seed, the share of periods in which each column is cheapest. A tie is shared."""
    cheapest = costs.le(costs.min(axis=1) + 1e-6, axis=0)
    return 100 * cheapest.div(cheapest.sum(axis=1), axis=0).groupby("seed").mean()


def year_summary(costs: pd.DataFrame) -> pd.DataFrame:
    """Return the periods that each strategy wins and what it saves, over all seeds."""
    bids = costs.drop(columns=list(REFERENCES))
    wins, total = wins_pct(bids), costs.sum()
    saving = total["plug_in"] - total
    rows = {
        name: {
            "periods_won_pct": wins[name].mean(),
            "sd_of_periods_won_pct": wins[name].std(),
            "reduction_of_total_cost_pct": percent(saving[name], total["plug_in"]),
            "share_of_optimal_pct": percent(saving[name], saving["optimal"]),
            "mean_daily_reduction_pct": daily_reduction_pct(costs, name).mean(),
        }
        for name in bids.columns
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")


def daily_spread(costs: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return one strategy's reduction in each period, as the mean, lowest and highest over seeds."""
    by_date = daily_reduction_pct(costs, name).groupby("date")
    return pd.DataFrame(
        {
            "cost_reduction_pct": by_date.mean(),
            "lowest_pct": by_date.min(),
            "highest_pct": by_date.max(),
            "plug_in_eur": costs["plug_in"].groupby("date").mean(),
            "saving_eur": (costs["plug_in"] - costs[name]).groupby("date").mean(),
        }
    )


def _costs(
    config: Config,
    strategies: Sequence[Strategy],
    average: Period,
    periods: Sequence[Period],
    size: int,
    seed: int,
    *,
    optimal: bool,
) -> pd.DataFrame:
    """Return one fleet's rows of `daily_costs`. Its bids are made once, for the average day."""
    rules = config.market
    trial = Trial.draw(size, seed, config, strategies, average)
    offers, unrestricted = trial.offers, rules.changed(plan_in_lots=False)
    costs = {"plug_in": [*_bid_costs(Bid((), offers.earliest), offers, unrestricted, periods)]}
    costs |= {name: [*_bid_costs(bid, offers, rules, periods)] for name, bid in trial.bids.items()}
    if optimal:
        costs["optimal"] = [
            settle_all({}, offers, rules, period)["optimal"].costs.total_eur for period in periods
        ]
    return pd.DataFrame({"seed": seed, "date": [period.day for period in periods], **costs})


def _bid_costs(
    bid: Bid, offers: Offers, rules: MarketRules, periods: Sequence[Period]
) -> Iterator[float]:
    """Yield the cost that `settle_bid` gives in each period.

    A bid's purchases and load depend only on how its orders are activated. The same activations
    recur through the year, so the vehicles are scheduled once for each combination.
    """
    orders = [AuctionOrder.of(order, offers.horizon_slots) for order in bid.orders]
    by_activations: dict[tuple[int | None, ...], SettledBid] = {}
    planned_kw = curve_order_kw(remainder_load_kw(bid, offers), rules)
    for period in periods:
        grid = period_grid(period.day, rules.slot_minutes, rules.timezone)
        activations, _ = clear(orders, period.spot_eur_mwh, rules.impact_on(grid), planned_kw)
        if activations not in by_activations:
            by_activations[activations] = settle_bid(bid, offers, rules, period)
        settled = by_activations[activations]
        position = Position(grid, settled.ordered_kw + settled.planned_kw)
        yield settle(position, settled.load_kw, period, rules).total_eur
