"""Dispatch for sessions that become known as they arrive.

Each arrival is placed once, beside the runs of those that are plugged in and of those that are
still expected. A few times a day, all runs that have not started are planned again. That is done
together with an arrival, so the result does not depend on how often dispatch is called between two.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexagg.market.position import Position
from flexagg.model.arrays import Ints
from flexagg.model.open_runs import OpenRuns
from flexagg.model.schedule import Schedule
from flexagg.model.settings import DispatchSettings
from flexagg.model.time_grid import DAY_S, HOUR_S
from flexagg.trading.desk import FORECAST, AuctionResult, Desk
from flexagg.trading.placing import UNPLACED, SlotCosts

PLANNED_DAYS = 2
"""The desk plans this far beyond the last day that is bought. A longer stay is moved on later."""
SOFTNESS = 0.05
"""Imbalance counts as small below this share of the mean position, or a small fleet's noise."""
SWEEPS = (8, 4, 2, 1)
"""After an auction, every run is moved once at each of these multiples of the softness."""


@dataclass(frozen=True, eq=False)
class PlanChanges:
    """The plans that a dispatch made, in order. Each is a message to a charger."""

    numbers: Ints
    starts_utc: Ints

    @classmethod
    def joined(cls, parts: Sequence["PlanChanges"]) -> "PlanChanges":
        numbers = [np.empty(0, np.int64), *(part.numbers for part in parts)]
        starts_utc = [np.empty(0, np.int64), *(part.starts_utc for part in parts)]
        return cls(np.concatenate(numbers), np.concatenate(starts_utc))

    def latest(self) -> tuple[Ints, Ints]:
        """Return the numbers of the sessions, ascending, and the last start that each was given."""
        numbers, from_end = np.unique(self.numbers[::-1], return_index=True)
        return numbers, self.starts_utc[::-1][from_end]


def receive(desk: Desk, result: AuctionResult) -> None:
    """Take an auction's result. It is planned on with the next arrival, or when its day starts."""
    day, expected = result.position.grid, result.expectation
    first_utc = max(desk.grid.start_utc, day.start_utc - 2 * DAY_S)
    grid = replace(day, slots=day.slots + PLANNED_DAYS * DAY_S // day.slot_s)
    grid = grid.reaching_back_to(min(first_utc, day.start_utc))
    position_kw = grid.values_from(desk.grid, desk.position_kw)
    position_kw += grid.values_from(day, result.position.day_ahead_kw)
    price_eur_mwh = grid.values_from(desk.grid, desk.price_eur_mwh, np.nan)
    newer = [(expected.grid, expected.price_eur_mwh)] if expected else []
    newer += [] if result.price_eur_mwh is None else [(day, result.price_eur_mwh)]
    for own_grid, own_prices in newer:
        moved = grid.values_from(own_grid, own_prices, np.nan)
        price_eur_mwh = np.where(np.isnan(moved), price_eur_mwh, moved)
    desk.grid, desk.position_kw, desk.price_eur_mwh = grid, position_kw, price_eur_mwh
    desk.newest_day_utc, desk.bought_until_utc, desk.costs = day.start_utc, day.end_utc, None
    if expected:
        desk.add(expected.runs, np.full(len(expected.runs), FORECAST))


def correct_position(desk: Desk, position: Position) -> None:
    """Replace what was bought for a day, if the desk has taken that day's result already."""
    traded_kw = desk.grid.values_from(position.grid, position.day_ahead_kw, np.nan)
    position_kw = np.where(np.isnan(traded_kw), desk.position_kw, traded_kw)
    if position.grid.start_utc < desk.bought_until_utc and not np.allclose(
        position_kw, desk.position_kw
    ):
        desk.position_kw, desk.costs = position_kw, None


def dispatch_arrivals(
    desk: Desk,
    arrivals: OpenRuns,
    numbers: Ints,
    seen_utc: Ints,
    now_utc: int,
    settings: DispatchSettings,
) -> PlanChanges:
    """Place the sessions that were seen since the last dispatch, each at the moment it was seen.

    `seen_utc` ascends, and ends by `now_utc`. No run is moved into the past, or once it has started.
    """
    changes = []
    done = 0
    while done < len(arrivals):
        replan = desk.costs is None or seen_utc[done] >= _next_replan_utc(desk, settings)
        until_utc = seen_utc[done] + 1 if replan else _next_replan_utc(desk, settings)
        batch = slice(done, done := int(np.searchsorted(seen_utc, until_utc)))
        if replan:
            desk.add(arrivals.take(batch), numbers[batch])
            changes.append(_replan(desk, int(seen_utc[batch.start]), settings))
        else:
            changes.append(
                _place_arrivals(desk, arrivals.take(batch), numbers[batch], seen_utc[batch])
            )
    if desk.costs is None and desk.newest_day_utc is not None and now_utc >= desk.newest_day_utc:
        changes.append(_replan(desk, now_utc, settings))
    desk.now_utc = now_utc
    return PlanChanges.joined(changes)


def _next_replan_utc(desk: Desk, settings: DispatchSettings) -> int:
    every_s = round(settings.replan_every_h * HOUR_S)
    return (desk.replanned_utc // every_s + 1) * every_s


def _place_arrivals(desk: Desk, arrivals: OpenRuns, numbers: Ints, seen_utc: Ints) -> PlanChanges:
    """Place each arrival, after taking away the expected sessions that were due before it."""
    assert desk.costs is not None
    overdue = np.flatnonzero(desk.is_forecast & (desk.runs.arrival_utc <= seen_utc[-1]))
    overdue = overdue[np.argsort(desk.runs.arrival_utc[overdue], kind="stable")]
    new = desk.add(arrivals, numbers)
    moments_utc = np.append(desk.runs.arrival_utc[overdue], seen_utc)
    in_order = np.argsort(moments_utc, kind="stable")
    desk.costs.place(
        desk.runs, desk.starts_utc, np.append(~overdue, new)[in_order], moments_utc[in_order]
    )
    starts_utc = desk.starts_utc[new]
    desk.keep(desk.starts_utc != UNPLACED)
    return PlanChanges(numbers, starts_utc)


def _replan(desk: Desk, now_utc: int, settings: DispatchSettings) -> PlanChanges:
    """Plan every run again that has not started, and return the real ones that changed."""
    ended = (desk.starts_utc != UNPLACED) & (
        desk.starts_utc + desk.runs.duration_s < now_utc - HOUR_S
    )
    desk.keep(~np.where(desk.is_forecast, desk.runs.arrival_utc <= now_utc, ended))
    runs, before_utc = desk.runs, desk.starts_utc.copy()
    costs = _slot_costs(desk, settings)
    movable = np.flatnonzero((before_utc == UNPLACED) | (before_utc > now_utc))
    slack_s = runs.deadline_utc - runs.duration_s - np.maximum(runs.arrival_utc, now_utc)
    turns = movable[np.lexsort((slack_s[movable], before_utc[movable] != UNPLACED))]
    has_plan = ~desk.is_forecast & (before_utc != UNPLACED)
    min_gain_eur_mwh = has_plan * settings.min_gain_eur_mwh
    for softer in SWEEPS if desk.costs is None and settings.following_eur_mwh else (1,):
        softened = replace(costs, softness_kw=softer * costs.softness_kw)
        softened.place(runs, desk.starts_utc, turns, np.full(len(turns), now_utc), min_gain_eur_mwh)
    desk.costs, desk.replanned_utc = costs, now_utc
    changed = ~desk.is_forecast & (desk.starts_utc != before_utc)
    return PlanChanges(desk.numbers[changed], desk.starts_utc[changed])


def _slot_costs(desk: Desk, settings: DispatchSettings) -> SlotCosts:
    """Return the slots' costs with the present plans. A slot that is not yet bought has no penalty."""
    grid, runs, placed = desk.grid, desk.runs, desk.starts_utc != UNPLACED
    load_kw = Schedule.at_full_power(runs.take(placed), desk.starts_utc[placed]).load_kw(grid)
    bought = grid.starts_utc < desk.bought_until_utc
    # A slot of which nothing is known counts as the dearest, so no run waits for it without need.
    price_eur_mwh = np.nan_to_num(
        desk.price_eur_mwh, nan=np.fmax.reduce(desk.price_eur_mwh, initial=0)
    )
    # Chance alone moves the load of n vehicles by about the root of n, so less is not worth chasing.
    mean_kw, real_kw = float(desk.position_kw[bought].mean()), runs.power_kw[~desk.is_forecast]
    chance_kw = float(np.sqrt(mean_kw * real_kw.mean())) if len(real_kw) else 0.0
    softness_kw = max(SOFTNESS * mean_kw, chance_kw, 1e-3)
    penalty_eur_mwh = np.where(bought, float(settings.following_eur_mwh), 0.0)
    return SlotCosts(grid, price_eur_mwh, desk.position_kw, penalty_eur_mwh, softness_kw, load_kw)
