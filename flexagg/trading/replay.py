"""Trade a stretch of days with the steps that the daily commands take one at a time."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flexagg.config import Config
from flexagg.model.arrays import Floats, Ints
from flexagg.model.market_data import MarketData
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.time_grid import HOUR_S
from flexagg.scheduling import Needs
from flexagg.strategies.registry import STRATEGIES, Strategy, find_strategies
from flexagg.trading.arrivals import PlanChanges, dispatch_arrivals, goes_by_clock, receive
from flexagg.trading.desk import AuctionResult, Desk
from flexagg.trading.intraday import take_trades, trades_to_make
from flexagg.trading.rolling_bid import bid_from_desk

SPOT = "spot"
"""The usual practice: buy the forecast, and let each session take its cheapest time regardless."""


@dataclass(frozen=True)
class Trader:
    """A strategy, with the settings by which it bids and dispatches."""

    name: str
    strategy: Strategy
    config: Config

    @classmethod
    def of(cls, strategy: Strategy, config: Config) -> "Trader":
        """Return the trader of a strategy. One that needs unbroken profiles keeps them."""
        if not strategy.can_pause:
            config = config.changed(dispatch=config.dispatch.changed(charging="all_unbroken"))
        return cls(strategy.name, strategy, config)


def find_traders(names: str, config: Config) -> list[Trader]:
    """Return the traders in a list such as "spot,group" or "all", each once."""
    traders: dict[str, Trader] = {}
    for name in (name.strip().lower() for name in names.split(",")):
        if name in ("plug_in", "optimal"):
            continue  # Every replay has these two.
        if name != SPOT or name in STRATEGIES:
            traders |= {own.name: Trader.of(own, config) for own in find_strategies(name)}
        if name in (SPOT, "all") and SPOT not in STRATEGIES:
            not_following = config.changed(dispatch=config.dispatch.changed(following_eur_mwh=0))
            traders[SPOT] = Trader(SPOT, STRATEGIES["forecast"], not_following)
    return list(traders.values())


@dataclass(frozen=True, eq=False)
class TradedDays:
    """What a trader did in a stretch of days, and the desk that it left."""

    desk: Desk
    position_kw: Floats
    intraday_utc: Ints
    """The start of the slot of each intraday trade."""
    intraday_kw: Floats
    changes: PlanChanges
    flatness_waived: bool


def trade_days(
    trader: Trader,
    desk: Desk,
    forecasts: Mapping[dt.date, Sessions],
    arrivals: Sessions,
    first_number: int,
    market_data: MarketData,
    until_utc: int,
) -> TradedDays:
    """Bid for each day of `forecasts`, and dispatch the arrivals up to `until_utc`.

    `arrivals` are those of that time, in order, and are numbered from `first_number`. Each is
    handed to the desk only when the clock reaches it, and so is each day's price.
    """
    rules, settings = trader.config.market, trader.config.dispatch
    needs, dispatched = Needs.of(arrivals, settings), 0
    positions_kw, changes, flatness_waived = [], [], False
    intraday_utc, intraday_kw = [np.empty(0, np.int64)], [np.empty(0)]

    def dispatch_at(now_utc: int) -> None:
        nonlocal dispatched
        new = slice(
            dispatched, dispatched := int(np.searchsorted(needs.arrival_utc, now_utc, "right"))
        )
        numbers, seen_utc = first_number + np.arange(new.start, new.stop), needs.arrival_utc[new]
        changes.append(
            dispatch_arrivals(desk, needs.take(new), numbers, seen_utc, now_utc, settings)
        )

    def dispatch_until(now_utc: int) -> None:
        for moment_utc in _clock_moments_utc(desk, now_utc, settings):
            dispatch_at(moment_utc)
            if settings.intraday_spread_eur_mwh is not None and moment_utc % HOUR_S == 0:
                traded_kw = trades_to_make(desk, rules, settings)
                take_trades(desk, traded_kw, settings)
                intraday_utc.append(desk.grid.starts_utc[traded_kw != 0])
                intraday_kw.append(traded_kw[traded_kw != 0])
        if now_utc != desk.now_utc:
            dispatch_at(now_utc)

    for day, forecast in forecasts.items():
        grid = rules.delivery_days(day)
        dispatch_until(rules.gate_closure_utc(day))
        known = market_data.known_for_auction(grid)
        trading, expectation = bid_from_desk(
            desk, day, forecast, known, trader.strategy, trader.config
        )
        dispatch_until(rules.results_utc(day) - 1)
        spot_eur_mwh = market_data.spot.in_slots(grid)
        position = trading.purchase.cleared(spot_eur_mwh).position
        receive(desk, AuctionResult(position, spot_eur_mwh, expectation))
        dispatch_until(grid.start_utc)
        positions_kw.append(position.day_ahead_kw)
        flatness_waived |= trading.flatness_waived
    dispatch_until(until_utc)
    return TradedDays(
        desk,
        np.concatenate(positions_kw),
        np.concatenate(intraday_utc),
        np.concatenate(intraday_kw),
        PlanChanges.joined(changes),
        flatness_waived,
    )


def _clock_moments_utc(desk: Desk, until_utc: int, settings: DispatchSettings) -> list[int]:
    """Return when a desk that goes by the clock dispatches: to plan again, and each hour to trade."""
    if desk.newest_day_utc is None or not goes_by_clock(desk, settings):
        return []
    steps_s = [settings.replan_every_s, *[HOUR_S] * (settings.intraday_spread_eur_mwh is not None)]
    moments_utc = {desk.now_utc + 1} if desk.costs is None else set()
    for step_s in steps_s:
        moments_utc |= set(range((desk.now_utc // step_s + 1) * step_s, until_utc + 1, step_s))
    return sorted(moments_utc)
