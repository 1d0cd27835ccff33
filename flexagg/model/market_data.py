"""All prices that a command is given (`MarketData`), and their values on a grid (`SlotPrices`)."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from flexagg.model.arrays import Floats
from flexagg.model.carbon import CarbonIntensity
from flexagg.model.prices import PriceSeries, plausible_prices_before
from flexagg.model.tariff import Tariff
from flexagg.model.time_grid import TimeGrid


@dataclass(frozen=True, eq=False)
class SlotPrices:
    """The prices that apply in each slot of a time grid. An unknown price is NaN.

    Attributes
    ----------
    spot_eur_mwh : ndarray
        The day-ahead price. [EUR/MWh]
    tariff_eur_mwh : ndarray or float
        The grid tariff on the energy drawn. It plays no part in the auction. [EUR/MWh]
    balancing_eur_mwh : tuple of two ndarrays, optional
        The imbalance prices of a shortage and of a surplus. Without them, imbalance is settled at
        the spot price and the market's spread. [EUR/MWh]
    intraday_eur_mwh : tuple of two ndarrays, optional
        The prices of an intraday purchase and of an intraday sale. [EUR/MWh]
    co2_g_kwh : ndarray, optional
        The average carbon intensity. It is only reported, and no plan allows for it. [g CO2/kWh]
    """

    spot_eur_mwh: Floats
    tariff_eur_mwh: Floats | float = 0.0
    balancing_eur_mwh: tuple[Floats, Floats] | None = None
    intraday_eur_mwh: tuple[Floats, Floats] | None = None
    co2_g_kwh: Floats | None = None

    @property
    def total_eur_mwh(self) -> Floats:
        """The spot price plus the tariff."""
        return self.spot_eur_mwh + self.tariff_eur_mwh

    def of_intraday_trades(self, traded_kw: Floats) -> Floats:
        """Return the price of each slot's intraday trade. A negative `traded_kw` is a sale."""
        purchase, sale = self.intraday_eur_mwh or (np.nan, np.nan)
        return np.where(traded_kw > 0, purchase, sale)

    def take(self, slots: slice) -> "SlotPrices":
        """Return the prices for a range of slots."""
        tariff = self.tariff_eur_mwh
        balancing, intraday = self.balancing_eur_mwh, self.intraday_eur_mwh
        return SlotPrices(
            self.spot_eur_mwh[slots],
            tariff if isinstance(tariff, float) else tariff[slots],
            balancing and (balancing[0][slots], balancing[1][slots]),
            intraday and (intraday[0][slots], intraday[1][slots]),
            None if self.co2_g_kwh is None else self.co2_g_kwh[slots],
        )


@dataclass(frozen=True, eq=False)
class MarketData:
    """The price series of one bidding zone, and the grid tariff.

    Attributes
    ----------
    spot : PriceSeries
        The day-ahead prices.
    tariff : Tariff, optional
        The grid tariff.
    balancing : tuple of two PriceSeries, optional
        The imbalance prices of a shortage and of a surplus.
    forecasts : tuple of PriceSeries
        Forecasts of the day-ahead prices supplied by the user.
    intraday : PriceSeries, optional
        The prices at which intraday trades are settled.
    intraday_spread_eur_mwh : float, optional
        Without `intraday`, a purchase costs this much more than spot, and a sale earns this much
        less. [EUR/MWh]
    co2 : CarbonIntensity, optional
        The zone's average carbon intensity.
    """

    spot: PriceSeries
    tariff: Tariff | None = None
    balancing: tuple[PriceSeries, PriceSeries] | None = None
    forecasts: tuple[PriceSeries, ...] = ()
    intraday: PriceSeries | None = None
    intraday_spread_eur_mwh: float | None = None
    co2: CarbonIntensity | None = None

    def known_for_auction(self, delivery_day: TimeGrid) -> "MarketData":
        """Return the data that is public when a day's auction closes, at noon on the day before.

        That is the tariff, the forecasts, and the day-ahead prices up to the start of the delivery
        day. Days with implausible prices are left out.
        """
        spot, _ = plausible_prices_before(self.spot, delivery_day.start_utc)
        return replace(self, spot=spot, balancing=None, intraday=None, co2=None)

    def on_grid(self, grid: TimeGrid, site_timezone: str | None = None) -> SlotPrices:
        """Return the prices in each slot, or raise an `InputError` that names the missing ones."""
        balancing = None
        if self.balancing:
            shortage, surplus = self.balancing
            balancing = shortage.in_slots(grid), surplus.in_slots(grid)
        spot, intraday = self.spot.in_slots(grid), None
        if self.intraday:
            intraday = self.intraday.in_slots(grid), self.intraday.in_slots(grid)
        elif (spread := self.intraday_spread_eur_mwh) is not None:
            intraday = spot + spread, spot - spread
        tariff = self.tariff_eur_mwh(grid, site_timezone)
        co2 = self.co2.in_slots(grid) if self.co2 else None
        return SlotPrices(spot, tariff, balancing, intraday, co2)

    @property
    def has_peak_fee(self) -> bool:
        """Whether any site's tariff has a fee on the peak."""
        return self.tariff is not None and self.tariff.has_peak_fee

    def tariff_eur_mwh(
        self, grid: TimeGrid, site_timezone: str | None = None, delivery_day: dt.date | None = None
    ) -> Floats | float:
        """Return the default tariff in each slot, as `Tariff.on_grid` does, or 0 without one."""
        if self.tariff is None:
            return 0.0
        return np.asarray(self.tariff.rows_on_grid(grid, site_timezone, delivery_day)[0])

    def covers(self, grid: TimeGrid) -> bool:
        """Return whether the spot, imbalance and intraday series have no gap within the grid."""
        all_series = (self.spot, *(self.balancing or ()), *filter(None, [self.intraday]))
        return not any(series.gaps(grid.start_utc, grid.end_utc) for series in all_series)
