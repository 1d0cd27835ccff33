"""A study's period: the 48 hours that elapse from a midnight, on a real date or an average day."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.forecast.prices import (
    PastDays,
    PriceScenarios,
    scenarios_for_auction,
    scenarios_from_past_days,
)
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints
from flexagg.model.fleet import PERIOD_H
from flexagg.model.market_data import MarketData, SlotPrices
from flexagg.model.prices import (
    ENERGINET_CREDIT,
    MEAN_DAY_EUR_MWH,
    PriceSeries,
    gaps_text,
    plausible_prices_before,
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

_ANY_YEAR = [dt.date(2017, 1, 1) + n * ONE_DAY for n in range(365)]
"""The built-in day has no date, so it pays the mean of a year's peak fees."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Period(SlotPrices):
    """The prices in each slot of 48 hours, with a description of their origin.

    Attributes
    ----------
    spot_eur_mwh : ndarray
        The day-ahead price in each slot, in EUR/MWh. `SlotPrices` has the other prices.
    source : str
        The file or service that the prices come from.
    zone : str
        The price zone, such as "DK1".
    span : str
        The time that the prices cover, in words.
    day : datetime.date or None
        The first day, or `None` for an average day.
    peak_fee_eur_kw : float
        One day's share of the tariff's monthly fee for a kW of peak, in EUR/kW.
    """

    source: str = ""
    zone: str = ""
    span: str = ""
    day: dt.date | None = None
    peak_fee_eur_kw: float = 0.0

    @property
    def slot_h(self) -> float:
        """The length of a slot, in hours."""
        return PERIOD_H / len(self.spot_eur_mwh)

    def __str__(self) -> str:
        return f"{self.source}, zone {self.zone}, {self.span}"


@dataclass(frozen=True, eq=False)
class StudyPrices:
    """The prices that a study is given. Without a `series`, the built-in average day is used."""

    series: PriceSeries | None = None
    tariff: Tariff | None = None
    balancing: tuple[PriceSeries, PriceSeries] | None = None
    """The prices of a shortage and of a surplus."""
    forecasts: tuple[PriceSeries, ...] = ()
    """The user's forecasts of the day-ahead prices."""

    @classmethod
    def of(cls, data: MarketData) -> "StudyPrices":
        """Return the prices of this market data that a study uses."""
        return cls(data.spot, data.tariff, data.balancing, data.forecasts)

    @property
    def market_data(self) -> MarketData:
        """The dated prices. The built-in day has no dates, so it raises an `InputError`."""
        if self.series is None:
            raise InputError("The built-in prices are an average day. For a date, give `prices=`.")
        return MarketData(self.series, self.tariff, self.balancing, self.forecasts)

    def period(self, day: dt.date | None, rules: MarketRules) -> Period:
        """Return the period that starts on `day`, or else the average day, with any tariff."""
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
        days = [day] if day else self.series.days(rules.timezone) if self.series else []
        tariff = self.tariff if day else self.tariff.average_day(days, rules.timezone)
        return replace(
            period,
            span=f"{period.span}, plus the tariff {tariff.description}",
            tariff_eur_mwh=tariff.on_grid(grid),
            peak_fee_eur_kw=float(self.tariff.peak_fees_eur_kw(days or _ANY_YEAR).mean()),
        )


def period_grid(day: dt.date | None, slot_minutes: int, timezone: str) -> TimeGrid:
    """Return the grid of the 48 hours from a day's midnight, even if the clocks change."""
    return TimeGrid.of_days(day, 1, slot_minutes, timezone).lasting(PERIOD_H)


def period_auctions(days: Sequence[dt.date], rules: MarketRules) -> list[TimeGrid]:
    """Return the time that each auction delivers, for the periods that start on these days."""
    if not rules.one_day_orders:
        return [period_grid(day, rules.slot_minutes, rules.timezone) for day in days]
    return [rules.delivery_days(day) for day in sorted({*days, *(day + ONE_DAY for day in days)})]


def built_in_period(slot_minutes: int = 60) -> Period:
    """Return the paper's test prices: the average day of DK1 in 2017, twice in a row."""
    return Period(
        np.tile(np.repeat(MEAN_DAY_EUR_MWH, 60 // slot_minutes), 2),
        source=f"built-in hourly means ({ENERGINET_CREDIT})",
        zone="DK1",
        span="the average day of 2017, repeated for 48 hours",
    )


def dated_period(
    series: PriceSeries, day: dt.date, slot_minutes: int = 60, timezone: str = DANISH_TIME
) -> Period:
    """Return the 48 hours of prices from a day's midnight.

    Parameters
    ----------
    series : PriceSeries
        The spot prices.
    day : datetime.date
        The period's first day.
    slot_minutes : int
        The length of a slot, in minutes.
    timezone : str
        The IANA name of the time zone in which days begin.

    Returns
    -------
    Period
        The mean price in each slot, in EUR/MWh.

    Raises
    ------
    InputError
        If a price is missing.
    """
    grid = period_grid(day, slot_minutes, timezone)
    span = f"{time_text(grid.start_utc, timezone)} to {time_text(grid.end_utc, timezone)}"
    return Period(series.in_slots(grid), source=series.source, zone=series.zone, span=span, day=day)


def average_period(
    series: PriceSeries, slot_minutes: int = 60, timezone: str = DANISH_TIME
) -> Period:
    """Return the average day, twice in a row. Missing prices are left out of the means.

    Parameters
    ----------
    series : PriceSeries
        The spot prices.
    slot_minutes : int
        The length of a slot, in minutes.
    timezone : str
        The IANA name of the time zone in which days begin.

    Returns
    -------
    Period
        The mean price at each local clock time, in EUR/MWh.

    Raises
    ------
    InputError
        If some clock time has no price on any day.
    """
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
    is_one_year = (days[0], days[-1]) == (
        dt.date(days[0].year, 1, 1),
        dt.date(days[0].year, 12, 31),
    )
    dates = days[0].year if is_one_year else f"{days[0]} to {days[-1]}"
    clock = "" if timezone == DANISH_TIME else f" ({timezone})"
    span = f"the average day of {dates}{clock}, repeated for 48 hours"
    if gaps := series.gaps():
        span += f"; no prices {gaps_text(gaps, timezone)}"
    return Period(np.tile(means.to_numpy(), 2), source=series.source, zone=series.zone, span=span)


def prices_by_period(
    series: PriceSeries, days: Sequence[dt.date], slot_minutes: int, timezone: str
) -> Floats:
    """Return the prices of the periods that start on these days.

    Parameters
    ----------
    series : PriceSeries
        The spot prices.
    days : sequence of datetime.date
        The periods' first days.
    slot_minutes : int
        The length of a slot, in minutes.
    timezone : str
        The IANA name of the time zone in which days begin.

    Returns
    -------
    ndarray
        The price by period and slot, in EUR/MWh, with NaN where it is missing.
    """
    return series.means(_slot_starts_utc(days, slot_minutes, timezone), slot_minutes)


def _slot_starts_utc(days: Sequence[dt.date], slot_minutes: int, timezone: str) -> Ints:
    """Return the start of each slot (columns) of the periods that start on these days (rows)."""
    starts_utc = np.array([midnight_utc(day, timezone) for day in days], dtype=np.int64)
    return starts_utc[:, None] + 60 * np.arange(0, PERIOD_H * 60, slot_minutes)


def period_days(series: PriceSeries, timezone: str) -> tuple[list[dt.date], list[dt.date]]:
    """Return the first days of a series' periods, divided by whether any price is missing.

    Parameters
    ----------
    series : PriceSeries
        The spot prices.
    timezone : str
        The IANA name of the time zone in which days begin.

    Returns
    -------
    complete, incomplete : list of datetime.date
        The days whose period has all its prices, and the others.
    """
    complete: list[dt.date] = []
    incomplete: list[dt.date] = []
    for day in series.days(timezone)[:-1]:
        grid = period_grid(day, 60, timezone)
        (incomplete if series.gaps(grid.start_utc, grid.end_utc) else complete).append(day)
    return complete, incomplete


def context_for(
    prices: StudyPrices, day: dt.date | None, rules: MarketRules, settings: StrategySettings
) -> Context:
    """Return the context of a bid for one period, with only the prices known at its auctions.

    Parameters
    ----------
    prices : StudyPrices
        All prices of the study.
    day : datetime.date or None
        The period's first day. With `None` the bid is for the average day, and every complete
        period of the prices is a scenario of equal weight.
    rules : MarketRules
        They give the slot length, the time zone, and whether the period has one auction or two.
    settings : StrategySettings
        They say how many past days are used, and how those are weighted.

    Returns
    -------
    Context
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


def single_scenario(period: Period) -> PriceScenarios:
    """Return a period's prices, in EUR/MWh, as one scenario of weight 1."""
    return PriceScenarios(period.spot_eur_mwh[None], np.ones(1), str(period), period.tariff_eur_mwh)


def _all_periods(prices: StudyPrices, rules: MarketRules) -> PriceScenarios:
    """Return every complete period as a scenario of equal weight, or else the average day."""
    average, series = single_scenario(prices.period(None, rules)), prices.series
    series = series and plausible_prices_before(series, series.span_utc[1])[0]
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
    """Return each complete past period as a scenario, for a market with one auction a period."""
    ages_days = np.arange(settings.history_days, 1, -1)
    days = [day - age * ONE_DAY for age in ages_days.tolist()]
    starts_utc = _slot_starts_utc(days, rules.slot_minutes, rules.timezone)
    past = PastDays(ages_days, starts_utc, "periods that end before")
    grid = period_grid(day, rules.slot_minutes, rules.timezone)
    scenarios = scenarios_from_past_days(known, past, grid, grid, settings)
    return replace(scenarios, tariff_eur_mwh=known.tariff_eur_mwh(grid))


def _released_at(
    outlook: StudyPrices, day: dt.date | None, rules: MarketRules, settings: StrategySettings
) -> Context:
    """Call `context_for` with the argument names of the released `Context.at`."""
    return context_for(outlook, day, rules, settings)


context_at, scenarios_of = staticmethod(_released_at), staticmethod(single_scenario)
"""The released `Context.at` and `PriceScenarios.of`, which `compat.names` points to."""
