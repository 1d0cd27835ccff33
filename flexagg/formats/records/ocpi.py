"""OCPI 2.2 charge detail records (CDRs): one, a list, or an API reply."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from flexagg.formats.records.audit import Audit
from flexagg.formats.records.charging import Layout, read_sessions
from flexagg.formats.records.common import Imported, RecordOptions
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table, json_records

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
    "credit",
    "credit_reference_id",
)


def read(document: Document, options: RecordOptions) -> Imported | None:
    """Read CDRs. A credit CDR cancels the CDR that it names, so both are left out."""
    if (table := find_table(document, _LAYOUT.is_header)) is None:
        return None
    if document.json is not None:
        cdrs = [
            _flat(cdr) if isinstance(cdr, Mapping) else {} for cdr in json_records(document.json)
        ]
        table = Table.of_records(document.source, cdrs, _KEYS)
    audit = Audit.of(len(table))
    credit, reference, own = (table.find(name) for name in ("credit", "credit_reference_id", "id"))
    if credit is not None:
        credits = np.array([cell.lower() == "true" for cell in table.texts(credit)], dtype=bool)
        audit.leave_out(credits, "a credit CDR")
        if reference is not None and own is not None:
            cancelled = set(table.texts(reference)[credits]) - {""}
            audit.leave_out(
                np.array([name in cancelled for name in table.texts(own)], dtype=bool),
                "cancelled by a credit CDR",
            )
    return read_sessions(table, _LAYOUT, options, audit)


def _flat(cdr: Mapping[str, Any]) -> dict[str, Any]:
    """Return the CDR, with its highest power and its hours of charging where it gives them soundly."""
    flat = dict(cdr)
    with contextlib.suppress(LookupError, TypeError, ValueError):
        flat["max_power"] = max(
            float(dimension["volume"])
            for period in cdr["charging_periods"]
            for dimension in period["dimensions"]
            if dimension["type"] == "MAX_POWER"
        )
    with contextlib.suppress(LookupError, TypeError, ValueError):
        flat["charging_h"] = float(cdr["total_time"]) - float(cdr["total_parking_time"])
    return flat
