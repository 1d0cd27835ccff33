"""A lower bound on the cost of unbroken runs behind one limit, for sessions and prices known in advance.

It is the linear relaxation of the start-time model, which HiGHS solves. Each session takes a convex
combination of candidate runs, and the mean load of each slot is within the limit. A run's load in each slot
is linear in its start, except where it starts or ends on a slot's boundary. So with those starts, the
earliest and the latest as candidates, a run that starts at any second is such a combination.
"""

import numpy as np
from scipy import optimize, sparse

from flexagg.model.arrays import Floats
from flexagg.model.time_grid import TimeGrid
from flexagg.scheduling import Needs


def unbroken_bound_eur(
    needs: Needs, limit_kw: float, grid: TimeGrid, price_eur_mwh: Floats
) -> float:
    """Return a cost that no unbroken runs undercut if they serve all needs, given in order of arrival.

    Where all have one power, the limit is rounded down to a whole number of vehicles.
    """
    if np.ptp(needs.power_kw) == 0:
        limit_kw = limit_kw // needs.power_kw[0] * needs.power_kw[0]
    is_empty = needs.arrival_utc[1:] >= np.maximum.accumulate(needs.departure_utc)[:-1]
    cost_eur = 0.0
    for rows in np.split(np.arange(len(needs)), np.flatnonzero(is_empty) + 1):
        night = needs.take(rows)
        cut, slots = grid.cut_to(night.arrival_utc.min(), night.departure_utc.max())
        cost_eur += _least_cost_eur(night, limit_kw, cut, price_eur_mwh[slots])
    return cost_eur


def _least_cost_eur(needs: Needs, limit_kw: float, grid: TimeGrid, price_eur_mwh: Floats) -> float:
    edges_utc, loads_kw = grid.edges_utc, []
    for arrival_utc, departure_utc, duration_s, power_kw in zip(
        needs.arrival_utc, needs.departure_utc, needs.duration_s, needs.power_kw, strict=True
    ):
        starts_utc = np.append(edges_utc, edges_utc - duration_s)
        starts_utc = np.unique(starts_utc.clip(arrival_utc, departure_utc - duration_s))
        drawn_s = np.diff((edges_utc - starts_utc[:, None]).clip(0, duration_s))
        loads_kw.append(power_kw * drawn_s / grid.slot_s)
    by_run_kw = np.vstack(loads_kw)
    result = optimize.linprog(
        by_run_kw @ price_eur_mwh * grid.slot_h / 1000,
        by_run_kw.T,
        np.full(grid.slots, limit_kw),
        sparse.block_diag([np.ones((1, len(runs))) for runs in loads_kw]).toarray(),
        np.ones(len(needs)),
    )
    if not result.success or result.fun is None:
        raise ValueError(f"Unbroken runs cannot serve the sessions of {grid.first_day}.")
    return float(result.fun)
