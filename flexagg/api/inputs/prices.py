"""Read the day-ahead prices that a command is given, with its tariff and its other prices."""

import contextlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd

from flexagg.api.arguments import OnePrices, PricesLike, PriceTable, TableLike, TariffLike
from flexagg.api.options import PriceReading, PricingOptions, only
from flexagg.errors import InputError
from flexagg.formats.frames import price_document, table_source, tariff_document
from flexagg.formats.prices import read_balancing, read_prices
from flexagg.formats.prices.download import DownloadError, locate
from flexagg.formats.prices.layout import PriceOptions
from flexagg.formats.tabular.sheets import Source
from flexagg.formats.tariffs import read_tariff
from flexagg.formats.tariffs.stated import TariffOptions
from flexagg.model.carbon import CarbonIntensity
from flexagg.model.market_data import MarketData
from flexagg.model.prices import SYNTHETIC, PriceSeries, joined, synthetic_prices
from flexagg.model.tariff import Tariff
from flexagg.studies.period import StudyPrices

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PriceFiles:
    """The sources of a command's prices. Nothing is read until a method asks for it.

    Reading may download a file. A command that reads while it holds a lock calls `fetched` first.
    """

    prices: Sequence[OnePrices] = ()
    """Files, `YEAR.csv`, `synthetic`, or prices in memory. Several are joined."""
    zone: str | None = None
    tariff: TariffLike | None = None
    balancing: Sequence[OnePrices] = ()
    reading: Mapping[str, Any] = field(default_factory=dict)
    """What the files leave unsaid, as `read_prices` takes it."""
    forecasts: Sequence[OnePrices] = ()
    """The user's forecasts of the day-ahead prices. Several are not joined."""
    intraday: Sequence[OnePrices] = ()
    """The prices at which intraday trades are settled."""
    tariff_exchange_rate: float | None = None
    co2: TableLike | None = None
    """The average carbon intensity."""
    _located: dict[str, Path | InputError] = field(default_factory=dict, compare=False)
    """Where each name was found, or why it was not, so that the service is asked only once."""

    @classmethod
    def of(
        cls,
        prices: PricesLike | None,
        options: PricingOptions,
        *,
        balancing: PricesLike | None = None,
        forecasts: PricesLike | None = None,
        intraday: PricesLike | None = None,
        co2: TableLike | None = None,
    ) -> "PriceFiles":
        """Return the sources that a public function's arguments name."""
        return cls(
            as_list(prices),
            options.get("zone"),
            options.get("tariff"),
            as_list(balancing),
            only(PriceReading, options),
            as_list(forecasts),
            as_list(intraday),
            options.get("tariff_exchange_rate"),
            co2,
        )

    def fetched(self) -> Self:
        """Download and refresh the files now, so that reading them needs no network.

        A failure is raised when that file is read, where the command can say what to do instead.
        """
        for given in (*self.prices, *self.balancing, *self.forecasts, *self.intraday):
            if isinstance(given, Path | str):
                with contextlib.suppress(InputError):
                    self._path(str(given))
        return self

    def _path(self, name: str) -> Path:
        if name not in self._located:
            try:
                self._located[name] = locate(name)
            except InputError as error:
                self._located[name] = error
        if isinstance(found := self._located[name], InputError):
            raise found
        return found

    def source(self, given: PriceTable, name: str = "prices", kind: str = "price") -> Source:
        """Return prices as the readers take them. A missing `YEAR.csv` is downloaded."""
        if isinstance(given, pd.Series):
            return price_document(given, name, kind)
        return (
            table_source(given, name) if isinstance(given, pd.DataFrame) else self._path(str(given))
        )

    def series(self, default_zone: str | None = None) -> PriceSeries:
        """Read and join the day-ahead prices. `default_zone` applies if no zone was given."""
        return joined([self._read(source, self.zone or default_zone) for source in self.prices])

    def _read(self, given: OnePrices, zone: str | None) -> PriceSeries:
        if isinstance(given, PriceSeries):
            return given
        if isinstance(given, str) and given == SYNTHETIC:
            return synthetic_prices()
        return read_prices(self.source(given), zone, **self.reading)

    def _read_balancing(self, given: OnePrices, zone: str) -> tuple[PriceSeries, PriceSeries]:
        """Read the prices at which a shortage and a surplus are settled."""
        if isinstance(given, PriceSeries):
            return given, given
        source = self.source(given, "balancing", "imbalance")
        return read_balancing(source, zone, PriceOptions(**self.reading))

    def grid_tariff(self) -> Tariff | None:
        """Read the grid tariff, if one was given."""
        return tariff_of(self.tariff, tariff_options(self.tariff_exchange_rate, self.reading))

    def market_data(
        self, default_zone: str | None = None, hint: str = "try it with `prices=synthetic`"
    ) -> MarketData:
        """Read all the files. `hint` says what to do if one cannot be downloaded."""
        tariff = self.grid_tariff()
        if not self.prices:
            raise InputError(
                "This needs real days' prices. Give `prices=FILE`, or `prices=synthetic`."
            )
        try:
            series = self.series(default_zone)
        except DownloadError as error:
            raise DownloadError(f"{error} Or {hint}.") from None
        balancing = None
        if sides := [self._read_balancing(source, series.zone) for source in self.balancing]:
            shortage, surplus = map(joined, zip(*sides, strict=True))
            balancing = shortage, surplus
        forecasts = (replace(self, prices=[name]).series(series.zone) for name in self.forecasts)
        intraday = (
            replace(self, prices=self.intraday).series(series.zone) if self.intraday else None
        )
        co2 = None if self.co2 is None else self._read_co2(self.co2, series)
        return MarketData(series, tariff, balancing, tuple(forecasts), intraday, co2=co2)

    def _read_co2(self, given: TableLike, spot: PriceSeries) -> CarbonIntensity:
        from flexagg.formats.carbon import read_carbon_intensity  # Few commands need it.

        source = table_source(given, "co2")
        if str(source) in spot.source.split(" + "):
            raise InputError(f"{source} holds the prices. Give `co2=` a file of g CO2/kWh.")
        return read_carbon_intensity(source, spot.zone, PriceOptions(**self.reading))

    def for_study(self, *, only_average_day: bool = False) -> StudyPrices:
        """Read the files for a study, which can do without any.

        If the study needs `only_average_day` and 2017.csv cannot be downloaded, the built-in day
        is used, since it is the average day of that file.
        """
        in_dk1 = (self.zone or "DK1").upper() == "DK1"
        if not self.prices:
            if not in_dk1:
                raise InputError("The built-in prices are DK1's. For another zone, give `prices=`.")
            return StudyPrices(None, self.grid_tariff())
        try:
            data = self.market_data(
                hint="leave out `prices=` to use the built-in average day of 2017"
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
        return StudyPrices.of(data)


def tariff_options(exchange_rate: float | None, reading: Mapping[str, Any]) -> TariffOptions:
    """Return a tariff's own exchange rate, with the options that it shares with the price files."""
    return TariffOptions(exchange_rate, reading.get("date_order"), reading.get("decimal"))


def tariff_of(given: TariffLike | None, options: TariffOptions | None) -> Tariff | None:
    """Read a tariff in any form."""
    if isinstance(given, pd.Series):
        return read_tariff(tariff_document(given))
    if isinstance(given, pd.DataFrame):
        return read_tariff(table_source(given, "tariff"), options)
    return read_tariff(given, options) if given else None


def note_peak_fee_left_out(tariff: Tariff | None) -> None:
    """Say that one day's costs leave out the peak fee, if the tariff has one."""
    if tariff and tariff.has_peak_fee:
        log.info(
            "These costs leave out the tariff's peak fee, which depends on the whole month. "
            "`reconcile()` charges it, and so do `replay()` and `backtest()`."
        )


def as_list(given: PricesLike | None) -> Sequence[OnePrices]:
    """Return the sources of prices, of which there may be none, one or several."""
    if given is None:
        return []
    return given if isinstance(given, list | tuple) else [given]
