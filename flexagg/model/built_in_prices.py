"""The prices that need no file: the paper's average day, and an artificial year."""

import datetime as dt

import numpy as np

from flexagg.model.prices import PriceSeries
from flexagg.model.time_grid import DANISH_TIME, midnight_utc

# These are DK1's prices of 2017, averaged by Danish clock hour. Source: Energinet, CC BY 4.0.
MEAN_DAY_EUR_MWH = (
    24.6709863014, 23.7644931507, 23.0400547945, 22.9941095890, 23.5272876712, 25.2746849315,
    29.2782739726, 33.6461095890, 35.4943561644, 34.8947945205, 34.0349315068, 33.1289863014,
    31.5414794521, 30.5842191781, 29.6803013699, 30.0348767123, 31.3634520548, 34.4709863014,
    35.1358082192, 34.7401095890, 33.0481643836, 31.3319726027, 29.8058356164, 26.5385205479,
)  # fmt: skip

SYNTHETIC = "synthetic"
"""The name by which `--prices` asks for the artificial year, and that of its zone."""
YEAR = 2001
SEED = 0


def synthetic_prices() -> PriceSeries:
    """Return an artificial year, for trying flexagg offline. Nothing measured on it means anything.

    It is the average day, with a seeded swing from day to day and a drift from hour to hour.
    """
    random, hours = np.random.default_rng(SEED), 365 * 24
    day = np.array(MEAN_DAY_EUR_MWH)
    shape = np.outer(random.lognormal(0, 0.4, 365), day - day.mean()).ravel()
    drift = np.convolve(random.normal(0, 1.6, hours + 199), 0.97 ** np.arange(200), "valid")
    start_utc = midnight_utc(dt.date(YEAR, 1, 1), DANISH_TIME) + 3600 * np.arange(hours)
    source = f"SYNTHETIC prices (artificial, seed {SEED})"
    return PriceSeries(
        source, SYNTHETIC, start_utc, np.full(hours, 3600), (day.mean() + shape + drift).round(2)
    )
