"""Price files: `time_utc`, then one column of EUR/MWh for each zone."""

from pathlib import Path

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.table import Table
from flexagg.prices import PriceSeries


def read_prices(path: Path | str, zone: str | None = None) -> PriceSeries:
    """Read one zone's prices: by default the file's only zone, else DK1. An empty cell is a gap."""
    table = Table(Path(path), ["time_utc"])
    zones = [name for name in table.header if name != "time_utc"]
    zone = zone[:3].upper() + zone[3:] if zone else zones[0] if len(zones) == 1 else "DK1"
    if zone not in zones:
        raise InputError(f"{path} has no zone {zone}. Choose from {', '.join(zones)} with --zone.")
    times = pd.to_datetime(
        pd.Index(table.texts("time_utc")), utc=True, format="ISO8601", errors="coerce"
    )
    table.fault(np.asarray(times.isna()), "time_utc must be a time such as 2017-01-01T00:00:00Z")
    table.fault(
        times.duplicated() & np.asarray(times.notna()), "the time appears above; remove one row"
    )
    prices = table.numbers(zone, may_be_empty=True)
    table.check()
    order = np.argsort(times.to_numpy())
    start_utc, prices = (
        times.tz_convert(None).to_numpy("datetime64[s]").astype(np.int64)[order],
        prices[order],
    )
    known = ~np.isnan(prices)
    if known.sum() < 2:
        raise InputError(f"{path} has fewer than two {zone} prices. Give a longer file.")
    # In an hour that has quarter-hour rows, every row is a quarter of an hour.
    quartered = np.isin(start_utc // 3600, start_utc[start_utc % 3600 != 0] // 3600)
    return PriceSeries(
        str(path), zone, start_utc[known], np.where(quartered, 900, 3600)[known], prices[known]
    )


def read_balancing(path: Path | str, zone: str) -> tuple[PriceSeries, PriceSeries]:
    """The prices of a shortage and of a surplus, from the columns `ZONE_up` and `ZONE_down`."""
    return read_prices(path, f"{zone}_up"), read_prices(path, f"{zone}_down")
