"""A fleet in a period in which the clocks change."""

import datetime as dt
import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats
from flexagg.model.fleet import PERIOD_H, Fleet

log = logging.getLogger(__name__)


def on_day(fleet: Fleet, day: dt.date, rules: MarketRules, *, clock_hours: bool = False) -> Fleet:
    """The fleet as it arrives on that day. Its hours are elapsed ones, unless `clock_hours`.

    When the clocks go forward, hour 48 belongs to a third auction, so stays are cut before it.
    """
    if not rules.clocks_change(day):
        return fleet

    def elapsed_h(hours: Floats) -> Floats:
        clock = pd.Timestamp(day) + pd.to_timedelta(np.floor(hours.clip(max=PERIOD_H)), "h")
        summer = np.ones(len(hours), dtype=bool)
        local = clock.tz_localize(rules.timezone, ambiguous=summer, nonexistent="shift_forward")
        whole_h = (local - pd.Timestamp(day, tz=rules.timezone)).total_seconds() / 3600
        return np.asarray(whole_h + hours % 1)

    arrival_h, departure_h = fleet.arrival_h, fleet.departure_h
    if clock_hours:
        arrival_h = elapsed_h(arrival_h)
        run_h = fleet.profiles.duration_h if fleet.profiles else 0
        departure_h = np.maximum(elapsed_h(departure_h), arrival_h + run_h)
    end_h = rules.midnights(day)[1] * rules.slot_h
    arrival_h = arrival_h.clip(max=min(end_h, PERIOD_H - 1e-6))
    return replace(fleet, arrival_h=arrival_h, departure_h=departure_h.clip(max=end_h))


def warn_of_clock_change(days: Sequence[dt.date], rules: MarketRules) -> None:
    if any(map(rules.clocks_change, days)):
        log.warning(
            "the clocks change during these stays. Their hours count as elapsed since midnight, as "
            "`import --date` writes them. For a typed, drawn or generated fleet, give --clock-hours."
        )
