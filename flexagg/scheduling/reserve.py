"""Decide how much room a congested site keeps for vehicles beyond its forecast.

Charging that was put off cannot be made up if more vehicles come. So `joint_planning` puts it off only as
far as the site passes a *stress test*, in which:

- The forecast sessions are larger by a share, which covers a busier day than expected.
- All deadlines are earlier by the time that the limit takes to deliver two more amounts. One is the energy
  that is *overdue*: that of the withdrawn forecast sessions, less that of the real ones. A fleet whose days
  are alike will still bring it. The other covers chance, as far as neither the share nor early arrivals do.
  It grows with the square root of the number to come, so it matters most at a small site, and late.
"""

from typing import NamedTuple

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import nonallocating_helper
from flexagg.model.time_grid import HOUR_S
from flexagg.scheduling.records import IDLE, NEVER, Records

CHANCE_DEVIATIONS = 1.5
"""With n vehicles to come, there is room for this number times sqrt(n + 1) more. A higher value leaves a
vehicle short on fewer days, and saves less. It was tuned on generated depots of 20 to 200 vans, among them
that of results/limits.md."""
MIN_REMAINING_SHARE = 0.3
"""However many came early, at least this share of the forecast is left. It was chosen by judgement."""
LATE_ARRIVAL_S = 2 * HOUR_S
"""The reserve is kept for this long after the last arrival, real or forecast. It was chosen by judgement."""


class Reserve(NamedTuple):
    """The terms of a stress test."""

    share: float
    """The share by which the forecast sessions are larger."""
    margin_s: int
    """The time by which the deadlines are earlier."""
    until_s: int
    """The moment from which no further vehicle is allowed for."""
    remaining_share: float
    """The share of the forecast that is left if the real sessions beyond those withdrawn only came early."""


@nonallocating_helper
def reserve_behind_limit(
    needs: Records,
    behind_limit: Ints,
    now_s: int,
    limit_kw: Floats,
    daily_share: float,
    max_share: float,
) -> Reserve:
    """Return the reserve for the sessions behind a limit.

    `limit_kw` has an entry for each slot, and `daily_share` is the share for a busier day. The reserve is at
    most `max_share` of the energy of the sessions that are plugged in or expected before the last one leaves.
    """
    real_kws, withdrawn_kws, real_count, last_departure_s = 0.0, 0.0, 0, now_s
    for session in behind_limit:
        need = needs[session]
        if need.departure_s > now_s and need.is_forecast:
            withdrawn_kws += need.energy_kws * (need.known_s == NEVER)
        elif need.departure_s > now_s and need.known_s <= now_s:
            real_kws, real_count = real_kws + need.energy_kws, real_count + 1
            last_departure_s = max(last_departure_s, need.departure_s)
    if real_count == 0 or max_share == 0:
        return Reserve(0.0, 0, now_s, 1.0)
    coming_kws, last_arrival_s = 0.0, IDLE
    for session in behind_limit:
        need = needs[session]
        if (need.is_forecast or need.known_s <= now_s) and need.arrival_s < last_departure_s:
            last_arrival_s = max(last_arrival_s, need.arrival_s)
            coming_kws += need.energy_kws * (need.is_forecast and need.known_s <= now_s)
    share, mean_kws = min(daily_share, max_share), real_kws / real_count
    chance_kws = CHANCE_DEVIATIONS * np.sqrt(mean_kws * (coming_kws + mean_kws))
    overdue_kws = withdrawn_kws - real_kws
    extra_kws = max(overdue_kws + max(chance_kws - share * coming_kws, 0.0), 0.0)
    extra_kws = min(extra_kws, max_share * (real_kws + coming_kws) - share * coming_kws)
    highest_kw = 1.0
    for power_kw in limit_kw:
        highest_kw = max(highest_kw, power_kw)
    remaining_share = max(1 + min(overdue_kws, 0.0) / max(coming_kws, 1.0), MIN_REMAINING_SHARE)
    return Reserve(
        share, int(extra_kws / highest_kw), last_arrival_s + LATE_ARRIVAL_S, remaining_share
    )
