"""What sessions must draw, each as one run at full power whose start is still open."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import HOUR_S


@dataclass(frozen=True, eq=False)
class OpenRuns:
    """Each array has one entry for each session. Times are whole seconds."""

    arrival_utc: Ints
    deadline_utc: Ints
    """The run must have ended by then."""
    duration_s: Ints
    power_kw: Floats

    @classmethod
    def of(cls, sessions: Sessions, margin_s: int = 0) -> "OpenRuns":
        """Return the runs that fill these sessions, or as much of them as their stays allow.

        A run ends `margin_s` before the departure if it can. The margin never costs energy.
        """
        arrival_utc, departure_utc = sessions.plugged_in_utc()
        needed_s = np.rint(sessions.energy_kwh / sessions.power_kw * HOUR_S)
        duration_s = np.minimum(needed_s, departure_utc - arrival_utc).clip(min=0).astype(np.int64)
        deadline_utc = np.maximum(departure_utc - margin_s, arrival_utc + duration_s)
        return cls(arrival_utc, deadline_utc, duration_s, sessions.power_kw)

    @classmethod
    def none(cls) -> "OpenRuns":
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    @classmethod
    def joined(cls, parts: Sequence["OpenRuns"]) -> "OpenRuns":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.arrival_utc)

    def take(self, chosen: Ints | Mask | slice) -> "OpenRuns":
        return replace(self, **{name: values[chosen] for name, values in vars(self).items()})
