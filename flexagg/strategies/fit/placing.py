"""Place single vehicles by the planned shares, then move some until every order is flat.

The slots of all orders lie end to end in one array, where order `k` runs from `order_bounds[k]`
up to `order_bounds[k + 1]`. A vehicle's *position* is the index of its first slice in that array,
or `AWAY` if it is in the remainder. A slot's *excess* is its load minus its order's volume.
"""

import numpy as np

from flexagg.market.orders import FlexibleOrder
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints, bounds_of, owners
from flexagg.model.compiled import compiled
from flexagg.model.offers import AWAY, ROUND_OFF, Offers
from flexagg.strategies.fit.shares import Shares
from flexagg.strategies.fit.windows import Windows

MAX_SWEEPS = 8
"""After this many passes over the vehicles, an order that is not flat is made smaller. It was
chosen by judgement, and trades running time against ordered volume."""
MIN_IMPROVEMENT_KW2 = 1e-6
"""A move must lower the squared excess by more than this, so that round-off cannot move a vehicle
back and forth. It is a numerical tolerance: the square of one watt."""


def place_vehicles(
    offers: Offers, pool_of_vehicle: Ints, shares: Shares, windows: Windows, rules: MarketRules
) -> tuple[FlexibleOrder, ...]:
    """Assign single vehicles to orders, and flatten the orders by local search.

    The search minimises the sum of squared excesses. An order that does not become flat loses one
    lot, then two more, then four, and so on. It is dropped when it has none left.

    Parameters
    ----------
    offers : Offers
        One offer for each vehicle.
    pool_of_vehicle : ndarray of int
        Each vehicle's pool in `shares.options`, or `AWAY` if it has none.
    shares : Shares
        The solution of the linear program.
    windows : Windows
        Each order's duration and range of starts, in slots.
    rules : MarketRules
        They give the lot and the allowed deviation, in kW.

    Returns
    -------
    tuple of FlexibleOrder
        The orders with their members, by descending energy.
    """
    options = shares.options
    order_bounds, order_of_slot = bounds_of(windows.durations), owners(windows.durations)
    positions = _assign_by_shares(
        pool_of_vehicle,
        offers.energy_kwh,
        np.searchsorted(options.pool, np.arange(len(options.example_class) + 1)),
        shares.share,
        order_bounds[options.order] + options.offset,
    )
    tolerance_kw = max(rules.deviation_kw, ROUND_OFF)
    lots, next_cut_lots = shares.lots.copy(), np.ones(len(windows), dtype=np.int64)
    while True:
        dropped = np.append(lots[order_of_slot] == 0, False)  # `AWAY` indexes the added entry.
        positions[dropped[positions]] = AWAY
        load_kw = offers.summed_kw(positions, int(order_bounds[-1]))
        excess_kw = load_kw - lots[order_of_slot] * rules.lot_kw
        order_columns = (order_bounds, windows.earliest, windows.latest, lots)
        offer_columns = (offers.earliest, offers.latest, offers.bounds, offers.slices_kw)
        _flatten(positions, excess_kw, tolerance_kw, *order_columns, *offer_columns)
        uneven = np.maximum.reduceat(np.abs(excess_kw), order_bounds[:-1]) > tolerance_kw
        if not uneven.any():
            return _orders(positions, lots, windows, rules)
        lots[uneven] = np.maximum(lots - next_cut_lots, 0)[uneven]
        next_cut_lots[uneven] *= 2


def _orders(
    positions: Ints, lots: Ints, windows: Windows, rules: MarketRules
) -> tuple[FlexibleOrder, ...]:
    """Read the members and their offsets from the positions, for each order that has a lot."""
    order_bounds = bounds_of(windows.durations)
    largest_first = np.argsort(-lots * windows.durations, kind="stable")
    orders = []
    for order in largest_first[: np.count_nonzero(lots)]:
        begin, end = order_bounds[order], order_bounds[order + 1]
        members = np.flatnonzero((positions >= begin) & (positions < end))
        orders.append(
            FlexibleOrder(
                volume_kw=int(lots[order]) * rules.lot_kw,
                duration_slots=int(windows.durations[order]),
                earliest_slot=int(windows.earliest[order]),
                latest_slot=int(windows.latest[order]),
                members=members,
                offsets=positions[members] - begin,
            )
        )
    return tuple(orders)


@compiled
def _assign_by_shares(
    pool_of_vehicle: Ints,
    energy_kwh: Floats,
    option_bounds: Ints,
    share: Floats,
    option_positions: Ints,
) -> Ints:
    """Return the vehicles' positions, filling each option of a pool in turn with its share.

    Pool `p` has the options from `option_bounds[p]` up to `option_bounds[p + 1]`. A vehicle takes
    an option if at least half its energy fits, which rounds to the nearest whole vehicle. What
    that leaves over or short is carried to the pool's next option.
    """
    pool_kwh = np.zeros(len(option_bounds) - 1)
    for vehicle, pool in enumerate(pool_of_vehicle):
        if pool != AWAY:
            pool_kwh[pool] += energy_kwh[vehicle]
    positions = np.full(len(pool_of_vehicle), AWAY)
    next_option, unfilled_kwh = option_bounds[:-1].copy(), np.zeros(len(pool_kwh))
    for vehicle, pool in enumerate(pool_of_vehicle):
        if pool == AWAY:
            continue
        half_kwh = energy_kwh[vehicle] / 2
        while unfilled_kwh[pool] < half_kwh and next_option[pool] < option_bounds[pool + 1]:
            unfilled_kwh[pool] += share[next_option[pool]] * pool_kwh[pool]
            next_option[pool] += 1
        if unfilled_kwh[pool] >= half_kwh:
            unfilled_kwh[pool] -= energy_kwh[vehicle]
            positions[vehicle] = option_positions[next_option[pool] - 1]
    return positions


@compiled
def _flatten(
    positions: Ints,
    excess_kw: Floats,
    tolerance_kw: float,
    order_bounds: Ints,
    order_earliest: Ints,
    order_latest: Ints,
    lots: Ints,
    earliest: Ints,
    latest: Ints,
    bounds: Ints,
    slices_kw: Floats,
) -> None:
    """Move each vehicle in turn to where it adds least to the sum of squared excesses.

    This changes `positions` and `excess_kw` in place. It ends when every slot is within the
    tolerance, when a sweep moves nobody, or after `MAX_SWEEPS`.
    """
    moved = True
    for _ in range(MAX_SWEEPS):
        if not moved:
            return
        moved = False
        for vehicle in range(len(positions)):
            base, current = bounds[vehicle], positions[vehicle]
            length = bounds[vehicle + 1] - base

            # Take the vehicle out, and compare its position with the remainder, where it adds nothing.
            current_kw2 = 0.0
            if current != AWAY:
                for index in range(length):
                    excess_kw[current + index] -= slices_kw[base + index]
                current_kw2 = _added_squares_kw2(excess_kw, current, slices_kw, base, length)
            best, best_kw2 = (
                (AWAY, 0.0) if current_kw2 > MIN_IMPROVEMENT_KW2 else (current, current_kw2)
            )

            # Try every offset at which it can follow all the starts of an order.
            for order in range(len(lots)):
                begin, end = order_bounds[order], order_bounds[order + 1]
                max_offset = end - begin - length if lots[order] and length else -1
                first = max(earliest[vehicle] - order_earliest[order], 0)
                last = min(latest[vehicle] - order_latest[order], max_offset)
                for position in range(begin + first, begin + last + 1):
                    added_kw2 = _added_squares_kw2(excess_kw, position, slices_kw, base, length)
                    if added_kw2 < best_kw2 - MIN_IMPROVEMENT_KW2:
                        best, best_kw2 = position, added_kw2

            if best != AWAY:
                for index in range(length):
                    excess_kw[best + index] += slices_kw[base + index]
            positions[vehicle] = best
            moved |= best != current

            # Only a move can make the orders flat, unless they were so from the outset.
            if best != current or vehicle == 0:
                max_excess_kw = 0.0
                for slot_excess_kw in excess_kw:
                    max_excess_kw = max(max_excess_kw, abs(slot_excess_kw))
                if max_excess_kw <= tolerance_kw:
                    return


@compiled
def _added_squares_kw2(
    excess_kw: Floats, position: int, slices_kw: Floats, base: int, length: int
) -> float:
    """Return how much the sum of squared excesses grows if a profile is added at this position."""
    added_kw2 = 0.0
    for index in range(length):
        slice_kw = slices_kw[base + index]
        added_kw2 += slice_kw * (2 * excess_kw[position + index] + slice_kw)
    return added_kw2
