"""Power profiles that are given slice by slice, as those of heat pumps and dishwashers are."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexagg.model.arrays import Floats, Ints, Mask, bounds_of, owners, ranges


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
