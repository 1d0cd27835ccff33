"""The roles that a column of charging records can have, and the header names that are usual for each."""

import functools
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from flexagg.errors import InputError
from flexagg.formats.tabular.table import key

Columns = dict[str, str]
"""The name of each role's column. A time may be "Date+Time", and an energy "Stop-Start".

An empty name says that no column has the role.
"""


class UsualName(NamedTuple):
    """A regular expression for a header's `key`. It counts only if no name of a lower `rank` is found."""

    pattern: str
    rank: int = 0


_WRAPPER = "(attributes|properties|fields|data|node)?"
_SESSION = "(charging|charge|lade)?(session|transaction|event|vorgang)?"
_MOMENT = (
    "(date|time|stamp|datum|dato|zeit|punkt|tids?|tijd|at|on|of|dt|ts"
    "|utc|gmt|local|ces?t|iso|yyyy|mm|dd|hh|ss){0,9}"
)
_LENGTH = "(total)?(in)?(h|hrs?|hours?|mins?|minutes?|s|secs?|seconds?|ms|h{1,2}mm(ss)?|mmss)?"
_ENERGY_UNIT = "(in)?([km]?wh|(kilo)?watthours?)"
_DRAWN = "(total|charged|consumed|added|used|geladene?)?"


def _time(*words: str, rank: int = 0) -> list[UsualName]:
    return [UsualName(f"{_MOMENT}{_SESSION}{_MOMENT}({word}){_MOMENT}", rank) for word in words]


def _names(*nouns: str) -> list[UsualName]:
    """Return the names of a thing's column. An earlier noun outranks a later one, and an id a name."""
    return [
        UsualName(f"({noun})s?({suffix})", 2 * rank + is_name)
        for rank, noun in enumerate(nouns)
        for is_name, suffix in enumerate(
            ("|u?id|identifier|no|nr|number|serial(no|number)?", "name|email")
        )
    ]


USUAL_NAMES: dict[str, list[UsualName]] = {
    "arrival": [
        *_time(
            "arriv(al|ed)|(cable)?plug(ged)?in|(car|ev|vehicle)?connect(ed|ion)?(start)?|ankunft"
        ),
        *_time("start(ed|s|et)?|beginn?|from|von|fra|debut"),
        *_time("created|erstellt", rank=1),
    ],
    "departure": [
        *_time(
            "depart(ure|ed)|(cable)?(plug(ged)?out|unplug(ged)?)|abfahrt"
            "|(car|ev|vehicle)?disconnect(ed|ion)?"
        ),
        *_time(
            "(connection)?end(ed|s|e)?|stop(p|ped)?|finish(ed)?|to|until|bis|beendet|slutt?|til|einde?|fin"
        ),
        *_time("completed", rank=1),
    ],
    "duration": [
        UsualName(
            f"(total)?(session|connection|connected|plug(ged)?in|parking|stay)?duration{_LENGTH}"
        ),
        UsualName(f"(total|session|connection|connected|plug(ged)?in|dwell)(time|hours){_LENGTH}"),
        UsualName(f"((gesamt)?dauer|varighe[dt]|duur|duree|seconds(?=total)){_LENGTH}"),
    ],
    "energy_kwh": [
        UsualName(
            f"{_DRAWN}{_SESSION}(delivered)?(energy|energie|energi|consumption|verbrauch|verbruik|forbru[gk]"
            f"|lademenge|usage|volume){_DRAWN}(delivered|provided|session)?({_ENERGY_UNIT})?"
        ),
        UsualName(f"{_DRAWN}{_SESSION}{_ENERGY_UNIT}{_DRAWN}(delivered)?"),
        UsualName(f"(charged|geladen|delivered)({_ENERGY_UNIT})?", 1),
    ],
    "power_kw": [
        UsualName(f"({kind})(power|leistung|effekt)(kw|w|watts)?", rank)
        for rank, kind in enumerate(
            ("", "max", "charger", "maximum|maxcharging|peak|rated|nominal")
        )
    ],
    "id": _names("(charging|charge)?session|cdr", "transaction", "uuid|guid"),
    "charger": _names(
        "charger|(charge|charging)(point|box)|cp|(charging)?station|evse|loadpoint|wallbox|device"
        "|lade(punkt|station|stander|boks)|lader|laadpaal",
        "serial|seriennummer",
    ),
    "connector": _names("connector|port|socket|outlet|plug|anschluss"),
    "site": _names("site|location|installation|depot|facility|standort|anlegg|anlæg", "address1?"),
    "vehicle": _names(
        "vehicle|car|vin|licen[cs]eplate|fahrzeug",
        "user|driver|customer|benutzer|bruker|bruger",
        "rfid(tag|card)?|idtag|tag|card|token|idchip",
    ),
    "charging_duration": [
        UsualName(
            f"((active)?(charging|charge)(time|duration|hours)|lade(dauer|zeit|tid)){_LENGTH}"
        )
    ],
    "charging_end": [],
    "stated_departure": [],
    "stated_energy_kwh": [],
    "delivered_kwh": [],
    "transaction_id": [],
    "phases": [],
    "charging": [],
    "timezone": [],
    "origin": [],
}
"""Every role. Besides these names, each is found under its own, as `sessions.csv` has it."""
METER_START, METER_STOP = (
    f"(meter(value|reading)?({end})|({end})(meter|value|meter(value|reading)))({_ENERGY_UNIT})?"
    for end in ("start|begin", "stop|end")
)
"""Without a column of energy, the difference between these two meter readings is taken."""
DATE = "date|datum|dato|day"
"""A column with such a name holds the date of both the arrival and the departure."""
_ALIASES = {"energy": "energy_kwh", "power": "power_kw"}


@functools.lru_cache(maxsize=2**14)
def usual_name(role: str, header_key: str) -> UsualName | None:
    """Return the first of a role's usual names that a header's `key` matches.

    >>> [bool(usual_name("departure", key(name))) for name in ("EndDateTime (UTC)", "End SoC")]
    [True, False]
    """
    names = USUAL_NAMES[role]
    return next(
        (name for name in names if re.fullmatch(f"{_WRAPPER}({name.pattern})", header_key)), None
    )


def named_columns(given: Mapping[str, str] | Sequence[str] | str | None) -> Columns:
    """Return what the user said of the columns, given by role or as texts such as "arrival=Start"."""
    roles = {key(role): role for role in USUAL_NAMES} | _ALIASES
    texts = (
        [f"{role}={name}" for role, name in given.items()] if isinstance(given, Mapping) else given
    )
    columns = {}
    for text in [texts] if isinstance(texts, str) else texts or ():
        role, sign, name = text.partition("=")
        if not sign or key(role) not in roles:
            raise InputError(
                f"`columns=` cannot take {text!r}. Give a role and its column, as in arrival=Start. "
                f"The roles are {', '.join(USUAL_NAMES)}."
            )
        columns[roles[key(role)]] = name.strip()
    if columns.get("departure") and columns.get("duration"):
        raise InputError("`columns=` names both a departure and a duration. Name one of them.")
    return columns
