"""First come, first served. `test_joint_planning` covers least laxity first."""

from dataclasses import replace

import numpy as np
import pytest

from flexagg.model.sites import Sites
from flexagg.scheduling import first_come_first_served
from tests.scheduling.cases import DAY, PAUSING, UNBROKEN, each_site, needs_of, steps


def served(rows, limits, settings=UNBROKEN, sites=None):
    needs = needs_of(*rows, settings=settings, sites=sites)
    return steps(first_come_first_served(needs, limits, DAY, settings))


def test_a_later_arrival_waits_even_if_it_is_more_urgent():
    rows = [(0, 9, 20, 10), (1, 2.5, 10, 10), (1.5, 9, 10, 10)]
    assert served(rows, each_site(10)) == [(0, 0, 2, 10), (1, 2, 2.5, 10), (2, 2.5, 3.5, 10)]


@pytest.mark.parametrize(
    ("settings", "second"),
    [(UNBROKEN, [(1, 2, 4, 10)]), (PAUSING, [(1, 1, 2, 5), (1, 2, 3.5, 10)])],
)
def test_only_a_vehicle_that_may_pause_takes_the_rest_of_the_limit(settings, second):
    rows = [(0, 9, 20, 10), (1, 9, 20, 10)]
    assert served(rows, each_site(15), settings) == [(0, 0, 2, 10), *second]


def test_sites_queue_apart_unless_the_portfolio_has_a_limit():
    rows, limits = [(0, 9, 10, 10), (0.5, 9, 10, 10)], each_site(10)
    assert served(rows, limits, sites="ab")[1] == (1, 0.5, 1.5, 10)
    assert served(rows, replace(limits, portfolio_kw=limits.default_kw), sites="ab")[1] == (
        1,
        1,
        2,
        10,
    )


def test_a_vehicle_pauses_while_the_limit_is_below_its_minimum_power():
    limit_kw = np.full(96, 11.0)
    limit_kw[4:8] = 4
    assert served([(0, 9, 22, 11)], Sites(default_kw=limit_kw), PAUSING) == [
        (0, 0, 1, 11),
        (0, 2, 3, 11),
    ]
