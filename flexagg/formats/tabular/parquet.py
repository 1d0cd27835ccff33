"""A Parquet file or a DataFrame as rows of text, so that it is read like any other table."""

from collections.abc import Iterable, Iterator

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from flexagg.errors import InputError
from flexagg.formats.tabular.limits import require_size
from flexagg.model.time_grid import is_timezone


def parquet_rows(content: bytes, source: str) -> Iterator[list[str]]:
    """Yield the header, and then each row."""
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        rows, columns = file.metadata.num_rows, file.metadata.num_columns
        require_size(source, rows, columns, rows * columns)
        yield from _rows(file.schema_arrow, file.iter_batches(use_threads=False))
    except (pa.ArrowException, OSError, OverflowError):
        raise InputError(f"{source} is a damaged Parquet file. Export it again.") from None


def frame_rows(frame: pd.DataFrame) -> Iterator[list[str]]:
    """Yield the header, and then each row. An index with a name, or of times, is a column too."""
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
        is_a_column = set(frame.index.names) <= set(frame.columns)
        frame = frame.reset_index(drop=is_a_column, allow_duplicates=True)
    columns = []
    for _, cells in frame.items():
        try:
            columns.append(pa.array(cells, from_pandas=True))
        except (pa.ArrowException, OverflowError):  # The column mixes kinds of values.
            columns.append(pa.array(cells.map(str, na_action="ignore"), from_pandas=True))
    table = pa.table(columns, list(map(str, frame.columns)))
    return _rows(table.schema, table.to_batches())


def _rows(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Iterator[list[str]]:
    """Times keep their offset. If they are of a named zone other than UTC, a column `timezone` says so."""
    zones = {getattr(field.type, "tz", None) or "UTC" for field in schema} - {"UTC"}
    zone = [] if "timezone" in schema.names or len(zones) != 1 else [*filter(is_timezone, zones)]
    yield [*schema.names, *["timezone"] * len(zone)]
    for batch in batches:
        yield from ([*row, *zone] for row in zip(*map(_texts, batch.columns), strict=True))


def _texts(cells: pa.Array) -> list[str]:
    if pa.types.is_nested(cells.type):
        return [""] * len(cells)
    if pa.types.is_timestamp(cells.type):
        whole = cells.cast(pa.timestamp("s", cells.type.tz and "UTC"), safe=False)
        return [text or "" for text in whole.cast(pa.string()).to_pylist()]
    if pa.types.is_floating(cells.type):  # A column of whole numbers with gaps is one of floats.
        return [
            "" if value is None else str(value).removesuffix(".0") for value in cells.to_pylist()
        ]
    return ["" if value is None else str(value) for value in cells.to_pylist()]
