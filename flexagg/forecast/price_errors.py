"""The past errors of a user's price forecast: how large they are, and how far to trust it."""

import datetime as dt
import logging
import math
from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from flexagg.errors import InputError
from flexagg.model.arrays import Floats, Ints
from flexagg.model.market_data import MarketData
from flexagg.model.prices import PriceSeries, days_text, gaps_text, plausible_prices_before
from flexagg.model.settings import StrategySettings
from flexagg.model.time_grid import DAY_S, ONE_DAY, TimeGrid, from_clock, midnight_utc, to_clock

log = logging.getLogger(__name__)

MIN_ERROR_DAYS = 7
"""Scenarios around a forecast need this many past days with both the forecast and the real prices.

Chosen by judgement: a week holds each weekday once.
"""
MAX_SLOPE = 2
"""A forecast that swings too little is amplified by at most this factor. Chosen by judgement."""
ROUND_OFF_EUR_MWH = 1e-6
"""Prices that differ by less than this are equal. It is a numerical tolerance."""


class ForecastAccuracy(TypedDict):
    """How close a price forecast came to the real prices. A figure that is undefined is NaN."""

    source: str
    hours: float
    """The time for which there is both a forecast and a real price."""
    mae_eur_mwh: float
    """The mean absolute error."""
    rmae: float
    """The MAE divided by that of the prices of seven days before, over the slots that have both."""
    days_as_given: int
    """The number of auctions in which the forecast was itself a scenario, without its past errors."""


def adjusted_to_forecast(
    past_eur_mwh: Floats, past_forecasts_eur_mwh: Floats, forecast_eur_mwh: Floats, weights: Floats
) -> Floats:
    """Move each past day's prices by as much as the coming day's forecast differs from its own.

    With `p` for prices, `f` for forecasts, `d` for a past day and `D` for the coming one::

        scenario[d] = p[d] + slope * (f[D] - f[d])

    The slope is that of a weighted regression of `p[d]` on `f[d]`. It is 1 for a perfect forecast,
    which makes every scenario the forecast, and 0 for a useless one, which leaves the past days as
    they are. A constant bias cancels. The mean price (the level) and the deviations from it (the
    shape) each have their own slope, since a forecast may be good at only one.

    A past day without a forecast has no known error. Its deviation from the mean day stands in for
    one, scaled to the size of the regression's residuals.

    Parameters
    ----------
    past_eur_mwh : ndarray, shape (days, slots)
        The real prices of the past days. [EUR/MWh]
    past_forecasts_eur_mwh : ndarray, shape (days, slots)
        Their forecasts, with NaN where one is missing. Some days must have all. [EUR/MWh]
    forecast_eur_mwh : ndarray, shape (slots,)
        The forecast of the coming day. [EUR/MWh]
    weights : ndarray, shape (days,)
        The weight of each past day in the regression.

    Returns
    -------
    ndarray, shape (days, slots)
        The scenarios. [EUR/MWh]
    """
    has_forecast = ~np.isnan(past_forecasts_eur_mwh).any(axis=1)
    weights = weights[has_forecast] / weights[has_forecast].sum()
    mean_eur_mwh = weights @ past_eur_mwh[has_forecast]
    mean_forecast_eur_mwh = weights @ past_forecasts_eur_mwh[has_forecast]

    def rms(deviations: Floats) -> float:
        return max(math.sqrt(weights @ (deviations**2).mean(axis=1)), ROUND_OFF_EUR_MWH**2)

    scenarios_eur_mwh: Floats = np.tile(mean_eur_mwh, (len(past_eur_mwh), 1))
    for component in (_level, _shape):
        deviations = component(past_eur_mwh - mean_eur_mwh)
        real = deviations[has_forecast]
        predicted = component(past_forecasts_eur_mwh[has_forecast] - mean_forecast_eur_mwh)
        if rms(predicted) > ROUND_OFF_EUR_MWH:
            covariance = weights @ (real * predicted).mean(axis=1)
            slope = np.clip(covariance / rms(predicted) ** 2, 0, MAX_SLOPE)
        else:  # No slope can be fitted. The forecast is trusted if the prices were constant too.
            slope = float(rms(real) <= ROUND_OFF_EUR_MWH)
        residuals = real - slope * predicted
        errors = deviations * rms(residuals) / rms(real)
        errors[has_forecast] = residuals
        scenarios_eur_mwh += slope * component(forecast_eur_mwh - mean_forecast_eur_mwh) + errors
    return scenarios_eur_mwh


def uses_past_errors(
    market_data: MarketData, delivered: TimeGrid, settings: StrategySettings
) -> bool:
    """Return whether an auction's scenarios are built from the past errors of a forecast.

    That takes exactly one forecast, and `MIN_ERROR_DAYS` past days that have all their forecasts and
    prices. A scenario spans up to three days, so a day counts only if the next two are also
    complete, as far as they are past.
    """
    if len(market_data.forecasts) != 1:
        return False
    days = [delivered.first_day - age * ONE_DAY for age in range(settings.history_days, -1, -1)]
    midnights_utc = np.array([midnight_utc(day, delivered.timezone) for day in days])
    is_complete = np.ones(settings.history_days + 2, bool)
    for series in (market_data.spot, *market_data.forecasts):
        past, _ = plausible_prices_before(series, delivered.start_utc)
        for start_utc, end_utc in past.gaps(midnights_utc[0], midnights_utc[-1]):
            is_complete[:-2] &= (midnights_utc[1:] <= start_utc) | (end_utc <= midnights_utc[:-1])
    return bool((is_complete[:-2] & is_complete[1:-1] & is_complete[2:]).sum() >= MIN_ERROR_DAYS)


def require_price_forecasts(
    market_data: MarketData, auctions: Sequence[TimeGrid], settings: StrategySettings
) -> None:
    """Raise an `InputError` unless every forecast covers the time that these auctions deliver.

    Log a notice if the scenarios of any auction are only the forecasts themselves.
    """
    for forecast in market_data.forecasts:
        for grid in auctions:
            if forecast.gaps(grid.start_utc, grid.end_utc):
                gaps = forecast.gaps(grid.start_utc, auctions[-1].end_utc)
                raise InputError(
                    f"The price forecast {forecast.source} has no {forecast.zone} price "
                    f"{gaps_text(gaps, grid.timezone)}, and the bid for {grid.first_day} needs "
                    "one for all the time that it buys. Add those prices, or choose other dates."
                )
    if len(market_data.forecasts) > 1:
        log.info(
            "Each of the %d price forecasts is one scenario, as it stands. To get scenarios from "
            "past errors instead, give one forecast, such as their mean.",
            len(market_data.forecasts),
        )
    elif market_data.forecasts and (days := _days_as_given(market_data, auctions, settings)):
        log.warning(
            "the price forecast %s is the only scenario for %s, so an exclusive group has nothing "
            "to choose from. Scenarios from its past errors need both it and the real prices for "
            "%d days in a row before the bid. Add its earlier forecasts to the file.",
            *(market_data.forecasts[0].source, days_text(days), MIN_ERROR_DAYS),
        )


def forecast_accuracy(
    market_data: MarketData, auctions: Sequence[TimeGrid], settings: StrategySettings
) -> list[ForecastAccuracy]:
    """Score each of the user's forecasts in the slots that these auctions deliver."""
    if not market_data.forecasts:
        return []
    grid, starts_utc = auctions[0], np.unique(np.concatenate([a.starts_utc for a in auctions]))
    real_eur_mwh = market_data.spot.means(starts_utc, grid.slot_minutes)
    week_before_utc = from_clock(to_clock(starts_utc, grid.timezone) - 7 * DAY_S, grid.timezone)

    def errors_eur_mwh(series: PriceSeries, at_utc: Ints) -> Floats:
        return np.abs(series.means(at_utc, grid.slot_minutes) - real_eur_mwh)

    last_week = errors_eur_mwh(market_data.spot, week_before_utc.astype(np.int64))
    days_as_given, scores = len(_days_as_given(market_data, auctions, settings)), []
    for forecast in market_data.forecasts:
        errors = errors_eur_mwh(forecast, starts_utc)
        is_scored, has_both = ~np.isnan(errors), ~np.isnan(errors + last_week)
        scores.append(
            ForecastAccuracy(
                source=forecast.source,
                hours=float(is_scored.sum() * grid.slot_h),
                mae_eur_mwh=_ratio(errors[is_scored].sum(), is_scored.sum()),
                rmae=_ratio(errors[has_both].sum(), last_week[has_both].sum()),
                days_as_given=days_as_given,
            )
        )
    return scores


def _days_as_given(
    market_data: MarketData, auctions: Sequence[TimeGrid], settings: StrategySettings
) -> list[dt.date]:
    return [
        grid.first_day for grid in auctions if not uses_past_errors(market_data, grid, settings)
    ]


def _level(eur_mwh: Floats) -> Floats:
    return np.asarray(eur_mwh.mean(axis=-1, keepdims=True))


def _shape(eur_mwh: Floats) -> Floats:
    return eur_mwh - _level(eur_mwh)


def _ratio(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator else math.nan
