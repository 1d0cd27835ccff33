"""A dispatched day's schedules as CSV, and as OCPP `SetChargingProfile` payloads.

Both are written a batch of sessions at a time, so that memory does not grow with the fleet.
"""

import datetime as dt
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
import pandas as pd

from flexagg.formats.sessions_csv import iso_times, pandas_times
from flexagg.formats.writing import csv_bytes
from flexagg.model.arrays import Ints, Texts
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions

COLUMNS = ("id", "arrival_day", "order", "start", "end", "power_kw", "energy_kwh")
BATCH = 10_000

OCPP_FILES = {"ocpp16.json": "1.6", "ocpp201.json": "2.0.1"}

Json = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Runs:
    """Runs of the sessions that arrived on one day."""

    arrival_day: dt.date
    sessions: Sessions
    """Their stays are cut to the time that their profiles are to cover."""
    schedule: Schedule
    order_names: Texts | None = None
    stack_level: int = 0
    """A charger replaces a profile of the same level."""


def schedule_csv(parts: Sequence[Runs]) -> Iterator[bytes]:
    """Yield one row for each run at constant power, in the site's time with its offset."""
    yield ",".join(COLUMNS).encode() + b"\n"
    for columns in _batches(parts, iso_times):
        yield csv_bytes(columns).partition(b"\n")[2]


def schedule_frame(parts: Sequence[Runs]) -> pd.DataFrame:
    """Return the rows of `schedule_csv`, with real times."""
    batches = list(map(pd.DataFrame, _batches(parts, pandas_times)))
    return pd.concat(batches or [pd.DataFrame(columns=COLUMNS)], ignore_index=True)


def _batches(parts: Sequence[Runs], times: Callable[[Ints, str], Any]) -> Iterator[dict[str, Any]]:
    for part in parts:
        sessions, names = part.sessions, part.order_names
        for first in range(0, len(part.schedule), BATCH):
            runs = part.schedule.take(slice(first, first + BATCH))
            columns = (
                sessions.ids[runs.session].astype(object),
                np.full(len(runs), str(part.arrival_day), dtype=object),
                np.full(len(runs), "", dtype=object) if names is None else names[runs.session],
                times(runs.start_utc, sessions.timezone),
                times(runs.end_utc, sessions.timezone),
                runs.power_kw,
                runs.energy_kwh,
            )
            yield dict(zip(COLUMNS, columns, strict=True))


def ocpp_json(parts: Sequence[Runs], version: str) -> Iterator[bytes]:
    """Yield a JSON list of `id`, `arrival_day` and `payload`, for each session that is plugged in.

    A profile has a limit of 0 W outside the charge. An entry names its `charger` if that is known.
    """
    opening = b"[\n"
    for part in parts:
        sessions, arrival_day = part.sessions, str(part.arrival_day)
        from_utc, until_utc = sessions.plugged_in_utc()
        plugged_in = np.flatnonzero(from_utc < until_utc)
        for first in range(0, len(plugged_in), BATCH):
            batch = plugged_in[first : first + BATCH]
            schedules = _charging_schedules(part.schedule, batch, from_utc[batch], until_utc[batch])
            entries = [
                {
                    "id": name,
                    "arrival_day": arrival_day,
                    "payload": _payload(version, part.stack_level, schedule, until),
                }
                for name, schedule, until in zip(
                    sessions.ids[batch].tolist(),
                    schedules,
                    _utc_times(until_utc[batch]),
                    strict=True,
                )
            ]
            if sessions.chargers is not None:
                for entry, charger in zip(entries, sessions.chargers[batch], strict=True):
                    entry["charger"] = charger
            yield opening + b",\n".join(map(orjson.dumps, entries))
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


def _utc_times(moments_utc: Ints) -> list[str]:
    return list(np.datetime_as_string(moments_utc.astype("datetime64[s]"), timezone="UTC").tolist())
