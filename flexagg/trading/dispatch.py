"""From the auction's outcome to a start for every vehicle, forecast or real."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from flexagg.market.settlement import schedule
from flexagg.model.arrays import Ints, Texts, bounds_of
from flexagg.model.fleet import Fleet
from flexagg.model.offers import Offers, make_offers
from flexagg.trading.clock import on_day
from flexagg.trading.day import Cohort, Outcome, TradingDay
from flexagg.trading.following import follow


@dataclass(frozen=True, eq=False)
class Charging:
    """The vehicles that arrive on one day, and when they start. A start tomorrow is provisional."""

    day: dt.date
    fleet: Fleet
    offers: Offers
    starts: Ints
    orders: Texts
    """The order that each vehicle is behind; empty if none."""
    actual: bool = False
    """They are those that really came, not the forecast on which the bid rests."""

    @classmethod
    def of_actual(
        cls, day: dt.date, fleet: Fleet, slot_minutes: int, starts: Ints | None = None
    ) -> "Charging":
        offers, none = make_offers(fleet, slot_minutes), np.full(len(fleet), "", dtype=object)
        return cls(day, fleet, offers, offers.earliest if starts is None else starts, none, True)


def planned_starts(trading: TradingDay, cohort: Cohort, outcome: Outcome) -> Ints:
    """The forecast vehicles' starts. An order of yesterday's auction takes its first block here."""
    activations = [
        outcome.accepted[order.name] if trading.blocks_kw(cohort, order).any() else 0
        for order in cohort.bid.orders
    ]
    return schedule(cohort.bid, cohort.offers, cohort.rules, activations)


def as_planned(trading: TradingDay, cohort: Cohort, outcome: Outcome) -> Charging:
    starts = planned_starts(trading, cohort, outcome)
    return Charging(cohort.day, cohort.fleet, cohort.offers, starts, cohort.bid.order_names)


def dispatch(
    trading: TradingDay,
    outcome: Outcome,
    actual: Fleet | None,
    earlier: Charging | None,
    *,
    clock_hours: bool = False,
) -> list[Charging]:
    """Yesterday's arrivals, if any, and today's.

    `actual` are today's real arrivals, and `earlier` yesterday's as they were dispatched. If
    yesterday was not dispatched, `actual` stands for both days.
    """
    planned = [as_planned(trading, cohort, outcome) for cohort in trading.cohorts]
    if actual is None and not (earlier and earlier.actual):
        return planned
    rules, chargings, windows = trading.rules, [], []
    for forecast in planned:
        if earlier and forecast.day == earlier.day:
            charging = earlier if earlier.actual else forecast
            movable = charging.starts >= trading.first_slot(earlier.day)
            free = charging.offers.within(trading.first_slot(earlier.day), rules.period_slots)
        else:
            charging = forecast
            if actual is not None:
                fleet = on_day(actual, forecast.day, rules, clock_hours=clock_hours)
                charging = Charging.of_actual(forecast.day, fleet, rules.slot_minutes)
            movable, free = np.full(len(charging.fleet), charging.actual), charging.offers
        chargings.append(charging)
        earliest, latest = (
            np.where(movable, end, charging.starts) for end in (free.earliest, free.latest)
        )
        windows.append(replace(free, earliest=earliest, latest=latest))

    # One time line, from the first cohort's midnight. Outside this day the forecast is the target.
    begin = trading.first_slot(planned[0].day)
    shifts = [begin - trading.first_slot(one.day) for one in planned]
    size = begin + rules.period_slots
    target_kw = np.sum(
        [
            one.offers.summed_kw(one.starts + s, size)
            for one, s in zip(planned, shifts, strict=True)
        ],
        axis=0,
    )
    target_kw[begin : begin + trading.slots] = outcome.bought_kw
    starts = np.split(follow(_joined(windows, shifts), target_kw), [len(windows[0])])
    return [
        replace(charging, starts=own - shift)
        for charging, own, shift in zip(chargings, starts, shifts, strict=False)
    ]


def _joined(parts: list[Offers], shifts: list[int]) -> Offers:
    shift = np.repeat(shifts, [len(part) for part in parts])
    earliest, latest, lengths, slices_kw = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("earliest", "latest", "lengths", "slices_kw")
    )
    return Offers(
        parts[0].slot_minutes, earliest + shift, latest + shift, bounds_of(lengths), slices_kw
    )
