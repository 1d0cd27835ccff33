"""Choose the orders' windows: a duration, an earliest start and a latest start for each.

A candidate's price is the expected mean price of the activation that the auction would choose.
Each class is assumed to pay the lowest price among the chosen windows that lie within its stay,
or else that of its fixed plan. (Counting those that fit at only some offsets would favour
windows that cannot be made flat.) Windows are added greedily, then swapped while that lowers
the cost. All times are in slots.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flexagg.forecast.prices import PriceScenarios
from flexagg.market.eligibility import eligible_offer_indices
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints
from flexagg.model.classes import distinct
from flexagg.model.compiled import compiled
from flexagg.model.offers import ROUND_OFF, Offers

DURATIONS_SLOTS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 64, 92])
"""The durations that are tried. Their spacing was chosen by judgement, and widens to keep the
candidates few. The last is the paper's longest order, 23 hours, in quarter-hours."""
MAX_GRID_POINTS = 48
"""Windows begin and end on a grid of at most this many points, but never coarser than hourly.
The candidates grow as its square. With 48, quarter-hours need no more points than a period's hours."""
SWAP_ROUNDS = 2
"""How often each chosen window may be reconsidered. It was chosen by judgement, and trades running
time against saving. In the package's sensitivity check, no swaps lost 0.2 points."""
MIN_SWAP_RATIO = 1.001
"""A window replaces another only if it saves this many times as much, so that near ties do not
prolong the search. The margin of 0.1% was chosen by judgement."""

# The search adds up 32-bit integers. The processor can vectorise their sums without changing the
# result, which it cannot for floats. The three scales below are round numbers that avoid overflow.
ENERGY_UNITS = 1e8
"""All the energy is split into this many units. Times a price of at most 1e9 units, that is about
1e17, which fits the 64-bit sums."""
PRICE_UNITS_PER_EUR_MWH = 1e4
"""A price unit is a hundredth of a cent for each MWh, well below `fit`'s preference for orders."""
MAX_PRICE_EUR_MWH = 1e5
"""Prices are clipped to this size, far beyond a market's cap. It is 1e9 units, which fits 32 bits."""

Ints32 = np.typing.NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Windows:
    """The times of several flexible orders, and the mean price that each is expected to pay."""

    durations: Ints
    earliest: Ints
    latest: Ints
    prices_eur_mwh: Floats

    def __len__(self) -> int:
        return len(self.durations)

    def take(self, indices: Ints) -> "Windows":
        """Return these windows, in this order."""
        columns = (self.durations, self.earliest, self.latest)
        durations, earliest, latest = (column[indices] for column in columns)
        return Windows(durations, earliest, latest, self.prices_eur_mwh[indices])

    def offsets(self, earliest: Ints, latest: Ints, lengths: Ints) -> tuple[Ints, Ints]:
        """Return the first and last offset at which each offer (rows) fits each window (columns)."""
        first = np.maximum(earliest[:, None] - self.earliest, 0)
        last = np.minimum(latest[:, None] - self.latest, self.durations - lengths[:, None])
        return first, last


def choose_windows(
    class_offers: Offers,
    fixed_eur_mwh: Floats,
    history: PriceScenarios,
    rules: MarketRules,
    min_duration_slots: int,
) -> Windows:
    """Choose the orders' windows by greedy selection, followed by swaps.

    Parameters
    ----------
    class_offers : Offers
        One summed offer for each class of vehicles.
    fixed_eur_mwh : ndarray
        The expected price that each class pays in the fixed plan, in EUR/MWh.
    history : PriceScenarios
        The scenarios on which a window is priced.
    rules : MarketRules
        They limit the number, duration and flexibility of the orders.
    min_duration_slots : int
        The shortest duration to consider, in slots.

    Returns
    -------
    Windows
        `rules.max_orders` windows, or fewer if no further one saves anything.
    """
    eligible = eligible_offer_indices(class_offers, rules)
    if len(eligible) == 0:
        return _no_windows()
    lengths, energy_kwh = class_offers.lengths[eligible], class_offers.energy_kwh[eligible]
    begins, ends = class_offers.earliest[eligible], class_offers.latest[eligible] + lengths

    slots_per_hour = 60 // rules.slot_minutes
    step = int(min(-(-(ends.max() - begins.min()) // MAX_GRID_POINTS), slots_per_hour))
    begins = -(-begins // step) * step
    durations = _durations(min_duration_slots, lengths.max(), rules)
    candidates = _candidates(durations, begins.min(), ends.max(), step, history, rules)

    # Coarser classes are enough here: stays cut to the grid, lengths raised to a duration.
    lengths = durations[np.searchsorted(durations, lengths).clip(max=len(durations) - 1)]
    ends = ends // step * step
    coarse_class, example = distinct(lengths, begins, ends)
    begins, ends, lengths = begins[example], ends[example], lengths[example]
    coarse_kwh = np.bincount(coarse_class, energy_kwh).astype(np.float64)
    coarse_eur_mwh = np.bincount(coarse_class, energy_kwh * fixed_eur_mwh[eligible]) / coarse_kwh
    unit_kwh = coarse_kwh.sum() / ENERGY_UNITS

    def marginal_savings(chosen: list[int]) -> Ints:
        windows = candidates.take(np.array(chosen, dtype=np.int64))
        fits = (
            (begins[:, None] <= windows.earliest)
            & (ends[:, None] >= windows.latest + windows.durations)
            & (lengths[:, None] <= windows.durations)
        )
        ordered_eur_mwh = np.where(fits, windows.prices_eur_mwh, np.inf).min(axis=1, initial=np.inf)
        savings = _savings(
            candidates.durations,
            candidates.earliest,
            candidates.latest,
            _in_price_units(candidates.prices_eur_mwh),
            np.searchsorted(lengths, candidates.durations, "right"),
            begins.astype(np.int32),
            ends.astype(np.int32),
            np.ceil(coarse_kwh / unit_kwh).astype(np.int32),
            _in_price_units(np.minimum(ordered_eur_mwh, coarse_eur_mwh)),
            rules.lot_kw * rules.slot_h / unit_kwh,
        )
        savings[chosen] = 0
        return savings

    chosen = _add_greedily(marginal_savings, min(rules.max_orders, len(candidates)))
    return candidates.take(np.array(_swap(marginal_savings, chosen), dtype=np.int64))


def _add_greedily(marginal_savings: Callable[[list[int]], Ints], max_windows: int) -> list[int]:
    """Keep adding the candidate that saves most, given those already chosen."""
    chosen: list[int] = []
    while len(chosen) < max_windows:
        savings = marginal_savings(chosen)
        best = int(np.argmax(savings))
        if savings[best] <= 0:
            break
        chosen.append(best)
    return chosen


def _swap(marginal_savings: Callable[[list[int]], Ints], chosen: list[int]) -> list[int]:
    """Replace each window in turn by the best candidate given the others, until none changes."""
    unchanged = 1  # The last one added is already the best, given the others.
    for _ in range(SWAP_ROUNDS * len(chosen)):
        if unchanged >= len(chosen):
            break
        oldest, *others = chosen
        savings = marginal_savings(others)
        best = int(np.argmax(savings))
        better = savings[best] > savings[oldest] * MIN_SWAP_RATIO
        chosen = [*others, best if better else oldest]
        unchanged = 1 if better else unchanged + 1
    return chosen


def _no_windows() -> Windows:
    no_slots = np.empty(0, dtype=np.int64)
    return Windows(no_slots, no_slots, no_slots, np.empty(0))


def _durations(min_duration_slots: int, max_length_slots: int, rules: MarketRules) -> Ints:
    """Return the allowed durations, up to the first that holds the longest profile."""
    durations: Ints = np.unique(DURATIONS_SLOTS.clip(min_duration_slots, rules.max_duration_slots))
    return durations[: np.searchsorted(durations, max_length_slots) + 1]


def _candidates(
    durations: Ints, begin: int, end: int, step: int, history: PriceScenarios, rules: MarketRules
) -> Windows:
    """Return the windows worth trying that lie from `begin` to `end`, on a grid of `step` slots."""
    parts = []
    running_sums = [
        np.pad(prices[:, begin:end].T, ((1, 0), (0, 0))).cumsum(axis=0)
        for prices in (history.spot_eur_mwh, history.total_eur_mwh)
    ]
    for duration in durations[durations <= end - begin].tolist():
        mean_spot_eur_mwh, mean_total_eur_mwh = (
            np.ascontiguousarray(sums[duration:] - sums[:-duration]) / duration
            for sums in running_sums
        )
        prices = _window_prices(mean_spot_eur_mwh, mean_total_eur_mwh, history.weights, step)
        first, last = np.nonzero(np.isfinite(prices))
        flexibility = last - first

        # A window that costs no less than one inside it only shuts vehicles out. The two inside
        # it begin a step later or end a step earlier; padding shifts all indices by one step.
        padded = np.pad(prices, step, constant_values=np.inf)
        inner = np.minimum(padded[first + 2 * step, last + step], padded[first + step, last])
        cheaper_than_inner = prices[first, last] < inner - ROUND_OFF
        cannot_shrink = flexibility < rules.min_flexibility_slots + step
        ends_on_grid = (begin + last + duration) % step == 0
        allowed = flexibility >= rules.min_flexibility_slots
        if rules.flexible_as_groups:
            allowed &= flexibility < rules.max_blocks_per_group
        keep = (cheaper_than_inner | cannot_shrink) & ends_on_grid & allowed

        first, last = first[keep], last[keep]
        parts.append(
            (np.full(len(first), duration), begin + first, begin + last, prices[first, last])
        )
    if not parts:
        return _no_windows()
    return Windows(*(np.concatenate(column) for column in zip(*parts, strict=True)))


@compiled
def _window_prices(
    spot_eur_mwh: Floats, total_eur_mwh: Floats, weights: Floats, step: int
) -> Floats:
    """Return the expected price in EUR/MWh for each earliest (rows) and latest start (columns).

    The inputs are an order's mean prices for each start (rows) and scenario (columns). The auction
    takes the start with the lowest spot price, and the buyer pays the total, with the tariff.
    Entries that are no window on the grid are infinite.
    """
    starts, scenarios = spot_eur_mwh.shape
    prices_eur_mwh = np.full((starts, starts), np.inf)
    for first in range(0, starts, step):
        min_spot_eur_mwh, paid_eur_mwh = spot_eur_mwh[first].copy(), total_eur_mwh[first].copy()
        for last in range(first, starts):
            expected_eur_mwh = 0.0
            for scenario in range(scenarios):
                if spot_eur_mwh[last, scenario] < min_spot_eur_mwh[scenario] - ROUND_OFF:
                    min_spot_eur_mwh[scenario] = spot_eur_mwh[last, scenario]
                    paid_eur_mwh[scenario] = total_eur_mwh[last, scenario]
                expected_eur_mwh += weights[scenario] * paid_eur_mwh[scenario]
            prices_eur_mwh[first, last] = expected_eur_mwh
    return prices_eur_mwh


def _in_price_units(prices_eur_mwh: Floats) -> Ints32:
    clipped_eur_mwh = prices_eur_mwh.clip(-MAX_PRICE_EUR_MWH, MAX_PRICE_EUR_MWH)
    return np.asarray(np.rint(clipped_eur_mwh * PRICE_UNITS_PER_EUR_MWH), dtype=np.int32)


@compiled
def _savings(
    durations: Ints,
    earliest: Ints,
    latest: Ints,
    prices: Ints32,
    short_enough_classes: Ints,
    begins: Ints32,
    ends: Ints32,
    energy: Ints32,
    paid: Ints32,
    lot_slot_energy: float,
) -> Ints:
    """Return what each candidate would save the classes that fit in it, if they can fill a lot.

    The first five arrays describe the candidates. The next four describe the classes, shortest
    first, and `paid` is the price that each pays so far. Prices and energy are in integer units.
    """
    savings = np.zeros(len(durations), dtype=np.int64)
    for candidate in range(len(durations)):
        begin = np.int32(earliest[candidate])
        end = np.int32(latest[candidate] + durations[candidate])
        price = prices[candidate]
        cost_before = joined_energy = np.int64(0)
        for index in range(short_enough_classes[candidate]):
            joins = (begins[index] <= begin) & (ends[index] >= end) & (paid[index] > price)
            joining_energy = np.int32(energy[index] * joins)  # A branch would not vectorise.
            cost_before += joining_energy * paid[index]
            joined_energy += joining_energy
        if joined_energy >= lot_slot_energy * durations[candidate]:
            savings[candidate] = cost_before - joined_energy * price
    return savings
