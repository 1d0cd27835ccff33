"""Refuse a table that is too large, by counting its rows and cells before any is parsed."""

import contextlib
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from flexagg.errors import InputError
from flexagg.formats.text import MAX_BYTES
from flexagg.model.fleet import MAX_VEHICLES

MAX_ROWS = MAX_VEHICLES + 1000
"""The margin leaves space for titles, headers and blank lines."""
MAX_COLUMNS = 2000
MAX_CELLS = 100_000_000
MAX_XML_ELEMENTS = 6_100_000
"""This holds two million points of three elements each."""
ZIP_SIGNATURE = b"PK\x03\x04"
_CHUNK_BYTES, _SAMPLE_BYTES = 2**22, 200_000


def require_size(source: object, rows: int, columns: int = 1, cells: int = 0) -> None:
    """Raise an `InputError` if a table of this size is over a limit."""
    if rows > MAX_ROWS or columns > MAX_COLUMNS or cells > MAX_CELLS:
        raise InputError(
            f"{source}: over the limit of {MAX_VEHICLES:,} rows, {MAX_COLUMNS:,} columns or "
            f"{MAX_CELLS:,} cells. Cut the file down."
        )


def count_first(path: Path) -> None:
    """Count a file's rows and cells a piece at a time, and refuse it if they are too many.

    Whatever else is wrong with it is left to its reader.
    """
    with contextlib.suppress(OSError):
        if not path.is_file() or path.stat().st_size > MAX_BYTES:
            return
        with path.open("rb") as file:
            sample = file.read(_SAMPLE_BYTES)
            file.seek(0)
            if sample.startswith(ZIP_SIGNATURE):
                _count_workbook(file, path)
            elif path.stat().st_size > MAX_ROWS and not sample.startswith(b"PAR1"):
                _count_text(
                    file, sample.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n"), path
                )


def _count_text(file: IO[bytes], sample: bytes, path: Path) -> None:
    if re.match(rb"\{|\[\s*[\[{]", sample):
        objects, commas = _counts(file, [b"{", b","])
        require_size(path, objects, cells=commas)
    elif re.search(rb"(?i)<table[\s>]", sample) and sample.startswith(b"<"):
        rows, capital_rows, cells, capital_cells = _counts(file, [b"<tr", b"<TR", b"<td", b"<TD"])
        require_size(path, rows + capital_rows, cells=cells + capital_cells)
    elif sample.startswith(b"<"):
        if sum(_counts(file, [b"</", b"/>"])) > MAX_XML_ELEMENTS:
            raise InputError(
                f"{path}: over the limit of {MAX_XML_ELEMENTS:,} elements. Cut the file down."
            )
    else:
        unquoted = re.sub(rb'"[^"\n]*"', b"", sample)
        header, separators = unquoted.partition(b"\n")[0], [b";", b"\t", b"|", b","]
        separator = max(separators, key=lambda own: (own in header, unquoted.count(own)))
        rows, cuts = _counts(file, [b"\n" if b"\n" in sample else b"\r", separator])
        columns = unquoted.splitlines()[0].rstrip(separator).count(separator) + 1 if unquoted else 1
        require_size(path, rows, columns, max(rows + cuts, rows * columns))


def _count_workbook(file: IO[bytes], path: Path) -> None:
    try:
        book = zipfile.ZipFile(file)
        if sum(entry.file_size for entry in book.infolist()) > MAX_BYTES:
            raise InputError(f"{path} unpacks to over {MAX_BYTES / 1e6:,.0f} MB. Save it as CSV.")
        for entry in (own for own in book.infolist() if own.file_size > MAX_ROWS):
            rows, cells = _counts(book.open(entry), [b"<row", b"<c"])
            require_size(path, rows, cells=cells)
    except InputError:
        raise
    except Exception:  # A damaged workbook can raise nearly anything, and its reader says so.
        return


def _counts(file: IO[bytes], marks: Sequence[bytes]) -> list[int]:
    counts = [0] * len(marks)
    while chunk := file.read(_CHUNK_BYTES):
        counts = [count + chunk.count(mark) for count, mark in zip(counts, marks, strict=True)]
    return counts
