"""Any table of time and price; and flexagg's own, `time_utc` with a column for each zone."""

import re

from flexagg.formats.prices.layout import (
    Kind,
    Layout,
    PriceColumn,
    PriceOptions,
    stated_timezone,
    words_of,
    zone_name,
)
from flexagg.formats.prices.units import find_unit
from flexagg.formats.tabular.numbers import is_empty
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table, key
from flexagg.formats.tabular.times import looks_like_time

_TIME = r"time|date|datum|dato|hour|start|utc|mtu|period|zeit|^(tid|day|from|von)"
_PRICE = r"pri[cs]|preis|spot|eur|dkk|[km]wh|^value$"
_ZONE = r"(dk|no|se)\d|de(lu)?|fi|ee|lv|lt|nl|be|fr|at|pl|es|pt|ch|cz|sys"
_KINDS: dict[str, Kind] = {"up": "up", "down": "down", "imbalance": "imbalance"}


def recognise(document: Document, options: PriceOptions) -> Layout | None:
    named = options.time_column or options.price_column

    def is_header(keys: list[str]) -> bool:
        if named:
            return key(named) in keys or key(named.partition("+")[0]) in keys
        words = [name for name in keys if name]
        known = [bool(re.search(f"{_TIME}|{_PRICE}|^({_ZONE})$", name)) for name in words]
        return len(keys) > 1 and any(known) and not any(name[0].isdigit() for name in words)

    if (table := find_table(document, is_header)) is None:
        return None
    time = table.named_by_user(options.time_column) if options.time_column else _time_columns(table)
    columns = (
        table.columns(options.price_column) if options.price_column else _price_columns(table, time)
    )
    context = " ".join(cell for row in table.above for cell in row)
    for column in table.matching("^(unit|currency)$"):
        if len(stated := set(table.texts(column)) - {""}) > 1:
            raise table.error(f"the rows differ in {table.header[column]}; split the file")
        context += " " + "".join(stated)
    own = table.keys[time[0]] == "timeutc"
    prices = [_price_column(table, column, context, own) for column in columns]
    # Beside another currency, euros will do.
    if any(find_unit(price.unit)[0] == "EUR" for price in prices):
        prices = [price for price in prices if find_unit(price.unit)[0] in ("EUR", None)]
    zone, sequence = (
        table.find("zone", "area", "price area", "bidding zone"),
        table.find("sequence", "auction"),
    )
    return Layout(
        "plain table", table, time, stated_timezone(table.heading(time[0])), prices, zone, sequence
    )


def _time_columns(table: Table) -> list[int]:
    """The column of times, one in UTC first; with the clock's column if it has only dates."""
    sample = table.cells[:50]
    timed = [
        column
        for column, name in enumerate(table.keys)
        if not re.search("^(end|to$|bis)|end(ing)?(utc|cet)?$", name)
        and any(
            looks_like_time(cell)
            and (re.search(_TIME, name) or not re.fullmatch(r"[\d.,]{1,7}", cell))
            for cell in sample[:, column]
        )
    ]
    if not timed:
        raise table.error(
            f"no column holds start times; add one, or name it with --time-column. Found: {table.listed()}"
        )
    column = next((column for column in timed if "utc" in table.keys[column]), timed[0])
    clocks = [
        c
        for c in table.matching("^(hours?|time|starttime|start|zeit|uhrzeit|tid)(utc|cet)?$")
        if c not in timed
    ]
    return [column, *clocks[:1]]


def _price_columns(table: Table, time: list[int]) -> list[int]:
    others = [
        column
        for column, name in enumerate(table.keys)
        if column not in time
        and name
        and not re.fullmatch("(price)?(area|zone|unit)|currency", name)
    ]
    zoned = [
        c for c in others if re.match(rf"({_ZONE})($|{_PRICE}|{'|'.join(_KINDS)})", table.keys[c])
    ]
    priced = [
        c for c in others if re.search(_PRICE, key(table.heading(c))) or table.keys[c] in _KINDS
    ]
    filled = [c for c in others if not is_empty(table.texts(c)[:50]).all()]
    if not (columns := zoned or priced or (filled if len(filled) == 1 else [])):
        raise table.error(
            f"which column holds the price? Name it with --price-column. Found: {table.listed()}"
        )
    return columns


def _price_column(table: Table, column: int, context: str, own: bool) -> PriceColumn:
    name, heading = table.keys[column], table.heading(column)
    zone = re.match(rf"({_ZONE})(?=$|{_PRICE}|{'|'.join(_KINDS)})", name) or re.search(
        r"(dk|no|se)\d", name
    )
    kinds = [_KINDS[word] for word in words_of(heading) if word in _KINDS]
    unit = heading if all(find_unit(heading)) else f"{heading} {context}"
    if own and zone and not any(find_unit(unit)):
        unit = "EUR/MWh?"
    return PriceColumn(
        column, unit, zone_name(zone[0].upper() if zone else ""), kinds[0] if kinds else "day-ahead"
    )
