"""The price files that a command is given, and what they add up to."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from flexagg.errors import InputError
from flexagg.formats.prices import read_balancing, read_prices
from flexagg.formats.prices.download import DownloadError, locate
from flexagg.formats.tariff import read_tariff
from flexagg.model.built_in_prices import SYNTHETIC, synthetic_prices
from flexagg.model.market_data import MarketData
from flexagg.model.prices import PriceSeries, joined
from flexagg.model.tariff import Tariff
from flexagg.studies.period import StudyPrices

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PriceFiles:
    """`--prices`, and the options that go with it."""

    prices: Sequence[str] = ()
    """Files, `YEAR.csv` or `synthetic`. Several are joined."""
    zone: str | None = None
    tariff: str | None = None
    balancing: Sequence[Path] = ()
    reading: Mapping[str, Any] = field(default_factory=dict)
    """What the files leave unsaid, as `read_prices` takes it."""
    forecasts: Sequence[str] = ()
    """Files of forecast prices, each of which is one scenario."""
    intraday: Sequence[str] = ()
    """Files of the prices at which intraday trades are settled."""

    def series(self, default_zone: str | None = None) -> PriceSeries:
        zone = self.zone or default_zone
        return joined(
            [
                synthetic_prices()
                if name == SYNTHETIC
                else read_prices(locate(name), zone, **self.reading)
                for name in self.prices
            ]
        )

    def grid_tariff(self) -> Tariff | None:
        return read_tariff(self.tariff) if self.tariff else None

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
        if sides := [read_balancing(path, series.zone) for path in self.balancing]:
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
            is_2017 = {name.removeprefix("data/") for name in self.prices} == {"2017.csv"}
            if not (only_average_day and in_dk1 and is_2017 and not any(self.reading.values())):
                raise
            log.info(
                "2017.csv is not here, and cannot be downloaded. Its average day in DK1 is built "
                "in and gives the same result, so that is used."
            )
            return StudyPrices(None, self.grid_tariff())
        return StudyPrices(data.spot, data.tariff, data.balancing)
