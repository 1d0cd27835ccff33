"""Add up what one way of charging draws, what that is worth, and whom it leaves short."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from flexagg.market.settlement import value_eur
from flexagg.model.arrays import Floats, Ints
from flexagg.model.market_data import SlotPrices
from flexagg.model.schedule import Schedule
from flexagg.scheduling import ForesightBound
from flexagg.studies.replay.setup import ScoredDays


@dataclass(eq=False)
class Tally:
    """The load in each slot, and the cost and energy of each day's arrivals at spot and tariff."""

    scored: ScoredDays
    load_kw: Floats
    tariff_paid: Floats
    """Each slot's load times the tariff that it pays."""
    cost_eur: Floats
    energy_kwh: Floats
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
        tariff_eur_mwh = self.tariff_paid / np.where(self.load_kw == 0, 1, self.load_kw)
        return replace(self.scored.prices, tariff_eur_mwh=tariff_eur_mwh)

    def add_schedule(self, day_number: int, rows: Ints, schedule: Schedule) -> None:
        """Add the schedule of the sessions in these rows, which arrive on one day."""
        grid, spot_eur_mwh = self.scored.grid, self.scored.prices.spot_eur_mwh
        for have_it, tariff_eur_mwh in self.scored.by_tariff(rows):
            load_kw = schedule.take(have_it[schedule.session]).load_kw(grid)
            self.load_kw += load_kw
            self.tariff_paid += load_kw * tariff_eur_mwh
            self.cost_eur[day_number] += value_eur(
                load_kw, spot_eur_mwh + tariff_eur_mwh, grid.slot_h
            )
        self._add_energy(rows, schedule.by_session_kwh(len(rows)))

    def add_bound(
        self, rows: Ints, slots: slice, bound: ForesightBound, tariff_eur_mwh: Floats
    ) -> None:
        """Add the linear program's solution for the sessions in these rows, on these slots."""
        self.load_kw[slots] += bound.load_kw
        self.tariff_paid[slots] += bound.load_kw * tariff_eur_mwh[slots]
        self.cost_eur += np.bincount(
            self.scored.day_numbers(rows), bound.cost_eur, len(self.cost_eur)
        )
        self._add_energy(rows, bound.energy_kwh)

    def _add_energy(self, rows: Ints, drawn_kwh: Floats) -> None:
        self.energy_kwh += np.bincount(
            self.scored.day_numbers(rows), drawn_kwh, len(self.energy_kwh)
        )
        short_kwh = self.scored.sessions.short_kwh(drawn_kwh, rows)
        self._short.append(pd.Series(short_kwh[short_kwh > 0], rows[short_kwh > 0]))
