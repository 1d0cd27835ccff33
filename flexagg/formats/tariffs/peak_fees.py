"""Read a tariff's fee for each kW of a site's monthly peak, from a column such as `peak_fee`."""

import logging
import re

import numpy as np

from flexagg.errors import InputError
from flexagg.formats.tabular.currencies import find_unit
from flexagg.formats.tabular.table import Table
from flexagg.formats.tariffs.stated import TariffOptions, read_numbers
from flexagg.model.arrays import Floats

HEADING = "^peakfee"
"""This matches the key of the column, whose heading may go on with the unit."""
_OWN_WORDS = re.compile(r"peak.?fee|kw(?!h)|month(ly)?|(?<![a-z])(per|and|a|in|mo)(?![a-z])")

log = logging.getLogger(__name__)


def read(table: Table, price_unit: str, options: TariffOptions) -> tuple[Floats, str | None]:
    """Return each row's fee or NaN, and the unit of money if the heading or the cells name one."""
    if not (columns := table.matching(HEADING)):
        return np.full(len(table), np.nan), None
    if len(columns) > 1:
        raise table.error("the peak fee is given under two names; use one")
    (column,) = columns
    text = " ".join([table.heading(column), *table.texts(column)[~table.is_empty(column)]])
    words = re.findall(r"[^\W\d_]+|[€£$]", _OWN_WORDS.sub(" ", text.lower()))
    monies = {find_unit(word)[0] for word in words}
    if None in monies or len(monies) > 1:
        raise table.error(
            f"{table.header[column][:40]} must be in one currency for each kW and month, and says "
            f"{' '.join(dict.fromkeys(words))[:40]!r}; convert it, and name it as in peak_fee_eur_kw_month"
        )
    money = next(iter(monies), None)
    fees = read_numbers(table, column, options, money or find_unit(price_unit)[0] or "", "allowed")
    table.fault(fees < 0, "a fee cannot be below 0", column)
    if 0 < np.isnan(fees).sum() < len(fees):
        log.info(
            "%s: only some rows have a peak fee. It holds on their dates and months, at all hours and "
            "on all weekdays. Other dates have none.",
            table.source,
        )
    return fees, money


def of_rows(table: Table, fees: Floats, rows: list[int]) -> float | None:
    """Return the fee of rows that hold on the same days, if any has one."""
    given = [row for row in rows if not np.isnan(fees[row])]
    if others := [row for row in given if fees[row] != fees[given[0]]]:
        raise conflict(table, given[0], others[0])
    return float(fees[given[0]]) if given else None


def conflict(table: Table, row: int, later_row: int) -> InputError:
    """Return the error for two rows that give different fees for one date."""
    return table.error(
        f"{table.place} {table.lines[row]} has another peak fee for the same dates; give them one, "
        "since the peak is taken over all hours and weekdays",
        later_row,
    )
