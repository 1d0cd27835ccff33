"""Read values by time of day, written as bands such as "17-21=90,21:30-05:30=15"."""

import re

import numpy as np

from flexagg.errors import InputError
from flexagg.model.arrays import Floats, Mask
from flexagg.model.time_grid import QUARTERS_PER_DAY

QUARTERS_AN_HOUR = 4
MINUTES_PER_DAY = 24 * 60
CLOCK_HINT = "a time from 0 to 24, such as 17, 21:30 or 21.5"
END_HINT = "a band stops before its end, so write 22:00 and not 21:59"
DASH = r"\s*(?:[-\u2013\u2014]|\bto\b)\s*"
"""This matches what stands between the two ends of a range."""
_TIME = r"(\d{1,2}:[0-5]\d|\d+(?:\.\d+)?)"
_BAND = re.compile(rf"\s*{_TIME}{DASH}{_TIME}\s*=\s*(-?\d{{1,6}}(?:\.\d+)?)\s*")


def read_bands(given: str, option: str, unit: str) -> Floats:
    """Read bands written as FROM-TO=VALUE, separated by commas.

    Parameters
    ----------
    given : str
        The bands. FROM and TO are clock hours or HH:MM, and a band may run past midnight.
    option : str
        What messages call the argument.
    unit : str
        What messages write in place of VALUE.

    Returns
    -------
    numpy.ndarray
        The value in each minute of the day, or NaN outside all bands.
    """
    values = np.full(MINUTES_PER_DAY, np.nan)
    for band in given.split(","):
        match = _BAND.fullmatch(band)
        first, stop = map(_minute_of, match.groups()[:2]) if match else (np.nan, np.nan)
        if not match or np.isnan(first + stop) or first == stop:
            raise InputError(
                f"{option}: {band!r} is not a band. Write FROM-TO={unit}, such as 17-21=90, "
                f"where each end is {CLOCK_HINT}."
            )
        if is_last_minute(np.array(stop)):
            raise InputError(f"{option}: {band!r} ends a minute early: {END_HINT}.")
        is_inside = between(np.array([first]), np.array([stop]), MINUTES_PER_DAY)[0]
        if not np.isnan(values[is_inside]).all():
            raise InputError(
                f"{option}: {band!r} overlaps an earlier band. Give each hour one value."
            )
        values[is_inside] = float(match[3])
    return values


def _minute_of(time: str) -> float:
    hours, colon, minutes = time.partition(":")
    return float(clock_minutes(np.array(float(hours) + float(minutes or 0) / 60), bool(colon)))


def clock_minutes(hours: Floats, has_colon: Mask | bool) -> Floats:
    """Return clock hours as whole minutes after midnight, or NaN where they are no time of day.

    A time that was written without a colon must be a whole quarter, since 21.30 may mean 21:30.
    """
    minutes = np.rint(60 * hours)
    is_whole = (np.abs(60 * hours - minutes) < 1e-6) & (has_colon | (minutes % 15 == 0))
    return np.where(is_whole & (hours >= 0) & (hours <= 24), minutes, np.nan)


def is_last_minute(minutes: Floats) -> Mask:
    """Return a mask of times such as 21:59, which as the end of a band would leave a minute out."""
    return np.asarray(minutes % 30 == 29)


def between(first_minute: Floats, stop_minute: Floats, steps: int) -> Mask:
    """Return a mask of a day's equal steps (columns) in each span (rows), which may pass midnight."""
    length = stop_minute - first_minute + MINUTES_PER_DAY * (stop_minute <= first_minute)
    since = np.arange(0, MINUTES_PER_DAY, MINUTES_PER_DAY // steps) - first_minute[:, None]
    return np.asarray(since % MINUTES_PER_DAY < length[:, None])


def by_quarter(by_minute: Floats) -> Floats:
    """Return a day's values with a row for each quarter of an hour, and a column for each minute."""
    return by_minute.reshape(QUARTERS_PER_DAY, -1)


def quarter_means(by_minute: Floats) -> Floats:
    """Return the time-weighted mean in each quarter of an hour. One value comes back exactly."""
    values = by_quarter(by_minute)
    return np.asarray(values[:, 0] + (values - values[:, :1]).mean(axis=1))
