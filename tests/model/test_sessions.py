import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from flexagg.model.sessions import UNSTATED, Sessions, car_years
from flexagg.model.time_grid import DANISH_TIME, DAY_S, midnight_utc, time_text
from tests.helpers import fleet_of

SATURDAY = dt.date(2025, 10, 25)  # The clocks go back in the following night.
FLEET = fleet_of((18, 31, 20, 10), (20, 21, 20, 10), (19, 30, 20, 10))
SESSIONS = Sessions.of_fleet(FLEET, SATURDAY, DANISH_TIME)


def first_departure(sessions):
    return time_text(int(sessions.departure_utc[0]), DANISH_TIME)


def test_a_fleets_hours_are_elapsed_or_by_the_clock():
    by_clock = Sessions.of_fleet(FLEET, SATURDAY, DANISH_TIME, clock_hours=True)
    assert first_departure(SESSIONS) == "2025-10-26T06:00+01:00"
    assert first_departure(by_clock) == "2025-10-26T07:00+01:00"
    assert SESSIONS.as_fleet(midnight_utc(SATURDAY, DANISH_TIME), 48).digest == FLEET.digest


def test_moved_sessions_keep_their_weekday_and_clock_time():
    moved = SESSIONS.moved_to(dt.date(2026, 6, 1))
    assert first_departure(moved) == "2026-06-07T06:00+02:00"
    assert moved.moved_days == 224


@pytest.mark.parametrize(
    ("charging", "expected"),
    [("unbroken", [1, 0, 0]), ("pausing", [1, 0, 1]), ("all_unbroken", [0, 0, 0])],
)
def test_a_record_decides_on_pausing_unless_it_is_overruled(charging, expected):
    sessions = replace(SESSIONS, can_pause=np.array([1, 0, UNSTATED]))
    assert sessions.pausing(charging).tolist() == expected


def test_energy_lost_to_whole_seconds_is_no_shortfall():
    assert SESSIONS.short_kwh(np.array([19.995, 9.995, 15])).tolist() == [0, 10, 5]


def test_a_car_counts_from_one_gap_before_its_first_arrival_to_one_after_its_last():
    arrival_utc = DAY_S * np.array([10.0, 12, 14])
    sessions = replace(SESSIONS, arrival_utc=arrival_utc, vehicles=np.full(3, "car", object))
    assert car_years(sessions, 0, 30 * DAY_S) == pytest.approx(8 / 365.25)
    assert np.isnan(car_years(sessions, 0, 20 * DAY_S))
