"""Check orders against the market's rules, regardless of the vehicles behind them."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from flexagg.market.orders import ExclusiveGroup, FlexibleOrder, Order
from flexagg.market.rules import MarketRules
from flexagg.verify.verdict import Fault


def order_count_faults(orders: Sequence[Order], rules: MarketRules) -> Iterator[Fault]:
    """Check that the numbers of orders, groups and blocks are within one auction's limits."""
    flexible = [order for order in orders if isinstance(order, FlexibleOrder)]
    blocks = {
        order.name: len(order.volumes_kw) for order in orders if isinstance(order, ExclusiveGroup)
    }
    groups = len(orders) - len(flexible)
    if rules.flexible_as_groups:
        blocks |= {order.name: order.latest_slot - order.earliest_slot + 1 for order in flexible}
        groups = len(orders)
    for rule, count, limit, what in (
        ("order count", len(flexible), rules.max_orders, "flexible orders"),
        ("order count", groups, rules.max_groups, "exclusive groups"),
        ("block count", sum(blocks.values()), rules.max_blocks or math.inf, "blocks"),
        *(
            ("block count", count, rules.max_blocks_per_group, f"blocks in {name}")
            for name, count in blocks.items()
        ),
    ):
        if count > limit:
            yield Fault(rule, f"{count} {what}; the market takes {limit}")


def block_faults(group: ExclusiveGroup, rules: MarketRules) -> Iterator[Fault]:
    """Check the lots of a group's blocks, and that none has a gap unless the market allows it."""
    yield from lot_faults(group, rules)
    for number, volumes_kw in enumerate(() if rules.zero_periods else group.volumes_kw, start=1):
        if (np.diff(np.flatnonzero(volumes_kw)) > 1).any():
            yield Fault(
                "zero period", f"block {number} of {group.name} holds a period of zero volume"
            )


def lot_faults(group: ExclusiveGroup, rules: MarketRules) -> Iterator[Fault]:
    """Check that a group's blocks carry equal energy in whole lots."""
    name, lots = group.name, group.volumes_kw / rules.lot_kw
    are_whole = (np.abs(lots - np.rint(lots)) < 1e-6) & (lots >= 0)
    if not (are_whole.all() and lots.any(axis=1).all()):
        yield Fault("lot", f"a block of {name} does not buy whole lots of {rules.lot_kw:g} kW")
    if np.ptp(lots.sum(axis=1)) > 1e-6:
        yield Fault(
            "equal energy",
            f"the blocks of {name} differ in energy, so the auction would favour the larger",
        )


def price_and_volume_faults(order: Order, rules: MarketRules) -> Iterator[Fault]:
    """Check an order's price limit and its highest volume."""
    limit, tick = order.price_limit_eur_mwh, rules.price_tick_eur_mwh
    subject = f"{order.name} has the limit {limit:.12g} EUR/MWh"
    if not rules.price_floor_eur_mwh <= limit <= rules.price_cap_eur_mwh:
        yield Fault("price limit", f"{subject}, outside the market's range")
    elif tick and abs(limit / tick - round(limit / tick)) > 1e-6:
        yield Fault("price tick", f"{subject}, not a multiple of {tick:g}")
    peak_kw = order.volume_kw if isinstance(order, FlexibleOrder) else order.volumes_kw.max()
    if peak_kw > rules.max_order_kw:
        maximum = f"the most is {rules.max_order_mw:g}"
        yield Fault("largest order", f"{order.name} buys {peak_kw / 1000:,g} MW; {maximum}")


def term_faults(order: FlexibleOrder, rules: MarketRules, horizon_slots: int) -> Iterator[Fault]:
    """Check a flexible order's volume, duration and flexibility, and that it fits the horizon."""
    name, lots = order.name, order.volume_kw / rules.lot_kw
    if not (lots > 0.5 and abs(lots - np.rint(lots)) < 1e-6):
        yield Fault(
            "lot", f"{name} buys {order.volume_kw:g} kW, not whole lots of {rules.lot_kw:g} kW"
        )
    duration_h = order.duration_slots * rules.slot_h
    if not 0 < duration_h <= rules.max_duration_h:
        yield Fault(
            "duration", f"{name} lasts {duration_h:g} h; the most is {rules.max_duration_h:g}"
        )
    flexibility_h = (order.latest_slot - order.earliest_slot) * rules.slot_h
    if flexibility_h < rules.min_flexibility_h:
        yield Fault(
            "flexibility",
            f"{name} can move by {flexibility_h:g} h; the least is {rules.min_flexibility_h:g}",
        )
    if order.earliest_slot < 0 or order.latest_slot + order.duration_slots > horizon_slots:
        yield Fault(
            "period",
            f"{name} can run outside the {horizon_slots * rules.slot_h:g} hours that are planned",
        )
