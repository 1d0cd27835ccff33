"""Set the highest price at which a bid's orders may be accepted."""

import math
from dataclasses import replace

from flexagg.errors import InputError
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules


def with_price_limit(bid: Bid, limit_eur_mwh: float | None, rules: MarketRules) -> Bid:
    """Return the bid with this price limit on every order. `None` means the market's cap."""
    limit = price_limit_eur_mwh(limit_eur_mwh, rules)
    orders = tuple(replace(order, price_limit_eur_mwh=limit) for order in bid.orders)
    return replace(bid, orders=orders)


def price_limit_eur_mwh(limit_eur_mwh: float | None, rules: MarketRules) -> float:
    """Return the requested price limit, or the market's cap for `None`.

    Raise an `InputError` if the limit is outside the market's range or not on its tick.
    """
    limit = rules.price_cap_eur_mwh if limit_eur_mwh is None else limit_eur_mwh
    if not rules.price_floor_eur_mwh <= limit <= rules.price_cap_eur_mwh:
        raise InputError(
            f"The price limit {limit:g} EUR/MWh is outside the market's range. Choose one from "
            f"{rules.price_floor_eur_mwh:g} to {rules.price_cap_eur_mwh:g}."
        )
    if (tick := rules.price_tick_eur_mwh) and abs(math.remainder(limit, tick)) > 1e-6 * tick:
        raise InputError(
            f"The price limit {limit:.12g} EUR/MWh is not on the market's tick. Round it to {tick:g}."
        )
    return float(limit)
