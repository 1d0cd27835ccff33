"""What perfect foresight could do under limits: the cheapest load, and the smallest limit.

Both come from the linear program in `flow`. It lets every vehicle pause at will and draw any power,
so no real schedule does better.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.sites import PORTFOLIO, Sites
from flexagg.model.time_grid import HOUR_S, TimeGrid
from flexagg.scheduling.flow import FlowNetwork, stay_intervals
from flexagg.scheduling.needs import Needs

MAX_VARIABLES = 4_000_000
"""A larger program is solved in stretches of time, to bound the memory. Each looks ahead over a
third of its size. The result is then very near the optimum, but no longer a proven bound."""


@dataclass(frozen=True, eq=False)
class ForesightBound:
    """The load that serves most for least, and each session's part in it."""

    load_kw: Floats
    energy_kwh: Floats
    cost_eur: Floats


def perfect_foresight_bound(
    needs: Needs, sites: Sites, grid: TimeGrid, price_eur_mwh: Floats
) -> ForesightBound:
    """Solve the linear program for sessions in the order of their arrival."""
    bound = ForesightBound(np.zeros(grid.slots), np.zeros(len(needs)), np.zeros(len(needs)))
    limits, edges_utc = sites.by_slot(needs.site_keys, grid, lowest=False), grid.edges_utc
    cheapest_first = np.argsort(price_eur_mwh, kind="stable")
    for crowd in sessions_by_site(limits.rows, together=sites.limit_portfolio):
        site_rows, rows = np.unique(limits.rows[crowd], return_inverse=True)
        own_kw, taken_kw = limits.limits_kw[np.append(PORTFOLIO, site_rows)], np.empty((1, 0))
        crowd_needs, before = needs.take(crowd), slice(0, 0)
        for stretch, kept, slots in _stretches(crowd_needs, edges_utc):
            # What earlier stretches have taken of the limits is carried over.
            carried_kw = taken_kw[:, slots.start - before.start :][:, : slots.stop - slots.start]
            taken_kw, before = np.zeros((len(own_kw), slots.stop - slots.start)), slots
            taken_kw[:, : carried_kw.shape[1]] = carried_kw
            network = FlowNetwork.of(
                crowd_needs.take(stretch),
                rows[stretch] + 1,
                edges_utc[slots.start : slots.stop + 1],
                own_kw[:, limits.columns[slots]] - taken_kw,
            )
            order = cheapest_first[(cheapest_first >= slots.start) & (cheapest_first < slots.stop)]
            count = network.interval_counts[:kept].sum()
            drawn_kwh = network.solve(order - slots.start).variables_kws[:count] / HOUR_S
            session, cell = (values[:count] for values in network.variables)
            place = (rows[stretch] + 1)[session] * taken_kw.shape[1] + cell
            load_kw = np.bincount(place, drawn_kwh / grid.slot_h, taken_kw.size).astype(float)
            load_kw = load_kw.reshape(taken_kw.shape)
            load_kw[PORTFOLIO] = load_kw.sum(axis=0)
            taken_kw += load_kw
            bound.load_kw[slots] += load_kw[PORTFOLIO]
            cost_eur = drawn_kwh * price_eur_mwh[slots][cell] / 1000
            bound.energy_kwh[crowd[stretch][:kept]] = np.bincount(session, drawn_kwh, kept)
            bound.cost_eur[crowd[stretch][:kept]] = np.bincount(session, cost_eur, kept)
    return bound


def smallest_limit_kw(needs: Needs, slot_s: int) -> float:
    """Return the smallest fixed limit that serves all these sessions, in the order of their arrival.

    Cells run from one arrival or departure to the next, or are slots where that makes too many.
    The limit rises by Newton's method: by the energy that is lacking, over the time that is full.
    """
    needs = needs.take(needs.duration_s > 0)
    limit_kw = float(needs.min_power_kw.max(initial=0))
    edges_utc = np.union1d(needs.arrival_utc, needs.deadline_utc)
    if len(needs) and stay_intervals(needs, edges_utc)[1].sum() > MAX_VARIABLES:
        edges_utc = np.arange(edges_utc[0] // slot_s, edges_utc[-1] // slot_s + 2) * slot_s
    for stretch, _, cells in _stretches(needs, edges_utc):
        own, own_edges_utc = needs.take(stretch), edges_utc[cells.start : cells.stop + 1]
        lengths_s = np.diff(own_edges_utc)[:, None]
        no_limits_kw = np.full((2, len(lengths_s)), np.inf)
        network = FlowNetwork.of(own, np.ones(len(own), np.int64), own_edges_utc, no_limits_kw)
        in_order = np.arange(len(lengths_s))
        while (flow := network.solve(in_order, limit_kw * lengths_s)).unserved_kws > len(own) / 1e3:
            limit_kw += max(flow.unserved_kws / lengths_s[flow.is_tight].sum(), 1e-5)
    return limit_kw


def sessions_by_site(site: Ints, *, together: bool = False) -> list[Ints]:
    """Return the positions of each site's sessions, or of all `together`."""
    site = np.zeros_like(site) if together else site
    by_site = np.argsort(site, kind="stable")
    return np.split(by_site, np.flatnonzero(np.diff(site[by_site])) + 1) if len(site) else []


def _stretches(needs: Needs, edges_utc: Ints) -> Iterator[tuple[slice, int, slice]]:
    """Yield the sessions to solve together, how many of them are then settled, and their cells."""
    first, counts = stay_intervals(needs, edges_utc)
    variables, start, end_cell = np.cumsum(counts), 0, 0
    while start < len(needs):
        before = variables[start] - counts[start]
        settled, stop = np.searchsorted(variables, before + np.array([2, 3]) * MAX_VARIABLES // 3)
        stop = max(stop, start + 1)
        settled = len(needs) if stop == len(needs) else max(settled, start + 1)
        end_cell = max(end_cell, (first + counts)[start:stop].max())
        yield slice(start, stop), settled - start, slice(first[start], end_cell)
        start = settled
