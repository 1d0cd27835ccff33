"""A policy is the engine's two steps, `bid` and `dispatch`. A trader is a strategy with a policy."""

import datetime as dt
from dataclasses import dataclass
from typing import Protocol

from flexagg.bidding.day_bid import DayBid
from flexagg.config import Config
from flexagg.model.market_data import MarketData
from flexagg.strategies.registry import STRATEGIES, Strategy, find_strategies
from flexagg.trading.events import BidPlaced, Event
from flexagg.trading.portfolio import Portfolio

SPOT = "spot"
"""The usual practice: buy the forecast, and let each session take its cheapest time regardless."""


class Policy(Protocol):
    """How a portfolio is bid for and dispatched. Its steps change nothing: they return events."""

    name: str
    """The key of its portfolio in a run's stored state."""
    plans_whole_days: bool
    """Whether one dispatch plans a whole delivery day, on the market's slots, before it starts."""

    def bid(
        self, portfolio: Portfolio, day: dt.date, known_prices: MarketData, trader: "Trader"
    ) -> tuple[DayBid, BidPlaced]:
        """Return the verified bid for a delivery day, and the event that records it.

        `known_prices` is the market data as `MarketData.known_for_auction` cuts it for that day.
        """

    def dispatch(self, portfolio: Portfolio, now_utc: int) -> list[Event]:
        """Return the plans that the portfolio's latest events call for."""

    def days_needed(self, portfolio: Portfolio, day: dt.date) -> tuple[dt.date, dt.date]:
        """Return the first and last arrival day whose sessions a command about `day` must load."""

    def next_dispatch_utc(self, portfolio: Portfolio, next_plug_in_utc: int) -> int:
        """Return the latest moment at which a loop must call `dispatch` again."""


@dataclass(frozen=True)
class Trader:
    """A strategy under the name that results give it, with the settings that it trades by."""

    name: str
    strategy: Strategy
    config: Config

    @classmethod
    def of(cls, strategy: Strategy, config: Config) -> "Trader":
        """Return a strategy's trader. No vehicle pauses if the strategy needs unbroken profiles."""
        if not strategy.can_pause:
            config = config.changed(dispatch=config.dispatch.changed(charging="all_unbroken"))
        return cls(strategy.name, strategy, config)


def find_traders(names: str, config: Config) -> list[Trader]:
    """Return the traders in a list such as "spot,group" or "all", each once."""
    traders: dict[str, Trader] = {}
    for name in (name.strip().lower() for name in names.split(",")):
        if name in ("plug_in", "optimal"):
            continue  # Every replay has these two references.
        if name != SPOT or name in STRATEGIES:
            for strategy in find_strategies(name):
                traders[strategy.name] = Trader.of(strategy, config)
        if name in (SPOT, "all") and SPOT not in STRATEGIES:
            not_following = config.changed(dispatch=config.dispatch.changed(following_eur_mwh=0))
            traders[SPOT] = Trader(SPOT, STRATEGIES["forecast"], not_following)
    return list(traders.values())
