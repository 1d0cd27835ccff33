"""Two baselines that place no orders: each vehicle has a fixed plan, bought slot by slot."""

import numpy as np

from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.offers import Offers
from flexagg.strategies.context import Context

TIMER_H = 3.5
"""The time of day on which the timer centres a charge. It stands for the rule of thumb that power
is cheapest in the small hours, and does not depend on the prices given."""
HOURS_PER_DAY = 24
FORECAST_PERIODS = 28
"""How many past periods the forecast averages. Whole weeks give each weekday the same weight.
That there are four of them is arbitrary."""


def timer(offers: Offers, rules: MarketRules, _: Context) -> Bid:
    """Centre every charge on 03:30, or as near to it as the stay allows.

    A period has two such times. Each vehicle takes the one it can come nearer to, and the later
    on a tie.
    """
    centre_slots = np.array([[TIMER_H + HOURS_PER_DAY], [TIMER_H]]) / rules.slot_h
    ideal_starts = np.floor(centre_slots - offers.lengths / 2).astype(np.int64)
    possible_starts = ideal_starts.clip(offers.earliest, offers.latest)
    nearer_night = np.abs(possible_starts - ideal_starts).argmin(axis=0)
    return Bid((), possible_starts[nearer_night, np.arange(len(offers))])


def forecast(offers: Offers, _: MarketRules, context: Context) -> Bid:
    """Start each vehicle at its cheapest time on the plain mean of the last 28 periods' prices."""
    mean_eur_mwh = context.history.total_eur_mwh[-FORECAST_PERIODS:].mean(axis=0)
    return Bid((), offers.cheapest_starts(mean_eur_mwh))
