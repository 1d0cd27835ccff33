"""Dispatch a day for which nothing was bid. Its vehicles charge all the same, as imbalance."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from flexagg.market.orders import Bid
from flexagg.market.purchase import Outcome
from flexagg.market.settlement import Position
from flexagg.model.arrays import Floats
from flexagg.trading.cohort import Cohort
from flexagg.trading.dispatching import as_planned
from flexagg.trading.state import CohortBid, Dispatch, DispatchedCohort, TradingDay


def dispatch_unbought(
    trading: TradingDay,
    actual: Sequence[Cohort],
    earlier: DispatchedCohort | None,
    price_eur_mwh: Floats | None,
) -> Dispatch:
    """Schedule the day. Those who waited keep the plans that their chargers already have.

    The day's `actual` arrivals take their cheapest times, if its prices are known, with those prices
    standing for the next day's too. Otherwise they charge at plug-in.
    """
    nothing = Outcome({}, Position(trading.grid, np.zeros(trading.grid.slots), 0.0))
    cohorts = [earlier or as_planned(trading.yesterday, nothing)] if trading.yesterday else []
    today = as_planned(trading.today, nothing)
    for cohort in (own for own in actual if own.day == trading.day):
        starts = cohort.offers.earliest
        if price_eur_mwh is not None:
            starts = cohort.offers.cheapest_starts(np.resize(price_eur_mwh, cohort.grid.slots))
        today = DispatchedCohort(cohort, starts, None)
    return Dispatch(trading, nothing, [*cohorts, today])


def day_without_bid(last: CohortBid, day_before: CohortBid | None, day: dt.date) -> TradingDay:
    """Return a day with no orders and no forecast, under the rules of the `last` bid."""
    nobody = Cohort.of(day, last.cohort.sessions.take(slice(0)), last.rules)
    return TradingDay(
        CohortBid(nobody, Bid((), nobody.offers.earliest, day=day), last.rules), day_before
    )
