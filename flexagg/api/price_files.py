"""The price files that a command is given, and what they add up to."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from flexagg.api.arguments import OnePrices, Series, TableLike, TariffLike
from flexagg.errors import InputError
from flexagg.formats.frames import price_document, table_source, tariff_document
from flexagg.formats.prices import read_balancing, read_prices
from flexagg.formats.prices.download import DownloadError, locate
from flexagg.formats.prices.layout import PriceOptions
from flexagg.formats.tabular.sheets import Source
from flexagg.formats.tariffs import read_tariff
from flexagg.model.market_data import MarketData
from flexagg.model.prices import SYNTHETIC, PriceSeries, joined, synthetic_prices
from flexagg.model.tariff import Tariff
from flexagg.studies.period import StudyPrices

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PriceFiles:
    """`--prices`, and the options that go with it."""

    prices: Sequence[OnePrices] = ()
    """Files, `YEAR.csv`, `synthetic`, or prices in memory. Several are joined."""
    zone: str | None = None
    tariff: TariffLike | None = None
    balancing: Sequence[OnePrices] = ()
    reading: Mapping[str, Any] = field(default_factory=dict)
    """What the files leave unsaid, as `read_prices` takes it."""
    forecasts: Sequence[OnePrices] = ()
    """Forecast prices, each of which is one scenario."""
    intraday: Sequence[OnePrices] = ()
    """The prices at which intraday trades are settled."""
    tariff_exchange_rate: float | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "PriceFiles":
        """Take the prices and what goes with them from a public function's arguments."""

        def several(name: str) -> Sequence[OnePrices]:
            given = arguments.get(name)
            return given if isinstance(given, list | tuple) else [] if given is None else [given]

        return cls(
            several("prices"),
            arguments.get("zone"),
            arguments.get("tariff"),
            several("balancing"),
            arguments["price_reading"],
            several("price_forecast"),
            several("intraday_prices"),
            arguments.get("tariff_exchange_rate"),
        )

    def series(self, default_zone: str | None = None) -> PriceSeries:
        return joined([self._read(one, self.zone or default_zone) for one in self.prices])

    def _read(self, given: OnePrices, zone: str | None) -> PriceSeries:
        if isinstance(given, PriceSeries):
            return given
        if isinstance(given, str) and given == SYNTHETIC:
            return synthetic_prices()
        return read_prices(price_source(given), zone, **self.reading)

    def grid_tariff(self) -> Tariff | None:
        return tariff_of(self.tariff, self.tariff_exchange_rate)

    def market_data(
        self, default_zone: str | None = None, hint: str = "try it with --prices synthetic"
    ) -> MarketData:
        """Read all the files. `hint` says what to do if one cannot be downloaded."""
        tariff = self.grid_tariff()
        if not self.prices:
            raise InputError(
                "This needs real days' prices. Give --prices FILE, or --prices synthetic."
            )
        try:
            series = self.series(default_zone)
        except DownloadError as error:
            raise DownloadError(f"{error} Or {hint}.") from None
        balancing = None
        if sides := [_balancing(one, series.zone, self.reading) for one in self.balancing]:
            shortage, surplus = map(joined, zip(*sides, strict=True))
            balancing = shortage, surplus
        forecasts = (replace(self, prices=[name]).series(series.zone) for name in self.forecasts)
        intraday = (
            replace(self, prices=self.intraday).series(series.zone) if self.intraday else None
        )
        return MarketData(series, tariff, balancing, tuple(forecasts), intraday)

    def for_study(self, *, only_average_day: bool = False) -> StudyPrices:
        """Read the files for a study, which can do without any.

        If it needs `only_average_day`, the built-in day stands in for a 2017.csv that cannot be
        had, since that is the same day.
        """
        in_dk1 = (self.zone or "DK1").upper() == "DK1"
        if not self.prices:
            if not in_dk1:
                raise InputError("The built-in prices are DK1's. For another zone, give --prices.")
            return StudyPrices(None, self.grid_tariff())
        try:
            data = self.market_data(
                hint="leave out --prices to use the built-in average day of 2017"
            )
        except DownloadError:
            is_2017 = {str(name).removeprefix("data/") for name in self.prices} == {"2017.csv"}
            if not (only_average_day and in_dk1 and is_2017 and not any(self.reading.values())):
                raise
            log.info(
                "2017.csv is not here, and cannot be downloaded. Its average day in DK1 is built "
                "in and gives the same result, so that is used."
            )
            return StudyPrices(None, self.grid_tariff())
        return StudyPrices(data.spot, data.tariff, data.balancing)


def price_source(given: Series | TableLike, name: str = "prices", kind: str = "price") -> Source:
    """Return prices as the readers take them. A missing `YEAR.csv` is downloaded."""
    if isinstance(given, pd.Series):
        return price_document(given, name, kind)
    return table_source(given, name) if isinstance(given, pd.DataFrame) else locate(str(given))


def tariff_of(given: TariffLike | None, exchange_rate: float | None) -> Tariff | None:
    if isinstance(given, pd.Series):
        return read_tariff(tariff_document(given))
    if isinstance(given, pd.DataFrame):
        return read_tariff(table_source(given, "tariff"), exchange_rate)
    return read_tariff(given, exchange_rate) if given else None


def _balancing(
    given: OnePrices, zone: str, reading: Mapping[str, Any]
) -> tuple[PriceSeries, PriceSeries]:
    if isinstance(given, PriceSeries):
        return given, given
    return read_balancing(
        price_source(given, "balancing", "imbalance"), zone, PriceOptions(**reading)
    )
