"""Bid for the same fleet on each day of a price series. A bid sees only the prices before it.

Where each auction delivers one day, `by_delivery_day` loops over the trading engine's steps. On
the paper's market, whose one auction delivers a whole period, `by_period` repeats the study.
"""

import datetime as dt
import itertools
from collections.abc import Sequence
from functools import partial

import pandas as pd

from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.forecast.prices import MIN_SCENARIOS
from flexagg.model.fleet import Fleet
from flexagg.model.market_data import MarketData
from flexagg.model.time_grid import ONE_DAY
from flexagg.strategies.registry import Strategy
from flexagg.studies.backtest import by_delivery_day, by_period
from flexagg.studies.backtest.results import Backtest
from flexagg.studies.backtest.setup import BacktestSetup
from flexagg.studies.period import period_days
from flexagg.studies.workers import Workers

WARM_UP_PERIODS = MIN_SCENARIOS + 1
"""The period that starts the day before a bid's own is not over when the auction closes."""
DAYS_A_TASK = 12


def run_backtest(
    fleet: Fleet,
    strategies: Sequence[Strategy],
    market_data: MarketData,
    config: Config,
    workers: Workers,
    absent_share: float = 0,
    first_day: dt.date | None = None,
    last_day: dt.date | None = None,
) -> Backtest:
    """Bid, verify, clear and settle for the arrivals of every day after the warm-up, or of some.

    The absent vehicles are drawn anew for each day, after the bids are made. `plug_in` and
    `optimal` pay only for the vehicles that come.
    """
    if not 0 <= absent_share <= 1:
        raise InputError("The share of absent vehicles must be a number from 0 to 1.")
    setup = BacktestSetup(fleet, tuple(strategies), market_data, config, absent_share)
    scored, skipped = _scored_days(setup, first_day or dt.date.min, last_day or dt.date.max)
    if config.market.one_day_orders:
        days = sorted({*scored, *(day + ONE_DAY for day in scored)})
        score = partial(by_delivery_day.trade, by_delivery_day.remembering_bids(setup), {*scored})
    else:
        days, score = scored, partial(by_period.score, setup, by_period.standing_bids(setup))
    # The first task is short, since the others wait for it.
    edges = [0, *range(2, len(days), DAYS_A_TASK), len(days)]
    tasks = [partial(score, days[begin:end]) for begin, end in itertools.pairwise(edges)]
    rows = pd.DataFrame(itertools.chain(*workers.run("Backtest", tasks)))
    return Backtest.of(rows, skipped, {day: setup.unserved_kwh(day) for day in scored})


def _scored_days(
    setup: BacktestSetup, first_day: dt.date, last_day: dt.date
) -> tuple[list[dt.date], tuple[dt.date, ...]]:
    """Return the days after the warm-up that can be scored, and those that lack prices."""
    series, rules = setup.market_data.spot, setup.config.market
    every = series.days(rules.timezone)[:-1]
    complete = set(period_days(series, rules.timezone)[0])
    # A bid needs one past period at least; three days back is whole even across a clock change.
    history_days = setup.config.strategy.history_days
    ages = [age * ONE_DAY for age in range(min(3, history_days), history_days + 1)]
    asked = [day for day in every[WARM_UP_PERIODS:] if first_day <= day <= last_day]
    if every[WARM_UP_PERIODS:] and (not asked or dt.date.min < first_day < every[WARM_UP_PERIODS]):
        raise InputError(
            f"After its warm-up, {series.source} has the periods from {every[WARM_UP_PERIODS]} to "
            f"{every[-1]}. Give --from and --to among those, or more prices."
        )
    scored = [
        day
        for day in asked
        if setup.market_data.covers(setup.priced_grid(day))
        and any(day - age in complete for age in ages)
    ]
    if not scored:
        balancing = ", and balancing prices for it" if setup.market_data.balancing else ""
        raise InputError(
            f"{series.source} has no period to score: it holds {len(every)}, and the first "
            f"{WARM_UP_PERIODS} are warm-up. Give a file with a whole period after those{balancing}."
        )
    return scored, tuple(sorted({*asked} - {*scored}))
