"""Read OCPI 2.1 or 2.2 charge detail records (CDRs) or Sessions: one, a list, or saved API replies."""

import contextlib
import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from flexagg.formats.records.charging import read_sessions
from flexagg.formats.records.common import Audit, Imported, RecordOptions
from flexagg.formats.records.layouts import Layout
from flexagg.formats.tabular.nested import flat
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_records, find_table, key
from flexagg.model.arrays import Mask, Texts

_COLUMNS = {
    "arrival": "start_date_time",
    "departure": "end_date_time",
    "power_kw": "max_power",
    "charging_duration": "charging_h",
    "site": "cdr_location.id|location_id",
    "charger": "cdr_location.evse_uid|evse_uid",
    "connector": "cdr_location.connector_id|connector_id",
    "vehicle": "cdr_token.uid|cdr_token.contract_id|auth_id",
}
_CDRS = Layout(
    "OCPI CDRs",
    {**_COLUMNS, "energy_kwh": "total_energy"},
    is_known_by="id|party_id|cdr_location.id|cdr_token.uid",
    stamp_timezone="UTC",
)
_SESSIONS = Layout(
    "OCPI Sessions",
    {**_COLUMNS, "energy_kwh": "kwh"},
    is_known_by="evse_uid|party_id|auth_method",
    stamp_timezone="UTC",
)
_NOT_CHARGING = ("INVALID", "PENDING", "RESERVATION")
"""A Session with such a status has not begun, or never took place."""


def read(document: Document, options: RecordOptions) -> Imported | None:
    """Read CDRs, or else Sessions."""
    for layout in (_CDRS, _SESSIONS):
        if (table := _table(document, layout)) is not None:
            break
    else:
        return None
    audit, identities = Audit.of(len(table)), _identities(table, "id")
    audit.repairs["time of a reservation taken off the stay"] = (
        table.texts_or_blanks("reserved") != ""
    )
    if layout is _CDRS:
        _leave_out_credited(table, identities, audit)
    else:
        _keep_latest_states(table, identities, audit)
    return read_sessions(table, layout, options, audit, identities)


def _table(document: Document, layout: Layout) -> Table | None:
    if document.sheets:
        return find_table(document, layout.is_header)
    # A Session has no end while it is active.
    records = find_records(document, lambda keys: layout.is_header([*keys, "enddatetime"]))
    if not records:
        return None
    rows = [flat(_with_derived_fields(record)) for record in records]
    names = {key(name): name for row in [{"end_date_time": None}, *rows] for name in row}
    return Table.of_records(document.source, rows, names.values())


def _leave_out_credited(table: Table, identities: Texts, audit: Audit) -> None:
    """Leave out each credit CDR, and the CDR that it cancels."""
    credits = _is_among(table, "credit", ("TRUE",))
    audit.leave_out(credits, "a credit CDR")
    cancelled = set(_identities(table, "credit_reference_id")[credits]) - {""}
    audit.leave_out(
        np.array([identity in cancelled for identity in identities], dtype=bool),
        "cancelled by a credit CDR",
    )


def _keep_latest_states(table: Table, identities: Texts, audit: Audit) -> None:
    """Keep each Session's last update, if it has charged. While it is active, `kwh` is its meter reading."""
    written = pd.Series(table.texts_or_blanks("last_updated"))
    updated = pd.to_datetime(written, errors="coerce", utc=True, format="ISO8601")
    by_update = pd.Series(identities)[updated.sort_values(kind="stable", na_position="first").index]
    is_outdated = by_update.duplicated(keep="last").sort_index().to_numpy() & (identities != "")
    audit.leave_out(is_outdated, "replaced by a later update of its Session")
    audit.leave_out(_is_among(table, "status", _NOT_CHARGING), "a Session that has not charged")
    end, energy = table.columns("end_date_time", "kwh")
    is_active = table.is_empty(end) | _is_among(table, "status", ("ACTIVE",))
    table.add_column("delivered_kwh", np.where(is_active, table.texts(energy), ""))
    table.clear(is_active, end)
    table.clear(is_active, energy)


def _is_among(table: Table, name: str, words: tuple[str, ...]) -> Mask:
    return np.array([cell.upper() in words for cell in table.texts_or_blanks(name)], dtype=bool)


def _identities(table: Table, name: str) -> Texts:
    """Return a column's ids joined with their country and party, in lower case. An empty id stays empty."""
    rows = zip(
        *(table.texts_or_blanks(heading) for heading in (name, "country_code", "party_id")),
        strict=True,
    )
    return np.array([row[0] and repr(row).casefold() for row in rows], dtype=object)


def _with_derived_fields(cdr: Mapping[str, Any]) -> dict[str, Any]:
    """Return a record with its highest power, charging hours and plug-in time added, where it gives them."""
    fields, reserved_h = dict(cdr), 0.0
    if "stop_date_time" in fields:  # These are the forms of OCPI 2.1.
        fields["end_date_time"] = fields.pop("stop_date_time")
    with contextlib.suppress(LookupError, TypeError):
        evse = cdr["location"]["evses"][0]
        fields |= {"location_id": cdr["location"]["id"], "evse_uid": evse["uid"]}
        fields["connector_id"] = evse["connectors"][0]["id"]
    with contextlib.suppress(LookupError, TypeError, ValueError):
        fields["max_power"] = max(_volumes(cdr["charging_periods"], "MAX_POWER"))
    with contextlib.suppress(LookupError, TypeError, ValueError, OverflowError, AttributeError):
        if reserved_h := sum(_volumes(cdr["charging_periods"], "RESERVATION_TIME")):
            fields |= {"start_date_time": _plug_in(cdr, reserved_h), "reserved": reserved_h}
    with contextlib.suppress(LookupError, TypeError, ValueError):
        parked_h = float(cdr["total_parking_time"])
        fields["charging_h"] = (
            sum(_volumes(cdr.get("charging_periods") or (), "TIME"))
            if reserved_h
            else float(cdr["total_time"]) - parked_h
        )
    return fields


def _volumes(periods: Any, kind: str) -> list[float]:
    return [
        float(dimension["volume"])
        for period in periods
        for dimension in period["dimensions"]
        if dimension["type"] == kind
    ]


def _plug_in(cdr: Mapping[str, Any], reserved_h: float) -> str:
    """Return the end of a CDR's initial reservation, which is the start of its next period if it has one."""
    for period in cdr["charging_periods"]:
        if period.get("start_date_time") and not _volumes([period], "RESERVATION_TIME"):
            return str(period["start_date_time"])
    return (
        dt.datetime.fromisoformat(cdr["start_date_time"]) + dt.timedelta(hours=reserved_h)
    ).isoformat()
