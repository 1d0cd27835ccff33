"""Whether the vehicles can do what their orders and plans say, derived from the fleet alone."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from flexagg.market.orders import Bid, ExclusiveGroup, FlexibleOrder
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints, Mask, ranges
from flexagg.model.fleet import Fleet
from flexagg.verify.terms import block_faults, count_faults, term_faults
from flexagg.verify.verdict import Fault, named_fault

SLACK_SLOTS = 1e-9


class VehicleNeeds:
    """Each vehicle's stay, and the slots and power that its charge takes. Times are in slots."""

    def __init__(self, fleet: Fleet, rules: MarketRules) -> None:
        self.fleet, self.rules = fleet, rules
        self.horizon_slots = round(fleet.horizon_h / rules.slot_h)
        self.arrival = fleet.arrival_h / rules.slot_h
        self.departure = np.minimum(fleet.departure_h, fleet.horizon_h) / rules.slot_h
        at_full_power = np.minimum(fleet.energy_kwh / (fleet.power_kw * rules.slot_h), 1e9)
        self.slices = np.ceil(at_full_power - SLACK_SLOTS).astype(np.int64)
        self.unused_kw = (self.slices - at_full_power) * fleet.power_kw
        self.steady_kw = fleet.power_kw.copy()
        if given := fleet.profiles:
            shaped, run = given.lengths > 0, given.duration_h / rules.slot_h
            self.slices[shaped] = np.ceil(run[shaped] - SLACK_SLOTS)
            # The last slot may be used in part.
            self.departure[shaped] += (self.slices - run)[shaped]
            self.steady_kw[shaped] = self.unused_kw[shaped] = 0
        first_whole_slot = np.ceil(self.arrival - SLACK_SLOTS)
        self.fits = first_whole_slot + self.slices <= self.departure + SLACK_SLOTS

    def outside_stay(self, vehicles: Ints, first_starts: Ints, last_starts: Ints) -> Mask:
        """Say which vehicles would be away, if they start anywhere from the first to the last."""
        too_early = first_starts < self.arrival[vehicles] - SLACK_SLOTS
        too_late = last_starts + self.slices[vehicles] > self.departure[vehicles] + SLACK_SLOTS
        return too_early | too_late

    def load_kw(self, vehicles: Ints, starts: Ints, slots: int) -> Floats:
        """Return the load of these vehicles from these starts, in each of so many slots.

        Each draws full power throughout, less half of what it does not need in its first slot
        and half in its last.
        """
        charging = self.slices[vehicles] > 0
        vehicles, starts = vehicles[charging], starts[charging]
        ends = starts + self.slices[vehicles]
        power_kw, half_kw = self.steady_kw[vehicles], self.unused_kw[vehicles] / 2
        steps_kw = np.bincount(starts, power_kw, slots + 1) - np.bincount(ends, power_kw, slots + 1)
        unused_kw = np.bincount(starts, half_kw, slots) + np.bincount(ends - 1, half_kw, slots)
        load_kw: Floats = np.cumsum(steps_kw)[:slots] - unused_kw
        return load_kw + self._given_kw(vehicles, starts, slots)

    def _given_kw(self, loads: Ints, starts: Ints, slots: int) -> Floats:
        """Return the load of given profiles, whose slices switch on and off inside slots."""
        if self.fleet.profiles is None:
            return np.zeros(slots)
        given = self.fleet.profiles.take(loads)
        width = np.repeat(given.slice_h / self.rules.slot_h, given.lengths)
        on = np.repeat(starts, given.lengths) + ranges(0 * loads, given.lengths) * width
        slot, part = np.divmod(np.append(on, on + width), 1)
        change_kw, slot = np.append(given.slices_kw, -given.slices_kw), slot.astype(np.int64)
        load_kw: Floats = np.bincount(slot, change_kw, slots + 1).cumsum() - np.bincount(
            slot, change_kw * part, slots + 1
        )
        return load_kw[:slots]

    def fault(self, rule: str, vehicles: Ints, wrong: str) -> Iterator[Fault]:
        """Yield a fault that names the first few of these vehicles, if there are any."""
        return named_fault(rule, self.fleet.ids[vehicles], wrong)


SLACK_KW = 1e-4
"""Round-off that sums over a million vehicles can hold."""


def bid_faults(needs: VehicleNeeds, bid: Bid, rules: MarketRules) -> Iterator[Fault]:
    """Check the number and names of the orders, and that each vehicle has one order or a plan."""
    yield from count_faults(bid.orders, rules)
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
    not_from_arrival = starts != np.floor(needs.arrival[remainder] + SLACK_SLOTS)
    outside = needs.outside_stay(remainder, starts, starts)
    wrong = np.where(needs.fits[remainder], outside, not_from_arrival)
    yield from needs.fault(
        "stay", remainder[wrong], "in no order, and with no plan inside the stay"
    )


def day_faults(needs: VehicleNeeds, bid: Bid, rules: MarketRules) -> Iterator[Fault]:
    """Check that all that an order can buy, and its members can draw, lies in one delivery day."""
    midnights = rules.midnights(bid.day)
    for order in bid.orders:
        slots = np.flatnonzero(order.purchases_kw(needs.horizon_slots).any(axis=0))
        if isinstance(order, ExclusiveGroup):
            first, last = (f(order.class_starts, axis=0)[order.classes] for f in (np.min, np.max))
            slots = np.concatenate([slots, first, last + needs.slices[order.members] - 1])
        if np.ptp(np.searchsorted(midnights, slots, "right")) or slots.max() >= midnights[1]:
            span = (
                f"from hour {slots.min() * rules.slot_h:g} to {(slots.max() + 1) * rules.slot_h:g}"
            )
            yield Fault("delivery day", f"{order.name} runs {span}, not within one local day")


def flexible_order_faults(
    needs: VehicleNeeds, order: FlexibleOrder, rules: MarketRules, *, flat: bool
) -> Iterator[Fault]:
    """Check that the members are there under every start, and that their load fills the volume."""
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
        if not flat and -excess_kw[worst] >= rules.lot_kw + SLACK_KW:
            detail = f"{name} buys {order.volume_kw:,.1f} kW, a lot or more above its highest slice"
            yield Fault("flatness", detail)
        if excess_kw[worst] > rules.deviation_kw + SLACK_KW:
            yield Fault(
                "flatness",
                f"slice {worst + 1} of {name} draws {load_kw[worst]:,.1f} kW, more than "
                f"{rules.deviation_kw:g} kW from its volume of {order.volume_kw:,.1f} kW",
            )


def group_faults(needs: VehicleNeeds, group: ExclusiveGroup, rules: MarketRules) -> Iterator[Fault]:
    """Check that the blocks carry equal energy in whole lots, and that each fits its vehicles."""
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
        apart_kw = np.abs(load_kw - volumes_kw)
        moved_kw = (apart_kw - rules.lot_kw).clip(min=0).sum() / 2
        gaps = 0 if rules.zero_periods else _gaps(load_kw, rules.lot_kw)
        if moved_kw > gaps * rules.lot_kw if gaps else apart_kw.max() >= rules.lot_kw - 1e-9:
            yield Fault(
                "block load",
                f"block {number} of {name} is {apart_kw.max():,.1f} kW from its vehicles' load at "
                f"hour {apart_kw.argmax() * rules.slot_h:g}; it must be less than one lot"
                + ", but for one that moves into each gap"
                * bool(gaps),
            )


def _gaps(load_kw: Floats, lot_kw: float) -> int:
    """Count the slots inside a load that do not fill a lot."""
    drawn = np.flatnonzero(load_kw > 1e-7)
    return int((load_kw[drawn[0] + 1 : drawn[-1]] < lot_kw).sum()) if len(drawn) else 0
