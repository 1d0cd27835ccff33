"""Find the cheapest unbroken run by a sliding-window search over prefix sums of the slots' costs.

    Objective      Minimise the integral of the marginal cost over the run.
    Constraints    The run is at full power, has the session's duration, and lies in a given span and in
                   slots where that power is available. It may start at any second.

The cost is piecewise linear in the start. So its minimum is at the earliest or the latest start, or where
the run starts or ends on a slot's boundary, and trying those is exact. If no run of the full duration fits,
the longest one is taken, provided that it exceeds the minimum run length.
"""

import numpy as np

from flexagg.model.compiled import nonallocating_helper
from flexagg.scheduling.records import Record, Records

TIE_EUR_MWH = 1e-6
"""Plans whose mean costs differ by less count as equal, and the earliest is taken. The value is arbitrary,
but well above round-off and well below a price's last digit."""


@nonallocating_helper
def cheapest_run(
    need: Record, slots: Records, slot_s: int, first_s: int, end_s: int
) -> tuple[int, int]:
    """Return the cheapest run of an unbroken session.

    Parameters
    ----------
    need : NEED record
        The session.
    slots : array of SLOT
        The slots, with the session's `cost`, `cost_before` and `available_kw` filled in.
    slot_s : int
        The length of a slot, in seconds.
    first_s, end_s : int
        The span in which the run must lie, in seconds from the start of the grid.

    Returns
    -------
    start_s, end_s : int
        The run. The two are equal if there is none.
    """
    duration_s = round(need.energy_kws / need.power_kw)
    best_s, length_s, lowest, from_s = first_s, 0, np.inf, first_s
    last_slot = -(-end_s // slot_s)
    # Each slot without enough power ends a window, as does the end of the span.
    for slot in range(first_s // slot_s if need.is_limited else last_slot, last_slot + 1):
        if slot < last_slot and slots[slot].available_kw >= need.power_kw:
            continue
        until_s = min(slot * slot_s, end_s)
        if until_s - from_s >= duration_s:
            start_s, cost = _best_start(slots, slot_s, from_s, until_s - duration_s, duration_s)
            if cost < lowest - TIE_EUR_MWH * duration_s:
                best_s, length_s, lowest = start_s, duration_s, cost
        elif until_s - from_s > max(length_s, need.min_run_s):
            best_s, length_s = from_s, until_s - from_s
        from_s = (slot + 1) * slot_s
    return best_s, best_s + length_s


@nonallocating_helper
def _best_start(
    slots: Records, slot_s: int, first_s: int, last_s: int, duration_s: int
) -> tuple[int, float]:
    """Return the cheapest start from `first_s` to `last_s`, and its cost."""
    best_s, lowest = first_s, cost_between(slots, slot_s, first_s, first_s + duration_s)
    tie = TIE_EUR_MWH * duration_s
    whole, rest_s = divmod(duration_s, slot_s)
    for slot in range(first_s // slot_s + 1, last_s // slot_s + 2):
        if slot * slot_s - rest_s > last_s:
            break
        whole_slots = slots[slot + whole].cost_before - slots[slot].cost_before
        ending_with_slot = whole_slots + rest_s * slots[slot - 1].cost
        if ending_with_slot < lowest - tie and slot * slot_s - rest_s >= first_s:
            best_s, lowest = slot * slot_s - rest_s, ending_with_slot
        starting_with_slot = whole_slots + rest_s * slots[slot + whole].cost
        if starting_with_slot < lowest - tie and slot * slot_s <= last_s:
            best_s, lowest = slot * slot_s, starting_with_slot
    at_last = cost_between(slots, slot_s, last_s, last_s + duration_s)
    return (last_s, at_last) if at_last < lowest - tie else (best_s, lowest)


@nonallocating_helper
def cost_between(slots: Records, slot_s: int, start_s: int, end_s: int) -> float:
    """Return the cost of one kW between two moments, in EUR/MWh times seconds."""
    start, end = slots[start_s // slot_s], slots[end_s // slot_s]
    until_end: float = end.cost_before + end_s % slot_s * end.cost
    return until_end - float(start.cost_before + start_s % slot_s * start.cost)
