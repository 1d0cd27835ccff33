"""`fit`: flexible orders, under the paper's rules, chosen to minimise expected cost.

1. `windows` chooses each order's duration and its earliest and latest start.
2. `shares` divides the classes among orders and offsets, so that each order is flat. The linear
   program that does so is stated in `shares.solve_shares`.
3. `placing` rounds that to single vehicles, and brings every slice within the deviation.

The remainder follows the fixed plan, in which each vehicle charges at its best expected time.

A fleet that moves the price takes the first two steps at the marginal prices of its fixed plan. `volumes`
then reduces the orders, and the remainder is spread around their expected load.

The tuning constants of this package were chosen by judgement. Where one cites a *sensitivity check*,
it was later varied alone, for 40,000 of the paper's vehicles on quarter-hours and every tenth day
of February to December 2024 in DK1. The defaults got 94.4% of the optimal saving there, and the
changes are in percentage points of that share.
"""

import numpy as np

from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.classes import classes_of
from flexagg.model.offers import AWAY, Offers
from flexagg.strategies.context import Context
from flexagg.strategies.fit.placing import place_vehicles
from flexagg.strategies.fit.shares import solve_shares
from flexagg.strategies.fit.volumes import best_volumes
from flexagg.strategies.fit.windows import choose_windows
from flexagg.strategies.spreading import fixed_plan

PREFERENCE_EUR_MWH = 0.01
"""A surcharge on the fixed plan that breaks ties in favour of an order, which can react to
unexpected prices. It is not tuned: any small amount would do."""
SUFFICIENT_ORDERED_SHARE = 0.75
"""Unless more than this share of the energy is in orders, a second attempt tries longer orders.

Profiles dip at both ends, and only offers of one slice fill the dips at an order's two ends. Where
those are scarce, as on quarter-hours, short orders leave most energy out. The value was chosen by
judgement: a higher one makes the second attempt, which can double the time, more often. In the
sensitivity check, never making it lost under 0.1 points.
"""
TYPICAL_LENGTH_QUANTILE = 0.75
"""The orders of the second attempt are long enough for the profiles that hold this share of the
energy. It was chosen by judgement: longer orders admit more profiles, but include dearer slots.
In the sensitivity check, 0.5 lost 0.3 points, and 0.9 gained under 0.1."""


def fit(offers: Offers, rules: MarketRules, context: Context) -> Bid:
    """Bid flexible orders chosen by greedy search, a linear program and local search.

    The objective is the fleet's expected cost over the price scenarios, given that the auction
    activates the orders for the greatest welfare. The constraints are:

    - There are at most `rules.max_orders` orders, each of an allowed duration and flexibility.
    - Each volume is a whole number of lots, and the members' load is within `rules.deviation_kw`
      of it in every slot.
    - Every member can follow every start of its order.

    The three steps are solved in turn, so the result is feasible but need not be optimal.

    Parameters
    ----------
    offers : Offers
        The fleet's flex-offers.
    rules : MarketRules
        The market's rules for flexible orders.
    context : Context
        It must hold price scenarios, in EUR/MWh.

    Returns
    -------
    Bid
        The orders, and a fixed plan that starts each other vehicle at its lowest expected cost.
    """
    history, classes = context.history, classes_of(offers)
    slopes = rules.impact_slopes(context.day, offers.horizon_slots)
    plan = fixed_plan(offers, history.expected_eur_mwh, slopes)
    planned_kw = offers.load_kw(plan)
    marginal = history.beside(planned_kw, slopes)
    fixed_eur_mwh = classes.lowest_eur_mwh(marginal.expected_eur_mwh) + PREFERENCE_EUR_MWH

    attempts = []
    for min_duration_slots in sorted({1, _typical_length_slots(classes.offers)}):
        windows = choose_windows(classes.offers, fixed_eur_mwh, marginal, rules, min_duration_slots)
        if not windows:
            break
        shares = solve_shares(classes, fixed_eur_mwh, windows, rules)
        attempts.append((windows, shares))
        if shares.ordered_share > SUFFICIENT_ORDERED_SHARE:
            break
    if not attempts:
        return Bid((), plan)

    windows, shares = max(attempts, key=lambda attempt: attempt[1].saving_eur)
    if slopes.any():
        lots, ordered_kw = best_volumes(
            shares.lots, rules.lot_kw, windows, history, slopes, planned_kw
        )
        shares = solve_shares(classes, fixed_eur_mwh, windows, rules, lots)
    pool_of_vehicle = np.full(len(offers), AWAY)
    pool_of_vehicle[classes.vehicles] = shares.options.pool_of_class[classes.of_vehicle]
    bid = Bid(place_vehicles(offers, pool_of_vehicle, shares, windows, rules), plan)
    if not slopes.any():
        return bid
    remainder = np.delete(np.arange(len(offers)), bid.members)
    beside_eur_mwh = history.beside(ordered_kw, slopes).expected_eur_mwh
    plan = plan.copy()
    plan[remainder] = fixed_plan(offers.take(remainder), beside_eur_mwh, slopes)
    return Bid(bid.orders, plan)


def _typical_length_slots(offers: Offers) -> int:
    """Return the profile length that `TYPICAL_LENGTH_QUANTILE` of the energy does not exceed."""
    up_to_length_kwh = np.bincount(offers.lengths, offers.energy_kwh, minlength=1).cumsum()
    quantile_kwh = TYPICAL_LENGTH_QUANTILE * up_to_length_kwh[-1]
    return max(int(np.searchsorted(up_to_length_kwh, quantile_kwh)), 1)
