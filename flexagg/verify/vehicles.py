"""Whether the vehicles can do what their orders and plans say."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from flexagg.market.orders import Bid, ExclusiveGroup, FlexibleOrder
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats
from flexagg.verify.needs import SLACK_SLOTS, VehicleNeeds
from flexagg.verify.terms import block_faults, count_faults, term_faults
from flexagg.verify.verdict import Fault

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
