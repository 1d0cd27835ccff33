"""What sessions must draw, and what their vehicles and chargers allow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.time_grid import HOUR_S

MIN_KW_A_PHASE = 1.38
"""A charger cannot signal less than 6 A, which is this much at 230 V."""


@dataclass(frozen=True, eq=False)
class Needs:
    """Each array has one entry for each session. Times are whole seconds."""

    arrival_utc: Ints
    deadline_utc: Ints
    """The charge is to have ended by then."""
    departure_utc: Ints
    """It goes on until then if a limit leaves no other way."""
    duration_s: Ints
    """The time that the charge takes at full power."""
    power_kw: Floats
    min_power_kw: Floats
    pauses: Mask
    """Whether the vehicle may stop, resume and run below full power."""
    site_keys: Ints

    @classmethod
    def of(cls, sessions: Sessions, settings: DispatchSettings) -> "Needs":
        """Return what fills these sessions, or as much of them as their stays allow.

        A charge ends by the settings' margin before the departure if it can. That never costs energy.
        """
        arrival_utc, departure_utc = sessions.plugged_in_utc()
        needed_s = np.rint(sessions.energy_kwh / sessions.power_kw * HOUR_S)
        duration_s = np.minimum(needed_s, departure_utc - arrival_utc).clip(min=0).astype(np.int64)
        return cls(
            arrival_utc,
            np.maximum(departure_utc - settings.margin_s, arrival_utc + duration_s),
            np.maximum(departure_utc, arrival_utc),
            duration_s,
            sessions.power_kw,
            np.minimum((MIN_KW_A_PHASE * sessions.phases_or()).round(2), sessions.power_kw),
            sessions.pausing(settings.charging),
            sessions.keys_of_sites(),
        )

    @classmethod
    def none(cls) -> "Needs":
        whole, real = np.empty(0, np.int64), np.empty(0)
        return cls(whole, whole, whole, whole, real, real, np.empty(0, bool), whole)

    @classmethod
    def joined(cls, parts: Sequence["Needs"]) -> "Needs":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.arrival_utc)

    @property
    def energy_kwh(self) -> Floats:
        return self.power_kw * self.duration_s / HOUR_S

    def take(self, chosen: Ints | Mask | slice) -> "Needs":
        return replace(self, **{name: values[chosen] for name, values in vars(self).items()})
