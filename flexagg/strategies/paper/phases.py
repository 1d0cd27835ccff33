"""The three phases of the paper's heuristic aggregation (Algorithms 2 to 6).

1. Initialisation decides which offers are admitted, which of them the aggregate grows from, and
   how much time flexibility it must keep. Offers that are not admitted (`UF`) stay in the pool.
2. Processing adds admitted offers to the aggregate, for as long as they bring it nearer to being
   flat at a whole number of lots.
3. Examination records the aggregate, and decides whether another round can give a larger one.

Symbols in brackets, such as `UF`, are the paper's.
"""

import math
from collections.abc import Callable

import numpy as np

from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.compiled import compiled, uncached
from flexagg.model.offers import ROUND_OFF
from flexagg.strategies.paper.pool import Aggregate, Pool, Start

FENCE_IQRS = 1.5
"""Tukey's convention for the distance from a quartile to its fence, in interquartile ranges."""
TIE = 1e-10
"""Scores that differ by less than this share count as equal, so that round-off decides nothing. It
is a numerical tolerance, well above the precision of a float."""
NO_POSITION = -1
Score = Callable[[Floats, Floats, float], float]
"""A function `(candidate_kw, current_kw, target_kw)` that rates an alignment. The lowest wins."""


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
    """Require offers and aggregate to reach the lower fence of time flexibility (Algorithm 4)."""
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
    """Return the fences of the unused offers, or the first round's if the reading fixes them."""
    if quantity not in pool.fences or not pool.settings.reading.fences_from_whole_fleet:
        pool.fences[quantity] = fences(values[pool.unused])
    return pool.fences[quantity]


def process(start: Start, pool: Pool, score: Score | None = None) -> Aggregate:
    """Grow an aggregate from the start, and return its last flat state (Algorithm 5).

    The aggregate grows towards a target power (`spt`), which begins at one lot. Each candidate
    offer is tried at every alignment that keeps the aggregate flexible enough (`tft`) and short
    enough (`ppt`). Two tests make up the score of an alignment:

    1. The RMSE test admits it if it lowers the root mean square error against the target.
    2. The CV test picks, of those admitted, the one with the lowest coefficient of variation.

    Whenever every slice is within the allowed deviation (`e`) of the target, the aggregate is
    *flat*. That state is remembered, and the target rises by one lot.

    Parameters
    ----------
    start : Start
        The first offer, the candidates, and the flexibility to keep.
    pool : Pool
        The offers and the market's rules. It is not modified.
    score : callable, optional
        A compiled score that replaces both tests. It is given each alignment's whole profile.

    Returns
    -------
    Aggregate
        It has no members if the sum never became flat.
    """
    offers, rules = pool.offers, pool.rules
    grow = _grow if score is None else uncached(_grow)
    joined, aligned, offsets, lots, duration_slots, earliest_slot, latest_slot = grow(
        start.first,
        start.candidates,
        offers.earliest,
        offers.latest,
        offers.bounds,
        offers.slices_kw,
        start.min_flexibility_slots,
        rules.max_duration_slots,
        float(rules.lot_kw),
        max(float(rules.deviation_kw), ROUND_OFF),
        pool.settings.reading.overshoot_guard,
        score,
    )
    members, dropped = joined[: len(offsets)], joined[len(offsets) :]
    energy_kwh = float(offers.energy_kwh[members].sum())
    return Aggregate(
        start.first,
        members,
        offsets,
        lots,
        duration_slots,
        earliest_slot,
        latest_slot,
        energy_kwh,
        dropped,
        aligned,
    )


def examine(aggregate: Aggregate, pool: Pool) -> bool:
    """Record the aggregate, and return whether another round could give an order (Algorithm 6).

    Algorithm 6 alone can run one phase for every offer, when much energy is left that will not
    become flat. We therefore add a stopping rule. A phase is *futile* if it adds nothing to the
    largest aggregates, those that become orders. After `futile_phases_per_length` futile phases
    from offers of one length, no other offer of that length may start a phase, though it can still
    join one. Initialisation ends the loop when no offer may start. The number of futile phases is
    thus at most that setting times the longest duration, whatever the size of the fleet.
    """
    among_largest = pool.record(aggregate)
    if not among_largest:
        _count_futile_phase(aggregate, pool)
    if pool.phases == pool.settings.max_phases:
        return False
    return bool(pool.unused.any()) and pool.unused_energy_kwh >= pool.energy_to_beat_kwh


def _count_futile_phase(aggregate: Aggregate, pool: Pool) -> None:
    """Apply the stopping rule to the offers that are as long as this phase's first offer."""
    length = int(pool.offers.lengths[aggregate.first])
    pool.futile_phases[length] += 1
    if pool.futile_phases[length] >= pool.settings.futile_phases_per_length:
        pool.may_start &= pool.offers.lengths != length


@compiled
def _grow(
    first: int,
    candidates: Ints,
    earliest: Ints,
    latest: Ints,
    bounds: Ints,
    slices_kw: Floats,
    min_flexibility_slots: int,
    max_duration_slots: int,
    lot_kw: float,
    deviation_kw: float,
    overshoot_guard: bool,
    score: Score | None,
) -> tuple[Ints, Mask, Ints, int, int, int, int]:
    """Return the offers that joined, which candidates had an alignment, and the last flat state.

    That state is the members' offsets, the lots, the duration, and the earliest and latest start.
    The members are the first `len(offsets)` of the offers that joined.

    A position is an index into `profile_kw`, and the aggregate fills those from `begin` up to
    `end`. The first offer lies in the middle, so that the aggregate can grow in both directions.
    Position 0 can fall in any slot from `origin_earliest` to `origin_latest`.

    A slice's *error* is its power minus the target. Both tests need only the number of slices, the
    sum of their errors and the sum of their squared errors. The kernel updates these for the slices
    that an offer touches, and never builds the profile of an alignment that it does not take.
    `tests/strategies/transcription.py` has no such shortcuts, and must give the same result.

    Numba drops the branches on `score` at compile time, so they cost the paper's tests no time.
    """
    members = np.empty(len(candidates) + 1, dtype=np.int64)
    positions = np.empty(len(candidates) + 1, dtype=np.int64)
    aligned = np.zeros(len(candidates), dtype=np.bool_)
    begin = max_duration_slots
    end = begin + bounds[first + 1] - bounds[first]
    members[0], positions[0], count = first, begin, 1
    profile_kw = np.zeros(2 * max_duration_slots)
    for index in range(end - begin):
        profile_kw[begin + index] = slices_kw[bounds[first] + index]
    origin_earliest, origin_latest = earliest[first] - begin, latest[first] - begin
    lots, flat_count, flat_begin, flat_end, flat_earliest, flat_latest = 0, 0, 0, 0, 0, 0
    target_kw = lot_kw
    error_kw, squares_kw2, max_error_kw = _errors(profile_kw, begin, end, target_kw)

    trial_kw = np.zeros(2 * max_duration_slots)

    for turn, offer in enumerate(candidates):
        base = bounds[offer]
        length = bounds[offer + 1] - base

        # The alignments that keep the aggregate flexible enough and short enough.
        min_position = max(
            earliest[offer] - origin_latest + min_flexibility_slots, end - max_duration_slots
        )
        max_position = min(
            latest[offer] - origin_earliest - min_flexibility_slots,
            begin + max_duration_slots - length,
        )
        # Shortcut: with no alignment to try and no flat state to remember, nothing can change.
        if min_position > max_position and max_error_kw >= deviation_kw:
            continue
        aligned[turn] = min_position <= max_position

        offer_sum_kw, offer_peak_kw = 0.0, 0.0
        for index in range(length):
            offer_sum_kw += slices_kw[base + index]
            offer_peak_kw = max(offer_peak_kw, slices_kw[base + index])
        mse_to_beat_kw2 = squares_kw2 / (end - begin) * (1 - TIE)
        # Shortcut: skip the alignments that stick out, if all of them would fail the RMSE test.
        if score is None and _cannot_lengthen(
            offer_peak_kw, target_kw, mse_to_beat_kw2, max_duration_slots
        ):
            min_position, max_position = max(min_position, begin), min(max_position, end - length)

        best, best_score = NO_POSITION, np.inf
        for position in range(min_position, max_position + 1):
            # The sums after this binary aggregation. A new slot begins empty, a whole target
            # short, and adding p to a slice with error d adds p (2d + p) to the squares.
            slots = max(end, position + length) - min(begin, position)
            new_slots = slots - (end - begin)
            new_squares_kw2 = squares_kw2 + new_slots * target_kw**2
            peak_kw = 0.0
            for index in range(length):
                old_kw, slice_kw = profile_kw[position + index], slices_kw[base + index]
                new_squares_kw2 += slice_kw * (2 * (old_kw - target_kw) + slice_kw)
                peak_kw = max(peak_kw, old_kw + slice_kw)

            if score is None and not _passes_rmse_test(new_squares_kw2, slots, mse_to_beat_kw2):
                continue
            # Slices only rise, so one that overshoots rules out being flat at this target.
            if overshoot_guard and peak_kw >= target_kw + deviation_kw:
                continue
            if score is None:
                new_error_kw = error_kw + offer_sum_kw - new_slots * target_kw
                is_best, new_score = _cv_test(
                    new_error_kw, new_squares_kw2, slots, target_kw, best_score
                )
            else:
                new_begin = min(begin, position)
                for index in range(slots):
                    trial_kw[index] = profile_kw[new_begin + index]
                for index in range(length):
                    trial_kw[position - new_begin + index] += slices_kw[base + index]
                new_score = score(trial_kw[:slots], profile_kw[begin:end], target_kw)
                # On a tie the earlier alignment stays the best. Infinity and NaN never win.
                is_best = new_score * (1 + TIE * np.sign(new_score)) < best_score
            if is_best:
                best, best_score = position, new_score

        if best != NO_POSITION:  # The offer joins.
            for index in range(length):
                profile_kw[best + index] += slices_kw[base + index]
            begin, end = min(begin, best), max(end, best + length)
            origin_earliest = max(origin_earliest, earliest[offer] - best)
            origin_latest = min(origin_latest, latest[offer] - best)
            members[count], positions[count] = offer, best
            count += 1
            error_kw, squares_kw2, max_error_kw = _errors(profile_kw, begin, end, target_kw)

        if max_error_kw < deviation_kw:  # The aggregate is flat.
            # Members are only ever appended, so their count is enough to remember them.
            lots += 1
            flat_count, flat_begin, flat_end = count, begin, end
            flat_earliest, flat_latest = origin_earliest + begin, origin_latest + begin
            target_kw = (lots + 1) * lot_kw
            error_kw, squares_kw2, max_error_kw = _errors(profile_kw, begin, end, target_kw)

    offsets = np.empty(flat_count, dtype=np.int64)
    for index in range(flat_count):
        offsets[index] = positions[index] - flat_begin
    duration_slots = flat_end - flat_begin
    return (
        members[:count].copy(),
        aligned,
        offsets,
        lots,
        duration_slots,
        flat_earliest,
        flat_latest,
    )


@compiled
def _passes_rmse_test(squares_kw2: float, slots: int, mse_to_beat_kw2: float) -> bool:
    """Return whether an alignment lowers the RMSE. Comparing mean squares saves the root."""
    return squares_kw2 < mse_to_beat_kw2 * slots


@compiled
def _cv_test(
    error_kw: float, squares_kw2: float, slots: int, target_kw: float, best_squared_cv: float
) -> tuple[bool, float]:
    """Return whether an alignment has the lowest CV so far, and the square of its CV.

    The CV is the slices' sample standard deviation over their mean. Its square ranks alignments
    in the same order, and needs no root. On a tie the earlier alignment stays the best.
    """
    mean_error_kw = error_kw / slots
    variance_kw2 = (squares_kw2 - slots * mean_error_kw**2) / max(slots - 1, 1)
    squared_mean_kw2 = (target_kw + mean_error_kw) ** 2
    margin_kw2 = TIE * (variance_kw2 + 1)  # With 1 kW² added, variances near zero tie too.
    is_lowest = (variance_kw2 + margin_kw2) / squared_mean_kw2 < best_squared_cv
    return is_lowest, variance_kw2 / squared_mean_kw2


@compiled
def _cannot_lengthen(
    offer_peak_kw: float, target_kw: float, mse_to_beat_kw2: float, max_duration_slots: int
) -> bool:
    """Return whether every alignment that lengthens the aggregate must fail the RMSE test.

    A new slot holds at most the offer's peak. If that slot's squared error alone is as much as
    the longest possible aggregate may have in all, the test fails. This follows from the RMSE
    test, and need not hold for any other score.
    """
    return max(target_kw - offer_peak_kw, 0.0) ** 2 >= mse_to_beat_kw2 * max_duration_slots


@compiled
def _errors(
    profile_kw: Floats, begin: int, end: int, target_kw: float
) -> tuple[float, float, float]:
    """Return the sum of the slices' errors, the sum of their squares, and the largest in size."""
    error_kw, squares_kw2, max_error_kw = 0.0, 0.0, 0.0
    for position in range(begin, end):
        slice_error_kw = profile_kw[position] - target_kw
        error_kw += slice_error_kw
        squares_kw2 += slice_error_kw**2
        max_error_kw = max(max_error_kw, abs(slice_error_kw))
    return error_kw, squares_kw2, max_error_kw
