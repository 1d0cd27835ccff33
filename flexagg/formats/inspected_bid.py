"""Read what only an inspection needs from a bid's folder."""

from pathlib import Path

import pyarrow as pa
from pydantic import ValidationError

from flexagg.formats.bid_files import ORDERS, SCHEDULE
from flexagg.formats.sealed import damaged, unseal
from flexagg.formats.text import read_bytes
from flexagg.formats.writing import read_columns, unguarded
from flexagg.model.settings import StrategySettings


def stored_settings(folder: Path, hint: str) -> StrategySettings:
    """Read the settings with which a bid was made."""
    try:
        record = unseal(folder / ORDERS, hint).record
        return StrategySettings.model_validate(record["settings"]["strategy"])
    except (ValidationError, KeyError):
        raise damaged(folder / ORDERS, hint) from None


def evaluated_start_h(folder: Path, vehicle_id: str) -> float | None:
    """Read a vehicle's start from the bid's schedule, if the bid has been evaluated."""
    if not (path := folder / SCHEDULE).exists():
        return None
    content = read_bytes(path)
    try:
        kinds = {"id": pa.string(), "order": pa.string(), "start_h": pa.float64()}
        cells = read_columns(content, kinds)
        ids = unguarded(cells["id"].to_numpy()).tolist()
        return float(cells["start_h"][ids.index(vehicle_id)].as_py())
    except (ValueError, KeyError, TypeError):
        raise damaged(path, "Run `flexagg evaluate` again.") from None
