"""A study's period: the 48 hours that elapse from a midnight, on a real date or an average day."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.forecast.prices import (
    PriceScenarios,
    like_day_weights,
    scenarios_for_auction,
    too_little_history,
)
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats
from flexagg.model.fleet import PERIOD_H
from flexagg.model.market_data import MarketData, SlotPrices
from flexagg.model.prices import (
    ENERGINET_CREDIT,
    MEAN_DAY_EUR_MWH,
    PriceSeries,
    fit_to_plan_on,
    gaps_text,
)
from flexagg.model.settings import StrategySettings
from flexagg.model.tariff import Tariff
from flexagg.model.time_grid import (
    DANISH_TIME,
    DAY_S,
    ONE_DAY,
    TimeGrid,
    midnight_utc,
    time_text,
    to_clock,
)
from flexagg.strategies.context import Context


@dataclass(frozen=True, eq=False, kw_only=True)
class Period(SlotPrices):
    """The prices in each slot of 48 hours, and words that say which they are."""

    source: str = ""
    zone: str = ""
    span: str = ""
    day: dt.date | None = None
    """Its first day, unless it is an average day."""

    @property
    def slot_h(self) -> float:
        return PERIOD_H / len(self.spot_eur_mwh)

    def __str__(self) -> str:
        return f"{self.source}, zone {self.zone}, {self.span}"


@dataclass(frozen=True, eq=False)
class StudyPrices:
    """The prices that a study is given. Without a `series`, the built-in day stands in."""

    series: PriceSeries | None = None
    tariff: Tariff | None = None
    balancing: tuple[PriceSeries, PriceSeries] | None = None
    """The prices of a shortage and of a surplus."""

    @property
    def market_data(self) -> MarketData:
        """The prices in real time, which the built-in day does not have."""
        if self.series is None:
            raise InputError(
                "The built-in prices are an average day. For a date, give --prices (in Python, `prices`)."
            )
        return MarketData(self.series, self.tariff, self.balancing)

    def period(self, day: dt.date | None, rules: MarketRules) -> Period:
        """Return the prices at which a bid is cleared and settled; without a day, the average's."""
        grid = period_grid(day, rules.slot_minutes, rules.timezone)
        if day is not None:
            period = dated_period(self.market_data.spot, day, rules.slot_minutes, rules.timezone)
            period = replace(period, **vars(self.market_data.on_grid(grid)))
        elif self.series is None:
            period = built_in_period(rules.slot_minutes)
        else:
            period = average_period(self.series, rules.slot_minutes, rules.timezone)
        if self.tariff is None:
            return period
        tariff = self.tariff
        if day is None:
            tariff = tariff.average_day(self.series.days(rules.timezone) if self.series else [])
        span = f"{period.span}, plus the tariff {tariff.description}"
        return replace(period, span=span, tariff_eur_mwh=tariff.on_grid(grid))


def period_grid(day: dt.date | None, slot_minutes: int, timezone: str) -> TimeGrid:
    """Return the grid of the period that starts on a day, whatever the clocks do in it."""
    return TimeGrid.of_days(day, 1, slot_minutes, timezone).lasting(PERIOD_H)


def built_in_period(slot_minutes: int = 60) -> Period:
    """Return the paper's test: the average day of DK1 in 2017, twice over."""
    return Period(
        np.tile(np.repeat(MEAN_DAY_EUR_MWH, 60 // slot_minutes), 2),
        source=f"built-in hourly means ({ENERGINET_CREDIT})",
        zone="DK1",
        span="the average day of 2017, twice over",
    )


def dated_period(
    series: PriceSeries, day: dt.date, slot_minutes: int = 60, timezone: str = DANISH_TIME
) -> Period:
    """Return the period that starts on a day, or raise an `InputError` if it lacks a price."""
    grid = period_grid(day, slot_minutes, timezone)
    span = f"{time_text(grid.start_utc, timezone)} to {time_text(grid.end_utc, timezone)}"
    return Period(series.in_slots(grid), source=series.source, zone=series.zone, span=span, day=day)


def average_period(
    series: PriceSeries, slot_minutes: int = 60, timezone: str = DANISH_TIME
) -> Period:
    """Return the mean price at each local clock time, twice over. Missing prices are left out."""
    days = series.days(timezone)
    moments = np.arange(midnight_utc(days[0], timezone), series.end_utc, slot_minutes * 60)
    minute_of_day = (to_clock(moments, timezone) % DAY_S // 60).astype(np.int64)
    means = pd.Series(series.means(moments, slot_minutes)).groupby(minute_of_day).mean()
    means = means.reindex(range(0, 24 * 60, slot_minutes))
    if means.isna().any():
        hour, minute = divmod(int(means.index[means.isna()][0]), 60)
        raise InputError(
            f"{series.source} has no {series.zone} price at {hour:02}:{minute:02} ({timezone}) on "
            "any day, so it has no average day. Give a file that covers a whole day."
        )
    span = f"the average day of {days[0]} to {days[-1]} ({timezone}), twice over"
    if gaps := series.gaps():
        span += f"; no prices {gaps_text(gaps, timezone)}"
    return Period(np.tile(means.to_numpy(), 2), source=series.source, zone=series.zone, span=span)


def prices_by_period(
    series: PriceSeries, days: Sequence[dt.date], slot_minutes: int, timezone: str
) -> Floats:
    """Return a row of prices for the period that starts on each day, with NaN for a missing one."""
    starts_utc = np.array([midnight_utc(day, timezone) for day in days], dtype=np.int64)
    elapsed_s = 60 * np.arange(0, PERIOD_H * 60, slot_minutes)
    return series.means(starts_utc[:, None] + elapsed_s, slot_minutes)


def period_days(series: PriceSeries, timezone: str) -> tuple[list[dt.date], list[dt.date]]:
    """Return the first days of the periods that have all their prices, and of those that do not."""
    complete: list[dt.date] = []
    incomplete: list[dt.date] = []
    for day in series.days(timezone)[:-1]:
        grid = period_grid(day, 60, timezone)
        (incomplete if series.gaps(grid.start_utc, grid.end_utc) else complete).append(day)
    return complete, incomplete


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
