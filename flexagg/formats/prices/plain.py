"""Recognise any table of times and prices by the words in its header.

That includes flexagg's own format, which has `time_utc` and a column in EUR/MWh for each zone.
"""

import logging
import re

from flexagg.formats.prices.layout import (
    ZONE_CODES,
    Kind,
    Layout,
    PriceColumn,
    PriceOptions,
    is_volume,
    zone_in,
    zone_name,
)
from flexagg.formats.prices.starts import header_marks
from flexagg.formats.prices.time_columns import TIME_WORDS, time_columns
from flexagg.formats.tabular.currencies import find_unit
from flexagg.formats.tabular.numbers import is_empty
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table, key, words_of
from flexagg.formats.tabular.zones import stated_timezone, timezone_in_title

_PRICE_WORDS = r"pri[cs]|preis|precio|prix|prezzo|cena|hinta|spot|eur|dkk|[km]wh|^value"
_KINDS: dict[str, Kind] = {"up": "up", "down": "down", "imbalance": "imbalance"}
_AFTER_ZONE = f"$|{_PRICE_WORDS}|{'|'.join(_KINDS)}"
"""A zone's code at the start of a column's key counts only if one of these follows it."""
_PLACES = (
    "((?<!time)(?<!zeit)(?<!tids)zone|area|region|country|bzn|geoname|settlementpoint|hub|node)"
    "(code|name)?$"
)
_SAMPLE_ROWS = 50

log = logging.getLogger(__name__)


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
            bool(re.search(f"{TIME_WORDS}|{_PRICE_WORDS}|^({ZONE_CODES})$", name)) for name in words
        ]
        are_data = [
            name[0].isdigit() and not (own and sum(known) > 2)
            for name, own in zip(words, known, strict=True)
        ]
        return len(keys) > 1 and any(known) and not any(are_data)

    def names_a_time(keys: list[str]) -> bool:
        return is_header(keys) and any(re.search(TIME_WORDS, name) for name in keys)

    # A row of titles above the header may speak of prices too.
    table = find_table(document, names_a_time)
    if table is None and (table := find_table(document, is_header)) is None:
        return None
    time = time_columns(
        table, table.named_by_user(options.time_column) if options.time_column else []
    )
    columns = (
        table.columns(options.price_column) if options.price_column else _price_columns(table, time)
    )
    unit_notes = " ".join(cell for row in table.above for cell in row)
    for column in table.matching("(unit|currency)(code)?$"):
        if len(stated := set(table.texts(column)) - {""}) > 1:
            raise table.error(f"the rows differ in {table.header[column]}; split the file")
        unit_notes += " " + "".join(stated)
    is_own_format = table.keys[time[0]] == "timeutc"
    prices = [_price_column(table, column, unit_notes, is_own_format) for column in columns]
    # If there are prices in euros, ignore those in other currencies.
    if any(find_unit(price.unit)[0] == "EUR" for price in prices):
        prices = [price for price in prices if find_unit(price.unit)[0] in ("EUR", None)]
    zone, sequence = _zone_column(table), table.find("sequence", "auction")
    timezone = stated_timezone(" ".join(map(table.heading, time))) or timezone_in_title(table)
    return Layout(
        "plain table", table, time, timezone, prices, zone, sequence, marks_starts=is_own_format
    )


def names_a_zone(text: str) -> bool:
    return bool(re.fullmatch(ZONE_CODES, key(text)))


def _zone_column(table: Table) -> int | None:
    """Return the column of each row's zone. A country or the like counts if it has codes, or differs."""
    if (
        column := table.find("zone", "area", "price area", "bidding zone", "area code")
    ) is not None:
        return column
    for column in table.matching(_PLACES):
        if len(names := set(table.texts(column))) > 1 or any(map(names_a_zone, names)):
            return column
    return None


def _price_columns(table: Table, time: list[int]) -> list[int]:
    """Return the columns named after a zone, else those named as prices, else the only filled one."""
    others = [
        column
        for column, name in enumerate(table.keys)
        if column not in time
        and name
        and not re.search(f"{_PLACES}|(unit|currency)(code)?$", name)
        and not is_volume(table.heading(column))
    ]
    named_by_zone = [
        other for other in others if re.match(rf"({ZONE_CODES})({_AFTER_ZONE})", table.keys[other])
    ]
    named_as_price = [
        other
        for other in others
        if re.search(_PRICE_WORDS, key(table.heading(other))) or table.keys[other] in _KINDS
    ]
    filled = [other for other in others if not is_empty(table.texts(other)[:_SAMPLE_ROWS]).all()]
    filled = [other for other in filled if header_marks(table.header[other]) is None]
    plainly = [other for other in named_as_price if table.keys[other] == "price"]
    if len(plainly) == 1 < len(named_as_price) and not named_by_zone:
        log.info(
            "%s: the column %s is read; --price-column chooses another.",
            table.source,
            table.header[plainly[0]],
        )
        named_as_price = plainly
    if not filled and not named_as_price and not named_by_zone:
        raise table.error(
            f"no column holds a price, and a volume is none; add one. Found: {table.listed()}"
        )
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
    zone = re.match(rf"({ZONE_CODES})(?={_AFTER_ZONE})", name) or re.search(r"(dk|no|se)\d", name)
    kinds = [_KINDS[word] for word in words_of(heading) if word in _KINDS]
    unit = heading if all(find_unit(heading)) else f"{heading} {unit_notes}"
    if (
        find_unit(unit)[0] == "ct"
        and (currency := table.find("currency", "currency code")) is not None
    ):
        unit += " " + "".join(set(table.texts(currency)))
    if is_own_format and zone and not any(find_unit(unit)):
        unit = "EUR/MWh?"
    return PriceColumn(
        column,
        unit,
        zone_name(zone[0].upper() if zone else zone_in(heading) or ""),
        kinds[0] if kinds else "day-ahead",
    )
