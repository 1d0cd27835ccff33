"""Choose the starts of loads with fixed profiles so that their sum follows a target, by least squares.

    Objective      Minimise the sum over the slots of (load - target)^2.
    Constraints    Each offer starts in a slot of its window, and then draws its profile without a break.

The method is coordinate descent. Each sweep moves every offer to its best start, given all the others.
The first sweep places them greedily, the least flexible first. The result need not be the global optimum.
"""

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import compiled
from flexagg.model.offers import Offers

MIN_IMPROVEMENT, MAX_SWEEPS = 0.002, 40
"""The sweeps end when one lowers the sum of squares by less than this share, or after this many. Both were
chosen by judgement. When 5,000 of the paper's vehicles follow the hourly load of another 5,000, this stops
after three sweeps, and further ones do not lower the error."""


def least_squares_starts(offers: Offers, target_kw: Floats) -> Ints:
    """Return the starts at which the offers' load comes close to a target.

    Parameters
    ----------
    offers : Offers
        The loads, each with its window of starts and its profile.
    target_kw : array of float
        The wanted load in each slot of the offers' horizon, in kW.

    Returns
    -------
    array of int
        The slot in which each offer starts.
    """
    least_flexible_first = np.lexsort((-offers.lengths, offers.flexibility))
    offers = offers.take(least_flexible_first)  # A sweep then reads the memory in order.
    starts, excess_kw, sum_of_squares = np.full(len(offers), -1), -target_kw, np.inf
    for _ in range(MAX_SWEEPS):
        _sweep(starts, excess_kw, offers.earliest, offers.latest, offers.bounds, offers.slices_kw)
        sum_of_squares, previous = float(excess_kw @ excess_kw), sum_of_squares
        if sum_of_squares >= previous * (1 - MIN_IMPROVEMENT):
            break
    return starts[np.argsort(least_flexible_first)]


@compiled
def _sweep(
    starts: Ints,
    excess_kw: Floats,
    earliest: Ints,
    latest: Ints,
    bounds: Ints,
    slices_kw: Floats,
) -> None:
    """Move each offer to its best start, and update `starts` and the load's `excess_kw` over the target.

    Adding a profile raises the sum of squares by a constant plus twice its dot product with the excess, so
    the best start has the lowest dot product. An offer that has not been placed yet has the start -1.
    """
    # Unsigned indices cannot wrap around, which lets the compiler vectorise the innermost loop.
    overlaps = np.empty(len(excess_kw) + 1)
    for offer in range(len(starts)):
        first, length = bounds[offer], bounds[offer + 1] - bounds[offer]
        if starts[offer] >= 0:
            for index in range(length):
                excess_kw[starts[offer] + index] -= slices_kw[first + index]
        choices = np.uint64(max(latest[offer] - earliest[offer] + 1, 0))
        for choice in range(choices):
            overlaps[choice] = 0.0
        for index in range(length):
            slice_kw, slot = slices_kw[first + index], np.uint64(earliest[offer] + index)
            for choice in range(choices):
                overlaps[choice] += slice_kw * excess_kw[slot + np.uint64(choice)]
        lowest = np.inf
        for choice in range(choices):
            if overlaps[choice] < lowest:
                lowest, starts[offer] = overlaps[choice], earliest[offer] + np.int64(choice)
        for index in range(length):
            excess_kw[starts[offer] + index] += slices_kw[first + index]
