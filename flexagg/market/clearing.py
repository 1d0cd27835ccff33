"""Which activation of an order the auction accepts, for a bidder who does not move prices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexagg.market.orders import Order
from flexagg.model.arrays import Floats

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
