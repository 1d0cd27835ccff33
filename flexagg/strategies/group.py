"""`group`: exclusive groups of profile blocks, from which the auction picks the day's best.

Each past period gives a candidate block: the load had every class taken its cheapest start. The
expected prices give one more. `grouping` chooses the groups and their blocks.
"""

import numpy as np

from flexagg.market.orders import Bid, ExclusiveGroup
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints
from flexagg.model.classes import Classes, classes_of
from flexagg.model.offers import AWAY, Offers
from flexagg.strategies.context import Context
from flexagg.strategies.grouping import Blocks, best_groups, parts_by_time

Starts = np.typing.NDArray[np.int16]
"""A start slot for each candidate block (rows) and class (columns). 16 bits keep the table small."""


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
