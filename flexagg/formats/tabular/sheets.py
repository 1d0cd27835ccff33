"""Read CSV, .xlsx and HTML tables as sheets of text cells, and tell them from JSON and XML."""

import csv
import datetime as dt
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.tabular.limits import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_ROWS,
    ZIP_SIGNATURE,
    count_first,
    require_size,
)
from flexagg.formats.tabular.nested import Record, as_json, parse_xml, record_lists
from flexagg.formats.text import decode, parse_json, read_bytes

_SEPARATORS = ";\t|,"

# A file's first bytes show its type. An .xlsx workbook is a zip file.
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
    title: str = ""
    """This is its name in a workbook."""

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


@dataclass(frozen=True)
class Document:
    """A document is a file's content. Only one of `sheets`, `json` and `xml` is set."""

    source: str
    sheets: tuple[Sheet, ...] = ()
    json: Any = None
    xml: Element | None = None
    only_list: str | None = None
    """Of JSON or XML, only the list of records at this path is read."""

    @cached_property
    def record_lists(self) -> dict[str, list[Record]]:
        """The lists of records in JSON or XML, by their paths."""
        lists = record_lists(self.json if self.xml is None else as_json(self.xml, self.source))
        return lists if self.only_list is None else {self.only_list: lists[self.only_list]}

    def narrowed_to(self, name: str | None) -> "Document":
        """Return the document with only the sheet of this name or number, or the list at this path."""
        if name is None:
            return self
        names = [sheet.title for sheet in self.sheets] or [*self.record_lists]
        if not any(names):
            raise InputError(f"{self.source} has no sheets. Leave out --sheet.")
        wanted = name.strip().casefold()
        places = [
            n
            for n, own in enumerate(names)
            if wanted in (own.strip().casefold(), own.rpartition(".")[2].casefold())
        ]
        places = places or [n for n in range(len(self.sheets)) if wanted == str(n + 1)]
        if not places:
            raise InputError(
                f"{self.source} has no sheet {name!r}. It has {', '.join(filter(None, names[:40]))}."
            )
        if self.sheets:
            return replace(self, sheets=(self.sheets[places[0]],))
        return replace(self, only_list=names[places[0]])

    def __str__(self) -> str:
        return self.source

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, source: str) -> "Document":
        """Return a DataFrame as a document of this name. Its first row is row 1."""
        from flexagg.formats.tabular.parquet import frame_rows

        require_size(source, *frame.shape, frame.size)
        return cls(source, (Sheet(source, "", "row").fill(enumerate(frame_rows(frame))),))


Source = Path | Document
"""Every reader takes a file, or a document that is in memory already."""


def read_document(path: Source) -> Document:
    """Read a file as CSV, .xlsx, Parquet, HTML, JSON or XML, judging by its content and not its name."""
    if isinstance(path, Document):
        return path
    count_first(path)
    try:
        return _parsed(read_bytes(path), str(path))
    except MemoryError:
        pass  # What was read is freed once this block has ended.
    raise InputError(f"{path} does not fit in the memory that is free. Cut the file down.")


def _parsed(content: bytes, source: str) -> Document:
    if content.startswith(ZIP_SIGNATURE):
        return Document(source, _read_workbook(content, source))
    if content.startswith(b"PAR1") and content.endswith(b"PAR1"):
        from flexagg.formats.tabular.parquet import parquet_rows

        rows = enumerate(parquet_rows(content, source))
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
    return Document(source, xml=parse_xml(text, source))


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
                sheets.append(
                    Sheet(name, "", "row", title=worksheet.title).fill(enumerate(rows, start=1))
                )
    except (InputError, MemoryError):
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
