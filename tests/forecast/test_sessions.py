import datetime as dt

import numpy as np
import pytest

from flexagg.forecast.sessions import (
    MAX_FORECAST_SESSIONS,
    Calendar,
    SessionForecaster,
    SessionHistory,
    forecast_sessions,
)
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.time_grid import ONE_DAY, from_clock, midnight_clock_s, to_clock
from tests.forecast.test_drivers import nights
from tests.trading import scenes

ZONE = "Europe/Copenhagen"
ASCENSION = dt.date(2024, 5, 9)


def history(count_on, until):
    """Nine weeks of sessions of 10 kWh, from 18:00 to 07:00 by the clock."""
    days = [until - age * ONE_DAY for age in range(63, 0, -1)]
    clock_s = np.repeat([midnight_clock_s(day) for day in days], list(map(count_on, days)))
    arrival_utc, departure_utc = (from_clock(clock_s + hour * 3600, ZONE) for hour in (18, 31))
    tens = np.full(len(clock_s), 10.0)
    return SessionHistory(
        Sessions(tens.astype(object), arrival_utc, departure_utc, tens, tens, ZONE), ZONE
    )


def by_weekday(day):
    return 10 + day.weekday()


@pytest.mark.parametrize("day", [dt.date(2024, 4, 2), dt.date(2024, 4, 6), dt.date(2024, 3, 30)])
def test_it_follows_the_weekday_and_the_clock(day):
    forecast = forecast_sessions(history(by_weekday, day), day, Calendar())
    assert forecast.energy_kwh.sum() == pytest.approx(10 * by_weekday(day))
    assert set(to_clock(forecast.departure_utc, ZONE)) == {midnight_clock_s(day) + 31 * 3600}


@pytest.mark.parametrize(
    ("calendar", "day", "sessions"),
    [
        (Calendar(), ASCENSION, 13),
        (Calendar("DK"), ASCENSION, 16),
        (Calendar("DK"), ASCENSION - ONE_DAY, 14),
        (Calendar("DK", moved_days=7), ASCENSION + 7 * ONE_DAY, 16),
    ],
)
def test_a_holiday_is_like_a_sunday_and_its_eve_like_a_friday(calendar, day, sessions):
    forecast = forecast_sessions(history(by_weekday, day), day, calendar)
    assert forecast.energy_kwh.sum() == pytest.approx(10 * sessions)


def test_it_follows_a_growing_fleet_better_than_last_week_does():
    def growing(day):
        return 200 - 2 * (ASCENSION - day).days

    sessions = (
        forecast_sessions(history(growing, ASCENSION), ASCENSION, Calendar()).energy_kwh.sum() / 10
    )
    assert growing(ASCENSION - 7 * ONE_DAY) < sessions <= 200


def test_a_large_fleet_is_thinned_and_keeps_its_energy_and_power():
    forecast = forecast_sessions(history(lambda _: 3000, ASCENSION), ASCENSION, Calendar())
    assert len(forecast) == MAX_FORECAST_SESSIONS
    assert (forecast.energy_kwh.sum(), forecast.power_kw.sum()) == pytest.approx((30_000, 30_000))


@pytest.mark.parametrize("drivers", ["stated", "learned"])
def test_a_forecast_uses_nothing_of_a_car_that_is_still_plugged_in(drivers):
    def forecast(departure_h, energy_kwh):
        parked = nights("a", departure_h, energy_kwh, days=[-6, -1], says_h=31, says_kwh=20)
        records = Sessions.joined(
            [nights("b", 31, 10, says_h=31, says_kwh=20), parked]
        ).by_arrival()
        settings = DispatchSettings(drivers=drivers)
        forecaster = SessionForecaster(
            SessionHistory(records, "UTC"), Calendar(), settings=settings
        )
        return forecaster.forecast(scenes.DAY + dt.timedelta(1), scenes.RULES)

    first, second = forecast(200, 5), forecast(300, 50)
    assert len(first) == 6
    for name in ("departure_utc", "energy_kwh", "power_kw", "stated_energy_kwh"):
        assert np.array_equal(getattr(first, name), getattr(second, name))
    assert (
        first.energy_kwh.sum() < 17
    )  # It is near what was drawn, and not the 20 kWh that were stated.
