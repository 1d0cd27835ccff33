"""The one loop of `replay` and `backtest`: the commands' steps, taken day after day in memory."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Protocol

from flexagg.model.market_data import MarketData
from flexagg.model.schedule import Schedule
from flexagg.model.time_grid import HOUR_S
from flexagg.trading.auction_results import auction_result
from flexagg.trading.events import Event, IntradayTrades
from flexagg.trading.intraday import proposed_trades
from flexagg.trading.policy import Policy, Trader
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.session_table import SessionTable


class SessionSource(Protocol):
    """Where a loop's events about sessions come from. It holds what the portfolio does not know yet."""

    def before_bid(self, day: dt.date) -> list[Event]:
        """Return what is expected of a delivery day when its auction closes."""

    def next_plug_in_utc(self, portfolio: Portfolio) -> int:
        """Return when the next session is reported, or `FOREVER_UTC`."""

    def events_until(self, portfolio: Portfolio, now_utc: int) -> list[Event]:
        """Return what has become known by this moment, and is not in the portfolio yet."""

    def drawn(self, table: SessionTable) -> Schedule:
        """Return what these sessions really draw under their plans. No step is ever handed this."""


@dataclass(eq=False)
class TradingLoop:
    """Trades one portfolio through time. A step is handed only what was known at its moment."""

    portfolio: Portfolio
    policy: Policy
    trader: Trader
    source: SessionSource
    market_data: MarketData
    finished: list[SessionTable] = field(default_factory=list)
    """The sessions that have left the portfolio, with their final plans. The caller may empty it."""
    trades: list[IntradayTrades] = field(default_factory=list)
    """The intraday trades that were made. The loop assumes that every proposed trade is filled."""

    def trade_day(self, day: dt.date) -> None:
        """Bid for a delivery day, take its auction's result, and dispatch until the day starts."""
        self.portfolio, finished = self.portfolio.split_off_finished()
        self.finished.append(finished)
        rules = self.portfolio.rules
        grid = rules.delivery_days(day)
        self.run_until(rules.gate_closure_utc(day))
        self._apply(*self.source.before_bid(day))
        known_prices = self.market_data.known_for_auction(grid)
        _, placed = self.policy.bid(self.portfolio, day, known_prices, self.trader)
        self._apply(placed)

        self.run_until(rules.results_utc(day) - 1)
        result = auction_result(self.portfolio, day, self.market_data.spot.in_slots(grid))
        assert result
        self._apply(result)
        self.run_until(grid.start_utc)

    def run_until(self, end_utc: int) -> None:
        """Dispatch as often as the policy asks for, and at the end. Trade on each whole hour."""
        while self.portfolio.last_dispatch_utc < end_utc:
            next_plug_in_utc = self.source.next_plug_in_utc(self.portfolio)
            now_utc = min(self.policy.next_dispatch_utc(self.portfolio, next_plug_in_utc), end_utc)
            self._apply(*self.source.events_until(self.portfolio, now_utc))
            self._apply(*self.policy.dispatch(self.portfolio, now_utc))
            if now_utc % HOUR_S == 0 and (trades := proposed_trades(self.portfolio)):
                self.trades.append(trades)
                self._apply(trades)

    def _apply(self, *events: Event) -> None:
        self.portfolio = self.portfolio.apply(*events)
