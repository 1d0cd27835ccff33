"""The local time of the bidding zones whose clocks differ from the auction's."""

import re

_NOT_ON_CET = {
    "Europe/Helsinki": ("fi", "finland"),
    "Europe/Tallinn": ("ee", "estonia"),
    "Europe/Riga": ("lv", "latvia"),
    "Europe/Vilnius": ("lt", "lithuania"),
    "Europe/Bucharest": ("ro", "romania"),
    "Europe/Sofia": ("bg", "bulgaria"),
    "Europe/Athens": ("gr", "greece"),
    "Europe/Lisbon": ("pt", "portugal"),
    "Europe/Dublin": ("ie", "iesem", "sem", "ireland"),
    "Europe/London": ("gb", "uk", "greatbritain", "unitedkingdom"),
}


def fleet_timezone(stated: str | None, zone: str, auction_timezone: str) -> str:
    """Return the zone of a fleet's hours when it is traded: its own, else the bidding zone's."""
    return stated or local_timezone(zone, auction_timezone)


def local_timezone(zone: str, auction_timezone: str) -> str:
    """Return the time zone in which people live in a bidding zone; by default the auction's.

    >>> local_timezone("FI", "CET"), local_timezone("DK1", "CET")
    ('Europe/Helsinki', 'CET')
    """
    name = re.sub("[^a-z0-9]", "", zone.lower())
    return next((own for own, names in _NOT_ON_CET.items() if name in names), auction_timezone)
