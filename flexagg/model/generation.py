"""Draw a fleet or dated sessions, from distributions (the paper's Table 1) or from real stays.

Drawn days differ by chance and by weekday alone. They have no holidays, weather or growth.
"""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from flexagg.errors import InputError
from flexagg.model.arrays import Floats, Texts
from flexagg.model.fleet import PERIOD_H, QUANTITIES, Fleet
from flexagg.model.fleet_settings import (
    Choice,
    Distribution,
    FleetSettings,
    RecordSource,
    Uniform,
    VehicleSettings,
)
from flexagg.model.sessions import DRAWN, Sessions
from flexagg.model.time_grid import DAY_S, ONE_DAY, midnight_clock_s, to_clock

DECIMALS = 3
"""Drawn hours, kWh and kW are rounded to this many decimals."""


_QUANTITIES = (
    *("battery_kwh", "arrival_h", "departure_h", "initial_charge_pct", "target_charge_pct"),
    *("power_kw", "efficiency"),
)
"""The settings that are drawn, in the order of their random streams."""
Recorded = Mapping[RecordSource, Fleet]
"""For each file of records that the settings name, all its usable stays as if on one day."""
_ROUNDINGS: dict[str, tuple[np.ufunc, np.ufunc]] = {
    "nearest": (np.rint, np.rint),
    "outward": (np.floor, np.ceil),
}
"""How arrivals, and how departures, are rounded."""


def draw_fleet(settings: FleetSettings, recorded: Recorded | None = None) -> Fleet:
    """Draw a fleet. Its populations are mixed at random, and each has its share to one vehicle.

    Each quantity has its own random stream, so changing one distribution or weight leaves the
    other draws alone. A vehicle that would leave before it arrives gets a stay of no length.
    """
    *streams, mixer = np.random.default_rng(settings.seed).spawn(len(_QUANTITIES) + 1)
    shares = [stream.random(settings.size) for stream in streams]
    first, *others = populations = [own for own in settings.mix().values() if own.weight]
    vehicles = _vehicles(first, shares, recorded or {})
    if others:
        weights = np.cumsum([own.weight for own in populations])
        ranks = (mixer.permutation(settings.size) + 0.5) / max(settings.size, 1)
        kind = np.searchsorted(weights / weights[-1], ranks)
        for number, own in enumerate(others, start=1):
            vehicles[:, kind == number] = _vehicles(own, shares, recorded or {})[:, kind == number]
    arrival_h, departure_h, energy_kwh, power_kw = vehicles
    if settings.round_stays:
        (for_arrival, for_departure), step_h = (
            _ROUNDINGS[settings.round_stays],
            settings.round_to_minutes / 60,
        )
        arrival_h = np.minimum(for_arrival(arrival_h / step_h) * step_h, PERIOD_H - step_h)
        departure_h = for_departure(departure_h / step_h) * step_h
    ids = np.array([f"ev{number}" for number in range(1, settings.size + 1)], dtype=object)
    return Fleet(ids, arrival_h, departure_h, energy_kwh, power_kw)


def _vehicles(settings: VehicleSettings, shares: list[Floats], recorded: Recorded) -> Floats:
    """Return the rows arrival, departure, energy and power, at these quantiles of each quantity."""
    if settings.records:
        if settings.records not in recorded:
            raise InputError(
                f"This command cannot draw its fleets from records ({settings.records.file}). "
                "Use `flexagg sweep` or `flexagg generate`."
            )
        stays = recorded[settings.records]
        drawn = (shares[0] * len(stays)).astype(np.int64)
        return np.array([getattr(stays, name)[drawn] for name in QUANTITIES])
    battery_kwh, arrival_h, departure_h, initial_pct, target_pct, power_kw, efficiency = (
        quantile(getattr(settings, name), share)
        for name, share in zip(_QUANTITIES, shares, strict=True)
    )
    energy_kwh = battery_kwh * np.maximum(target_pct - initial_pct, 0) / 100 / efficiency
    # Every vehicle must arrive before the period ends, even after rounding.
    arrival_h = np.minimum(arrival_h, PERIOD_H - 10**-DECIMALS)
    vehicles = np.array([arrival_h, np.maximum(departure_h, arrival_h), energy_kwh, power_kw])
    return vehicles.round(DECIMALS, out=vehicles)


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


MAX_SESSIONS = 20_000_000


def days_to_draw(first_day: dt.date | None, last_day: dt.date | None, size: int) -> list[dt.date]:
    """Return every day of a range, or raise an `InputError` if that is no range or too large."""
    if first_day is None or last_day is None or last_day < first_day:
        raise InputError("Give both --from and --to, the first not after the second.")
    days = [first_day + n * ONE_DAY for n in range((last_day - first_day).days + 1)]
    if not 0 < size * len(days) <= MAX_SESSIONS:
        raise InputError(
            f"{size:,} sessions on each of {len(days):,} days must come to between 1 and "
            f"{MAX_SESSIONS:,}. Give another --size, or fewer days."
        )
    return days


def drawn_from_records(
    records: Sessions, days: list[dt.date], size: int, seed: int, cars: int = 0
) -> Iterator[Sessions]:
    """Yield `size` sessions for each day, drawn with replacement from those of its weekday."""
    recorded_days = (to_clock(records.arrival_utc, records.timezone) // DAY_S).astype(np.int64)
    for day in days:
        days_later = midnight_clock_s(day) // DAY_S - recorded_days
        same_weekday = np.flatnonzero(days_later % 7 == 0)
        if len(same_weekday) == 0:
            raise InputError(
                f"No usable record begins on a {day:%A}, so none can be drawn for {day}. Give "
                "records of a whole week."
            )
        drawn = np.random.default_rng([seed, day.toordinal()]).choice(same_weekday, size)
        yield as_drawn(records.take(drawn).moved_by(days_later[drawn]), day, cars)


def day_seed(seed: int, day: dt.date) -> int:
    """Return the seed of one day's fleet. It does not depend on which other days are drawn."""
    return int(np.random.default_rng([seed, day.toordinal()]).integers(2**62))


def as_drawn(sessions: Sessions, day: dt.date, cars: int = 0) -> Sessions:
    """Return one day's drawn sessions in order, numbered, and of no vehicle, charger or site.

    They stand for so many `cars`, if that is known.
    """
    ids: Texts = np.array([f"{day:%y%m%d}-{n + 1}" for n in range(len(sessions))], dtype=object)
    origin = f"{DRAWN} for {cars} cars" if cars else DRAWN
    return replace(sessions.by_arrival().unnamed(), ids=ids, origin=origin, site_keys=None)
