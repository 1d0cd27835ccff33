"""Nord Pool: the yearly downloads of Elspot and regulating prices, and the data portal's JSON."""

import re
from collections.abc import Mapping

from flexagg.formats.prices.layout import CET, Kind, Layout, PriceColumn, zone_name
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table

_SIDES: dict[str, Kind] = {"up": "up", "down": "down"}


def recognise(document: Document) -> Layout | None:
    return _portal(document) if isinstance(document.json, Mapping) else _yearly(document)


def _yearly(document: Document) -> Layout | None:
    table = find_table(document, lambda keys: "hours" in keys[1:])
    if table is None:
        return None
    hours = table.keys.index("hours", 1)
    if not any(re.fullmatch(r"\d\d\s*-\s*\d\d", cell) for cell in table.texts(hours)[:24]):
        return None
    title = " ".join(cell for row in table.above for cell in row)
    # Users often cut the title off. The files are in EUR/MWh unless it says otherwise.
    unit = title if re.search(r"(?i)/\s*[MK]Wh", title) else "EUR/MWh?"
    columns = range(hours + 1, len(table.header))
    if "up" in table.keys:
        names: list[str] = [*(table.above[-1] if table.above else ()), *[""] * len(table.header)]
        zones = [next(filter(None, names[c::-1]), "") for c in range(len(table.header))]
        prices = [
            PriceColumn(c, unit, zone_name(zones[c]), _SIDES[table.keys[c]])
            for c in columns
            if table.keys[c] in _SIDES
        ]
    else:
        prices = [
            PriceColumn(c, unit, zone_name(table.header[c])) for c in columns if table.keys[c]
        ]
    return Layout("Nord Pool yearly file", table, [hours - 1, hours], CET, prices, day_first=True)


def _portal(document: Document) -> Layout | None:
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
