"""Which activation of an order the auction accepts, for a bidder who does not move prices."""

import numpy as np

from flexagg.market.orders import Order
from flexagg.model.arrays import Floats

TIE_EUR_MWH = 1e-9


def clear(order: Order, spot_eur_mwh: Floats) -> int | None:
    """The order's accepted activation, or `None` if it is rejected."""
    purchases_kw = order.purchases_kw(len(spot_eur_mwh))
    return best_activation(purchases_kw, order.price_limit_eur_mwh, spot_eur_mwh)


def best_activation(purchases_kw: Floats, limit_eur_mwh: float, spot_eur_mwh: Floats) -> int | None:
    """The row with most welfare, the first on a tie; `None` if all exceed the limit.

    Welfare is the sum of volume x (limit - price). Among activations of equal energy, as those
    of a flexible order are, the cheapest has most.
    """
    welfare = purchases_kw @ (limit_eur_mwh - spot_eur_mwh)
    tie = TIE_EUR_MWH * purchases_kw.sum(axis=1).max()
    if welfare.max() < -tie:
        return None
    return int(np.argmax(welfare >= welfare.max() - tie))
