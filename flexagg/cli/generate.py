"""`flexagg generate`."""

from pathlib import Path

import click

from flexagg.api import inputs
from flexagg.cli import options, output


@click.command()
@click.option("--size", type=int, help="Number of vehicles.  [default: 40000]")
@click.option("--seed", type=int, help="The same seed gives the same fleet.  [default: 0]")
@options.config
@options.run
@options.as_json
def generate(
    size: int | None, seed: int | None, config_path: Path | None, folder: Path, as_json: bool
) -> None:
    """Draw a fleet, by default the paper's.

    \b
    Example:
      flexagg generate --size 5000 --seed 1
    """
    from flexagg.config import Config
    from flexagg.formats.run import Run
    from flexagg.model.generation import generate_fleet

    settings = inputs.read_settings(config_path)
    fleet = generate_fleet(settings=inputs.with_flags(settings.fleet, size=size, seed=seed))
    run = Run(folder)
    run.write_fleet(fleet)
    if (settings.market, settings.strategy) != (Config().market, Config().strategy):
        output.note(
            f"{config_path} changes the market or the strategies: pass it to aggregate too."
        )
    record, line = output.fleet_summary(fleet)
    output.result(as_json, {**record, "file": str(run.fleet_path)}, line, f"Wrote {run.fleet_path}")
