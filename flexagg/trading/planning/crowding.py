"""Plan all sessions behind a limit together, when it is nearly full or one of them finds no room.

Moving one session at a time packs a full site badly, since none makes way for another. Here the
real sessions share the limit along the cheapest `course`. If that leaves any short, they share it as
early as they can, since that serves most. If even so some are short, each is given the same share
of its need before any gets more. What is expected never takes room that a real session needs.
"""

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import part
from flexagg.trading.planning.course import cheapest_course
from flexagg.trading.planning.moving import add_load, book_room, moved
from flexagg.trading.planning.records import IDLE, Records, progress, shortfall_kws
from flexagg.trading.planning.sharing import shared_plans

FAIRNESS = 0.1
"""A kWh that a vehicle lacks counts for more by this factor times the share of its need that it lacks."""
SLACKS_S = (600, 3000, 7200)
"""Vehicles follow a course only roughly, so it aims to end each charge early. These are tried in turn."""


@part
def plan_together(
    needs: Records,
    plans: list[Records],
    members: Ints,
    now_s: int,
    slots: Records,
    room_kw: Floats,
    slot_s: int,
    softness_kw: float,
    reserve: float,
) -> None:
    """Give new plans to these sessions, in the order of their arrival, unless that serves them worse."""
    for own in members:
        book_room(needs[own], plans[own], -1, room_kw, slot_s)
        add_load(plans[own], -1, slots, slot_s)
    real = np.array([own for own in members if not needs[own].is_forecast])
    real_needs, before = needs[real], [plans[own] for own in real]
    best, least_harm, all_before = (
        before,
        _harm(real_needs, before),
        [plans[own] for own in members],
    )
    columns, expected, is_on_course = np.arange(room_kw.shape[1]), all_before, False

    is_overloaded = False
    for slack_s in SLACKS_S:
        hurried = _hurried(needs[members], all_before, now_s, slack_s)
        course_kw, foreseen, fits = cheapest_course(
            hurried, all_before, now_s, slots, room_kw, slot_s, reserve
        )
        if not fits:
            is_overloaded = slack_s == SLACKS_S[0]
            break
        hurried = _hurried(needs[real], before, now_s, slack_s)
        shared = shared_plans(hurried, before, now_s, 1.0, course_kw, room_kw, columns, slot_s)
        if _harm(real_needs, shared) == 0:
            best, expected, is_on_course = shared, foreseen, True
            break
    target, is_early = 1.0, False
    for _ in range(0 if is_on_course else 2):
        shared = shared_plans(
            real_needs, before, now_s, target, np.empty(0), room_kw, columns, slot_s
        )
        harm = _harm(real_needs, shared)
        if harm < least_harm - 1e-6 or harm == 0:
            best, least_harm, is_early = shared, harm, True
        if harm == 0:
            break
        target = _share_served(real_needs, shared)

    for place, own in enumerate(real):
        plans[own] = best[place]
    for place, own in enumerate(members):
        if needs[own].is_forecast:
            plans[own] = plans[own][:0] if is_early else expected[place]
        book_room(needs[own], plans[own], 1, room_kw, slot_s)
        add_load(plans[own], 1, slots, slot_s)
    # Off course, the expected sessions take what is left. Unless the site is expected to be
    # overloaded, each session then moves where that pays.
    for sweep in range(is_early * (2 - is_overloaded)):
        for own in members:
            if sweep or needs[own].is_forecast:
                plans[own] = moved(
                    needs[own], plans[own], now_s, slots, room_kw, slot_s, softness_kw, 0.0
                )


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
    harm = 0.0
    for own, plan in enumerate(plans):
        short_kws = shortfall_kws(needs[own], plan)
        if short_kws:
            harm += short_kws * (1 + FAIRNESS * short_kws / needs[own].energy_kws)
    return harm


@part
def _share_served(needs: Records, plans: list[Records]) -> float:
    """Return the share of their energy that those get who leave no later than the last short one."""
    last_s, short_kws, energy_kws = IDLE, 0.0, 0.0
    for own, plan in enumerate(plans):
        if shortfall_kws(needs[own], plan):
            last_s = max(last_s, needs[own].departure_s)
            short_kws += shortfall_kws(needs[own], plan)
    for need in needs:
        energy_kws += need.energy_kws if need.departure_s <= last_s else 0.0
    return 1 - short_kws / energy_kws
