"""The largest fleets' bids, settled in every two-day period of a year."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.model.generation import draw_fleet
from flexagg.model.prices import PriceSeries
from flexagg.strategies.registry import Strategy
from flexagg.studies.evaluation import settle_all
from flexagg.studies.paper.fleets import Trial, largest_fleets
from flexagg.studies.period import Period, average_period, dated_period, period_days
from flexagg.studies.savings import REFERENCES, percent
from flexagg.studies.workers import Workers


def daily_costs(
    config: Config, strategies: Sequence[Strategy], series: PriceSeries, workers: Workers
) -> pd.DataFrame:
    """Cost in EUR by seed and first day (rows) and strategy (columns), in every complete period."""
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
        partial(_costs, config, strategies, average, periods, *fleet)
        for fleet in largest_fleets(config)
    ]
    return pd.concat(workers.run("Year", tasks)).set_index(["seed", "date"])


def daily_reduction_pct(costs: pd.DataFrame, name: str) -> "pd.Series[float]":
    """NaN in a period whose plug-in cost is not positive: the sign would mislead."""
    return (100 * (1 - costs[name] / costs["plug_in"])).where(costs["plug_in"] > 0)


def wins_pct(costs: pd.DataFrame) -> pd.DataFrame:
    """By seed, the share of periods in which each column is cheapest. A tie is shared."""
    cheapest = costs.le(costs.min(axis=1) + 1e-6, axis=0)
    return 100 * cheapest.div(cheapest.sum(axis=1), axis=0).groupby("seed").mean()


def year_summary(costs: pd.DataFrame) -> pd.DataFrame:
    """For each strategy, the periods that it wins and what it saves, as means over seeds."""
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
    """One strategy's reduction in each period: the mean, lowest and highest over seeds."""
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
) -> pd.DataFrame:
    rules = config.market
    trial = Trial.of(
        draw_fleet(config.fleet.changed(size=size, seed=seed)), config, strategies, average
    )
    rows = []
    for period in periods:
        settlements = settle_all(trial.bids, trial.offers, dict.fromkeys(trial.bids, rules), period)
        costs = {name: settled.costs.total_eur for name, settled in settlements.items()}
        rows.append({"seed": seed, "date": period.day, **costs})
    return pd.DataFrame(rows)
