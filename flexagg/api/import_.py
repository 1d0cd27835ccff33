"""`flexagg import`: make a fleet from charging records or flex-offers."""

import logging
from functools import partial
from pathlib import Path
from typing import Unpack

import numpy as np

from flexagg.api.arguments import TableLike, command
from flexagg.api.inputs.fleets import fleet_record
from flexagg.api.inputs.sessions import tradable
from flexagg.api.made_fleet import MadeFleet, counted
from flexagg.api.options import ImportArguments, ImportOptions, RecordReading, only
from flexagg.errors import InputError
from flexagg.formats.frames import table_source
from flexagg.formats.records import read_records
from flexagg.formats.records.common import Imported, RecordOptions
from flexagg.formats.tabular.sheets import Source
from flexagg.model.fleet import Fleet
from flexagg.model.generation import days_to_draw, drawn_from_records
from flexagg.model.selection import (
    Days,
    Records,
    arrives_within,
    outlasts_a_fleet,
    real_day,
    stay_h,
    typical_day,
)
from flexagg.model.sessions import Sessions, sessions_a_car_and_day
from flexagg.report import style
from flexagg.report.figures import fleet_figure
from flexagg.store.run import Run

MANY_SESSIONS = 100

log = logging.getLogger(__name__)


@command(ImportArguments)
def import_records(records: TableLike, **options: Unpack[ImportOptions]) -> MadeFleet:
    """Make a fleet from the stays that begin on `day`, or else from a typical day.

    Dated records are also kept as sessions: those from `first_day` to `last_day`, moved by whole
    weeks to `shift_to`. With a `size`, that many sessions are drawn for each of those days instead.
    `cars` draws as many as that many of the records' cars would have. With a `run` folder, the
    result is written there. `flexagg import --help` explains the other arguments.
    """
    source = table_source(records, "records")
    day, days, size, cars, seed, run = (
        options["day"],
        options["days"],
        options["size"],
        options["cars"],
        options["seed"],
        options["run"],
    )
    first_day, last_day, shift_to = options["first_day"], options["last_day"], options["shift_to"]
    draws_days = bool((size or cars) and (first_day or last_day))
    if size and cars:
        raise InputError(
            "--size counts a day's sessions, and --cars the cars behind them. Give one."
        )
    if draws_days and (shift_to or days != "all"):
        raise InputError(
            "--size with --from and --to draws each day by its weekday. Leave out --shift-to and --days."
        )
    if day and (size or cars or days != "all"):
        raise InputError(
            "--date takes one real day, and --size, --cars and --days draw a typical one. Choose one way."
        )
    imported = _read(source, RecordOptions(**only(RecordReading, options)))
    size, cars = _size_and_cars(imported.usable, days, size, cars)
    own = None if run is None else Run(Path(run))
    is_own_sessions = bool(
        own
        and isinstance(source, Path)
        and own.sessions_path.exists()
        and own.sessions_path.samefile(source)
    )
    stays = imported.usable
    if first_day or last_day or shift_to:
        dated = tradable(stays, source)
        if is_own_sessions:
            raise InputError(f"That would replace {source} itself. Give another --run.")
        if draws_days and size:
            drawn = partial(
                drawn_from_records,
                dated,
                days_to_draw(first_day, last_day, size),
                size,
                seed,
                cars or 0,
            )
            written = counted(
                drawn(), run, {Path(run or "") / "left_out.csv": imported.left_out_bytes()}
            )
            counts = imported.audit.counts(np.arange(len(dated)), {})
            return MadeFleet(
                {"layout": imported.layout, **counts, **written, "cars": cars}, None, drawn
            )
        outside = np.flatnonzero(imported.audit.usable)[~arrives_within(dated, first_day, last_day)]
        imported.audit.leave_out(outside, "outside --from and --to")
        imported.require_usable()
        stays = tradable(imported.usable, source)
        stays = stays.moved_to(shift_to) if shift_to else stays
    fleet, chosen = real_day(stays, day) if day else typical_day(stays, size, seed, days)
    cut = fleet.arrival_h + stay_h(stays)[chosen] > fleet.horizon_h
    counts = imported.audit.counts(chosen, {f"stay cut at hour {fleet.horizon_h}": cut})

    if own:
        which = f"the stays that begin on {day}" if day else f"a typical day, from {days} days"
        name = source.name if isinstance(source, Path) else source
        figure = style.rendered(
            fleet_figure(fleet, f"{len(fleet):,} sessions from {name}: {which}.")
        )
        own.write_fleet(fleet, left_out=imported.left_out_bytes(), figure=figure)
    kept = (
        [tradable(stays, source).by_arrival()]
        if isinstance(stays, Sessions) and not stays.profiles
        else []
    )
    if kept and not is_own_sessions:
        counts["sessions"] = counted(kept, run)["sessions"]
    dating = {"date": fleet.day and str(fleet.day), "timezone": fleet.timezone, "cars": cars}
    record = {"layout": imported.layout, **counts, **fleet_record(fleet), **dating}
    return MadeFleet(record, fleet, kept.copy if kept else None)


def _read(source: Source, options: RecordOptions) -> Imported:
    imported = read_records(source, options)
    if isinstance(usable := imported.usable, Sessions):
        too_long = np.flatnonzero(imported.audit.usable)[outlasts_a_fleet(usable)]
        imported.audit.leave_out(too_long, f"cannot end by hour {Fleet.horizon_h}")
        imported.require_usable()
    for note in imported.notes:
        log.info("%s", note)
    return imported


def _size_and_cars(
    stays: Records, days: Days, size: int | None, cars: int | None
) -> tuple[int | None, int | None]:
    """Return the sessions of a drawn day and the cars behind them, as far as the records tell."""
    if not (size or cars):
        return None, None
    rate = sessions_a_car_and_day(stays) if isinstance(stays, Sessions) else np.nan
    if np.isnan(rate):
        if cars:
            raise InputError(
                "--cars needs at least four weeks of records that name their vehicles, in a column "
                "such as `vehicle`. Give a day's sessions with --size instead."
            )
        return size, None
    days_a_week = {"all": 7, "weekdays": 5, "weekends": 2}[days]
    if days != "all":
        rate *= len(typical_day(stays, None, 0, days)[1]) / len(stays) * 7 / days_a_week
    size = size or max(round((cars or 0) * rate), 1)
    # A small fleet's whole number of sessions stands for somewhat more or fewer cars than were asked for.
    return size, cars if cars and size >= MANY_SESSIONS else max(round(size / rate), 1)
