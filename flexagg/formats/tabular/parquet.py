"""A Parquet file as rows of text, so that it is read like any other table."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet

from flexagg.errors import InputError
from flexagg.model.time_grid import is_timezone


def parquet_rows(content: bytes, source: str, max_cells: int) -> Iterator[list[str]]:
    """Yield the header, and then each row.

    Times keep their offset. If they are of a named zone other than UTC, a column `timezone` says so.
    """
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        if file.metadata.num_rows * file.metadata.num_columns > max_cells:
            raise InputError(f"{source} is over the limit of {max_cells:,} cells. Cut it down.")
        header = file.schema_arrow.names
        zones = {getattr(field.type, "tz", None) or "UTC" for field in file.schema_arrow} - {"UTC"}
        zone = [] if "timezone" in header or len(zones) != 1 else [*filter(is_timezone, zones)]
        yield [*header, *["timezone"] * len(zone)]
        for batch in file.iter_batches(use_threads=False):
            yield from ([*row, *zone] for row in zip(*map(_texts, batch.columns), strict=True))
    except (pa.ArrowException, OSError, OverflowError):
        raise InputError(f"{source} is a damaged Parquet file. Export it again.") from None


def _texts(cells: pa.Array) -> list[str]:
    if pa.types.is_nested(cells.type):
        return [""] * len(cells)
    if pa.types.is_timestamp(cells.type):
        whole = cells.cast(pa.timestamp("s", cells.type.tz and "UTC"), safe=False)
        return [text or "" for text in whole.cast(pa.string()).to_pylist()]
    return ["" if value is None else str(value) for value in cells.to_pylist()]
