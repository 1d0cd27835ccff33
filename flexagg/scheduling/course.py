"""The cheapest load for the real sessions behind a limit, beside those that are still expected.

It comes from the linear program in `flow`. A slot's energy costs its price less the penalty as far
as the position is not yet used by others, and its price plus the penalty beyond that.

Charging that is put off cannot be had back if more vehicles come than expected. So the program is
solved once more, with a reserve on the expected sessions and as late as possible. While any are
still to come, the real ones draw at least what that leaves them.
"""

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import part
from flexagg.model.sites import PORTFOLIO
from flexagg.scheduling.flow import Graph, fill, graph_of
from flexagg.scheduling.records import STEP, Records, add_step, progress


@part
def cheapest_course(
    needs: Records,
    plans: list[Records],
    now_s: int,
    slots: Records,
    room_kw: Floats,
    slot_s: int,
    reserve: float,
) -> tuple[Floats, list[Records], bool]:
    """Return the real sessions' load in each slot, the expected sessions' plans, and whether all fit.

    The slots' load and the room must not hold these sessions.
    """
    now_s, end_s, expected_until_s = max(now_s, 0), 0, 0
    for need in needs:
        end_s = max(end_s, min(need.deadline_s, room_kw.shape[1] * slot_s))
        expected_until_s = max(expected_until_s, need.arrival_s * need.is_forecast)
    begin = now_s // slot_s
    cells = max(-(-end_s // slot_s) - begin, 0)
    edges_s = np.arange(begin, begin + cells + 1) * slot_s
    edges_s[0] = now_s
    graph, first_intervals, counts, supply_kws = _graph(needs, edges_s, room_kw, slot_s)
    first_source, course_kw = len(graph.first_arc) - 1 - cells, np.zeros(room_kw.shape[1])
    wanted_kws = np.empty(len(needs))
    for own, plan in enumerate(plans):
        wanted_kws[own] = needs[own].energy_kws - progress(plan, now_s)[0]

    if reserve and expected_until_s > now_s:
        stressed = Graph(
            graph.first_arc, graph.head, graph.twin, graph.room_kws.copy(), graph.backward
        )
        stressed_kws = wanted_kws.copy()
        for own in range(len(needs)):
            if needs[own].is_forecast:
                stressed_kws[own] *= 1 + reserve
                for arc in range(graph.first_arc[own], graph.first_arc[own + 1]):
                    stressed.room_kws[graph.twin[arc]] *= 1 + reserve
        latest_first = np.arange(first_source + cells - 1, first_source - 1, -1)
        fill(stressed, latest_first, supply_kws[::-1].copy(), stressed_kws)
        _raise_course(needs, stressed, first_intervals, counts, edges_s, slot_s, course_kw)
        course_kw[expected_until_s // slot_s + 1 :] = 0

    costs, tiers_kws = np.empty(2 * cells), np.empty(2 * cells)
    for cell in range(cells):
        slot = slots[begin + cell]
        unused_kws = max(slot.position_kw - slot.load_kw, 0) * (edges_s[cell + 1] - edges_s[cell])
        tiers_kws[2 * cell] = min(unused_kws, supply_kws[cell])
        tiers_kws[2 * cell + 1] = supply_kws[cell] - tiers_kws[2 * cell]
        price = slot.price + 1e-9 * cell  # Of equal slots, the earlier is taken first.
        costs[2 * cell], costs[2 * cell + 1] = price - slot.penalty, price + slot.penalty
    sources, amounts_kws = np.empty(2 * cells, np.int64), np.empty(2 * cells)
    for turn, tier in enumerate(np.argsort(costs)):
        sources[turn], amounts_kws[turn] = first_source + tier // 2, tiers_kws[tier]
    all_kws = wanted_kws.sum()
    fill(graph, sources, amounts_kws, wanted_kws)
    _raise_course(needs, graph, first_intervals, counts, edges_s, slot_s, course_kw)
    fits = bool(wanted_kws.sum() <= 1e-3 * all_kws + 1)
    return course_kw, _expected_plans(needs, graph, first_intervals, counts, edges_s), fits


@part
def _graph(
    needs: Records, edges_s: Ints, room_kw: Floats, slot_s: int
) -> tuple[Graph, Ints, Ints, Floats]:
    """Return the graph, each session's first cell and number of cells, and each cell's supply."""
    begin, cells = edges_s[0] // slot_s, len(edges_s) - 1
    stays_s, power_kw = np.empty((len(needs), 2), np.int64), np.empty(len(needs))
    sites, first_intervals = np.empty(len(needs), np.int64), np.empty(len(needs), np.int64)
    counts, rows = np.empty(len(needs), np.int64), np.empty(len(needs), np.int64)
    site_of_row, site_count, all_kw = np.full(len(room_kw), -1), 0, 0.0
    for own, need in enumerate(needs):
        if site_of_row[need.site] < 0:
            site_of_row[need.site], rows[site_count] = site_count, need.site
            site_count += 1
        sites[own], power_kw[own], all_kw = (
            site_of_row[need.site],
            need.power_kw,
            all_kw + need.power_kw,
        )
        stays_s[own, 0], stays_s[own, 1] = need.arrival_s, need.deadline_s
        first_intervals[own] = max(need.arrival_s // slot_s - begin, 0)
        end = (
            min(-(-need.deadline_s // slot_s) - begin, cells) if need.deadline_s > edges_s[0] else 0
        )
        counts[own] = max(end - first_intervals[own], 0)
    sites_kws, supply_kws = np.empty((cells, site_count)), np.empty(cells)
    for cell in range(cells):
        length_s = edges_s[cell + 1] - edges_s[cell]
        for site in range(site_count):
            sites_kws[cell, site] = max(room_kw[rows[site], begin + cell], 0.0) * length_s
        supply_kws[cell] = max(min(room_kw[PORTFOLIO, begin + cell], 10 * all_kw), 0.0) * length_s
        if site_count == 1:
            supply_kws[cell] = min(supply_kws[cell], sites_kws[cell, 0])
    graph = graph_of(
        stays_s, power_kw, sites, first_intervals, counts, edges_s, sites_kws, site_count > 1
    )
    return graph, first_intervals, counts, supply_kws


@part
def _raise_course(
    needs: Records,
    graph: Graph,
    first_intervals: Ints,
    counts: Ints,
    edges_s: Ints,
    slot_s: int,
    course_kw: Floats,
) -> None:
    """Raise the course to what the real sessions draw in a solution."""
    drawn_kws, variable = np.zeros(len(edges_s) - 1), 0
    for own, need in enumerate(needs):
        for step in range(0 if need.is_forecast else counts[own]):
            drawn_kws[first_intervals[own] + step] += graph.room_kws[
                graph.backward[variable + step]
            ]
        variable += counts[own]
    for cell, energy_kws in enumerate(drawn_kws):
        slot = edges_s[cell] // slot_s
        course_kw[slot] = max(course_kw[slot], energy_kws / (edges_s[cell + 1] - edges_s[cell]))


@part
def _expected_plans(
    needs: Records, graph: Graph, first_intervals: Ints, counts: Ints, edges_s: Ints
) -> list[Records]:
    """Return what each expected session draws in a solution. The others get an empty plan."""
    steps, plans, variable = np.empty(len(graph.backward), STEP), [], 0
    for own, need in enumerate(needs):
        plan, count = steps[variable : variable + counts[own]], 0
        for step in range(counts[own] if need.is_forecast else 0):
            cell, energy_kws = (
                first_intervals[own] + step,
                graph.room_kws[graph.backward[variable + step]],
            )
            start_s, end_s = (
                max(need.arrival_s, edges_s[cell]),
                min(need.deadline_s, edges_s[cell + 1]),
            )
            if energy_kws > 1e-3:
                count = add_step(plan, count, start_s, end_s, energy_kws / (end_s - start_s))
        plans.append(plan[:count])
        variable += counts[own]
    return plans
