"""`fleet.csv`: `id,arrival_h,departure_h,energy_kwh,power_kw`.

A load with a profile of its own also has `profile_kw` and `slice_minutes`.
"""

import io
import itertools
import re
import string
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.tabular.numbers import interpret, numbers
from flexagg.formats.tabular.sheets import read_document
from flexagg.formats.tabular.table import Table, find_table, key
from flexagg.formats.text import read_bytes
from flexagg.formats.writing import csv_bytes, unguarded
from flexagg.model.arrays import Texts, bounds_of, owners
from flexagg.model.fleet import MAX_KW, MAX_VEHICLES, QUANTITIES, Fleet, impossible_values
from flexagg.model.profiles import Profiles

COLUMNS = ("id", *QUANTITIES)
_PLAIN_BYTES = (string.ascii_letters + string.digits + ",.:_#-\n").encode()
_UNITS = ("h", "h", "kWh", "kW")


def read_fleet(path: Path | str) -> Fleet:
    """Read a fleet file, however it was typed or saved. One `InputError` lists its faults by line."""
    if (fleet := _read_clean(Path(path))) is not None:
        return fleet
    table = find_table(
        read_document(Path(path)), lambda keys: len({*map(key, COLUMNS)} & {*keys}) > 1
    )
    if table is None:
        raise InputError(
            f"{path} has no header {','.join(COLUMNS)}. Add it; or, for other layouts, use `flexagg import`."
        )
    return fleet_in(table, None)


def fleet_in(table: Table, decimal: str | None) -> Fleet:
    name, *columns = table.columns(*COLUMNS)
    ids = ids_in(table, name)
    values = [
        numbers(table, column, unit, decimal) for column, unit in zip(columns, _UNITS, strict=True)
    ]
    profile = table.find("profile_kw")
    profiles = None if profile is None else profiles_in(table, profile, decimal, 60)
    readable = ~np.isnan(values).any(axis=0)
    arrival_h, departure_h, energy_kwh, power_kw = values
    for cause, rows in impossible_values(
        arrival_h, departure_h, energy_kwh, power_kw, profiles
    ).items():
        table.fault(rows & readable, cause)
    table.check()
    return Fleet(ids, arrival_h, departure_h, energy_kwh, power_kw, profiles)


def ids_in(table: Table, column: int) -> Texts:
    ids = unguarded(table.texts(column))
    table.fault(ids == "", "the id is empty; give every row one")
    table.fault(
        pd.Index(ids).duplicated() & (ids != ""), "it is used above; give every row its own", column
    )
    return ids


def profiles_in(table: Table, column: int, decimal: str | None, slice_minutes: float) -> Profiles:
    """Cells of powers with spaces between. A `slice_minutes` column overrides the default."""
    cells = [cell.split() for cell in table.texts(column)]
    lengths = np.array([len(cell) for cell in cells], dtype=np.int64)
    owner = owners(lengths)
    codes, distinct = pd.factorize(np.array([*itertools.chain.from_iterable(cells)], dtype=object))
    slices_kw = interpret(
        table, distinct.tolist(), "", decimal, lambda cell: owner[np.argmax(codes == cell)]
    )[codes]
    sound = (slices_kw >= 0) & (slices_kw <= MAX_KW)
    wrong = np.isin(np.arange(len(table)), owner[~sound]) | (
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
    return Profiles(bounds_of(lengths), np.where(sound, slices_kw, 0), minutes / 60)


def fleet_bytes(fleet: Fleet) -> bytes:
    columns: dict[str, Any] = {
        "id": fleet.ids,
        **{name: getattr(fleet, name) for name in QUANTITIES},
    }
    if profiles := fleet.profiles:
        texts, bounds = (
            [f"{kw:.12g}" for kw in profiles.slices_kw.tolist()],
            profiles.bounds.tolist(),
        )
        columns["profile_kw"] = np.array(
            [" ".join(texts[a:b]) for a, b in itertools.pairwise(bounds)], dtype=object
        )
        columns["slice_minutes"] = profiles.slice_h * 60
    return csv_bytes(columns)


def _read_clean(path: Path) -> Fleet | None:
    """A file just as `fleet_bytes` writes one, several times faster; `None` for any other."""
    content, header = read_bytes(path), ",".join(COLUMNS).encode() + b"\n"
    rows = content.count(b"\n") - 1
    regular = (
        content.startswith(header)
        and content.count(b",") == 4 * (rows + 1)
        and 0 < rows <= MAX_VEHICLES
    )
    if (
        not regular
        or content.translate(None, _PLAIN_BYTES)
        or re.search(rb"(?i)\n[a-z]+,.*\n$", content[-200:])
    ):
        return None
    try:
        kinds: dict[Any, Any] = {"id": object, **dict.fromkeys(QUANTITIES, np.float64)}
        frame = pd.read_csv(io.BytesIO(content), dtype=kinds, na_filter=False)
        ids = frame["id"].to_numpy()
        arrival_h, departure_h, energy_kwh, power_kw = frame[list(QUANTITIES)].to_numpy().T
        sound = isinstance(frame.index, pd.RangeIndex)
        return Fleet(ids, arrival_h, departure_h, energy_kwh, power_kw) if sound else None
    except ValueError:
        return None
