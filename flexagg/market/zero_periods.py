"""Reshape blocks for a market that takes no period of zero volume inside one."""

import numpy as np

from flexagg.market.orders import in_whole_lots
from flexagg.model.arrays import Floats, Ints, Mask


def without_zero_periods(volumes_kw: Floats, lot_kw: float, can_fill: Mask | bool = True) -> Floats:
    """Return blocks (rows) of the same energy that buy in every slot from their first to their last.

    Each keeps the stretch for which the fewest lots must move: its gaps get one lot each, and what
    lies outside is trimmed. No slot gets more than some block had there, or than one lot where one
    `can_fill` it. A block that cannot be reshaped within that comes back as zeros.

    >>> without_zero_periods(np.array([[4.0, 0, 3, 0, 0, 0, 1], [5, 3, 0, 0, 0, 0, 0]]), 1).tolist()
    [[4.0, 1.0, 3.0, 0.0, 0.0, 0.0, 0.0], [5.0, 3.0, 0.0, 0.0, 0.0, 0.0, 0.0]]
    """
    has_gaps = _run_starts(volumes_kw).sum(axis=1) > 1
    rows = np.flatnonzero(has_gaps)
    if len(rows) == 0:
        return volumes_kw
    lots = np.rint(volumes_kw / lot_kw)
    max_lots, total, lots = np.maximum(lots.max(axis=0), can_fill), lots[0].sum(), lots[rows]
    is_kept = _best_stretches(lots, max_lots)
    fits = is_kept.any(axis=1)
    rows, lots, is_kept = rows[fits], lots[fits], is_kept[fits]

    filled = np.maximum(lots, 1) * is_kept
    missing = total - filled.sum(axis=1, keepdims=True)
    room = np.where(missing > 0, max_lots - filled, filled - 1) * is_kept
    exact = filled + missing * room / np.maximum(room.sum(axis=1, keepdims=True), 1)

    reshaped_kw = volumes_kw * ~has_gaps[:, None]
    if len(rows):
        reshaped_kw[rows] = in_whole_lots(exact, 1) * lot_kw
    return np.asarray(reshaped_kw)


def lots_to_move(volumes_kw: Floats, lot_kw: float) -> Floats:
    """Return how many lots of each block (rows) must move, if nothing limits where they go."""
    lots = np.rint(volumes_kw / lot_kw)
    return np.asarray(_moves(lots, np.full(lots.shape[1], np.inf))[1].min(axis=(1, 2)))


def _run_starts(volumes: Floats) -> Mask:
    return np.asarray(np.diff((volumes > 0).astype(np.int8), prepend=0) > 0)


def _best_stretches(lots: Floats, max_lots: Floats) -> Mask:
    """Mark in each row the slots that are kept. A row that has no possible stretch has none."""
    firsts, moves = _moves(lots, max_lots)
    moves, rows, slots = (
        moves.reshape(len(lots), -1),
        np.arange(len(lots)),
        np.arange(len(max_lots)),
    )
    run, last = np.divmod(moves.argmin(axis=1), len(slots))
    is_inside = (slots >= firsts[rows, run][:, None]) & (slots <= last[:, None])
    return np.asarray(is_inside & np.isfinite(moves.min(axis=1, keepdims=True)))


def _moves(lots: Floats, max_lots: Floats) -> tuple[Ints, Floats]:
    """Return where each row's runs start, and the lots moved by a stretch from each to each slot.

    Trimmed lots fill the gaps, so the larger of the two numbers counts.
    """
    are_starts = _run_starts(lots)
    firsts = np.argsort(~are_starts, axis=1, kind="stable")[:, : are_starts.sum(axis=1).max() or 1]
    total = lots.sum(axis=1)[:, None, None]

    def in_stretch(values: Floats | Mask) -> Floats:
        through = np.broadcast_to(np.cumsum(values, axis=-1, dtype=np.float64), lots.shape)
        return through[:, None, :] - np.take_along_axis(through - values, firsts, axis=1)[..., None]

    length = np.arange(lots.shape[1]) + 1 - firsts[..., None]
    is_possible = (length > 0) & (length <= total)
    if np.isfinite(max_lots).all():
        is_possible &= (in_stretch(max_lots) >= total) & (in_stretch(max_lots == 0) == 0)
    moves = np.maximum(in_stretch(lots == 0), total - in_stretch(lots))
    return firsts, np.where(is_possible, moves, np.inf)
