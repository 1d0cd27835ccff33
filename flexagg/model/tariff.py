"""A grid tariff that depends on the time of day."""

from dataclasses import dataclass

from flexagg.model.arrays import Floats
from flexagg.model.time_grid import TimeGrid


@dataclass(frozen=True, eq=False)
class Tariff:
    """What the grid company charges for the energy that is drawn. The auction does not see it."""

    eur_mwh: Floats
    """One price for each quarter of an hour of the site's clock."""
    description: str

    def on_grid(self, grid: TimeGrid, timezone: str | None = None) -> Floats:
        """Return the mean in each slot, for a site in `timezone`; by default in the grid's."""
        means: Floats = self.eur_mwh[grid.clock_quarters(timezone or grid.timezone)].mean(axis=1)
        return means
