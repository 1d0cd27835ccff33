"""Orders, the vehicles behind them, and the bid that holds them. Times are slots."""

import math
from dataclasses import dataclass

import numpy as np

from flexagg.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class FlexibleOrder:
    """Buy `volume_kw` for `duration` slots, from a start that the market chooses.

    Vehicle `members[i]` starts `offsets[i]` slots after the order does. A strategy leaves
    `name` and the price limit to `make_bid`.
    """

    volume_kw: float
    duration: int
    earliest_start: int
    latest_start: int
    members: Ints
    offsets: Ints
    name: str = ""
    price_limit_eur_mwh: float = math.nan

    def purchases_kw(self, period_slots: int) -> Floats:
        """What is bought in each slot (columns) under each activation (rows)."""
        starts = np.arange(self.earliest_start, self.latest_start + 1)
        since_start = np.arange(period_slots) - starts[:, None]
        return np.where((since_start >= 0) & (since_start < self.duration), self.volume_kw, 0.0)

    def member_starts(self, activation: int) -> Ints:
        """Each member's start under that activation."""
        return self.earliest_start + activation + self.offsets


Order = FlexibleOrder


@dataclass(frozen=True, eq=False)
class Bid:
    """Orders, and a fixed plan for the vehicles that are in none (the remainder)."""

    orders: tuple[Order, ...]
    plan: Ints
    """A start for every vehicle of the fleet. Those of members are not used."""
    flat: bool = True
    """False for a baseline whose orders buy more than their members draw."""
    aggregates: int | None = None
    """How many aggregates were formed, before the largest became orders."""
    phases: int | None = None
    """How many initialisation phases ran."""
    notes: tuple[str, ...] = ()
    """What the user should know, such as why there are no orders."""

    @property
    def remainder(self) -> Ints:
        """The vehicles that are in no order."""
        left = np.ones(len(self.plan), dtype=bool)
        for order in self.orders:
            left[order.members] = False
        return np.flatnonzero(left)
