"""Classes of offers that can be planned as one: the same window, length and rough shape.

Planning works on classes, so that its cost does not grow with the fleet.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from flexagg.model.arrays import Floats, Ints, bounds_of, ranges
from flexagg.model.compiled import compiled
from flexagg.model.offers import AWAY, ROUND_OFF, Offers

SHAPE_LEVELS = 6
"""Two profiles have one shape if they agree when rounded to this many parts of their peak."""


@dataclass(frozen=True, eq=False)
class Classes:
    """The offers that need energy, pooled. Classes are sorted by shape, earliest and latest start."""

    vehicles: Ints
    of_vehicle: Ints
    """The class of each of `vehicles`."""
    offers: Offers
    """One offer for each class: the sum of its members."""
    shape: Ints
    """The shape of each class."""
    shapes: Floats
    """For each shape, its energy by slice as shares of the whole, padded with zeros."""

    def costs_eur_mwh(self, prices_eur_mwh: Floats) -> Floats:
        """The mean price that each shape (rows) pays from each start (columns)."""
        longest = self.shapes.shape[1]
        return (
            self.shapes @ sliding_window_view(np.pad(prices_eur_mwh, (0, longest - 1)), longest).T
        )

    def cheapest_starts(self, prices_eur_mwh: Floats) -> Ints:
        """Each class's cheapest start, going by its shape."""
        costs = self.costs_eur_mwh(prices_eur_mwh)
        return _cheapest_in_windows(costs, self.shape, self.offers.earliest, self.offers.latest)

    def lowest_eur_mwh(self, prices_eur_mwh: Floats) -> Floats:
        """The mean price that each class pays from its cheapest start."""
        costs, offers = self.costs_eur_mwh(prices_eur_mwh), self.offers
        starts = _cheapest_in_windows(costs, self.shape, offers.earliest, offers.latest)
        return costs[self.shape, starts]


def classes_of(offers: Offers) -> Classes:
    """Pool the offers."""
    vehicles = np.flatnonzero(offers.energy_kwh > 0)
    prints = _shape_prints(offers.bounds, offers.slices_kw, SHAPE_LEVELS)
    shape, _ = distinct(offers.lengths[vehicles], prints[vehicles])
    of_vehicle, first = distinct(shape, offers.earliest[vehicles], offers.latest[vehicles])
    pooled = summed(offers, vehicles, of_vehicle, vehicles[first])
    shapes = np.zeros((shape.max(initial=-1) + 1, pooled.lengths.max(initial=1)))
    cells = np.repeat(shape[first], pooled.lengths), ranges(0 * first, pooled.lengths)
    np.add.at(shapes, cells, pooled.slices_kw)
    shapes /= shapes.sum(axis=1, keepdims=True)
    return Classes(vehicles, of_vehicle, pooled, shape[first], shapes)


def distinct(*columns: Ints) -> tuple[Ints, Ints]:
    """Number the distinct rows in ascending order: each row's number, and one row of each number.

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
    """Add offer `indices[i]` to `pool[i]`, which has the window and length of its example offer."""
    bounds = bounds_of(offers.lengths[examples])
    starts = np.full(len(offers), AWAY)
    starts[indices] = bounds[pool]
    slices_kw = offers.summed_kw(starts, int(bounds[-1]))
    earliest, latest = offers.earliest[examples], offers.latest[examples]
    return Offers(offers.slot_minutes, earliest, latest, bounds, slices_kw, offers.horizon_h)


@compiled
def _shape_prints(bounds: Ints, slices_kw: Floats, levels: int) -> Ints:
    """A hash of each rounded profile. A collision costs a little saving, and never validity."""
    prints = np.zeros(len(bounds) - 1, dtype=np.int64)
    for offer in range(len(prints)):
        peak_kw = ROUND_OFF
        for index in range(bounds[offer], bounds[offer + 1]):
            peak_kw = max(peak_kw, slices_kw[index])
        for index in range(bounds[offer], bounds[offer + 1]):
            level = int(levels * slices_kw[index] / peak_kw + 0.5)
            prints[offer] = (prints[offer] * 31 + level) % 1_000_000_007
    return prints


@compiled
def _cheapest_in_windows(costs: Floats, shape: Ints, earliest: Ints, latest: Ints) -> Ints:
    """Neighbouring classes differ only in a later latest start, so one scan serves them all."""
    starts = np.empty_like(earliest)
    best = scanned = 0
    for index in range(len(starts)):
        if index == 0 or shape[index] != shape[index - 1] or earliest[index] != earliest[index - 1]:
            best = scanned = earliest[index]
        while scanned < latest[index]:
            scanned += 1
            if costs[shape[index], scanned] < costs[shape[index], best] - ROUND_OFF:
                best = scanned
        starts[index] = best
    return starts
