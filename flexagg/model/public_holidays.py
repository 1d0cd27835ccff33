"""The public holidays of a country, and the country of a time zone."""

from functools import cache
from importlib.resources import files

import holidays


@cache
def public_holidays(code: str | None) -> holidays.HolidayBase:
    """Return the holidays of a country such as "NO", or of a region such as "US-CA"; or none."""
    if code is None:
        return holidays.HolidayBase()
    country, _, region = code.upper().partition("-")
    return holidays.country_holidays(country, subdiv=region or None)


def has_known_holidays(code: str | None) -> bool:
    """Return whether `public_holidays` takes this code."""
    try:
        public_holidays(code)
    except (NotImplementedError, TypeError):  # The library takes SUN or MAY for its own constants.
        return False
    return True


@cache
def country_of(timezone: str) -> str | None:
    """Return the code of the country whose time zone this is, if its holidays are known.

    >>> country_of("Europe/Oslo"), country_of("UTC")
    ('NO', None)
    """
    table = files("tzdata").joinpath("zoneinfo/zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    country = next((row[0] for row in rows if row[2] == timezone), None)
    return country if has_known_holidays(country) else None
