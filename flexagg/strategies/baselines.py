"""Two baselines that place no orders: each vehicle has a fixed plan, bought slot by slot."""

import numpy as np

from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.offers import Offers
from flexagg.strategies.context import Context

TIMER_H = 3.5
FORECAST_PERIODS = 28


def timer(offers: Offers, rules: MarketRules, _: Context) -> Bid:
    """Centre every charge on 03:30, or as near to it as the stay allows."""
    centres = np.array([[TIMER_H + 24], [TIMER_H]]) / rules.slot_h
    wanted = np.floor(centres - offers.lengths / 2).astype(np.int64)
    starts = wanted.clip(offers.earliest, offers.latest)
    nearest = np.abs(starts - wanted).argmin(axis=0)
    return Bid((), starts[nearest, np.arange(len(offers))])


def forecast(offers: Offers, _: MarketRules, context: Context) -> Bid:
    """Each vehicle at its best time on the plain mean of the last 28 periods' prices."""
    return Bid(
        (), offers.cheapest_starts(context.history.total_eur_mwh[-FORECAST_PERIODS:].mean(axis=0))
    )
