"""Flex-offers: the fleet on a market's time grid (the paper's section 2.1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from flexagg.compat.names import keeps_released_names
from flexagg.model.arrays import Floats, Ints, Mask, bounds_of, owners, ranges
from flexagg.model.fleet import PERIOD_H, Fleet

AWAY = -1
"""The start slot of a vehicle that does not charge."""
ROUND_OFF = 1e-9
"""The tolerance for floating-point error when rounding to slots or comparing costs."""
_HUGE = 1e100
"""This replaces an infinite or missing price, which would turn the padding's zeros into NaN."""
_BATCH_CELLS = 2**17
"""The costs of this many starts are held at a time, so that they fit in the processor's cache."""


@keeps_released_names
@dataclass(frozen=True, eq=False)
class Offers:
    """One flex-offer per vehicle, in the fleet's order.

    Offer `i` may start in any slot from `earliest[i]` to `latest[i]`. It then draws the profile
    `slices_kw[bounds[i]:bounds[i + 1]]`, one slice per slot and without a break. Slot 0 begins at
    the fleet's first midnight. Build offers with `make_offers` or `Offers.of`.

    Parameters
    ----------
    slot_minutes : int
        The length of a slot. [min]
    earliest, latest : ndarray of int
        The first and the last slot in which each offer may start.
    bounds : ndarray of int
        The index at which each offer's slices begin, followed by the total number of slices.
    slices_kw : ndarray
        The mean power in each slice. [kW]
    horizon_h : float, default 48
        The time by which all offers end. Arrays of loads and prices span this horizon. [h]
    """

    slot_minutes: int
    earliest: Ints
    latest: Ints
    bounds: Ints
    slices_kw: Floats
    horizon_h: float = PERIOD_H

    @classmethod
    def of(
        cls, offers: Sequence[tuple[int, int, Sequence[float]]], slot_minutes: int = 60
    ) -> "Offers":
        """Build offers from the paper's notation.

        Parameters
        ----------
        offers : sequence of (int, int, sequence of float)
            Each offer's earliest start slot, latest start slot, and profile. [kW]
        slot_minutes : int, default 60
            The length of a slot. [min]

        Returns
        -------
        Offers
        """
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
        """The length of a slot. [h]"""
        return self.slot_minutes / 60

    @property
    def horizon_slots(self) -> int:
        """The number of slots in the horizon."""
        return round(self.horizon_h / self.slot_h)

    @cached_property
    def lengths(self) -> Ints:
        """The number of slices in each profile."""
        return np.diff(self.bounds)

    @cached_property
    def flexibility(self) -> Ints:
        """The time flexibility, `latest - earliest`, which the paper calls `tf`. [slots]"""
        return self.latest - self.earliest

    @cached_property
    def energy_kwh(self) -> Floats:
        """The energy of each offer. [kWh]"""
        return (
            np.bincount(self.slice_owners, self.slices_kw, len(self)).astype(np.float64)
            * self.slot_h
        )

    def profile_kw(self, index: int) -> Floats:
        """Return the power in each slice of the offer at this index. [kW]"""
        return self.slices_kw[self.bounds[index] : self.bounds[index + 1]]

    def take(self, indices: Ints) -> "Offers":
        """Return the offers at these indices, in this order."""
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
        """Narrow the start windows so that each offer runs within a range of slots.

        Parameters
        ----------
        begin, end : int or ndarray of int
            The first slot of the range and the slot after its last, for all offers or for each.

        Returns
        -------
        Offers
            The same offers. One that does not fit in the range has a negative `flexibility`.
        """
        earliest = np.maximum(self.earliest, begin)
        latest = np.minimum(self.latest, end - self.lengths)
        return replace(self, earliest=earliest, latest=latest)

    def load_kw(self, starts: Ints) -> Floats:
        """Return the total load that results from a start slot for each offer.

        Parameters
        ----------
        starts : ndarray of int
            The start slot of each offer, or -1 (`AWAY`) for one that does not charge.

        Returns
        -------
        ndarray
            The mean power in each slot of the horizon. [kW]
        """
        return self.summed_kw(starts, self.horizon_slots)

    def summed_kw(self, positions: Ints, size: int) -> Floats:
        """Sum the profiles into an array of any length.

        Parameters
        ----------
        positions : ndarray of int
            The index at which each profile begins, or -1 (`AWAY`) to leave it out.
        size : int
            The length of the result.

        Returns
        -------
        ndarray
            The sum of the profiles. [kW]
        """
        if len(positions) != len(self):
            raise ValueError("Give one start for each offer.")
        positions = np.asarray(positions, dtype=np.int64)
        if ((positions + self.lengths > size) & (positions >= 0)).any():
            raise ValueError("Every start must be early enough to end in the period.")
        slots = self.slice_slots(np.where(positions < 0, size, positions))  # Beyond the end.
        return np.bincount(slots, self.slices_kw, size)[:size].astype(np.float64)

    def slice_slots(self, starts: Ints) -> Ints:
        """Return the slot of each entry of `slices_kw`, given each offer's start slot."""
        slots = starts.take(self.slice_owners)
        slots += self._slice_steps
        return slots

    @cached_property
    def slice_owners(self) -> Ints:
        """The offer to which each entry of `slices_kw` belongs."""
        return owners(self.lengths)

    @cached_property
    def _slice_steps(self) -> NDArray[np.int32]:
        return ranges(np.zeros_like(self.lengths), self.lengths).astype(np.int32)

    def cheapest_starts(self, prices_eur_mwh: Floats) -> Ints:
        """Return the start at which each offer costs least.

        Parameters
        ----------
        prices_eur_mwh : ndarray
            The price in each slot of the horizon. [EUR/MWh]

        Returns
        -------
        ndarray of int
            The cheapest start slot of each offer. The earliest wins a tie.
        """
        if prices_eur_mwh.shape != (self.horizon_slots,):
            raise ValueError(f"Give {self.horizon_slots} prices, one for each slot of the period.")
        # Row `s` has the prices from slot `s` onwards.
        finite_eur_mwh = np.nan_to_num(prices_eur_mwh, nan=_HUGE, posinf=_HUGE, neginf=-_HUGE)
        padded_eur_mwh = np.append(finite_eur_mwh, np.zeros(self.lengths.max(initial=1)))
        windows = sliding_window_view(
            padded_eur_mwh, len(padded_eur_mwh) - self.horizon_slots
        ).copy()
        starts = self.earliest.copy()
        for batch in self._batches:
            slots, slices = len(batch.is_forbidden), len(batch.profiles_kw)
            costs = (
                windows[batch.first_slot : batch.first_slot + slots, :slices] @ batch.profiles_kw
            )
            np.putmask(costs, batch.is_forbidden, np.inf)
            is_cheapest = costs <= costs.min(axis=0) + ROUND_OFF
            # This finds each column's first true row, many times faster than `argmax` does.
            countdown = np.arange(slots, 0, -1, dtype=np.min_scalar_type(slots))
            slots_left = (is_cheapest * countdown[:, None]).max(axis=0)
            starts[batch.offers] = batch.first_slot + slots - slots_left.astype(np.int64)
        return starts

    @cached_property
    def _batches(self) -> list["_Batch"]:
        """The offers that can move, in batches of similar length and earliest start."""
        flexible = np.flatnonzero((self.flexibility > 0) & (self.lengths > 0))
        by_length = flexible[
            np.argsort((self.lengths * self.horizon_slots + self.earliest)[flexible])
        ]
        size = max(_BATCH_CELLS // self.horizon_slots, 1)
        return [_Batch.of(self, by_length[n : n + size]) for n in range(0, len(by_length), size)]


@dataclass(frozen=True, eq=False)
class _Batch:
    """Some offers as the columns of dense matrices, so that one matrix product prices all their starts."""

    offers: Ints
    first_slot: int
    profiles_kw: Floats
    """A row for each slice, padded with zeros."""
    is_forbidden: Mask
    """A row for each start from `first_slot` on. It is true outside the offer's window."""

    @classmethod
    def of(cls, offers: Offers, chosen: Ints) -> "_Batch":
        earliest, latest = offers.earliest[chosen], offers.latest[chosen]
        steps = np.arange(offers.lengths[chosen].max())[:, None]
        slices_kw = offers.slices_kw.take(offers.bounds[chosen] + steps, mode="clip")
        slots = np.arange(earliest.min(), latest.max() + 1)[:, None]
        return cls(
            chosen,
            int(earliest.min()),
            slices_kw * (steps < offers.lengths[chosen]),
            (slots < earliest) | (slots > latest),
        )


def make_offers(fleet: Fleet, slot_minutes: int = 60) -> Offers:
    """Turn each vehicle of a fleet into a flex-offer on a grid of slots.

    This is the model of the paper's section 2.1. With times in slots, and a charging time
    `d = energy / power`::

        slices   = ceil(d)
        earliest = ceil(arrival)
        latest   = floor(departure) - slices

    The inner slices draw full power, and the first and the last share the remaining energy equally.
    A vehicle whose profile does not fit in the whole slots of its stay has no flexibility: it
    charges from the moment it arrives until it is full or leaves. A load with a fixed profile
    keeps that profile, averaged over each slot.

    Parameters
    ----------
    fleet : Fleet
        The vehicles.
    slot_minutes : int, default 60
        The length of a slot, which should be the market's `slot_minutes`. [min]

    Returns
    -------
    Offers
        One offer per vehicle, in the fleet's order.

    Examples
    --------
    >>> offers = make_offers(Fleet(["ev"], [1], [8], [3.3 * 3.7], [3.7]))
    >>> int(offers.earliest[0]), int(offers.latest[0]), offers.profile_kw(0).round(1).tolist()
    (1, 4, [2.4, 3.7, 3.7, 2.4])
    """
    slot_h = slot_minutes / 60
    arrival = fleet.arrival_h / slot_h
    departure = np.minimum(fleet.departure_h, fleet.horizon_h) / slot_h
    duration = fleet.energy_kwh / fleet.power_kw / slot_h
    profiled = np.empty(0, dtype=np.int64)
    if fleet.profiles:
        profiled = np.flatnonzero(fleet.profiles.lengths)
        duration[profiled] = fleet.profiles.duration_h[profiled] / slot_h
    lengths = _round_up(duration)
    earliest = _round_up(arrival)
    latest = _round_down(departure) - lengths
    # A fixed profile may end inside a slot, so its latest start is rounded, not its departure.
    latest[profiled] = _round_down(departure[profiled] - duration[profiled])
    # The first and the last slice draw these fractions of the full power.
    first_fraction = np.where(lengths > 1, (duration - lengths + 2) / 2, duration)
    last_fraction = first_fraction.copy()

    # A charge that does not fit in whole slots begins on arrival, which may be inside a slot.
    inflexible = np.flatnonzero(latest < earliest)
    begin = arrival[inflexible]
    end = np.minimum(begin + duration[inflexible], departure[inflexible])
    earliest[inflexible] = latest[inflexible] = _round_down(begin)
    lengths[inflexible] = np.where(end > begin, _round_up(end) - earliest[inflexible], 0)
    first_fraction[inflexible] = np.minimum(earliest[inflexible] + 1, end) - begin
    last_slot = earliest[inflexible] + lengths[inflexible] - 1
    last_fraction[inflexible] = end - np.maximum(last_slot, begin)

    bounds = bounds_of(lengths)
    slices_kw = np.repeat(fleet.power_kw, lengths)
    charges = lengths > 0
    slices_kw[bounds[:-1][charges]] = (first_fraction * fleet.power_kw)[charges]
    slices_kw[bounds[1:][charges] - 1] = (last_fraction * fleet.power_kw)[charges]
    if fleet.profiles:
        # Each slice of a fixed profile is the energy that the load draws during that slot.
        loads = np.repeat(profiled, lengths[profiled])
        slots = ranges(np.zeros_like(profiled), lengths[profiled])
        delay: Floats = np.maximum(arrival - earliest, 0)[loads]
        elapsed_h = (slots.astype(np.float64) - delay) * slot_h
        before_kwh = fleet.profiles.drawn_kwh(loads, elapsed_h)
        after_kwh = fleet.profiles.drawn_kwh(loads, elapsed_h + slot_h)
        slices_kw[bounds[loads] + slots] = np.maximum(after_kwh - before_kwh, 0) / slot_h
    return Offers(slot_minutes, earliest, latest, bounds, slices_kw, fleet.horizon_h)


def start_hours(fleet: Fleet, starts: Ints, slot_minutes: int) -> Floats:
    """Convert start slots to hours. A start in the slot of arrival becomes the arrival time."""
    slot_h = slot_minutes / 60
    arrives_inside = starts == _round_down(fleet.arrival_h / slot_h)
    return np.where(arrives_inside, np.maximum(fleet.arrival_h, starts * slot_h), starts * slot_h)


def _round_up(slots: Floats) -> Ints:
    return np.ceil(np.minimum(slots, 1e9) - ROUND_OFF).astype(np.int64)


def _round_down(slots: Floats) -> Ints:
    return np.floor(slots + ROUND_OFF).astype(np.int64)
