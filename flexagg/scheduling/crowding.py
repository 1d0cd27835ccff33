"""Plan all sessions behind a limit together, when it is nearly full or one of them finds no room.

Moving one session at a time packs a full site badly, since none makes way for another. Here the
real sessions share the limit along the cheapest `course`. If that leaves any short, they share it as
early as they can, since that serves most. If even so some are short, each is given the same share
of its need before any gets more. What is expected never takes room that a real session needs.
"""

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import part
from flexagg.model.sites import PORTFOLIO
from flexagg.scheduling.course import cheapest_course
from flexagg.scheduling.moving import add_load, book_room, moved
from flexagg.scheduling.records import IDLE, Records, progress, shortfall_kws
from flexagg.scheduling.sharing import shared_plans

FAIRNESS = 0.1
"""A kWh that a vehicle lacks counts for more by this factor times the share of its need that it lacks."""
DEADLINE_MARGINS_S = (600, 3000, 7200)
"""Vehicles follow a course only roughly, so it aims to end each charge early. These are tried in turn."""
FOLLOWS, STRAYS, OVERLOADED = range(3)
"""The real sessions can follow a course; or they cannot; or there is none that serves all."""


@part
def plan_together(
    needs: Records,
    plans: list[Records],
    members: Ints,
    row: int,
    now_s: int,
    slots: Records,
    room_kw: Floats,
    slot_s: int,
    softness_kw: float,
    reserve: float,
) -> None:
    """Give new plans to these sessions, in the order of their arrival, unless that serves them worse.

    They are all behind the limit in this `row` of the room.
    """
    for own in members:
        book_room(needs[own], plans[own], -1, room_kw, slot_s)
        add_load(plans[own], -1, slots, slot_s)
    own_plans = [plans[own] for own in members]
    booked_kw = room_kw[PORTFOLIO].copy(), room_kw[row].copy()
    _add_own_room(needs[members], own_plans, row, now_s, room_kw, slot_s)
    way, new = _on_course(needs[members], own_plans, now_s, slots, room_kw, slot_s, reserve)
    is_early = False
    if way != FOLLOWS:
        is_early, new = _as_early_as_possible(needs[members], own_plans, now_s, room_kw, slot_s)
    for slot in range(room_kw.shape[1]):
        room_kw[PORTFOLIO, slot], room_kw[row, slot] = booked_kw[0][slot], booked_kw[1][slot]
    for place, own in enumerate(members):
        plans[own] = new[place]
        book_room(needs[own], plans[own], 1, room_kw, slot_s)
        add_load(plans[own], 1, slots, slot_s)
    # The expected sessions then take what is left. Unless the site is expected to be overloaded,
    # each session then moves where that pays.
    for sweep in range(is_early * (1 if way == OVERLOADED else 2)):
        for own in members:
            if sweep or needs[own].is_forecast:
                plans[own] = moved(
                    needs[own], plans[own], now_s, slots, room_kw, slot_s, softness_kw, 0.0
                )


@part
def _add_own_room(
    needs: Records, plans: list[Records], row: int, now_s: int, room_kw: Floats, slot_s: int
) -> None:
    """Raise the room to what these sessions draw throughout each slot, which is surely theirs.

    The others' bookings can show less, since two that take turns within a slot both book it.
    """
    own_kw = np.zeros(room_kw.shape[1])
    for own, plan in enumerate(plans):
        for step in plan[: 0 if needs[own].is_forecast else len(plan)]:
            first = now_s // slot_s if step.start_s <= now_s else -(-step.start_s // slot_s)
            for slot in range(max(first, 0), min(step.end_s // slot_s, len(own_kw))):
                own_kw[slot] += step.power_kw
    for slot, power_kw in enumerate(own_kw):
        for limit in (PORTFOLIO, row):
            room_kw[limit, slot] = max(room_kw[limit, slot], power_kw)


@part
def _on_course(
    needs: Records,
    plans: list[Records],
    now_s: int,
    slots: Records,
    room_kw: Floats,
    slot_s: int,
    reserve: float,
) -> tuple[int, list[Records]]:
    """Say whether the real sessions can follow a course and all be filled, and if so return all plans."""
    for slack_s in DEADLINE_MARGINS_S:
        hurried = _hurried(needs.copy(), plans, now_s, slack_s)
        course_kw, expected, fits = cheapest_course(
            hurried, plans, now_s, slots, room_kw, slot_s, reserve
        )
        if not fits:
            return (OVERLOADED if slack_s == DEADLINE_MARGINS_S[0] else STRAYS), plans
        shared = _shared_by_real(hurried, plans, expected, now_s, 1.0, course_kw, room_kw, slot_s)
        if _harm(needs, shared) == 0:
            return FOLLOWS, shared
    return STRAYS, plans


@part
def _as_early_as_possible(
    needs: Records, plans: list[Records], now_s: int, room_kw: Floats, slot_s: int
) -> tuple[bool, list[Records]]:
    """Say whether charging at once serves the real sessions better than their plans, and return the best."""
    best, least_harm, is_better, target = plans, _harm(needs, plans), False, 1.0
    nothing = [plan[:0] for plan in plans]
    for _ in range(2):
        shared = _shared_by_real(needs, plans, nothing, now_s, target, np.empty(0), room_kw, slot_s)
        harm = _harm(needs, shared)
        if harm == 0:
            return True, shared
        if harm < least_harm - 1e-6:
            best, least_harm, is_better = shared, harm, True
        target = _share_served(needs, shared)
    return is_better, best


@part
def _shared_by_real(
    needs: Records,
    plans: list[Records],
    expected: list[Records],
    now_s: int,
    target: float,
    course_kw: Floats,
    room_kw: Floats,
    slot_s: int,
) -> list[Records]:
    """Return `shared_plans` for the real sessions, and the `expected` plans for the others."""
    real = np.array([own for own in range(len(needs)) if not needs[own].is_forecast])
    columns, earlier, together = (
        np.arange(room_kw.shape[1]),
        [plans[own] for own in real],
        expected.copy(),
    )
    shared = shared_plans(needs[real], earlier, now_s, target, course_kw, room_kw, columns, slot_s)
    for place, own in enumerate(real):
        together[own] = shared[place]
    return together


@part
def _hurried(needs: Records, plans: list[Records], now_s: int, slack_s: int) -> Records:
    """Bring the deadlines of these copies forward, by at most half of each session's laxity."""
    for own, plan in enumerate(plans):
        need = needs[own]
        duration_s = (need.energy_kws - progress(plan, now_s)[0]) / need.power_kw
        laxity_s = need.deadline_s - max(need.arrival_s, now_s) - duration_s
        need.deadline_s -= max(min(slack_s, int(laxity_s / 2)), 0)
    return needs


@part
def _harm(needs: Records, plans: list[Records]) -> float:
    """Return the energy that the real sessions lack, with more weight on what is unfair."""
    harm = 0.0
    for own, plan in enumerate(plans):
        short_kws = shortfall_kws(needs[own], plan)
        if short_kws and not needs[own].is_forecast:
            harm += short_kws * (1 + FAIRNESS * short_kws / needs[own].energy_kws)
    return harm


@part
def _share_served(needs: Records, plans: list[Records]) -> float:
    """Return the share of their energy that the real ones get who leave no later than the last short one."""
    last_s, short_kws, energy_kws = IDLE, 0.0, 0.0
    for own, plan in enumerate(plans):
        if shortfall_kws(needs[own], plan) and not needs[own].is_forecast:
            last_s = max(last_s, needs[own].departure_s)
            short_kws += shortfall_kws(needs[own], plan)
    for need in needs:
        energy_kws += (
            need.energy_kws if need.departure_s <= last_s and not need.is_forecast else 0.0
        )
    return 1 - short_kws / energy_kws
