"""Place single vehicles by the planned shares, then move some until every order is flat."""

import numpy as np

from flexagg.market.orders import FlexibleOrder
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints, bounds_of, owners
from flexagg.model.compiled import compiled
from flexagg.model.offers import AWAY, ROUND_OFF, Offers
from flexagg.strategies.fit.shares import Shares
from flexagg.strategies.fit.windows import Windows

MAX_SWEEPS = 8


def place(
    offers: Offers, pool: Ints, shares: Shares, windows: Windows, rules: MarketRules
) -> tuple[FlexibleOrder, ...]:
    """The orders, with their members. One that will not become flat is made smaller, or dropped.

    `pool` is each vehicle's. The orders' slices lie end to end in one array, and a vehicle's
    position is the index of its first slice there.
    """
    edges = bounds_of(windows.durations)
    order_of_slice = owners(windows.durations)
    pools = int(shares.pool_of_class.max()) + 1
    positions = _deal(
        pool,
        offers.energy_kwh,
        np.searchsorted(shares.pool, np.arange(pools + 1)),
        shares.share,
        edges[shares.order] + shares.offset,
    )
    tolerance_kw = max(rules.deviation_kw, ROUND_OFF)
    lots, cuts = shares.lots.copy(), np.ones(len(windows), dtype=np.int64)
    while True:
        positions[np.append(lots[order_of_slice] == 0, False)[positions]] = AWAY
        excess_kw = (
            offers.summed_kw(positions, int(edges[-1])) - lots[order_of_slice] * rules.lot_kw
        )
        terms = (edges, windows.earliest, windows.latest, lots)
        arrays = (offers.earliest, offers.latest, offers.bounds, offers.slices_kw)
        _flatten(positions, excess_kw, tolerance_kw, *terms, *arrays)
        uneven = np.maximum.reduceat(np.abs(excess_kw), edges[:-1]) > tolerance_kw
        if not uneven.any():
            break
        lots[uneven] = np.maximum(lots - cuts, 0)[uneven]
        cuts[uneven] *= 2

    orders = []
    for index in np.argsort(-lots * windows.durations, kind="stable")[: np.count_nonzero(lots)]:
        members = np.flatnonzero((positions >= edges[index]) & (positions < edges[index + 1]))
        times = (
            int(column[index]) for column in (windows.durations, windows.earliest, windows.latest)
        )
        duration, earliest, latest = times
        offsets = positions[members] - edges[index]
        orders.append(
            FlexibleOrder(
                int(lots[index]) * rules.lot_kw, duration, earliest, latest, members, offsets
            )
        )
    return tuple(orders)


@compiled
def _deal(
    pool: Ints, energy_kwh: Floats, first_option: Ints, share: Floats, position: Ints
) -> Ints:
    """Fill each option of a pool with its share of the energy, vehicle by vehicle."""
    total_kwh = np.zeros(len(first_option) - 1)
    for vehicle in range(len(pool)):
        if pool[vehicle] != AWAY:
            total_kwh[pool[vehicle]] += energy_kwh[vehicle]
    positions = np.full(len(pool), AWAY)
    next_option, room_kwh = first_option[:-1].copy(), np.zeros(len(total_kwh))
    for vehicle in range(len(pool)):
        own = pool[vehicle]
        if own == AWAY:
            continue
        while room_kwh[own] < energy_kwh[vehicle] / 2 and next_option[own] < first_option[own + 1]:
            room_kwh[own] += share[next_option[own]] * total_kwh[own]
            next_option[own] += 1
        if room_kwh[own] >= energy_kwh[vehicle] / 2:
            room_kwh[own] -= energy_kwh[vehicle]
            positions[vehicle] = position[next_option[own] - 1]
    return positions


@compiled
def _flatten(
    positions: Ints,
    excess_kw: Floats,
    tolerance_kw: float,
    edges: Ints,
    firsts: Ints,
    lasts: Ints,
    lots: Ints,
    earliest: Ints,
    latest: Ints,
    bounds: Ints,
    slices_kw: Floats,
) -> None:
    """Move each vehicle in turn to where the squared excess is least, until all is in tolerance."""
    moved = True
    for _ in range(MAX_SWEEPS):
        if not moved:
            return
        moved = False
        for vehicle in range(len(positions)):
            base, current = bounds[vehicle], positions[vehicle]
            length = bounds[vehicle + 1] - base
            lowest = 0.0  # The squares that the vehicle adds where it is; none in the remainder.
            if current != AWAY:
                for index in range(length):
                    excess_kw[current + index] -= slices_kw[base + index]
                lowest = _added_squares(excess_kw, current, slices_kw, base, length)
            best, lowest = (AWAY, 0.0) if lowest > 1e-6 else (current, lowest)
            for order in range(len(lots)):
                room = edges[order + 1] - edges[order] - length if lots[order] and length else -1
                first = max(earliest[vehicle] - firsts[order], 0)
                for offset in range(first, min(latest[vehicle] - lasts[order], room) + 1):
                    added = _added_squares(
                        excess_kw, edges[order] + offset, slices_kw, base, length
                    )
                    if added < lowest - 1e-6:
                        best, lowest = edges[order] + offset, added
            if best != AWAY:
                for index in range(length):
                    excess_kw[best + index] += slices_kw[base + index]
            positions[vehicle] = best
            moved |= best != current
            if best != current or vehicle == 0:
                widest_kw = 0.0
                for slice_kw in excess_kw:
                    widest_kw = max(widest_kw, abs(slice_kw))
                if widest_kw <= tolerance_kw:
                    return


@compiled
def _added_squares(
    excess_kw: Floats, position: int, slices_kw: Floats, base: int, length: int
) -> float:
    added = 0.0
    for index in range(length):
        added += slices_kw[base + index] * (
            2 * excess_kw[position + index] + slices_kw[base + index]
        )
    return added
