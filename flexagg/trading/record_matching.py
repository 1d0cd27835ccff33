"""Match the records of an export to the sessions that the portfolio knows.

Exports differ from one to the next. Times are corrected afterwards, which also changes the id that a
record without one is given. So records are matched to known sessions by the strictest rule first,
and each known session only once.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flexagg.forecast.sessions import SessionHistory
from flexagg.model.arrays import Ints
from flexagg.model.selection import UNNAMED, without_arrivals
from flexagg.model.sessions import UNSTATED, Sessions
from flexagg.model.time_grid import ONE_DAY, local_time
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.session_table import Kind

LATE_REPORT_DAYS = 7
"""A session is still noticed if an export first shows it this long after its arrival.

It was chosen by judgement, to outlast a charger that is offline over a long weekend.
"""
CORRECTION_S = 600
"""A record with a known id is the same session if its arrival has moved by no more than this.

It was chosen by judgement: above a charger's clock drift, and below the time between two stays.
"""
NO_MATCH = -1


def match_export(
    portfolio: Portfolio, export: SessionHistory, now_utc: int
) -> tuple[Ints, Ints, Ints]:
    """Return the positions of the new records, those of the known ones, and the latter's table rows."""
    assert portfolio.first_day
    table = portfolio.table
    last_dispatch, today = (
        local_time(moment_utc, export.timezone).date()
        for moment_utc in (portfolio.last_dispatch_utc, now_utc)
    )
    open_days = table.where(table.is_open & ~table.is_forecast).arrival_days()
    day = max(portfolio.first_day, min([last_dispatch - LATE_REPORT_DAYS * ONE_DAY, *open_days]))
    new, matched, table_rows = ([np.empty(0, np.int64)] for _ in range(3))
    while day <= today:
        records, rows = export.of_day(day), np.flatnonzero(table.arriving_on(day, Kind.ARRIVED))
        rows = rows[np.argsort(table.numbers[rows])]
        matches = match_records(records, table.sessions.take(rows), portfolio.last_dispatch_utc)
        new.append(export.rows_of(day).start + np.flatnonzero(matches == NO_MATCH))
        matched.append(export.rows_of(day).start + np.flatnonzero(matches != NO_MATCH))
        table_rows.append(rows[matches[matches != NO_MATCH]])
        day += ONE_DAY

    # A corrected arrival may have moved to another day.
    left_over, rows = np.concatenate(new), np.concatenate(table_rows)
    earliest_utc = export.sessions.arrival_utc[left_over].min(initial=np.inf) - CORRECTION_S
    missing = np.setdiff1d(
        np.flatnonzero(~table.is_forecast & (table.sessions.arrival_utc >= earliest_utc)), rows
    )
    matches = match_records(
        export.sessions.take(left_over), table.sessions.take(missing), portfolio.last_dispatch_utc
    )
    is_known = matches != NO_MATCH
    return (
        left_over[~is_known],
        np.concatenate([*matched, left_over[is_known]]),
        np.append(rows, missing[matches[is_known]]),
    )


def match_records(records: Sessions, known: Sessions, last_dispatch_utc: int) -> Ints:
    """Return each record's position among the known sessions, or `NO_MATCH`."""
    names = [
        name
        for name in ("vehicles", "chargers")
        if getattr(records, name) is not None
        and getattr(known, name) is not None
        and (getattr(known, name) != "").any()
    ]
    if records.connectors is not None and known.connectors is not None:
        names += ["connectors"] * (
            "chargers" in names and bool((known.connectors != UNSTATED).all())
        )
    rules = (
        ["ids", "arrival_utc", "departure_utc", "energy_kwh"],
        [*names, "arrival_utc", "departure_utc", "energy_kwh"],
        [*names, "arrival_utc", "ids"],
        [*(names or ["energy_kwh"]), "arrival_utc"],
    )
    matches = np.full(len(records), NO_MATCH)
    could_be_known = records.arrival_utc <= last_dispatch_utc + CORRECTION_S
    for fields in rules:
        record_rows = np.flatnonzero((matches == NO_MATCH) & could_be_known)
        known_rows = np.setdiff1d(np.arange(len(known)), matches)
        if len(record_rows) == 0 or len(known_rows) == 0:
            break
        known_by_key = dict(zip(_keys(known, known_rows, fields), known_rows.tolist(), strict=True))
        found = np.array(
            [known_by_key.get(key, NO_MATCH) for key in _keys(records, record_rows, fields)]
        )
        record_rows, known_rows = record_rows[found != NO_MATCH], found[found != NO_MATCH]
        moved_s = np.abs(records.arrival_utc[record_rows] - known.arrival_utc[known_rows])
        matches[record_rows[moved_s <= CORRECTION_S]] = known_rows[moved_s <= CORRECTION_S]
    record_rows = np.flatnonzero((matches == NO_MATCH) & could_be_known)
    known_rows = np.setdiff1d(np.arange(len(known)), matches)
    if len(record_rows) and len(known_rows):
        found = _corrected_arrivals(records.take(record_rows), known.take(known_rows), names)
        matches[record_rows] = np.where(found == NO_MATCH, NO_MATCH, known_rows[found])
    return matches


def _corrected_arrivals(records: Sessions, known: Sessions, names: list[str]) -> Ints:
    """Match each record to the nearest known session that has its names, and its id but for the arrival.

    Where nothing but the arrival names a record, its departure and energy must be the same too.
    """

    def keys(sessions: Sessions) -> Iterator[object]:
        ids = without_arrivals(sessions.ids)
        sessions = replace(
            sessions,
            ids=ids,
            departure_utc=np.where(ids == UNNAMED, sessions.departure_utc, 0),
            energy_kwh=np.where(ids == UNNAMED, sessions.energy_kwh, 0),
        )
        fields = ["ids", *names, "departure_utc", "energy_kwh"]
        return (key for key, _ in _keys(sessions, np.arange(len(sessions)), fields))

    alike = defaultdict(list)
    for row, key in enumerate(keys(known)):
        alike[key].append(row)
    matches = np.full(len(records), NO_MATCH)
    for row, key in enumerate(keys(records)):
        if rows := alike.get(key):
            moved_s = np.abs(known.arrival_utc[rows] - records.arrival_utc[row])
            if moved_s.min() <= CORRECTION_S:
                matches[row] = rows.pop(int(moved_s.argmin()))
    return matches


def _keys(sessions: Sessions, rows: Ints, fields: list[str]) -> Iterator[tuple[object, int]]:
    """Yield these rows' fields, each with the number of earlier rows that agree in all of them."""
    columns = (getattr(sessions, name)[rows] for name in fields)
    comparable = (
        np.nan_to_num(values, nan=-1) if values.dtype.kind == "f" else values for values in columns
    )
    counts: dict[object, int] = {}
    for key in zip(*(values.tolist() for values in comparable), strict=True):
        counts[key] = counts.get(key, -1) + 1
        yield key, counts[key]
