"""Which prices a study's bid may plan on."""

import datetime as dt
from dataclasses import replace

import numpy as np

from flexagg.forecast.scenarios import (
    PriceScenarios,
    like_day_weights,
    scenarios_for_auction,
    too_little_history,
)
from flexagg.market.rules import MarketRules
from flexagg.model.doubtful_prices import fit_to_plan_on
from flexagg.model.market_data import MarketData
from flexagg.model.settings import StrategySettings
from flexagg.model.time_grid import ONE_DAY
from flexagg.strategies.context import Context
from flexagg.studies.period import (
    Period,
    StudyPrices,
    period_days,
    period_grid,
    prices_by_period,
)


def context_for(
    prices: StudyPrices, day: dt.date | None, rules: MarketRules, settings: StrategySettings
) -> Context:
    """Return what is known when each auction for the period that starts on `day` closes.

    Without a day the bid is for the average day, and knows every period of the prices alike.
    """
    if day is None:
        return Context(settings, _all_periods(prices, rules))

    def known_on(delivery_day: dt.date) -> MarketData:
        return prices.market_data.known_for_auction(rules.delivery_days(delivery_day))

    if not rules.one_day_orders:
        return Context(settings, _past_periods(known_on(day), day, rules, settings), day)
    grid = period_grid(day, rules.slot_minutes, rules.timezone)
    first, second = (
        scenarios_for_auction(known_on(delivery_day), delivery_day, grid, settings)
        for delivery_day in (day, day + ONE_DAY)
    )
    return Context(settings, first, day, second)


def only_scenario(period: Period) -> PriceScenarios:
    """Return one period as the only scenario."""
    return PriceScenarios(period.spot_eur_mwh[None], np.ones(1), str(period), period.tariff_eur_mwh)


def _released_at(
    outlook: StudyPrices, day: dt.date | None, rules: MarketRules, settings: StrategySettings
) -> Context:
    return context_for(outlook, day, rules, settings)


context_at, scenarios_of = staticmethod(_released_at), staticmethod(only_scenario)
"""These stand for the released `Context.at` and `context.history.of`."""


def _all_periods(prices: StudyPrices, rules: MarketRules) -> PriceScenarios:
    average, series = only_scenario(prices.period(None, rules)), prices.series
    series = series and fit_to_plan_on(series, series.span_utc[1])[0]
    if not series or not (days := period_days(series, rules.timezone)[0]):
        return average
    return replace(
        average,
        spot_eur_mwh=prices_by_period(series, days, rules.slot_minutes, rules.timezone),
        weights=np.full(len(days), 1 / len(days)),
        description=f"{series.source}, zone {series.zone}, all {len(days)} periods alike",
    )


def _past_periods(
    known: MarketData, day: dt.date, rules: MarketRules, settings: StrategySettings
) -> PriceScenarios:
    """Return each whole past period as a scenario, for a market whose auction delivers a period."""
    series, ages_days = known.spot, np.arange(settings.history_days, 1, -1)
    days = [day - age * ONE_DAY for age in ages_days.tolist()]
    spot_eur_mwh = prices_by_period(series, days, rules.slot_minutes, rules.timezone)
    whole = ~np.isnan(spot_eur_mwh).any(axis=1)
    if not whole.any():
        raise too_little_history(series, day, rules.timezone, settings)
    weights = like_day_weights(day, ages_days[whole], settings)
    return PriceScenarios(
        spot_eur_mwh[whole],
        weights / weights.sum(),
        f"{series.source}, zone {series.zone}, {whole.sum()} periods that end before {day}",
        known.tariff_eur_mwh(period_grid(day, rules.slot_minutes, rules.timezone)),
    )
