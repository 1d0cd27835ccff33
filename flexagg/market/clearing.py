"""Which activation of each order the auction accepts, and what the bid's vehicles then do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexagg.market.orders import Bid, Order
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints
from flexagg.model.offers import AWAY, Offers

TIE_EUR_MWH = 1e-9
"""Mean prices that differ by less than this are equal."""


@dataclass(frozen=True, eq=False)
class AuctionOrder:
    """An order as the exchange sees it. It names no vehicle."""

    name: str
    blocks_kw: Floats
    """The volume of each activation (rows) in each slot (columns). At most one is accepted."""
    price_limit_eur_mwh: float

    @classmethod
    def of(cls, order: Order, slots: int) -> "AuctionOrder":
        return cls(order.name, order.purchases_kw(slots), order.price_limit_eur_mwh)

    def block_name(self, block: int) -> str:
        return f"{self.name}-B{block + 1:02}"

    def accepted_block(self, spot_eur_mwh: Floats) -> int | None:
        """Return the block with most welfare, the first on a tie; `None` if all exceed the limit.

        Welfare is the sum of volume x (limit - price). Among blocks of equal energy, as those of
        a flexible order are, the cheapest has most.
        """
        welfare = self.blocks_kw @ (self.price_limit_eur_mwh - spot_eur_mwh)
        tie = TIE_EUR_MWH * self.blocks_kw.sum(axis=1).max()
        if welfare.max() < -tie:
            return None
        return int(np.argmax(welfare >= welfare.max() - tie))


def clear(
    orders: Sequence[AuctionOrder], spot_eur_mwh: Floats
) -> tuple[tuple[int | None, ...], Floats]:
    """Return each order's accepted block or `None`, and the power that those buy in each slot.

    The real auction may also reject a block that is within its limit.
    """
    accepted = tuple(order.accepted_block(spot_eur_mwh) for order in orders)
    bought_kw = np.zeros(len(spot_eur_mwh))
    for order, block in zip(orders, accepted, strict=True):
        if block is not None:
            bought_kw += order.blocks_kw[block]
    return accepted, bought_kw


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
