"""A dispatched day's schedules as CSV, and as OCPP `SetChargingProfile` payloads.

Both are written a batch of sessions at a time, so that memory does not grow with the fleet.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
import orjson

from flexagg.formats.writing import csv_bytes
from flexagg.model.arrays import Ints, Texts
from flexagg.model.schedule import Schedule, plugged_in_utc
from flexagg.model.time_grid import local_time
from flexagg.trading.state import Dispatch, DispatchedCohort

COLUMNS = ("id", "arrival_day", "order", "start", "end", "power_kw", "energy_kwh")
BATCH = 10_000

DayRuns = Mapping[DispatchedCohort, Schedule]
"""Each cohort's runs on the day."""
Json = dict[str, Any]


def schedule_csv(day_runs: DayRuns) -> Iterator[bytes]:
    """Yield one row for each run at constant power, in the site's time with its offset."""
    yield ",".join(COLUMNS).encode() + b"\n"
    for own, all_runs in day_runs.items():
        sessions, order_names = own.cohort.sessions, own.order_names
        for first in range(0, len(all_runs), BATCH):
            runs = all_runs.take(slice(first, first + BATCH))
            columns = (
                sessions.ids[runs.session],
                np.full(len(runs), str(own.cohort.day), dtype=object),
                order_names[runs.session],
                _local_times(runs.start_utc, sessions.timezone),
                _local_times(runs.end_utc, sessions.timezone),
                runs.power_kw,
                runs.energy_kwh,
            )
            yield csv_bytes(dict(zip(COLUMNS, columns, strict=True))).partition(b"\n")[2]


def ocpp_json(
    dispatched: Dispatch, day_runs: DayRuns, version: Literal["1.6", "2.0.1"]
) -> Iterator[bytes]:
    """Yield a JSON list of `id`, `arrival_day` and `payload`, for each session that is plugged in.

    A profile covers the stay within the day, with a limit of 0 W outside the charge. A charger
    replaces a profile of the same stack level, so consecutive days and stays use different ones.
    """
    opening, day = b"[\n", dispatched.trading.day
    for own, runs in day_runs.items():
        ids, arrival_day = own.cohort.sessions.ids, str(own.cohort.day)
        level = 2 * (day.toordinal() % 2) + (own.cohort.day == day)
        from_utc, until_utc = plugged_in_utc(own.cohort.sessions.between(*dispatched.span_utc(own)))
        plugged_in = np.flatnonzero(from_utc < until_utc)
        for first in range(0, len(plugged_in), BATCH):
            batch = plugged_in[first : first + BATCH]
            schedules = _charging_schedules(runs, batch, from_utc[batch], until_utc[batch])
            entries = [
                orjson.dumps(
                    {
                        "id": name,
                        "arrival_day": arrival_day,
                        "payload": _payload(version, level, schedule, until),
                    }
                )
                for name, schedule, until in zip(
                    ids[batch], schedules, _utc_times(until_utc[batch]), strict=True
                )
            ]
            yield opening + b",\n".join(entries)
            opening = b",\n"
    yield b"[]\n" if opening == b"[\n" else b"\n]\n"


def _payload(version: str, level: int, schedule: Json, until: str) -> Json:
    profile = {
        "stackLevel": level,
        "chargingProfilePurpose": "TxDefaultProfile",
        "chargingProfileKind": "Absolute",
        "validFrom": schedule["startSchedule"],
        "validTo": until,
    }
    number = level + 1
    if version == "1.6":
        profile = {"chargingProfileId": number, **profile, "chargingSchedule": schedule}
        return {"connectorId": 1, "csChargingProfiles": profile}
    profile = {"id": number, **profile, "chargingSchedule": [{"id": number, **schedule}]}
    return {"evseId": 1, "chargingProfile": profile}


def _charging_schedules(
    runs: Schedule, sessions: Ints, from_utc: Ints, until_utc: Ints
) -> Iterator[Json]:
    """Yield each session's changes of limit, in seconds from its profile's start and whole watts."""
    bounds = np.searchsorted(runs.session, np.append(sessions, sessions[-1] + 1))
    runs = runs.take(slice(bounds[0], bounds[-1]))
    watts = np.ceil(1000 * runs.power_kw - 1e-6).astype(np.int64)
    every_run = zip(runs.start_utc.tolist(), runs.end_utc.tolist(), watts.tolist(), strict=True)
    for count, since, until, since_text in zip(
        np.diff(bounds).tolist(),
        from_utc.tolist(),
        until_utc.tolist(),
        _utc_times(from_utc),
        strict=True,
    ):
        limits = {since: 0}
        for start, end, limit in itertools.islice(every_run, count):
            limits[start], limits[end] = limit, 0
        limits.pop(until, None)
        yield {
            "startSchedule": since_text,
            "duration": until - since,
            "chargingRateUnit": "W",
            "chargingSchedulePeriod": [
                {"startPeriod": moment - since, "limit": limit} for moment, limit in limits.items()
            ],
        }


def _local_times(moments_utc: Ints, timezone: str) -> Texts:
    distinct, codes = np.unique(moments_utc, return_inverse=True)
    texts = [local_time(moment, timezone).isoformat() for moment in distinct.tolist()]
    return np.array(texts, dtype=object)[codes]


def _utc_times(moments_utc: Ints) -> list[str]:
    return list(np.datetime_as_string(moments_utc.astype("datetime64[s]"), timezone="UTC").tolist())
