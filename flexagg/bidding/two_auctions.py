"""Any strategy on a market that sells a period's two days in two auctions, a day apart.

At the first gate closure each vehicle is given one of three ways: to charge within the first day,
to charge across midnight on a fixed plan, or to *wait* for the second day. A bid says who waits
by their plan, which starts at midnight or later. The second auction plans those anew, and only
those, so no energy is bought twice or forgotten.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from flexagg.bidding.limits import bid_within_limits, max_orders, merged
from flexagg.forecast.scenarios import PriceScenarios
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints
from flexagg.model.classes import classes_of
from flexagg.model.offers import Offers
from flexagg.strategies.context import Context
from flexagg.strategies.registry import Strategy

WAITS, FIRST_DAY, ACROSS = range(3)
"""On a tie the first of these is taken."""
NEGLIGIBLE_SHARE = 0.02


def first_auction(strategy: Strategy, offers: Offers, rules: MarketRules, context: Context) -> Bid:
    """Orders for the first day, and a plan for all. That of a vehicle which waits is provisional."""
    label = f"{strategy.name.upper()}-DAY1"
    if not strategy.places_orders:
        return replace(bid_within_limits(strategy, offers, rules, context, label), day=context.day)
    ways = _ways(offers, *rules.midnights(context.day))
    room = _first_days_room(ways[FIRST_DAY], ways[WAITS], max_orders(rules), len(offers))
    can_order = (room < max_orders(rules), room > 0, False)
    history = context.history if strategy.uses_prices else None
    costs, plans = np.full((3, len(offers)), np.inf), np.tile(offers.earliest, (3, 1))
    for index, way in enumerate(ways):
        costs[index, way.vehicles], plans[index, way.vehicles] = _prospects(
            way.offers, can_order[index], history
        )
    chosen = np.argmin(costs, axis=0)
    plan = plans[chosen, np.arange(len(offers))]
    among = np.flatnonzero(chosen[ways[FIRST_DAY].vehicles] == FIRST_DAY)
    today = ways[FIRST_DAY].vehicles[among]
    part = bid_within_limits(
        strategy, ways[FIRST_DAY].offers.take(among), rules, context, label, room
    )
    return replace(merged(Bid((), plan), part, today), day=context.day)


def second_auction(
    strategy: Strategy,
    offers: Offers,
    rules: MarketRules,
    context: Context,
    first: Bid,
    taken: int = 0,
) -> Bid:
    """The whole bid: `first`, and orders for those who waited.

    The auction also holds the next period's first day: `taken` orders, or as many as `first` has.
    """
    second_day = offers.within(*rules.midnights(first.day))
    waiting = first.remainder
    fits = second_day.flexibility[waiting] >= 0
    waiting = waiting[fits & (first.plan[waiting] >= second_day.earliest[waiting])]
    later = replace(context, known_prices=context.known_a_day_later or context.known_prices)
    room = max_orders(rules) - max(taken, len(first.orders))
    label = f"{strategy.name.upper()}-DAY2"
    part = bid_within_limits(strategy, second_day.take(waiting), rules, later, label, room)
    whole = merged(first, part, waiting)
    return replace(
        first,
        orders=first.orders + whole.orders,
        plan=whole.plan,
        flat=first.flat and part.flat,
        notes=first.notes + part.notes,
    )


@dataclass(frozen=True)
class _Way:
    """The vehicles that can charge one way, and their offers held to it."""

    vehicles: Ints
    offers: Offers

    def movable_kwh(self, fleet_size: int) -> Floats:
        energy_kwh = np.zeros(fleet_size)
        energy_kwh[self.vehicles] = self.offers.energy_kwh * (self.offers.flexibility > 0)
        return energy_kwh


_WAYS: WeakKeyDictionary[Offers, dict[tuple[int, int], list[_Way]]] = WeakKeyDictionary()


def _ways(offers: Offers, midnight: int, end: int) -> list[_Way]:
    """A backtest asks for the same ones every day, so they are remembered."""
    known = _WAYS.setdefault(offers, {})
    if (midnight, end) not in known:
        across = offers.within(midnight + 1 - offers.lengths, midnight - 1 + offers.lengths)
        known[midnight, end] = [
            _Way(fitting := np.flatnonzero(held.flexibility >= 0), held.take(fitting))
            for held in (offers.within(midnight, end), offers.within(0, midnight), across)
        ]
    return known[midnight, end]


def _first_days_room(first: _Way, second: _Way, total: int, fleet_size: int) -> int:
    """The first day's share of an auction's orders: that of the energy which can only move then."""
    later_kwh = second.movable_kwh(fleet_size)
    only_first_kwh = float(first.movable_kwh(fleet_size)[later_kwh == 0].sum())
    share = only_first_kwh / max(only_first_kwh + float(later_kwh.sum()), 1e-9)
    if total == 1 or not NEGLIGIBLE_SHARE < share < 1 - NEGLIGIBLE_SHARE:
        return total * round(share)
    return min(max(round(total * share), 1), total - 1)


def _prospects(
    offers: Offers, can_order: bool, history: PriceScenarios | None
) -> tuple[Floats, Ints]:
    """What each offer may expect to pay, and a fixed plan for it.

    An order is taken to find the cheapest start. Without prices, more flexibility counts as cheaper.
    """
    costs, plan = np.zeros(len(offers)), offers.earliest.copy()
    if history is None:
        return costs - (offers.flexibility if can_order else -1), plan
    classes = classes_of(offers)
    scenarios = history.total_eur_mwh if can_order else history.expected_eur_mwh[None]
    weights = history.weights if can_order else np.ones(1)
    expected = sum(w * classes.lowest_eur_mwh(p) for w, p in zip(weights, scenarios, strict=True))
    costs[classes.vehicles] = np.round(expected, 6)[classes.of_vehicle]
    plan[classes.vehicles] = classes.cheapest_starts(history.expected_eur_mwh)[classes.of_vehicle]
    return costs, plan
