import numpy as np
import pytest

from flexagg.bidding.usual_loads import usual_loads_kw
from tests.scheduling.cases import UNBROKEN, hours, needs_of


def test_the_days_arrivals_come_again_on_each_later_day_and_share_the_price():
    by_day, by_night = needs_of(*[(8, 10, 10, 10)] * 50), needs_of(*[(-4, 4, 10, 10)] * 20)
    day_kw, night_kw, later_kw = usual_loads_kw(
        [by_day, by_night], hours(72), np.full(72, 30.0), np.full(72, 0.1), UNBROKEN
    )
    assert day_kw[[8, 9]] == pytest.approx(250, abs=10)
    assert night_kw[:4] == pytest.approx(50, abs=10)
    assert np.flatnonzero(later_kw).tolist() == [32, 33, 56, 57]
    assert later_kw.sum() == pytest.approx(1000, abs=1)
