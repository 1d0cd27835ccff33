"""The schedulers' constraints also hold across the trading engine's arrivals and replannings."""

import numpy as np
from hypothesis import given

from flexagg.market.settlement import Position
from flexagg.scheduling import Needs, Surcharges
from flexagg.trading.arrivals import PlanChanges, dispatch_arrivals, receive
from flexagg.trading.desk import AuctionResult, Desk, Expectation
from tests.scheduling.cases import DAY, assert_feasible, cases


def dispatched(case):
    desk, needs, prices = Desk.opening_on(DAY, case.sites), case.needs, case.price_eur_mwh
    forecast = Needs.of(case.forecast, case.settings)
    expected = Expectation(forecast, DAY, prices, 0 * prices, Surcharges())
    receive(desk, AuctionResult(Position(DAY, case.position_kw), prices, expected))
    changes, done = [], 0
    for now_utc in range(DAY.start_utc, DAY.end_utc, 7000):
        new = np.arange(done, done := np.searchsorted(needs.arrival_utc, now_utc, "right"))
        seen_utc = needs.arrival_utc[new]
        changes.append(
            dispatch_arrivals(desk, needs.take(new), new, seen_utc, now_utc, case.settings)
        )
    return PlanChanges.joined(changes).plans


@given(cases(40))
def test_dispatch_keeps_to_stays_energy_minimum_power_runs_and_limits(case):
    assert_feasible(case, dispatched(case))
