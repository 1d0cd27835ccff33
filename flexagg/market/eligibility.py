"""Which flex-offers may take part in a flexible order.

This is separate from `rules` because the verifier imports that, and must not depend on `Offers`.
"""

import numpy as np

from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Ints
from flexagg.model.offers import Offers


def eligible_offer_indices(offers: Offers, rules: MarketRules) -> Ints:
    """Return the indices of the offers that need energy and are flexible and short enough."""
    return np.flatnonzero(
        (offers.flexibility >= rules.min_flexibility_slots)
        & (offers.lengths > 0)
        & (offers.lengths <= rules.max_duration_slots)
    )
