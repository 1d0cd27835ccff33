"""Orders, the vehicles behind them, and the bid that holds them. Times are slots."""

import datetime as dt
import math
from dataclasses import dataclass

import numpy as np

from flexagg.model.arrays import Floats, Ints, Texts


@dataclass(frozen=True, eq=False)
class FlexibleOrder:
    """Buy `volume_kw` for `duration_slots`, from a start that the market chooses.

    Vehicle `members[i]` starts `offsets[i]` slots after the order does. A strategy leaves
    `name` and the price limit to `make_bid`.
    """

    volume_kw: float
    duration_slots: int
    earliest_slot: int
    latest_slot: int
    members: Ints
    offsets: Ints
    name: str = ""
    price_limit_eur_mwh: float = math.nan

    def purchases_kw(self, period_slots: int) -> Floats:
        """Return what is bought in each of so many slots (columns) under each start (rows)."""
        starts = np.arange(self.earliest_slot, self.latest_slot + 1)
        since_start = np.arange(period_slots) - starts[:, None]
        return np.where(
            (since_start >= 0) & (since_start < self.duration_slots), self.volume_kw, 0.0
        )

    def member_starts(self, activation: int) -> Ints:
        """Return each member's start slot under that activation."""
        return self.earliest_slot + activation + self.offsets


@dataclass(frozen=True, eq=False)
class ExclusiveGroup:
    """Profile blocks of equal energy, of which the market accepts at most one.

    Block `b` buys `volumes_kw[b]`, one value for each slot of the horizon. Vehicle `members[i]`
    then starts in slot `class_starts[b, classes[i]]`, so memory does not grow as vehicles
    times blocks.
    """

    volumes_kw: Floats
    members: Ints
    classes: Ints
    class_starts: Ints
    name: str = ""
    price_limit_eur_mwh: float = math.nan

    def purchases_kw(self, period_slots: int) -> Floats:
        """Return what is bought in each of so many slots (columns) under each block (rows)."""
        return self.volumes_kw[:, :period_slots]

    def member_starts(self, activation: int) -> Ints:
        """Return each member's start slot under that block."""
        return np.take(self.class_starts[activation], self.classes)


Order = FlexibleOrder | ExclusiveGroup


def in_whole_lots(load_kw: Floats, lot_kw: float) -> Floats:
    """Round each row to lots, each slot by less than one, so that all rows keep one sum.

    The rows must carry equal energy.

    >>> in_whole_lots(np.array([[140.0, 130, 0, 20]]), 100).tolist()
    [[200.0, 100.0, 0.0, 0.0]]
    """
    exact = np.round(load_kw / lot_kw, 9)
    whole = np.floor(exact)
    missing = round(exact[0].sum()) - whole.sum(axis=1, keepdims=True)
    rank = np.argsort(np.argsort(whole - exact, axis=1, kind="stable"), axis=1)
    rounded_kw: Floats = (whole + (rank < missing)) * float(lot_kw)
    return rounded_kw


@dataclass(frozen=True, eq=False, repr=False)
class Bid:
    """Orders, and a fixed plan for the vehicles that are in none (the remainder)."""

    orders: tuple[Order, ...]
    plan: Ints
    """A start for every vehicle of the fleet. Those of members are not used."""
    flat: bool = True
    """It is false for a baseline, whose orders buy their members' highest slice throughout."""
    aggregates: int | None = None
    """How many aggregates were formed, before the largest became orders."""
    phases: int | None = None
    """How many initialisation phases ran."""
    notes: tuple[str, ...] = ()
    """What the user should know, such as why there are no orders."""
    day: dt.date | None = None
    """The day of slot 0, if the bid has a date. When the clocks change, it is not 24 hours long."""

    def __repr__(self) -> str:
        return f"<Bid: {len(self.orders)} orders for {len(self.members):,} of {len(self.plan):,} sessions>"

    @property
    def flatness_waived(self) -> bool:
        """Whether it has orders that are judged as a baseline's, and need not be flat."""
        return bool(self.orders) and not self.flat

    @property
    def members(self) -> Ints:
        """The vehicles that are in an order, ascending."""
        inside = np.zeros(len(self.plan), dtype=bool)
        for order in self.orders:
            inside[order.members] = True
        return np.flatnonzero(inside)

    @property
    def remainder(self) -> Ints:
        """The vehicles that are in no order."""
        return np.delete(np.arange(len(self.plan)), self.members)

    @property
    def order_names(self) -> Texts:
        """The name of each vehicle's order; empty for the remainder."""
        names = np.full(len(self.plan), "", dtype=object)
        for order in self.orders:
            names[order.members] = order.name
        return names
