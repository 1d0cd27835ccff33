"""Price scenarios: past days' prices, each taken as one way in which the coming day may turn out."""

import datetime as dt
import logging
from dataclasses import dataclass, replace

import numpy as np

from flexagg.compat.names import keeps_released_names
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.model.arrays import Floats, Ints
from flexagg.model.market_data import MarketData
from flexagg.model.prices import PriceSeries, days_text, fit_to_plan_on, gaps_text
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

MIN_SCENARIOS = 28
"""A backtest or a real bid asks for at least this many."""
RIDGE, LAST_HOUR_WEIGHT = 0.05, 10
"""The regression of later prices on a day's is damped by this share of that day's variance.
The day's last hours say most about the night, so they count for more."""
EVENING_H = 8
"""The hours before midnight by which one evening's prices are compared with another's."""


@keeps_released_names
@dataclass(frozen=True, eq=False)
class PriceScenarios:
    """The prices that a bid plans on. The oldest scenario comes first."""

    spot_eur_mwh: Floats
    """One row for each scenario, and one column for each slot."""
    weights: Floats
    """How likely each scenario is. They sum to 1."""
    description: str = ""
    tariff_eur_mwh: Floats | float = 0.0
    """The grid tariff in each slot, which is the same in all scenarios."""

    @property
    def total_eur_mwh(self) -> Floats:
        """Spot and tariff together."""
        return self.spot_eur_mwh + self.tariff_eur_mwh

    @property
    def expected_eur_mwh(self) -> Floats:
        """The weighted mean of spot and tariff in each slot."""
        return self.weights @ self.total_eur_mwh

    def response(self, slots: int) -> Floats:
        """Return how each slot's price (columns) moves with a surprise in each of the first few (rows).

        It is a ridge regression over the scenarios. Each counts alike, since weights leave too few.
        """
        surprises = self.spot_eur_mwh - self.spot_eur_mwh.mean(axis=0)
        first = surprises[:, :slots]
        products = first.T @ first
        weights = 1 + LAST_HOUR_WEIGHT * np.exp(-np.arange(slots)[::-1] * 24 / slots)
        ridge = np.diag((RIDGE * np.trace(products) + 1e-9) / weights**2)
        return np.asarray(np.linalg.solve(products + ridge, first.T @ surprises))

    def likeliest(self, count: int) -> "PriceScenarios":
        """Return at most this many scenarios, those with most weight."""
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
    """Return a scenario for each past day that can stand for `delivery_day`, yesterday included.

    Each slot gets the past day's price at the same clock time, so that a clock change shifts
    nothing. The grid may also hold the day before or after, which get the past day's neighbours.
    Yesterday's next day has no prices yet, so yesterday stands for that too. A past day is left
    out if one of these prices is missing. The user's own forecasts replace all that.
    """
    if known.forecasts:
        return _own_forecasts(known, delivery_day, grid, site_timezone)
    series, ages_days = known.spot, np.arange(settings.history_days, 0, -1)
    clock_s = to_clock(grid.starts_utc, grid.timezone) - DAY_S * ages_days[:, None]
    unpublished_days = (clock_s - midnight_clock_s(delivery_day)) // DAY_S + 1
    clock_s -= DAY_S * unpublished_days.clip(min=0)
    spot_eur_mwh = series.means(
        from_clock(clock_s, grid.timezone).astype(np.int64), grid.slot_minutes
    )
    whole = ~np.isnan(spot_eur_mwh).any(axis=1)
    if not whole.any():
        raise too_little_history(series, delivery_day, grid.timezone, settings)
    spot_eur_mwh = spot_eur_mwh[whole]
    weights = like_day_weights(grid.first_day, ages_days[whole], settings)
    if settings.like_evenings and delivery_day > grid.first_day:
        midnight = grid.slot_at(midnight_utc(delivery_day, grid.timezone))
        weights *= _evening_likeness(series, grid, midnight, spot_eur_mwh)
    return PriceScenarios(
        spot_eur_mwh,
        weights / weights.sum(),
        f"{series.source}, zone {series.zone}, {whole.sum()} days before {delivery_day}",
        known.tariff_eur_mwh(grid, site_timezone, delivery_day),
    )


def _own_forecasts(
    known: MarketData, delivery_day: dt.date, grid: TimeGrid, site_timezone: str | None
) -> PriceScenarios:
    """Return each of the user's forecasts as an equally likely scenario.

    Each must cover the delivery day, which then stands for the other days that it does not cover.
    """
    day = TimeGrid.of_days(delivery_day, 1, grid.slot_minutes, grid.timezone)
    clock_s = midnight_clock_s(delivery_day) + to_clock(grid.starts_utc, grid.timezone) % DAY_S
    same_time = ((from_clock(clock_s, grid.timezone) - day.start_utc) // day.slot_s).astype(
        np.int64
    )
    rows = []
    for series in known.forecasts:
        covered = series.means(grid.starts_utc, grid.slot_minutes)
        rows.append(np.where(np.isnan(covered), series.in_slots(day)[same_time], covered))
    return PriceScenarios(
        np.array(rows),
        np.full(len(rows), 1 / len(rows)),
        f"the forecast {', '.join(series.source for series in known.forecasts)}",
        known.tariff_eur_mwh(grid, site_timezone, delivery_day),
    )


def like_day_weights(first_day: dt.date, ages_days: Ints, settings: StrategySettings) -> Floats:
    """Weigh the scenarios that start so many days before `first_day`. The sum is not yet 1.

    A weight halves every `half_life_days`. It is `like_day_weight` times as high if the weekend
    falls on the scenario's first two days as it does on the coming two.
    """

    def weekend_days(day: dt.date) -> tuple[bool, bool]:
        return day.weekday() >= 5, (day + ONE_DAY).weekday() >= 5

    coming = weekend_days(first_day)
    alike = [weekend_days(first_day - age * ONE_DAY) == coming for age in ages_days.tolist()]
    recency: Floats = 0.5 ** ((ages_days - ages_days.min()) / settings.half_life_days)
    return recency * np.where(alike, settings.like_day_weight, 1)


def too_little_history(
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


def _evening_likeness(
    series: PriceSeries, grid: TimeGrid, midnight: int, scenarios_eur_mwh: Floats
) -> Floats | float:
    """Return how like each scenario's evening is to the known one that ends at slot `midnight`.

    It is exp(-d / median of d), where d is the mean squared difference of the hourly prices.
    """
    evening = slice(midnight - round(EVENING_H / grid.slot_h), midnight)
    differences = scenarios_eur_mwh[:, evening] - series.means(
        grid.starts_utc[evening], grid.slot_minutes
    )
    distances = (differences.reshape(len(differences), EVENING_H, -1).mean(axis=2) ** 2).mean(
        axis=1
    )
    typical = np.median(distances)
    return np.exp(-distances / typical) if typical > 0 else 1.0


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
