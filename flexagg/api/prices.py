"""`flexagg prices`: say what a price file holds, or download one."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from flexagg.api.arguments import Series, TableLike, command
from flexagg.api.inputs.prices import price_source
from flexagg.api.options import (
    DownloadArguments,
    DownloadOptions,
    PriceReading,
    ShowArguments,
    ShowOptions,
    only,
)
from flexagg.api.results import Result
from flexagg.errors import InputError
from flexagg.formats.prices import find_prices
from flexagg.formats.prices.download import download_imbalance, download_tariff, download_year
from flexagg.formats.prices.layout import PriceOptions
from flexagg.formats.prices.series import Found
from flexagg.model.time_grid import time_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class ShownPrices(Result):
    """What a price file holds."""

    found: list[Found]
    """The zone's day-ahead series, or each of its balancing series, with how it was read."""
    record: dict[str, Any]

    @property
    def prices(self) -> pd.DataFrame:
        """The EUR/MWh by each interval's start, with a column for each kind of price."""
        return pd.DataFrame({own.kind: own.series.to_series() for own in self.found})

    def plot(self) -> "Figure":
        """Draw the prices over time."""
        from flexagg.report.figures import price_figure

        return price_figure(self.prices, self._headline())

    def _headline(self) -> str:
        first = self.found[0]
        return f"{first.series.source}: {first.layout}, zone {first.series.zone}, in {first.unit}"

    def _overview(self) -> pd.DataFrame:
        facts = ["kind", "intervals", "first_utc", "end_utc", "mean_price"]
        return pd.DataFrame(map(facts_of, self.found))[facts]


@command(ShowArguments)
def show_prices(
    prices: Series | TableLike, zone: str | None = None, **options: Unpack[ShowOptions]
) -> ShownPrices:
    """Say which layout, zone, unit, time zone, step and gaps the day-ahead or `balancing` prices have."""
    balancing, reading = options["balancing"], only(PriceReading, options)
    source = price_source(prices, kind="imbalance" if balancing else "price")
    every = find_prices(source, zone, PriceOptions(**reading), balancing=balancing)
    by_kind = {found.kind: facts_of(found) for found in every}
    return ShownPrices(every, {**by_kind} if balancing else by_kind["day-ahead"])


@command(DownloadArguments)
def download_prices(year: int | None = None, **options: Unpack[DownloadOptions]) -> list[Path]:
    """Get a year's Danish day-ahead or `imbalance` prices from Energinet, or a grid company's `tariff`.

    A tariff comes with all its years. It returns the files, which by default are in `data/`.
    """
    imbalance, tariff, out = options["imbalance"], options["tariff"], options["out"]
    path = None if out is None else Path(out)
    if year is None and (imbalance or tariff is None):
        raise InputError("Give the year, as in `flexagg prices download 2024`.")
    if tariff and imbalance and out:
        raise InputError("--out names one file. Download the prices and the tariff one at a time.")
    paths = [download_tariff(tariff, path)] if tariff else []
    if year is not None and (imbalance or not tariff):
        paths.append(download_imbalance(year, path) if imbalance else download_year(year, path))
    return paths


def facts_of(found: Found) -> dict[str, Any]:
    series = found.series

    def utc(moment: int) -> str:
        return time_text(moment, "UTC").replace("+00:00", ":00Z")

    def part(seconds: int | None) -> dict[str, Any]:
        rows = series.seconds > 0 if seconds is None else series.seconds == seconds
        prices, first = series.eur_mwh[rows], utc(int(series.start_utc[rows][0]))
        return {
            "intervals": len(prices),
            "first_utc": first,
            "first_price": prices[0],
            "mean_price": prices.mean(),
        }

    steps = [
        {"minutes": seconds // 60, **part(seconds)}
        for seconds in dict.fromkeys(series.seconds.tolist())
    ]
    return {
        "zone": series.zone,
        **part(None),
        **{
            name: getattr(found, name)
            for name in (
                "layout",
                "kind",
                "unit",
                "unit_assumed",
                "timezone",
                "time_marks",
                "zones",
            )
        },
        "end_utc": utc(series.end_utc),
        "steps": steps,
        "gaps": [{"from_utc": utc(begin), "to_utc": utc(end)} for begin, end in series.gaps()],
    }
