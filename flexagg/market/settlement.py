"""The position, and the one settlement: what a position and a load cost at given prices."""

from dataclasses import dataclass, replace

import numpy as np

from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats
from flexagg.model.market_data import SlotPrices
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


PARTS = ("spot_eur", "intraday_eur", "imbalance_eur", "tariff_eur")
"""Every output gives a cost's parts these names."""


@dataclass(frozen=True)
class Costs:
    """The cost of charging, by part. A part is NaN if a price that it needs is not known."""

    spot_eur: float
    """What the day-ahead position cost."""
    imbalance_eur: float
    """What the shortage was bought for, less what the surplus was sold for."""
    tariff_eur: float
    """The grid tariff on what was drawn."""
    shortage_kwh: float
    surplus_kwh: float
    energy_kwh: float
    """What was drawn."""
    intraday_eur: float = 0.0
    """What trades after the auction cost. A day-ahead position has none."""
    intraday_kwh: float = 0.0
    """What those trades bought, plus what they sold."""
    imbalance_beyond_spot_eur: float = 0.0
    """What the imbalance cost beyond the same energy at spot. A windfall is negative."""
    peak_kw: float = 0.0
    """The highest mean load of a slot."""

    @property
    def total_eur(self) -> float:
        return self.spot_eur + self.intraday_eur + self.imbalance_eur + self.tariff_eur

    @property
    def imbalance_kwh(self) -> float:
        """Shortage plus surplus."""
        return self.shortage_kwh + self.surplus_kwh

    def parts_eur(self) -> dict[str, float]:
        """Return the parts and their sum."""
        return {**{part: getattr(self, part) for part in PARTS}, "cost_eur": self.total_eur}


def settle(position: Position, load_kw: Floats, prices: SlotPrices, rules: MarketRules) -> Costs:
    """Return the costs of drawing `load_kw` against a position, on the position's grid.

    The position is paid for at spot and at the intraday prices, and the load pays the tariff. What
    differs between the two in a slot is imbalance. A shortage is bought, and a surplus sold, at the
    balancing prices; without those, at spot and the market's spread against the buyer.
    """
    slot_h, spot, spread = position.grid.slot_h, prices.spot_eur_mwh, rules.imbalance_spread_eur_mwh
    shortage_eur_mwh, surplus_eur_mwh = prices.balancing_eur_mwh or (spot + spread, spot - spread)
    intraday_kw, intraday_eur = (
        position.intraday_kw + np.zeros(len(load_kw)),
        position.intraday_paid_eur,
    )
    if intraday_eur is None:
        intraday_eur = value_eur(intraday_kw, prices.of_intraday_trades(intraday_kw), slot_h)
    shortage_kw = load_kw - position.day_ahead_kw - intraday_kw
    imbalance_eur_mwh = np.where(shortage_kw > 0, shortage_eur_mwh, surplus_eur_mwh)
    spot_eur = position.paid_eur
    return Costs(
        spot_eur=value_eur(position.day_ahead_kw, spot, slot_h) if spot_eur is None else spot_eur,
        imbalance_eur=value_eur(shortage_kw, imbalance_eur_mwh, slot_h),
        tariff_eur=value_eur(load_kw, prices.tariff_eur_mwh + np.zeros(len(load_kw)), slot_h),
        shortage_kwh=float(shortage_kw.clip(min=0).sum()) * slot_h,
        surplus_kwh=abs(float(shortage_kw.clip(max=0).sum())) * slot_h,
        energy_kwh=float(load_kw.sum()) * slot_h,
        intraday_eur=intraday_eur,
        intraday_kwh=float(np.abs(intraday_kw).sum()) * slot_h,
        imbalance_beyond_spot_eur=value_eur(shortage_kw, imbalance_eur_mwh - spot, slot_h),
        peak_kw=float(load_kw.max(initial=0)),
    )


def value_eur(power_kw: Floats, prices_eur_mwh: Floats, slot_h: float) -> float:
    """Return what one power for each slot is worth at one price for each slot.

    A slot without power needs no price.
    """
    return float(power_kw @ np.where(power_kw == 0, 0, prices_eur_mwh)) * slot_h / 1000
