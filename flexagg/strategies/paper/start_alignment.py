"""SA and SAG: the paper's baselines, which add offers at their earliest starts (section 3.1).

The sum is not flat, so an order buys its highest slice throughout, rounded up to a lot, and the
surplus is sold as imbalance.
"""

import math
from collections.abc import Sequence

import numpy as np

from flexagg.market.eligibility import eligible_offer_indices
from flexagg.market.orders import Bid, FlexibleOrder
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints
from flexagg.model.offers import ROUND_OFF, Offers
from flexagg.strategies.context import Context

BASELINES = ("sa", "sag")


def start_alignment(offers: Offers, rules: MarketRules, _: Context) -> Bid:
    """SA: make one aggregate of all offers, each at its earliest start.

    Nothing is optimised, and the flatness rule is waived. If the aggregate would last longer than
    an order may, it is limited to the offers in the span of that length that holds most energy.
    """
    vehicles = eligible_offer_indices(offers, rules)
    begins = offers.earliest[vehicles]
    ends = begins + offers.lengths[vehicles]
    energy_kwh = offers.energy_kwh[vehicles]

    def inside(begin: int) -> Ints:
        return np.flatnonzero((begins >= begin) & (ends <= begin + rules.max_duration_slots))

    best_begin = max(
        np.unique(begins).tolist(), key=lambda begin: energy_kwh[inside(begin)].sum(), default=0
    )
    return _bid(offers, rules, [vehicles[inside(best_begin)]])


def start_alignment_grouped(offers: Offers, rules: MarketRules, _: Context) -> Bid:
    """SAG: make one start-aligned aggregate for each pair of earliest start and time flexibility.

    The `max_orders` aggregates with most energy become orders, of those whose peak reaches a lot.
    The flatness rule is waived.
    """
    vehicles = eligible_offer_indices(offers, rules)
    windows = offers.earliest[vehicles] * offers.horizon_slots + offers.flexibility[vehicles]
    by_window = np.argsort(windows, kind="stable")
    groups = np.split(vehicles[by_window], np.flatnonzero(np.diff(windows[by_window])) + 1)
    return _bid(offers, rules, groups)


def align_starts(offers: Offers) -> tuple[int, int, Floats]:
    """Add offers at their earliest starts. Return the sum's earliest and latest start, and profile.

    >>> align_starts(Offers.of([(1, 5, [1, 1]), (2, 3, [1, 1]), (4, 5, [1])]))
    (1, 2, array([1., 2., 1., 1.]))
    """
    earliest, end = int(offers.earliest.min()), int((offers.earliest + offers.lengths).max())
    profile_kw = offers.load_kw(offers.earliest)[earliest:end]
    return earliest, earliest + int(offers.flexibility.min()), profile_kw


def _bid(offers: Offers, rules: MarketRules, groups: Sequence[Ints]) -> Bid:
    """Make orders of the groups with most energy, leaving out those whose peak is short of a lot."""
    groups = sorted(filter(len, groups), key=lambda members: -offers.energy_kwh[members].sum())
    orders = []
    for members in groups:
        earliest, latest, profile_kw = align_starts(offers.take(members))
        if profile_kw.max() >= rules.lot_kw - rules.deviation_kw:
            volume_kw = math.ceil(profile_kw.max() / rules.lot_kw - ROUND_OFF) * rules.lot_kw
            offsets = offers.earliest[members] - earliest
            orders.append(
                FlexibleOrder(volume_kw, len(profile_kw), earliest, latest, members, offsets)
            )
        if len(orders) == rules.max_orders:
            break
    return Bid(tuple(orders), offers.earliest, flat=False, aggregates=len(groups))
