"""The structured arrays on which the kernels work, and the operations on plans that they share.

Inside the kernels, times are seconds from the start of the grid, and energies are kW times seconds.

- A *plan* is one session's *steps*, in order. A step has a constant power.
- A *run* is a sequence of steps without a pause. An *unbroken* session has a single run. Outside
  the kernels, each step is one row of a `Schedule`, which calls its rows runs.
- A session is *real* if it has plugged in, and *forecast* if it is only expected.
- The *headroom* is the part of each limit (rows) in each slot (columns) that no plan has reserved.
- A session's powers and energies are multiplied by its *weight*, so that they are what it takes up of its
  limits (see `needs.limit_weights`). Only `add_load`, `steps_of` and `schedule_of` convert them.
- A plan's *periods* are those of its charger's profile: one for each step and pause, and one after its end.
"""

from typing import Any, TypeAlias

import numpy as np

from flexagg.model.arrays import Floats, Ints, Mask, owners
from flexagg.model.compiled import compiled, kernel_helper, nonallocating_helper
from flexagg.model.schedule import Schedule
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import PORTFOLIO, SlotLimits
from flexagg.model.time_grid import TimeGrid
from flexagg.scheduling.needs import Needs, limit_weights

Record: TypeAlias = Any
"""An element of a structured array. In a kernel, its fields are attributes."""
Records: TypeAlias = Any

STEP = np.dtype([("start_s", "i8"), ("end_s", "i8"), ("power_kw", "f8")])
NEED = np.dtype(
    [
        ("arrival_s", "i8"),
        ("deadline_s", "i8"),
        ("departure_s", "i8"),
        ("known_s", "i8"),  # The scheduler does not know of the session before this moment.
        ("energy_kws", "f8"),
        ("power_kw", "f8"),
        ("min_power_kw", "f8"),
        ("step_kw", "f8"),  # Behind a limit, each of its powers is a multiple of this.
        ("weight", "f8"),
        ("min_run_s", "i8"),
        ("max_runs", "i8"),
        ("max_periods", "i8"),
        ("site", "i8"),  # The row of its site among the limits.
        ("tariff", "i8"),  # The row of its tariff among the prices.
        ("belief", "i8"),  # Its row among the beliefs, or -1 if its departure and need are certain.
        ("max_penalty", "f8"),  # A cap on the slots' penalties, for this session.
        ("limit_kw", "f8"),  # The highest limit that its site has in any slot.
        ("pauses", "?"),
        ("is_limited", "?"),  # Whether its plan must fit into the headroom, and reserves it.
        ("is_forecast", "?"),
    ],
    align=True,
)
SLOT = np.dtype(
    [
        ("price", "f8"),
        ("position_kw", "f8"),
        ("penalty", "f8"),
        ("slope", "f8"),
        ("load_kw", "f8"),
        # The other fields are scratch space for the session that is being planned.
        ("cost", "f8"),  # Its marginal cost in this slot, in EUR/MWh.
        ("cost_before", "f8"),  # The integral of that cost over the seconds of the earlier slots.
        ("available_kw", "f8"),  # The power that it can draw.
        ("run_cost", "f8"),  # The mean cost of the shortest allowed run that starts here.
        ("drawn_s", "i8"),  # The time for which it draws.
        # These two columns hold the lists of slots that `greedy_slots` keeps.
        ("valley", "i4"),
        ("neighbour", "i4"),
    ]
)
"""An array of these has one entry more than the grid has slots, for the grid's end."""
IDLE = -(2**62)
"""A time before any other. It is also the start of the run of a session that is not charging."""
NEVER = 2**62
"""A time after any other."""


def need_records(
    needs: Needs,
    limits: SlotLimits,
    grid: TimeGrid,
    settings: DispatchSettings,
    is_forecast: Mask | bool = False,
) -> Records:
    """Return the needs as `NEED` records.

    Behind a limit, each full power is capped at what the limits allow. That of a real session is also
    rounded down to what its charger can signal.
    """
    highest_kw = limits.limits_kw.max(axis=1).clip(max=limits.limits_kw[PORTFOLIO].max())
    has_limit, origin_utc = np.isfinite(limits.limits_kw[:, 0]), grid.start_utc
    is_limited, chargers = has_limit[limits.rows] | has_limit[PORTFOLIO], settings.chargers
    weight = np.ones(1)
    step_kw = np.full(1, 0.001)
    min_kw = needs.min_power_kw
    power_kw = needs.power_kw
    if is_limited.any():
        is_signalled = is_limited & np.logical_not(is_forecast)
        full_kw = np.where(is_signalled, power_kw, np.inf)
        weight = limit_weights(needs.phases, full_kw, limits.is_per_phase[limits.rows], chargers)
        step_kw = np.where(is_signalled, chargers.step_kw(needs.phases) * weight, step_kw)
        min_kw = np.where(is_signalled, (min_kw * weight).round(9), min_kw * weight)
        power_kw = np.minimum(highest_kw[limits.rows], power_kw * weight)
        signalled_kw = (np.floor((power_kw + 1e-7) / step_kw) * step_kw).round(9)
        power_kw = np.maximum(np.where(is_signalled, signalled_kw, power_kw), min_kw)
    records = np.zeros(len(needs), NEED)
    for name, values in {
        "arrival_s": needs.arrival_utc - origin_utc,
        "deadline_s": needs.deadline_utc - origin_utc,
        "departure_s": needs.departure_utc - origin_utc,
        "known_s": IDLE,
        "energy_kws": weight * needs.power_kw * needs.duration_s,
        "power_kw": power_kw,
        "min_power_kw": np.where(needs.pauses, min_kw, power_kw),
        "step_kw": step_kw,
        "weight": weight,
        "min_run_s": np.minimum(needs.duration_s, settings.min_run_s),
        "max_runs": np.where(needs.pauses, needs.max_runs, 1),
        "max_periods": chargers.ocpp_max_periods,
        "site": limits.rows,
        "belief": -1,
        "max_penalty": np.inf,
        "limit_kw": highest_kw[limits.rows],
        "pauses": needs.pauses,
        "is_limited": is_limited,
        "is_forecast": is_forecast,
    }.items():
        records[name] = values
    if (limits.limits_kw != limits.limits_kw[:, :1]).any():
        _lower_unbroken_powers(records, min_kw, limits.limits_kw, limits.columns, grid.slot_s)
    return records


@compiled
def _lower_unbroken_powers(
    needs: Records, min_power_kw: Floats, limits_kw: Floats, columns: Ints, slot_s: int
) -> None:
    """Set each unbroken session's power to the one at which a single run delivers the most energy.

    A limit that varies over the day may allow a high power only briefly, or outside the stay. Of
    equally good powers, the highest is taken.
    """
    for session, need in enumerate(needs):
        first = max(need.arrival_s // slot_s, 0)
        stop = min(-(-need.departure_s // slot_s), len(columns))
        best_kw, best_kws, last_kw = need.power_kw, 0.0, -1.0
        for slot in range(first, first if need.pauses else stop):
            power_kw = _allowed_kw(need, limits_kw, columns[slot])
            if power_kw == last_kw or power_kw < min_power_kw[session]:
                last_kw = power_kw
                continue
            begin, end, last_kw = slot, slot, power_kw
            while begin > first and _allowed_kw(need, limits_kw, columns[begin - 1]) >= power_kw:
                begin -= 1
            while end < stop and _allowed_kw(need, limits_kw, columns[end]) >= power_kw:
                end += 1
            run_s = min(end * slot_s, need.departure_s) - max(begin * slot_s, need.arrival_s)
            served_kws = min(power_kw * run_s, need.energy_kws)
            if served_kws > best_kws or (served_kws == best_kws and power_kw > best_kw):
                best_kw, best_kws = power_kw, served_kws
        if not need.pauses:
            need.power_kw = need.min_power_kw = best_kw


@nonallocating_helper
def _allowed_kw(need: Record, limits_kw: Floats, column: int) -> float:
    limit_kw = min(limits_kw[need.site, column], limits_kw[PORTFOLIO, column])
    return float(need.power_kw) if need.power_kw <= limit_kw + 1e-7 else whole_steps(need, limit_kw)


def steps_of(schedule: Schedule, origin_utc: int, weights: Floats | None = None) -> Records:
    """Return a schedule's entries as `STEP` records, with times from an origin."""
    steps = np.empty(len(schedule), STEP)
    steps["start_s"] = schedule.start_utc - origin_utc
    steps["end_s"] = schedule.end_utc - origin_utc
    steps["power_kw"] = (
        schedule.power_kw
        if weights is None
        else _weighted(schedule.power_kw, weights[schedule.session])
    )
    return steps


def schedule_of(steps: Records, counts: Ints, needs: Records, origin_utc: int) -> Schedule:
    """Return the schedule for the result of `concatenate_plans`."""
    start_utc, end_utc = steps["start_s"] + origin_utc, steps["end_s"] + origin_utc
    session = owners(counts)
    return Schedule(
        session, start_utc, end_utc, _weighted(steps["power_kw"], 1 / needs["weight"][session])
    )


def _weighted(power_kw: Floats, weights: Floats) -> Floats:
    """Multiply powers by weights, without the round-off that would make an unchanged plan look new."""
    return np.where(weights == 1, power_kw, (power_kw * weights).round(9))


@kernel_helper
def concatenate_plans(plans: list[Records]) -> tuple[Records, Ints]:
    """Return the steps of all plans in one array, and the number of steps in each plan."""
    counts = np.empty(len(plans), np.int64)
    for session, plan in enumerate(plans):
        counts[session] = len(plan)
    steps, count = np.empty(counts.sum(), STEP), 0
    for plan in plans:
        for step in plan:
            steps[count] = step
            count += 1
    return steps, counts


@nonallocating_helper
def add_step(steps: Records, count: int, start_s: int, end_s: int, power_kw: float) -> int:
    """Write a step after the first `count`, or extend the last of them. Return the new count."""
    if count and steps[count - 1].end_s == start_s and steps[count - 1].power_kw == power_kw:
        steps[count - 1].end_s = end_s
        return count
    steps[count].start_s, steps[count].end_s, steps[count].power_kw = start_s, end_s, power_kw
    return count + 1


@kernel_helper
def steps_before(plan: Records, moment_s: int, spare_steps: int) -> tuple[Records, int]:
    """Copy the part of a plan before a moment into an array with spare space. Return it and its count."""
    steps, count = np.empty(len(plan) + spare_steps, STEP), 0
    for step in plan:
        if step.start_s < moment_s:
            steps[count] = step
            steps[count].end_s = min(step.end_s, moment_s)
            count += 1
    return steps, count


@nonallocating_helper
def progress(plan: Records, moment_s: int) -> tuple[float, int, int]:
    """Return the energy drawn before a moment, the runs begun, and the start of the ongoing run or `IDLE`."""
    drawn_kws, runs, since_s, until_s = 0.0, 0, IDLE, IDLE
    for step in plan:
        if step.start_s >= moment_s:
            break
        if step.start_s != until_s:
            runs, since_s = runs + 1, step.start_s
        until_s = min(step.end_s, moment_s)
        drawn_kws += step.power_kw * (until_s - step.start_s)
    return drawn_kws, runs, since_s if until_s == moment_s else IDLE


@nonallocating_helper
def earliest_stop_s(need: Record, plan: Records, moment_s: int) -> int:
    """Return the first time from a moment on at which the minimum run length lets a session stop."""
    until_s, since_s = moment_s, progress(plan, moment_s)[2]
    for step in plan:
        if step.start_s <= until_s < step.end_s:
            until_s = step.end_s
    return max(moment_s, min(until_s, since_s + int(need.min_run_s)))


@nonallocating_helper
def shortfall_kws(need: Record, plan: Records) -> float:
    """Return the energy that a plan fails to deliver. One second at full power is allowed for rounding."""
    unserved_kws: float = need.energy_kws - need.power_kw
    for step in plan:
        unserved_kws -= step.power_kw * (step.end_s - step.start_s)
    return max(unserved_kws, 0.0)


@nonallocating_helper
def add_load(need: Record, plan: Records, sign: int, slots: Records, slot_s: int) -> None:
    """Add a plan to the slots' load, or remove it if the `sign` is -1."""
    for step in plan:
        start_s, end_s, power_kw = step.start_s, step.end_s, sign * step.power_kw / need.weight
        for slot in range(max(start_s // slot_s, 0), min(-(-end_s // slot_s), len(slots) - 1)):
            covered_s = min(end_s, (slot + 1) * slot_s) - max(start_s, slot * slot_s)
            slots[slot].load_kw += power_kw * covered_s / slot_s


@nonallocating_helper
def reserve_capacity(
    need: Record, plan: Records, sign: int, headroom_kw: Floats, slot_s: int
) -> None:
    """Take a plan from the headroom of its site and of the portfolio, or release it if the `sign` is -1.

    A real session reserves its highest power for the whole of each slot that it touches. The load is
    then within the limit at every moment, whenever in the slot the others start and stop. A forecast
    session stands for many vehicles whose starts and ends even out, so it reserves its mean power.
    """
    reserved_slot, reserved_kw = -1, 0.0
    for step in plan:
        first, end = step.start_s // slot_s, -(-step.end_s // slot_s)
        for slot in range(max(first, 0), min(end, headroom_kw.shape[1])):
            before_kw = reserved_kw if slot == reserved_slot else 0.0
            reserved_slot, reserved_kw = slot, max(before_kw, step.power_kw)
            extra_kw = sign * (reserved_kw - before_kw)
            if need.is_forecast:
                covered_s = min(step.end_s, (slot + 1) * slot_s) - max(step.start_s, slot * slot_s)
                extra_kw = sign * step.power_kw * covered_s / slot_s
            headroom_kw[need.site, slot] -= extra_kw
            headroom_kw[PORTFOLIO, slot] -= extra_kw


@kernel_helper
def tighten_deadlines(needs: Records, plans: list[Records], now_s: int, margin_s: int) -> Records:
    """Move each deadline earlier by the margin, or by half of the session's laxity if that is less."""
    for session, plan in enumerate(plans):
        need = needs[session]
        duration_s = (need.energy_kws - progress(plan, now_s)[0]) / max(need.power_kw, 1e-9)
        laxity_s = need.deadline_s - max(need.arrival_s, now_s) - duration_s
        need.deadline_s -= max(min(margin_s, int(laxity_s / 2)), 0)
    return needs


@kernel_helper
def renumber_sites(needs: Records, limit_count: int) -> Ints:
    """Number these sessions' sites from 1, in place. Return the earlier row for each number."""
    numbers, rows, count = np.zeros(limit_count, np.int64), np.zeros(len(needs) + 1, np.int64), 1
    for need in needs:
        if numbers[need.site] == 0:
            numbers[need.site], rows[count], count = count, need.site, count + 1
        need.site = numbers[need.site]
    return rows[:count]


@nonallocating_helper
def whole_steps(need: Record, power_kw: float) -> float:
    """Round a power down to what a session's charger can signal: whole watts, or tenths of an ampere."""
    return float(np.rint(np.floor((power_kw + 1e-7) / need.step_kw) * need.step_kw * 1e9) / 1e9)


@nonallocating_helper
def period_count(plan: Records, moment_s: int) -> int:
    """Return the number of periods in a profile that holds a plan from a moment on."""
    count, until_s = 1, moment_s
    for step in plan:
        if step.end_s > moment_s:
            count, until_s = count + 1 + (step.start_s > until_s), step.end_s
    return count
