"""A file as sheets of text cells, whether it is CSV, .xlsx or an HTML table; or as JSON or XML."""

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

from flexagg.errors import InputError
from flexagg.formats.text import MAX_BYTES, decode, parse_json, read_bytes
from flexagg.model.fleet import MAX_VEHICLES

MAX_ROWS = MAX_VEHICLES + 1000
MAX_COLUMNS = 2000
MAX_CELLS = 100_000_000
_SEPARATORS = ";\t|,"


@dataclass
class Sheet:
    """The rows that are not empty, and the line of the file on which each begins."""

    source: str
    separator: str = ""
    """Empty where numbers are stored as numbers, not typed."""
    place: str = "line"
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def fill(self, numbered: Iterable[tuple[int, list[str]]]) -> "Sheet":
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
    """A file's content, recognised by what it holds and not by its name. One field is set."""

    source: str
    sheets: tuple[Sheet, ...] = ()
    json: Any = None
    xml: str | None = None


def read_document(path: Path) -> Document:
    content, source = read_bytes(path), str(path)
    if content.startswith(b"PK\x03\x04"):
        return Document(source, _workbook(content, source))
    if content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(
            f"{source} is an old binary workbook, or packed. Unpack it, or save it as .xlsx or CSV."
        )
    text = decode(content, source)
    if not text.strip():
        raise InputError(f"{source} is empty. Check the export.")
    if re.match(r"\s*(\{|\[\s*[\[{\]])", text):
        return Document(source, json=parse_json(text, source))
    if not re.match(r"\s*<", text):
        return Document(source, (_separated(text, source),))
    if re.search(r"(?i)<table[\s>]", text[:100_000]):
        return Document(source, (_html(text, source),))
    return Document(source, xml=text)


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _separated(text: str, source: str) -> Sheet:
    declared = re.match(r"(?i)sep=([;\t|,])\s", text)
    separator = declared[1] if declared else max(_SEPARATORS, key=lambda one: _evenness(text, one))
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


def _evenness(text: str, separator: str) -> int:
    """How many of the first lines this separator cuts into one same number of cells."""
    lines = re.sub(r'"[^"\n]*"', "", text[:200_000]).splitlines()[:200]
    counts = Counter(line.count(separator) for line in lines if separator in line)
    return max(counts.values(), default=0)


def _html(text: str, source: str) -> Sheet:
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


def _workbook(content: bytes, source: str) -> tuple[Sheet, ...]:
    import openpyxl  # It parses with defusedxml, so entities cannot blow up.

    try:
        if (
            sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
            > MAX_BYTES
        ):
            raise InputError(f"{source} unpacks to over {MAX_BYTES / 1e6:,.0f} MB. Save it as CSV.")
        sheets = []
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not concern us.
            book: Any = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for page in book.worksheets:
                page.reset_dimensions()
                rows = (
                    [_cell_text(value) for value in row] for row in page.iter_rows(values_only=True)
                )
                name = f"{source}, sheet {page.title}" if len(book.worksheets) > 1 else source
                sheets.append(Sheet(name, "", "row").fill(enumerate(rows, start=1)))
    except InputError:
        raise
    except Exception:  # A damaged workbook can raise nearly anything.
        raise InputError(
            f"{source} is a zip file, but no sound .xlsx workbook. Unpack it, or save it again."
        ) from None
    return tuple(sheets)


def _cell_text(value: Any) -> str:
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    return "" if value is None else str(value)
