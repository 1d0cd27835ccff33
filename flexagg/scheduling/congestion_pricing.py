"""Choose the starts of unbroken runs behind limits, by an augmented Lagrangian method.

    Objective      That of `coordinate_descent`.
    Constraints    Each session has one run at full power, between its arrival and its deadline. The mean
                   load in each slot should be within the headroom, but may exceed it at a price.

Under a hard limit, a run can move only to a gap of its whole length, and a full site has none. Here the
sessions take their cheapest runs in turn, and pay a *congestion price* for each limit and slot::

    max(0, multiplier + stiffness * excess load)

After each sweep the multiplier moves towards that price, and the stiffness grows. So the runs first find the
cheap hours together, and then push each other apart until little excess is left. `priority_dispatch` removes
the rest, by delaying some starts.

A session that may pause takes part as if it could not, which leaves room for it.
"""

import math

import numpy as np

from flexagg.model.arrays import Floats
from flexagg.model.compiled import kernel_helper, nonallocating_helper
from flexagg.model.sites import PORTFOLIO
from flexagg.scheduling.best_response import set_marginal_costs
from flexagg.scheduling.records import (
    IDLE,
    STEP,
    Record,
    Records,
    add_load,
    progress,
    renumber_sites,
    reserve_capacity,
)
from flexagg.scheduling.single_run import cheapest_run

SWEEPS, FIRST_STIFFNESS, LAST_STIFFNESS, MULTIPLIER_STEP = 30, 8.0, 100.0, 0.5
"""The stiffness is in EUR/MWh for each unit of excess load, and grows by a constant factor in each sweep.
These were tuned on the depot of results/limits.md, where 15 to 80 sweeps cost about the same."""
UNIT_SHARE = 0.005
"""That unit is the highest power of a session, or this share of the sum of their powers if that is more. A
large site would otherwise be too stiff for its runs to move. The value was chosen by judgement."""


@kernel_helper
def priced_runs(
    needs: Records,
    plans: list[Records],
    now_s: int,
    slots: Records,
    headroom_kw: Floats,
    slot_s: int,
    smoothing_kw: float,
) -> Records:
    """Return the run that each session should have from now on.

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
    smoothing_kw : float
        The smoothing of the imbalance penalty, in kW.

    Returns
    -------
    array of STEP
        A run for each session. It has no power if the session can draw nothing more.
    """
    needs, spare_kw = usable_headroom(needs, headroom_kw)
    slots, runs = slots.copy(), np.zeros(len(needs), STEP)
    unit_kw, highest_kw = np.zeros(len(spare_kw)), 0.0
    for session, need in enumerate(needs):
        _narrow_to_remaining_run(need, plans[session], now_s, (len(slots) - 1) * slot_s)
        highest_kw = max(highest_kw, need.power_kw)
        unit_kw[need.site] += UNIT_SHARE * need.power_kw
        unit_kw[PORTFOLIO] += UNIT_SHARE * need.power_kw
    multipliers, stiffness = np.zeros(spare_kw.shape), np.empty(len(spare_kw))
    for sweep in range(SWEEPS):
        growth = (LAST_STIFFNESS / FIRST_STIFFNESS) ** (sweep / (SWEEPS - 1))
        for row in range(len(spare_kw)):
            stiffness[row] = FIRST_STIFFNESS * growth / max(unit_kw[row], highest_kw)
        for session, need in enumerate(needs):
            _move_run(
                need,
                runs[session : session + 1],
                slots,
                spare_kw,
                multipliers,
                stiffness,
                slot_s,
                smoothing_kw,
            )
        for row in range(len(spare_kw)):
            for slot in range(spare_kw.shape[1]):
                step = MULTIPLIER_STEP * stiffness[row] * spare_kw[row, slot]
                multipliers[row, slot] = max(multipliers[row, slot] - step, 0.0)
    return runs


@kernel_helper
def usable_headroom(needs: Records, headroom_kw: Floats) -> tuple[Records, Floats]:
    """Return a copy of the needs with their sites renumbered, and the headroom that they can use there.

    That is rounded down to the greatest common divisor of the real sessions' powers, unless one may pause.
    """
    needs = needs.copy()
    rows = renumber_sites(needs, len(headroom_kw))
    divisors_w = np.zeros(len(rows), np.int64)
    usable_kw = np.empty((len(rows), headroom_kw.shape[1]))
    for need in needs:
        if not need.is_forecast:
            power_w = 1 if need.pauses else round(1000 * need.power_kw)
            for row in (need.site, PORTFOLIO):
                divisors_w[row] = math.gcd(divisors_w[row], power_w)
    for row in range(len(rows)):
        divisor_kw = max(divisors_w[row], 1) / 1000
        for slot in range(headroom_kw.shape[1]):
            usable_kw[row, slot] = divisor_kw * np.floor(
                headroom_kw[rows[row], slot] / divisor_kw + 1e-6
            )
    return needs, usable_kw


@nonallocating_helper
def _narrow_to_remaining_run(need: Record, plan: Records, now_s: int, end_s: int) -> None:
    """Make a need that of one run for what it has still to draw. A run that is under way cannot move."""
    drawn_kws, runs, since_s = progress(plan, now_s)
    duration_s = round((need.energy_kws - drawn_kws) / max(need.power_kw, 1e-9))
    need.arrival_s = max(need.arrival_s, now_s, 0)
    if runs and not need.pauses:
        duration_s, need.deadline_s = duration_s * (since_s != IDLE), now_s
    need.deadline_s = min(
        max(need.deadline_s, need.arrival_s + duration_s), need.departure_s, end_s
    )
    need.energy_kws = need.power_kw * min(duration_s, need.deadline_s - need.arrival_s)
    # The limits are only priced, and the session counts with its mean power as a forecast one does.
    need.is_limited, need.is_forecast = False, True


@nonallocating_helper
def _move_run(
    need: Record,
    run: Records,
    slots: Records,
    spare_kw: Floats,
    multipliers: Floats,
    stiffness: Floats,
    slot_s: int,
    smoothing_kw: float,
) -> None:
    """Replace a session's run, which is a plan of one step, by its cheapest at the congestion prices."""
    if need.energy_kws <= 0:
        return
    first_s, end_s, cost_before = need.arrival_s, need.deadline_s, 0.0
    add_load(need, run, -1, slots, slot_s)
    reserve_capacity(need, run, -1, spare_kw, slot_s)
    set_marginal_costs(need, slots, spare_kw, slot_s, first_s, end_s, smoothing_kw)
    end = -(-end_s // slot_s)
    for slot in range(first_s // slot_s, end):
        for row in (need.site, PORTFOLIO):
            excess_kw = need.power_kw / 2 - spare_kw[row, slot]
            slots[slot].cost += max(multipliers[row, slot] + stiffness[row] * excess_kw, 0.0)
        slots[slot].cost_before = cost_before
        cost_before += slots[slot].cost * slot_s
    slots[end].cost_before = cost_before
    run[0].start_s, run[0].end_s = cheapest_run(need, slots, slot_s, first_s, end_s)
    run[0].power_kw = need.power_kw
    add_load(need, run, 1, slots, slot_s)
    reserve_capacity(need, run, 1, spare_kw, slot_s)
