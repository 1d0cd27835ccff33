"""Read a grid company's tariff from Energinet's data set `DatahubPricelist`, as JSON or CSV.

A record holds one charge's prices for a span of dates, in DKK/kWh without VAT. `Price1` is for the
hour from midnight, and stands for the whole day if it is the only one.
"""

import datetime as dt
import itertools
import logging

import numpy as np

from flexagg.errors import InputError
from flexagg.formats.tabular.numbers import numbers
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table
from flexagg.formats.tariffs.stated import StatedTariff, read_dates
from flexagg.model.arrays import Floats, Texts
from flexagg.model.clock_bands import QUARTERS_AN_HOUR
from flexagg.model.tariff import TariffPeriod

BY_THE_KWH = "D03"
"""This `ChargeType` is a tariff. The others are subscriptions and fees."""

log = logging.getLogger(__name__)


def read(document: Document, name: str | None) -> StatedTariff | None:
    """Read the sum of the charges named as in `CD+CD R`; by default the grid tariff and its rebates."""
    if (table := find_table(document, lambda keys: {"validfrom", "price1"} <= {*keys})) is None:
        return None
    if (column := table.find("ChargeType")) is not None:
        table.keep(table.texts(column) == BY_THE_KWH)
    if len(table) == 0:
        raise InputError(f"{document} has no tariff of the type {BY_THE_KWH}. Check the request.")
    codes, prices = _codes(table), _hourly_prices(table)
    first_days, end_days = (
        read_dates(table, table.find(heading)) for heading in ("ValidFrom", "ValidTo")
    )
    table.fault(np.array([day is None for day in first_days]), "it has no ValidFrom; add it")
    table.check()
    chosen = _chosen(document, codes, prices, name)
    spans = [
        (a or dt.date.min, b or dt.date.max) for a, b in zip(first_days, end_days, strict=True)
    ]

    def prices_on(day: dt.date, code: str) -> Floats | None:
        """Return a charge's prices on a day. A newer record replaces an older, open-ended one."""
        rows = [
            row for row in np.flatnonzero(codes == code) if spans[row][0] <= day < spans[row][1]
        ]
        rows.sort(key=lambda row: spans[row][0])
        for row, newer in itertools.pairwise(rows):
            is_replaced = end_days[row] is None and spans[row][0] < spans[newer][0]
            if not is_replaced and (prices[row] != prices[newer]).any():
                raise table.error(
                    f"{table.place} {table.lines[row]} gives {code} other prices for {day}; remove one",
                    int(newer),
                )
        return prices[rows[-1]] if rows else None

    periods = []
    edges = sorted({day for row in np.flatnonzero(np.isin(codes, chosen)) for day in spans[row]})
    for first, end in itertools.pairwise(edges):
        charges = {code: prices_on(first, code) for code in chosen}
        if all(
            charge is not None or _is_rebate(prices[codes == code], chosen)
            for code, charge in charges.items()
        ):
            total = np.sum([charge for charge in charges.values() if charge is not None], axis=0)
            periods.append(
                TariffPeriod(
                    np.repeat(total, QUARTERS_AN_HOUR), first, None if end == dt.date.max else end
                )
            )
    if not periods:
        raise InputError(
            f"{document} has no date on which {' and '.join(chosen)} hold. Choose other charges."
        )
    return StatedTariff(
        periods, "DKK/kWh", f"Energinet's price list, {' + '.join(chosen)}".removesuffix(", ")
    )


def _codes(table: Table) -> Texts:
    """Return each record's charge. A code that several companies use is followed by @ and the GLN."""
    code, company = (
        np.full(len(table), "", object)
        if (column := table.find(name)) is None
        else table.texts(column)
        for name in ("ChargeTypeCode", "GLN_Number")
    )
    company_counts = {charge: len(set(company[code == charge])) for charge in set(code)}
    return np.where([company_counts[charge] > 1 for charge in code], code + "@" + company, code)


def _hourly_prices(table: Table) -> Floats:
    columns = [table.find(f"Price{hour + 1}") for hour in range(24)]
    decimal = "." if table.place == "record" else None
    prices = np.column_stack(
        [
            np.full(len(table), np.nan)
            if column is None
            else numbers(table, column, "", decimal, "allowed")
            for column in columns
        ]
    )
    prices = np.where(np.isnan(prices[:, 1:]).all(axis=1, keepdims=True), prices[:, :1], prices)
    table.fault(np.isnan(prices.sum(axis=1)), "give Price1 alone, or all of Price1 to Price24")
    return prices


def _is_rebate(prices: Floats, chosen: list[str]) -> bool:
    """Tell whether a charge is a rebate on another. A rebate need not hold on every date."""
    return len(chosen) > 1 and bool((prices <= 0).all())


def _chosen(document: Document, codes: Texts, prices: Floats, name: str | None) -> list[str]:
    """Return the codes of the charges to add up: those in `name`, else the main tariff and its rebates."""
    every = list(dict.fromkeys(codes))
    listed = f"It has {', '.join(every[:20])}. Choose as in {document}:{every[0]}, or add several with +."
    if name is not None:
        chosen = (
            [name]
            if name in every
            else list(dict.fromkeys(code.strip() for code in name.split("+")))
        )
        if unknown := [code for code in chosen if code not in every]:
            raise InputError(f"{document} has no charge {unknown[0]}. {listed}")
        return chosen
    rebates = [code for code in every if _is_rebate(prices[codes == code], every)]
    charges = [code for code in every if code not in rebates]
    by_the_hour = [code for code in charges if np.ptp(prices[codes == code], axis=1).any()]
    if len(main := by_the_hour or charges) != 1:
        raise InputError(f"{document} holds several tariffs. {listed}")
    chosen = main + [code for code in rebates if code.startswith(main[0].partition("@")[0])]
    if others := [code for code in every if code not in chosen]:
        log.info(
            "%s: %s is left out. To add it, give %s:%s.",
            document,
            ", ".join(others),
            document,
            "+".join(every),
        )
    return chosen
