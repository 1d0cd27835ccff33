"""Price scenarios for a bid: each past day's prices are one possible outcome of the coming day."""

import datetime as dt
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexagg.compat.names import keeps_released_names
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.forecast.price_errors import ROUND_OFF_EUR_MWH, adjusted_to_forecast, uses_past_errors
from flexagg.model.arrays import Floats, Ints
from flexagg.model.market_data import MarketData
from flexagg.model.prices import PriceSeries, days_text, gaps_text, plausible_prices_before
from flexagg.model.settings import StrategySettings
from flexagg.model.time_grid import (
    DAY_S,
    ONE_DAY,
    TimeGrid,
    from_clock,
    midnight_clock_s,
    midnight_utc,
    to_clock,
)

log = logging.getLogger(__name__)

MIN_SCENARIOS = 28
"""The fewest scenarios on which a backtest or a real bid plans.

Chosen by judgement: four weeks hold each weekday four times, and more would delay the first bid.
"""
MAX_STALE_DAYS = 3
"""A bid is refused unless one of this many days before it has all its prices.

Chosen by judgement: it tolerates a file that was not updated over a weekend.
"""
RIDGE = 0.05
"""The ridge penalty in `PriceScenarios.response`, as a fraction of the predictors' total variance."""
LAST_HOUR_WEIGHT = 10
"""How much the penalty is relaxed for the day's last hours, which predict the night best.

No measurement is recorded for this or for `RIDGE`. A weaker penalty follows the day's prices more
closely, but fits more noise.
"""
EVENING_H = 8
"""The number of hours before midnight over which two evenings' prices are compared.

The length was chosen by judgement. results/backtests.md measures the gain from comparing at all.
"""


@keeps_released_names
@dataclass(frozen=True, eq=False)
class PriceScenarios:
    """The weighted price scenarios on which a bid plans, from the oldest to the newest.

    Parameters
    ----------
    spot_eur_mwh : ndarray, shape (scenarios, slots)
        The day-ahead prices. [EUR/MWh]
    weights : ndarray
        The probability of each scenario. They sum to 1.
    description : str, optional
        Where the scenarios came from, for the bid's notes.
    tariff_eur_mwh : ndarray or float, default 0
        The grid tariff in each slot, which is the same in all scenarios. [EUR/MWh]
    """

    spot_eur_mwh: Floats
    weights: Floats
    description: str = ""
    tariff_eur_mwh: Floats | float = 0.0

    @property
    def total_eur_mwh(self) -> Floats:
        """The spot price plus the tariff, by scenario (rows) and slot (columns). [EUR/MWh]"""
        return self.spot_eur_mwh + self.tariff_eur_mwh

    @property
    def expected_eur_mwh(self) -> Floats:
        """The weighted mean of `total_eur_mwh` in each slot. [EUR/MWh]"""
        return self.weights @ self.total_eur_mwh

    def beside(self, load_kw: Floats, slopes: Floats) -> "PriceScenarios":
        """Return the prices that a part of the fleet meets, given the load of the other parts.

        That load raises the spot price. The part's own purchase in turn raises the others' bill by as much.
        The auction ignores that second cost, as it does a tariff, so it is added to the tariff.

        Parameters
        ----------
        load_kw : ndarray
            The others' load in each slot, or in each scenario and slot. [kW]
        slopes : ndarray
            The rise of each slot's price. [EUR/MWh per kW]
        """
        if not slopes.any():
            return self
        rise_eur_mwh = slopes * load_kw
        return replace(
            self,
            spot_eur_mwh=self.spot_eur_mwh + rise_eur_mwh,
            tariff_eur_mwh=self.tariff_eur_mwh + rise_eur_mwh,
        )

    def response(self, slots: int) -> Floats:
        """Estimate how all prices respond when those of the first day differ from their mean.

        This is a ridge regression over the scenarios. With `Y` for the deviations of all prices
        from their mean, and `X` for the first `slots` columns of `Y`::

            response = inverse(X'X + D) X'Y

        The diagonal penalty `D` is smaller for the day's last hours. The scenarios count equally,
        because their weights would leave too small an effective sample.

        Parameters
        ----------
        slots : int
            The number of slots in the first day.

        Returns
        -------
        ndarray, shape (slots, all slots)
            The change in each price (columns) per unit of deviation in each first-day price (rows).
        """
        deviations = self.spot_eur_mwh - self.spot_eur_mwh.mean(axis=0)
        predictors = deviations[:, :slots]
        gram = predictors.T @ predictors
        slot_weights = 1 + LAST_HOUR_WEIGHT * np.exp(-np.arange(slots)[::-1] * 24 / slots)
        penalty = np.diag((RIDGE * np.trace(gram) + 1e-9) / slot_weights**2)
        return np.asarray(np.linalg.solve(gram + penalty, predictors.T @ deviations))

    def likeliest(self, count: int) -> "PriceScenarios":
        """Return at most `count` scenarios, those with the highest weights, renormalised."""
        kept = np.sort(np.argsort(-self.weights, kind="stable")[:count])
        weights = self.weights[kept] / self.weights[kept].sum()
        return replace(self, spot_eur_mwh=self.spot_eur_mwh[kept], weights=weights)


def scenarios_for_auction(
    known: MarketData,
    delivery_day: dt.date,
    grid: TimeGrid,
    settings: StrategySettings,
    site_timezone: str | None = None,
) -> PriceScenarios:
    """Build the price scenarios for one auction, one from each past day up to yesterday.

    Each slot gets the past day's price at the same clock time, so a clock change shifts nothing.
    If the grid includes the day before or after the delivery day, those get the past day's
    neighbours. Yesterday has no next day yet, so its prices are repeated. A past day with a missing
    price is left out. `scenarios_from_past_days` says what the user's forecasts change.

    Parameters
    ----------
    known : MarketData
        The data that is public when the auction closes.
    delivery_day : datetime.date
        The day that the auction is for.
    grid : TimeGrid
        The slots to plan, which include the delivery day.
    settings : StrategySettings
        How far to look back, and how to weight the past days.
    site_timezone : str, optional
        The IANA time zone in which the tariff applies. By default it is the grid's.

    Returns
    -------
    PriceScenarios

    Raises
    ------
    InputError
        If no past day has all its prices.
    """
    ages_days = np.arange(settings.history_days, 0, -1)
    clock_s = to_clock(grid.starts_utc, grid.timezone).astype(np.int64) - DAY_S * ages_days[:, None]
    unpublished_days = (clock_s - midnight_clock_s(delivery_day)) // DAY_S + 1
    clock_s -= DAY_S * unpublished_days.clip(min=0)
    past = PastDays(ages_days, from_clock(clock_s, grid.timezone).astype(np.int64), "days before")
    delivered = TimeGrid.of_days(delivery_day, 1, grid.slot_minutes, grid.timezone)
    scenarios = scenarios_from_past_days(known, past, delivered, grid, settings)
    return replace(
        scenarios, tariff_eur_mwh=known.tariff_eur_mwh(grid, site_timezone, delivery_day)
    )


@dataclass(frozen=True, eq=False)
class PastDays:
    """The stretches of past time that stand for a grid, one for each scenario."""

    ages_days: Ints
    """How many days before the grid each starts."""
    starts_utc: Ints
    """The past slot that stands for each of the grid's (columns), by scenario (rows)."""
    wording: str
    """What a description calls them, between their number and the delivery day."""


def scenarios_from_past_days(
    known: MarketData,
    past: PastDays,
    delivered: TimeGrid,
    grid: TimeGrid,
    settings: StrategySettings,
) -> PriceScenarios:
    """Weight the past days that have all their prices, and adjust them to the user's forecast.

    If there are several forecasts, or too few past errors of one, each forecast is a scenario instead.
    `delivered` is the part of `grid` that the auction delivers. `scenarios_for_auction` describes
    the other parameters. The result has no tariff.
    """
    series, day = known.spot, delivered.first_day
    if known.forecasts and not uses_past_errors(known, delivered, settings):
        return _forecasts_as_given(known.forecasts, delivered, grid)
    spot_eur_mwh = series.means(past.starts_utc, grid.slot_minutes)
    is_complete = ~np.isnan(spot_eur_mwh).any(axis=1)
    if not is_complete.any():
        raise _no_history_error(series, day, grid.timezone, settings)
    weights = _like_day_weights(grid.first_day, past.ages_days[is_complete], settings)
    scenarios = PriceScenarios(
        spot_eur_mwh[is_complete],
        weights,
        f"{series.source}, zone {series.zone}, {is_complete.sum()} {past.wording} {day}",
    )
    if known.forecasts:
        starts_utc = past.starts_utc[is_complete]
        scenarios = _around_forecast(scenarios, starts_utc, known.forecasts[0], delivered, grid)
    weights = scenarios.weights
    if settings.like_evenings and day > grid.first_day:
        midnight = grid.slot_at(delivered.start_utc)
        weights = weights * _evening_similarity(series, grid, midnight, scenarios.spot_eur_mwh)
    return replace(scenarios, weights=weights / weights.sum())


def _like_day_weights(first_day: dt.date, ages_days: Ints, settings: StrategySettings) -> Floats:
    """Return unnormalised weights for scenarios that start `ages_days` before `first_day`.

    A weight halves every `half_life_days`. It is multiplied by `like_day_weight` if the scenario's
    first two days have the same pattern of weekend days as `first_day` and the day after.
    """

    def weekend_days(day: dt.date) -> tuple[bool, bool]:
        return day.weekday() >= 5, (day + ONE_DAY).weekday() >= 5

    coming = weekend_days(first_day)
    alike = [weekend_days(first_day - age * ONE_DAY) == coming for age in ages_days.tolist()]
    recency: Floats = 0.5 ** ((ages_days - ages_days.min()) / settings.half_life_days)
    return recency * np.where(alike, settings.like_day_weight, 1)


def require_price_history(market_data: MarketData, day: dt.date, config: Config) -> None:
    """Raise an `InputError` if the price history is too short or too old for a bid on `day`.

    Log a warning if yesterday's prices are missing, or if implausible days are left out. A bid on
    the user's forecasts needs no history, so it gets only the warnings, if it uses past prices.
    """
    is_required, delivered = not market_data.forecasts, config.market.delivery_days(day)
    if not is_required and not uses_past_errors(market_data, delivered, config.strategy):
        return
    timezone, history_days = config.market.timezone, config.strategy.history_days
    series, left_out = plausible_prices_before(market_data.spot, midnight_utc(day, timezone))
    if left_out := [past_day for past_day in left_out if (day - past_day).days <= history_days + 1]:
        log.warning("the bid leaves out %s, whose prices cannot be right.", days_text(left_out))

    def gaps(days_back: int, days: int) -> list[tuple[int, int]]:
        first = day - days_back * ONE_DAY
        return series.gaps(
            midnight_utc(first, timezone), midnight_utc(first + days * ONE_DAY, timezone)
        )

    def missing(last_days: int) -> str:
        return f"It has no {series.zone} price {gaps_text(gaps(last_days, last_days), timezone)}."

    is_complete = [not gaps(back, 1) for back in range(1, max(history_days, MIN_SCENARIOS + 1) + 1)]
    if is_required and not any(is_complete[:MAX_STALE_DAYS]):
        known = market_data.spot.days(timezone)
        raise InputError(
            f"{series.source} is stale for a bid on {day}: it runs from {known[0]} to {known[-1]}, "
            f"and none of the {MAX_STALE_DAYS} days before the bid is whole. "
            f"{missing(MIN_SCENARIOS + 1)} Add the prices up to {day - ONE_DAY}."
        )
    pairs = int(np.logical_and(is_complete[1:], is_complete[:-1]).sum())
    if is_required and pairs < MIN_SCENARIOS:
        raise InputError(
            f"{series.source} is too short for a bid on {day}: that needs {MIN_SCENARIOS} pairs of "
            f"whole days in a row before it, and finds {pairs}. {missing(MIN_SCENARIOS + 1)} Add those."
        )
    if not is_complete[0]:
        log.warning("%s is not up to date. %s", series.source, missing(MAX_STALE_DAYS))


def _no_history_error(
    series: PriceSeries, day: dt.date, timezone: str, settings: StrategySettings
) -> InputError:
    """Return the error for a bid on `day` that has no scenario at all."""
    days = series.days(timezone)
    span = (
        f"runs from {days[0]} to {days[-1]}" if days[-1] < day - ONE_DAY else f"starts on {days[0]}"
    )
    return InputError(
        f"{series.source} has no two whole days of {series.zone} prices in the "
        f"{settings.history_days} days before {day}; it {span}. "
        "Choose another date, or give a file with those days."
    )


def _around_forecast(
    past: PriceScenarios,
    past_starts_utc: Ints,
    forecast: PriceSeries,
    delivered: TimeGrid,
    grid: TimeGrid,
) -> PriceScenarios:
    """Adjust the past days to a forecast, which must cover the time that is delivered.

    From the forecast's first gap after that time, prices move as `PriceScenarios.response` expects.
    A forecast that was always exact gives one scenario, since they would all be the same.
    """
    forecast.in_slots(delivered)  # It raises an error that names any gap.
    forecast_eur_mwh = forecast.means(grid.starts_utc, grid.slot_minutes)
    is_later_gap = np.isnan(forecast_eur_mwh) & (grid.starts_utc >= delivered.end_utc)
    horizon = int(np.append(is_later_gap, True).argmax())
    slots = np.flatnonzero(~np.isnan(forecast_eur_mwh[:horizon]))
    past_forecasts, _ = plausible_prices_before(forecast, delivered.start_utc)
    spot_eur_mwh = past.spot_eur_mwh.copy()
    spot_eur_mwh[:, slots] = adjusted_to_forecast(
        spot_eur_mwh[:, slots],
        past_forecasts.means(past_starts_utc[:, slots], grid.slot_minutes),
        forecast_eur_mwh[slots],
        past.weights,
    )
    if horizon < grid.slots:
        change_eur_mwh = (spot_eur_mwh - past.spot_eur_mwh)[:, :horizon]
        spot_eur_mwh[:, horizon:] += change_eur_mwh @ past.response(horizon)[:, horizon:]
    if np.abs(spot_eur_mwh - forecast_eur_mwh).max() < ROUND_OFF_EUR_MWH:
        return _forecasts_as_given([forecast], delivered, grid)
    description = f"the forecast {forecast.source} and its errors against {past.description}"
    return replace(past, spot_eur_mwh=spot_eur_mwh, description=description)


def _forecasts_as_given(
    forecasts: Sequence[PriceSeries], delivered: TimeGrid, grid: TimeGrid
) -> PriceScenarios:
    """Return each of the user's forecasts as an equally likely scenario.

    Each must cover the time that is delivered. The delivery day's prices are repeated for any other
    slots that it lacks.
    """
    time_of_day_s = to_clock(grid.starts_utc, grid.timezone) % DAY_S
    same_time_utc = from_clock(midnight_clock_s(delivered.first_day) + time_of_day_s, grid.timezone)
    same_time = ((same_time_utc - delivered.start_utc) // grid.slot_s).astype(np.int64)
    rows = []
    for series in forecasts:
        covered = series.means(grid.starts_utc, grid.slot_minutes)
        rows.append(np.where(np.isnan(covered), series.in_slots(delivered)[same_time], covered))
    return PriceScenarios(
        np.array(rows),
        np.full(len(rows), 1 / len(rows)),
        f"the forecast {', '.join(series.source for series in forecasts)}",
    )


def _evening_similarity(
    series: PriceSeries, grid: TimeGrid, midnight: int, scenarios_eur_mwh: Floats
) -> Floats | float:
    """Return the similarity of each scenario's evening to the known one before slot `midnight`.

    It is `exp(-d / median(d))`, where `d` is the mean squared difference of the hourly prices.
    """
    evening = slice(midnight - round(EVENING_H / grid.slot_h), midnight)
    known_eur_mwh = series.means(grid.starts_utc[evening], grid.slot_minutes)
    differences = scenarios_eur_mwh[:, evening] - known_eur_mwh
    hourly_differences = differences.reshape(len(differences), EVENING_H, -1).mean(axis=2)
    distances = (hourly_differences**2).mean(axis=1)
    typical = np.median(distances)
    return np.exp(-distances / typical) if typical > 0 else 1.0
