"""Run a strategy for one auction, and apply the limits and settings that strategies need not know.

Those are the maximum volume of an order, the auction's budget of orders and blocks, the ban on
zero periods, and the setting `remainder`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from flexagg.market.orders import Bid, ExclusiveGroup, FlexibleOrder, Order
from flexagg.market.rules import MarketRules
from flexagg.market.zero_periods import without_zero_periods
from flexagg.model.arrays import Floats, Ints
from flexagg.model.offers import Offers
from flexagg.model.settings import StrategySettings
from flexagg.strategies import baselines
from flexagg.strategies.context import Context
from flexagg.strategies.registry import Strategy
from flexagg.verify.terms import lot_faults

SAMPLE_MARGIN = 0.97
"""A sample of the offers is this fraction of the size that would just fit the maximum volume.

Chosen by judgement: a smaller value leaves more vehicles out, and a larger one needs more retries.
"""


def bid_within_limits(
    strategy: Strategy,
    offers: Offers,
    rules: MarketRules,
    context: Context,
    label: str,
    order_budget: int | None = None,
) -> Bid:
    """Run a strategy, and return a bid that one auction accepts.

    If an order exceeds the market's maximum volume, the strategy runs again on an evenly spaced
    sample of the offers. The offers that are left out keep their plan from the first run. The
    strategy's registration decides whether its orders must be flat, and overrides what its bid
    says.

    Parameters
    ----------
    strategy : Strategy
        The strategy to run. It sees past prices only if it is registered as using them.
    offers : Offers
        The offers to bid for.
    rules : MarketRules
        The market's rules.
    context : Context
        The settings, the price scenarios and the day.
    label : str
        The orders are named `label-1`, `label-2` and so on.
    order_budget : int, optional
        The maximum number of orders. By default it is the whole auction's.

    Returns
    -------
    Bid
        The bid, without price limits. It keeps the strategy's bound on the energy only if that was
        proven for all the offers and the whole auction's orders.
    """
    if len(offers) == 0:
        return Bid((), offers.earliest)
    known_prices = context.known_prices if strategy.uses_prices else None
    strategy_context = Context(context.settings, known_prices, context.day)
    budget_rules = _rules_for_budget(strategy, rules, order_budget)
    bid = strategy.function(offers, budget_rules, strategy_context)
    size = len(offers)
    while (oversize_ratio := max(map(_peak_kw, bid.orders), default=0) / rules.max_order_kw) > 1:
        size = int(size * SAMPLE_MARGIN / oversize_ratio)
        sample = np.arange(size) * len(offers) // max(size, 1)
        sample_bid = strategy.function(offers.take(sample), budget_rules, strategy_context)
        bid = merge_bids(_without_orders(bid, offers), sample_bid, sample)
        note = (
            f"Only {size:,} of {len(offers):,} vehicles were offered, to keep to the largest order."
        )
        bid = replace(bid, notes=(*bid.notes, note))
    if strategy.places_orders:
        bid = replace(bid, plan=remainder_plan(offers, rules, context, bid.plan))
    if order_budget == 0:
        return _without_orders(bid, offers)
    if order_budget is not None and order_budget < auction_order_budget(strategy, rules):
        bid = replace(bid, energy_bound_kwh=None)
    if not rules.zero_periods:
        bid = _without_zero_periods(bid, rules)
    orders = tuple(
        replace(_with_allowed_starts(order, budget_rules), name=f"{label}-{number}")
        for number, order in enumerate(bid.orders, start=1)
    )
    flat = bid.flat if strategy.baseline is None else not strategy.baseline
    return replace(bid, orders=orders, flat=flat)


def needs_prices(strategy: Strategy, settings: StrategySettings) -> bool:
    """Return whether a bid needs past prices, either for its orders or for its remainder."""
    return strategy.uses_prices or (strategy.places_orders and settings.remainder == "forecast")


def beside(context: Context, slopes: Floats, other_load_kw: Callable[[], Floats]) -> Context:
    """Return the context for a part of the fleet. The others' load is computed only if it moves the price."""
    if context.known_prices is None or not slopes.any():
        return context
    return replace(context, known_prices=context.known_prices.beside(other_load_kw(), slopes))


def remainder_plan(
    offers: Offers, rules: MarketRules, context: Context, strategy_plan: Ints
) -> Ints:
    """Return each offer's start under the setting `remainder`, or `strategy_plan` if it is unset.

    The setting makes strategies comparable. Without it, one that times its remainder well appears
    to gain from its orders.
    """
    match context.settings.remainder:
        case "plug_in":
            return offers.earliest
        case "timer":
            return baselines.timer(offers, rules, context).plan
        case "forecast":
            return baselines.forecast(offers, rules, context).plan
    return strategy_plan


def merge_bids(whole: Bid, part: Bid, vehicles: Ints) -> Bid:
    """Extend `part`, a bid for the given vehicles, to the fleet with the plan of `whole`.

    A bound on the energy of `part` does not hold for the fleet, and is dropped.
    """
    plan = whole.plan.copy()
    plan[vehicles] = part.plan
    orders = tuple(replace(order, members=vehicles[order.members]) for order in part.orders)
    return replace(part, orders=orders, plan=plan, energy_bound_kwh=None)


def auction_order_budget(strategy: Strategy, rules: MarketRules) -> int:
    """Return how many orders of a strategy fit in one auction's limits on orders and blocks."""
    if not rules.flexible_as_groups:
        orders, min_blocks = max(rules.max_groups, rules.max_orders), 1
    elif strategy.shares_blocks:
        orders, min_blocks = rules.max_groups, 1
    else:
        orders = min(rules.max_groups, rules.max_orders)
        min_blocks = rules.min_flexibility_slots + 1
    return min(orders, rules.max_blocks // min_blocks) if rules.max_blocks else orders


def budget_used(orders: Sequence[Order], total_budget: int, rules: MarketRules) -> int:
    """Return how much of an order budget these orders use, by count or by share of the blocks."""
    blocks = sum(len(order.volumes_kw) for order in orders if isinstance(order, ExclusiveGroup))
    by_blocks = -(-blocks * total_budget // rules.max_blocks) if rules.max_blocks else 0
    return min(max(len(orders), by_blocks), total_budget)


def _without_orders(bid: Bid, offers: Offers) -> Bid:
    """Return only the bid's plan, clipped to the start windows, since members' may be invalid."""
    return Bid((), bid.plan.clip(offers.earliest, offers.latest))


def _without_zero_periods(bid: Bid, rules: MarketRules) -> Bid:
    """Close the gaps in each group's blocks. A group with invalid lots is left to the verifier."""
    orders = tuple(
        replace(order, volumes_kw=without_zero_periods(order.volumes_kw, rules.lot_kw))
        if isinstance(order, ExclusiveGroup) and not any(lot_faults(order, rules))
        else order
        for order in bid.orders
    )
    return replace(bid, orders=orders)


def _rules_for_budget(strategy: Strategy, rules: MarketRules, budget: int | None) -> MarketRules:
    """Return the rules with the limits on orders and blocks reduced to a share of the auction."""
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
    """Limit a flexible order that is sent as a group to as many starts as a group has blocks."""
    if isinstance(order, FlexibleOrder) and rules.flexible_as_groups:
        last = order.earliest_slot + rules.max_blocks_per_group - 1
        return replace(order, latest_slot=min(order.latest_slot, last))
    return order


def _peak_kw(order: Order) -> float:
    return order.volume_kw if isinstance(order, FlexibleOrder) else float(order.volumes_kw.max())
