"""The records that the planning kernels work on, and the small steps that they share.

Times are seconds from the start of a grid, and energies are kW times seconds. A *plan* is one
session's steps at constant power, in order. A *run* is a stretch of steps without a pause.
"""

from typing import Any, TypeAlias

import numpy as np

from flexagg.model.arrays import Floats, Ints, owners
from flexagg.model.compiled import compiled_with_package, lean_part, part
from flexagg.model.schedule import Schedule
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import PORTFOLIO, SlotLimits
from flexagg.model.time_grid import TimeGrid
from flexagg.scheduling.needs import Needs

Record: TypeAlias = Any
"""An element of a structured array. In a kernel, its fields are attributes."""
Records: TypeAlias = Any

STEP = np.dtype([("start_s", "i8"), ("end_s", "i8"), ("power_kw", "f8")])
NEED = np.dtype(
    [
        ("arrival_s", "i8"),
        ("deadline_s", "i8"),
        ("departure_s", "i8"),
        ("known_s", "i8"),  # Before this moment the session is not heard of.
        ("energy_kws", "f8"),
        ("power_kw", "f8"),
        ("min_power_kw", "f8"),
        ("min_run_s", "i8"),
        ("max_runs", "i8"),
        ("site", "i8"),  # Its row among the limits.
        ("tariff", "i8"),  # Its row among the prices.
        ("limit_kw", "f8"),  # The most that its site ever takes.
        ("pauses", "?"),
        ("is_limited", "?"),
        ("is_forecast", "?"),
    ],
    align=True,
)
SLOT = np.dtype(
    [
        ("price", "f8"),
        ("position_kw", "f8"),
        ("penalty", "f8"),
        ("load_kw", "f8"),
        # The other fields are those of the session that is being placed.
        ("cost", "f8"),  # What one of its kW adds to the slot's cost.
        ("cost_before", "f8"),  # The sum of that over the seconds of the earlier slots.
        ("free_kw", "f8"),  # What it can draw.
        ("run_cost", "f8"),  # The mean cost of the shortest run that starts here.
        ("drawn_s", "i8"),  # How long it draws.
        # These two hold lists of slots, which are never longer than the grid.
        ("valley", "i4"),
        ("edge", "i4"),
    ]
)
IDLE = -(2**62)
"""The start of the run of a session that is not charging."""
NEVER = 2**62


def need_records(
    needs: Needs, limits: SlotLimits, grid: TimeGrid, settings: DispatchSettings
) -> Records:
    """Return the needs as records. A vehicle's full power is no more than its limits allow."""
    highest_kw = limits.limits_kw.max(axis=1).clip(max=limits.limits_kw[PORTFOLIO].max())
    power_kw = highest_kw[limits.rows].clip(needs.min_power_kw, needs.power_kw)
    is_limited, origin_utc = np.isfinite(limits.limits_kw[:, 0]), grid.start_utc
    records = np.zeros(len(needs), NEED)
    for name, values in {
        "arrival_s": needs.arrival_utc - origin_utc,
        "deadline_s": needs.deadline_utc - origin_utc,
        "departure_s": needs.departure_utc - origin_utc,
        "known_s": IDLE,
        "energy_kws": needs.power_kw * needs.duration_s,
        "power_kw": power_kw,
        "min_power_kw": np.where(needs.pauses, needs.min_power_kw, power_kw),
        "min_run_s": np.minimum(needs.duration_s, settings.min_run_s),
        "max_runs": np.where(needs.pauses, settings.max_runs, 1),
        "site": limits.rows,
        "limit_kw": highest_kw[limits.rows],
        "pauses": needs.pauses,
        "is_limited": is_limited[limits.rows] | is_limited[PORTFOLIO],
    }.items():
        records[name] = values
    if (limits.limits_kw != limits.limits_kw[:, :1]).any():
        _lower_unbroken_powers(
            records, needs.min_power_kw, limits.limits_kw, limits.columns, grid.slot_s
        )
    return records


@compiled_with_package
def _lower_unbroken_powers(
    needs: Records, least_kw: Floats, limits_kw: Floats, columns: Ints, slot_s: int
) -> None:
    """Give each unbroken session the highest power at which one run serves it as well as any can.

    A limit that changes by the clock may allow a high power only briefly, or outside the stay.
    """
    for own, need in enumerate(needs):
        first = max(need.arrival_s // slot_s, 0)
        stop = min(-(-need.departure_s // slot_s), len(columns))
        best_kw, best_kws, last_kw = need.power_kw, 0.0, -1.0
        for slot in range(first, first if need.pauses else stop):
            power_kw = _most_kw(need, limits_kw, columns[slot])
            if power_kw == last_kw or power_kw < least_kw[own]:
                last_kw = power_kw
                continue
            begin, end, last_kw = slot, slot, power_kw
            while begin > first and _most_kw(need, limits_kw, columns[begin - 1]) >= power_kw:
                begin -= 1
            while end < stop and _most_kw(need, limits_kw, columns[end]) >= power_kw:
                end += 1
            run_s = min(end * slot_s, need.departure_s) - max(begin * slot_s, need.arrival_s)
            served_kws = min(power_kw * run_s, need.energy_kws)
            if served_kws > best_kws or (served_kws == best_kws and power_kw > best_kw):
                best_kw, best_kws = power_kw, served_kws
        if not need.pauses:
            need.power_kw = need.min_power_kw = best_kw


@lean_part
def _most_kw(need: Record, limits_kw: Floats, column: int) -> float:
    return float(min(need.power_kw, limits_kw[need.site, column], limits_kw[PORTFOLIO, column]))


def steps_of(schedule: Schedule, origin_utc: int) -> Records:
    steps = np.empty(len(schedule), STEP)
    steps["start_s"] = schedule.start_utc - origin_utc
    steps["end_s"] = schedule.end_utc - origin_utc
    steps["power_kw"] = schedule.power_kw
    return steps


def schedule_of(steps: Records, counts: Ints, origin_utc: int) -> Schedule:
    """Return the schedule of sessions that have so many of these steps each."""
    start_utc, end_utc = steps["start_s"] + origin_utc, steps["end_s"] + origin_utc
    return Schedule(owners(counts), start_utc, end_utc, steps["power_kw"].copy())


@part
def end_to_end(plans: list[Records]) -> tuple[Records, Ints]:
    """Return all the plans' steps in one array, and how many each plan has."""
    counts = np.empty(len(plans), np.int64)
    for session, plan in enumerate(plans):
        counts[session] = len(plan)
    steps, count = np.empty(counts.sum(), STEP), 0
    for plan in plans:
        for step in plan:
            steps[count] = step
            count += 1
    return steps, counts


@lean_part
def add_step(steps: Records, count: int, start_s: int, end_s: int, power_kw: float) -> int:
    """Write a step after the first `count`, or lengthen the last of them. Return the new count."""
    if count and steps[count - 1].end_s == start_s and steps[count - 1].power_kw == power_kw:
        steps[count - 1].end_s = end_s
        return count
    steps[count].start_s, steps[count].end_s, steps[count].power_kw = start_s, end_s, power_kw
    return count + 1


@part
def cut_at(plan: Records, moment_s: int, more: int) -> tuple[Records, int]:
    """Return a copy of the steps before a moment with space for `more`, and how many there are."""
    steps, count = np.empty(len(plan) + more, STEP), 0
    for step in plan:
        if step.start_s < moment_s:
            steps[count] = step
            steps[count].end_s = min(step.end_s, moment_s)
            count += 1
    return steps, count


@lean_part
def progress(plan: Records, moment_s: int) -> tuple[float, int, int]:
    """Return the energy and the number of runs before a moment, and the start of the run that reaches it."""
    drawn_kws, runs, since_s, until_s = 0.0, 0, IDLE, IDLE
    for step in plan:
        if step.start_s >= moment_s:
            break
        if step.start_s != until_s:
            runs, since_s = runs + 1, step.start_s
        until_s = min(step.end_s, moment_s)
        drawn_kws += step.power_kw * (until_s - step.start_s)
    return drawn_kws, runs, since_s if until_s == moment_s else IDLE


@lean_part
def held_until(need: Record, plan: Records, moment_s: int) -> int:
    """Return the first time from a moment at which the run that is then under way may stop."""
    until_s, since_s = moment_s, progress(plan, moment_s)[2]
    for step in plan:
        if step.start_s <= until_s < step.end_s:
            until_s = step.end_s
    return max(moment_s, min(until_s, since_s + int(need.min_run_s)))


@lean_part
def shortfall_kws(need: Record, plan: Records) -> float:
    """Return the energy that a plan lacks, beyond the second by which its end is rounded."""
    lacking_kws: float = need.energy_kws - need.power_kw
    for step in plan:
        lacking_kws -= step.power_kw * (step.end_s - step.start_s)
    return max(lacking_kws, 0.0)


@lean_part
def whole_watts(power_kw: float) -> float:
    """Round a power down to what a charger can be told."""
    return float(np.floor(power_kw * 1000 + 1e-4) / 1000)
