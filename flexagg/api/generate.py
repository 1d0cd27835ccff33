"""`flexagg generate`: draw a fleet into a run folder."""

import logging
from pathlib import Path

from flexagg.api.settings import read_settings, with_flags
from flexagg.config import Config
from flexagg.formats.run import Run
from flexagg.model.fleet import Fleet
from flexagg.model.generation import generate_fleet

log = logging.getLogger(__name__)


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
