"""`flexagg import`: make a run's fleet from charging records or flex-offers."""

import datetime as dt
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flexagg.api.fleets import fleet_record
from flexagg.errors import InputError
from flexagg.formats.records import read_records
from flexagg.formats.records.common import RecordOptions
from flexagg.formats.run import Run
from flexagg.model.fleet import Fleet
from flexagg.model.selection import Days, outlasts_a_fleet, real_day, stay_h, typical_day
from flexagg.model.sessions import Sessions
from flexagg.report import style
from flexagg.report.fleet_figure import fleet_figure

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ImportedFleet:
    fleet: Fleet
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
) -> ImportedFleet:
    """Make the run's fleet from the stays that begin on `date`, or else from a typical day."""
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
    records = imported.usable
    fleet, chosen = real_day(records, date) if date else typical_day(records, size, seed, days)
    cut = fleet.arrival_h + stay_h(records)[chosen] > fleet.horizon_h
    counts = imported.audit.counts(chosen, {f"stay cut at hour {fleet.horizon_h}": cut})

    which = f"the stays that begin on {date}" if date else f"a typical day, from {days} days"
    figure = fleet_figure(fleet, f"{len(fleet):,} vehicles from {file.name}: {which}.")
    Run(folder).write_fleet(
        fleet, left_out=imported.left_out_bytes(), figure=style.rendered(figure)
    )
    for note in imported.notes:
        log.info("%s", note)
    dating = {"date": fleet.day and str(fleet.day), "timezone": fleet.timezone}
    return ImportedFleet(
        fleet, {"layout": imported.layout, **counts, **fleet_record(fleet), **dating}
    )
