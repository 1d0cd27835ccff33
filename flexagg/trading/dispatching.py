"""The engine's second step: from the auction's outcome to a start for every session."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexagg.market.purchase import Outcome
from flexagg.model.arrays import bounds_of
from flexagg.model.offers import Offers
from flexagg.model.schedule import Schedule
from flexagg.scheduling import least_squares_starts
from flexagg.trading.cohort import Cohort
from flexagg.trading.state import CohortBid, Dispatch, DispatchedCohort, TradingDay
from flexagg.verify.schedules import require_valid_schedule

_FOREVER_S = 2**62


def dispatch(
    trading: TradingDay,
    outcome: Outcome,
    actual: Sequence[Cohort] = (),
    earlier: DispatchedCohort | None = None,
) -> Dispatch:
    """Schedule the day's sessions, and those of the day before that are still to charge.

    Forecast sessions do what their bid says. Sessions that really came replace the forecast of
    their day, and are started so that the load follows the position. They are the `actual`
    cohorts, which no dispatch has seen yet, and yesterday's as they were dispatched `earlier`.
    """
    planned = [as_planned(own, outcome) for own in trading.cohort_bids]
    came = {cohort.day: DispatchedCohort(cohort, cohort.offers.earliest, None) for cohort in actual}
    if not (came or (earlier and earlier.is_actual)):
        return Dispatch(trading, outcome, planned)
    if earlier:
        came[earlier.cohort.day] = earlier

    cohorts = [came.get(forecast.cohort.day, forecast) for forecast in planned]
    windows = [_start_windows(own, trading, under_way=own is earlier) for own in cohorts]
    # Both cohorts are placed on one grid. Outside the delivery day, they follow the forecast.
    first, last = planned[0].cohort.grid, planned[-1].cohort.grid
    grid = last.reaching_back_to(first.start_utc)
    target_kw = np.sum(
        [
            grid.values_from(own.cohort.grid, own.cohort.offers.load_kw(own.starts))
            for own in planned
        ],
        axis=0,
    )
    day_starts = grid.slot_at(trading.grid.start_utc)
    target_kw[day_starts : day_starts + trading.grid.slots] = outcome.position.day_ahead_kw

    shifts = [grid.slot_at(own.cohort.grid.start_utc) for own in cohorts]
    starts = np.split(
        least_squares_starts(_joined(windows, shifts, grid.hours), target_kw), [len(windows[0])]
    )
    following = [
        replace(own, starts=own_starts - shift)
        for own, own_starts, shift in zip(cohorts, starts, shifts, strict=False)
    ]
    return Dispatch(trading, outcome, following)


def as_planned(forecast: CohortBid, outcome: Outcome) -> DispatchedCohort:
    """Return the forecast sessions, doing what their bid says under this outcome."""
    return DispatchedCohort(forecast.cohort, forecast.starts(outcome), forecast.bid)


def verified_runs(dispatched: Dispatch, own: DispatchedCohort) -> Schedule:
    """Return a cohort's runs on the day, once they pass the verifier with those of its other day."""
    runs, (start_utc, end_utc) = dispatched.runs(own), dispatched.span_utc(own)
    before = own.schedule.between(-_FOREVER_S, start_utc)
    after = own.schedule.between(end_utc, _FOREVER_S)
    name = f"of {dispatched.trading.day}, for the arrivals of {own.cohort.day},"
    require_valid_schedule(own.cohort.sessions, Schedule.joined([before, runs, after]), name)
    return runs


def _start_windows(own: DispatchedCohort, trading: TradingDay, *, under_way: bool) -> Offers:
    """Return the offers with the starts that are still open. What has started stays as it is."""
    offers, movable = own.cohort.offers, np.full(len(own.starts), own.is_actual)
    if under_way:
        midnight = own.cohort.grid.slot_at(trading.grid.start_utc)
        offers, movable = offers.within(midnight, offers.horizon_slots), own.starts >= midnight
    return replace(
        offers,
        earliest=np.where(movable, offers.earliest, own.starts),
        latest=np.where(movable, offers.latest, own.starts),
    )


def _joined(parts: list[Offers], shifts: list[int], horizon_h: float) -> Offers:
    """Return several sets of offers as one, each moved later by its number of slots."""
    shift = np.repeat(shifts, [len(part) for part in parts])
    earliest, latest, lengths, slices_kw = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("earliest", "latest", "lengths", "slices_kw")
    )
    bounds = bounds_of(lengths)
    return Offers(
        parts[0].slot_minutes, earliest + shift, latest + shift, bounds, slices_kw, horizon_h
    )
