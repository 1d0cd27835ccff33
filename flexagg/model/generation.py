"""Draw a fleet from distributions (the paper's Table 1 and equation 1)."""

import numpy as np
from scipy.special import ndtr, ndtri

from flexagg.model.arrays import Floats
from flexagg.model.fleet import PERIOD_H, Fleet
from flexagg.model.settings import Choice, Distribution, FleetSettings, Uniform

DECIMALS = 3
"""Drawn hours, kWh and kW are rounded to this many decimals."""


def generate_fleet(
    size: int | None = None, seed: int | None = None, settings: FleetSettings | None = None
) -> Fleet:
    """Draw a fleet; `size` and `seed` override those of `settings`.

    Each quantity has its own random stream, so changing one distribution leaves the other
    draws alone. A vehicle that would leave before it arrives gets a stay of no length.

    >>> fleet = generate_fleet(size=100, seed=1)
    >>> len(fleet), bool(fleet.arrival_h.min() >= 16)
    (100, True)
    """
    chosen = (settings or FleetSettings()).changed(size=size, seed=seed)
    distributions = (
        chosen.battery_kwh,
        chosen.arrival_h,
        chosen.departure_h,
        chosen.initial_charge_pct,
        chosen.target_charge_pct,
        chosen.power_kw,
        chosen.efficiency,
    )
    streams = np.random.default_rng(chosen.seed).spawn(len(distributions))
    battery_kwh, arrival_h, departure_h, initial_pct, target_pct, power_kw, efficiency = (
        quantile(distribution, stream.random(chosen.size))
        for distribution, stream in zip(distributions, streams, strict=True)
    )
    energy_kwh = battery_kwh * np.maximum(target_pct - initial_pct, 0) / 100 / efficiency
    # Every vehicle must arrive before the period ends, even after rounding.
    arrival_h = np.minimum(arrival_h, PERIOD_H - 10**-DECIMALS)
    return Fleet(
        ids=np.array([f"ev{number}" for number in range(1, chosen.size + 1)], dtype=object),
        arrival_h=arrival_h.round(DECIMALS),
        departure_h=np.maximum(departure_h, arrival_h).round(DECIMALS),
        energy_kwh=energy_kwh.round(DECIMALS),
        power_kw=power_kw.round(DECIMALS),
    )


def quantile(distribution: Distribution, share: Floats) -> Floats:
    """Return the value below which each `share` of the distribution lies, for shares in [0, 1)."""
    if isinstance(distribution, Choice):
        cumulative_weights = np.cumsum(distribution.weights or np.ones(len(distribution.values)))
        return np.array(distribution.values)[
            np.searchsorted(cumulative_weights / cumulative_weights[-1], share, "right")
        ]
    if isinstance(distribution, Uniform):
        return distribution.min + share * (distribution.max - distribution.min)
    # `ndtr` is the standard normal distribution function, and `ndtri` is its inverse.
    # Floats resolve only the lower tail well, so a range above the mean is mirrored.
    scale = -distribution.sd if distribution.min > distribution.mean else distribution.sd
    cdf_at_min, cdf_at_max = ndtr((np.array(distribution.limits) - distribution.mean) / scale)
    values: Floats = distribution.mean + scale * ndtri(
        cdf_at_min + share * (cdf_at_max - cdf_at_min)
    )
    return values.clip(*distribution.limits)  # Only round-off can lie outside.
