"""Read price files, whose source is recognised by their content.

Each source has a function that takes a document and returns its `Layout`, or `None` if the document
comes from elsewhere. To add a source, write that function and list it in `_SOURCES`.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

from flexagg.errors import InputError, without_options
from flexagg.formats.prices import across, plain, portals
from flexagg.formats.prices.layout import Layout, PriceOptions, is_volume, zone_in, zone_name
from flexagg.formats.prices.lists import without_alternatives
from flexagg.formats.prices.series import Found, read_series
from flexagg.formats.tabular.sheets import Document, Source, read_document
from flexagg.formats.tabular.table import key, names_in
from flexagg.model.prices import PriceSeries

_SOURCES = (
    portals.recognise_energinet,
    portals.recognise_nordpool,
    portals.recognise_entsoe,
    portals.recognise_smard,
    portals.recognise_ember,
    portals.recognise_opsd,
    portals.recognise_energy_charts,
)


def read_prices(path: Source | str, zone: str | None = None, **options: Any) -> PriceSeries:
    """Read one bidding zone's day-ahead prices from a file in any known layout.

    Parameters
    ----------
    path : Path, str or Document
    zone : str, optional
        The bidding zone; by default the file's only one, else DK1.
    **options
        The fields of `PriceOptions`, which settle what the file leaves open.

    Returns
    -------
    PriceSeries
        The prices in EUR/MWh, by their intervals in UTC.
    """
    return find_prices(
        Path(path) if isinstance(path, str) else path, zone, PriceOptions(**options)
    )[0].series


def read_balancing(
    path: Source, zone: str, options: PriceOptions
) -> tuple[PriceSeries, PriceSeries]:
    """Read the prices in EUR/MWh at which a shortage and a surplus are settled, in that order.

    Both are the imbalance price if the file has one. Otherwise they are the up-regulation and the
    down-regulation price. The `options` are those of the day-ahead prices, so only those about
    time zones, dates, decimals and the exchange rate apply.
    """
    shared = PriceOptions(
        options.timezone,
        None,
        options.exchange_rate,
        date_order=options.date_order,
        decimal=options.decimal,
    )
    try:
        every = find_prices(path, zone, shared, balancing=True)
    except InputError as error:
        raise without_options(
            error,
            "unit|time_column|price_column|time_marks|sheet|sequence",
            "Such options are for the day-ahead prices, so say it in this file's header",
        ) from None
    by_kind = {found.kind: found.series for found in every}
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
    if options.time_marks not in (None, "start", "end"):
        raise InputError(f"time_marks is {options.time_marks!r}. Write start or end.")
    document, options = _narrowed(read_document(path), zone, options)
    recognised = next(filter(None, (source(document) for source in _SOURCES)), None)
    if recognised and (options.price_column or options.time_column):
        recognised = _with_columns(recognised, options)
    layout = recognised or across.recognise(document, options) or plain.recognise(document, options)
    if layout is None:
        raise _no_layout(document, options)
    prices = [price for price in layout.prices if (price.kind != "day-ahead") == balancing]
    if layout.prices and not prices:
        raise InputError(
            f"{path} holds day-ahead prices, not regulating or imbalance prices. Use it with `prices=`."
            if balancing
            else f"{path} holds regulating or imbalance prices, not day-ahead. Use it with `balancing=`."
        )
    return read_series(replace(layout, prices=prices), zone, options)


def _narrowed(
    document: Document, zone: str | None, options: PriceOptions
) -> tuple[Document, PriceOptions]:
    """Keep only the sheet that the user names, or else the sheets named after the zone, if any.

    In JSON or XML, the dotted name of a column may begin with the path of its list.
    """
    if options.sheet:
        return document.narrowed_to(options.sheet), options
    for name in ("time_column", "price_column"):
        given = getattr(options, name) or ""
        paths = document.record_lists if "." in given and not document.sheets else ()
        if path := max(
            (path for path in paths if given.startswith(f"{path}.")), key=len, default=None
        ):
            inner: dict[str, Any] = {name: given.removeprefix(f"{path}.")}
            options, document = (
                replace(options, **inner),
                replace(document, only_lists=(path,)),
            )
    if document.only_lists is not None:
        return document, options
    if document.sheets:
        sheets = (
            tuple(sheet for sheet in document.sheets if not is_volume(sheet.title))
            or document.sheets
        )
        names = _named_for(zone, [sheet.title for sheet in sheets], document.source)
        return replace(
            document, sheets=tuple(sheet for sheet in sheets if sheet.title in names)
        ), options
    of_zones = [path for path in document.record_lists if zone_in(_zone_part(path))]
    chosen = _named_for(zone, of_zones, document.source)
    return without_alternatives(
        replace(document, only_lists=tuple(chosen)) if chosen else document
    ), options


def _named_for(zone: str | None, names: list[str], source: str) -> list[str]:
    """Return the names of the sheets or lists for this zone, or all names if they are not zones."""
    wanted, parts = key(zone_name(zone or "DK1")), list(map(_zone_part, names))
    if matches := [
        name
        for name, word in zip(names, parts, strict=True)
        if wanted in (key(word), key(zone_in(word) or ""))
    ]:
        return matches
    if len(names) > 1 and all(map(zone_in, parts)):
        raise InputError(
            f"{source} has no zone {zone or 'DK1'}. Choose from {', '.join(dict.fromkeys(parts))}"
            + ("." if zone else " with `zone=`.")
        )
    return names


def _zone_part(path: str) -> str:
    """Return the name in a dotted path that is a zone's, or else its last name."""
    names = path.split(".")
    return next(filter(zone_in, reversed(names)), names[-1] or path)


def _no_layout(document: Document, options: PriceOptions) -> InputError:
    found = f"Found: {names_in(document)}."
    if given := options.time_column or options.price_column:
        return InputError(f"{document.source} has no column named {given}. Check the name. {found}")
    return InputError(
        f"{document.source} is no price export that flexagg knows, and no header names a time and a "
        f"price. Add a header if there is none, and name its columns with `time_column=` and "
        f"`price_column=`. {found}"
    )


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
