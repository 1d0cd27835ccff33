"""A column as numbers, with a decimal point or comma, and with or without thousands marks."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Literal, SupportsInt

import numpy as np
import pandas as pd

from flexagg.formats.tabular.table import Table, key
from flexagg.model.arrays import Floats, Mask, Texts

Missing = Literal["fault", "allowed", "anything"]
"""Whether a cell without a number is a fault, is allowed if it is empty, or is always allowed."""

_NO_VALUE = {"", "-", "–", "—", "na", "n/a", "n/e", "#n/a", "nan", "null", "none"}  # noqa: RUF001
_NUMBER = re.compile(
    r"([-+]?)([0-9][0-9.,' ]*+|[.,][0-9]++)(e[-+]?[0-9]{1,3})?(-?) ?(\D*)", re.IGNORECASE
)
_CLOCK = re.compile(r"([0-9]{1,4}):([0-5][0-9])(?::([0-5][0-9]))?")
_GROUPED = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}(?:[{other}' ][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: re.compile(rf"[0-9]+[{mark}]?[0-9]*+|[{mark}][0-9]+") for mark in ".,"}


def is_empty(cells: Texts) -> Mask:
    """The cells that hold nothing, or a word for nothing such as NA."""
    codes, distinct = pd.factorize(cells)
    return np.array([cell.lower() in _NO_VALUE for cell in distinct], dtype=bool)[codes]


def numbers(
    table: Table,
    column: int,
    unit: str = "",
    decimal: str | None = None,
    missing: Missing = "fault",
) -> Floats:
    """The column's numbers, NaN where there is none. A cell may repeat `unit` after its number.

    A cell such as 1,234 has two readings. The other cells settle which is meant; if they cannot,
    `decimal` must. Hours may be written as 18:30.
    """
    stated = key(table.units[column])
    if unit and re.fullmatch("[km]?wh?|min|s", stated) and stated != key(unit):
        raise table.error(
            f"{table.header[column]} must be in {unit}, not {table.units[column]}; convert it"
        )
    codes, distinct = pd.factorize(table.texts(column))
    values = interpret(
        table, distinct.tolist(), unit, decimal, lambda cell: np.argmax(codes == cell)
    )[codes]
    unusable = np.isnan(values)
    if missing != "anything" and unusable.any():
        wrong = unusable & ~(is_empty(table.texts(column)) & (missing == "allowed"))
        table.fault(wrong, f"write a number{f' in {unit}' if unit else ''}", column)
    return values


def interpret(
    table: Table,
    cells: list[str],
    unit: str,
    decimal: str | None,
    row_of: Callable[[int], SupportsInt],
) -> Floats:
    """The number in each of these distinct cells; `row_of` finds a cell's first row."""
    readings = np.array([_readings(cell, unit) for cell in cells], dtype=np.float64).reshape(-1, 2)
    with_point, with_comma = readings[:, 0], readings[:, 1]
    if decimal:
        return np.array(with_point if decimal == "." else with_comma)
    values: Floats = np.where(np.isnan(with_point), with_comma, with_point)
    doubtful: list[int] = np.flatnonzero(np.abs(with_point - with_comma) > 0).tolist()
    if doubtful:
        marks = _marks(zip(with_point, with_comma, strict=True))
        marks = marks or _marks(_readings(cell, "") for cell in table.cells[:500].ravel())
        used = {mark for index in doubtful for mark in ".," if mark in cells[index]}
        if not marks and used == ({","} if table.separator == ";" else {"."}):
            marks = used
        if len(marks) != 1:
            cause = f"{cells[doubtful[0]]!r} may have a decimal mark or a thousands mark"
            hint = "give --decimal . or --decimal , (for a fleet file, to `flexagg import`)"
            raise table.error(f"{cause}; {hint}", int(row_of(doubtful[0])))
        values[doubtful] = (with_point if marks == {"."} else with_comma)[doubtful]
    return values


def _marks(readings: Iterable[tuple[float, float]]) -> set[str]:
    """The decimal marks that cells with only one reading prove."""
    return {
        "," if math.isnan(point) else "."
        for point, comma in readings
        if math.isnan(point) != math.isnan(comma)
    }


def _readings(cell: str, unit: str) -> tuple[float, float]:
    """The cell's value if the decimal mark is a point, and if it is a comma; NaN if it has none."""
    if len(cell) > 100:
        return math.nan, math.nan
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
    if unit == "h" and (clock := _CLOCK.fullmatch(cell)):
        hours = int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600
        return hours, hours
    match = _NUMBER.fullmatch(f"-{cell[1:-1]}" if cell[:1] + cell[-1:] == "()" else cell)
    if not match or (match[1] and match[4]) or (match[5] and not _is_unit(match[5], unit)):
        return math.nan, math.nan
    digits, sign = match[2].rstrip(), match[1] or match[4]

    def read(mark: str) -> float:
        if not (_PLAIN[mark].fullmatch(digits) or _GROUPED[mark].fullmatch(digits)):
            return math.nan
        bare = digits.translate({ord(other): "." if other == mark else None for other in ".,' "})
        value = float(sign + bare + (match[3] or ""))
        return value if abs(value) < 1e15 else math.nan

    return read("."), read(",")


def _is_unit(text: str, unit: str) -> bool:
    return bool(unit) and key(text.replace("€", "EUR")) in (key(unit), key(unit.partition("/")[0]))
