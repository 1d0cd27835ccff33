"""`flexagg generate`."""

import datetime as dt
from pathlib import Path

import click

from flexagg.cli import options, output


@click.command()
@click.option("--size", type=int, help="Number of vehicles.  [default: 40000]")
@click.option("--seed", type=int, help="The same seed gives the same fleet.  [default: 0]")
@options.day_range("no dates", "no dates")
@options.config
@options.run
@options.as_json
def generate(
    size: int | None,
    seed: int | None,
    config_path: Path | None,
    folder: Path,
    as_json: bool,
    first_day: dt.date | None,
    last_day: dt.date | None,
) -> None:
    """Draw a fleet, by default the paper's.

    With --from and --to it draws one for each day, as the dated sessions that `replay` takes.

    \b
    Example:
      flexagg generate --size 5000 --seed 1
    """
    from flexagg.api.fleets import fleet_record
    from flexagg.api.generate import generate_days_run, generate_run

    if first_day or last_day:
        record = generate_days_run(
            folder, first_day, last_day, size=size, seed=seed, config_path=config_path
        )
        output.result(as_json, record, output.sessions_line(record), f"Wrote {record['file']}")
        return
    fleet = generate_run(folder, size=size, seed=seed, config_path=config_path)
    path = folder / "fleet.csv"
    record = {**fleet_record(fleet), "file": str(path)}
    output.result(as_json, record, output.fleet_line(fleet), f"Wrote {path}")
