"""Give sessions their plans, one at a time, within their limits."""

from dataclasses import dataclass

import numpy as np

from flexagg.model.arrays import Floats, Ints, Mask, bounds_of
from flexagg.model.compiled import compiled_with_package, lean_part, part
from flexagg.model.needs import Needs
from flexagg.model.schedule import Schedule
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import PORTFOLIO, Sites
from flexagg.model.time_grid import TimeGrid
from flexagg.trading.planning.crowding import plan_together
from flexagg.trading.planning.moving import add_load, book_room, moved
from flexagg.trading.planning.records import (
    IDLE,
    NEVER,
    SLOT,
    Record,
    Records,
    end_to_end,
    need_records,
    schedule_of,
    shortfall_kws,
    steps_of,
)

LARGE_SITE_KW = 30
"""A site with a lower limit has so few vehicles at once that they plan together only if one is short."""
NEARLY_FULL = 0.05
"""A slot is nearly full when this share of its limit is left."""
WHOLE_CROWD, PART_OF_CROWD = 200, 40
"""Behind a limit with more real sessions than the first number, an arrival makes room among only
as many as the second. All of them share it at the next replanning."""


@dataclass(frozen=True, eq=False)
class SlotCosts:
    """The terms of each slot's cost, as `moving` explains, and the load that the plans put on it."""

    grid: TimeGrid
    price_eur_mwh: Floats
    position_kw: Floats
    penalty_eur_mwh: Floats
    softness_kw: float
    load_kw: Floats
    """It changes as sessions are placed."""

    @classmethod
    def at_prices(cls, grid: TimeGrid, price_eur_mwh: Floats) -> "SlotCosts":
        """Return the costs of slots that have a price and no position to follow."""
        nothing = np.zeros(grid.slots)
        return cls(grid, price_eur_mwh, nothing, nothing, 1.0, nothing.copy())


@dataclass(frozen=True, eq=False)
class Turns:
    """Which session is placed when. A session may have several turns."""

    sessions: Ints
    """A turn of `~position` takes that session's plan away, since it is no longer expected."""
    moments_utc: Ints
    """Nothing before this moment changes."""
    softer: Floats | float = 1.0
    """The factor on the softness."""
    of_arrivals: bool = False
    """Each session is unknown before its turn."""


def place(
    needs: Needs,
    plans: Schedule,
    is_forecast: Mask,
    turns: Turns,
    costs: SlotCosts,
    sites: Sites,
    settings: DispatchSettings,
) -> tuple[Schedule, Ints]:
    """Take the turns in order, and update the costs' load.

    It returns all plans, and at how many moments each real session's plan changed.
    """
    grid, origin_utc = costs.grid, costs.grid.start_utc
    limits = sites.by_slot(needs.site_keys, grid)
    records = need_records(needs, limits, origin_utc, settings)
    records["is_forecast"] = is_forecast
    # An expected session is a fraction of a vehicle, so a vehicle's least power is not its own.
    records["min_power_kw"][is_forecast & needs.pauses] = 0
    if turns.of_arrivals:
        arriving = turns.sessions >= 0
        records["known_s"][turns.sessions[arriving]] = turns.moments_utc[arriving] - origin_utc
    slots = np.zeros(grid.slots + 1, SLOT)
    slots["price"][:-1], slots["penalty"][:-1] = costs.price_eur_mwh, costs.penalty_eur_mwh
    slots["position_kw"][:-1], slots["load_kw"][:-1] = costs.position_kw, costs.load_kw
    limited = np.flatnonzero(records["is_limited"])
    by_arrival = limited[np.argsort(needs.arrival_utc[limited], kind="stable")]
    by_site = by_arrival[np.argsort(limits.rows[by_arrival], kind="stable")]
    crowd_sizes = np.bincount(limits.rows[limited], minlength=len(limits.limits_kw))
    crowd_sizes[PORTFOLIO] = len(limited)

    steps, counts, changes = _place(
        records,
        steps_of(plans, origin_utc),
        bounds_of(np.bincount(plans.session, minlength=len(needs))),
        turns.sessions,
        turns.moments_utc - origin_utc,
        turns.softer * np.full(len(turns.sessions), costs.softness_kw),
        float(settings.min_gain_eur_mwh),
        settings.reserve_pct / 100,
        slots,
        grid.slot_s,
        limits.in_slots_kw(),
        np.append(by_arrival, by_site),
        bounds_of(crowd_sizes),
        turns.of_arrivals,
    )
    costs.load_kw[:] = slots["load_kw"][:-1]
    return schedule_of(steps, counts, origin_utc), changes


def cheapest_plans(
    needs: Needs, grid: TimeGrid, price_eur_mwh: Floats, settings: DispatchSettings
) -> Schedule:
    """Return the plan that costs each session least at these prices, without limits."""
    turns, costs = (
        Turns(np.arange(len(needs)), needs.arrival_utc),
        SlotCosts.at_prices(grid, price_eur_mwh),
    )
    is_forecast = np.zeros(len(needs), dtype=bool)
    return place(needs, Schedule.none(), is_forecast, turns, costs, Sites(), settings)[0]


@compiled_with_package
def _place(
    needs: Records,
    steps: Records,
    bounds: Ints,
    turns: Ints,
    moments_s: Ints,
    softness_kw: Floats,
    min_gain_eur_mwh: float,
    reserve: float,
    slots: Records,
    slot_s: int,
    room_kw: Floats,
    crowds: Ints,
    crowd_bounds: Ints,
    of_arrivals: bool,
) -> tuple[Records, Ints, Ints]:
    """Do `place`. The crowd of a row of `room_kw` is the sessions behind it, by their arrival."""
    plans = [steps[bounds[own] : bounds[own + 1]] for own in range(len(needs))]
    for own in crowds[: crowd_bounds[PORTFOLIO + 1]]:
        book_room(needs[own], plans[own], 1, room_kw, slot_s)
    has_limit = [np.isfinite(room_kw[row, 0]) for row in range(len(room_kw))]
    sent, changes, touched = plans.copy(), np.zeros(len(needs), np.int64), [0][:0]
    tried_s, planned_s = np.full(len(room_kw), IDLE), np.full(len(needs), IDLE)

    for turn in range(len(turns)):
        own, now_s, soft_kw = max(turns[turn], ~turns[turn]), moments_s[turn], softness_kw[turn]
        need = needs[own]
        if turns[turn] < 0:
            add_load(plans[own], -1, slots, slot_s)
            book_room(need, plans[own], -int(need.is_limited), room_kw, slot_s)
            plans[own], need.known_s = plans[own][:0], NEVER
        elif planned_s[own] != now_s:
            min_gain = min_gain_eur_mwh if len(sent[own]) and not need.is_forecast else 0.0
            plans[own] = moved(need, plans[own], now_s, slots, room_kw, slot_s, soft_kw, min_gain)
            touched.append(own)
        for row in (need.site, PORTFOLIO):
            if (
                not has_limit[row]
                or tried_s[row] == now_s
                or not need.known_s <= now_s < need.departure_s
            ):
                continue
            is_short = not need.is_forecast and shortfall_kws(need, plans[own]) > 0
            if is_short or _is_crowded(need, row, now_s, room_kw, slot_s):
                crowd = crowds[crowd_bounds[row] : crowd_bounds[row + 1]]
                members, are_all = _rivals(needs, plans, crowd, own, now_s, slot_s, of_arrivals)
                if not (are_all or is_short):
                    continue
                plan_together(
                    needs, plans, members, now_s, slots, room_kw, slot_s, soft_kw, reserve
                )
                tried_s[row] = now_s if are_all else IDLE
                for member in members:
                    planned_s[member] = now_s
                    touched.append(member)
        if turn + 1 == len(turns) or moments_s[turn + 1] != now_s:
            _count_changes(needs, plans, sent, touched, changes)
    steps, counts = end_to_end(plans)
    return steps, counts, changes


@lean_part
def _is_crowded(need: Record, row: int, now_s: int, room_kw: Floats, slot_s: int) -> bool:
    """Say whether a large limit is nearly full at some time in the rest of a session's stay."""
    if need.limit_kw < LARGE_SITE_KW:
        return False
    first = max(need.arrival_s, now_s, 0) // slot_s
    for slot in range(first, min(-(-need.deadline_s // slot_s), room_kw.shape[1])):
        if room_kw[row, slot] < NEARLY_FULL * need.limit_kw:
            return True
    return False


@part
def _rivals(
    needs: Records,
    plans: list[Records],
    crowd: Ints,
    short: int,
    now_s: int,
    slot_s: int,
    may_be_part: bool,
) -> tuple[Ints, bool]:
    """Return the sessions among which room is made for a `short` one, and whether that is all."""
    slot_start_s, last_s, real = (
        now_s // slot_s * slot_s,
        needs[short].departure_s if may_be_part else NEVER,
        0,
    )
    for own in crowd[::-1]:
        need = needs[own]
        if need.known_s <= now_s and need.departure_s > now_s and not need.is_forecast:
            last_s, real = max(last_s, need.departure_s), real + 1
            if may_be_part and real > WHOLE_CROWD:
                break
    are_all = not may_be_part or real <= WHOLE_CROWD
    members, count = np.empty(len(crowd), np.int64), 0
    for own in crowd[::-1]:
        need, plan = needs[own], plans[own]
        competes = need.departure_s > slot_start_s and need.arrival_s < last_s
        if not are_all and own != short:
            is_in_way = len(plan) and plan[0].start_s < needs[short].departure_s
            competes = is_in_way and plan[-1].end_s > now_s and not need.is_forecast
            competes = competes and count < PART_OF_CROWD
        if competes and need.known_s <= now_s:
            members[count], count = own, count + 1
    return members[:count][::-1].copy(), are_all


@part
def _count_changes(
    needs: Records, plans: list[Records], sent: list[Records], touched: list[int], changes: Ints
) -> None:
    """Count a change for each touched session whose charger has to be sent its plan."""
    while touched:
        own = touched.pop()
        is_same = len(plans[own]) == len(sent[own])
        for step in range(len(plans[own]) if is_same else 0):
            new, old = plans[own][step], sent[own][step]
            is_same &= new.start_s == old.start_s and new.end_s == old.end_s
            is_same &= new.power_kw == old.power_kw
        if not is_same and not needs[own].is_forecast:
            changes[own] += 1
        sent[own] = plans[own]
