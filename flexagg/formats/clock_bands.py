"""Values by the time of day, as typed on the command line."""

import re

import numpy as np

from flexagg.errors import InputError
from flexagg.model.arrays import Floats
from flexagg.model.time_grid import QUARTERS_A_DAY

QUARTERS_AN_HOUR = 4
_BAND = re.compile(r"\s*(\d+(?:\.\d+)?)\s*-\s*(\d+(?:\.\d+)?)\s*=\s*(-?\d{1,6}(?:\.\d+)?)\s*")


def read_bands(given: str, option: str, unit: str) -> Floats:
    """Return the value in each quarter of an hour from bands written as FROM-TO=VALUE, or NaN.

    FROM and TO are clock hours, and a band may run past midnight.
    """
    values = np.full(QUARTERS_A_DAY, np.nan)
    for band in given.split(","):
        match = _BAND.fullmatch(band)
        begin, end = (
            (QUARTERS_AN_HOUR * float(hour) for hour in match.groups()[:2]) if match else (0.0, 0.0)
        )
        if not match or begin == end or begin % 1 or end % 1 or max(begin, end) > QUARTERS_A_DAY:
            raise InputError(
                f"{option}: {band!r} is not a band. Write FROM-TO={unit}, such as 17-21=90, "
                "with clock hours from 0 to 24 in whole quarters."
            )
        if end < begin:  # The band runs past midnight.
            end += QUARTERS_A_DAY
        quarters = np.arange(int(begin), int(end)) % QUARTERS_A_DAY
        if not np.isnan(values[quarters]).all():
            raise InputError(
                f"{option}: {band!r} overlaps an earlier band. Give each hour one value."
            )
        values[quarters] = float(match[3])
    return values
