"""Bound what any scheduler could achieve under limits, had it known every session in advance.

Both bounds solve the linear program of `network_flow`, and have its objective and constraints. That program
lets every vehicle pause at will and draw any power, so no real schedule does better.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexagg.model.arrays import Floats, Ints
from flexagg.model.sessions import supply_phases
from flexagg.model.sites import PORTFOLIO, Sites
from flexagg.model.time_grid import HOUR_S, TimeGrid
from flexagg.scheduling.needs import Needs, sessions_by_site
from flexagg.scheduling.network_flow import FlowNetwork, stay_intervals

MAX_VARIABLES = 4_000_000
"""A larger program is solved with a rolling horizon, in windows of this size whose last third is solved
again with the next. The result is then near the optimum, but no longer a proven bound. The value was chosen
by judgement, to bound the memory: the graph alone takes 36 bytes for each variable."""


@dataclass(frozen=True, eq=False)
class ForesightBound:
    """The load that serves the most energy at the least cost.

    Attributes
    ----------
    load_kw : array of float
        The load of all sessions in each slot, in kW.
    energy_kwh : array of float
        The energy that each session gets, in kWh.
    cost_eur : array of float
        What that energy costs, in EUR.
    """

    load_kw: Floats
    energy_kwh: Floats
    cost_eur: Floats


def perfect_foresight_bound(
    needs: Needs, sites: Sites, grid: TimeGrid, price_eur_mwh: Floats
) -> ForesightBound:
    """Return the most energy that the limits let the sessions draw, at its least cost.

    Parameters
    ----------
    needs : Needs
        The sessions, in the order of their arrival.
    sites : Sites
        The limits. One that changes within a slot counts with its mean. One per phase counts as the power
        that it allows on the most phases that a session of its site has.
    grid : TimeGrid
        The slots in which the sessions can charge.
    price_eur_mwh : array of float
        The price in each slot, in EUR/MWh.

    Returns
    -------
    ForesightBound
    """
    bound = ForesightBound(np.zeros(grid.slots), np.zeros(len(needs)), np.zeros(len(needs)))
    sites = sites.in_kw(pd.Series(supply_phases(needs.phases)).groupby(needs.site_keys).max())
    limits, edges_utc = sites.by_slot(needs.site_keys, grid, lowest=False), grid.edges_utc
    cheapest_first = np.argsort(price_eur_mwh, kind="stable")
    for members in sessions_by_site(limits.rows, together=sites.has_portfolio_limit):
        site_rows, site = np.unique(limits.rows[members], return_inverse=True)
        limits_kw, used_kw = limits.limits_kw[np.append(PORTFOLIO, site_rows)], np.empty((1, 0))
        member_needs, previous = needs.take(members), slice(0, 0)
        for window, kept, slots in _rolling_windows(member_needs, edges_utc):
            # What the earlier windows have used of the limits is carried over.
            carried_kw = used_kw[:, slots.start - previous.start :][:, : slots.stop - slots.start]
            used_kw, previous = np.zeros((len(limits_kw), slots.stop - slots.start)), slots
            used_kw[:, : carried_kw.shape[1]] = carried_kw
            rows = site[window] + 1
            network = FlowNetwork.of(
                member_needs.take(window),
                rows,
                edges_utc[slots.start : slots.stop + 1],
                limits_kw[:, limits.columns[slots]] - used_kw,
            )
            order = cheapest_first[(cheapest_first >= slots.start) & (cheapest_first < slots.stop)]
            count = network.graph.interval_counts[:kept].sum()
            drawn_kwh = network.solve(order - slots.start).variables_kws[:count] / HOUR_S
            session, slot = (values[:count] for values in network.variables)
            flat_index = rows[session] * used_kw.shape[1] + slot
            load_kw = np.bincount(flat_index, drawn_kwh / grid.slot_h, used_kw.size).astype(float)
            load_kw = load_kw.reshape(used_kw.shape)
            load_kw[PORTFOLIO] = load_kw.sum(axis=0)
            used_kw += load_kw
            bound.load_kw[slots] += load_kw[PORTFOLIO]
            cost_eur = drawn_kwh * price_eur_mwh[slots][slot] / 1000
            bound.energy_kwh[members[window][:kept]] = np.bincount(session, drawn_kwh, kept)
            bound.cost_eur[members[window][:kept]] = np.bincount(session, cost_eur, kept)
    return bound


def smallest_limit_kw(needs: Needs, slot_s: int) -> float:
    """Return the smallest constant limit under which the linear program serves all sessions.

    This is a parametric maximum flow, solved by Newton's method. Each step raises the limit by the
    unserved energy, divided by the time for which the limit binds.

    Parameters
    ----------
    needs : Needs
        The sessions of one site, in the order of their arrival.
    slot_s : int
        The program's intervals run from one arrival or deadline to the next. Where that gives more than
        `MAX_VARIABLES`, they are slots of this length instead, in seconds.

    Returns
    -------
    float
        The limit in kW. It is at least the highest of the sessions' minimum powers.
    """
    needs = needs.take(needs.duration_s > 0)
    limit_kw = float(needs.min_power_kw.max(initial=0))
    edges_utc = np.union1d(needs.arrival_utc, needs.deadline_utc)
    if len(needs) and stay_intervals(needs, edges_utc)[1].sum() > MAX_VARIABLES:
        edges_utc = np.arange(edges_utc[0] // slot_s, edges_utc[-1] // slot_s + 2) * slot_s
    for window, _, intervals in _rolling_windows(needs, edges_utc):
        sessions, window_edges_utc = (
            needs.take(window),
            edges_utc[intervals.start : intervals.stop + 1],
        )
        lengths_s = np.diff(window_edges_utc)[:, None]
        rows, no_limits_kw = np.ones(len(sessions), np.int64), np.full((2, len(lengths_s)), np.inf)
        network = FlowNetwork.of(sessions, rows, window_edges_utc, no_limits_kw)
        in_order, tolerance_kws = np.arange(len(lengths_s)), len(sessions) / 1e3
        while (flow := network.solve(in_order, limit_kw * lengths_s)).unserved_kws > tolerance_kws:
            limit_kw += max(flow.unserved_kws / lengths_s[flow.is_binding].sum(), 1e-5)
    return limit_kw


def _rolling_windows(needs: Needs, edges_utc: Ints) -> Iterator[tuple[slice, int, slice]]:
    """Yield each window's sessions, how many of them keep their solution, and the window's intervals."""
    first, counts = stay_intervals(needs, edges_utc)
    variables, start, end_interval = np.cumsum(counts), 0, 0
    while start < len(needs):
        before = variables[start] - counts[start]
        settled, stop = np.searchsorted(variables, before + np.array([2, 3]) * MAX_VARIABLES // 3)
        stop = max(stop, start + 1)
        settled = len(needs) if stop == len(needs) else max(settled, start + 1)
        end_interval = max(end_interval, (first + counts)[start:stop].max())
        yield slice(start, stop), settled - start, slice(first[start], end_interval)
        start = settled
