"""Clear orders together, by branch and bound, when the fleet's purchase moves the price.

The price in a slot is `spot + slope * Q`, where `Q` is all that the fleet buys there. Welfare is the value
of the accepted blocks at their price limits, less the area under that supply curve::

    welfare = sum of limit * volume  -  sum over the slots of (spot + slope * Q / 2) * Q

The auction accepts at most one block of each order, so that welfare is greatest. No accepted block may pay
a mean price above its limit.
"""

import logging
from collections.abc import Sequence

import numpy as np

from flexagg.model.arrays import Floats, Ints, bounds_of, owners
from flexagg.model.compiled import compiled

MAX_NODES = 20_000_000
"""The search ends after this many nodes, with the best choice so far. That takes some seconds. The bids of
the built-in strategies on the preset markets need far fewer."""
RELATIVE_TIE = 1e-12
"""Sums that differ by less than this share of the largest term are equal."""

log = logging.getLogger(__name__)


def clear_jointly(
    blocks_kw: Sequence[Floats], limits_eur_mwh: Floats, spot_eur_mwh: Floats, slopes: Floats
) -> tuple[int | None, ...]:
    """Return the accepted block of each order, or `None` where the order is rejected.

    Parameters
    ----------
    blocks_kw : sequence of ndarray, each of shape (blocks, slots)
        The blocks of each order. [kW]
    limits_eur_mwh : ndarray
        The price limit of each order. [EUR/MWh]
    spot_eur_mwh : ndarray
        The price in each slot if none of these blocks is accepted. [EUR/MWh]
    slopes : ndarray
        The rise of each slot's price. [EUR/MWh per kW]
    """
    highest_eur_mwh = spot_eur_mwh + slopes * sum(blocks.max(axis=0) for blocks in blocks_kw)
    may_reject = any(
        (blocks @ (limit - highest_eur_mwh)).min() < 0
        for blocks, limit in zip(blocks_kw, limits_eur_mwh, strict=True)
    )
    # An order's *options* are its blocks, and an empty one if it may be rejected. Large orders go first.
    by_size = np.argsort([-blocks.var(axis=0) @ slopes for blocks in blocks_kw], kind="stable")
    options = [np.pad(blocks_kw[order], ((0, may_reject), (0, 0))) for order in by_size]
    counts = np.array([len(blocks) for blocks in options])
    volumes_kw, order_of_option = np.vstack(options), owners(counts)
    margins_eur_mwh = limits_eur_mwh[by_size][order_of_option, None] - spot_eur_mwh
    surpluses = (volumes_kw * margins_eur_mwh).sum(axis=1)

    # Measuring each option from its order's mean makes the terms between orders small, and the bounds tight.
    means_kw = np.array([blocks_kw[order].mean(axis=0) for order in by_size])
    deviations_kw = volumes_kw - means_kw[order_of_option]
    pair_costs = deviations_kw * slopes @ deviations_kw.T
    own_costs = (
        deviations_kw @ (slopes * means_kw.sum(axis=0)) + np.diag(pair_costs) / 2 - surpluses
    )

    bounds = bounds_of(counts)
    least_pair_costs = np.minimum.reduceat(pair_costs, bounds[:-1], axis=1)
    is_later = np.arange(len(counts)) > order_of_option[:, None]
    chosen, is_proven = _branch_and_bound(
        bounds,
        own_costs,
        pair_costs,
        (least_pair_costs * is_later).sum(axis=1),
        volumes_kw * slopes @ volumes_kw.T,
        surpluses,
        RELATIVE_TIE * np.abs(surpluses).max(),
        MAX_NODES,
    )
    if not is_proven:
        log.warning(
            "%d orders have too many combinations to clear exactly. The best found is accepted.",
            len(counts),
        )
    block_of_order = dict(zip(by_size.tolist(), (chosen - bounds[:-1]).tolist(), strict=True))
    return tuple(
        block_of_order[order] if block_of_order[order] < len(blocks) else None
        for order, blocks in enumerate(blocks_kw)
    )


@compiled
def _branch_and_bound(
    bounds: Ints,
    own_costs: Floats,
    pair_costs: Floats,
    least_later_costs: Floats,
    rises: Floats,
    surpluses: Floats,
    tie: float,
    max_nodes: int,
) -> tuple[Ints, bool]:
    """Return the option of each order that minimises the cost, and whether the search was complete.

    Order `k` has the options from `bounds[k]` up to `bounds[k + 1]`. The cost is the sum of the chosen
    options' `own_costs` and of the `pair_costs` between them. An option's pair costs with later orders are
    at least its `least_later_costs`. `rises[a, b]` is what option `a` adds to the bill of option `b`, and
    those additions may not exceed its surplus.
    """
    orders, options = len(bounds) - 1, len(own_costs)
    chosen, best, lowest = np.zeros(orders, np.int64), bounds[1:] - 1, np.inf
    # Row `k` has each option's cost given the first `k` choices. One that was tried is infinite.
    added_costs, costs_so_far = np.empty((orders + 1, options)), np.zeros(orders + 1)
    added_costs[0], depth = own_costs, 0
    for _ in range(max_nodes):
        bound = costs_so_far[depth]
        for order in range(depth, orders):
            least = np.inf
            for option in range(bounds[order], bounds[order + 1]):
                cost = added_costs[depth, option] + least_later_costs[option]
                if cost < least:
                    least, chosen[order] = cost, option
            bound += least
        if bound >= lowest - tie:
            if depth == 0:
                return best, True
            depth -= 1
            continue

        option = chosen[depth]
        costs_so_far[depth + 1] = costs_so_far[depth] + added_costs[depth, option]
        added_costs[depth, option] = np.inf
        is_within_limits = True
        for order in range(depth + 1):
            surplus = surpluses[chosen[order]]
            for other in range(depth + 1):
                surplus -= rises[chosen[other], chosen[order]]
            is_within_limits &= surplus >= -tie
        if is_within_limits and depth + 1 == orders:
            best, lowest = chosen.copy(), costs_so_far[orders]
        elif is_within_limits:
            for later in range(bounds[depth + 1], options):
                added_costs[depth + 1, later] = (
                    added_costs[depth, later] + pair_costs[option, later]
                )
            depth += 1
    return best, False
