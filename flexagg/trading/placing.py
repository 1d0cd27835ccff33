"""Choose each run's start, one run at a time, against what its slots cost given all the others.

The cost of a slot with load x is

    price * x + penalty * sqrt((x - position)^2 + softness^2)

The second term is the size of the imbalance, rounded off near zero so that moving one run at a
time does not get stuck. A high penalty makes the load follow the position, and the price then
puts what must differ into the cheapest slots. With no penalty, each run takes its cheapest time.

A run may start at any second. Within a slot its cost is taken to grow evenly, so the best start
is the first or last that it can take, or one at which it starts or ends with a slot.
"""

from dataclasses import dataclass

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import compiled
from flexagg.model.open_runs import OpenRuns
from flexagg.model.time_grid import TimeGrid

UNPLACED = -1
"""The start of a run that has none yet."""
TIE_EUR_MWH = 1e-6
"""Starts whose mean costs differ by less are equally good, and the earliest is taken."""


@dataclass(frozen=True, eq=False)
class SlotCosts:
    """The terms of each slot's cost, and the load that the placed runs put on it."""

    grid: TimeGrid
    price_eur_mwh: Floats
    position_kw: Floats
    penalty_eur_mwh: Floats
    softness_kw: float
    load_kw: Floats
    """It changes as runs are placed."""

    def place(
        self,
        runs: OpenRuns,
        starts_utc: Ints,
        turns: Ints,
        not_before_utc: Ints,
        min_gain_eur_mwh: Floats | None = None,
    ) -> None:
        """Give the runs in `turns` their best starts, in that order, and update the load.

        Each turn has a moment before which its run cannot start. A run that is placed already
        moves only if that gains its `min_gain_eur_mwh`. A turn of `~number` takes that run away.
        """
        _place(
            turns,
            not_before_utc,
            np.zeros(len(runs)) if min_gain_eur_mwh is None else min_gain_eur_mwh,
            starts_utc,
            runs.arrival_utc,
            runs.deadline_utc,
            runs.duration_s,
            runs.power_kw,
            self.grid.start_utc,
            self.grid.slot_s,
            self.price_eur_mwh,
            self.position_kw,
            self.penalty_eur_mwh,
            self.softness_kw,
            self.load_kw,
        )


def cheapest_starts(runs: OpenRuns, grid: TimeGrid, price_eur_mwh: Floats) -> Ints:
    """Return the start at which each run costs least at these prices."""
    nothing, starts_utc = np.zeros(grid.slots), np.full(len(runs), UNPLACED)
    costs = SlotCosts(grid, np.array(price_eur_mwh), nothing, nothing, 1.0, nothing.copy())
    costs.place(runs, starts_utc, np.arange(len(runs)), runs.arrival_utc)
    return starts_utc


@compiled
def _place(
    turns: Ints,
    not_before_utc: Ints,
    min_gain_eur_mwh: Floats,
    starts_utc: Ints,
    arrival_utc: Ints,
    deadline_utc: Ints,
    duration_s: Ints,
    power_kw: Floats,
    origin_utc: int,
    slot_s: int,
    price: Floats,
    position_kw: Floats,
    penalty: Floats,
    softness_kw: float,
    load_kw: Floats,
) -> None:
    """Do `SlotCosts.place`. Times without `_utc` count from the grid's start."""
    slots = len(price)
    slot_cost, cost_before = np.zeros(slots + 1), np.zeros(slots + 1)
    for turn in range(len(turns)):
        run = turns[turn] if turns[turn] >= 0 else ~turns[turn]
        kw, duration, placed = power_kw[run], duration_s[run], starts_utc[run] != UNPLACED
        current = starts_utc[run] - origin_utc
        if placed:
            _add_load(load_kw, current, current + duration, -kw, slot_s)
        if turns[turn] < 0:
            starts_utc[run] = UNPLACED
            continue

        # A run that is heard of too late to wait for a plan has charged from its arrival.
        first = max(arrival_utc[run], not_before_utc[turn]) - origin_utc
        last = deadline_utc[run] - duration - origin_utc
        best = first if first <= last else arrival_utc[run] - origin_utc
        last = min(last, slots * slot_s - duration)
        if 0 <= first < last and duration > 0:
            # What one kW of this run adds to each slot's cost, and the sum of that before each.
            begin, end = first // slot_s, -(-(last + duration) // slot_s)
            rounding_kw2 = softness_kw**2 + (kw / 2) ** 2
            for slot in range(begin, end):
                slot_cost[slot] = price[slot]
                if penalty[slot]:  # The slope of the imbalance's size, half-way through the step.
                    gap_kw = load_kw[slot] + kw / 2 - position_kw[slot]
                    slot_cost[slot] += penalty[slot] * gap_kw / np.sqrt(gap_kw**2 + rounding_kw2)
            cost_before[begin] = 0.0
            for slot in range(begin, end):
                cost_before[slot + 1] = cost_before[slot] + slot_cost[slot] * slot_s
            best, lowest = _best_start(slot_cost, cost_before, first, last, duration, slot_s)
            if placed and first <= current <= last:
                staying = _cost(slot_cost, cost_before, current, duration, slot_s)
                if staying <= lowest + (min_gain_eur_mwh[run] + TIE_EUR_MWH) * duration:
                    best = current
        starts_utc[run] = origin_utc + best
        _add_load(load_kw, best, best + duration, kw, slot_s)


@compiled
def _best_start(
    slot_cost: Floats, cost_before: Floats, first: int, last: int, duration: int, slot_s: int
) -> tuple[int, float]:
    """Return the cheapest start from `first` to `last`, and its cost."""
    best, lowest = first, _cost(slot_cost, cost_before, first, duration, slot_s)
    tie = TIE_EUR_MWH * duration
    whole, rest = divmod(duration, slot_s)
    for slot in range(first // slot_s + 1, last // slot_s + 2):
        if slot * slot_s - rest > last:
            break
        whole_slots = cost_before[slot + whole] - cost_before[slot]
        ending_with_slot = whole_slots + rest * slot_cost[slot - 1]
        if ending_with_slot < lowest - tie and slot * slot_s - rest >= first:
            best, lowest = slot * slot_s - rest, ending_with_slot
        starting_with_slot = whole_slots + rest * slot_cost[slot + whole]
        if starting_with_slot < lowest - tie and slot * slot_s <= last:
            best, lowest = slot * slot_s, starting_with_slot
    at_last = _cost(slot_cost, cost_before, last, duration, slot_s)
    return (last, at_last) if at_last < lowest - tie else (best, lowest)


@compiled
def _cost(slot_cost: Floats, cost_before: Floats, start: int, duration: int, slot_s: int) -> float:
    start_slot, start_rest = divmod(start, slot_s)
    end_slot, end_rest = divmod(start + duration, slot_s)
    until_end: float = cost_before[end_slot] + end_rest * slot_cost[end_slot]
    return until_end - float(cost_before[start_slot] + start_rest * slot_cost[start_slot])


@compiled
def _add_load(load_kw: Floats, start: int, end: int, kw: float, slot_s: int) -> None:
    for slot in range(max(start // slot_s, 0), min(-(-end // slot_s), len(load_kw))):
        load_kw[slot] += kw * (min(end, (slot + 1) * slot_s) - max(start, slot * slot_s)) / slot_s
