import numpy as np
import pytest

from flexagg import InputError, Offers
from flexagg.model.offers import AWAY, make_offers, start_hours
from tests.helpers import as_tuples, fleet_of


@pytest.mark.parametrize(
    ("vehicle", "minutes", "earliest", "latest", "profile"),
    [
        ((18.2, 30.9, 3, 4), 60, 19, 29, [3]),
        ((18, 31, 6, 4), 60, 18, 29, [3, 3]),
        ((18, 31, 11.1, 3.7), 60, 18, 28, [3.7] * 3),
        ((18.2, 30.9, 3, 4), 30, 37, 59, [3, 3]),
        ((18.2, 30.9, 2.5, 4), 15, 73, 120, [3, 4, 3]),
        ((40, 90, 4, 4), 60, 40, 47, [4]),
        ((18, 31, 0, 4), 60, 18, 31, []),
        ((20, 22, 30, 4), 60, 20, 20, [4, 4]),
        ((18.5, 19.25, 30, 4), 60, 18, 18, [2, 1]),
        ((18.25, 18.75, 10, 50), 60, 18, 18, [10]),
        ((18.5, 18.5, 10, 4), 60, 18, 18, []),
    ],
)
def test_profile_rule(vehicle, minutes, earliest, latest, profile):
    offers = make_offers(fleet_of(vehicle), minutes)
    assert as_tuples(offers) == [(earliest, latest, pytest.approx(profile))]


def test_a_short_stay_charges_what_fits_from_its_arrival():
    fleet = fleet_of((18.5, 19.25, 30, 4), (18.5, 30, 3, 4))
    offers = make_offers(fleet)
    assert fleet.shortfall_kwh.tolist() == [27, 0]
    assert offers.energy_kwh.tolist() == [3, 3]
    assert start_hours(fleet, offers.earliest, 60).tolist() == [18.5, 19]


def test_load_and_cheapest_starts():
    offers = Offers.of([(0, 3, [1, 5]), (0, 3, [2]), (4, 5, [1])])
    prices = np.array([9, 5, 1, 5, 9, 9] + [9] * 42, dtype=float)
    assert offers.cheapest_starts(prices).tolist() == [1, 2, 4]
    assert offers.load_kw(np.array([1, 2, AWAY]))[:5].tolist() == [0, 1, 7, 0, 0]


def test_a_start_beyond_the_period_is_refused():
    with pytest.raises(ValueError, match="end in the period"):
        Offers.of([(0, 3, [1, 5])]).load_kw(np.array([47]))


def test_a_fleet_names_its_impossible_vehicles():
    with pytest.raises(InputError, match=r"(?s)v0: departure_h.*v1: power_kw"):
        fleet_of((19, 7, 5, 4), (19, 31, 5, np.nan))


def test_an_infinite_price_is_avoided_and_moves_no_start_out_of_its_window():
    prices = np.arange(48.0, 0, -1)
    prices[[9, 15]] = np.inf, np.nan
    assert Offers.of([(2, 8, [3, 3]), (10, 20, [1])]).cheapest_starts(prices).tolist() == [7, 20]
