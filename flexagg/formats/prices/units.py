"""Find the unit of a file's prices, and the factor that converts them to EUR/MWh."""

import logging
import re

import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.prices.layout import PriceOptions
from flexagg.formats.tabular import typed
from flexagg.formats.tabular.currencies import (
    MAX_EXCHANGE_RATE,
    MIN_EXCHANGE_RATE,
    find_unit,
    is_euro,
    is_minor_unit,
)
from flexagg.formats.tabular.table import Table

_UNITS_PER_MWH = {"MWh": 1, "kWh": 1000}
_EXAMPLES = "EUR/MWh, EUR/kWh, ct/kWh, p/kWh or DKK/MWh"
_SAMPLE_CELLS = 500

log = logging.getLogger(__name__)


def unit_in_cells(table: Table, column: int) -> str:
    """Return the unit that a column's cells carry beside their numbers, as in "€41.50", if any."""
    if not typed.is_text(table.values(column)):
        return ""
    beside = (
        re.sub(r"[-+0-9.,()\s]+", " ", cell[:40]).strip()
        for cell in pd.unique(table.texts(column))[:_SAMPLE_CELLS]
        if re.search("[0-9]", cell)
    )
    return next((text for text in beside if text and find_unit(text)[0]), "")


def conversion(
    source: str, stated: str, options: PriceOptions, in_cells: str = ""
) -> tuple[str, float]:
    """Settle the unit of a column of prices.

    Parameters
    ----------
    source : str
        What messages call the file.
    stated : str
        The file's label. If it ends in "?", it is only the layout's usual unit.
    options : PriceOptions
        Its `unit` overrules the label, with a warning, and its `exchange_rate` converts to euros.
    in_cells : str
        The result of `unit_in_cells`.

    Returns
    -------
    unit : str
        The unit, such as "DKK/kWh".
    factor : float
        The factor that converts a price in that unit to EUR/MWh.
    """
    label, cells = find_unit(stated), find_unit(in_cells)
    is_assumed = stated.endswith("?")
    if not (is_assumed or options.unit or _agree(label, cells)):
        raise InputError(
            f"{source} states its unit as {stated[:60]!r}, and its cells say {in_cells!r}. Give `unit=`."
        )
    first, second = (cells, label) if is_assumed else (label, cells)
    money, energy = in_file = first[0] or second[0], first[1] or second[1]
    if options.unit:
        money, energy = find_unit(options.unit)
        if money is None or energy is None:
            raise InputError(
                f"{source}: the unit {options.unit!r} is not understood. Write it as {_EXAMPLES}."
            )
        if not (is_assumed or _agree(in_file, (money, energy))):
            log.warning(
                "%s states its unit as %r. It is read as %s/%s instead.",
                source,
                stated[:60].strip(),
                money,
                energy,
            )
    if money is None or energy is None:
        raise InputError(
            f"{source}: the price's unit is not stated. Give `unit=`, such as {_EXAMPLES}."
        )
    unit, factor = (
        f"{money}/{energy}",
        _UNITS_PER_MWH[energy] / (100 if is_minor_unit(money) else 1),
    )
    return unit, factor / _exchange_rate(
        source, unit, options.exchange_rate, in_euros=is_euro(money)
    )


def _agree(first: tuple[str | None, str | None], second: tuple[str | None, str | None]) -> bool:
    """Tell whether two units can be the same. A bare "kr" or "$" contradicts only the euro."""
    monies, energies = {first[0], second[0]} - {None}, {first[1], second[1]} - {None}
    vague = monies & {"KR", "$", "¥"} if "EUR" not in monies else set()
    return len(monies - vague) < 2 and len(energies) < 2


def _exchange_rate(source: str, unit: str, rate: float | None, *, in_euros: bool) -> float:
    if in_euros:
        if rate is not None:
            log.info(
                "%s is in %s, of the euro, so no exchange rate is used. Another currency's cents are "
                "written as in 'AUD ct/kWh'.",
                *(source, unit),
            )
        return 1.0
    if rate is None:
        raise InputError(
            f"{source} is in {unit}, not euros. Give `exchange_rate=` with the price of one euro in "
            "that currency, such as 7.46 for DKK."
        )
    if not MIN_EXCHANGE_RATE <= rate <= MAX_EXCHANGE_RATE:
        raise InputError(
            f"The exchange rate {rate:g} is no price of a euro. It must lie from {MIN_EXCHANGE_RATE:g} "
            f"to {MAX_EXCHANGE_RATE:,.0f}."
        )
    return rate
