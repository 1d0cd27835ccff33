"""Compute the load that the real sessions behind a limit should track, by a min-cost flow.

    Objective      Serve the real and the forecast sessions at the least cost. A slot's energy costs its
                   price minus the penalty as far as other sessions leave the position unused, and its
                   price plus the penalty beyond that. Both include the marginal price impact, which is
                   taken at the other sessions' load.
    Constraints    Those of the linear program in `network_flow`, from now on and within the headroom.

The program is solved a second time for the stress test of `reserve`, with everyone charging as late as
possible. While vehicles may still come, the setpoint is raised wherever the real sessions would
otherwise have drawn less so far than in that solution.
"""

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import kernel_helper
from flexagg.model.sites import PORTFOLIO
from flexagg.scheduling.network_flow import Graph, augment, build_graph
from flexagg.scheduling.records import (
    IDLE,
    STEP,
    Records,
    add_step,
    progress,
    renumber_sites,
    tighten_deadlines,
)
from flexagg.scheduling.reserve import Reserve


@kernel_helper
def cheapest_setpoint(
    needs: Records,
    plans: list[Records],
    now_s: int,
    slots: Records,
    headroom_kw: Floats,
    slot_s: int,
    reserve: Reserve,
) -> tuple[Floats, list[Records], float]:
    """Return the setpoint for the real sessions, and plans for the forecast ones.

    Parameters
    ----------
    needs : array of NEED
        The sessions behind one limit.
    plans : list of arrays of STEP
        Their present plans, of which only the past counts.
    now_s : int
        The present, in seconds from the start of the grid.
    slots : array of SLOT
        The terms of each slot's cost. The load must not include these sessions.
    headroom_kw : 2-D array of float
        What is left of each limit in each slot without these sessions, in kW.
    slot_s : int
        The length of a slot, in seconds.
    reserve : Reserve
        The terms of the stress test.

    Returns
    -------
    setpoint_kw : array of float
        The load of the real sessions in each slot, in kW.
    forecast_plans : list of arrays of STEP
        A plan for each session, which is empty for a real one.
    unserved_share : float
        The share of the sessions' remaining energy that does not fit.
    """
    graph, supply_kws, edges_s, remaining_kws = _program(needs, plans, now_s, headroom_kw, slot_s)
    begin, intervals = edges_s[0] // slot_s, len(edges_s) - 1
    first_source = len(graph.first_arc) - 1 - intervals
    floor_kw = reserve_floor_kw(needs, plans, now_s, headroom_kw, slot_s, reserve)

    # Each interval offers its supply in two tiers: within the position, and beyond it.
    costs, tiers_kws = np.empty(2 * intervals), np.empty(2 * intervals)
    for interval in range(intervals):
        slot, length_s = slots[begin + interval], edges_s[interval + 1] - edges_s[interval]
        unused_kws = max(slot.position_kw - slot.load_kw, 0) * length_s
        tiers_kws[2 * interval] = min(unused_kws, supply_kws[interval])
        tiers_kws[2 * interval + 1] = supply_kws[interval] - tiers_kws[2 * interval]
        price = slot.price + 1e-9 * interval  # The earlier of two equal slots is taken first.
        rise = slot.slope * max(slot.load_kw, slot.position_kw)
        costs[2 * interval] = price - slot.penalty + rise
        costs[2 * interval + 1] = price + slot.penalty + 2 * rise
    sources, amounts_kws = np.empty(2 * intervals, np.int64), np.empty(2 * intervals)
    for rank, tier in enumerate(np.argsort(costs)):
        sources[rank], amounts_kws[rank] = first_source + tier // 2, tiers_kws[tier]
    total_kws = remaining_kws.sum()
    augment(graph, sources, amounts_kws, remaining_kws)
    setpoint_kw, ahead_kws = np.zeros(len(floor_kw)), 0.0
    _raise_setpoint(needs, graph, edges_s, slot_s, setpoint_kw)
    for interval in range(intervals):
        number, length_s = begin + interval, edges_s[interval + 1] - edges_s[interval]
        setpoint_kw[number] = max(setpoint_kw[number], floor_kw[number] - ahead_kws / length_s)
        ahead_kws += (setpoint_kw[number] - floor_kw[number]) * length_s
    unserved_share = (remaining_kws.sum() - 1) / max(total_kws, 1.0)
    return setpoint_kw, _forecast_plans(needs, graph, edges_s), unserved_share


@kernel_helper
def reserve_floor_kw(
    needs: Records,
    plans: list[Records],
    now_s: int,
    headroom_kw: Floats,
    slot_s: int,
    reserve: Reserve,
) -> Floats:
    """Return what the real sessions draw in each slot of the stress test, until the reserve ends.

    The arguments are as for `cheapest_setpoint`.
    """
    stressed, floor_kw = needs.copy(), np.zeros(headroom_kw.shape[1])
    for session, need in enumerate(stressed):
        drawn_kws, _, since_s = progress(plans[session], now_s)
        if need.is_forecast:
            need.energy_kws *= 1 + reserve.share
            need.power_kw *= 1 + reserve.share
        elif since_s != IDLE and not need.pauses:
            need.deadline_s = now_s + round((need.energy_kws - drawn_kws) / need.power_kw)
    if reserve.until_s > max(now_s, 0):
        tighten_deadlines(stressed, plans, now_s, reserve.margin_s)
        graph, supply_kws, edges_s, remaining_kws = _program(
            stressed, plans, now_s, headroom_kw, slot_s
        )
        last_source = len(graph.first_arc) - 2
        latest_first = np.arange(last_source, last_source - len(supply_kws), -1)
        augment(graph, latest_first, supply_kws[::-1].copy(), remaining_kws)
        _raise_setpoint(needs, graph, edges_s, slot_s, floor_kw)
        floor_kw[reserve.until_s // slot_s + 1 :] = 0
    return floor_kw


@kernel_helper
def _program(
    needs: Records, plans: list[Records], now_s: int, headroom_kw: Floats, slot_s: int
) -> tuple[Graph, Floats, Ints, Floats]:
    """Return the graph from now on, its intervals' supply and boundaries, and the remaining needs."""
    now_s, end_s, remaining_kws = max(now_s, 0), 0, np.empty(len(needs))
    for session, need in enumerate(needs):
        end_s = max(end_s, min(need.deadline_s, headroom_kw.shape[1] * slot_s))
        remaining_kws[session] = need.energy_kws - progress(plans[session], now_s)[0]
    begin = now_s // slot_s
    edges_s = np.arange(begin, max(-(-end_s // slot_s), begin) + 1) * slot_s
    edges_s[0] = now_s
    graph, supply_kws = _graph_within_headroom(needs, edges_s, headroom_kw, begin)
    return graph, supply_kws, edges_s, remaining_kws


@kernel_helper
def _graph_within_headroom(
    needs: Records, edges_s: Ints, headroom_kw: Floats, first_slot: int
) -> tuple[Graph, Floats]:
    """Pass the sessions and their sites' headroom to `build_graph`, for one source in each interval."""
    stays_s, power_kw = np.empty((len(needs), 2), np.int64), np.empty(len(needs))
    needs, rows, total_kw = needs.copy(), np.empty(len(needs), np.int64), 0.0
    headroom_rows = renumber_sites(needs, len(headroom_kw))
    site_count = len(headroom_rows) - 1
    for session, need in enumerate(needs):
        rows[session], power_kw[session] = need.site, need.power_kw
        stays_s[session, 0], stays_s[session, 1] = need.arrival_s, need.deadline_s
        total_kw += need.power_kw
    limits_kw = np.empty((site_count + 1, len(edges_s) - 1))
    for interval in range(len(edges_s) - 1):
        slot = first_slot + interval
        # The cap keeps the supply finite, and is above what the sessions can draw in any stress test.
        limits_kw[PORTFOLIO, interval] = min(headroom_kw[PORTFOLIO, slot], 10 * total_kw)
        for row in range(1, site_count + 1):
            limits_kw[row, interval] = headroom_kw[headroom_rows[row], slot]
        if site_count == 1:  # The two limits are then one, and the portfolio needs no nodes.
            limits_kw[1, interval] = min(limits_kw[1, interval], limits_kw[PORTFOLIO, interval])
    return build_graph(stays_s, power_kw, rows, edges_s, limits_kw, np.inf, site_count > 1)


@kernel_helper
def _raise_setpoint(
    needs: Records, solved: Graph, edges_s: Ints, slot_s: int, setpoint_kw: Floats
) -> None:
    """Raise the setpoint in each slot to what the real sessions draw in a solution."""
    drawn_kws, variable = np.zeros(len(edges_s) - 1), 0
    for session, need in enumerate(needs):
        first, count = solved.first_intervals[session], solved.interval_counts[session]
        for step in range(0 if need.is_forecast else count):
            drawn_kws[first + step] += solved.residual_kws[solved.variable_arcs[variable + step]]
        variable += count
    for interval, energy_kws in enumerate(drawn_kws):
        slot, length_s = edges_s[interval] // slot_s, edges_s[interval + 1] - edges_s[interval]
        setpoint_kw[slot] = max(setpoint_kw[slot], energy_kws / length_s)


@kernel_helper
def _forecast_plans(needs: Records, solved: Graph, edges_s: Ints) -> list[Records]:
    """Return what each forecast session draws in a solution, and an empty plan for each real one."""
    steps, plans, variable = np.empty(len(solved.variable_arcs), STEP), [], 0
    for session, need in enumerate(needs):
        intervals = solved.interval_counts[session]
        plan, count = steps[variable : variable + intervals], 0
        for step in range(intervals if need.is_forecast else 0):
            interval = solved.first_intervals[session] + step
            energy_kws = solved.residual_kws[solved.variable_arcs[variable + step]]
            start_s = max(need.arrival_s, edges_s[interval])
            end_s = min(need.deadline_s, edges_s[interval + 1])
            if energy_kws > 1e-3:
                count = add_step(plan, count, start_s, end_s, energy_kws / (end_s - start_s))
        plans.append(plan[:count])
        variable += intervals
    return plans
