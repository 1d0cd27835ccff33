"""A grid tariff that depends on the time of day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexagg.model.arrays import Floats
from flexagg.model.fleet import PERIOD_H

QUARTERS_A_DAY = 96


@dataclass(frozen=True, eq=False)
class Tariff:
    eur_mwh: Floats
    """For each quarter of an hour of the local clock."""
    description: str

    def in_period(self, slot_minutes: int, begin_utc: int = 0, timezone: str = "UTC") -> Floats:
        """The mean in each slot of a period, by the local clock; by default with no clock change."""
        moments = begin_utc + 900 * np.arange(PERIOD_H * 4)
        clock = pd.to_datetime(moments, unit="s", utc=True).tz_convert(timezone)
        quarters = np.asarray(clock.hour * 4 + clock.minute // 15)
        means: Floats = self.eur_mwh[quarters].reshape(-1, slot_minutes // 15).mean(axis=1)
        return means
