"""The two kinds of order, and the bid that holds them. Times are slots from the bid's start."""

import datetime as dt
import math
from dataclasses import dataclass

import numpy as np

from flexagg.model.arrays import Floats, Ints, Texts


@dataclass(frozen=True, eq=False)
class FlexibleOrder:
    """An order for a constant volume, whose start the auction chooses within a window.

    Each allowed start is an *activation*. They are numbered from 0, which is `earliest_slot`.

    Parameters
    ----------
    volume_kw : float
        The power bought in each slot of the order, a whole number of lots. [kW]
    duration_slots : int
        The number of consecutive slots in which it is bought.
    earliest_slot, latest_slot : int
        The first and the last slot in which the order may start.
    members : ndarray of int
        The indices of the vehicles that the order is for.
    offsets : ndarray of int
        How long after the order's start each member starts. [slots]
    name : str, optional
        The order's name. A strategy can omit it, since it is set when the bid is finished.
    price_limit_eur_mwh : float, optional
        The highest mean price to pay. It is also set when the bid is finished. [EUR/MWh]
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
        """Return the volume that each activation buys.

        Parameters
        ----------
        period_slots : int
            The number of slots in the horizon.

        Returns
        -------
        ndarray, shape (activations, period_slots)
            The volume in each slot. [kW]
        """
        starts = np.arange(self.earliest_slot, self.latest_slot + 1)
        since_start = np.arange(period_slots) - starts[:, None]
        return np.where(
            (since_start >= 0) & (since_start < self.duration_slots), self.volume_kw, 0.0
        )

    def member_starts(self, activation: int) -> Ints:
        """Return each member's start slot if the order starts at `earliest_slot + activation`."""
        return self.earliest_slot + activation + self.offsets


@dataclass(frozen=True, eq=False)
class ExclusiveGroup:
    """A set of profile blocks with equal energy, of which the auction accepts at most one.

    If block `b` is accepted, vehicle `members[i]` starts in slot `class_starts[b, classes[i]]`.
    Starts are stored by class so that memory does not grow with vehicles times blocks.

    Parameters
    ----------
    volumes_kw : ndarray, shape (blocks, slots)
        The power that each block buys in each slot of the horizon, in whole lots. [kW]
    members : ndarray of int
        The indices of the vehicles that the group is for.
    classes : ndarray of int
        The class of each member. Members of a class always start together.
    class_starts : ndarray of int, shape (blocks, classes)
        The start slot of each class under each block.
    name : str, optional
        The group's name. A strategy can omit it, since it is set when the bid is finished.
    price_limit_eur_mwh : float, optional
        The highest mean price to pay. It is also set when the bid is finished. [EUR/MWh]
    """

    volumes_kw: Floats
    members: Ints
    classes: Ints
    class_starts: Ints
    name: str = ""
    price_limit_eur_mwh: float = math.nan

    def purchases_kw(self, period_slots: int) -> Floats:
        """Return the volume that each block buys.

        Parameters
        ----------
        period_slots : int
            The number of slots to return, from the start of the horizon.

        Returns
        -------
        ndarray, shape (blocks, period_slots)
            The volume in each slot. [kW]
        """
        return self.volumes_kw[:, :period_slots]

    def member_starts(self, activation: int) -> Ints:
        """Return each member's start slot if the block at index `activation` is accepted."""
        return np.take(self.class_starts[activation], self.classes)


Order = FlexibleOrder | ExclusiveGroup


@dataclass(frozen=True, eq=False, repr=False)
class Bid:
    """A strategy's result: orders, and a fixed plan for the vehicles in no order (the remainder).

    Parameters
    ----------
    orders : tuple of FlexibleOrder or ExclusiveGroup
        The orders. A vehicle may be a member of at most one.
    plan : ndarray of int
        A start slot for every vehicle of the fleet. The entries of members are ignored.
    flat : bool, default True
        Whether the members' load must match each flexible order's volume to within the market's
        deviation. It is false for a baseline, whose orders buy the members' peak throughout.
    aggregates : int, optional
        The number of aggregates that were formed, of which the largest became orders.
    phases : int, optional
        The number of initialisation phases that the heuristic ran.
    notes : tuple of str, optional
        Remarks for the user, such as why there are no orders.
    day : datetime.date, optional
        The day on which slot 0 begins. It determines where midnight falls when the clocks change.
    energy_bound_kwh : float, optional
        A proven upper bound on the members' energy of any valid bid of flat flexible orders, for the
        same offers and rules. Whoever changes either must drop it. [kWh]
    """

    orders: tuple[Order, ...]
    plan: Ints
    flat: bool = True
    aggregates: int | None = None
    phases: int | None = None
    notes: tuple[str, ...] = ()
    day: dt.date | None = None
    energy_bound_kwh: float | None = None

    def __repr__(self) -> str:
        return f"<Bid: {len(self.orders)} orders for {len(self.members):,} of {len(self.plan):,} sessions>"

    @property
    def flatness_waived(self) -> bool:
        """Whether the bid has orders that are exempt from the flatness rule, as a baseline's are."""
        return bool(self.orders) and not self.flat

    @property
    def members(self) -> Ints:
        """The indices of the vehicles that are in an order, in ascending order."""
        is_member = np.zeros(len(self.plan), dtype=bool)
        for order in self.orders:
            is_member[order.members] = True
        return np.flatnonzero(is_member)

    @property
    def remainder(self) -> Ints:
        """The indices of the vehicles that are in no order."""
        return np.delete(np.arange(len(self.plan)), self.members)

    @property
    def order_names(self) -> Texts:
        """The name of each vehicle's order, or an empty string for the remainder."""
        names = np.full(len(self.plan), "", dtype=object)
        for order in self.orders:
            names[order.members] = order.name
        return names


def round_to_lots_keeping_energy(load_kw: Floats, lot_kw: float) -> Floats:
    """Round loads of equal energy (rows) to whole lots, so that their energy stays equal.

    This is the largest remainder method. Each slot changes by less than one lot.

    >>> round_to_lots_keeping_energy(np.array([[140.0, 130, 0, 20]]), 100).tolist()
    [[200.0, 100.0, 0.0, 0.0]]
    """
    exact_lots = np.round(load_kw / lot_kw, 9)
    whole_lots = np.floor(exact_lots)
    missing_lots = round(exact_lots[0].sum()) - whole_lots.sum(axis=1, keepdims=True)
    rank = np.argsort(np.argsort(whole_lots - exact_lots, axis=1, kind="stable"), axis=1)
    rounded_kw: Floats = (whole_lots + (rank < missing_lots)) * float(lot_kw)
    return rounded_kw
