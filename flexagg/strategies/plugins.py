"""How a user's own strategy is called."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flexagg.market.orders import Bid, ExclusiveGroup, Order
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats
from flexagg.model.offers import Offers
from flexagg.strategies.context import Context

StrategyFunction = Callable[[Offers, MarketRules, Context], Bid]


def as_plugin(function: StrategyFunction) -> StrategyFunction:
    """Return the strategy such that it works on copies, and always on two days of 24 hours.

    Trading has other horizons, such as 47 or 49 hours when the clocks change. The strategy then
    sees the offers that fit in its two days, and the others keep their earliest start.
    """

    def on_copies(offers: Offers, rules: MarketRules, context: Context) -> Bid:
        slots, context = _plugin_slots(rules), copy.deepcopy(context)
        if offers.horizon_slots == slots:
            return function(copy.deepcopy(offers), rules, context)
        held = replace(offers.within(0, slots), horizon_h=slots * rules.slot_h)
        shown = np.flatnonzero(held.flexibility >= 0)
        if known := context.known_prices:
            tariff_eur_mwh = known.tariff_eur_mwh + np.zeros(offers.horizon_slots)
            known = replace(
                known,
                spot_eur_mwh=_resized(known.spot_eur_mwh, slots),
                tariff_eur_mwh=_resized(tariff_eur_mwh, slots),
            )
        bid = function(held.take(shown), rules, replace(context, known_prices=known))
        plan = offers.earliest.copy()
        plan[shown] = bid.plan
        orders = (replace(order, members=shown[order.members]) for order in bid.orders)
        spanning = tuple(_spanning(order, offers.horizon_slots) for order in orders)
        return replace(bid, orders=spanning, plan=plan)

    return on_copies


def _resized(prices: Floats, slots: int) -> Floats:
    """Return prices by slot, cut to this many or with the last one repeated."""
    return prices[..., np.minimum(np.arange(slots), prices.shape[-1] - 1)]


def _spanning(order: Order, slots: int) -> Order:
    if not isinstance(order, ExclusiveGroup):
        return order
    added = max(slots - order.volumes_kw.shape[1], 0)
    return replace(order, volumes_kw=np.pad(order.volumes_kw, ((0, 0), (0, added)))[:, :slots])


def _plugin_slots(rules: MarketRules) -> int:
    return rules.delivery_days(None, 2).slots


period_slots = property(_plugin_slots)
"""This is the released `rules.period_slots`: the length of the arrays that a strategy handles."""
