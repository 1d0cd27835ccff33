"""The price files that a command is given, and what they add up to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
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


@dataclass(frozen=True)
class PriceFiles:
    """`--prices`, and the options that go with it."""

    prices: Sequence[str] = ()
    """Files, `YEAR.csv` or `synthetic`. Several are joined."""
    zone: str | None = None
    tariff: str | None = None
    balancing: Path | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)
    """What the files leave unsaid, as `read_prices` takes it."""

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
            raise InputError(f"{error} Or {hint}.") from None
        balancing = read_balancing(self.balancing, series.zone) if self.balancing else None
        return MarketData(series, tariff, balancing)

    def for_study(self) -> StudyPrices:
        """Read the files for a study, which can do without any."""
        if self.prices:
            data = self.market_data(
                hint="leave out --prices to use the built-in average day of 2017"
            )
            return StudyPrices(data.spot, data.tariff, data.balancing)
        if (self.zone or "DK1").upper() != "DK1":
            raise InputError("The built-in prices are DK1's. For another zone, give --prices.")
        return StudyPrices(None, self.grid_tariff())
