"""Choose the orders' windows: a duration, an earliest start and a latest start for each.

A candidate's price is the expected mean price of the activation that the auction would choose.
Each class is taken to pay the lowest price among the chosen windows that its stay covers whole,
or else that of its fixed plan. (Counting those that fit at only some offsets would favour
windows that nobody can make flat.) Windows are added greedily, then swapped while that lowers the cost.
"""

from dataclasses import dataclass

import numpy as np

from flexagg.forecast.scenarios import PriceScenarios
from flexagg.market.eligibility import orderable
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints
from flexagg.model.classes import distinct
from flexagg.model.compiled import compiled
from flexagg.model.offers import ROUND_OFF, Offers

DURATIONS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 64, 92])
"""The durations that are tried, in slots."""
MAX_STARTS = 48
"""Windows begin and end on a grid coarse enough that there are no more points than this."""
SWAP_ROUNDS = 2

Ints32 = np.typing.NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Windows:
    durations: Ints
    earliest: Ints
    latest: Ints
    prices_eur_mwh: Floats

    def __len__(self) -> int:
        return len(self.durations)

    def take(self, indices: Ints) -> "Windows":
        columns = (self.durations, self.earliest, self.latest)
        durations, earliest, latest = (column[indices] for column in columns)
        return Windows(durations, earliest, latest, self.prices_eur_mwh[indices])

    def offsets(self, earliest: Ints, latest: Ints, lengths: Ints) -> tuple[Ints, Ints]:
        """The first and last offset at which each offer (rows) fits in each window (columns)."""
        first = np.maximum(earliest[:, None] - self.earliest, 0)
        last = np.minimum(latest[:, None] - self.latest, self.durations - lengths[:, None])
        return first, last


def choose_windows(
    pooled: Offers,
    fixed_eur_mwh: Floats,
    history: PriceScenarios,
    rules: MarketRules,
    shortest: int,
) -> Windows:
    """Windows of `shortest` slots or more: the market's number, or as many as save anything."""
    able = orderable(pooled, rules)
    if len(able) == 0:
        return Windows(able, able, able, np.empty(0))
    lengths, energy_kwh = pooled.lengths[able], pooled.energy_kwh[able]
    begins, ends = pooled.earliest[able], pooled.latest[able] + lengths
    step = int(min(-(-(ends.max() - begins.min()) // MAX_STARTS), 60 // rules.slot_minutes))
    durations = np.unique(np.minimum(np.maximum(DURATIONS, shortest), rules.max_duration_slots))
    durations = durations[: np.searchsorted(durations, lengths.max()) + 1]
    candidates = _candidates(
        durations, -(-begins.min() // step) * step, ends.max(), step, history, rules
    )

    # Coarser classes are enough here: stays cut to the grid, lengths raised to a duration.
    lengths = durations[np.searchsorted(durations, lengths).clip(max=len(durations) - 1)]
    begins, ends = -(-begins // step) * step, ends // step * step
    coarse, one = distinct(lengths, begins, ends)
    weights_kwh = np.bincount(coarse, energy_kwh).astype(np.float64)
    fixed = np.bincount(coarse, energy_kwh * fixed_eur_mwh[able]) / weights_kwh
    begins, ends, lengths = begins[one], ends[one], lengths[one]

    unit_kwh = weights_kwh.sum() / 1e8

    def best_addition(chosen: list[int]) -> tuple[Ints, int]:
        windows = candidates.take(np.array(chosen, dtype=np.int64))
        inside = (begins[:, None] <= windows.earliest) & (
            ends[:, None] >= windows.latest + windows.durations
        )
        fits = inside & (lengths[:, None] <= windows.durations)
        prices = np.where(fits, windows.prices_eur_mwh, np.inf).min(axis=1, initial=np.inf)
        gains = _gains(
            candidates.durations,
            candidates.earliest,
            candidates.latest,
            _whole(candidates.prices_eur_mwh),
            np.searchsorted(lengths, candidates.durations, "right"),
            begins.astype(np.int32),
            ends.astype(np.int32),
            np.ceil(weights_kwh / unit_kwh).astype(np.int32),
            _whole(np.minimum(prices, fixed)),
            rules.lot_kw * rules.slot_h / unit_kwh,
        )
        gains[chosen] = 0
        return gains, int(np.argmax(gains))

    chosen: list[int] = []
    while len(chosen) < min(rules.max_orders, len(candidates)):
        gains, best = best_addition(chosen)
        if gains[best] <= 0:
            break
        chosen.append(best)
    unchanged = 1  # The last one added is already the best beside the others.
    for _ in range(SWAP_ROUNDS * len(chosen)):
        if unchanged >= len(chosen):
            break
        oldest = chosen.pop(0)
        gains, best = best_addition(chosen)
        better = gains[best] > gains[oldest] * 1.001
        chosen.append(best if better else oldest)
        unchanged = 1 if better else unchanged + 1
    return candidates.take(np.array(chosen, dtype=np.int64))


def _candidates(
    durations: Ints, begin: int, end: int, step: int, history: PriceScenarios, rules: MarketRules
) -> Windows:
    parts = []
    sums = [
        np.pad(prices[:, begin:end].T, ((1, 0), (0, 0))).cumsum(axis=0)
        for prices in (history.spot_eur_mwh, history.total_eur_mwh)
    ]
    for duration in durations[durations <= end - begin].tolist():
        spot, total = (np.ascontiguousarray(s[duration:] - s[:-duration]) / duration for s in sums)
        prices = _window_prices(spot, total, history.weights, step)
        first, last = np.nonzero(np.isfinite(prices))
        flexibility, least = last - first, rules.min_flexibility_slots
        # A window that costs no less than one inside it only shuts vehicles out.
        padded = np.pad(prices, step, constant_values=np.inf)
        inner = np.minimum(padded[first + 2 * step, last + step], padded[first + step, last])
        useful = (prices[first, last] < inner - ROUND_OFF) | (flexibility < least + step)
        keep = useful & (flexibility >= least) & ((begin + last + duration) % step == 0)
        if rules.flexible_as_groups:
            keep &= flexibility < rules.max_blocks_per_group
        first, last = first[keep], last[keep]
        parts.append(
            (np.full(len(first), duration), begin + first, begin + last, prices[first, last])
        )
    empty = (*[np.empty(0, dtype=np.int64)] * 3, np.empty(0))
    return Windows(*(np.concatenate(column) for column in zip(empty, *parts, strict=True)))


@compiled
def _window_prices(spot: Floats, total: Floats, weights: Floats, step: int) -> Floats:
    """By earliest and latest start, the expected `total` at the start that is cheapest on `spot`."""
    starts, scenarios = spot.shape
    prices = np.full((starts, starts), np.inf)
    for first in range(0, starts, step):
        lowest, paid = spot[first].copy(), total[first].copy()
        for last in range(first, starts):
            expected = 0.0
            for scenario in range(scenarios):
                if spot[last, scenario] < lowest[scenario] - ROUND_OFF:
                    lowest[scenario], paid[scenario] = spot[last, scenario], total[last, scenario]
                expected += weights[scenario] * paid[scenario]
            prices[first, last] = expected
    return prices


def _whole(prices_eur_mwh: Floats) -> Ints32:
    """Whole numbers, whose sums the processor can vectorise without changing the result."""
    return np.asarray(np.rint(prices_eur_mwh.clip(-1e5, 1e5) * 1e4), dtype=np.int32)


@compiled
def _gains(
    durations: Ints,
    firsts: Ints,
    lasts: Ints,
    prices: Ints32,
    short_enough: Ints,
    begins: Ints32,
    ends: Ints32,
    energy: Ints32,
    paid: Ints32,
    lot_energy: float,
) -> Ints:
    """What each candidate would save the classes that fit in it, if they can fill a lot."""
    gains = np.zeros(len(durations), dtype=np.int64)
    for candidate in range(len(durations)):
        begin, end = np.int32(firsts[candidate]), np.int32(lasts[candidate] + durations[candidate])
        price = prices[candidate]
        before = drawn = np.int64(0)
        for index in range(short_enough[candidate]):
            fits = (begins[index] <= begin) & (ends[index] >= end) & (paid[index] > price)
            joining = np.int32(energy[index] * fits)
            before += joining * paid[index]
            drawn += joining
        if drawn >= lot_energy * durations[candidate]:
            gains[candidate] = before - drawn * price
    return gains
