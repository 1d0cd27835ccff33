"""What a bid's vehicles do once the auction has chosen among its orders' activations."""

from collections.abc import Sequence

import numpy as np

from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints
from flexagg.model.offers import AWAY, Offers


def activated_starts(
    bid: Bid, offers: Offers, rules: MarketRules, activations: Sequence[int | None]
) -> Ints:
    """Return each vehicle's start slot, given each order's activation, or `None` if it was rejected.

    The members of a rejected order charge at plug-in. If that order was for the second of two
    auctions, they have waited for it, and start at midnight.
    """
    starts, midnight = bid.plan.copy(), rules.midnights(bid.day)[0]
    for order, activation in zip(bid.orders, activations, strict=True):
        if activation is None:
            waited = rules.one_day_orders and order.member_starts(0) >= midnight
            starts[order.members] = np.maximum(offers.earliest[order.members], waited * midnight)
        else:
            starts[order.members] = order.member_starts(activation)
    return starts


def remainder_load_kw(bid: Bid, offers: Offers) -> Floats:
    """Return what the vehicles that are in no order draw in each slot."""
    starts = bid.plan.copy()
    starts[bid.members] = AWAY
    return offers.load_kw(starts)
