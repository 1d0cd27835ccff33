"""`flexagg generate`: draw a fleet into a run folder."""

import datetime as dt
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from flexagg.api.settings import read_settings, with_flags
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.formats.records import read_records
from flexagg.formats.records.common import RecordOptions
from flexagg.formats.run import Run
from flexagg.model.drawn_days import as_drawn, day_seed, days_to_draw
from flexagg.model.fleet import Fleet
from flexagg.model.fleet_settings import FleetSettings
from flexagg.model.generation import Recorded, draw_fleet
from flexagg.model.selection import typical_day
from flexagg.model.sessions import Sessions

log = logging.getLogger(__name__)


def generate_fleet(
    size: int | None = None, seed: int | None = None, settings: FleetSettings | None = None
) -> Fleet:
    """Draw a fleet, by default the paper's; `size` and `seed` override those of `settings`.

    >>> fleet = generate_fleet(size=100, seed=1)
    >>> len(fleet), bool(fleet.arrival_h.min() >= 16)
    (100, True)
    """
    chosen = (settings or FleetSettings()).changed(size=size, seed=seed)
    return draw_fleet(chosen, read_recorded([chosen]))


def read_recorded(fleets: Iterable[FleetSettings]) -> Recorded:
    """Read each file of records from which one of these fleets is drawn."""
    sources = (own.records for fleet in fleets for own in fleet.mix().values() if own.weight)
    recorded = {}
    for source in dict.fromkeys(filter(None, sources)):
        imported = read_records(Path(source.file), RecordOptions(power_kw=source.power_kw))
        if imported.all_rows.profiles:
            raise InputError(
                f"{source.file} holds loads with profiles of their own, and `records` takes "
                "vehicles. Use `flexagg import --size` for those."
            )
        stays = recorded[source] = typical_day(imported.usable, None, 0, source.days)[0]
        log.info(
            "Vehicles are drawn from %s of the %s rows of %s; `flexagg import` accounts for each.",
            *(f"{len(stays):,}", f"{len(imported.table):,}", source.file),
        )
    return recorded


def generate_run(
    folder: Path,
    *,
    size: int | None = None,
    seed: int | None = None,
    config_path: Path | None = None,
) -> Fleet:
    """Draw a fleet, by default the paper's, and make it the run's."""
    config, defaults = read_settings(config_path), Config()
    fleet = generate_fleet(settings=with_flags(config.fleet, size=size, seed=seed))
    Run(folder).write_fleet(fleet)
    if (config.market, config.strategy) != (defaults.market, defaults.strategy):
        log.info("%s changes the market or the strategies: pass it to aggregate too.", config_path)
    return fleet


def generate_days_run(
    folder: Path,
    first_day: dt.date | None,
    last_day: dt.date | None,
    *,
    size: int | None = None,
    seed: int | None = None,
    config_path: Path | None = None,
) -> dict[str, Any]:
    """Draw a fleet for each day of a range, by the market's clock, and make those the run's sessions."""
    config = read_settings(config_path)
    settings = with_flags(config.fleet, size=size, seed=seed)
    days, recorded = days_to_draw(first_day, last_day, settings.size), read_recorded([settings])

    def drawn(day: dt.date) -> Sessions:
        fleet = draw_fleet(settings.changed(seed=day_seed(settings.seed, day)), recorded)
        return as_drawn(
            Sessions.of_fleet(fleet, day, config.market.timezone, clock_hours=True), day
        )

    return Run(folder).write_sessions(map(drawn, days))
