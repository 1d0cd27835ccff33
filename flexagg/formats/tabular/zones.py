"""Find the time zone that a heading, a title or a column states."""

import re

import numpy as np
import pandas as pd

from flexagg.formats.tabular.table import Table, words_of
from flexagg.formats.tabular.times import Stamps, looks_like_time
from flexagg.model.time_grid import DANISH_TIME, is_timezone

CET = "CET/CEST"
_NAMES = "timezone|zeitzone|tidszone|^tz$"
_ABBREVIATIONS = {
    DANISH_TIME: ("CET", "CEST"),
    "Europe/Helsinki": ("EET", "EEST"),
    "Europe/Lisbon": ("WET", "WEST"),
    "Europe/London": ("", "BST"),
    "America/New_York": ("EST", "EDT"),
    "America/Chicago": ("CST", "CDT"),
    "America/Denver": ("MST", "MDT"),
    "America/Los_Angeles": ("PST", "PDT"),
}
"""Each zone's short name in winter and in summer. Exports often give the first all year."""
_OFFSET = re.compile(r"(?:UTC|GMT|Z)?(?: ?([-+])([01]?[0-9]):?([0-5][0-9])?)?")


def stated_timezone(heading: str) -> str | None:
    """Return the time zone that a heading such as "MTU (CET/CEST)" names, if any.

    An offset such as "UTC+1" does not count, since it says nothing about summer time.
    """
    if re.search(r"(?i)(UTC|GMT) ?[-+]\d", heading):
        return None
    words = set(words_of(heading))
    zones = (
        (CET, {"cet", "cest", "mez", "mesz"}),
        ("Europe/Helsinki", {"eet"}),
        ("Europe/Lisbon", {"wet"}),
        ("UTC", {"utc", "gmt"}),
    )
    return next((zone for zone, names in zones if words & names), None)


def timezone_in_title(table: Table) -> str | None:
    """Return the time zone named above the header, ignoring cells with a time such as an export stamp."""
    cells = (cell for row in table.above for cell in row)
    return stated_timezone(" ".join(cell for cell in cells if not re.search("[0-9]:[0-9]", cell)))


def zone_column(table: Table, *, of_end: bool = False) -> int | None:
    """Return the column of time zones. There may be one for the start and one for the end."""
    columns = [
        column
        for column in table.matching(_NAMES)
        if not any(map(looks_like_time, table.sample(column, 5)))
    ]
    columns.sort(
        key=lambda column: bool(re.search("end|stop|departure|bis", table.keys[column])) != of_end
    )
    return columns[0] if columns else None


def named_zones(table: Table, column: int | None) -> set[str]:
    """Return the time zones that a column names, ignoring plain offsets."""
    cells = () if column is None else pd.unique(table.texts(column))
    return {zone for cell in cells if (zone := _zone(cell))}


def in_their_zones(written: Stamps, table: Table, column: int | None) -> Stamps:
    """Give each stamp without an offset the offset of its row's time zone, unless that is ambiguous."""
    if column is None or not written.local.any():
        return written
    rows, cells = pd.factorize(table.texts(column))
    offset_s = written.offset_s.copy()
    for number, cell in enumerate(cells):
        in_zone = (rows == number) & written.local
        if not (cell and in_zone.any()):
            continue
        if offset := _OFFSET.fullmatch(cell.upper()):
            sign, hours, minutes = offset.groups("0")
            offset_s[in_zone] = (-1 if sign == "-" else 1) * (3600 * int(hours) + 60 * int(minutes))
        elif zone := _zone(cell):
            stamps = Stamps(written.clock_s[in_zone], written.offset_s[in_zone])
            summer, winter = (
                stamps.clock_s - stamps.utc(zone, summer=is_summer) for is_summer in (True, False)
            )
            winter_name, summer_name = _ABBREVIATIONS.get(zone, ("", ""))
            says_season = cell.upper() in (winter_name, summer_name) and (
                len(cells) > 1 or "America" in zone
            )
            stated = summer if cell.upper() == summer_name else winter
            offset_s[in_zone] = np.where(
                summer == winter, summer, stated if says_season else np.nan
            )
        else:
            raise table.error(
                f"{table.header[column]} is {cell[:40]!r}; write a time zone such as Europe/Oslo or +01:00",
                int(np.argmax(in_zone)),
            )
    return Stamps(written.clock_s, offset_s, written.at_24)


def _zone(cell: str) -> str | None:
    short = (
        zone
        for zone, names in _ABBREVIATIONS.items()
        if cell and cell.upper() in (*names, "/".join(names))
    )
    return next(short, cell if cell.upper() != "GMT" and is_timezone(cell) else None)
