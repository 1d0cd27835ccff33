"""Tables of charging records. One function reads every layout."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexagg.errors import MAX_FAULTS_SHOWN
from flexagg.formats.records.columns import (
    find_columns,
    likeliest_table,
    names_all_required,
    parts_of,
)
from flexagg.formats.records.common import Audit, Imported, RecordOptions, record_ids
from flexagg.formats.records.layouts import LAYOUTS, NAMED_COLUMNS, USUAL_COLUMNS, Layout
from flexagg.formats.records.power import KWH_PER, amounts, power_kw, stated_power_kw, unit_in
from flexagg.formats.records.roles import Columns
from flexagg.formats.records.stays import Stays, read_stays
from flexagg.formats.tabular import typed
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table, key
from flexagg.formats.writing import unguarded
from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.fleet import CONNECTORS
from flexagg.model.record_checks import impossible_records, overlap_warning
from flexagg.model.selection import ids_from_arrivals
from flexagg.model.sessions import CHARGING, PHASES, UNSTATED, Sessions
from flexagg.model.time_grid import HOUR_S

MAX_KWH, MAX_TRANSACTION_LENGTH = 10_000, 36
MAX_MEDIAN_KWH = 1000
"""If the energies have no unit and their median is higher, they are probably watt-hours."""
CONNECTOR_CODES = {str(number): number for number in CONNECTORS}


def named_columns(document: Document, options: RecordOptions) -> Imported | None:
    """Read a table whose stay and energy the options name, even if it has a known layout."""
    if not names_all_required(options.given_columns):
        return None
    return read_sessions(likeliest_table(document, options), NAMED_COLUMNS, options)


def known_layout(document: Document, options: RecordOptions) -> Imported | None:
    """Read a table that has the columns of one of `LAYOUTS`."""
    for layout in LAYOUTS:
        if (table := find_table(document, layout.is_header)) is not None:
            if layout.revisions and table.records:
                _add_first_statements(table, layout)
            return read_sessions(table, layout, options)
    return None


def usual_columns(document: Document, options: RecordOptions) -> Imported:
    """Read any other table by the usual names of its columns, or raise an error that says what is unclear."""
    return read_sessions(likeliest_table(document, options), USUAL_COLUMNS, options)


def _add_first_statements(table: Table, layout: Layout) -> None:
    """Add columns for what each driver stated first. Later revisions were not known at plug-in."""
    revisions = (record.get(layout.revisions) for record in table.records)
    firsts = [listed[0] if listed and isinstance(listed, list) else None for listed in revisions]
    names = [layout.columns[role] for role in ("stated_departure", "stated_energy_kwh")]
    stated = Table.of_records(table.source, firsts, names)
    for column, name in enumerate(stated.header):
        table.add_column(name, stated.texts(column))


@dataclass(frozen=True, eq=False)
class _Reading:
    """A table that is being read, and what has been noted of it so far."""

    table: Table
    columns: Columns
    options: RecordOptions
    audit: Audit
    notes: list[str]
    warnings: list[str]

    def column(self, role: str) -> int | None:
        """Return the column that has a role, if any."""
        return self.table.find(name) if (name := self.columns.get(role)) else None

    def texts(self, role: str) -> Texts | None:
        """Return the cells of the column that has a role, if any."""
        return None if (column := self.column(role)) is None else self.table.texts(column)


def read_sessions(
    table: Table,
    layout: Layout,
    options: RecordOptions,
    audit: Audit | None = None,
    identities: Texts | None = None,
) -> Imported:
    """Turn each row into a session, or leave it out with a reason.

    Parameters
    ----------
    table : Table
    layout : Layout
        What is known of the table's source.
    options : RecordOptions
    audit : Audit, optional
        The reasons and repairs that the caller has found already. It receives the others.
    identities : numpy.ndarray of str, optional
        Rows with the same times, energy and identity are one record. The default identity is the
        row's id, or all of its cells if it has none.

    Returns
    -------
    Imported
    """
    is_zone_given = options.timezone or options.stamp_timezone
    notes = [layout.caveat] if layout.caveat and not is_zone_given else []
    columns, warnings = find_columns(table, layout, options, notes)
    audit = audit or Audit.of(len(table))
    reading = _Reading(table, columns, options, audit, notes, warnings)

    stays = read_stays(table, columns, layout, options, audit, notes)
    energy_kwh = _energy_kwh(reading, is_unit_known=not layout.seeks_usual_names)
    identities = reading.texts("id") if identities is None else identities
    audit.leave_out(_repeats(reading, stays, energy_kwh, identities), "repeats an earlier record")
    powers_kw, lacks_power = _power_kw(reading, stays, energy_kwh, layout)
    chargers, connectors = _sockets(reading)
    sessions = Sessions(
        record_ids(table, reading.column("id")),
        stays.arrival_utc,
        stays.departure_utc,
        energy_kwh,
        powers_kw,
        stays.timezone,
        vehicles=reading.texts("vehicle"),
        chargers=chargers,
        sites=reading.texts("site"),
        phases=_coded(reading, "phases", PHASES),
        can_pause=_coded(reading, "charging", CHARGING),
        connectors=connectors,
        transactions=_transactions(reading),
    )
    sessions = _with_statements(_with_ids(sessions, reading), stays.stated_departure_utc, reading)
    if options.is_live and (column := reading.column("delivered_kwh")) is not None:
        sessions = replace(sessions, delivered_kwh=_optional_kwh(reading, column))
    if (origins := reading.texts("origin")) is not None and len(set(origins)) == 1:
        sessions = sessions.with_origin(origins[0])
    _leave_out_impossible(sessions, reading)
    name = f"{layout.name}, local time {stays.timezone}"
    given = options.given_columns
    found = {r: n for r, n in columns.items() if r not in layout.columns and key(n) != key(r)}
    settled = {**stays.proven, "earlier_columns": found | given}
    return Imported(name, table, audit, sessions, notes, warnings, columns, settled, lacks_power)


def _with_ids(sessions: Sessions, reading: _Reading) -> Sessions:
    """Name the usable records that have no id after their chargers and arrivals, as every export would."""
    written = reading.texts("id")
    rows = np.flatnonzero(reading.audit.usable & (True if written is None else written == ""))
    ids = sessions.ids.copy()
    ids[rows] = ids_from_arrivals(sessions.take(rows))
    return replace(sessions, ids=ids)


def _power_kw(
    reading: _Reading, stays: Stays, energy_kwh: Floats, layout: Layout
) -> tuple[Floats, Mask]:
    """Return each record's power, and a mask of those that state none. Note what was assumed."""
    table, options, audit = reading.table, reading.options, reading.audit
    column = reading.column("power_kw")
    stated_kw = stated_power_kw(table, column, options)
    stay_h, charging_h = (
        (stays.departure_utc - stays.arrival_utc) / HOUR_S,
        stays.charging_s / HOUR_S,
    )
    powers_kw = power_kw(stated_kw, energy_kwh, stay_h, charging_h, layout.max_kw, options, audit)
    lacks_power = ~(stated_kw > 0)
    if lacks_power[audit.usable].any():
        reading.notes.append(
            f"Where a record gives no power, {options.power_kw:g} kW is used; `power_kw=` changes that."
        )
    if column is not None and (
        "power_kw" in options.named_columns or not typed.is_blank(table.values(column)).all()
    ):
        audit.repairs["power missing or unreadable, so taken from --power"] = lacks_power
    return powers_kw, lacks_power


def _leave_out_impossible(sessions: Sessions, reading: _Reading) -> None:
    """Leave out the records that the others disprove, and warn of them and of other overlaps."""
    table, audit, now = reading.table, reading.audit, reading.options.now
    rows = np.flatnonzero(audit.usable)
    for reason, is_impossible in impossible_records(sessions.take(rows), now).items():
        audit.leave_out(found := rows[is_impossible], reason)
        places = [
            f"{sessions.ids[row]} ({table.place} {table.lines[row]})"
            for row in found[:MAX_FAULTS_SHOWN]
        ]
        more = f" and {len(found) - len(places):,} more" * (len(found) > len(places))
        reading.warnings.append(
            f"{table.source}: left out, since each {reason}: {', '.join(places)}{more}."
        )
    if overlaps := overlap_warning(sessions.take(np.flatnonzero(audit.usable)), now):
        reading.warnings.append(f"{table.source}: {overlaps}")


def _with_statements(sessions: Sessions, stated_utc: Floats, reading: _Reading) -> Sessions:
    """Add what the drivers stated, if the table has it. A cell that cannot be right counts as empty."""
    departure, energy = reading.columns.get("stated_departure"), reading.column("stated_energy_kwh")
    if not departure and energy is None:
        return sessions
    stated_kwh = np.full(len(sessions), np.nan)
    if departure:
        is_usable, column = (
            stated_utc > sessions.arrival_utc,
            parts_of(reading.table, departure, "+")[-1],
        )
        _read_as_empty(reading, column, ~is_usable, "a time after the plug-in")
        stated_utc = np.where(is_usable, stated_utc, np.nan)
    if energy is not None:
        stated_kwh = _optional_kwh(reading, energy)
    stated_kwh = np.where(stated_kwh > 0, stated_kwh, np.nan)
    return replace(sessions, stated_departure_utc=stated_utc, stated_energy_kwh=stated_kwh)


def _transactions(reading: _Reading) -> Texts | None:
    """Return the ids of the OCPP transactions, if the table has them."""
    if (column := reading.column("transaction_id")) is None:
        return None
    # A column of integers with blanks is often written with decimals.
    ids = np.array(
        [re.sub(r"^(\d+)\.0$", r"\1", name) for name in unguarded(reading.table.texts(column))],
        dtype=object,
    )
    is_too_long = np.array([len(name) > MAX_TRANSACTION_LENGTH for name in ids], dtype=bool)
    wanted = f"an OCPP id of at most {MAX_TRANSACTION_LENGTH} characters"
    _read_as_empty(reading, column, is_too_long, wanted)
    return np.where(is_too_long, "", ids)


def _optional_kwh(reading: _Reading, column: int) -> Floats:
    unit = unit_in(reading.table.heading(column), KWH_PER) or "kwh"
    energy_kwh = amounts(reading.table, column, unit, KWH_PER, reading.options.decimal)
    is_usable = (energy_kwh >= 0) & (energy_kwh <= MAX_KWH)
    _read_as_empty(reading, column, ~is_usable, f"from 0 to {MAX_KWH:,} kWh")
    return np.where(is_usable, energy_kwh, np.nan)


def _read_as_empty(reading: _Reading, column: int, is_unusable: Mask, wanted: str) -> None:
    """Record the unusable cells of an optional column as repairs, with a note on the first."""
    table, audit = reading.table, reading.audit
    if (is_wrong := is_unusable & ~table.is_empty(column) & audit.usable).any():
        row, name = int(np.argmax(is_wrong)), table.header[column]
        audit.repairs[f"{name} not understood, so read as empty"] = is_wrong
        reading.notes.append(
            f"{table.place.capitalize()} {table.lines[row]}: {name} is {table.cell(row, column)[:40]!r}, "
            f"which is not {wanted}. Such cells are read as empty."
        )


def _sockets(reading: _Reading) -> tuple[Texts | None, Ints | None]:
    """Return each record's charger and connector, where the table has them.

    A socket with a label such as "CCS" has no known number. If it shares its charger with another, it
    counts as a charger of its own, except in a live export, whose profiles need the charger's true name.
    """
    chargers, labels = reading.texts("charger"), reading.texts("connector")
    if chargers is not None and labels is not None and not reading.options.is_live:
        are_numbers = {label.removesuffix(".0") in CONNECTOR_CODES for label in set(labels) - {""}}
        if are_numbers == {False} and len(set(zip(chargers, labels, strict=True))) > len(
            set(chargers)
        ):
            names = np.where((chargers == "") | (labels == ""), chargers, chargers + "/" + labels)
            reading.notes.append(
                f"The sockets have labels and no numbers, so each counts as a charger, such as {max(names)}."
            )
            return names, None
    return chargers, _coded(reading, "connector", CONNECTOR_CODES)


def _repeats(reading: _Reading, stays: Stays, energy_kwh: Floats, identities: Texts | None) -> Mask:
    """Return a mask of the rows that repeat an earlier record. Each charger may count its own ids."""
    table = reading.table
    rows = pd.DataFrame({"from": stays.arrival_utc, "to": stays.departure_utc, "kwh": energy_kwh})
    alike = np.flatnonzero(rows.duplicated(keep=False))
    names = [
        (identities is not None and identities[row]) or repr(cells)
        for row, cells in zip(alike, table.cells(alike).tolist(), strict=True)
    ]
    repeats = np.zeros(len(table), dtype=bool)
    chargers = "" if (texts := reading.texts("charger")) is None else texts[alike]
    repeats[alike] = rows.iloc[alike].assign(name=names, charger=chargers).duplicated()
    return repeats


def _coded(reading: _Reading, role: str, codes: Mapping[str, int]) -> Ints | None:
    """Read a column of a few known words as codes. An empty cell or another word is `UNSTATED`."""
    if (texts := reading.texts(role)) is None:
        return None
    rows, cells = pd.factorize(texts)
    words = [cell.lower().removesuffix(".0") for cell in cells]
    if unknown := [
        cell for cell, word in zip(cells, words, strict=True) if word and word not in codes
    ]:
        listed = ", ".join([*codes][:4]) + " and so on" * (len(codes) > 4)
        reading.notes.append(
            f"{role} holds {unknown[0][:40]!r}, which is not one of {listed}. Such cells are read as "
            "empty."
        )
        reading.audit.repairs[f"{role} not understood, so read as empty"] = np.isin(texts, unknown)
    return np.array([codes.get(word, UNSTATED) for word in words], dtype=np.int64).take(rows)


def _energy_kwh(reading: _Reading, *, is_unit_known: bool) -> Floats:
    """Return the energy in a column, or between two meter readings. Leave out the rows that have none."""
    table, options, audit = reading.table, reading.options, reading.audit
    name = reading.columns["energy_kwh"]
    columns = parts_of(table, name, "-")
    stated = [unit_in(table.heading(column), KWH_PER) for column in columns]
    if not any(stated) and (column := table.find("energy unit", "unit")) is not None:
        if len(named := set(table.texts(column)) - {""}) > 1:
            raise table.error(f"the rows differ in {table.header[column]}; split the file")
        stated = [unit_in("".join(named), KWH_PER)] * len(columns)
    units = [
        (options.energy_unit or unit or next(filter(None, stated), "kwh")).lower()
        for unit in stated
    ]
    last, *first = (
        amounts(table, column, unit, KWH_PER, options.decimal)
        for column, unit in zip(columns, units, strict=True)
    )
    energy_kwh: Floats = (last - sum(first)).round(9)
    if not (is_unit_known or any(stated) or options.energy_unit):
        if len(drawn := energy_kwh[energy_kwh > 0]) and np.median(drawn) > MAX_MEDIAN_KWH:
            raise table.error(
                f"{name} names no unit, and its median of {np.median(drawn):,.0f} is too much for kWh; "
                "if these are watt-hours, give `energy_unit=Wh`"
            )
        reading.notes.append(f"{name} names no unit, so kWh is used; `energy_unit=` changes that.")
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
