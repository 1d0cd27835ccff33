"""Read the yearly tables of an earlier run of the paper's study, if its manifest matches."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexagg.config import Config
from flexagg.formats.text import read_bytes
from flexagg.store.sealed import sha256
from flexagg.studies.period import Period
from flexagg.version import __version__

_QUOTED_VERSIONS = ("0.1.0", __version__)
"""These releases give the same yearly numbers for the same settings."""
_QUOTED_TABLES = ("comparison", "sensitivity", "backtest")


def average_day(period: Period) -> list[float]:
    """Return the first day's prices, rounded, by which two runs' prices are compared."""
    return [round(price, 6) for price in np.split(period.spot_eur_mwh, 2)[0].tolist()]


def earlier_year(
    folder: Path, manifest: dict[str, Any], period: Period
) -> tuple[dict[str, pd.DataFrame], bool]:
    """Return an earlier run's yearly tables, and whether the folder holds such a run.

    There are no tables unless that run had the settings in `manifest` and the prices of `period`,
    and its files are unedited.
    """
    if not (folder / "manifest.json").exists():
        return {}, False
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
        return {}, True
    tables = {
        name: pd.read_csv(io.BytesIO(content), dtype={"paper": str})
        for name, content in contents.items()
    }
    return tables, True


def _study_settings(manifest: dict[str, Any]) -> dict[str, Any]:
    """Return a manifest's settings, with the default of each that was added after it was written."""
    return Config.model_validate(manifest["settings"]).model_dump(
        mode="json", exclude={"sweep", "dispatch", "limits"}
    )
