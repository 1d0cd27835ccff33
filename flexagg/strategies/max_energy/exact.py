"""Solve the problem exactly for a few offers: list every set that can be flat, and pack the best.

A set of offers is a bit mask, in which offer `i` is bit `i`.
"""

import math

import numpy as np

from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.compiled import compiled, nonallocating_helper
from flexagg.model.offers import AWAY, Offers
from flexagg.strategies.max_energy.bound import max_lots
from flexagg.strategies.max_energy.placement import TOLERANCE_KW, Placement, Terms

MAX_OFFERS = 14
"""The most offers for which the sets are listed. The work grows at least threefold with each."""
MAX_STEPS = 200_000_000
"""The listing gives up after this many steps, which take about a second."""
MAX_STATES = 2**63
"""The listing numbers its states with 64-bit integers."""


def solve_exactly(offers: Offers, rules: MarketRules) -> Placement | None:
    """Return orders whose members hold the most energy possible, or `None` if that is too much work.

    Parameters
    ----------
    offers : Offers
        The eligible offers, with the starts that they can take at an order's first activation.
    rules : MarketRules
        The market's rules for flexible orders.

    Returns
    -------
    Placement or None
        The optimum over all starts, durations and volumes.
    """
    count = len(offers)
    if count == 0:
        return Placement.empty(offers)
    if count > MAX_OFFERS or _count_states(offers) >= MAX_STATES:
        return None
    set_terms = np.zeros((2**count, len(Terms._fields)), dtype=np.int64)
    set_starts = np.full((2**count, count), AWAY)
    if not _list_flat_sets(
        set_terms,
        set_starts,
        max_lots(offers, rules),
        float(rules.lot_kw),
        float(rules.deviation_kw),
        rules.max_duration_slots,
        offers.earliest,
        offers.latest,
        offers.bounds,
        offers.slices_kw,
    ):
        return None

    # The optimum is the set with most energy that splits into few enough flat sets.
    fewest_orders, flat_part = _split_into_flat_sets(set_terms.max(axis=1) > 0, rules.max_orders)
    holds = (np.arange(2**count)[:, None] >> np.arange(count)) % 2 == 1
    set_kwh = (holds * offers.energy_kwh).sum(axis=1)
    members = int(np.argmax(set_kwh * (fewest_orders <= rules.max_orders)))

    terms: list[Terms] = []
    order_of, starts = np.full(count, AWAY), offers.earliest.copy()
    while part := int(flat_part[members]):
        order_of[holds[part]], starts[holds[part]] = len(terms), set_starts[part, holds[part]]
        terms.append(Terms(*set_terms[part].tolist()))
        members -= part
    return Placement(terms, order_of, starts)


def _count_states(offers: Offers) -> int:
    """Return how many values `_state` can take."""
    return offers.horizon_slots * math.prod(int(length) + 1 for length in offers.lengths)


@compiled
def _list_flat_sets(
    set_terms: Ints,
    set_starts: Ints,
    most_lots: int,
    lot_kw: float,
    deviation_kw: float,
    max_duration_slots: int,
    earliest: Ints,
    latest: Ints,
    bounds: Ints,
    slices_kw: Floats,
) -> bool:
    """Write down one flat order for each set that has one. Return false if the steps run out.

    For each volume and first slot, a depth-first search fills an order from left to right. In each
    slot it tries every choice of offers to start, and goes on only if that slot is flat.

    A state is explored once for each volume. First slots are tried from the latest to the earliest,
    so the first visit has at least as much of the maximum duration left as any other.
    """
    count, lengths = len(earliest), bounds[1:] - bounds[:-1]
    load_kw = np.zeros(latest.max() + lengths.max() + 1)
    starts, started = np.full(count, AWAY), np.zeros(count, dtype=np.int64)
    steps = 0
    for lots in range(1, most_lots + 1):
        min_kw = lots * lot_kw - deviation_kw - TOLERANCE_KW
        max_kw = lots * lot_kw + deviation_kw + TOLERANCE_KW
        visited = {-1}  # No state is negative. Numba takes the set's type from this entry.
        for begin in range(latest.max(), earliest.min() - 1, -1):
            slot, offer, depth, members = begin, 0, 0, 0
            while steps < MAX_STEPS:
                steps += 1
                if offer < count:  # Start this offer in this slot, if it can.
                    base, length = bounds[offer], lengths[offer]
                    last = min(latest[offer], begin + max_duration_slots - length)
                    fits = starts[offer] == AWAY and earliest[offer] <= slot <= last
                    for index in range(length if fits else 0):
                        fits &= load_kw[slot + index] + slices_kw[base + index] <= max_kw
                    if fits:
                        _add_profile(load_kw[slot:], slices_kw[base : base + length], 1.0)
                        starts[offer], started[depth] = slot, offer
                        depth, members = depth + 1, members + (1 << offer)
                    offer += 1
                    continue

                if load_kw[slot] >= min_kw:  # The slot is flat. Go on to the next.
                    state, all_finished = _state(slot, starts, lengths)
                    steps += count
                    if state not in visited:
                        visited.add(state)
                        slot, offer = slot + 1, 0
                        if all_finished:
                            terms = set_terms[members]
                            terms[0], terms[1], terms[2] = begin, slot, lots
                            for member in range(count):
                                set_starts[members, member] = starts[member]
                        continue

                if depth == 0:
                    break
                offer = started[depth - 1]  # Undo the last start, and go on without it.
                slot, starts[offer] = starts[offer], AWAY
                _add_profile(load_kw[slot:], slices_kw[bounds[offer] : bounds[offer + 1]], -1.0)
                offer, depth, members = offer + 1, depth - 1, members - (1 << offer)
        if steps >= MAX_STEPS:
            return False
    return True


@nonallocating_helper
def _add_profile(load_kw: Floats, profile_kw: Floats, sign: float) -> None:
    for index in range(len(profile_kw)):
        load_kw[index] += sign * profile_kw[index]


@nonallocating_helper
def _state(slot: int, starts: Ints, lengths: Ints) -> tuple[int, bool]:
    """Number the slot and the slices that each offer has drawn by its end. Say if none is midway."""
    state, all_finished = slot, True
    for offer in range(len(starts)):
        drawn = 0 if starts[offer] == AWAY else min(slot + 1 - starts[offer], lengths[offer])
        state = state * (lengths[offer] + 1) + drawn
        all_finished &= drawn == 0 or drawn == lengths[offer]
    return state, all_finished


@compiled
def _split_into_flat_sets(is_flat: Mask, max_orders: int) -> tuple[Ints, Ints]:
    """Return the fewest flat sets into which each set splits, and one part of that split.

    This is dynamic programming over subsets. A set that needs more than `max_orders` has no part.
    """
    fewest_orders = np.full(len(is_flat), max_orders + 1)
    flat_part = np.zeros(len(is_flat), dtype=np.int64)
    fewest_orders[0] = 0
    for members in range(1, len(is_flat)):
        part = members
        while part:
            if is_flat[part] and fewest_orders[members - part] + 1 < fewest_orders[members]:
                fewest_orders[members], flat_part[members] = fewest_orders[members - part] + 1, part
            part = (part - 1) & members  # The next smaller subset.
    return fewest_orders, flat_part
