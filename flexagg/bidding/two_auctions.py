"""Run any strategy on a market where a night's two days are sold in two auctions, a day apart.

At the first auction, each vehicle is assigned a *charging day*: it charges within the first day,
or across midnight on a fixed plan, or it waits for the second day. A waiting vehicle is recognised
by its plan, which starts at midnight or later. The second auction plans exactly those vehicles
again, so no energy is bought twice or left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexagg.bidding.auction import (
    auction_order_budget,
    beside,
    bid_within_limits,
    budget_used,
    merge_bids,
    remainder_plan,
)
from flexagg.forecast.prices import PriceScenarios
from flexagg.market.orders import Bid, Order
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints
from flexagg.model.classes import Classes, classes_of
from flexagg.model.convex_optimum import Part, Plan, convex_optimum
from flexagg.model.offers import AWAY, Offers
from flexagg.strategies.context import Context
from flexagg.strategies.registry import Strategy

SECOND_DAY, FIRST_DAY, ACROSS_MIDNIGHT = range(3)
"""The charging days, in order of preference when their expected costs are equal."""
ROLLING_SCENARIOS = 40
"""A rolling bid has far more classes, so it assigns charging days on only this many scenarios.

Chosen by judgement: the time taken grows in proportion, and the scenarios dropped weigh least.
"""
ROUNDS_WITH_IMPACT = 30
"""The most rounds in which charging days are balanced against the price impact."""
NEGLIGIBLE_SHARE = 0.02
"""A day with less than this share of the flexible energy gets none of the auction's orders.

Chosen by judgement: an order is of more use on the day that has nearly all the energy.
"""


def first_auction(
    strategy: Strategy,
    offers: Offers,
    rules: MarketRules,
    context: Context,
    *,
    rolling: bool = False,
) -> Bid:
    """Assign each vehicle a charging day, and bid for those that charge on the first.

    Each vehicle gets the charging day with the lowest expected price. If the fleet moves the price,
    that includes the marginal impact, and alike vehicles may get different days.

    Parameters
    ----------
    strategy : Strategy
        The strategy to run.
    offers : Offers
        The offers of all vehicles. Slot 0 is the start of the first delivery day.
    rules : MarketRules
        The market's rules.
    context : Context
        The settings, the first delivery day, and the price scenarios known at its auction.
    rolling : bool, default False
        If true, the bid may use all of the auction's orders, and vehicles may wait for more than
        one day.

    Returns
    -------
    Bid
        Orders for the first day, and a plan for every vehicle. The plans of waiting vehicles are
        provisional.
    """
    label = f"{strategy.name.upper()}-DAY1"
    if not strategy.places_orders:
        return replace(bid_within_limits(strategy, offers, rules, context, label), day=context.day)
    midnight, end = rules.midnights(context.day)
    candidates = _candidates_by_charging_day(
        offers, midnight, offers.horizon_slots if rolling else end
    )
    first_day, total_budget = candidates[FIRST_DAY], auction_order_budget(strategy, rules)
    order_budget = _first_day_budget(first_day, candidates[SECOND_DAY], total_budget, len(offers))
    can_order = {SECOND_DAY: order_budget < total_budget, FIRST_DAY: order_budget > 0}
    if rolling:
        order_budget, can_order = total_budget, {SECOND_DAY: True, FIRST_DAY: True}

    scenarios = context.history if strategy.uses_prices else None
    if scenarios and rolling:
        scenarios = scenarios.likeliest(ROLLING_SCENARIOS)
    slopes = rules.impact_slopes(context.day, offers.horizon_slots)
    choices = [
        _Choice.of(candidate, can_order.get(day, False), scenarios)
        for day, candidate in enumerate(candidates)
    ]
    plan, charging_day = _cheapest_days(offers, choices, scenarios, slopes)
    across, is_across = candidates[ACROSS_MIDNIGHT], charging_day == ACROSS_MIDNIGHT
    across_plan = remainder_plan(across.offers, rules, context, plan[across.vehicles])
    plan[is_across] = across_plan[is_across[across.vehicles]]

    chosen = np.flatnonzero(charging_day[first_day.vehicles] == FIRST_DAY)
    context = beside(context, slopes, lambda: offers.load_kw(np.where(is_across, plan, AWAY)))
    bid = bid_within_limits(
        strategy, first_day.offers.take(chosen), rules, context, label, order_budget
    )
    return replace(merge_bids(Bid((), plan), bid, first_day.vehicles[chosen]), day=context.day)


def second_auction(
    strategy: Strategy,
    offers: Offers,
    rules: MarketRules,
    context: Context,
    first: Bid,
    other_orders: Sequence[Order] = (),
) -> Bid:
    """Complete a bid with orders for the vehicles that waited for the second day.

    The same auction also serves the next day's arrivals, so part of its order budget is reserved
    for them: what `other_orders` use, or what the orders of `first` use if that is more.

    Parameters
    ----------
    strategy : Strategy
        The strategy to run.
    offers : Offers
        The offers for which `first` was made.
    rules : MarketRules
        The market's rules.
    context : Context
        The settings, and the price scenarios known at the second auction.
    first : Bid
        The result of `first_auction`.
    other_orders : sequence of Order, optional
        The orders for the next day's arrivals in this auction, if they are known.

    Returns
    -------
    Bid
        The orders of both auctions, and the final plan.
    """
    second_day = offers.within(*rules.midnights(first.day))
    waiting = first.remainder
    fits = second_day.flexibility[waiting] >= 0
    waiting = waiting[fits & (first.plan[waiting] >= second_day.earliest[waiting])]
    total = auction_order_budget(strategy, rules)
    order_budget = total - max(
        budget_used(orders, total, rules) for orders in (other_orders, first.orders)
    )
    label = f"{strategy.name.upper()}-DAY2"
    settled_starts = first.plan.clip(offers.earliest, offers.latest)
    settled_starts[waiting] = AWAY
    slopes = rules.impact_slopes(context.day, offers.horizon_slots)
    context = beside(context, slopes, lambda: offers.load_kw(settled_starts))
    bid = bid_within_limits(strategy, second_day.take(waiting), rules, context, label, order_budget)
    whole = merge_bids(first, bid, waiting)
    return replace(
        first,
        orders=first.orders + whole.orders,
        plan=whole.plan,
        flat=first.flat and bid.flat,
        notes=first.notes + bid.notes,
    )


@dataclass(frozen=True)
class _Candidates:
    """The vehicles that can charge on a charging day, and their offers restricted to that day."""

    vehicles: Ints
    offers: Offers

    def movable_kwh(self, fleet_size: int) -> Floats:
        """Return the energy that each vehicle of the fleet can move within this day."""
        energy_kwh = np.zeros(fleet_size)
        energy_kwh[self.vehicles] = self.offers.energy_kwh * (self.offers.flexibility > 0)
        return energy_kwh


def _candidates_by_charging_day(offers: Offers, midnight: int, end: int) -> list[_Candidates]:
    """Return the candidates for `SECOND_DAY`, `FIRST_DAY` and `ACROSS_MIDNIGHT`, in that order."""
    across = offers.within(midnight + 1 - offers.lengths, midnight - 1 + offers.lengths)
    return [
        _Candidates(
            fitting := np.flatnonzero(restricted.flexibility >= 0), restricted.take(fitting)
        )
        for restricted in (offers.within(midnight, end), offers.within(0, midnight), across)
    ]


def _first_day_budget(first: _Candidates, second: _Candidates, total: int, fleet_size: int) -> int:
    """Return the first day's share of the orders, by the energy that is flexible only then."""
    later_kwh = second.movable_kwh(fleet_size)
    only_first_kwh = float(first.movable_kwh(fleet_size)[later_kwh == 0].sum())
    share = only_first_kwh / max(only_first_kwh + float(later_kwh.sum()), 1e-9)
    if total == 1 or not NEGLIGIBLE_SHARE < share < 1 - NEGLIGIBLE_SHARE:
        return total * round(share)
    return min(max(round(total * share), 1), total - 1)


@dataclass(frozen=True, eq=False)
class _Choice:
    """What a charging day offers its candidates. Its arrays have an entry for each of them."""

    candidates: _Candidates
    costs_eur_mwh: Floats
    classes: Classes | None = None
    fixed_eur_mwh: Floats | float = 0.0
    """Each class's price on a fixed plan. What an order is expected to save on that is its option value."""

    @classmethod
    def of(
        cls, candidates: _Candidates, can_order: bool, scenarios: PriceScenarios | None
    ) -> "_Choice":
        """Work out each candidate's expected price as a price taker.

        An order is assumed to get the cheapest start in each scenario, and a fixed plan the start that
        is cheapest on average. Without scenarios the result is only a ranking: more flexibility counts
        as cheaper, and a day without orders as the most expensive.
        """
        offers = candidates.offers
        costs_eur_mwh = np.zeros(len(offers))
        if scenarios is None or len(offers) == 0:
            return cls(candidates, costs_eur_mwh - (offers.flexibility if can_order else -1))
        classes = classes_of(offers)
        expected_eur_mwh = fixed_eur_mwh = classes.lowest_eur_mwh(scenarios.expected_eur_mwh)
        if can_order:
            lowest_eur_mwh = np.array(list(map(classes.lowest_eur_mwh, scenarios.total_eur_mwh)))
            expected_eur_mwh = scenarios.weights @ lowest_eur_mwh
        # Rounding keeps floating-point error from deciding a tie between two days.
        costs_eur_mwh[classes.vehicles] = np.round(expected_eur_mwh, 6)[classes.of_vehicle]
        return cls(candidates, costs_eur_mwh, classes, fixed_eur_mwh)

    def at(self, prices_eur_mwh: Floats) -> tuple[Floats, Ints]:
        """Return each candidate's expected price and best fixed start, at other expected prices.

        The option value is taken to stay as it is.
        """
        offers, costs_eur_mwh = self.candidates.offers, self.costs_eur_mwh.copy()
        if (classes := self.classes) is None:
            return costs_eur_mwh, offers.earliest
        change_eur_mwh = classes.lowest_eur_mwh(prices_eur_mwh) - self.fixed_eur_mwh
        costs_eur_mwh[classes.vehicles] += change_eur_mwh[classes.of_vehicle]
        return costs_eur_mwh, classes.vehicle_starts(
            classes.cheapest_starts(prices_eur_mwh), offers
        )


def _cheapest_days(
    offers: Offers, choices: list[_Choice], scenarios: PriceScenarios | None, slopes: Floats
) -> tuple[Ints, Ints]:
    """Return each vehicle's best fixed start and its charging day, at the least expected cost of all."""
    expected_eur_mwh = scenarios.expected_eur_mwh if scenarios else np.zeros(len(slopes))
    everyone, days = np.arange(len(offers)), len(choices)

    def cheapest(surcharge_eur_mwh: Floats) -> Plan:
        costs, starts = np.full((days, len(offers)), np.inf), np.tile(offers.earliest, (days, 1))
        for day, choice in enumerate(choices):
            vehicles = choice.candidates.vehicles
            costs[day, vehicles], starts[day, vehicles] = choice.at(
                expected_eur_mwh + surcharge_eur_mwh
            )
        charging_day = np.argmin(costs, axis=0)
        plan, lowest = starts[charging_day, everyone], costs[charging_day, everyone]
        load_kw = offers.load_kw(plan)
        cost = np.nan_to_num(lowest, posinf=0) @ offers.energy_kwh * 60 / offers.slot_minutes
        # The start and the day are packed into one number, so that a mixture keeps them together.
        return Plan(load_kw, cost - load_kw @ surcharge_eur_mwh, plan * days + charging_day)

    (mixture,), _ = convex_optimum(
        [Part(slice(None), cheapest)], slopes * bool(scenarios), max_rounds=ROUNDS_WITH_IMPACT
    )
    return np.divmod(mixture.starts(), days)
