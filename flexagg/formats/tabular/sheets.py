"""Turn a file into a document: the sheets of a table, or the content of JSON or XML.

`load_file` recognises the format by the content and enforces the size limits. `parse_file` then
parses it. `read_document` does both.
"""

import csv
import datetime as dt
import io
import re
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd
import pyarrow as pa

from flexagg.errors import InputError
from flexagg.formats.tabular import typed
from flexagg.formats.tabular.nested import Record, as_json, parse_json, parse_xml, record_lists
from flexagg.formats.text import MAX_BYTES, decode, read_bytes
from flexagg.model.arrays import Ints, Texts
from flexagg.model.fleet import MAX_VEHICLES

MAX_ROWS = MAX_VEHICLES + 1000
"""The margin leaves space for titles, headers and blank lines."""
MAX_COLUMNS = 2000
MAX_CELLS = 100_000_000
MAX_XML_ELEMENTS = 6_100_000
"""This allows two million points of three elements each."""
HEADER_WITHIN_ROWS = 100
"""A header is sought in this many rows, and the keys of JSON in this many records."""

_SEPARATORS = ";\t|,"
_ZIP_SIGNATURE = b"PK\x03\x04"
_PARQUET_SIGNATURE = b"PAR1"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_GZIP_SIGNATURE = b"\x1f\x8b"
_JSON_START = re.compile(r"\s*(\{|\[\s*[\[{\]])")

# The format of a text file, and the separator of CSV, are judged by its start.
_SAMPLE_BYTES = 200_000
_SAMPLE_LINES = 200
_CHUNK_BYTES = 2**22

Format = Literal["csv", "xlsx", "parquet", "html", "json", "xml"]


@dataclass(frozen=True)
class RawFile:
    """A file that is within the size limits and whose format is known, but that is not yet parsed."""

    source: str
    content: bytes
    format: Format
    separator: str = ""
    """The separator of CSV."""


@dataclass
class Sheet:
    """The non-empty rows of a table as text, and the line of the file on which each begins."""

    source: str
    separator: str = ""
    """The separator suggests the decimal mark. It is empty for workbooks and JSON."""
    place: str = "line"
    """Messages use this word for a position in the file, as in "line 3" or "row 3"."""
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    title: str = ""
    """The sheet's name in a workbook."""

    def fill(self, numbered: Iterable[tuple[int, list[str]]]) -> "Sheet":
        """Add rows, each given with its line number, and return the sheet. Enforce the limits."""
        width = 0
        for line, row in numbered:
            if cells := _trimmed(row):
                self.rows.append(cells)
                self.lines.append(line)
                width = max(width, len(cells))
            if line > MAX_ROWS or width > MAX_COLUMNS or width * len(self.rows) > MAX_CELLS:
                require_size(
                    f"{self.source}: {self.place} {line}", line, width, width * len(self.rows)
                )
        return self

    def row(self, index: int) -> list[str]:
        """Return one row, without the empty cells at its end."""
        return self.rows[index]

    def first_cells(self) -> Texts:
        """Return the first cell of each row."""
        return np.array([row[0] for row in self.rows], dtype=object)

    def widths(self) -> Ints:
        """Return the number of cells in each row, up to the last that is not empty."""
        return np.array([len(row) for row in self.rows], dtype=np.int64)

    def columns(self, rows: Ints, width: int) -> list[typed.Column]:
        """Return the first `width` columns of these rows."""
        padding = [""] * width
        chosen = (self.rows[index] for index in rows.tolist())
        cells = [row if len(row) == width else (row + padding)[:width] for row in chosen]
        return list(np.array(cells, dtype=object).reshape(len(rows), width).T)


class TypedSheet(Sheet):
    """A Parquet file or a DataFrame, stored by column so that numbers and times keep their types.

    The column names are its first row. `rows` holds only the rows in which a header is sought.
    """

    def __init__(self, source: str, table: pa.Table) -> None:
        super().__init__(source, "", "row")
        header, columns = typed.header_and_columns(table)
        widths = np.zeros(len(table), dtype=np.int64)
        for number, column in enumerate(columns, start=1):
            widths[~typed.is_blank(column)] = number
        filled = np.flatnonzero(widths)
        self._columns = [typed.take(column, filled) for column in columns]
        self._widths = widths[filled]
        self.fill([(0, header)])
        self._name_rows = len(self.rows)  # It is 0 if no column has a name.
        self.lines += (filled + 1).tolist()
        self.rows += self._as_text(np.arange(min(len(filled), HEADER_WITHIN_ROWS)))

    def row(self, index: int) -> list[str]:
        if index < len(self.rows):
            return self.rows[index]
        return self._as_text(np.array([index - self._name_rows]))[0]

    def first_cells(self) -> Texts:
        """Return the first cell of each row. A number or a time is given as an empty one."""
        cells = np.full(len(self.lines), "", dtype=object)
        if typed.is_text(self._columns[0]):
            cells[self._name_rows :] = self._columns[0]
        return cells

    def widths(self) -> Ints:
        return np.concatenate([super().widths()[: self._name_rows], self._widths])

    def columns(self, rows: Ints, width: int) -> list[typed.Column]:
        return [typed.take(column, rows - self._name_rows) for column in self._columns[:width]]

    def _as_text(self, rows: Ints) -> list[list[str]]:
        texts = (typed.as_texts(typed.take(column, rows)) for column in self._columns)
        return [_trimmed(row) for row in zip(*texts, strict=True)]


@dataclass(frozen=True)
class Document:
    """A file's parsed content. Only one of `sheets`, `json` and `xml` is set."""

    source: str
    sheets: tuple[Sheet, ...] = ()
    json: Any = None
    xml: Element | None = None
    only_lists: tuple[str, ...] | None = None
    """If set, only the lists of records at these paths of the JSON or XML are read."""

    @cached_property
    def record_lists(self) -> dict[str, list[Record]]:
        """The lists of records in JSON or XML, by their paths."""
        lists = record_lists(self.json if self.xml is None else as_json(self.xml, self.source))
        return {path: lists[path] for path in self.only_lists or lists}

    def narrowed_to(self, name: str | None) -> "Document":
        """Return the document with only the sheet of this name or number, or the list at this path."""
        if name is None:
            return self
        names = [sheet.title for sheet in self.sheets] or [*self.record_lists]
        if not any(names):
            raise InputError(f"{self.source} has no sheets. Leave out `sheet=`.")
        wanted = name.strip().casefold()
        matches = [
            n
            for n, title in enumerate(names)
            if wanted in (title.strip().casefold(), title.rpartition(".")[2].casefold())
        ]
        matches = matches or [n for n in range(len(self.sheets)) if wanted == str(n + 1)]
        if not matches:
            raise InputError(
                f"{self.source} has no sheet {name!r}. It has {', '.join(filter(None, names[:40]))}."
            )
        if self.sheets:
            return replace(self, sheets=(self.sheets[matches[0]],))
        return replace(self, only_lists=(names[matches[0]],))

    def __str__(self) -> str:
        return self.source

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, source: str) -> "Document":
        """Return a DataFrame as a document of this name. Its first row is row 1."""
        require_size(source, *frame.shape, frame.size)
        return cls(source, (TypedSheet(source, typed.arrow_table(frame)),))


Source = Path | Document
"""Every reader takes a file, or a document that is in memory already."""


def read_document(source: Source) -> Document:
    """Read CSV, .xlsx, Parquet, HTML, JSON or XML, judging by the content and not the file's name.

    Parameters
    ----------
    source : Path or Document
        The file. A document is returned as it is.

    Returns
    -------
    Document
    """
    return source if isinstance(source, Document) else parse_file(load_file(source))


def load_file(path: Path) -> RawFile:
    """Read a file's bytes, recognise its format, and refuse it if it is over a size limit."""
    with _within_memory(path):
        content = read_bytes(path)
    file = RawFile(str(path), content, *_sniff(content, path))
    _require_file_size(file)
    return file


def parse_file(file: RawFile) -> Document:
    """Parse a file in the format that `load_file` recognised."""
    source = file.source
    with _within_memory(source):
        if file.format == "xlsx":
            return Document(source, _read_workbook(file.content, source))
        if file.format == "parquet":
            return Document(source, (_read_parquet(file.content, source),))
        text = decode(file.content, source)
        if not text.strip():
            raise InputError(f"{source} is empty. Check the export.")
        if file.format == "json":
            return Document(source, json=parse_json(text, source))
        if file.format == "xml":
            return Document(source, xml=parse_xml(text, source))
        if file.format == "html":
            return Document(source, (_read_html(text, source),))
        return Document(source, (_read_csv(text, file.separator, source),))


def require_size(source: object, rows: int, columns: int = 1, cells: int = 0) -> None:
    """Raise an `InputError` if a table of this size is over a limit."""
    if rows > MAX_ROWS or columns > MAX_COLUMNS or cells > MAX_CELLS:
        raise InputError(
            f"{source}: over the limit of {MAX_VEHICLES:,} rows, {MAX_COLUMNS:,} columns or "
            f"{MAX_CELLS:,} cells. Cut the file down."
        )


@contextmanager
def _within_memory(source: object) -> Iterator[None]:
    """Turn a `MemoryError` into an `InputError`, after freeing what was read."""
    try:
        yield
    except MemoryError as error:
        traceback.clear_frames(error.__traceback__)
        raise InputError(
            f"{source} does not fit in the memory that is free. Cut the file down."
        ) from None


def _sniff(content: bytes, source: object) -> tuple[Format, str]:
    """Return the file's format and, for CSV, its separator."""
    if content.startswith(_ZIP_SIGNATURE):
        return "xlsx", ""
    if content.startswith(_PARQUET_SIGNATURE) and content.endswith(_PARQUET_SIGNATURE):
        return "parquet", ""
    if content.startswith((_XLS_SIGNATURE, _GZIP_SIGNATURE)):
        raise InputError(
            f"{source} is an old binary workbook, or packed. Unpack it, or save it as .xlsx or CSV."
        )
    sample = decode(content[:_SAMPLE_BYTES], source, quiet=True)
    if _JSON_START.match(sample):
        return "json", ""
    if re.match(r"\s*<", sample):
        return "html" if re.search(r"(?i)<table[\s>]", sample) else "xml", ""
    return "csv", _separator(sample)


def _separator(sample: str) -> str:
    """Return the separator that a line "sep=;" declares, else the one on whose count most lines agree."""
    if declared := re.match(r"(?i)sep=([;\t|,])\s", sample):
        return declared[1]
    lines = re.sub(r'"[^"\n]*"', "", sample).splitlines()[:_SAMPLE_LINES]

    def agreeing_lines(separator: str) -> int:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        return max(counts.values(), default=0)

    return max(_SEPARATORS, key=agreeing_lines)


def _require_file_size(file: RawFile) -> None:
    """Count the marks that delimit rows and cells, which is far cheaper than parsing them.

    A Parquet file states its size, which `_read_parquet` checks.
    """
    source, count = file.source, file.content.count
    if file.format == "xlsx":
        _require_workbook_size(file)
    elif len(file.content) <= MAX_ROWS:
        return  # It is too short to be over a limit, but for that of the columns.
    elif file.format == "json":
        require_size(source, count(b"{"), cells=count(b","))
    elif file.format == "html":
        require_size(source, count(b"<tr") + count(b"<TR"), cells=count(b"<td") + count(b"<TD"))
    elif file.format == "xml" and count(b"</") + count(b"/>") > MAX_XML_ELEMENTS:
        raise InputError(
            f"{source}: over the limit of {MAX_XML_ELEMENTS:,} elements. Cut the file down."
        )
    elif file.format == "csv":
        sample, separator = file.content[:_SAMPLE_BYTES], file.separator.encode()
        header = re.sub(rb'"[^"\n]*"|\x00', b"", sample.splitlines()[0])
        rows = count(b"\n" if b"\n" in sample else b"\r")
        columns = header.rstrip(separator).count(separator) + 1
        require_size(source, rows, columns, max(rows + count(separator), rows * columns))


def _require_workbook_size(file: RawFile) -> None:
    with _refusing_damaged_workbook(file.source), zipfile.ZipFile(io.BytesIO(file.content)) as book:
        if sum(entry.file_size for entry in book.infolist()) > MAX_BYTES:
            raise InputError(
                f"{file.source} unpacks to over {MAX_BYTES / 1e6:,.0f} MB. Save it as CSV."
            )
        for entry in book.infolist():
            if entry.file_size > MAX_ROWS:
                rows, cells, part = 0, 0, book.open(entry)
                while chunk := part.read(_CHUNK_BYTES):
                    rows, cells = rows + chunk.count(b"<row"), cells + chunk.count(b"<c")
                require_size(file.source, rows, cells=cells)


@contextmanager
def _refusing_damaged_workbook(source: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception:  # A damaged workbook can raise nearly anything.
        raise InputError(
            f"{source} is a zip file, but no sound .xlsx workbook. Unpack it, or save it again."
        ) from None


def _trimmed(row: Sequence[str]) -> list[str]:
    """Strip the spaces around each cell, and drop the empty cells at the row's end."""
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _read_parquet(content: bytes, source: str) -> Sheet:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        rows, columns = file.metadata.num_rows, file.metadata.num_columns
        require_size(source, rows, columns, rows * columns)
        return TypedSheet(source, file.read(use_threads=False))
    except (pa.ArrowException, OSError, OverflowError):
        raise InputError(f"{source} is a damaged Parquet file. Export it again.") from None


def _read_csv(text: str, separator: str, source: str) -> Sheet:
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=True
    )
    line = 1

    def numbered() -> Iterable[tuple[int, list[str]]]:
        nonlocal line
        for row in reader:
            yield line, row
            line = reader.line_num + 1

    try:
        return Sheet(source, separator).fill(numbered())
    except csv.Error:
        raise InputError(
            f"{source}: line {line}: a quotation mark is left open or misplaced, or a cell is "
            "too long. Mend the line, or save the file again from a spreadsheet."
        ) from None


def _read_html(text: str, source: str) -> Sheet:
    """Read all table rows of a page. A cell that spans columns is followed by empty cells."""
    from lxml import etree

    root = etree.fromstring(text.encode(errors="replace"), etree.HTMLParser(encoding="utf-8"))

    def cells(row: Any) -> list[str]:
        found = []
        for cell in row.iterchildren("td", "th"):
            span = re.fullmatch(r"[0-9]{1,3}", cell.get("colspan", ""))
            found += ["".join(cell.itertext()), *[""] * (int(span[0]) - 1 if span else 0)]
            if len(found) > MAX_COLUMNS:
                break
        return found

    rows = () if root is None else root.iter("tr")
    return Sheet(source, ";", "row").fill(enumerate(map(cells, rows), start=1))


def _read_workbook(content: bytes, source: str) -> tuple[Sheet, ...]:
    """Read every sheet of an .xlsx workbook, taking the stored results of its formulas."""
    import openpyxl  # It parses with defusedxml, so XML entities cannot exhaust the memory.

    sheets = []
    # openpyxl warns about cell styles.
    with _refusing_damaged_workbook(source), warnings.catch_warnings(action="ignore"):
        book: Any = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for worksheet in book.worksheets:
            worksheet.reset_dimensions()
            rows = (list(map(_cell_text, row)) for row in worksheet.iter_rows(values_only=True))
            name = f"{source}, sheet {worksheet.title}" if len(book.worksheets) > 1 else source
            sheet = Sheet(name, "", "row", title=worksheet.title)
            sheets.append(sheet.fill(enumerate(rows, start=1)))
    return tuple(sheets)


def _cell_text(value: Any) -> str:
    """Return a workbook's value as text: a duration as H:MM:SS, and a date or time as ISO 8601."""
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    return "" if value is None else str(value)
