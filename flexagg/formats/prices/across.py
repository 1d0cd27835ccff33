"""Recognise a wide table, which has a column for each period and a row for each day or zone."""

import re
from dataclasses import replace

import numpy as np

from flexagg.formats.prices.layout import (
    SUMMARIES,
    Layout,
    PriceColumn,
    PriceOptions,
    is_volume,
    zone_in,
)
from flexagg.formats.prices.plain import best_date_column, title_date
from flexagg.formats.prices.starts import period_number
from flexagg.formats.tabular.currencies import find_unit
from flexagg.formats.tabular.sheets import Document, Sheet, require_size
from flexagg.formats.tabular.table import Table, find_table, key
from flexagg.formats.tabular.times import clock_range_s, looks_like_time
from flexagg.formats.tabular.zones import stated_timezone, timezone_in_title

MIN_PERIODS = 23


def recognise(document: Document, options: PriceOptions) -> Layout | None:
    """Reshape a wide table to one row for each price, and return its layout; else return `None`."""
    if (wide := find_table(document, _has_periods) or _transposed(document)) is None:
        return None
    if len(periods := _period_columns(wide.header)) < MIN_PERIODS:
        return None
    cells = wide.head(len(wide))
    has_number = np.array([bool(re.search("[0-9]", "".join(row[periods]))) for row in cells], bool)
    wide.keep(has_number)
    cells = cells[has_number]
    others = [
        n
        for n, name in enumerate(wide.keys)
        if n not in periods and not re.fullmatch(SUMMARIES, name)
    ]
    dates = [n for n in others if any(map(_is_date, wide.texts(n)[:50]))]
    date = wide.columns(options.time_column)[0] if options.time_column and dates else None
    if date is None and dates:
        date = best_date_column(wide, dates)
    described = [
        n
        for n in others
        if n not in dates and any(re.search(r"[^\W\d_]{2}", c) for c in wide.texts(n)[:50])
    ]
    described = [n for n in described if not any(map(_is_weekday, wide.texts(n)[:7]))]
    labels = [" ".join(row[described]) for row in cells]
    chosen = _price_labels(wide, labels, options)
    title = " ".join(
        [*(cell for row in wide.above for cell in row), *(wide.header[n] for n in others)]
    )

    require_size(wide.source, len(wide) * len(periods))
    long = Sheet(wide.source, wide.separator, wide.place, [*wide.above], title=wide.title)
    long.lines = [wide.header_line] * (len(long.rows) + 1)
    long.rows.append(["date", _period_heading(wide, periods), "zone", "price"])
    day = title_date(wide) if date is None else ""
    for line, row, label in zip(wide.lines.tolist(), cells, labels, strict=True):
        if label in chosen:
            row_day = day if date is None else row[date]
            long.rows += [[row_day, wide.header[n], _zone(label), row[n]] for n in periods]
            long.lines += [line] * len(periods)
    unit = chosen[0] if chosen and all(find_unit(chosen[0])) else " ".join([*chosen[:1], title])
    layout = Layout(
        "periods across",
        Table(long, len(wide.above)),
        [0, 1],
        timezone_in_title(wide) or stated_timezone(" ".join(wide.header)),
        [PriceColumn(3, unit)],
        2,
        marks_starts=False,
    )
    zones = list(map(_zone, chosen))
    return replace(layout, default_zone=zones[0]) if zones and "DK1" not in zones else layout


def _transposed(document: Document) -> Table | None:
    """Transpose a table that has a column for each day. Return `None` if there is no such table."""
    table = find_table(
        document,
        lambda keys: (
            len(keys) > 1
            and keys[0].isalpha()
            and all(re.fullmatch("[0-9]{6,14}", name.replace("t", "")) for name in keys[1:])
        ),
    )
    if table is None or not all(map(_is_date, table.header[1:])):
        return None
    rows = [
        *table.above,
        *np.vstack([np.array(table.header, dtype=object), table.head(len(table))]).T.tolist(),
    ]
    return Table(
        Sheet(
            table.source,
            table.separator,
            "column",
            rows,
            [*range(1 - len(table.above), 1 + len(table.header))],
            table.title,
        ),
        len(table.above),
    )


def _has_periods(keys: list[str]) -> bool:
    """Tell whether a row's keys may be a header of periods. The keys of clock times have no colons."""
    numbers = [int(digits[:12]) for name in keys if (digits := re.sub("[^0-9]", "", name))]
    return len(numbers) >= MIN_PERIODS and abs(np.sign(np.diff(numbers[:MIN_PERIODS])).mean()) > 0.8


def _period_columns(header: list[str]) -> list[int]:
    def is_period(name: str) -> bool:
        is_clock = re.fullmatch(r"[0-9]{1,2}[abAB]?:[0-9]{2}(:00)?", name)
        return bool(is_clock) or not (
            np.isnan(period_number(name)[0]) and np.isnan(clock_range_s(name)[0])
        )

    return [
        n
        for n, name in enumerate(header)
        if is_period(name) and not re.fullmatch(SUMMARIES, key(name))
    ]


def _period_heading(wide: Table, periods: list[int]) -> str:
    """Return a name for the column of periods that keeps the meaning of headings such as "HE 1"."""
    return "hour ending" if re.match("he[0-9]|hourending", wide.keys[periods[0]]) else "period"


def _is_date(cell: str) -> bool:
    return looks_like_time(cell) and not re.fullmatch(r"[0-9]+[.,][0-9]*", cell)


def _is_weekday(cell: str) -> bool:
    return bool(re.fullmatch(r"(?i)(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?", cell))


def _price_labels(wide: Table, labels: list[str], options: PriceOptions) -> list[str]:
    """Return the labels of the rows that hold prices: those that the user names, else all but volumes."""
    distinct = list(dict.fromkeys(labels))
    if options.price_column:
        chosen = [label for label in distinct if key(options.price_column) in key(label)]
        if not chosen:
            found = ", ".join(repr(label[:60]) for label in distinct[:20])
            raise wide.error(
                f"the periods run across, and no row is named {options.price_column}. Found: {found}"
            )
    else:
        chosen = [label for label in distinct if not is_volume(label)]
    in_euros = [label for label in chosen if find_unit(label)[0] == "EUR"]
    chosen = in_euros or chosen
    if len({find_unit(label) for label in chosen}) > 1:
        raise wide.error("the rows differ in their unit; split the file")
    return chosen


def _zone(label: str) -> str:
    name = re.sub(r"\s*[(\[].*", "", label)
    return zone_in(label) or ("" if re.fullmatch(r"(?i)(spot |day.ahead )?prices?", name) else name)
