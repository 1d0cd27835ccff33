"""Run a strategy for one auction, and hold its orders to the limits that it need not know."""

from dataclasses import replace

import numpy as np

from flexagg.market.orders import Bid, FlexibleOrder, Order
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Ints
from flexagg.model.offers import Offers
from flexagg.strategies.context import Context
from flexagg.strategies.registry import Strategy

THINNING_MARGIN = 0.97


def bid_within_limits(
    strategy: Strategy,
    offers: Offers,
    rules: MarketRules,
    context: Context,
    label: str,
    room: int | None = None,
) -> Bid:
    """A bid of at most `room` orders, named `label-1` and so on.

    If an order is larger than the market takes, the strategy runs again on an even sample of the
    offers. Those left out keep the plan of the first run.
    """
    if len(offers) == 0:
        return Bid((), offers.earliest)
    known = context.known_prices if strategy.uses_prices else None
    context = Context(context.settings, known, context.day)
    narrowed = _narrowed(rules, room)
    bid = strategy.function(offers, narrowed, context)
    size = len(offers)
    while (excess := max(map(_peak_kw, bid.orders), default=0) / rules.max_order_kw) > 1:
        size = int(size * THINNING_MARGIN / excess)
        sample = np.arange(size) * len(offers) // max(size, 1)
        bid = merged(
            _unordered(bid, offers),
            strategy.function(offers.take(sample), narrowed, context),
            sample,
        )
        note = (
            f"Only {size:,} of {len(offers):,} vehicles were offered, to keep to the largest order."
        )
        bid = replace(bid, notes=(*bid.notes, note))
    if room == 0:
        return _unordered(bid, offers)
    orders = (
        replace(_with_few_starts(order, narrowed), name=f"{label}-{number}")
        for number, order in enumerate(bid.orders, start=1)
    )
    return replace(bid, orders=tuple(orders))


def merged(whole: Bid, part: Bid, vehicles: Ints) -> Bid:
    """The bid `part`, made for these vehicles, with the plan of `whole` for the others."""
    plan = whole.plan.copy()
    plan[vehicles] = part.plan
    orders = tuple(replace(order, members=vehicles[order.members]) for order in part.orders)
    return replace(part, orders=orders, plan=plan)


def max_orders(rules: MarketRules) -> int:
    """The orders that one auction takes, of the more numerous kind."""
    count = (
        rules.max_groups if rules.flexible_as_groups else max(rules.max_groups, rules.max_orders)
    )
    blocks_each = rules.min_flexibility_slots + 1 if rules.flexible_as_groups else 1
    return min(count, rules.max_blocks // blocks_each) if rules.max_blocks else count


def _unordered(bid: Bid, offers: Offers) -> Bid:
    """The bid's plan alone. A strategy need not have given its members a sound one."""
    return Bid((), bid.plan.clip(offers.earliest, offers.latest))


def _narrowed(rules: MarketRules, room: int | None) -> MarketRules:
    """The rules for `room` of the auction's orders, each with an equal share of its blocks."""
    total = max_orders(rules)
    taken = total - max(total if room is None else room, 1)
    changes = {
        "max_orders": max(min(rules.max_orders, total) - taken, 1),
        "max_groups": max(min(rules.max_groups, total) - taken, 1),
        "max_blocks_per_group": rules.blocks_per_order(total),
    }
    return rules.model_copy(update=changes)


def _with_few_starts(order: Order, rules: MarketRules) -> Order:
    if isinstance(order, FlexibleOrder) and rules.flexible_as_groups:
        last = order.earliest_slot + rules.max_blocks_per_group - 1
        return replace(order, latest_slot=min(order.latest_slot, last))
    return order


def _peak_kw(order: Order) -> float:
    return order.volume_kw if isinstance(order, FlexibleOrder) else float(order.volumes_kw.max())
