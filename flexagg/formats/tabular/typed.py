"""Columns that keep their types, as those of a Parquet file or a DataFrame do.

Numbers, dates and timestamps stay in Arrow arrays, which `numbers` and `times` read directly. They
are written as text only where text is needed: as ids or labels, in samples, and in messages.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.time_grid import is_timezone

Column = Any
"""A NumPy array of stripped strings, or an Arrow array of numbers or times. Arrow has no annotations."""


def arrow_table(frame: pd.DataFrame) -> pa.Table:
    """Convert a DataFrame. An index that has a name, or holds times, becomes a column."""
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
        is_a_column = set(frame.index.names) <= set(frame.columns)
        frame = frame.reset_index(drop=is_a_column, allow_duplicates=True)
    columns = []
    for _, cells in frame.items():
        try:
            columns.append(pa.array(cells, from_pandas=True))
        except (pa.ArrowException, OverflowError):  # The column mixes kinds of values.
            columns.append(pa.array(cells.map(str, na_action="ignore"), from_pandas=True))
    return pa.table(columns, list(map(str, frame.columns)))


def header_and_columns(table: pa.Table) -> tuple[list[str], list[Column]]:
    """Return the names and the columns. Timestamps in a named zone add the column `timezone`."""
    header, columns = table.column_names, [_column(cells) for cells in table.columns]
    zones = {getattr(field.type, "tz", None) or "UTC" for field in table.schema} - {"UTC"}
    if "timezone" not in header and len(zones) == 1 and is_timezone(zone := zones.pop()):
        return [*header, "timezone"], [*columns, np.full(len(table), zone, dtype=object)]
    return header, columns


def is_text(column: Column) -> bool:
    return isinstance(column, np.ndarray)


def is_numeric(column: Column) -> bool:
    return not is_text(column) and not pa.types.is_temporal(column.type)


def is_temporal(column: Column) -> bool:
    return not is_text(column) and pa.types.is_temporal(column.type)


def is_blank(column: Column) -> Mask:
    """Return a mask of the empty strings or the nulls."""
    return np.asarray(column == "" if is_text(column) else column.is_null(), dtype=bool)


def take(column: Column, rows: Ints) -> Column:
    return column[rows] if is_text(column) else column.take(rows)


def as_floats(column: Column) -> Floats:
    """Return a numeric column, with NaN for a null."""
    return np.array(column.to_numpy(), dtype=np.float64)


def as_seconds(column: Column) -> Floats:
    """Return dates or timestamps as seconds since 1970, in UTC if they have a zone. A null is NaN."""
    return as_floats(column.cast(pa.timestamp("s"), safe=False).cast(pa.int64()))


def as_texts(column: Column) -> Texts:
    """Return any column as stripped strings, with an empty one for a null."""
    if is_text(column):
        return np.asarray(column)
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.string())
    texts = ["" if value is None else str(value).strip() for value in column.to_pylist()]
    if pa.types.is_floating(column.type):  # pandas stores whole numbers with gaps as floats.
        texts = [text.removesuffix(".0") for text in texts]
    return np.array(texts, dtype=object)


def _column(cells: pa.ChunkedArray) -> Column:
    """Keep numbers and times typed, the latter in whole seconds. Anything else becomes text."""
    kind = cells.type
    if pa.types.is_timestamp(kind):
        return cells.cast(pa.timestamp("s", kind.tz and "UTC"), safe=False)
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_date)
    if any(test(kind) for test in tests):
        return cells
    return np.full(len(cells), "", dtype=object) if pa.types.is_nested(kind) else as_texts(cells)
