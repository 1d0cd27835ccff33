"""Find the unit of a file's prices, and the factor that converts them to EUR/MWh."""

import math
import re

from flexagg.errors import InputError
from flexagg.formats.prices.layout import PriceOptions

_CURRENCIES = r"eur|dkk|nok|sek|gbp|pln|chf|czk|huf|ron|bgn|usd"
_UNITS_PER_MWH = {"mwh": 1, "kwh": 1000}
_ENERGY_SPELLINGS = {"mwh": "MWh", "kwh": "kWh"}
_CENT_WORDS = ("ct", "cent", "cents", "eurocent", "øre", "öre", "ore")


def find_unit(text: str) -> tuple[str | None, str | None]:
    """Return the money unit and the energy unit that a text names, with `None` for a missing one.

    >>> find_unit("Price [€/MWh]"), find_unit("spot_dkk_kwh"), find_unit("price")
    (('EUR', 'MWh'), ('DKK', 'kWh'), (None, None))
    """
    spaced = (
        re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", text)
        .lower()
        .replace("€", " eur ")
        .replace("£", " gbp ")
    )
    spaced = re.sub(r"([mk]wh)", r" \1 ", spaced)
    words = re.findall(r"[^\W\d_]+", spaced)
    cents = [word for word in words if word in _CENT_WORDS]
    if re.search(r"\bc ?/", spaced):  # This matches "c/kWh".
        cents.append("ct")
    currency = next(
        (name.upper()[:3] for name in words if re.fullmatch(_CURRENCIES + "|euros?|kr", name)), None
    )
    money = ("øre" if cents[0].endswith("re") else "ct") if cents else currency
    energy = next((_ENERGY_SPELLINGS[word] for word in words if word in _ENERGY_SPELLINGS), None)
    return money, energy


def conversion(source: str, stated: str, options: PriceOptions) -> tuple[str, float]:
    """Return the prices' unit, and the factor that converts them to EUR/MWh.

    `stated` is the file's text about its unit, which `options.unit` must not contradict. If it ends
    in "?", it is only the layout's usual unit, and `options.unit` overrides it.
    """
    in_file = find_unit(stated)
    money, energy = find_unit(options.unit) if options.unit else in_file
    if money is None or energy is None:
        cause = (
            f"--unit {options.unit} is not understood"
            if options.unit
            else "the price's unit is not stated"
        )
        raise InputError(
            f"{source}: {cause}. Give --unit, such as EUR/MWh, EUR/kWh, ct/kWh or DKK/MWh."
        )
    file_money, file_energy = in_file
    # A bare "kr" does not say whose krone it is, so it contradicts no currency.
    contradicts = file_money not in (None, "KR", money) or file_energy not in (None, energy)
    if contradicts and not stated.endswith("?"):
        raise InputError(
            f"{source} states its unit as {stated[:60]!r}, not {options.unit}. Leave out --unit."
        )
    factor = _UNITS_PER_MWH[energy.lower()] / (100 if money in ("ct", "øre") else 1)
    if money not in ("EUR", "ct"):
        if options.exchange_rate is None or not 0 < options.exchange_rate < math.inf:
            raise InputError(
                f"{source} is in {money}/{energy}, not euros. Give --exchange-rate with the price of "
                "one euro in that currency, such as 7.46 for DKK."
            )
        factor /= options.exchange_rate
    return f"{money}/{energy}", factor
