"""Share limits among vehicles by a priority rule, in a discrete-event simulation.

    Objective      There is no cost. At every moment, the available power goes to the vehicles in the
                   order of their priority, so no capacity that one of them could use lies idle.
    Constraints    The stays, the chargers' minimum and full power, the rules on runs, and the limits of
                   the sites and the portfolio, all as in `coordinate_descent`.

The events are an arrival, a departure, a full battery, a vehicle whose laxity runs out, and a new slot.
There are two rules:

- *First come, first served* is uncontrolled charging behind a limit.
- *Least laxity first* serves `joint_planning`. A vehicle's *laxity* is the time
  for which it could still wait and then reach its target at full power. A charging vehicle gives way only
  to a clearly more urgent one, which keeps pauses few.

Least laxity first can also track a *setpoint*, which is the load that the vehicles should have together in
each slot. They exceed it only if they have no laxity left or cannot stop, and the next slot makes up for any
difference. Laxity is then counted in *usable time*, in which a slot counts by its share of the peak setpoint.
"""

from dataclasses import replace

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import compiled, kernel_helper, nonallocating_helper
from flexagg.model.schedule import Schedule
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import PORTFOLIO, Sites
from flexagg.model.time_grid import TimeGrid
from flexagg.scheduling.needs import Needs, sessions_by_site
from flexagg.scheduling.records import (
    IDLE,
    NEVER,
    STEP,
    Record,
    Records,
    add_step,
    concatenate_plans,
    earliest_stop_s,
    need_records,
    period_count,
    progress,
    schedule_of,
    steps_before,
    whole_steps,
)

BY_ARRIVAL = -1.0
"""In place of a target share, this selects first come, first served."""
PREEMPTION_MARGIN_S = 1800
"""Among vehicles that have no laxity left, a waiting one displaces a charging one once it is this much
further behind. The value was chosen by judgement: a lower one shares a shortage more evenly, and uses up
the vehicles' runs sooner."""
HEAD_START_S = 3 * PREEMPTION_MARGIN_S
"""In a shortage, a vehicle that has drawn nothing counts as this much further behind. Otherwise one with a
small need would still be waiting when it leaves. The value was chosen by judgement: a higher one favours
small needs at the expense of large ones."""
MAX_EXACT_VEHICLES, MAX_BATCH_S = 100, 120
"""With more vehicles plugged in than the first number, events are handled in batches. A batch grows by a
second for each ten further vehicles, up to the second number. Both were chosen by judgement, and trade
computing time against capacity that lies unused until a batch ends."""
RESERVED_PERIODS = 8
"""With only this many periods left in its profile, a vehicle is *steady*: it keeps its power or stops, unless
it is urgent or can get all that it can draw. Of 4, 8 and 12, this cost least on a depot of 60 vans."""
TARGET_MET_RANK = 1e12
"""A vehicle that has reached its target has at least this rank and this laxity, and so comes last."""

_SETPOINT = -1
"""The row of the setpoint among the budgets. The other rows are those of the limits."""
_UNALLOCATED, _UNCLAIMED = range(2)
"""The columns of the budgets: the power that no vehicle has been given, and the power that would be left
if all those admitted drew their maximum."""
_KEEP_COMMITTED, _KEEP_RUNNING, _ADMIT, _TOP_UP = range(4)
"""The stages of `_allocate_power`."""
_STATE = np.dtype(
    [
        ("remaining_kws", "f8"),
        ("beyond_target_kws", "f8"),  # The part of its need that lies beyond its target.
        ("runs", "i8"),
        ("since_s", "i8"),  # The start of its ongoing run, or `IDLE`.
        ("committed_until_s", "i8"),  # Its earlier plan guarantees it the minimum power until then.
        ("laxity_s", "f8"),
        ("is_steady", "?"),
        ("lowest_kw", "f8"),  # The lowest power that its charger can signal.
        ("max_kw", "f8"),
        ("power_kw", "f8"),
    ]
)


def first_come_first_served(
    needs: Needs, sites: Sites, grid: TimeGrid, settings: DispatchSettings
) -> Schedule:
    """Charge each session as soon as its limits allow, with priority for earlier arrivals.

    Parameters
    ----------
    needs : Needs
        The sessions, in the order of their arrival.
    sites : Sites
        The limits of the sites and of the portfolio.
    grid : TimeGrid
        The slots in which the sessions can charge.
    settings : DispatchSettings
        The rules on runs.

    Returns
    -------
    Schedule
        The plans of all sessions. A session that has to wait too long stays short.
    """
    limits, schedules = sites.by_slot(needs.site_keys, grid), [Schedule.none()]
    records = need_records(needs, limits, grid, settings)
    for members in sessions_by_site(limits.rows, together=sites.has_portfolio_limit):
        steps, counts = _dispatch_by_arrival(
            records[members], limits.limits_kw, limits.columns, grid.slot_s
        )
        schedule = schedule_of(steps, counts, records[members], grid.start_utc)
        schedules.append(replace(schedule, session=members[schedule.session]))
    return Schedule.joined(schedules)


@compiled
def _dispatch_by_arrival(
    needs: Records, limits_kw: Floats, columns: Ints, slot_s: int
) -> tuple[Records, Ints]:
    no_steps, no_setpoint_kw = np.empty(0, STEP), np.empty(0)
    no_plans = [no_steps for _ in range(len(needs))]
    now_s = min(needs[0].arrival_s, 0)
    plans = dispatch_by_priority(
        needs, no_plans, now_s, BY_ARRIVAL, no_setpoint_kw, limits_kw, columns, slot_s
    )
    return concatenate_plans(plans)


@kernel_helper
def dispatch_by_priority(
    needs: Records,
    earlier_plans: list[Records],
    now_s: int,
    target_share: float,
    setpoint_kw: Floats,
    headroom_kw: Floats,
    columns: Ints,
    slot_s: int,
) -> list[Records]:
    """Return the plans that result from giving power to the sessions in the order of their priority.

    Parameters
    ----------
    needs : array of NEED
        The sessions, in the order of their arrival.
    earlier_plans : list of arrays of STEP
        Their present plans.
    now_s : int
        The plans stay as they are before this moment, in seconds from the start of the grid.
    target_share : float
        Under least laxity first, each vehicle's target is this share of its energy. Beyond that, it gets
        only what no other can take. `BY_ARRIVAL` selects first come, first served instead.
    setpoint_kw : array of float
        The load to track in each slot, in kW. It is empty if there is none.
    headroom_kw : 2-D array of float
        The power that these sessions may draw behind each limit (rows), in kW.
    columns : array of int
        The column of `headroom_kw` for each slot.
    slot_s : int
        The length of a slot, in seconds.

    Returns
    -------
    list of arrays of STEP
        The new plan of each session, including its past. If a run that could not stop has needed more
        periods than a profile holds, these are the earlier plans.
    """
    needs = needs.copy()
    states, plans = np.zeros(len(needs), _STATE), earlier_plans.copy()
    for session in range(len(needs)):
        need, state = needs[session], states[session]
        drawn_kws, state.runs, state.since_s = progress(earlier_plans[session], now_s)
        state.remaining_kws = need.energy_kws - drawn_kws
        state.beyond_target_kws = (
            0.0 if target_share == BY_ARRIVAL else (1 - target_share) * need.energy_kws
        )
        state.lowest_kw = need.min_power_kw
        state.committed_until_s = earliest_stop_s(need, earlier_plans[session], now_s)
        steps, count = steps_before(earlier_plans[session], now_s, 0)
        plans[session] = steps[:count]
        _keep_to_periods(need, state, plans[session], now_s, now_s)

    plugged_in, budgets_kw = np.empty(len(needs), np.int64), np.empty((len(headroom_kw) + 1, 2))
    usable_s, backlog_kws, setpoint_slot, aimed_kw = (
        _usable_time_s(setpoint_kw, slot_s),
        0.0,
        -1,
        np.inf,
    )
    count, arrived, moment_s = 0, 0, max(now_s, 0)
    while count or arrived < len(needs):
        if count == 0:
            moment_s = max(moment_s, needs[arrived].arrival_s)
        slot = moment_s // slot_s
        if slot >= len(columns):
            break
        soonest_s = moment_s + min(max(count - MAX_EXACT_VEHICLES, 0) // 10 + 1, MAX_BATCH_S)
        while arrived < len(needs) and needs[arrived].arrival_s < soonest_s:
            plugged_in[count], count, arrived = arrived, count + 1, arrived + 1
        by_priority = plugged_in[:count]
        if target_share != BY_ARRIVAL:
            by_priority = _sort_by_laxity(needs, states, by_priority, moment_s, usable_s, slot_s)
        if len(setpoint_kw) and slot != setpoint_slot:
            setpoint_slot, aimed_kw = slot, setpoint_kw[slot] + backlog_kws / slot_s
        budgets_kw[_SETPOINT, _UNALLOCATED] = budgets_kw[_SETPOINT, _UNCLAIMED] = aimed_kw
        _allocate_power(
            needs, states, by_priority, moment_s, headroom_kw, columns[slot], budgets_kw
        )

        until_s = needs[arrived].arrival_s if arrived < len(needs) else NEVER
        for session in by_priority:
            until_s = min(until_s, _next_event_s(needs[session], states[session], moment_s))
        until_s = min(max(until_s, soonest_s), (slot + 1) * slot_s)
        staying = 0
        backlog_kws += setpoint_kw[slot] * (until_s - moment_s) if len(setpoint_kw) else 0.0
        for session in plugged_in[:count]:
            backlog_kws -= states[session].power_kw * (until_s - moment_s)
            if _advance(needs[session], states[session], plans, session, moment_s, until_s, now_s):
                _keep_to_periods(needs[session], states[session], plans[session], until_s, now_s)
                plugged_in[staying], staying = session, staying + 1
        count, moment_s = staying, until_s
    for session in plugged_in[:count]:
        _stop_charging(needs[session], states[session], plans, session, now_s)
    for session, plan in enumerate(plans):
        if period_count(plan, now_s) > needs[session].max_periods and len(earlier_plans[session]):
            return earlier_plans
    return plans


@nonallocating_helper
def _keep_to_periods(need: Record, state: Record, plan: Records, moment_s: int, now_s: int) -> None:
    """Tighten a vehicle's need once its profile is nearly full, so that the rest of its plan fits into it."""
    if not need.pauses or moment_s < state.committed_until_s:
        return
    spare = need.max_periods - period_count(plan, now_s)
    if spare > RESERVED_PERIODS:
        return
    # A further run takes two periods, and one more should be left to raise its power.
    need.max_runs = min(need.max_runs, max(state.runs + (spare - 1) // 2, 1))
    state.is_steady = state.since_s != IDLE and moment_s > now_s
    need.min_power_kw = plan[-1].power_kw if state.is_steady else state.lowest_kw
    if state.is_steady and spare <= 0:
        need.power_kw = need.min_power_kw
    elif state.since_s == IDLE and spare <= 2:
        need.min_power_kw = need.power_kw


@kernel_helper
def _usable_time_s(setpoint_kw: Floats, slot_s: int) -> Floats:
    """Return the usable time before the start of each slot, with two more entries for the grid's end."""
    usable_s, peak_kw = np.zeros(len(setpoint_kw) + 2), 1e-9
    for power_kw in setpoint_kw:
        peak_kw = max(peak_kw, power_kw)
    for slot, power_kw in enumerate(setpoint_kw):
        usable_s[slot + 1] = usable_s[slot + 2] = usable_s[slot] + slot_s * power_kw / peak_kw
    return usable_s


@nonallocating_helper
def _usable_before_s(usable_s: Floats, slot_s: int, moment_s: int) -> float:
    """Return the usable time before a moment, by interpolation."""
    slot = min(moment_s // slot_s, len(usable_s) - 2)
    return float(
        usable_s[slot] + (usable_s[slot + 1] - usable_s[slot]) * (moment_s / slot_s - slot)
    )


@kernel_helper
def _sort_by_laxity(
    needs: Records, states: Records, plugged_in: Ints, moment_s: int, usable_s: Floats, slot_s: int
) -> Ints:
    """Return the vehicles in the order of their priority, and update their `laxity_s`."""
    ranks, usable_before_now_s = (
        np.empty(len(plugged_in)),
        _usable_before_s(usable_s, slot_s, moment_s),
    )
    for index, session in enumerate(plugged_in):
        need, state = needs[session], states[session]
        remaining_s = (state.remaining_kws - state.beyond_target_kws) / need.power_kw
        laxity_s = need.deadline_s - moment_s - remaining_s
        if state.beyond_target_kws and state.runs == 0:
            laxity_s -= HEAD_START_S
        state.laxity_s = laxity_s
        is_charging, is_urgent = state.since_s != IDLE, laxity_s <= 1
        if len(usable_s) > 2 and not is_urgent:  # There is a setpoint.
            usable_in_stay_s = (
                _usable_before_s(usable_s, slot_s, need.deadline_s) - usable_before_now_s
            )
            laxity_s = usable_in_stay_s - remaining_s
        if is_charging:  # This is the hysteresis that keeps pauses few.
            laxity_s = laxity_s / 2 if laxity_s > 1 else laxity_s - PREEMPTION_MARGIN_S
        ranks[index] = laxity_s - is_urgent * TARGET_MET_RANK / 1e3
        if state.beyond_target_kws and remaining_s < 1:
            state.laxity_s = TARGET_MET_RANK
            ranks[index] = TARGET_MET_RANK * (2 - is_charging) + need.departure_s
    return plugged_in.take(np.argsort(ranks))


@nonallocating_helper
def _allocate_power(
    needs: Records,
    states: Records,
    by_priority: Ints,
    moment_s: int,
    headroom_kw: Floats,
    column: int,
    budgets_kw: Floats,
) -> None:
    """Set each vehicle's `power_kw`, in four stages that each go through the vehicles by priority.

    1. Those to which an earlier plan is committed get their minimum power.
    2. Those that cannot stop get their minimum power, if the limits allow.
    3. Others are admitted at their minimum power while any budget is unclaimed. Urgent ones get all they can.
    4. All that were admitted are topped up.
    """
    portfolio_kw = headroom_kw[PORTFOLIO, column]
    budgets_kw[PORTFOLIO, _UNALLOCATED] = budgets_kw[PORTFOLIO, _UNCLAIMED] = portfolio_kw
    for session in by_priority:
        need, state, site = needs[session], states[session], needs[session].site
        budgets_kw[site, _UNALLOCATED] = budgets_kw[site, _UNCLAIMED] = headroom_kw[site, column]
        state.power_kw, state.max_kw = 0.0, _max_power_kw(need, state, moment_s)
    for stage in range(_TOP_UP + 1):
        for session in by_priority:
            need, state = needs[session], states[session]
            site, is_urgent = need.site, state.laxity_s <= 1
            tracks_setpoint = stage >= _ADMIT and not is_urgent
            free_kw = whole_steps(need, _budget_kw(budgets_kw, _UNALLOCATED, site, tracks_setpoint))
            if stage == _KEEP_COMMITTED:
                joins = state.committed_until_s > moment_s
            elif stage == _KEEP_RUNNING:
                joins = _cannot_stop(need, state, moment_s) and free_kw >= need.min_power_kw
            else:
                has_unclaimed = _budget_kw(budgets_kw, _UNCLAIMED, site, tracks_setpoint) > 1e-3
                joins = has_unclaimed and free_kw >= need.min_power_kw and state.max_kw > 0
            before_kw = state.power_kw
            power_kw = need.min_power_kw if joins and before_kw == 0 else before_kw
            claimed_kw = (
                state.max_kw - before_kw if stage == _ADMIT and power_kw else power_kw - before_kw
            )
            if power_kw and (stage == _TOP_UP or (stage == _ADMIT and is_urgent)):
                raised_kw = min(state.max_kw, whole_steps(need, before_kw + free_kw))
                if is_urgent or not state.is_steady or raised_kw == need.power_kw:
                    power_kw = max(power_kw, raised_kw)
            state.power_kw = power_kw
            for row in (site, PORTFOLIO, _SETPOINT):
                budgets_kw[row, _UNALLOCATED] -= power_kw - before_kw
                budgets_kw[row, _UNCLAIMED] -= claimed_kw


@nonallocating_helper
def _budget_kw(budgets_kw: Floats, column: int, site: int, tracks_setpoint: bool) -> float:
    """Return the lowest of the budgets that apply to a vehicle."""
    limit_kw = min(budgets_kw[site, column], budgets_kw[PORTFOLIO, column])
    return float(min(limit_kw, budgets_kw[_SETPOINT, column]) if tracks_setpoint else limit_kw)


@nonallocating_helper
def _max_power_kw(need: Record, state: Record, moment_s: int) -> float:
    """Return the highest power that keeps a vehicle's run to the minimum length, or 0 if it cannot start."""
    is_charging = state.since_s != IDLE
    must_run_s = need.min_run_s - (moment_s - state.since_s if is_charging else 0)
    if not is_charging and (
        state.runs >= need.max_runs
        or moment_s + must_run_s > need.departure_s
        or state.remaining_kws + 1e-6 < need.min_power_kw * must_run_s
    ):
        return 0.0
    if must_run_s <= 0 or state.remaining_kws + 1e-6 >= need.power_kw * must_run_s:
        return float(need.power_kw)
    return max(float(need.min_power_kw), whole_steps(need, state.remaining_kws / must_run_s))


@nonallocating_helper
def _cannot_stop(need: Record, state: Record, moment_s: int) -> bool:
    """Return whether a vehicle's run is still too short, or the vehicle could not resume after a pause."""
    if state.since_s == IDLE:
        return False
    cannot_resume = (
        state.runs >= need.max_runs
        or state.remaining_kws < need.min_power_kw * need.min_run_s
        or moment_s + need.min_run_s > need.departure_s
    )
    is_too_short = moment_s < state.since_s + need.min_run_s
    return bool(is_too_short or (cannot_resume and state.laxity_s < TARGET_MET_RANK))


@nonallocating_helper
def _next_event_s(need: Record, state: Record, moment_s: int) -> int:
    """Return when a vehicle next leaves, reaches its target, may stop, or runs out of laxity."""
    ahead_s = float(need.departure_s - moment_s)
    if state.power_kw:
        to_target_kws = state.remaining_kws - (
            state.beyond_target_kws if state.laxity_s < TARGET_MET_RANK else 0
        )
        ahead_s = min(ahead_s, np.rint(to_target_kws / state.power_kw))
        must_run_s = need.min_run_s - (0 if state.since_s == IDLE else moment_s - state.since_s)
        ahead_s = min(ahead_s, must_run_s) if must_run_s > 0 else ahead_s
    if state.laxity_s > 1 and state.power_kw < need.power_kw:
        ahead_s = min(ahead_s, state.laxity_s / (1 - state.power_kw / need.power_kw))
    return moment_s + int(ahead_s)


@kernel_helper
def _advance(
    need: Record,
    state: Record,
    plans: list[Records],
    session: int,
    from_s: int,
    until_s: int,
    now_s: int,
) -> bool:
    """Extend a vehicle's plan up to `until_s`, and return whether it still needs to charge then."""
    from_s, end_s = max(from_s, need.arrival_s), min(until_s, need.departure_s)
    if state.power_kw:
        end_s = min(end_s, from_s + round(state.remaining_kws / state.power_kw))
    if state.power_kw and from_s < end_s:
        if state.since_s == IDLE:
            state.runs, state.since_s = state.runs + 1, from_s
        plan = plans[session]
        if len(plan) and plan[-1].end_s == from_s and plan[-1].power_kw == state.power_kw:
            plan[-1].end_s = end_s
        else:
            steps, count = steps_before(plan, from_s, 1)
            plans[session] = steps[: add_step(steps, count, from_s, end_s, state.power_kw)]
        state.remaining_kws -= state.power_kw * (end_s - from_s)
    is_done = until_s >= need.departure_s or state.remaining_kws <= state.power_kw / 2
    if state.power_kw == 0 or end_s < until_s or is_done:
        _stop_charging(need, state, plans, session, now_s)
    is_full = state.remaining_kws <= need.power_kw / 2 and state.since_s == IDLE
    return bool(until_s < need.departure_s and not is_full)


@kernel_helper
def _stop_charging(
    need: Record, state: Record, plans: list[Records], session: int, now_s: int
) -> None:
    """End a vehicle's run. If a falling limit has left the run too short, remove it from the plan."""
    since_s, state.since_s = state.since_s, IDLE
    if since_s >= now_s and plans[session][-1].end_s - since_s < need.min_run_s:
        steps, count = steps_before(plans[session], since_s, 0)
        plans[session] = steps[:count]
        drawn_kws, state.runs, _ = progress(plans[session], since_s)
        state.remaining_kws = need.energy_kws - drawn_kws
