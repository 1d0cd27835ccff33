"""The cheapest single run at full power, given each slot's cost and room.

A run may start at any second. Within a slot its cost is taken to grow evenly, so the best start
is the first or last that it can take, or one at which it starts or ends with a slot.
"""

import numpy as np

from flexagg.model.compiled import lean_part
from flexagg.scheduling.records import Record, Records

TIE_EUR_MWH = 1e-6
"""Plans whose mean costs differ by less are equally good, and the earliest is taken."""


@lean_part
def cheapest_run(
    need: Record, slots: Records, slot_s: int, first_s: int, end_s: int
) -> tuple[int, int]:
    """Return the start and end of the cheapest run in a span, or of the longest if none fits."""
    duration_s = round(need.energy_kws / need.power_kw)
    best_s, length_s, lowest, from_s = first_s, 0, np.inf, first_s
    last_slot = -(-end_s // slot_s)
    for slot in range(first_s // slot_s if need.is_limited else last_slot, last_slot + 1):
        if slot < last_slot and slots[slot].free_kw >= need.power_kw:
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


@lean_part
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


@lean_part
def cost_between(slots: Records, slot_s: int, start_s: int, end_s: int) -> float:
    """Return what one kW costs from one moment to another."""
    start, end = slots[start_s // slot_s], slots[end_s // slot_s]
    until_end: float = end.cost_before + end_s % slot_s * end.cost
    return until_end - float(start.cost_before + start_s % slot_s * start.cost)
