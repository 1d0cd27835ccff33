"""How the sites' own tariffs differ from the mean tariff, on which a bid plans."""

import datetime as dt
from dataclasses import dataclass, field, replace

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.tariff import Tariff
from flexagg.model.time_grid import TimeGrid
from flexagg.scheduling.needs import Needs


@dataclass(frozen=True, eq=False)
class Surcharges:
    """What each tariff adds to the mean one. There are none if all sites have the same."""

    keys: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The sites that have a tariff of their own, ascending."""
    rows: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The row of each one's tariff. All other sites have row 0."""
    eur_mwh: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """One row for each tariff, and one column for each slot."""

    def rows_of(self, site_keys: Ints) -> Ints:
        places = np.searchsorted(self.keys, site_keys)
        return np.where(np.isin(site_keys, self.keys), np.append(self.rows, 0)[places], 0)

    def regridded(self, grid: TimeGrid, to: TimeGrid) -> "Surcharges":
        return replace(self, eur_mwh=to.values_from(grid, self.eur_mwh)) if len(self.keys) else self

    def spliced_at(self, slot: int, earlier: "Surcharges") -> "Surcharges":
        """Return these from a slot on, and before it the earlier ones if they are of the same sites."""
        is_same = np.array_equal(self.keys, earlier.keys) and np.array_equal(
            self.rows, earlier.rows
        )
        if not (is_same and len(self.keys)):
            return self
        return replace(self, eur_mwh=np.hstack([earlier.eur_mwh[:, :slot], self.eur_mwh[:, slot:]]))


def mean_tariff(
    tariff: Tariff | None, needs: Needs, grid: TimeGrid, timezone: str, day: dt.date
) -> tuple[Floats, Surcharges]:
    """Return the mean of these sessions' tariffs, weighted by their energy, and the differences from it."""
    if tariff is None:
        return np.zeros(grid.slots), Surcharges()
    by_row = tariff.rows_on_grid(grid, timezone, day)
    if not tariff.sites:
        return by_row[0], Surcharges()
    energy_kwh = np.bincount(tariff.rows_of(needs.site_keys), needs.energy_kwh, len(by_row))
    mean_eur_mwh = np.average(by_row, axis=0, weights=energy_kwh + 1e-9)
    keys = np.array(sorted(tariff.sites), np.int64)
    return mean_eur_mwh, Surcharges(keys, tariff.rows_of(keys), by_row - mean_eur_mwh)
