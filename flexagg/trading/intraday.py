"""Trade the position again once the day's prices are out, at spot and a spread against the buyer.

While a slot can still be traded, dispatch counts a difference from the position at the spread. So
it leaves the position only where that pays, or where the sessions are not as forecast. The
difference is traded at the last chance, since the assumed price is the same until then and the load
is better known. From then on, dispatch follows the new position.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from flexagg.market.rules import MarketRules
from flexagg.market.settlement import whole_lots_kw
from flexagg.model.arrays import Floats, Ints
from flexagg.model.market_data import SlotPrices
from flexagg.model.settings import DispatchSettings
from flexagg.model.time_grid import HOUR_S, TimeGrid
from flexagg.trading.desk import Desk

GATE_S = HOUR_S
"""A slot can be traded until this long before it starts."""


@dataclass(frozen=True, eq=False)
class MadeTrades:
    """The trades that a user has reported. Each is for one slot."""

    ids: NDArray[np.str_] = field(default_factory=lambda: np.empty(0, str))
    start_utc: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    power_kw: Floats = field(default_factory=lambda: np.empty(0))
    price_eur_mwh: Floats = field(default_factory=lambda: np.empty(0))
    """It is NaN where the user gave none."""
    spread_eur_mwh: float | None = None
    """The spread that was last assumed."""

    def updated(self, new: "MadeTrades", spread_eur_mwh: float) -> "MadeTrades":
        """Return these trades and the new ones, which replace any of the same id."""
        kept = ~np.isin(self.ids, new.ids)
        arrays = {
            name: np.append(values[kept], getattr(new, name))
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        return replace(self, spread_eur_mwh=spread_eur_mwh, **arrays)

    def by_slot(self, grid: TimeGrid, values: Floats) -> Floats:
        """Add up one value for each trade, by the slots of a grid."""
        inside = (self.start_utc >= grid.start_utc) & (self.start_utc < grid.end_utc)
        slots = (self.start_utc[inside] - grid.start_utc) // grid.slot_s
        return np.bincount(slots, values[inside], grid.slots).astype(np.float64)

    def cost_eur(self, grid: TimeGrid, prices: SlotPrices) -> Floats:
        """Return what the trades of each slot cost: at their own prices, or else at the assumed ones."""
        unpriced_kw = self.power_kw * np.isnan(self.price_eur_mwh)
        cost = self.by_slot(grid, np.nan_to_num(self.power_kw * self.price_eur_mwh))
        for side_kw in (unpriced_kw.clip(min=0), unpriced_kw.clip(max=0)):
            traded_kw = self.by_slot(grid, side_kw)
            cost += np.where(traded_kw == 0, 0, traded_kw * prices.of_intraday_trades(traded_kw))
        return cost * grid.slot_h / 1000


def penalties_eur_mwh(desk: Desk, now_utc: int, settings: DispatchSettings) -> Floats:
    """Return the penalty on a difference from the position. A slot that is not bought yet has none."""
    starts_utc, spread = desk.grid.starts_utc, settings.intraday_spread_eur_mwh
    penalty_eur_mwh = np.full(desk.grid.slots, float(settings.following_eur_mwh))
    if spread is not None:
        is_open = starts_utc >= max(now_utc + GATE_S, desk.traded_until_utc)
        penalty_eur_mwh[is_open] = min(spread, settings.following_eur_mwh)
    return np.where(starts_utc < desk.bought_until_utc, penalty_eur_mwh, 0.0)


def trades_to_make(
    desk: Desk, rules: MarketRules, settings: DispatchSettings, ahead_s: int = HOUR_S
) -> Floats:
    """Return what to buy in each slot whose gate closes within `ahead_s`. A sale is negative.

    Nothing is traded at a spread above what dispatch would give to avoid imbalance.
    """
    grid, first_utc = desk.grid, desk.now_utc + GATE_S
    too_dear = max(settings.following_eur_mwh, rules.imbalance_spread_eur_mwh)
    if desk.costs is None or (settings.intraday_spread_eur_mwh or 0) > too_dear:
        return np.zeros(grid.slots)
    wanted_kw = np.rint(desk.costs.load_kw / rules.lot_kw) * rules.lot_kw
    if len(desk.needs):
        capacity_kw = desk.sites.by_slot(desk.needs.site_keys, grid).capacity_kw()
        wanted_kw = np.minimum(wanted_kw, whole_lots_kw(capacity_kw, rules.lot_kw))
    lots = np.rint((wanted_kw - desk.position_kw) / rules.lot_kw)
    is_due = (grid.starts_utc >= first_utc) & (grid.starts_utc < first_utc + ahead_s)
    return np.where(is_due & (grid.starts_utc < desk.bought_until_utc), lots * rules.lot_kw, 0.0)


def take_trades(desk: Desk, traded_kw: Floats, settings: DispatchSettings) -> None:
    """Add this hour's trades to the position. The slots of the next hour are then followed."""
    desk.intraday_kw = desk.intraday_kw + traded_kw
    desk.traded_until_utc = desk.now_utc // HOUR_S * HOUR_S + GATE_S + HOUR_S
    if desk.costs:
        desk.costs.position_kw[:] = desk.position_kw
        desk.costs.penalty_eur_mwh[:] = penalties_eur_mwh(desk, desk.now_utc, settings)
