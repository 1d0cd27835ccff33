"""What a bid buys, what its vehicles draw, and what both cost at one period's prices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexagg.market.clearing import clear
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints
from flexagg.model.offers import AWAY, Offers
from flexagg.model.prices import Period


@dataclass(frozen=True, eq=False)
class Settlement:
    """The outcome of one bid in one period. Arrays in kW hold one value per slot."""

    activations: tuple[int | None, ...]
    """For each order, the activation accepted, or `None` if it was rejected."""
    starts: Ints
    """The slot in which each vehicle starts."""
    ordered_kw: Floats
    """Bought through orders."""
    planned_kw: Floats
    """Bought slot by slot, for the remainder."""
    load_kw: Floats
    """Drawn by the vehicles."""
    orders_eur: float
    remainder_eur: float
    imbalance_eur: float
    """Paid for shortage, less what surplus was sold for."""
    imbalance_kwh: float
    """Shortage plus surplus."""
    tariff_eur: float

    @property
    def cost_eur(self) -> float:
        return self.orders_eur + self.remainder_eur + self.imbalance_eur + self.tariff_eur


def settle(
    bid: Bid, offers: Offers, rules: MarketRules, period: Period, absent: Ints | None = None
) -> Settlement:
    """Clear each order, schedule every vehicle, and settle the net imbalance of each slot.

    Nothing was bought for the members of a rejected order, so all their energy is imbalance. So
    is all that was bought for the `absent` vehicles.
    """
    spot_eur_mwh = period.spot_eur_mwh
    planned_kw = as_bought(plan_load_kw(bid, offers), rules)
    activations = tuple(clear(order, spot_eur_mwh) for order in bid.orders)
    ordered_kw = np.zeros(rules.period_slots)
    for order, activation in zip(bid.orders, activations, strict=True):
        if activation is not None:
            ordered_kw += order.purchases_kw(rules.period_slots)[activation]

    starts = schedule(bid, offers, rules, activations)
    if absent is not None:
        starts[absent] = AWAY
    load_kw = offers.load_kw(starts)
    shortage_kw = load_kw - ordered_kw - planned_kw
    return Settlement(
        activations,
        starts,
        ordered_kw,
        planned_kw,
        load_kw,
        orders_eur=cost_eur(ordered_kw, spot_eur_mwh, rules),
        remainder_eur=cost_eur(planned_kw, spot_eur_mwh, rules),
        imbalance_eur=imbalance_eur(shortage_kw, spot_eur_mwh, rules, period.balancing_eur_mwh),
        imbalance_kwh=float(np.abs(shortage_kw).sum() * rules.slot_h),
        tariff_eur=cost_eur(load_kw, period.total_eur_mwh - spot_eur_mwh, rules),
    )


def schedule(
    bid: Bid, offers: Offers, rules: MarketRules, activations: Sequence[int | None]
) -> Ints:
    """Each vehicle's start. The members of a rejected order charge at plug-in.

    If that order was for the second of two auctions, they have waited for it, and start at midnight.
    """
    starts, midnight = bid.plan.copy(), rules.midnights(bid.day)[0]
    for order, activation in zip(bid.orders, activations, strict=True):
        if activation is None:
            waited = rules.one_day_orders and order.member_starts(0) >= midnight
            starts[order.members] = np.maximum(offers.earliest[order.members], waited * midnight)
        else:
            starts[order.members] = order.member_starts(activation)
    return starts


def plan_load_kw(bid: Bid, offers: Offers) -> Floats:
    """What the remainder draws in each slot."""
    starts = bid.plan.copy()
    starts[bid.members] = AWAY
    return offers.load_kw(starts)


def as_bought(load_kw: Floats, rules: MarketRules) -> Floats:
    """What is bought slot by slot for this load: all of it, or the nearest whole lots."""
    return np.rint(load_kw / rules.lot_kw) * rules.lot_kw if rules.plan_in_lots else load_kw


def imbalance_eur(
    shortage_kw: Floats,
    spot_eur_mwh: Floats,
    rules: MarketRules,
    balancing_eur_mwh: tuple[Floats, Floats] | None = None,
) -> float:
    """Paid for shortage, less what surplus is sold for: at these prices, else at the spread."""
    spread = rules.imbalance_spread_eur_mwh
    up, down = balancing_eur_mwh or (spot_eur_mwh + spread, spot_eur_mwh - spread)
    return cost_eur(shortage_kw, np.where(shortage_kw > 0, up, down), rules)


def cost_eur(power_kw: Floats, prices_eur_mwh: Floats, rules: MarketRules) -> float:
    """The cost of one power per slot at one price per slot."""
    return float(power_kw @ prices_eur_mwh) * rules.slot_h / 1000
