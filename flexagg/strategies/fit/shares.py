"""Divide the classes among orders and offsets, so that every order is flat at the lowest cost.

Classes of one shape that fit at the same offsets of the same orders form a *pool*. An *option*
is one place for a pool's vehicles: an order, and an offset from that order's start.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from flexagg.errors import SolverError
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints, bounds_of, ranges
from flexagg.model.classes import Classes, distinct, summed
from flexagg.model.offers import Offers
from flexagg.strategies.fit.windows import Windows

if TYPE_CHECKING:
    from scipy.optimize import LinearConstraint

MAX_OPTIONS = 5000
"""The maximum number of options in the linear program. It was chosen by judgement, and trades
solving time against saving. In the package's sensitivity check, 2,500 lost 0.3 points, and
10,000 gained under 0.1."""
OFFSET_STEPS_SLOTS = (1, 2, 4, 128)
"""Successively coarser grids to which each class's range of offsets is rounded, so that more
classes share a pool. The steps were chosen by judgement. The last exceeds every duration in
`windows.DURATIONS_SLOTS`, and so leaves a class only the orders in which it fits at every
offset."""
OFFSET_KEY_BASE = 256
"""A range of offsets is packed into one number, `first * OFFSET_KEY_BASE + count`. Any base above
the longest possible order would do, and that is 192 slots: 48 hours of quarter-hours."""
NEGLIGIBLE_SHARE = 0.005
"""If rounding down to lots frees less than this share of the energy, rounding up is not tried. It
was chosen by judgement, and trades one more solve for each order against ordered volume. In the
package's sensitivity check, never rounding up changed under 0.1 points."""
LOT_TOLERANCE = 1e-6
"""The solver's numerical tolerance: a volume this close below a whole number of lots counts as that
number."""
MIN_DIVISOR_MW = 1e-12
"""An arbitrary tiny volume, which avoids dividing by zero for an empty order."""
KW_PER_MW = 1000
OPTIMAL, INFEASIBLE = 0, 2
"""Statuses of `scipy.optimize.milp`."""


@dataclass(frozen=True, eq=False)
class Options:
    """The options, sorted by pool. `pool`, `order` and `offset` have one entry for each."""

    pool: Ints
    order: Ints
    offset: Ints
    pool_of_class: Ints
    example_class: Ints
    """One class of each pool."""

    def __len__(self) -> int:
        return len(self.pool)


@dataclass(frozen=True, eq=False)
class Shares:
    """How the pools are divided among their options, and the orders' volumes that result."""

    options: Options
    share: Floats
    """The part of its pool's energy that takes each option. The rest goes to the remainder."""
    lots: Ints
    """The volume of each order."""
    saving_eur: float
    """The expected saving against the fixed plan."""
    ordered_share: float
    """The part of all energy that is in orders."""


def solve_shares(
    classes: Classes,
    fixed_eur_mwh: Floats,
    windows: Windows,
    rules: MarketRules,
    max_lots: Ints | float = np.inf,
) -> Shares:
    """Solve this linear program, then round the volumes to whole lots.

    Energy is counted in MW-slots: one MW for one slot. Option `j` puts pool `p(j)` in order
    `k(j)` at offset `o(j)`.

    Variables:
        x[j] >= 0    the energy that takes option j, in MW-slots
        v[k] >= 0    the volume of order k, in MW

    Data:
        price[k]     the expected price of order k's window, in EUR/MWh
        fixed[p]     the expected price that pool p pays in the fixed plan, in EUR/MWh
        energy[p]    the energy of pool p, in MW-slots
        shape[p, i]  the part of that energy in slice i of the pool's profile; 0 outside it

    Minimise the cost against the fixed plan, which times the slot's hours is in EUR:
        sum over j of (price[k(j)] - fixed[p(j)]) * x[j]

    Subject to:
        flatness, in each slot t of each order k:
            sum over the options j of k of shape[p(j), t - o(j)] * x[j] = v[k]
        supply, for each pool p:
            sum over the options j of p of x[j] <= energy[p]
        size, for each order k:
            v[k] <= max_volume[k]

    Parameters
    ----------
    classes : Classes
        The vehicles, grouped by window and shape.
    fixed_eur_mwh : ndarray
        The expected price that each class pays in the fixed plan, in EUR/MWh.
    windows : Windows
        The orders' durations, ranges of starts and expected prices.
    rules : MarketRules
        They give the lot in kW, and the slot length.
    max_lots : ndarray of int, optional
        The largest volume of each order, in lots. By default there is none.

    Returns
    -------
    Shares
        The share of its pool that takes each option, and each order's volume in lots.

    Raises
    ------
    SolverError
        If the solver fails.
    """
    options = _options(classes, windows)
    program = _linear_program(classes, fixed_eur_mwh, options, windows, rules)
    lot_mw = rules.lot_kw / KW_PER_MW
    lots, solution = _solve_in_lots(
        program, windows.durations, lot_mw, max_lots + np.zeros(len(windows))
    )

    # An order stays flat when all its options shrink alike to the rounded volume.
    solved_mw_slots, solved_mw = solution[: len(options)], solution[len(options) :]
    shrinkage = lots * lot_mw / np.maximum(solved_mw, MIN_DIVISOR_MW)
    share = solved_mw_slots / program.max_option_mw_slots * shrinkage[options.order]

    ordered_mw_slots = share * program.max_option_mw_slots
    saving_eur = -float(program.costs_eur_mwh[: len(options)] @ ordered_mw_slots) * rules.slot_h
    ordered_share = ordered_mw_slots.sum() / program.total_mw_slots
    return Shares(options, share, lots.astype(np.int64), saving_eur, ordered_share)


@dataclass(frozen=True, eq=False)
class _LinearProgram:
    """The program in `solve_shares`. Its variables are all of `x`, followed by all of `v`."""

    costs_eur_mwh: Floats
    constraints: "LinearConstraint"
    max_option_mw_slots: Floats
    """The upper bound of each `x`, which is the energy of its pool."""
    total_mw_slots: float

    def solve(self, min_volumes_mw: Floats, max_volumes_mw: Floats) -> Floats:
        """Return the optimal variables, with the orders' volumes held between these bounds."""
        from scipy.optimize import Bounds, milp  # Slow to import, and only `fit` needs it.

        bounds = Bounds(
            np.append(np.zeros_like(self.max_option_mw_slots), min_volumes_mw),
            np.append(self.max_option_mw_slots, max_volumes_mw),
        )
        result = milp(
            self.costs_eur_mwh,
            constraints=self.constraints,
            bounds=bounds,
            options={"presolve": False},
        )
        if result.status == OPTIMAL and result.x is not None:
            return result.x
        error = _InfeasibleError if result.status == INFEASIBLE else SolverError
        raise error(
            f"The solver failed on the linear program of `fit` (status {result.status}: "
            f"{result.message}). Choose a strategy that needs no solver, such as `group`."
        )


class _InfeasibleError(SolverError):
    """The solver found no way to fill the volumes. Only an attempt to round up expects that."""


def _linear_program(
    classes: Classes, fixed_eur_mwh: Floats, options: Options, windows: Windows, rules: MarketRules
) -> _LinearProgram:
    """Pool the classes, and set up the objective and the constraints."""
    every_class = np.arange(len(classes.offers))
    pools = summed(classes.offers, every_class, options.pool_of_class, options.example_class)
    energy_mw_slots = pools.energy_kwh / rules.slot_h / KW_PER_MW
    pool_fixed_eur_mwh = (
        np.bincount(options.pool_of_class, classes.offers.energy_kwh * fixed_eur_mwh)
        / pools.energy_kwh
    )
    extra_eur_mwh = windows.prices_eur_mwh[options.order] - pool_fixed_eur_mwh[options.pool]
    return _LinearProgram(
        costs_eur_mwh=np.append(extra_eur_mwh, np.zeros(len(windows))),
        constraints=_constraints(pools, energy_mw_slots, options, windows.durations),
        max_option_mw_slots=energy_mw_slots[options.pool],
        total_mw_slots=energy_mw_slots.sum(),
    )


def _constraints(
    pools: Offers, energy_mw_slots: Floats, options: Options, durations_slots: Ints
) -> "LinearConstraint":
    """Return a flatness row for each slot of each order, then a supply row for each pool."""
    from scipy import sparse  # Slow to import, and only `fit` needs it.
    from scipy.optimize import LinearConstraint

    first_row = bounds_of(durations_slots)
    slots = first_row[-1]

    # An option's column holds its pool's shape, in the rows of the slots that it covers.
    lengths = pools.lengths[options.pool]
    slices_kw = pools.slices_kw[ranges(pools.bounds[options.pool], lengths)]
    shapes = slices_kw / np.repeat(energy_mw_slots[options.pool], lengths) / KW_PER_MW
    rows = ranges(first_row[options.order] + options.offset, lengths)
    load = sparse.csc_array((shapes, rows, bounds_of(lengths)), (slots, len(options)))

    # A volume's column holds a one in each slot of its order.
    volume = sparse.csc_array((np.ones(slots), np.arange(slots), first_row))

    # A pool's row holds a one for each of its options.
    cells = options.pool, np.arange(len(options))
    supply = sparse.csc_array((np.ones(len(options)), cells), (len(pools), len(options)))

    return LinearConstraint(
        sparse.block_array([[load, -volume], [supply, None]], format="csc"),
        lb=np.append(np.zeros(slots), np.full(len(pools), -np.inf)),
        ub=np.append(np.zeros(slots), energy_mw_slots),
    )


def _solve_in_lots(
    program: _LinearProgram, durations_slots: Ints, lot_mw: float, max_lots: Floats
) -> tuple[Floats, Floats]:
    """Return each order's whole lots, and a solution whose volumes reach them.

    The best volumes are rounded down. Then each order is given one more lot if the vehicles can
    fill it, beginning with the order that came nearest to it.
    """
    orders = len(durations_slots)
    solution = program.solve(np.zeros(orders), max_lots * lot_mw)
    exact_lots = solution[-orders:] / lot_mw
    lots = np.floor(exact_lots + LOT_TOLERANCE)
    freed_mw_slots = (exact_lots - lots) @ durations_slots * lot_mw
    if freed_mw_slots > NEGLIGIBLE_SHARE * program.total_mw_slots:
        for order in np.argsort(lots - exact_lots, kind="stable"):
            if lots[order] >= max_lots[order]:
                continue
            raised_lots = lots + (np.arange(orders) == order)
            try:
                solution = program.solve(raised_lots * lot_mw, raised_lots * lot_mw)
            except _InfeasibleError:
                continue
            lots = raised_lots
    return lots, solution


def _options(classes: Classes, windows: Windows) -> Options:
    """Pool the classes on the finest grid of offsets that gives no more than `MAX_OPTIONS`.

    The tables of offsets have a row for each class or pool, and a column for each order.
    """
    offers = classes.offers
    exact_first, exact_last = windows.offsets(offers.earliest, offers.latest, offers.lengths)
    max_offset = windows.durations - offers.lengths[:, None]
    for step in OFFSET_STEPS_SLOTS:
        # Each end of a range is rounded inwards, counting from its own end of the order. So a
        # class that can fill an order's first or last slot still can.
        first = -(-exact_first // step) * step
        last = max_offset + (exact_last - max_offset) // step * step
        counts = np.maximum(last - first + 1, 0)
        first = np.where(counts > 0, first, 0)
        offset_keys = first * OFFSET_KEY_BASE + counts
        pool_of_class, example_class = distinct(classes.shape, *offset_keys.T)
        first, counts = first[example_class], counts[example_class]
        if counts.sum() <= MAX_OPTIONS:
            break
    else:  # Still too many: the pools with least energy per matrix entry stay in the remainder.
        pool_options = counts.sum(axis=1)
        energy_kwh = np.bincount(pool_of_class, offers.energy_kwh)
        entries_per_kwh = pool_options * offers.lengths[example_class] / energy_kwh
        best_first = np.argsort(entries_per_kwh, kind="stable")
        counts[best_first[pool_options[best_first].cumsum() > MAX_OPTIONS]] = 0
    pool, order = (np.repeat(index.ravel(), counts.ravel()) for index in np.indices(counts.shape))
    offset = ranges(first.ravel(), counts.ravel())
    return Options(pool, order, offset, pool_of_class, example_class)
