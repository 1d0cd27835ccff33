"""The initialisation phase of LP, DP and DTF (the paper's Algorithms 2 to 4).

Each variant decides which offers are admitted, and how much time flexibility the aggregate must
keep. Offers that are not admitted (`UF`) stay in the pool.
"""

import math

import numpy as np

from flexagg.model.arrays import Ints, Mask
from flexagg.strategies.paper.pool import Pool, Start

FENCE_IQRS = 1.5
"""Tukey's convention for the distance from a quartile to its fence, in interquartile ranges."""


def initialise_lp(pool: Pool) -> Start | None:
    """Admit every offer (Algorithm 2)."""
    return start_among(pool, pool.unused, pool.rules.min_flexibility_slots)


def initialise_dp(pool: Pool) -> Start | None:
    """Admit the offers that are no longer than the upper fence of profile length (Algorithm 3)."""
    if not pool.unused.any():
        return None
    _, upper_fence = _current_fences(pool, "length", pool.offers.lengths)
    return start_among(pool, pool.offers.lengths <= upper_fence, pool.rules.min_flexibility_slots)


def initialise_dtf(pool: Pool) -> Start | None:
    """Ask the lower fence of time flexibility of both offers and aggregate (Algorithm 4)."""
    if not pool.unused.any():
        return None
    lower_fence, _ = _current_fences(pool, "flexibility", pool.offers.flexibility)
    min_flexibility_slots = max(math.ceil(lower_fence), pool.rules.min_flexibility_slots)
    admitted = pool.offers.flexibility >= min_flexibility_slots
    return start_among(pool, admitted, min_flexibility_slots)


def start_among(pool: Pool, admitted: Mask, min_flexibility_slots: int) -> Start | None:
    """Start from the most flexible of the longest offers that are admitted, unused and may start.

    A tie goes to the offer that comes first in the pool. Without such an offer there is no start.
    """
    available = pool.unused & admitted
    starters = np.flatnonzero(available & pool.may_start)
    if len(starters) == 0:
        return None
    lengths = pool.offers.lengths[starters]
    longest = starters[lengths == lengths.max()]
    first = int(longest[np.argmax(pool.offers.flexibility[longest])])
    available[first] = False
    return Start(first, np.flatnonzero(available), min_flexibility_slots)


def fences(values: np.typing.ArrayLike) -> tuple[float, float]:
    """Return a box plot's lower and upper fence, beyond which a value counts as an outlier.

    >>> fences([1, 2, 2, 3, 9])
    (0.5, 4.5)
    """
    lower, upper = np.percentile(np.asarray(values), [25, 75]).tolist()
    return lower - FENCE_IQRS * (upper - lower), upper + FENCE_IQRS * (upper - lower)


def _current_fences(pool: Pool, quantity: str, values: Ints) -> tuple[float, float]:
    """Take the fences of the unused offers: in the first round only, or in each, by the reading."""
    if quantity not in pool.fences or not pool.settings.reading.fences_from_whole_fleet:
        pool.fences[quantity] = fences(values[pool.unused])
    return pool.fences[quantity]
