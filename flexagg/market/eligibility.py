"""Which offers a market lets into a flexible order."""

import numpy as np

from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Ints
from flexagg.model.offers import Offers


def orderable(offers: Offers, rules: MarketRules) -> Ints:
    """Return the offers that need energy, and are flexible and short enough for a flexible order."""
    return np.flatnonzero(
        (offers.flexibility >= rules.min_flexibility_slots)
        & (offers.lengths > 0)
        & (offers.lengths <= rules.max_duration_slots)
    )
