"""Forecast a day's sessions from those seen so far.

The forecast is itself a set of sessions, so any strategy can bid for it. It is the sessions of
the last six like days, moved to the coming day by the clock. Each counts for a fraction of a
vehicle, so that together they have the energy that the fleet's recent level gives that weekday.
"""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.resources import files

import holidays
import numpy as np

from flexagg.errors import InputError
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import HOUR_S, ONE_DAY, local_time, midnight_utc, to_clock

FRIDAY, SATURDAY, SUNDAY = 4, 5, 6


@dataclass(frozen=True)
class Calendar:
    """The public holidays that a fleet's drivers keep."""

    country: str | None = None
    """A code such as NO, or US-CA with a region. `None` stands for no holidays."""
    moved_days: int = 0
    """Records that were moved this many days keep the holidays of their real dates."""

    def __post_init__(self) -> None:
        try:
            self._holidays  # noqa: B018
        except NotImplementedError:
            raise InputError(
                f"No public holidays are known for {self.country!r}. Give --holidays a country's "
                "code, such as NO or US-CA, or none."
            ) from None

    def like_weekday(self, day: dt.date) -> int:
        """Return the weekday that is most like this day, from 0 for Monday.

        A day's arrivals depend on whether it is free, and their departures on whether the next is.

        >>> [Calendar("DK").like_weekday(dt.date(2024, 5, day)) for day in (7, 8, 9, 19)]
        [1, 4, 6, 5]
        """
        if self._is_free(day):
            return SATURDAY if self._is_free(day + ONE_DAY) else SUNDAY
        return FRIDAY if self._is_free(day + ONE_DAY) else day.weekday()

    def _is_free(self, day: dt.date) -> bool:
        return day.weekday() >= SATURDAY or day - self.moved_days * ONE_DAY in self._holidays

    @cached_property
    def _holidays(self) -> holidays.HolidayBase:
        if self.country is None:
            return holidays.HolidayBase()
        country, _, region = self.country.upper().partition("-")
        return holidays.country_holidays(country, subdiv=region or None)


def country_of(timezone: str) -> str | None:
    """Return the code of the country whose time zone this is, if its holidays are known.

    >>> country_of("Europe/Oslo"), country_of("UTC")
    ('NO', None)
    """
    table = files("tzdata").joinpath("zoneinfo/zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    country = next((row[0] for row in rows if row[2] == timezone), None)
    return country if country in holidays.list_supported_countries() else None


LIKE_DAYS = 6
HISTORY_DAYS = 63
"""Like days are looked for this far back, which leaves room for weeks with holidays."""
LEVEL_HALF_LIFE_DAYS = 7
"""A day's weight in the fleet's level halves in this time."""
TREND_DAMPING = 0.5
"""The level is carried forward by this share of its recent growth."""
MAX_SESSIONS = 4000
"""A larger forecast is thinned to this many sessions, which then count for more."""
MAX_SESSIONS_A_SITE = 60
"""Behind limits it is thinned to this many a site, or to as many as will come, to plan quickly."""
FEW_SESSIONS = 20
RECENT_DAYS = 14


@dataclass(frozen=True, eq=False)
class SessionHistory:
    """Sessions in the order of their arrival, cut into the auction's days."""

    sessions: Sessions
    timezone: str
    """The zone of the auction's days."""
    source: str = ""

    @property
    def span(self) -> tuple[dt.date, dt.date]:
        """The days of the first and the last arrival."""
        first, last = (
            local_time(int(self.sessions.arrival_utc[n]), self.timezone) for n in (0, -1)
        )
        return first.date(), last.date()

    @property
    def span_words(self) -> str:
        return "The sessions of {} arrive from {} to {}.".format(self.source, *self.span)

    def before(self, moment_utc: float) -> "SessionHistory":
        """Return the history as it is known at a moment."""
        seen = slice(np.searchsorted(self.sessions.arrival_utc, moment_utc))
        return replace(self, sessions=self.sessions.take(seen))

    def rows_of(self, day: dt.date) -> slice:
        """Return the positions of the sessions that arrive on a day."""
        edges_utc = [midnight_utc(one, self.timezone) for one in (day, day + ONE_DAY)]
        return slice(*np.searchsorted(self.sessions.arrival_utc, edges_utc).tolist())

    def of_day(self, day: dt.date) -> Sessions:
        return self.sessions.take(self.rows_of(day))


@dataclass(frozen=True, eq=False)
class SessionForecaster:
    """It gives each auction its forecast, made from what the records show when that closes."""

    records: SessionHistory
    calendar: Calendar
    last_day: dt.date | None = None
    """No arrivals are expected after this day."""
    own: SessionHistory | None = None
    """The user's forecast, which is used as it is."""
    by_site: bool = False
    """A thinned forecast keeps each site's share of the energy, since sites have limits."""

    def forecast(self, day: dt.date, rules: MarketRules) -> Sessions:
        if self.last_day and day > self.last_day:
            return self.records.sessions.take(slice(0)).unnamed()
        if self.own:
            return replace(self.own.of_day(day).unnamed(), timezone=self.records.sessions.timezone)
        known = self.records.before(rules.gate_closure_utc(day))
        return forecast_sessions(known, day, self.calendar, self.by_site).unnamed()

    def score(self, first_day: dt.date, last_day: dt.date, rules: MarketRules) -> dict[str, float]:
        """Return the forecast's error, and that of the same day last week, in % of the energy.

        It is the sum of the errors' sizes, in the energy that arrives in each day and in each hour.
        """

        def by_hour(sessions: Sessions) -> Floats:
            hours = to_clock(sessions.arrival_utc, self.records.timezone) // HOUR_S % 24
            return np.bincount(hours.astype(np.int64), sessions.energy_kwh, 24).astype(np.float64)

        days = [first_day + n * ONE_DAY for n in range((last_day - first_day).days + 1)]
        actual_kwh = np.array([by_hour(self.records.of_day(day)) for day in days])
        forecasts = {
            "": [by_hour(self.forecast(day, rules)) for day in days],
            "last_week_": [by_hour(self.records.of_day(day - 7 * ONE_DAY)) for day in days],
        }
        scores, total_kwh = {}, max(actual_kwh.sum(), 1e-9)
        for name, forecast_kwh in forecasts.items():
            errors_kwh = np.array(forecast_kwh) - actual_kwh
            scores[f"{name}error_pct"] = 100 * np.abs(errors_kwh.sum(axis=1)).sum() / total_kwh
            scores[f"{name}hourly_error_pct"] = 100 * np.abs(errors_kwh).sum() / total_kwh
        return scores


def forecast_sessions(
    known: SessionHistory, day: dt.date, calendar: Calendar, by_site: bool = False
) -> Sessions:
    """Return the sessions that are expected on a day, from the whole days before its auction."""
    first_utc = known.sessions.arrival_utc[0] if len(known.sessions) else np.inf
    past = [day - age * ONE_DAY for age in range(2, HISTORY_DAYS + 1)]
    past = [one for one in past if midnight_utc(one + ONE_DAY, known.timezone) > first_utc]
    past = [one for one in past if calendar.like_weekday(one) == one.weekday()] or past
    weekday = calendar.like_weekday(day)
    like = [one for one in past if one.weekday() == weekday][:LIKE_DAYS] or past[:LIKE_DAYS]
    if not like:
        return known.sessions.take(slice(0))
    energy_kwh = {one: float(known.sessions.energy_kwh[known.rows_of(one)].sum()) for one in past}
    sessions = Sessions.joined([known.of_day(one).unnamed() for one in like])
    days_later = np.repeat(
        [(day - one).days for one in like], [len(known.of_day(one)) for one in like]
    )
    weights = np.full(len(sessions), _growth(energy_kwh, like, day) / len(like))
    chosen, weights = thinned(sessions, weights, by_site)
    kept = sessions.take(chosen).moved_by(days_later[chosen])
    forecast = replace(kept, energy_kwh=kept.energy_kwh * weights, power_kw=kept.power_kw * weights)
    return replace(forecast, excess=_excess(forecast, known, past[:RECENT_DAYS], by_site))


def _excess(forecast: Sessions, known: SessionHistory, days: list[dt.date], by_site: bool) -> float:
    """Return the largest share by which a site's energy on one of these days is above the forecast.

    With less than a week, or among many sites, any excess is possible.
    """

    if len(days) < 7 or len(forecast) == 0:
        return np.inf
    if not by_site:
        most_kwh = max(known.sessions.energy_kwh[known.rows_of(day)].sum() for day in days)
        return float(max(most_kwh / forecast.energy_kwh.sum() - 1, 0))
    if are_chance_samples(forecast.keys_of_sites()).any():
        return np.inf
    keys, site = np.unique(forecast.keys_of_sites(), return_inverse=True)
    expected_kwh, highest = np.bincount(site, forecast.energy_kwh), 1.0
    for came in map(known.of_day, days):
        is_expected = np.isin(came_keys := came.keys_of_sites(), keys)
        came_kwh = np.bincount(
            np.searchsorted(keys, came_keys[is_expected]), came.energy_kwh[is_expected], len(keys)
        )
        highest = max(highest, float((came_kwh / expected_kwh).max()))
    return highest - 1


def _growth(energy_kwh: dict[dt.date, float], like: list[dt.date], day: dt.date) -> float:
    """Return how much more energy the fleet is expected to need on `day` than on the like days.

    Each past day's energy is compared with the mean of its weekday. A line through those ratios,
    with most weight on the recent ones, gives the fleet's level today and its growth.
    """
    days = [one for one in energy_kwh if (day - one).days <= 7 * LIKE_DAYS + 1] or like
    ages = np.array([(day - one).days for one in days])
    energies, weekdays = np.array([energy_kwh[one] for one in days]), ages % 7
    usual_kwh = (np.bincount(weekdays, energies) / np.bincount(weekdays).clip(min=1))[weekdays]
    weights = usual_kwh * 0.5 ** (ages / LEVEL_HALF_LIFE_DAYS)
    if len(days) < 14 or np.count_nonzero(weights) < 2:
        return 1.0
    ratios = energies / usual_kwh.clip(min=1e-9)
    _, today = np.polyfit(ages, ratios, 1, w=np.sqrt(weights))
    level = np.average(ratios, weights=weights)
    # The like days may be older or newer than the average day, by which the ratios are scaled.
    like_age = np.mean([(day - one).days for one in like])
    on_like_days = np.polyval(np.polyfit(ages, ratios, 1), like_age)
    return float(max(level + TREND_DAMPING * (today - level), 0) / max(float(on_like_days), 0.1))


def are_chance_samples(site_keys: Ints) -> Mask:
    """Say which sessions of a forecast are too few of their site's to say what will come there.

    That happens where a large forecast was thinned, and is spread over many sites.
    """
    _, site, counts = np.unique(site_keys, return_inverse=True, return_counts=True)
    return np.asarray((counts[site] < FEW_SESSIONS) & (len(site_keys) > MAX_SESSIONS / 2))


def thinned(sessions: Sessions, weights: Floats, by_site: bool = False) -> tuple[Ints, Floats]:
    """Choose at most `MAX_SESSIONS` sessions that stand for all, and return them with new weights.

    The sessions are lined up by the hours of their departure and arrival, and by length. One is
    picked at every equal step of their energy, so each hour's share of it is kept almost exactly.
    If they are lined up `by_site` first, it is each site's share that is kept.
    """
    energy_kwh = sessions.energy_kwh * weights
    most = MAX_SESSIONS
    if by_site:
        most = min(most, MAX_SESSIONS_A_SITE * len(np.unique(sessions.keys_of_sites())))
        most = max(most, min(round(weights.sum()), MAX_SESSIONS))
    if len(sessions) <= most or not energy_kwh.any():
        chosen = np.flatnonzero(energy_kwh > 0)
        return chosen, weights[chosen]
    arrival_h = sessions.arrival_utc // HOUR_S % 24
    departure_h = arrival_h + sessions.departure_utc // HOUR_S - sessions.arrival_utc // HOUR_S
    below_one = sessions.min_stay_h / (sessions.min_stay_h + 1)  # One key sorts faster than three.
    lined_up = np.argsort(departure_h * 24 + arrival_h + below_one)
    if by_site:
        lined_up = lined_up[np.argsort(sessions.keys_of_sites()[lined_up], kind="stable")]
    total_kwh = energy_kwh[lined_up].cumsum()
    step_kwh = total_kwh[-1] / most
    picked = lined_up[np.searchsorted(total_kwh, step_kwh * (np.arange(most) + 0.5))]
    chosen, times = np.unique(picked, return_counts=True)
    return chosen, times * step_kwh / sessions.energy_kwh[chosen]
