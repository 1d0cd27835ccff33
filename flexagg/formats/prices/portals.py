"""Recognise the exports of SMARD, Ember, Open Power System Data and Energy-Charts.

Each function returns the layout, or `None` if the document is not from its portal.
"""

import re
from collections.abc import Mapping

from flexagg.errors import InputError
from flexagg.formats.prices.layout import Layout, PriceColumn, zone_name
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table
from flexagg.formats.tabular.zones import CET, stated_timezone


def smard(document: Document) -> Layout | None:
    """Recognise a SMARD export, which has a price column for each zone.

    Its end times are ignored, because one of them is wrong each year.
    """
    time_headers = ({"datumvon", "datumbis"}, {"startdate", "enddate"}, {"datum", "anfang", "ende"})
    table = find_table(document, lambda keys: any(names <= set(keys) for names in time_headers))
    if table is None:
        return None
    prices = [
        PriceColumn(column, name, zone_name(name.partition("[")[0]))
        for column, name in enumerate(table.header)
        if re.search(r"(?i)\[.{1,3}/MWh\]", name)
    ]
    time = table.matching("^(datumvon|startdate|datum|anfang)$")
    return Layout("SMARD", table, time, CET, prices, day_first=True) if prices else None


def ember(document: Document) -> Layout | None:
    """Recognise an Ember export, which has a row for each country and hour."""
    table = find_table(document, lambda keys: {"country", "datetimeutc"} <= set(keys))
    if table is None:
        return None
    prices = [PriceColumn(column, table.heading(column)) for column in table.matching("^price")]
    return Layout(
        "Ember", table, table.columns("Datetime (UTC)"), "UTC", prices, table.find("Country")
    )


def opsd(document: Document) -> Layout | None:
    """Recognise Open Power System Data's time series, and pick out their price columns.

    The file states no unit. British prices are in GBP/MWh, and all others in EUR/MWh.
    """
    if (table := find_table(document, lambda keys: "utctimestamp" in keys)) is None:
        return None
    prices = []
    for column in table.matching("pricedayahead$"):
        zone = zone_name(re.sub(r"(?i).?price.?day.?ahead", "", table.header[column]))
        prices.append(
            PriceColumn(column, "GBP/MWh" if zone.upper().startswith("GB") else "EUR/MWh", zone)
        )
    return (
        Layout("Open Power System Data", table, table.columns("utc_timestamp"), "UTC", prices)
        if prices
        else None
    )


def energy_charts(document: Document) -> Layout | None:
    """Recognise Energy-Charts' JSON lists of times and prices, or its web export."""
    if isinstance(document.json, Mapping) and "unix_seconds" in document.json:
        times, values = document.json["unix_seconds"], document.json.get("price")
        if not (isinstance(times, list) and isinstance(values, list) and len(times) == len(values)):
            raise InputError(
                f"{document.source}: unix_seconds and price must be lists of one length. Download it again."
            )
        rows = [
            {"unix_seconds": time, "price": value}
            for time, value in zip(times, values, strict=True)
        ]
        table = Table.of_records(document.source, rows, ("unix_seconds", "price"))
        return Layout(
            "Energy-Charts API", table, [0], "UTC", [PriceColumn(1, str(document.json.get("unit")))]
        )

    def is_header(keys: list[str]) -> bool:
        has_date = any(re.match("dat(e|um)", name) for name in keys)
        return has_date and any(re.match("dayaheadau[ck]tion", name) for name in keys)

    if (web := find_table(document, is_header)) is None:
        return None
    time, columns = web.matching("^dat(e|um)")[0], web.matching("^dayaheadau[ck]tion")
    # The zone stands in parentheses at the end of a heading.
    zones = {
        column: "".join(re.findall(r"\(([^()]*)\)$", web.header[column])) for column in columns
    }
    prices = [
        PriceColumn(column, web.heading(column), zone_name(zone)) for column, zone in zones.items()
    ]
    return Layout(
        "Energy-Charts web export", web, [time], stated_timezone(web.header[time]), prices
    )
