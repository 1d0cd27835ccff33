"""Replan the sessions behind a limit together, when the limit is congested or leaves one of them short.

Coordinate descent packs a full site badly, since no session gives way to another. Joint planning has the
same constraints, and works on two levels: a linear program sets the load, and a priority rule tracks it.

    Objective    First minimise the real sessions' unserved energy u, each weighted by
                 1 + FAIRNESS * u / need. Then minimise the cost.

1. `congestion_pricing` chooses a start for each unbroken run. Around those runs, `setpoint` finds the
   cheapest load for the real and the forecast sessions, and the real ones track their part of it by least
   laxity first. Both keep the `reserve`. If that serves all real sessions, it is the result.
2. Otherwise they charge as early as they can, which serves the most.
3. If some are still short, each gets the same share of its need before any gets more.

The result of 2 or 3 replaces the present plans only if it serves everyone, or serves them better. Forecast
sessions never take capacity that a real session needs.
"""

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import kernel_helper, nonallocating_helper
from flexagg.model.sites import PORTFOLIO
from flexagg.scheduling.best_response import replan_session
from flexagg.scheduling.congestion_pricing import priced_runs, usable_headroom
from flexagg.scheduling.large_sites import joint_spacing
from flexagg.scheduling.priority_dispatch import dispatch_by_priority
from flexagg.scheduling.records import (
    IDLE,
    NEVER,
    Record,
    Records,
    add_load,
    reserve_capacity,
    shortfall_kws,
    tighten_deadlines,
)
from flexagg.scheduling.reserve import Reserve
from flexagg.scheduling.setpoint import cheapest_setpoint, reserve_floor_kw

# The values below were chosen by judgement. results/limits.md measures the method as a whole with them,
# on a depot and on a workplace garage, but no comparison with other values is on record.
LARGE_SITE_KW = 30
"""Behind a lower limit, only a few vehicles can charge at once, and they are planned jointly only if one is
short. A lower value costs more computing time and more changes of plan."""
CONGESTED_SHARE = 0.05
"""A slot is congested when less than this share of its limit is left. A higher value plans jointly sooner,
which costs more computing time and more changes of plan."""
MAX_UNSERVED_SHARE, MAX_UNSERVED_SHARE_OF_RUNS = 1e-3, 0.02
"""A setpoint that leaves more of the energy unserved is given up. The second share applies with unbroken
runs, whose starts still overlap a little."""
DEADLINE_MARGINS_S = (600, 1500, 3000, 7200)
"""Vehicles track a setpoint only roughly, so it is computed for deadlines that are earlier by a margin. These
are tried in turn. A larger margin is easier to track, but leaves fewer cheap slots to choose from."""
FAIRNESS = 0.1
"""The weight on a session's relative shortfall in the objective. It is small, so that fairness decides only
between plans that deliver nearly the same energy."""

_TRACKED, _NOT_TRACKED, _OVERLOADED = range(3)
"""The outcomes of `_track_setpoint`. The last means that even the linear program cannot serve everyone."""


@kernel_helper
def plan_jointly(
    needs: Records,
    plans: list[Records],
    members: Ints,
    row: int,
    now_s: int,
    slots: Records,
    headroom_kw: Floats,
    slot_s: int,
    smoothing_kw: float,
    reserve: Reserve,
) -> None:
    """Replan some sessions together, and update the plans, the slots' load and the headroom in place.

    Parameters
    ----------
    needs : array of NEED
        All sessions.
    plans : list of arrays of STEP
        The plans of all sessions.
    members : array of int
        The positions of the sessions to replan, in the order of their arrival.
    row : int
        The row of `headroom_kw` for the limit that they share.
    now_s : int
        The plans stay as they are before this moment, in seconds from the start of the grid.
    slots : array of SLOT
        The terms of each slot's cost.
    headroom_kw : 2-D array of float
        What is left of each limit in each slot, in kW.
    slot_s : int
        The length of a slot, in seconds.
    smoothing_kw : float
        The smoothing of the imbalance penalty, in kW.
    reserve : Reserve
        The room to keep for vehicles beyond the forecast.
    """
    for session in members:
        reserve_capacity(needs[session], plans[session], -1, headroom_kw, slot_s)
        add_load(needs[session], plans[session], -1, slots, slot_s)
    present = [plans[session] for session in members]
    saved_kw = headroom_kw[PORTFOLIO].copy(), headroom_kw[row].copy()
    _raise_headroom_to_plans(needs[members], present, row, now_s, headroom_kw, slot_s)
    outcome, new = _track_setpoint(
        needs[members], present, now_s, slots, headroom_kw, slot_s, smoothing_kw, reserve
    )
    is_early = False
    if outcome != _TRACKED:
        is_early, new = _charge_early(
            needs[members], present, now_s, slots, headroom_kw, slot_s, smoothing_kw
        )
    for slot in range(headroom_kw.shape[1]):
        headroom_kw[PORTFOLIO, slot], headroom_kw[row, slot] = saved_kw[0][slot], saved_kw[1][slot]
    for index, session in enumerate(members):
        plans[session] = new[index]
        reserve_capacity(needs[session], plans[session], 1, headroom_kw, slot_s)
        add_load(needs[session], plans[session], 1, slots, slot_s)
    # After early charging, a first sweep fits the forecast sessions into what is left. Unless the site is
    # expected to be overloaded, a second one moves each session to cheaper slots.
    for sweep in range(is_early * (1 if outcome == _OVERLOADED else 2)):
        for session in members:
            if sweep or needs[session].is_forecast:
                plans[session] = replan_session(
                    needs[session],
                    plans[session],
                    now_s,
                    slots,
                    headroom_kw,
                    slot_s,
                    smoothing_kw,
                    0.0,
                )


@nonallocating_helper
def is_congested(need: Record, row: int, now_s: int, headroom_kw: Floats, slot_s: int) -> bool:
    """Return whether a large limit is nearly full in some slot between now and a session's deadline."""
    if need.limit_kw < LARGE_SITE_KW:
        return False
    first = max(need.arrival_s, now_s, 0) // slot_s
    for slot in range(first, min(-(-need.deadline_s // slot_s), headroom_kw.shape[1])):
        if headroom_kw[row, slot] < max(CONGESTED_SHARE * need.limit_kw, need.min_power_kw):
            return True
    return False


@kernel_helper
def competing_sessions(
    needs: Records,
    plans: list[Records],
    behind_limit: Ints,
    trigger: int,
    now_s: int,
    slot_s: int,
    is_arrival: bool,
) -> Ints:
    """Return the sessions to plan jointly with the session `trigger`.

    For an arrival, they are the known sessions that come before the last real one leaves. In a replanning,
    they are all that have not left. Those that were full before this slot do not compete.
    """
    slot_start_s = now_s // slot_s * slot_s
    last_s = needs[trigger].departure_s if is_arrival else NEVER
    for session in behind_limit:
        if needs[session].known_s <= now_s and not needs[session].is_forecast:
            last_s = max(last_s, needs[session].departure_s)
    members, count = np.empty(len(behind_limit), np.int64), 0
    for session in behind_limit:
        need, plan = needs[session], plans[session]
        if need.known_s > now_s or need.departure_s <= slot_start_s or need.arrival_s >= last_s:
            continue
        if len(plan) == 0 or plan[-1].end_s > slot_start_s or shortfall_kws(need, plan):
            members[count], count = session, count + 1
    return members[:count]


@kernel_helper
def _raise_headroom_to_plans(
    needs: Records, plans: list[Records], row: int, now_s: int, headroom_kw: Floats, slot_s: int
) -> None:
    """Raise the headroom to what the real sessions' present plans draw throughout each slot.

    That much is known to fit. The headroom can show less, since two other sessions that take turns
    within a slot both reserve the whole of it.
    """
    planned_kw = np.zeros(headroom_kw.shape[1])
    for session, plan in enumerate(plans):
        for step in plan[: 0 if needs[session].is_forecast else len(plan)]:
            first = now_s // slot_s if step.start_s <= now_s else -(-step.start_s // slot_s)
            for slot in range(max(first, 0), min(step.end_s // slot_s, len(planned_kw))):
                planned_kw[slot] += step.power_kw
    for slot, power_kw in enumerate(planned_kw):
        for limit in (PORTFOLIO, row):
            headroom_kw[limit, slot] = max(headroom_kw[limit, slot], power_kw)


@kernel_helper
def _track_setpoint(
    needs: Records,
    plans: list[Records],
    now_s: int,
    slots: Records,
    headroom_kw: Floats,
    slot_s: int,
    smoothing_kw: float,
    reserve: Reserve,
) -> tuple[int, list[Records]]:
    """Return `_TRACKED` and new plans if tracking a setpoint serves every real session, or else why not."""
    has_runs = _has_unbroken(needs)
    for margin_s in DEADLINE_MARGINS_S:
        tightened = tighten_deadlines(needs.copy(), plans, now_s, margin_s)
        if has_runs:
            _fix_unbroken_runs(
                tightened, plans, now_s, slots, headroom_kw, slot_s, smoothing_kw, reserve
            )
        setpoint_kw, forecast_plans, unserved_share = cheapest_setpoint(
            tightened, plans, now_s, slots, headroom_kw, slot_s, reserve
        )
        if unserved_share > (MAX_UNSERVED_SHARE_OF_RUNS if has_runs else MAX_UNSERVED_SHARE):
            return (_OVERLOADED if margin_s == DEADLINE_MARGINS_S[0] else _NOT_TRACKED), plans
        for session, plan in enumerate(forecast_plans):
            for step in plan:  # A forecast session that was reduced holds its whole place.
                step.power_kw *= needs[session].power_kw / tightened[session].power_kw
        new = _dispatch_real_sessions(
            tightened, plans, forecast_plans, now_s, 1.0, setpoint_kw, headroom_kw, slot_s
        )
        if _weighted_unserved_kws(needs, new) == 0:
            return _TRACKED, new
    return _NOT_TRACKED, plans


@nonallocating_helper
def _has_unbroken(needs: Records) -> bool:
    has_unbroken = False
    for need in needs:
        has_unbroken |= not need.pauses
    return has_unbroken


@kernel_helper
def _fix_unbroken_runs(
    needs: Records,
    plans: list[Records],
    now_s: int,
    slots: Records,
    headroom_kw: Floats,
    slot_s: int,
    smoothing_kw: float,
    reserve: Reserve,
) -> None:
    """Narrow each unbroken session's arrival and deadline to its run from `congestion_pricing`.

    A run cannot be taken back, so the forecast is first reduced by the vehicles that seem to have come early.
    The stress test has all of it. Until the next joint planning, the real sessions must draw as much as in
    that test, and if the runs draw less, the next in line start at once.
    """
    renumbered, usable_kw = usable_headroom(needs, headroom_kw)
    floor_kw = reserve_floor_kw(renumbered, plans, now_s, usable_kw, slot_s, reserve)
    for need in needs:
        if need.is_forecast and not need.pauses and need.arrival_s < reserve.until_s:
            need.power_kw *= reserve.remaining_share
            need.energy_kws *= reserve.remaining_share
    runs = priced_runs(needs, plans, now_s, slots, headroom_kw, slot_s, smoothing_kw)
    now_s = max(now_s, 0)
    first = now_s // slot_s
    end = min(_next_planning_s(needs, now_s, reserve) // slot_s + 1, len(floor_kw))
    behind_kws, starts_s = 0.0, np.empty(len(needs))
    for slot in range(first, end):
        behind_kws += floor_kw[slot] * min(slot_s, (slot + 1) * slot_s - now_s)
    for session, run in enumerate(runs):
        starts_s[session] = run.start_s
        if not needs[session].is_forecast:
            behind_kws -= _energy_before_kws(run, end * slot_s)
    spare_kw = np.empty(len(headroom_kw))
    for row in range(len(headroom_kw)):
        spare_kw[row] = headroom_kw[row, min(first, len(floor_kw) - 1)]
    for session in np.argsort(starts_s):
        need, run = needs[session], runs[session]
        if not need.is_forecast and run.power_kw:
            fits = run.power_kw <= min(spare_kw[need.site], spare_kw[PORTFOLIO]) + 1e-6
            if behind_kws > 0 and fits and need.arrival_s <= now_s:
                behind_kws += _energy_before_kws(run, end * slot_s)
                run.start_s, run.end_s = now_s, now_s + run.end_s - run.start_s
                behind_kws -= _energy_before_kws(run, end * slot_s)
            spare_kw[need.site] -= run.power_kw
            spare_kw[PORTFOLIO] -= run.power_kw
        if run.power_kw and not need.pauses:
            need.arrival_s, need.deadline_s = run.start_s, run.end_s


@nonallocating_helper
def _energy_before_kws(step: Record, moment_s: int) -> float:
    return float(step.power_kw * max(min(step.end_s, moment_s) - step.start_s, 0))


@nonallocating_helper
def _next_planning_s(needs: Records, now_s: int, reserve: Reserve) -> int:
    """Return when enough sessions will have come for two more joint plannings, or else the reserve's end."""
    coming = 2 * max(joint_spacing(len(needs)), 1)
    for need in needs:
        coming -= need.is_forecast and need.arrival_s > now_s
        if coming == 0:
            return int(min(need.arrival_s, reserve.until_s))
    return reserve.until_s


@kernel_helper
def _charge_early(
    needs: Records,
    plans: list[Records],
    now_s: int,
    slots: Records,
    headroom_kw: Floats,
    slot_s: int,
    smoothing_kw: float,
) -> tuple[bool, list[Records]]:
    """Return whether charging as early as possible should replace the present plans, and the plans to use.

    The first attempt starts any unbroken runs in the order that `congestion_pricing` gives them, in which
    they end close to their departures. The second aims at each full need by least laxity first, and the
    third at the share that the second one served.
    """
    best, best_unserved_kws = plans, _weighted_unserved_kws(needs, plans)
    is_better, target_share, first_attempt = False, 1.0, 1
    no_plans, ordered = [plan[:0] for plan in plans], needs.copy()
    if _has_unbroken(needs):
        runs = priced_runs(needs, plans, now_s, slots, headroom_kw, slot_s, smoothing_kw)
        first_attempt = 0
        for session, need in enumerate(ordered):
            need.deadline_s = need.deadline_s if need.pauses else runs[session].end_s
    for attempt in range(first_attempt, 3):
        new = _dispatch_real_sessions(
            needs if attempt else ordered,
            plans,
            no_plans,
            now_s,
            target_share,
            np.empty(0),
            headroom_kw,
            slot_s,
        )
        unserved_kws = _weighted_unserved_kws(needs, new)
        if unserved_kws == 0:
            return True, new
        if unserved_kws < best_unserved_kws - 1e-6:
            best, best_unserved_kws, is_better = new, unserved_kws, True
        target_share = _share_served(needs, new) if attempt else 1.0
    return is_better, best


@kernel_helper
def _dispatch_real_sessions(
    needs: Records,
    plans: list[Records],
    forecast_plans: list[Records],
    now_s: int,
    target_share: float,
    setpoint_kw: Floats,
    headroom_kw: Floats,
    slot_s: int,
) -> list[Records]:
    """Return plans by least laxity first for the real sessions, and `forecast_plans` for the others."""
    real = np.array([session for session in range(len(needs)) if not needs[session].is_forecast])
    arrivals_s = np.empty(len(real))  # A fixed run arrives at its start. The fraction breaks ties.
    for index, session in enumerate(real):
        arrivals_s[index] = needs[session].arrival_s + index / len(real)
    real = real.take(np.argsort(arrivals_s))
    columns, present = np.arange(headroom_kw.shape[1]), [plans[session] for session in real]
    real_plans = dispatch_by_priority(
        needs[real], present, now_s, target_share, setpoint_kw, headroom_kw, columns, slot_s
    )
    new = forecast_plans.copy()
    for index, session in enumerate(real):
        new[session] = real_plans[index]
    return new


@kernel_helper
def _weighted_unserved_kws(needs: Records, plans: list[Records]) -> float:
    """Return the real sessions' unserved energy, weighted as in the module's objective."""
    total_kws = 0.0
    for session, plan in enumerate(plans):
        short_kws = shortfall_kws(needs[session], plan)
        if short_kws and not needs[session].is_forecast:
            total_kws += short_kws * (1 + FAIRNESS * short_kws / needs[session].energy_kws)
    return total_kws


@kernel_helper
def _share_served(needs: Records, plans: list[Records]) -> float:
    """Return the served share of the energy of the real sessions that leave by the last short one."""
    last_s, short_kws, energy_kws = IDLE, 0.0, 0.0
    for session, plan in enumerate(plans):
        if shortfall_kws(needs[session], plan) and not needs[session].is_forecast:
            last_s = max(last_s, needs[session].departure_s)
            short_kws += shortfall_kws(needs[session], plan)
    for need in needs:
        if need.departure_s <= last_s and not need.is_forecast:
            energy_kws += need.energy_kws
    return 1 - short_kws / energy_kws
