"""Chargers' profiles as OCPP `SetChargingProfile` payloads.

A million chargers make a gigabyte for each version. So each kind of JSON object is written once as a
template, whose placeholders pyarrow then fills for a whole batch of chargers.
"""

import datetime as dt
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from flexagg.model.arrays import Ints, Texts
from flexagg.trading.charger_profiles import ChargerProfiles

OCPP_FILES = {"ocpp16.json": "1.6", "ocpp201.json": "2.0.1"}
BATCH = 10_000
"""This many chargers are written at once, so that memory does not grow with the fleet."""

Json = dict[str, Any]
JsonColumn = Any
"""A pyarrow array of strings, each of which is a JSON value. pyarrow has no type annotations."""


def ocpp_json(profiles: ChargerProfiles, version: str) -> Iterator[bytes]:
    """Yield a JSON list with a line for each charger. `id` and `arrival_day` are its first stay's."""
    for first in range(0, len(profiles.chargers), BATCH):
        entries = _entries(profiles, slice(first, first + BATCH), version)
        yield b",\n" if first else b"[\n"
        yield b",\n".join(entries.cast(pa.binary()).to_pylist())
    yield b"\n]\n" if len(profiles.chargers) else b"[]\n"


def _entries(profiles: ChargerProfiles, batch: slice, version: str) -> JsonColumn:
    stay_bounds = profiles.stay_bounds[batch.start : batch.stop + 1]
    stays, until_utc = slice(stay_bounds[0], stay_bounds[-1]), profiles.until_utc[batch]
    ids, days = _texts(profiles.ids[stays]), _days(profiles.arrival_days[stays])
    stay, first_stays = {"id": "$id", "arrival_day": "$day"}, stay_bounds[:-1] - stay_bounds[0]
    return _filled(
        {**stay, "charger": "$charger", "stays": "$stays", "payload": _payload(profiles, version)},
        id=ids.take(first_stays),
        day=days.take(first_stays),
        charger=_texts(profiles.chargers[batch]),
        stays=_lists(_filled(stay, id=ids, day=days), stay_bounds),
        until=_times(until_utc),
        duration=_integers(until_utc - profiles.from_utc),
        periods=_periods(profiles, profiles.period_bounds[batch.start : batch.stop + 1]),
    )


def _payload(profiles: ChargerProfiles, version: str) -> Json:
    """Return the template of a payload."""
    terms, start = profiles.terms, orjson.Fragment(_times(np.array([profiles.from_utc]))[0].as_py())
    schedule = {
        "startSchedule": start,
        "duration": "$duration",
        "chargingRateUnit": terms.ocpp_unit,
        "chargingSchedulePeriod": "$periods",
    }
    profile = {
        "stackLevel": terms.ocpp_stack_level,
        "chargingProfilePurpose": "TxDefaultProfile",
        "chargingProfileKind": "Absolute",
        "validFrom": start,
        "validTo": "$until",
    }
    profile_id = terms.ocpp_stack_level + 1
    if version == "1.6":
        profile = {"chargingProfileId": profile_id, **profile, "chargingSchedule": schedule}
        return {"connectorId": 1, "csChargingProfiles": profile}
    profile = {"id": profile_id, **profile, "chargingSchedule": [{"id": profile_id, **schedule}]}
    return {"evseId": 1, "chargingProfile": profile}


def _periods(profiles: ChargerProfiles, bounds: Ints) -> JsonColumn:
    rows = slice(bounds[0], bounds[-1])
    limits = _integers(profiles.limits[rows])
    if profiles.terms.ocpp_unit == "A":
        amperes, tenths = np.divmod(profiles.limits[rows], profiles.terms.steps_per_unit)
        limits = _joined(_integers(amperes), ".", _integers(tenths))
    periods = _filled(
        {"startPeriod": "$start", "limit": "$limit", "numberPhases": "$phases"},
        start=_integers(profiles.starts_utc[rows] - profiles.from_utc),
        limit=limits,
        phases=_integers(profiles.phases[rows]),
    )
    return _lists(periods, bounds)


def _filled(template: Json, **columns: JsonColumn) -> JsonColumn:
    """Return the template once for each row, with each value "$name" taken from that column."""
    pieces = re.split(r'"\$(\w+)"', orjson.dumps(template).decode())
    return _joined(*(columns[piece] if index % 2 else piece for index, piece in enumerate(pieces)))


def _lists(items: JsonColumn, bounds: Ints) -> JsonColumn:
    """Return JSON lists of items that are stored end to end, within these bounds."""
    lists = pa.ListArray.from_arrays((bounds - bounds[0]).astype(np.int32), items)
    return _joined("[", pc.binary_join(lists, ","), "]")


def _joined(*pieces: JsonColumn | str) -> JsonColumn:
    return pc.binary_join_element_wise(*pieces, "")


def _texts(values: Texts) -> JsonColumn:
    return pa.array(list(map(orjson.dumps, values.tolist())), pa.string())


def _integers(values: Ints) -> JsonColumn:
    return pa.array(values).cast(pa.string())


def _times(moments_utc: Ints) -> JsonColumn:
    clocks = pa.array(moments_utc, pa.timestamp("s")).cast(pa.string())
    return _joined('"', pc.replace_substring(clocks, " ", "T"), 'Z"')


def _days(ordinals: Ints) -> JsonColumn:
    days = pa.array((ordinals - dt.date(1970, 1, 1).toordinal()).astype(np.int32), pa.date32())
    return _joined('"', days.cast(pa.string()), '"')
