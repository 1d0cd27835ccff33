"""Two baselines that place no orders: each vehicle has a fixed plan, bought slot by slot."""

import numpy as np

from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.offers import Offers
from flexagg.strategies.context import Context
from flexagg.strategies.spreading import fixed_plan

TIMER_H = 3.5
"""The clock time on which the timer centres a charge. It is the rule of thumb that power is
cheapest in the small hours, and was not tuned on prices."""
HOURS_PER_DAY = 24
FORECAST_PERIODS = 28
"""The number of past periods that the forecast averages. Whole weeks give each weekday the same
weight. Four was chosen by judgement: more would be less noisy, but lag behind the season."""


def timer(offers: Offers, rules: MarketRules, _: Context) -> Bid:
    """Plan by a fixed timer: centre every charge on 03:30, or as near to it as possible.

    Each vehicle's start minimises the distance from the middle of its profile to 03:30, subject to
    lying between the offer's earliest and latest start. A period contains 03:30 twice; on a tie the
    second is taken. Prices are not used, and the bid has no orders.
    """
    centre_slots = np.array([[TIMER_H + HOURS_PER_DAY], [TIMER_H]]) / rules.slot_h
    ideal_starts = np.floor(centre_slots - offers.lengths / 2).astype(np.int64)
    possible_starts = ideal_starts.clip(offers.earliest, offers.latest)
    nearer_night = np.abs(possible_starts - ideal_starts).argmin(axis=0)
    return Bid((), possible_starts[nearer_night, np.arange(len(offers))])


def forecast(offers: Offers, rules: MarketRules, context: Context) -> Bid:
    """Plan by a moving-average forecast: start each vehicle when it is expected to cost least.

    The forecast is the unweighted mean of the last `FORECAST_PERIODS` scenarios, tariff included.
    Each vehicle's start minimises the cost of its profile at those prices, subject to lying between
    the offer's earliest and latest start. A fleet that moves the price minimises its total cost. The bid
    has no orders.
    """
    mean_eur_mwh = context.history.total_eur_mwh[-FORECAST_PERIODS:].mean(axis=0)
    slopes = rules.impact_slopes(context.day, offers.horizon_slots)
    return Bid((), fixed_plan(offers, mean_eur_mwh, slopes))
