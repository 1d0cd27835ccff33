"""A source of events: the difference between a user's export of sessions and the portfolio."""

import logging
from dataclasses import replace

import numpy as np

from flexagg.forecast.sessions import SessionHistory
from flexagg.model.arrays import Floats, Ints
from flexagg.model.selection import listed_ids
from flexagg.model.sessions import ROUNDING_S, UNSTATED, Sessions
from flexagg.model.sockets import socket_codes
from flexagg.model.time_grid import DAY_S, HOUR_S, midnight_utc
from flexagg.trading.events import (
    Event,
    MeterReadings,
    PlugIns,
    PlugOuts,
    SocketsCorrected,
    Statements,
)
from flexagg.trading.fallback import allowed_before_report_kwh
from flexagg.trading.learned_sessions import expected_needs_kwh
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.record_matching import match_export
from flexagg.trading.session_table import SessionTable

METER_TOLERANCE_KWH = 0.05
"""Energies that differ by less count as equal. It was chosen by judgement, for exports with one decimal."""
MAX_STATED_STAY_DAYS = 21
"""A longer stay is taken for a wrong date. It was chosen by judgement: above a holiday, and below a month."""

log = logging.getLogger(__name__)


def export_events(portfolio: Portfolio, export: SessionHistory, now_utc: int) -> list[Event]:
    """Return what an export says that the portfolio does not know.

    A row whose departure is blank or still to come is *open*: its departure and energy are statements.
    Any other row is *closed*, and says when the vehicle left and what it drew. Sessions that arrived
    before the portfolio's first day are history only.

    Parameters
    ----------
    portfolio
        A rolling portfolio, with the sessions of the last `record_matching.LATE_REPORT_DAYS` days.
    export
        The user's records. Those that arrive after `now_utc` are left for a later call.
    now_utc
        The present moment. [s since the epoch]
    """
    if portfolio.first_day is None:
        return []
    export = export.before(np.nextafter(now_utc, np.inf))
    new, matched, rows = match_export(portfolio, export, now_utc)
    arrivals, records = (
        without_implausible_stays(
            _without_impossible_readings(export.sessions.take(chosen), now_utc), now_utc
        )
        for chosen in (new, matched)
    )
    table = portfolio.table
    is_closed = records.departure_utc <= now_utc
    closed, opened = (np.flatnonzero(chosen) for chosen in (is_closed, ~is_closed))
    events = [
        *_plug_outs(portfolio, rows[closed], records.take(closed), now_utc),
        *_plug_outs(portfolio, *_displaced(table, rows, arrivals), now_utc),
        *_statements(portfolio, rows[opened], records.take(opened), now_utc),
        *_meter_readings(portfolio, rows[opened], records.take(opened), now_utc),
        *_corrected_sockets(table, rows[opened], records.take(opened)),
    ]
    return events + _plug_ins(portfolio, arrivals, now_utc)


def without_implausible_stays(records: Sessions, now_utc: int) -> Sessions:
    """Blank the departures that open rows state too far ahead, and on which no plan should wait."""
    latest_utc = np.maximum(records.arrival_utc + MAX_STATED_STAY_DAYS * DAY_S, now_utc)
    is_open, stated_utc = ~(records.departure_utc <= now_utc), records.statements()[0]
    if not (is_implausible := is_open & (_stated(records)[0] > latest_utc)).any():
        return records
    log.warning(
        "these sessions state a stay of over %d days, and are charged as if they had stated no departure: "
        "%s. Check their dates.",
        *(MAX_STATED_STAY_DAYS, listed_ids(records.ids[is_implausible])),
    )
    return replace(
        records,
        departure_utc=np.where(is_implausible, np.nan, records.departure_utc),
        stated_departure_utc=np.where(
            is_implausible & (stated_utc > latest_utc), np.nan, stated_utc
        ),
        stated_energy_kwh=records.statements()[1],
    )


def _corrected_sockets(table: SessionTable, rows: Ints, records: Sessions) -> list[Event]:
    """Report the sockets and transactions that have changed. A cell that has become blank changes nothing."""
    known, records = table.sessions.take(rows).with_socket_arrays(), records.with_socket_arrays()
    is_news, columns = np.zeros(len(rows), bool), []
    for name, blank in (("chargers", ""), ("connectors", UNSTATED), ("transactions", "")):
        earlier, reported = getattr(known, name), getattr(records, name)
        columns.append(np.where(reported == blank, earlier, reported))
        is_news |= columns[-1] != earlier
    changed = (values[is_news] for values in columns)
    return [SocketsCorrected(table.numbers[rows[is_news]], *changed)] if is_news.any() else []


def plugged_in_before_trading(
    portfolio: Portfolio, export: SessionHistory, now_utc: int
) -> Sessions:
    """Return the open rows that arrived before the portfolio's first day, and so get no plan."""
    assert portfolio.first_day
    sessions = export.before(
        min(midnight_utc(portfolio.first_day, export.timezone), now_utc + 1)
    ).sessions
    is_recent = sessions.arrival_utc > now_utc - MAX_STATED_STAY_DAYS * DAY_S
    return sessions.take(np.flatnonzero(is_recent & ~(sessions.departure_utc <= now_utc)))


def _without_impossible_readings(records: Sessions, now_utc: int) -> Sessions:
    """Blank the readings that no charger could have reached, which would hold a vehicle back."""
    stay_h = (np.fmin(records.departure_utc, now_utc) - records.arrival_utc) / HOUR_S
    readings_kwh = _readings_kwh(records)
    if not (is_impossible := readings_kwh > 1 + max_metered_kw(records.power_kw) * stay_h).any():
        return records
    log.warning(
        "`delivered_kwh` is more than these sessions can have drawn, and is ignored: %s. Check that it "
        "is in kWh, and counts from the plug-in.",
        listed_ids(records.ids[is_impossible]),
    )
    return replace(records, delivered_kwh=np.where(is_impossible, np.nan, readings_kwh))


def max_metered_kw(power_kw: Floats) -> Floats:
    """Return the highest power that a meter may show. A session's own may only have been assumed."""
    return np.asarray(1.1 * np.maximum(power_kw, 22))


def _displaced(table: SessionTable, listed: Ints, arrivals: Sessions) -> tuple[Ints, Sessions]:
    """Return the sessions that the export no longer lists and whose socket has a new one, as closed rows."""
    known, rows = (
        table.sessions,
        np.setdiff1d(np.flatnonzero(~table.is_forecast & ~table.has_left), listed),
    )
    missing = known.take(rows)
    # A vehicle stands for a charger that has no name. An id does not, since it is that of one stay.
    names = [
        replace(part, ids=np.full(len(part), "", object)).charger_names()
        for part in (missing, arrivals)
    ]
    sockets, new_sockets = socket_codes(
        (names[0], missing.connector_numbers()), (names[1], arrivals.connector_numbers())
    )
    first_utc = np.full(len(rows) + len(arrivals), np.inf)
    np.minimum.at(first_utc, new_sockets, np.where(names[1] == "", np.inf, arrivals.arrival_utc))
    next_utc = first_utc[sockets]
    is_displaced = (known.arrival_utc[rows] < next_utc) & (next_utc < known.departure_utc[rows])
    rows, next_utc = rows[is_displaced], next_utc[is_displaced]
    if len(rows):
        log.warning(
            "these sessions are missing from the export, and are taken to have left when the next came to "
            "their socket: %s.",
            listed_ids(known.ids[rows]),
        )
    return rows, replace(
        known.take(rows), departure_utc=next_utc, energy_kwh=np.full(len(rows), np.nan)
    )


def _stated(records: Sessions) -> tuple[Floats, Floats]:
    """Return what open rows state. A blank cell falls back on what was stated at plug-in.

    An energy of zero is no statement, since many back ends show that until a session has ended.
    """
    first_utc, first_kwh = records.statements()
    return (
        np.where(np.isnan(records.departure_utc), first_utc, records.departure_utc),
        np.where(records.energy_kwh > 0, records.energy_kwh, first_kwh),
    )


def _readings_kwh(records: Sessions) -> Floats:
    return np.full(len(records), np.nan) if records.delivered_kwh is None else records.delivered_kwh


def _plug_ins(portfolio: Portfolio, new: Sessions, now_utc: int) -> list[Event]:
    """Report new rows.

    One that is closed already had no plan. So it needed just what it drew, unless it drew all that it
    could, at full power or under its socket's fallback, and its driver had asked for more.
    """
    if len(new) == 0:
        return []
    is_closed, readings_kwh = new.departure_utc <= now_utc, _readings_kwh(new)
    drawn_kwh = np.where(np.isnan(readings_kwh), new.energy_kwh, readings_kwh)
    if len(unknown := new.ids[is_closed & np.isnan(drawn_kwh)]):
        log.warning(
            "these sessions have ended without an energy, and count as 0 kWh: %s.",
            listed_ids(unknown),
        )
    (stated_utc, stated_kwh), drawn_kwh = _stated(new), np.nan_to_num(drawn_kwh)
    possible_kwh = new.power_kw * (new.departure_utc - new.arrival_utc) / HOUR_S
    fallback_kwh = allowed_before_report_kwh(portfolio, new, now_utc)
    first_number = portfolio.next_number
    allowed_kwh = np.fmin(possible_kwh, fallback_kwh)
    was_drawing = drawn_kwh >= allowed_kwh - METER_TOLERANCE_KWH
    need_kwh = np.where(was_drawing, np.fmax(drawn_kwh, new.statements()[1]), drawn_kwh)
    reported = replace(
        new,
        energy_kwh=need_kwh,
        stated_departure_utc=stated_utc,
        stated_energy_kwh=np.where(is_closed, need_kwh, stated_kwh),
    )
    events: list[Event] = [PlugIns(reported, np.full(len(new), now_utc), fallback_kwh)]
    if len(metered := np.flatnonzero(~is_closed & ~np.isnan(readings_kwh))):
        events.append(MeterReadings(now_utc, first_number + metered, readings_kwh[metered]))
    if len(closed := np.flatnonzero(is_closed)):
        drawn_kwh = np.minimum(
            drawn_kwh, np.where(np.isnan(readings_kwh), allowed_kwh, possible_kwh)
        )
        events.append(
            PlugOuts(now_utc, first_number + closed, new.departure_utc[closed], drawn_kwh[closed])
        )
    return events


def _statements(portfolio: Portfolio, rows: Ints, records: Sessions, now_utc: int) -> list[Event]:
    """Report the statements that have changed. A cell that has become blank changes nothing.

    A vehicle that outstays its statement is left to draw freely, unless it is behind a limit or was
    thought to have left. Its departure is then learned.
    """
    table = portfolio.table
    known, (stated_utc, stated_kwh) = table.sessions.take(rows), _stated(records)
    earlier_utc, earlier_kwh = known.statements()
    earlier_utc = np.where(table.learns_departure[rows], earlier_utc, known.departure_utc)
    earlier_kwh = np.where(
        np.isnan(earlier_kwh) | table.has_left[rows], known.energy_kwh, earlier_kwh
    )
    stated_utc = np.where((stated_utc > now_utc) & (stated_utc != earlier_utc), stated_utc, np.nan)
    must_be_planned = portfolio.sites.are_limited(known.keys_of_sites()) | table.has_left[rows]
    stated_utc[np.isnan(stated_utc) & (known.departure_utc <= now_utc) & must_be_planned] = now_utc
    stated_kwh = np.where(stated_kwh != earlier_kwh, stated_kwh, np.nan)
    if not (changed := ~(np.isnan(stated_utc) & np.isnan(stated_kwh))).any():
        return []
    log.info("These drivers have changed their statements: %s.", listed_ids(known.ids[changed]))
    return [
        Statements(now_utc, table.numbers[rows[changed]], stated_utc[changed], stated_kwh[changed])
    ]


def _meter_readings(
    portfolio: Portfolio, rows: Ints, records: Sessions, now_utc: int
) -> list[Event]:
    """Report the readings that say more than the plans do.

    A meter that stands still may mean a full vehicle or a fault. It is taken for a full one only where
    that leaves the plan as it is, so that a wrong guess starves nobody.
    """
    table, readings_kwh = portfolio.table, _readings_kwh(records)
    earlier_kwh, learns_need = table.metered_kwh[rows], table.learns_need[rows]
    missing_kwh = table.delivered_kwh(now_utc)[rows] - readings_kwh
    is_news = np.where(learns_need, readings_kwh >= 0, np.abs(missing_kwh) > METER_TOLERANCE_KWH)
    stands_still = (earlier_kwh > 0) & (np.abs(readings_kwh - earlier_kwh) <= METER_TOLERANCE_KWH)
    is_full = stands_still & ((missing_kwh > 10 * METER_TOLERANCE_KWH) | ~table.is_open[rows])
    is_full &= learns_need & ~portfolio.sites.are_limited(table.sessions.keys_of_sites()[rows])
    is_news &= ~table.has_left[rows]
    numbers = table.numbers[rows[is_news]]
    return [MeterReadings(now_utc, numbers, readings_kwh[is_news], is_full[is_news])] * bool(
        len(numbers)
    )


def _plug_outs(portfolio: Portfolio, rows: Ints, records: Sessions, now_utc: int) -> list[Event]:
    """Report the closed rows that are new or corrected.

    A vehicle drew its meter reading, or else the row's energy. If that is more than it could have drawn,
    even with full power until its first plan was sent, it drew what it was allowed.
    """
    table, until_utc = portfolio.table, np.zeros(len(portfolio.table), np.int64)
    arrival_utc, readings_kwh = table.sessions.plugged_in_utc()[0][rows], _readings_kwh(records)
    until_utc[rows] = departure_utc = np.maximum(
        np.floor(records.departure_utc).astype(np.int64), arrival_utc
    )
    is_blank = np.isnan(records.energy_kwh) & np.isnan(readings_kwh)
    energy_kwh = np.where(is_blank, table.drawn_kwh[rows], records.energy_kwh)
    if len(unknown := np.flatnonzero(np.isnan(energy_kwh) & is_blank)):
        log.warning(
            "these sessions have ended without an energy, so it is estimated: %s.",
            listed_ids(records.ids[unknown]),
        )
        learned = unknown[table.learns_need[rows[unknown]]]
        energy_kwh[learned] = expected_needs_kwh(portfolio, table, rows[learned])

    unplanned_s = (np.minimum(table.known_utc[rows], departure_utc) - arrival_utc).clip(min=0)
    unplanned_s = (
        unplanned_s * (table.metered_utc[rows] <= arrival_utc) * ~table.were_reported_late()[rows]
    )
    unplanned_s *= np.isnan(table.fallback_kwh[rows])
    table = table.with_unplanned_time(rows, departure_utc)
    metered_kwh, allowed_kwh = table.metered_kwh[rows], table.delivered_kwh(until_utc)[rows]
    fits = (
        energy_kwh
        <= allowed_kwh + table.sessions.power_kw[rows] * (unplanned_s + ROUNDING_S) / HOUR_S
    )
    drawn_kwh = np.select([~np.isnan(readings_kwh), fits], [readings_kwh, energy_kwh], allowed_kwh)
    need_kwh = need_at_plug_out_kwh(
        table,
        rows,
        drawn_kwh,
        table.allowed_kwh(until_utc)[rows],
        recently_kwh=(drawn_kwh - metered_kwh, allowed_kwh - metered_kwh),
        reported_kwh=np.where(np.isnan(readings_kwh), records.energy_kwh, np.nan),
    )
    is_news = departure_utc != np.floor(table.sessions.departure_utc[rows])
    is_news |= ~(np.abs(drawn_kwh - table.drawn_kwh[rows]) < 1e-6)
    news = (
        values[is_news]
        for values in (table.numbers[rows], records.departure_utc, drawn_kwh, need_kwh)
    )
    return [PlugOuts(now_utc, *news)] if is_news.any() else []


def need_at_plug_out_kwh(
    table: SessionTable,
    rows: Ints,
    drawn_kwh: Floats,
    allowed_kwh: Floats,
    *,
    recently_kwh: tuple[Floats, Floats],
    reported_kwh: Floats,
) -> Floats:
    """Return what sessions that have left turn out to have needed, or NaN where it is unknown.

    A vehicle that took less than it was allowed was full, whatever its driver had asked for. One that
    left while it still drew all that it was allowed needed what was asked for.

    Parameters
    ----------
    table, rows
        The portfolio's table, and the rows of these sessions.
    drawn_kwh, allowed_kwh
        What each drew, and what its plan allowed, in its whole stay.
    recently_kwh
        The same two since an earlier meter reading. These decide, unless nothing was allowed since.
    reported_kwh
        The energy in each closed row, or NaN. Where that is more than was drawn, it was needed too.
    """
    recently_drawn_kwh, recently_allowed_kwh = recently_kwh
    unused_kwh = np.where(
        recently_allowed_kwh > METER_TOLERANCE_KWH,
        recently_allowed_kwh - recently_drawn_kwh,
        allowed_kwh - drawn_kwh,
    )
    learns_need, stated_kwh = table.learns_need[rows], table.sessions.statements()[1][rows]
    stated_kwh = np.where(
        np.isnan(stated_kwh) & ~learns_need, table.sessions.energy_kwh[rows], stated_kwh
    )
    asked_kwh = np.fmax(stated_kwh, reported_kwh)
    return np.select(
        [
            unused_kwh > METER_TOLERANCE_KWH,
            asked_kwh > drawn_kwh + METER_TOLERANCE_KWH,
            learns_need,
        ],
        [drawn_kwh, asked_kwh, np.nan],
        drawn_kwh,
    )
