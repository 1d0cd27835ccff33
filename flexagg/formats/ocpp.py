"""Chargers' profiles as OCPP `SetChargingProfile` payloads, a batch of chargers at a time."""

import datetime as dt
import functools
import time
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import orjson

from flexagg.trading.charger_profiles import ChargerProfiles

OCPP_FILES = {"ocpp16.json": "1.6", "ocpp201.json": "2.0.1"}
BATCH = 2000
"""This many chargers are held as Python objects at once, so memory does not grow with the fleet."""

Json = dict[str, Any]


def ocpp_json(profiles: ChargerProfiles, version: str) -> Iterator[bytes]:
    """Yield a JSON list with a line for each charger. `id` and `arrival_day` are its first stay's."""
    for first in range(0, len(profiles.chargers), BATCH):
        entries = _entries(profiles, slice(first, first + BATCH), version)
        yield (b",\n" if first else b"[\n") + b",\n".join(map(orjson.dumps, entries))
    yield b"\n]\n" if len(profiles.chargers) else b"[]\n"


def _entries(profiles: ChargerProfiles, batch: slice, version: str) -> Iterator[Json]:
    stay_bounds = profiles.stay_bounds[batch.start : batch.stop + 1]
    period_bounds = profiles.period_bounds[batch.start : batch.stop + 1]
    stays = _stays(profiles, slice(stay_bounds[0], stay_bounds[-1]))
    periods = _periods(profiles, slice(period_bounds[0], period_bounds[-1]))
    for charger, until_utc, (first_stay, end_stay), (first_period, end_period) in zip(
        profiles.chargers[batch].tolist(),
        profiles.until_utc[batch].tolist(),
        pairwise((stay_bounds - stay_bounds[0]).tolist()),
        pairwise((period_bounds - period_bounds[0]).tolist()),
        strict=True,
    ):
        yield {
            **stays[first_stay],
            "charger": charger,
            "stays": stays[first_stay:end_stay],
            "payload": _payload(profiles, periods[first_period:end_period], until_utc, version),
        }


def _stays(profiles: ChargerProfiles, rows: slice) -> list[Json]:
    ids, days = profiles.ids[rows].tolist(), profiles.arrival_days[rows].tolist()
    return [
        {"id": name, "arrival_day": _day_text(day)} for name, day in zip(ids, days, strict=True)
    ]


def _periods(profiles: ChargerProfiles, rows: slice) -> list[Json]:
    limits, steps = profiles.limits[rows], profiles.terms.steps_per_unit
    return [
        {"startPeriod": since_s, "limit": limit, "numberPhases": phases}
        for since_s, limit, phases in zip(
            (profiles.starts_utc[rows] - profiles.from_utc).tolist(),
            (limits if steps == 1 else limits / steps).tolist(),
            profiles.phases[rows].tolist(),
            strict=True,
        )
    ]


def _payload(profiles: ChargerProfiles, periods: list[Json], until_utc: int, version: str) -> Json:
    terms, from_utc = profiles.terms, profiles.from_utc
    schedule = {
        "startSchedule": _time_text(from_utc),
        "duration": until_utc - from_utc,
        "chargingRateUnit": terms.ocpp_unit,
        "chargingSchedulePeriod": periods,
    }
    profile = {
        "stackLevel": terms.ocpp_stack_level,
        "chargingProfilePurpose": "TxDefaultProfile",
        "chargingProfileKind": "Absolute",
        "validFrom": _time_text(from_utc),
        "validTo": _time_text(until_utc),
    }
    profile_id = terms.ocpp_stack_level + 1
    if version == "1.6":
        profile = {"chargingProfileId": profile_id, **profile, "chargingSchedule": schedule}
        return {"connectorId": 1, "csChargingProfiles": profile}
    profile = {"id": profile_id, **profile, "chargingSchedule": [{"id": profile_id, **schedule}]}
    return {"evseId": 1, "chargingProfile": profile}


@functools.lru_cache(maxsize=2**17)  # It holds every second of a day.
def _time_text(moment_utc: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(moment_utc))


@functools.lru_cache
def _day_text(ordinal: int) -> str:
    return str(dt.date.fromordinal(ordinal))
