"""Make a complete bid with any strategy: its orders, price limit, date and notes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from flexagg.bidding.auction import bid_within_limits, needs_prices
from flexagg.bidding.two_auctions import first_auction, second_auction
from flexagg.market.eligibility import eligible_offer_indices
from flexagg.market.orders import Bid
from flexagg.market.price_limits import with_price_limit
from flexagg.market.rules import MAX_ORDER_SPAN_H, MarketRules
from flexagg.model.fleet import Fleet
from flexagg.model.offers import Offers
from flexagg.strategies.context import Context
from flexagg.strategies.registry import Strategy
from flexagg.verify import verify_bid

LOT_DIVISORS = (2, 10, 100)
"""The lot is divided by each of these in the search for rules that give orders."""
DEVIATION_DIVISORS = (20, 2)
"""That search tries the lot over each of these as the deviation: the paper's, and the most allowed."""


def make_bid(strategy: Strategy, offers: Offers, rules: MarketRules, context: Context) -> Bid:
    """Run a strategy over the offers' whole horizon, in one auction or two as the market requires.

    Parameters
    ----------
    strategy : Strategy
        The strategy to run.
    offers : Offers
        The fleet's flex-offers on the market's slots.
    rules : MarketRules
        The market's rules.
    context : Context
        The settings, the price scenarios and the day.

    Returns
    -------
    Bid
        The bid with named orders and price limits. If it has no orders, a note says why. It has not
        been verified.
    """
    if rules.one_day_orders:
        first = first_auction(strategy, offers, rules, context)
        later = replace(context, known_prices=context.known_a_day_later or context.known_prices)
        bid = second_auction(strategy, offers, rules, later, first)
    else:
        bid = bid_within_limits(strategy, offers, rules, context, strategy.name.upper())
    explained = bid.orders or bid.notes or not strategy.places_orders
    notes = bid.notes if explained else (_why_no_orders(strategy, offers, rules),)
    if needs_prices(strategy, context.settings):
        notes = (f"Planned on {context.history.description}.", *notes)
    return with_price_limit(
        replace(bid, notes=notes, day=context.day), context.settings.price_limit_eur_mwh, rules
    )


def verified_bid(
    strategy: Strategy, fleet: Fleet, offers: Offers, rules: MarketRules, context: Context
) -> Bid:
    """Return the result of `make_bid`, or raise an `InvalidBidError` if it fails verification."""
    bid = make_bid(strategy, offers, rules, context)
    verify_bid(fleet, bid, rules).require(strategy.name)
    return bid


def rule_changes_for_orders(
    strategy: Strategy, offers: Offers, rules: MarketRules, context: Context
) -> dict[str, float]:
    """Return a change of the rules under which the strategy does place orders, or none.

    No simple test predicts this: a smaller lot helps a small fleet, but not uneven profiles, and a
    larger deviation helps only some strategies. So the strategy is run under each candidate.
    """
    for changes in _looser_rules(offers, rules):
        try:
            looser = rules.changed(**changes)
        except ValidationError:
            continue
        if make_bid(strategy, offers, looser, context).orders:
            return changes
    return {}


def _looser_rules(offers: Offers, rules: MarketRules) -> Iterator[dict[str, float]]:
    """Yield changes of the rules that may give orders, the smallest first."""
    if len(eligible_offer_indices(offers, rules)) == 0:
        yield {"min_flexibility_h": rules.slot_h}
        yield {"max_duration_h": MAX_ORDER_SPAN_H}
        return
    for deviation_kw in (rules.lot_kw / divisor for divisor in DEVIATION_DIVISORS):
        if deviation_kw > rules.deviation_kw:
            yield {"deviation_kw": deviation_kw}
    for lot_kw in (rules.lot_kw / divisor for divisor in LOT_DIVISORS):
        yield {"lot_kw": lot_kw, "deviation_kw": min(rules.deviation_kw, lot_kw / 2)}


def _why_no_orders(strategy: Strategy, offers: Offers, rules: MarketRules) -> str:
    """Return a note that says why the strategy placed no orders, as far as the offers show it."""
    flexible = offers.take(eligible_offer_indices(offers, rules))
    if len(flexible) == 0:
        return (
            f"No orders: no session has a charge that lasts at most {rules.max_duration_h:g} h and "
            f"can move by {rules.min_flexibility_h:g} h, as an order must."
        )
    subject = (
        f"the flexible sessions ({len(flexible):,}, with {flexible.energy_kwh.sum():,.0f} kWh)"
    )
    peak_kw = np.maximum.reduceat(flexible.slices_kw, flexible.bounds[:-1]).sum()
    if peak_kw < rules.lot_kw - rules.deviation_kw:
        return (
            f"No orders: {subject} draw at most {peak_kw:,.1f} kW together, and a lot is "
            f"{rules.lot_kw:g} kW."
        )
    if strategy.baseline is False and not strategy.shares_blocks:  # It makes flat orders.
        gain = ", in a way that lowers the expected cost" if strategy.uses_prices else ""
        return (
            f"No orders: {subject} could reach a lot, but {strategy.name} cannot stack their "
            f"profiles flat, to within {rules.deviation_kw:g} kW of whole lots of "
            f"{rules.lot_kw:g} kW in every slot{gain}."
        )
    if strategy.shares_blocks:
        return (
            f"No orders: for {subject}, rounding blocks to lots of {rules.lot_kw:g} kW would cost "
            "more than the auction's choice among them gains. The plan is that of forecast."
        )
    return (
        f"No orders: {strategy.name} made no order of {rules.lot_kw:g} kW or more from {subject}."
    )
