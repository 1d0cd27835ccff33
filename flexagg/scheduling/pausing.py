"""A cheap plan for a vehicle that may pause, given each slot's cost and room.

The plan grows a slot at a time. It takes the cheapest slot beside those that it has, or starts a
new run where that is cheaper and the vehicle has a run to spare. So it keeps to the least length
and the greatest number of runs. Without those two rules, this is the cheapest plan of all.
"""

import numpy as np

from flexagg.model.compiled import lean_part
from flexagg.scheduling.records import Record, Records, add_step, whole_watts

PAUSE_EUR_MWH = 0.5
"""A new run must be this much cheaper than a longer one, so that no vehicle pauses for nothing."""


@lean_part
def fill_cheapest_slots(
    need: Record,
    steps: Records,
    count: int,
    slots: Records,
    slot_s: int,
    first_s: int,
    end_s: int,
    wanted_kws: float,
    spare_runs: int,
) -> int:
    """Add steps from `first_s` to `end_s` to the `count` that a plan has, and return how many it has then."""
    begin, end = first_s // slot_s, -(-end_s // slot_s)
    goes_on = count > 0 and steps[count - 1].end_s == first_s
    valleys = _list_valleys(need, slots, slot_s, first_s, end_s)
    edges = _list_edge(slots, 0, begin, begin, end) if goes_on else 0
    fresh = _cheapest_valley(slots, valleys)
    while wanted_kws > need.power_kw / 2:
        edge = _cheapest_edge(slots, edges)
        first = last = slots[edge].edge if edge >= 0 else -1
        to_beat = slots[first].cost - PAUSE_EUR_MWH if edge >= 0 else np.inf
        if spare_runs > 0 and fresh >= 0 and slots[fresh].run_cost < to_beat:
            _, run_kws, run_slots = _shortest_run(need, slots, slot_s, fresh, first_s, end_s)
            first, last, slots[fresh].run_cost = fresh, fresh + run_slots - 1, np.inf
            is_too_much = run_kws > wanted_kws + 1e-9
            fresh = -1 if is_too_much and edge >= 0 else _cheapest_valley(slots, valleys)
            if run_slots == 0 or is_too_much:
                continue
        elif edge >= 0:
            edges -= 1
            slots[edge].edge = slots[edges].edge
            if slots[first].drawn_s:
                continue
        else:
            break
        for slot in range(first, last + 1):
            drawn_s = min(end_s, (slot + 1) * slot_s) - max(first_s, slot * slot_s)
            if drawn_s * slots[slot].free_kw > wanted_kws:
                drawn_s = int(wanted_kws / slots[slot].free_kw + 0.5)
            slots[slot].drawn_s = drawn_s
            wanted_kws -= drawn_s * slots[slot].free_kw
        spare_runs += _follows(slots, first, begin, goes_on) + _precedes(slots, last, end) - 1
        edges = _list_edge(slots, edges, first - 1, begin, end)
        edges = _list_edge(slots, edges, last + 1, begin, end)
    return _add_taken_slots(need, steps, count, slots, slot_s, first_s, end_s, goes_on)


@lean_part
def _add_taken_slots(
    need: Record,
    steps: Records,
    count: int,
    slots: Records,
    slot_s: int,
    first_s: int,
    end_s: int,
    goes_on: bool,
) -> int:
    """Write the slots that were taken as steps. One that is not needed whole lies against its run."""
    begin, end = first_s // slot_s, -(-end_s // slot_s)
    for slot in range(begin, end):
        drawn_s, power_kw = slots[slot].drawn_s, slots[slot].free_kw
        if drawn_s == 0:
            continue
        from_s, until_s = max(first_s, slot * slot_s), min(end_s, (slot + 1) * slot_s)
        if drawn_s < until_s - from_s:
            even_kw = whole_watts(power_kw * drawn_s / (until_s - from_s) + 5e-4)
            if need.is_limited and even_kw >= max(need.min_power_kw, 1.0):
                power_kw = min(even_kw, power_kw)  # That leaves the rest of its room to others.
            elif _precedes(slots, slot, end) and not _follows(slots, slot, begin, goes_on):
                from_s = until_s - drawn_s
            else:
                until_s = from_s + drawn_s
        count = add_step(steps, count, from_s, until_s, power_kw)
    return count


@lean_part
def _list_valleys(need: Record, slots: Records, slot_s: int, first_s: int, end_s: int) -> int:
    """Clear the slots, and list those where a run is cheaper to start than beside them. Return how many."""
    begin, end = first_s // slot_s, -(-end_s // slot_s)
    valleys, later_cost, is_falling = 0, np.inf, False
    for slot in range(end - 1, begin - 1, -1):
        own = slots[slot]
        own.drawn_s = 0
        if need.min_run_s <= slot_s and begin < slot < end - 1:
            own.run_cost = own.cost if own.free_kw > 0 else np.inf
        else:
            own.run_cost = _shortest_run(need, slots, slot_s, slot, first_s, end_s)[0]
        slots[valleys].valley = slot + 1
        valleys += is_falling and own.run_cost > later_cost
        is_falling, later_cost = own.run_cost <= later_cost and own.run_cost < np.inf, own.run_cost
    slots[valleys].valley = begin
    return valleys + is_falling


@lean_part
def _cheapest_valley(slots: Records, valleys: int) -> int:
    """Return the slot in which a new run is cheapest to start, the earliest on a tie; or -1."""
    best, lowest = -1, np.inf
    for place in range(valleys - 1, -1, -1):
        slot = slots[place].valley
        if slots[slot].run_cost < lowest and slots[slot].drawn_s == 0:
            best, lowest = slot, slots[slot].run_cost
    return best


@lean_part
def _list_edge(slots: Records, edges: int, slot: int, begin: int, end: int) -> int:
    """List a slot beside a run if it is open, and return how many are listed then."""
    if not (begin <= slot < end and slots[slot].drawn_s == 0 and slots[slot].free_kw > 0):
        return edges
    slots[edges].edge = slot
    return edges + 1


@lean_part
def _cheapest_edge(slots: Records, edges: int) -> int:
    """Return the place in the list of the cheapest slot beside a run, or -1."""
    best, lowest = -1, np.inf
    for place in range(edges):
        if slots[slots[place].edge].cost < lowest:
            best, lowest = place, slots[slots[place].edge].cost
    return best


@lean_part
def _shortest_run(
    need: Record, slots: Records, slot_s: int, start: int, first_s: int, end_s: int
) -> tuple[float, float, int]:
    """Return the mean cost, the energy and the slots of the shortest run from a slot, if it has room."""
    from_s = max(first_s, start * slot_s)
    until_s = from_s + need.min_run_s
    cost, energy_kws, slot = 0.0, 0.0, start
    while until_s <= end_s and slots[slot].free_kw > 0 and slots[slot].drawn_s == 0:
        part_kws = slots[slot].free_kw * (min(until_s, (slot + 1) * slot_s) - from_s)
        cost, energy_kws = cost + part_kws * slots[slot].cost, energy_kws + part_kws
        slot += 1
        from_s = slot * slot_s
        if from_s >= until_s:
            return cost / energy_kws, energy_kws, slot - start
    return np.inf, 0.0, 0


@lean_part
def _follows(slots: Records, slot: int, begin: int, goes_on: bool) -> bool:
    return bool(slots[slot - 1].drawn_s > 0) if slot > begin else goes_on


@lean_part
def _precedes(slots: Records, slot: int, end: int) -> bool:
    return slot + 1 < end and bool(slots[slot + 1].drawn_s > 0)
