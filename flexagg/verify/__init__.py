"""The verifier, which checks bids and schedules against the inputs and the market's rules alone.

It shares no code with the strategies or with the flex-offers that they use. It derives each
vehicle's charge again by different arithmetic, so that a bug there cannot go unnoticed here.

`terms` checks orders against the market's rules, `vehicles` checks that the fleet can follow
them, and `schedules` checks dated schedules and site limits.
"""

from collections.abc import Iterator

from flexagg.market.orders import Bid, ExclusiveGroup, FlexibleOrder
from flexagg.market.rules import MarketRules
from flexagg.model.fleet import Fleet
from flexagg.verify.terms import price_and_volume_faults
from flexagg.verify.vehicles import (
    VehicleNeeds,
    bid_faults,
    day_faults,
    flexible_order_faults,
    group_faults,
)
from flexagg.verify.verdict import Fault, Verdict


def verify_bid(fleet: Fleet, bid: Bid, rules: MarketRules) -> Verdict:
    """Check that the market accepts a bid, and that the fleet can follow any result of it.

    Every activation of every order is checked, and so is the remainder's plan. A bid with
    `flat=False` is exempt from the flatness rule, and its verdict says so.

    Parameters
    ----------
    fleet : Fleet
        The vehicles for which the bid was made.
    bid : Bid
        The orders and the plan.
    rules : MarketRules
        The market's rules.

    Returns
    -------
    Verdict
        Its `ok` is true if the bid is valid, and its `faults` list the broken rules.
    """
    faults = list(_shape_faults(fleet, bid, rules))
    if not faults:
        needs = VehicleNeeds(fleet, rules)
        faults += bid_faults(needs, bid, rules)
        for order in bid.orders:
            unfillable = order.members[~needs.fits[order.members]]
            faults += needs.fault(
                "energy", unfillable, f"in {order.name}, but cannot be filled in whole slots"
            )
            if isinstance(order, FlexibleOrder):
                faults += flexible_order_faults(needs, order, rules, flat=bid.flat)
            else:
                faults += group_faults(needs, order, rules)
            faults += price_and_volume_faults(order, rules)
        if not faults and rules.one_day_orders:
            faults += day_faults(needs, bid, rules)
    return Verdict(tuple(faults)) if faults else Verdict.passed(bid)


def _shape_faults(fleet: Fleet, bid: Bid, rules: MarketRules) -> Iterator[Fault]:
    """Check the arrays' shapes, types and index ranges, on which all other checks rely."""
    slots = round(fleet.horizon_h / rules.slot_h)
    if bid.plan.shape != (len(fleet),) or bid.plan.dtype.kind != "i":
        yield Fault(
            "fleet", f"the plan must hold one whole start for each of {len(fleet):,} vehicles"
        )
    for order in bid.orders:
        members = order.members
        if members.dtype.kind != "i" or ((members < 0) | (members >= len(fleet))).any():
            yield Fault("fleet", f"{order.name} has members that are not in the fleet")
        if isinstance(order, FlexibleOrder):
            times = order.duration_slots, order.earliest_slot, order.latest_slot
            if not all(float(slot).is_integer() for slot in times):
                yield Fault(
                    "whole slots",
                    f"{order.name} lasts {times[0]:g} slots and starts in slot {times[1]:g} to "
                    f"{times[2]:g}; each must be a whole number",
                )
        per_member = order.offsets if isinstance(order, FlexibleOrder) else order.classes
        if per_member.shape != members.shape or per_member.dtype.kind != "i":
            yield Fault("fleet", f"{order.name} needs one whole offset or class for each member")
        elif isinstance(order, ExclusiveGroup):
            blocks, classes = order.class_starts.shape
            classes_exist = (
                (per_member >= 0) & (per_member < classes)
            ).all() and order.class_starts.dtype.kind == "i"
            if not (classes_exist and blocks and order.volumes_kw.shape == (blocks, slots)):
                yield Fault(
                    "fleet", f"{order.name} needs blocks, each with all volumes and class starts"
                )
