"""The verifier: judges a bid from the fleet and the market's rules alone.

It shares no code with the strategies, nor with the flex-offers that they work on: it derives
each vehicle's charge again, by other arithmetic, so that a fault there cannot hide itself.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from flexagg.arrays import Floats, Ints, Mask, ranges
from flexagg.errors import InvalidBidError
from flexagg.fleet import PERIOD_H, Fleet
from flexagg.market.orders import Bid, ExclusiveGroup, FlexibleOrder, Order
from flexagg.market.rules import MarketRules

SLACK_SLOTS = 1e-9
SLACK_KW = 1e-4
"""Round-off that sums over a million vehicles can hold."""


@dataclass(frozen=True)
class Fault:
    """One broken rule: a short name for it, and what breaks it where."""

    rule: str
    detail: str

    def __str__(self) -> str:
        return f"{self.rule}: {self.detail}"


@dataclass(frozen=True)
class Verdict:
    """What the verifier found. `str()` explains it."""

    faults: tuple[Fault, ...]
    flatness_waived: bool = False

    @classmethod
    def passed(cls, bid: Bid) -> "Verdict":
        """That on a bid without faults."""
        return cls((), flatness_waived=not bid.flat and bool(bid.orders))

    @property
    def ok(self) -> bool:
        return not self.faults

    def __str__(self) -> str:
        if self.faults:
            return "\n  ".join(["FAILED", *map(str, self.faults)])
        return (
            "valid, but a baseline that breaks the flatness rule"
            if self.flatness_waived
            else "valid"
        )

    def require(self, name: str) -> None:
        """Raise unless the bid of this name passed."""
        if self.faults:
            raise InvalidBidError(f"The bid {name} does not pass the verifier: {self}")


def verify_bid(fleet: Fleet, bid: Bid, rules: MarketRules) -> Verdict:
    """Check every allowed activation of every order, and the remainder's plan."""
    faults = list(_shape_faults(fleet, bid, rules))
    if not faults:
        charges = _Charges(fleet, rules)
        faults += _bid_faults(charges, bid, rules)
        for order in bid.orders:
            short = order.members[~charges.fits[order.members]]
            faults += charges.fault(
                "energy", short, f"in {order.name}, but cannot be filled in whole slots"
            )
            if isinstance(order, FlexibleOrder):
                faults += _flexible_order_faults(charges, order, rules, flat=bid.flat)
            else:
                faults += _group_faults(charges, order, rules)
            faults += _limit_faults(order, rules)
        if not faults and rules.one_day_orders:
            faults += _day_faults(charges, bid, rules)
    return Verdict(tuple(faults)) if faults else Verdict.passed(bid)


class _Charges:
    """Each vehicle's stay and charge, in slots."""

    def __init__(self, fleet: Fleet, rules: MarketRules) -> None:
        self.fleet, self.rules = fleet, rules
        self.arrival = fleet.arrival_h / rules.slot_h
        self.departure = np.minimum(fleet.departure_h, PERIOD_H) / rules.slot_h
        at_full_power = np.minimum(fleet.energy_kwh / (fleet.power_kw * rules.slot_h), 1e9)
        self.slices = np.ceil(at_full_power - SLACK_SLOTS).astype(np.int64)
        self.unused_kw = (self.slices - at_full_power) * fleet.power_kw
        self.steady_kw = fleet.power_kw.copy()
        if given := fleet.profiles:
            shaped, run = given.lengths > 0, given.duration_h / rules.slot_h
            self.slices[shaped] = np.ceil(run[shaped] - SLACK_SLOTS)
            self.departure[shaped] += (self.slices - run)[
                shaped
            ]  # The last slot may be used in part.
            self.steady_kw[shaped] = self.unused_kw[shaped] = 0
        first_whole_slot = np.ceil(self.arrival - SLACK_SLOTS)
        self.fits = first_whole_slot + self.slices <= self.departure + SLACK_SLOTS

    def outside_stay(self, vehicles: Ints, first_starts: Ints, last_starts: Ints) -> Mask:
        too_early = first_starts < self.arrival[vehicles] - SLACK_SLOTS
        too_late = last_starts + self.slices[vehicles] > self.departure[vehicles] + SLACK_SLOTS
        return too_early | too_late

    def load_kw(self, vehicles: Ints, starts: Ints, slots: int) -> Floats:
        """Full power throughout, less half of what is not needed in the first and the last slot."""
        charging = self.slices[vehicles] > 0
        vehicles, starts = vehicles[charging], starts[charging]
        ends = starts + self.slices[vehicles]
        power_kw, half_kw = self.steady_kw[vehicles], self.unused_kw[vehicles] / 2
        steps_kw = np.bincount(starts, power_kw, slots + 1) - np.bincount(ends, power_kw, slots + 1)
        unused_kw = np.bincount(starts, half_kw, slots) + np.bincount(ends - 1, half_kw, slots)
        load_kw: Floats = np.cumsum(steps_kw)[:slots] - unused_kw
        return load_kw + self._given_kw(vehicles, starts, slots)

    def _given_kw(self, loads: Ints, starts: Ints, slots: int) -> Floats:
        """Given profiles: each slice switches its power on and off, at some point within a slot."""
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
        """A fault that names the first few of these vehicles, if there are any."""
        if len(vehicles):
            more = f" and {len(vehicles) - 3:,} more" if len(vehicles) > 3 else ""
            yield Fault(rule, f"{', '.join(self.fleet.ids[vehicles[:3]])}{more}: {wrong}")


def _shape_faults(fleet: Fleet, bid: Bid, rules: MarketRules) -> Iterator[Fault]:
    """Faults that would make the other checks meaningless."""
    if bid.plan.shape != (len(fleet),) or bid.plan.dtype.kind != "i":
        yield Fault(
            "fleet", f"the plan must hold one whole start for each of {len(fleet):,} vehicles"
        )
    for order in bid.orders:
        members = order.members
        if members.dtype.kind != "i" or ((members < 0) | (members >= len(fleet))).any():
            yield Fault("fleet", f"{order.name} has members that are not in the fleet")
        links = order.offsets if isinstance(order, FlexibleOrder) else order.classes
        if links.shape != members.shape or links.dtype.kind != "i":
            yield Fault("fleet", f"{order.name} needs one whole offset or class for each member")
        elif isinstance(order, ExclusiveGroup):
            blocks, classes = order.class_starts.shape
            known = (
                (links >= 0) & (links < classes)
            ).all() and order.class_starts.dtype.kind == "i"
            if not (known and blocks and order.volumes_kw.shape == (blocks, rules.period_slots)):
                yield Fault(
                    "fleet", f"{order.name} needs blocks, each with all volumes and class starts"
                )


def _bid_faults(charges: _Charges, bid: Bid, rules: MarketRules) -> Iterator[Fault]:
    yield from count_faults(bid.orders, rules)
    for name, count in Counter(order.name for order in bid.orders).items():
        if count > 1 or not name:
            yield Fault("order name", f"{name!r} does not tell one order from the others")

    listed = np.concatenate([np.empty(0, dtype=np.int64), *(order.members for order in bid.orders)])
    times_listed = np.bincount(listed, minlength=len(bid.plan))
    yield from charges.fault(
        "one order", np.flatnonzero(times_listed > 1), "in two orders, or twice in one"
    )

    remainder = np.flatnonzero(times_listed == 0)
    starts = bid.plan[remainder]
    not_from_arrival = starts != np.floor(charges.arrival[remainder] + SLACK_SLOTS)
    outside = charges.outside_stay(remainder, starts, starts)
    wrong = np.where(charges.fits[remainder], outside, not_from_arrival)
    yield from charges.fault(
        "stay", remainder[wrong], "in no order, and with no plan inside the stay"
    )


def count_faults(orders: Sequence[Order], rules: MarketRules) -> Iterator[Fault]:
    """Whether one auction takes all these. It holds one period's first day and another's second."""
    flexible = [order for order in orders if isinstance(order, FlexibleOrder)]
    blocks = {o.name: len(o.volumes_kw) for o in orders if isinstance(o, ExclusiveGroup)}
    groups = len(orders) - len(flexible)
    if rules.flexible_as_groups:
        blocks |= {order.name: order.latest_slot - order.earliest_slot + 1 for order in flexible}
        groups = len(orders)
    for rule, count, most, what in (
        ("order count", len(flexible), rules.most_orders, "flexible orders"),
        ("order count", groups, rules.most_groups, "exclusive groups"),
        ("block count", sum(blocks.values()), rules.most_blocks or math.inf, "blocks"),
        *(
            ("block count", count, rules.most_blocks_per_group, f"blocks in {name}")
            for name, count in blocks.items()
        ),
    ):
        if count > most:
            yield Fault(rule, f"{count} {what}; the market takes {most}")


def _limit_faults(order: Order, rules: MarketRules) -> Iterator[Fault]:
    limit, tick = order.price_limit_eur_mwh, rules.price_tick_eur_mwh
    has = f"{order.name} has the limit {limit:.12g} EUR/MWh"
    if not rules.price_floor_eur_mwh <= limit <= rules.price_cap_eur_mwh:
        yield Fault("price limit", f"{has}, outside the market's range")
    elif tick and abs(limit / tick - round(limit / tick)) > 1e-6:
        yield Fault("price tick", f"{has}, not a multiple of {tick:g}")
    peak_kw = order.volume_kw if isinstance(order, FlexibleOrder) else order.volumes_kw.max()
    if peak_kw > rules.largest_order_kw:
        most = f"the most is {rules.largest_order_mw:g}"
        yield Fault("largest order", f"{order.name} buys {peak_kw / 1000:,g} MW; {most}")


def _day_faults(charges: _Charges, bid: Bid, rules: MarketRules) -> Iterator[Fault]:
    """All that an order can buy, and all that its members can draw, lies in one local day."""
    midnights = rules.midnights(bid.day)
    for order in bid.orders:
        slots = np.flatnonzero(order.purchases_kw(rules.period_slots).any(axis=0))
        if isinstance(order, ExclusiveGroup):
            first, last = (f(order.class_starts, axis=0)[order.classes] for f in (np.min, np.max))
            slots = np.concatenate([slots, first, last + charges.slices[order.members] - 1])
        if np.ptp(np.searchsorted(midnights, slots, "right")) or slots.max() >= midnights[1]:
            span = (
                f"from hour {slots.min() * rules.slot_h:g} to {(slots.max() + 1) * rules.slot_h:g}"
            )
            yield Fault("delivery day", f"{order.name} runs {span}, not within one local day")


def _flexible_order_faults(
    charges: _Charges, order: FlexibleOrder, rules: MarketRules, *, flat: bool
) -> Iterator[Fault]:
    yield from _term_faults(order, rules)
    members, offsets, name = order.members, order.offsets, order.name
    fits = charges.fits[members]
    # A later activation moves every member later, so the first and the last bound them all.
    away = charges.outside_stay(members, order.earliest_slot + offsets, order.latest_slot + offsets)
    yield from charges.fault("stay", members[away & fits], f"would charge while away in {name}")
    beyond = (offsets < 0) | (offsets + charges.slices[members] > order.duration_slots)
    yield from charges.fault(
        "offset", members[beyond & fits], f"would charge outside {name}'s duration"
    )

    if 1 <= order.duration_slots <= rules.period_slots:
        load_kw = charges.load_kw(members[~beyond], offsets[~beyond], order.duration_slots)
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


def _term_faults(order: FlexibleOrder, rules: MarketRules) -> Iterator[Fault]:
    name, lots = order.name, order.volume_kw / rules.lot_kw
    if not (lots > 0.5 and abs(lots - np.rint(lots)) < 1e-6):
        yield Fault(
            "lot", f"{name} buys {order.volume_kw:g} kW, not whole lots of {rules.lot_kw:g} kW"
        )
    duration_h = order.duration_slots * rules.slot_h
    if not 0 < duration_h <= rules.longest_duration_h:
        yield Fault(
            "duration", f"{name} lasts {duration_h:g} h; the most is {rules.longest_duration_h:g}"
        )
    flexibility_h = (order.latest_slot - order.earliest_slot) * rules.slot_h
    if flexibility_h < rules.least_flexibility_h:
        yield Fault(
            "flexibility",
            f"{name} can move by {flexibility_h:g} h; the least is {rules.least_flexibility_h:g}",
        )
    if order.earliest_slot < 0 or order.latest_slot + order.duration_slots > rules.period_slots:
        yield Fault("period", f"{name} can run outside the {PERIOD_H} hours of the period")


def _group_faults(charges: _Charges, group: ExclusiveGroup, rules: MarketRules) -> Iterator[Fault]:
    name, lots = group.name, group.volumes_kw / rules.lot_kw
    if (
        not ((np.abs(lots - np.rint(lots)) < 1e-6) & (lots >= 0)).all()
        or not lots.any(axis=1).all()
    ):
        yield Fault("lot", f"a block of {name} does not buy whole lots of {rules.lot_kw:g} kW")
    if np.ptp(lots.sum(axis=1)) > 1e-6:
        yield Fault(
            "equal energy",
            f"the blocks of {name} differ in energy, so the auction would favour the larger",
        )

    fits = charges.fits[group.members]
    members, classes, starts = group.members[fits], group.classes[fits], group.class_starts
    away = charges.outside_stay(members, starts.min(axis=0)[classes], starts.max(axis=0)[classes])
    yield from charges.fault("stay", members[away], f"would charge while away in {name}")
    if away.any():
        return
    # Each class's load is summed once, then moved to its start in each block.
    width = int(charges.slices[members].max(initial=1))
    class_kw = charges.load_kw(members, classes * width, starts.shape[1] * width)
    cells = np.flatnonzero(np.abs(class_kw) > 1e-7)
    cell_class, cell_slice = np.divmod(cells, width)
    for number, (volumes_kw, block_starts) in enumerate(
        zip(group.volumes_kw, starts, strict=True), start=1
    ):
        slots = (block_starts[cell_class] + cell_slice).clip(0, rules.period_slots - 1)
        apart_kw = np.abs(np.bincount(slots, class_kw[cells], rules.period_slots) - volumes_kw)
        if apart_kw.max() >= rules.lot_kw - 1e-9:
            yield Fault(
                "block load",
                f"block {number} of {name} is {apart_kw.max():,.1f} kW from its vehicles' load at "
                f"hour {apart_kw.argmax() * rules.slot_h:g}; it must be less than one lot",
            )
