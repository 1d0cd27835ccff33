import numpy as np

from flexagg.model.classes import classes_of
from flexagg.model.offers import Offers
from tests.helpers import as_tuples


def test_offers_with_the_same_window_and_shape_are_summed():
    offers = Offers.of([(0, 4, [2, 4]), (0, 4, []), (0, 4, [3, 6]), (0, 5, [2, 4]), (0, 4, [4, 2])])
    classes = classes_of(offers)
    assert classes.vehicles.tolist() == [0, 2, 3, 4]
    assert as_tuples(classes.offers.take(classes.of_vehicle)) == [
        (0, 4, [5, 10]),
        (0, 4, [5, 10]),
        (0, 5, [2, 4]),
        (0, 4, [4, 2]),
    ]


def test_a_class_of_one_exact_shape_has_its_members_cheapest_start():
    random = np.random.default_rng(0)
    windows = np.sort(random.integers(0, 12, (200, 2)))
    shapes = [[4], [4, 4], [2, 4], [2, 4, 2]]
    offers = Offers.of([(*window, shapes[n % 4]) for n, window in enumerate(windows)])
    prices_eur_mwh, classes = random.normal(30, 10, 48), classes_of(offers)
    starts = classes.cheapest_starts(prices_eur_mwh)[classes.of_vehicle]
    assert starts.tolist() == offers.cheapest_starts(prices_eur_mwh).tolist()
