"""Describe a price file: which column holds what, and what the user says about it."""

import re
from dataclasses import dataclass
from typing import Literal

from flexagg.formats.tabular.currencies import find_unit
from flexagg.formats.tabular.table import Table, key

Kind = Literal["day-ahead", "up", "down", "imbalance", "co2"]
UNNAMED = "unnamed"
"""This stands for the bidding zone of a file that names none."""
SUMMARIES = r"(base|peak|offpeak)(load)?\d?|min(imum)?|max(imum)?|mean|average|avg|total|sum"
"""The keys of the summary rows and columns that a table may give beside a day's prices."""
ZONE_CODES = r"(dk|no|se)\d|de(lu)?|fi|ee|lv|lt|nl|be|fr|at|pl|es|pt|ch|cz|sys"
_ZONE_NAMES = {
    "danemark1": "DK1",
    "danemark2": "DK2",
    "denmark1": "DK1",
    "denmark2": "DK2",
    "deutschlandluxemburg": "DE-LU",
    "germanyluxembourg": "DE-LU",
    "norwegen2": "NO2",
    "norway2": "NO2",
    "schweden4": "SE4",
    "sweden4": "SE4",
    **dict.fromkeys(("spain", "espana", "espanol"), "ES"),
    **dict.fromkeys(("portugal", "portugues"), "PT"),
}


@dataclass(frozen=True)
class PriceOptions:
    """The user's options supply what a price file does not state."""

    timezone: str | None = None
    """Times without a UTC offset are in this time zone."""
    unit: str | None = None
    """The prices are in this unit, such as EUR/MWh, EUR/kWh, ct/kWh or DKK/MWh."""
    exchange_rate: float | None = None
    """One euro costs this much in the file's currency."""
    sequence: str | None = None
    """This auction is read, where a file holds several."""
    time_column: str | None = None
    """This names one column, or two as in "Date+Hour"."""
    price_column: str | None = None
    date_order: str | None = None
    """The day comes first ("dmy"), or the month does ("mdy")."""
    decimal: str | None = None
    """The decimal mark is a point or a comma."""
    time_marks: str | None = None
    """A time or a period's number marks its interval's "start", or its "end"."""
    sheet: str | None = None
    """Only this sheet of a workbook is read, or this list of JSON or XML."""


@dataclass(frozen=True)
class PriceColumn:
    """A column of prices: its index in the table, its unit, its zone and its kind."""

    column: int
    unit: str
    """The unit is sought in this text. A final "?" marks it as assumed, not stated by the file."""
    zone: str = UNNAMED
    kind: Kind = "day-ahead"


@dataclass(frozen=True)
class Layout:
    """Which columns of a table hold the times, the prices and the zones."""

    name: str
    table: Table
    time: list[int]
    """Start times are in one column, or in one for the date and one for the time of day."""
    timezone: str | None
    """Times without a UTC offset are in this time zone. It is `None` if unknown."""
    prices: list[PriceColumn]
    zone_column: int | None = None
    """This column names each row's zone, if several zones share the price columns."""
    sequence_column: int | None = None
    """This column names each row's auction."""
    minutes_column: int | None = None
    """This column holds each interval's length. Without it, lengths follow from the starts."""
    day_first: bool = False
    """The source usually writes the day before the month."""
    marks_starts: bool = True
    """The source's times are known to be starts. Otherwise the table is searched for signs of ends."""
    default_zone: str = "DK1"


def zone_name(text: str) -> str:
    """Return the standard spelling of a bidding zone's name, or `UNNAMED` for an empty one.

    >>> [zone_name(text) for text in ("BZN|DK1", "Dänemark 2", "dk_1", "DE_LU")]
    ['DK1', 'DK2', 'DK1', 'DE_LU']
    """
    name = re.sub(r"(?i)^(BZN|CTY|CTA|MBA)\|", "", text.strip())
    if re.fullmatch(r"[a-z]{2}\d", key(name)):
        return key(name).upper()
    return _ZONE_NAMES.get(key(name), name or UNNAMED)


def is_zone_code(text: str) -> bool:
    """Tell whether the whole text is a bidding zone's code, such as DK1 or de_lu."""
    return bool(re.fullmatch(ZONE_CODES, key(text)))


def zone_in(text: str) -> str | None:
    """Return the bidding zone that a title or a label names among other words, if any.

    >>> zone_in("Prices DK1 2024"), zone_in("Precio en el sistema español"), zone_in("Sheet1")
    ('DK1', 'ES', None)
    """
    if is_zone_code(text):
        return zone_name(text.upper())
    for word in re.findall(r"DE[-_]LU|[^\W_]+", text):
        if key(word) in _ZONE_NAMES or (
            is_zone_code(word) and (word.isupper() or word[-1].isdigit())
        ):
            return zone_name(word)
    return None


def is_volume(heading: str) -> bool:
    """Tell whether a heading names an amount of energy or power, and not a price.

    >>> [is_volume(text) for text in ("Volume (MWh)", "DK1 (MW)", "Price per MWh", "EUR/MWh")]
    [True, True, False, False]
    """
    if re.search(r"pri[cs]|preis|precio|prix|prezzo|cena|hinta|cost", key(heading)):
        return False
    words = r"volum|quantit|menge|turnover|umsatz|(?<![a-z])(load|demand|consumption|production)"
    in_energy = re.search(r"(?i)(?<![a-z/])(?<!per )[kmg]wh?(?![a-z])", heading)
    money, energy = find_unit(heading)
    return not (money and energy) and bool(
        re.search(words, heading.lower()) or (in_energy and not money)
    )
