"""The distributions of a departure and a need."""

from dataclasses import replace

import numpy as np
import pytest

from flexagg.forecast.drivers import DriverHistory
from flexagg.forecast.sessions import Calendar
from flexagg.model.sessions import Sessions
from tests.trading.scenes import at

NOW = at(12)


def nights(name, departure_h, energy_kwh, arrival_h=18, days=range(-40, -1), **stated):
    """Return one session a day at 10 kW. The hours count from that day's midnight."""
    midnights_h, ones = 24.0 * np.array(days), np.ones(len(days))

    def moments(hour):
        return at(0) + 3600 * (midnights_h + hour)

    return Sessions(
        np.full(len(days), "", object),
        moments(arrival_h),
        moments(departure_h),
        energy_kwh * ones,
        10 * ones,
        "UTC",
        vehicles=np.full(len(days), name, object),
        stated_departure_utc=moments(stated.get("says_h", np.nan)),
        stated_energy_kwh=stated.get("says_kwh", np.nan) * ones,
    )


def history_of(*parts):
    return DriverHistory.of(Sessions.joined(parts).by_arrival(), NOW, Calendar())


def belief(history, name, from_h=18, drawn_kwh=0.0, metered_kwh=None, **session):
    new = nights(name, np.nan, np.nan, days=[0], **session)
    metered_kwh = drawn_kwh if metered_kwh is None else metered_kwh
    return history.beliefs(new, *(np.array([one]) for one in (at(from_h), drawn_kwh, metered_kwh)))


def leaves_h(beliefs, probability=0.5):
    return (beliefs.departure_utc(probability)[0] - at(0)) / 3600


def needs_kwh(beliefs):
    return beliefs.charging_s()[0] / 360


def test_each_driver_is_judged_by_their_own_sessions_and_a_new_one_by_the_fleets():
    history = history_of(nights("early", 29, 10), nights("late", 34, 30))
    early, late, new = (belief(history, name) for name in ("early", "late", "new"))
    assert (leaves_h(early), leaves_h(late)) == pytest.approx((29, 34), abs=0.3)
    assert (needs_kwh(early), needs_kwh(late)) == pytest.approx((10, 30), abs=2)
    assert (leaves_h(new, 0.25), leaves_h(new, 0.75)) == pytest.approx((29, 34), abs=0.3)
    assert needs_kwh(new) == pytest.approx(20, abs=2)


def test_a_long_stay_ends_by_the_clock_and_a_short_one_by_its_length():
    history = history_of(nights("night", 31, 10), nights("errand", 20, 5))
    later = {"from_h": 19, "arrival_h": 19}
    assert leaves_h(belief(history, "night", **later)) == pytest.approx(31, abs=0.3)
    assert leaves_h(belief(history, "errand", **later)) == pytest.approx(21, abs=0.3)


def test_an_arrival_at_an_unheard_of_time_may_leave_soon():
    history = history_of(nights("a", 31, 10))
    assert leaves_h(belief(history, "a", from_h=7, arrival_h=7), 0.1) < 12


def test_a_statement_counts_with_the_drivers_usual_error():
    history = history_of(nights("a", 30, 10, says_h=32, says_kwh=20))
    today = belief(history, "a", says_h=27, says_kwh=30)
    assert leaves_h(today) == pytest.approx(25, abs=0.3)
    assert needs_kwh(today) == pytest.approx(15, abs=2.5)


def test_a_first_statement_is_taken_seriously():
    history = history_of(nights("a", 31, 10))
    assert leaves_h(belief(history, "a", says_h=22), 0.3) == pytest.approx(22, abs=0.5)


def test_what_has_been_seen_rules_samples_out():
    errands = nights("a", 20, 5, days=range(-40, -1, 2))
    history = history_of(errands, nights("a", 31, 25, days=range(-39, -1, 2)))
    assert leaves_h(belief(history, "a"), 0.25) < 21
    assert leaves_h(belief(history, "a", from_h=23), 0.25) > 30
    assert needs_kwh(belief(history, "a", drawn_kwh=15.0)) == pytest.approx(10, abs=2)
    # Without a reading, a vehicle that was allowed 30 kWh is most likely full.
    assert belief(history, "a", drawn_kwh=30.0, metered_kwh=0.0).demand[0, 0] < 0.05


def test_a_session_that_has_not_finished_teaches_nothing():
    past, parked = nights("a", 31, 10), nights("a", 60, 50, days=[-1])
    other = replace(
        parked, departure_utc=parked.departure_utc + 9e4, energy_kwh=parked.energy_kwh / 9
    )
    first, second = (belief(history_of(past, last), "a") for last in (parked, other))
    assert np.array_equal(first.presence, second.presence)
    assert np.array_equal(first.demand, second.demand)


@pytest.mark.parametrize("from_h", [18, 150])
@pytest.mark.parametrize("history", [DriverHistory(), history_of(nights("a", 31, 10))])
def test_beliefs_are_falling_probabilities_even_beyond_all_experience(history, from_h):
    found = belief(history, "a", from_h=from_h, drawn_kwh=10.0 * (from_h - 18))
    for (survival,) in (found.presence, found.demand):
        assert 0.8 < survival[0] <= 1
        assert (np.diff(survival) <= 1e-7).all()
        assert survival[-1] >= 0
