"""The linear program of charging under limits, solved as a flow in a network.

Time is cut into *cells*. The variable x[i, t] is the energy that session i draws in cell t.

    Objective    the greatest sum of x, and then the least sum of price[t] * x[i, t]
    Sessions     the sum of x[i, t] over t is at most session i's need
    Chargers     x[i, t] is at most its power times the time for which it is plugged in during t
    Sites        the sum of x[i, t] over a site's sessions is at most its limit times t's length
    Portfolio    likewise, over all sessions

Energy flows from a cell of the portfolio, through that cell of a site, to a session. Only the first
step has a price, so it is optimal to take the cells from the cheapest on and draw from each as much
as can flow (the greedy rule for polymatroids, Edmonds 1970). That is exact, and far quicker than a
general solver. It always has a solution, since a session may stay short.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flexagg.model.arrays import Floats, Ints, Mask, owners, ranges
from flexagg.model.compiled import compiled, lean_part
from flexagg.model.sites import PORTFOLIO
from flexagg.scheduling.needs import Needs

NOTHING_KWS = 1e-6
SPENT = 2**40
"""The distance of a node that leads to no session that lacks energy."""
Numbers = NDArray[np.int32]


def stay_intervals(needs: Needs, edges_utc: Ints) -> tuple[Ints, Ints]:
    """Return the first cell in which each session can charge, and in how many it can."""
    first = (np.searchsorted(edges_utc, needs.arrival_utc, "right") - 1).clip(min=0)
    end = np.searchsorted(edges_utc, needs.deadline_utc).clip(max=len(edges_utc) - 1)
    return first, (end - first).clip(min=0) * (needs.duration_s > 0)


class Graph(NamedTuple):
    """The nodes are the sessions, the sites' cells and any cells of the portfolio, in that order."""

    first_arc: Ints
    head: Numbers
    twin: Numbers
    """The arc that runs the other way, whose room is this one's flow."""
    room_kws: Floats
    backward: Numbers
    """The arc whose room is each variable's value. The variables are by session, and then by cell."""


@dataclass(frozen=True, eq=False)
class FlowNetwork:
    """The program for some sessions, to be solved at any prices."""

    energy_kws: Floats
    first_intervals: Ints
    interval_counts: Ints
    supply_kws: Floats
    """What each source (columns) can give in each cell (rows). The sources are the last nodes."""
    graph: Graph

    @classmethod
    def of(cls, needs: Needs, rows: Ints, edges_utc: Ints, limits_kw: Floats) -> "FlowNetwork":
        """Return the network for sessions at the sites in these rows of the limits for each cell."""
        first, counts = stay_intervals(needs, edges_utc)
        energy_kws = needs.power_kw * needs.duration_s
        # A finite stand-in for no limit keeps the sums exact enough.
        limits_kws = (limits_kw * np.diff(edges_utc)).clip(0, energy_kws.sum() + 1).T
        sites_kws, are_joined = (
            limits_kws[:, PORTFOLIO + 1 :].copy(),
            np.isfinite(limits_kw[PORTFOLIO]).any(),
        )
        stays_utc = np.column_stack([needs.arrival_utc, needs.deadline_utc])
        graph = graph_of(
            stays_utc,
            needs.power_kw.copy(),
            rows - 1,
            first,
            counts,
            edges_utc.copy(),
            sites_kws,
            bool(are_joined),
        )
        return cls(
            energy_kws,
            first,
            counts,
            limits_kws[:, [PORTFOLIO]] if are_joined else sites_kws,
            graph,
        )

    @property
    def variables(self) -> tuple[Ints, Ints]:
        """The session and the cell of each variable."""
        return owners(self.interval_counts), ranges(self.first_intervals, self.interval_counts)

    def solve(self, cheapest_first: Ints, supply_kws: Floats | None = None) -> "FlowSolution":
        """Return the optimum for prices that put the cells in this order."""
        supply_kws = self.supply_kws if supply_kws is None else supply_kws
        nodes, sources = len(self.graph.first_arc) - 1, supply_kws.shape[1]
        first_nodes = nodes - supply_kws.size + sources * cheapest_first
        left_kws, unserved_kws = supply_kws[cheapest_first].ravel(), self.energy_kws.copy()
        graph = self.graph._replace(room_kws=self.graph.room_kws.copy())
        is_spent = fill(
            graph, (first_nodes[:, None] + np.arange(sources)).ravel(), left_kws, unserved_kws
        )
        drawn_kws = supply_kws.sum(axis=1)
        drawn_kws[cheapest_first] -= left_kws.reshape(supply_kws.shape).sum(axis=1)
        is_tight = ~is_spent[nodes - supply_kws.size :].reshape(supply_kws.shape)
        return FlowSolution(drawn_kws.clip(min=0), float(unserved_kws.sum()), is_tight, graph)


@dataclass(frozen=True, eq=False)
class FlowSolution:
    """A solution."""

    drawn_kws: Floats
    """The energy of all sessions in each cell."""
    unserved_kws: float
    is_tight: Mask
    """The supplies of which more might serve more."""
    graph: Graph

    @property
    def variables_kws(self) -> Floats:
        return self.graph.room_kws[self.graph.backward]


@compiled
def graph_of(
    stays_s: Ints,
    power_kw: Floats,
    sites: Ints,
    first_intervals: Ints,
    interval_counts: Ints,
    edges_s: Ints,
    sites_kws: Floats,
    are_joined: bool,
) -> Graph:
    """Return the arcs and their twins, sorted by the node that they leave.

    If the sites `are_joined`, each of their cells hangs on a cell of the portfolio, by an arc with
    the room in `sites_kws`. That has a row for each cell.
    """
    sessions, (cells, site_count) = len(power_kw), sites_kws.shape
    arcs = interval_counts.sum() + are_joined * sites_kws.size
    tails, heads, capacity = np.empty(arcs, np.int32), np.empty(arcs, np.int32), np.empty(arcs)
    arc = 0
    for own in range(sessions):
        for cell in range(first_intervals[own], first_intervals[own] + interval_counts[own]):
            plugged_in_s = min(stays_s[own, 1], edges_s[cell + 1]) - max(
                stays_s[own, 0], edges_s[cell]
            )
            tails[arc], heads[arc] = sessions + cell * site_count + sites[own], own
            capacity[arc], arc = power_kw[own] * plugged_in_s, arc + 1
    variables, nodes = arc, sessions + sites_kws.size
    for cell in range(are_joined * cells):
        for site in range(site_count):
            tails[arc], heads[arc] = nodes + cell, sessions + cell * site_count + site
            capacity[arc], arc = sites_kws[cell, site], arc + 1

    first_arc = np.zeros(nodes + are_joined * cells + 1, np.int64)
    for arc in range(arcs):
        first_arc[tails[arc] + 1] += 1
        first_arc[heads[arc] + 1] += 1
    for node in range(len(first_arc) - 1):
        first_arc[node + 1] += first_arc[node]
    head, twin = np.empty(2 * arcs, np.int32), np.empty(2 * arcs, np.int32)
    room, backward, free = np.empty(2 * arcs), np.empty(arcs, np.int32), first_arc.copy()
    for arc in range(arcs):
        there, back = free[tails[arc]], free[heads[arc]]
        free[tails[arc]], free[heads[arc]] = there + 1, back + 1
        head[there], head[back], twin[there], twin[back] = heads[arc], tails[arc], back, there
        room[there], room[back], backward[arc] = capacity[arc], 0.0, back
    return Graph(first_arc, head, twin, room, backward[:variables])


@compiled
def fill(graph: Graph, sources: Ints, supply: Floats, lacking: Floats) -> Mask:
    """Send each source's supply in turn to the sessions that lack energy, and update all three.

    It takes shortest augmenting paths, led by a lower bound on each node's distance from such a
    session (Ahuja and Orlin 1991). A node that leads to none is *spent* for good, and is not
    searched again. It returns which nodes are spent.
    """
    first_arc, head, twin, room, _ = graph
    nodes = len(first_arc) - 1
    distance, next_arc = np.zeros(nodes, np.int64), first_arc.copy()
    distance[len(lacking) :] = 1
    path, queue, is_seen = (
        np.empty(nodes, np.int64),
        np.empty(nodes, np.int64),
        np.zeros(nodes, np.bool_),
    )
    unfilled = (lacking > NOTHING_KWS).sum()
    for turn, source in enumerate(sources):
        node, depth, doubt_from = source, 0, distance[source] + 1
        while unfilled and supply[turn] > NOTHING_KWS and distance[source] < SPENT:
            if node < len(lacking) and lacking[node] > NOTHING_KWS:
                sent = min(supply[turn], lacking[node])
                for step in range(depth):
                    sent = min(sent, room[path[step]])
                for step in range(depth):
                    room[path[step]] -= sent
                    room[twin[path[step]]] += sent
                supply[turn], lacking[node] = supply[turn] - sent, lacking[node] - sent
                unfilled -= lacking[node] <= NOTHING_KWS
                node, depth = source, 0
            elif _find_way_down(first_arc, head, room, distance, next_arc, node):
                path[depth], node, depth = next_arc[node], head[next_arc[node]], depth + 1
            elif depth:
                depth -= 1
                node = head[twin[path[depth]]]
            elif doubt_from <= distance[source] < SPENT:
                _spend_if_cut_off(first_arc, head, room, lacking, distance, source, queue, is_seen)
                doubt_from = 2 * distance[source]
    return distance >= SPENT


@lean_part
def _find_way_down(
    first_arc: Ints, head: Numbers, room: Floats, distance: Ints, next_arc: Ints, node: int
) -> bool:
    """Move a node's next arc to one that leads nearer. If it has none, raise its distance instead."""
    for arc in range(next_arc[node], first_arc[node + 1]):
        if room[arc] > NOTHING_KWS and distance[head[arc]] < distance[node]:
            next_arc[node] = arc
            return True
    nearest = SPENT
    for arc in range(first_arc[node], first_arc[node + 1]):
        if room[arc] > NOTHING_KWS:
            nearest = min(nearest, distance[head[arc]] + 1)
    distance[node], next_arc[node] = nearest, first_arc[node]
    return False


@lean_part
def _spend_if_cut_off(
    first_arc: Ints,
    head: Numbers,
    room: Floats,
    lacking: Floats,
    distance: Ints,
    source: int,
    queue: Ints,
    is_seen: Mask,
) -> None:
    """Search breadth first for a session that lacks energy. If there is none, spend all that was seen."""
    queue[0], is_seen[source], done, queued, found = source, True, 0, 1, False
    while done < queued and not found:
        node, done = queue[done], done + 1
        for arc in range(first_arc[node], first_arc[node + 1]):
            other = head[arc]
            if room[arc] > NOTHING_KWS and distance[other] < SPENT and not is_seen[other]:
                queue[queued], is_seen[other], queued = other, True, queued + 1
                found |= other < len(lacking) and lacking[other] > NOTHING_KWS
    for place in range(queued):
        is_seen[queue[place]] = False
        distance[queue[place]] = distance[queue[place]] if found else SPENT
