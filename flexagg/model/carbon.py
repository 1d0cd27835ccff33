"""The average carbon intensity of a bidding zone's electricity over time."""

from dataclasses import dataclass, replace

import numpy as np

from flexagg.errors import InputError
from flexagg.model.arrays import Floats
from flexagg.model.prices import PriceSeries, gaps_text
from flexagg.model.time_grid import HOUR_S, TimeGrid, time_text

MAX_INTERPOLATED_H = 3
"""The longest gap that is interpolated. It was chosen to cover a clock change's repeated hours."""


@dataclass(frozen=True, eq=False)
class CarbonIntensity:
    """The average emissions of a kilowatt-hour that is consumed in each interval.

    Attributes
    ----------
    series : PriceSeries
        The intensity, in the place of a price. [g CO2/kWh]
    interpolated_utc : tuple of (int, int)
        The start and end of each gap in the source that was filled. [s since 1970]
    """

    series: PriceSeries
    interpolated_utc: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of(cls, series: PriceSeries) -> "CarbonIntensity":
        """Fill each short gap with the mean of the two values beside it.

        Leaving such hours out would favour whichever strategy charges most in them.
        """
        ends_utc = series.start_utc + series.seconds
        gaps_s = series.start_utc[1:] - ends_utc[:-1]
        before = np.flatnonzero((gaps_s > 0) & (gaps_s <= MAX_INTERPOLATED_H * HOUR_S))
        means = (series.eur_mwh[before] + series.eur_mwh[before + 1]) / 2
        filled = replace(
            series,
            start_utc=np.insert(series.start_utc, before + 1, ends_utc[before]),
            seconds=np.insert(series.seconds, before + 1, gaps_s[before]),
            eur_mwh=np.insert(series.eur_mwh, before + 1, means),
        )
        gaps = zip(ends_utc[before].tolist(), series.start_utc[before + 1].tolist(), strict=True)
        return cls(filled, tuple(gaps))

    def in_slots(self, grid: TimeGrid) -> Floats:
        """Return the mean intensity in each slot, or NaN where it is unknown. [g CO2/kWh]"""
        return self.series.means(grid.starts_utc, grid.slot_minutes)

    def require_cover(self, start_utc: int, end_utc: int, timezone: str) -> None:
        """Raise an `InputError` that names the gaps between two moments, if there are any."""
        if gaps := self.series.gaps(start_utc, end_utc):
            raise InputError(
                f"{self.series.source} has no CO2 intensity {gaps_text(gaps, timezone)}. The sessions "
                f"need it from {time_text(start_utc, timezone)} to {time_text(end_utc, timezone)}, "
                f"and only gaps of up to {MAX_INTERPOLATED_H} hours are interpolated. Add the missing "
                "values, choose other days with `first_day=` and `last_day=`, or leave out `co2=`."
            )

    def interpolated_between(self, start_utc: int, end_utc: int) -> list[tuple[int, int]]:
        """Return the filled gaps that lie between two moments, wholly or in part."""
        return [gap for gap in self.interpolated_utc if gap[0] < end_utc and gap[1] > start_utc]
