"""When the sessions behind a limit are planned together, and which of them."""

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import lean_part, part
from flexagg.model.time_grid import HOUR_S
from flexagg.scheduling.records import NEVER, Record, Records, progress

LARGE_SITE_KW = 30
"""A site with a lower limit has so few vehicles at once that they plan together only if one is short."""
NEARLY_FULL = 0.05
"""A slot is nearly full when this share of its limit is left."""
MAX_JOINT_SESSIONS, PART_OF_CROWD = 200, 40
"""Behind a limit with more real sessions than the first number, they never all plan together. One that
is short makes room among as many as the second."""


@lean_part
def is_crowded(need: Record, row: int, now_s: int, room_kw: Floats, slot_s: int) -> bool:
    """Say whether a large limit is nearly full at some time in the rest of a session's stay."""
    if need.limit_kw < LARGE_SITE_KW:
        return False
    first = max(need.arrival_s, now_s, 0) // slot_s
    for slot in range(first, min(-(-need.deadline_s // slot_s), room_kw.shape[1])):
        if room_kw[row, slot] < NEARLY_FULL * need.limit_kw:
            return True
    return False


@part
def rivals(
    needs: Records,
    plans: list[Records],
    crowd: Ints,
    short: int,
    now_s: int,
    slot_s: int,
    is_arrival: bool,
) -> tuple[Ints, bool]:
    """Return the sessions among which room is made for a `short` one, and whether the crowd is small."""
    slot_start_s, real = now_s // slot_s * slot_s, 0
    last_s = needs[short].departure_s if is_arrival else NEVER
    for own in crowd[::-1]:
        need = needs[own]
        if need.known_s <= now_s and need.departure_s > now_s and not need.is_forecast:
            last_s, real = max(last_s, need.departure_s), real + 1
            if real > MAX_JOINT_SESSIONS:
                break
    is_small = real <= MAX_JOINT_SESSIONS
    members, count = np.empty(len(crowd), np.int64), 0
    for own in crowd[::-1]:
        need, plan = needs[own], plans[own]
        competes = need.departure_s > slot_start_s and need.arrival_s < last_s
        if not is_small and own != short:
            competes = count < PART_OF_CROWD and _could_give_way(need, plan, needs[short], now_s)
        if competes and need.known_s <= now_s:
            members[count], count = own, count + 1
    return members[:count][::-1].copy(), is_small


@lean_part
def _could_give_way(need: Record, plan: Records, short: Record, now_s: int) -> bool:
    """Say whether a real session has clearly more laxity than a short one, and draws while that should."""
    if (
        need.is_forecast
        or _laxity_s(need, plan, now_s) <= _laxity_s(short, plan[:0], now_s) + 2 * HOUR_S
    ):
        return False
    if not need.pauses and len(plan) and plan[0].start_s < now_s:
        return False
    until_s, draws = min(now_s + 2 * short.energy_kws / short.power_kw, short.departure_s), False
    for step in plan:
        draws |= step.start_s < until_s and step.end_s > now_s
    return draws


@lean_part
def _laxity_s(need: Record, plan: Records, now_s: int) -> float:
    return float(
        need.deadline_s - now_s - (need.energy_kws - progress(plan, now_s)[0]) / need.power_kw
    )
