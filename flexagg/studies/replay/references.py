"""Tally what a way of charging draws and costs, and work out the two references: plug-in and optimum."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from flexagg.market.settlement import value_eur
from flexagg.model.arrays import Floats, Ints
from flexagg.model.convex_optimum import Part, Plan, convex_optimum
from flexagg.model.market_data import SlotPrices
from flexagg.model.schedule import Schedule
from flexagg.model.time_grid import TimeGrid
from flexagg.scheduling import (
    ForesightBound,
    Needs,
    cheapest_plans,
    first_come_first_served,
    perfect_foresight_bound,
    sessions_by_site,
)
from flexagg.studies.replay.setup import ScoredDays

MAX_GAP = 8e-4
"""A replay's optimum has a wider gap than a study's, since each round plans every session again."""


@dataclass(eq=False)
class Tally:
    """The load in each slot, and the cost and energy of each day's arrivals at spot and tariff."""

    scored: ScoredDays
    load_kw: Floats
    tariff_eur_mwh_times_kw: Floats
    """Each slot's load times the tariff that it pays."""
    cost_eur: Floats
    energy_kwh: Floats
    fleet_kwh: float = 0.0
    """The part of the energy that belongs to no session."""
    _short: list["pd.Series[float]"] = field(default_factory=list)

    @classmethod
    def empty(cls, scored: ScoredDays) -> "Tally":
        return cls(scored, *np.zeros((2, scored.grid.slots)), *np.zeros((2, len(scored.days))))

    @property
    def short_kwh(self) -> "pd.Series[float]":
        """What each session lacks that is short, by its row among the scored ones."""
        return pd.concat(self._short).sort_index()

    @property
    def prices(self) -> SlotPrices:
        """The prices, with the mean tariff that this load pays in each slot."""
        tariff_eur_mwh = self.tariff_eur_mwh_times_kw / np.where(self.load_kw == 0, 1, self.load_kw)
        return replace(self.scored.prices, tariff_eur_mwh=tariff_eur_mwh)

    def mean_prices_eur_kwh(self) -> tuple[float, float]:
        """Return the mean price of this energy at spot and tariff, and its mean tariff."""
        energy_kwh = max(self.energy_kwh.sum(), 1e-9)
        tariff_eur = self.tariff_eur_mwh_times_kw.sum() * self.scored.grid.slot_h / 1000
        return self.cost_eur.sum() / energy_kwh, tariff_eur / energy_kwh

    def add_schedule(self, day_number: int, rows: Ints, schedule: Schedule) -> None:
        """Add the schedule of the sessions in these rows, which arrive on one day."""
        self.add_load(day_number, rows, schedule)
        self._add_short(rows, schedule.by_session_kwh(len(rows)))

    def add_load(self, day_number: int, rows: Ints, schedule: Schedule) -> None:
        """Add some runs of the sessions in these rows, without asking whether they fill them."""
        grid, spot_eur_mwh = self.scored.grid, self.scored.prices.spot_eur_mwh
        for has_tariff, tariff_eur_mwh in self.scored.by_tariff(rows):
            load_kw = schedule.take(has_tariff[schedule.session]).load_kw(grid)
            self.load_kw += load_kw
            self.tariff_eur_mwh_times_kw += load_kw * tariff_eur_mwh
            self.cost_eur[day_number] += value_eur(
                load_kw, spot_eur_mwh + tariff_eur_mwh, grid.slot_h
            )
        self.energy_kwh[day_number] += schedule.energy_kwh.sum()

    def add_fleet_load(self, load_kw: Floats, tariff_eur_mwh: Floats) -> None:
        """Add a load that belongs to no session. It counts for the day on which it is drawn."""
        scored, slot_h = self.scored, self.scored.grid.slot_h
        self.load_kw += load_kw
        self.tariff_eur_mwh_times_kw += load_kw * tariff_eur_mwh
        self.fleet_kwh += load_kw.sum() * slot_h
        price_eur_mwh = scored.prices.spot_eur_mwh + tariff_eur_mwh
        for number, slots in enumerate(map(scored.slots_of, scored.days)):
            self.cost_eur[number] += value_eur(load_kw[slots], price_eur_mwh[slots], slot_h)
            self.energy_kwh[number] += load_kw[slots].sum() * slot_h

    def add_bound(
        self, rows: Ints, slots: slice, bound: ForesightBound, tariff_eur_mwh: Floats
    ) -> None:
        """Add the linear program's solution for the sessions in these rows, on these slots."""
        self.load_kw[slots] += bound.load_kw
        self.tariff_eur_mwh_times_kw[slots] += bound.load_kw * tariff_eur_mwh[slots]
        self.cost_eur += np.bincount(
            self.scored.day_numbers(rows), bound.cost_eur, len(self.cost_eur)
        )
        self.energy_kwh += np.bincount(
            self.scored.day_numbers(rows), bound.energy_kwh, len(self.energy_kwh)
        )
        self._add_short(rows, bound.energy_kwh)

    def move_load(self, batch: "_Batch", change_kw: Floats) -> None:
        """Move a batch's load between slots. Its days share the change in cost by their energy."""
        self.load_kw[batch.slots] += change_kw
        self.tariff_eur_mwh_times_kw[batch.slots] += change_kw * batch.tariff_eur_mwh[batch.slots]
        days, energy_kwh = self.scored.day_numbers(batch.rows), batch.needs.energy_kwh
        shares = np.bincount(days, energy_kwh, len(self.cost_eur)) / max(energy_kwh.sum(), 1e-9)
        self.cost_eur += shares * value_eur(change_kw, batch.price_eur_mwh, batch.grid.slot_h)

    def _add_short(self, rows: Ints, drawn_kwh: Floats) -> None:
        short_kwh = self.scored.sessions.short_kwh(drawn_kwh, rows)
        self._short.append(pd.Series(short_kwh[short_kwh > 0], rows[short_kwh > 0]))


def plug_in_schedules(scored: ScoredDays) -> list[Schedule]:
    """Return the schedule of each day's arrivals. Under a limit, the first to come is served first."""
    rows, needs = _behind_limits(scored)
    queued, by_day = first_come_first_served(needs, scored.sites, scored.grid, scored.settings), []
    for day in scored.days:
        day_rows, needs = scored.arrivals.rows_of(day), scored.needs_of(day)
        schedule = Schedule.at_full_power(needs.arrival_utc, needs.duration_s, needs.power_kw)
        first, stop = np.searchsorted(rows, [day_rows.start, day_rows.stop])
        if first < stop:
            runs = queued.take(slice(*np.searchsorted(queued.session, [first, stop])))
            runs = replace(runs, session=runs.session - first)
            schedule = schedule.replacing(rows[first:stop] - day_rows.start, runs)
        by_day.append(schedule)
    return by_day


def optimum(scored: ScoredDays) -> tuple[Tally, float]:
    """Return the cheapest charging at the real prices, and its proven gap as a share of its cost.

    An unbroken session without a limit takes its cheapest run. All others follow the linear program.
    With a price impact, the load is then spread as `convex_optimum` finds best.
    """
    tally, slopes = Tally.empty(scored), scored.rules.impact_on(scored.grid)
    if not slopes.any():
        for batch in _batches(scored):
            batch.add_to(tally)
        return tally, 0.0
    batches = list(_batches(scored))
    parts = [Part(batch.slots, batch.cheapest) for batch in batches]
    mixtures, gap = convex_optimum(parts, slopes, MAX_GAP)
    for batch, mixture in zip(batches, mixtures, strict=True):
        tally.move_load(batch, mixture.load_kw - batch.add_to(tally))
    return tally, gap


def optimal_site_loads(scored: ScoredDays) -> Iterator[tuple[int, Floats]]:
    """Yield each site's key, and the load of its cheapest charging on its own.

    These add up to the load of `optimum`, unless a portfolio limit or a price impact couples the sites.
    """
    needs, grid = Needs.of(scored.sessions, scored.settings), scored.grid
    is_unbroken = ~(needs.pauses | scored.sites.are_limited(needs.site_keys))
    for rows in sessions_by_site(needs.site_keys):
        ((_, tariff),), load_kw = scored.by_tariff(rows), np.zeros(grid.slots)
        for are_unbroken in (False, True):
            if len(part := rows[is_unbroken[rows] == are_unbroken]):
                batch = _Batch(
                    scored, part, needs.take(part), grid, slice(None), tariff, are_unbroken
                )
                load_kw += batch.cheapest(np.zeros(grid.slots)).load_kw
        yield int(needs.site_keys[rows[0]]), load_kw


@dataclass(frozen=True, eq=False)
class _Batch:
    """Sessions with one tariff that are planned in one call, and the slots in which they can charge."""

    scored: ScoredDays
    rows: Ints
    needs: Needs
    grid: TimeGrid
    slots: slice
    tariff_eur_mwh: Floats
    """This is on the grid of all scored days."""
    are_unbroken: bool = False
    """If so, they have no limit. For `add_to`, they must also arrive on one day."""

    @property
    def price_eur_mwh(self) -> Floats:
        return self.scored.prices.spot_eur_mwh[self.slots] + self.tariff_eur_mwh[self.slots]

    def cheapest(self, surcharge_eur_mwh: Floats) -> Plan:
        load_kw = self._load_kw(self._solve(self.price_eur_mwh + surcharge_eur_mwh))
        return Plan(load_kw, float(load_kw @ self.price_eur_mwh))

    def add_to(self, tally: Tally) -> Floats:
        """Add what these sessions draw as price takers to a tally, and return that load."""
        solution = self._solve(self.price_eur_mwh)
        if isinstance(solution, Schedule):
            tally.add_schedule(int(self.scored.day_numbers(self.rows[:1])[0]), self.rows, solution)
        else:
            tally.add_bound(self.rows, self.slots, solution, self.tariff_eur_mwh)
        return self._load_kw(solution)

    def _solve(self, price_eur_mwh: Floats) -> Schedule | ForesightBound:
        if self.are_unbroken:
            return cheapest_plans(self.needs, self.grid, price_eur_mwh, self.scored.settings)
        return perfect_foresight_bound(self.needs, self.scored.sites, self.grid, price_eur_mwh)

    def _load_kw(self, solution: Schedule | ForesightBound) -> Floats:
        return solution.load_kw(self.grid) if isinstance(solution, Schedule) else solution.load_kw


def _batches(scored: ScoredDays) -> Iterator[_Batch]:
    """Yield the sessions behind limits for all days together, and the others day by day."""
    rows, needs = _behind_limits(scored)
    tariffs = scored.by_tariff(rows)
    if _shares_a_limit_across_tariffs(scored):
        tariffs = [(np.ones(len(rows), bool), np.min([prices for _, prices in tariffs], axis=0))]
    for chosen, tariff in tariffs:
        yield _Batch(scored, rows[chosen], needs.take(chosen), scored.grid, slice(None), tariff)
    for day in scored.days:
        needs, first = scored.needs_of(day), scored.arrivals.rows_of(day).start
        is_free = ~scored.sites.are_limited(needs.site_keys)
        if not is_free.any():
            continue
        grid, slots = scored.grid.cut_to(needs.arrival_utc.min(), needs.departure_utc.max())
        for has_tariff, tariff in scored.by_tariff(first + np.arange(len(needs))):
            for are_unbroken in (False, True):
                if len(
                    rows := np.flatnonzero(has_tariff & is_free & (needs.pauses != are_unbroken))
                ):
                    yield _Batch(
                        scored, first + rows, needs.take(rows), grid, slots, tariff, are_unbroken
                    )


def _shares_a_limit_across_tariffs(scored: ScoredDays) -> bool:
    """The linear program has one price for each slot, so it then takes the lowest tariff for all."""
    everyone = np.arange(len(scored.sessions))
    return scored.sites.has_portfolio_limit and len(scored.by_tariff(everyone)) > 1


def optimum_label(scored: ScoredDays) -> str:
    """Return the words for the optimum that the shares are of."""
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
