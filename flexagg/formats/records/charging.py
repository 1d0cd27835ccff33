"""Tables of charging records. A layout is only a list of column names; one function reads all."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.records.audit import Audit
from flexagg.formats.records.common import (
    Imported,
    RecordOptions,
    moments,
    record_ids,
    site_timezone,
)
from flexagg.formats.tabular.numbers import is_empty, numbers
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table, key
from flexagg.formats.tabular.times import DAY_S, Stamps, stamps
from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.sessions import CHARGING, PHASES, UNSTATED, Sessions

MAX_KW = 1000
"""A record that would need more is taken to be wrong."""
KWH_PER = {"wh": 0.001, "kwh": 1, "mwh": 1000}


@dataclass(frozen=True)
class Layout:
    """The names of a source's columns. A time may be two columns, as in "Date+Time"."""

    name: str
    arrival: str
    departure: str
    energy: str
    id: str = "id"
    power: str = ""
    charging_hours: str = ""
    charging_end: str = ""
    vehicle: str = "vehicle"
    charger: str = "charger"
    site: str = "site"
    timezone: str | None = None
    """The zone of the site's clocks."""
    stamp_timezone: str | None = None
    """The zone of times without an offset, if it is not the site's."""
    day_first: bool = False
    may_swap_dates: bool = False
    caveat: str = ""

    def is_header(self, keys: list[str]) -> bool:
        names = (self.arrival, self.departure, self.energy)
        return all(
            key(name) in keys or all(key(part) in keys for part in name.split("+"))
            for name in names
        )


_OSLO, _LONDON = "Europe/Oslo", "Europe/London"
_BRITISH = "The publisher names no time zone; British clock time is used."
_DUTCH = (
    "The header says UTC, and that is used; but ElaadNL's stamps may be Dutch clock time. "
    "--stamp-timezone Europe/Amsterdam reads them so."
)
LAYOUTS = (
    Layout(
        "Norway 2021",
        "Start_plugin",
        "End_plugout",
        "El_kWh",
        "session_ID",
        vehicle="User_ID",
        site="Garage_ID",
        timezone=_OSLO,
        day_first=True,
    ),
    Layout(
        "Norway 2024",
        "plugin_time",
        "plugout_time",
        "energy_session",
        "session_id",
        vehicle="user_id",
        site="location",
        timezone=_OSLO,
    ),
    Layout(
        "UK chargepoint analysis",
        "StartDate+StartTime",
        "EndDate+EndTime",
        "Energy",
        "ChargingEvent",
        charger="CPID",
        timezone=_LONDON,
        caveat=_BRITISH,
    ),
    Layout(
        "Dundee",
        "Start Date+Start Time",
        "End Date+End Time",
        "Total kWh",
        "Charging event",
        charger="CP ID",
        timezone=_LONDON,
        may_swap_dates=True,
        caveat=_BRITISH,
    ),
    Layout(
        "ACN-Data",
        "connectionTime",
        "disconnectTime",
        "kWhDelivered",
        "sessionID",
        charging_end="doneChargingTime",
        vehicle="userID",
        charger="stationID",
        site="siteID",
        stamp_timezone="UTC",
    ),
    Layout(
        "ElaadNL",
        "UTCTransactionStart",
        "UTCTransactionStop",
        "TotalEnergy",
        "TransactionId",
        "MaxPower",
        "ChargeTime",
        vehicle="StartCard",
        charger="ChargePoint",
        timezone="Europe/Amsterdam",
        stamp_timezone="UTC",
        day_first=True,
        caveat=_DUTCH,
    ),
    Layout(
        "Boulder",
        "Start_Date___Time",
        "End_Date___Time",
        "Energy__kWh_",
        "ObjectId",
        charging_hours="Charging_Time__hh_mm_ss_",
        charger="Station_Name",
        site="Address",
        timezone="America/Denver",
    ),
    Layout("plain table", "arrival", "departure", "energy_kwh", power="power_kw"),
)


def known_layout(document: Document, options: RecordOptions) -> Imported | None:
    """Read a table that has the columns of one of `LAYOUTS`."""
    for layout in LAYOUTS:
        if (table := find_table(document, layout.is_header)) is not None:
            return read_sessions(table, layout, options, Audit.of(len(table)))
    return None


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
        raise InputError("Give all of --arrival-column, --departure-column and --energy-column.")
    names = {
        key(part) for name in (arrival, departure, energy) for part in (name, *name.split("+"))
    }
    if (table := find_table(document, lambda keys: len(names & set(keys)) > 1)) is None:
        raise InputError(
            f"{document.source} has no header with {arrival}, {departure} and {energy}. Check the names."
        )
    in_utc = "UTC" if "utc" in key(arrival) else None
    layout = Layout("columns named by options", arrival, departure, energy, stamp_timezone=in_utc)
    return read_sessions(table, layout, options, Audit.of(len(table)))


def read_sessions(table: Table, layout: Layout, options: RecordOptions, audit: Audit) -> Imported:
    """Turn each row into a session, or leave it out with a reason."""
    notes = (
        [layout.caveat]
        if layout.caveat and not (options.timezone or options.stamp_timezone)
        else []
    )
    timezone = site_timezone(layout.timezone or _stated_timezone(table, options), options, notes)
    fields = [table.named_by_user(name) for name in (layout.arrival, layout.departure)]
    if (done := _optional(table, layout.charging_end)) is not None:
        fields.append([done])
    written = _written_times(table, fields, layout, options, audit)
    if len(fields[1]) == 2 and fields[1][0] == fields[0][0]:  # One date serves both times.
        overnight = written[1].clock_s < written[0].clock_s
        audit.repairs["plug-out before plug-in by the clock, so on the next day"] = overnight
        written[1] = replace(written[1], clock_s=written[1].clock_s + DAY_S * overnight)
    stamp_timezone = options.stamp_timezone or layout.stamp_timezone or timezone
    arrival_utc, departure_utc, *done_utc = (moments(one, stamp_timezone, audit) for one in written)
    stay_h = (departure_utc - arrival_utc) / 3600
    energy_kwh = _energy_kwh(table, layout, options, notes)
    id_column = table.columns(options.id_column)[0] if options.id_column else table.find(layout.id)

    audit.leave_out(table.overlong, "more cells than the header has")
    for name, columns, moment in (
        ("plug-in", fields[0], arrival_utc),
        ("plug-out", fields[1], departure_utc),
    ):
        audit.leave_out(is_empty(table.texts(columns[0])), f"no {name} time")
        audit.leave_out(np.isnan(moment), f"unreadable {name} time")
    audit.leave_out(stay_h <= 0, "plug-out not after plug-in")
    audit.leave_out(np.isnan(energy_kwh), "energy missing or unreadable")
    audit.leave_out(energy_kwh <= 0, "no energy drawn")
    audit.leave_out(energy_kwh > MAX_KW * stay_h, f"would need over {MAX_KW:,} kW")
    audit.leave_out(energy_kwh > MAX_KW * 10, f"over {MAX_KW * 10:,} kWh; check --energy-unit")
    ids = record_ids(table, id_column)
    repeats = pd.DataFrame(
        {"id": ids, "from": arrival_utc, "to": departure_utc, "kwh": energy_kwh}
    ).duplicated()
    audit.leave_out(repeats.to_numpy(), "repeats an earlier record")

    charging_h = (
        (done_utc[0] - arrival_utc) / 3600
        if done_utc
        else _column(table, layout.charging_hours, "h", options)
    )
    plausible = (charging_h > 0) & (charging_h < stay_h) & (energy_kwh <= MAX_KW * charging_h)
    proven_kw = energy_kwh / np.where(plausible, charging_h, np.where(stay_h > 0, stay_h, np.nan))
    power_kw = _power_kw(table, layout, options, proven_kw, audit, notes)
    vehicles, chargers, sites = (
        None if (column := _optional(table, name)) is None else table.texts(column)
        for name in (layout.vehicle, layout.charger, layout.site)
    )
    sessions = Sessions(
        ids,
        arrival_utc,
        departure_utc,
        energy_kwh,
        power_kw,
        timezone,
        None,
        vehicles,
        chargers,
        sites,
        phases=_coded(table, "phases", PHASES, notes),
        can_pause=_coded(table, "charging", CHARGING, notes),
    )
    if (column := table.find("origin")) is not None and len(
        origins := set(table.texts(column))
    ) == 1:
        sessions = sessions.with_origin(origins.pop())
    return Imported(f"{layout.name}, local time {timezone}", table, audit, sessions, notes)


def _optional(table: Table, name: str) -> int | None:
    return table.find(name) if name else None


def _coded(table: Table, name: str, codes: Mapping[str, int], notes: list[str]) -> Ints | None:
    """Read a column that has a few known values. An empty cell or another value states nothing."""
    if (column := table.find(name)) is None:
        return None
    rows, cells = pd.factorize(table.texts(column))
    words = [cell.lower().removesuffix(".0") for cell in cells]
    if unknown := [
        cell for cell, word in zip(cells, words, strict=True) if word and word not in codes
    ]:
        notes.append(
            f"{name} holds {unknown[0][:40]!r}, which is not one of {', '.join(codes)}. Such cells are "
            "read as empty."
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
    column = table.find("timezone")
    zones = set() if column is None else set(table.texts(column)) - {""}
    if len(zones) > 1 and not options.timezone:
        raise table.error(
            "the records lie in several time zones; split the file, or give --timezone"
        )
    return zones.pop() if zones else None


def _written_times(
    table: Table, fields: list[list[int]], layout: Layout, options: RecordOptions, audit: Audit
) -> list[Stamps]:
    written = stamps(table, fields, options.date_order, usually_day_first=layout.day_first)
    if not layout.may_swap_dates or options.date_order:
        return written
    # Dundee's exports swap day and month up to the 12th. Undo that, unless it makes stays odder.
    swapped = stamps(table, fields, "ydm", usually_day_first=True)

    def odd(times: list[Stamps]) -> Mask:
        days = (times[1].clock_s - times[0].clock_s) / DAY_S
        return (days < 0) | (days > 14)

    if odd(written).sum() < odd(swapped).sum():
        return written
    moved = [np.abs(a.clock_s - b.clock_s) > 0 for a, b in zip(written, swapped, strict=True)]
    audit.repairs["day and month swapped back (--date-order ymd leaves them)"] = moved[0] | moved[1]
    return swapped


def _energy_kwh(table: Table, layout: Layout, options: RecordOptions, notes: list[str]) -> Floats:
    (column,) = table.columns(layout.energy)
    stated = re.search("[km]?wh", key(table.heading(column)))
    unit = (options.energy_unit or (stated[0] if stated else "kwh")).lower()
    if options.energy_column and not (stated or options.energy_unit):
        notes.append(f"{layout.energy} names no unit, so kWh is used; --energy-unit changes that.")
    return (numbers(table, column, unit, options.decimal, "anything") * KWH_PER[unit]).round(9)


def _power_kw(
    table: Table,
    layout: Layout,
    options: RecordOptions,
    proven_kw: Floats,
    audit: Audit,
    notes: list[str],
) -> Floats:
    """Return the file's power, else the option's, raised to what the record proves."""
    if options.power_column:
        layout = replace(layout, power=table.header[table.columns(options.power_column)[0]])
    column = _optional(table, layout.power)
    in_watts = column is not None and bool(
        re.search(r"(?i)(?<![a-z])(w|watts?)\W*$", table.heading(column))
    )
    stated_kw = _column(table, layout.power, "W" if in_watts else "kW", options) / (
        1000 if in_watts else 1
    )
    has_power = (stated_kw > 0) & (stated_kw <= MAX_KW)
    if not has_power[audit.usable].all():
        notes.append(
            f"Where a record gives no power, {options.power_kw:g} kW is used; --power changes that."
        )
    power_kw = np.where(has_power, stated_kw, options.power_kw)
    raised = (proven_kw > power_kw + 1e-9) & ~(has_power & options.energy_is_need)
    audit.repairs["power raised to what the record proves"] = raised
    return np.where(raised, np.ceil(proven_kw * 1000 - 1e-6) / 1000, power_kw)
