"""Reshape blocks for a market that forbids periods of zero volume inside a block."""

import numpy as np

from flexagg.market.orders import round_to_lots_keeping_energy
from flexagg.model.arrays import Floats, Ints, Mask


def without_zero_periods(volumes_kw: Floats, lot_kw: float, can_fill: Mask | bool = True) -> Floats:
    """Reshape blocks so that each buys in every slot from its first to its last.

    Each block keeps the span of slots that requires the fewest lots to move. Every gap in the span
    gets one lot, and the volume outside it is removed. The difference is spread over the span, so
    the block's energy does not change. No slot gets more than the largest volume that any block had
    there, except for one lot where `can_fill` allows it.

    Parameters
    ----------
    volumes_kw : ndarray, shape (blocks, slots)
        Blocks of equal energy, in whole lots. [kW]
    lot_kw : float
        The market's lot. [kW]
    can_fill : ndarray of bool or bool, default True
        The slots that may get a lot even though no block buys in them.

    Returns
    -------
    ndarray, shape (blocks, slots)
        The reshaped blocks. One that cannot be reshaped is all zeros. [kW]

    Examples
    --------
    >>> without_zero_periods(np.array([[4.0, 0, 3, 0, 0, 0, 1], [5, 3, 0, 0, 0, 0, 0]]), 1).tolist()
    [[4.0, 1.0, 3.0, 0.0, 0.0, 0.0, 0.0], [5.0, 3.0, 0.0, 0.0, 0.0, 0.0, 0.0]]
    """
    has_gaps = _run_starts(volumes_kw).sum(axis=1) > 1
    rows = np.flatnonzero(has_gaps)
    if len(rows) == 0:
        return volumes_kw
    lots = np.rint(volumes_kw / lot_kw)
    max_lots, total_lots, lots = np.maximum(lots.max(axis=0), can_fill), lots[0].sum(), lots[rows]
    is_kept = _best_spans(lots, max_lots)
    fits = is_kept.any(axis=1)
    rows, lots, is_kept = rows[fits], lots[fits], is_kept[fits]

    filled = np.maximum(lots, 1) * is_kept
    missing = total_lots - filled.sum(axis=1, keepdims=True)
    adjustable = np.where(missing > 0, max_lots - filled, filled - 1) * is_kept
    exact = filled + missing * adjustable / np.maximum(adjustable.sum(axis=1, keepdims=True), 1)

    reshaped_kw = volumes_kw * ~has_gaps[:, None]
    if len(rows):
        reshaped_kw[rows] = round_to_lots_keeping_energy(exact, 1) * lot_kw
    return np.asarray(reshaped_kw)


def lots_to_move(volumes_kw: Floats, lot_kw: float) -> Floats:
    """Return how many lots of each block (rows) must move to close its gaps, with no slot capped."""
    lots = np.rint(volumes_kw / lot_kw)
    return np.asarray(_moves_by_span(lots, np.full(lots.shape[1], np.inf))[1].min(axis=(1, 2)))


def _run_starts(volumes: Floats) -> Mask:
    """Return a mask of the slots in which a run of non-zero volume begins."""
    return np.asarray(np.diff((volumes > 0).astype(np.int8), prepend=0) > 0)


def _best_spans(lots: Floats, max_lots: Floats) -> Mask:
    """Return a mask of the slots that each block keeps. It is empty if no span is feasible."""
    firsts, moves = _moves_by_span(lots, max_lots)
    moves = moves.reshape(len(lots), -1)
    rows, slots = np.arange(len(lots)), np.arange(len(max_lots))
    run, last = np.divmod(moves.argmin(axis=1), len(slots))
    is_inside = (slots >= firsts[rows, run][:, None]) & (slots <= last[:, None])
    return np.asarray(is_inside & np.isfinite(moves.min(axis=1, keepdims=True)))


def _moves_by_span(lots: Floats, max_lots: Floats) -> tuple[Ints, Floats]:
    """Return the first slot of each block's runs, and the lots that each candidate span moves.

    A span goes from the start of a run to any slot, so the second array has the shape (blocks,
    runs, slots). It is infinite for an infeasible span. The lots that are trimmed outside a span
    fill the gaps inside it, so the larger of those two numbers is what moves.
    """
    are_starts = _run_starts(lots)
    firsts = np.argsort(~are_starts, axis=1, kind="stable")[:, : are_starts.sum(axis=1).max() or 1]
    total = lots.sum(axis=1)[:, None, None]

    def sum_over_span(values: Floats | Mask) -> Floats:
        cumulative = np.broadcast_to(np.cumsum(values, axis=-1, dtype=np.float64), lots.shape)
        return (
            cumulative[:, None, :]
            - np.take_along_axis(cumulative - values, firsts, axis=1)[..., None]
        )

    length = np.arange(lots.shape[1]) + 1 - firsts[..., None]
    is_possible = (length > 0) & (length <= total)
    if np.isfinite(max_lots).all():
        is_possible &= (sum_over_span(max_lots) >= total) & (sum_over_span(max_lots == 0) == 0)
    moves = np.maximum(sum_over_span(lots == 0), total - sum_over_span(lots))
    return firsts, np.where(is_possible, moves, np.inf)
