import numpy as np
from hypothesis import given

from flexagg.model.sites import Sites
from flexagg.trading.events import PlugIns
from flexagg.trading.loop import TradingLoop
from flexagg.trading.rolling_policy import RollingPolicy
from flexagg.trading.session_table import FOREVER_UTC, SessionTable
from flexagg.trading.simulated_chargers import KnownDrivers
from tests.scheduling.cases import assert_feasible, cases
from tests.trading.scenes import (
    GRID,
    NOT_FOLLOWING,
    at,
    bought,
    dispatched,
    plans,
    plugged_in,
    sessions_of,
)


@given(cases(40))
def test_dispatch_keeps_to_stays_energy_minimum_power_runs_and_limits(case):
    portfolio = bought(
        case.settings, case.price_eur_mwh, case.position_kw, case.sites, case.forecast
    )
    source = KnownDrivers(case.sessions, 0, {})
    loop = TradingLoop(dispatched(portfolio, -1), RollingPolicy(), None, source, None)
    loop.run_until(GRID.end_utc)
    table = SessionTable.joined([*loop.finished, loop.portfolio.table])
    table = table.where(~table.is_forecast)
    assert_feasible(case, table.sorted_by(table.numbers).plans)


def test_an_arrival_takes_the_cheapest_time_unless_the_position_says_otherwise():
    assert plans(plugged_in(bought(), 17, ("a", 17, 23, 10))) == {"a": [(20, 21)]}
    position_kw = np.where(np.arange(96) // 4 == 18, 10.0, 0)
    following = bought(NOT_FOLLOWING.changed(following_eur_mwh=100), position_kw=position_kw)
    assert plans(plugged_in(following, 17, ("a", 17, 23, 10))) == {"a": [(18, 19)]}


def test_a_step_changes_nothing_until_its_events_are_applied():
    arrived = plugged_in(bought(), 17, ("a", 17, 23, 10)).apply(
        PlugIns(sessions_of(("b", 17.5, 23, 10)), np.array([at(17.5)]))
    )
    load_kw = arrived.planned_load.load_kw.copy()
    events = RollingPolicy().dispatch(arrived, at(17.5))
    assert (plans(arrived), arrived.last_dispatch_utc) == ({"a": [(20, 21)]}, at(17))
    assert (arrived.planned_load.load_kw == load_kw).all()
    assert arrived.apply(*events).planned_load.load_kw.sum() == 2 * load_kw.sum()


def test_a_forecast_session_is_withdrawn_when_its_time_has_passed():
    forecast = sessions_of(("", 16, 23, 10), ("", 19, 23, 10))
    table = plugged_in(bought(forecast=forecast), 17, ("a", 17, 23, 10)).table
    assert table.is_open[table.is_forecast].tolist() == [False, True]


def test_a_session_that_is_reported_too_late_is_assumed_to_have_charged():
    portfolio = plugged_in(bought(), 19, ("late", 17, 20, 20), ("fits", 17, 20, 10))
    assert plans(portfolio) == {"late": [(17, 19)], "fits": [(19, 20)]}
    assert portfolio.table.were_reported_late().tolist() == [True, False]


def test_replanning_waits_for_an_arrival_unless_there_are_limits():
    policy, limits = RollingPolicy(), Sites(default_kw=np.full(96, 50.0))
    free, limited = (
        plugged_in(bought(sites=sites), 16, ("a", 16, 23, 10)) for sites in (None, limits)
    )
    assert policy.next_dispatch_utc(free, FOREVER_UTC) == FOREVER_UTC
    assert policy.next_dispatch_utc(free, at(17)) == at(18) - 1
    assert policy.next_dispatch_utc(free, at(19)) == at(19)
    assert policy.next_dispatch_utc(limited, at(19)) == at(18)
