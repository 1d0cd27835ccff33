"""Keep the time for an arrival from growing with the number of sessions behind its limit.

Joint planning takes time in proportion to that number, so a large site cannot repeat it at every arrival.
Nor need it: the forecast sessions hold the place of those to come, and one vehicle changes little. So only
every few arrivals are planned jointly. Each of the others is fitted in beside the plans of the real sessions.
"""

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import kernel_helper, nonallocating_helper
from flexagg.scheduling.best_response import replan_session
from flexagg.scheduling.records import Records, add_load, reserve_capacity, shortfall_kws

SPACING_SESSIONS, SPACING_EXPONENT = 64, 1.5
"""With n competing sessions, every (n / 64) ^ 1.5-th arrival is planned jointly, rounded down. That is each
one up to 101 sessions, and every 174th at 2,000. Both were chosen by judgement. An exponent of 1 would make a
day's time proportional to n, and a higher one uses that a large fleet keeps closer to its forecast."""
MAX_WAIT_S = 1800
"""A short session waits for the next joint planning only if that is expected within this time, and within
half of its laxity. The value was chosen by judgement."""
OVERLOAD_SHARE = 0.02
"""A limit counts as overloaded if the plans lack more than this share of the competing sessions' energy. It
was chosen by judgement, above what rounding leaves of a forecast that fits."""


@nonallocating_helper
def joint_spacing(competing: int) -> int:
    """Return the number of arrivals from one joint planning to the next, for so many competing sessions."""
    return int((competing / SPACING_SESSIONS) ** SPACING_EXPONENT)


@kernel_helper
def is_joint_planning_due(
    needs: Records,
    plans: list[Records],
    behind_limit: Ints,
    members: Ints,
    trigger: int,
    now_s: int,
) -> bool:
    """Return whether the arrivals of this moment are planned jointly with the competing sessions, `members`.

    The answer depends only on what is known now, so it is the same however arrivals are batched. For a
    short `trigger` the spacing shrinks with the arrivals that are expected soon, so that the last are not
    left waiting. It grows again with the number of short sessions, for whom there is evidently no room.
    """
    need, spacing = needs[trigger], joint_spacing(len(members))
    if shortfall_kws(need, plans[trigger]):
        laxity_s = need.deadline_s - now_s - need.energy_kws / need.power_kw
        until_s, pending = now_s + min(MAX_WAIT_S, laxity_s / 2), 0
        for session in members:
            if needs[session].is_forecast:
                pending += needs[session].arrival_s < until_s
            else:
                pending += shortfall_kws(needs[session], plans[session]) > 0
        spacing = min(spacing, pending // 2)
    earlier, known = 0, 0
    for session in behind_limit:
        if not needs[session].is_forecast:
            earlier += needs[session].known_s < now_s
            known += needs[session].known_s <= now_s
    return spacing <= 1 or known // spacing > earlier // spacing


@kernel_helper
def fit_arrival(
    needs: Records,
    plans: list[Records],
    members: Ints,
    arrival: int,
    row: int,
    now_s: int,
    slots: Records,
    limit_kw: Floats,
    headroom_kw: Floats,
    slot_s: int,
    smoothing_kw: float,
) -> None:
    """Replan an arrival in all that the real sessions leave of a limit, if it is short or that is overloaded.

    Behind an overloaded limit it charges as early as it can. `limit_kw` is the limit of the `row` in each
    slot, and the other arguments are as for `plan_jointly`.
    """
    need, missing_kws, energy_kws = needs[arrival], 0.0, 0.0
    for session in members:
        missing_kws += shortfall_kws(needs[session], plans[session])
        energy_kws += needs[session].energy_kws
    is_overloaded = missing_kws > OVERLOAD_SHARE * energy_kws + need.energy_kws
    if not (is_overloaded or shortfall_kws(need, plans[arrival])):
        return
    present, costs = plans[arrival], slots.copy()
    add_load(need, present, -1, costs, slot_s)
    reserve_capacity(need, present, -1, headroom_kw, slot_s)
    plans[arrival] = present[:0]
    for slot in range(len(costs) if is_overloaded else 0):
        costs[slot].price, costs[slot].penalty, costs[slot].slope = slot, 0.0, 0.0
    first, end = max(now_s, 0) // slot_s, min(-(-need.departure_s // slot_s), len(limit_kw))
    extra_kw = _peak_loads_kw(needs, plans, members, first, end, slot_s)
    for slot in range(first, end):
        extra_kw[slot] = limit_kw[slot] - extra_kw[slot] - headroom_kw[row, slot]
        headroom_kw[row, slot] += extra_kw[slot]
    plan = replan_session(
        need, plans[arrival], now_s, costs, headroom_kw, slot_s, smoothing_kw, 0.0
    )
    if shortfall_kws(need, plan) > shortfall_kws(need, present):  # Its other limit was in the way.
        reserve_capacity(need, plan, -1, headroom_kw, slot_s)
        reserve_capacity(need, present, 1, headroom_kw, slot_s)
        plan = present
    plans[arrival] = plan
    add_load(need, present, -1, slots, slot_s)
    add_load(need, plan, 1, slots, slot_s)
    for slot in range(first, end):
        headroom_kw[row, slot] -= extra_kw[slot]


@kernel_helper
def _peak_loads_kw(
    needs: Records, plans: list[Records], members: Ints, first: int, end: int, slot_s: int
) -> Floats:
    """Return the highest load of the real sessions in each slot before `end`, or 0 before `first`.

    It is less than they reserve, since two that take turns within a slot both reserve the whole of it.
    """
    origin_s, seconds = first * slot_s, max(end - first, 0) * slot_s
    changes_kw, peaks_kw, load_kw = np.zeros(seconds + 1), np.zeros(max(end, 0)), 0.0
    for session in members:
        for step in plans[session][: 0 if needs[session].is_forecast else len(plans[session])]:
            changes_kw[min(max(step.start_s - origin_s, 0), seconds)] += step.power_kw
            changes_kw[min(max(step.end_s - origin_s, 0), seconds)] -= step.power_kw
    for slot in range(first, end):
        for second in range((slot - first) * slot_s, (slot - first + 1) * slot_s):
            load_kw += changes_kw[second]
            peaks_kw[slot] = max(peaks_kw[slot], load_kw)
    return peaks_kw
