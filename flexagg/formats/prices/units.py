"""From a file's unit to EUR/MWh. No other unit is ever taken for that."""

import math
import re

from flexagg.errors import InputError
from flexagg.formats.prices.layout import PriceOptions

_CURRENCIES = r"eur|dkk|nok|sek|gbp|pln|chf|czk|huf|ron|bgn|usd"
_PER_MWH = {"mwh": 1, "kwh": 1000}


def find_unit(text: str) -> tuple[str | None, str | None]:
    """The money and the energy unit that a text names.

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
    cents = [
        word for word in words if word in ("ct", "cent", "cents", "eurocent", "øre", "öre", "ore")
    ]
    cents += ["ct"] * bool(re.search(r"\bc ?/", spaced))
    currency = next(
        (w.upper()[:3] for w in words if re.fullmatch(_CURRENCIES + "|euros?|kr", w)), None
    )
    money = ("øre" if cents[0].endswith("re") else "ct") if cents else currency
    return money, next(
        ({"mwh": "MWh", "kwh": "kWh"}[word] for word in words if word in _PER_MWH), None
    )


def conversion(source: str, stated: str, options: PriceOptions) -> tuple[str, float]:
    """The unit, and the factor that turns it into EUR/MWh. A `?` marks a layout's usual unit."""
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
    if not stated.endswith("?") and (
        in_file[0] not in (None, "KR", money) or in_file[1] not in (None, energy)
    ):
        raise InputError(
            f"{source} states its unit as {stated[:60]!r}, not {options.unit}. Leave out --unit."
        )
    factor = _PER_MWH[energy.lower()] / (100 if money in ("ct", "øre") else 1)
    if money not in ("EUR", "ct"):
        if options.exchange_rate is None or not 0 < options.exchange_rate < math.inf:
            raise InputError(
                f"{source} is in {money}/{energy}, not euros. Give --exchange-rate with the price of "
                "one euro in that currency, such as 7.46 for DKK."
            )
        factor /= options.exchange_rate
    return f"{money}/{energy}", factor
