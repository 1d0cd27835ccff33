"""Read and write a tariff as a table of periods, or read it from YAML. See docs/tariffs.md."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.config_yaml import read_yaml
from flexagg.formats.tabular.currencies import find_unit
from flexagg.formats.tabular.numbers import numbers
from flexagg.formats.tabular.sheets import Document, Sheet
from flexagg.formats.tabular.table import Table, find_table, key
from flexagg.formats.tariffs.stated import StatedTariff, read_dates
from flexagg.model.arrays import Floats
from flexagg.model.clock_bands import QUARTERS_AN_HOUR
from flexagg.model.tariff import Tariff, TariffPeriod
from flexagg.model.time_grid import QUARTERS_PER_DAY

MAX_PERIODS = 5000
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
NIGHT_UNTIL_H = 6
"""In the Danish model, the price `low` holds from midnight until this hour."""
_DAYS = ("valid_from", "valid_to", "months", "weekdays")
_DANISH = ("low", "high", "peak", "peak_from_hour", "peak_to_hour")
_LABELS = ("company", "name", "zone", "gln", "code", "note", "comment", "season", "source")
_YAML_KEYS = (*_DAYS, "from_h", "to_h", "price", "unit", "name")


def read(document: Document, name: str | None) -> StatedTariff | None:
    """Read the table's tariff, or the one of this name if it has several."""
    table = find_table(
        document, lambda keys: bool({"fromh", "validfrom", "peakfromhour"} & {*keys})
    )
    if table is None:
        return None
    if len(table) == 0:
        raise InputError(f"{document} has no rows. Give one for each price.")
    chosen = _keep_one_tariff(table, name)
    is_danish = table.find("peak_from_hour") is not None
    by_quarter, unit = _danish_prices(table) if is_danish else _prices(table)
    first_days, end_days = (read_dates(table, table.find(column)) for column in _DAYS[:2])
    months = [
        tuple(n + 1 for n in positions)
        for positions in _members(table, table.find("months"), MONTHS)
    ]
    weekdays = _members(table, table.find("weekdays"), WEEKDAYS)
    is_reversed = [bool(a and b and a >= b) for a, b in zip(first_days, end_days, strict=True)]
    table.fault(np.array(is_reversed), "valid_to must be after valid_from")
    table.check()

    rows_of: dict[Any, list[int]] = {}
    for row, days in enumerate(zip(first_days, end_days, months, weekdays, strict=True)):
        rows_of.setdefault(days, []).append(row)
    if len(rows_of) > MAX_PERIODS:
        raise InputError(f"{document} is over the limit of {MAX_PERIODS:,} periods. Cut it down.")
    _refuse_mixed_labels(table, list(rows_of.values()))
    lasts_until_next = not is_danish and table.find("to_h") is None
    periods = [
        TariffPeriod(_joined(table, by_quarter, rows, lasts_until_next), *days)
        for days, rows in rows_of.items()
    ]
    _refuse_overlaps(table, periods, [rows[0] for rows in rows_of.values()])
    return StatedTariff(periods, unit, ", ".join(filter(None, [chosen, unit * is_danish])))


def yaml_document(path: Path) -> Document:
    """Return a YAML file's periods as a table, with a row for each band of `hours`."""
    given, lines = read_yaml(path)
    listed = given.get("periods") if isinstance(given, dict) else None
    if not isinstance(listed, list) or set(given) - {"unit", "name", "periods"}:
        raise InputError(
            f"{path}: line 1: write a `unit` and a list of `periods`, as in configs/tariff.yaml."
        )
    rows = [(1, list(_YAML_KEYS))]
    for number, period in enumerate(listed):
        place = ("periods", number)
        if not isinstance(period, dict) or not isinstance(period.get("hours", {}), dict):
            raise InputError(
                f"{path}: line {lines[place]}: write a period as in configs/tariff.yaml."
            )
        if unknown := [name for name in period if name not in (*_YAML_KEYS, "hours")]:
            raise InputError(
                f"{path}: line {lines.get((*place, unknown[0]), lines[place])}: {unknown[0][:40]} is "
                f"not known here. A period has hours or a price, and perhaps {', '.join(_DAYS)}."
            )
        cells = {"unit": given.get("unit"), **period}
        if "price" in period or not period.get("hours"):
            rows.append((lines[place], _yaml_row(cells)))
        for band, price in period.get("hours", {}).items():
            first, last = [*re.split(r"\s*-\s*", band, maxsplit=1), "?"][:2]
            line = lines.get((*place, "hours", band), lines[place])
            rows.append((line, _yaml_row(cells | {"from_h": first, "to_h": last, "price": price})))
    return Document(str(path), (Sheet(str(path), ",").fill(rows),))


def tariff_frame(tariff: Tariff) -> pd.DataFrame:
    """Return a tariff as a table that `read` takes, with a row for each price of each period."""
    rows = []
    for period in tariff.periods:
        months, weekdays = (
            [MONTHS[n - 1] for n in period.months],
            [WEEKDAYS[n] for n in period.weekdays],
        )
        days = [period.valid_from, period.valid_to]
        days_of_year = [
            "all" if len(months) == 12 else ",".join(months),
            "all" if len(weekdays) == 7 else ",".join(weekdays),
        ]
        first = 0
        for price, same in itertools.groupby(period.eur_mwh.tolist()):
            stop = first + len(list(same))
            rows.append(
                [*days, *days_of_year, first / QUARTERS_AN_HOUR, stop / QUARTERS_AN_HOUR, price]
            )
            first = stop
    return pd.DataFrame(rows, columns=[*_DAYS, "from_h", "to_h", "eur_mwh"]).dropna(
        subset="eur_mwh", ignore_index=True
    )


def _refuse_mixed_labels(table: Table, periods: list[list[int]]) -> None:
    """Refuse rows of several seasons or zones that would be joined into one day's prices."""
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


def _prices(table: Table) -> tuple[Floats, str]:
    """Return each row's price in the quarters of an hour that it names, and the unit."""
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
    _refuse_other_columns(table, "from_h", "to_h", table.header[price_column])
    prices, first = (
        numbers(table, price_column, "/".join(filter(None, find_unit(unit)))),
        _quarters(table, "from_h", 0),
    )
    stop = first + 1 if table.find("to_h") is None else _quarters(table, "to_h", 24)
    table.fault(first == stop, "from_h and to_h are the same; write a whole day as 0 to 24")
    table.fault(first == QUARTERS_PER_DAY, "from_h must be below 24")
    return np.where(_between(first, stop), prices[:, None], np.nan), unit


def _members(table: Table, column: int | None, names: Sequence[str]) -> list[tuple[int, ...]]:
    """Return the positions among `names` that each cell lists; all of them for an empty cell."""
    if column is None:
        return [tuple(range(len(names)))] * len(table)
    listed = [_parse_members(cell, names) for cell in table.texts(column)]
    hint = (
        "write them as in oct-mar or 1,2,12"
        if names is MONTHS
        else "write them as in mon-fri or sat,sun"
    )
    table.fault(np.array([not positions for positions in listed], bool), hint, column)
    return listed


def _parse_members(cell: str, names: Sequence[str]) -> tuple[int, ...]:
    """Read names and ranges of them, or return nothing. Months may be numbers, and a range may wrap.

    >>> _parse_members("Nov-2, 7", MONTHS)
    (0, 1, 6, 10, 11)
    >>> _parse_members("saturday-sunday", WEEKDAYS), _parse_members("1-5", WEEKDAYS)
    ((5, 6), ())
    """
    text = re.sub(r"\s*(-|\u2013|\bto\b)\s*", "-", cell.lower())
    if text in ("", "all"):
        return tuple(range(len(names)))
    known = {name: place for place, name in enumerate(names)}
    if names is MONTHS:
        known |= {f"{n + 1:{width}}": n for n in range(12) for width in ("", "02")}
    found: set[int] = set()
    for span in re.findall(r"[^\s,;]+", text):
        ends = [known.get(word[:3], -1) for word in span.split("-")]
        if len(ends) > 2 or -1 in ends:
            return ()
        found |= {(ends[0] + n) % len(names) for n in range((ends[-1] - ends[0]) % len(names) + 1)}
    return tuple(sorted(found))


def _danish_prices(table: Table) -> tuple[Floats, str]:
    """Read rows with a price for the night, one for the peak and one for the rest. They are in DKK/kWh."""
    _refuse_other_columns(table, *_DANISH)
    low, high, peak = (numbers(table, column)[:, None] for column in table.columns(*_DANISH)[:3])
    is_peak = _between(*(_quarters(table, name, None) for name in _DANISH[3:]))
    is_night = np.arange(QUARTERS_PER_DAY) < NIGHT_UNTIL_H * QUARTERS_AN_HOUR
    unit = "DKK/kWh" if table.find("unit") is None else _stated_unit(table)
    return np.where(is_peak, peak, np.where(is_night, low, high)), unit


def _stated_unit(table: Table) -> str:
    column = table.find("unit")
    units = set() if column is None else set(table.texts(column))
    if len(units) != 1 or not all(find_unit(unit := units.pop())):
        raise table.error("give all prices one `unit`, such as EUR/MWh or DKK/kWh")
    return str(unit)


def _refuse_other_columns(table: Table, *used: str) -> None:
    """Refuse unknown columns, since one of them might restrict a price to some days."""
    known = {*map(key, (*_DAYS, *_LABELS, "unit", *used)), ""}
    if others := [name for name in table.header if key(name) not in known]:
        raise table.error(
            f"the column {others[0][:40]} is not read; remove it, or name it one of {', '.join(_DAYS)}"
        )


def _quarters(table: Table, name: str, default_h: float | None) -> Floats:
    """Return a column of clock hours in quarters. An empty cell has the default, if there is one."""
    if (column := table.find(name)) is None:
        return np.full(len(table), QUARTERS_AN_HOUR * (default_h or 0.0))
    hours = numbers(table, column, "h", missing="fault" if default_h is None else "allowed")
    quarters = QUARTERS_AN_HOUR * np.nan_to_num(hours, nan=default_h or 0)
    table.fault(
        ~np.isin(quarters, np.arange(QUARTERS_PER_DAY + 1)),
        "it must be 0 to 24, in quarters",
        column,
    )
    return quarters


def _between(first: Floats, stop: Floats) -> np.typing.NDArray[np.bool_]:
    """Return a mask of the quarters (columns) in each span (rows). A span may run past midnight."""
    length = np.where(stop > first, stop - first, stop - first + QUARTERS_PER_DAY)
    return np.asarray(
        (np.arange(QUARTERS_PER_DAY) - first[:, None]) % QUARTERS_PER_DAY < length[:, None]
    )


def _joined(table: Table, by_quarter: Floats, rows: list[int], lasts_until_next: bool) -> Floats:
    """Merge rows for the same days into one day's prices by quarter of an hour."""
    is_given = ~np.isnan(by_quarter[rows])
    if (is_twice := (is_given.cumsum(axis=0) * is_given > 1).any(axis=1)).any():
        raise table.error(
            "its hours overlap an earlier row's; give each hour one price", rows[is_twice.argmax()]
        )
    prices: Floats = np.fmax.reduce(by_quarter[rows])
    if lasts_until_next:  # The last price holds through midnight, until the first row's hour.
        prices = np.asarray(pd.Series(np.tile(prices, 2)).ffill())[QUARTERS_PER_DAY:]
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


def _yaml_row(cells: dict[str, Any]) -> list[str]:
    values = (cells.get(name) or "" for name in _YAML_KEYS)
    return [
        ",".join(map(str, value)) if isinstance(value, list) else str(value) for value in values
    ]
