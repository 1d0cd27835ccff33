"""Solve the linear program of charging under limits as a min-cost maximum flow.

Time is cut into *intervals*, which need not be equal. The variable x[i, t] is the energy that session i
draws in interval t. The program is a relaxation: every vehicle may pause at will and draw any power.

    Objective    Maximise the sum of x. Then minimise the sum of price[t] * x[i, t].
    Sessions     The sum of x[i, t] over t is at most session i's need.
    Chargers     x[i, t] is at most session i's power times the time for which it is plugged in during t.
    Sites        The sum of x[i, t] over a site's sessions is at most its limit times the length of t.
    Portfolio    The same holds for the sum over all sessions.

Energy flows from the portfolio's node for an interval, through a site's node for that interval, to a
session. Only the sources have a price. So it is optimal to take the intervals from the cheapest on, and to
draw from each as much as can flow (the greedy algorithm for polymatroids, Edmonds 1970). There is always a
solution, since a session may stay short.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flexagg.model.arrays import Floats, Ints, Mask, owners, ranges
from flexagg.model.compiled import compiled, kernel_helper, nonallocating_helper
from flexagg.model.sites import PORTFOLIO
from flexagg.scheduling.needs import Needs

TOLERANCE_KWS = 1e-6
"""Less energy than this counts as none. The value is arbitrary, but far below what a meter can show."""
CUT_OFF = 2**40
"""The distance of a node from which no path leads to a session that needs energy."""
Indices = NDArray[np.int32]


class Graph(NamedTuple):
    """A residual graph, with its arcs sorted by the node that they leave.

    The nodes are the sessions, then each site in each interval, and then the portfolio in each interval
    if it has a limit. The last of these sets holds the sources.
    """

    first_arc: Ints
    """The arcs that leave node n are those from `first_arc[n]` up to `first_arc[n + 1]`."""
    head: Indices
    """The node that each arc enters."""
    reverse: Indices
    """The arc in the opposite direction, whose residual capacity is this arc's flow."""
    residual_kws: Floats
    variable_arcs: Indices
    """The arc whose residual capacity is each variable's value, by session and then by interval."""
    first_intervals: Ints
    """The first interval in which each session can charge."""
    interval_counts: Ints
    """The number of intervals in which it can, which is its number of variables."""


@dataclass(frozen=True, eq=False)
class FlowNetwork:
    """The linear program for some sessions and limits. It is built once, and solved at any prices.

    Attributes
    ----------
    energy_kws : array of float
        The need of each session, in kW times seconds.
    supply_kws : 2-D array of float
        The most that each source (columns) can give in each interval (rows), in kW times seconds.
        The source is the portfolio if it has a limit. Otherwise each site is one.
    graph : Graph
        The graph without any flow.
    """

    energy_kws: Floats
    supply_kws: Floats
    graph: Graph

    @classmethod
    def of(cls, needs: Needs, rows: Ints, edges_utc: Ints, limits_kw: Floats) -> "FlowNetwork":
        """Build the network.

        Parameters
        ----------
        needs : Needs
            The sessions. Each can charge from its arrival to its deadline.
        rows : array of int
            The row of `limits_kw` for each session's site.
        edges_utc : array of int
            The intervals' boundaries, ascending, in seconds since 1970.
        limits_kw : 2-D array of float
            The limit of the portfolio (row 0) and of each site in each interval (columns), in kW. It is
            infinite where there is none.

        Returns
        -------
        FlowNetwork
        """
        energy_kws = needs.power_kw * needs.duration_s
        has_portfolio_nodes = bool(np.isfinite(limits_kw[PORTFOLIO]).any())
        # Arrays of another layout, or read-only ones, would each compile the kernel again.
        graph, supply_kws = build_graph(
            _stays_utc(needs),
            needs.power_kw.copy(),
            rows.copy(),
            edges_utc.copy(),
            limits_kw.astype(np.float64, order="C"),
            float(energy_kws.sum() + 1),
            has_portfolio_nodes,
        )
        sources = 1 if has_portfolio_nodes else len(limits_kw) - 1
        return cls(energy_kws, supply_kws.reshape(len(edges_utc) - 1, sources), graph)

    @property
    def variables(self) -> tuple[Ints, Ints]:
        """The session and the interval of each variable."""
        first, counts = self.graph.first_intervals, self.graph.interval_counts
        return owners(counts), ranges(first, counts)

    def solve(self, cheapest_first: Ints, supply_kws: Floats | None = None) -> "FlowSolution":
        """Solve the program. Only the order of the prices matters.

        Parameters
        ----------
        cheapest_first : array of int
            All intervals, sorted by their price. One that is listed again offers its supply again, so
            a price that rises with the load can be given in tiers.
        supply_kws : 2-D array of float, optional
            A replacement for the network's `supply_kws`.

        Returns
        -------
        FlowSolution
        """
        supply_kws = self.supply_kws if supply_kws is None else supply_kws
        first_source, width = len(self.graph.first_arc) - 1 - supply_kws.size, supply_kws.shape[1]
        sources = (first_source + width * cheapest_first[:, None] + np.arange(width)).ravel()
        left_kws, unserved_kws = supply_kws[cheapest_first].ravel(), self.energy_kws.copy()
        graph = copy_graph(self.graph)
        is_cut_off = augment(graph, sources, left_kws, unserved_kws)
        left_kws = left_kws.reshape(len(cheapest_first), width).sum(axis=1)
        taken_kws = supply_kws.sum(axis=1)[cheapest_first] - left_kws
        drawn_kws = np.bincount(cheapest_first, taken_kws, len(supply_kws)).astype(np.float64)
        is_binding = ~is_cut_off[first_source:].reshape(supply_kws.shape)
        return FlowSolution(drawn_kws.clip(min=0), float(unserved_kws.sum()), is_binding, graph)


@dataclass(frozen=True, eq=False)
class FlowSolution:
    """An optimum of a `FlowNetwork`.

    Attributes
    ----------
    drawn_kws : array of float
        The energy that all sessions draw in each interval, in kW times seconds.
    unserved_kws : float
        The energy that does not fit, in kW times seconds.
    is_binding : 2-D array of bool
        Which entries of the supply might serve more energy if they were larger.
    graph : Graph
        The residual graph.
    """

    drawn_kws: Floats
    unserved_kws: float
    is_binding: Mask
    graph: Graph

    @property
    def variables_kws(self) -> Floats:
        """The value of each of the network's `variables`."""
        return self.graph.residual_kws[self.graph.variable_arcs]


def stay_intervals(needs: Needs, edges_utc: Ints) -> tuple[Ints, Ints]:
    """Find the intervals in which each session can charge.

    Parameters
    ----------
    needs : Needs
        The sessions.
    edges_utc : array of int
        The intervals' boundaries, ascending, in seconds since 1970.

    Returns
    -------
    first, counts : array of int
        Each session's first interval, and how many it has up to its deadline. One without a need has none.
    """
    return _overlapping_intervals(_stays_utc(needs), edges_utc.copy())


def _stays_utc(needs: Needs) -> Ints:
    """Return a row of each session's arrival and deadline. A session without a need gets an empty stay."""
    deadline_utc = np.where(needs.duration_s > 0, needs.deadline_utc, np.iinfo(np.int64).min)
    return np.column_stack([needs.arrival_utc, deadline_utc])


@compiled
def _overlapping_intervals(stays_s: Ints, edges_s: Ints) -> tuple[Ints, Ints]:
    first, counts = np.empty(len(stays_s), np.int64), np.empty(len(stays_s), np.int64)
    for session in range(len(stays_s)):
        first[session] = max(_count_below(edges_s, stays_s[session, 0] + 1) - 1, 0)
        end = min(_count_below(edges_s, stays_s[session, 1]), len(edges_s) - 1)
        counts[session] = max(end - first[session], 0)
    return first, counts


@nonallocating_helper
def _count_below(ascending: Ints, value: int) -> int:
    """Return `np.searchsorted(ascending, value)`, which takes numba longer to compile."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[middle] < value else (low, middle)
    return low


@compiled
def build_graph(
    stays_s: Ints,
    power_kw: Floats,
    rows: Ints,
    edges_s: Ints,
    limits_kw: Floats,
    max_kws: float,
    has_portfolio_nodes: bool,
) -> tuple[Graph, Floats]:
    """Return the graph without any flow, and the supply of each source node.

    The arguments are as for `FlowNetwork.of`. Each limit on an interval's energy is capped at `max_kws`,
    since a finite supply lets the caller subtract what is left of it. Without portfolio nodes, the sites'
    nodes are the sources, and the portfolio's limit is ignored.
    """
    sessions, sites, intervals = len(power_kw), len(limits_kw) - 1, len(edges_s) - 1
    first_intervals, interval_counts = _overlapping_intervals(stays_s, edges_s)
    variables = interval_counts.sum()
    arcs = variables + has_portfolio_nodes * sites * intervals
    tails, heads, capacity = np.empty(arcs, np.int32), np.empty(arcs, np.int32), np.empty(arcs)
    arc = 0
    for session in range(sessions):
        first = first_intervals[session]
        for interval in range(first, first + interval_counts[session]):
            from_s = max(stays_s[session, 0], edges_s[interval])
            until_s = min(stays_s[session, 1], edges_s[interval + 1])
            tails[arc], heads[arc] = sessions + interval * sites + rows[session] - 1, session
            capacity[arc], arc = power_kw[session] * (until_s - from_s), arc + 1

    first_portfolio_node = sessions + sites * intervals
    supply_kws = np.empty(intervals if has_portfolio_nodes else sites * intervals)
    for interval in range(intervals):
        length_s = edges_s[interval + 1] - edges_s[interval]
        for row in range(0 if has_portfolio_nodes else 1, sites + 1):
            limit_kws = min(max(limits_kw[row, interval] * length_s, 0.0), max_kws)
            site_node = interval * sites + row - 1
            if not has_portfolio_nodes:
                supply_kws[site_node] = limit_kws
            elif row == PORTFOLIO:
                supply_kws[interval] = limit_kws
            else:
                tails[arc], heads[arc] = first_portfolio_node + interval, sessions + site_node
                capacity[arc], arc = limit_kws, arc + 1

    # A counting sort puts the arcs and their reverses in the order of the node that they leave.
    first_arc = np.zeros(first_portfolio_node + has_portfolio_nodes * intervals + 1, np.int64)
    for arc in range(arcs):
        first_arc[tails[arc] + 1] += 1
        first_arc[heads[arc] + 1] += 1
    for node in range(len(first_arc) - 1):
        first_arc[node + 1] += first_arc[node]
    head, reverse = np.empty(2 * arcs, np.int32), np.empty(2 * arcs, np.int32)
    residual, backward_arcs, free = np.empty(2 * arcs), np.empty(arcs, np.int32), first_arc.copy()
    for arc in range(arcs):
        forward, backward = free[tails[arc]], free[heads[arc]]
        free[tails[arc]], free[heads[arc]] = forward + 1, backward + 1
        head[forward], head[backward] = heads[arc], tails[arc]
        reverse[forward], reverse[backward] = backward, forward
        residual[forward], residual[backward], backward_arcs[arc] = capacity[arc], 0.0, backward
    variable_arcs = backward_arcs[:variables]
    graph = Graph(
        first_arc, head, reverse, residual, variable_arcs, first_intervals, interval_counts
    )
    return graph, supply_kws


@kernel_helper
def copy_graph(graph: Graph) -> Graph:
    """Return a graph whose flow can change without changing this one's."""
    first_arc, head, reverse, residual_kws, variable_arcs, first_intervals, counts = graph
    return Graph(
        first_arc, head, reverse, residual_kws.copy(), variable_arcs, first_intervals, counts
    )


@compiled
def augment(graph: Graph, sources: Ints, supply: Floats, demand: Floats) -> Mask:
    """Send as much as possible from each source in turn to the sessions, and return the nodes cut off.

    It updates the graph, the `supply` of each entry of `sources`, and each session's `demand` in place.
    The method is shortest augmenting paths with distance labels (Ahuja and Orlin 1991). A node's label is
    a lower bound on its distance from a session with demand. A node that leads to no such session never
    will again, so it is marked `CUT_OFF` and no longer searched.
    """
    first_arc, head, reverse, residual = (
        graph.first_arc,
        graph.head,
        graph.reverse,
        graph.residual_kws,
    )
    nodes = len(first_arc) - 1
    distance, next_arc = np.zeros(nodes, np.int64), first_arc.copy()
    distance[len(demand) :] = 1
    path, queue = np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    is_seen = np.zeros(nodes, np.bool_)
    unfilled = (demand > TOLERANCE_KWS).sum()
    for turn, source in enumerate(sources):
        node, depth, check_at_distance = source, 0, distance[source] + 1
        while unfilled and supply[turn] > TOLERANCE_KWS and distance[source] < CUT_OFF:
            if node < len(demand) and demand[node] > TOLERANCE_KWS:
                sent = min(supply[turn], demand[node])
                for step in range(depth):
                    sent = min(sent, residual[path[step]])
                for step in range(depth):
                    residual[path[step]] -= sent
                    residual[reverse[path[step]]] += sent
                supply[turn], demand[node] = supply[turn] - sent, demand[node] - sent
                unfilled -= demand[node] <= TOLERANCE_KWS
                node, depth = source, 0
            elif _advance_or_relabel(first_arc, head, residual, distance, next_arc, node):
                path[depth], node, depth = next_arc[node], head[next_arc[node]], depth + 1
            elif depth:
                depth -= 1
                node = head[reverse[path[depth]]]
            elif check_at_distance <= distance[source] < CUT_OFF:
                # Labels in a part that is cut off rise without end, so check each time that one doubles.
                _mark_if_cut_off(
                    first_arc, head, residual, demand, distance, source, queue, is_seen
                )
                check_at_distance = 2 * distance[source]
    return distance >= CUT_OFF


@nonallocating_helper
def _advance_or_relabel(
    first_arc: Ints, head: Indices, residual: Floats, distance: Ints, next_arc: Ints, node: int
) -> bool:
    """Set a node's next arc to one that leads nearer and return true, or else raise the node's label."""
    for arc in range(next_arc[node], first_arc[node + 1]):
        if residual[arc] > TOLERANCE_KWS and distance[head[arc]] < distance[node]:
            next_arc[node] = arc
            return True
    nearest = CUT_OFF
    for arc in range(first_arc[node], first_arc[node + 1]):
        if residual[arc] > TOLERANCE_KWS:
            nearest = min(nearest, distance[head[arc]] + 1)
    distance[node], next_arc[node] = nearest, first_arc[node]
    return False


@nonallocating_helper
def _mark_if_cut_off(
    first_arc: Ints,
    head: Indices,
    residual: Floats,
    demand: Floats,
    distance: Ints,
    source: int,
    queue: Ints,
    is_seen: Mask,
) -> None:
    """Search breadth first for a session with demand. If there is none, mark all nodes seen as `CUT_OFF`."""
    queue[0], is_seen[source], done, queued, found = source, True, 0, 1, False
    while done < queued and not found:
        node, done = queue[done], done + 1
        for arc in range(first_arc[node], first_arc[node + 1]):
            other = head[arc]
            if residual[arc] > TOLERANCE_KWS and distance[other] < CUT_OFF and not is_seen[other]:
                queue[queued], is_seen[other], queued = other, True, queued + 1
                found |= other < len(demand) and demand[other] > TOLERANCE_KWS
    for index in range(queued):
        is_seen[queue[index]] = False
        distance[queue[index]] = distance[queue[index]] if found else CUT_OFF
