"""Decide about a tariff's columns that are not read: ignore remarks, and refuse what may affect a price."""

import difflib
import logging
import re
from collections.abc import Sequence

from flexagg.formats.tabular.table import Table, key
from flexagg.formats.tabular.times import looks_like_time
from flexagg.formats.tariffs import peak_fees
from flexagg.formats.tariffs.days import (
    HOLIDAY_COLUMNS,
    MONTHS,
    WEEKDAY_COLUMNS,
    WEEKDAYS,
    parse_members,
)

REMARKS = re.compile(
    r"(remark|note|comment|description|source|label|bem(æ|ae|e)rk|komment)[a-z]{0,6}"
)
"""This matches the key of a heading that announces free text."""
_LABELS = ("company", "name", "zone", "gln", "code", "season")
_VALUE = re.compile(
    r"(?i)(\w{0,3}\W*)?\d[\W\d]*([^\W\d]{1,5}\W*){0,3}|yes|no|true|false|x|work(ing)? ?days?|winter|summer"
)
"""This matches a number with any unit, a range of them, a flag, or a word for certain days."""

log = logging.getLogger(__name__)


def check_other_columns(table: Table, used: Sequence[str], also_known: Sequence[str] = ()) -> None:
    """Name the columns of text that are ignored, and raise an error for any other unknown column.

    Parameters
    ----------
    table : Table
    used : sequence of str
        The columns that give the prices and their times.
    also_known : sequence of str
        The names of further such columns, which a heading may be a misspelling of.
    """
    used = [*used, *HOLIDAY_COLUMNS, "country", "unit"]
    if (weekdays := table.find(*WEEKDAY_COLUMNS)) is not None:
        used.append(table.header[weekdays])
    read = {*map(key, (*used, *_LABELS)), ""}
    names = {key(name): name for name in (*used, *also_known, "company", "peak_fee")}
    ignored = []
    for column, (heading, name) in enumerate(zip(table.header, table.keys, strict=True)):
        if name in read or re.match(peak_fees.HEADING, name) or table.is_empty(column).all():
            continue
        if not REMARKS.fullmatch(name):
            cause = f"the column {heading[:40]} is not read"
            close = difflib.get_close_matches(name, names, n=1, cutoff=0.75)
            if close and table.find(close[0]) is None and close[0] != name:
                raise table.error(
                    f"{cause}; name it {names[close[0]]} if that is meant, or remove it"
                )
            cells = dict.fromkeys(table.texts(column)[~table.is_empty(column)])
            if value := next(filter(_looks_like_value, cells), None):
                raise table.error(
                    f"{cause}, and its {value[:40]!r} could affect a price; remove it, name it remarks, "
                    f"or name it one of {', '.join(dict.fromkeys(names.values()))}"
                )
        ignored.append(heading[:40])
    if ignored:
        log.info("%s: these columns are ignored as remarks: %s.", table.source, ", ".join(ignored))


def _looks_like_value(cell: str) -> bool:
    cell = cell[:100]
    names_days = parse_members(cell, WEEKDAYS) or parse_members(cell, MONTHS)
    return bool(_VALUE.fullmatch(cell) or looks_like_time(cell) or names_days)
