"""Tables of charging records. One function reads every layout."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from flexagg.errors import MAX_FAULTS_SHOWN, InputError
from flexagg.formats.records.common import (
    Audit,
    Imported,
    RecordOptions,
    record_ids,
    site_timezone,
    to_utc,
)
from flexagg.formats.records.layouts import LAYOUTS, POWER_NAMES, Layout
from flexagg.formats.records.power import KWH_PER, amounts, power_kw, stated_power_kw, unit_in
from flexagg.formats.tabular import typed
from flexagg.formats.tabular.nested import Record
from flexagg.formats.tabular.numbers import numbers
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_records, find_table, key, names_in
from flexagg.formats.tabular.times import Stamps, stamps, why_no_time
from flexagg.formats.tabular.zones import in_their_zones, named_zones, stated_timezone, zone_column
from flexagg.formats.writing import unguarded
from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.fleet import CONNECTORS
from flexagg.model.sessions import CHARGING, PHASES, UNSTATED, Sessions
from flexagg.model.time_grid import DAY_S

MAX_KWH, MAX_TRANSACTION_LENGTH = 10_000, 36
CONNECTOR_CODES = {str(number): number for number in CONNECTORS}


def known_layout(document: Document, options: RecordOptions) -> Imported | None:
    """Read a table that has the columns of one of `LAYOUTS`."""
    for layout in LAYOUTS:
        if (table := find_table(document, layout.is_header)) is not None:
            if layout.revisions and not document.sheets:
                _add_first_statements(table, find_records(document, layout.is_header), layout)
            return read_sessions(table, layout, options, Audit.of(len(table)))
    return None


def _add_first_statements(table: Table, records: list[Record], layout: Layout) -> None:
    """Add columns for what each driver stated first. Later revisions were not known at plug-in."""
    revisions = (record.get(layout.revisions) for record in records)
    firsts = [listed[0] if listed and isinstance(listed, list) else None for listed in revisions]
    stated = Table.of_records(table.source, firsts, (layout.stated_departure, layout.stated_energy))
    for column, name in enumerate(stated.header):
        table.add_column(name, stated.texts(column))


def named_columns(document: Document, options: RecordOptions) -> Imported | None:
    """Read a table whose columns the options name."""
    arrival, departure, energy = (
        options.arrival_column,
        options.departure_column,
        options.energy_column,
    )
    if not (arrival or departure or energy):
        return None
    if not (arrival and departure and energy):
        given = {"arrival": arrival, "departure": departure, "energy": energy}
        raise InputError(
            f"Give {' and '.join(f'`{role}_column=`' for role in given if not given[role])} too."
        )
    names = {
        key(part)
        for name in (arrival, departure, energy)
        for part in (name, *re.split("[-+]", name))
    }
    if (table := find_table(document, lambda keys: len(names & set(keys)) > 1)) is None:
        raise InputError(
            f"{document.source} has no header with {arrival}, {departure} and {energy}. Check the names. "
            f"Found: {names_in(document)}."
        )
    in_header = stated_timezone(re.sub("(?i)utc", " UTC", arrival))
    layout = Layout(
        "columns named by options",
        arrival,
        departure,
        energy,
        power=POWER_NAMES,
        stamp_timezone=in_header,
    )
    return read_sessions(table, layout, options, Audit.of(len(table)))


def read_sessions(
    table: Table,
    layout: Layout,
    options: RecordOptions,
    audit: Audit,
    identities: Texts | None = None,
) -> Imported:
    """Turn each row into a session, or leave it out with a reason.

    Parameters
    ----------
    table : Table
    layout : Layout
        The names of the table's columns.
    options : RecordOptions
    audit : Audit
        It receives the reasons and repairs, and may hold some already.
    identities : numpy.ndarray of str, optional
        Rows with the same times, energy and identity are one record. The default identity is the
        row's id, or all of its cells if it has none.

    Returns
    -------
    Imported
    """
    notes = (
        [layout.caveat]
        if layout.caveat and not (options.timezone or options.stamp_timezone)
        else []
    )
    timezone = site_timezone(layout.timezone or _stated_timezone(table, options), options, notes)
    arrival_utc, departure_utc, done_utc, stated_utc = _times_utc(
        table, layout, timezone, options, audit
    )
    stay_h, energy_kwh = (
        (departure_utc - arrival_utc) / 3600,
        _energy_kwh(table, layout, options, audit, notes),
    )
    id_column = table.columns(options.id_column)[0] if options.id_column else table.find(layout.id)
    ids = record_ids(table, id_column)
    stays = pd.DataFrame({"from": arrival_utc, "to": departure_utc, "kwh": energy_kwh})
    audit.leave_out(_repeats(table, stays, id_column, identities), "repeats an earlier record")

    charging_h = (
        (done_utc - arrival_utc) / 3600
        if _optional(table, layout.charging_end) is not None
        else _column(table, layout.charging_hours, "h", options)
    )
    column = (
        table.columns(options.power_column)[0]
        if options.power_column
        else _optional(table, layout.power)
    )
    stated_kw = stated_power_kw(table, column, options)
    powers_kw = power_kw(stated_kw, energy_kwh, stay_h, charging_h, layout.max_kw, options, audit)
    if not (stated_kw > 0)[audit.usable].all():
        notes.append(
            f"Where a record gives no power, {options.power_kw:g} kW is used; `power_kw=` changes that."
        )
    if (
        (stated_kw > 0).any()
        or options.power_column
        or (column is not None and not typed.is_blank(table.values(column)).all())
    ):
        audit.repairs["power missing or unreadable, so taken from --power"] = ~(stated_kw > 0)
    vehicles, chargers, sites = (
        None if (column := _optional(table, name)) is None else table.texts(column)
        for name in (layout.vehicle, layout.charger, layout.site)
    )
    sessions = Sessions(
        ids,
        arrival_utc,
        departure_utc,
        energy_kwh,
        powers_kw,
        timezone,
        None,
        vehicles,
        chargers,
        sites,
        phases=_coded(table, "phases", PHASES, audit, notes),
        can_pause=_coded(table, "charging", CHARGING, audit, notes),
        connectors=_coded(table, layout.connector, CONNECTOR_CODES, audit, notes),
        transactions=_transactions(table, layout, audit, notes),
    )
    sessions = _with_statements(sessions, stated_utc, table, layout, options, audit, notes)
    if options.is_live and (column := table.find("delivered_kwh")) is not None:
        sessions = replace(
            sessions, delivered_kwh=_optional_kwh(table, column, options, audit, notes)
        )
    if (column := table.find("origin")) is not None and len(
        origins := set(table.texts(column))
    ) == 1:
        sessions = sessions.with_origin(origins.pop())
    return Imported(f"{layout.name}, local time {timezone}", table, audit, sessions, notes)


def _times_utc(
    table: Table, layout: Layout, timezone: str, options: RecordOptions, audit: Audit
) -> list[Floats]:
    """Return the times of plug-in, plug-out, the end of charging and the stated departure, or NaN.

    Rows without a valid stay are left out.
    """
    fields = [table.named_by_user(name) for name in (layout.arrival, layout.departure)]
    optional = [_optional(table, name) for name in (layout.charging_end, layout.stated_departure)]
    fields += [[column] for column in optional if column is not None]
    written = _written_times(table, fields, layout, options, audit)
    if len(fields[1]) == 2 and fields[1][0] == fields[0][0]:  # One date serves both times.
        overnight = written[1].clock_s < written[0].clock_s
        audit.repairs["plug-out before plug-in by the clock, so on the next day"] = overnight
        written[1] = replace(written[1], clock_s=written[1].clock_s + DAY_S * overnight)
    stamp_timezone = options.stamp_timezone or layout.stamp_timezone
    if not (stamp_timezone or layout.timezone):
        for end in (0, 1):
            written[end] = in_their_zones(written[end], table, zone_column(table, of_end=bool(end)))
    times_utc = [to_utc(times, stamp_timezone or timezone, audit) for times in written]

    audit.leave_out(table.overlong, "more cells than the header has")
    for name, columns, moment_utc in zip(("plug-in", "plug-out"), fields, times_utc, strict=False):
        is_open = table.is_empty(columns[-1]) & (options.is_live and name == "plug-out")
        audit.leave_out(table.is_empty(columns[0]) & ~is_open, f"no {name} time")
        is_unreadable = np.isnan(moment_utc) & ~is_open
        for row in np.flatnonzero(is_unreadable & audit.usable)[:MAX_FAULTS_SHOWN]:
            cell = " ".join(table.cell(int(row), column) for column in columns)[:80]
            audit.details[int(row)] = f"{cell!r}: {why_no_time(cell)}"
        audit.leave_out(is_unreadable, f"unreadable {name} time")
    # A live export may close a session within the minute in which it began.
    is_too_early = times_utc[1] < times_utc[0] if options.is_live else times_utc[1] <= times_utc[0]
    audit.leave_out(is_too_early, "plug-out not after plug-in")
    others, none = iter(times_utc[2:]), np.full(len(table), np.nan)
    return [*times_utc[:2], *(none if column is None else next(others) for column in optional)]


def _with_statements(
    sessions: Sessions,
    stated_utc: Floats,
    table: Table,
    layout: Layout,
    options: RecordOptions,
    audit: Audit,
    notes: list[str],
) -> Sessions:
    """Add what the drivers stated, if the table has it. A cell that cannot be right counts as empty."""
    departure, energy = (
        _optional(table, name) for name in (layout.stated_departure, layout.stated_energy)
    )
    if departure is None and energy is None:
        return sessions
    stated_kwh = np.full(len(table), np.nan)
    if departure is not None:
        is_usable = stated_utc > sessions.arrival_utc
        _read_as_empty(table, departure, ~is_usable, "a time after the plug-in", audit, notes)
        stated_utc = np.where(is_usable, stated_utc, np.nan)
    if energy is not None:
        stated_kwh = _optional_kwh(table, energy, options, audit, notes)
    stated_kwh = np.where(stated_kwh > 0, stated_kwh, np.nan)
    return replace(sessions, stated_departure_utc=stated_utc, stated_energy_kwh=stated_kwh)


def _transactions(table: Table, layout: Layout, audit: Audit, notes: list[str]) -> Texts | None:
    """Return the ids of the OCPP transactions, if the table has them."""
    if (column := _optional(table, layout.transaction)) is None:
        return None
    # A column of integers with blanks is often written with decimals.
    ids = np.array(
        [re.sub(r"^(\d+)\.0$", r"\1", name) for name in unguarded(table.texts(column))],
        dtype=object,
    )
    is_too_long = np.array([len(name) > MAX_TRANSACTION_LENGTH for name in ids], dtype=bool)
    wanted = f"an OCPP id of at most {MAX_TRANSACTION_LENGTH} characters"
    _read_as_empty(table, column, is_too_long, wanted, audit, notes)
    return np.where(is_too_long, "", ids)


def _optional_kwh(
    table: Table, column: int, options: RecordOptions, audit: Audit, notes: list[str]
) -> Floats:
    energy_kwh = amounts(table, column, "kwh", KWH_PER, options.decimal)
    is_usable = (energy_kwh >= 0) & (energy_kwh <= MAX_KWH)
    _read_as_empty(table, column, ~is_usable, f"from 0 to {MAX_KWH:,} kWh", audit, notes)
    return np.where(is_usable, energy_kwh, np.nan)


def _read_as_empty(
    table: Table, column: int, is_unusable: Mask, wanted: str, audit: Audit, notes: list[str]
) -> None:
    """Record the unusable cells of an optional column as repairs, with a note on the first."""
    if (is_wrong := is_unusable & ~table.is_empty(column) & audit.usable).any():
        row, name = int(np.argmax(is_wrong)), table.header[column]
        audit.repairs[f"{name} not understood, so read as empty"] = is_wrong
        notes.append(
            f"{table.place.capitalize()} {table.lines[row]}: {name} is {table.cell(row, column)[:40]!r}, "
            f"which is not {wanted}. Such cells are read as empty."
        )


def _repeats(
    table: Table, stays: pd.DataFrame, id_column: int | None, identities: Texts | None
) -> Mask:
    """Return a mask of the rows that repeat an earlier record."""
    alike = np.flatnonzero(stays.duplicated(keep=False))
    if identities is None:
        identities = (
            np.full(len(table), "", object) if id_column is None else table.texts(id_column)
        )
    names = [
        identity or "\0".join(cells)
        for identity, cells in zip(identities[alike], table.cells(alike), strict=True)
    ]
    repeats = np.zeros(len(table), dtype=bool)
    repeats[alike] = stays.iloc[alike].assign(name=names).duplicated()
    return repeats


def _optional(table: Table, name: str) -> int | None:
    return table.find(*name.split("|")) if name else None


def _coded(
    table: Table, name: str, codes: Mapping[str, int], audit: Audit, notes: list[str]
) -> Ints | None:
    """Read a column of a few known words as codes. An empty cell or another word is `UNSTATED`."""
    if (column := _optional(table, name)) is None:
        return None
    name, (rows, cells) = name.partition("|")[0], pd.factorize(table.texts(column))
    words = [cell.lower().removesuffix(".0") for cell in cells]
    if unknown := [
        cell for cell, word in zip(cells, words, strict=True) if word and word not in codes
    ]:
        listed = ", ".join([*codes][:4]) + " and so on" * (len(codes) > 4)
        notes.append(
            f"{name} holds {unknown[0][:40]!r}, which is not one of {listed}. Such cells are read as "
            "empty."
        )
        audit.repairs[f"{name} not understood, so read as empty"] = np.isin(
            table.texts(column), unknown
        )
    return np.array([codes.get(word, UNSTATED) for word in words], dtype=np.int64).take(rows)


def _column(table: Table, name: str, unit: str, options: RecordOptions) -> Floats:
    column = _optional(table, name)
    return (
        np.full(len(table), np.nan)
        if column is None
        else numbers(table, column, unit, options.decimal, "anything")
    )


def _stated_timezone(table: Table, options: RecordOptions) -> str | None:
    zones = named_zones(table, zone_column(table))
    if len(zones) > 1 and not options.timezone:
        raise table.error(
            "the records lie in several time zones; split the file, or give `timezone=`"
        )
    return zones.pop() if zones else None


def _written_times(
    table: Table, fields: list[list[int]], layout: Layout, options: RecordOptions, audit: Audit
) -> list[Stamps]:
    written = stamps(table, fields, options.date_order, usually_day_first=layout.day_first)
    if not layout.may_swap_dates or options.date_order:
        return written
    # Dundee's exports swap day and month up to the 12th. Undo that, unless more stays become implausible.
    swapped = stamps(table, fields, "ydm", usually_day_first=True)

    def implausible(times: list[Stamps]) -> Mask:
        days = (times[1].clock_s - times[0].clock_s) / DAY_S
        return (days < 0) | (days > 14)

    if implausible(written).sum() < implausible(swapped).sum():
        return written
    moved = [np.abs(a.clock_s - b.clock_s) > 0 for a, b in zip(written, swapped, strict=True)]
    audit.repairs["day and month swapped back (--date-order ymd leaves them)"] = moved[0] | moved[1]
    return swapped


def _energy_kwh(
    table: Table, layout: Layout, options: RecordOptions, audit: Audit, notes: list[str]
) -> Floats:
    """Return the energy in a column, or between two meter readings. Leave out the rows that have none."""
    columns = _energy_columns(table, layout.energy)
    stated = [unit_in(table.heading(column), KWH_PER) for column in columns]
    if not any(stated) and (column := table.find("energy unit", "unit")) is not None:
        if len(named := set(table.texts(column)) - {""}) > 1:
            raise table.error(f"the rows differ in {table.header[column]}; split the file")
        stated = [unit_in("".join(named), KWH_PER)] * len(columns)
    if options.energy_column and not (any(stated) or options.energy_unit):
        notes.append(f"{layout.energy} names no unit, so kWh is used; `energy_unit=` changes that.")
    units = [
        (options.energy_unit or unit or next(filter(None, stated), "kwh")).lower()
        for unit in stated
    ]
    last, *first = (
        amounts(table, column, unit, KWH_PER, options.decimal)
        for column, unit in zip(columns, units, strict=True)
    )
    energy_kwh: Floats = (last - sum(first)).round(9)
    is_unreadable = np.isnan(energy_kwh) & ~(table.is_empty(columns[0]) & options.is_live)
    for row in np.flatnonzero(is_unreadable & audit.usable)[:MAX_FAULTS_SHOWN]:
        cell = " - ".join(table.cell(int(row), column) for column in columns)[:80]
        audit.details[int(row)] = f"{cell!r}: write a number"
    audit.leave_out(is_unreadable, "energy missing or unreadable")
    audit.leave_out(energy_kwh < 0 if options.is_live else energy_kwh <= 0, "no energy drawn")
    audit.leave_out(
        energy_kwh > MAX_KWH,
        f"over {MAX_KWH:,} kWh" + "; check --energy-unit" * (not options.energy_unit),
    )
    return energy_kwh


def _energy_columns(table: Table, name: str) -> list[int]:
    """Return the column of this name, or the two of a difference such as "Stop Value-Start Value"."""
    halves = [(name[:at], name[at + 1 :]) for at, mark in enumerate(name) if mark == "-"]
    for names in [(name,), *halves]:
        if all(key(part) and table.find(part) is not None for part in names):
            return table.columns(*names)
    return table.columns(name)
