"""A solution as the search and the exact method hold it, and its flexible orders."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexagg.market.orders import FlexibleOrder
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Ints
from flexagg.model.offers import AWAY, Offers

TOLERANCE_KW = 1e-7
"""The floating-point error by which a load may exceed the deviation. The verifier allows more."""


class Terms(NamedTuple):
    """An order at its first activation: it buys `lots` in the slots from `begin` up to `end`."""

    begin: int
    end: int
    lots: int

    @property
    def duration(self) -> int:
        """The number of slots."""
        return self.end - self.begin


@dataclass(frozen=True, eq=False)
class Placement:
    """The terms of some orders, and where each offer is in them. An order may have no lots."""

    terms: list[Terms]
    order_of: Ints
    """Each offer's index in `terms`, or `AWAY` if it is in the remainder."""
    starts: Ints
    """The slot in which each member starts at its order's first activation."""

    @classmethod
    def empty(cls, offers: Offers) -> "Placement":
        """Return the placement that has no orders."""
        return cls([], np.full(len(offers), AWAY), offers.earliest)

    def energy_kwh(self, offers: Offers) -> float:
        """Return the energy of the members. [kWh]"""
        return float(offers.energy_kwh[self.order_of != AWAY].sum())

    def orders(self, vehicles: Ints, rules: MarketRules) -> list[FlexibleOrder]:
        """Return the orders that have lots. `vehicles` gives each offer's index in the fleet."""
        return [
            FlexibleOrder(
                volume_kw=terms.lots * rules.lot_kw,
                duration_slots=terms.duration,
                earliest_slot=terms.begin,
                latest_slot=terms.begin + rules.min_flexibility_slots,
                members=vehicles[self.order_of == order],
                offsets=self.starts[self.order_of == order] - terms.begin,
            )
            for order, terms in enumerate(self.terms)
            if terms.lots
        ]
