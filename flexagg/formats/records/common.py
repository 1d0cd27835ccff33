"""What the readers of records share: the user's options, the result, ids and times."""

from dataclasses import dataclass

import numpy as np

from flexagg.errors import MAX_FAULTS_SHOWN, InputError
from flexagg.formats.records.audit import Audit
from flexagg.formats.tabular.table import Table
from flexagg.formats.tabular.times import Stamps, time_zone
from flexagg.formats.writing import csv_bytes, unguarded
from flexagg.model.arrays import Floats, Texts
from flexagg.model.selection import Records
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import DANISH_TIME


class NoRecordsError(InputError):
    """A file has a header and no rows."""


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
    power_unit: str | None = None
    sheet: str | None = None
    slice_minutes: float = 60
    consumption: str = "positive"
    energy_range: str = "middle"
    energy_is_need: bool = False
    """The energy is asked for and not yet drawn, so it proves nothing against a stated power."""


@dataclass(frozen=True, eq=False)
class Imported:
    """What a reader made of a file."""

    layout: str
    table: Table
    audit: Audit
    all_rows: Records
    """One stay for each row. Those of the rows that are left out may hold anything."""
    notes: list[str]
    """What was assumed."""

    @property
    def usable(self) -> Records:
        """The stays that are not left out."""
        if isinstance(self.all_rows, Sessions):
            return self.all_rows.take(np.flatnonzero(self.audit.usable))
        return self.all_rows

    def require_usable(self) -> None:
        """Raise an `InputError` that gives each row's reason, if no row can be used."""
        table = self.table
        if len(table) == 0:
            raise NoRecordsError(
                *table.error("no records follow the header; check the export").args
            )
        if not self.audit.usable.any():
            faults = [self._fault(row) for row in range(min(len(table), MAX_FAULTS_SHOWN))]
            raise InputError.listing(
                f"{table.source}, in which nothing can be used,", faults, len(table)
            )

    def unreadable_note(self) -> list[str]:
        """Show the first cell that could not be read, if any."""
        return (
            [f"{self.table.source}: {self._fault(min(self.audit.details))}."]
            if self.audit.details
            else []
        )

    def _fault(self, row: int) -> str:
        detail = f", {self.audit.details[row]}" if row in self.audit.details else ""
        return f"{self.table.place} {self.table.lines[row]}: {self.audit.reasons[row]}{detail}"

    def left_out_bytes(self) -> bytes:
        """Return the records that were left out, as CSV: place, reason, and the file's own cells."""
        table, reasons = self.table, self.audit.reasons
        out = ~self.audit.usable
        columns: dict[str, np.typing.ArrayLike] = {
            table.place: table.lines[out],
            "reason": reasons[out],
        }
        for column, name in enumerate(table.header):
            columns[name if name and name not in columns else f"{name} ({column + 1})"] = (
                table.cells[out, column]
            )
        return csv_bytes(columns)


def record_ids(table: Table, column: int | None) -> Texts:
    """Return the column's ids; a record without one is named by its place in the file."""
    made = np.array([f"{table.place}{line}" for line in table.lines.tolist()], dtype=object)
    if column is None:
        return made
    return np.where(table.texts(column) == "", made, unguarded(table.texts(column)))


def site_timezone(stated: str | None, options: RecordOptions, notes: list[str]) -> str:
    """Return the zone that the user or else the file gives; by default the auction's, with a note."""
    timezone = options.timezone or stated or DANISH_TIME
    if not (options.timezone or stated):
        notes.append(
            f"The file names no time zone for the site, so {timezone} is used; --timezone changes that."
        )
    return time_zone(timezone).key


def moments(written: Stamps, timezone: str, audit: Audit) -> Floats:
    """Return the times in UTC. A clock time that was skipped is moved on, and a repeated one is the first."""
    first = written.utc(timezone)
    doubtful = ~np.isnan(written.clock_s) & (first != written.utc(timezone, summer=False))
    reason = "time in an hour that the clocks skip or repeat"
    audit.repairs[reason] = audit.repairs.get(reason, False) | doubtful
    return np.where(
        np.isnan(first), Stamps(written.clock_s + 3600, written.offset_s).utc(timezone), first
    )
