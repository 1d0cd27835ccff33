"""The fleet: one day's view of who is plugged in when, and needs how much. It knows no market."""

import datetime as dt
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from flexagg.errors import MAX_FAULTS_SHOWN, InputError
from flexagg.model.arrays import Floats, Ints, Mask, Texts, bounds_of, owners, ranges
from flexagg.model.time_grid import is_timezone


@dataclass(frozen=True, eq=False)
class Profiles:
    """Load `i` draws `slices_kw[bounds[i]:bounds[i + 1]]`, for `slice_h[i]` each. A vehicle has none."""

    bounds: Ints
    slices_kw: Floats
    slice_h: Floats

    @classmethod
    def of(cls, profiles: Sequence[Sequence[float]], slice_h: Floats) -> "Profiles":
        bounds = bounds_of(np.array([len(profile) for profile in profiles], dtype=np.int64))
        return cls(
            bounds,
            np.array([kw for profile in profiles for kw in profile], dtype=np.float64),
            slice_h,
        )

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.bounds)

    @property
    def duration_h(self) -> Floats:
        return self.lengths * self.slice_h

    @property
    def energy_kwh(self) -> Floats:
        return (
            np.bincount(owners(self.lengths), self.slices_kw, len(self.lengths)).astype(np.float64)
            * self.slice_h
        )

    @property
    def peak_kw(self) -> Floats:
        peak_kw = np.zeros(len(self.lengths))
        np.maximum.at(peak_kw, owners(self.lengths), self.slices_kw)
        return peak_kw

    def take(self, indices: Ints) -> "Profiles":
        lengths = self.lengths[indices]
        return Profiles(
            bounds_of(lengths),
            self.slices_kw[ranges(self.bounds[indices], lengths)],
            self.slice_h[indices],
        )

    def without(self, loads: Mask) -> "Profiles":
        """Return the profiles with those of these loads emptied."""
        slices_kw = self.slices_kw[np.repeat(~loads, self.lengths)]
        return Profiles(bounds_of(self.lengths * ~loads), slices_kw, self.slice_h)

    def drawn_kwh(self, loads: Ints, elapsed_h: Floats) -> Floats:
        """Return what each of these loads has drawn, that long after its start.

        >>> Profiles.of([[2, 4]], np.ones(1)).drawn_kwh(np.zeros(3, int), np.array([0.5, 1.5, 9]))
        array([1., 4., 6.])
        """
        slices = (elapsed_h / self.slice_h[loads]).clip(0, self.lengths[loads])
        whole = self.bounds[loads] + slices.astype(np.int64)
        before_kw = np.append(0, self.slices_kw.cumsum())
        begun_kw = np.append(self.slices_kw, 0)[whole] * (slices % 1)
        drawn_kwh: Floats = (
            before_kw[whole] - before_kw[self.bounds[loads]] + begun_kw
        ) * self.slice_h[loads]
        return drawn_kwh


PERIOD_H = 48
"""The length of a study's period, and so the horizon of a fleet that is given no other."""
MAX_VEHICLES = 10_000_000
MAX_KW = 1e6
MAX_KWH = 48e6
QUANTITIES = ("arrival_h", "departure_h", "energy_kwh", "power_kw")


@dataclass(frozen=True, eq=False, repr=False)
class Fleet:
    """Each array has one entry for each vehicle. Times are hours after a local midnight.

    `energy_kwh` is what is drawn from the grid. A stay is cut at the end of the horizon.
    """

    ids: Texts
    arrival_h: Floats
    departure_h: Floats
    energy_kwh: Floats
    power_kw: Floats
    profiles: Profiles | None = None
    """The profiles of loads that are not vehicles. Their stays end when their latest runs would."""
    day: dt.date | None = None
    """The day whose midnight the hours count from, if the fleet is that of a real day."""
    timezone: str | None = None
    """The zone of that midnight, if it is known."""
    horizon_h: float = PERIOD_H
    """The hours that the fleet spans."""
    chargers: Texts | None = None
    """The charger of each stay, if any is known. Stays at the same one share its profile."""

    def __post_init__(self) -> None:
        ids = np.asarray(self.ids, dtype=object)
        if infer_dtype(ids, skipna=False) != "string":
            ids = np.array([str(name) for name in ids], dtype=object)
        object.__setattr__(self, "ids", ids)
        for name in QUANTITIES:
            object.__setattr__(self, name, np.array(getattr(self, name), dtype=np.float64))
            if getattr(self, name).shape != self.ids.shape:
                raise InputError(f"The fleet has {len(self)} ids: give as many values of {name}.")
        if self.chargers is not None and len(self.chargers) != len(ids):
            raise InputError(f"The fleet has {len(self)} ids: give as many chargers.")
        if self.timezone is not None and not is_timezone(self.timezone):
            raise InputError(f"{self.timezone!r} is no time zone. Write one such as Europe/Oslo.")
        if self.day and not self.timezone:
            raise InputError("A fleet with a day needs its time zone too, such as Europe/Oslo.")
        checks = impossible_values(
            self.arrival_h,
            self.departure_h,
            self.energy_kwh,
            self.power_kw,
            self.profiles,
            self.horizon_h,
        )
        hashes = np.sort(np.fromiter(map(hash, chain(ids, [""])), np.int64, len(ids) + 1))
        if (hashes[1:] == hashes[:-1]).any():  # Far quicker than comparing the ids themselves.
            repeated = np.ones(len(ids), dtype=bool)
            repeated[np.unique(ids, return_index=True)[1]] = False
            checks["its id is empty or repeated"] = repeated | (ids == "")
        faults = [
            f"vehicle {vehicle}: {cause}"
            for cause, wrong in checks.items()
            for vehicle in self.ids[wrong][:MAX_FAULTS_SHOWN]
        ]
        if faults:
            raise InputError.listing(
                "The fleet", faults, sum(int(w.sum()) for w in checks.values())
            )

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Fleet: {len(self):,} sessions, {self.energy_kwh.sum():,.1f} kWh>"

    def to_frame(self) -> pd.DataFrame:
        """Return the fleet with the columns of its file."""
        return pd.DataFrame(self.columns())

    def columns(self) -> dict[str, Any]:
        columns = {"id": self.ids, **{name: getattr(self, name) for name in QUANTITIES}}
        if profiles := self.profiles:
            texts = [f"{kw:.12g}" for kw in profiles.slices_kw.tolist()]
            cells = [" ".join(texts[a:b]) for a, b in pairwise(profiles.bounds.tolist())]
            columns |= {
                "profile_kw": np.array(cells, object),
                "slice_minutes": profiles.slice_h * 60,
            }
        if self.timezone:
            dating = {"date": str(self.day or ""), "timezone": self.timezone}
            columns |= {name: np.full(len(self), text, object) for name, text in dating.items()}
        if self.chargers is not None:
            columns["charger"] = np.asarray(self.chargers, dtype=object)
        return columns

    @property
    def shortfall_kwh(self) -> Floats:
        """The energy that each vehicle wants, but cannot draw within its stay."""
        stay_h = np.minimum(self.departure_h, self.horizon_h) - self.arrival_h
        missing_kwh = self.energy_kwh - self.power_kw * stay_h
        return np.where(missing_kwh > 1e-6, missing_kwh, 0.0)

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the vehicles' values, which saving the file another way does not change."""
        digest = hashlib.sha256("\0".join(self.ids.tolist()).encode())
        for name in QUANTITIES:
            digest.update((np.round(getattr(self, name), 9) + 0.0).astype("<f8").tobytes())
        if self.profiles:
            for values in (self.profiles.lengths, self.profiles.slices_kw, self.profiles.slice_h):
                digest.update(np.round(values, 6).astype("<f8").tobytes())
        return digest.hexdigest()


def impossible_values(
    arrival_h: Floats,
    departure_h: Floats,
    energy_kwh: Floats,
    power_kw: Floats,
    profiles: Profiles | None,
    horizon_h: float,
) -> dict[str, Mask]:
    """Return, for each rule that a vehicle's numbers must keep, the vehicles that break it."""
    checks = {
        f"arrival_h must be at least 0 and below {horizon_h:g}": ~(
            (arrival_h >= 0) & (arrival_h < horizon_h)
        ),
        "departure_h must not be before arrival_h; write 07:00 next morning as 31": ~(
            np.isfinite(departure_h) & ~(departure_h < arrival_h)
        ),
        f"energy_kwh must be from 0 to {MAX_KWH:,.0f}": ~(
            (energy_kwh >= 0) & (energy_kwh <= MAX_KWH)
        ),
        f"power_kw must be above 0, and at most {MAX_KW:,.0f}": ~(
            (power_kw > 0) & (power_kw <= MAX_KW)
        ),
    }
    if profiles:
        given, stay_h = profiles.lengths > 0, np.minimum(departure_h, horizon_h) - arrival_h
        checks["the profile must fit between arrival_h and departure_h"] = given & (
            profiles.duration_h > stay_h + 1e-6
        )
        agree = np.isclose(profiles.energy_kwh, energy_kwh, atol=1e-3) & (
            profiles.peak_kw <= power_kw + 1e-6
        )
        checks["energy_kwh must be the profile's sum, and power_kw at least its peak"] = (
            given & ~agree
        )
    return checks
