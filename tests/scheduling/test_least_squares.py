import numpy as np

from flexagg.model.offers import Offers
from flexagg.scheduling import least_squares_starts


def starts(offers, target_kw):
    target_kw = np.pad(np.array(target_kw, dtype=float), (0, 48 - len(target_kw)))
    return least_squares_starts(Offers.of(offers), target_kw).tolist()


def test_each_profile_finds_its_shape_in_the_target():
    assert starts([(0, 6, [1, 3]), (0, 6, [3, 1])], [0, 3, 1, 0, 0, 1, 3]) == [5, 1]


def test_a_start_stays_in_its_window():
    assert starts([(2, 3, [5])], [9, 9, 1, 2, 9]) == [3]


def test_the_least_flexible_offer_is_placed_first():
    assert starts([(0, 2, [2]), (0, 1, [2])], [2, 0, 2]) == [2, 0]


def test_a_later_sweep_mends_a_greedy_choice():
    """The small offer comes first and takes the peak, which the large one then fills by itself."""
    assert starts([(0, 1, [1]), (0, 2, [3])], [3, 1, 0]) == [1, 0]
