"""Find a sheet's header and data rows, and collect the faults found in them."""

import functools
import logging
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from flexagg.errors import MAX_FAULTS_SHOWN, InputError
from flexagg.formats.tabular import typed
from flexagg.formats.tabular.nested import Record, flat, have_one_shape, is_other_kind
from flexagg.formats.tabular.sheets import HEADER_WITHIN_ROWS, Document, Sheet
from flexagg.model.arrays import Ints, Mask, Texts

_NO_VALUE = {"", "-", "–", "—", "na", "n/a", "n/e", "#n/a", "nan", "null", "none"}  # noqa: RUF001
_MAX_HEADING_CHARS = 200
_MAX_CHARS_SHOWN = 40
_MAX_COLUMNS_SHOWN = 30
_SAMPLE_ROWS = 100
_UNIT_WORD = re.compile(r"(?i)\b([kM]?Wh?|h|hours?|min|EUR|DKK|UTC|CET)\b|€")
_SUMMARY_LABEL = re.compile(r"(?i)((grand )?totals?|sum|summe|average|mean|i alt):?")

log = logging.getLogger(__name__)


class Table:
    """Columns under a header, and the faults that readers find in them.

    Comment rows, repeats of the header and summary rows at the end are left out. A reader notes bad
    rows with `fault` and then calls `check`, so that one message lists them all.

    Parameters
    ----------
    sheet : Sheet
        The rows of the file.
    header_row : int
        The index of the header in `sheet.rows`.
    """

    def __init__(self, sheet: Sheet, header_row: int) -> None:
        self.source, self.separator, self.place = sheet.source, sheet.separator, sheet.place
        self.title = sheet.title
        self.above = sheet.rows[:header_row]
        """The rows above the header, such as a title."""
        header = sheet.rows[header_row]
        self.header = [unicodedata.normalize("NFKC", name) for name in header]
        self.keys = [key(name) for name in header]
        self.header_line = sheet.lines[header_row]
        rows, unit_row = _data_rows(sheet, header_row)
        self.units = (unit_row + [""] * len(header))[: len(header)]
        """Each column's unit from a row below the header, or "" if there is none."""
        self.lines = np.array(sheet.lines, dtype=np.int64)[rows]
        self.overlong = sheet.widths()[rows] > len(header)
        """A mask of the rows with more cells than the header, which may lie in the wrong columns."""
        self._columns = sheet.columns(rows, len(header))
        self._faults: list[tuple[int, str]] = []
        self._fault_count = 0
        self._used: set[int] = set()
        self.records: Sequence[Record] = ()
        """If `find_table` made the table of JSON or XML, its records with their nested lists."""

    @classmethod
    def of_records(
        cls, source: str, records: Sequence[Any], names: Iterable[str] | None = None
    ) -> "Table":
        """Build a table from JSON objects. `names` default to the keys of the first and last objects."""
        objects = [record if isinstance(record, Mapping) else {} for record in records]
        sample = objects[:HEADER_WITHIN_ROWS] + objects[-HEADER_WITHIN_ROWS:]
        header = list(names or dict.fromkeys(name for record in sample for name in record))
        rows = [[_cell_text(record.get(name)) for name in header] for record in objects]
        table = cls(Sheet(source, "", "record", [header], [1]), 0)
        table.lines, table.overlong = np.arange(1, len(rows) + 1), np.zeros(len(rows), dtype=bool)
        table._columns = list(np.array(rows, dtype=object).reshape(len(rows), len(header)).T)
        table._used = set(range(len(header)) if names else ())
        return table

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> int | None:
        """Return the column of the first of these names that the table has, comparing by `key`."""
        for name in names:
            if self.keys.count(key(name)) > 1:
                raise self.error(f"two columns are named {name}; remove or rename one")
            if key(name) in self.keys:
                return self.keys.index(key(name))
        return None

    def columns(self, *names: str) -> list[int]:
        """Return the columns with these names. Raise an `InputError` if any is missing."""
        found = [self.find(name) for name in names]
        if missing := [name for name, column in zip(names, found, strict=True) if column is None]:
            raise self.error(
                f"no column is named {', '.join(missing)}; add or rename it. Found: {self.listed()}"
            )
        return [column for column in found if column is not None]

    def named_by_user(self, given: str) -> list[int]:
        """Return the column of this name, or the two columns of a name such as "Date+Time"."""
        return (
            self.columns(given)
            if self.find(given) is not None
            else self.columns(*given.split("+", 1))
        )

    def matching(self, pattern: str) -> list[int]:
        """Return the columns in whose key this regular expression is found."""
        return [column for column, name in enumerate(self.keys) if re.search(pattern, name)]

    def values(self, column: int) -> typed.Column:
        """Return a column as it is stored, as text or typed, and count it as used."""
        self._used.add(column)
        return self._columns[column]

    def texts(self, column: int) -> Texts:
        """Return a column as text, and count it as used."""
        return typed.as_texts(self.values(column))

    def sample(self, column: int, count: int) -> Texts:
        """Return a column's first cells as text."""
        return typed.as_texts(self._columns[column][:count])

    def filled_sample(self, column: int) -> list[str]:
        """Return those of a column's first and last cells that hold a value."""
        values = self._columns[column]
        ends = values[:_SAMPLE_ROWS], values[max(len(self) - _SAMPLE_ROWS, _SAMPLE_ROWS) :]
        return [
            cell for end in ends for cell in typed.as_texts(end) if cell.lower() not in _NO_VALUE
        ]

    def cells(self, rows: Ints) -> Texts:
        """Return these rows as a two-dimensional array of text."""
        return np.column_stack([typed.as_texts(typed.take(c, rows)) for c in self._columns])

    def head(self, count: int) -> Texts:
        """Return the first rows as a two-dimensional array of text."""
        return self.cells(np.arange(min(count, len(self))))

    def cell(self, row: int, column: int) -> str:
        """Return one cell as text."""
        return str(typed.as_texts(self._columns[column][row : row + 1])[0])

    def is_empty(self, column: int) -> Mask:
        """Return a mask of the cells that are blank or hold a placeholder such as NA."""
        values = self.values(column)
        if not typed.is_text(values):
            return np.asarray(values.is_null(nan_is_null=True), dtype=bool)
        codes, distinct = pd.factorize(values)
        return np.array([cell.lower() in _NO_VALUE for cell in distinct], dtype=bool)[codes]

    def fill_down(self, column: int) -> None:
        """Give each blank cell the value of the nearest filled cell above it."""
        values = self._columns[column]
        filled_rows = np.arange(len(self)) * ~typed.is_blank(values)
        self._columns[column] = typed.take(values, np.maximum.accumulate(filled_rows))

    def clear(self, rows: Mask, column: int) -> None:
        """Make a column blank in these rows."""
        self._columns[column] = np.where(rows, "", typed.as_texts(self._columns[column]))

    def texts_or_blanks(self, *names: str) -> Texts:
        """Return the cells of the column that `find` gives, or empty ones if there is none."""
        column = self.find(*names)
        return np.full(len(self), "", dtype=object) if column is None else self.texts(column)

    def add_column(self, name: str, text: str | Texts) -> int:
        """Append a column, given one text for all rows or one for each, and return its index."""
        self.header, self.keys, self.units = (
            [*self.header, name],
            [*self.keys, key(name)],
            [*self.units, ""],
        )
        self._columns.append(np.full(len(self), text, dtype=object))
        return len(self.header) - 1

    def name_unused_columns(self) -> None:
        """Log the columns that hold something and that no reader has used."""
        names = [
            name[:_MAX_CHARS_SHOWN]
            for column, name in enumerate(self.header)
            if name and column not in self._used and not typed.is_blank(self._columns[column]).all()
        ]
        if names:
            more = " and more" * (len(names) > _MAX_COLUMNS_SHOWN)
            log.info(
                "%s: these columns are not used: %s%s.",
                self.source,
                ", ".join(names[:_MAX_COLUMNS_SHOWN]),
                more,
            )

    def heading(self, column: int) -> str:
        """Return the column's name, followed by its unit if there is a row of units."""
        return f"{self.header[column]} {self.units[column]}".strip()

    def listed(self) -> str:
        """Return the column names as a list for a message, shortened if need be."""
        return ", ".join(
            name[:_MAX_CHARS_SHOWN] for name in self.header[:_MAX_COLUMNS_SHOWN] if name
        )

    def keep(self, rows: Mask) -> None:
        """Keep only the rows that the mask selects, changing the table in place."""
        kept = np.flatnonzero(rows)
        self._columns = [typed.take(column, kept) for column in self._columns]
        self.lines, self.overlong = self.lines[kept], self.overlong[kept]

    def fault(self, rows: Mask, cause: str, column: int | None = None) -> None:
        """Note a fault in these rows, for `check` to raise. Quote their cells in `column`."""
        self._fault_count += int(rows.sum())
        for row in np.flatnonzero(rows)[:MAX_FAULTS_SHOWN]:
            quote = ""
            if column is not None:
                cell = self.cell(int(row), column)[:_MAX_CHARS_SHOWN]
                quote = f"{self.header[column] or 'a cell'} is {cell!r}: "
            self._faults.append((int(self.lines[row]), quote + cause))

    def check(self) -> None:
        """Raise one `InputError` for all faults noted so far and all overlong rows, if any."""
        self.fault(
            self.overlong,
            "more cells than the header has; put quotes around a cell that holds the separator",
        )
        if self._faults:
            faults = [f"{self.place} {line}: {cause}" for line, cause in sorted(self._faults)]
            raise InputError.listing(self.source, faults, self._fault_count)

    def error(self, cause: str, row: int | None = None) -> InputError:
        """Return an error to raise at once. It names this row's line, or else the header's."""
        line = self.header_line if row is None else self.lines[row]
        return InputError(f"{self.source}: {self.place} {line}: {cause}.")


@functools.lru_cache(maxsize=4096)
def key(name: str) -> str:
    """Return a name without case, accents, spaces or punctuation, for comparing names.

    >>> key("Energy (kWh) "), key("Dänemark 1")
    ('energykwh', 'danemark1')
    """
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def find_table(document: Document, is_header: Callable[[list[str]], bool]) -> Table | None:
    """Find a table by its header.

    Parameters
    ----------
    document : Document
        The file. In JSON and XML, the records' field names are the header.
    is_header : callable
        It is given the `key` of each cell of a row, and says whether that row is the header.

    Returns
    -------
    Table or None
        The table under the first such row. If several sheets have one, the first is taken, with
        a warning.
    """
    if not document.sheets:
        records = find_records(document, is_header)
        if not records:
            return None
        table = Table.of_records(document.source, list(map(flat, records)))
        table.records = records
        return table
    tables = []
    for sheet in document.sheets:
        row = next((n for n, keys in enumerate(_keyed_rows(sheet)) if is_header(keys)), None)
        if row is not None:
            tables.append(Table(sheet, row))
    if len(tables) > 1:
        others = ", ".join(table.title for table in tables[1:_MAX_COLUMNS_SHOWN])
        log.warning(
            "Only %s is read, though other sheets hold such a table: %s.", tables[0].source, others
        )
    return tables[0] if tables else None


def find_records(document: Document, is_header: Callable[[list[str]], bool]) -> list[Record]:
    """Return the longest list in JSON or XML that passes `is_header`, joined with those of its shape.

    A list that is named as another kind of record, such as `forecast`, is taken only if no other passes.
    """
    fields = {path: field_names(records) for path, records in document.record_lists.items()}
    passing = [path for path, names in fields.items() if is_header(list(map(key, names)))]
    if not passing:
        return []
    first = min(passing, key=is_other_kind)
    others = [path for path in fields if not _is_within(*sorted((path, first)))]
    paths = [first] + [
        path
        for path in others
        if have_one_shape(fields[path], fields[first])
        and is_other_kind(path) == is_other_kind(first)
    ]
    warn_of_unread_lists(document, paths, [p for p in others if p in passing and p not in paths])
    if len(paths) > 1:
        log.info(
            "%s: the lists %s are joined; `sheet=` chooses one.",
            *(document.source, ", ".join(paths[:_MAX_COLUMNS_SHOWN])),
        )
    return [record for path in paths for record in document.record_lists[path]]


def warn_of_unread_lists(document: Document, read: list[str], unread: list[str]) -> None:
    """Name the lists that are not read although they hold such records, if there are any."""
    if unread:
        log.warning(
            "Only the list %s of %s is read, though others hold such records: %s. `sheet=` chooses.",
            *(" with ".join(read[:2]), document.source, ", ".join(unread[:_MAX_COLUMNS_SHOWN])),
        )


def possible_headers(document: Document) -> Iterator[list[str]]:
    """Yield the keys of each row or list that `find_table` would try as the header."""
    for sheet in document.sheets:
        yield from _keyed_rows(sheet)
    for records in () if document.sheets else document.record_lists.values():
        yield list(map(key, field_names(records)))


def field_names(records: Sequence[Record]) -> list[str]:
    """Return the dotted names of the fields that the first records have."""
    return list(
        dict.fromkeys(name for record in records[:HEADER_WITHIN_ROWS] for name in flat(record))
    )


def names_in(document: Document) -> str:
    """List the likely column names of a document, for a message that says none was recognised."""
    rows = [row for sheet in document.sheets[:1] for row in sheet.rows[:HEADER_WITHIN_ROWS]]
    lists = [] if document.sheets else list(document.record_lists.values())[:1]
    names = max([*rows, *map(field_names, lists)], key=len, default=[])
    return (
        ", ".join(repr(name[:_MAX_CHARS_SHOWN]) for name in names[:_MAX_COLUMNS_SHOWN]) or "nothing"
    )


def words_of(heading: str) -> list[str]:
    """Split a heading into lower-case words, so that "HourUTC" gives "hour" and "utc"."""
    return re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower())


def _keyed_rows(sheet: Sheet) -> Iterator[list[str]]:
    for row in sheet.rows[:HEADER_WITHIN_ROWS]:
        yield [key(cell[:_MAX_HEADING_CHARS]) for cell in row]


def _is_within(outer: str, inner: str) -> bool:
    """Tell whether the list at one path is the other list, or lies inside its records."""
    return f"{inner}.".startswith(f"{outer}.") or not outer


def _cell_text(value: Any) -> str:
    """Return a JSON value as text, replacing any character that UTF-8 cannot encode."""
    return "" if value is None else str(value).strip().encode(errors="replace").decode()


def _data_rows(sheet: Sheet, header_row: int) -> tuple[Ints, list[str]]:
    """Return the indices of the rows that hold data, and the row of units if there is one."""
    header, first_cells = sheet.rows[header_row], sheet.first_cells()
    is_data = np.arange(len(first_cells)) > header_row
    for index, cell in enumerate(first_cells.tolist()):
        if cell.startswith(("#", "```")):
            is_data[index] &= len(sheet.row(index)) > 1 and sheet.row(index) != header
        elif cell == header[0] and (cell or index < len(sheet.rows)):
            is_data[index] &= sheet.row(index) != header
    rows, unit_row = np.flatnonzero(is_data), []
    if len(rows) and _is_unit_row(sheet.row(rows[0])):
        rows, unit_row = rows[1:], sheet.row(rows[0])
    while len(rows) and _SUMMARY_LABEL.fullmatch(next(filter(None, sheet.row(rows[-1])))):
        log.info(
            "%s: %s %d is a summary row, and is passed over.",
            *(sheet.source, sheet.place, sheet.lines[rows[-1]]),
        )
        rows = rows[:-1]
    return rows, unit_row


def _is_unit_row(row: list[str]) -> bool:
    """Tell whether a row holds no numbers, and either names a unit or has only dashes."""
    has_value = any(re.search(r"\d", re.sub("(?i)CO2", "", cell)) for cell in row)
    return not has_value and (any(map(_UNIT_WORD.search, row)) or set(row) <= {"", "-"})
