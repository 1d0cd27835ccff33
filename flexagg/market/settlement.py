"""Settlement: the cost of a traded position and of the load that was drawn against it."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats
from flexagg.model.market_data import SlotPrices
from flexagg.model.time_grid import TimeGrid

PARTS = ("spot_eur", "intraday_eur", "imbalance_eur", "tariff_eur")
"""The names of a cost's parts, as used in every output."""


@dataclass(frozen=True, eq=False)
class Position:
    """The power that was bought in the day-ahead auction and traded after it.

    Attributes
    ----------
    grid : TimeGrid
        The slots.
    day_ahead_kw : ndarray
        The power bought in the auction in each slot. [kW]
    paid_eur : float, optional
        Its cost according to the exchange's list of trades. By default it is valued at spot. [EUR]
    intraday_kw : ndarray or float
        Intraday purchases minus sales in each slot. [kW]
    intraday_paid_eur : float, optional
        Their net cost, if known. By default they are valued at the intraday prices. [EUR]
    """

    grid: TimeGrid
    day_ahead_kw: Floats
    paid_eur: float | None = None
    intraday_kw: Floats | float = 0.0
    intraday_paid_eur: float | None = None

    def on_grid(self, grid: TimeGrid) -> "Position":
        """Return the position on a longer grid, with nothing bought in the slots that it adds."""
        day_ahead_kw, intraday_kw = (
            grid.values_from(self.grid, power_kw + np.zeros(self.grid.slots))
            for power_kw in (self.day_ahead_kw, self.intraday_kw)
        )
        return replace(self, grid=grid, day_ahead_kw=day_ahead_kw, intraday_kw=intraday_kw)


@dataclass(frozen=True)
class Costs:
    """The cost of charging, by part. A part is NaN if a price that it needs is unknown.

    Attributes
    ----------
    spot_eur : float
        The cost of the day-ahead position. [EUR]
    imbalance_eur : float
        The cost of the shortage minus the revenue from the surplus. [EUR]
    tariff_eur : float
        The grid tariff on the energy drawn, plus `peak_fee_eur`. [EUR]
    shortage_kwh, surplus_kwh : float
        The energy drawn but not bought, and bought but not drawn, summed over the slots. [kWh]
    energy_kwh : float
        The energy drawn. [kWh]
    intraday_eur : float
        The net cost of intraday trades. [EUR]
    intraday_kwh : float
        Intraday purchases plus sales. [kWh]
    imbalance_beyond_spot_eur : float
        The cost of the imbalance minus that of the same energy at spot. A gain is negative. [EUR]
    peak_kw : float
        The highest mean load in any slot. [kW]
    impact_eur : float
        What the fleet's own price impact adds. The parts already include it. [EUR]
    peak_fee_eur : float
        The part of `tariff_eur` that is charged on the sites' monthly peaks. [EUR]
    average_co2_kg : float or None
        The emissions of the energy drawn, if the average carbon intensity is given. [kg CO2]
    """

    spot_eur: float
    imbalance_eur: float
    tariff_eur: float
    shortage_kwh: float
    surplus_kwh: float
    energy_kwh: float
    intraday_eur: float = 0.0
    intraday_kwh: float = 0.0
    imbalance_beyond_spot_eur: float = 0.0
    peak_kw: float = 0.0
    impact_eur: float = 0.0
    peak_fee_eur: float = 0.0
    average_co2_kg: float | None = None

    @property
    def total_eur(self) -> float:
        """The sum of the costs that `PARTS` names. [EUR]"""
        return float(sum(getattr(self, part) for part in PARTS))

    @property
    def imbalance_kwh(self) -> float:
        """Shortage plus surplus. [kWh]"""
        return self.shortage_kwh + self.surplus_kwh

    def parts_eur(self) -> dict[str, float]:
        """Return the parts by name, and their sum as `cost_eur`. [EUR]"""
        return {**{part: getattr(self, part) for part in PARTS}, "cost_eur": self.total_eur}


def price_rise_eur_mwh(position: Position, load_kw: Floats, rules: MarketRules) -> Floats:
    """Return the price impact in each slot: its slope times the most that the fleet buys or draws."""
    bought_kw = position.day_ahead_kw + np.maximum(position.intraday_kw, 0)
    return rules.impact_on(position.grid) * np.fmax(bought_kw, load_kw)


def settle(
    position: Position,
    load_kw: Floats,
    prices: SlotPrices,
    rules: MarketRules,
    rise_eur_mwh: Floats | None = None,
    peak_fee_eur: float = 0.0,
) -> Costs:
    """Return the cost of drawing a load against a position.

    In each slot::

        shortage = load - day_ahead - intraday
        cost     = (day_ahead * spot + intraday * intraday_price
                    + shortage * imbalance_price + load * tariff) * slot_h / 1000

    A negative shortage is a surplus. The imbalance price is the balancing price for that
    direction. Without balancing prices, it is spot plus the market's spread for a shortage, and
    spot minus the spread for a surplus. The fleet's price impact raises the spot, intraday and
    imbalance prices alike. It is not added to what the exchange reports for the day-ahead position.

    Parameters
    ----------
    position : Position
        The power that was traded.
    load_kw : ndarray
        The mean power drawn in each slot of the position's grid. [kW]
    prices : SlotPrices
        The prices in the same slots.
    rules : MarketRules
        The market, which sets the imbalance spread and the price impact.
    rise_eur_mwh : ndarray, optional
        The whole fleet's price impact in each slot, if this load is only a part of it. [EUR/MWh]
    peak_fee_eur : float, optional
        These slots' share of the peak fee, as from `daily_peak_fees_eur`. It is added to the tariff. [EUR]

    Returns
    -------
    Costs
    """
    slot_h, spot, spread = position.grid.slot_h, prices.spot_eur_mwh, rules.imbalance_spread_eur_mwh
    shortage_eur_mwh, surplus_eur_mwh = prices.balancing_eur_mwh or (spot + spread, spot - spread)
    intraday_kw = position.intraday_kw + np.zeros(len(load_kw))
    intraday_eur = position.intraday_paid_eur
    if intraday_eur is None:
        intraday_eur = value_eur(intraday_kw, prices.of_intraday_trades(intraday_kw), slot_h)
    shortage_kw = load_kw - position.day_ahead_kw - intraday_kw
    imbalance_eur_mwh = np.where(shortage_kw > 0, shortage_eur_mwh, surplus_eur_mwh)
    rise = price_rise_eur_mwh(position, load_kw, rules) if rise_eur_mwh is None else rise_eur_mwh
    spot_eur, raised_kw = position.paid_eur, load_kw - position.day_ahead_kw
    if spot_eur is None:
        spot_eur, raised_kw = value_eur(position.day_ahead_kw, spot + rise, slot_h), load_kw
    co2_g_kwh = prices.co2_g_kwh
    return Costs(
        spot_eur=spot_eur,
        imbalance_eur=value_eur(shortage_kw, imbalance_eur_mwh + rise, slot_h),
        tariff_eur=value_eur(load_kw, prices.tariff_eur_mwh + np.zeros(len(load_kw)), slot_h)
        + peak_fee_eur,
        shortage_kwh=float(shortage_kw.clip(min=0).sum()) * slot_h,
        surplus_kwh=abs(float(shortage_kw.clip(max=0).sum())) * slot_h,
        energy_kwh=float(load_kw.sum()) * slot_h,
        intraday_eur=intraday_eur + value_eur(intraday_kw, rise, slot_h),
        intraday_kwh=float(np.abs(intraday_kw).sum()) * slot_h,
        imbalance_beyond_spot_eur=value_eur(shortage_kw, imbalance_eur_mwh - spot, slot_h),
        peak_kw=float(load_kw.max(initial=0)),
        impact_eur=value_eur(raised_kw, rise, slot_h),
        peak_fee_eur=peak_fee_eur,
        average_co2_kg=None if co2_g_kwh is None else emissions_kg(load_kw, co2_g_kwh, slot_h),
    )


def daily_peak_fees_eur(days: Sequence[dt.date], peaks_kw: Floats, fees_eur_kw: Floats) -> Floats:
    """Return what each day pays of the fee on the sites' monthly peaks.

    For each day::

        fee = sum over the sites of (the day's fee for a kW * the site's highest peak in that month)

    Parameters
    ----------
    days : sequence of datetime.date
        The days that are charged, in ascending order.
    peaks_kw : ndarray
        The highest load of each site (rows) on each day (columns). [kW]
    fees_eur_kw : ndarray
        Each day's share of the monthly fee, in one row or in a row for each site. [EUR/kW]
    """
    months = [12 * day.year + day.month for day in days]
    _, first_days, month = np.unique(months, return_index=True, return_inverse=True)
    monthly_kw = np.maximum.reduceat(peaks_kw, first_days, axis=1)
    return np.asarray((fees_eur_kw * monthly_kw[:, month]).sum(axis=0))


def value_eur(power_kw: Floats, prices_eur_mwh: Floats, slot_h: float) -> float:
    """Return the value of a power in each slot at a price in each slot.

    The price of a slot without power may be NaN.
    """
    return float(power_kw @ np.where(power_kw == 0, 0, prices_eur_mwh)) * slot_h / 1000


def emissions_kg(load_kw: Floats, co2_g_kwh: Floats, slot_h: float) -> float:
    """Return the emissions of a load. A gram per kWh is a kilogram per MWh, so it acts like a price."""
    return value_eur(load_kw, co2_g_kwh, slot_h)


def floor_to_lots_kw(power_kw: Floats, lot_kw: float) -> Floats:
    """Round powers down to whole lots."""
    return np.floor(power_kw / lot_kw + 1e-9) * lot_kw


def curve_order_kw(load_kw: Floats, rules: MarketRules) -> Floats:
    """Return the curve order for a fixed load, rounded to the nearest lot if the market asks."""
    return np.rint(load_kw / rules.lot_kw) * rules.lot_kw if rules.plan_in_lots else load_kw
