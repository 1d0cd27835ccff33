"""What the readers of tariff files share: a tariff in the file's unit, its conversion, and its dates."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from flexagg.errors import InputError
from flexagg.formats.prices.layout import PriceOptions
from flexagg.formats.prices.units import conversion
from flexagg.formats.tabular.currencies import find_unit, is_euro
from flexagg.formats.tabular.sheets import Source
from flexagg.formats.tabular.table import Table
from flexagg.formats.tabular.times import stamps
from flexagg.model.tariff import Tariff, TariffPeriod
from flexagg.model.time_grid import DAY_S

DKK_PER_EUR = 7.46
"""The krone is pegged to the euro at this rate."""
MAX_EUR_MWH = 5000
"""A higher price is taken to be in the wrong unit. This was chosen by judgement."""


_NEVER = "9999"
"""Some lists mark an open-ended period by a last day in this year."""


@dataclass(frozen=True, eq=False)
class StatedTariff:
    """A tariff in its file's own unit."""

    periods: Sequence[TariffPeriod]
    unit: str
    name: str = ""
    """This says which of the file's tariffs it is."""


def in_euros(stated: StatedTariff, source: Source, exchange_rate: float | None) -> Tariff:
    """Convert a tariff to EUR/MWh, and record the conversion in its description."""
    money, rate = find_unit(stated.unit)[0], None
    words = [source.name if isinstance(source, Path) else str(source), stated.name]
    if not is_euro(money or ""):
        if exchange_rate is None and "dkk" not in stated.unit.lower():
            raise InputError(
                f"{source} is in {stated.unit}. Give `tariff_exchange_rate=` with the price of one "
                "euro in that currency."
            )
        rate = exchange_rate or DKK_PER_EUR
        currency = "DKK" if "dkk" in stated.unit.lower() else money
        words.append(f"at {rate:g} {currency} a euro" + ", the peg" * (exchange_rate is None))
    unit, factor = conversion(str(source), stated.unit, PriceOptions(exchange_rate=rate))
    periods = tuple(replace(period, eur_mwh=factor * period.eur_mwh) for period in stated.periods)
    highest = max(float(np.nanmax(np.abs(period.eur_mwh))) for period in periods)
    if highest > MAX_EUR_MWH:
        raise InputError(
            f"{source}: in {unit}, its highest price comes to {highest:,.0f} EUR/MWh, which is no "
            "tariff. Correct the price, or its unit."
        )
    details = ", ".join(filter(None, words[1:]))
    return Tariff(periods, words[0] + f" ({details})" * bool(details))


def read_dates(table: Table, column: int | None) -> list[dt.date | None]:
    """Return the column's dates, with `None` for an empty cell, and note faults in the table."""
    if column is None:
        return [None] * len(table)
    cells = table.texts(column)
    is_open = table.is_empty(column) | np.array([cell.startswith(_NEVER) for cell in cells], bool)
    clock_s = stamps(table, [[column]])[0].clock_s
    is_date = (clock_s % DAY_S == 0) & ~is_open
    table.fault(~is_date & ~is_open, "write a date, such as 2024-10-01", column)
    days = (np.where(is_date, clock_s, 0) // DAY_S).astype(np.int64).astype("datetime64[D]")
    return [day if is_given else None for day, is_given in zip(days.tolist(), is_date, strict=True)]
