"""The orders submitted to one delivery day's auction (`Purchase`), and their result (`Outcome`)."""

import datetime as dt
import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flexagg.market.clearing import AuctionOrder, clear
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import Position
from flexagg.model.arrays import Floats
from flexagg.model.time_grid import TimeGrid


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result of one auction.

    Attributes
    ----------
    accepted : dict of str to int or None
        The accepted block of each order by name, or `None` if the order was rejected.
    position : Position
        The power that was bought in each slot.
    is_preliminary : bool
        Whether the exchange may still change the result.
    """

    accepted: dict[str, int | None]
    position: Position
    is_preliminary: bool = False


@dataclass(frozen=True, eq=False)
class Purchase:
    """Everything that is submitted to one auction.

    Attributes
    ----------
    day : datetime.date
        The delivery day.
    rules : MarketRules
        The market's rules.
    orders : list of AuctionOrder
        The block orders.
    curve_kw : ndarray
        The curve order: what is bought in each slot at any price, for the sessions that have a
        fixed plan. [kW]
    """

    day: dt.date
    rules: MarketRules
    orders: list[AuctionOrder]
    curve_kw: Floats

    @cached_property
    def grid(self) -> TimeGrid:
        """The slots of the delivery day."""
        return self.rules.delivery_days(self.day)

    def cleared(self, spot_eur_mwh: Floats) -> Outcome:
        """Return the outcome of clearing the orders at the delivery day's prices."""
        blocks, ordered_kw = clear(
            self.orders, spot_eur_mwh, self.rules.impact_on(self.grid), self.curve_kw
        )
        accepted = {order.name: block for order, block in zip(self.orders, blocks, strict=True)}
        return Outcome(accepted, Position(self.grid, self.curve_kw + ordered_kw))

    def bought_kw(self, accepted: dict[str, int | None]) -> Floats:
        """Return the power bought in each slot by the curve order and the accepted blocks."""
        return self.curve_kw + accepted_kw(self.orders, accepted, self.grid.slots)

    @property
    def digest(self) -> str:
        """A SHA-256 hash of the names and volumes, which ties stored trades to this purchase."""
        volumes_kw = np.vstack([self.curve_kw, *(order.blocks_kw for order in self.orders)])
        names = "".join(order.name for order in self.orders).encode()
        return hashlib.sha256(names + volumes_kw.round(6).astype("<f8").tobytes()).hexdigest()

    def results(self, outcome: Outcome) -> list[dict[str, Any]]:
        """Return one record per order, with its name, its accepted block and its energy."""
        return [
            {
                "order": order.name,
                "accepted": None if block is None else order.block_name(block),
                "energy_kwh": float(order.blocks_kw[0].sum()) * self.grid.slot_h,
            }
            for order, block in ((order, outcome.accepted[order.name]) for order in self.orders)
        ]


def accepted_kw(orders: list[AuctionOrder], accepted: dict[str, int | None], slots: int) -> Floats:
    """Return the power that the accepted blocks of these orders buy in each slot."""
    blocks = ((order, accepted[order.name]) for order in orders)
    return sum((order.blocks_kw[n] for order, n in blocks if n is not None), np.zeros(slots))
