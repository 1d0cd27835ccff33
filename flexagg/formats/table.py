"""A CSV file as cells of text, with the faults found in it."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from flexagg.arrays import Floats, Mask, Texts
from flexagg.errors import MOST_FAULTS_SHOWN, InputError
from flexagg.formats.text import decode, read_bytes


class Table:
    """Faults are collected, so that one message can list them all."""

    def __init__(self, path: Path, needed: Sequence[str]) -> None:
        self.source = str(path)
        reader = csv.reader(io.StringIO(decode(read_bytes(path), path), newline=""))
        try:
            rows = dict([(reader.line_num, row) for row in reader if row])  # noqa: C404
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}. Save it as CSV.") from None
        self.header = rows.pop(min(rows)) if rows else []
        if missing := [name for name in needed if name not in self.header]:
            raise InputError(f"{path}: line 1 lacks {', '.join(missing)}. Name the columns there.")
        self.lines = np.array(list(rows), dtype=np.int64)
        self._rows = list(rows.values())
        self._faults: list[tuple[int, str]] = []
        self._total = 0
        ragged = np.array([len(row) != len(self.header) for row in self._rows], dtype=bool)
        self.fault(ragged, f"the row must have {len(self.header)} cells, as the header has")
        self.check()

    def texts(self, name: str) -> Texts:
        column = self.header.index(name)
        return np.array([row[column].strip() for row in self._rows], dtype=object)

    def numbers(self, name: str, *, may_be_empty: bool = False) -> Floats:
        cells = self.texts(name)
        values = np.array(pd.to_numeric(cells, errors="coerce"), dtype=np.float64)
        self.fault(
            ~np.isfinite(values) & ((cells != "") | (not may_be_empty)), f"{name} must be a number"
        )
        return values

    def fault(self, rows: Mask, cause: str) -> None:
        self._total += int(rows.sum())
        self._faults += [(line, cause) for line in self.lines[rows][:MOST_FAULTS_SHOWN].tolist()]

    def check(self) -> None:
        if self._faults:
            faults = [f"line {line}: {cause}" for line, cause in sorted(self._faults)]
            raise InputError.listing(self.source, faults, self._total)
