"""Read when each record's stay begins and ends."""

import re
from dataclasses import dataclass, replace

import numpy as np

from flexagg.errors import MAX_FAULTS_SHOWN
from flexagg.formats.records.columns import parts_of
from flexagg.formats.records.common import Audit, RecordOptions, site_timezone, to_utc
from flexagg.formats.records.layouts import Layout
from flexagg.formats.records.offsets import offset_column, offsets_proven_by_records
from flexagg.formats.records.roles import Columns, usual_name
from flexagg.formats.tabular.durations import durations_s
from flexagg.formats.tabular.table import Table
from flexagg.formats.tabular.times import Stamps, is_midnight, stamps, why_no_time
from flexagg.formats.tabular.zones import (
    in_their_zones,
    named_zones,
    stated_timezone,
    timezone_in_title,
    zone_column,
)
from flexagg.model.arrays import Floats
from flexagg.model.time_grid import DAY_S

_TIMES = ("arrival", "departure", "charging_end", "stated_departure")


@dataclass(frozen=True, eq=False)
class Stays:
    """The times of each row. They are NaN where there are none."""

    timezone: str
    """The zone of the site's clocks."""
    arrival_utc: Floats
    departure_utc: Floats
    stated_departure_utc: Floats
    charging_s: Floats
    """How long the vehicle drew power."""
    proven: dict[str, str]
    """The values of `date_order` and `stamp_timezone`, where the records prove them."""


def read_stays(
    table: Table,
    columns: Columns,
    layout: Layout,
    options: RecordOptions,
    audit: Audit,
    notes: list[str],
) -> Stays:
    """Read the times in UTC, and leave out the rows without a valid stay."""
    fields = {role: parts_of(table, columns[role], "+") for role in _TIMES if columns.get(role)}
    duration = _duration_column(table, columns, fields, notes)
    if duration is not None:
        fields.pop("departure", None)
    written = _written_times(table, fields, layout, options, audit)
    proven = {"date_order": order} if (order := written["arrival"].date_order) else {}

    zones = [zone_column(table, of_end=of_end) for of_end in (False, True)]
    if zones[0] is None:
        zones = [offset_column(table)] * 2
    if "timezone" in options.given_columns:
        zones = [table.find(columns["timezone"]) if columns.get("timezone") else None] * 2
    timezone = site_timezone(
        layout.timezone or _stated_timezone(table, zones[0], options), options, notes
    )
    stamp_timezone = options.stamp_timezone or layout.stamp_timezone
    if layout.seeks_usual_names and not stamp_timezone:
        stamp_timezone = _heading_timezone(columns["arrival"]) or timezone_in_title(table)
    is_stated = options.stamp_timezone or (zones[0] is not None and not layout.timezone)
    if not (stamp_timezone or layout.timezone):
        for role, zone in zip(("arrival", "departure"), zones, strict=True):
            if role in written:
                written[role] = in_their_zones(written[role], table, zone)
    stamp_timezone = stamp_timezone or timezone
    if not is_stated and any(times.local.any() for times in written.values()):
        written = _with_proven_offsets(table, written, stamp_timezone, notes, proven)

    no_time = np.full(len(table), np.nan)
    utc = dict.fromkeys(_TIMES, no_time)
    for role, times in written.items():
        is_own = layout.seeks_usual_names and not options.stamp_timezone
        own_timezone = _heading_timezone(columns[role], local=timezone) if is_own else None
        utc[role] = to_utc(times, own_timezone or stamp_timezone, audit)
    if duration is not None:
        fields["departure"] = [duration]
        stay_s = durations_s(table, duration, options.duration_unit, options.decimal)
        utc["departure"] = utc["arrival"] + stay_s.round()
    _leave_out_invalid(table, fields, utc, options, audit, has_duration=duration is not None)

    charging_s = utc["charging_end"] - utc["arrival"]
    if columns.get("charging_duration") and "charging_end" not in fields:
        (column,) = table.columns(columns["charging_duration"])
        unit = None if layout.seeks_usual_names else "h"
        charging_s = durations_s(table, column, unit, options.decimal, is_optional=True)
    return Stays(
        timezone, utc["arrival"], utc["departure"], utc["stated_departure"], charging_s, proven
    )


def _heading_timezone(heading: str, local: str | None = None) -> str | None:
    """Return the zone that a column's name states. One such as "End (local)" means the zone `local`."""
    stated = stated_timezone(re.sub("(?i)utc", " UTC", heading))
    return stated or (local if "local" in heading.lower() else None)


def _duration_column(
    table: Table, columns: Columns, fields: dict[str, list[int]], notes: list[str]
) -> int | None:
    """Return the column of the stays' durations, if no column of times gives their ends."""
    if columns.get("duration"):
        return table.columns(columns["duration"])[0]
    if "departure" not in fields:
        name = columns["charging_duration"]
        notes.append(
            f"No column gives the plug-out, so each stay is taken to last its {name}. If the vehicles "
            "stayed on after charging, their flexibility is understated."
        )
        return table.columns(name)[0]
    start, added = fields["departure"][0], fields["departure"][-1]
    if start == added or all(map(is_midnight, table.filled_sample(start))):
        return None
    # In "Start+X", where Start has a time of day, X is either a duration or the departure's time of day.
    name, header_key = table.header[added], table.keys[added]
    if usual_name("duration", header_key) or usual_name("charging_duration", header_key):
        return added
    if not usual_name("departure", header_key):
        notes.append(
            f"{name} is read as the departure's time of day. If it is a duration, give "
            f"`columns={ {'duration': name} }` in its place."
        )
    return None


def _written_times(
    table: Table, fields: dict[str, list[int]], layout: Layout, options: RecordOptions, audit: Audit
) -> dict[str, Stamps]:
    """Return the times as they were written, with swapped dates and overnight stays repaired."""

    def read(date_order: str | None) -> dict[str, Stamps]:
        times = stamps(table, list(fields.values()), date_order, usually_day_first=layout.day_first)
        return dict(zip(fields, times, strict=True))

    def stay_s(times: dict[str, Stamps]) -> Floats:
        return times.get("departure", times["arrival"]).clock_s - times["arrival"].clock_s

    written = read(options.date_order)
    if layout.may_swap_dates and not options.date_order:
        # Dundee's exports swap day and month up to the 12th. Undo that, unless more stays become implausible.
        swapped = read("ydm")
        implausible = [((s < 0) | (s > 14 * DAY_S)).sum() for s in map(stay_s, (written, swapped))]
        if implausible[0] >= implausible[1]:
            moved = [np.abs(written[role].clock_s - swapped[role].clock_s) > 0 for role in fields]
            audit.repairs["day and month swapped back (--date-order ymd leaves them)"] = np.any(
                moved, axis=0
            )
            written = swapped
    if fields.get("departure", [])[:-1] == fields["arrival"][:1]:  # One date serves both times.
        overnight, departure = stay_s(written) < 0, written["departure"]
        audit.repairs["plug-out before plug-in by the clock, so on the next day"] = overnight
        days = overnight.astype(float)
        for column in (n for n, name in enumerate(table.keys) if usual_name("duration", name)):
            stated_s = durations_s(table, column, None, options.decimal, is_optional=True)
            days = np.fmax(
                days, np.round((stated_s - stay_s(written)) / DAY_S)
            )  # It may last days.
        written["departure"] = replace(departure, clock_s=departure.clock_s + DAY_S * days)
    return written


def _stated_timezone(table: Table, column: int | None, options: RecordOptions) -> str | None:
    zones = named_zones(table, column)
    if len(zones) > 1 and not options.timezone:
        raise table.error(
            "the records lie in several time zones; split the file, or give `timezone=`"
        )
    return zones.pop() if zones else None


def _with_proven_offsets(
    table: Table, written: dict[str, Stamps], assumed: str, notes: list[str], proven: dict[str, str]
) -> dict[str, Stamps]:
    """Give the times the offsets that their records prove, if any, and note which zone is used."""
    offsets_s = offsets_proven_by_records(
        table, written["arrival"], written.get("departure"), assumed
    )
    if offsets_s is None:
        notes.append(
            f"Times without an offset are read in {assumed}; `stamp_timezone=` changes that."
        )
        return written
    if is_utc := not offsets_s.any():
        proven["stamp_timezone"] = "UTC"
    notes.append(
        f"Times without an offset are read {'in UTC' if is_utc else 'with the offsets beside them'}, since "
        f"other times in the same records fit that and not {assumed}; `stamp_timezone=` changes that."
    )
    return {
        role: replace(
            times, offset_s=np.where(times.local, offsets_s[int(role != "arrival")], times.offset_s)
        )
        for role, times in written.items()
    }


def _leave_out_invalid(
    table: Table,
    fields: dict[str, list[int]],
    utc: dict[str, Floats],
    options: RecordOptions,
    audit: Audit,
    *,
    has_duration: bool,
) -> None:
    audit.leave_out(table.overlong, "more cells than the header has")
    for name, role in (("plug-in", "arrival"), ("plug-out", "departure")):
        columns = fields[role]
        is_open = table.is_empty(columns[-1]) & (options.is_live and role == "departure")
        audit.leave_out(table.is_empty(columns[0]) & ~is_open, f"no {name} time")
        is_unreadable = np.isnan(utc[role]) & ~is_open
        for row in np.flatnonzero(is_unreadable & audit.usable)[:MAX_FAULTS_SHOWN]:
            cell = " ".join(table.cell(int(row), column) for column in columns)[:80]
            is_duration = has_duration and role == "departure"
            advice = "write a duration such as 8:15:00" if is_duration else why_no_time(cell)
            audit.details[int(row)] = f"{cell!r}: {advice}"
        audit.leave_out(is_unreadable, f"unreadable {name} time")
    # A live export may close a session within the minute in which it began.
    stay_s = utc["departure"] - utc["arrival"]
    audit.leave_out(stay_s < 0 if options.is_live else stay_s <= 0, "plug-out not after plug-in")
