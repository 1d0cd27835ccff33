"""The past prices that a bid may use, each past period as one scenario for the next."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from flexagg.errors import InputError
from flexagg.model.arrays import Floats
from flexagg.model.fleet import PERIOD_H
from flexagg.model.prices import Period, PriceSeries
from flexagg.model.settings import StrategySettings
from flexagg.model.time_grid import midnight_utc

MIN_PERIODS = 28
"""Past periods that a backtest or a real bid asks for."""
EVENING_H = 8


@dataclass(frozen=True, eq=False)
class PriceScenarios:
    """Past periods, oldest first."""

    spot_eur_mwh: Floats
    """One row for each period, and one column for each slot."""
    weights: Floats
    """How likely the coming period is to resemble each. They sum to 1."""
    description: str = ""
    tariff_eur_mwh: Floats | float = 0.0
    """The grid tariff in the coming period."""

    @classmethod
    def of(cls, period: Period) -> "PriceScenarios":
        """One period as the only scenario."""
        return cls(period.spot_eur_mwh[None], np.ones(1), str(period), period.tariff_eur_mwh)

    @property
    def total_eur_mwh(self) -> Floats:
        return self.spot_eur_mwh + self.tariff_eur_mwh

    @property
    def expected_eur_mwh(self) -> Floats:
        return self.weights @ self.total_eur_mwh


def history_before(
    series: PriceSeries,
    day: dt.date,
    slot_minutes: int,
    timezone: str,
    settings: StrategySettings,
    days_later: int = 0,
) -> PriceScenarios:
    """The complete periods that end before `day` begins.

    The auction for `day` closes at noon on the day before, whose prices are then all known. The
    auction for the period's second day closes one `days_later`, and knows one day more.
    """
    ages = np.arange(settings.history_days, 1, -1) - days_later
    days = [day - dt.timedelta(age) for age in ages.tolist()]
    spot_eur_mwh = series.periods(days, slot_minutes, timezone)
    ends = np.array([midnight_utc(past, timezone) for past in days]) + PERIOD_H * 3600
    unknown = day + dt.timedelta(days_later)
    usable = (ends <= midnight_utc(unknown, timezone)) & ~np.isnan(spot_eur_mwh).any(axis=1)
    if not usable.any():
        known = series.days(timezone)
        raise InputError(
            f"{series.source} has no two whole days of {series.zone} prices in the "
            f"{settings.history_days} days before {day}; it runs from {known[0]} to {known[-1]}. "
            "Choose another date, or give a file with those days."
        )
    alike = np.array([_weekend_pattern(past) == _weekend_pattern(day) for past in days])
    ages = ages[usable] - ages[usable].min()
    weights = 0.5 ** (ages / settings.half_life_days) * np.where(
        alike[usable], settings.like_day_weight, 1
    )
    if days_later and settings.like_evenings:
        weights *= _evening_likeness(series, spot_eur_mwh[usable], midnight_utc(unknown, timezone))
    description = (
        f"{series.source}, zone {series.zone}, {usable.sum()} periods that end before {unknown}"
    )
    return PriceScenarios(spot_eur_mwh[usable], weights / weights.sum(), description)


def _evening_likeness(series: PriceSeries, past_eur_mwh: Floats, midnight: int) -> Floats | float:
    """How near each past period's first evening is to the one that ends at `midnight`, if known."""
    hourly = past_eur_mwh.reshape(len(past_eur_mwh), PERIOD_H, -1).mean(axis=2)
    known = series.on_grid(midnight - EVENING_H * 3600, EVENING_H, 60)
    distances = ((hourly[:, 24 - EVENING_H : 24] - known) ** 2).mean(axis=1)
    typical = np.median(distances)
    return np.exp(-distances / typical) if typical > 0 else 1.0


def _weekend_pattern(day: dt.date) -> tuple[bool, bool]:
    return day.weekday() in (5, 6), day.weekday() in (4, 5)
