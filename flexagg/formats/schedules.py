"""A day's timetables as CSV, and as OCPP `SetChargingProfile` payloads."""

import json
import math
from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np

from flexagg.formats.writing import csv_bytes
from flexagg.model.arrays import Ints, Texts
from flexagg.model.time_grid import local_time
from flexagg.trading.day import TradingDay
from flexagg.trading.timetable import Timetable

COLUMNS = ("id", "arrival_day", "order", "start", "end", "power_kw", "energy_kwh")
_PROFILE = (
    '"stackLevel":%(level)d,"chargingProfilePurpose":"TxDefaultProfile",'
    '"chargingProfileKind":"Absolute","validFrom":"%(begin)s","validTo":"%(end)s"'
)
_SCHEDULE = (
    '"startSchedule":"%(begin)s","duration":%(seconds)d,"chargingRateUnit":"W",'
    '"chargingSchedulePeriod":[%(periods)s]'
)
# Templates, since encoding a million nested objects takes several times as long.
_PAYLOADS = {
    "1.6": '{"connectorId":1,"csChargingProfiles":{"chargingProfileId":%(id)d,'
    + f'{_PROFILE},"chargingSchedule":{{{_SCHEDULE}}}}}}}',
    "2.0.1": '{"evseId":1,"chargingProfile":{"id":%(id)d,'
    + f'{_PROFILE},"chargingSchedule":[{{"id":%(id)d,{_SCHEDULE}}}]}}}}',
}


def schedule_csv(trading: TradingDay, tables: Iterable[Timetable]) -> Iterator[bytes]:
    """One row for each run at constant power, in local time with its offset."""

    def times(moments: Ints) -> Texts:
        distinct, codes = np.unique(moments, return_inverse=True)
        texts = [local_time(m, trading.rules.timezone).isoformat() for m in distinct.tolist()]
        return np.array(texts, dtype=object)[codes]

    yield ",".join(COLUMNS).encode() + b"\n"
    for table in tables:
        charging, vehicles = table.charging, table.vehicles[table.owner]
        days = np.full(len(vehicles), str(charging.day), dtype=object)
        columns = (
            *(charging.fleet.ids[vehicles], days, charging.orders[vehicles]),
            *(times(table.start_utc), times(table.end_utc), table.power_kw, table.energy_kwh),
        )
        yield csv_bytes(dict(zip(COLUMNS, columns, strict=True))).partition(b"\n")[2]


def ocpp_json(
    trading: TradingDay, tables: Iterable[Timetable], version: Literal["1.6", "2.0.1"]
) -> Iterator[bytes]:
    """A JSON list of `id`, `arrival_day` and `payload`, for each vehicle that is plugged in.

    A profile covers the stay within the day, with a limit of 0 W outside the charge. A charger
    replaces a profile of the same stack level, so consecutive days and stays use different ones.
    """
    opening = "[\n"
    for table in tables:
        day = table.charging.day
        level = 2 * (trading.day.toordinal() % 2) + (day == trading.day)
        ids = table.charging.fleet.ids[table.vehicles]
        begins, ends = (
            np.datetime_as_string(moments.astype("datetime64[s]"), timezone="UTC").tolist()
            for moments in (table.from_utc, table.until_utc)
        )
        lengths, entries = (table.until_utc - table.from_utc).tolist(), []
        for name, begin, end, seconds, periods in zip(
            ids, begins, ends, lengths, _periods(table), strict=True
        ):
            values = {"begin": begin, "end": end, "seconds": seconds, "periods": periods}
            payload = _PAYLOADS[version] % {"id": level + 1, "level": level, **values}
            entries.append(f'{{"id":{json.dumps(name)},"arrival_day":"{day}","payload":{payload}}}')
        yield (opening + ",\n".join(entries)).encode()
        opening = ",\n"
    yield b"[]\n" if opening == "[\n" else b"\n]\n"


def _periods(table: Timetable) -> Iterator[str]:
    """For each vehicle, its changes of limit: seconds from the profile's start, and whole watts."""
    limits: list[dict[int, int]] = [{0: 0} for _ in table.vehicles]
    began, lengths = table.from_utc[table.owner], (table.until_utc - table.from_utc).tolist()
    runs = (table.owner, table.start_utc - began, table.end_utc - began, table.power_kw)
    for owner, start, end, power_kw in zip(*(column.tolist() for column in runs), strict=True):
        limits[owner][start] = math.ceil(1000 * power_kw - 1e-6)
        if end < lengths[owner]:
            limits[owner][end] = 0
    for changes in limits:
        yield ",".join(f'{{"startPeriod":{at},"limit":{watts}}}' for at, watts in changes.items())
