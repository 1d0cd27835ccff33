"""Share limits among vehicles moment by moment, each charging as soon as its turn comes.

The simulation steps from one event to the next: an arrival, a full battery, a departure, a vehicle
that runs out of slack, or a new slot. So it leaves no room unused that a vehicle could take.

Turns go to the first to arrive, or to the least *laxity*: the time for which a vehicle could still
wait and reach its target at full power. One that is charging gives way only to a clearly more
urgent one, which keeps pauses few.

There may also be a *course*: the load that the vehicles together should have in each slot. They
then pass it only if they have no laxity left or cannot stop, and make up for the difference soon
after. Their turns go by their laxity in the time during which the course lets them charge.
"""

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import lean_part, part
from flexagg.model.sites import PORTFOLIO
from flexagg.scheduling.records import (
    IDLE,
    NEVER,
    Record,
    Records,
    add_step,
    cut_at,
    held_until,
    progress,
    whole_watts,
)

FIRST_COME = -1.0
"""In place of a target, this gives turns by arrival."""
PATIENCE_S = 1800
"""Among vehicles that are late already, a waiting one takes over once it is this much later."""
HEAD_START_S = 3 * PATIENCE_S
"""Where not all fit, one that has had nothing counts as this much later. A small need would else
still be waiting for its turn when it leaves."""
EXACT_VEHICLES, LONGEST_WAIT_S = 100, 120
"""With more vehicles than this plugged in, events are taken together, up to so many seconds."""
TARGET_MET = 1e12
"""The rank of a vehicle that has reached its target is at least this."""

_COURSE = -1
"""The row of the course among the budgets."""
_STATE = np.dtype(
    [
        ("wanted_kws", "f8"),
        ("spare_kws", "f8"),  # What it wants beyond its target.
        ("runs", "i8"),
        ("since_s", "i8"),
        ("held_s", "i8"),  # Until then its earlier plan gives it the least power in any case.
        ("laxity_s", "f8"),
        ("holds_back", "?"),
        ("top_kw", "f8"),
        ("power_kw", "f8"),
    ]
)


@part
def shared_plans(
    needs: Records,
    earlier: list[Records],
    now_s: int,
    target: float,
    course_kw: Floats,
    room_kw: Floats,
    columns: Ints,
    slot_s: int,
) -> list[Records]:
    """Return plans from now on for sessions in the order of their arrival. What is past stands.

    Each vehicle's `target` is this share of its energy. Beyond that it gets only what no other can
    take. `room_kw` has a row for each site, and `columns` gives each slot's column in it.
    `course_kw` is empty if there is none.
    """
    states, plans = np.zeros(len(needs), _STATE), earlier.copy()
    for own in range(len(needs)):
        need, state = needs[own], states[own]
        drawn_kws, state.runs, state.since_s = progress(earlier[own], now_s)
        state.wanted_kws = need.energy_kws - drawn_kws
        state.spare_kws = 0.0 if target == FIRST_COME else (1 - target) * need.energy_kws
        state.held_s = held_until(need, earlier[own], now_s)
        steps, count = cut_at(earlier[own], now_s, 0)
        plans[own] = steps[:count]

    waiting, budgets_kw = np.empty(len(needs), np.int64), np.empty((len(room_kw) + 1, 2))
    open_s, behind_kws, course_slot, wanted_kw = _open_time_s(course_kw, slot_s), 0.0, -1, np.inf
    count, arrived, moment_s = 0, 0, max(now_s, 0)
    while count or arrived < len(needs):
        if count == 0:
            moment_s = max(moment_s, needs[arrived].arrival_s)
        slot = moment_s // slot_s
        if slot >= len(columns):
            break
        soonest_s = moment_s + min(max(count - EXACT_VEHICLES, 0) // 10 + 1, LONGEST_WAIT_S)
        while arrived < len(needs) and needs[arrived].arrival_s < soonest_s:
            waiting[count], count, arrived = arrived, count + 1, arrived + 1
        in_turn = waiting[:count]
        if target != FIRST_COME:
            in_turn = _by_laxity(needs, states, in_turn, moment_s, open_s, slot_s)
        if len(course_kw) and slot != course_slot:
            course_slot, wanted_kw = slot, course_kw[slot] + behind_kws / slot_s
        budgets_kw[_COURSE, 0] = budgets_kw[_COURSE, 1] = wanted_kw
        _allot(needs, states, in_turn, moment_s, room_kw, columns[slot], budgets_kw)

        until_s = needs[arrived].arrival_s if arrived < len(needs) else NEVER
        for own in in_turn:
            until_s = min(until_s, _next_event_s(needs[own], states[own], moment_s))
        until_s = min(max(until_s, soonest_s), (slot + 1) * slot_s)
        staying = 0
        behind_kws += course_kw[slot] * (until_s - moment_s) if len(course_kw) else 0.0
        for own in waiting[:count]:
            behind_kws -= states[own].power_kw * (until_s - moment_s)
            if _advance(needs[own], states[own], plans, own, moment_s, until_s, now_s):
                waiting[staying], staying = own, staying + 1
        count, moment_s = staying, until_s
    for own in waiting[:count]:
        _stop(needs[own], states[own], plans, own, now_s)
    return plans


@part
def _open_time_s(course_kw: Floats, slot_s: int) -> Floats:
    """Return the time before each slot, where a slot counts by its share of the course's peak."""
    open_s, peak_kw = np.zeros(len(course_kw) + 2), 1e-9
    for power_kw in course_kw:
        peak_kw = max(peak_kw, power_kw)
    for slot, power_kw in enumerate(course_kw):
        open_s[slot + 1] = open_s[slot + 2] = open_s[slot] + slot_s * power_kw / peak_kw
    return open_s


@lean_part
def _open_before_s(open_s: Floats, slot_s: int, moment_s: int) -> float:
    slot = min(moment_s // slot_s, len(open_s) - 2)
    return float(open_s[slot] + (open_s[slot + 1] - open_s[slot]) * (moment_s / slot_s - slot))


@part
def _by_laxity(
    needs: Records, states: Records, waiting: Ints, moment_s: int, open_s: Floats, slot_s: int
) -> Ints:
    """Return the vehicles in the order of their turns, and note each one's laxity."""
    ranks, open_now_s = np.empty(len(waiting)), _open_before_s(open_s, slot_s, moment_s)
    for place, own in enumerate(waiting):
        need, state = needs[own], states[own]
        lacking_s = (state.wanted_kws - state.spare_kws) / need.power_kw
        laxity_s = need.deadline_s - moment_s - lacking_s
        if state.spare_kws and state.runs == 0:
            laxity_s -= HEAD_START_S
        state.laxity_s = laxity_s
        is_charging, is_urgent = state.since_s != IDLE, laxity_s <= 1
        state.holds_back = False
        if len(open_s) > 2 and not is_urgent:
            all_open_s = _open_before_s(open_s, slot_s, need.deadline_s) - open_now_s
            laxity_s = all_open_s - lacking_s
            if not (need.pauses or is_charging):  # A brief opening is no time to start a long run.
                run_open_s = _open_before_s(open_s, slot_s, moment_s + int(lacking_s)) - open_now_s
                state.holds_back = run_open_s < min(lacking_s, all_open_s) / 2
        if is_charging:
            laxity_s = laxity_s / 2 if laxity_s > 1 else laxity_s - PATIENCE_S
        ranks[place] = laxity_s - is_urgent * TARGET_MET / 1e3
        if state.spare_kws and lacking_s < 1:
            state.laxity_s = TARGET_MET
            ranks[place] = TARGET_MET * (2 - is_charging) + need.departure_s
    return waiting.take(np.argsort(ranks))


@lean_part
def _allot(
    needs: Records,
    states: Records,
    in_turn: Ints,
    moment_s: int,
    room_kw: Floats,
    column: int,
    budgets_kw: Floats,
) -> None:
    """Set each vehicle's power.

    Those that cannot stop get their least power first. Others join in turn while those before them
    would leave any room at full power, and then all are topped up in turn. A site's budgets are the
    room that is not yet given, and the room that is not yet asked for.
    """
    budgets_kw[PORTFOLIO, 0] = budgets_kw[PORTFOLIO, 1] = room_kw[PORTFOLIO, column]
    for own in in_turn:
        site = needs[own].site
        budgets_kw[site, 0] = budgets_kw[site, 1] = room_kw[site, column]
        states[own].power_kw, states[own].top_kw = 0.0, _top_kw(needs[own], states[own], moment_s)
    for step in range(4):
        for own in in_turn:
            need, state = needs[own], states[own]
            site, is_urgent = need.site, state.laxity_s <= 1
            course = PORTFOLIO if step < 2 or is_urgent else _COURSE
            free_kw = whole_watts(
                min(budgets_kw[site, 0], budgets_kw[PORTFOLIO, 0], budgets_kw[course, 0])
            )
            if step == 0:
                joins = state.held_s > moment_s
            elif step == 1:
                joins = _cannot_stop(need, state, moment_s) and free_kw >= need.min_power_kw
            else:
                is_unasked = (
                    min(budgets_kw[site, 1], budgets_kw[PORTFOLIO, 1], budgets_kw[course, 1]) > 1e-3
                )
                joins = is_unasked and free_kw >= need.min_power_kw and state.top_kw > 0
            before_kw = state.power_kw
            power_kw = need.min_power_kw if joins and before_kw == 0 else before_kw
            asked_kw = state.top_kw - before_kw if step == 2 and power_kw else power_kw - before_kw
            if power_kw and (step == 3 or (step == 2 and is_urgent)):
                power_kw = max(power_kw, min(state.top_kw, whole_watts(before_kw + free_kw)))
            state.power_kw = power_kw
            for row in (site, PORTFOLIO, _COURSE):
                budgets_kw[row, 0] -= power_kw - before_kw
                budgets_kw[row, 1] -= asked_kw


@lean_part
def _top_kw(need: Record, state: Record, moment_s: int) -> float:
    """Return the most that a vehicle can draw and still have a run of the least length."""
    is_charging = state.since_s != IDLE
    held_s = need.min_run_s - (moment_s - state.since_s if is_charging else 0)
    if not is_charging and (
        state.holds_back
        or state.runs >= need.max_runs
        or moment_s + held_s > need.departure_s
        or state.wanted_kws + 1e-6 < need.min_power_kw * held_s
    ):
        return 0.0
    if held_s <= 0 or state.wanted_kws + 1e-6 >= need.power_kw * held_s:
        return float(need.power_kw)
    return max(float(need.min_power_kw), whole_watts(state.wanted_kws / held_s))


@lean_part
def _cannot_stop(need: Record, state: Record, moment_s: int) -> bool:
    """Say whether a vehicle's run is too short as yet, or a pause would end its charge early."""
    if state.since_s == IDLE:
        return False
    cannot_resume = (
        state.runs >= need.max_runs
        or state.wanted_kws < need.min_power_kw * need.min_run_s
        or moment_s + need.min_run_s > need.departure_s
    )
    is_young = moment_s < state.since_s + need.min_run_s
    return bool(is_young or (cannot_resume and state.laxity_s < TARGET_MET))


@lean_part
def _next_event_s(need: Record, state: Record, moment_s: int) -> int:
    """Return when a vehicle next leaves, reaches its target, may stop, or has no laxity left."""
    ahead_s = float(need.departure_s - moment_s)
    if state.power_kw:
        lacking_kws = state.wanted_kws - (state.spare_kws if state.laxity_s < TARGET_MET else 0)
        ahead_s = min(ahead_s, np.rint(lacking_kws / state.power_kw))
        held_s = need.min_run_s - (0 if state.since_s == IDLE else moment_s - state.since_s)
        ahead_s = min(ahead_s, held_s) if held_s > 0 else ahead_s
    if state.laxity_s > 1 and state.power_kw < need.power_kw:
        ahead_s = min(ahead_s, state.laxity_s / (1 - state.power_kw / need.power_kw))
    return moment_s + int(ahead_s)


@part
def _advance(
    need: Record,
    state: Record,
    plans: list[Records],
    own: int,
    from_s: int,
    until_s: int,
    now_s: int,
) -> bool:
    """Let a vehicle draw its power for a while, and say whether it still wants to charge then."""
    from_s, end_s = max(from_s, need.arrival_s), min(until_s, need.departure_s)
    if state.power_kw:
        end_s = min(end_s, from_s + round(state.wanted_kws / state.power_kw))
    if state.power_kw and from_s < end_s:
        if state.since_s == IDLE:
            state.runs, state.since_s = state.runs + 1, from_s
        plan = plans[own]
        if len(plan) and plan[-1].end_s == from_s and plan[-1].power_kw == state.power_kw:
            plan[-1].end_s = end_s
        else:
            steps, count = cut_at(plan, from_s, 1)
            plans[own] = steps[: add_step(steps, count, from_s, end_s, state.power_kw)]
        state.wanted_kws -= state.power_kw * (end_s - from_s)
    is_done = until_s >= need.departure_s or state.wanted_kws <= state.power_kw / 2
    if state.power_kw == 0 or end_s < until_s or is_done:
        _stop(need, state, plans, own, now_s)
    is_full = state.wanted_kws <= need.power_kw / 2 and state.since_s == IDLE
    return bool(until_s < need.departure_s and not is_full)


@part
def _stop(need: Record, state: Record, plans: list[Records], own: int, now_s: int) -> None:
    """End a vehicle's run. One that a falling limit has left too short is taken back."""
    since_s, state.since_s = state.since_s, IDLE
    if since_s >= now_s and plans[own][-1].end_s - since_s < need.min_run_s:
        steps, count = cut_at(plans[own], since_s, 0)
        plans[own] = steps[:count]
        drawn_kws, state.runs, _ = progress(plans[own], since_s)
        state.wanted_kws = need.energy_kws - drawn_kws
