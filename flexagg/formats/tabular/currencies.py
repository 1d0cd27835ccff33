"""Find the currency, its minor unit and the unit of energy that a heading or a cell names."""

import re
from itertools import pairwise

MIN_EXCHANGE_RATE, MAX_EXCHANGE_RATE = 0.01, 1e7
"""The price of one euro lies in this range in every currency."""
DKK_PER_EUR = 7.46
"""The krone is pegged to the euro at this rate."""
_ISO_4217 = frozenset(
    """aed afn all amd ang aoa ars aud awg azn bam bbd bdt bgn bhd bif bmd bnd bob brl bsd btn bwp byn
    bzd cad cdf chf clp cny cop crc cup cve czk djf dkk dop dzd egp ern etb eur fjd fkp gbp gel ghs gip
    gmd gnf gtq gyd hkd hnl hrk htg huf idr ils inr iqd irr isk jmd jod jpy kes kgs khr kmf kpw krw kwd
    kyd kzt lak lbp lkr lrd lsl lyd mad mdl mga mkd mmk mnt mop mru mur mvr mwk mxn myr mzn nad ngn nio
    nok npr nzd omr pab pen pgk php pkr pln pyg qar ron rsd rub rwf sar sbd scr sdg sek sgd shp sle sos
    srd ssp stn svc syp szl thb tjs tmt tnd top try ttd twd tzs uah ugx usd uyu uzs ves vnd vuv wst xaf
    xcd xcg xof xpf yer zar zmw zwg""".split()  # noqa: SIM905
)
_ALSO_WORDS = {
    "all",
    "top",
    "cup",
    "pen",
    "mad",
    "gel",
    "bob",
    "sos",
    "mop",
    "try",
    "cop",
    "rub",
    "ils",
}
"""These codes count only right before the unit of energy, or alone."""
_SIGNS = {
    "€": "eur",
    "£": "gbp",
    "$": "dollar",
    "¥": "yen",
    "₺": "tl",
    "₴": "uah",
    "₹": "inr",
    "¢": "ct",
}
_NAMES = {
    **dict.fromkeys(("euro", "euros"), "EUR"),
    "zł": "PLN",
    "kč": "CZK",
    "ft": "HUF",
    "lei": "RON",
    "tl": "TRY",
    "лв": "BGN",
    "грн": "UAH",
    "kr": "KR",
    "dollar": "$",
    "yen": "¥",
}
"""Currencies by their everyday names. The last three do not identify a country."""
_CENTS = {
    "ct",
    "cts",
    "cent",
    "cents",
    "eurocent",
    "eurocents",
    "snt",
    "senti",
    "sentti",
    "senttiä",
    "centimes",
}
_OTHER_MINOR_UNITS = {
    **dict.fromkeys(("øre", "öre", "ore"), "øre"),
    **dict.fromkeys(("pence", "gbx"), "p"),
    **dict.fromkeys(("grosz", "groszy"), "gr"),
    **{name: name for name in ("rp", "rappen", "bani", "haléř", "fillér", "kuruş", "stotinki")},
}
_SHORT_MINOR_UNITS = {"c": "ct", "p": "p", "gr": "gr"}
"""These count only right before the unit of energy, or alone."""
_ENERGY = {"mwh": "MWh", "kwh": "kWh"}


def find_unit(text: str) -> tuple[str | None, str | None]:
    """Return the money unit and the energy unit that a text names, with `None` for a missing one.

    >>> find_unit("Price [€/MWh]"), find_unit("spot_dkk_kwh"), find_unit("price")
    (('EUR', 'MWh'), ('DKK', 'kWh'), (None, None))
    >>> [find_unit(f"{money}/kWh")[0] for money in ("snt", "GBp", "USD cents", "TRY")]
    ['ct', 'p', 'USD ct', 'TRY']
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", text.replace("GBp", " pence ")).lower()
    spaced = re.sub(f"[{''.join(_SIGNS)}]", lambda sign: f" {_SIGNS[sign[0]]} ", spaced)
    words = [
        word
        for word in re.findall(r"[^\W\d_]+", re.sub(r"([mk]wh)", r" \1 ", spaced))
        if word != "per"
    ]
    if not words:
        return None, None
    energy = next((_ENERGY[word] for word in words if word in _ENERGY), None)
    certain = {word for word, after in pairwise(words) if after in _ENERGY} | {
        *words[: len(words) == 1]
    }
    codes = [w.upper() for w in words if w in _ISO_4217 and (w in certain or w not in _ALSO_WORDS)]
    # A code directly before the unit of energy takes precedence.
    codes.sort(key=lambda code: code.lower() not in certain)
    currency = next(iter([*codes, *(_NAMES[word] for word in words if word in _NAMES)]), None)
    minors = dict.fromkeys(_CENTS, "ct") | _OTHER_MINOR_UNITS
    minors |= {word: unit for word, unit in _SHORT_MINOR_UNITS.items() if word in certain}
    minor = next((minors[word] for word in words if word in minors), None)
    if minor == "ct" and currency not in (None, "EUR"):
        minor = f"{currency} ct"
    return minor or currency, energy


def is_euro(money: str) -> bool:
    return money in ("EUR", "ct")


def is_minor_unit(money: str) -> bool:
    """Tell whether a unit from `find_unit` is a hundredth of its currency."""
    return money.endswith("ct") or money in _OTHER_MINOR_UNITS.values()
