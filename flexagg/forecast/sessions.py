"""Forecast a day's sessions from those seen so far, by the similar-day method.

The forecast is itself a set of sessions, so any strategy can bid for it. It consists of the
sessions of the last six similar days, shifted to the coming day at the same clock times. Each is
scaled to a fraction of a vehicle, so that the total energy matches the fleet's recent level.
"""

import datetime as dt
from dataclasses import dataclass, field, replace

import numpy as np

from flexagg.errors import InputError
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.public_holidays import has_known_holidays, public_holidays
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.statements import TYPICAL_NEED_KWH, are_known, as_stated
from flexagg.model.time_grid import HOUR_S, ONE_DAY, local_time, midnight_utc, to_clock

FRIDAY, SATURDAY, SUNDAY = 4, 5, 6

# The next three constants were checked with `SessionForecaster.score` on March to December 2019 of
# the Norwegian and ACN records in benchmarks/replay_cases.py, with the holidays of NO and US-CA.
# With these values, the daily error is 15.1% for Norway and 18.1% for ACN.
SIMILAR_DAYS = 6
"""The number of past days that make up a forecast.

With 3 the errors are 16.2% and 20.2%, and with 8 they are 15.1% and 17.9%.
"""
LEVEL_HALF_LIFE_DAYS = 7
"""The age at which a day's weight in the fleet's level is halved.

With 3.5 the errors are 14.9% and 19.3%, and with 14 they are 15.5% and 17.7%.
"""
TREND_DAMPING = 0.5
"""The fraction of the level's recent trend that is extrapolated.

With 0 the errors are 15.7% and 17.4%, and with 1 they are 15.3% and 19.1%.
"""

HISTORY_DAYS = 63
"""How far back similar days are looked for: `SIMILAR_DAYS` weeks, and three spare for holidays."""
MAX_FORECAST_SESSIONS = 4000
"""A larger forecast is downsampled to this many sessions, which are scaled up to match.

Chosen by judgement: a larger sample is more accurate, but slows down bidding and dispatch.
"""
MAX_LEARNED_SESSIONS = 1000
"""The sample's size with learned drivers, where each session is a smooth expected load.

Chosen by judgement, with the same trade-off. Such a session takes longer to plan.
"""
MAX_SESSIONS_PER_SITE = 60
"""With site limits, the sample has this many sessions per site, or as many as are expected if more.

Chosen by judgement, with the same trade-off. Planning under limits is slower per session.
"""
MIN_SESSIONS_PER_SITE = 20
"""A site with fewer sessions than this in a large forecast counts as undersampled.

Chosen by judgement: below it, a site's share of the sample is largely chance.
"""
RECENT_DAYS = 14
"""The number of past days with which a forecast is compared to see how far it may fall short.

Chosen by judgement: two weeks hold each weekday twice, and older days reflect a different fleet.
"""


@dataclass(frozen=True)
class Calendar:
    """The public holidays that a fleet's drivers observe.

    Parameters
    ----------
    country : str, optional
        A country code such as "NO", or "US-CA" with a region. By default there are no holidays.
    moved_days : int, default 0
        The number of days by which the records were shifted. They keep their real dates' holidays.
    """

    country: str | None = None
    moved_days: int = 0

    def __post_init__(self) -> None:
        if not has_known_holidays(self.country):
            raise InputError(
                f"No public holidays are known for {self.country!r}. Give `holidays=` a country's "
                "code, such as NO or US-CA, or none."
            )

    def equivalent_weekday(self, day: dt.date) -> int:
        """Return the weekday (Monday is 0) whose charging this day most resembles.

        A day's arrivals depend on whether it is a day off, and their departures on whether the next
        day is. So a holiday counts as a Saturday or a Sunday, and its eve as a Friday.

        >>> [Calendar("DK").equivalent_weekday(dt.date(2024, 5, day)) for day in (7, 8, 9, 19)]
        [1, 4, 6, 5]
        """
        if self._is_day_off(day):
            return SATURDAY if self._is_day_off(day + ONE_DAY) else SUNDAY
        return FRIDAY if self._is_day_off(day + ONE_DAY) else day.weekday()

    def _is_day_off(self, day: dt.date) -> bool:
        real_day = day - self.moved_days * ONE_DAY
        return day.weekday() >= SATURDAY or real_day in public_holidays(self.country)


@dataclass(frozen=True, eq=False)
class SessionHistory:
    """Past sessions that can be looked up by delivery day.

    Attributes
    ----------
    sessions : Sessions
        The sessions, sorted by arrival.
    timezone : str
        The IANA time zone of the auction's days.
    source : str
        Where the sessions came from, for use in messages.
    """

    sessions: Sessions
    timezone: str
    source: str = ""

    @property
    def span(self) -> tuple[dt.date, dt.date]:
        """The days of the first and the last arrival."""
        first, last = (
            local_time(int(self.sessions.arrival_utc[n]), self.timezone) for n in (0, -1)
        )
        return first.date(), last.date()

    @property
    def span_text(self) -> str:
        """A sentence for messages that states the source and its span."""
        return "The sessions of {} arrive from {} to {}.".format(self.source, *self.span)

    def before(self, moment_utc: float) -> "SessionHistory":
        """Return only the sessions that arrived before a moment."""
        seen = slice(np.searchsorted(self.sessions.arrival_utc, moment_utc))
        return replace(self, sessions=self.sessions.take(seen))

    def since(self, day: dt.date) -> "SessionHistory":
        """Return the sessions from a day on, and the last before it, which shows that there were some."""
        first = max(self.rows_of(day).start - 1, 0)
        return replace(self, sessions=self.sessions.take(slice(first, None)))

    def rows_of(self, day: dt.date) -> slice:
        """Return the positions of the sessions that arrive on a day."""
        edges_utc = [midnight_utc(edge, self.timezone) for edge in (day, day + ONE_DAY)]
        return slice(*np.searchsorted(self.sessions.arrival_utc, edges_utc).tolist())

    def of_day(self, day: dt.date) -> Sessions:
        """Return the sessions that arrive on a day."""
        return self.sessions.take(self.rows_of(day))


@dataclass(frozen=True, eq=False)
class SessionForecaster:
    """Makes each auction's forecast from the sessions that have arrived by its gate closure.

    Attributes
    ----------
    records : SessionHistory
        All sessions. Those after a gate closure are hidden from that auction's forecast.
    calendar : Calendar
        The drivers' holidays.
    last_day : datetime.date, optional
        No arrivals are expected after this day.
    user_forecast : SessionHistory, optional
        A forecast supplied by the user. If given, it takes the place of the similar days.
    by_site : bool
        Whether downsampling must preserve each site's energy, because the sites have limits.
    settings : DispatchSettings
        What dispatch believes of drivers. Unless they are known, the forecast has their statements,
        and uses neither the departure nor the need of a vehicle that is still plugged in.
    """

    records: SessionHistory
    calendar: Calendar
    last_day: dt.date | None = None
    user_forecast: SessionHistory | None = None
    by_site: bool = False
    settings: DispatchSettings = field(default_factory=DispatchSettings)
    _forecast_kwh: dict[dt.date, Floats] = field(default_factory=dict, init=False, repr=False)
    """The energy by hour of each forecast so far, so that `score` need not make it again."""

    def forecast(self, day: dt.date, rules: MarketRules) -> Sessions:
        """Return the sessions that are expected to arrive on a delivery day, without names."""
        sessions = self._forecast(day, rules)
        self._forecast_kwh[day] = self._by_hour_kwh(sessions)
        return sessions

    def _by_hour_kwh(self, sessions: Sessions) -> Floats:
        hours = to_clock(sessions.arrival_utc, self.records.timezone) // HOUR_S % 24
        return np.bincount(hours.astype(np.int64), sessions.energy_kwh, 24).astype(np.float64)

    def _forecast(self, day: dt.date, rules: MarketRules) -> Sessions:
        if self.last_day and day > self.last_day:
            return self.records.sessions.take(slice(0)).without_names()
        if self.user_forecast:
            given = _as_seen(self.user_forecast.of_day(day), np.inf, self.settings)
            return replace(given.without_names(), timezone=self.records.sessions.timezone)
        gate_closure_utc = rules.gate_closure_utc(day)
        known = self.records.before(gate_closure_utc).since(day - (HISTORY_DAYS + 1) * ONE_DAY)
        known = replace(known, sessions=_as_seen(known.sessions, gate_closure_utc, self.settings))
        is_smooth = self.settings.drivers == "learned" and not self.by_site
        sample_size = MAX_LEARNED_SESSIONS if is_smooth else MAX_FORECAST_SESSIONS
        return forecast_sessions(
            known, day, self.calendar, self.by_site, sample_size
        ).without_names()

    def score(self, first_day: dt.date, last_day: dt.date, rules: MarketRules) -> dict[str, float]:
        """Return the forecast's errors over a range of days, beside those of a naive forecast.

        `error_pct` is the sum of the absolute errors in each day's arriving energy, as a percentage
        of the actual energy. `hourly_error_pct` is the same for each hour. The keys that begin with
        `last_week_` are for a forecast that repeats the same day of the previous week.
        """
        days = [first_day + n * ONE_DAY for n in range((last_day - first_day).days + 1)]
        actual_kwh = np.array([self._by_hour_kwh(self.records.of_day(day)) for day in days])
        forecasts = {
            "": [
                self._forecast_kwh[day]
                if day in self._forecast_kwh
                else self._by_hour_kwh(self.forecast(day, rules))
                for day in days
            ],
            "last_week_": [
                self._by_hour_kwh(self.records.of_day(day - 7 * ONE_DAY)) for day in days
            ],
        }
        scores, total_kwh = {}, max(actual_kwh.sum(), 1e-9)
        for name, forecast_kwh in forecasts.items():
            errors_kwh = np.array(forecast_kwh) - actual_kwh
            scores[f"{name}error_pct"] = 100 * np.abs(errors_kwh.sum(axis=1)).sum() / total_kwh
            scores[f"{name}hourly_error_pct"] = 100 * np.abs(errors_kwh).sum() / total_kwh
        return scores


def _as_seen(records: Sessions, now_utc: float, settings: DispatchSettings) -> Sessions:
    """Return the records as models of coming sessions, with only what is known of them at a moment.

    A trusted statement is replaced by what its session drew, since that is what is to be bought; or by the
    usual share of it, while the vehicle is still plugged in. A need that is learned counts as the mean in
    the fleet's level and in the sample.
    """
    # A forecast scales each power, from which the phases could then no longer be told.
    records = replace(records, phases=records.phase_counts(settings.chargers.phases))
    if are_known(records, settings):
        return records.without_statements()
    stated_utc, stated_kwh = as_stated(records, settings).statements()
    has_left = (records.departure_utc <= now_utc) & ~np.isnan(records.energy_kwh)
    mean_kwh = records.energy_kwh[has_left].mean() if has_left.any() else TYPICAL_NEED_KWH
    energy_kwh = np.full(len(records), mean_kwh)
    if settings.drivers != "learned":
        is_silent = np.isnan(stated_kwh)
        checked = has_left & ~is_silent
        drawn_share = (records.energy_kwh[checked].sum() + 1e-9) / (
            stated_kwh[checked].sum() + 1e-9
        )
        energy_kwh = np.select(
            [has_left, is_silent], [records.energy_kwh, mean_kwh], drawn_share * stated_kwh
        )
        stated_kwh = np.where(is_silent, np.nan, energy_kwh)
    return replace(
        records,
        departure_utc=np.fmax(stated_utc, records.arrival_utc),
        energy_kwh=energy_kwh,
        stated_departure_utc=stated_utc,
        stated_energy_kwh=stated_kwh,
        delivered_kwh=None,
        driver_keys=records.keys_of_drivers(),
    )


def forecast_sessions(
    known: SessionHistory,
    day: dt.date,
    calendar: Calendar,
    by_site: bool = False,
    sample_size: int = MAX_FORECAST_SESSIONS,
) -> Sessions:
    """Forecast the sessions that arrive on a day.

    The sessions of the `n` most recent similar days are pooled, and the energy and power of each
    are multiplied by `growth / n`. The day before `day` is not used, because it is still
    incomplete when the auction closes.

    Parameters
    ----------
    known : SessionHistory
        The sessions that have arrived by the auction's gate closure.
    day : datetime.date
        The delivery day.
    calendar : Calendar
        The holidays, which decide which days are similar.
    by_site : bool, default False
        Preserve each site's energy when downsampling, and assess the forecast site by site.
    sample_size : int, optional
        A larger forecast is downsampled to this many sessions.

    Returns
    -------
    Sessions
        At most `sample_size` scaled sessions, or none if there is no history.
    """
    first_utc = known.sessions.arrival_utc[0] if len(known.sessions) else np.inf
    past_days = [day - age * ONE_DAY for age in range(2, HISTORY_DAYS + 1)]
    past_days = [
        past for past in past_days if midnight_utc(past + ONE_DAY, known.timezone) > first_utc
    ]
    ordinary_days = [
        past for past in past_days if calendar.equivalent_weekday(past) == past.weekday()
    ]
    past_days = ordinary_days or past_days
    weekday = calendar.equivalent_weekday(day)
    same_weekdays = [past for past in past_days if past.weekday() == weekday]
    similar_days = (same_weekdays or past_days)[:SIMILAR_DAYS]
    if not similar_days:
        return known.sessions.take(slice(0))

    daily_kwh = {
        past: float(known.sessions.energy_kwh[known.rows_of(past)].sum()) for past in past_days
    }
    parts = [known.of_day(past).without_names() for past in similar_days]
    sessions = Sessions.joined(parts)
    days_later = np.repeat(
        [(day - past).days for past in similar_days], [len(part) for part in parts]
    )
    growth = _growth_factor(daily_kwh, similar_days, day)
    weights = np.full(len(sessions), growth / len(similar_days))
    chosen, weights = _downsample(sessions, weights, by_site, sample_size)
    kept = sessions.take(chosen).moved_by(days_later[chosen])
    forecast = replace(kept, energy_kwh=kept.energy_kwh * weights, power_kw=kept.power_kw * weights)
    if kept.stated_energy_kwh is not None:
        stated_kwh = kept.stated_energy_kwh * weights
        forecast = replace(forecast, stated_energy_kwh=stated_kwh, weights=weights)
    underforecast = _max_underforecast(forecast, known, past_days[:RECENT_DAYS], by_site)
    return replace(forecast, max_underforecast=underforecast)


def are_undersampled_sites(site_keys: Ints) -> Mask:
    """Return a mask of the forecast's sessions whose site has too few of them to plan on.

    This happens when a large forecast is downsampled and spread over many sites.
    """
    _, site, counts = np.unique(site_keys, return_inverse=True, return_counts=True)
    return np.asarray(
        (counts[site] < MIN_SESSIONS_PER_SITE) & (len(site_keys) > MAX_FORECAST_SESSIONS / 2)
    )


def _growth_factor(
    daily_kwh: dict[dt.date, float], similar_days: list[dt.date], day: dt.date
) -> float:
    """Return the ratio of the fleet's expected demand on `day` to its demand on the similar days.

    Each past day's energy is divided by the mean for its weekday. The exponentially weighted mean
    of those ratios is the level, and a weighted linear fit extrapolates them to `day`::

        growth = (level + TREND_DAMPING * (extrapolated - level)) / level_on_similar_days

    The factor is 1 if there are fewer than two weeks of days.
    """
    days = [past for past in daily_kwh if (day - past).days <= 7 * SIMILAR_DAYS + 1] or similar_days
    ages = np.array([(day - past).days for past in days])
    energy_kwh, weekdays = np.array([daily_kwh[past] for past in days]), ages % 7
    mean_by_weekday_kwh = np.bincount(weekdays, energy_kwh) / np.bincount(weekdays).clip(min=1)
    weekday_mean_kwh = mean_by_weekday_kwh[weekdays]
    weights = weekday_mean_kwh * 0.5 ** (ages / LEVEL_HALF_LIFE_DAYS)
    if len(days) < 14 or np.count_nonzero(weights) < 2:
        return 1.0
    ratios = energy_kwh / weekday_mean_kwh.clip(min=1e-9)
    _, extrapolated = np.polyfit(ages, ratios, 1, w=np.sqrt(weights))
    level = np.average(ratios, weights=weights)
    # The ratios are relative to the average day, which may be older or newer than the similar days.
    similar_age = np.mean([(day - past).days for past in similar_days])
    level_on_similar_days = np.polyval(np.polyfit(ages, ratios, 1), similar_age)
    expected_level = max(level + TREND_DAMPING * (extrapolated - level), 0)
    return float(expected_level / max(float(level_on_similar_days), 0.1))


def _downsample(
    sessions: Sessions,
    weights: Floats,
    by_site: bool = False,
    sample_size: int = MAX_FORECAST_SESSIONS,
) -> tuple[Ints, Floats]:
    """Return the indices and new weights of a sample that represents the weighted sessions.

    This is systematic sampling with probability proportional to energy. The sessions are sorted by
    hour of departure, hour of arrival and charging time, and one is picked at each equal step of
    the cumulative energy. That preserves each hour's energy almost exactly. With `by_site` they
    are sorted by site first, which preserves each site's energy instead.
    """
    energy_kwh = sessions.energy_kwh * weights
    if by_site:
        site_count = len(np.unique(sessions.keys_of_sites()))
        expected_sessions = round(weights.sum())
        sample_size = min(sample_size, max(MAX_SESSIONS_PER_SITE * site_count, expected_sessions))
    if len(sessions) <= sample_size or not energy_kwh.any():
        chosen = np.flatnonzero(energy_kwh > 0)
        return chosen, weights[chosen]
    arrival_h = sessions.arrival_utc // HOUR_S % 24
    departure_h = arrival_h + sessions.departure_utc // HOUR_S - sessions.arrival_utc // HOUR_S
    # One sort key is faster than three, so the charging time is mapped to a fraction below 1.
    tie_breaker = sessions.min_stay_h / (sessions.min_stay_h + 1)
    ordered = np.argsort(departure_h * 24 + arrival_h + tie_breaker)
    if by_site:
        ordered = ordered[np.argsort(sessions.keys_of_sites()[ordered], kind="stable")]
    chosen, represented_kwh = systematic_sample(ordered, energy_kwh, sample_size)
    return chosen, represented_kwh / sessions.energy_kwh[chosen]


def systematic_sample(ordered: Ints, energy_kwh: Floats, size: int) -> tuple[Ints, Floats]:
    """Pick a row at each of `size` equal steps of the cumulative energy of the rows in `ordered`.

    Return the distinct rows that were picked, and the energy that each of them represents.
    """
    cumulative_kwh = energy_kwh[ordered].cumsum()
    step_kwh = cumulative_kwh[-1] / size
    picked = ordered[np.searchsorted(cumulative_kwh, step_kwh * (np.arange(size) + 0.5))]
    rows, times = np.unique(picked, return_counts=True)
    return rows, times * step_kwh


def _max_underforecast(
    forecast: Sessions, known: SessionHistory, days: list[dt.date], by_site: bool
) -> float:
    """Return the largest fraction by which a site's energy on one of `days` exceeds the forecast.

    It is infinite, meaning unknown, if there is less than a week of days or a site is undersampled.
    """
    if len(days) < 7 or len(forecast) == 0:
        return np.inf
    if not by_site:
        busiest_kwh = max(known.sessions.energy_kwh[known.rows_of(day)].sum() for day in days)
        return float(max(busiest_kwh / forecast.energy_kwh.sum() - 1, 0))
    if are_undersampled_sites(forecast.keys_of_sites()).any():
        return np.inf
    keys, site = np.unique(forecast.keys_of_sites(), return_inverse=True)
    expected_kwh, max_ratio = np.bincount(site, forecast.energy_kwh), 1.0
    for actual in map(known.of_day, days):
        is_expected = np.isin(actual_keys := actual.keys_of_sites(), keys)
        actual_kwh = np.bincount(
            np.searchsorted(keys, actual_keys[is_expected]),
            actual.energy_kwh[is_expected],
            len(keys),
        )
        max_ratio = max(max_ratio, float((actual_kwh / expected_kwh).max()))
    return max_ratio - 1
