"""Make a complete bid with any strategy: its orders, price limit, date and notes."""

import math
from dataclasses import replace

import numpy as np

from flexagg.bidding.auction import bid_within_limits, needs_prices
from flexagg.bidding.two_auctions import first_auction, second_auction
from flexagg.errors import InputError
from flexagg.market.eligibility import eligible_offer_indices
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.fleet import Fleet
from flexagg.model.offers import Offers
from flexagg.strategies.context import Context
from flexagg.strategies.registry import Strategy
from flexagg.verify import verify_bid

TIGHT_DEVIATION = 0.25
"""A deviation below this fraction of the median slice is reported as the likely cause of no orders.

Chosen by judgement. It affects only the wording of a note.
"""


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


def with_price_limit(bid: Bid, limit_eur_mwh: float | None, rules: MarketRules) -> Bid:
    """Return the bid with this price limit on every order. `None` means the market's cap."""
    limit = price_limit_eur_mwh(limit_eur_mwh, rules)
    orders = tuple(replace(order, price_limit_eur_mwh=limit) for order in bid.orders)
    return replace(bid, orders=orders)


def price_limit_eur_mwh(limit_eur_mwh: float | None, rules: MarketRules) -> float:
    """Return the requested price limit, or the market's cap for `None`.

    Raise an `InputError` if the limit is outside the market's range or not on its tick.
    """
    limit = rules.price_cap_eur_mwh if limit_eur_mwh is None else limit_eur_mwh
    if not rules.price_floor_eur_mwh <= limit <= rules.price_cap_eur_mwh:
        raise InputError(
            f"The price limit {limit:g} EUR/MWh is outside the market's range. Choose one from "
            f"{rules.price_floor_eur_mwh:g} to {rules.price_cap_eur_mwh:g}."
        )
    if (tick := rules.price_tick_eur_mwh) and abs(math.remainder(limit, tick)) > 1e-6 * tick:
        raise InputError(
            f"The price limit {limit:.12g} EUR/MWh is not on the market's tick. Round it to {tick:g}."
        )
    return float(limit)


def _why_no_orders(strategy: Strategy, offers: Offers, rules: MarketRules) -> str:
    """Return a note with the most likely reason why the strategy placed no orders."""
    flexible = eligible_offer_indices(offers, rules)
    if len(flexible) == 0:
        return (
            f"No orders: no vehicle can move its charge by {rules.min_flexibility_h:g} h, as an "
            "order must."
        )
    lots = offers.energy_kwh[flexible].sum() / (rules.lot_kw * rules.slot_h)
    if (
        lots >= 1
        and not strategy.baseline
        and rules.deviation_kw < np.median(offers.slices_kw) * TIGHT_DEVIATION
    ):
        return (
            f"No orders: the flexible vehicles could fill a lot of {rules.lot_kw:g} kW, but this "
            f"strategy found no load that stays within the deviation of {rules.deviation_kw:g} kW "
            "from whole lots. A larger deviation_kw may give orders."
        )
    return (
        f"No orders: the flexible vehicles ({len(flexible):,}, with "
        f"{offers.energy_kwh[flexible].sum():,.0f} kWh) do not fill a lot of {rules.lot_kw:g} kW "
        "under this strategy, or gain nothing by it. A larger fleet or a smaller lot_kw may."
    )
