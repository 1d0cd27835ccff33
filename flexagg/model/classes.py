"""Pool flex-offers with the same start window, length and approximate shape into classes.

The price-aware strategies plan for classes instead of vehicles, so their running time hardly
grows with the size of the fleet.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import as_strided

from flexagg.model.arrays import Floats, Ints, bounds_of, ranges
from flexagg.model.compiled import compiled
from flexagg.model.offers import AWAY, ROUND_OFF, Offers

SHAPE_LEVELS = 6
"""Two profiles have the same shape if they are equal when rounded to 1/6 of their peak.

Chosen by judgement: more levels give more accurate plans, but more classes and slower planning.
"""
HASH_BASE = 31
"""The base of the polynomial hash of a shape. It must be greater than `SHAPE_LEVELS`."""
HASH_MODULUS = 1_000_000_007
"""A prime that is small enough for a hash times `HASH_BASE` to fit in 64 bits."""


@dataclass(frozen=True, eq=False)
class Classes:
    """The offers that need energy, pooled into classes.

    Classes are sorted by shape, then earliest start, then latest start. Shapes are sorted by
    length.

    Attributes
    ----------
    vehicles : ndarray of int
        The indices of the offers that need energy.
    of_vehicle : ndarray of int
        The class of each entry of `vehicles`.
    offers : Offers
        One offer per class, which is the sum of the class's members.
    shape : ndarray of int
        The index of each class's shape.
    shapes : ndarray, shape (shapes, slices)
        The fraction of each shape's energy that falls in each slice, padded with zeros.
    """

    vehicles: Ints
    of_vehicle: Ints
    offers: Offers
    shape: Ints
    shapes: Floats

    def costs_eur_mwh(self, prices_eur_mwh: Floats) -> Floats:
        """Return the mean price of each shape (rows) for each start slot (columns)."""
        longest, starts = self.shapes.shape[1], int(self.offers.latest.max(initial=0)) + 1
        padded_eur_mwh = np.zeros(max(len(prices_eur_mwh), starts) + longest)
        padded_eur_mwh[: len(prices_eur_mwh)] = prices_eur_mwh
        # Row `i` has the price `i` slots after each start. `sliding_window_view` is far slower.
        windows = as_strided(padded_eur_mwh, (longest, starts), 2 * padded_eur_mwh.strides)
        return np.asarray(self.shapes @ np.ascontiguousarray(windows))

    def cheapest_starts(self, prices_eur_mwh: Floats) -> Ints:
        """Return the start slot at which each class's shape is cheapest."""
        costs_eur_mwh = self.costs_eur_mwh(prices_eur_mwh)
        return _cheapest_in_windows(
            costs_eur_mwh, self.shape, self.offers.earliest, self.offers.latest
        )

    def vehicle_starts(self, class_starts: Ints, offers: Offers) -> Ints:
        """Return the start of each of the offers that were pooled, given that of each class."""
        starts = offers.earliest.copy()
        starts[self.vehicles] = class_starts[self.of_vehicle]
        return starts

    def lowest_eur_mwh(self, prices_eur_mwh: Floats) -> Floats:
        """Return the mean price that each class pays from its cheapest start."""
        costs_eur_mwh, offers = self.costs_eur_mwh(prices_eur_mwh), self.offers
        starts = _cheapest_in_windows(costs_eur_mwh, self.shape, offers.earliest, offers.latest)
        return costs_eur_mwh[self.shape, starts]


def classes_of(offers: Offers, max_share: float | None = None) -> Classes:
    """Pool the offers that agree in length, approximate shape and start window.

    Parameters
    ----------
    offers : Offers
        The offers to pool. Those that need no energy are left out.
    max_share : float, optional
        A class with more than this share of all the energy is split.

    Returns
    -------
    Classes
        The classes, and the class of each offer.
    """
    vehicles = np.flatnonzero(offers.energy_kwh > 0)
    hashes = _shape_hashes(offers.bounds, offers.slices_kw, SHAPE_LEVELS)
    shape, _ = distinct(offers.lengths[vehicles], hashes[vehicles])
    of_vehicle, example = distinct(shape, offers.earliest[vehicles], offers.latest[vehicles])
    if max_share is not None:
        energy_kwh = pd.Series(offers.energy_kwh[vehicles])
        running_kwh = energy_kwh.groupby(of_vehicle).cumsum().to_numpy()
        pieces = (running_kwh // (max_share * energy_kwh.sum())).astype(np.int64)
        of_vehicle, example = distinct(of_vehicle, pieces)
    class_offers = summed(offers, vehicles, of_vehicle, vehicles[example])
    class_shape = shape[example]
    shapes = _mean_shapes(class_offers, class_shape)
    return Classes(vehicles, of_vehicle, class_offers, class_shape, shapes)


def distinct(*columns: Ints) -> tuple[Ints, Ints]:
    """Number the distinct rows of a table, given as columns, in ascending order.

    Return the number of each row, and for each number the index of the last row that has it.

    >>> [part.tolist() for part in distinct(np.array([7, 3, 7]), np.array([1, 9, 1]))]
    [[1, 0, 1], [1, 2]]
    """
    numbers = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes, values = pd.factorize(column, sort=True)
        numbers = pd.factorize(numbers * len(values) + codes, sort=True)[0].astype(np.int64)
    example = np.zeros(numbers.max(initial=-1) + 1, dtype=np.int64)
    np.maximum.at(example, numbers, np.arange(len(numbers)))
    return numbers, example


def summed(offers: Offers, indices: Ints, pool: Ints, examples: Ints) -> Offers:
    """Sum offers into pools, and return one offer per pool.

    Offer `indices[i]` is added to pool `pool[i]`. Pool `p` takes its start window and its length
    from offer `examples[p]`.
    """
    bounds = bounds_of(offers.lengths[examples])
    starts = np.full(len(offers), AWAY)
    starts[indices] = bounds[pool]
    slices_kw = offers.summed_kw(starts, int(bounds[-1]))
    earliest, latest = offers.earliest[examples], offers.latest[examples]
    return Offers(offers.slot_minutes, earliest, latest, bounds, slices_kw, offers.horizon_h)


def _mean_shapes(offers: Offers, shape: Ints) -> Floats:
    """Add up the profiles of each shape (rows), and scale each sum so that its slices total 1."""
    sums_kw = np.zeros((shape.max(initial=-1) + 1, offers.lengths.max(initial=1)))
    rows, columns = np.repeat(shape, offers.lengths), ranges(np.zeros_like(shape), offers.lengths)
    np.add.at(sums_kw, (rows, columns), offers.slices_kw)
    shapes: Floats = sums_kw / sums_kw.sum(axis=1, keepdims=True)
    return shapes


@compiled
def _shape_hashes(bounds: Ints, slices_kw: Floats, levels: int) -> Ints:
    """Hash each rounded profile. A collision loses some saving, but cannot invalidate a bid."""
    hashes = np.zeros(len(bounds) - 1, dtype=np.int64)
    for offer in range(len(hashes)):
        peak_kw = ROUND_OFF  # Above zero, so that a profile of zeros can be divided by it.
        for index in range(bounds[offer], bounds[offer + 1]):
            peak_kw = max(peak_kw, slices_kw[index])
        for index in range(bounds[offer], bounds[offer + 1]):
            level = int(levels * slices_kw[index] / peak_kw + 0.5)  # Rounded to the nearest.
            hashes[offer] = (hashes[offer] * HASH_BASE + level) % HASH_MODULUS
    return hashes


@compiled
def _cheapest_in_windows(costs_eur_mwh: Floats, shape: Ints, earliest: Ints, latest: Ints) -> Ints:
    """Return each class's cheapest start, given the costs by shape (rows) and start (columns).

    Classes with the same shape and earliest start are sorted by latest start, so each one continues
    the search where the previous class stopped.
    """
    starts = np.empty_like(earliest)
    best = scanned = 0
    for index in range(len(starts)):
        if index == 0 or shape[index] != shape[index - 1] or earliest[index] != earliest[index - 1]:
            best = scanned = earliest[index]
        while scanned < latest[index]:
            scanned += 1
            if costs_eur_mwh[shape[index], scanned] < costs_eur_mwh[shape[index], best] - ROUND_OFF:
                best = scanned
        starts[index] = best
    return starts
