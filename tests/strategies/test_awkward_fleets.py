"""Fleets on which a loop without a stopping rule would run one phase for each vehicle."""

import numpy as np
import pytest

import flexagg
from flexagg.market.rules import MARKETS
from flexagg.strategies.registry import BUILT_IN
from tests.helpers import fleet_of

SIZE = 3000
FLEETS = {
    "identical": fleet_of(*[(18, 31, 10, 3.7)] * SIZE),
    "inflexible": fleet_of(*[(18.2, 20.9, 10, 3.7)] * SIZE),
    "long": fleet_of(*[(2, 47, energy, 3.7) for energy in np.linspace(70, 130, SIZE)]),
    "one": fleet_of((18, 31, 10, 3.7)),
    "none": fleet_of(),
}


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("kind", FLEETS)
def test_every_strategy_ends_with_a_valid_bid(kind, market):
    fleet, rules = FLEETS[kind], MARKETS[market]
    for name in BUILT_IN:
        bid = flexagg.aggregate(fleet, name, rules)
        assert flexagg.verify_bid(fleet, bid, rules).ok
        assert (bid.phases or 0) <= 2 * rules.max_duration_slots
