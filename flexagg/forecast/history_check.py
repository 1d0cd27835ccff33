"""Whether a price file is long and recent enough for a real bid."""

import datetime as dt
import logging

import numpy as np

from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.forecast.scenarios import MIN_SCENARIOS
from flexagg.model.doubtful_prices import days_text, fit_to_plan_on
from flexagg.model.market_data import MarketData
from flexagg.model.prices import gaps_text
from flexagg.model.time_grid import ONE_DAY, midnight_utc

MAX_STALE_DAYS = 3

log = logging.getLogger(__name__)


def require_prices_to_plan_on(market_data: MarketData, day: dt.date, config: Config) -> None:
    """Refuse past prices that are too few or too old for a bid on `day`, and warn of a few missing.

    The user's own price forecasts need none.
    """
    if market_data.forecasts:
        return
    timezone, history_days = config.market.timezone, config.strategy.history_days
    series, left_out = fit_to_plan_on(market_data.spot, midnight_utc(day, timezone))
    if left_out := [own for own in left_out if (day - own).days <= history_days + 1]:
        log.warning("the bid leaves out %s, whose prices cannot be right.", days_text(left_out))

    def gaps(days_back: int, days: int) -> list[tuple[int, int]]:
        first = day - days_back * ONE_DAY
        return series.gaps(
            midnight_utc(first, timezone), midnight_utc(first + days * ONE_DAY, timezone)
        )

    def missing(last_days: int) -> str:
        return f"It has no {series.zone} price {gaps_text(gaps(last_days, last_days), timezone)}."

    whole = [not gaps(back, 1) for back in range(1, max(history_days, MIN_SCENARIOS + 1) + 1)]
    if not any(whole[:MAX_STALE_DAYS]):
        known = market_data.spot.days(timezone)
        raise InputError(
            f"{series.source} is stale for a bid on {day}: it runs from {known[0]} to {known[-1]}, "
            f"and none of the {MAX_STALE_DAYS} days before the bid is whole. "
            f"{missing(MIN_SCENARIOS + 1)} Add the prices up to {day - ONE_DAY}."
        )
    if (pairs := int(np.logical_and(whole[1:], whole[:-1]).sum())) < MIN_SCENARIOS:
        raise InputError(
            f"{series.source} is too short for a bid on {day}: that needs {MIN_SCENARIOS} pairs of "
            f"whole days in a row before it, and finds {pairs}. {missing(MIN_SCENARIOS + 1)} Add those."
        )
    if not whole[0]:
        log.warning("%s is not up to date. %s", series.source, missing(MAX_STALE_DAYS))
