"""What the readers of records share: the options, the result, and the account of each row."""

import datetime as dt
import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from flexagg.errors import MAX_FAULTS_SHOWN, InputError
from flexagg.formats.records.roles import Columns, named_columns
from flexagg.formats.tabular.table import Table
from flexagg.formats.tabular.times import Stamps, time_zone
from flexagg.formats.writing import csv_bytes, unguarded
from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.selection import Records
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import DANISH_TIME

log = logging.getLogger(__name__)


class NoRecordsError(InputError):
    """A file has a header and no rows."""


@dataclass(frozen=True)
class RecordOptions:
    """The options that supply what a file of records does not state. `import_records` documents them."""

    power_kw: float = 3.7
    timezone: str | None = None
    stamp_timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    columns: Mapping[str, str] | Sequence[str] | str | None = None
    id_column: str | None = None
    arrival_column: str | None = None
    departure_column: str | None = None
    energy_column: str | None = None
    power_column: str | None = None
    energy_unit: str | None = None
    power_unit: str | None = None
    duration_unit: str | None = None
    sheet: str | None = None
    slice_minutes: float = 60
    consumption: str = "positive"
    energy_range: str = "middle"
    energy_is_need: bool = False
    """The energy is requested and not yet drawn, so it cannot disprove a stated power."""
    now: dt.datetime | None = None
    """The present, if the file is a live export. Without an offset, it is on the site's clock."""
    earlier_columns: Columns = field(default_factory=dict)
    """The columns that an earlier command found in such a file. This one may lack some."""

    @property
    def is_live(self) -> bool:
        """Whether a row may lack its departure or its energy, or have drawn nothing."""
        return self.now is not None

    @property
    def given_columns(self) -> Columns:
        """The earlier columns, as the user's change them. A departure replaces a duration, and vice versa."""
        ends = (
            ("departure", "duration") if {"departure", "duration"} & {*self.named_columns} else ()
        )
        kept = {role: name for role, name in self.earlier_columns.items() if role not in ends}
        return kept | self.named_columns

    @cached_property
    def named_columns(self) -> Columns:
        """The columns that the user names. `columns` overrules the options for single roles."""
        single = {
            "id": self.id_column,
            "arrival": self.arrival_column,
            "departure": self.departure_column,
            "energy_kwh": self.energy_column,
            "power_kw": self.power_column,
        }
        return named_columns(
            {role: name for role, name in single.items() if name} | named_columns(self.columns)
        )


@dataclass(eq=False)
class Audit:
    """Why each row of a file is left out, or how it was repaired. Arrays have one entry for each row.

    Reasons and repairs are keys of `import`'s result and appear in `left_out.csv`. Their wording is
    therefore part of the released contract, including the few that name a flag.
    """

    reasons: Texts
    """Why the row is left out. It is empty for a usable one."""
    repairs: dict[str, Mask] = field(default_factory=dict)
    """For each kind of repair, the rows that had it."""
    details: dict[int, str] = field(default_factory=dict)
    """For the first few rows that cannot be read, the cell and what to write instead."""

    @classmethod
    def of(cls, rows: int) -> "Audit":
        return cls(np.full(rows, "", dtype=object))

    @property
    def usable(self) -> Mask:
        return np.asarray(self.reasons == "")

    def leave_out(self, rows: Mask | Ints, reason: str) -> None:
        """Leave these rows out. A row keeps the first reason that it gets."""
        self.reasons[rows] = np.where(self.usable[rows], reason, self.reasons[rows])

    def counts(self, chosen: Ints, later_repairs: Mapping[str, Mask]) -> dict[str, Any]:
        """Count the rows that were used, repaired and left out.

        `chosen` holds the indices, among the usable rows, of those that were used; an index may repeat.
        Each mask in `later_repairs` has one entry for each of `chosen`.
        """
        used, first = np.unique(chosen, return_index=True)
        repairs = {name: rows[self.usable][used] for name, rows in self.repairs.items()}
        repairs |= {name: rows[first] for name, rows in later_repairs.items()}
        return {
            "rows": len(self.reasons),
            "used": len(used),
            "repaired": int(np.any([np.zeros(len(used), bool), *repairs.values()], axis=0).sum()),
            "not_chosen": int(self.usable.sum()) - len(used),
            "left_out": int((~self.usable).sum()),
            "repairs": {name: int(rows.sum()) for name, rows in repairs.items() if rows.any()},
            "reasons": dict(Counter(self.reasons[~self.usable]).most_common()),
        }


@dataclass(frozen=True, eq=False)
class Imported:
    """The records read from a file, and the account of its rows."""

    layout: str
    table: Table
    audit: Audit
    all_rows: Records
    """One record for each row. Those of the rows that are left out may hold anything."""
    notes: list[str]
    """The assumptions that were made, as sentences for the user."""
    warnings: list[str] = field(default_factory=list)
    """Sentences on what is probably wrong."""
    columns: Columns = field(default_factory=dict)
    """The column of each role, in a table of charging records."""
    settled: dict[str, Any] = field(default_factory=dict)
    """What was found out about the file, as `RecordOptions`. A shorter export may leave it open."""
    lacks_power: Mask | None = None
    """The rows of a table of charging records that state no power, so that it was assumed."""

    def log_notes(self, timezone_argument: str = "timezone") -> None:
        """Log the notes and the warnings, for a command that has this name for the site's time zone."""
        for level, sentences in ((logging.INFO, self.notes), (logging.WARNING, self.warnings)):
            for sentence in sentences:
                log.log(level, "%s", sentence.replace("`timezone=", f"`{timezone_argument}="))

    @property
    def usable(self) -> Records:
        """The records that are not left out."""
        if isinstance(self.all_rows, Sessions):
            return self.all_rows.take(np.flatnonzero(self.audit.usable))
        return self.all_rows

    def require_usable(self, *, names_ids: bool = False) -> None:
        """Raise an `InputError` that gives each row's reason, if no row can be used."""
        table = self.table
        if len(table) == 0:
            raise NoRecordsError(
                *table.error("no records follow the header; check the export").args
            )
        if not self.audit.usable.any():
            faults = [
                self._fault(row) + f" (id {self.all_rows.ids[row]})" * names_ids
                for row in range(min(len(table), MAX_FAULTS_SHOWN))
            ]
            raise InputError.listing(
                f"{table.source}, in which nothing can be used,", faults, len(table)
            )

    def unreadable_note(self) -> list[str]:
        """Return a note on the first cell that could not be read, if there is one."""
        return (
            [f"{self.table.source}: {self._fault(min(self.audit.details))}."]
            if self.audit.details
            else []
        )

    def left_out_faults(self) -> list[str]:
        """Return the id, the place and the reason of the last rows that are left out."""
        rows = np.flatnonzero(~self.audit.usable)[-MAX_FAULTS_SHOWN:].tolist()
        return [f"{self.all_rows.ids[row]} ({self._fault(row)})" for row in rows]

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
        cells = table.cells(np.flatnonzero(out))
        for column, name in enumerate(table.header):
            heading = name if name and name not in columns else f"{name} ({column + 1})"
            columns[heading] = cells[:, column]
        return csv_bytes(columns)


def record_ids(table: Table, column: int | None) -> Texts:
    """Return the column's ids; a record without one is named by its place in the file."""
    made = np.array([f"{table.place}{line}" for line in table.lines.tolist()], dtype=object)
    if column is None:
        return made
    ids = table.texts(column)
    return np.where(ids == "", made, unguarded(ids))


def site_timezone(stated: str | None, options: RecordOptions, notes: list[str]) -> str:
    """Return the time zone that the user or else the file gives. The default is Danish time, with a note."""
    timezone = options.timezone or stated or DANISH_TIME
    if not (options.timezone or stated):
        notes.append(
            f"The file names no time zone for the site, so {timezone} is used; `timezone=` changes that."
        )
    return time_zone(timezone).key


def to_utc(written: Stamps, timezone: str, audit: Audit) -> Floats:
    """Return the times in Unix seconds, and record the doubtful ones as repairs.

    A time that the clocks skip moves an hour later. One that they repeat is its first occurrence.
    """
    first = written.utc(timezone)
    doubtful = ~np.isnan(written.clock_s) & (first != written.utc(timezone, summer=False))
    reason = "time in an hour that the clocks skip or repeat"
    audit.repairs[reason] = audit.repairs.get(reason, False) | doubtful
    return np.where(
        np.isnan(first), Stamps(written.clock_s + 3600, written.offset_s).utc(timezone), first
    )
