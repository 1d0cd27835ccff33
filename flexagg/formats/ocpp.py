"""Chargers' plans as OCPP `SetChargingProfile` payloads, a charger at a time."""

import functools
import time
from collections.abc import Iterator
from typing import Any

import orjson

from flexagg.trading.charger_plans import ChargerPlan, ChargerTerms, Stays, charger_plans

OCPP_FILES = {"ocpp16.json": "1.6", "ocpp201.json": "2.0.1"}

Json = dict[str, Any]


def ocpp_json(stays: Stays, from_utc: int, terms: ChargerTerms, version: str) -> Iterator[bytes]:
    """Yield a JSON list with one entry for each charger. `id` and `arrival_day` are its first stay's."""
    opening = b"[\n"
    for plan in charger_plans(stays, from_utc, terms):
        own = [{"id": stays.ids[n], "arrival_day": stays.arrival_days[n]} for n in plan.stays]
        payload = _payload(plan, from_utc, terms, version)
        entry = {
            **own[0],
            "charger": stays.chargers[plan.stays[0]],
            "stays": own,
            "payload": payload,
        }
        yield opening + orjson.dumps(entry)
        opening = b",\n"
    yield b"[]\n" if opening == b"[\n" else b"\n]\n"


def _payload(plan: ChargerPlan, from_utc: int, terms: ChargerTerms, version: str) -> Json:
    number = int if terms.ocpp_unit == "W" else float
    schedule = {
        "startSchedule": _time_text(from_utc),
        "duration": plan.until_utc - from_utc,
        "chargingRateUnit": terms.ocpp_unit,
        "chargingSchedulePeriod": [
            {"startPeriod": start_utc - from_utc, "limit": number(limit), "numberPhases": phases}
            for start_utc, limit, phases in plan.periods
        ],
    }
    profile = {
        "stackLevel": terms.ocpp_stack_level,
        "chargingProfilePurpose": "TxDefaultProfile",
        "chargingProfileKind": "Absolute",
        "validFrom": _time_text(from_utc),
        "validTo": _time_text(plan.until_utc),
    }
    own_id = terms.ocpp_stack_level + 1
    if version == "1.6":
        profile = {"chargingProfileId": own_id, **profile, "chargingSchedule": schedule}
        return {"connectorId": 1, "csChargingProfiles": profile}
    profile = {"id": own_id, **profile, "chargingSchedule": [{"id": own_id, **schedule}]}
    return {"evseId": 1, "chargingProfile": profile}


@functools.lru_cache(maxsize=16)
def _time_text(moment_utc: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(moment_utc))
