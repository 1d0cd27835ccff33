"""The two references of a replay: charging at plug-in, and the optimum with perfect foresight."""

from dataclasses import replace

import numpy as np

from flexagg.model.arrays import Ints
from flexagg.model.schedule import Schedule
from flexagg.scheduling import (
    Needs,
    cheapest_plans,
    first_come_first_served,
    perfect_foresight_bound,
)
from flexagg.studies.replay.setup import ScoredDays
from flexagg.studies.replay.tally import Tally


def plug_in_schedules(scored: ScoredDays) -> list[Schedule]:
    """Return the schedule of each day's arrivals. Under a limit, the first to come is served first."""
    rows, needs = _behind_limits(scored)
    queued, by_day = first_come_first_served(needs, scored.sites, scored.grid, scored.settings), []
    for day in scored.days:
        own, needs = scored.arrivals.rows_of(day), scored.needs_of(day)
        schedule = Schedule.at_full_power(needs.arrival_utc, needs.duration_s, needs.power_kw)
        first, stop = np.searchsorted(rows, [own.start, own.stop])
        if first < stop:
            runs = queued.take(slice(*np.searchsorted(queued.session, [first, stop])))
            runs = replace(runs, session=runs.session - first)
            schedule = schedule.replacing(rows[first:stop] - own.start, runs)
        by_day.append(schedule)
    return by_day


def optimum(scored: ScoredDays) -> Tally:
    """Return the cheapest charging at the real prices.

    An unbroken session without a limit takes its cheapest run. All others follow the linear program.
    """
    tally, spot_eur_mwh, sites = Tally.empty(scored), scored.prices.spot_eur_mwh, scored.sites
    rows, needs = _behind_limits(scored)
    tariffs = scored.by_tariff(rows)
    if _shares_a_limit_across_tariffs(scored):
        tariffs = [(np.ones(len(rows), bool), np.min([own for _, own in tariffs], axis=0))]
    for own, tariff_eur_mwh in tariffs:
        bound = perfect_foresight_bound(
            needs.take(own), sites, scored.grid, spot_eur_mwh + tariff_eur_mwh
        )
        tally.add_bound(rows[own], slice(None), bound, tariff_eur_mwh)
    for number, day in enumerate(scored.days):
        needs, first = scored.needs_of(day), scored.arrivals.rows_of(day).start
        is_free = ~sites.are_limited(needs.site_keys)
        if not is_free.any():
            continue
        grid, slots = scored.grid.cut_to(needs.arrival_utc.min(), needs.departure_utc.max())
        for own, tariff_eur_mwh in scored.by_tariff(first + np.arange(len(needs))):
            price_eur_mwh = spot_eur_mwh[slots] + tariff_eur_mwh[slots]
            if len(rows := np.flatnonzero(own & is_free & needs.pauses)):
                bound = perfect_foresight_bound(needs.take(rows), sites, grid, price_eur_mwh)
                tally.add_bound(first + rows, slots, bound, tariff_eur_mwh)
            if len(rows := np.flatnonzero(own & is_free & ~needs.pauses)):
                plans = cheapest_plans(needs.take(rows), grid, price_eur_mwh, scored.settings)
                tally.add_schedule(number, first + rows, plans)
    return tally


def _shares_a_limit_across_tariffs(scored: ScoredDays) -> bool:
    """The linear program has one price for each slot, so it then takes the lowest tariff for all."""
    everyone = np.arange(len(scored.sessions))
    return scored.sites.limit_portfolio and len(scored.by_tariff(everyone)) > 1


def optimum_label(scored: ScoredDays) -> str:
    """Say which optimum the shares are of."""
    pauses = scored.sessions.pausing(scored.settings.charging)
    if _shares_a_limit_across_tariffs(scored):
        return "the linear program's bound within the limits, at the lowest of the sites' tariffs"
    if scored.sites:
        return "the linear program's bound, which is the pausing optimum within the limits"
    if pauses.all() or not pauses.any():
        return "the pausing optimum" if pauses.all() else "the unbroken optimum"
    return "the pausing optimum for vehicles that may pause, and the unbroken one for the others"


def _behind_limits(scored: ScoredDays) -> tuple[Ints, Needs]:
    if not scored.sites:
        return np.empty(0, np.int64), Needs.none()
    needs = Needs.of(scored.sessions, scored.settings)
    rows = np.flatnonzero(scored.sites.are_limited(needs.site_keys))
    return rows, needs.take(rows)
