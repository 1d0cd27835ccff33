"""Write chargers' profiles as OCPP `SetChargingProfile` payloads, and read them back.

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
import pyarrow.json

from flexagg.model.arrays import Ints, Mask, Texts, bounds_of
from flexagg.model.charger_profiles import ChargerProfiles

OCPP_FILES = {"ocpp16.json": "1.6", "ocpp201.json": "2.0.1"}
BATCH = 10_000
"""This many chargers are written at once, so that memory does not grow with the fleet."""
_KEYS = {
    "1.6": ("connectorId", "csChargingProfiles", "chargingProfileId"),
    "2.0.1": ("evseId", "chargingProfile", "id"),
}
"""What each version calls the socket, the profile and the profile's id."""

Json = dict[str, Any]
JsonColumn = Any
"""A pyarrow array of strings, each of which is a JSON value. pyarrow has no type annotations."""


def ocpp_json(profiles: ChargerProfiles, version: str) -> Iterator[bytes]:
    """Yield a JSON list with a line for each profile, in pieces of whole lines."""
    for first in range(0, len(profiles), BATCH):
        entries = _entries(profiles.take(slice(first, first + BATCH)), version)
        yield b",\n" if first else b"[\n"
        yield b",\n".join(entries.cast(pa.binary()).to_pylist())
    yield b"\n]\n" if len(profiles) else b"[]\n"


def read_ocpp_json(piece: bytes, version: str) -> ChargerProfiles:
    """Return the profiles in a piece of `ocpp_json`, as a charger would read them: without their stays."""
    if not (lines := piece.strip(b"[],\n").replace(b",\n", b"\n")):
        return ChargerProfiles.none()
    socket_key, profile_key, id_key = _KEYS[version]
    reading = pyarrow.json.ReadOptions(use_threads=False, block_size=len(lines) + 1)
    parsing = pyarrow.json.ParseOptions(_schema(version), unexpected_field_behavior="ignore")
    entries = pyarrow.json.read_json(pa.BufferReader(lines), reading, parsing)
    payload = entries["payload"].combine_chunks()
    profile = payload.field(profile_key)
    schedule = profile.field("chargingSchedule")
    schedule = schedule if version == "1.6" else pc.list_element(schedule, 0)
    listed = schedule.field("chargingSchedulePeriod")
    counts, periods = _numbers(pc.list_value_length(listed)), listed.flatten()
    start_utc = _numbers(schedule.field("startSchedule"))
    transactions = profile.field("transactionId")
    return ChargerProfiles(
        entries["charger"].to_numpy(),
        _numbers(payload.field(socket_key)),
        _numbers(profile.field(id_key)),
        _numbers(profile.field("stackLevel")),
        _equals(profile.field("chargingProfilePurpose"), "TxProfile"),
        transactions.cast(pa.string()).fill_null("").to_numpy(zero_copy_only=False),
        _equals(schedule.field("chargingRateUnit"), "A"),
        np.maximum(start_utc, _numbers(profile.field("validFrom"))),
        np.minimum(
            start_utc + _numbers(schedule.field("duration")), _numbers(profile.field("validTo"))
        ),
        counts,
        np.zeros(len(counts), np.int64),
        np.repeat(start_utc, counts) + _numbers(periods.field("startPeriod")),
        periods.field("limit").to_numpy().copy(),
        _numbers(periods.field("numberPhases").fill_null(0)),
        np.empty(0, object),
        np.empty(0, np.int64),
    )


def _schema(version: str) -> Any:
    """Return the fields of an entry that a charger reads."""
    socket_key, profile_key, id_key = _KEYS[version]
    whole, moment, text = pa.int64(), pa.timestamp("s", "UTC"), pa.string()
    period = pa.struct({"startPeriod": whole, "limit": pa.float64(), "numberPhases": whole})
    schedule = pa.struct(
        {
            "startSchedule": moment,
            "duration": whole,
            "chargingRateUnit": text,
            "chargingSchedulePeriod": pa.list_(period),
        }
    )
    profile = {
        id_key: whole,
        "transactionId": whole if version == "1.6" else text,
        "stackLevel": whole,
        "chargingProfilePurpose": text,
        "validFrom": moment,
        "validTo": moment,
        "chargingSchedule": schedule if version == "1.6" else pa.list_(schedule),
    }
    payload = pa.struct({socket_key: whole, profile_key: pa.struct(profile)})
    return pa.schema({"charger": text, "payload": payload})


def _numbers(values: Any) -> Ints:
    return np.array(values.cast(pa.int64()).to_numpy())


def _equals(values: Any, text: str) -> Mask:
    return np.asarray(pc.equal(values, text).to_numpy(zero_copy_only=False))


def _entries(profiles: ChargerProfiles, version: str) -> JsonColumn:
    """Return each profile's entry. Its `id` and `arrival_day` are its first stay's, or else empty."""
    stay_bounds = bounds_of(profiles.stay_counts)
    ids, days = _texts(profiles.ids), _days(profiles.arrival_days)
    stay = {"id": "$id", "arrival_day": "$day"}
    first = pa.array(stay_bounds[:-1], mask=profiles.stay_counts == 0)
    return _filled(
        {**stay, "charger": "$charger", "stays": "$stays", "payload": _payload(version)},
        id=ids.take(first).fill_null('""'),
        day=days.take(first).fill_null('""'),
        charger=_texts(profiles.chargers),
        stays=_lists(_filled(stay, id=ids, day=days), stay_bounds),
        connector=_integers(profiles.connectors),
        profile=_integers(profiles.profile_ids),
        transaction=_transactions(profiles, version),
        level=_integers(profiles.stack_levels),
        purpose=pc.if_else(profiles.is_for_transaction, '"TxProfile"', '"TxDefaultProfile"'),
        start=_times(profiles.from_utc),
        until=_times(profiles.until_utc),
        duration=_integers(profiles.until_utc - profiles.from_utc),
        unit=pc.if_else(profiles.is_in_amperes, '"A"', '"W"'),
        periods=_periods(profiles),
    )


def _payload(version: str) -> Json:
    """Return the template of a payload."""
    socket_key, profile_key, id_key = _KEYS[version]
    schedule = {
        "startSchedule": "$start",
        "duration": "$duration",
        "chargingRateUnit": "$unit",
        "chargingSchedulePeriod": "$periods",
    }
    profile = {
        id_key: "$profile",
        "transactionId": "$transaction",
        "stackLevel": "$level",
        "chargingProfilePurpose": "$purpose",
        "chargingProfileKind": "Absolute",
        "validFrom": "$start",
        "validTo": "$until",
        "chargingSchedule": schedule if version == "1.6" else [{"id": "$profile", **schedule}],
    }
    return {socket_key: "$connector", profile_key: profile}


def _transactions(profiles: ChargerProfiles, version: str) -> JsonColumn:
    """Return each transaction id. OCPP 1.6 takes only an integer, and without one uses the running one."""
    if version != "1.6":
        return pc.if_else(profiles.is_for_transaction, _texts(profiles.transactions), None)
    ids = pa.array(profiles.transactions, pa.string())
    return pc.if_else(pc.match_substring_regex(ids, "^(0|-?[1-9][0-9]{0,17})$"), ids, None)


def _periods(profiles: ChargerProfiles) -> JsonColumn:
    profile = profiles.profile_of_period
    whole, tenths = np.divmod(np.rint(10 * profiles.limits).astype(np.int64), 10)
    limits = _integers(whole)
    if profiles.is_in_amperes.any():
        limits = pc.if_else(
            profiles.is_in_amperes[profile], _joined(limits, ".", _integers(tenths)), limits
        )
    periods = _filled(
        {"startPeriod": "$start", "limit": "$limit", "numberPhases": "$phases"},
        start=_integers(profiles.starts_utc - profiles.from_utc[profile]),
        limit=limits,
        phases=pa.array(profiles.phases, mask=profiles.phases == 0).cast(pa.string()),
    )
    return _lists(periods, bounds_of(profiles.period_counts))


def _filled(template: Json, **columns: JsonColumn) -> JsonColumn:
    """Return the template once for each row, with each value "$name" taken from that column.

    Where the column has no value, its key is left out. That key must not be its object's first.
    """
    *pieces, end = re.split(r'(,?"\w+":)"\$(\w+)"', orjson.dumps(template).decode())
    parts: list[JsonColumn | str] = []
    for text, key, name in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
        column = columns[name]
        parts += (
            [text, _joined(key, column).fill_null("")]
            if column.null_count
            else [text + key, column]
        )
    return _joined(*parts, end)


def _lists(items: JsonColumn, bounds: Ints) -> JsonColumn:
    """Return JSON lists of items that are stored end to end, within these bounds."""
    return _joined(
        "[", pc.binary_join(pa.ListArray.from_arrays(bounds.astype(np.int32), items), ","), "]"
    )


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
