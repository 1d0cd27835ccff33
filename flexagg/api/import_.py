"""`flexagg import`: make a fleet from charging records or flex-offers."""

import logging
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from flexagg.api.arguments import Folder, TableLike, command
from flexagg.api.inputs.fleets import fleet_record
from flexagg.api.inputs.sessions import record_source, tradable
from flexagg.api.made_fleet import MadeFleet, store_sessions
from flexagg.api.options import ImportArguments, ImportOptions, RecordReading, only
from flexagg.errors import InputError
from flexagg.formats.frames import table_source
from flexagg.formats.records import read_for_fleet
from flexagg.formats.records.common import Imported, RecordOptions
from flexagg.formats.tabular.sheets import Source
from flexagg.model.generation import days_to_draw, draw_from_records
from flexagg.model.record_source import Provenance
from flexagg.model.selection import (
    Days,
    Records,
    arrives_within,
    real_day,
    stay_h,
    typical_day,
)
from flexagg.model.sessions import Sessions, sessions_per_car_per_day
from flexagg.model.time_grid import local_time
from flexagg.report import style
from flexagg.report.figures import fleet_figure
from flexagg.store.run import Run

MIN_SESSIONS_FOR_EXACT_CARS = 100
"""From this many sessions a day, rounding to whole sessions changes the cars by at most 0.5%.

Below it, the result names the cars that the rounded number stands for. It was chosen by judgement.
"""

log = logging.getLogger(__name__)


@command(ImportArguments)
def import_records(records: TableLike, **options: Unpack[ImportOptions]) -> MadeFleet:
    """Make a fleet from the records that begin on `day`, or else from a typical day.

    Dated records are also kept as sessions: those from `first_day` to `last_day`, moved by whole
    weeks to `shift_to`. With a `size` or `cars`, sessions are drawn for each of those days instead.
    With a `run` folder, the result is written there.

    Returns
    -------
    MadeFleet
        The `fleet`, the dated `sessions`, and a `record` that accounts for every row.
    """
    _check_selection(options)
    day, days, run = options["day"], options["days"], options["run"]
    source = table_source(records, "records")
    imported = _read(source, RecordOptions(**only(RecordReading, options)))
    size, cars = _size_and_cars(imported.usable, days, options["size"], options["cars"])
    reads_runs_sessions = _is_runs_sessions(source, run)
    sessions = imported.usable
    origin = partial(record_source, records, "records", imported, options["power_kw"])
    if options["first_day"] or options["last_day"] or options["shift_to"]:
        dated = tradable(sessions, source)
        if reads_runs_sessions:
            raise InputError(f"That would replace {source} itself. Give another `run=`.")
        if size and (options["first_day"] or options["last_day"]):
            return _draw_days(imported, origin(), dated, size, cars, options)
        sessions = _select_days(imported, dated, source, options)

    fleet, chosen = (
        real_day(sessions, day) if day else typical_day(sessions, size, options["seed"], days)
    )
    is_cut = fleet.arrival_h + stay_h(sessions)[chosen] > fleet.horizon_h
    counts = imported.audit.counts(chosen, {f"stay cut at hour {fleet.horizon_h}": is_cut})
    if run is not None:
        which = f"the stays that begin on {day}" if day else f"a typical day, from {days} days"
        name = source.name if isinstance(source, Path) else source
        figure = fleet_figure(fleet, f"{len(fleet):,} sessions from {name}: {which}.")
        Run(Path(run)).write_fleet(
            fleet, left_out=imported.left_out_bytes(), figure=style.rendered(figure)
        )
    kept = []
    if isinstance(sessions, Sessions) and not sessions.profiles:
        kept = [tradable(sessions, source).by_arrival()]
        if not reads_runs_sessions:
            counts["sessions"] = store_sessions(kept, run, source=origin())["sessions"]
    dating = {"date": fleet.day and str(fleet.day), "timezone": fleet.timezone, "cars": cars}
    record = {**_layout_record(imported), **counts, **fleet_record(fleet), **dating}
    return MadeFleet(record, fleet, kept.copy if kept else None)


def _layout_record(imported: Imported) -> dict[str, Any]:
    """Return how the file was read, with the notices on what was assumed."""
    columns = {role: name for role, name in imported.columns.items() if name}
    return {
        "layout": imported.layout,
        "columns": columns,
        "notes": imported.notes + imported.warnings,
    }


def _check_selection(options: ImportOptions) -> None:
    """Refuse options that select the sessions in ways that contradict each other."""
    is_drawn, has_range = (
        options["size"] or options["cars"],
        options["first_day"] or options["last_day"],
    )
    if options["size"] and options["cars"]:
        raise InputError(
            "`size=` counts a day's sessions, and `cars=` the cars behind them. Give one."
        )
    if is_drawn and has_range and (options["shift_to"] or options["days"] != "all"):
        raise InputError(
            "`size=` with `first_day=` and `last_day=` draws each day by its weekday. Leave out "
            "`shift_to=` and `days=`."
        )
    if options["day"] and (is_drawn or options["days"] != "all"):
        raise InputError(
            "`day=` takes one real day, and `size=`, `cars=` and `days=` draw a typical one. "
            "Choose one way."
        )


def _is_runs_sessions(source: Source, run: Folder | None) -> bool:
    """Return whether the records are the run's `sessions.csv`, which an import would replace."""
    if run is None or not isinstance(source, Path):
        return False
    path = Run(Path(run)).sessions_path
    return path.exists() and path.samefile(source)


def _draw_days(
    imported: Imported,
    origin: Provenance,
    dated: Sessions,
    size: int,
    cars: int | None,
    options: ImportOptions,
) -> MadeFleet:
    """Draw `size` sessions from the records for each day of the range."""
    days, run = days_to_draw(options["first_day"], options["last_day"], size), options["run"]
    drawn = partial(draw_from_records, dated, days, size, options["seed"], cars or 0)
    written = store_sessions(
        drawn(), run, {Path(run or "") / "left_out.csv": imported.left_out_bytes()}, origin
    )
    counts = imported.audit.counts(np.arange(len(dated)), {})
    return MadeFleet({**_layout_record(imported), **counts, **written, "cars": cars}, None, drawn)


def _select_days(
    imported: Imported, dated: Sessions, source: Source, options: ImportOptions
) -> Sessions:
    """Leave out the records that arrive outside the range, and return the others, shifted."""
    is_inside = arrives_within(dated, options["first_day"], options["last_day"])
    if not is_inside.any():
        raise InputError(
            f"{source} has no record that arrives from `first_day=` to `last_day=`. Its records arrive "
            f"{_dates_text(dated)}. Choose days among those; `shift_to=` moves them afterwards."
        )
    # The reason is a value in left_out.csv, so it keeps its released wording.
    imported.audit.leave_out(
        np.flatnonzero(imported.audit.usable)[~is_inside], "outside --from and --to"
    )
    sessions = tradable(imported.usable, source)
    if not options["shift_to"]:
        return sessions
    moved = sessions.moved_to(options["shift_to"])
    log.info("The sessions %s now arrive %s.", _dates_text(sessions), _dates_text(moved))
    return moved


def _dates_text(sessions: Sessions) -> str:
    arrivals_utc = sessions.arrival_utc.min(), sessions.arrival_utc.max()
    first, last = (local_time(int(moment), sessions.timezone).date() for moment in arrivals_utc)
    return f"from {first} to {last}"


def _read(source: Source, options: RecordOptions) -> Imported:
    """Read the records that fit a fleet, and log the assumptions that were made."""
    imported = read_for_fleet(source, options)
    imported.log_notes()
    return imported


def _size_and_cars(
    records: Records, days: Days, size: int | None, cars: int | None
) -> tuple[int | None, int | None]:
    """Return the sessions of a drawn day and the cars behind them, as far as the records tell."""
    if not (size or cars):
        return None, None
    rate = sessions_per_car_per_day(records) if isinstance(records, Sessions) else np.nan
    if np.isnan(rate):
        if cars:
            raise InputError(
                "`cars=` needs at least four weeks of records that name their vehicles, in a column "
                "such as `vehicle`. Give a day's sessions with `size=` instead."
            )
        return size, None
    days_a_week = {"all": 7, "weekdays": 5, "weekends": 2}[days]
    if days != "all":
        rate *= len(typical_day(records, None, 0, days)[1]) / len(records) * 7 / days_a_week
    size = size or max(round((cars or 0) * rate), 1)
    return size, cars if cars and size >= MIN_SESSIONS_FOR_EXACT_CARS else max(
        round(size / rate), 1
    )
