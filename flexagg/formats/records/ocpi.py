"""Read OCPI 2.2 charge detail records (CDRs): one, a list, an API reply, or a list of saved replies."""

import contextlib
import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np

from flexagg.formats.records.charging import read_sessions
from flexagg.formats.records.common import Audit, Imported, RecordOptions
from flexagg.formats.records.layouts import Layout
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_records, find_table
from flexagg.model.arrays import Texts

_LAYOUT = Layout(
    "OCPI CDRs",
    "start_date_time",
    "end_date_time",
    "total_energy",
    "id",
    "max_power",
    "charging_h",
    stamp_timezone="UTC",
)
_KEYS = (
    "id",
    "start_date_time",
    "end_date_time",
    "total_energy",
    "max_power",
    "charging_h",
    "country_code",
    "party_id",
    "reserved",
    "credit",
    "credit_reference_id",
)


def read(document: Document, options: RecordOptions) -> Imported | None:
    """Read CDRs. A credit CDR cancels the CDR that it names, so both are left out."""
    if document.sheets:
        table = find_table(document, _LAYOUT.is_header)
    elif cdrs := find_records(document, _LAYOUT.is_header):
        table = Table.of_records(document.source, list(map(_flat, cdrs)), _KEYS)
    else:
        table = None
    if table is None:
        return None
    audit, identities = Audit.of(len(table)), _identities(table, "id")
    credits = np.array(
        [cell.lower() == "true" for cell in table.texts_or_blanks("credit")], dtype=bool
    )
    audit.leave_out(credits, "a credit CDR")
    cancelled = set(_identities(table, "credit_reference_id")[credits]) - {""}
    audit.leave_out(
        np.array([identity in cancelled for identity in identities], dtype=bool),
        "cancelled by a credit CDR",
    )
    audit.repairs["time of a reservation taken off the stay"] = (
        table.texts_or_blanks("reserved") != ""
    )
    return read_sessions(table, _LAYOUT, options, audit, identities)


def _identities(table: Table, name: str) -> Texts:
    """Return a column's ids joined with their country and party, in lower case. An empty id stays empty."""
    rows = zip(
        *(table.texts_or_blanks(heading) for heading in (name, "country_code", "party_id")),
        strict=True,
    )
    return np.array([row[0] and "\0".join(row).casefold() for row in rows], dtype=object)


def _flat(cdr: Mapping[str, Any]) -> dict[str, Any]:
    """Return the CDR with its highest power, charging hours and plug-in time added, where it gives them."""
    flat, reserved_h = dict(cdr), 0.0
    with contextlib.suppress(LookupError, TypeError, ValueError):
        flat["max_power"] = max(_volumes(cdr["charging_periods"], "MAX_POWER"))
    with contextlib.suppress(LookupError, TypeError, ValueError, OverflowError, AttributeError):
        if reserved_h := sum(_volumes(cdr["charging_periods"], "RESERVATION_TIME")):
            flat |= {"start_date_time": _plug_in(cdr, reserved_h), "reserved": reserved_h}
    with contextlib.suppress(LookupError, TypeError, ValueError):
        parked_h = float(cdr["total_parking_time"])
        flat["charging_h"] = (
            sum(_volumes(cdr.get("charging_periods") or (), "TIME"))
            if reserved_h
            else float(cdr["total_time"]) - parked_h
        )
    return flat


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
