import numpy as np
import pytest

from flexagg.scheduling import FlowNetwork, stay_intervals
from tests.scheduling.cases import hours, needs_of

EDGES_UTC = hours(3).edges_utc


def test_a_stay_has_the_intervals_that_it_overlaps():
    needs = needs_of((1, 2, 1, 7), (0.5, 2.1, 1, 7), (-2, 9, 1, 7), (1, 3, 0, 7), (4, 5, 1, 7))
    first, counts = stay_intervals(needs, EDGES_UTC)
    assert (first[:4].tolist(), counts.tolist()) == ([1, 0, 0, 1], [1, 3, 3, 0, 0])


def test_an_earlier_flow_is_rerouted_to_serve_everyone():
    """The first session is offered the cheapest hour first, but the second can use no other."""
    needs, limits_kw = needs_of((0, 3, 10, 10), (0, 1, 10, 10)), np.repeat([[np.inf], [10]], 3, 1)
    network = FlowNetwork.of(needs, np.array([1, 1]), EDGES_UTC, limits_kw)
    for cheapest_first, first_kwh in (([0, 2, 1], [0, 0, 10]), ([0, 1, 2], [0, 10, 0])):
        solution = network.solve(np.array(cheapest_first))
        assert solution.variables_kws / 3600 == pytest.approx([*first_kwh, 10])
        assert solution.unserved_kws == 0


def test_the_sites_and_the_portfolio_each_keep_to_their_limit():
    needs, limits_kw = (
        needs_of((0, 3, 30, 10), (0, 3, 30, 10)),
        np.array([[8.0, 20, 0], [3] * 3, [9] * 3]),
    )
    solution = FlowNetwork.of(needs, np.array([1, 2]), EDGES_UTC, limits_kw).solve(np.arange(3))
    assert solution.drawn_kws / 3600 == pytest.approx([8, 12, 0])
    assert solution.unserved_kws / 3600 == pytest.approx(40)
    assert solution.is_binding.ravel().tolist() == [True, False, True]
