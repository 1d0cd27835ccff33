"""Recognise Nord Pool's yearly files of spot and regulating prices, and its portal's JSON."""

import re
from collections.abc import Mapping

from flexagg.formats.prices.layout import Kind, Layout, PriceColumn, zone_name
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table
from flexagg.formats.tabular.zones import CET

_REGULATING_KINDS: dict[str, Kind] = {"up": "up", "down": "down"}


def recognise(document: Document) -> Layout | None:
    """Return the layout of a Nord Pool export, or `None` for any other document."""
    return (
        _portal_layout(document) if isinstance(document.json, Mapping) else _yearly_layout(document)
    )


def _yearly_layout(document: Document) -> Layout | None:
    """Recognise a table of a date, an "Hours" column with cells such as "00 - 01", and prices."""
    table = find_table(document, lambda keys: "hours" in keys[1:])
    if table is None:
        return None
    hours_column = table.keys.index("hours", 1)
    if not any(re.fullmatch(r"\d\d\s*-\s*\d\d", cell) for cell in table.texts(hours_column)[:24]):
        return None
    title = " ".join(cell for row in table.above for cell in row)
    # Users often cut the title off. The files are in EUR/MWh unless it says otherwise.
    unit = title if re.search(r"(?i)/\s*[MK]Wh", title) else "EUR/MWh?"
    columns = range(hours_column + 1, len(table.header))
    if "up" in table.keys:
        # A zone is named once, above the first of its columns, so look left for the nearest name.
        row_above: list[str] = [
            *(table.above[-1] if table.above else ()),
            *[""] * len(table.header),
        ]
        zones = [
            next(filter(None, row_above[column::-1]), "") for column in range(len(table.header))
        ]
        prices = [
            PriceColumn(
                column, unit, zone_name(zones[column]), _REGULATING_KINDS[table.keys[column]]
            )
            for column in columns
            if table.keys[column] in _REGULATING_KINDS
        ]
    else:
        prices = [
            PriceColumn(column, unit, zone_name(table.header[column]))
            for column in columns
            if table.keys[column]
        ]
    return Layout(
        "Nord Pool yearly file",
        table,
        [hours_column - 1, hours_column],
        CET,
        prices,
        day_first=True,
    )


def _portal_layout(document: Document) -> Layout | None:
    """Flatten the portal's JSON into a row for each interval and zone, and return its layout."""
    entries = document.json.get("multiAreaEntries") or document.json.get("multiIndexEntries")
    if not isinstance(entries, list):
        return None
    rows = [
        {"deliveryStart": entry.get("deliveryStart"), "area": area, "price": price}
        for entry in entries
        if isinstance(entry, Mapping) and isinstance(entry.get("entryPerArea"), Mapping)
        for area, price in entry["entryPerArea"].items()
    ]
    table = Table.of_records(document.source, rows, ("deliveryStart", "area", "price"))
    prices = [PriceColumn(2, f"{document.json.get('currency')}/MWh")]
    return Layout("Nord Pool data portal", table, [0], "UTC", prices, zone_column=1)
