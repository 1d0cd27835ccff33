"""Run any strategy on a market that sells a night's two days in two auctions, a day apart.

When the first auction closes, each vehicle is given a *charging day*: it charges within the first
day, or across midnight on a fixed plan, or it waits for the second day. A bid says who waits by
their plan, which starts at midnight or later. The second auction plans those anew, and only
those, so no energy is bought twice or forgotten.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexagg.bidding.auction import (
    auction_order_budget,
    bid_within_limits,
    budget_used,
    merged,
    remainder_plan,
)
from flexagg.forecast.prices import PriceScenarios
from flexagg.market.orders import Bid, Order
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints
from flexagg.model.classes import classes_of
from flexagg.model.offers import Offers
from flexagg.strategies.context import Context
from flexagg.strategies.registry import Strategy

SECOND_DAY, FIRST_DAY, ACROSS_MIDNIGHT = range(3)
"""The charging days. On a tie, the first of these is taken."""
ROLLING_SCENARIOS = 40
"""A rolling bid has far more classes, so it chooses their days on only this many scenarios."""
NEGLIGIBLE_SHARE = 0.02
"""A day with less than this share of the movable energy gets none of the auction's orders."""


def first_auction(
    strategy: Strategy,
    offers: Offers,
    rules: MarketRules,
    context: Context,
    *,
    rolling: bool = False,
) -> Bid:
    """Return orders for the first day, and a plan for all. That of one who waits is provisional.

    A `rolling` bid has the auction to itself, and those that wait may do so for more than a day.
    """
    label = f"{strategy.name.upper()}-DAY1"
    if not strategy.places_orders:
        return replace(bid_within_limits(strategy, offers, rules, context, label), day=context.day)
    midnight, end = rules.midnights(context.day)
    candidates = _candidates_by_charging_day(
        offers, midnight, offers.horizon_slots if rolling else end
    )
    first_day, total_budget = candidates[FIRST_DAY], auction_order_budget(strategy, rules)
    order_budget = _first_days_budget(first_day, candidates[SECOND_DAY], total_budget, len(offers))
    can_order = {SECOND_DAY: order_budget < total_budget, FIRST_DAY: order_budget > 0}
    if rolling:
        order_budget, can_order = total_budget, {SECOND_DAY: True, FIRST_DAY: True}

    scenarios = context.history if strategy.uses_prices else None
    if scenarios and rolling:
        scenarios = scenarios.likeliest(ROLLING_SCENARIOS)
    costs, plans = np.full((3, len(offers)), np.inf), np.tile(offers.earliest, (3, 1))
    for day, own in enumerate(candidates):
        costs[day, own.vehicles], plans[day, own.vehicles] = _expected_costs(
            own.offers, can_order.get(day, False), scenarios
        )
    across = candidates[ACROSS_MIDNIGHT]
    own_plan = plans[ACROSS_MIDNIGHT, across.vehicles]
    plans[ACROSS_MIDNIGHT, across.vehicles] = remainder_plan(
        across.offers, rules, context, own_plan
    )
    charging_day = np.argmin(costs, axis=0)
    plan = plans[charging_day, np.arange(len(offers))]

    chosen = np.flatnonzero(charging_day[first_day.vehicles] == FIRST_DAY)
    bid = bid_within_limits(
        strategy, first_day.offers.take(chosen), rules, context, label, order_budget
    )
    return replace(merged(Bid((), plan), bid, first_day.vehicles[chosen]), day=context.day)


def second_auction(
    strategy: Strategy,
    offers: Offers,
    rules: MarketRules,
    context: Context,
    first: Bid,
    other_orders: Sequence[Order] = (),
) -> Bid:
    """Return the whole bid: `first`, and orders for the vehicles that waited.

    The auction also serves the next day's arrivals. It leaves room for their `other_orders`, or for
    those of `first` if they take more.
    """
    second_day = offers.within(*rules.midnights(first.day))
    waiting = first.remainder
    fits = second_day.flexibility[waiting] >= 0
    waiting = waiting[fits & (first.plan[waiting] >= second_day.earliest[waiting])]
    total = auction_order_budget(strategy, rules)
    order_budget = total - max(
        budget_used(own, total, rules) for own in (other_orders, first.orders)
    )
    label = f"{strategy.name.upper()}-DAY2"
    bid = bid_within_limits(strategy, second_day.take(waiting), rules, context, label, order_budget)
    whole = merged(first, bid, waiting)
    return replace(
        first,
        orders=first.orders + whole.orders,
        plan=whole.plan,
        flat=first.flat and bid.flat,
        notes=first.notes + bid.notes,
    )


@dataclass(frozen=True)
class _Candidates:
    """The vehicles for which a charging day is possible, and their offers held to that day."""

    vehicles: Ints
    offers: Offers

    def movable_kwh(self, fleet_size: int) -> Floats:
        """Return the energy that each vehicle of the fleet can move within this day."""
        energy_kwh = np.zeros(fleet_size)
        energy_kwh[self.vehicles] = self.offers.energy_kwh * (self.offers.flexibility > 0)
        return energy_kwh


def _candidates_by_charging_day(offers: Offers, midnight: int, end: int) -> list[_Candidates]:
    across = offers.within(midnight + 1 - offers.lengths, midnight - 1 + offers.lengths)
    return [
        _Candidates(fitting := np.flatnonzero(held.flexibility >= 0), held.take(fitting))
        for held in (offers.within(midnight, end), offers.within(0, midnight), across)
    ]


def _first_days_budget(first: _Candidates, second: _Candidates, total: int, fleet_size: int) -> int:
    """Share an auction's orders between the days, by the energy that can only move on the first."""
    later_kwh = second.movable_kwh(fleet_size)
    only_first_kwh = float(first.movable_kwh(fleet_size)[later_kwh == 0].sum())
    share = only_first_kwh / max(only_first_kwh + float(later_kwh.sum()), 1e-9)
    if total == 1 or not NEGLIGIBLE_SHARE < share < 1 - NEGLIGIBLE_SHARE:
        return total * round(share)
    return min(max(round(total * share), 1), total - 1)


def _expected_costs(
    offers: Offers, can_order: bool, scenarios: PriceScenarios | None
) -> tuple[Floats, Ints]:
    """Return what each offer may expect to pay for a MWh, and a fixed plan for it.

    An order is taken to find the cheapest start in each scenario, and a fixed plan the cheapest
    on average. Without prices, more flexibility counts as cheaper, and no order as dearest.
    """
    costs, plan = np.zeros(len(offers)), offers.earliest.copy()
    if scenarios is None or len(offers) == 0:
        return costs - (offers.flexibility if can_order else -1), plan
    classes, mean_eur_mwh = classes_of(offers), scenarios.expected_eur_mwh
    prices = scenarios.total_eur_mwh if can_order else mean_eur_mwh[None]
    weights = scenarios.weights if can_order else np.ones(1)
    expected = sum(w * classes.lowest_eur_mwh(p) for w, p in zip(weights, prices, strict=True))
    costs[classes.vehicles] = np.round(expected, 6)[classes.of_vehicle]  # Round-off breaks no tie.
    plan[classes.vehicles] = classes.cheapest_starts(mean_eur_mwh)[classes.of_vehicle]
    return costs, plan
