"""`flexagg import`: make a run's fleet from charging records or flex-offers."""

import datetime as dt
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flexagg.api.fleets import fleet_record
from flexagg.api.session_files import tradable
from flexagg.errors import InputError
from flexagg.formats.records import read_records
from flexagg.formats.records.common import RecordOptions
from flexagg.formats.run import Run
from flexagg.model.drawn_days import days_to_draw, drawn_from_records
from flexagg.model.fleet import Fleet
from flexagg.model.selection import (
    Days,
    arrives_within,
    outlasts_a_fleet,
    real_day,
    stay_h,
    typical_day,
)
from flexagg.model.sessions import Sessions
from flexagg.report import style
from flexagg.report.fleet_figure import fleet_figure

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ImportedFleet:
    fleet: Fleet | None
    """There is none if sessions were drawn for a range of days."""
    record: dict[str, Any]
    """The layout that was found, the fleet's size, and an account of every row."""


def import_run(
    folder: Path,
    file: Path,
    options: RecordOptions,
    *,
    date: dt.date | None = None,
    size: int | None = None,
    seed: int = 0,
    days: Days = "all",
    first_day: dt.date | None = None,
    last_day: dt.date | None = None,
    shift_to: dt.date | None = None,
) -> ImportedFleet:
    """Make the run's fleet from the stays that begin on `date`, or else from a typical day.

    Dated records also become the run's sessions: those from `first_day` to `last_day`, moved by
    whole weeks to `shift_to`. With a `size`, that many sessions are drawn for each of those days
    instead, and the fleet stays as it is.
    """
    draws_days = size is not None and bool(first_day or last_day)
    if draws_days and (shift_to or days != "all"):
        raise InputError(
            "--size with --from and --to draws each day by its weekday. Leave out --shift-to and --days."
        )
    if date and (size or days != "all"):
        raise InputError(
            "--date takes one real day, and --size and --days draw a typical one. Choose one way."
        )
    if not options.power_kw > 0:
        raise InputError("--power must be a number of kW.")
    imported = read_records(file, options)
    if isinstance(usable := imported.usable, Sessions):
        too_long = np.flatnonzero(imported.audit.usable)[outlasts_a_fleet(usable)]
        imported.audit.leave_out(too_long, f"cannot end by hour {Fleet.horizon_h}")
        imported.require_usable()
    run, records = Run(folder), imported.usable
    for note in imported.notes:
        log.info("%s", note)
    is_own_sessions = run.sessions_path.exists() and run.sessions_path.samefile(file)
    if first_day or last_day or shift_to:
        records = tradable(records, file)
        if is_own_sessions:
            raise InputError(f"That would replace {file} itself. Give another --run.")
        if draws_days and size:
            drawn = drawn_from_records(records, days_to_draw(first_day, last_day, size), size, seed)
            written = run.write_sessions(
                drawn, {folder / "left_out.csv": imported.left_out_bytes()}
            )
            counts = imported.audit.counts(np.arange(len(records)), {})
            return ImportedFleet(None, {"layout": imported.layout, **counts, **written})
        outside = np.flatnonzero(imported.audit.usable)[
            ~arrives_within(records, first_day, last_day)
        ]
        imported.audit.leave_out(outside, "outside --from and --to")
        imported.require_usable()
        records = tradable(imported.usable, file)
        records = records.moved_to(shift_to) if shift_to else records
    fleet, chosen = real_day(records, date) if date else typical_day(records, size, seed, days)
    cut = fleet.arrival_h + stay_h(records)[chosen] > fleet.horizon_h
    counts = imported.audit.counts(chosen, {f"stay cut at hour {fleet.horizon_h}": cut})

    which = f"the stays that begin on {date}" if date else f"a typical day, from {days} days"
    figure = fleet_figure(fleet, f"{len(fleet):,} vehicles from {file.name}: {which}.")
    run.write_fleet(fleet, left_out=imported.left_out_bytes(), figure=style.rendered(figure))
    if isinstance(records, Sessions) and not records.profiles and not is_own_sessions:
        counts["sessions"] = run.write_sessions([tradable(records, file).by_arrival()])["sessions"]
    dating = {"date": fleet.day and str(fleet.day), "timezone": fleet.timezone}
    return ImportedFleet(
        fleet, {"layout": imported.layout, **counts, **fleet_record(fleet), **dating}
    )
