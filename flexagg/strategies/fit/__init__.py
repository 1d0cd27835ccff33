"""`fit`: flexible orders, under the paper's rules, chosen to minimise expected cost.

1. `windows` chooses each order's duration and its earliest and latest start.
2. `shares` divides the classes among orders and offsets, so that each order is flat. The linear
   program that does so is written down in `shares.share_out`.
3. `placing` rounds that to single vehicles, and brings every slice within the deviation.

The remainder follows the fixed plan, in which each vehicle charges at its best expected time.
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
"""At equal expected cost an order is better than a fixed plan, since it can follow a surprise.
This surcharge on the fixed plan breaks the tie. One cent is an arbitrary small amount."""
ENOUGH_ORDERED_SHARE = 0.75
"""Unless more than this share of the energy is in orders, longer orders are tried too.

Profiles dip at both ends, and only offers of one slice fill the dips at an order's two ends.
Where those are scarce, as on quarter-hours, short orders leave most energy out. The value is a
judgement, not derived."""
TYPICAL_LENGTH_QUANTILE = 0.75
"""Those longer orders can hold the profiles that have this share of the energy. The value is a
judgement too, and independent of the one above."""


def fit(offers: Offers, rules: MarketRules, context: Context) -> Bid:
    """Bid at most the market's number of flexible orders, fitted to the past prices."""
    history, classes = context.history, classes_of(offers)
    expected_eur_mwh = history.expected_eur_mwh
    fixed_eur_mwh = classes.lowest_eur_mwh(expected_eur_mwh) + PREFERENCE_EUR_MWH
    plan = offers.cheapest_starts(expected_eur_mwh)

    attempts = []
    for min_duration_slots in sorted({1, _typical_length_slots(classes.offers)}):
        windows = choose_windows(classes.offers, fixed_eur_mwh, history, rules, min_duration_slots)
        if not windows:
            break
        shares = share_out(classes, fixed_eur_mwh, windows, rules)
        attempts.append((windows, shares))
        if shares.ordered_share > ENOUGH_ORDERED_SHARE:
            break
    if not attempts:
        return Bid((), plan)

    windows, shares = max(attempts, key=lambda attempt: attempt[1].saving_eur)
    pool_of_vehicle = np.full(len(offers), AWAY)
    pool_of_vehicle[classes.vehicles] = shares.options.pool_of_class[classes.of_vehicle]
    return Bid(place(offers, pool_of_vehicle, shares, windows, rules), plan)


def _typical_length_slots(offers: Offers) -> int:
    """Return the profile length that `TYPICAL_LENGTH_QUANTILE` of the energy does not exceed."""
    up_to_length_kwh = np.bincount(offers.lengths, offers.energy_kwh, minlength=1).cumsum()
    quantile_kwh = TYPICAL_LENGTH_QUANTILE * up_to_length_kwh[-1]
    return max(int(np.searchsorted(up_to_length_kwh, quantile_kwh)), 1)
