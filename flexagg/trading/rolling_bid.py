"""The step `bid` for sessions that are not known in advance.

One auction serves every run that does not start before its day: those of sessions that are plugged
in, those still expected before midnight, and the day's own forecast. They form one cohort, so any
strategy can bid for them. A run that it leaves for a later day joins the next auction's cohort.
"""

import datetime as dt
from dataclasses import replace

import numpy as np

from flexagg.config import Config
from flexagg.forecast.scenarios import scenarios_for_auction
from flexagg.model.market_data import MarketData
from flexagg.model.open_runs import OpenRuns
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import HOUR_S, TimeGrid
from flexagg.strategies.registry import Strategy
from flexagg.trading.bidding import bid
from flexagg.trading.cohort import Cohort
from flexagg.trading.desk import Desk, Expectation
from flexagg.trading.placing import UNPLACED
from flexagg.trading.state import TradingDay

BID_DAYS = 3
"""A bid weighs its own day against this many days in all. A longer stay can wait again tomorrow."""


def bid_from_desk(
    desk: Desk,
    day: dt.date,
    forecast: Sessions,
    known: MarketData,
    strategy: Strategy,
    config: Config,
) -> tuple[TradingDay, Expectation]:
    """Return the verified purchase for a day, and what it expects. The desk stays as it is."""
    rules = config.market
    grid, expected = (
        rules.delivery_days(day, BID_DAYS),
        OpenRuns.of(forecast, config.dispatch.margin_s),
    )
    still_counts = ~desk.is_forecast | (desk.runs.arrival_utc > rules.gate_closure_utc(day))
    starts_earlier = (desk.starts_utc != UNPLACED) & (desk.starts_utc < grid.start_utc)
    under_way = still_counts & starts_earlier
    waiting = OpenRuns.joined([desk.runs.take(still_counts & ~starts_earlier), expected])
    cohort = Cohort(day, grid, _as_sessions(waiting, grid, forecast.timezone))

    scenarios = scenarios_for_auction(known, day, grid, config.strategy, forecast.timezone)
    trading = bid(cohort, None, known, strategy, config, rolling=True)
    schedule = Schedule.at_full_power(desk.runs.take(under_way), desk.starts_utc[under_way])
    trading = replace(trading, under_way_kw=schedule.load_kw(trading.grid))
    return trading, Expectation(expected, grid, scenarios.expected_eur_mwh)


def _as_sessions(runs: OpenRuns, grid: TimeGrid, timezone: str) -> Sessions:
    """Return runs as sessions on a grid, each lasting whole slots where its stay allows that.

    Strategies plan in whole slots. Runs are lined up by length, and rounded up or down in turn so
    that the energy adds up. Their load then has the shape of runs that end inside a slot.
    """
    arrival_utc = np.maximum(runs.arrival_utc, grid.start_utc)
    stay_s = np.minimum(runs.deadline_utc, grid.end_utc) - arrival_utc
    whole_slots, rest_s = np.divmod(runs.duration_s, grid.slot_s)
    lined_up = np.lexsort((runs.deadline_utc, whole_slots))
    rounded_up = np.empty(len(runs), dtype=np.int64)
    rounded_up[lined_up] = np.diff(np.rint(np.cumsum(rest_s[lined_up]) / grid.slot_s), prepend=0)
    duration_s = (whole_slots + rounded_up) * grid.slot_s
    duration_s = np.minimum(
        np.where(runs.duration_s + grid.slot_s > stay_s, runs.duration_s, duration_s), stay_s
    )
    kept = np.flatnonzero(duration_s > 0)
    return Sessions(
        np.array(list(map(str, kept.tolist())), dtype=object),
        arrival_utc[kept].astype(np.float64),
        (arrival_utc + stay_s)[kept].astype(np.float64),
        (runs.power_kw * duration_s / HOUR_S)[kept],
        runs.power_kw[kept],
        timezone,
    )
