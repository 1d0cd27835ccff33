"""The position: the power that is bought for each slot."""

from dataclasses import dataclass, replace

import numpy as np

from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats
from flexagg.model.time_grid import TimeGrid


@dataclass(frozen=True, eq=False)
class Position:
    """What was bought in the day-ahead auction and traded after it, for each slot of a grid."""

    grid: TimeGrid
    day_ahead_kw: Floats
    paid_eur: float | None = None
    """What the exchange's own list of trades says that it cost. Without one, spot prices say."""
    intraday_kw: Floats | float = 0.0
    """What was bought after the auction, less what was sold."""
    intraday_paid_eur: float | None = None

    def on_grid(self, grid: TimeGrid) -> "Position":
        """Return the position on a longer grid, with nothing bought in the slots that it adds."""
        day_ahead_kw, intraday_kw = (
            grid.values_from(self.grid, power_kw + np.zeros(self.grid.slots))
            for power_kw in (self.day_ahead_kw, self.intraday_kw)
        )
        return replace(self, grid=grid, day_ahead_kw=day_ahead_kw, intraday_kw=intraday_kw)


def whole_lots_kw(power_kw: Floats, lot_kw: float) -> Floats:
    """Round down to lots."""
    return np.floor(power_kw / lot_kw + 1e-9) * lot_kw


def curve_order_kw(load_kw: Floats, rules: MarketRules) -> Floats:
    """Return what is bought slot by slot for a fixed load: all of it, or the nearest whole lots."""
    return np.rint(load_kw / rules.lot_kw) * rules.lot_kw if rules.plan_in_lots else load_kw
