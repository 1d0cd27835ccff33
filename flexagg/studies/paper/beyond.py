"""flexagg's own strategies beside the paper's, on one fleet of the largest size."""

import pandas as pd

from flexagg.config import Config
from flexagg.model.market_data import MarketData
from flexagg.model.prices import PriceSeries
from flexagg.strategies.paper.start_alignment import BASELINES
from flexagg.strategies.registry import STRATEGIES, Strategy
from flexagg.studies.backtest import WARM_UP_PERIODS, run_backtest
from flexagg.studies.paper.fleets import Trial, shown_fleet
from flexagg.studies.period import Period, period_days
from flexagg.studies.workers import Workers

_COLUMNS = {
    "share_of_optimal_pct": "backtest_pct",
    "share_low_pct": "low_pct",
    "share_high_pct": "high_pct",
}


def backtested(config: Config, series: PriceSeries, workers: Workers) -> pd.DataFrame:
    """Shares of the optimal saving; no rows if the series ends within the warm-up."""
    if len(period_days(series, config.market.timezone)[0]) <= WARM_UP_PERIODS:
        return pd.DataFrame(columns=["strategy", *_COLUMNS.values()])
    summary = run_backtest(
        shown_fleet(config), _strategies(), MarketData(series), config, workers
    ).summary()
    return summary.filter(items=list(_COLUMNS)).rename(columns=_COLUMNS).reset_index()


def side_by_side(config: Config, period: Period, backtest: pd.DataFrame | None) -> pd.DataFrame:
    """Shares of the optimal saving on the average day, and those of `backtested`."""
    trial = Trial.of(shown_fleet(config), config, _strategies(), period)
    table = trial.evaluate(period).table.loc[list(trial.bids), ["share_of_optimal_pct"]]
    table.columns = pd.Index(["average_day_pct"])
    if backtest is not None:
        table = table.join(backtest.set_index("strategy"))
    return (
        table.reindex(columns=["average_day_pct", *_COLUMNS.values()]).astype(float).reset_index()
    )


def _strategies() -> list[Strategy]:
    return [strategy for name, strategy in STRATEGIES.items() if name not in BASELINES]
