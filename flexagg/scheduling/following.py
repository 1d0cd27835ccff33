"""Start vehicles so that their load follows a purchase: least squares, one vehicle at a time."""

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import compiled
from flexagg.model.offers import Offers

MAX_SWEEPS = 40
MIN_GAIN = 0.002
"""The sweeps end when one lowers the sum of squares by less than this share."""


def least_squares_starts(offers: Offers, target_kw: Floats) -> Ints:
    """Return a start for each offer, inside its window. `target_kw` spans the offers' horizon."""
    least_flexible_first = np.lexsort((-offers.lengths, offers.flexibility))
    starts, excess_kw, squares = np.full(len(offers), -1), -target_kw, np.inf
    arrays = (offers.earliest, offers.latest, offers.bounds, offers.slices_kw)
    for _ in range(MAX_SWEEPS):
        _sweep(least_flexible_first, starts, excess_kw, *arrays)
        squares, before = float(excess_kw @ excess_kw), squares
        if squares >= before * (1 - MIN_GAIN):
            break
    return starts


@compiled
def _sweep(
    turns: Ints,
    starts: Ints,
    excess_kw: Floats,
    earliest: Ints,
    latest: Ints,
    bounds: Ints,
    slices_kw: Floats,
) -> None:
    """Move each offer to where the load lies furthest below the target, by its own profile."""
    for offer in turns:
        profile_kw = slices_kw[bounds[offer] : bounds[offer + 1]]
        if starts[offer] >= 0:
            for index, slice_kw in enumerate(profile_kw):
                excess_kw[starts[offer] + index] -= slice_kw
        lowest = np.inf
        for start in range(earliest[offer], latest[offer] + 1):
            overlap = 0.0
            for index, slice_kw in enumerate(profile_kw):
                overlap += slice_kw * excess_kw[start + index]
            if overlap < lowest:
                lowest, starts[offer] = overlap, start
        for index, slice_kw in enumerate(profile_kw):
            excess_kw[starts[offer] + index] += slice_kw
