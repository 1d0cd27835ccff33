"""`flexagg generate`."""

from typing import Any

import click

import flexagg
from flexagg.cli import options, output


@click.command()
@click.option("--size", type=int, help="Sessions a day, each of one vehicle.  [default: 40000]")
@click.option(
    "--cars", type=click.IntRange(min=1), help="As --size, but `replay` then gives a car's saving."
)
@click.option("--seed", type=int, help="The same seed gives the same fleet.  [default: 0]")
@options.day_range("no dates", "no dates")
@options.config
@options.run
@options.as_json
def generate(as_json: bool, **given: Any) -> None:
    """Draw a fleet, by default the paper's.

    With --from and --to it draws one for each day, as the dated sessions that `replay` takes.

    \b
    Example:
      flexagg generate --size 5000 --seed 1
    """
    record = flexagg.generate(**given).record
    size = (
        output.sessions_line(record)
        if "sessions" in record
        else output.fleet_line(record, "vehicle")
    )
    output.result(as_json, record, size, f"Wrote {record['file']}")
