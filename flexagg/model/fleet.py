"""A fleet: when each vehicle is plugged in and what it needs, in hours after a local midnight.

A fleet is independent of any market. `make_offers` puts it on a market's time grid.
"""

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

PERIOD_H = 48
"""The length of the paper's study period, and the default horizon of a fleet."""
CONNECTORS = range(1, 1000)
"""The numbers that a socket can have on its charger. In OCPP, 0 is the charger as a whole."""
MAX_VEHICLES = 10_000_000
MAX_KW = 1e6
MAX_KWH = 48e6
"""These three upper limits only reject absurd input."""
QUANTITIES = ("arrival_h", "departure_h", "energy_kwh", "power_kw")
"""The numeric fields of a fleet, which are also columns of its file."""


@dataclass(frozen=True, eq=False)
class Profiles:
    """Fixed power profiles of flexible loads other than vehicles, stored as a ragged array.

    Load `i` draws the powers `slices_kw[bounds[i]:bounds[i + 1]]` one after another. A vehicle has
    an empty profile, because its profile follows from its energy and power.

    Parameters
    ----------
    bounds : ndarray of int
        The index at which each load's slices begin, followed by the total number of slices.
    slices_kw : ndarray
        The power in each slice. [kW]
    slice_h : ndarray
        The duration of one slice, for each load. [h]
    """

    bounds: Ints
    slices_kw: Floats
    slice_h: Floats

    @classmethod
    def of(cls, profiles: Sequence[Sequence[float]], slice_h: Floats) -> "Profiles":
        """Build profiles from one sequence of powers per load.

        Parameters
        ----------
        profiles : sequence of sequence of float
            The power in each slice of each load. [kW]
        slice_h : ndarray
            The duration of one slice, for each load. [h]

        Returns
        -------
        Profiles
        """
        bounds = bounds_of(np.array([len(profile) for profile in profiles], dtype=np.int64))
        return cls(
            bounds,
            np.array([kw for profile in profiles for kw in profile], dtype=np.float64),
            slice_h,
        )

    @classmethod
    def none(cls, count: int) -> "Profiles":
        """Return the empty profiles of so many vehicles."""
        return cls(np.zeros(count + 1, np.int64), np.empty(0), np.ones(count))

    @classmethod
    def joined(cls, parts: Sequence["Profiles"]) -> "Profiles":
        """Concatenate profiles."""
        return cls(
            bounds_of(np.concatenate([part.lengths for part in parts])),
            np.concatenate([part.slices_kw for part in parts]),
            np.concatenate([part.slice_h for part in parts]),
        )

    @cached_property
    def lengths(self) -> Ints:
        """The number of slices in each profile."""
        return np.diff(self.bounds)

    @property
    def duration_h(self) -> Floats:
        """The duration of each profile. [h]"""
        return self.lengths * self.slice_h

    @property
    def energy_kwh(self) -> Floats:
        """The energy of each profile. [kWh]"""
        return (
            np.bincount(owners(self.lengths), self.slices_kw, len(self.lengths)).astype(np.float64)
            * self.slice_h
        )

    @property
    def peak_kw(self) -> Floats:
        """The highest power of each profile. [kW]"""
        peak_kw = np.zeros(len(self.lengths))
        np.maximum.at(peak_kw, owners(self.lengths), self.slices_kw)
        return peak_kw

    def take(self, indices: Ints) -> "Profiles":
        """Return the profiles at these indices, in this order."""
        lengths = self.lengths[indices]
        return Profiles(
            bounds_of(lengths),
            self.slices_kw[ranges(self.bounds[indices], lengths)],
            self.slice_h[indices],
        )

    def without(self, loads: Mask) -> "Profiles":
        """Return a copy in which the loads selected by the mask have empty profiles."""
        slices_kw = self.slices_kw[np.repeat(~loads, self.lengths)]
        return Profiles(bounds_of(self.lengths * ~loads), slices_kw, self.slice_h)

    def drawn_kwh(self, loads: Ints, elapsed_h: Floats) -> Floats:
        """Return the energy that loads have drawn at given times after their start.

        Parameters
        ----------
        loads : ndarray of int
            The indices of the loads. An index may repeat.
        elapsed_h : ndarray
            The time since the start, for each entry of `loads`. [h]

        Returns
        -------
        ndarray
            The cumulative energy, for each entry of `loads`. [kWh]

        Examples
        --------
        >>> Profiles.of([[2, 4]], np.ones(1)).drawn_kwh(np.zeros(3, int), np.array([0.5, 1.5, 9]))
        array([1., 4., 6.])
        """
        slices = (elapsed_h / self.slice_h[loads]).clip(0, self.lengths[loads])
        current_slice = self.bounds[loads] + slices.astype(np.int64)
        cumulative_kw = np.append(0, self.slices_kw.cumsum())
        partial_slice_kw = np.append(self.slices_kw, 0)[current_slice] * (slices % 1)
        drawn_kwh: Floats = (
            cumulative_kw[current_slice] - cumulative_kw[self.bounds[loads]] + partial_slice_kw
        ) * self.slice_h[loads]
        return drawn_kwh


@dataclass(frozen=True, eq=False, repr=False)
class Fleet:
    """The charging needs of a set of vehicles, with one array entry per vehicle.

    Times are hours after a local midnight, so 07:00 on the next morning is 31. A stay that lasts
    beyond the horizon is cut off there.

    Parameters
    ----------
    ids : array-like of str
        A unique, non-empty name for each vehicle.
    arrival_h : array-like
        The time of plug-in, from 0 to below `horizon_h`. [h]
    departure_h : array-like
        The time of plug-out, not before the arrival. [h]
    energy_kwh : array-like
        The energy to be drawn from the grid, charging losses included. [kWh]
    power_kw : array-like
        The highest power that the vehicle can draw. [kW]
    profiles : Profiles, optional
        Fixed profiles for loads that are not vehicles. The departure of such a load is the time
        at which it ends if it starts as late as possible.
    day : datetime.date, optional
        The day from whose midnight the hours count, if the fleet belongs to a real day.
    timezone : str, optional
        The IANA time zone of that midnight. It is required if `day` is given.
    horizon_h : float, default 48
        The time that the fleet spans. [h]
    chargers : array-like of str, optional
        The charger of each stay.
    connectors : array-like of int, optional
        The number of each stay's socket on its charger; by default 1. Stays at the same socket
        share one charging profile.

    Raises
    ------
    InputError
        If the arrays differ in length, or a value is out of range. The message names the vehicles.

    Examples
    --------
    >>> Fleet(["a", "b"], [17, 19.5], [31, 30], energy_kwh=[12, 8], power_kw=[11, 3.7])
    <Fleet: 2 sessions, 20.0 kWh>
    """

    ids: Texts
    arrival_h: Floats
    departure_h: Floats
    energy_kwh: Floats
    power_kw: Floats
    profiles: Profiles | None = None
    day: dt.date | None = None
    timezone: str | None = None
    horizon_h: float = PERIOD_H
    chargers: Texts | None = None
    connectors: Ints | None = None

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
        if self.connectors is not None:
            connectors = np.asarray(self.connectors)
            if connectors.shape != ids.shape or not np.isin(connectors, CONNECTORS).all():
                raise InputError(
                    f"The fleet has {len(self)} ids: give as many connectors, each a whole number "
                    f"from 1 to {CONNECTORS[-1]}."
                )
            object.__setattr__(self, "connectors", connectors.astype(np.int64))
        if self.timezone is not None and not is_timezone(self.timezone):
            raise InputError(f"{self.timezone!r} is no time zone. Write one such as Europe/Oslo.")
        if self.day and not self.timezone:
            raise InputError("A fleet with a day needs its time zone too, such as Europe/Oslo.")
        self._check_values()

    def _check_values(self) -> None:
        """Raise an `InputError` that lists the vehicles with an invalid number or id."""
        ids = self.ids
        checks = invalid_value_masks(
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
            for cause, invalid in checks.items()
            for vehicle in self.ids[invalid][:MAX_FAULTS_SHOWN]
        ]
        if faults:
            total = sum(int(invalid.sum()) for invalid in checks.values())
            raise InputError.listing("The fleet", faults, total)

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Fleet: {len(self):,} sessions, {self.energy_kwh.sum():,.1f} kWh>"

    def to_frame(self) -> pd.DataFrame:
        """Return the fleet as a table with one row per vehicle and the columns of `fleet.csv`."""
        return pd.DataFrame(self.columns())

    def columns(self) -> dict[str, Any]:
        """Return the columns of `fleet.csv` as arrays, by name."""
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
        if self.connectors is not None:
            columns["connector"] = self.connectors
        return columns

    @property
    def shortfall_kwh(self) -> Floats:
        """The energy that each vehicle needs but cannot draw during its stay. [kWh]"""
        stay_h = np.minimum(self.departure_h, self.horizon_h) - self.arrival_h
        missing_kwh = self.energy_kwh - self.power_kw * stay_h
        return np.where(missing_kwh > 1e-6, missing_kwh, 0.0)

    @cached_property
    def digest(self) -> str:
        """A SHA-256 hash of the vehicles' values. It does not depend on the file's formatting."""
        digest = hashlib.sha256("\0".join(self.ids.tolist()).encode())
        for name in QUANTITIES:
            digest.update((np.round(getattr(self, name), 9) + 0.0).astype("<f8").tobytes())
        if self.profiles:
            for values in (self.profiles.lengths, self.profiles.slices_kw, self.profiles.slice_h):
                digest.update(np.round(values, 6).astype("<f8").tobytes())
        return digest.hexdigest()


def invalid_value_masks(
    arrival_h: Floats,
    departure_h: Floats,
    energy_kwh: Floats,
    power_kw: Floats,
    profiles: Profiles | None,
    horizon_h: float,
) -> dict[str, Mask]:
    """Map each requirement on a vehicle's numbers to a mask of the vehicles that violate it."""
    # Each comparison with NaN is false, so a NaN satisfies no requirement.
    satisfied = {
        f"arrival_h must be at least 0 and below {horizon_h:g}": (
            (arrival_h >= 0) & (arrival_h < horizon_h)
        ),
        "departure_h must not be before arrival_h; write 07:00 next morning as 31": (
            np.isfinite(departure_h) & ~(departure_h < arrival_h)
        ),
        f"energy_kwh must be from 0 to {MAX_KWH:,.0f}": (energy_kwh >= 0) & (energy_kwh <= MAX_KWH),
        f"power_kw must be above 0, and at most {MAX_KW:,.0f}": (
            (power_kw > 0) & (power_kw <= MAX_KW)
        ),
    }
    violated = {requirement: ~mask for requirement, mask in satisfied.items()}
    if profiles:
        has_profile = profiles.lengths > 0
        stay_h = np.minimum(departure_h, horizon_h) - arrival_h
        too_long = profiles.duration_h > stay_h + 1e-6
        energy_agrees = np.isclose(profiles.energy_kwh, energy_kwh, atol=1e-3)
        power_agrees = profiles.peak_kw <= power_kw + 1e-6
        violated["the profile must fit between arrival_h and departure_h"] = has_profile & too_long
        violated["energy_kwh must be the profile's sum, and power_kw at least its peak"] = (
            has_profile & ~(energy_agrees & power_agrees)
        )
    return violated
