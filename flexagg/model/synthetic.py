"""An artificial year of prices, for trying flexagg offline. Nothing measured on it means anything."""

import datetime as dt

import numpy as np

from flexagg.model.prices import PriceSeries, built_in_period
from flexagg.model.time_grid import DANISH_TIME, midnight_utc

NAME = "synthetic"
YEAR = 2001
SEED = 0


def synthetic_prices() -> PriceSeries:
    """The built-in day, with a seeded swing from day to day and a drift from hour to hour."""
    random, hours = np.random.default_rng(SEED), 365 * 24
    day = built_in_period().spot_eur_mwh[:24]
    shape = np.outer(random.lognormal(0, 0.4, 365), day - day.mean()).ravel()
    drift = np.convolve(random.normal(0, 1.6, hours + 199), 0.97 ** np.arange(200), "valid")
    start_utc = midnight_utc(dt.date(YEAR, 1, 1), DANISH_TIME) + 3600 * np.arange(hours)
    source = f"SYNTHETIC prices (artificial, seed {SEED})"
    return PriceSeries(
        source, NAME, start_utc, np.full(hours, 3600), (day.mean() + shape + drift).round(2)
    )
