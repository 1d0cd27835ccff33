"""Record what a study was made from, and decide whether an earlier run's year belongs to it."""

import io
import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexagg.config import Config
from flexagg.formats.text import read_bytes
from flexagg.store.sealed import sha256
from flexagg.studies.paper.results import study_strategies
from flexagg.studies.period import Period
from flexagg.version import __version__

_LIBRARIES = ("numpy", "pandas", "scipy", "numba", "matplotlib")
_QUOTED_VERSIONS = ("0.1.0", __version__)
"""These releases give the same yearly numbers for the same settings."""
_QUOTED_TABLES = ("comparison", "sensitivity", "backtest")
_LEFT_OUT = (
    "Left out for want of a year's prices: DP's daily cost reduction, the periods that each "
    "strategy wins, the backtest, and the other zone. To make them, run `make paper-figures PRICES=FILE` or "
    "`flexagg paper --prices FILE`; `flexagg prices download 2017` gets the file."
)


def new_manifest(config: Config) -> dict[str, Any]:
    """Return the settings, seeds and versions from which the study can be made again."""
    versions = {"flexagg": __version__, "python": platform.python_version()}
    return {
        "settings": config.model_dump(mode="json", exclude={"sweep", "dispatch"}),
        "strategies": [strategy.name for strategy in study_strategies()],
        "seeds": {
            size: [s for n, s in config.study.fleets() if n == size] for size in config.study.sizes
        },
        "versions": versions | {name: version(name) for name in _LIBRARIES},
        "inputs": {},
    }


def average_day(period: Period) -> list[float]:
    """Return the first day's prices, rounded, by which two runs' prices are compared."""
    return [round(price, 6) for price in np.split(period.spot_eur_mwh, 2)[0].tolist()]


def earlier_year(
    folder: Path, manifest: dict[str, Any], period: Period
) -> tuple[dict[str, pd.DataFrame], str]:
    """Return an earlier run's yearly tables if they belong to this study, and what to say of them."""
    if not (folder / "manifest.json").exists():
        return {}, _LEFT_OUT
    kept = f"{_LEFT_OUT} [year/](year/README.md) is kept from an earlier run"
    try:
        earlier = json.loads(read_bytes(folder / "manifest.json"))
        contents = {
            n: read_bytes(folder / f"{n}.csv") for n in _QUOTED_TABLES if n in earlier["tables"]
        }
        same = (
            _study_settings(earlier) == _study_settings(manifest)
            and earlier["versions"]["flexagg"] in _QUOTED_VERSIONS
            and earlier["average_day_eur_mwh"] == average_day(period)
            and all(
                sha256(content) == earlier["tables"][name] for name, content in contents.items()
            )
        )
    except (ValueError, KeyError, TypeError):
        same = False
    if not same:
        return {}, f"{kept} with other settings, prices or files, and none of its numbers is used."
    tables = {
        name: pd.read_csv(io.BytesIO(content), dtype={"paper": str})
        for name, content in contents.items()
    }
    return (
        tables,
        f"{kept} with the same settings, and its numbers are quoted here.",
    )


def _study_settings(manifest: dict[str, Any]) -> dict[str, Any]:
    """Return a manifest's settings, with the default of each that was added after it was written."""
    return Config.model_validate(manifest["settings"]).model_dump(
        mode="json", exclude={"sweep", "dispatch"}
    )
