"""What drawing power in each slot costs: the terms of the objective of `schedule_sessions`."""

import datetime as dt
from dataclasses import dataclass, field, replace

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.tariff import Tariff
from flexagg.model.time_grid import TimeGrid
from flexagg.scheduling.needs import Needs


@dataclass(frozen=True, eq=False)
class SlotCosts:
    """The cost of each slot as a function of its load. `coordinate_descent` gives the formula.

    Attributes
    ----------
    grid : TimeGrid
        The slots. Each array has one entry for each.
    price_eur_mwh : array of float
        The price of energy, in EUR/MWh.
    position_kw : array of float
        The power that was bought, in kW.
    penalty_eur_mwh : array of float
        The weight on the difference between the load and the position, in EUR/MWh.
    smoothing_kw : float
        The size of imbalance below which that penalty is smoothed, in kW.
    load_kw : array of float
        The load of the present plans, in kW. `schedule_sessions` updates it in place.
    slopes : array of float, or float
        The fleet's price impact, in EUR/MWh per kW.
    """

    grid: TimeGrid
    price_eur_mwh: Floats
    position_kw: Floats
    penalty_eur_mwh: Floats
    smoothing_kw: float
    load_kw: Floats
    slopes: Floats | float = 0.0

    @classmethod
    def at_prices(
        cls, grid: TimeGrid, price_eur_mwh: Floats, slopes: Floats | float = 0.0
    ) -> "SlotCosts":
        """Return the costs of empty slots that have a price, and no position to follow."""
        zeros = np.zeros(grid.slots)
        return cls(grid, price_eur_mwh, zeros, zeros, 1.0, zeros.copy(), slopes)


@dataclass(frozen=True, eq=False)
class Surcharges:
    """How much each site's grid tariff exceeds the mean tariff, which the slots' price includes.

    The arrays are empty if all sites have the same tariff.

    Attributes
    ----------
    keys : array of int
        The keys of the sites that have a separate tariff, ascending.
    rows : array of int
        The row of `eur_mwh` for each of those sites. All other sites have row 0.
    eur_mwh : 2-D array of float
        The surcharge for each tariff (rows) and slot (columns), in EUR/MWh. It may be negative.
    """

    keys: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    rows: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    eur_mwh: Floats = field(default_factory=lambda: np.empty((0, 0)))

    def rows_of(self, site_keys: Ints) -> Ints:
        """Return the row of `eur_mwh` for each of these sites."""
        positions = np.searchsorted(self.keys, site_keys)
        return np.where(np.isin(site_keys, self.keys), np.append(self.rows, 0)[positions], 0)

    def regridded(self, grid: TimeGrid, to: TimeGrid) -> "Surcharges":
        """Return these surcharges, which are on `grid`, on the grid `to`. New slots have none."""
        return replace(self, eur_mwh=to.values_from(grid, self.eur_mwh)) if len(self.keys) else self

    def spliced_at(self, slot: int, earlier: "Surcharges") -> "Surcharges":
        """Return the `earlier` surcharges before a slot, and these from that slot on.

        If the earlier ones are for other sites or tariffs, these are used throughout.
        """
        have_same_sites = np.array_equal(self.keys, earlier.keys)
        if not (len(self.keys) and have_same_sites and np.array_equal(self.rows, earlier.rows)):
            return self
        return replace(self, eur_mwh=np.hstack([earlier.eur_mwh[:, :slot], self.eur_mwh[:, slot:]]))


def mean_tariff(
    tariff: Tariff | None, needs: Needs, grid: TimeGrid, timezone: str, day: dt.date
) -> tuple[Floats, Surcharges]:
    """Split the sites' grid tariffs into their mean, on which a bid plans, and the surcharges on it.

    Parameters
    ----------
    tariff : Tariff or None
        The tariffs of all sites. `None` stands for a tariff of zero.
    needs : Needs
        The sessions. Each site's tariff is weighted by the energy of its sessions.
    grid : TimeGrid
        The slots for which the tariffs are wanted.
    timezone : str
        The zone of the tariffs' clock hours.
    day : datetime.date
        The delivery day. Its tariff is used for the days of the grid that the tariff does not cover.

    Returns
    -------
    mean_eur_mwh : array of float
        The mean tariff in each slot, in EUR/MWh.
    surcharges : Surcharges
        Each site's difference from that mean.
    """
    if tariff is None:
        return np.zeros(grid.slots), Surcharges()
    by_row = tariff.rows_on_grid(grid, timezone, day)
    if not tariff.sites:
        return by_row[0], Surcharges()
    energy_kwh = np.bincount(tariff.rows_of(needs.site_keys), needs.energy_kwh, len(by_row))
    mean_eur_mwh = np.average(by_row, axis=0, weights=energy_kwh + 1e-9)
    keys = np.array(sorted(tariff.sites), np.int64)
    return mean_eur_mwh, Surcharges(keys, tariff.rows_of(keys), by_row - mean_eur_mwh)
