"""Give sessions their plans, one at a time, within their limits."""

from dataclasses import dataclass

import numpy as np

from flexagg.model.arrays import Floats, Ints, Mask, bounds_of
from flexagg.model.compiled import compiled_with_package, part
from flexagg.model.schedule import Schedule
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import PORTFOLIO, Sites
from flexagg.model.time_grid import TimeGrid
from flexagg.scheduling.crowding import plan_together
from flexagg.scheduling.moving import add_load, book_room, moved
from flexagg.scheduling.needs import Needs
from flexagg.scheduling.records import (
    IDLE,
    NEVER,
    SLOT,
    Records,
    end_to_end,
    need_records,
    schedule_of,
    shortfall_kws,
    steps_of,
)
from flexagg.scheduling.rivals import is_crowded, rivals
from flexagg.scheduling.surcharges import Surcharges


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
class PlanningOrder:
    """Which session is placed when. A session may have several turns."""

    sessions: Ints
    """A turn of `~position` takes that session's plan away, since it is no longer expected."""
    moments_utc: Ints
    """Nothing before this moment changes."""
    smoothing_factor: Floats | float = 1.0
    """The factor on the softness."""
    are_arrivals: bool = False
    """Each session is unknown before its turn."""


def schedule_sessions(
    needs: Needs,
    plans: Schedule,
    order: PlanningOrder,
    costs: SlotCosts,
    sites: Sites,
    settings: DispatchSettings,
    is_forecast: Mask | bool = False,
    is_unreserved: Mask | bool = False,
    max_reserve_share: float = np.inf,
    surcharges: Surcharges | None = None,
) -> tuple[Schedule, Ints]:
    """Take the turns in order, and update the costs' load.

    It returns all plans, and at how many moments each real session's plan changed.
    """
    grid, origin_utc = costs.grid, costs.grid.start_utc
    limits = sites.by_slot(needs.site_keys, grid)
    records = need_records(needs, limits, grid, settings)
    records["is_forecast"] = is_forecast
    records["is_limited"] &= np.logical_not(is_unreserved)
    # An expected session is a fraction of a vehicle, so a vehicle's least power is not its own.
    records["min_power_kw"][is_forecast & needs.pauses] = 0
    if order.are_arrivals:
        arriving = order.sessions >= 0
        records["known_s"][order.sessions[arriving]] = order.moments_utc[arriving] - origin_utc
    slots = np.zeros(grid.slots + 1, SLOT)
    prices_eur_mwh = costs.price_eur_mwh[None].copy()
    if surcharges and len(surcharges.keys):
        records["tariff"] = surcharges.rows_of(needs.site_keys)
        prices_eur_mwh = prices_eur_mwh + surcharges.eur_mwh
    slots["penalty"][:-1] = costs.penalty_eur_mwh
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
        order.sessions,
        order.moments_utc - origin_utc,
        order.smoothing_factor * np.full(len(order.sessions), costs.softness_kw),
        _min_gain_eur_mwh(settings),
        min(settings.reserve_pct / 100, max_reserve_share),
        prices_eur_mwh,
        slots,
        grid.slot_s,
        limits.in_slots_kw(),
        np.append(by_arrival, by_site),
        bounds_of(crowd_sizes),
        order.are_arrivals,
    )
    costs.load_kw[:] = slots["load_kw"][:-1]
    return schedule_of(steps, counts, origin_utc), changes


def _min_gain_eur_mwh(settings: DispatchSettings) -> float:
    """Return the least gain for which a plan changes. It must not hide what an intraday trade gains."""
    spread = settings.intraday_spread_eur_mwh
    return float(
        min(settings.min_gain_eur_mwh, np.inf if spread is None else max(spread / 10, 0.5))
    )


def cheapest_plans(
    needs: Needs, grid: TimeGrid, price_eur_mwh: Floats, settings: DispatchSettings
) -> Schedule:
    """Return the plan that costs each session least at these prices, without limits."""
    turns, costs = (
        PlanningOrder(np.arange(len(needs)), needs.arrival_utc),
        SlotCosts.at_prices(grid, price_eur_mwh),
    )
    return schedule_sessions(needs, Schedule.none(), turns, costs, Sites(), settings)[0]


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
    prices_eur_mwh: Floats,
    slots: Records,
    slot_s: int,
    room_kw: Floats,
    crowds: Ints,
    crowd_bounds: Ints,
    are_arrivals: bool,
) -> tuple[Records, Ints, Ints]:
    """Do `place`. The crowd of a row of `room_kw` is the sessions behind it, by their arrival.

    There is a row of prices for each tariff, and the slots hold that of the session in turn.
    """
    plans = [steps[bounds[own] : bounds[own + 1]] for own in range(len(needs))]
    for own in crowds[: crowd_bounds[PORTFOLIO + 1]]:
        book_room(needs[own], plans[own], 1, room_kw, slot_s)
    has_limit = [np.isfinite(room_kw[row, 0]) for row in range(len(room_kw))]
    sent, changes, touched = plans.copy(), np.zeros(len(needs), np.int64), [0][:0]
    is_large = np.zeros(len(room_kw), np.bool_)
    tried_s, planned_s = np.full(len(room_kw), IDLE), np.full(len(needs), IDLE)
    tariff = -1

    for turn in range(len(turns)):
        own, now_s, soft_kw = max(turns[turn], ~turns[turn]), moments_s[turn], softness_kw[turn]
        need = needs[own]
        if need.tariff != tariff:
            tariff = _set_prices(slots, prices_eur_mwh, need.tariff)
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
                not (has_limit[row] and need.is_limited)
                or tried_s[row] == now_s
                or not need.known_s <= now_s < need.departure_s
            ):
                continue
            is_short = not need.is_forecast and shortfall_kws(need, plans[own]) > 0
            if is_short or (not is_large[row] and is_crowded(need, row, now_s, room_kw, slot_s)):
                crowd = crowds[crowd_bounds[row] : crowd_bounds[row + 1]]
                members, is_small = rivals(needs, plans, crowd, own, now_s, slot_s, are_arrivals)
                tried_s[row] = now_s if is_small else IDLE
                if not (is_small or is_short):
                    is_large[row] = not are_arrivals  # A replanning need not count it again.
                    continue
                plan_together(
                    needs, plans, members, row, now_s, slots, room_kw, slot_s, soft_kw, reserve
                )
                for member in members:
                    planned_s[member] = now_s
                    touched.append(member)
        if turn + 1 == len(turns) or moments_s[turn + 1] != now_s:
            _count_changes(needs, plans, sent, touched, changes)
    steps, counts = end_to_end(plans)
    return steps, counts, changes


@part
def _set_prices(slots: Records, prices_eur_mwh: Floats, tariff: int) -> int:
    for slot in range(prices_eur_mwh.shape[1]):
        slots[slot].price = prices_eur_mwh[tariff, slot]
    return tariff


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
