"""What the readers of records share: the user's options, the result, and local times."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexagg.formats.tabular.table import Table
from flexagg.formats.tabular.times import Stamps, time_zone
from flexagg.formats.writing import csv_bytes
from flexagg.model.arrays import Floats, Texts
from flexagg.model.stays import Audit, Stays
from flexagg.model.time_grid import DANISH_TIME


@dataclass(frozen=True)
class RecordOptions:
    """What a file of records may leave unsaid. `flexagg import --help` explains each."""

    power_kw: float = 3.7
    timezone: str | None = None
    stamp_timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    id_column: str | None = None
    arrival_column: str | None = None
    departure_column: str | None = None
    energy_column: str | None = None
    power_column: str | None = None
    energy_unit: str | None = None
    slice_minutes: float = 60
    consumption: str = "positive"
    energy_range: str = "middle"


@dataclass(frozen=True, eq=False)
class Imported:
    layout: str
    table: Table
    stays: Stays
    notes: list[str]
    """What was assumed."""

    def left_out_bytes(self) -> bytes:
        """The records that were left out, as CSV: place, reason, and the file's own cells."""
        table, reasons = self.table, self.stays.audit.reasons
        out = ~self.stays.audit.usable
        columns: dict[str, np.typing.ArrayLike] = {
            table.place: table.lines[out],
            "reason": reasons[out],
        }
        for column, name in enumerate(table.header):
            columns[name if name and name not in columns else f"{name} ({column + 1})"] = (
                table.texts(column)[out]
            )
        return csv_bytes(columns)


def record_ids(table: Table, column: int | None) -> Texts:
    """The column's ids; a record without one is named by its place in the file."""
    made = np.array([f"{table.place}{line}" for line in table.lines.tolist()], dtype=object)
    return (
        made if column is None else np.where(table.texts(column) == "", made, table.texts(column))
    )


def site_timezone(stated: str | None, options: RecordOptions, notes: list[str]) -> str:
    timezone = options.timezone or stated or DANISH_TIME
    if not (options.timezone or stated):
        notes.append(
            f"The file names no time zone for the site, so {timezone} is used; --timezone changes that."
        )
    return timezone


def moments(written: Stamps, timezone: str, audit: Audit) -> Floats:
    """Unix seconds. A clock time that was skipped is moved on, and a repeated one is the first."""
    first = written.utc(timezone)
    doubtful = ~np.isnan(written.clock_s) & (first != written.utc(timezone, summer=False))
    reason = "time in an hour that the clocks skip or repeat"
    audit.repairs[reason] = audit.repairs.get(reason, False) | doubtful
    return np.where(
        np.isnan(first), Stamps(written.clock_s + 3600, written.offset_s).utc(timezone), first
    )


def local_arrivals(
    arrival_utc: Floats, timezone: str
) -> tuple[np.typing.NDArray[np.datetime64], Floats, Floats]:
    """Each arrival's local day, its hour by the clock, and the hours since that day began."""
    known = np.nan_to_num(arrival_utc, nan=1e9)
    zone = time_zone(timezone)
    clock = (
        pd.DatetimeIndex(known.astype("datetime64[s]"), tz="UTC").tz_convert(zone).tz_localize(None)
    )
    midnight = clock.normalize()
    began = midnight.tz_localize(
        zone, ambiguous=np.ones(len(known), dtype=bool), nonexistent="shift_forward"
    )
    began_utc = began.tz_convert(None).to_numpy("datetime64[s]").astype(np.float64)
    clock_h = (clock - midnight).total_seconds().to_numpy() / 3600
    return midnight.to_numpy().astype("datetime64[D]"), clock_h, (known - began_utc) / 3600
