"""What one delivery day's auction is sent, and what it sold."""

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
    """What an auction sold."""

    accepted: dict[str, int | None]
    """Each order's accepted block, or `None` if it was rejected."""
    position: Position
    is_preliminary: bool = False
    """The exchange may still change these results."""


@dataclass(frozen=True, eq=False)
class Purchase:
    """What one auction is sent."""

    day: dt.date
    rules: MarketRules
    orders: list[AuctionOrder]
    curve_kw: Floats
    """What is bought slot by slot, at any price, for the sessions that have a fixed plan."""

    @cached_property
    def grid(self) -> TimeGrid:
        return self.rules.delivery_days(self.day)

    def cleared(self, spot_eur_mwh: Floats) -> Outcome:
        """Return the outcome that these prices for the delivery day give."""
        blocks, ordered_kw = clear(self.orders, spot_eur_mwh)
        accepted = {order.name: block for order, block in zip(self.orders, blocks, strict=True)}
        return Outcome(accepted, Position(self.grid, self.curve_kw + ordered_kw))

    def bought_kw(self, accepted: dict[str, int | None]) -> Floats:
        """Return what the curve and these blocks of the orders buy."""
        blocks = ((order, accepted[order.name]) for order in self.orders)
        return sum((order.blocks_kw[n] for order, n in blocks if n is not None), self.curve_kw)

    @property
    def digest(self) -> str:
        """The SHA-256 of the volumes, by which trades are known to be of this purchase."""
        volumes_kw = np.vstack([self.curve_kw, *(order.blocks_kw for order in self.orders)])
        names = "".join(order.name for order in self.orders).encode()
        return hashlib.sha256(names + volumes_kw.round(6).astype("<f8").tobytes()).hexdigest()

    def results(self, outcome: Outcome) -> list[dict[str, Any]]:
        """Return each order's name, accepted block and energy."""
        return [
            {
                "order": order.name,
                "accepted": None if block is None else order.block_name(block),
                "energy_kwh": float(order.blocks_kw[0].sum()) * self.grid.slot_h,
            }
            for order, block in ((order, outcome.accepted[order.name]) for order in self.orders)
        ]
