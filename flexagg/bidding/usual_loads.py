"""Estimate the loads that share a price impact in a rolling bid.

A rolling bid is made in parts, and looks beyond its delivery day to days whose arrivals it has no forecast
for. Each part must allow for what the others add to the price. So a sample of all sessions is dispatched at
the expected prices, without limits, and with the delivery day's arrivals repeated on each later day.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexagg.forecast.sessions import systematic_sample
from flexagg.model.arrays import Floats, owners
from flexagg.model.schedule import Schedule
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites
from flexagg.model.time_grid import DAY_S, HOUR_S, TimeGrid
from flexagg.scheduling import Needs, PlanningOrder, SlotCosts, schedule_sessions

SAMPLED_SESSIONS, SWEEPS = 1000, 3
"""Both were chosen by judgement, and trade time against noise in the loads."""


def usual_loads_kw(
    parts: Sequence[Needs],
    days: TimeGrid,
    expected_eur_mwh: Floats,
    slopes: Floats,
    settings: DispatchSettings,
) -> Floats:
    """Return a row with the load of each part, and a last row with that of the later days' arrivals.

    Parameters
    ----------
    parts : sequence of Needs
        The sessions that can charge on the delivery day.
    days : TimeGrid
        The delivery day, followed by the days to which energy can be put off.
    expected_eur_mwh, slopes : array of float
        Each slot's price without the fleet, and its price impact in EUR/MWh per kW.
    settings : DispatchSettings
        The rules on runs.

    Returns
    -------
    2-D array of float
        The mean load in each slot's hour, in kW. It is zero without a price impact, where it has no use.
    """
    if not (slopes.any() and any(part.energy_kwh.any() for part in parts)):
        return np.zeros((len(parts) + 1, days.slots))
    parts = [*parts, _later_arrivals(Needs.joined(parts), days)]
    everyone = Needs.joined(parts)
    by_arrival = np.argsort(everyone.arrival_utc, kind="stable")
    rows, represented_kwh = systematic_sample(by_arrival, everyone.energy_kwh, SAMPLED_SESSIONS)
    sample = everyone.take(rows)
    sample = replace(
        sample,
        power_kw=sample.power_kw * represented_kwh / sample.energy_kwh,
        arrival_utc=np.maximum(sample.arrival_utc, days.start_utc),
    )
    turns = np.tile(np.arange(len(sample)), SWEEPS)
    order = PlanningOrder(turns, np.full(len(turns), days.start_utc))
    costs = SlotCosts.at_prices(days, expected_eur_mwh, slopes)
    plans, _ = schedule_sessions(sample, Schedule.none(), order, costs, Sites(), settings, True)

    part_of_run = owners(np.array(list(map(len, parts))))[rows][plans.session]
    hour = (days.starts_utc - days.start_utc) // HOUR_S
    loads_kw = (plans.take(part_of_run == part).load_kw(days) for part in range(len(parts)))
    return np.array([np.bincount(hour, kw) / np.bincount(hour) for kw in loads_kw])[:, hour]


def _later_arrivals(needs: Needs, days: TimeGrid) -> Needs:
    """Return a copy of the first day's arrivals for each later day."""
    arrivals = needs.take(needs.arrival_utc >= days.start_utc)
    return Needs.joined(
        [
            replace(
                arrivals,
                arrival_utc=arrivals.arrival_utc + later * DAY_S,
                deadline_utc=arrivals.deadline_utc + later * DAY_S,
                departure_utc=arrivals.departure_utc + later * DAY_S,
            )
            for later in range(1, round((days.end_utc - days.start_utc) / DAY_S))
        ]
    )
