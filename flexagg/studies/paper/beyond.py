"""Compare flexagg's own strategies with the paper's, on the study's fleets of the largest size.

The paper's strategies leave their remainder at plug-in, while `fit` and `group` time theirs. So
DP is also shown with the remainders of `timer` and `forecast`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from flexagg.bidding.auction import remainder_plan
from flexagg.config import Config
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.generation import draw_fleet
from flexagg.model.market_data import MarketData
from flexagg.model.offers import Offers
from flexagg.model.prices import PriceSeries
from flexagg.strategies.context import Context
from flexagg.strategies.paper.start_alignment import BASELINES
from flexagg.strategies.registry import STRATEGIES, Strategy, StrategyFunction
from flexagg.studies.backtest import WARM_UP_PERIODS, BacktestSetup, remembering_bids, run_backtest
from flexagg.studies.paper.average_day import Trial, largest_fleets
from flexagg.studies.period import Period, period_days
from flexagg.studies.workers import Workers

SLOW_STRATEGIES = ("fit", "group")
FLEETS_FOR_SLOW = 2
"""The slow strategies take most of a backtest's time and hardly vary by fleet, so they are
backtested on only this many. Two is the least that gives a standard deviation."""
_BACKTEST_COLUMNS = ["backtest_pct", "low_pct", "high_pct", "sd_backtest_pct", "backtest_fleets"]


def backtest_shares(config: Config, series: PriceSeries, workers: Workers) -> pd.DataFrame:
    """Return each strategy's share of the optimal saving when it bids on earlier prices only.

    The share is a mean over fleets. So are `low_pct` and `high_pct`, the ends of the 95% interval
    that resampling the days gives. There are no rows if the series ends within the warm-up.
    """
    if len(period_days(series, config.market.timezone)[0]) <= WARM_UP_PERIODS:
        return pd.DataFrame(columns=["strategy", *_BACKTEST_COLUMNS])
    tasks: list[Callable[[], pd.DataFrame]] = [
        partial(_backtest, config, series, size, seed, with_slow=number < FLEETS_FOR_SLOW)
        for number, (size, seed) in enumerate(largest_fleets(config))
    ]
    # `Workers` runs the first task alone. An empty one lets all the backtests start at once.
    tasks.insert(0, pd.DataFrame)
    summaries = workers.run("Backtest", tasks)[1:]
    by_strategy = pd.concat(summaries).groupby("strategy", sort=False)
    shares = by_strategy["share_of_optimal_pct"]
    low, high = by_strategy["share_low_pct"].mean(), by_strategy["share_high_pct"].mean()
    columns = [shares.mean(), low, high, shares.std(), shares.size()]
    return pd.concat(columns, axis=1, keys=_BACKTEST_COLUMNS).reset_index()


def shares_table(config: Config, period: Period, backtest: pd.DataFrame | None) -> pd.DataFrame:
    """Return each strategy's share of the optimal saving, on the average day and in `backtest`."""
    strategies = _strategies(STRATEGIES["dp"])
    shares = pd.concat(
        [_shares(config, strategies, period, *fleet) for fleet in largest_fleets(config)], axis=1
    )
    table = pd.DataFrame(
        {"average_day_pct": shares.mean(axis=1), "sd_average_day_pct": shares.std(axis=1)}
    )
    if backtest is not None:
        if "backtest_fleets" not in backtest:  # Release 0.1.0 backtested one fleet.
            backtest = backtest.assign(backtest_fleets=1)
        table = table.join(backtest.set_index("strategy"))
    columns = ["average_day_pct", *_BACKTEST_COLUMNS, "sd_average_day_pct"]
    return table.reindex(columns=columns).astype(float).reset_index()


def _backtest(
    config: Config, series: PriceSeries, size: int, seed: int, *, with_slow: bool
) -> pd.DataFrame:
    """Backtest one fleet, and return a row of totals for each strategy."""
    fleet, market_data = draw_fleet(config.fleet.changed(size=size, seed=seed)), MarketData(series)
    # DP's orders are the same every day, even where its remainder follows the prices.
    setup = BacktestSetup(fleet, (STRATEGIES["dp"],), market_data, config)
    (dp,) = remembering_bids(setup).strategies
    strategies = [
        strategy
        for strategy in _strategies(dp)
        if with_slow or strategy.name not in SLOW_STRATEGIES
    ]
    summary = run_backtest(fleet, strategies, market_data, config, Workers(1)).summary()
    return summary.loc[[strategy.name for strategy in strategies]]


def _shares(
    config: Config, strategies: list[Strategy], period: Period, size: int, seed: int
) -> "pd.Series[float]":
    """Return each strategy's share of the optimal saving for one fleet, in %."""
    trial = Trial.draw(size, seed, config, strategies, period)
    return trial.evaluate(period).table["share_of_optimal_pct"].loc[list(trial.bids)]


def _strategies(dp: Strategy) -> list[Strategy]:
    """Return all strategies but SA, SAG and `max_energy`, which `open_questions` shows.

    DP is followed by itself with each timed remainder.
    """
    timed = [
        Strategy(f"dp+{name}", _WithRemainder(dp.function, name), STRATEGIES[name].uses_prices)
        for name in ("timer", "forecast")
    ]
    return [
        variant
        for name, strategy in STRATEGIES.items()
        if name not in (*BASELINES, "max_energy")
        for variant in ([dp, *timed] if name == "dp" else [strategy])
    ]


@dataclass(frozen=True)
class _WithRemainder:
    """A strategy function that bids as `function` does, but plans its remainder by this rule."""

    function: StrategyFunction
    remainder: str

    def __call__(self, offers: Offers, rules: MarketRules, context: Context) -> Bid:
        bid = self.function(offers, rules, context)
        timed = replace(context, settings=context.settings.changed(remainder=self.remainder))
        return replace(bid, plan=remainder_plan(offers, rules, timed, bid.plan))
