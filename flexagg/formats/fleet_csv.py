"""Read and write `fleet.csv`, whose columns are `id,arrival_h,departure_h,energy_kwh,power_kw`.

A load with a fixed profile also has `profile_kw` and `slice_minutes`. The fleet of a real day has
`date` and `timezone`, which are the same in every row. `charger` and `connector` name each session's socket.
"""

import datetime as dt
import itertools
import re
import string
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from flexagg.errors import InputError
from flexagg.formats.tabular.numbers import numbers, parse_numbers
from flexagg.formats.tabular.sheets import Source, read_document
from flexagg.formats.tabular.table import Table, find_table, key
from flexagg.formats.tabular.times import stamps
from flexagg.formats.text import read_bytes
from flexagg.formats.writing import csv_bytes, read_columns, unguarded
from flexagg.model.arrays import Ints, Texts, bounds_of, owners
from flexagg.model.fleet import (
    CONNECTORS,
    MAX_KW,
    MAX_VEHICLES,
    QUANTITIES,
    Fleet,
    Profiles,
    invalid_value_masks,
)
from flexagg.model.names import with_one_spelling
from flexagg.model.time_grid import DAY_S, is_timezone, local_time

COLUMNS = ("id", *QUANTITIES)
_DATING = ("date", "timezone")
_HEADERS = ([*COLUMNS], [*COLUMNS, *_DATING])
_PLAIN_BYTES = (string.ascii_letters + string.digits + ",.:_#/-\n").encode()
_UNITS = ("h", "h", "kWh", "kW")


def read_fleet(path: Source | str) -> Fleet:
    """Read a fleet file, in any table format.

    Parameters
    ----------
    path : Path, str or Document
        A table with the columns `id`, `arrival_h` and `departure_h` (hours from the first
        midnight), `energy_kwh` and `power_kw`.

    Returns
    -------
    Fleet

    Raises
    ------
    InputError
        If a row is invalid. One message lists the faults by line.
    """
    return read_fleet_within(Path(path) if isinstance(path, str) else path, Fleet.horizon_h)


def read_fleet_within(path: Source, horizon_h: float) -> Fleet:
    """Read a fleet file whose hours span this horizon."""
    if (
        isinstance(path, Path)
        and (fleet := _read_as_written(read_bytes(path), horizon_h)) is not None
    ):
        return fleet
    table = find_table(read_document(path), lambda keys: len({*map(key, COLUMNS)} & {*keys}) > 1)
    if table is None:
        raise InputError(
            f"{path} has no header {','.join(COLUMNS)}. Add it; or, for other layouts, use "
            "`import_records()`."
        )
    fleet = fleet_in(table, None, horizon_h)
    table.name_unused_columns()
    return fleet


def fleet_in(table: Table, decimal: str | None, horizon_h: float = Fleet.horizon_h) -> Fleet:
    """Return the fleet that a table with the columns of a fleet file holds."""
    name, *columns = table.columns(*COLUMNS)
    ids = ids_in(table, name)
    values = [
        numbers(table, column, unit, decimal) for column, unit in zip(columns, _UNITS, strict=True)
    ]
    profile = table.find("profile_kw")
    profiles = None if profile is None else profiles_in(table, profile, decimal, 60)
    readable = ~np.isnan(values).any(axis=0)
    arrival_h, departure_h, energy_kwh, power_kw = values
    checks = invalid_value_masks(arrival_h, departure_h, energy_kwh, power_kw, profiles, horizon_h)
    for cause, rows in checks.items():
        table.fault(rows & readable, cause)
    day, timezone = _day_in(table), _timezone_in(table)
    charger, connectors = table.find("charger"), _connectors_in(table)
    table.check()
    chargers = (
        None if charger is None else with_one_spelling(unguarded(table.texts(charger)), "charger")
    )
    return Fleet(
        ids,
        arrival_h,
        departure_h,
        energy_kwh,
        power_kw,
        profiles,
        day,
        timezone,
        horizon_h,
        chargers,
        connectors,
    )


def _connectors_in(table: Table) -> Ints | None:
    if (column := table.find("connector")) is None:
        return None
    connectors = np.nan_to_num(numbers(table, column, "", None, "allowed"), nan=1)
    table.fault(~np.isin(connectors, CONNECTORS), "write a socket's number, from 1", column)
    return connectors.astype(np.int64)


def ids_in(table: Table, column: int) -> Texts:
    """Return a column of ids, and note the empty and the repeated ones as faults."""
    ids = unguarded(table.texts(column))
    table.fault(ids == "", "the id is empty; give every row one")
    table.fault(
        pd.Index(ids).duplicated() & (ids != ""), "it is used above; give every row its own", column
    )
    return ids


def profiles_in(table: Table, column: int, decimal: str | None, slice_minutes: float) -> Profiles:
    """Read cells of space-separated powers in kW. A `slice_minutes` column overrides the default."""
    cells = [cell.split() for cell in table.texts(column)]
    lengths = np.array([len(cell) for cell in cells], dtype=np.int64)
    owner = owners(lengths)
    codes, distinct = pd.factorize(np.array([*itertools.chain.from_iterable(cells)], dtype=object))
    slices_kw = parse_numbers(
        table, distinct.tolist(), "", decimal, lambda cell: owner[np.argmax(codes == cell)]
    )[codes]
    valid = (slices_kw >= 0) & (slices_kw <= MAX_KW)
    wrong = np.isin(np.arange(len(table)), owner[~valid]) | (
        (lengths > 0) & (np.bincount(owner, slices_kw, len(table)) == 0)
    )
    table.fault(
        wrong, "write powers in kW with spaces between, none negative and not all zero", column
    )
    minutes = np.full(len(table), float(slice_minutes))
    if (given := table.find("slice_minutes")) is not None:
        stated = numbers(table, given, "min", decimal, "allowed")
        table.fault(stated < 1, "must be at least 1", given)
        minutes = np.where(stated >= 1, stated, minutes)
    return Profiles(bounds_of(lengths), np.where(valid, slices_kw, 0), minutes / 60)


def fleet_bytes(fleet: Fleet) -> bytes:
    """Return the content of the fleet's file."""
    return csv_bytes(fleet.columns())


def _day_in(table: Table) -> dt.date | None:
    """Return the fleet's day. Without a column `timezone`, a column `date` is not ours and is ignored."""
    column, row = (None, 0) if table.find("timezone") is None else _shared_cell(table, "date")
    if column is None:
        return None
    hint = "write the fleet's day as 2024-10-27"
    try:
        clock_s = stamps(table, [[column]])[0].clock_s[row]
    except InputError:
        raise table.error(f"{table.texts(column)[row]!r} can be two dates; {hint}", row) from None
    if not clock_s % DAY_S == 0:
        raise table.error(f"{table.texts(column)[row][:40]!r} is no date; {hint}", row)
    return local_time(int(clock_s), "UTC").date()


def _timezone_in(table: Table) -> str | None:
    column, row = _shared_cell(table, "timezone")
    if column is None:
        return None
    if not is_timezone(name := str(table.texts(column)[row])):
        raise table.error(f"{name[:40]!r} is no time zone; write one such as Europe/Oslo", row)
    return name


def _shared_cell(table: Table, name: str) -> tuple[int | None, int]:
    """Find the one value that a column gives the whole fleet: its column, and its first row.

    Other rows may leave the cell empty. The column is `None` if there is no value.
    """
    column = table.find(name)
    if column is None or not (table.texts(column) != "").any():
        return None, 0
    cells = table.texts(column)
    row = int(np.argmax(cells != ""))
    table.fault(
        (cells != "") & (cells != cells[row]), f"a fleet has one {name}; split the file", column
    )
    return column, row


def _read_as_written(content: bytes, horizon_h: float) -> Fleet | None:
    """Read content exactly as `fleet_bytes` writes it, several times faster than the table reader.

    Return `None` for any other content, and for a file with a fault, which the table reader reports.
    """
    header = content[: content.find(b"\n")].decode(errors="replace").split(",")
    ends_in_summary = re.search(rb"(?i)\n[a-z]+,.*\n?$", content[-200:])
    if header not in _HEADERS or content.translate(None, _PLAIN_BYTES) or ends_in_summary:
        return None
    if content.count(b"\n") > MAX_VEHICLES:
        return None
    kinds = {name: pa.float64() if name in QUANTITIES else pa.string() for name in header}
    try:
        columns = read_columns(content, kinds)
        day = timezone = None
        if "date" in header:
            (date_text,), (timezone,) = (columns[name].unique().to_pylist() for name in _DATING)
            day = dt.date.fromisoformat(date_text)
        ids, *values = (columns[name].to_numpy() for name in COLUMNS)
        arrival_h, departure_h, energy_kwh, power_kw = values
        fleet = Fleet(
            ids, arrival_h, departure_h, energy_kwh, power_kw, None, day, timezone, horizon_h
        )
    except ValueError:
        return None
    return fleet
