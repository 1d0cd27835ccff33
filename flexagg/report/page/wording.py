"""The page's sentences, and the template's filters for numbers, dates and names."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import pandas as pd

from flexagg.report import style

_PAPER_METHOD = (
    "A published method that bundles similar cars into orders which the auction can move in time."
)
STRATEGIES = {
    "plug_in": "Each car charges at once. All savings are measured against this.",
    "timer": "Cars charge at a fixed hour of the night, whatever the price.",
    "forecast": "Buys the hours that are expected to be cheapest, and charges in them.",
    "spot": "Buys the hours that are expected to be cheapest, but charges in those that turn out so.",
    "group": "Offers the auction several charging plans, of which it accepts the cheapest.",
    "fit": "Fits cars into orders which the auction can move in time, guided by past prices.",
    "max_energy": "Puts as much energy as it can into orders which the auction can move in time.",
    **dict.fromkeys(("sa", "sag", "lp", "dp", "dtf"), _PAPER_METHOD),
    "optimal": "Knows every price and every car in advance. Nobody can do this; it is the yardstick.",
}
DRIVERS = {
    "known": "Drivers are assumed to be known",
    "stated": "Drivers are taken at their word",
    "learned": "Drivers are learned from past sessions",
}
DRIVER_MEANINGS = {
    "known": "Each true departure and need is told at plug-in. No real fleet has that.",
    "stated": "The plans trust what drivers say, which may be wrong.",
    "learned": "The plans estimate each departure and need, and charge early where that is safer.",
}
_NAMES = {"plug_in": "Charging at plug-in", "optimal": "Perfect foresight"}
_PLAIN_PHRASES = {
    "`": "",
    "market is nordpool": "market is Nord Pool's day-ahead auction",
    "the linear program's bound, which is ": "",
    "the unbroken optimum": "each car's cheapest charge without a pause",
    "the pausing optimum": "the cheapest charging with any number of pauses",
    "keeps the holidays of": "allows for public holidays, with the country code",
}
_MINUS = "\N{MINUS SIGN}"


def headline(record: Mapping[str, Any], name: str) -> str:
    """Return a sentence on what a strategy saved, per car and in total, with the intervals."""
    totals = record["strategies"][name]
    sign = 1 if totals["saving_eur"] >= 0 else -1

    def amount(suffix: str, words: str) -> str:
        saving, *ends = (sign * totals[f"saving{end}_eur{suffix}"] for end in ("", "_low", "_high"))
        likely = (
            "" if math.isnan(ends[0]) else f" (likely {euros(min(ends))} to {euros(max(ends))})"
        )
        return f"{euros(saving)} EUR {words}{likely}"

    amounts = amount("", "in all")
    if not math.isnan(totals["saving_eur_per_vehicle_year"]):
        amounts = f"{amount('_per_vehicle_year', 'per car and year')}, and {amounts}"
    verb = (
        ("saved" if sign > 0 else "lost")
        if record["really_traded"]
        else f"would have {'saved' if sign > 0 else 'lost'}"
    )
    return (
        f"Smart charging {verb} {amounts} from {day(record['from'])} to {day(record['to'])}, "
        "against charging each car as soon as it is plugged in."
    )


def number(value: float, decimals: int = 0) -> str:
    """Format a number with thousands separators and a true minus sign, or NaN as a dash."""
    if not math.isfinite(value):
        return "\N{EN DASH}"
    return f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", _MINUS)


def euros(value: float) -> str:
    """Format an amount in whole euros, or with cents if it is below ten.

    >>> euros(1234.56), euros(4.321), euros(0)
    ('1,235', '4.32', '0')
    """
    return number(value, 2 if 0.005 <= abs(value) < 9.995 else 0)


def day(date: Any, weekday: bool = False) -> str:
    """Format a date as "25 Oct 2024", optionally after its weekday."""
    moment = pd.Timestamp(date)
    return f"{moment:%a} " * weekday + f"{moment.day} {moment:%b %Y}"


def clock(time: str) -> str:
    """Format an ISO time in the UTC offset that it carries."""
    return f"{day(time)}, {pd.Timestamp(time):%H:%M}"


def strategy(name: str) -> str:
    """Return a strategy's name as the page shows it."""
    return _NAMES.get(name) or style.label(name)


def plain(text: str, paths: Sequence[str]) -> str:
    """Reword a terminal message for the page, without folders, options or names from the code."""
    for path in sorted(paths, key=len, reverse=True):
        text = text.replace(path, PurePath(path).name) if PurePath(path).name else text
    text = re.sub(r"; \S+ changes that", "", text)
    text = re.sub(r"`(plug_in|optimal)`", lambda found: _NAMES[found[1]].lower(), text)
    for terse, plainer in _PLAIN_PHRASES.items():
        text = text.replace(terse, plainer)
    return text[:1].upper() + text[1:] if text.endswith(".") else text


def bar(value: float, whole: float) -> str:
    """Return the width of a bar, as CSS takes it."""
    share = abs(value) / whole if whole > 0 and math.isfinite(value) else 0
    return f"{100 * min(share, 1):.1f}%"


FILTERS: dict[str, Callable[..., Any]] = {
    "known": math.isfinite,
    **{
        function.__name__: function
        for function in (number, euros, day, clock, strategy, plain, bar)
    },
}
