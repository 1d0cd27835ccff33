"""Read price files, whose source is recognised by their content.

Each source has a function that takes a document and returns its `Layout`, or `None` if the document
comes from elsewhere. To add a source, write that function and list it in `_SOURCES`.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

from flexagg.errors import InputError
from flexagg.formats.prices import energinet, entsoe, nordpool, plain, portals
from flexagg.formats.prices.layout import Layout, PriceOptions
from flexagg.formats.prices.series import Found, read_series
from flexagg.formats.tabular.sheets import Source, read_document
from flexagg.model.prices import PriceSeries

_SOURCES = (
    energinet.recognise,
    nordpool.recognise,
    entsoe.recognise,
    portals.smard,
    portals.ember,
    portals.opsd,
    portals.energy_charts,
)


def read_prices(path: Source | str, zone: str | None = None, **options: Any) -> PriceSeries:
    """Read one zone's day-ahead prices: by default the file's only zone, else DK1.

    `options` settle what the file leaves open: `timezone`, `unit`, `exchange_rate`, `sequence`,
    `time_column`, `price_column`, `date_order` and `decimal`, as for `flexagg prices show`.
    """
    return find_prices(
        Path(path) if isinstance(path, str) else path, zone, PriceOptions(**options)
    )[0].series


def read_balancing(path: Source, zone: str) -> tuple[PriceSeries, PriceSeries]:
    """Read the prices in EUR/MWh at which a shortage and a surplus are settled, in that order.

    Both are the imbalance price if the file has one. Otherwise they are the up-regulation and the
    down-regulation price.
    """
    by_kind = {
        found.kind: found.series
        for found in find_prices(path, zone, PriceOptions(), balancing=True)
    }
    if "imbalance" in by_kind:
        return by_kind["imbalance"], by_kind["imbalance"]
    if by_kind.keys() != {"up", "down"}:
        raise InputError(
            f"{path} needs both an up and a down price for {zone}, or an imbalance price. Add the column."
        )
    return by_kind["up"], by_kind["down"]


def find_prices(
    path: Source, zone: str | None, options: PriceOptions, *, balancing: bool = False
) -> list[Found]:
    """Read the zone's day-ahead prices, together with the layout, unit and time zone found.

    With `balancing`, return one entry for each regulating or imbalance price instead.
    """
    document = read_document(path)
    recognised = next(filter(None, (source(document) for source in _SOURCES)), None)
    if recognised and (options.price_column or options.time_column):
        recognised = _with_columns(recognised, options)
    layout = recognised or plain.recognise(document, options)
    if layout is None:
        raise InputError(
            f"{path} is no price export that flexagg knows, and no header names a time and a price. "
            "Add a header if there is none, and name its columns with --time-column and --price-column."
        )
    prices = [price for price in layout.prices if (price.kind != "day-ahead") == balancing]
    if layout.prices and not prices:
        raise InputError(
            f"{path} holds day-ahead prices, not regulating or imbalance prices. Use it with --prices."
            if balancing
            else f"{path} holds regulating or imbalance prices, not day-ahead. Use it with --balancing."
        )
    return read_series(replace(layout, prices=prices), zone, options)


def _with_columns(layout: Layout, options: PriceOptions) -> Layout | None:
    """Narrow a known layout to the price column that the user named.

    Return `None` if that is none of its price columns, or if the user named a time column. The file
    is then read as a plain table.
    """
    prices = [
        price
        for price in layout.prices
        if price.column == layout.table.find(options.price_column or "?")
    ]
    return replace(layout, prices=prices) if prices and not options.time_column else None
