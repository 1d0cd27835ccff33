import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from flexagg.scheduling import cheapest_plans
from tests.scheduling.cases import DAY, UNBROKEN, hours, needs_of, steps


@given(
    arrays(float, DAY.slots, elements=st.integers(-60, 120), fill=st.nothing()),
    st.integers(0, 60),
    st.integers(1, 70),
    st.integers(0, 50),
)
def test_the_cheapest_start_is_that_of_trying_every_minute(prices, arrival, duration, slack):
    needs = needs_of((arrival / 60, (arrival + slack + duration) / 60, duration / 10, 6))
    by_minute = np.repeat(prices, 15)
    costs = [
        by_minute[start : start + duration].sum() for start in range(arrival, arrival + slack + 1)
    ]
    ((_, start_h, end_h, _),) = steps(cheapest_plans(needs, DAY, prices, UNBROKEN))
    assert 60 * start_h == pytest.approx(arrival + np.argmin(costs))
    assert 60 * (end_h - start_h) == pytest.approx(duration)


def test_a_run_ends_by_the_margin_before_the_departure():
    settings = UNBROKEN.changed(margin_minutes=30)
    needs = needs_of((0, 3, 10, 10), settings=settings)
    plans = cheapest_plans(needs, hours(3), np.array([30.0, 20, 10]), settings)
    assert steps(plans) == [(0, 1.5, 2.5, 10)]
