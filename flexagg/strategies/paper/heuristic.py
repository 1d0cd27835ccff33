"""LP, DP and DTF: the paper's heuristic market-based aggregation (its Algorithms 1 to 4 and 6).

The stopping rule. A phase is *futile* if it adds nothing to the largest aggregates, those that
become orders. A futile phase bars the other offers of its starting offer's length from starting
a phase; they can still join one. The loop ends when the paper's examination says so, or when no
offer is left that may start. So the number of futile phases is bounded by the longest duration,
whatever the fleet's size, and every phase uses up at least one offer.
"""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from flexagg.market.eligibility import orderable
from flexagg.market.orders import Bid, FlexibleOrder
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Mask
from flexagg.model.offers import ROUND_OFF, Offers
from flexagg.strategies.context import Context
from flexagg.strategies.paper.process import process

Admission = Callable[[Offers, Mask, MarketRules], tuple[Mask, int]]
"""From the offers that set the fence: which offers take part, and the least flexibility (`tft`)."""


def longest_profile(offers: Offers, rules: MarketRules, context: Context) -> Bid:
    """LP (Algorithm 2): every offer takes part."""
    return _aggregate(offers, rules, context, _admit_all)


def dynamic_profile(offers: Offers, rules: MarketRules, context: Context) -> Bid:
    """DP (Algorithm 3): offers longer than the upper fence of profile length stay out."""
    return _aggregate(offers, rules, context, _admit_short)


def dynamic_time_flexibility(offers: Offers, rules: MarketRules, context: Context) -> Bid:
    """DTF (Algorithm 4): aggregates keep at least the lower fence of time flexibility."""
    return _aggregate(offers, rules, context, _admit_flexible)


def fences(values: np.typing.ArrayLike) -> tuple[float, float]:
    """A box plot's lower and upper fence: 1.5 interquartile ranges beyond the quartiles.

    >>> fences([1, 2, 2, 3, 9])
    (0.5, 4.5)
    """
    lower, upper = np.percentile(np.asarray(values), [25, 75]).tolist()
    return lower - 1.5 * (upper - lower), upper + 1.5 * (upper - lower)


def _admit_all(offers: Offers, _: Mask, rules: MarketRules) -> tuple[Mask, int]:
    return np.ones(len(offers), dtype=bool), rules.min_flexibility_slots


def _admit_short(offers: Offers, among: Mask, rules: MarketRules) -> tuple[Mask, int]:
    return offers.lengths <= fences(offers.lengths[among])[1], rules.min_flexibility_slots


def _admit_flexible(offers: Offers, among: Mask, rules: MarketRules) -> tuple[Mask, int]:
    least = max(math.ceil(fences(offers.flexibility[among])[0]), rules.min_flexibility_slots)
    return offers.flexibility >= least, least


def _aggregate(offers: Offers, rules: MarketRules, context: Context, admit: Admission) -> Bid:
    """Algorithm 1: initialise, process and examine, until the stopping rule ends the loop."""
    settings, reading = context.settings, context.settings.reading
    vehicles = orderable(offers, rules)
    if not reading.offers_in_file_order:
        vehicles = vehicles[np.argsort(-offers.flexibility[vehicles], kind="stable")]
    queue = offers.take(vehicles)
    longest_then_most_flexible = queue.lengths * (queue.horizon_slots + 1) + queue.flexibility
    left = np.ones(len(queue), dtype=bool)
    may_start = left.copy()
    futile: Counter[int] = Counter()
    largest: list[tuple[float, FlexibleOrder]] = []
    aggregates = phases = 0

    while left.any() and phases != settings.max_phases:
        if phases == 0 or not reading.fences_from_whole_fleet:
            admitted, min_flexibility = admit(queue, left, rules)
        starters = np.flatnonzero(left & admitted & may_start)
        if len(starters) == 0:
            break
        first = int(starters[np.argmax(longest_then_most_flexible[starters])])
        left[first] = False
        phases += 1

        members, offsets, lots, duration, earliest_slot, latest_slot = process(
            first,
            np.flatnonzero(left & admitted),
            queue.earliest,
            queue.latest,
            queue.bounds,
            queue.slices_kw,
            min_flexibility,
            rules.max_duration_slots,
            float(rules.lot_kw),
            max(float(rules.deviation_kw), ROUND_OFF),
            reading.overshoot_guard,
        )
        left[members] = False
        aggregates += lots > 0
        energy_kwh = float(queue.energy_kwh[members].sum())
        if energy_kwh > _energy_to_beat_kwh(largest, rules) + ROUND_OFF:
            order = FlexibleOrder(
                lots * rules.lot_kw,
                duration,
                earliest_slot,
                latest_slot,
                vehicles[members],
                offsets,
            )
            largest = sorted([*largest, (energy_kwh, order)], key=lambda entry: -round(entry[0], 6))
            del largest[rules.max_orders :]
        else:
            length = int(queue.lengths[first])
            futile[length] += 1
            if futile[length] >= settings.futile_phases_per_length:
                may_start &= queue.lengths != length

        if queue.energy_kwh[left].sum() < _energy_to_beat_kwh(largest, rules):
            break

    orders = tuple(order for _, order in largest)
    return Bid(orders, offers.earliest, aggregates=aggregates, phases=phases)


def _energy_to_beat_kwh(largest: list[tuple[float, FlexibleOrder]], rules: MarketRules) -> float:
    return largest[-1][0] if len(largest) == rules.max_orders else 0.0
