"""Recognise any table of times and prices by the words in its header.

That includes flexagg's own format, which has `time_utc` and a column in EUR/MWh for each zone.
"""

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

_TIME_WORDS = r"time|date|datum|dato|hour|start|utc|mtu|period|zeit|^(tid|day|from|von)"
_PRICE_WORDS = r"pri[cs]|preis|spot|eur|dkk|[km]wh|^value$"
_ZONE_CODES = r"(dk|no|se)\d|de(lu)?|fi|ee|lv|lt|nl|be|fr|at|pl|es|pt|ch|cz|sys"
_KINDS: dict[str, Kind] = {"up": "up", "down": "down", "imbalance": "imbalance"}
_AFTER_ZONE = f"$|{_PRICE_WORDS}|{'|'.join(_KINDS)}"
"""A zone's code at the start of a column's key counts only if one of these follows it."""
_SAMPLE_ROWS = 50


def recognise(document: Document, options: PriceOptions) -> Layout | None:
    """Return the layout of a table of times and prices, or `None` if no header is found.

    Columns that `options` name are taken as given, and the others are guessed.
    """
    user_column = options.time_column or options.price_column

    def is_header(keys: list[str]) -> bool:
        if user_column:
            return key(user_column) in keys or key(user_column.partition("+")[0]) in keys
        words = [name for name in keys if name]
        known = [
            bool(re.search(f"{_TIME_WORDS}|{_PRICE_WORDS}|^({_ZONE_CODES})$", name))
            for name in words
        ]
        return len(keys) > 1 and any(known) and not any(name[0].isdigit() for name in words)

    if (table := find_table(document, is_header)) is None:
        return None
    time = table.named_by_user(options.time_column) if options.time_column else _time_columns(table)
    columns = (
        table.columns(options.price_column) if options.price_column else _price_columns(table, time)
    )
    unit_notes = " ".join(cell for row in table.above for cell in row)
    for column in table.matching("^(unit|currency)$"):
        if len(stated := set(table.texts(column)) - {""}) > 1:
            raise table.error(f"the rows differ in {table.header[column]}; split the file")
        unit_notes += " " + "".join(stated)
    is_own_format = table.keys[time[0]] == "timeutc"
    prices = [_price_column(table, column, unit_notes, is_own_format) for column in columns]
    # If there are prices in euros, ignore those in other currencies.
    if any(find_unit(price.unit)[0] == "EUR" for price in prices):
        prices = [price for price in prices if find_unit(price.unit)[0] in ("EUR", None)]
    zone, sequence = (
        table.find("zone", "area", "price area", "bidding zone"),
        table.find("sequence", "auction"),
    )
    return Layout(
        "plain table", table, time, stated_timezone(table.heading(time[0])), prices, zone, sequence
    )


def names_a_zone(text: str) -> bool:
    return bool(re.fullmatch(_ZONE_CODES, key(text)))


def _time_columns(table: Table) -> list[int]:
    """Return the column of start times, preferring UTC, and any column of the time of day."""

    def holds_starts(column: int, name: str) -> bool:
        if re.search("^(end|to$|bis)|end(ing)?(utc|cet)?$", name):
            return False
        # A short number may be a spreadsheet's date, but only under a heading that suggests a time.
        return any(
            looks_like_time(cell)
            and (re.search(_TIME_WORDS, name) or not re.fullmatch(r"[\d.,]{1,7}", cell))
            for cell in table.texts(column)[:_SAMPLE_ROWS]
        )

    candidates = [column for column, name in enumerate(table.keys) if holds_starts(column, name)]
    if not candidates:
        raise table.error(
            f"no column holds start times; add one, or name it with --time-column. Found: {table.listed()}"
        )
    start = next((column for column in candidates if "utc" in table.keys[column]), candidates[0])
    named_like_clock = table.matching("^(hours?|time|starttime|start|zeit|uhrzeit|tid)(utc|cet)?$")
    clocks = [column for column in named_like_clock if column not in candidates]
    return [start, *clocks[:1]]


def _price_columns(table: Table, time: list[int]) -> list[int]:
    """Return the columns named after a zone, else those named as prices, else the only filled one."""
    others = [
        column
        for column, name in enumerate(table.keys)
        if column not in time
        and name
        and not re.fullmatch("(price)?(area|zone|unit)|currency", name)
    ]
    named_by_zone = [
        other for other in others if re.match(rf"({_ZONE_CODES})({_AFTER_ZONE})", table.keys[other])
    ]
    named_as_price = [
        other
        for other in others
        if re.search(_PRICE_WORDS, key(table.heading(other))) or table.keys[other] in _KINDS
    ]
    filled = [other for other in others if not is_empty(table.texts(other)[:_SAMPLE_ROWS]).all()]
    if not (columns := named_by_zone or named_as_price or (filled if len(filled) == 1 else [])):
        raise table.error(
            f"which column holds the price? Name it with --price-column. Found: {table.listed()}"
        )
    return columns


def _price_column(table: Table, column: int, unit_notes: str, is_own_format: bool) -> PriceColumn:
    """Read a column's zone, kind and unit from its heading.

    `unit_notes` is the text of the title rows and of any unit or currency column. It supplies what
    the heading leaves out of the unit.
    """
    name, heading = table.keys[column], table.heading(column)
    zone = re.match(rf"({_ZONE_CODES})(?={_AFTER_ZONE})", name) or re.search(r"(dk|no|se)\d", name)
    kinds = [_KINDS[word] for word in words_of(heading) if word in _KINDS]
    unit = heading if all(find_unit(heading)) else f"{heading} {unit_notes}"
    if is_own_format and zone and not any(find_unit(unit)):
        unit = "EUR/MWh?"
    return PriceColumn(
        column, unit, zone_name(zone[0].upper() if zone else ""), kinds[0] if kinds else "day-ahead"
    )
