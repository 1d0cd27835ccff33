"""The engine's first step: plan a delivery day when its auction closes."""

from flexagg.bidding.auction import needs_prices
from flexagg.bidding.two_auctions import first_auction, second_auction
from flexagg.bidding.whole_bid import with_price_limit
from flexagg.config import Config
from flexagg.errors import InputError, InvalidBidError
from flexagg.forecast.prices import PriceScenarios, scenarios_for_auction
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.market_data import MarketData
from flexagg.strategies.context import Context
from flexagg.strategies.registry import Strategy
from flexagg.trading.cohort import Cohort
from flexagg.trading.state import CohortBid, TradingDay
from flexagg.verify import verify_bid
from flexagg.verify.terms import count_faults


def bid(
    arrivals: Cohort,
    earlier: CohortBid | None,
    known: MarketData,
    strategy: Strategy,
    config: Config,
    *,
    rolling: PriceScenarios | None = None,
) -> TradingDay:
    """Return the verified purchase for the day on which `arrivals` are forecast to come.

    It also covers the sessions that the `earlier` day's bid left waiting. `known` is the market
    data as `MarketData.known_for_auction` cuts it for this day. In rolling trading the cohort
    holds all that can charge on the day, there is no earlier one, and `rolling` is its scenarios.
    """
    rules, settings = config.market, config.strategy
    require_one_day_orders(rules)

    def context_for(cohort: Cohort) -> Context:
        if not needs_prices(strategy, settings):
            return Context(settings, day=cohort.day)
        timezone = cohort.sessions.timezone
        scenarios = rolling or scenarios_for_auction(
            known, arrivals.day, cohort.grid, settings, timezone
        )
        return Context(settings, scenarios, cohort.day)

    def verified(cohort: Cohort, made: Bid) -> CohortBid:
        made = with_price_limit(made, settings.price_limit_eur_mwh, rules)
        verify_bid(cohort.fleet, made, rules).require(strategy.name)
        return CohortBid(cohort, made, rules)

    today = verified(
        arrivals,
        first_auction(
            strategy, arrivals.offers, rules, context_for(arrivals), rolling=rolling is not None
        ),
    )
    if earlier is None:
        return TradingDay(today, None)

    _require_same_grid(earlier.cohort, arrivals)
    offers, context = earlier.cohort.offers, context_for(earlier.cohort)
    whole = second_auction(strategy, offers, rules, context, earlier.bid, today.bid.orders)
    yesterday = verified(earlier.cohort, whole)
    in_auction = whole.orders[len(earlier.bid.orders) :] + today.bid.orders
    if fault := next(count_faults(in_auction, rules), None):
        raise InvalidBidError(f"The orders for {arrivals.day} do not pass the verifier: {fault}")
    return TradingDay(today, yesterday)


def require_one_day_orders(rules: MarketRules) -> None:
    """Refuse a market that cannot be traded day by day."""
    if not rules.one_day_orders:
        raise InputError(
            "This market lets orders cross midnight, which no real auction does. Use --market "
            "nordpool, or rules with `preset: nordpool`."
        )


def _require_same_grid(earlier: Cohort, arrivals: Cohort) -> None:
    before, now = earlier.grid, arrivals.grid
    if (before.slot_minutes, before.timezone) != (now.slot_minutes, now.timezone):
        raise InputError(
            f"The bid for {earlier.day} has slots of {before.slot_minutes} minutes in "
            f"{before.timezone}, and its vehicles still charge on {arrivals.day}. Use the same."
        )
