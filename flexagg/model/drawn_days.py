"""Dated sessions for each day of a range, drawn from records or from distributions.

Drawn days differ by chance and by weekday alone. They have no holidays, weather or growth.
"""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flexagg.errors import InputError
from flexagg.model.arrays import Texts
from flexagg.model.sessions import DRAWN, Sessions
from flexagg.model.time_grid import DAY_S, ONE_DAY, midnight_clock_s, to_clock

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
