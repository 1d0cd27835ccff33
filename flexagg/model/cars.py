"""How many cars are behind some sessions. A real car does not plug in every day."""

import numpy as np
import pandas as pd

from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import DAY_S

YEAR_S = 365.25 * DAY_S
MIN_SPAN_S = 27.5 * DAY_S
"""Four weeks, even if the clocks change in them."""


def car_years(sessions: Sessions, start_utc: int, end_utc: int) -> float:
    """Return the years that the vehicles of a span's sessions were in the fleet, or else NaN.

    A vehicle counts from one of its usual gaps between arrivals before its first, to one after its
    last. One that came once counts throughout. Sessions without a name are taken to be of vehicles
    that use as much energy as the others. A short span misses the vehicles that seldom come, so
    it has no answer. Drawn sessions may say how many cars they stand for.
    """
    if sessions.drawn_cars:
        # The span may go on after the drawn days, all of which have as many sessions.
        by_day = np.bincount(((sessions.arrival_utc - start_utc) // DAY_S).astype(np.int64))
        drawn_s = len(sessions) / np.median(by_day[by_day > by_day.max() / 2]) * DAY_S
        return float(sessions.drawn_cars * min(drawn_s, end_utc - start_utc) / YEAR_S)
    if sessions.vehicles is None or end_utc - start_utc < MIN_SPAN_S:
        return np.nan
    named = sessions.vehicles != ""
    if (named_kwh := sessions.energy_kwh[named].sum()) == 0:
        return np.nan
    arrivals = pd.Series(sessions.arrival_utc[named]).groupby(sessions.vehicles[named])
    first_utc, last_utc = arrivals.min(), arrivals.max()
    gap_s = ((last_utc - first_utc) / (arrivals.size() - 1)).fillna(end_utc - start_utc)
    in_fleet_s = (last_utc + gap_s).clip(upper=end_utc) - (first_utc - gap_s).clip(lower=start_utc)
    return float(in_fleet_s.sum() / YEAR_S * sessions.energy_kwh.sum() / named_kwh)


def sessions_a_car_and_day(records: Sessions) -> float:
    """Return how often the records' average car plugs in, or NaN if they do not tell."""
    start_utc, end_utc = int(records.arrival_utc.min()), int(records.arrival_utc.max())
    return len(records) / (car_years(records, start_utc, end_utc) * YEAR_S / DAY_S)
