"""`flexagg prices`: say what a price file holds, or download one."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from flexagg.api.arguments import Series, TableLike, command
from flexagg.api.inputs.prices import PriceFiles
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
    """What a price file holds.

    Attributes
    ----------
    found : list of Found
        The zone's day-ahead series, or each of its balancing series, with how it was read.
    record : dict
        The layout, zone, unit, time zone, steps in minutes and gaps, with prices in EUR/MWh.
    """

    found: list[Found]
    record: dict[str, Any]

    @property
    def prices(self) -> pd.DataFrame:
        """The EUR/MWh by each interval's start, with a column for each kind of price."""
        return pd.DataFrame({found.kind: found.series.to_series() for found in self.found})

    def plot(self) -> "Figure":
        """Draw the prices in EUR/MWh over time.

        Returns
        -------
        matplotlib.figure.Figure
        """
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
    """Find the layout, zone, unit, time zone, step and gaps of day-ahead or balancing prices.

    Returns
    -------
    ShownPrices
        Those facts, and the prices in EUR/MWh.
    """
    balancing, reading = options["balancing"], only(PriceReading, options)
    source = PriceFiles().source(prices, kind="imbalance" if balancing else "price")
    every = find_prices(source, zone, PriceOptions(**reading), balancing=balancing)
    by_kind = {found.kind: facts_of(found) for found in every}
    return ShownPrices(every, {**by_kind} if balancing else by_kind["day-ahead"])


@command(DownloadArguments)
def download_prices(year: int | None = None, **options: Unpack[DownloadOptions]) -> list[Path]:
    """Download a year's Danish day-ahead or imbalance prices from Energinet, or a grid tariff.

    Returns
    -------
    list of pathlib.Path
        The files that were written, by default in `data/`.
    """
    imbalance, tariff, out = options["imbalance"], options["tariff"], options["out"]
    path = None if out is None else Path(out)
    if year is None and (imbalance or tariff is None):
        raise InputError("Give the year, as in `download_prices(2024)`.")
    if tariff and imbalance and out:
        raise InputError("`out=` names one file. Download the prices and the tariff one at a time.")
    paths = [download_tariff(tariff, path)] if tariff else []
    if year is not None and (imbalance or not tariff):
        paths.append(download_imbalance(year, path) if imbalance else download_year(year, path))
    return paths


def facts_of(found: Found) -> dict[str, Any]:
    """Return how a series was read, and its steps and gaps, as its record holds them."""
    series = found.series

    def utc(moment: int) -> str:
        return time_text(moment, "UTC").replace("+00:00", ":00Z")

    def statistics(seconds: int | None) -> dict[str, Any]:
        rows = series.seconds > 0 if seconds is None else series.seconds == seconds
        prices, first = series.eur_mwh[rows], utc(int(series.start_utc[rows][0]))
        return {
            "intervals": len(prices),
            "first_utc": first,
            "first_price": prices[0],
            "mean_price": prices.mean(),
        }

    steps = [
        {"minutes": seconds // 60, **statistics(seconds)}
        for seconds in dict.fromkeys(series.seconds.tolist())
    ]
    return {
        "zone": series.zone,
        **statistics(None),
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
