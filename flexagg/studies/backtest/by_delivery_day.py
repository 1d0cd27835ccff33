"""A backtest on a market of one-day auctions: a loop over the trading engine's steps.

Nothing is carried into the first day, and a last day without arrivals serves those that waited.
So every strategy delivers the same energy. Days that are skipped are closed in the same way.
"""

import datetime as dt
import hashlib
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, field, replace

import numpy as np

from flexagg.market.clearing import clear
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import Position, settle
from flexagg.model.arrays import Floats
from flexagg.model.offers import AWAY, Offers
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import ONE_DAY
from flexagg.strategies.context import Context
from flexagg.strategies.plugins import StrategyFunction
from flexagg.strategies.registry import Strategy
from flexagg.studies.backtest.setup import BacktestSetup, Row, cost_row
from flexagg.trading.bidding import bid
from flexagg.trading.cohort import Cohort
from flexagg.trading.dispatching import dispatch, verified_runs
from flexagg.trading.state import CohortBid, Dispatch, TradingDay


def trade(setup: BacktestSetup, scored: Set[dt.date], days: Sequence[dt.date]) -> list[Row]:
    """Trade these delivery days. The fleet arrives on those that are `scored`."""
    rules, rows = setup.config.market, []

    def arrivals(day: dt.date) -> Cohort:
        sessions = Sessions.of_fleet(setup.fleet, day, setup.site_timezone)
        return Cohort.of(day, sessions if day in scored else sessions.take(np.arange(0)), rules)

    def bid_for(cohort: Cohort, earlier: CohortBid | None, strategy: Strategy) -> TradingDay:
        known = setup.market_data.known_for_auction(cohort.grid)
        return bid(cohort, earlier, known, strategy, setup.config)

    waiting: dict[str, CohortBid] = {}
    loads_kw: dict[str, Floats] = {}
    if days[0] - ONE_DAY in scored:  # Another task trades that day, and makes the same bids.
        cohort = arrivals(days[0] - ONE_DAY)
        loads_kw, grid = _reference_loads_kw(setup, cohort), cohort.whole_grid
        waiting = {own.name: bid_for(cohort, None, own).today for own in setup.strategies}
    for day in days:
        cohort = arrivals(day)
        spot_eur_mwh = setup.market_data.spot.in_slots(rules.delivery_days(day))
        for strategy in setup.strategies:
            earlier = waiting[strategy.name] if day - ONE_DAY in scored else None
            trading = bid_for(cohort, earlier, strategy)
            dispatched = dispatch(trading, trading.purchase.cleared(spot_eur_mwh))
            shares = _costs_by_cohort(setup, dispatched, strategy.name)
            rows += [{**row, "delivery_day": day} for row in shares if row["date"] in scored]
            waiting[strategy.name] = trading.today
        earlier_kw = {
            name: cohort.whole_grid.values_from(grid, kw) for name, kw in loads_kw.items()
        }
        loads_kw, grid = (
            _reference_loads_kw(setup, cohort) if day in scored else {},
            cohort.whole_grid,
        )
        if day in scored:
            rows += _references(setup, cohort, loads_kw, earlier_kw)
    return rows


def _costs_by_cohort(setup: BacktestSetup, dispatched: Dispatch, name: str) -> Iterator[Row]:
    """Settle a delivery day in one share for each cohort. The shares add up to the day's costs.

    A cohort's position is its load, less its part of each slot's net imbalance. That part is in
    proportion to what was planned and ordered for it.
    """
    trading, grid, outcome = dispatched.trading, dispatched.grid, dispatched.outcome
    prices = setup.market_data.on_grid(grid, setup.site_timezone)
    spot_eur_mwh = trading.grid.values_from(grid, prices.spot_eur_mwh)
    loads_kw, stakes_kw, orders, ordered_kwh = [], [], [], []
    for forecast, own in zip(trading.cohort_bids, dispatched.cohorts, strict=True):
        runs, in_auction = verified_runs(dispatched, own), forecast.orders_on(trading.grid)
        ordered_kw = clear(in_auction, spot_eur_mwh)[1]
        loads_kw.append(_without_absent(setup, own.cohort, runs).load_kw(grid))
        stakes_kw.append(runs.load_kw(grid) + grid.values_from(trading.grid, ordered_kw))
        names = {order.name for order in in_auction}
        orders.append([order for order in forecast.bid.orders if order.name in names])
        ordered_kwh.append(ordered_kw.sum() * grid.slot_h)
    shortage_kw = np.sum(loads_kw, axis=0) - outcome.position.on_grid(grid).day_ahead_kw
    for index, part in enumerate(_proportions(np.array(stakes_kw))):
        forecast, load_kw = trading.cohort_bids[index], loads_kw[index]
        costs = settle(Position(grid, load_kw - part * shortage_kw), load_kw, prices, trading.rules)
        yield cost_row(
            forecast.cohort.day,
            name,
            replace(costs, peak_kw=float(np.sum(loads_kw, axis=0).max())),
            orders[index],
            ordered_kwh[index],
            flat=forecast.bid.flat,
        )


def _proportions(stakes: Floats) -> Floats:
    """Divide each column by its sum. In a column of zeros, the first row takes all."""
    stakes[0, ~stakes.any(axis=0)] = 1
    return np.asarray(stakes / stakes.sum(axis=0))


def _without_absent(setup: BacktestSetup, cohort: Cohort, runs: Schedule) -> Schedule:
    return (
        runs.take(~np.isin(runs.session, setup.absent(cohort.day))) if setup.absent_share else runs
    )


def _references(
    setup: BacktestSetup, cohort: Cohort, loads_kw: dict[str, Floats], earlier_kw: dict[str, Floats]
) -> Iterator[Row]:
    """Settle `plug_in` and `optimal`, which buy exactly what the vehicles that come draw.

    The peak includes the load that the day before's arrivals still have.
    """
    grid = cohort.whole_grid
    prices = setup.market_data.on_grid(grid, setup.site_timezone)
    for name, load_kw in loads_kw.items():
        costs = settle(Position(grid, load_kw), load_kw, prices, setup.config.market)
        peak_kw = float((load_kw + earlier_kw.get(name, 0)).max())
        yield cost_row(cohort.day, name, replace(costs, peak_kw=peak_kw))


def _reference_loads_kw(setup: BacktestSetup, cohort: Cohort) -> dict[str, Floats]:
    grid, offers, loads_kw = cohort.whole_grid, cohort.whole_offers, {}
    prices = setup.market_data.on_grid(grid, setup.site_timezone)
    optimal = offers.cheapest_starts(prices.total_eur_mwh)
    for name, starts in (("plug_in", offers.earliest.copy()), ("optimal", optimal)):
        starts[setup.absent(cohort.day)] = AWAY
        loads_kw[name] = Schedule.unbroken(cohort.sessions, offers, starts, grid).load_kw(grid)
    return loads_kw


def remembering_bids(setup: BacktestSetup) -> BacktestSetup:
    """Return the setup such that a strategy that reads no prices plans the same offers only once."""
    strategies = (
        own if own.uses_prices else replace(own, function=_Remembering(own.function))
        for own in setup.strategies
    )
    return replace(setup, strategies=tuple(strategies))


@dataclass(frozen=True)
class _Remembering:
    """A strategy function that keeps its bids, by the content of the offers and the rules."""

    function: StrategyFunction
    bids: dict[tuple[bytes, float, MarketRules], Bid] = field(default_factory=dict)

    def __call__(self, offers: Offers, rules: MarketRules, context: Context) -> Bid:
        digest = hashlib.sha256()
        for values in (offers.earliest, offers.latest, offers.bounds, offers.slices_kw):
            digest.update(values.tobytes())
        key = digest.digest(), offers.horizon_h, rules
        if key not in self.bids:
            self.bids[key] = self.function(offers, rules, context)
        return self.bids[key]
