"""Read and write a tariff as a table of periods. See docs/tariffs.md."""

import itertools
import logging
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.tabular.currencies import find_unit
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table, key
from flexagg.formats.tariffs import days, peak_fees
from flexagg.formats.tariffs.other_columns import check_other_columns
from flexagg.formats.tariffs.stated import StatedTariff, TariffOptions, read_numbers, read_validity
from flexagg.model.arrays import Floats
from flexagg.model.clock_bands import (
    CLOCK_HINT,
    DASH,
    END_HINT,
    MINUTES_PER_DAY,
    between,
    clock_minutes,
    is_last_minute,
)
from flexagg.model.tariff import Tariff, TariffPeriod
from flexagg.model.time_grid import QUARTERS_PER_DAY

MAX_PERIODS = 5000
NIGHT_UNTIL_H = 6
"""In the Danish model, the price `low` holds from midnight until this hour."""
DAY_COLUMNS = ("valid_from", "valid_to", "months", "weekdays")
_FROM = ("from_h", "from", "from_hour", "from_time", "start", "start_hour", "start_time")
_TO = ("to_h", "to", "to_hour", "to_time", "end", "end_hour", "end_time")
_DANISH = ("low", "high", "peak", "peak_from_hour", "peak_to_hour")

log = logging.getLogger(__name__)


def read(document: Document, name: str | None, options: TariffOptions) -> StatedTariff | None:
    """Read the table's tariff, or the one of this name if it has several."""
    if (table := find_table(document, _is_header)) is None:
        return None
    if len(table) == 0:
        raise InputError(f"{document} has no rows. Give one for each price.")
    chosen = _keep_one_tariff(table, name)
    is_danish = table.find("peak_from_hour") is not None
    by_step, unit = (_danish_prices if is_danish else _prices)(table, options)
    first_days, end_days = read_validity(table, options)
    months, (weekdays, country) = days.read_months(table), days.read_weekdays(table)
    fees, fee_money = peak_fees.read(table, unit, options)
    is_reversed = [bool(a and b and a >= b) for a, b in zip(first_days, end_days, strict=True)]
    table.fault(np.array(is_reversed), "valid_to must be after valid_from")
    table.check()

    rows_of: dict[tuple[Any, Any, Any, Any], list[int]] = {}
    for row, same_days in enumerate(zip(first_days, end_days, months, weekdays, strict=True)):
        rows_of.setdefault(same_days, []).append(row)
    if len(rows_of) > MAX_PERIODS:
        raise InputError(f"{document} is over the limit of {MAX_PERIODS:,} periods. Cut it down.")
    _refuse_mixed_labels(table, list(rows_of.values()))
    lasts_until_next = not is_danish and table.find(*_TO) is None
    periods = [
        TariffPeriod(
            _joined(table, by_step, rows, lasts_until_next),
            *same_days,
            peak_fees.of_rows(table, fees, rows),
        )
        for same_days, rows in rows_of.items()
    ]
    _refuse_overlaps(table, periods, [rows[0] for rows in rows_of.values()])
    words = ", ".join(filter(None, [chosen, unit * is_danish]))
    return StatedTariff(periods, unit, words, country, fee_money)


def _is_header(keys: list[str]) -> bool:
    """Tell whether a row says when prices hold. A common word counts only beside a price's heading."""
    has_price = any(re.search("^price$|[mk]wh", name) for name in keys)
    common = (*_FROM, "hours", "months", "weekdays") if has_price else ()
    return bool({*map(key, ("from_h", "valid_from", "peak_from_hour", *common))} & {*keys})


def split_band(band: str) -> tuple[str, str]:
    """Return the two ends of a band such as 21:30-05:30. An empty band has two empty ends."""
    first, last = [*re.split(DASH, band, maxsplit=1), "?" * bool(band)][:2]
    return first, last


def tariff_frame(tariff: Tariff) -> pd.DataFrame:
    """Return a tariff as a table that `read` takes, with a row for each price of each period."""
    rows = [
        [
            *(period.valid_from, period.valid_to),
            *(days.months_text(period.months), days.weekdays_text(period.weekdays)),
            *band,
            *(period.peak_fee_eur_kw_month, tariff.country),
        ]
        for period in tariff.periods
        for band in _bands(period)
    ]
    optional = ["peak_fee_eur_kw_month", "country"]
    frame = pd.DataFrame(rows, columns=[*DAY_COLUMNS, "from_h", "to_h", "eur_mwh", *optional])
    return frame.drop(columns=[name for name in optional if frame[name].isna().all()])


def _bands(period: TariffPeriod) -> Iterator[tuple[float | str, float | str, float]]:
    """Yield each price of a period after its two ends: in hours, or as HH:MM if it is by the minute."""
    step_minutes = MINUTES_PER_DAY // len(period.eur_mwh)

    def clock(step: int) -> float | str:
        return f"{step // 60:02}:{step % 60:02}" if step_minutes == 1 else step * step_minutes / 60

    first = 0
    for price, same in itertools.groupby(period.eur_mwh.tolist()):
        stop = first + len(list(same))
        if not np.isnan(price):
            yield clock(first), clock(stop), price
        first = stop


def _refuse_mixed_labels(table: Table, periods: list[list[int]]) -> None:
    """Refuse rows of several seasons or zones that would be joined into one day's prices."""
    if table.find("season") is not None and table.find("months", *DAY_COLUMNS[:2]) is None:
        log.info(
            "%s: `season` is a label. Only `months` or dates limit a row's days.", table.source
        )
    for name, hint in (
        ("season", "add a column `months`, such as oct-mar"),
        ("zone", "split the file"),
    ):
        if (column := table.find(name)) is not None:
            for rows in periods:
                if len(labels := [*dict.fromkeys(filter(None, table.texts(column)[rows]))]) > 1:
                    cause = (
                        f"the {name}s {labels[0][:40]!r} and {labels[1][:40]!r} have the same days"
                    )
                    raise table.error(f"{cause}; {hint}", rows[0])


def _keep_one_tariff(table: Table, name: str | None) -> str:
    """Keep the rows of one `company`, and return its name."""
    column = table.find("company")
    names = [] if column is None else list(dict.fromkeys(table.texts(column)))
    if name is None and len(names) <= 1:
        return "".join(names)
    if column is None or key(name or "") not in map(key, names):
        choice = (
            f"Choose one of {', '.join(names[:20])}, as in {table.source}:{names[0]}."
            if names
            else ""
        )
        cause = f"no tariff of {name}" if name else "the tariffs of several companies"
        raise InputError(f"{table.source} has {cause}. {choice or 'Leave the name out.'}")
    table.keep(np.array([key(cell) == key(name or "") for cell in table.texts(column)]))
    return str(table.texts(column)[0])


def _prices(table: Table, options: TariffOptions) -> tuple[Floats, str]:
    """Return each row's price in the steps of the day that it names, and the unit."""
    priced = [
        column for column in range(len(table.header)) if all(find_unit(table.heading(column)))
    ]
    if len(priced) == 1:
        price_column, unit = priced[0], table.heading(priced[0])
    elif not priced and table.find("price") is not None:
        (price_column,), unit = table.columns("price"), _stated_unit(table)
    else:
        raise table.error(
            f"name one column for the price and its unit, such as eur_mwh or dkk_kwh. Found: {table.listed()}"
        )
    used = [table.header[price_column]]
    if table.find(*_FROM, *_TO) is None and (bands := table.find("hours")) is not None:
        ends = np.array([split_band(band) for band in table.texts(bands)], object)
        is_band = [len(re.findall(DASH, band)) == bool(band) for band in table.texts(bands)]
        table.fault(~np.array(is_band), "write one band in a row, such as 21:30-05:30", bands)
        table.check()
        table.add_column("from_h", ends[:, 0])
        table.add_column("to_h", ends[:, 1])
        used.append("hours")
    from_column, to_column = table.find(*_FROM), table.find(*_TO)
    used += [table.header[column] for column in (from_column, to_column) if column is not None]
    check_other_columns(table, [*DAY_COLUMNS, *used], also_known=("from_h", "to_h", "hours"))
    prices = read_numbers(table, price_column, options, "/".join(filter(None, find_unit(unit))))
    first, stop = _minutes(table, from_column, options, 0), _minutes(table, to_column, options, 24)
    steps = _steps_per_day(first, stop)
    if to_column is None:
        stop = first + MINUTES_PER_DAY // steps
    else:
        table.fault(is_last_minute(stop), END_HINT, to_column)
    table.fault(first == stop, "from_h and to_h are the same; write a whole day as 0 to 24")
    table.fault(first == MINUTES_PER_DAY, "from_h must be below 24")
    return np.where(between(first, stop, steps), prices[:, None], np.nan), unit


def _danish_prices(table: Table, options: TariffOptions) -> tuple[Floats, str]:
    """Read rows with a price for the night, one for the peak and one for the rest. They are in DKK/kWh."""
    check_other_columns(table, [*DAY_COLUMNS, *_DANISH])
    columns = table.columns(*_DANISH)
    low, high, peak = (read_numbers(table, column, options)[:, None] for column in columns[:3])
    first, stop = (_minutes(table, column, options, None) for column in columns[3:])
    steps = _steps_per_day(first, stop)
    is_night = np.arange(steps) < NIGHT_UNTIL_H * steps // 24
    unit = "DKK/kWh" if table.find("unit") is None else _stated_unit(table)
    return np.where(between(first, stop, steps), peak, np.where(is_night, low, high)), unit


def _stated_unit(table: Table) -> str:
    column = table.find("unit")
    units = set() if column is None else set(table.texts(column))
    if len(units) != 1 or not all(find_unit(unit := units.pop())):
        raise table.error("give all prices one `unit`, such as EUR/MWh or DKK/kWh")
    return str(unit)


def _minutes(
    table: Table, column: int | None, options: TariffOptions, default_h: float | None
) -> Floats:
    """Return a column of clock times in minutes. An empty cell has the default, if there is one."""
    if column is None:
        return np.full(len(table), 60 * (default_h or 0.0))
    hours = read_numbers(table, column, options, "h", "anything")
    if default_h is not None:
        hours = np.where(table.is_empty(column), default_h, hours)
    has_colon = np.array([":" in cell for cell in table.texts(column)], bool)
    minutes = clock_minutes(hours, has_colon)
    table.fault(np.isnan(minutes), f"write {CLOCK_HINT}", column)
    return minutes


def _steps_per_day(first_minutes: Floats, stop_minutes: Floats) -> int:
    """Return into how many steps these bands divide a day: its quarters, or else its minutes."""
    cuts_a_quarter = (np.append(first_minutes, stop_minutes) % 15 > 0).any()
    return MINUTES_PER_DAY if cuts_a_quarter else QUARTERS_PER_DAY


def _joined(table: Table, by_step: Floats, rows: list[int], lasts_until_next: bool) -> Floats:
    """Merge rows for the same days into one day's prices."""
    is_given = ~np.isnan(by_step[rows])
    if (is_twice := (is_given.cumsum(axis=0) * is_given > 1).any(axis=1)).any():
        raise table.error(
            "its hours overlap an earlier row's; give each hour one price", rows[is_twice.argmax()]
        )
    prices: Floats = np.fmax.reduce(by_step[rows])
    if lasts_until_next:  # The last price holds through midnight, until the first row's hour.
        prices = np.asarray(pd.Series(np.tile(prices, 2)).ffill())[len(prices) :]
    return prices


def _refuse_overlaps(table: Table, periods: list[TariffPeriod], rows: list[int]) -> None:
    in_order = sorted(
        zip(periods, rows, strict=True), key=lambda pair: str(pair[0].valid_from or "")
    )
    for place, (period, row) in enumerate(in_order):
        for later, later_row in itertools.islice(in_order, place + 1, None):
            if period.valid_to and later.valid_from and period.valid_to <= later.valid_from:
                break
            if period.overlaps(later):
                raise table.error(
                    f"it overlaps {table.place} {table.lines[min(row, later_row)]}; give each moment "
                    "one price. valid_to is the first day on which a price no longer holds",
                    max(row, later_row),
                )
            fees = {period.peak_fee_eur_kw_month, later.peak_fee_eur_kw_month} - {None}
            if len(fees) > 1 and period.common_days(later):
                raise peak_fees.conflict(table, *sorted((row, later_row)))
