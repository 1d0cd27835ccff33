"""Read a grid company's tariff from Energinet's data set `DatahubPricelist`, as JSON or CSV.

A record holds one charge's prices for a span of dates, in DKK/kWh without VAT. `Price1` is for the
hour from midnight, and stands for the whole day if it is the only one.
"""

import datetime as dt
import itertools
import logging
from collections import Counter

import numpy as np

from flexagg.errors import InputError
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table
from flexagg.formats.tariffs.charges import Charge, Record, main_charges, owners, successions
from flexagg.formats.tariffs.stated import StatedTariff, TariffOptions, read_numbers, read_validity
from flexagg.model.arrays import Floats
from flexagg.model.clock_bands import QUARTERS_AN_HOUR
from flexagg.model.tariff import TariffPeriod

BY_THE_KWH = "D03"
"""This `ChargeType` is a tariff. The others are subscriptions and fees."""

log = logging.getLogger(__name__)


def read(document: Document, name: str | None, options: TariffOptions) -> StatedTariff | None:
    """Read the charges named as in `CD+CD R`; by default the grid tariff and its rebates.

    Charges that follow each other are joined, and those that hold at the same time are added up.
    """
    if (table := find_table(document, lambda keys: {"validfrom", "price1"} <= {*keys})) is None:
        return None
    if (column := table.find("ChargeType")) is not None:
        table.keep(table.texts(column) == BY_THE_KWH)
    if len(table) == 0:
        raise InputError(f"{document} has no tariff of the type {BY_THE_KWH}. Check the request.")
    every = _charges(table, options)
    rebates = [charge for charge in every if charge.is_rebate and len(every) > 1]
    charges = [charge for charge in every if charge not in rebates]
    owners_of = {
        record: owners(rebate, record, charges) for rebate in rebates for record in rebate.records
    }
    chosen = main_charges(charges) if name is None else _named(document, every, name)
    if not chosen:
        raise InputError(f"{document} holds several tariffs. {_choices(document, every)}")
    their_rebates = [
        rebate
        for rebate in rebates
        if any(owners_of[record] & {*chosen} for record in rebate.records)
    ]
    if name is None:
        chains, taken, left_out = [chosen], their_rebates, every
    else:
        # A rebate that is named is taken, whatever the list says that it belongs to.
        named = [charge for charge in chosen if charge not in rebates] or chosen
        chains, taken = successions(named), [charge for charge in chosen if charge not in named]
        owners_of, left_out = {record: {*named} for record in owners_of}, their_rebates
    used = [*itertools.chain(*chains), *taken]
    if not (periods := _periods(table, chains, taken, owners_of)):
        raise InputError(
            f"{document} has no date on which {_names(chosen, ' and ')} hold. Choose other charges."
        )
    _log_choice(document, chains, taken, [charge for charge in left_out if charge not in used])
    words = f"Energinet's price list, {_names(used if name is None else chosen, ' + ')}"
    return StatedTariff(periods, "DKK/kWh", words.removesuffix(", "))


def _charges(table: Table, options: TariffOptions) -> list[Charge]:
    """Return the list's charges. A code that several companies use is followed by @ and the GLN."""
    codes, notes = table.texts_or_blanks("ChargeTypeCode"), table.texts_or_blanks("Note")
    companies = table.texts_or_blanks("GLN_Number", "ChargeOwner")
    prices, (first_days, end_days) = _hourly_prices(table, options), read_validity(table, options)
    table.fault(np.array([day is None for day in first_days]), "it has no ValidFrom; add it")
    table.check()
    records: dict[tuple[str, str], list[Record]] = {}
    for row, (first, end) in enumerate(zip(first_days, end_days, strict=True)):
        record = Record(row, first or dt.date.min, end or dt.date.max, prices[row], notes[row])
        records.setdefault((codes[row], companies[row]), []).append(record)
    company_counts = Counter(code for code, _ in records)
    return [
        Charge(
            code + f"@{company}" * (company_counts[code] > 1),
            code,
            company,
            sorted(of_charge, key=lambda record: record.first_day),
        )
        for (code, company), of_charge in records.items()
    ]


def _hourly_prices(table: Table, options: TariffOptions) -> Floats:
    columns = [table.find(f"Price{hour + 1}") for hour in range(24)]
    prices = np.column_stack(
        [
            np.full(len(table), np.nan)
            if column is None
            else read_numbers(table, column, options, missing="allowed")
            for column in columns
        ]
    )
    prices = np.where(np.isnan(prices[:, 1:]).all(axis=1, keepdims=True), prices[:, :1], prices)
    table.fault(np.isnan(prices.sum(axis=1)), "give Price1 alone, or all of Price1 to Price24")
    return prices


def _named(document: Document, every: list[Charge], name: str) -> list[Charge]:
    by_name = {charge.name: charge for charge in every}
    names = [name] if name in by_name else [*dict.fromkeys(map(str.strip, name.split("+")))]
    if unknown := [code for code in names if code not in by_name]:
        raise InputError(f"{document} has no charge {unknown[0]}. {_choices(document, every)}")
    return [by_name[code] for code in names]


def _choices(document: Document, every: list[Charge]) -> str:
    return (
        f"It has {_names(every[:20], ', ')}. Choose as in {document}:{every[0].name}, or name several "
        "with +. Those that follow each other are then joined, and those that overlap are added up."
    )


def _periods(
    table: Table,
    chains: list[list[Charge]],
    rebates: list[Charge],
    owners_of: dict[Record, set[Charge]],
) -> list[TariffPeriod]:
    """Add up the chains wherever each has a price. A rebate need not hold on every date."""
    records = [record for charge in itertools.chain(*chains, rebates) for record in charge.records]
    edges = sorted({day for record in records for day in (record.first_day, record.end_day)})
    periods = []
    for first, end in itertools.pairwise(edges):
        in_force = {
            charge: record
            for charge in itertools.chain(*chains)
            if (record := _record_on(table, charge, first))
        }
        if len(in_force) < len(chains):
            continue
        parts = [record.prices for record in in_force.values()]
        for rebate in rebates:
            if (record := _record_on(table, rebate, first)) and owners_of[record] & {*in_force}:
                parts.append(record.prices)
        prices = np.repeat(np.sum(parts, axis=0), QUARTERS_AN_HOUR)
        periods.append(TariffPeriod(prices, first, None if end == dt.date.max else end))
    return periods


def _record_on(table: Table, charge: Charge, day: dt.date) -> Record | None:
    """Return a charge's record for a day. A newer record replaces an older, open-ended one."""
    records = [record for record in charge.records if record.first_day <= day < record.end_day]
    for record, newer in itertools.pairwise(records):
        is_replaced = record.end_day == dt.date.max and record.first_day < newer.first_day
        if not is_replaced and (record.prices != newer.prices).any():
            place = f"{table.place} {table.lines[record.row]}"
            raise table.error(
                f"{place} gives {charge.name} other prices for {day}; remove one", newer.row
            )
    return records[-1] if records else None


def _log_choice(
    document: Document, chains: list[list[Charge]], rebates: list[Charge], left_out: list[Charge]
) -> None:
    """Say which charges were joined, added up, subtracted and left out."""
    for chain in chains:
        for earlier, later in itertools.pairwise(chain):
            log.info(
                "%s: %s is followed by %s on %s, so they are joined.",
                *(document, earlier.name, later.name, later.first_day),
            )
    if len(chains) > 1:
        by_the_hour = [chain for chain in chains if any(each.varies_by_hour for each in chain)]
        log.log(
            logging.WARNING if len(by_the_hour) > 1 else logging.INFO,
            "%s: %s are added up, on the dates on which they all hold.",
            *(document, " and ".join(_names(chain, " then ") for chain in chains)),
        )
    if rebates:
        log.info("%s: the rebate %s is subtracted.", document, _names(rebates, " and the rebate "))
    if left_out:
        with_it = _names([*itertools.chain(*chains), *rebates, left_out[0]], "+")
        log.info(
            "%s: %s is left out. To add a charge, name it as in %s:%s.",
            *(document, _names(left_out, ", "), document, with_it),
        )


def _names(charges: list[Charge], separator: str) -> str:
    return separator.join(charge.name for charge in charges)
