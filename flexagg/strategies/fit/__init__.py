"""`fit`: flexible orders, under the paper's rules, chosen to minimise expected cost.

1. `windows` chooses each order's duration and its earliest and latest start.
2. `shares` divides the classes among orders and offsets by a linear program, so each is flat.
3. `placing` rounds that to single vehicles, and brings every slice within the deviation.

The remainder charges at its best expected time.
"""

import numpy as np

from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.classes import classes_of
from flexagg.model.offers import AWAY, Offers
from flexagg.strategies.context import Context
from flexagg.strategies.fit.placing import place
from flexagg.strategies.fit.shares import share_out
from flexagg.strategies.fit.windows import choose_windows

PREFERENCE_EUR_MWH = 0.01
"""At equal expected cost an order is better than a fixed plan, since it can follow a surprise."""
ENOUGH_ORDERED = 0.75
"""Profiles dip at both ends, and only offers of one slice fill the dips at an order's two ends.
Where those are scarce, as on quarter-hours, short orders leave most energy out. Below this share
of the energy in orders, longer ones are tried too."""


def fit(offers: Offers, rules: MarketRules, context: Context) -> Bid:
    """At most the market's number of flexible orders, fitted to the past prices."""
    history, classes = context.history, classes_of(offers)
    expected = history.expected_eur_mwh
    fixed_eur_mwh = classes.lowest_eur_mwh(expected) + PREFERENCE_EUR_MWH
    plan = offers.cheapest_starts(expected)
    tried = []
    for shortest in dict.fromkeys([1, _typical_length(classes.offers)]):
        if windows := choose_windows(classes.offers, fixed_eur_mwh, history, rules, shortest):
            tried.append((windows, share_out(classes, fixed_eur_mwh, windows, rules)))
        if not tried or tried[-1][1].ordered_share > ENOUGH_ORDERED:
            break
    if not tried:
        return Bid((), plan)
    windows, shares = max(tried, key=lambda attempt: attempt[1].saving_eur)
    pool = np.full(len(offers), AWAY)
    pool[classes.vehicles] = shares.pool_of_class[classes.of_vehicle]
    return Bid(place(offers, pool, shares, windows, rules), plan)


def _typical_length(offers: Offers) -> int:
    """The profile length that three quarters of the energy does not exceed."""
    energy_kwh = np.bincount(offers.lengths, offers.energy_kwh, 1).cumsum()
    return max(int(np.searchsorted(energy_kwh, 0.75 * energy_kwh[-1])), 1)
