"""Plan a delivery day at its gate closure."""

import datetime as dt
import logging
from dataclasses import replace

import numpy as np

from flexagg.bidding.two_auctions import first_auction, second_auction
from flexagg.bidding.whole_bid import with_price_limit
from flexagg.config import Config
from flexagg.errors import InputError, InvalidBidError
from flexagg.forecast.outlook import MarketData
from flexagg.forecast.scenarios import MIN_PERIODS
from flexagg.model.fleet import Fleet
from flexagg.model.offers import make_offers
from flexagg.model.prices import PriceSeries, gaps_text
from flexagg.model.time_grid import ONE_DAY, midnight_utc
from flexagg.strategies.context import Context
from flexagg.strategies.registry import Strategy
from flexagg.trading.day import Cohort, TradingDay
from flexagg.verify import verify_bid
from flexagg.verify.terms import count_faults

MAX_STALE_DAYS = 3

log = logging.getLogger(__name__)


def require_history(series: PriceSeries, day: dt.date, config: Config) -> None:
    """Refuse prices that are too few or too old for a real bid."""
    timezone, reach = config.market.timezone, config.strategy.history_days

    def gaps(days_back: int, days: int) -> list[tuple[int, int]]:
        first = day - dt.timedelta(days_back)
        return series.gaps(
            midnight_utc(first, timezone), midnight_utc(first + days * ONE_DAY, timezone)
        )

    def lacks(days: int) -> str:
        return f"It has no {series.zone} price {gaps_text(gaps(days, days), timezone)}."

    whole = [not gaps(back, 1) for back in range(1, max(reach, MIN_PERIODS + 1) + 1)]
    if not any(whole[:MAX_STALE_DAYS]):
        known = series.days(timezone)
        raise InputError(
            f"{series.source} is stale for a bid on {day}: it runs from {known[0]} to {known[-1]}, "
            f"and none of the {MAX_STALE_DAYS} days before the bid is whole. "
            f"{lacks(MIN_PERIODS + 1)} Add the prices up to {day - ONE_DAY}."
        )
    if (periods := int(np.logical_and(whole[1:], whole[:-1]).sum())) < MIN_PERIODS:
        raise InputError(
            f"{series.source} is too short for a bid on {day}: that needs {MIN_PERIODS} periods of "
            f"two whole days before it, and finds {periods}. {lacks(MIN_PERIODS + 1)} Add those."
        )
    if not whole[0]:
        log.warning("%s is not up to date. %s", series.source, lacks(MAX_STALE_DAYS))


def first_bid(
    fleet: Fleet, strategy: Strategy, market_data: MarketData, day: dt.date, config: Config
) -> Cohort:
    """The verified bid, in the auction for `day`, for the vehicles that arrive on it."""
    rules, settings = config.market, config.strategy
    if not rules.one_day_orders:
        raise InputError(
            "This market lets orders cross midnight, which no real auction does. Use --market "
            "nordpool, or rules with `preset: nordpool`."
        )
    context = Context(settings, market_data.history(day, rules, settings), day)
    bid = first_auction(strategy, make_offers(fleet, rules.slot_minutes), rules, context)
    bid = with_price_limit(bid, settings.price_limit_eur_mwh, rules)
    verify_bid(fleet, bid, rules).require(strategy.name)
    return Cohort(day, fleet, bid, rules)


def plan_day(
    today: Cohort,
    earlier: Cohort | None,
    strategy: Strategy,
    market_data: MarketData,
    config: Config,
) -> TradingDay:
    """Add the orders for those of the `earlier` day's vehicles that wait for this auction."""
    if earlier is None:
        return TradingDay(today, None, None)
    rules, settings = config.market, config.strategy
    if (earlier.rules.slot_minutes, earlier.rules.timezone) != (rules.slot_minutes, rules.timezone):
        raise InputError(
            f"The bid for {earlier.day} has slots of {earlier.rules.slot_minutes} minutes in "
            f"{earlier.rules.timezone}, and its vehicles still charge on {today.day}. Use the same."
        )
    context = Context(settings, market_data.history(earlier.day, rules, settings, 1), earlier.day)
    taken = len(today.bid.orders)
    whole = second_auction(strategy, earlier.offers, rules, context, earlier.bid, taken)
    whole = with_price_limit(whole, settings.price_limit_eur_mwh, rules)
    verify_bid(earlier.fleet, whole, rules).require(strategy.name)
    in_auction = whole.orders[len(earlier.bid.orders) :] + today.bid.orders
    if fault := next(count_faults(in_auction, rules), None):
        raise InvalidBidError(f"The orders for {today.day} do not pass the verifier: {fault}")
    return TradingDay(today, replace(earlier, bid=whole, rules=rules), earlier.handover)
