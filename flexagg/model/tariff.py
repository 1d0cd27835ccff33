"""A grid tariff that depends on the time of day."""

from dataclasses import dataclass, replace

import numpy as np

from flexagg.model.arrays import Floats
from flexagg.model.time_grid import DAY_S, TimeGrid, to_clock

QUARTERS_A_DAY = 96


@dataclass(frozen=True, eq=False)
class Tariff:
    """What the grid company charges for the energy that is drawn. The auction does not see it."""

    eur_mwh: Floats
    """One price for each quarter of an hour of the site's clock."""
    description: str

    def on_grid(self, grid: TimeGrid, timezone: str | None = None) -> Floats:
        """Return the mean in each slot, for a site in `timezone`; by default in the grid's."""
        in_slot = grid.slot_minutes // 15
        quarter_hours = replace(grid, slot_minutes=15, slots=grid.slots * in_slot)
        clock_s = to_clock(quarter_hours.starts_utc, timezone or grid.timezone)
        quarters = (clock_s % DAY_S // quarter_hours.slot_s).astype(np.int64)
        means: Floats = self.eur_mwh[quarters].reshape(-1, in_slot).mean(axis=1)
        return means
