"""`group`: exclusive groups of profile blocks, from which the auction picks the day's best.

Each past period gives a candidate block: the load had every class taken its cheapest start. The
expected prices give one more. `grouping` chooses the groups and their blocks.

The fleet comes in *parts*, lined up by the time of day at which they usually charge. Each has a
load under each *candidate*, which is one way to plan it. A group is a stretch of parts.

More groups let the auction combine blocks more freely, and keep night and day apart, so that fewer
gaps must be filled. But each is rounded to lots, and all share the auction's blocks. So groups are
halved one at a time, for as long as that pays. Costs are only compared, and stay in kW x EUR/MWh.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from flexagg.forecast.prices import PriceScenarios
from flexagg.market.orders import Bid, ExclusiveGroup, in_whole_lots
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import curve_order_kw
from flexagg.market.zero_periods import lots_to_move, without_zero_periods
from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.classes import Classes, classes_of
from flexagg.model.offers import AWAY, Offers
from flexagg.strategies.context import Context

Starts = np.typing.NDArray[np.int16]
"""A start slot for each candidate block (rows) and class (columns). 16 bits keep the table small."""


MIN_RELATIVE_SAVING = 1e-9
"""A further block must lower the expected cost by more than this share, so that round-off adds
none. The value is arbitrary, but well above the precision of a float."""
CANDIDATES_FOR_A_CUT = 12
"""A cut is looked for on this many of the candidates."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """A group's blocks, the most useful first. Without any, its load is bought on the curve."""

    candidates: Ints
    volumes_kw: Floats
    costs: Floats
    """The expected cost with one block, with two, and so on; or that of the curve."""

    def first(self, count: int) -> "Blocks":
        return Blocks(self.candidates[:count], self.volumes_kw[:count], self.costs[:count])


Groups = dict[range, Blocks]
"""The parts of each group, and its blocks."""


def parts_by_time(
    usual_h: Floats, energy_kwh: Floats, rules: MarketRules, cuts: int = 11
) -> list[Ints]:
    """Line things up by the hour at which they usually charge, and cut them into parts.

    So many `cuts` divide the day evenly, and as many again the energy.
    """
    if rules.max_groups == 1:
        return [np.arange(len(usual_h))]
    lined_up = np.argsort(usual_h, kind="stable")
    running_kwh = np.cumsum(energy_kwh[lined_up]) - energy_kwh[lined_up] / 2
    part = (cuts + 1) * usual_h[lined_up] // 24 + (cuts + 1) * running_kwh // energy_kwh.sum()
    return np.split(lined_up, np.flatnonzero(np.diff(part)) + 1)


def best_groups(loads_kw: Floats, scenarios: PriceScenarios, rules: MarketRules) -> Groups:
    """Return the groups for loads by part, candidate and slot. Candidate 0 is the fixed plan."""
    used = np.flatnonzero(loads_kw.any(axis=(0, 1)))
    span, slots = slice(used[0], used[-1] + 1), loads_kw.shape[2]
    tariff_eur_mwh = (scenarios.tariff_eur_mwh + np.zeros(slots))[span]
    scenarios = PriceScenarios(
        scenarios.spot_eur_mwh[:, span], scenarios.weights, "", tariff_eur_mwh
    )
    loads_kw, whole = loads_kw[..., span], range(len(loads_kw))

    @cache
    def blocks_of(parts: range) -> Blocks:
        own_kw = loads_kw[parts.start : parts.stop].sum(axis=0)
        blocks, curve = (
            best_blocks(own_kw, scenarios, rules),
            _on_curve(own_kw[0], scenarios, rules),
        )
        # On a single scenario the curve would always do as well, since it shows no risk.
        is_wanted = parts == whole or len(scenarios.weights) == 1
        pays = len(blocks.costs) and (is_wanted or blocks.costs[-1] < curve.costs[0])
        return blocks if pays else curve

    @cache
    def halves(parts: range) -> list[range]:
        cut = _best_cut(loads_kw[parts.start : parts.stop], rules)
        return [parts[:cut], parts[cut:]]

    def rank(groups: list[range]) -> tuple[float, float]:
        peak_kw = max(blocks_of(parts).volumes_kw.max(initial=0) for parts in groups)
        shared = _within_max_blocks(groups, blocks_of, rules).values()
        return max(peak_kw, rules.max_order_kw), sum(blocks.costs[-1] for blocks in shared)

    groups = [whole]
    while True:
        splits = [
            [*groups[:n], *halves(parts), *groups[n + 1 :]]
            for n, parts in enumerate(groups)
            if len(parts) > 1
        ]
        splits = [
            split
            for split in splits
            if 0 < sum(len(blocks_of(parts).candidates) > 0 for parts in split) <= rules.max_groups
        ]
        if (best := min([groups, *splits], key=rank)) is groups:
            break
        groups = best
    padding = ((0, 0), (span.start, slots - span.stop))
    return {
        parts: replace(blocks, volumes_kw=np.pad(blocks.volumes_kw, padding))
        for parts, blocks in _within_max_blocks(groups, blocks_of, rules).items()
    }


def best_blocks(
    loads_kw: Floats, scenarios: PriceScenarios, rules: MarketRules, can_fill: Mask | bool = True
) -> Blocks:
    """Choose greedily among candidate blocks, given the load of each (rows).

    The auction accepts the block that is cheapest at spot prices, without tariff or imbalance.
    So a further block can do harm, and is added only if it lowers the buyer's expected cost.
    """
    if loads_kw[0].sum() < rules.lot_kw:
        return Blocks(np.empty(0, np.int64), loads_kw[:0], np.empty(0))
    volumes_kw = rounded_kw = in_whole_lots(loads_kw, rules.lot_kw)
    if not rules.zero_periods:
        volumes_kw = without_zero_periods(volumes_kw, rules.lot_kw, can_fill)
    moved_kw = np.abs(volumes_kw - rounded_kw).sum(axis=1)
    imbalance_costs = (
        _rounding_costs(loads_kw, rounded_kw, rules) + moved_kw * rules.imbalance_spread_eur_mwh
    )
    imbalance_costs[~volumes_kw.any(axis=1)] = np.inf
    # Each row is a scenario.
    buyer_costs = scenarios.total_eur_mwh @ loads_kw.T + imbalance_costs
    auction_costs, weights = scenarios.spot_eur_mwh @ volumes_kw.T, scenarios.weights
    chosen: list[int] = []
    costs: list[float] = []
    # In each scenario, the two costs of the block that would be accepted from those chosen.
    accepted_buyer_cost = np.zeros((len(weights), 1))
    accepted_auction_cost = np.full((len(weights), 1), np.inf)
    while len(chosen) < rules.blocks_per_order(1):
        would_be_accepted = auction_costs < accepted_auction_cost
        cost_if_added = np.where(would_be_accepted, buyer_costs, accepted_buyer_cost)
        expected_if_added = weights @ cost_if_added
        best = int(np.argmin(expected_if_added))
        cost = float(expected_if_added[best])
        if np.isinf(cost) or (chosen and cost >= costs[-1] - MIN_RELATIVE_SAVING * abs(cost)):
            break
        chosen.append(best)
        costs.append(cost)
        accepted_buyer_cost = cost_if_added[:, [best]]
        accepted_auction_cost = np.minimum(accepted_auction_cost, auction_costs[:, [best]])
    return Blocks(np.array(chosen, np.int64), volumes_kw[chosen], np.array(costs))


def _rounding_costs(loads_kw: Floats, rounded_kw: Floats, rules: MarketRules) -> Floats:
    """Price the rounding as imbalance. That of several groups partly cancels, as chance errors do."""
    net_kw = np.abs(loads_kw - rounded_kw).sum(axis=-1) / math.sqrt(rules.max_groups)
    return np.asarray(net_kw * rules.imbalance_spread_eur_mwh)


def _on_curve(load_kw: Floats, scenarios: PriceScenarios, rules: MarketRules) -> Blocks:
    rounding = _rounding_costs(load_kw, curve_order_kw(load_kw, rules), rules)
    cost = scenarios.expected_eur_mwh @ load_kw + rounding
    return Blocks(np.empty(0, np.int64), np.empty((0, len(load_kw))), np.array([cost]))


def _best_cut(loads_kw: Floats, rules: MarketRules) -> int:
    """Return the cut between parts that leaves the fewest lots to move; of those, the most even."""
    sample_kw = loads_kw[:, :: -(-loads_kw.shape[1] // CANDIDATES_FOR_A_CUT)]
    before_kw = np.cumsum(sample_kw, axis=0)[:-1]
    unevenness = np.abs(before_kw[:, 0].sum(axis=1) / sample_kw[:, 0].sum() - 0.5)
    if rules.zero_periods or sample_kw.sum(axis=0).max() > rules.max_order_kw:
        return 1 + int(np.argmin(unevenness))
    sides_kw = np.stack([before_kw, sample_kw.sum(axis=0) - before_kw])
    moved = lots_to_move(sides_kw.reshape(-1, sides_kw.shape[-1]), rules.lot_kw)
    moved = np.where(np.isfinite(moved), moved, 0).reshape(sides_kw.shape[:3])
    return 1 + int(np.argmin(moved.mean(axis=2).sum(axis=0) + unevenness))


def _within_max_blocks(
    groups: list[range], blocks_of: Callable[[range], Blocks], rules: MarketRules
) -> Groups:
    """Keep each group's first block, and as many of the others as the auction takes, by their saving."""
    blocks = [blocks_of(parts) for parts in groups]
    savings = np.concatenate([np.minimum.accumulate(-np.diff(own.costs)) for own in blocks])
    owners = np.repeat(np.arange(len(blocks)), [len(own.costs) - 1 for own in blocks])
    further = rules.max_blocks and rules.max_blocks - sum(len(own.candidates) > 0 for own in blocks)
    counts = np.bincount(
        owners[np.argsort(-savings, kind="stable")[:further]], minlength=len(blocks)
    )
    return {
        parts: own.first(1 + count)
        for parts, own, count in zip(groups, blocks, counts, strict=True)
    }


def group(offers: Offers, rules: MarketRules, context: Context) -> Bid:
    """Put the flexible vehicles behind the market's groups. The rest follow the fixed plan."""
    history, classes = context.history, classes_of(offers)
    plan, flexible = (
        offers.cheapest_starts(history.expected_eur_mwh),
        classes.offers.flexibility > 0,
    )
    if not flexible.any():
        return Bid((), plan)
    scenarios_eur_mwh = np.vstack([history.expected_eur_mwh, history.total_eur_mwh])
    starts = np.array(
        [classes.cheapest_starts(prices) for prices in scenarios_eur_mwh], dtype=np.int16
    )
    usual_h = (history.weights @ starts[1:] + classes.offers.lengths / 2) * rules.slot_h
    parts = [
        np.flatnonzero(flexible)[part]
        for part in parts_by_time(usual_h[flexible], classes.offers.energy_kwh[flexible], rules)
    ]
    loads_kw = np.array([_loads_kw(classes.offers.take(part), starts[:, part]) for part in parts])
    groups = tuple(
        _exclusive_group(classes, np.concatenate([parts[n] for n in own]), starts, blocks)
        for own, blocks in best_groups(loads_kw, history, rules).items()
        if len(blocks.candidates)
    )
    return Bid(groups, plan)


def _loads_kw(offers: Offers, starts: Starts) -> Floats:
    return np.array([offers.load_kw(row) for row in starts.astype(np.int64, order="C")])


def _exclusive_group(classes: Classes, own: Ints, starts: Starts, blocks: Blocks) -> ExclusiveGroup:
    """Return the group of these blocks for the classes in `own`."""
    index_in_group = np.full(len(classes.offers), AWAY)
    index_in_group[own] = np.arange(len(own))
    class_of_vehicle = index_in_group[classes.of_vehicle]
    is_member = class_of_vehicle != AWAY
    return ExclusiveGroup(
        volumes_kw=blocks.volumes_kw,
        members=classes.vehicles[is_member],
        classes=class_of_vehicle[is_member],
        class_starts=starts[blocks.candidates][:, own].astype(np.int64),
    )
