"""Recognise any table of times and prices by the words in its header.

That includes flexagg's own format, which has `time_utc` and a column in EUR/MWh for each zone.
"""

import logging
import re

import numpy as np

from flexagg.formats.prices.layout import (
    ZONE_CODES,
    Kind,
    Layout,
    PriceColumn,
    PriceOptions,
    is_volume,
    stated_timezone,
    words_of,
    zone_name,
)
from flexagg.formats.prices.starts import header_marks
from flexagg.formats.tabular.currencies import find_unit
from flexagg.formats.tabular.numbers import is_empty
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table, key
from flexagg.formats.tabular.time_cells import clock_range_s, looks_like_time

_TIME_WORDS = (
    "time|date|datum|dato|hour|start|utc|mtu|period|zeit|interval|fecha|hora|"
    "^(tid|day|from|von|he$)|from$"
)
_PRICE_WORDS = r"pri[cs]|preis|precio|prix|prezzo|cena|hinta|spot|eur|dkk|[km]wh|^value"
_KINDS: dict[str, Kind] = {"up": "up", "down": "down", "imbalance": "imbalance"}
_AFTER_ZONE = f"$|{_PRICE_WORDS}|{'|'.join(_KINDS)}"
"""A zone's code at the start of a column's key counts only if one of these follows it."""
_CLOCK_NAMES = (
    "^(delivery|settlement|trading)?(hours?|he|hb|h|time|start|end|period|interval|quarter|qh|half|mtu|isp|sp|"
    "zeit|uhrzeit|tid|hora|ora|heure|stunde|uur|hodina|godzina|timme|tunti|periodo|from|to|von|bis)"
    "(ofday|hour|time|start|end|ending|beginning|index|number|no|nr|id|interval)?(utc|cet|local)?$"
)
_DATE_ALONE = re.compile(r"\d{5}|\d{8}|[^:]*[-./ ][^:]*|.*[T ]00:00(:00)?")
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
            bool(re.search(f"{_TIME_WORDS}|{_PRICE_WORDS}|^({ZONE_CODES})$", name))
            for name in words
        ]
        return len(keys) > 1 and any(known) and not any(name[0].isdigit() for name in words)

    def names_a_time(keys: list[str]) -> bool:
        return is_header(keys) and any(re.search(_TIME_WORDS, name) for name in keys)

    # A row of titles above the header may speak of prices too.
    table = find_table(document, names_a_time)
    if table is None and (table := find_table(document, is_header)) is None:
        return None
    time = _time_columns(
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
    zone, sequence = (
        table.find("zone", "area", "price area", "bidding zone", "area code"),
        table.find("sequence", "auction"),
    )
    timezone = stated_timezone(" ".join(map(table.heading, time)))
    return Layout(
        "plain table", table, time, timezone, prices, zone, sequence, marks_starts=is_own_format
    )


def names_a_zone(text: str) -> bool:
    return bool(re.fullmatch(ZONE_CODES, key(text)))


def title_date(table: Table) -> str:
    """Return the date of a table that has it in its title. A cell of only a date counts first."""
    cells = [table.title, *(cell for row in table.above for cell in row)]
    alone = [
        cell for cell in cells if looks_like_time(cell) and not re.fullmatch(r"[\d.,]{1,7}", cell)
    ]
    among_words = re.findall(
        r"\d{1,4}[-./]\d\d?[-./]\d{2,4}|\d\d? [A-Z][a-z]{2,8} \d{4}", " ".join(cells)
    )
    dates = list(dict.fromkeys(alone or filter(looks_like_time, among_words)))
    if len(dates) != 1:
        named = f"the title names {' and '.join(dates[:3])}" if dates else "neither does the title"
        raise table.error(
            f"no column holds a date, and {named}; add a column of dates. Found: {table.listed()}"
        )
    return dates[0]


def _time_columns(table: Table, given: list[int]) -> list[int]:
    """Return the column of times; or that of dates, and that of the time of day or the period.

    Starts count before ends, and UTC before local time. A date may come from the title.
    """

    def sample(column: int) -> list[str]:
        return [cell for cell in table.cells[:_SAMPLE_ROWS, column] if cell]

    def holds_dates(column: int) -> bool:
        # A short number may be a spreadsheet's date, but only under a heading that suggests a time.
        is_named = column in given or re.search(_TIME_WORDS, table.keys[column])
        return any(
            looks_like_time(cell) and (is_named or not re.fullmatch(r"[\d.,]{1,7}", cell))
            for cell in sample(column)
        )

    def holds_clock(column: int) -> bool:
        cells, is_named = sample(column), re.search(_CLOCK_NAMES, table.keys[column])
        are_ranges = [not np.isnan(clock_range_s(cell)[0]) for cell in cells]
        return bool(cells) and (
            all(are_ranges)
            or bool(
                is_named
                and any(re.search("[0-9]", cell) for cell in cells)
                and (len(set(cells)) > 1 or len(cells) == 1)
            )
        )

    def is_end(column: int) -> bool:
        return header_marks(table.header[column]) == "end"

    if len(given) == 2:
        return given
    every = range(len(table.keys))
    dates = [column for column in every if holds_dates(column)]
    clocks = [column for column in every if column not in dates and holds_clock(column)]
    # Numbers need no guess at the hour that the clocks repeat, but only whole days show their step.
    clocks.sort(key=lambda column: (is_end(column), ":" not in "".join(sample(column))))
    if given and given[0] in clocks:
        clocks = given
    elif given:
        dates = given
    if not dates and clocks:
        dates = [table.add_column("date", title_date(table))]
    if not dates:
        first_row = ", ".join(repr(cell[:40]) for cell in table.cells[:1, :10].ravel())
        raise table.error(
            f"no column holds times; add one. Found: {table.listed()}"
            + f", with the cells {first_row}" * bool(first_row)
        )
    distinct = {column: len(set(sample(column))) for column in dates}
    is_daily = {
        column: all(_DATE_ALONE.fullmatch(cell) for cell in sample(column)) for column in dates
    }
    best = min(
        dates,
        key=lambda column: (
            distinct[column] < max(distinct.values()) / 3,
            is_end(column),
            "utc" not in table.keys[column],
        ),
    )
    needs_clock = (
        is_daily[best] or distinct[best] <= len(sample(best)) / 3 or given[:1] == clocks[:1] != []
    )
    return [best, *clocks[: bool(needs_clock)]]


def _price_columns(table: Table, time: list[int]) -> list[int]:
    """Return the columns named after a zone, else those named as prices, else the only filled one."""
    others = [
        column
        for column, name in enumerate(table.keys)
        if column not in time
        and name
        and not re.search("^(price)?(area|zone)$|(unit|currency)(code)?$", name)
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
    if is_own_format and zone and not any(find_unit(unit)):
        unit = "EUR/MWh?"
    return PriceColumn(
        column, unit, zone_name(zone[0].upper() if zone else ""), kinds[0] if kinds else "day-ahead"
    )
