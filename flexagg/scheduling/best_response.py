"""Replan one session as its best response to the plans of all the others.

This is one step of `coordinate_descent`, and has its objective and constraints. The cost of each slot is
linearised at the others' load, which leaves a marginal cost and an available power for each slot. From
these, `single_run` plans an unbroken session, and `greedy_slots` one that may pause.
"""

import numpy as np

from flexagg.model.arrays import Floats
from flexagg.model.compiled import kernel_helper, nonallocating_helper
from flexagg.model.sites import PORTFOLIO
from flexagg.scheduling.greedy_slots import fill_cheapest_slots
from flexagg.scheduling.records import (
    IDLE,
    Record,
    Records,
    add_load,
    add_step,
    earliest_stop_s,
    period_count,
    progress,
    reserve_capacity,
    shortfall_kws,
    steps_before,
    whole_steps,
)
from flexagg.scheduling.single_run import TIE_EUR_MWH, cheapest_run, cost_between


@kernel_helper
def replan_session(
    need: Record,
    plan: Records,
    now_s: int,
    slots: Records,
    headroom_kw: Floats,
    slot_s: int,
    smoothing_kw: float,
    min_gain_eur_mwh: float,
) -> Records:
    """Return a session's best plan, and update the slots' load and the headroom to match.

    Parameters
    ----------
    need : NEED record
        The session.
    plan : array of STEP
        Its present plan, which the load and the headroom include.
    now_s : int
        The plan stays as it is before this moment, in seconds from the start of the grid.
    slots : array of SLOT
        The terms of each slot's cost.
    headroom_kw : 2-D array of float
        What is left of each limit in each slot, in kW.
    slot_s : int
        The length of a slot, in seconds.
    smoothing_kw : float
        The smoothing of the imbalance penalty, in kW.
    min_gain_eur_mwh : float
        A new plan must deliver more energy than the present one, or save this much, in EUR/MWh.

    Returns
    -------
    array of STEP
        The new plan, or else the present one.
    """
    add_load(need, plan, -1, slots, slot_s)
    if need.is_limited:
        reserve_capacity(need, plan, -1, headroom_kw, slot_s)
    first_s = earliest_stop_s(need, plan, max(need.arrival_s, now_s))
    drawn_kws, runs, since_s = progress(plan, first_s)
    remaining_kws = need.energy_kws - drawn_kws
    duration_s = round(remaining_kws / need.power_kw)
    end_s = min(max(need.deadline_s, first_s + duration_s), (len(slots) - 1) * slot_s)
    end_s = min(end_s, need.departure_s)
    has_choice = 0 <= first_s < end_s - (0 if need.is_limited else duration_s)
    may_change = duration_s > 0 and (need.pauses or runs == 0)

    if may_change and has_choice:
        set_marginal_costs(need, slots, headroom_kw, slot_s, first_s, end_s, smoothing_kw)
        max_new_steps = (end_s - first_s) // slot_s + 2 if need.pauses else 1
        steps, count = steps_before(plan, first_s, max_new_steps)
        if need.pauses:
            count = _fill_within_periods(
                need, steps, count, slots, slot_s, now_s, first_s, end_s, remaining_kws, runs
            )
        else:
            start_s, until_s = cheapest_run(need, slots, slot_s, first_s, end_s)
            if start_s < until_s:
                count = add_step(steps, count, start_s, until_s, need.power_kw)
        gain_kws = shortfall_kws(need, plan) - shortfall_kws(need, steps[:count])
        saving = _plan_cost(plan, slots, slot_s, first_s, end_s)
        saving -= _plan_cost(steps[:count], slots, slot_s, first_s, end_s)
        is_cheaper = saving > (min_gain_eur_mwh + TIE_EUR_MWH) * remaining_kws
        if gain_kws > 1e-6 or (gain_kws >= 0 and is_cheaper) or len(plan) == 0:
            plan = steps[:count].copy() if need.pauses else steps[:count]
    elif may_change and not need.is_limited and (len(plan) == 0 or shortfall_kws(need, plan)):
        # There is no time to spare. A session that was reported too late to finish by its deadline is
        # taken to have charged since its arrival.
        is_in_time = runs or first_s + duration_s <= need.deadline_s
        start_s = first_s if is_in_time else need.arrival_s
        if since_s != IDLE or runs < need.max_runs:
            steps, count = steps_before(plan, first_s, 1)
            plan = steps[: add_step(steps, count, start_s, start_s + duration_s, need.power_kw)]

    add_load(need, plan, 1, slots, slot_s)
    if need.is_limited:
        reserve_capacity(need, plan, 1, headroom_kw, slot_s)
    return plan


@nonallocating_helper
def _fill_within_periods(
    need: Record,
    steps: Records,
    kept: int,
    slots: Records,
    slot_s: int,
    now_s: int,
    first_s: int,
    end_s: int,
    remaining_kws: float,
    runs: int,
) -> int:
    """Call `fill_cheapest_slots`. If a profile cannot hold the result, do so again at full power only."""
    min_power_kw, spare_runs, count = need.min_power_kw, need.max_runs - runs, kept
    for _ in range(2):
        count = fill_cheapest_slots(
            need, steps, kept, slots, slot_s, first_s, end_s, remaining_kws, spare_runs
        )
        if need.is_forecast or period_count(steps[:count], now_s) <= need.max_periods:
            break
        if kept:
            steps[kept - 1].end_s = min(
                steps[kept - 1].end_s, first_s
            )  # It may have been extended.
        need.min_power_kw = need.power_kw
        spare_runs = min(
            spare_runs, (need.max_periods - period_count(steps[:kept], now_s) - (runs > 0)) // 2
        )
        for slot in range(first_s // slot_s, -(-end_s // slot_s)):
            slots[slot].available_kw *= slots[slot].available_kw >= need.power_kw
    need.min_power_kw = min_power_kw
    return count


@nonallocating_helper
def set_marginal_costs(
    need: Record,
    slots: Records,
    headroom_kw: Floats,
    slot_s: int,
    first_s: int,
    end_s: int,
    smoothing_kw: float,
) -> None:
    """Write a session's marginal cost and available power into the slots from `first_s` to `end_s`."""
    power_kw, cost_before = need.power_kw, 0.0
    smoothing_kw2 = smoothing_kw**2 + (power_kw / 2) ** 2
    begin, end = first_s // slot_s, -(-end_s // slot_s)
    for number in range(begin, end):
        slot = slots[number]
        cost, available_kw = slot.price, power_kw
        if slot.penalty or slot.slope:  # Add their derivatives at half of the session's power.
            load_kw = slot.load_kw + power_kw / 2
            imbalance_kw = load_kw - slot.position_kw
            smoothed_kw = np.sqrt(imbalance_kw**2 + smoothing_kw2)
            cost += min(slot.penalty, need.max_penalty) * imbalance_kw / smoothed_kw
            is_above = (1 + imbalance_kw / smoothed_kw) / 2
            cost += slot.slope * (max(load_kw, slot.position_kw) + is_above * load_kw)
        if need.is_limited:
            left_kw = min(headroom_kw[need.site, number], headroom_kw[PORTFOLIO, number])
            if left_kw < power_kw - 1e-7:
                available_kw = whole_steps(need, left_kw)
                available_kw = available_kw if available_kw >= need.min_power_kw else 0.0
        slot.cost, slot.cost_before, slot.available_kw = cost, cost_before, available_kw
        cost_before += cost * slot_s
    slots[end].cost_before = cost_before


@nonallocating_helper
def _plan_cost(plan: Records, slots: Records, slot_s: int, first_s: int, end_s: int) -> float:
    """Return the cost of a plan from `first_s` on. It is infinite if the plan runs past `end_s`."""
    cost = 0.0
    for step in plan:
        if step.end_s > max(end_s, first_s):
            return np.inf
        if step.end_s > first_s:
            start_s = max(step.start_s, first_s)
            cost += step.power_kw * cost_between(slots, slot_s, start_s, step.end_s)
    return cost
