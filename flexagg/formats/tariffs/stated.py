"""What the readers of tariff files share: a tariff in the file's unit, its conversion, and its cells."""

import contextlib
import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from flexagg.errors import InputError
from flexagg.formats.prices.layout import PriceOptions
from flexagg.formats.prices.units import conversion
from flexagg.formats.tabular.currencies import DKK_PER_EUR, find_unit, is_euro, is_minor_unit
from flexagg.formats.tabular.numbers import Missing, numbers
from flexagg.formats.tabular.sheets import Source
from flexagg.formats.tabular.table import Table
from flexagg.formats.tabular.times import stamps
from flexagg.model.arrays import Floats
from flexagg.model.tariff import Tariff, TariffPeriod
from flexagg.model.time_grid import DAY_S

MAX_EUR_MWH = 5000
"""A higher price is taken to be in the wrong unit. This was chosen by judgement."""

_CROWNS = frozenset(("KR", "DKK", "NOK", "SEK", "ISK"))
"""KR may stand for any of the others."""
_WHOLE_CURRENCIES = {
    "øre": "KR",
    "p": "GBP",
    "gr": "PLN",
    "rp": "CHF",
    "rappen": "CHF",
    "bani": "RON",
    "haléř": "CZK",
    "fillér": "HUF",
    "kuruş": "TRY",
    "stotinki": "BGN",
}
_NEVER = re.compile(r"^9999|[-/. ]9999\b")
"""Some lists mark an open-ended period by a last day in this year."""


@dataclass(frozen=True)
class TariffOptions:
    """What a tariff's file may leave unsaid.

    `date_order` and `decimal` are given once for all of a command's files. So they decide only what
    the tariff's own cells leave open.
    """

    exchange_rate: float | None = None
    """The price of one euro in the file's currency. For Danish kroner, the default is 7.46."""
    date_order: str | None = None
    decimal: str | None = None


@dataclass(frozen=True, eq=False)
class StatedTariff:
    """A tariff in its file's own unit."""

    periods: Sequence[TariffPeriod]
    unit: str
    name: str = ""
    """This says which of the file's tariffs it is."""
    country: str | None = None
    peak_fee_money: str | None = None
    """The unit of money that the peak fee names, if it names one."""


def in_euros(stated: StatedTariff, source: Source, exchange_rate: float | None) -> Tariff:
    """Convert a tariff to EUR/MWh, and record the conversion in its description."""
    money, rate = find_unit(stated.unit)[0], None
    words = [source.name if isinstance(source, Path) else str(source), stated.name]
    if not is_euro(money or ""):
        currency = _currency(stated.unit)
        if exchange_rate is None and currency != "DKK":
            raise InputError(
                f"{source} is in {stated.unit}. Give `tariff_exchange_rate=` with the price of one "
                f"euro in {currency}."
            )
        rate = exchange_rate or DKK_PER_EUR
        words.append(f"at {rate:g} {currency} a euro" + ", the peg" * (exchange_rate is None))
    unit, factor = conversion(str(source), stated.unit, PriceOptions(exchange_rate=rate))
    periods = tuple(
        replace(
            period,
            eur_mwh=factor * period.eur_mwh,
            peak_fee_eur_kw_month=(fee := period.peak_fee_eur_kw_month)
            and fee * _peak_fee_factor(stated, source, rate),
        )
        for period in stated.periods
    )
    highest = max(float(np.nanmax(np.abs(period.eur_mwh))) for period in periods)
    if highest > MAX_EUR_MWH:
        raise InputError(
            f"{source}: in {unit}, its highest price comes to {highest:,.0f} EUR/MWh, which is no "
            "tariff. Correct the price, or its unit."
        )
    details = ", ".join(filter(None, words[1:]))
    return Tariff(periods, words[0] + f" ({details})" * bool(details), country=stated.country)


def _currency(unit: str) -> str:
    """Return the whole currency of a unit, which is the one that an exchange rate is quoted in.

    >>> [_currency(unit) for unit in ("øre/kWh", "DKK øre/kWh", "p/kWh", "USD cents", "sek_mwh")]
    ['KR', 'DKK', 'GBP', 'USD', 'SEK']
    """
    money = find_unit(unit)[0] or unit
    return (
        "DKK" if "dkk" in unit.lower() else _WHOLE_CURRENCIES.get(money, money.removesuffix(" ct"))
    )


def _peak_fee_factor(stated: StatedTariff, source: Source, rate: float | None) -> float:
    """Return the factor that converts the peak fee to euros. `rate` is that of the prices, if any."""
    of_prices, money = find_unit(stated.unit)[0] or "", stated.peak_fee_money
    if money is None and is_minor_unit(of_prices):
        raise InputError(
            f"{source} has prices in {stated.unit}, so its peak fee could be in {of_prices} or in the "
            "whole currency. Name the fee's unit, as in peak_fee_eur or peak_fee_dkk."
        )
    money = money or of_prices
    currencies = {_currency(money), _currency(stated.unit)}
    is_same_currency = len(currencies) == 1 or ("KR" in currencies and currencies <= _CROWNS)
    if is_euro(money):
        rate = 1
    elif rate is None or not is_same_currency:
        raise InputError(
            f"{source} has prices in {stated.unit}, and a peak fee in {money}. Use one currency."
        )
    return 1 / rate / (100 if is_minor_unit(money) else 1)


def read_numbers(
    table: Table, column: int, options: TariffOptions, unit: str = "", missing: Missing = "fault"
) -> Floats:
    """Return a column's numbers, and note faults in the table."""
    try:
        return numbers(table, column, unit, "." if table.place == "record" else None, missing)
    except InputError:
        if options.decimal is None:
            raise
        return numbers(table, column, unit, options.decimal, missing)


def read_validity(
    table: Table, options: TariffOptions
) -> tuple[list[dt.date | None], list[dt.date | None]]:
    """Return each row's `valid_from` and `valid_to`, or `None`, and note faults in the table.

    The two columns share one order of day and month.
    """
    columns = [table.find(name) for name in ("valid_from", "valid_to")]
    present = [column for column in columns if column is not None]
    is_open = {
        column: table.is_empty(column)
        | np.array([bool(_NEVER.search(cell)) for cell in table.texts(column)], bool)
        for column in present
    }

    def clocks_s(date_order: str | None) -> dict[int, Floats]:
        read = stamps(table, [[column] for column in present], date_order) if present else []
        return {column: times.clock_s for column, times in zip(present, read, strict=True)}

    clock_s = clocks_s(options.date_order)
    if options.date_order and any((np.isnan(clock_s[n]) & ~is_open[n]).any() for n in present):
        with contextlib.suppress(InputError):  # The cells may prove the other order.
            clock_s = clocks_s(None)

    def days(column: int | None) -> list[dt.date | None]:
        if column is None:
            return [None] * len(table)
        is_date = (clock_s[column] % DAY_S == 0) & ~is_open[column]
        table.fault(~is_date & ~is_open[column], "write a date, such as 2024-10-01", column)
        dates = np.where(is_date, clock_s[column] // DAY_S, np.nan).astype("datetime64[D]")
        return list(dates.tolist())

    return days(columns[0]), days(columns[1])
