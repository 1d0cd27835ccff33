"""Choose the starts of a fleet that moves the price, by iterated best responses.

    cost = sum over the slots of (price + slope * load) * load

A few classes at a time leave the load, and take their cheapest starts at the marginal price of the rest,
`price + 2 * slope * load`. A *sweep* does that for all classes. It takes about as long as a price taker's
plan, so a strategy can afford one for each of many scenarios. Nothing proves the result optimal.
"""

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.classes import Classes, classes_of
from flexagg.model.compiled import compiled
from flexagg.model.offers import ROUND_OFF, Offers

MAX_MOVED_SHARE = 0.005
"""At most about this share of the energy moves at once. Larger steps leave the load uneven."""
SWEEPS, SWEEPS_FROM_A_PLAN = 8, 2
"""The sweeps from a price taker's plan, and from a plan that was spread for similar prices."""


def classes_to_spread(offers: Offers, slopes: Floats) -> Classes:
    """Pool the offers into classes, which are small enough to spread if the fleet moves the price."""
    return classes_of(offers, MAX_MOVED_SHARE if slopes.any() else None)


def fixed_plan(offers: Offers, prices_eur_mwh: Floats, slopes: Floats) -> Ints:
    """Return the start of each offer at which the fleet's cost is least, impact included."""
    if not (slopes.any() and offers.energy_kwh.any()):
        return offers.cheapest_starts(prices_eur_mwh)
    classes = classes_to_spread(offers, slopes)
    return classes.vehicle_starts(spread_starts(classes, prices_eur_mwh, slopes), offers)


def spread_starts(
    classes: Classes, prices_eur_mwh: Floats, slopes: Floats, similar: Ints | None = None
) -> Ints:
    """Return the start of each class at which the fleet's cost is least, impact included.

    Parameters
    ----------
    classes : Classes
        The result of `classes_to_spread`.
    prices_eur_mwh : ndarray
        The price in each slot without these classes. [EUR/MWh]
    slopes : ndarray
        The rise of each slot's price. [EUR/MWh per kW]
    similar : ndarray of int, optional
        The result for similar prices, from which fewer sweeps are needed.
    """
    if not slopes.any():
        return classes.cheapest_starts(prices_eur_mwh)
    offers = classes.offers
    starts = classes.cheapest_starts(prices_eur_mwh) if similar is None else similar.copy()
    _sweep(
        starts,
        prices_eur_mwh + 2 * slopes * offers.load_kw(starts),
        2 * slopes,
        SWEEPS if similar is None else SWEEPS_FROM_A_PLAN,
        _batch_bounds(classes),
        classes.shape,
        classes.shapes,
        offers.earliest,
        offers.latest,
        offers.bounds,
        offers.slices_kw,
    )
    return starts


def _batch_bounds(classes: Classes) -> Ints:
    """Return where each batch of classes begins, and then their number. A batch has one shape."""
    energy_kwh = classes.offers.energy_kwh
    batch = classes.shape + energy_kwh.cumsum() // (MAX_MOVED_SHARE * energy_kwh.sum())
    return np.append(np.flatnonzero(np.diff(batch, prepend=-1)), len(batch))


@compiled
def _sweep(
    starts: Ints,
    marginal_eur_mwh: Floats,
    marginal_slopes: Floats,
    sweeps: int,
    batch_bounds: Ints,
    shape: Ints,
    shapes: Floats,
    earliest: Ints,
    latest: Ints,
    bounds: Ints,
    slices_kw: Floats,
) -> None:
    """Move each batch in turn to its cheapest starts. This changes the starts and the marginal prices."""
    costs_eur_mwh = np.empty(len(marginal_eur_mwh))
    for turn in range(sweeps * (len(batch_bounds) - 1)):
        batch = turn % (len(batch_bounds) - 1)
        first, stop = batch_bounds[batch], batch_bounds[batch + 1]
        length, begin, end = bounds[first + 1] - bounds[first], earliest[first], 0
        for member in range(first, stop):
            end = max(end, latest[member] + 1)
            for index in range(length):
                slot = starts[member] + index
                marginal_eur_mwh[slot] -= marginal_slopes[slot] * slices_kw[bounds[member] + index]

        batch_costs_eur_mwh = costs_eur_mwh[begin:end]
        batch_costs_eur_mwh[:] = 0
        for index in range(length):
            share, later_eur_mwh = shapes[shape[first], index], marginal_eur_mwh[begin + index :]
            for start in range(end - begin):
                batch_costs_eur_mwh[start] += share * later_eur_mwh[start]

        # As in `Classes.cheapest_starts`, a class continues the search of the one before it.
        best = scanned = begin
        for member in range(first, stop):
            if member > first and earliest[member] != earliest[member - 1]:
                best = scanned = earliest[member]
            while scanned < latest[member]:
                scanned += 1
                if costs_eur_mwh[scanned] < costs_eur_mwh[best] - ROUND_OFF:
                    best = scanned
            starts[member] = best
            for index in range(length):
                slot = best + index
                marginal_eur_mwh[slot] += marginal_slopes[slot] * slices_kw[bounds[member] + index]
