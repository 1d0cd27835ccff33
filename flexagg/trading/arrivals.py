"""Dispatch for sessions that become known as they arrive.

Each arrival is placed once, beside the plans of those that are plugged in and of those that are
still expected. A few times a day, all that is still to be drawn is planned again. That is done
together with an arrival, so the result does not depend on how often dispatch is called between two.
With limits or intraday trades it cannot wait for one, and is done by the clock.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexagg.forecast.sessions import are_chance_samples
from flexagg.market.settlement import Position
from flexagg.model.arrays import Ints, Mask
from flexagg.model.schedule import Schedule
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites
from flexagg.model.time_grid import DAY_S, HOUR_S
from flexagg.scheduling import (
    MAX_JOINT_SESSIONS,
    Needs,
    PlanningOrder,
    SlotCosts,
    schedule_sessions,
)
from flexagg.trading.desk import FORECAST, UNBOOKED, AuctionResult, Desk
from flexagg.trading.intraday import penalties_eur_mwh

PLANNED_DAYS = 2
"""The desk plans this far beyond the last day that is bought. A longer stay is moved on later."""
SOFTNESS = 0.05
"""Imbalance counts as small below this share of the mean position, or a small fleet's noise."""
RESERVE_FOR_EXCESS = 3
"""A steady fleet needs no more reserve than this many times its busiest recent day's excess."""
SWEEPS, QUICK_SWEEPS = (8, 4, 2, 1), (4, 1)
"""After an auction, every session is moved once at each of these multiples of the softness.
A large fleet behind limits takes the quick ones, and moves its unbooked sessions only then."""


@dataclass(frozen=True, eq=False)
class PlanChanges:
    """The sessions whose plans a dispatch made or changed, ascending, and their latest plans."""

    numbers: Ints
    messages: Ints
    """How many plans each session's charger was sent."""
    plans: Schedule

    @classmethod
    def joined(cls, parts: Sequence["PlanChanges"]) -> "PlanChanges":
        """Return the changes of several dispatches, which are in order."""
        nothing = np.empty(0, np.int64)
        numbers, which = np.unique(
            np.concatenate([nothing, *(part.numbers for part in parts)]), return_inverse=True
        )
        messages = np.bincount(which, np.concatenate([nothing, *(p.messages for p in parts)]))
        is_replaced, plans = np.zeros(len(numbers), dtype=bool), [Schedule.none()]
        for part in reversed(parts):
            places = np.searchsorted(numbers, part.numbers)
            own = replace(part.plans, session=places[part.plans.session])
            plans.append(own.take(~is_replaced[own.session]))
            is_replaced[places] = True
        return cls(numbers, messages.astype(np.int64), Schedule.joined(plans))

    def between(self, first: int, stop: int) -> "PlanChanges":
        """Return the changes of the numbers in a range, counted from its start."""
        own = (self.numbers >= first) & (self.numbers < stop)
        return PlanChanges(
            self.numbers[own] - first, self.messages[own], self.plans.of_sessions(own)
        )


def receive(desk: Desk, result: AuctionResult) -> None:
    """Take an auction's result. It is planned on with the next arrival, or when its day starts."""
    day, expected = result.position.grid, result.expectation
    first_utc = max(desk.grid.start_utc, day.start_utc - 2 * DAY_S)
    grid = replace(day, slots=day.slots + PLANNED_DAYS * DAY_S // day.slot_s)
    grid = grid.reaching_back_to(min(first_utc, day.start_utc))
    desk.intraday_kw = grid.values_from(desk.grid, desk.intraday_kw)
    position_kw = grid.values_from(desk.grid, desk.day_ahead_kw)
    position_kw += grid.values_from(day, result.position.day_ahead_kw)
    price_eur_mwh = grid.values_from(desk.grid, desk.price_eur_mwh, np.nan)
    surcharges = desk.surcharges.regridded(desk.grid, grid)
    newer = None if result.spot_eur_mwh is None else (day, result.spot_eur_mwh)
    if expected:
        newer = expected.grid, expected.prices_after(result.spot_eur_mwh)
        own = expected.surcharges.regridded(expected.grid, grid)
        surcharges = own.spliced_at(grid.slot_at(day.start_utc), surcharges)
    if newer:
        moved = grid.values_from(*newer, np.nan)
        price_eur_mwh = np.where(np.isnan(moved), price_eur_mwh, moved)
    desk.surcharges = surcharges
    desk.grid, desk.day_ahead_kw, desk.price_eur_mwh = grid, position_kw, price_eur_mwh
    desk.newest_day_utc, desk.bought_until_utc, desk.costs = day.start_utc, day.end_utc, None
    if expected:
        desk.forecast_excess = expected.excess
        desk.add(
            expected.needs, np.where(_book_no_room(expected.needs, desk.sites), UNBOOKED, FORECAST)
        )


def _book_no_room(expected: Needs, sites: Sites) -> Mask:
    """Say which expected sessions hold their place by their load alone, and not under a limit.

    A chance sample says little about its own site. Behind a limit with very many, following the
    position leaves room for those to come, and their bookings would only be in the way.
    """
    keys, site, counts = np.unique(expected.site_keys, return_inverse=True, return_counts=True)
    has_own_limit = np.isfinite(sites.limits_kw(keys)[:, 0])
    crowd = np.where(has_own_limit, counts, len(expected))[site]
    return sites.are_limited(expected.site_keys) & (
        are_chance_samples(expected.site_keys) | (crowd > 2 * MAX_JOINT_SESSIONS)
    )


def correct_position(desk: Desk, position: Position) -> None:
    """Replace what was bought for a day, if the desk has taken that day's result already."""
    traded_kw = desk.grid.values_from(position.grid, position.day_ahead_kw, np.nan)
    position_kw = np.where(np.isnan(traded_kw), desk.day_ahead_kw, traded_kw)
    if position.grid.start_utc < desk.bought_until_utc and not np.allclose(
        position_kw, desk.day_ahead_kw
    ):
        desk.day_ahead_kw, desk.costs = position_kw, None


def dispatch_arrivals(
    desk: Desk,
    arrivals: Needs,
    numbers: Ints,
    seen_utc: Ints,
    now_utc: int,
    settings: DispatchSettings,
    *,
    must_replan: bool = False,
) -> PlanChanges:
    """Place the sessions that were seen since the last dispatch, each at the moment it was seen.

    `seen_utc` ascends, and ends by `now_utc`. What has been drawn by then stands.
    """
    if must_replan:
        desk.replanned_utc = 0
    changes = []
    done = 0
    while done < len(arrivals):
        replan = desk.costs is None or seen_utc[done] >= _next_replan_utc(desk, settings)
        until_utc = seen_utc[done] + 1 if replan else _next_replan_utc(desk, settings)
        batch = slice(done, done := int(np.searchsorted(seen_utc, until_utc)))
        new = desk.add(arrivals.take(batch), numbers[batch])
        if replan:
            changes.append(_replan(desk, int(seen_utc[batch.start]), settings, len(new)))
        else:
            changes.append(_place_arrivals(desk, new, seen_utc[batch], settings))
    if desk.newest_day_utc is not None:
        if must_replan or goes_by_clock(desk, settings):
            is_due = desk.costs is None or now_utc >= _next_replan_utc(desk, settings)
        else:
            is_due = desk.costs is None and now_utc >= desk.newest_day_utc
        if is_due:
            changes.append(_replan(desk, now_utc, settings))
    desk.now_utc = now_utc
    return PlanChanges.joined(changes)


def goes_by_clock(desk: Desk, settings: DispatchSettings) -> bool:
    """Say whether a dispatch plans again when that is due, even if nobody has arrived."""
    return bool(desk.sites) or settings.intraday_spread_eur_mwh is not None


def _next_replan_utc(desk: Desk, settings: DispatchSettings) -> int:
    return (desk.replanned_utc // settings.replan_every_s + 1) * settings.replan_every_s


def _place_arrivals(
    desk: Desk, new: Ints, seen_utc: Ints, settings: DispatchSettings
) -> PlanChanges:
    """Place each arrival, after taking away the expected sessions that were due before it."""
    assert desk.costs is not None
    is_overdue = desk.is_forecast & (desk.needs.arrival_utc <= seen_utc[-1])
    overdue = np.flatnonzero(is_overdue)
    overdue = overdue[np.argsort(desk.needs.arrival_utc[overdue], kind="stable")]
    moments_utc = np.append(desk.needs.arrival_utc[overdue], seen_utc)
    in_order = np.argsort(moments_utc, kind="stable")
    turns = PlanningOrder(
        np.append(~overdue, new)[in_order], moments_utc[in_order], are_arrivals=True
    )
    changes = _take_turns(desk, turns, desk.costs, len(new), settings)
    desk.keep(~is_overdue)
    return changes


def _replan(desk: Desk, now_utc: int, settings: DispatchSettings, new: int = 0) -> PlanChanges:
    """Plan all that is still to be drawn again. The desk's last few sessions are `new`."""
    first_utc, done_utc = desk.spans_utc()
    is_new = np.arange(len(desk.needs)) >= len(desk.needs) - new
    is_over = (done_utc < now_utc - HOUR_S) & ~is_new
    kept = ~np.where(desk.is_forecast, desk.needs.arrival_utc <= now_utc, is_over)
    desk.keep(kept)
    needs, costs = desk.needs, _slot_costs(desk, now_utc, settings)
    has_plan = np.bincount(desk.plans.session, minlength=len(needs)) > 0
    may_stop = needs.pauses | desk.sites.are_limited(needs.site_keys)
    movable = np.flatnonzero(
        ~has_plan | (np.where(may_stop, done_utc[kept], first_utc[kept]) > now_utc)
    )
    is_unbooked = desk.numbers == UNBOOKED
    if desk.costs is not None:
        movable = movable[~is_unbooked[movable]]
    slack_s = needs.deadline_utc - needs.duration_s - np.maximum(needs.arrival_utc, now_utc)
    in_order = movable[np.lexsort((slack_s[movable], has_plan[movable]))]
    sweeps: tuple[int, ...] = (1,)
    if desk.costs is None and settings.following_eur_mwh:
        sweeps = QUICK_SWEEPS if is_unbooked.any() else SWEEPS
    turns = PlanningOrder(
        np.tile(in_order, len(sweeps)),
        np.full(len(in_order) * len(sweeps), now_utc),
        np.repeat(np.array(sweeps, dtype=np.float64), len(in_order)),
    )
    desk.costs, desk.replanned_utc = costs, now_utc
    return _take_turns(desk, turns, costs, new, settings)


def _take_turns(
    desk: Desk, turns: PlanningOrder, costs: SlotCosts, new: int, settings: DispatchSettings
) -> PlanChanges:
    """Place sessions, and return the changes. The last few are `new`, and are sent even an empty plan."""
    desk.plans, messages = schedule_sessions(
        desk.needs,
        desk.plans,
        turns,
        costs,
        desk.sites,
        settings,
        desk.is_forecast,
        desk.numbers == UNBOOKED,
        RESERVE_FOR_EXCESS * desk.forecast_excess,
        desk.surcharges,
    )
    messages[len(messages) - new :] = messages[len(messages) - new :].clip(min=1)
    changed = messages > 0
    return PlanChanges(desk.numbers[changed], messages[changed], desk.plans.of_sessions(changed))


def _slot_costs(desk: Desk, now_utc: int, settings: DispatchSettings) -> SlotCosts:
    """Return the slots' costs with the present plans."""
    grid, position_kw = desk.grid, desk.position_kw
    # A slot of which nothing is known counts as the dearest, so nobody waits for it without need.
    price_eur_mwh = np.nan_to_num(
        desk.price_eur_mwh, nan=np.fmax.reduce(desk.price_eur_mwh, initial=0)
    )
    # Chance alone moves the load of n vehicles by about the root of n, so less is not worth chasing.
    mean_kw = max(float(position_kw[grid.starts_utc < desk.bought_until_utc].mean()), 0.0)
    real_kw = desk.needs.power_kw[~desk.is_forecast]
    chance_kw = float(np.sqrt(mean_kw * real_kw.mean())) if len(real_kw) else 0.0
    softness_kw = max(SOFTNESS * mean_kw, chance_kw, 1e-3)
    penalty_eur_mwh = penalties_eur_mwh(desk, now_utc, settings)
    load_kw = desk.plans.load_kw(grid)
    return SlotCosts(grid, price_eur_mwh, position_kw, penalty_eur_mwh, softness_kw, load_kw)
