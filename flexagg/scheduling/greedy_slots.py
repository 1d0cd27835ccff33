"""Plan a session that may pause by greedily taking its cheapest slots.

    Objective      Deliver the remaining energy at the least marginal cost.
    Constraints    The session draws at most each slot's available power, within a given span. Each run
                   lasts at least `min_run_s`, and there are at most `max_runs` of them.

Each step extends a run into the cheapest *neighbour*, which is a free slot beside it. If a run is to spare
and that is cheaper, the step instead starts a new run in the cheapest *valley*, which is a local minimum of
the cost of a shortest run. Without the two rules on runs, the problem is a continuous knapsack, for which
taking the cheapest slots first is optimal. With them, this is a heuristic.
"""

import numpy as np

from flexagg.model.compiled import nonallocating_helper
from flexagg.scheduling.records import Record, Records, add_step, whole_steps

MIN_PAUSE_GAIN_EUR_MWH = 0.5
"""A new run must be this much cheaper than extending an existing one. The value was chosen by judgement:
a higher one gives fewer pauses, and forgoes up to this much on the energy concerned."""


@nonallocating_helper
def fill_cheapest_slots(
    need: Record,
    steps: Records,
    count: int,
    slots: Records,
    slot_s: int,
    first_s: int,
    end_s: int,
    remaining_kws: float,
    spare_runs: int,
) -> int:
    """Add the steps that deliver a session's remaining energy to its plan.

    Parameters
    ----------
    need : NEED record
        The session.
    steps : array of STEP
        Its plan up to `first_s`, followed by space for a step in each slot of the span.
    count : int
        The number of steps that are in use.
    slots : array of SLOT
        The slots, with the session's `cost` and `available_kw` filled in.
    slot_s : int
        The length of a slot, in seconds.
    first_s, end_s : int
        The span in which the new steps must lie, in seconds from the start of the grid.
    remaining_kws : float
        The energy to deliver, in kW times seconds.
    spare_runs : int
        The number of runs that the session may still start.

    Returns
    -------
    int
        The new number of steps in use.
    """
    begin, end = first_s // slot_s, -(-end_s // slot_s)
    is_charging = count > 0 and steps[count - 1].end_s == first_s
    valleys = _list_valleys(need, slots, slot_s, first_s, end_s)
    neighbours = _list_neighbour(slots, 0, begin, begin, end) if is_charging else 0
    valley = _cheapest_valley(slots, valleys)
    while remaining_kws > need.power_kw / 2:
        index = _cheapest_neighbour(slots, neighbours)
        first = last = slots[index].neighbour if index >= 0 else -1
        to_beat = slots[first].cost - MIN_PAUSE_GAIN_EUR_MWH if index >= 0 else np.inf
        if spare_runs > 0 and valley >= 0 and slots[valley].run_cost < to_beat:
            _, run_kws, run_slots = _shortest_run(need, slots, slot_s, valley, first_s, end_s)
            first, last, slots[valley].run_cost = valley, valley + run_slots - 1, np.inf
            is_too_much = run_kws > remaining_kws + 1e-9
            valley = -1 if is_too_much and index >= 0 else _cheapest_valley(slots, valleys)
            if run_slots == 0 or is_too_much:
                continue
        elif index >= 0:
            neighbours -= 1
            slots[index].neighbour = slots[neighbours].neighbour
            if slots[first].drawn_s:
                continue
        else:
            break
        for slot in range(first, last + 1):
            drawn_s = min(end_s, (slot + 1) * slot_s) - max(first_s, slot * slot_s)
            if drawn_s * slots[slot].available_kw > remaining_kws:
                drawn_s = int(remaining_kws / slots[slot].available_kw + 0.5)
            slots[slot].drawn_s = drawn_s
            remaining_kws -= drawn_s * slots[slot].available_kw
        # The new slots use up a run if they touch none, and free one if they join two.
        spare_runs += _is_taken_before(slots, first, begin, is_charging)
        spare_runs += _is_taken_after(slots, last, end) - 1
        neighbours = _list_neighbour(slots, neighbours, first - 1, begin, end)
        neighbours = _list_neighbour(slots, neighbours, last + 1, begin, end)
    return _add_taken_slots(need, steps, count, slots, slot_s, first_s, end_s, is_charging)


@nonallocating_helper
def _add_taken_slots(
    need: Record,
    steps: Records,
    count: int,
    slots: Records,
    slot_s: int,
    first_s: int,
    end_s: int,
    is_charging: bool,
) -> int:
    """Write the taken slots as steps, and return the new count. A partly used slot adjoins its run."""
    begin, end = first_s // slot_s, -(-end_s // slot_s)
    for slot in range(begin, end):
        drawn_s, power_kw = slots[slot].drawn_s, slots[slot].available_kw
        if drawn_s == 0:
            continue
        from_s, until_s = max(first_s, slot * slot_s), min(end_s, (slot + 1) * slot_s)
        if drawn_s < until_s - from_s:
            mean_kw = whole_steps(need, power_kw * drawn_s / (until_s - from_s) + need.step_kw / 2)
            is_exact = abs(mean_kw * (until_s - from_s) - power_kw * drawn_s) <= need.power_kw / 2
            if need.is_limited and is_exact and mean_kw >= max(need.min_power_kw, 1.0):
                power_kw = min(mean_kw, power_kw)  # This leaves more headroom for others.
            elif _is_taken_after(slots, slot, end) and not _is_taken_before(
                slots, slot, begin, is_charging
            ):
                from_s = until_s - drawn_s
            else:
                until_s = from_s + drawn_s
        count = add_step(steps, count, from_s, until_s, power_kw)
    return count


@nonallocating_helper
def _list_valleys(need: Record, slots: Records, slot_s: int, first_s: int, end_s: int) -> int:
    """Set each slot's `run_cost`, mark it as free, and list the valleys. Return how many there are."""
    begin, end = first_s // slot_s, -(-end_s // slot_s)
    valleys, later_cost, is_falling = 0, np.inf, False
    for slot in range(end - 1, begin - 1, -1):
        current = slots[slot]
        current.drawn_s = 0
        if need.min_run_s <= slot_s and begin < slot < end - 1:
            current.run_cost = current.cost if current.available_kw > 0 else np.inf
        else:
            current.run_cost = _shortest_run(need, slots, slot_s, slot, first_s, end_s)[0]
        slots[valleys].valley = slot + 1
        valleys += is_falling and current.run_cost > later_cost
        is_falling, later_cost = (
            current.run_cost <= later_cost and current.run_cost < np.inf,
            current.run_cost,
        )
    slots[valleys].valley = begin
    return valleys + is_falling


@nonallocating_helper
def _cheapest_valley(slots: Records, valleys: int) -> int:
    """Return the free valley in which a new run is cheapest, the earliest on a tie, or -1."""
    best, lowest = -1, np.inf
    for index in range(valleys - 1, -1, -1):
        slot = slots[index].valley
        if slots[slot].run_cost < lowest and slots[slot].drawn_s == 0:
            best, lowest = slot, slots[slot].run_cost
    return best


@nonallocating_helper
def _list_neighbour(slots: Records, neighbours: int, slot: int, begin: int, end: int) -> int:
    """Add a slot to the list of neighbours if the session can use it, and return the list's length."""
    if not (begin <= slot < end and slots[slot].drawn_s == 0 and slots[slot].available_kw > 0):
        return neighbours
    slots[neighbours].neighbour = slot
    return neighbours + 1


@nonallocating_helper
def _cheapest_neighbour(slots: Records, neighbours: int) -> int:
    """Return the index of the cheapest slot in the list of neighbours, or -1."""
    best, lowest = -1, np.inf
    for index in range(neighbours):
        if slots[slots[index].neighbour].cost < lowest:
            best, lowest = index, slots[slots[index].neighbour].cost
    return best


@nonallocating_helper
def _shortest_run(
    need: Record, slots: Records, slot_s: int, start: int, first_s: int, end_s: int
) -> tuple[float, float, int]:
    """Return the mean cost, energy and slot count of a shortest run from a slot; (inf, 0, 0) if none fits."""
    from_s = max(first_s, start * slot_s)
    until_s = from_s + need.min_run_s
    cost, energy_kws, slot = 0.0, 0.0, start
    while until_s <= end_s and slots[slot].available_kw > 0 and slots[slot].drawn_s == 0:
        slot_kws = slots[slot].available_kw * (min(until_s, (slot + 1) * slot_s) - from_s)
        cost, energy_kws = cost + slot_kws * slots[slot].cost, energy_kws + slot_kws
        slot += 1
        from_s = slot * slot_s
        if from_s >= until_s:
            return cost / energy_kws, energy_kws, slot - start
    return np.inf, 0.0, 0


@nonallocating_helper
def _is_taken_before(slots: Records, slot: int, begin: int, is_charging: bool) -> bool:
    """Return whether the session draws just before this slot."""
    return bool(slots[slot - 1].drawn_s > 0) if slot > begin else is_charging


@nonallocating_helper
def _is_taken_after(slots: Records, slot: int, end: int) -> bool:
    """Return whether the session draws in the slot after this one."""
    return slot + 1 < end and bool(slots[slot + 1].drawn_s > 0)
