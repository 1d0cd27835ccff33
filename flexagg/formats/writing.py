"""Tables as CSV and values as JSON. A spreadsheet takes no text that we write for a formula."""

import csv
import io
import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from flexagg.model.arrays import Texts

DECIMALS = 9
BATCH = 10_000
"""Rows that are joined at a time. They then stay in the processor's cache."""
_FORMULA = r"'*[=+\-@\t\r]"


def csv_bytes(columns: Mapping[str, ArrayLike], decimals: int = DECIMALS) -> bytes:
    """UTF-8 CSV. NaN is an empty cell, and text that looks like a formula gets a leading '.

    >>> csv_bytes({"id": ["a", "=1+1"], "kw": [1.5, float("nan")]})
    b"id,kw\\na,1.5\\n'=1+1,\\n"
    """
    arrays = [np.asarray(values) for values in columns.values()]
    if len({len(values) for values in arrays}) > 1:
        raise ValueError("The columns differ in length.")
    parts, numbers = [_lines([[name] for name in _guarded(list(columns) or [""])])], {}
    for index, values in enumerate(arrays):
        if values.dtype.kind in "fiu":
            numbers[index] = _number_texts(values, decimals)
    for begin in range(0, len(arrays[0]) if arrays else 0, BATCH):
        rows = slice(begin, begin + BATCH)
        cells = [
            numbers[index][rows].tolist() if index in numbers else _guarded(values[rows].tolist())
            for index, values in enumerate(arrays)
        ]
        parts.append(_lines(cells))
    return b"".join(parts)


def frame_bytes(frame: pd.DataFrame, decimals: int = 4) -> bytes:
    """A table of results as CSV, with its index if that has a name."""
    flat = frame.reset_index() if any(frame.index.names) else frame
    return csv_bytes({str(name): flat[name].to_numpy() for name in flat.columns}, decimals)


def unguarded(cells: Texts) -> Texts:
    """Undo the leading ' that `csv_bytes` adds."""
    if "'" not in "".join(cells.tolist()):
        return cells
    return np.array(
        [cell[1:] if re.match("'" + _FORMULA, cell) else cell for cell in cells], dtype=object
    )


def json_text(value: Any) -> str:
    """Strict JSON: NaN becomes null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False) + "\n"


def _lines(columns: list[list[str]]) -> bytes:
    """Plain joining is several times faster than the csv module, and right if nothing needs quotes."""
    text, rows = "\n".join(map(",".join, zip(*columns, strict=True))) + "\n", len(columns[0])
    marks = text.count(",") + text.count("\n")
    if marks > rows * len(columns) or '"' in text or "\r" in text or len(columns) == 1:
        quoted = io.StringIO()
        csv.writer(quoted, lineterminator="\n").writerows(zip(*columns, strict=True))
        text = quoted.getvalue()
    return text.encode()


def _number_texts(values: np.ndarray[Any, Any], decimals: int) -> Texts:
    """Formatting is the slow part, and big tables repeat their numbers: format each once."""
    codes, distinct = pd.factorize(values)
    rounded = distinct.round(decimals) + 0.0 if values.dtype.kind == "f" else distinct
    return np.array([*map(repr, rounded.tolist()), ""], dtype=object)[codes]


def _guarded(cells: list[Any]) -> list[str]:
    if not set(map(type, cells)) <= {str}:
        cells = ["" if pd.isna(cell) else str(cell) for cell in cells]
    if not re.search("\0" + _FORMULA, "\0" + "\0".join(cells)):
        return cells
    return ["'" + cell if re.match(_FORMULA, cell) else cell for cell in cells]


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
