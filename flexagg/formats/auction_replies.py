"""Read a reply of Nord Pool's Auction API, or a table that stands for one, as rows."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from flexagg.errors import InputError
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table, key
from flexagg.formats.tabular.times import stamps
from flexagg.model.arrays import Floats, Mask, Texts

TIMES = ("deliveryStart", "deliveryEnd")
_ALSO_NAMED = {
    "name": ("block", "block name"),
    "areaCode": ("area", "zone"),
    "currencyCode": ("currency",),
}


def reply_table(
    document: Document, inner: str, required: tuple[str, ...], optional: tuple[str, ...]
) -> Table:
    if document.json is not None:
        names = (*required, *optional)
        rows = [
            {name: row.get(key(name)) for name in names}
            for row in inner_rows(document.json, inner, {})
        ]
        if not rows or any(row[required[0]] for row in rows):
            return Table.of_records(document.source, rows, names)
    elif (table := find_table(document, lambda keys: {*map(key, required)} <= {*keys})) is not None:
        return table
    raise InputError(
        f"{document.source} lists no {inner}. Give the exchange's reply, or a table with the "
        f"columns {', '.join(required)}."
    )


def inner_rows(value: Any, inner: str, above: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the innermost objects, with what those around them state, but for their ids and times."""
    if isinstance(value, list):
        for item in value:
            yield from inner_rows(item, inner, above)
    elif inner in (fields := fields_of(value)):
        shared = {
            name: v for name, v in fields.items() if name not in (inner, "id", *map(key, TIMES))
        }
        yield from inner_rows(fields[inner] or [], inner, above | shared)
    else:
        yield above | fields


def fields_of(value: Any) -> dict[str, Any]:
    return {key(name): item for name, item in value.items()} if isinstance(value, Mapping) else {}


def texts_in(table: Table, name: str) -> Texts:
    return table.texts_or_blanks(name, *_ALSO_NAMED.get(name, ()))


def keys_in(table: Table, name: str) -> Texts:
    return np.array([key(cell) for cell in texts_in(table, name)], dtype=object)


def are_ours(table: Table, name: str, wanted: str) -> Mask:
    return np.isin(keys_in(table, name), ["", key(wanted)])


def deliveries_utc(table: Table) -> list[Floats]:
    """Return each row's start and end. The API's times are UTC, with or without a Z."""
    if len(table) == 0 or any(table.find(name) is None for name in TIMES):
        return [np.full(len(table), np.nan)] * 2
    return [one.utc("UTC") for one in stamps(table, [[c] for c in table.columns(*TIMES)])]
