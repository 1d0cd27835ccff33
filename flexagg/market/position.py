"""The position: the power that is bought for each slot."""

from dataclasses import dataclass

import numpy as np

from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats
from flexagg.model.time_grid import TimeGrid


@dataclass(frozen=True, eq=False)
class Position:
    """What was bought in the day-ahead auction, for each slot of a grid."""

    grid: TimeGrid
    day_ahead_kw: Floats
    paid_eur: float | None = None
    """What the exchange's own list of trades says that it cost. Without one, spot prices say."""

    def on_grid(self, grid: TimeGrid) -> "Position":
        """Return the position on a longer grid, with nothing bought in the slots that it adds."""
        return Position(grid, grid.values_from(self.grid, self.day_ahead_kw), self.paid_eur)


def curve_order_kw(load_kw: Floats, rules: MarketRules) -> Floats:
    """Return what is bought slot by slot for a fixed load: all of it, or the nearest whole lots."""
    return np.rint(load_kw / rules.lot_kw) * rules.lot_kw if rules.plan_in_lots else load_kw
