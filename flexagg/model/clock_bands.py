"""Read values by time of day, written as bands such as "17-21=90,21-17=15"."""

import re

import numpy as np

from flexagg.errors import InputError
from flexagg.model.arrays import Floats
from flexagg.model.time_grid import QUARTERS_PER_DAY

QUARTERS_AN_HOUR = 4
_BAND = re.compile(r"\s*(\d+(?:\.\d+)?)\s*-\s*(\d+(?:\.\d+)?)\s*=\s*(-?\d{1,6}(?:\.\d+)?)\s*")


def read_bands(given: str, option: str, unit: str) -> Floats:
    """Read bands written as FROM-TO=VALUE, separated by commas.

    Parameters
    ----------
    given : str
        The bands. FROM and TO are clock hours, and a band may run past midnight.
    option : str
        What messages call the argument.
    unit : str
        What messages write in place of VALUE.

    Returns
    -------
    numpy.ndarray
        The value in each of the day's 96 quarters of an hour, or NaN outside all bands.
    """
    values = np.full(QUARTERS_PER_DAY, np.nan)
    for band in given.split(","):
        match = _BAND.fullmatch(band)
        begin, end = (
            (QUARTERS_AN_HOUR * float(hour) for hour in match.groups()[:2]) if match else (0.0, 0.0)
        )
        if not match or begin == end or begin % 1 or end % 1 or max(begin, end) > QUARTERS_PER_DAY:
            raise InputError(
                f"{option}: {band!r} is not a band. Write FROM-TO={unit}, such as 17-21=90, "
                "with clock hours from 0 to 24 in whole quarters."
            )
        if end < begin:  # The band runs past midnight.
            end += QUARTERS_PER_DAY
        quarters = np.arange(int(begin), int(end)) % QUARTERS_PER_DAY
        if not np.isnan(values[quarters]).all():
            raise InputError(
                f"{option}: {band!r} overlaps an earlier band. Give each hour one value."
            )
        values[quarters] = float(match[3])
    return values
