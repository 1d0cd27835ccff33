"""A source of events: the difference between a user's export of sessions and the portfolio.

Exports differ from one to the next. Records without ids are named by their lines, which shift, and
times are corrected afterwards. So records are matched to known sessions by the strictest rule first,
and each known session only once.
"""

import numpy as np
import pandas as pd

from flexagg.forecast.sessions import SessionHistory
from flexagg.model.arrays import Ints
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import ONE_DAY, local_time
from flexagg.trading.events import Event, PlugIns, PlugOuts, Statements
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


def export_events(portfolio: Portfolio, export: SessionHistory, now_utc: int) -> list[Event]:
    """Return what an export says that the portfolio does not know.

    That is the sessions that have arrived by `now_utc` and are new, and the departures that are
    earlier than believed. Any other change is ignored. Sessions that arrived before the portfolio's
    first day are history only.

    Parameters
    ----------
    portfolio
        A rolling portfolio, with the sessions of the last `LATE_REPORT_DAYS` days.
    export
        The user's records. Those that arrive after `now_utc` are left for a later call.
    now_utc
        The present moment. [s since the epoch]
    """
    if portfolio.first_day is None:
        return []
    export, table = export.before(np.nextafter(now_utc, np.inf)), portfolio.table
    last_dispatch, today = (
        local_time(moment_utc, export.timezone).date()
        for moment_utc in (portfolio.last_dispatch_utc, now_utc)
    )
    open_days = table.where(table.is_open & ~table.is_forecast).arrival_days()
    day = max(portfolio.first_day, min([last_dispatch - LATE_REPORT_DAYS * ONE_DAY, *open_days]))
    new_rows, sooner_rows, sooner_utc = (
        [np.empty(0, np.int64)],
        [np.empty(0, np.int64)],
        [np.empty(0)],
    )
    while day <= today:
        records, rows = export.of_day(day), np.flatnonzero(table.arriving_on(day, Kind.ARRIVED))
        rows = rows[np.argsort(table.numbers[rows])]
        matches = match_records(records, table.sessions.take(rows), portfolio.last_dispatch_utc)
        new_rows.append(export.rows_of(day).start + np.flatnonzero(matches == NO_MATCH))
        rows, departure_utc = rows[matches[matches >= 0]], records.departure_utc[matches >= 0]
        is_sooner = departure_utc < table.sessions.departure_utc[rows]
        sooner_rows.append(rows[is_sooner])
        sooner_utc.append(departure_utc[is_sooner])
        day += ONE_DAY

    numbers, departure_utc = table.numbers[np.concatenate(sooner_rows)], np.concatenate(sooner_utc)
    unstated, has_left = np.full(len(numbers), np.nan), departure_utc <= now_utc
    events: list[Event] = [
        kind(now_utc, numbers[chosen], departure_utc[chosen], unstated[chosen])
        for kind, chosen in ((PlugOuts, has_left), (Statements, ~has_left))
        if chosen.any()
    ]
    if len(arrivals := export.sessions.take(np.concatenate(new_rows))):
        events.append(PlugIns(arrivals, np.full(len(arrivals), now_utc)))
    return events


def match_records(records: Sessions, known: Sessions, last_dispatch_utc: int) -> Ints:
    """Return each record's position among the known sessions, or `NO_MATCH`."""
    names = [
        name
        for name in ("vehicles", "chargers")
        if getattr(records, name) is not None
        and getattr(known, name) is not None
        and (getattr(known, name) != "").any()
    ]
    rules = (
        ["ids", "arrival_utc", "departure_utc", "energy_kwh"],
        [*names, "arrival_utc", "departure_utc", "energy_kwh"],
        [*names, "arrival_utc", "ids"],
        [*(names or ["energy_kwh"]), "arrival_utc"],
        [*names, "ids"],
    )
    matches = np.full(len(records), NO_MATCH)
    could_be_known = records.arrival_utc <= last_dispatch_utc + CORRECTION_S
    for fields in rules:
        record_rows = np.flatnonzero((matches == NO_MATCH) & could_be_known)
        known_rows = np.setdiff1d(np.arange(len(known)), matches)
        if len(record_rows) == 0 or len(known_rows) == 0:
            break
        pairs = _keys(records, record_rows, fields).merge(
            _keys(known, known_rows, fields), on=[*fields, "duplicate"]
        )
        record_rows, known_rows = pairs["row_x"].to_numpy(), pairs["row_y"].to_numpy()
        moved_s = np.abs(records.arrival_utc[record_rows] - known.arrival_utc[known_rows])
        matches[record_rows[moved_s <= CORRECTION_S]] = known_rows[moved_s <= CORRECTION_S]
    return matches


def _keys(sessions: Sessions, rows: Ints, fields: list[str]) -> pd.DataFrame:
    """Return these rows' fields. Rows that agree in all of them are numbered in `duplicate`."""
    table = pd.DataFrame({name: getattr(sessions, name)[rows].tolist() for name in fields})
    return table.assign(duplicate=table.groupby(fields, sort=False).cumcount(), row=rows)
