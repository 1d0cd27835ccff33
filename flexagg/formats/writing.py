"""Write tables as CSV and values as JSON. Text is escaped so that no spreadsheet runs it as a formula."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import ArrayLike

from flexagg.model.arrays import Texts

DECIMALS = 9
_FORMULA = r"'*[=+\-@\t\r]"

Cells = Any
"""A pyarrow array of large strings. pyarrow has no type annotations."""


def csv_bytes(columns: Mapping[str, ArrayLike], decimals: int = DECIMALS) -> bytes:
    """Format a table as CSV.

    Parameters
    ----------
    columns : mapping of str to array_like
        NaN becomes an empty cell, and text that looks like a formula gets a leading '.
    decimals : int
        Floats are rounded to this many decimals.

    Returns
    -------
    bytes
        The header and the rows, in UTF-8.

    Examples
    --------
    >>> csv_bytes({"id": ["a", "=1+1"], "kw": [1.5, float("nan")]})
    b"id,kw\\na,1.5\\n'=1+1,\\n"
    """
    header = _lines([_text_cells(np.array([name], dtype=object)) for name in columns or [""]])
    cells = [_cells(np.asarray(values), decimals) for values in columns.values()]
    return header + _lines(cells) if cells else header


def read_columns(content: bytes, kinds: Mapping[str, pa.DataType]) -> pa.Table:
    """Read back what `csv_bytes` wrote. An empty number is null; any fault is a `ValueError`."""
    return pyarrow.csv.read_csv(
        pa.BufferReader(content),
        pyarrow.csv.ReadOptions(use_threads=False),
        pyarrow.csv.ParseOptions(newlines_in_values=b'"' in content),
        pyarrow.csv.ConvertOptions(column_types=dict(kinds), null_values=[""]),
    )


def frame_bytes(frame: pd.DataFrame, decimals: int = 4) -> bytes:
    """Return a table of results as CSV, with its index if that has a name."""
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
    """Return strict JSON, in which NaN becomes null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False) + "\n"


def _cells(values: np.ndarray[Any, Any], decimals: int) -> Cells:
    if values.dtype.kind not in "fiu":
        return _text_cells(values)
    # Formatting is the slow part, and big tables repeat their numbers, so each is formatted once.
    encoded = pa.array(values).dictionary_encode()
    distinct = encoded.dictionary.to_numpy()
    rounded = distinct.round(decimals) + 0.0 if values.dtype.kind == "f" else distinct
    texts = ["" if math.isnan(number) else repr(number) for number in rounded.tolist()]
    return pa.array(texts, pa.large_string()).take(encoded.indices)


def _text_cells(values: np.ndarray[Any, Any]) -> Cells:
    """Return text as CSV cells, escaped against formulas and quoted only where necessary."""
    try:
        cells = pa.array(values, pa.large_string(), from_pandas=True).fill_null("")
    except (pa.ArrowTypeError, pa.ArrowNotImplementedError):
        cells = pa.array(["" if pd.isna(v) else str(v) for v in values.tolist()], pa.large_string())
    # Each replacement is slow, and most columns need neither.
    first_characters = pc.unique(pc.utf8_slice_codeunits(cells, 0, 1)).to_pylist()
    if any(re.match(_FORMULA, f"{character}=") for character in filter(None, first_characters)):
        cells = pc.replace_substring_regex(cells, f"^({_FORMULA})", r"'\1")
    content = _content(cells)
    if any(character in content for character in b',"\r\n'):
        cells = pc.replace_substring(cells, '"', '""')
        cells = pc.replace_substring_regex(cells, r'(?s)^(.*[,"\r\n].*)$', r'"\1"')
    return cells


def _lines(columns: list[Cells]) -> bytes:
    """Join cells into lines. pyarrow's own writer would put every text in quotes."""
    if len(columns) == 1:  # An empty line would be no row.
        columns = [pc.replace_substring_regex(columns[0], "^$", '""')]
    comma, newline, nothing = (pa.scalar(text, pa.large_string()) for text in (",", "\n", ""))
    last = pc.binary_join_element_wise(columns[-1], nothing, newline)
    return _content(pc.binary_join_element_wise(*columns[:-1], last, comma))


def _content(cells: Cells) -> bytes:
    """Return the concatenated bytes of all cells."""
    _, offsets, text = cells.buffers()
    return bytes(text[: np.frombuffer(offsets, np.int64)[len(cells)]]) if len(cells) else b""


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
