"""Move one session to its best plan, against what its slots cost given all the others.

The cost of a slot with load x is

    price * x + penalty * sqrt((x - position)^2 + softness^2)

The second term is the size of the imbalance, rounded off near zero so that moving one session at a
time does not get stuck. A high penalty makes the load follow the position, and the price then
puts what must differ into the cheapest slots. With no penalty, each takes its cheapest time.

Under a limit, a session books its highest power for the whole of each slot that it touches. The
load at any moment is then within the limit, whenever in the slot the others start and stop.
"""

import numpy as np

from flexagg.model.arrays import Floats
from flexagg.model.compiled import lean_part, part
from flexagg.model.sites import PORTFOLIO
from flexagg.scheduling.pausing import fill_cheapest_slots
from flexagg.scheduling.records import (
    IDLE,
    Record,
    Records,
    add_step,
    cut_at,
    held_until,
    progress,
    shortfall_kws,
    whole_watts,
)
from flexagg.scheduling.unbroken import TIE_EUR_MWH, cheapest_run, cost_between


@lean_part
def add_load(plan: Records, sign: int, slots: Records, slot_s: int) -> None:
    """Add a plan to the slots' load, or take it away. The last of `slots` lies beyond the grid."""
    for step in plan:
        start_s, end_s, power_kw = step.start_s, step.end_s, sign * step.power_kw
        for slot in range(max(start_s // slot_s, 0), min(-(-end_s // slot_s), len(slots) - 1)):
            covered_s = min(end_s, (slot + 1) * slot_s) - max(start_s, slot * slot_s)
            slots[slot].load_kw += power_kw * covered_s / slot_s


@lean_part
def book_room(need: Record, plan: Records, sign: int, room_kw: Floats, slot_s: int) -> None:
    """Take a plan's room from its site and from the portfolio, or give it back."""
    booked_slot, booked_kw = -1, 0.0
    for step in plan:
        first, end = step.start_s // slot_s, -(-step.end_s // slot_s)
        for slot in range(max(first, 0), min(end, room_kw.shape[1])):
            before_kw = booked_kw if slot == booked_slot else 0.0
            booked_slot, booked_kw = slot, max(before_kw, step.power_kw)
            more_kw = sign * (booked_kw - before_kw)
            if need.is_forecast:  # It stands for many, whose starts and ends even out.
                covered_s = min(step.end_s, (slot + 1) * slot_s) - max(step.start_s, slot * slot_s)
                more_kw = sign * step.power_kw * covered_s / slot_s
            room_kw[need.site, slot] -= more_kw
            room_kw[PORTFOLIO, slot] -= more_kw


@part
def moved(
    need: Record,
    plan: Records,
    now_s: int,
    slots: Records,
    room_kw: Floats,
    slot_s: int,
    softness_kw: float,
    min_gain_eur_mwh: float,
) -> Records:
    """Return a session's best plan, and update the load and the room. What is past stands.

    More energy comes first. For the same energy, the plan changes only if that gains enough.
    """
    add_load(plan, -1, slots, slot_s)
    if need.is_limited:
        book_room(need, plan, -1, room_kw, slot_s)
    first_s = held_until(need, plan, max(need.arrival_s, now_s))
    drawn_kws, runs, since_s = progress(plan, first_s)
    wanted_kws = need.energy_kws - drawn_kws
    duration_s = round(wanted_kws / need.power_kw)
    end_s = min(max(need.deadline_s, first_s + duration_s), (len(slots) - 1) * slot_s)
    end_s = min(end_s, need.departure_s)
    has_choice = 0 <= first_s < end_s - (0 if need.is_limited else duration_s)
    may_change = duration_s > 0 and (need.pauses or runs == 0)

    if may_change and has_choice:
        _weigh_slots(need, slots, room_kw, slot_s, first_s, end_s, softness_kw)
        steps, count = cut_at(plan, first_s, (end_s - first_s) // slot_s + 2 if need.pauses else 1)
        if need.pauses:
            count = fill_cheapest_slots(
                need, steps, count, slots, slot_s, first_s, end_s, wanted_kws, need.max_runs - runs
            )
        else:
            start_s, until_s = cheapest_run(need, slots, slot_s, first_s, end_s)
            if start_s < until_s:
                count = add_step(steps, count, start_s, until_s, need.power_kw)
        gain_kws = shortfall_kws(need, plan) - shortfall_kws(need, steps[:count])
        saving = _cost(plan, slots, slot_s, first_s, end_s)
        saving -= _cost(steps[:count], slots, slot_s, first_s, end_s)
        is_cheaper = saving > (min_gain_eur_mwh + TIE_EUR_MWH) * wanted_kws
        if gain_kws > 1e-6 or (gain_kws >= 0 and is_cheaper) or len(plan) == 0:
            plan = steps[:count].copy() if need.pauses else steps[:count]
    elif may_change and not need.is_limited and (len(plan) == 0 or shortfall_kws(need, plan)):
        # A session that is heard of too late to wait for a plan has charged from its arrival.
        is_in_time = runs or first_s + duration_s <= need.deadline_s
        start_s = first_s if is_in_time else need.arrival_s
        if since_s != IDLE or runs < need.max_runs:
            steps, count = cut_at(plan, first_s, 1)
            plan = steps[: add_step(steps, count, start_s, start_s + duration_s, need.power_kw)]

    add_load(plan, 1, slots, slot_s)
    if need.is_limited:
        book_room(need, plan, 1, room_kw, slot_s)
    return plan


@lean_part
def _weigh_slots(
    need: Record,
    slots: Records,
    room_kw: Floats,
    slot_s: int,
    first_s: int,
    end_s: int,
    softness_kw: float,
) -> None:
    """Note what one kW of a session adds to each slot's cost, and how much it can draw there."""
    power_kw, cost_before = need.power_kw, 0.0
    rounding_kw2 = softness_kw**2 + (power_kw / 2) ** 2
    begin, end = first_s // slot_s, -(-end_s // slot_s)
    for number in range(begin, end):
        slot = slots[number]
        cost, free_kw = slot.price, power_kw
        if slot.penalty:  # The slope of the imbalance's size, half-way through the step.
            gap_kw = slot.load_kw + power_kw / 2 - slot.position_kw
            cost += slot.penalty * gap_kw / np.sqrt(gap_kw**2 + rounding_kw2)
        if need.is_limited:
            left_kw = min(room_kw[need.site, number], room_kw[PORTFOLIO, number])
            if left_kw < power_kw - 1e-7:
                free_kw = whole_watts(left_kw)
                free_kw = free_kw if free_kw >= need.min_power_kw else 0.0
        slot.cost, slot.cost_before, slot.free_kw = cost, cost_before, free_kw
        cost_before += cost * slot_s
    slots[end].cost_before = cost_before


@lean_part
def _cost(plan: Records, slots: Records, slot_s: int, first_s: int, end_s: int) -> float:
    """Return the cost of a plan from `first_s` on. It is infinite if the plan outlasts `end_s`."""
    cost = 0.0
    for step in plan:
        if step.end_s > max(end_s, first_s):
            return np.inf
        if step.end_s > first_s:
            start_s = max(step.start_s, first_s)
            cost += step.power_kw * cost_between(slots, slot_s, start_s, step.end_s)
    return cost
