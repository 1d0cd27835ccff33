"""Read the fleet that a command is given, and check how its hours map to real time."""

import datetime as dt
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from flexagg.api.arguments import File, FleetLike, HoldsFleet
from flexagg.errors import InputError
from flexagg.formats.fleet_csv import read_fleet
from flexagg.formats.frames import table_source
from flexagg.market.rules import MarketRules
from flexagg.model.fleet import Fleet
from flexagg.model.time_grid import fleet_timezone, local_timezone, same_utc_offset
from flexagg.store.run import Run

_ANY_DAY = dt.date(2025, 1, 1)

log = logging.getLogger(__name__)


def fleet_record(fleet: Fleet) -> dict[str, Any]:
    """Return the fleet's size, need and shortfall."""
    short_kwh = fleet.shortfall_kwh
    return {
        "vehicles": len(fleet),
        "energy_kwh": float(fleet.energy_kwh.sum()),
        "short_vehicles": int((short_kwh > 0).sum()),
        "shortfall_kwh": float(short_kwh.sum()),
    }


def fleet_of(given: FleetLike, name: str = "fleet") -> Fleet:
    """Return a fleet however it is given. A DataFrame without a column `id` is named by its index."""
    if isinstance(given, HoldsFleet):
        return given.to_fleet()
    if isinstance(given, pd.DataFrame) and "arrival" in given and "arrival_h" not in given:
        raise InputError(
            f"`{name}=` takes one day's fleet, and this DataFrame holds dated sessions. Make one "
            "with `import_records(day=)`, or pass them to `replay()`."
        )
    if isinstance(given, pd.DataFrame) and "id" not in (*given.columns, *given.index.names):
        given = given.assign(id=given.index.to_flat_index().map(str))
    return given if isinstance(given, Fleet) else read_fleet(table_source(given, name))


def fleet_or_runs(fleet: FleetLike | None, run: File | None) -> Fleet:
    """Return the fleet that is given, or else the run's."""
    if run is not None and fleet is None:
        return Run(Path(run)).read_fleet()
    if fleet is None or run is not None:
        raise InputError("Pass either a `fleet`, or the `run` folder that holds one.")
    return fleet_of(fleet)


def site_timezone(fleet: Fleet, zone: str, rules: MarketRules) -> str:
    """Return the time zone of a fleet's hours when it is traded in a bidding zone.

    A note is logged if that time zone is assumed, or differs from the bidding zone's.
    """
    local, day = local_timezone(zone, rules.timezone), fleet.day or _ANY_DAY
    if fleet.timezone is None and local != rules.timezone:
        log.info(
            "The fleet names no time zone, so its hours are read as %s's local time, %s. A column "
            "`timezone` in its file changes that.",
            *(zone, local),
        )
    elif fleet.timezone and not same_utc_offset(fleet.timezone, local, day):
        log.warning(
            "the fleet's hours are in %s, and the zone %s keeps %s. If the site does too, import "
            "it again with that `timezone=`.",
            fleet.timezone,
            zone,
            local,
        )
    return fleet_timezone(fleet.timezone, zone, rules.timezone)


def warn_of_other_clock(fleet: Fleet, zone: str, rules: MarketRules) -> None:
    """Warn if the fleet's time zone differs from the market's, in which a study counts its hours."""
    timezone = fleet_timezone(fleet.timezone, zone, rules.timezone)
    if not same_utc_offset(timezone, rules.timezone, fleet.day or _ANY_DAY):
        log.warning(
            "a study counts the fleet's hours from midnight in %s, and its site keeps %s. To line "
            "the prices up with the site, set `timezone: %s` in the study's market rules; "
            "`bid` needs no such setting.",
            *(rules.timezone, timezone, timezone),
        )


def warn_of_clock_change(fleet: Fleet, days: Sequence[dt.date], rules: MarketRules) -> None:
    """Warn if an undated fleet's hours can be read in two ways on one of these days."""
    if fleet.day is None and any(map(rules.clocks_change, days)):
        log.warning(
            "the clocks change during these stays, and the fleet has no date. Its hours count as "
            "elapsed since midnight. For a typed, drawn or generated fleet, give `clock_hours=True`."
        )
