"""`fleet.csv`: `id,arrival_h,departure_h,energy_kwh,power_kw`."""

from pathlib import Path

import pandas as pd

from flexagg.fleet import QUANTITIES, Fleet, impossible_values
from flexagg.formats.table import Table
from flexagg.formats.writing import csv_bytes, unguarded


def read_fleet(path: Path | str) -> Fleet:
    """Read a fleet file. One `InputError` lists its faults by line."""
    table = Table(Path(path), ["id", *QUANTITIES])
    ids = unguarded(table.texts("id"))
    values = [table.numbers(name) for name in QUANTITIES]
    table.fault(ids == "", "the id is empty; give every vehicle one")
    table.fault(pd.Index(ids).duplicated(), "the id is used above; give every vehicle its own")
    table.check()
    for cause, rows in impossible_values(*values).items():
        table.fault(rows, cause)
    table.check()
    return Fleet(ids, *values)


def fleet_bytes(fleet: Fleet) -> bytes:
    return csv_bytes({"id": fleet.ids, **{name: getattr(fleet, name) for name in QUANTITIES}})
