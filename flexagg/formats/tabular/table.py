"""A sheet's header and data rows, and the faults found in them."""

import logging
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from flexagg.errors import MAX_FAULTS_SHOWN, InputError
from flexagg.formats.tabular.sheets import Document, Sheet
from flexagg.model.arrays import Mask, Texts

HEADER_WITHIN_ROWS = 100
_UNIT = re.compile(r"(?i)\b([kM]?Wh?|h|hours?|min|EUR|DKK|UTC|CET)\b|€")
_SUMMARY = re.compile(r"(?i)((grand )?totals?|sum|summe|average|mean|i alt):?")

log = logging.getLogger(__name__)


def key(name: str) -> str:
    """A name without case, accents, spaces or punctuation.

    >>> key("Energy (kWh) "), key("Dänemark 1")
    ('energykwh', 'danemark1')
    """
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


class Table:
    """Columns of text. Faults are collected, so that one message can list them all."""

    def __init__(self, sheet: Sheet, header_row: int) -> None:
        self.source, self.separator, self.place = sheet.source, sheet.separator, sheet.place
        self.above = sheet.rows[:header_row]
        """Title rows."""
        header = sheet.rows[header_row]
        self.header = [unicodedata.normalize("NFKC", name) for name in header]
        self.keys = [key(name) for name in header]
        self.header_line = sheet.lines[header_row]
        numbered = zip(sheet.lines[header_row + 1 :], sheet.rows[header_row + 1 :], strict=True)
        data = [(line, row) for line, row in numbered if row != header and not _is_remark(row)]
        has_units = bool(data) and _is_units(data[0][1])
        self.units = [*(data.pop(0)[1] if has_units else ()), *[""] * len(header)][: len(header)]
        """The row of units below the header, if there is one."""
        while data and _SUMMARY.fullmatch(next(filter(None, data[-1][1]))):
            log.info(
                "%s: %s %d is a summary row, and is passed over.",
                self.source,
                self.place,
                data.pop()[0],
            )
        self.lines = np.array([line for line, _ in data], dtype=np.int64)
        self.overlong = np.array([len(row) > len(header) for _, row in data], dtype=bool)
        """The rows with more cells than the header, whose cells may lie in the wrong columns."""
        padding = [""] * len(header)
        rows = [
            row if len(row) == len(header) else (row + padding)[: len(header)] for _, row in data
        ]
        self.cells = np.array(rows, dtype=object).reshape(len(data), len(header))
        self._faults: list[tuple[int, str]] = []
        self._total = 0

    @classmethod
    def of_records(
        cls, source: str, records: Sequence[Any], names: Iterable[str] | None = None
    ) -> "Table":
        """A table of JSON objects, by default with the keys that the first few have."""
        objects = [record if isinstance(record, Mapping) else {} for record in records]
        header = list(
            names
            or dict.fromkeys(name for record in objects[:HEADER_WITHIN_ROWS] for name in record)
        )
        rows = [[_text(record.get(name)) for name in header] for record in objects]
        table = cls(Sheet(source, "", "record", [header], [1]), 0)
        table.lines, table.overlong = np.arange(1, len(rows) + 1), np.zeros(len(rows), dtype=bool)
        table.cells = np.array(rows, dtype=object).reshape(len(rows), len(header))
        return table

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the table has."""
        for name in names:
            if self.keys.count(key(name)) > 1:
                raise self.error(f"two columns are named {name}; remove or rename one")
            if key(name) in self.keys:
                return self.keys.index(key(name))
        return None

    def columns(self, *names: str) -> list[int]:
        """The columns with these names, all of which must be there."""
        found = [self.find(name) for name in names]
        if missing := [name for name, column in zip(names, found, strict=True) if column is None]:
            raise self.error(
                f"no column is named {', '.join(missing)}; add or rename it. Found: {self.listed()}"
            )
        return [column for column in found if column is not None]

    def named_by_user(self, given: str) -> list[int]:
        """The column of this name, or the two columns of a name such as "Date+Time"."""
        return (
            self.columns(given)
            if self.find(given) is not None
            else self.columns(*given.split("+", 1))
        )

    def matching(self, pattern: str) -> list[int]:
        """The columns in whose key this regular expression is found."""
        return [column for column, name in enumerate(self.keys) if re.search(pattern, name)]

    def texts(self, column: int) -> Texts:
        return self.cells[:, column]

    def heading(self, column: int) -> str:
        """The column's name, with its cell of the row of units."""
        return f"{self.header[column]} {self.units[column]}".strip()

    def listed(self) -> str:
        return ", ".join(name[:40] for name in self.header[:30] if name)

    def keep(self, rows: Mask) -> None:
        """Drop the other rows."""
        self.cells, self.lines, self.overlong = (
            self.cells[rows],
            self.lines[rows],
            self.overlong[rows],
        )

    def fault(self, rows: Mask, cause: str, column: int | None = None) -> None:
        """Note a fault in these rows; with a column, it quotes their cells."""
        self._total += int(rows.sum())
        for row in np.flatnonzero(rows)[:MAX_FAULTS_SHOWN]:
            cell = (
                ""
                if column is None
                else f"{self.header[column] or 'a cell'} is {self.cells[row, column][:40]!r}: "
            )
            self._faults.append((int(self.lines[row]), cell + cause))

    def check(self) -> None:
        """Raise one error for all the faults so far, overlong rows included."""
        self.fault(
            self.overlong,
            "more cells than the header has; put quotes around a cell that holds the separator",
        )
        if self._faults:
            faults = [f"{self.place} {line}: {cause}" for line, cause in sorted(self._faults)]
            raise InputError.listing(self.source, faults, self._total)

    def error(self, cause: str, row: int | None = None) -> InputError:
        """An error that ends the reading, at this row or else at the header."""
        line = self.header_line if row is None else self.lines[row]
        return InputError(f"{self.source}: {self.place} {line}: {cause}.")


def find_table(document: Document, is_header: Callable[[list[str]], bool]) -> Table | None:
    """The table under the first row whose keys pass the test. JSON counts if it lists objects."""
    if document.json is not None:
        records = json_records(document.json)
        head = Table.of_records(document.source, records[:HEADER_WITHIN_ROWS])
        return Table.of_records(document.source, records) if is_header(head.keys) else None
    tables = []
    for sheet in document.sheets:
        keyed = ([key(cell[:200]) for cell in row] for row in sheet.rows[:HEADER_WITHIN_ROWS])
        row = next((number for number, keys in enumerate(keyed) if is_header(keys)), None)
        if row is not None:
            tables.append(Table(sheet, row))
    if len(tables) > 1:
        log.warning(
            "Only %s is read, though %d sheets hold such a table.", tables[0].source, len(tables)
        )
    return tables[0] if tables else None


def json_records(value: Any) -> list[Any]:
    """The list that a JSON export holds, bare or in its envelope; else the value as one record."""
    if isinstance(value, Mapping):
        for name in ("records", "_items", "data", "cdrs", "flexOffer", "flexOffers"):
            if isinstance(value.get(name), list | Mapping):
                return json_records(value[name])
    return value if isinstance(value, list) else [value]


def _text(value: Any) -> str:
    return "" if value is None else str(value).strip().encode(errors="replace").decode()


def _is_remark(row: list[str]) -> bool:
    return len(row) == 1 and row[0].startswith(("#", "```"))


def _is_units(row: list[str]) -> bool:
    has_value = any(re.search(r"\d", re.sub("(?i)CO2", "", cell)) for cell in row)
    return not has_value and (any(map(_UNIT.search, row)) or set(row) <= {"", "-"})
