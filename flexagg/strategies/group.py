"""`group`: exclusive groups of profile blocks, from which the auction accepts the cheapest.

A *candidate* is one way to plan the fleet: every class takes its cheapest start at one set of
prices. The expected prices give candidate 0, and each price scenario gives one more. A fleet that
moves the price is spread over the cheap slots instead, and only the likeliest scenarios give a candidate.

The fleet is divided into *parts*, sorted by the time of day at which they usually charge. A group
is a range of consecutive parts, and each of its blocks is their load under one candidate.

More groups let the auction combine blocks more freely, and keep night and day apart, so that fewer
gaps must be filled. But each group is rounded to lots, and all share the auction's limit on blocks.
Costs are only compared with each other, so they stay in kW x EUR/MWh.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from flexagg.forecast.prices import PriceScenarios
from flexagg.market.orders import Bid, ExclusiveGroup, round_to_lots_keeping_energy
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import curve_order_kw
from flexagg.market.zero_periods import lots_to_move, without_zero_periods
from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.classes import Classes
from flexagg.model.offers import AWAY, Offers
from flexagg.strategies.baselines import forecast
from flexagg.strategies.context import Context
from flexagg.strategies.spreading import classes_to_spread, spread_starts

Starts = np.typing.NDArray[np.int16]
"""A start slot for each candidate block (rows) and class (columns). 16 bits keep the table small."""
MIN_RELATIVE_SAVING = 1e-9
"""A further block must lower the expected cost by more than this share, so that round-off adds
none. It is a numerical tolerance, well above the precision of a float."""
DEFAULT_CUTS = 11
"""`partition_by_charging_time` cuts the day this many times, which is every two hours. It was chosen by
judgement: more parts allow finer groups, but each needs a load under every candidate. With 5 or
23, the share of the optimal saving moved by under 0.1 points, for 40,000 of the paper's vehicles
on `nordpool` and 17 days of 2024 in DK1."""
SINGLE_SCENARIO_LOSS = 0.1
"""With one scenario, such as the built-in day, a group has one block and cannot beat the fixed plan. So that
its orders can be tried without a price file, their rounding may then cost this share of the saving."""
CANDIDATES_WITH_IMPACT = 90
"""A candidate that allows for the price impact takes longer, so there are at most this many."""
CANDIDATES_FOR_A_CUT = 12
"""The number of candidates that are sampled to decide where to split a group. It was chosen by
judgement, and trades running time against the quality of the split. On the same fleet and days
as above, 4 or 36 also moved the share by under 0.1 points."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """A group's blocks, the most useful first. Without any, its load is bought on the curve."""

    candidates: Ints
    """The index of the candidate that each block comes from."""
    volumes_kw: Floats
    """The volume of each block (rows) in each slot (columns)."""
    costs: Floats
    """The expected cost with one block, with two, and so on; without blocks, that on the curve."""

    def truncated(self, count: int) -> "Blocks":
        """Return the first `count` blocks."""
        return Blocks(self.candidates[:count], self.volumes_kw[:count], self.costs[:count])


Groups = dict[range, Blocks]
"""The parts of each group, and its blocks."""


def group(offers: Offers, rules: MarketRules, context: Context) -> Bid:
    """Bid exclusive groups, with blocks chosen greedily and groups by repeated splitting.

    The objective is the expected cost over the price scenarios, tariff, imbalance and price impact
    included, given that the auction accepts the block of each group that has the greatest welfare.
    The constraints are:

    - The numbers of groups, of blocks in a group and of blocks in all are within the rules.
    - Every volume is a whole number of lots, and the blocks of a group hold equal energy.
    - A block has no gap, unless `rules.zero_periods` allows it.
    - In every block, each member starts between its earliest and latest start.

    Parameters
    ----------
    offers : Offers
        The fleet's flex-offers.
    rules : MarketRules
        The market's rules for exclusive groups.
    context : Context
        It must hold price scenarios, in EUR/MWh.

    Returns
    -------
    Bid
        The groups, and a fixed plan that starts each other vehicle at its lowest expected cost.
        If no group would pay for its rounding to lots, it is the bid of `forecast`.
    """
    history, slopes = context.history, rules.impact_slopes(context.day, offers.horizon_slots)
    classes = classes_to_spread(offers, slopes)
    usual_starts = spread_starts(classes, history.expected_eur_mwh, slopes)
    if slopes.any():
        plan = classes.vehicle_starts(usual_starts, offers)
    else:
        plan = offers.cheapest_starts(history.expected_eur_mwh)
    flexible = classes.offers.flexibility > 0
    if not flexible.any():
        return Bid((), plan)
    likeliest = history.likeliest(CANDIDATES_WITH_IMPACT) if slopes.any() else history
    by_scenario = (
        spread_starts(classes, prices, slopes, usual_starts) for prices in likeliest.total_eur_mwh
    )
    starts = np.array([usual_starts, *by_scenario], dtype=np.int16)
    usual_h = (likeliest.weights @ starts[1:] + classes.offers.lengths / 2) * rules.slot_h
    parts = [
        np.flatnonzero(flexible)[part]
        for part in partition_by_charging_time(
            usual_h[flexible], classes.offers.energy_kwh[flexible], rules
        )
    ]
    loads_kw = np.array([_loads_kw(classes.offers.take(part), starts[:, part]) for part in parts])
    inflexible_kw = classes.offers.load_kw(np.where(flexible, AWAY, usual_starts))
    history, accepted_loss = history.beside(inflexible_kw, slopes), 0.0
    if len(history.weights) == 1:
        plug_in_kw = offers.load_kw(offers.earliest) - inflexible_kw
        both_kw = np.array([plug_in_kw, loads_kw[:, 0].sum(axis=0)])
        plug_in_cost, planned_cost = _buyer_costs(both_kw, history, slopes)[0]
        accepted_loss = SINGLE_SCENARIO_LOSS * (plug_in_cost - planned_cost)
    chosen = best_groups(loads_kw, history, slopes, rules, accepted_loss)
    groups = tuple(
        _exclusive_group(classes, np.concatenate([parts[n] for n in group_parts]), starts, blocks)
        for group_parts, blocks in chosen.items()
        if len(blocks.candidates)
    )
    return Bid(groups, plan) if groups else forecast(offers, rules, context)


def partition_by_charging_time(
    usual_h: Floats, energy_kwh: Floats, rules: MarketRules, cuts: int = DEFAULT_CUTS
) -> list[Ints]:
    """Sort loads by the hour at which they usually charge, and divide them into parts.

    Parameters
    ----------
    usual_h : ndarray
        The time at which each load usually charges, in hours after midnight.
    energy_kwh : ndarray
        The energy of each load, in kWh.
    rules : MarketRules
        If the market takes only one group, there is only one part.
    cuts : int, optional
        This many cuts divide the day evenly, and as many again divide the energy evenly.

    Returns
    -------
    list of ndarray
        The indices of the loads in each part, with the earliest part first.
    """
    if rules.max_groups == 1:
        return [np.arange(len(usual_h))]
    by_time = np.argsort(usual_h, kind="stable")
    running_kwh = np.cumsum(energy_kwh[by_time]) - energy_kwh[by_time] / 2
    part = (cuts + 1) * usual_h[by_time] // 24 + (cuts + 1) * running_kwh // energy_kwh.sum()
    return np.split(by_time, np.flatnonzero(np.diff(part)) + 1)


def best_groups(
    loads_kw: Floats,
    scenarios: PriceScenarios,
    slopes: Floats,
    rules: MarketRules,
    accepted_loss: float = 0.0,
) -> Groups:
    """Start with one group, and make the best split for as long as one improves the bid.

    If the result is expected to cost more than the fixed plan, all parts get that plan instead.

    Parameters
    ----------
    loads_kw : ndarray
        The load by part, candidate and slot, in kW. Candidate 0 is the fixed plan.
    scenarios : PriceScenarios
        The prices over which the expected cost is taken.
    slopes : ndarray
        The price impact in each slot, in EUR/MWh per kW.
    rules : MarketRules
        They limit the number and size of groups and blocks.
    accepted_loss : float, optional
        How much more than the fixed plan the groups may cost, in kW x EUR/MWh.

    Returns
    -------
    dict of range to Blocks
        The blocks of each range of parts. A range without blocks is bought on the curve.
    """
    used = np.flatnonzero(loads_kw.any(axis=(0, 1)))
    span, slots = slice(used[0], used[-1] + 1), loads_kw.shape[2]
    tariff_eur_mwh = (scenarios.tariff_eur_mwh + np.zeros(slots))[span]
    scenarios = PriceScenarios(
        scenarios.spot_eur_mwh[:, span], scenarios.weights, "", tariff_eur_mwh
    )
    loads_kw, slopes, all_parts = loads_kw[..., span], slopes[span], range(len(loads_kw))
    totals_kw = loads_kw.sum(axis=0)
    fleet_best = best_candidates(totals_kw, scenarios, slopes)

    @cache
    def loads_of(parts: range) -> tuple[Floats, Floats]:
        """Return a group's load by candidate, and the others' by scenario, at the fleet's best candidate."""
        group_kw = loads_kw[parts.start : parts.stop].sum(axis=0)
        return group_kw, (totals_kw - group_kw)[fleet_best]

    @cache
    def blocks_of(parts: range) -> Blocks:
        group_kw, others_kw = loads_of(parts)
        prices = scenarios.beside(others_kw, slopes)
        blocks = best_blocks(group_kw, prices, slopes, rules)
        curve = _on_curve(group_kw[0], prices, slopes, rules)
        # With a single scenario the curve never costs more, so the comparison would say nothing.
        must_be_group = len(scenarios.weights) == 1
        use_blocks = len(blocks.costs) and (must_be_group or blocks.costs[-1] < curve.costs[0])
        chosen = blocks if use_blocks else curve
        # Both of two groups count what they add to each other's bills.
        counted_twice = scenarios.weights @ (others_kw * group_kw[fleet_best]) @ slopes
        return replace(chosen, costs=chosen.costs - counted_twice)

    @cache
    def halves(parts: range) -> list[range]:
        cut = _best_cut(loads_kw[parts.start : parts.stop], rules)
        return [parts[:cut], parts[cut:]]

    def rank(groups: list[range]) -> tuple[float, float]:
        """Rank first by the peak above the largest order, and then by the expected cost."""
        peak_kw = max(blocks_of(parts).volumes_kw.max(initial=0) for parts in groups)
        shared = _within_max_blocks(groups, blocks_of, rules).values()
        return max(peak_kw, rules.max_order_kw), sum(blocks.costs[-1] for blocks in shared)

    groups = [all_parts]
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
    chosen = _within_max_blocks(groups, blocks_of, rules)
    no_orders = {all_parts: _on_curve(totals_kw[0], scenarios, slopes, rules)}
    with_orders, without = (
        _expected_cost(bid, loads_of, scenarios, slopes, rules) for bid in (chosen, no_orders)
    )
    if with_orders > without + accepted_loss:
        chosen = no_orders
    padding = ((0, 0), (span.start, slots - span.stop))
    return {
        parts: replace(blocks, volumes_kw=np.pad(blocks.volumes_kw, padding))
        for parts, blocks in chosen.items()
    }


def _expected_cost(
    groups: Groups,
    loads_of: Callable[[range], tuple[Floats, Floats]],
    scenarios: PriceScenarios,
    slopes: Floats,
    rules: MarketRules,
) -> float:
    """Return the expected cost of a whole bid, with the imbalance that is left of all groups' rounding."""
    load_kw, bought_kw = np.zeros((2, *scenarios.spot_eur_mwh.shape))
    fixed_kw = np.zeros(len(slopes))
    for parts, blocks in groups.items():
        group_kw, others_kw = loads_of(parts)
        if len(blocks.candidates) == 0:
            fixed_kw += group_kw[0]
            continue
        prices = scenarios.beside(others_kw, slopes)
        accepted = _auction_costs(blocks.volumes_kw, prices, slopes).argmin(axis=1)
        load_kw += group_kw[blocks.candidates[accepted]]
        bought_kw += blocks.volumes_kw[accepted]
    load_kw, bought_kw = load_kw + fixed_kw, bought_kw + curve_order_kw(fixed_kw, rules)
    costs = load_kw * (scenarios.total_eur_mwh + slopes * np.maximum(load_kw, bought_kw))
    costs += np.abs(load_kw - bought_kw) * rules.imbalance_spread_eur_mwh
    return float(scenarios.weights @ costs.sum(axis=1))


def best_blocks(
    loads_kw: Floats,
    scenarios: PriceScenarios,
    slopes: Floats,
    rules: MarketRules,
    can_fill: Mask | bool = True,
    drawn_kw: Floats | None = None,
) -> Blocks:
    """Choose one group's blocks greedily, to minimise the buyer's expected cost.

    The auction accepts the block that is cheapest at spot prices, without tariff or imbalance, and
    with half of the price impact. A further block can therefore raise the buyer's cost, and is added only
    if it lowers it.

    Parameters
    ----------
    loads_kw : ndarray
        The load by candidate and slot, in kW.
    scenarios : PriceScenarios
        The prices over which the expected cost is taken.
    slopes : ndarray
        The price impact in each slot, in EUR/MWh per kW.
    rules : MarketRules
        They give the lot, the number of blocks and the imbalance spread.
    can_fill : ndarray of bool, optional
        The slots in which a gap may be filled with a lot. By default, all.
    drawn_kw : ndarray, optional
        The load in each scenario (rows) and slot, in kW, if it does not follow the accepted block.
        The blocks then change only the imbalance, and are chosen to minimise that.

    Returns
    -------
    Blocks
        The blocks in the order in which they were chosen; none if the load is below one lot.
    """
    if loads_kw[0].sum() < rules.lot_kw:
        return Blocks(np.empty(0, np.int64), loads_kw[:0], np.empty(0))
    volumes_kw = rounded_kw = round_to_lots_keeping_energy(loads_kw, rules.lot_kw)
    if not rules.zero_periods:
        volumes_kw = without_zero_periods(volumes_kw, rules.lot_kw, can_fill)
    moved_kw = np.abs(volumes_kw - rounded_kw).sum(axis=1)
    imbalance_costs = (
        _rounding_costs(loads_kw, rounded_kw, rules) + moved_kw * rules.imbalance_spread_eur_mwh
    )
    imbalance_costs[~volumes_kw.any(axis=1)] = np.inf
    # Each row is a scenario.
    buyer_costs = _buyer_costs(loads_kw, scenarios, slopes) + imbalance_costs
    if drawn_kw is not None:
        imbalance_kw = np.abs(volumes_kw - drawn_kw[:, None]).sum(axis=2)
        buyer_costs = np.where(np.isinf(imbalance_costs), np.inf, imbalance_kw)
    auction_costs = _auction_costs(volumes_kw, scenarios, slopes)
    weights = scenarios.weights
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


def best_candidates(loads_kw: Floats, scenarios: PriceScenarios, slopes: Floats) -> Ints:
    """Return which of the loads (rows) costs the buyer least in each scenario."""
    return np.asarray(np.argmin(_buyer_costs(loads_kw, scenarios, slopes), axis=1))


def _buyer_costs(loads_kw: Floats, scenarios: PriceScenarios, slopes: Floats) -> Floats:
    """Return what each load (columns) costs in each scenario (rows), without imbalance."""
    return scenarios.total_eur_mwh @ loads_kw.T + loads_kw**2 @ slopes


def _auction_costs(volumes_kw: Floats, scenarios: PriceScenarios, slopes: Floats) -> Floats:
    """Return the welfare that each block (columns) costs in each scenario (rows)."""
    return scenarios.spot_eur_mwh @ volumes_kw.T + volumes_kw**2 @ slopes / 2


def _rounding_costs(loads_kw: Floats, rounded_kw: Floats, rules: MarketRules) -> Floats:
    """Return the cost of the imbalance that rounding to lots causes.

    The rounding errors of several groups partly cancel, hence the square root of their number.
    """
    net_kw = np.abs(loads_kw - rounded_kw).sum(axis=-1) / math.sqrt(rules.max_groups)
    return np.asarray(net_kw * rules.imbalance_spread_eur_mwh)


def _on_curve(
    load_kw: Floats, scenarios: PriceScenarios, slopes: Floats, rules: MarketRules
) -> Blocks:
    """Return no blocks, with the expected cost of buying this load slot by slot."""
    rounding = _rounding_costs(load_kw, curve_order_kw(load_kw, rules), rules)
    cost = scenarios.expected_eur_mwh @ load_kw + load_kw**2 @ slopes + rounding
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
    """Keep each group's first block, and the others that save most, up to `max_blocks` in all."""
    blocks_by_group = [blocks_of(parts) for parts in groups]
    savings = np.concatenate(
        [np.minimum.accumulate(-np.diff(blocks.costs)) for blocks in blocks_by_group]
    )
    owners = np.repeat(
        np.arange(len(blocks_by_group)), [len(blocks.costs) - 1 for blocks in blocks_by_group]
    )
    spare_blocks = rules.max_blocks and rules.max_blocks - sum(
        len(blocks.candidates) > 0 for blocks in blocks_by_group
    )
    counts = np.bincount(
        owners[np.argsort(-savings, kind="stable")[:spare_blocks]], minlength=len(blocks_by_group)
    )
    return {
        parts: blocks.truncated(1 + count)
        for parts, blocks, count in zip(groups, blocks_by_group, counts, strict=True)
    }


def _loads_kw(offers: Offers, starts: Starts) -> Floats:
    """Return the offers' summed load by candidate and slot."""
    return np.array([offers.load_kw(row) for row in starts.astype(np.int64, order="C")])


def _exclusive_group(
    classes: Classes, member_classes: Ints, starts: Starts, blocks: Blocks
) -> ExclusiveGroup:
    """Return the order in which these classes' vehicles follow these blocks."""
    index_in_group = np.full(len(classes.offers), AWAY)
    index_in_group[member_classes] = np.arange(len(member_classes))
    class_of_vehicle = index_in_group[classes.of_vehicle]
    is_member = class_of_vehicle != AWAY
    return ExclusiveGroup(
        volumes_kw=blocks.volumes_kw,
        members=classes.vehicles[is_member],
        classes=class_of_vehicle[is_member],
        class_starts=starts[blocks.candidates][:, member_classes].astype(np.int64),
    )
