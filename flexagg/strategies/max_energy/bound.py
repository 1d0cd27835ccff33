"""An upper bound on the members' energy that holds for a fleet of any size."""

import math

from flexagg.market.rules import MarketRules
from flexagg.model.offers import ROUND_OFF, Offers


def whole_lot_bound_kwh(offers: Offers, rules: MarketRules) -> float:
    """Return an energy that the members of no valid bid of flat flexible orders can exceed.

    It is the least of three bounds:

    - The energy of all the offers.
    - Whole lots. Each lot in each slot takes at least `lot - e` from the offers, and at most
      `lot + e`. So no more than `floor(energy / (lot - e))` can be filled, each with `lot + e`.
    - The largest orders. None is above the maximum volume, or longer than the maximum duration or
      the time in which the offers can charge.

    Parameters
    ----------
    offers : Offers
        One or more eligible offers, with the starts that they can take at an order's first activation.
    rules : MarketRules
        They give the lot, the deviation `e`, and the limits on orders.

    Returns
    -------
    float
        The bound. [kWh]
    """
    total_kwh = float(offers.energy_kwh.sum())
    lot_kwh, deviation_kwh = rules.lot_kw * rules.slot_h, rules.deviation_kw * rules.slot_h
    lot_slots = math.floor(total_kwh / (lot_kwh - deviation_kwh) * (1 + ROUND_OFF))

    span_slots = int((offers.latest + offers.lengths).max() - offers.earliest.min())
    order_slots = rules.max_orders * min(span_slots, rules.max_duration_slots)
    largest_kwh = order_slots * (max_lots(offers, rules) * lot_kwh + deviation_kwh)
    return min(total_kwh, lot_slots * (lot_kwh + deviation_kwh), largest_kwh)


def max_lots(offers: Offers, rules: MarketRules) -> int:
    """Return a number of lots that no order can exceed, by the market's rules or for lack of load."""
    max_kw = min(rules.max_order_kw, offers.slices_kw.sum() + rules.deviation_kw)
    lots = round(max_kw / rules.lot_kw)
    return lots - (lots * rules.lot_kw > rules.max_order_kw)


def reaches(energy_kwh: float, bound_kwh: float) -> bool:
    """Return whether an energy is no lower than a bound, apart from round-off."""
    return energy_kwh >= bound_kwh * (1 - ROUND_OFF)
