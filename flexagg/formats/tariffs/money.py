"""Turn a tariff as its file states it into one in EUR/MWh, and say how."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from flexagg.errors import InputError
from flexagg.formats.prices.layout import PriceOptions
from flexagg.formats.prices.units import conversion
from flexagg.formats.tabular.currencies import find_unit, is_euro
from flexagg.formats.tabular.sheets import Source
from flexagg.model.tariff import Tariff, TariffPeriod

DKK_PER_EUR = 7.46
"""The krone is pegged to the euro at this rate."""
MAX_EUR_MWH = 5000
"""No grid company charges this much, so a higher price is in another unit than it says."""


@dataclass(frozen=True, eq=False)
class StatedTariff:
    """A tariff in its file's own unit."""

    periods: Sequence[TariffPeriod]
    unit: str
    name: str = ""
    """This says which of the file's tariffs it is."""


def in_euros(stated: StatedTariff, source: Source, exchange_rate: float | None) -> Tariff:
    money, rate = find_unit(stated.unit)[0], None
    words = [source.name if isinstance(source, Path) else str(source), stated.name]
    if not is_euro(money or ""):
        if exchange_rate is None and "dkk" not in stated.unit.lower():
            raise InputError(
                f"{source} is in {stated.unit}. Give --tariff-exchange-rate with the price of one "
                "euro in that currency."
            )
        rate = exchange_rate or DKK_PER_EUR
        currency = "DKK" if "dkk" in stated.unit.lower() else money
        words.append(f"at {rate:g} {currency} a euro" + ", the peg" * (exchange_rate is None))
    unit, factor = conversion(str(source), stated.unit, PriceOptions(exchange_rate=rate))
    periods = tuple(replace(own, eur_mwh=factor * own.eur_mwh) for own in stated.periods)
    highest = max(float(np.nanmax(np.abs(own.eur_mwh))) for own in periods)
    if highest > MAX_EUR_MWH:
        raise InputError(
            f"{source}: in {unit}, its highest price comes to {highest:,.0f} EUR/MWh, which is no "
            "tariff. Correct the price, or its unit."
        )
    details = ", ".join(filter(None, words[1:]))
    return Tariff(periods, words[0] + f" ({details})" * bool(details))
