"""`max_energy`: the paper's own problem, solved to within a proven gap.

1. `exact` solves it for a few offers. The other steps are for more.
2. `bound` limits the energy that whole lots can hold.
3. `search` looks for orders that reach the bound. It works on `bundles` of offers, and `balancing`
   makes each of its proposals flat.
4. If a gap remains, `fit` and the paper's heuristics are run too, and the best orders win.

The first three narrow each order to the least flexibility that the market allows. That loses no
energy, since a member that can follow all starts of an order can follow the first few. What is left
to choose is each order's first start, duration and lots, and each member's first start.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flexagg.errors import SolverError
from flexagg.forecast.prices import PriceScenarios
from flexagg.market.eligibility import eligible_offer_indices
from flexagg.market.orders import Bid, FlexibleOrder
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Ints
from flexagg.model.offers import Offers
from flexagg.strategies.context import Context
from flexagg.strategies.fit import fit
from flexagg.strategies.max_energy.bound import reaches, whole_lot_bound_kwh
from flexagg.strategies.max_energy.exact import solve_exactly
from flexagg.strategies.max_energy.search import search_orders
from flexagg.strategies.paper import heuristic

FALLBACK_STRATEGIES = (
    fit,
    heuristic.longest_profile,
    heuristic.dynamic_profile,
    heuristic.dynamic_time_flexibility,
)
"""At a constant price, all that `fit` minimises is its surcharge on the energy outside orders. Its
linear program beats the search on large fleets whose profiles are hard to make flat."""


def max_energy(offers: Offers, rules: MarketRules, context: Context) -> Bid:
    """Bid the flat flexible orders whose members hold most energy, and bound the optimum.

    This is the problem of the paper's section 3.2. It reads no prices. The constraints are:

    - There are at most `rules.max_orders` orders, each of an allowed duration and flexibility.
    - Each volume is a whole number of lots up to `rules.max_order_mw`, and the members' load is
      within `rules.deviation_kw` of it in every slot.
    - Every member can follow every start of its order.

    Parameters
    ----------
    offers : Offers
        The fleet's flex-offers.
    rules : MarketRules
        The market's rules for flexible orders.
    context : Context
        Only its settings for the paper's heuristics are read.

    Returns
    -------
    Bid
        The orders by descending energy, a plan that starts all other vehicles at plug-in, and
        `energy_bound_kwh`.
    """

    def energy_kwh(*orders: FlexibleOrder) -> float:
        return float(sum(offers.energy_kwh[order.members].sum() for order in orders))

    vehicles, narrowed = _narrowed_offers(offers, rules)
    if optimum := solve_exactly(narrowed, rules):
        orders, bound_kwh = optimum.orders(vehicles, rules), optimum.energy_kwh(narrowed)
    else:
        bound_kwh = whole_lot_bound_kwh(narrowed, rules)
        orders = search_orders(narrowed, rules, bound_kwh).orders(vehicles, rules)
        if not reaches(energy_kwh(*orders), bound_kwh):
            candidates = [orders, *_fallback_orders(offers, rules, context)]
            orders = max(candidates, key=lambda candidate: energy_kwh(*candidate))

    # A bid without orders gets no note here, so that `make_bid` adds the reason.
    notes = (_gap_note(energy_kwh(*orders), bound_kwh, len(offers), rules),) if orders else ()
    largest_first = tuple(sorted(orders, key=energy_kwh, reverse=True))
    return Bid(largest_first, offers.earliest, notes=notes, energy_bound_kwh=bound_kwh)


def _narrowed_offers(offers: Offers, rules: MarketRules) -> tuple[Ints, Offers]:
    """Return the eligible vehicles, and their offers cut to the starts of a first activation."""
    vehicles = eligible_offer_indices(offers, rules)
    narrowed = replace(offers, latest=offers.latest - rules.min_flexibility_slots)
    return vehicles, narrowed.take(vehicles)


def _fallback_orders(
    offers: Offers, rules: MarketRules, context: Context
) -> Iterator[list[FlexibleOrder]]:
    """Yield the orders of each fallback strategy, without those above the maximum volume."""
    constant_price = PriceScenarios(np.zeros((1, offers.horizon_slots)), np.ones(1))
    context = replace(context, known_prices=constant_price)
    rules = rules.model_copy(update={"impact": 0.0})
    for strategy in FALLBACK_STRATEGIES:
        with contextlib.suppress(SolverError):  # The other candidates and the bound still hold.
            yield [
                order
                for order in strategy(offers, rules, context).orders
                if isinstance(order, FlexibleOrder) and order.volume_kw <= rules.max_order_kw
            ]


def _gap_note(members_kwh: float, bound_kwh: float, vehicles: int, rules: MarketRules) -> str:
    """Return a sentence that names its problem, so that it stays true in a merged bid."""
    is_optimal = reaches(members_kwh, bound_kwh)
    gap_pct = 0 if is_optimal else math.ceil(1e4 * (1 - members_kwh / bound_kwh)) / 100
    orders = "1 flat order" if rules.max_orders == 1 else f"{rules.max_orders} flat orders"
    return (
        f"The members hold {members_kwh:,.1f} kWh; the proven bound for {orders} from {vehicles:,} "
        f"offers is {bound_kwh:,.1f} kWh, so the gap is {gap_pct:g}%."
    )
