"""`flexagg generate`: draw a fleet, or dated sessions."""

import logging
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Unpack

from pydantic import InstanceOf

from flexagg.api.arguments import command
from flexagg.api.inputs.fleets import fleet_record
from flexagg.api.inputs.settings import overridden, read_settings
from flexagg.api.made_fleet import MadeFleet, store_sessions
from flexagg.api.options import GenerateArguments, GenerateFleetArguments, GenerateOptions
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.formats.records import read_for_fleet
from flexagg.formats.records.common import RecordOptions
from flexagg.model.fleet import Fleet
from flexagg.model.fleet_settings import FleetSettings, departure_error_h
from flexagg.model.generation import RecordedFleets, days_to_draw, draw_fleet, draw_sessions
from flexagg.model.selection import typical_day
from flexagg.store.run import Run

log = logging.getLogger(__name__)


@command(GenerateArguments)
def generate(size: int | None = None, **options: Unpack[GenerateOptions]) -> MadeFleet:
    """Draw a fleet, by default the paper's; or one for each day of a range, as dated sessions.

    With a `run` folder, the result is written there.

    Returns
    -------
    MadeFleet
        It has `sessions` if a range of days was given, and otherwise a `fleet`.
    """
    cars, seed, run = options["cars"], options["seed"], options["run"]
    first_day, last_day = options["first_day"], options["last_day"]
    given, defaults = read_settings(options["config"]), Config()
    if cars and (size or any(population.records for population in given.fleet.mix().values())):
        raise InputError(
            "`cars=` is for cars that plug in once a day, in place of `size=`. For recorded cars, "
            "use `import_records(cars=)`."
        )
    settings = overridden(given.fleet, size=cars or size, seed=seed)
    if (error_minutes := options["stated_error"]) is not None:
        settings = overridden(settings, stated_departure_error_h=departure_error_h(error_minutes))
    has_statements = settings.stated_departure_error_h or settings.stated_energy_factor
    if has_statements and not (first_day or last_day):
        raise InputError("Only dated sessions have statements. Give `first_day=` and `last_day=`.")
    if first_day or last_day:
        days, recorded = days_to_draw(first_day, last_day, settings.size), read_recorded([settings])
        drawn = partial(draw_sessions, settings, days, given.market.timezone, recorded, cars or 0)
        return MadeFleet({**store_sessions(drawn(), run), "cars": cars}, None, drawn)
    fleet = generate_fleet(settings=settings)
    record = fleet_record(fleet)
    if run is not None:
        Run(Path(run)).write_fleet(fleet)
        record["file"] = str(Run(Path(run)).fleet_path)
        if (given.market, given.strategy) != (defaults.market, defaults.strategy):
            log.info(
                "The settings change the market or the strategies: pass them to aggregate too."
            )
    return MadeFleet(record, fleet)


@command(GenerateFleetArguments)
def generate_fleet(
    size: int | None = None,
    seed: int | None = None,
    settings: InstanceOf[FleetSettings] | None = None,
) -> Fleet:
    """Draw one day's fleet as arrays, by default the paper's.

    Returns
    -------
    Fleet
        Times are in hours after midnight, energy in kWh and power in kW.

    Examples
    --------
    >>> fleet = generate_fleet(size=100, seed=1)
    >>> len(fleet), bool(fleet.arrival_h.min() >= 16)
    (100, True)
    """
    chosen = (settings or FleetSettings()).changed(size=size, seed=seed)
    return draw_fleet(chosen, read_recorded([chosen]))


def read_recorded(fleets: Iterable[FleetSettings]) -> RecordedFleets:
    """Read each file of records from which one of these fleets is drawn."""
    sources = (
        population.records
        for fleet in fleets
        for population in fleet.mix().values()
        if population.weight
    )
    recorded = {}
    for source in dict.fromkeys(filter(None, sources)):
        options = RecordOptions(**source.model_dump(exclude={"file", "days"}))
        imported = read_for_fleet(Path(source.file), options)
        stays = recorded[source] = typical_day(imported.usable, None, 0, source.days)[0]
        log.info(
            "Sessions are drawn from %s of the %s rows of %s; `import_records()` accounts for each.",
            *(f"{len(stays):,}", f"{len(imported.table):,}", source.file),
        )
    return recorded
