"""What a reader tells about a price file, and what the user may tell."""

import re
from dataclasses import dataclass
from typing import Literal

from flexagg.formats.tabular.table import Table, key

Kind = Literal["day-ahead", "up", "down", "imbalance"]
UNNAMED = "unnamed"
CET = "CET/CEST"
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
}


@dataclass(frozen=True)
class PriceOptions:
    """What a price file may leave unsaid."""

    timezone: str | None = None
    """Of times that carry no offset."""
    unit: str | None = None
    """Such as EUR/MWh, EUR/kWh, ct/kWh or DKK/MWh."""
    exchange_rate: float | None = None
    """Units of the file's currency for one euro."""
    sequence: str | None = None
    """Which auction, where a file holds several."""
    time_column: str | None = None
    """A name, or two as in "Date+Hour"."""
    price_column: str | None = None
    date_order: str | None = None
    """"dmy" or "mdy"."""
    decimal: str | None = None
    """The decimal mark."""


@dataclass(frozen=True)
class PriceColumn:
    column: int
    unit: str
    """Any text of the file that states the unit."""
    zone: str = UNNAMED
    kind: Kind = "day-ahead"


@dataclass(frozen=True)
class Layout:
    """Which columns of a table hold what."""

    name: str
    table: Table
    time: list[int]
    timezone: str | None
    """Of times that carry no offset, if the layout says."""
    prices: list[PriceColumn]
    zone_column: int | None = None
    """Set if the rows of several zones share the price columns."""
    sequence_column: int | None = None
    minutes_column: int | None = None
    """Each interval's length. Without it, that follows from the times."""
    day_first: bool = False


def zone_name(text: str) -> str:
    """One spelling for a zone.

    >>> [zone_name(text) for text in ("BZN|DK1", "Dänemark 2", "dk_1", "DE_LU")]
    ['DK1', 'DK2', 'DK1', 'DE_LU']
    """
    name = re.sub(r"(?i)^(BZN|CTY|CTA|MBA)\|", "", text.strip())
    if re.fullmatch(r"[a-z]{2}\d", key(name)):
        return key(name).upper()
    return _ZONE_NAMES.get(key(name), name or UNNAMED)


def words_of(heading: str) -> list[str]:
    """A heading's words in lower case, also those of one such as "HourUTC"."""
    return re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower())


def stated_timezone(heading: str) -> str | None:
    """The time zone that a heading such as "MTU (CET/CEST)" names."""
    if re.search(r"(?i)(UTC|GMT) ?[-+]\d", heading):
        return None
    words = set(words_of(heading))
    zones = (
        (CET, {"cet", "cest", "mez", "mesz"}),
        ("Europe/Helsinki", {"eet"}),
        ("Europe/Lisbon", {"wet"}),
    )
    return next((zone for zone, names in (*zones, ("UTC", {"utc", "gmt"})) if words & names), None)
