"""Read a column of numbers, with a decimal point or comma and with or without thousands marks."""

import functools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Literal, SupportsInt

import numpy as np
import pandas as pd

from flexagg.formats.tabular import typed
from flexagg.formats.tabular.currencies import find_unit
from flexagg.formats.tabular.table import Table, key
from flexagg.model.arrays import Floats

Missing = Literal["fault", "allowed", "anything"]
"""How a cell without a number is treated: as a "fault", "allowed" if it is empty, or "anything" goes."""

_MAX_CELL_CHARS = 100
_MAX_MAGNITUDE = 1e15
_SAMPLE_ROWS = 500
"""This many rows of the whole table are searched for proof of the decimal mark."""

_NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?P<digits>[0-9][0-9.,' ]*+|[.,][0-9]++)(?P<exponent>e[-+]?[0-9]{1,3})?"
    r"(?P<trailing_minus>-?) ?(?P<unit>\D*)",
    re.IGNORECASE,
)
_UNIT_FIRST = re.compile(
    r"(?P<sign>[-+]?)(?P<unit>[^-+0-9.,\s]{1,4})\.? ?(?P<number>-?[0-9][0-9.,' ]*+)(?P<rest>\D*)"
)
_HOURS_AS_CLOCK = re.compile(r"([0-9]{1,4}):([0-5][0-9])(?::([0-5][0-9]))?")
# For each decimal mark, these match the digits of a well-formed number.
_WITH_THOUSANDS = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}(?:[{other}' ][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
_WITHOUT_THOUSANDS = {mark: re.compile(rf"[0-9]+[{mark}]?[0-9]*+|[{mark}][0-9]+") for mark in ".,"}


def numbers(
    table: Table,
    column: int,
    unit: str = "",
    decimal: str | None = None,
    missing: Missing = "fault",
) -> Floats:
    """Read a column of numbers, and note its faults in the table.

    Parameters
    ----------
    table : Table
    column : int
        The column's index.
    unit : str
        The unit of the result, which a cell may repeat after its number. If it is "h", 18:30
        is read as 18.5.
    decimal : {".", ","}, optional
        The decimal mark. By default, the other cells settle how one such as 1,234 is read.
    missing : {"fault", "allowed", "anything"}
        How a cell without a number is treated; see `Missing`.

    Returns
    -------
    numpy.ndarray
        The numbers in `unit`, with NaN where there is none.
    """
    stated = key(table.units[column])
    if unit and re.fullmatch("[km]?wh?|min|s", stated) and stated != key(unit):
        raise table.error(
            f"{table.header[column]} must be in {unit}, not {table.units[column]}; convert it"
        )
    if typed.is_numeric(table.values(column)):
        values = typed.as_floats(table.values(column))
        values[np.abs(values) >= _MAX_MAGNITUDE] = np.nan
    else:
        codes, distinct = pd.factorize(table.texts(column))
        values = parse_numbers(
            table, distinct.tolist(), unit, decimal, lambda cell: np.argmax(codes == cell)
        )[codes]
    unusable = np.isnan(values)
    if missing != "anything" and unusable.any():
        wrong = unusable & ~(table.is_empty(column) & (missing == "allowed"))
        table.fault(wrong, f"write a number{f' in {unit}' if unit else ''}", column)
    return values


def parse_numbers(
    table: Table,
    cells: list[str],
    unit: str,
    decimal: str | None,
    row_of: Callable[[int], SupportsInt],
) -> Floats:
    """Return the number in each of these distinct cells, or NaN where there is none.

    Unless `decimal` gives the decimal mark, a cell such as 1,234 is settled by the other `cells`,
    else by the rest of the table, else by the file's separator. If it stays ambiguous, the error
    names the row that `row_of` returns for its index in `cells`.
    """
    readings = np.array([_readings(cell, unit) for cell in cells], dtype=np.float64).reshape(-1, 2)
    with_point, with_comma = readings[:, 0], readings[:, 1]
    if decimal:
        return np.array(with_point if decimal == "." else with_comma)
    values: Floats = np.where(np.isnan(with_point), with_comma, with_point)
    ambiguous: list[int] = np.flatnonzero(np.abs(with_point - with_comma) > 0).tolist()
    if ambiguous:
        marks = _proven_marks(zip(with_point, with_comma, strict=True))
        marks = marks or _proven_marks(
            _readings(cell, "") for cell in table.head(_SAMPLE_ROWS).ravel()
        )
        written_marks = {mark for index in ambiguous for mark in ".," if mark in cells[index]}
        usual_mark = "," if table.separator == ";" else "."
        if not marks and written_marks == {usual_mark}:
            marks = written_marks
        if len(marks) != 1:
            cause = f"{cells[ambiguous[0]]!r} may have a decimal mark or a thousands mark"
            hint = "give `decimal=.` or `decimal=,` (for a fleet file, to `import_records()`)"
            raise table.error(f"{cause}; {hint}", int(row_of(ambiguous[0])))
        values[ambiguous] = (with_point if marks == {"."} else with_comma)[ambiguous]
    return values


def _proven_marks(readings: Iterable[tuple[float, float]]) -> set[str]:
    """Return the decimal marks of the cells that can be read in only one way."""
    return {
        "," if math.isnan(point) else "."
        for point, comma in readings
        if math.isnan(point) != math.isnan(comma)
    }


@functools.lru_cache(maxsize=2**14)
def _readings(cell: str, unit: str) -> tuple[float, float]:
    """Return the cell's value with a decimal point and with a decimal comma; NaN where invalid."""
    if len(cell) > _MAX_CELL_CHARS:
        return math.nan, math.nan
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
    if unit == "h" and (clock := _HOURS_AS_CLOCK.fullmatch(cell)):
        hours = int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600
        return hours, hours
    in_parentheses = cell[:1] + cell[-1:] == "()"  # Accountants write -5 as (5).
    cell = f"-{cell[1:-1]}" if in_parentheses else cell
    if unit and (led := _UNIT_FIRST.fullmatch(cell)):
        cell = f"{led['sign']}{led['number']} {led['unit']}{led['rest']}"
    match = _NUMBER.fullmatch(cell)
    if not match:
        return math.nan, math.nan
    has_two_signs = match["sign"] and match["trailing_minus"]
    if has_two_signs or (match["unit"] and not _is_unit(match["unit"], unit)):
        return math.nan, math.nan
    digits, sign = match["digits"].rstrip(), match["sign"] or match["trailing_minus"]

    def read(mark: str) -> float:
        if not (
            _WITHOUT_THOUSANDS[mark].fullmatch(digits) or _WITH_THOUSANDS[mark].fullmatch(digits)
        ):
            return math.nan
        bare = digits.translate({ord(other): "." if other == mark else None for other in ".,' "})
        value = float(sign + bare + (match["exponent"] or ""))
        return value if abs(value) < _MAX_MAGNITUDE else math.nan

    return read("."), read(",")


@functools.lru_cache(maxsize=256)
def _is_unit(text: str, unit: str) -> bool:
    """Tell whether `text` is the unit or a part of it, as € is of EUR/MWh."""
    (money, energy), wanted = find_unit(text), find_unit(unit)
    if money:
        return money == wanted[0] and energy in (None, wanted[1])
    return bool(unit) and key(text) == key(unit)
