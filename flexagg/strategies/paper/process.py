"""The processing phase of the paper's heuristic (Algorithm 5), compiled.

`tests/transcription.py` is the same algorithm in plain Python, and must give the same result.
"""

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import compiled

TIE = 1e-10
"""Errors and variations that differ by less than this share are equal."""


@compiled
def process(
    first: int,
    pool: Ints,
    earliest: Ints,
    latest: Ints,
    bounds: Ints,
    slices_kw: Floats,
    min_flexibility: int,
    max_duration: int,
    lot_kw: float,
    deviation_kw: float,
    overshoot_guard: bool,
) -> tuple[Ints, Ints, int, int, int, int]:
    """Grow an aggregate from offer `first` by trying each offer of `pool` in turn.

    Returns the last flat state: members, their offsets, lots, duration, earliest start and
    latest start. It has no members and no lots if the aggregate never was flat.

    Positions count slots in `profile_kw`, where `first` lies at `max_duration`, so that the
    aggregate can grow either way. `window_*` bound the time of position 0.
    """
    members = np.empty(len(pool) + 1, dtype=np.int64)
    positions = np.empty(len(pool) + 1, dtype=np.int64)
    members[0], positions[0], count = first, max_duration, 1
    begin = max_duration
    end = begin + bounds[first + 1] - bounds[first]
    profile_kw = np.zeros(2 * max_duration)
    for index in range(end - begin):
        profile_kw[begin + index] = slices_kw[bounds[first] + index]
    window_first, window_last = earliest[first] - begin, latest[first] - begin
    lots, flat_count, flat_begin, flat_end, flat_first, flat_last = 0, 0, 0, 0, 0, 0
    target_kw = lot_kw
    excess, squares, widest_kw = _errors(profile_kw, begin, end, target_kw)

    for offer in pool:
        base = bounds[offer]
        length = bounds[offer + 1] - base
        lowest = max(earliest[offer] - window_last + min_flexibility, end - max_duration)
        highest = min(latest[offer] - window_first - min_flexibility, begin + max_duration - length)
        if lowest > highest and widest_kw >= deviation_kw:
            continue
        energy, peak_kw = 0.0, 0.0
        for index in range(length):
            energy += slices_kw[base + index]
            peak_kw = max(peak_kw, slices_kw[base + index])
        to_beat = squares / (end - begin) * (1 - TIE)
        if max(target_kw - peak_kw, 0.0) ** 2 >= to_beat * max_duration:
            # One new slice alone would hold more error than is allowed, so stay inside.
            lowest, highest = max(lowest, begin), min(highest, end - length)

        best, best_variation = -1, np.inf
        for position in range(lowest, highest + 1):
            slots = max(end, position + length) - min(begin, position)
            added = slots - (end - begin)
            new_squares = squares + added * target_kw**2
            top_kw = 0.0
            for index in range(length):
                old_kw, slice_kw = profile_kw[position + index], slices_kw[base + index]
                new_squares += slice_kw * (2 * (old_kw - target_kw) + slice_kw)
                top_kw = max(top_kw, old_kw + slice_kw)
            if new_squares >= to_beat * slots:
                continue
            if overshoot_guard and top_kw >= target_kw + deviation_kw:
                continue
            mean_excess = (excess + energy - added * target_kw) / slots
            variance = (new_squares - slots * mean_excess**2) / max(slots - 1, 1)
            # The square of the CV; 1 kW² is added so that a variance near zero ties too.
            mean_square = (target_kw + mean_excess) ** 2
            if (variance + TIE * (variance + 1)) / mean_square < best_variation:
                best, best_variation = position, variance / mean_square

        if best >= 0:
            for index in range(length):
                profile_kw[best + index] += slices_kw[base + index]
            begin, end = min(begin, best), max(end, best + length)
            window_first = max(window_first, earliest[offer] - best)
            window_last = min(window_last, latest[offer] - best)
            members[count], positions[count] = offer, best
            count += 1
            excess, squares, widest_kw = _errors(profile_kw, begin, end, target_kw)
        if widest_kw < deviation_kw:
            lots += 1
            flat_count, flat_begin, flat_end = count, begin, end
            flat_first, flat_last = window_first + begin, window_last + begin
            target_kw = (lots + 1) * lot_kw
            excess, squares, widest_kw = _errors(profile_kw, begin, end, target_kw)

    offsets = np.empty(flat_count, dtype=np.int64)
    for index in range(flat_count):
        offsets[index] = positions[index] - flat_begin
    return members[:flat_count].copy(), offsets, lots, flat_end - flat_begin, flat_first, flat_last


@compiled
def _errors(
    profile_kw: Floats, begin: int, end: int, target_kw: float
) -> tuple[float, float, float]:
    """The sum, the sum of squares and the largest size of the slices' excess over the target."""
    total, squares, widest_kw = 0.0, 0.0, 0.0
    for position in range(begin, end):
        excess_kw = profile_kw[position] - target_kw
        total += excess_kw
        squares += excess_kw**2
        widest_kw = max(widest_kw, abs(excess_kw))
    return total, squares, widest_kw
