"""Recognise any table of times and prices by the words in its header, and by its first cells.

That includes flexagg's own format, which has `time_utc` and a column in EUR/MWh for each zone.
"""

import logging
import re

import numpy as np
import pandas as pd

from flexagg.formats.prices.layout import (
    SUMMARIES,
    ZONE_CODES,
    Kind,
    Layout,
    PriceColumn,
    PriceOptions,
    is_volume,
    is_zone_code,
    zone_in,
    zone_name,
)
from flexagg.formats.prices.starts import header_marks, numbers_in, split_dated_ranges
from flexagg.formats.tabular import typed
from flexagg.formats.tabular.currencies import find_unit
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table, key, words_of
from flexagg.formats.tabular.times import clock_range_s, looks_like_time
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


TIME_WORDS = (
    "time|date|datum|dato|hour|start|utc|mtu|period|zeit|interval|fecha|hora|"
    "^(tid|day|from|von|he$)|from$"
)
_CLOCK_NAMES = (
    "^(delivery|settlement|trading)?(hours?|he|hb|h|time|start|end|period|interval|quarter|qh|half|minutes?|mtu|isp|sp|"
    "zeit|uhrzeit|tid|hora|ora|heure|stunde|uur|hodina|godzina|timme|tunti|periodo|from|to|von|bis)"
    "(ofday|hour|time|start|end|ending|beginning|index|number|no|nr|id|interval)?(utc|cet|local)?$"
)
_DATE_ALONE = re.compile(r"\d{5}|\d{8}|[^:]*[-./ ][^:]*|.*[T ]00:00(:00)?")
_OTHER_DATES = "trad|auction|publi|updat|creat|issu|modif|download|export|version"
"""A column with such a name is used only if no other holds dates."""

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
            name[0].isdigit() and not (is_known and sum(known) > 2)
            for name, is_known in zip(words, known, strict=True)
        ]
        return len(keys) > 1 and any(known) and not any(are_data)

    def names_a_time(keys: list[str]) -> bool:
        return is_header(keys) and any(re.search(TIME_WORDS, name) for name in keys)

    def names_time_and_price(keys: list[str]) -> bool:
        prices = (
            re.search(f"{_PRICE_WORDS}|cost|^({ZONE_CODES})$", name) and not is_volume(name)
            for name in keys
        )
        return not document.sheets and names_a_time(keys) and any(prices)

    # A longer list may have times too, and a row of titles above the header may speak of prices.
    tables = (
        find_table(document, test) for test in (names_time_and_price, names_a_time, is_header)
    )
    if (table := next((table for table in tables if table is not None), None)) is None:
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
    is_flexagg_format = table.keys[time[0]] == "timeutc"
    prices = [_price_column(table, column, unit_notes, is_flexagg_format) for column in columns]
    # If there are prices in euros, ignore those in other currencies.
    if any(find_unit(price.unit)[0] == "EUR" for price in prices):
        prices = [price for price in prices if find_unit(price.unit)[0] in ("EUR", None)]
    zone, sequence = _zone_column(table), table.find("sequence", "auction")
    timezone = stated_timezone(" ".join(map(table.heading, time))) or timezone_in_title(table)
    return Layout(
        "plain table", table, time, timezone, prices, zone, sequence, marks_starts=is_flexagg_format
    )


def _time_columns(table: Table, given: list[int]) -> list[int]:
    """Return the column of times, or the column of dates and that of the time of day or period.

    Starts are preferred to ends, and UTC to local time. The table gains a column if the date comes from
    its title or from three columns, or if the period comes from an hour and its quarter.
    """
    if len(given) == 2:
        return _tidied(table, *given)
    every = range(len(table.keys))
    dates = [column for column in every if _holds_dates(table, column, is_given=column in given)]
    clocks = [column for column in every if column not in dates and _holds_clock(table, column)]
    clocks.sort(
        key=lambda column: (_is_end(table, column), ":" not in "".join(_sample(table, column)))
    )
    clock_is_given = bool(given) and given[0] in clocks
    if given and not clock_is_given:
        dates = given
    if not dates and not clocks:
        cells = ", ".join(repr(cell[:40]) for cell in table.head(1)[:, :10].ravel())
        raise table.error(
            f"no column holds times; add one. Found: {table.listed()}"
            + f", with the cells {cells}" * bool(cells)
        )
    date = best_date_column(table, dates) if dates else _added_dates(table)
    cells_of_date = _sample(table, date)
    is_daily = (
        all(map(_DATE_ALONE.fullmatch, cells_of_date))
        or len(set(cells_of_date)) <= len(cells_of_date) / 3
    )
    if not (clock_is_given or (clocks and is_daily)):
        return split_dated_ranges(table, date) or [date]
    return _tidied(table, date, given[0] if clock_is_given else _finest_clock(table, clocks))


def best_date_column(table: Table, dates: list[int]) -> int:
    """Choose the column of delivery dates. Prefer one that varies, then starts, then UTC."""
    dates = [column for column in dates if not re.search(_OTHER_DATES, table.keys[column])] or dates
    distinct = {column: len(set(_sample(table, column))) for column in dates}
    return min(
        dates,
        key=lambda column: (
            distinct[column] < max(distinct.values()) / 3,
            _is_end(table, column),
            "utc" not in table.keys[column],
        ),
    )


def other_start_columns(layout: Layout) -> list[int]:
    """Return the columns besides the layout's own that may hold the intervals' starts."""
    table = layout.table
    return [
        column
        for column, name in enumerate(table.keys)
        if column not in layout.time
        and _holds_dates(table, column, is_given=False)
        and not (_is_end(table, column) or re.search(_OTHER_DATES, name))
    ]


def title_date(table: Table) -> str:
    """Return the date in a table's title, preferring a cell that holds nothing else."""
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


def _zone_column(table: Table) -> int | None:
    """Return the column of zones. One of countries or the like counts if it varies or holds zone codes."""
    if (
        column := table.find("zone", "area", "price area", "bidding zone", "area code")
    ) is not None:
        return column
    for column in table.matching(_PLACES):
        if len(names := set(table.texts(column))) > 1 or any(map(is_zone_code, names)):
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
        column
        for column in others
        if re.match(rf"({ZONE_CODES})({_AFTER_ZONE})", table.keys[column])
    ]
    named_as_price = [
        column
        for column in others
        if re.search(_PRICE_WORDS, key(table.heading(column))) or table.keys[column] in _KINDS
    ]
    filled = [column for column in others if not table.is_empty(column)[:_SAMPLE_ROWS].all()]
    filled = [column for column in filled if header_marks(table.header[column]) is None]
    named_price = [column for column in named_as_price if table.keys[column] == "price"]
    if len(named_price) == 1 < len(named_as_price) and not named_by_zone:
        log.info(
            "%s: the column %s is read; `price_column=` chooses another.",
            table.source,
            table.header[named_price[0]],
        )
        named_as_price = named_price
    if not filled and not named_as_price and not named_by_zone:
        raise table.error(
            f"no column holds a price, and a volume is none; add one. Found: {table.listed()}"
        )
    if not (columns := named_by_zone or named_as_price or (filled if len(filled) == 1 else [])):
        raise table.error(
            f"which column holds the price? Name it with `price_column=`. Found: {table.listed()}"
        )
    return columns


def _price_column(
    table: Table, column: int, unit_notes: str, is_flexagg_format: bool
) -> PriceColumn:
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
    if is_flexagg_format and zone and not any(find_unit(unit)):
        unit = "EUR/MWh?"
    return PriceColumn(
        column,
        unit,
        zone_name(zone[0].upper() if zone else zone_in(heading) or ""),
        kinds[0] if kinds else "day-ahead",
    )


def _sample(table: Table, column: int) -> list[str]:
    return [cell for cell in table.sample(column, _SAMPLE_ROWS) if cell]


def _is_end(table: Table, column: int) -> bool:
    return header_marks(table.header[column]) == "end"


def _holds_dates(table: Table, column: int, *, is_given: bool) -> bool:
    """Tell whether a column holds dates. Short numbers count only under a heading that suggests a time."""
    is_named = is_given or re.search(TIME_WORDS, table.keys[column])
    return any(
        looks_like_time(cell) and (is_named or not re.fullmatch(r"[\d.,]{1,7}", cell))
        for cell in _sample(table, column)
    )


def _holds_clock(table: Table, column: int) -> bool:
    if not (cells := _sample(table, column)):
        return False
    if re.search(_CLOCK_NAMES, table.keys[column]):
        return any(re.search("[0-9]", cell) for cell in cells) and (
            len(set(cells)) > 1 or len(cells) == 1
        )
    return not any(np.isnan(clock_range_s(cell)[0]) for cell in cells)


def _added_dates(table: Table) -> int:
    parts = [table.find(name) for name in ("year", "month", "day")]
    if None in parts:
        return table.add_column("date", title_date(table))
    year, month, day = (table.texts(column) for column in parts if column is not None)
    return table.add_column("date", year + "-" + month + "-" + day)


def _finest_clock(table: Table, clocks: list[int]) -> int:
    """Return the first column of clock times, else the finest numbering, which may combine two columns."""
    numbered = {
        column: numbers.values for column in clocks if (numbers := numbers_in(table.texts(column)))
    }
    if clocks[0] not in numbered or len(numbered) == 1:
        return clocks[0]
    parts, *_, finest = sorted(numbered, key=lambda column: len(pd.unique(numbered[column])))
    hours, (listed, part) = numbered[finest], np.unique(numbered[parts], return_inverse=True)
    if len(listed) not in (2, 4, 12) or np.nanmax(hours) > 25:
        return finest
    periods = (hours - (np.nanmin(hours) > 0)) * len(listed) + part + 1
    return table.add_column("period", np.array([f"{number:g}" for number in periods], dtype=object))


def _tidied(table: Table, date: int, clock: int) -> list[int]:
    """Drop the rows of daily summaries, and fill in a date that only each day's first row has."""
    rows, labels = pd.factorize(table.texts(clock))
    table.keep(
        ~np.array([bool(re.fullmatch(SUMMARIES, key(label))) for label in labels], bool)[rows]
    )
    if typed.is_blank(table.values(date)).sum() > 0.9 * len(table):
        table.fill_down(date)
    return [date, clock]
