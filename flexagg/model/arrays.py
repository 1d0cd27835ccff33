"""Array type aliases, and index arithmetic for ragged arrays.

A ragged array stores runs of different lengths end to end in one flat array. A run is a stretch
of consecutive elements, such as one vehicle's charging profile.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Texts = NDArray[np.object_]


def bounds_of(lengths: Ints) -> Ints:
    """Return the start index of each run, followed by the end index of the last run.

    >>> bounds_of(np.array([2, 0, 3])).tolist()
    [0, 2, 2, 5]
    """
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def owners(lengths: Ints) -> Ints:
    """Return the index of the run that each element belongs to, for runs of these lengths.

    >>> owners(np.array([2, 0, 3])).tolist()
    [0, 0, 2, 2, 2]
    """
    return np.repeat(np.arange(len(lengths)), lengths)


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Return the ranges `start, ..., start + length - 1`, joined end to end.

    >>> ranges(np.array([10, 3]), np.array([2, 3])).tolist()
    [10, 11, 3, 4, 5]
    """
    bounds = bounds_of(lengths)
    return np.repeat(starts - bounds[:-1], lengths) + np.arange(bounds[-1])


def indices_of(chosen: Mask) -> Ints | slice:
    """Return the chosen positions: as a slice if they are consecutive, so that taking them copies nothing.

    >>> indices_of(np.array([False, True, True])), indices_of(np.array([True, False, True])).tolist()
    (slice(1, 3, None), [0, 2])
    """
    indices = np.flatnonzero(chosen)
    if len(indices) and indices[-1] - indices[0] == len(indices) - 1:
        return slice(int(indices[0]), int(indices[-1]) + 1)
    return indices
