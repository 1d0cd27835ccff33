"""Generate a fleet or dated sessions, from distributions (the paper's Table 1) or from records.

Generated days differ only by chance and by weekday. They have no holidays, weather or growth.
"""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from flexagg.errors import InputError
from flexagg.model.arrays import Floats, Ints, Texts
from flexagg.model.fleet import PERIOD_H, QUANTITIES, Fleet, Profiles
from flexagg.model.fleet_settings import (
    Choice,
    Distribution,
    FleetSettings,
    RecordSource,
    Uniform,
    VehicleSettings,
)
from flexagg.model.sessions import DRAWN, Sessions
from flexagg.model.time_grid import DAY_S, HOUR_S, ONE_DAY, midnight_clock_s, to_clock

DECIMALS = 3
"""Drawn hours, kWh and kW are rounded to this many decimals."""
MAX_SESSIONS = 20_000_000
"""The largest number of dated sessions that is generated or read, to bound memory."""
_SAMPLED_SETTINGS = (
    *("battery_kwh", "arrival_h", "departure_h", "initial_charge_pct", "target_charge_pct"),
    *("power_kw", "efficiency"),
)
"""The settings that are sampled, in the order of their random streams."""
_ROUNDINGS: dict[str, tuple[np.ufunc, np.ufunc]] = {
    "nearest": (np.rint, np.rint),
    "outward": (np.floor, np.ceil),
}
"""For each value of `round_stays`, the functions that round arrivals and departures."""

RecordedFleets = Mapping[RecordSource, Fleet]
"""Maps each file of records in the settings to its usable stays, placed on a single day."""


def draw_fleet(settings: FleetSettings, recorded: RecordedFleets | None = None) -> Fleet:
    """Generate a random fleet.

    A vehicle's energy follows the paper's equation 1::

        energy_kwh = battery_kwh * max(target_charge_pct - initial_charge_pct, 0) / 100 / efficiency

    Each quantity has a separate random stream, so changing one distribution or weight leaves the
    other draws unchanged. Populations are shuffled, and each gets its share of the fleet to within
    one vehicle. A vehicle that would leave before it arrives gets a stay of zero length. A recorded load
    keeps its fixed profile, and its stay is not rounded if the profile would then not fit.

    Parameters
    ----------
    settings : FleetSettings
        The size, the seed and the distributions.
    recorded : mapping of RecordSource to Fleet, optional
        The stays in each file of records that the settings name.

    Returns
    -------
    Fleet
        An undated fleet with the ids `ev1`, `ev2` and so on.
    """
    *streams, shuffler = np.random.default_rng(settings.seed).spawn(len(_SAMPLED_SETTINGS) + 1)
    probabilities = [stream.random(settings.size) for stream in streams]
    populations = [population for population in settings.mix().values() if population.weight]
    recorded = recorded or {}
    vehicles = _sample_vehicles(populations[0], probabilities, recorded)
    population_of_vehicle = np.zeros(settings.size, dtype=np.int64)
    if len(populations) > 1:
        cumulative_weights = np.cumsum([population.weight for population in populations])
        ranks = (shuffler.permutation(settings.size) + 0.5) / max(settings.size, 1)
        population_of_vehicle = np.searchsorted(cumulative_weights / cumulative_weights[-1], ranks)
        for index, population in enumerate(populations[1:], start=1):
            is_member = population_of_vehicle == index
            sample = _sample_vehicles(population, probabilities, recorded)
            vehicles[:, is_member] = sample[:, is_member]
    sources = [recorded[kind.records] if kind.records else None for kind in populations]
    profiles = _sample_profiles(sources, population_of_vehicle, probabilities)
    arrival_h, departure_h, energy_kwh, power_kw = vehicles
    if settings.round_stays:
        round_arrival, round_departure = _ROUNDINGS[settings.round_stays]
        step_h = settings.round_to_minutes / 60
        start_h = np.minimum(round_arrival(arrival_h / step_h) * step_h, PERIOD_H - step_h)
        end_h = round_departure(departure_h / step_h) * step_h
        stay_h = np.minimum(end_h, PERIOD_H) - start_h
        fits = profiles is None or profiles.duration_h <= stay_h + 1e-6
        arrival_h, departure_h = np.where(fits, [start_h, end_h], [arrival_h, departure_h])
    ids = np.array([f"ev{number}" for number in range(1, settings.size + 1)], dtype=object)
    return Fleet(ids, arrival_h, departure_h, energy_kwh, power_kw, profiles)


def draw_sessions(
    settings: FleetSettings,
    days: Iterable[dt.date],
    timezone: str,
    recorded: RecordedFleets,
    cars: int = 0,
) -> Iterator[Sessions]:
    """Yield each day's sessions: a fleet of its own, with what its drivers state.

    Parameters
    ----------
    settings : FleetSettings
        The size of each day's fleet, the seed and the distributions.
    days : iterable of datetime.date
        The days to generate. A day's sample does not depend on the others.
    timezone : str
        The zone whose clock the drawn hours are read on.
    recorded : mapping of RecordSource to Fleet
        The stays in each file of records that the settings name.
    cars : int, optional
        The number of cars that the sessions represent, or 0 if it is unknown.

    Yields
    ------
    Sessions
        One day's sessions, sorted by arrival.

    Raises
    ------
    InputError
        If a population has loads with fixed profiles, which `sessions.csv` and a replay cannot hold.
    """
    for population in settings.mix().values():
        source = population.records if population.weight else None
        if source and source in recorded and _has_profiles(recorded[source]):
            raise InputError(
                f"{source.file} holds loads with profiles of their own, and dated sessions are "
                "vehicles only. Give that population `weight: 0`, or draw one day's fleet, "
                "without `first_day=` and `last_day=`."
            )
    for day in days:
        of_day = settings.changed(seed=day_seed(settings.seed, day))
        sessions = Sessions.of_fleet(draw_fleet(of_day, recorded), day, timezone, clock_hours=True)
        yield label_as_drawn(with_drawn_statements(sessions, of_day), day, cars)


def with_drawn_statements(sessions: Sessions, settings: FleetSettings) -> Sessions:
    """Add what the drivers state, if the settings give an error for it.

    The errors have random streams of their own, so the sessions are the same with and without them. A
    departure that would not lie after the arrival, or a need that would not be positive, is not stated.
    """
    error_h, factor = settings.stated_departure_error_h, settings.stated_energy_factor
    if error_h is None and factor is None:
        return sessions
    probabilities = np.random.default_rng([settings.seed, 1]).random((2, len(sessions)))
    error_s = 0 if error_h is None else np.rint(HOUR_S * quantile(error_h, probabilities[0]))
    stated_utc = sessions.departure_utc + error_s
    stated_kwh = sessions.energy_kwh * (1 if factor is None else quantile(factor, probabilities[1]))
    return replace(
        sessions,
        stated_departure_utc=np.where(stated_utc > sessions.arrival_utc, stated_utc, np.nan),
        stated_energy_kwh=np.where(stated_kwh > 0, stated_kwh.round(DECIMALS), np.nan),
    )


def draw_absent(size: int, settings: FleetSettings, day: dt.date | None) -> Ints:
    """Return the indices of the vehicles that stay away on a day, or on the average day."""
    random = np.random.default_rng([settings.seed, day.toordinal() if day else 2])
    return random.choice(size, round(settings.absent * size), replace=False)


def quantile(distribution: Distribution, probability: Floats) -> Floats:
    """Return the distribution's quantile (inverse CDF) at each probability in [0, 1)."""
    if isinstance(distribution, Choice):
        cumulative_weights = np.cumsum(distribution.weights or np.ones(len(distribution.values)))
        return np.array(distribution.values)[
            np.searchsorted(cumulative_weights / cumulative_weights[-1], probability, "right")
        ]
    if isinstance(distribution, Uniform):
        return distribution.min + probability * (distribution.max - distribution.min)
    from scipy.special import ndtr, ndtri  # It is slow to import, and most commands draw nothing.

    # `ndtr` is the standard normal distribution function, and `ndtri` is its inverse.
    # Floats resolve only the lower tail well, so a range above the mean is mirrored.
    scale = -distribution.sd if distribution.min > distribution.mean else distribution.sd
    cdf_at_min, cdf_at_max = ndtr((np.array(distribution.limits) - distribution.mean) / scale)
    values: Floats = distribution.mean + scale * ndtri(
        cdf_at_min + probability * (cdf_at_max - cdf_at_min)
    )
    return values.clip(*distribution.limits)  # Only round-off can lie outside.


def days_to_draw(first_day: dt.date | None, last_day: dt.date | None, size: int) -> list[dt.date]:
    """Return all days of an inclusive range, on each of which `size` sessions will be drawn.

    Raise an `InputError` if the range is incomplete or reversed, or holds too many sessions.
    """
    if first_day is None or last_day is None or last_day < first_day:
        raise InputError("Give both `first_day=` and `last_day=`, the first not after the second.")
    days = [first_day + n * ONE_DAY for n in range((last_day - first_day).days + 1)]
    if not 0 < size * len(days) <= MAX_SESSIONS:
        raise InputError(
            f"{size:,} sessions on each of {len(days):,} days must come to between 1 and "
            f"{MAX_SESSIONS:,}. Give another `size=`, or fewer days."
        )
    return days


def draw_from_records(
    records: Sessions, days: list[dt.date], size: int, seed: int, cars: int = 0
) -> Iterator[Sessions]:
    """Yield each day's sessions, sampled with replacement from the records of the same weekday.

    Parameters
    ----------
    records : Sessions
        The real sessions to sample from. A sampled session keeps its clock times.
    days : list of datetime.date
        The days to generate.
    size : int
        The number of sessions per day.
    seed : int
        The random seed. A day's sample does not depend on which other days are generated.
    cars : int, optional
        The number of cars that the sessions represent, or 0 if it is unknown.

    Yields
    ------
    Sessions
        One day's sessions, sorted by arrival.
    """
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
        yield label_as_drawn(records.take(drawn).moved_by(days_later[drawn]), day, cars)


def day_seed(seed: int, day: dt.date) -> int:
    """Return the seed of one day's fleet. It does not depend on which other days are drawn."""
    return int(np.random.default_rng([seed, day.toordinal()]).integers(2**62))


def label_as_drawn(sessions: Sessions, day: dt.date, cars: int = 0) -> Sessions:
    """Sort one day's generated sessions by arrival, number them, and mark them as generated.

    Their vehicles, chargers and sites are dropped. `cars` is the number of cars that they
    represent, or 0 if it is unknown.
    """
    ids: Texts = np.array([f"{day:%y%m%d}-{n + 1}" for n in range(len(sessions))], dtype=object)
    origin = f"{DRAWN} for {cars} cars" if cars else DRAWN
    return replace(sessions.by_arrival().without_names(), ids=ids, origin=origin, site_keys=None)


def _sample_vehicles(
    settings: VehicleSettings, probabilities: list[Floats], recorded: RecordedFleets
) -> Floats:
    """Return rows of arrival, departure, energy and power, by inverse transform sampling."""
    if settings.records:
        if settings.records not in recorded:
            raise InputError(
                f"This command cannot draw its fleets from records ({settings.records.file}). "
                "Use `sweep()` or `generate()`."
            )
        stays = recorded[settings.records]
        drawn = _drawn_records(stays, probabilities)
        return np.array([getattr(stays, name)[drawn] for name in QUANTITIES])
    battery_kwh, arrival_h, departure_h, initial_pct, target_pct, power_kw, efficiency = (
        quantile(getattr(settings, name), probability)
        for name, probability in zip(_SAMPLED_SETTINGS, probabilities, strict=True)
    )
    energy_kwh = battery_kwh * np.maximum(target_pct - initial_pct, 0) / 100 / efficiency
    # Every vehicle must arrive before the period ends, even after rounding.
    arrival_h = np.minimum(arrival_h, PERIOD_H - 10**-DECIMALS)
    vehicles = np.array([arrival_h, np.maximum(departure_h, arrival_h), energy_kwh, power_kw])
    return vehicles.round(DECIMALS, out=vehicles)


def _drawn_records(stays: Fleet, probabilities: list[Floats]) -> Ints:
    """Return the record that each vehicle of the fleet gets if it is drawn from these stays."""
    return (probabilities[0] * len(stays)).astype(np.int64)


def _has_profiles(stays: Fleet) -> bool:
    return stays.profiles is not None and bool(stays.profiles.lengths.any())


def _sample_profiles(
    sources: list[Fleet | None], population_of_vehicle: Ints, probabilities: list[Floats]
) -> Profiles | None:
    """Return each drawn load's fixed profile, or `None` if the fleet has only vehicles.

    `sources` holds each population's recorded stays, or `None` if it is drawn from distributions.
    """
    # The populations' profiles are put in one table, after an empty one that all vehicles share.
    table, rows = Profiles.none(1), np.zeros_like(population_of_vehicle)
    for index, stays in enumerate(sources):
        if stays and stays.profiles:
            drawn = len(table.lengths) + _drawn_records(stays, probabilities)
            rows = np.where(population_of_vehicle == index, drawn, rows)
            table = Profiles.joined([table, stays.profiles])
    return table.take(rows) if table.lengths[rows].any() else None
