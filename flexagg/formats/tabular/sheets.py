"""Read CSV, .xlsx and HTML tables as sheets of text cells, and tell them from JSON and XML."""

import csv
import datetime as dt
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.text import MAX_BYTES, decode, parse_json, read_bytes
from flexagg.model.fleet import MAX_VEHICLES

MAX_ROWS = MAX_VEHICLES + 1000
"""The margin leaves space for titles, headers and blank lines."""
MAX_COLUMNS = 2000
MAX_CELLS = 100_000_000
_SEPARATORS = ";\t|,"

# A file's first bytes show its type. An .xlsx workbook is a zip file.
_ZIP_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_GZIP_SIGNATURE = b"\x1f\x8b"
_JSON_START = re.compile(r"\s*(\{|\[\s*[\[{\]])")

# Only the start of a file is searched for an HTML table, or for a CSV file's separator.
_HTML_SAMPLE_CHARS = 100_000
_CSV_SAMPLE_CHARS = 200_000
_CSV_SAMPLE_LINES = 200


@dataclass
class Sheet:
    """A sheet holds the rows that are not empty, and the line of the file on which each begins."""

    source: str
    separator: str = ""
    """The separator suggests the decimal mark. It is empty for workbooks and JSON."""
    place: str = "line"
    """Messages use this word for a position in the file, as in "line 3" or "row 3"."""
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def fill(self, numbered: Iterable[tuple[int, list[str]]]) -> "Sheet":
        """Add rows, each given with its line number, and return the sheet. Enforce the limits."""
        width = 0
        for line, row in numbered:
            if cells := _trimmed(row):
                self.rows.append(cells)
                self.lines.append(line)
                width = max(width, len(cells))
            if line > MAX_ROWS or width > MAX_COLUMNS or width * len(self.rows) > MAX_CELLS:
                raise InputError(
                    f"{self.source}: {self.place} {line}: over the limit of {MAX_VEHICLES:,} rows, "
                    f"{MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells. Cut the file down."
                )
        return self


@dataclass(frozen=True)
class Document:
    """A document is a file's content. Only one of `sheets`, `json` and `xml` is set."""

    source: str
    sheets: tuple[Sheet, ...] = ()
    json: Any = None
    xml: str | None = None

    def __str__(self) -> str:
        return self.source

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, source: str) -> "Document":
        """Return a DataFrame as a document of this name. Its first row is row 1."""
        from flexagg.formats.tabular.parquet import frame_rows

        return cls(source, (Sheet(source, "", "row").fill(enumerate(frame_rows(frame))),))


Source = Path | Document
"""Every reader takes a file, or a document that is in memory already."""


def read_document(path: Source) -> Document:
    """Read a file as CSV, .xlsx, Parquet, HTML, JSON or XML, judging by its content and not its name."""
    if isinstance(path, Document):
        return path
    content, source = read_bytes(path), str(path)
    if content.startswith(_ZIP_SIGNATURE):
        return Document(source, _read_workbook(content, source))
    if content.startswith(b"PAR1") and content.endswith(b"PAR1"):
        from flexagg.formats.tabular.parquet import parquet_rows

        rows = enumerate(parquet_rows(content, source, MAX_CELLS))
        return Document(source, (Sheet(source, "", "row").fill(rows),))
    if content.startswith((_XLS_SIGNATURE, _GZIP_SIGNATURE)):
        raise InputError(
            f"{source} is an old binary workbook, or packed. Unpack it, or save it as .xlsx or CSV."
        )
    text = decode(content, source)
    if not text.strip():
        raise InputError(f"{source} is empty. Check the export.")
    if _JSON_START.match(text):
        return Document(source, json=parse_json(text, source))
    if not re.match(r"\s*<", text):
        return Document(source, (_read_csv(text, source),))
    if re.search(r"(?i)<table[\s>]", text[:_HTML_SAMPLE_CHARS]):
        return Document(source, (_read_html(text, source),))
    return Document(source, xml=text)


def _trimmed(row: list[str]) -> list[str]:
    """Strip the spaces around each cell, and drop the empty cells at the row's end."""
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _read_csv(text: str, source: str) -> Sheet:
    """Read CSV with the separator that a first line such as "sep=;" declares, else the likeliest."""
    declared = re.match(r"(?i)sep=([;\t|,])\s", text)
    separator = (
        declared[1]
        if declared
        else max(_SEPARATORS, key=lambda candidate: _separator_score(text, candidate))
    )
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


def _separator_score(text: str, separator: str) -> int:
    """Return how many of the first lines agree on their number of cells with this separator."""
    lines = re.sub(r'"[^"\n]*"', "", text[:_CSV_SAMPLE_CHARS]).splitlines()[:_CSV_SAMPLE_LINES]
    counts = Counter(line.count(separator) for line in lines if separator in line)
    return max(counts.values(), default=0)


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

    try:
        entries = zipfile.ZipFile(io.BytesIO(content)).infolist()
        if sum(entry.file_size for entry in entries) > MAX_BYTES:
            raise InputError(f"{source} unpacks to over {MAX_BYTES / 1e6:,.0f} MB. Save it as CSV.")
        sheets = []
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns about cell styles.
            book: Any = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for worksheet in book.worksheets:
                worksheet.reset_dimensions()
                rows = (
                    [_cell_text(value) for value in row]
                    for row in worksheet.iter_rows(values_only=True)
                )
                name = f"{source}, sheet {worksheet.title}" if len(book.worksheets) > 1 else source
                sheets.append(Sheet(name, "", "row").fill(enumerate(rows, start=1)))
    except InputError:
        raise
    except Exception:  # A damaged workbook can raise nearly anything.
        raise InputError(
            f"{source} is a zip file, but no sound .xlsx workbook. Unpack it, or save it again."
        ) from None
    return tuple(sheets)


def _cell_text(value: Any) -> str:
    """Return a workbook's value as text: a duration as H:MM:SS, and a date or time as ISO 8601."""
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    return "" if value is None else str(value)
