"""All that one delivery day's auction is sent: the bids of its cohorts, and any bid by load."""

import datetime as dt
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from flexagg.bidding.auction import beside, needs_prices
from flexagg.bidding.cohort import Cohort, CohortBid
from flexagg.bidding.load_bid import LoadBid
from flexagg.bidding.two_auctions import first_auction, second_auction
from flexagg.config import Config
from flexagg.errors import InputError, InvalidBidError
from flexagg.forecast.prices import PriceScenarios, scenarios_for_auction
from flexagg.market.clearing import AuctionOrder, remainder_load_kw
from flexagg.market.orders import Bid
from flexagg.market.price_limits import with_price_limit
from flexagg.market.purchase import Purchase
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import curve_order_kw, floor_to_lots_kw
from flexagg.model.arrays import Floats
from flexagg.model.market_data import MarketData
from flexagg.model.time_grid import ONE_DAY, TimeGrid
from flexagg.strategies.context import Context
from flexagg.strategies.registry import Strategy
from flexagg.strategies.spreading import fixed_plan
from flexagg.verify import verify_bid
from flexagg.verify.terms import order_count_faults


@dataclass(frozen=True, eq=False)
class DayBid:
    """A delivery day's purchase, and the sessions behind it."""

    today: CohortBid
    """The day's arrivals, with the bid of their first auction."""
    yesterday: CohortBid | None
    """The day before's arrivals, with the orders of both their auctions."""
    by_load: LoadBid = field(default_factory=LoadBid)

    @property
    def day(self) -> dt.date:
        return self.today.cohort.day

    @property
    def rules(self) -> MarketRules:
        return self.today.rules

    @cached_property
    def grid(self) -> TimeGrid:
        """The slots of the delivery day."""
        return self.rules.delivery_days(self.day)

    @property
    def site_timezone(self) -> str:
        return self.today.cohort.sessions.timezone

    @property
    def cohort_bids(self) -> list[CohortBid]:
        return [self.yesterday, self.today] if self.yesterday else [self.today]

    @property
    def flatness_waived(self) -> bool:
        """Whether the day has a baseline's orders, which are not held to the flatness rule."""
        return any(
            not cohort_bid.bid.flat and cohort_bid.orders_on(self.grid)
            for cohort_bid in self.cohort_bids
        )

    @cached_property
    def purchase(self) -> Purchase:
        """The orders, and a curve that buys the fixed plans as far as the sites can take them."""
        orders, fixed_loads_kw = [], []
        for cohort_bid in self.cohort_bids:
            cohort = cohort_bid.cohort
            orders += cohort_bid.orders_on(self.grid)
            remainder_kw = remainder_load_kw(cohort_bid.bid, cohort.offers)
            fixed_loads_kw.append(self.grid.values_from(cohort.grid, remainder_kw))
        orders += [
            AuctionOrder(group.name, group.volumes_kw, group.price_limit_eur_mwh)
            for group in self.by_load.groups
        ]
        fixed_kw = np.sum(fixed_loads_kw, axis=0) + self.by_load.fixed_kw
        ordered_kw = sum(order.blocks_kw.max(axis=0) for order in orders)
        headroom_kw = np.maximum(self.by_load.capacity_kw - ordered_kw, 0)
        curve_kw = np.minimum(
            curve_order_kw(fixed_kw, self.rules), floor_to_lots_kw(headroom_kw, self.rules.lot_kw)
        )
        return Purchase(self.day, self.rules, orders, curve_kw)


def bid_for_cohorts(
    arrivals: Cohort,
    earlier: CohortBid | None,
    known: MarketData,
    strategy: Strategy,
    config: Config,
    *,
    rolling: PriceScenarios | None = None,
) -> DayBid:
    """Return the verified bid for the day on which a cohort arrives.

    Parameters
    ----------
    arrivals
        The sessions that are expected on the delivery day.
    earlier
        The day before's cohort with its first bid. Its sessions that waited are bid for too.
    known
        The market data as `MarketData.known_for_auction` cuts it for the day.
    strategy, config
        The strategy that makes the orders, and its settings and market rules.
    rolling
        The price scenarios of a rolling bid, whose one cohort holds all that can charge on the day.
    """
    rules, settings = config.market, config.strategy
    require_one_day_orders(rules)
    if earlier:
        _require_same_grid(earlier.cohort, arrivals)

    def context_for(cohort: Cohort) -> Context:
        if not needs_prices(strategy, settings):
            return Context(settings, day=cohort.day)
        scenarios = rolling or scenarios_for_auction(
            known, arrivals.day, cohort.grid, settings, cohort.sessions.timezone
        )
        return Context(settings, scenarios, cohort.day)

    def verified(cohort: Cohort, bid: Bid) -> CohortBid:
        bid = with_price_limit(bid, settings.price_limit_eur_mwh, rules)
        verify_bid(cohort.fleet, bid, rules).require(strategy.name)
        return CohortBid(cohort, bid, rules)

    context = context_for(arrivals)
    if rolling is None:  # A rolling bid's scenarios allow for the other loads already.
        context = _beside_neighbours(context, arrivals, earlier, rules)
    first = first_auction(strategy, arrivals.offers, rules, context, rolling=rolling is not None)
    today = verified(arrivals, first)
    if earlier is None:
        return DayBid(today, None)

    offers, grid = earlier.cohort.offers, earlier.cohort.grid
    context = beside(
        context_for(earlier.cohort), rules.impact_on(grid), lambda: _planned_kw(today, grid)
    )
    whole = second_auction(strategy, offers, rules, context, earlier.bid, today.bid.orders)
    yesterday = verified(earlier.cohort, whole)
    in_auction = whole.orders[len(earlier.bid.orders) :] + today.bid.orders
    if fault := next(order_count_faults(in_auction, rules), None):
        raise InvalidBidError(f"The orders for {arrivals.day} do not pass the verifier: {fault}")
    return DayBid(today, yesterday)


def _beside_neighbours(
    context: Context, arrivals: Cohort, earlier: CohortBid | None, rules: MarketRules
) -> Context:
    """Add the impact of the day before's arrivals, and of the next day's, which are taken to be alike."""
    grid, offers = arrivals.grid, arrivals.offers
    slopes, next_day = rules.impact_on(grid), rules.delivery_days(arrivals.day + ONE_DAY)

    def neighbours_kw() -> Floats:
        own_kw = offers.load_kw(fixed_plan(offers, context.history.expected_eur_mwh, slopes))
        later_kw = grid.values_from(replace(grid, start_utc=next_day.start_utc), own_kw)
        return later_kw + _planned_kw(earlier, grid) if earlier else later_kw

    return beside(context, slopes, neighbours_kw)


def _planned_kw(cohort_bid: CohortBid, grid: TimeGrid) -> Floats:
    """Return a cohort's load on a grid, if every vehicle followed the bid's fixed plan."""
    offers = cohort_bid.cohort.offers
    starts = cohort_bid.bid.plan.clip(offers.earliest, offers.latest)
    return grid.values_from(cohort_bid.cohort.grid, offers.load_kw(starts))


def require_one_day_orders(rules: MarketRules) -> None:
    """Refuse a market that cannot be traded day by day."""
    if not rules.one_day_orders:
        raise InputError(
            "This market lets orders cross midnight, which no real auction does. Use "
            "`market=nordpool`, or rules with `preset: nordpool`."
        )


def _require_same_grid(earlier: Cohort, arrivals: Cohort) -> None:
    before, now = earlier.grid, arrivals.grid
    if (before.slot_minutes, before.timezone) != (now.slot_minutes, now.timezone):
        raise InputError(
            f"The bid for {earlier.day} has slots of {before.slot_minutes} minutes in "
            f"{before.timezone}, and its vehicles still charge on {arrivals.day}. Use the same."
        )
