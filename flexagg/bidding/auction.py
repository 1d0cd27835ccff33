"""Run a strategy for one auction, and hold its bid to the limits and settings that it need not know.

Without it, a strategy that times its remainder well seems to gain by its orders.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexagg.market.orders import Bid, ExclusiveGroup, FlexibleOrder, Order
from flexagg.market.rules import MarketRules
from flexagg.market.zero_periods import without_zero_periods
from flexagg.model.arrays import Ints
from flexagg.model.offers import Offers
from flexagg.model.settings import StrategySettings
from flexagg.strategies import baselines
from flexagg.strategies.context import Context
from flexagg.strategies.registry import Strategy
from flexagg.verify.terms import lot_faults


def needs_prices(strategy: Strategy, settings: StrategySettings) -> bool:
    """Say whether a bid plans on past prices, for its orders or for its remainder."""
    return strategy.uses_prices or (strategy.places_orders and settings.remainder == "forecast")


def remainder_plan(offers: Offers, rules: MarketRules, context: Context, own_plan: Ints) -> Ints:
    """Return each offer's start under the setting, or the strategy's `own_plan` without one."""
    match context.settings.remainder:
        case "plug_in":
            return offers.earliest
        case "timer":
            return baselines.timer(offers, rules, context).plan
        case "forecast":
            return baselines.forecast(offers, rules, context).plan
    return own_plan


THINNING_MARGIN = 0.97
"""A sample of the offers is this much smaller than just fits, so that one more try is enough."""


def bid_within_limits(
    strategy: Strategy,
    offers: Offers,
    rules: MarketRules,
    context: Context,
    label: str,
    order_budget: int | None = None,
) -> Bid:
    """Return a bid of at most `order_budget` orders, named `label-1` and so on.

    If an order is larger than the market takes, the strategy runs again on an even sample of the
    offers. Those left out keep the plan of the first run. Whether the orders must be flat follows
    from how the strategy is registered, and not from what its bid says.
    """
    if len(offers) == 0:
        return Bid((), offers.earliest)
    known_prices = context.known_prices if strategy.uses_prices else None
    own_context = Context(context.settings, known_prices, context.day)
    own_rules = _rules_for_budget(strategy, rules, order_budget)
    bid = strategy.function(offers, own_rules, own_context)
    size = len(offers)
    while (excess := max(map(_peak_kw, bid.orders), default=0) / rules.max_order_kw) > 1:
        size = int(size * THINNING_MARGIN / excess)
        sample = np.arange(size) * len(offers) // max(size, 1)
        sample_bid = strategy.function(offers.take(sample), own_rules, own_context)
        bid = merged(_without_orders(bid, offers), sample_bid, sample)
        note = (
            f"Only {size:,} of {len(offers):,} vehicles were offered, to keep to the largest order."
        )
        bid = replace(bid, notes=(*bid.notes, note))
    if strategy.places_orders:
        bid = replace(bid, plan=remainder_plan(offers, rules, context, bid.plan))
    if order_budget == 0:
        return _without_orders(bid, offers)
    if not rules.zero_periods:
        bid = _without_zero_periods(bid, rules)
    orders = tuple(
        replace(_with_allowed_starts(order, own_rules), name=f"{label}-{number}")
        for number, order in enumerate(bid.orders, start=1)
    )
    flat = bid.flat if strategy.baseline is None else not strategy.baseline
    return replace(bid, orders=orders, flat=flat)


def merged(whole: Bid, part: Bid, vehicles: Ints) -> Bid:
    """Return the bid `part`, made for these vehicles, with the plan of `whole` for the others."""
    plan = whole.plan.copy()
    plan[vehicles] = part.plan
    orders = tuple(replace(order, members=vehicles[order.members]) for order in part.orders)
    return replace(part, orders=orders, plan=plan)


def auction_order_budget(strategy: Strategy, rules: MarketRules) -> int:
    """Return how many of a strategy's orders one auction takes, each with a share of its blocks."""
    if not rules.flexible_as_groups:
        orders, min_blocks = max(rules.max_groups, rules.max_orders), 1
    elif strategy.shares_blocks:
        orders, min_blocks = rules.max_groups, 1
    else:
        orders = min(rules.max_groups, rules.max_orders)
        min_blocks = rules.min_flexibility_slots + 1
    return min(orders, rules.max_blocks // min_blocks) if rules.max_blocks else orders


def budget_used(orders: Sequence[Order], total_budget: int, rules: MarketRules) -> int:
    """Return how much of an auction's budget these orders take, by their number or by their blocks."""
    blocks = sum(len(order.volumes_kw) for order in orders if isinstance(order, ExclusiveGroup))
    by_blocks = -(-blocks * total_budget // rules.max_blocks) if rules.max_blocks else 0
    return min(max(len(orders), by_blocks), total_budget)


def _without_orders(bid: Bid, offers: Offers) -> Bid:
    """Return the bid's plan alone. A strategy need not have given its members a sound one."""
    return Bid((), bid.plan.clip(offers.earliest, offers.latest))


def _without_zero_periods(bid: Bid, rules: MarketRules) -> Bid:
    """Reshape the blocks of a strategy that does not know this rule."""
    orders = tuple(
        replace(order, volumes_kw=without_zero_periods(order.volumes_kw, rules.lot_kw))
        if isinstance(order, ExclusiveGroup) and not any(lot_faults(order, rules))
        else order
        for order in bid.orders
    )
    return replace(bid, orders=orders)


def _rules_for_budget(strategy: Strategy, rules: MarketRules, budget: int | None) -> MarketRules:
    """Return the rules for some of an auction's orders, and for their share of its blocks."""
    total = auction_order_budget(strategy, rules)
    for_others = total - max(total if budget is None else budget, 1)
    changes = {
        "max_orders": max(min(rules.max_orders, total) - for_others, 1),
        "max_groups": max(min(rules.max_groups, total) - for_others, 1),
    }
    if not strategy.shares_blocks:
        changes["max_blocks_per_group"] = rules.blocks_per_order(total)
    elif rules.max_blocks:
        changes["max_blocks"] = rules.max_blocks * (total - for_others) // total
    return rules.model_copy(update=changes)


def _with_allowed_starts(order: Order, rules: MarketRules) -> Order:
    """Drop the starts of a flexible order for which the group that carries it has no block."""
    if isinstance(order, FlexibleOrder) and rules.flexible_as_groups:
        last = order.earliest_slot + rules.max_blocks_per_group - 1
        return replace(order, latest_slot=min(order.latest_slot, last))
    return order


def _peak_kw(order: Order) -> float:
    return order.volume_kw if isinstance(order, FlexibleOrder) else float(order.volumes_kw.max())
