"""Auction clearing: which block of each order is accepted, and when the vehicles then start.

A price taker's orders are cleared separately. Those of a fleet that moves the price are cleared together.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexagg.market.joint_clearing import clear_jointly
from flexagg.market.orders import Bid, Order
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints
from flexagg.model.offers import AWAY, Offers

TIE_EUR_MWH = 1e-9
"""Mean prices that differ by less than this are equal."""


@dataclass(frozen=True, eq=False)
class AuctionOrder:
    """An order as the exchange sees it: alternative blocks, with no vehicles behind them.

    Attributes
    ----------
    name : str
        The order's name, which is unique within an auction.
    blocks_kw : ndarray, shape (blocks, slots)
        The volume of each block. At most one block is accepted. [kW]
    price_limit_eur_mwh : float
        The highest mean price that an accepted block may pay. [EUR/MWh]
    """

    name: str
    blocks_kw: Floats
    price_limit_eur_mwh: float

    @classmethod
    def of(cls, order: Order, slots: int) -> "AuctionOrder":
        """Convert an order to one block per activation, on a horizon of this many slots."""
        return cls(order.name, order.purchases_kw(slots), order.price_limit_eur_mwh)

    def block_name(self, block: int) -> str:
        """Return the name under which the block at this index is sent to the exchange."""
        return f"{self.name}-B{block + 1:02}"

    def accepted_block(self, spot_eur_mwh: Floats) -> int | None:
        """Return the block with the highest welfare, or `None` if all exceed the price limit.

        Welfare is the sum over slots of `volume * (limit - price)`. If the blocks have equal
        energy, as those of a flexible order do, the cheapest has the highest. The first wins a tie.
        """
        welfare = self.blocks_kw @ (self.price_limit_eur_mwh - spot_eur_mwh)
        tie = TIE_EUR_MWH * self.blocks_kw.sum(axis=1).max()
        if welfare.max() < -tie:
            return None
        return int(np.argmax(welfare >= welfare.max() - tie))


def clear(
    orders: Sequence[AuctionOrder], spot_eur_mwh: Floats, slopes: Floats, curve_kw: Floats
) -> tuple[tuple[int | None, ...], Floats]:
    """Clear orders against the day-ahead prices, for the greatest welfare.

    Unlike this model, the real auction may also reject a block that is within its price limit.

    Parameters
    ----------
    orders : sequence of AuctionOrder
        The orders.
    spot_eur_mwh : ndarray
        The day-ahead price in each slot without the fleet. [EUR/MWh]
    slopes : ndarray
        How much the fleet's purchase raises the price in each slot. [EUR/MWh per kW]
    curve_kw : ndarray
        What the fleet buys at any price, beside the orders. [kW]

    Returns
    -------
    accepted : tuple of int or None
        The accepted block of each order, or `None` if the order was rejected.
    bought_kw : ndarray
        The total volume of the accepted blocks in each slot. [kW]
    """
    if orders and slopes.any():
        limits_eur_mwh = np.array([order.price_limit_eur_mwh for order in orders])
        blocks_kw = [order.blocks_kw for order in orders]
        accepted = clear_jointly(
            blocks_kw, limits_eur_mwh, spot_eur_mwh + slopes * curve_kw, slopes
        )
    else:
        accepted = tuple(order.accepted_block(spot_eur_mwh) for order in orders)
    bought_kw = np.zeros(len(spot_eur_mwh))
    for order, block in zip(orders, accepted, strict=True):
        if block is not None:
            bought_kw += order.blocks_kw[block]
    return accepted, bought_kw


def activated_starts(
    bid: Bid, offers: Offers, rules: MarketRules, activations: Sequence[int | None]
) -> Ints:
    """Return each vehicle's start slot, given each order's activation (`None` if rejected).

    The members of a rejected order charge at plug-in. If the order was in the second of two
    auctions, its members have already waited, and start at midnight at the earliest.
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
    """Return the load in each slot of the vehicles that are in no order."""
    starts = bid.plan.copy()
    starts[bid.members] = AWAY
    return offers.load_kw(starts)
