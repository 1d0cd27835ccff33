"""Flex-offers: the fleet on a market's time grid (the paper's section 2.1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexagg.compat.names import keeps_released_names
from flexagg.model.arrays import Floats, Ints, bounds_of, owners, ranges
from flexagg.model.compiled import compiled
from flexagg.model.fleet import PERIOD_H, Fleet

AWAY = -1
"""The start slot of a vehicle that does not charge."""
ROUND_OFF = 1e-9


@keeps_released_names
@dataclass(frozen=True, eq=False)
class Offers:
    """One flex-offer per vehicle, in the fleet's order. Times are slots after the first midnight.

    Offer `i` starts in any slot from `earliest[i]` to `latest[i]`, and then draws
    `slices_kw[bounds[i]:bounds[i + 1]]` without a break.
    """

    slot_minutes: int
    earliest: Ints
    latest: Ints
    bounds: Ints
    slices_kw: Floats
    horizon_h: float = PERIOD_H
    """The time from slot 0 within which all offers end. Loads and prices by slot span it."""

    @classmethod
    def of(
        cls, offers: Sequence[tuple[int, int, Sequence[float]]], slot_minutes: int = 60
    ) -> "Offers":
        """Return offers that are written as in the paper: (earliest start, latest start, profile in kW)."""
        return cls(
            slot_minutes,
            np.array([earliest for earliest, _, _ in offers], dtype=np.int64),
            np.array([latest for _, latest, _ in offers], dtype=np.int64),
            bounds_of(np.array([len(profile) for _, _, profile in offers], dtype=np.int64)),
            np.array([kw for _, _, profile in offers for kw in profile], dtype=np.float64),
        )

    def __len__(self) -> int:
        return len(self.earliest)

    @property
    def slot_h(self) -> float:
        return self.slot_minutes / 60

    @property
    def horizon_slots(self) -> int:
        return round(self.horizon_h / self.slot_h)

    @cached_property
    def lengths(self) -> Ints:
        """The number of slices in each profile."""
        return np.diff(self.bounds)

    @cached_property
    def flexibility(self) -> Ints:
        """The time from the earliest start to the latest (the paper's `tf`), in slots."""
        return self.latest - self.earliest

    @cached_property
    def energy_kwh(self) -> Floats:
        owner = owners(self.lengths)
        return np.bincount(owner, self.slices_kw, len(self)).astype(np.float64) * self.slot_h

    def profile_kw(self, index: int) -> Floats:
        return self.slices_kw[self.bounds[index] : self.bounds[index + 1]]

    def take(self, indices: Ints) -> "Offers":
        """Return these offers, in this order."""
        lengths = self.lengths[indices]
        return Offers(
            self.slot_minutes,
            self.earliest[indices],
            self.latest[indices],
            bounds_of(lengths),
            self.slices_kw[ranges(self.bounds[indices], lengths)],
            self.horizon_h,
        )

    def within(self, begin: int | Ints, end: int | Ints) -> "Offers":
        """Return the offers held to these slots. One that does not fit has a negative flexibility."""
        earliest, latest = (
            np.maximum(self.earliest, begin),
            np.minimum(self.latest, end - self.lengths),
        )
        return replace(self, earliest=earliest, latest=latest)

    def load_kw(self, starts: Ints) -> Floats:
        """Return the load in each slot of the horizon, if each offer has this start or is `AWAY`."""
        return self.summed_kw(starts, self.horizon_slots)

    def summed_kw(self, positions: Ints, size: int) -> Floats:
        """Add up the profiles in an array of this size, each from its position unless `AWAY`."""
        if len(positions) != len(self):
            raise ValueError("Give one start for each offer.")
        return _summed_kw(positions, self.bounds, self.slices_kw, size)

    def cheapest_starts(self, prices_eur_mwh: Floats) -> Ints:
        """Return each offer's cheapest start at these prices by slot; the earliest on a tie."""
        if prices_eur_mwh.shape != (self.horizon_slots,):
            raise ValueError(f"Give {self.horizon_slots} prices, one for each slot of the period.")
        prices = np.array(prices_eur_mwh, dtype=np.float64)
        return _cheapest_starts(self.earliest, self.latest, self.bounds, self.slices_kw, prices)


def make_offers(fleet: Fleet, slot_minutes: int = 60) -> Offers:
    """Put a fleet on a grid of slots: arrival rounded up, departure rounded down.

    A profile has ceil(energy / (power x slot)) slices. The inner ones run at full power, and
    the first and last share the rest equally. A vehicle whose profile does not fit in the
    whole slots of its stay has no flexibility: it charges from the moment it arrives until it
    is full or leaves. A profile that is given is averaged over each slot.

    >>> offers = make_offers(Fleet(["ev"], [1], [8], [3.3 * 3.7], [3.7]))
    >>> int(offers.earliest[0]), int(offers.latest[0]), offers.profile_kw(0).round(1).tolist()
    (1, 4, [2.4, 3.7, 3.7, 2.4])
    """
    slot_h = slot_minutes / 60
    arrival = fleet.arrival_h / slot_h
    departure = np.minimum(fleet.departure_h, fleet.horizon_h) / slot_h
    charging = fleet.energy_kwh / fleet.power_kw / slot_h
    shaped = (
        np.flatnonzero(fleet.profiles.lengths) if fleet.profiles else np.empty(0, dtype=np.int64)
    )
    if fleet.profiles:
        charging[shaped] = fleet.profiles.duration_h[shaped] / slot_h
    lengths = _round_up(charging)
    earliest = _round_up(arrival)
    latest = _round_down(departure) - lengths
    # A given profile may end inside a slot, so its latest start is rounded, not its departure.
    latest[shaped] = _round_down(departure[shaped] - charging[shaped])
    first = np.where(lengths > 1, (charging - lengths + 2) / 2, charging)
    last = first.copy()

    tight = np.flatnonzero(latest < earliest)
    begin = arrival[tight]
    end = np.minimum(begin + charging[tight], departure[tight])
    earliest[tight] = latest[tight] = _round_down(begin)
    lengths[tight] = np.where(end > begin, _round_up(end) - earliest[tight], 0)
    first[tight] = np.minimum(earliest[tight] + 1, end) - begin
    last[tight] = end - np.maximum(earliest[tight] + lengths[tight] - 1, begin)

    bounds = bounds_of(lengths)
    slices_kw = np.repeat(fleet.power_kw, lengths)
    charges = lengths > 0
    slices_kw[bounds[:-1][charges]] = (first * fleet.power_kw)[charges]
    slices_kw[bounds[1:][charges] - 1] = (last * fleet.power_kw)[charges]
    if fleet.profiles:
        loads, slots = np.repeat(shaped, lengths[shaped]), ranges(0 * shaped, lengths[shaped])
        elapsed_h = (slots - np.maximum(arrival - earliest, 0)[loads]) * slot_h
        before_kwh, after_kwh = (
            fleet.profiles.drawn_kwh(loads, elapsed_h + h) for h in (0, slot_h)
        )
        slices_kw[bounds[loads] + slots] = np.maximum(after_kwh - before_kwh, 0) / slot_h
    return Offers(slot_minutes, earliest, latest, bounds, slices_kw, fleet.horizon_h)


def start_hours(fleet: Fleet, starts: Ints, slot_minutes: int) -> Floats:
    """Return start slots as hours. A vehicle that charges from its arrival starts inside its slot."""
    slot_h = slot_minutes / 60
    arrives_inside = starts == _round_down(fleet.arrival_h / slot_h)
    return np.where(arrives_inside, np.maximum(fleet.arrival_h, starts * slot_h), starts * slot_h)


def _round_up(slots: Floats) -> Ints:
    return np.ceil(np.minimum(slots, 1e9) - ROUND_OFF).astype(np.int64)


def _round_down(slots: Floats) -> Ints:
    return np.floor(slots + ROUND_OFF).astype(np.int64)


@compiled
def _summed_kw(starts: Ints, bounds: Ints, slices_kw: Floats, slots: int) -> Floats:
    load_kw = np.zeros(slots)
    for offer in range(len(starts)):
        if starts[offer] >= 0:
            if starts[offer] + bounds[offer + 1] - bounds[offer] > slots:
                raise ValueError("Every start must be early enough to end in the period.")
            for index in range(bounds[offer], bounds[offer + 1]):
                load_kw[starts[offer] + index - bounds[offer]] += slices_kw[index]
    return load_kw


@compiled
def _cheapest_starts(
    earliest: Ints, latest: Ints, bounds: Ints, slices_kw: Floats, prices: Floats
) -> Ints:
    starts = earliest.copy()
    for offer in range(len(starts)):
        lowest = np.inf
        for start in range(earliest[offer], latest[offer] + 1):
            cost = 0.0
            for index in range(bounds[offer], bounds[offer + 1]):
                cost += slices_kw[index] * prices[start + index - bounds[offer]]
            if cost < lowest - ROUND_OFF:
                lowest = cost
                starts[offer] = start
    return starts
