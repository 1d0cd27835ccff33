"""Move offers between orders and starts until every order is flat, keeping as many as possible.

A slot's *excess* is its load minus its order's volume. Its *violation* is the size of that beyond
the allowed deviation. The constants were chosen by judgement, and a few trials on other fleets than
those of the published results.
"""

import numpy as np

from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import compiled, nonallocating_helper
from flexagg.model.offers import AWAY, Offers
from flexagg.strategies.max_energy.placement import TOLERANCE_KW, Placement, Terms

MAX_SWEEPS = 16
"""Balancing gives up after this many passes over the offers."""
REWARD_DECAY = 0.5
"""The factor on the reward for being in an order, after each sweep."""
WEIGHT_GROWTH = 1.5
"""The factor on the weight of a slot that a sweep left violated."""
STALL_RATIO, STALL_DEVIATIONS = 0.7, 4
"""Balancing gives up early if a sweep leaves the largest violation above both this share of the
previous one and this many deviations. That leaves the search's steps to other proposals."""


def balance(
    offers: Offers, previous: Placement, terms: list[Terms], rules: MarketRules
) -> tuple[Placement, Floats, int]:
    """Place the offers in orders with these terms, beginning from where they were.

    In each sweep, each offer in turn moves to where this sum is lowest::

        sum over slots of weight * violation ** 2  -  reward * sum over members' slices of slice ** 2

    The reward begins at 1, which lets a large offer push its way into a full order, and a smaller
    one make room. It then decays, while the weights of the violated slots grow, until none is left.

    Parameters
    ----------
    offers : Offers
        The offers, with the starts that they can take at an order's first activation.
    previous : Placement
        Where they were. Those that no longer lie within their order begin in the remainder.
    terms : list of Terms
        The orders to fill, in the positions of `previous.terms`. One without lots has no slots.
    rules : MarketRules
        They give the lot and the allowed deviation, in kW.

    Returns
    -------
    placement : Placement
        It is valid only if no order has a violation.
    violations_kw : ndarray
        Each order's largest violation, or 0 if it is flat. [kW]
    steps : int
        The work done, as the number of times that a slice was tried in a slot.
    """
    begins, ends, lots = np.array(terms, dtype=np.int64).T.copy()
    order_of, starts = previous.order_of.copy(), previous.starts.copy()
    order_columns = (begins, ends, lots * float(rules.lot_kw), float(rules.deviation_kw))
    offer_columns = (offers.earliest, offers.latest, offers.bounds, offers.slices_kw)
    violations_kw, steps = _sweep_until_flat(order_of, starts, *order_columns, *offer_columns)
    return Placement(terms, order_of, starts), violations_kw, steps


@compiled
def _sweep_until_flat(
    order_of: Ints,
    starts: Ints,
    begins: Ints,
    ends: Ints,
    volumes_kw: Floats,
    deviation_kw: float,
    earliest: Ints,
    latest: Ints,
    bounds: Ints,
    slices_kw: Floats,
) -> tuple[Floats, int]:
    """Change `order_of` and `starts` in place, and return the orders' violations and the steps."""
    excess_kw = np.zeros((len(begins), ends.max()))
    for order in range(len(begins)):
        excess_kw[order, begins[order] : ends[order]] = -volumes_kw[order]
    for offer in range(len(starts)):
        order, start = order_of[offer], starts[offer]
        base, length = bounds[offer], bounds[offer + 1] - bounds[offer]
        if order != AWAY and not begins[order] <= start <= ends[order] - length:
            order_of[offer] = AWAY
        _add_profile(excess_kw, order_of[offer], start, slices_kw, base, length, 1.0)

    weights, reward, steps = np.ones(excess_kw.shape), 1.0, 0
    violations_kw, previous_kw = np.zeros(len(begins)), np.inf
    for _ in range(MAX_SWEEPS):
        for offer in range(len(starts)):
            # Take the offer out. In the remainder it would forgo its reward.
            base, length = bounds[offer], bounds[offer + 1] - bounds[offer]
            _add_profile(excess_kw, order_of[offer], starts[offer], slices_kw, base, length, -1.0)
            order_of[offer], best_kw2 = AWAY, 0.0
            for index in range(length):
                best_kw2 += reward * slices_kw[base + index] ** 2

            # Try every start that lies within an order.
            for order in range(len(begins)):
                last = min(latest[offer], ends[order] - length)
                for start in range(max(earliest[offer], begins[order]), last + 1):
                    added_kw2 = 0.0
                    for index in range(length):
                        before_kw = excess_kw[order, start + index]
                        after_kw = before_kw + slices_kw[base + index]
                        added_kw2 += weights[order, start + index] * (
                            _violation_kw(after_kw, deviation_kw) ** 2
                            - _violation_kw(before_kw, deviation_kw) ** 2
                        )
                    steps += length
                    if added_kw2 < best_kw2:
                        order_of[offer], starts[offer], best_kw2 = order, start, added_kw2
            _add_profile(excess_kw, order_of[offer], starts[offer], slices_kw, base, length, 1.0)

        for order in range(len(begins)):
            slots = slice(begins[order], ends[order])
            violations_kw[order] = _weigh_violations(
                excess_kw[order, slots], weights[order, slots], deviation_kw
            )
        worst_kw = violations_kw.max()
        stall_kw = max(STALL_RATIO * previous_kw, STALL_DEVIATIONS * deviation_kw)
        if worst_kw == 0 or worst_kw > stall_kw:
            break
        previous_kw, reward = worst_kw, reward * REWARD_DECAY
    return violations_kw, steps


@nonallocating_helper
def _weigh_violations(excess_kw: Floats, weights: Floats, deviation_kw: float) -> float:
    """Raise the weights of an order's violated slots, and return its largest violation."""
    largest_kw = 0.0
    for slot in range(len(excess_kw)):
        violation_kw = _violation_kw(excess_kw[slot], deviation_kw)
        if violation_kw > TOLERANCE_KW:
            largest_kw = max(largest_kw, violation_kw)
            weights[slot] *= WEIGHT_GROWTH
    return largest_kw


@nonallocating_helper
def _violation_kw(excess_kw: float, deviation_kw: float) -> float:
    return max(abs(excess_kw) - deviation_kw, 0.0)


@nonallocating_helper
def _add_profile(
    excess_kw: Floats,
    order: int,
    start: int,
    slices_kw: Floats,
    base: int,
    length: int,
    sign: float,
) -> None:
    """Add a profile to an order, or take it out with a sign of -1. The remainder has no load."""
    if order != AWAY:
        for index in range(length):
            excess_kw[order, start + index] += sign * slices_kw[base + index]
