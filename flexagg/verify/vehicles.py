"""Check that the vehicles can follow their orders and plans, using only the fleet's data."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from flexagg.market.orders import Bid, ExclusiveGroup, FlexibleOrder
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints, Mask, ranges
from flexagg.model.fleet import Fleet
from flexagg.verify.terms import block_faults, order_count_faults, term_faults
from flexagg.verify.verdict import Fault, named_fault

TOLERANCE_SLOTS = 1e-9
TOLERANCE_KW = 1e-4
"""The floating-point error that a sum over a million vehicles can accumulate."""


class VehicleNeeds:
    """Each vehicle's stay and charge on the market's slots, derived independently of `Offers`.

    Attributes
    ----------
    arrival, departure : ndarray
        The stay, in fractional slots.
    slices : ndarray of int
        The number of slots that the charge takes.
    steady_kw : ndarray
        The vehicle's full power. It is 0 for a load with a fixed profile. [kW]
    unused_kw : ndarray
        What full power in all its slices would deliver beyond the need, as a power over one slot.
        [kW]
    fits : ndarray of bool
        Whether the charge fits in the whole slots of the stay.
    """

    def __init__(self, fleet: Fleet, rules: MarketRules) -> None:
        self.fleet, self.rules = fleet, rules
        self.horizon_slots = round(fleet.horizon_h / rules.slot_h)
        self.arrival = fleet.arrival_h / rules.slot_h
        self.departure = np.minimum(fleet.departure_h, fleet.horizon_h) / rules.slot_h
        at_full_power = np.minimum(fleet.energy_kwh / (fleet.power_kw * rules.slot_h), 1e9)
        self.slices = np.ceil(at_full_power - TOLERANCE_SLOTS).astype(np.int64)
        self.unused_kw = (self.slices - at_full_power) * fleet.power_kw
        self.steady_kw = fleet.power_kw.copy()
        if profiles := fleet.profiles:
            has_profile, profile_slots = profiles.lengths > 0, profiles.duration_h / rules.slot_h
            self.slices[has_profile] = np.ceil(profile_slots[has_profile] - TOLERANCE_SLOTS)
            # The last slot may be used in part.
            self.departure[has_profile] += (self.slices - profile_slots)[has_profile]
            self.steady_kw[has_profile] = self.unused_kw[has_profile] = 0
        first_whole_slot = np.ceil(self.arrival - TOLERANCE_SLOTS)
        self.fits = first_whole_slot + self.slices <= self.departure + TOLERANCE_SLOTS

    def outside_stay(self, vehicles: Ints, first_starts: Ints, last_starts: Ints) -> Mask:
        """Return a mask of the vehicles that would charge outside their stay for a start in range."""
        too_early = first_starts < self.arrival[vehicles] - TOLERANCE_SLOTS
        too_late = last_starts + self.slices[vehicles] > self.departure[vehicles] + TOLERANCE_SLOTS
        return too_early | too_late

    def load_kw(self, vehicles: Ints, starts: Ints, slots: int) -> Floats:
        """Return the total load in each slot if these vehicles start in these slots.

        Each vehicle draws full power in all its slices, minus half of `unused_kw` in the first
        and half in the last.
        """
        charging = self.slices[vehicles] > 0
        vehicles, starts = vehicles[charging], starts[charging]
        ends = starts + self.slices[vehicles]
        power_kw, half_kw = self.steady_kw[vehicles], self.unused_kw[vehicles] / 2
        steps_kw = np.bincount(starts, power_kw, slots + 1) - np.bincount(ends, power_kw, slots + 1)
        unused_kw = np.bincount(starts, half_kw, slots) + np.bincount(ends - 1, half_kw, slots)
        load_kw: Floats = np.cumsum(steps_kw)[:slots] - unused_kw
        return load_kw + self._fixed_profile_load_kw(vehicles, starts, slots)

    def _fixed_profile_load_kw(self, loads: Ints, starts: Ints, slots: int) -> Floats:
        """Return the load of the fixed profiles, whose slices may begin and end inside slots."""
        if self.fleet.profiles is None:
            return np.zeros(slots)
        profiles = self.fleet.profiles.take(loads)
        width = np.repeat(profiles.slice_h / self.rules.slot_h, profiles.lengths)
        slice_starts = (
            np.repeat(starts, profiles.lengths) + ranges(0 * loads, profiles.lengths) * width
        )
        slot, fraction = np.divmod(np.append(slice_starts, slice_starts + width), 1)
        change_kw, slot = np.append(profiles.slices_kw, -profiles.slices_kw), slot.astype(np.int64)
        # A change inside a slot does not apply to the fraction of the slot that precedes it.
        at_slot_end_kw = np.bincount(slot, change_kw, slots + 1).cumsum()
        load_kw: Floats = at_slot_end_kw - np.bincount(slot, change_kw * fraction, slots + 1)
        return load_kw[:slots]

    def fault(self, rule: str, vehicles: Ints, cause: str) -> Iterator[Fault]:
        """Yield a fault that names the first few of these vehicles, if there are any."""
        return named_fault(rule, self.fleet.ids[vehicles], cause)


def bid_faults(needs: VehicleNeeds, bid: Bid, rules: MarketRules) -> Iterator[Fault]:
    """Check the number and names of the orders, and that each vehicle has one order or a plan."""
    yield from order_count_faults(bid.orders, rules)
    for name, count in Counter(order.name for order in bid.orders).items():
        if count > 1 or not name:
            yield Fault("order name", f"{name!r} does not tell one order from the others")

    listed = np.concatenate([np.empty(0, dtype=np.int64), *(order.members for order in bid.orders)])
    times_listed = np.bincount(listed, minlength=len(bid.plan))
    yield from needs.fault(
        "one order", np.flatnonzero(times_listed > 1), "in two orders, or twice in one"
    )

    remainder = np.flatnonzero(times_listed == 0)
    starts = bid.plan[remainder]
    not_from_arrival = starts != np.floor(needs.arrival[remainder] + TOLERANCE_SLOTS)
    outside = needs.outside_stay(remainder, starts, starts)
    wrong = np.where(needs.fits[remainder], outside, not_from_arrival)
    yield from needs.fault(
        "stay", remainder[wrong], "in no order, and with no plan inside the stay"
    )


def day_faults(needs: VehicleNeeds, bid: Bid, rules: MarketRules) -> Iterator[Fault]:
    """Check that each order's purchases and its members' charging lie within one delivery day."""
    midnights = rules.midnights(bid.day)
    for order in bid.orders:
        slots = np.flatnonzero(order.purchases_kw(needs.horizon_slots).any(axis=0))
        if isinstance(order, ExclusiveGroup):
            first = order.class_starts.min(axis=0)[order.classes]
            last = order.class_starts.max(axis=0)[order.classes]
            slots = np.concatenate([slots, first, last + needs.slices[order.members] - 1])
        if np.ptp(np.searchsorted(midnights, slots, "right")) or slots.max() >= midnights[1]:
            span = (
                f"from hour {slots.min() * rules.slot_h:g} to {(slots.max() + 1) * rules.slot_h:g}"
            )
            yield Fault("delivery day", f"{order.name} runs {span}, not within one local day")


def flexible_order_faults(
    needs: VehicleNeeds, order: FlexibleOrder, rules: MarketRules, *, flat: bool
) -> Iterator[Fault]:
    """Check that the members are plugged in for every start, and that their load is flat.

    If `flat` is false, the volume only has to cover the load's peak, with less than a lot to spare.
    """
    yield from term_faults(order, rules, needs.horizon_slots)
    members, offsets, name = order.members, order.offsets, order.name
    fits = needs.fits[members]
    # A later activation moves every member later, so the first and the last bound them all.
    away = needs.outside_stay(members, order.earliest_slot + offsets, order.latest_slot + offsets)
    yield from needs.fault("stay", members[away & fits], f"would charge while away in {name}")
    beyond = (offsets < 0) | (offsets + needs.slices[members] > order.duration_slots)
    yield from needs.fault(
        "offset", members[beyond & fits], f"would charge outside {name}'s duration"
    )

    if 1 <= order.duration_slots <= needs.horizon_slots:
        load_kw = needs.load_kw(members[~beyond], offsets[~beyond], int(order.duration_slots))
        excess_kw = np.abs(load_kw - order.volume_kw) if flat else load_kw - order.volume_kw
        worst = int(np.argmax(excess_kw))
        if not flat and -excess_kw[worst] >= rules.lot_kw + TOLERANCE_KW:
            detail = f"{name} buys {order.volume_kw:,.1f} kW, a lot or more above its highest slice"
            yield Fault("flatness", detail)
        if excess_kw[worst] > rules.deviation_kw + TOLERANCE_KW:
            yield Fault(
                "flatness",
                f"slice {worst + 1} of {name} draws {load_kw[worst]:,.1f} kW, more than "
                f"{rules.deviation_kw:g} kW from its volume of {order.volume_kw:,.1f} kW",
            )


def group_faults(needs: VehicleNeeds, group: ExclusiveGroup, rules: MarketRules) -> Iterator[Fault]:
    """Check a group's blocks, and that each block matches the load of its members.

    A block must be less than one lot from the load in every slot. Where the market forbids zero
    periods, one more lot may be moved for each gap in the load.
    """
    name = group.name
    yield from block_faults(group, rules)
    fits = needs.fits[group.members]
    members, classes, starts = group.members[fits], group.classes[fits], group.class_starts
    away = needs.outside_stay(members, starts.min(axis=0)[classes], starts.max(axis=0)[classes])
    yield from needs.fault("stay", members[away], f"would charge while away in {name}")
    if away.any():
        return
    # Each class's load is summed once, then moved to its start in each block.
    width = int(needs.slices[members].max(initial=1))
    class_kw = needs.load_kw(members, classes * width, starts.shape[1] * width)
    cells = np.flatnonzero(np.abs(class_kw) > 1e-7)
    cell_class, cell_slice = np.divmod(cells, width)
    for number, (volumes_kw, block_starts) in enumerate(
        zip(group.volumes_kw, starts, strict=True), start=1
    ):
        slots = (block_starts[cell_class] + cell_slice).clip(0, needs.horizon_slots - 1)
        load_kw = np.bincount(slots, class_kw[cells], needs.horizon_slots).astype(np.float64)
        difference_kw = np.abs(load_kw - volumes_kw)
        gaps = 0 if rules.zero_periods else _count_gaps(load_kw, rules.lot_kw)
        if gaps:
            moved_kw = (difference_kw - rules.lot_kw).clip(min=0).sum() / 2
            is_too_far = moved_kw > gaps * rules.lot_kw
            exception = ", but for one that moves into each gap"
        else:
            is_too_far, exception = difference_kw.max() >= rules.lot_kw - 1e-9, ""
        if is_too_far:
            yield Fault(
                "block load",
                f"block {number} of {name} is {difference_kw.max():,.1f} kW from its vehicles' "
                f"load at hour {difference_kw.argmax() * rules.slot_h:g}; it must be less than "
                f"one lot{exception}",
            )


def _count_gaps(load_kw: Floats, lot_kw: float) -> int:
    """Count the slots between a load's first and last in which it is below one lot."""
    drawn = np.flatnonzero(load_kw > 1e-7)
    return int((load_kw[drawn[0] + 1 : drawn[-1]] < lot_kw).sum()) if len(drawn) else 0
