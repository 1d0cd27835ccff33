"""`group`: exclusive groups of profile blocks, from which the auction picks the day's best.

Each past period gives a candidate block: the load had every class taken its cheapest start. The
expected prices give one more. Blocks are chosen greedily, to minimise the expected cost of the
one that the auction accepts.
"""

import numpy as np

from flexagg.forecast.scenarios import PriceScenarios
from flexagg.market.orders import Bid, ExclusiveGroup, in_whole_lots
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints
from flexagg.model.classes import Classes, classes_of
from flexagg.model.offers import AWAY, Offers
from flexagg.strategies.context import Context

MIN_GROUP_LOT_SLOTS = 200
"""The fleet is split only into groups of about this much energy or more, in lots times slots.
Rounding shifts up to a lot in every slot, which weighs more on a small group. The value is a
judgement, not derived."""
MIN_RELATIVE_SAVING = 1e-9
"""A further block must lower the expected cost by more than this share, so that round-off adds
none. The value is arbitrary, but well above the precision of a float."""

Starts = np.typing.NDArray[np.int16]
"""A start slot for each candidate block (rows) and class (columns). 16 bits keep the table small."""


def group(offers: Offers, rules: MarketRules, context: Context) -> Bid:
    """Put the flexible vehicles behind the market's groups. The rest follow the fixed plan."""
    history, classes = context.history, classes_of(offers)
    scenarios_eur_mwh = np.vstack([history.expected_eur_mwh, history.total_eur_mwh])
    starts = np.array(
        [classes.cheapest_starts(prices) for prices in scenarios_eur_mwh], dtype=np.int16
    )
    groups = tuple(
        _exclusive_group(classes, part, starts, history, rules)
        for part in _split_classes(classes, rules)
    )
    return Bid(groups, offers.cheapest_starts(history.expected_eur_mwh))


def _split_classes(classes: Classes, rules: MarketRules) -> list[Ints]:
    """Split the flexible classes, which are sorted by length, into parts of about equal energy.

    If a block could exceed the largest order, the parts have about equal power instead. A part
    that cannot fill one lot for one slot is left out.
    """
    offers = classes.offers
    flexible = np.flatnonzero(offers.flexibility > 0)
    lot_slot_kwh = rules.lot_kw * rules.slot_h
    running_lot_slots = np.cumsum(offers.energy_kwh[flexible]) / lot_slot_kwh
    if len(flexible) == 0 or running_lot_slots[-1] < 1:
        return []
    peaks_kw = np.maximum.reduceat(offers.slices_kw, offers.bounds[:-1])
    running_peak_kw = np.cumsum(peaks_kw[flexible])
    if running_peak_kw[-1] > rules.max_order_kw:
        count, running_size = rules.max_groups, running_peak_kw
    else:
        count = int(np.clip(running_lot_slots[-1] // MIN_GROUP_LOT_SLOTS, 1, rules.max_groups))
        running_size = running_lot_slots
    cuts = np.searchsorted(running_size, running_size[-1] * np.arange(1, count) / count) + 1
    parts = np.split(flexible, np.unique(cuts))
    return [part for part in parts if offers.energy_kwh[part].sum() >= lot_slot_kwh]


def _exclusive_group(
    classes: Classes, part: Ints, starts: Starts, history: PriceScenarios, rules: MarketRules
) -> ExclusiveGroup:
    """Make the group for the classes in `part`, from the best of their candidate blocks."""
    offers, starts = classes.offers.take(part), starts[:, part]
    loads_kw = np.array([offers.load_kw(row.astype(np.int64)) for row in starts])
    volumes_kw = in_whole_lots(loads_kw, rules.lot_kw)

    chosen = best_blocks(
        loads_kw, volumes_kw, history, rules.imbalance_spread_eur_mwh, rules.max_blocks_per_group
    )

    index_in_part = np.full(len(classes.offers), AWAY)
    index_in_part[part] = np.arange(len(part))
    class_of_vehicle = index_in_part[classes.of_vehicle]
    is_member = class_of_vehicle != AWAY
    return ExclusiveGroup(
        volumes_kw=volumes_kw[chosen],
        members=classes.vehicles[is_member],
        classes=class_of_vehicle[is_member],
        class_starts=starts[chosen].astype(np.int64),
    )


def best_blocks(
    loads_kw: Floats,
    volumes_kw: Floats,
    scenarios: PriceScenarios,
    spread_eur_mwh: float,
    max_blocks: int,
) -> list[int]:
    """Choose greedily among candidate blocks, given the load and the volume of each (rows).

    The auction accepts the block that is cheapest at spot prices, without tariff or imbalance.
    So a further block can do harm, and is added only if it lowers the buyer's expected cost.
    """
    # Costs are only compared, so they stay in kW x EUR/MWh. Each row is a scenario.
    imbalance_costs = np.abs(loads_kw - volumes_kw).sum(axis=1) * spread_eur_mwh
    buyer_costs = scenarios.total_eur_mwh @ loads_kw.T + imbalance_costs
    auction_costs, weights = scenarios.spot_eur_mwh @ volumes_kw.T, scenarios.weights
    chosen: list[int] = []
    # In each scenario, the two costs of the block that would be accepted from those chosen.
    accepted_buyer_cost = np.zeros((len(weights), 1))
    accepted_auction_cost = np.full((len(weights), 1), np.inf)
    while len(chosen) < max_blocks:
        would_be_accepted = auction_costs < accepted_auction_cost
        cost_if_added = np.where(would_be_accepted, buyer_costs, accepted_buyer_cost)
        expected_if_added = weights @ cost_if_added
        best = int(np.argmin(expected_if_added))
        expected_now = (weights @ accepted_buyer_cost).item()
        min_saving = MIN_RELATIVE_SAVING * abs(expected_if_added[best])
        if chosen and expected_if_added[best] >= expected_now - min_saving:
            break
        chosen.append(best)
        accepted_buyer_cost = cost_if_added[:, [best]]
        accepted_auction_cost = np.minimum(accepted_auction_cost, auction_costs[:, [best]])
    return chosen
