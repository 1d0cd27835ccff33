"""Divide the classes among orders and offsets, so that every order is flat and the cost is least."""

from dataclasses import dataclass

import numpy as np

from flexagg.errors import SolverError
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints, bounds_of, ranges
from flexagg.model.classes import Classes, distinct, summed
from flexagg.strategies.fit.windows import Windows

MAX_OPTIONS = 5000
"""Above this many variables, offsets are limited to a coarser grid, so that more classes pool."""
NEGLIGIBLE_SHARE = 0.005
"""If rounding down to lots frees less than this share of the energy, nothing is solved again."""


@dataclass(frozen=True, eq=False)
class Shares:
    """Classes with the same choices form a pool. An option is a pool, an order and an offset."""

    pool_of_class: Ints
    pool: Ints
    """Of each option, ascending."""
    order: Ints
    offset: Ints
    share: Floats
    """The part of its pool's energy that takes each option. The rest goes to the remainder."""
    lots: Ints
    """The volume of each order."""
    saving_eur: float
    """Expected, against the fixed plan."""
    ordered_share: float
    """The part of all energy that is in orders."""


def share_out(
    classes: Classes, fixed_eur_mwh: Floats, windows: Windows, rules: MarketRules
) -> Shares:
    """Solve the linear program, then round the volumes to lots."""
    # These imports take longer than a whole bid of the other strategies.
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    pooled = classes.offers
    pool_of_class, examples, pool, order, offset = _options(classes, windows)
    pools = summed(pooled, np.arange(len(pooled)), pool_of_class, examples)
    fixed = np.bincount(pool_of_class, pooled.energy_kwh * fixed_eur_mwh) / pools.energy_kwh

    # Variables: the MW x slots that take each option, then each order's volume in MW.
    size = pools.energy_kwh / rules.slot_h / 1000
    lengths, first_row = pools.lengths[pool], bounds_of(windows.durations)
    slices = (
        pools.slices_kw[ranges(pools.bounds[pool], lengths)] / np.repeat(size[pool], lengths) / 1000
    )
    loads = sparse.csc_array(
        (slices, ranges(first_row[order] + offset, lengths), bounds_of(lengths)),
        (first_row[-1], len(pool)),
    )
    volumes = sparse.csc_array((np.ones(first_row[-1]), np.arange(first_row[-1]), first_row))
    used = sparse.csc_array(
        (np.ones(len(pool)), (pool, np.arange(len(pool)))), (len(pools), len(pool))
    )
    nothing = np.zeros(first_row[-1])
    constraints = LinearConstraint(
        sparse.block_array([[loads, -volumes], [used, None]], format="csc"),
        np.append(nothing, np.full(len(pools), -np.inf)),
        np.append(nothing, size),
    )
    costs = np.append(windows.prices_eur_mwh[order] - fixed[pool], np.zeros(len(windows)))

    def solve(lowest_mw: Floats, highest_mw: Floats) -> Floats | None:
        bounds = Bounds(np.append(0.0 * pool, lowest_mw), np.append(size[pool], highest_mw))
        result = milp(costs, constraints=constraints, bounds=bounds, options={"presolve": False})
        # Status 0 is optimal. Status 2, infeasible, is an answer only if some volume is demanded.
        if result.status == 0 or (result.status == 2 and lowest_mw.any()):
            return result.x
        raise SolverError(
            f"The solver failed on the linear program of `fit` (status {result.status}: "
            f"{result.message}). Choose a strategy that needs no solver, such as `group`."
        )

    lot_mw = rules.lot_kw / 1000
    solution = solve(np.zeros(len(windows)), np.full(len(windows), np.inf))
    assert solution is not None
    exact = solution[len(pool) :] / lot_mw
    lots = np.floor(exact + 1e-6)
    if (exact - lots) @ windows.durations * lot_mw > NEGLIGIBLE_SHARE * size.sum():
        # Round up the orders that come nearest to it, for as long as there are vehicles enough.
        for index in np.argsort(lots - exact, kind="stable"):
            more = lots + (np.arange(len(windows)) == index)
            better = solve(more * lot_mw, more * lot_mw)
            if better is not None:
                lots, solution = more, better
    scale = (lots * lot_mw / np.maximum(solution[len(pool) :], 1e-12))[order]
    share = solution[: len(pool)] / size[pool] * scale
    taken = share * size[pool]
    saving_eur, ordered_share = (
        -float(costs[: len(pool)] @ taken) * rules.slot_h,
        taken.sum() / size.sum(),
    )
    return Shares(
        pool_of_class, pool, order, offset, share, lots.astype(np.int64), saving_eur, ordered_share
    )


def _options(classes: Classes, windows: Windows) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """Each class's pool, a class of each pool, and every option's pool, order and offset."""
    pooled = classes.offers
    exact_first, exact_last = windows.offsets(pooled.earliest, pooled.latest, pooled.lengths)
    room = windows.durations - pooled.lengths[:, None]
    for step in (1, 2, 4, 128):
        first = -(-exact_first // step) * step
        last = room + (exact_last - room) // step * step
        counts = np.maximum(last - first + 1, 0)
        first = np.where(counts > 0, first, 0)
        pool_of_class, examples = distinct(classes.shape, *(first * 256 + counts).T)
        first, counts = first[examples], counts[examples]
        if counts.sum() <= MAX_OPTIONS:
            break
    else:  # Still too many: the pools that bring least for their variables stay in the remainder.
        variables, energy_kwh = counts.sum(axis=1), np.bincount(pool_of_class, pooled.energy_kwh)
        best_first = np.argsort(variables * pooled.lengths[examples] / energy_kwh, kind="stable")
        counts[best_first[variables[best_first].cumsum() > MAX_OPTIONS]] = 0
    pool, order = (np.repeat(index.ravel(), counts.ravel()) for index in np.indices(counts.shape))
    return pool_of_class, examples, pool, order, ranges(first.ravel(), counts.ravel())
