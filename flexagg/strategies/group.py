"""`group`: exclusive groups of profile blocks, from which the auction picks the day's best.

Each past period gives a candidate block: the load had every class taken its cheapest start.
Blocks are chosen greedily, to minimise the expected cost of the one that the auction accepts.
"""

import numpy as np

from flexagg.forecast.scenarios import PriceScenarios
from flexagg.market.orders import Bid, ExclusiveGroup, in_whole_lots
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints
from flexagg.model.classes import Classes, classes_of
from flexagg.model.offers import AWAY, Offers
from flexagg.strategies.context import Context

MIN_LOTS = 200
"""Lots times slots in a group. A smaller one would lose too much to rounding."""


def group(offers: Offers, rules: MarketRules, context: Context) -> Bid:
    """Put the flexible vehicles behind the market's groups; the rest charge as they must."""
    history, classes = context.history, classes_of(offers)
    scenarios = np.vstack([history.expected_eur_mwh, history.total_eur_mwh])
    starts = np.array([classes.cheapest_starts(prices) for prices in scenarios], dtype=np.int16)
    groups = tuple(_group(classes, part, starts, history, rules) for part in _parts(classes, rules))
    return Bid(groups, offers.cheapest_starts(history.expected_eur_mwh))


def _parts(classes: Classes, rules: MarketRules) -> list[Ints]:
    """The flexible classes, split by profile length into groups of about equal energy.

    If a block could pass the largest order, the groups have about equal power instead.
    """
    pooled = classes.offers
    flexible = np.flatnonzero(pooled.flexibility > 0)
    lots = np.cumsum(pooled.energy_kwh[flexible]) / (rules.lot_kw * rules.slot_h)
    if len(lots) == 0 or lots[-1] < 1:
        return []
    count, sizes = int(np.clip(lots[-1] // MIN_LOTS, 1, rules.max_groups)), lots
    peaks_kw = np.cumsum(np.maximum.reduceat(pooled.slices_kw, pooled.bounds[:-1])[flexible])
    if peaks_kw[-1] > rules.max_order_kw:
        count, sizes = rules.max_groups, peaks_kw
    cuts = np.searchsorted(sizes, sizes[-1] * np.arange(1, count) / count) + 1
    parts = np.split(flexible, np.unique(cuts))
    return [part for part in parts if pooled.energy_kwh[part].sum() >= rules.lot_kw * rules.slot_h]


def _group(
    classes: Classes,
    part: Ints,
    starts: np.typing.NDArray[np.int16],
    history: PriceScenarios,
    rules: MarketRules,
) -> ExclusiveGroup:
    pooled, starts = classes.offers.take(part), starts[:, part]
    loads_kw = np.array([pooled.load_kw(row.astype(np.int64)) for row in starts])
    volumes_kw = in_whole_lots(loads_kw, rules.lot_kw)
    imbalance = np.abs(loads_kw - volumes_kw).sum(axis=1) * rules.imbalance_spread_eur_mwh
    chosen = _choose_blocks(
        history.total_eur_mwh @ loads_kw.T + imbalance,
        history.spot_eur_mwh @ volumes_kw.T,
        history.weights,
        rules.max_blocks_per_group,
    )
    numbers = np.full(len(classes.offers), AWAY)
    numbers[part] = np.arange(len(part))
    member_classes = numbers[classes.of_vehicle]
    inside = member_classes != AWAY
    class_starts = starts[chosen].astype(np.int64)
    return ExclusiveGroup(
        volumes_kw[chosen], classes.vehicles[inside], member_classes[inside], class_starts
    )


def _choose_blocks(ours: Floats, auctions: Floats, weights: Floats, most: int) -> list[int]:
    """Greedy choice among candidates (columns), given costs in each scenario (rows).

    The auction accepts the block that is cheapest by its own costs, which know no tariff or
    imbalance. So a further block can do harm, and is added only if it lowers ours.
    """
    chosen: list[int] = []
    paid, accepted = np.zeros((len(weights), 1)), np.full((len(weights), 1), np.inf)
    while len(chosen) < most:
        with_each = np.where(auctions < accepted, ours, paid)
        expected = weights @ with_each
        best = int(np.argmin(expected))
        if chosen and expected[best] >= (weights @ paid).item() - 1e-9 * abs(expected[best]):
            break
        chosen.append(best)
        paid, accepted = with_each[:, [best]], np.minimum(accepted, auctions[:, [best]])
    return chosen
