"""Charge the peak fee of a replay: find each site's load, and what its monthly peaks cost on each day."""

from collections.abc import Iterable, Iterator

import numpy as np

from flexagg.market.settlement import daily_peak_fees_eur
from flexagg.model.arrays import Floats
from flexagg.model.schedule import Schedule
from flexagg.model.time_grid import midnight_utc
from flexagg.studies.replay.setup import ScoredDays
from flexagg.verify.schedules import runs_by_site

SiteLoads = Iterable[tuple[int, Floats]]
"""Each site's key, and its mean load in each slot of the scored days. [kW]"""


def scheduled_site_loads(scored: ScoredDays, schedule: Schedule) -> Iterator[tuple[int, Floats]]:
    """Yield the key and the load of each site that draws anything in a schedule of all scored sessions."""
    keys, runs_of_sites = runs_by_site(scored.sessions.keys_of_sites(), schedule)
    for key, runs in zip(keys.tolist(), runs_of_sites, strict=True):
        yield key, schedule.take(runs).load_kw(scored.grid)


def peak_fees_eur(scored: ScoredDays, site_loads: SiteLoads, total_kw: Floats) -> Floats:
    """Return the peak fee of all sites on each of the scored days.

    Only the days of arrival are charged. What their last sessions draw later counts towards the last
    day's month.

    Parameters
    ----------
    scored : ScoredDays
        The days and the tariff, which must have a fee.
    site_loads : SiteLoads
        What each site drew.
    total_kw : ndarray
        The fleet's load. Where the sites' loads do not add up to it, as with one meter for the whole
        fleet, it is divided among them in proportion to their loads, or else equally. [kW]
    """
    tariff, grid = scored.market_data.tariff, scored.grid
    assert tariff
    drawn, summed_kw = {}, np.zeros(grid.slots)
    for key, load_kw in site_loads:  # Keeping every slot of every site would fill the memory.
        slots = np.flatnonzero(load_kw)
        drawn[key] = slots, load_kw[slots]
        summed_kw += load_kw
    keys = np.unique(scored.sessions.keys_of_sites())
    equal_kw = np.where(summed_kw > 0, 0, total_kw / len(keys))

    days = [day for day in scored.days if day <= scored.last_day]
    midnights = (grid.slot_at(midnight_utc(day, scored.sessions.timezone)) for day in days[1:])
    first_slots = np.clip([0, *midnights], 0, grid.slots - 1)
    fees_eur_kw = [each.peak_fees_eur_kw(days) for each in tariff.distinct]
    peaks_kw = np.zeros((len(keys), len(days)))
    for site, key in enumerate(keys.tolist()):
        load_kw = equal_kw.copy()
        if key in drawn:
            slots, own_kw = drawn[key]
            load_kw[slots] = own_kw * total_kw[slots] / summed_kw[slots]
        peaks_kw[site] = np.maximum.reduceat(load_kw, first_slots)
    fees_eur = daily_peak_fees_eur(
        days, peaks_kw, np.take(fees_eur_kw, tariff.rows_of(keys), axis=0)
    )
    return np.pad(fees_eur, (0, len(scored.days) - len(days)))
