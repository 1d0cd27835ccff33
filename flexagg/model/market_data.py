"""The prices that a command is given, and what they come to in each slot of a grid."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from flexagg.model.arrays import Floats
from flexagg.model.prices import PriceSeries, fit_to_plan_on
from flexagg.model.tariff import Tariff
from flexagg.model.time_grid import TimeGrid


@dataclass(frozen=True, eq=False)
class SlotPrices:
    """All that energy costs in each slot of a grid. A price that is not known is NaN."""

    spot_eur_mwh: Floats
    tariff_eur_mwh: Floats | float = 0.0
    """The grid tariff on what is drawn. The auction does not see it."""
    balancing_eur_mwh: tuple[Floats, Floats] | None = None
    """The price of a shortage and of a surplus. Without them, the market's spread applies."""
    intraday_eur_mwh: tuple[Floats, Floats] | None = None
    """The price of a purchase and of a sale after the auction."""

    @property
    def total_eur_mwh(self) -> Floats:
        """Spot and tariff together."""
        return self.spot_eur_mwh + self.tariff_eur_mwh

    def of_intraday_trades(self, traded_kw: Floats) -> Floats:
        """Return the price of one trade in each slot. A sale is negative."""
        purchase, sale = self.intraday_eur_mwh or (np.nan, np.nan)
        return np.where(traded_kw > 0, purchase, sale)

    def take(self, slots: slice) -> "SlotPrices":
        """Return the prices in some of the slots."""
        tariff = self.tariff_eur_mwh
        balancing, intraday = self.balancing_eur_mwh, self.intraday_eur_mwh
        return SlotPrices(
            self.spot_eur_mwh[slots],
            tariff if isinstance(tariff, float) else tariff[slots],
            balancing and (balancing[0][slots], balancing[1][slots]),
            intraday and (intraday[0][slots], intraday[1][slots]),
        )


@dataclass(frozen=True, eq=False)
class MarketData:
    """One zone's day-ahead prices, with the grid tariff and the imbalance prices if there are any."""

    spot: PriceSeries
    tariff: Tariff | None = None
    balancing: tuple[PriceSeries, PriceSeries] | None = None
    """The prices of a shortage and of a surplus."""
    forecasts: tuple[PriceSeries, ...] = ()
    """The user's own forecasts of the day-ahead prices. Each is one scenario."""
    intraday: PriceSeries | None = None
    """The prices at which intraday trades are settled."""
    intraday_spread_eur_mwh: float | None = None
    """Without such prices, a trade is settled at spot and this much against the buyer."""

    def known_for_auction(self, delivery_day: TimeGrid) -> "MarketData":
        """Return what is public when the auction for a day closes, at noon on the day before.

        That is the tariff, the forecasts, and the day-ahead prices up to the delivery day's start.
        Days whose prices cannot be right are left out.
        """
        spot, _ = fit_to_plan_on(self.spot, delivery_day.start_utc)
        return replace(self, spot=spot, balancing=None, intraday=None)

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
        return SlotPrices(spot, self.tariff_eur_mwh(grid, site_timezone), balancing, intraday)

    def tariff_eur_mwh(
        self, grid: TimeGrid, site_timezone: str | None = None, delivery_day: dt.date | None = None
    ) -> Floats | float:
        """Return the tariff of a site that has none of its own, as `Tariff.on_grid` does."""
        if self.tariff is None:
            return 0.0
        return np.asarray(self.tariff.rows_on_grid(grid, site_timezone, delivery_day)[0])

    def covers(self, grid: TimeGrid) -> bool:
        """Say whether every slot has all its prices."""
        every = (self.spot, *(self.balancing or ()), *filter(None, [self.intraday]))
        return not any(series.gaps(grid.start_utc, grid.end_utc) for series in every)
