"""What each event does to a portfolio."""

import typing
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

from flexagg.market.purchase import Outcome
from flexagg.market.settlement import Position
from flexagg.model.sites import Sites
from flexagg.trading import events
from flexagg.trading.events import (
    Announcement,
    AuctionResult,
    Forecast,
    IntradayTrades,
    MeterReadings,
    NewLimits,
    PlugOuts,
    Statements,
)
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.session_table import Kind
from tests.trading.scenes import (
    DAY,
    GRID,
    NOT_FOLLOWING,
    at,
    bought,
    dispatched,
    plans,
    plugged_in,
    sessions_of,
)

FIRST, UNSTATED = np.array([0]), np.array([np.nan])
PAUSING = NOT_FOLLOWING.changed(charging="pausing")


def stated(hour, departure_h=None, energy_kwh=np.nan):
    departure_utc = np.nan if departure_h is None else at(departure_h)
    return Statements(
        at(hour), FIRST, np.array([departure_utc], float), np.array([energy_kwh], float)
    )


@pytest.fixture
def waiting():
    """Two cars that wait for the cheapest two hours, from 20:00."""
    portfolio = plugged_in(bought(), 17, ("a", 17, 23, 20), ("b", 17, 23, 20))
    assert plans(portfolio) == {"a": [(20, 22)], "b": [(20, 22)]}
    return portfolio


def test_every_event_class_is_an_event():
    defined = {
        value
        for value in vars(events).values()
        if isinstance(value, type) and value.__module__ == events.__name__
    }
    assert defined - set(typing.get_args(events.Event)) == {events.TradeReport}


def test_a_portfolio_is_not_changed_by_what_is_applied_to_it(waiting):
    departures_utc = waiting.table.sessions.departure_utc.copy()
    dispatched(waiting, 18, stated(18, departure_h=20, energy_kwh=5))
    assert plans(waiting) == {"a": [(20, 22)], "b": [(20, 22)]}
    assert (waiting.table.sessions.departure_utc == departures_utc).all()
    with pytest.raises(FrozenInstanceError):
        waiting.last_dispatch_utc = 0


@pytest.mark.parametrize(
    ("statement", "plan"),
    [
        (stated(18, departure_h=21), [(19, 21)]),
        (stated(18, departure_h=19), [(18, 19)]),
        (stated(18, energy_kwh=10), [(20, 21)]),
        (stated(18, energy_kwh=30), [(19, 22)]),
        (stated(18, departure_h=24, energy_kwh=60), [(18, 24)]),
        (stated(20.5, energy_kwh=10), [(20, 21)]),
        (stated(20.5, energy_kwh=25), [(20, 22.5)]),
    ],
    ids=[
        "sooner",
        "too soon",
        "less",
        "more",
        "later",
        "less while charging",
        "more while charging",
    ],
)
def test_a_statement_gives_its_session_a_new_plan(waiting, statement, plan):
    portfolio = dispatched(waiting, (statement.known_utc - at(0)) / 3600, statement)
    assert plans(portfolio) == {"a": plan, "b": [(20, 22)]}
    assert portfolio.table.plans_sent.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("delivered_kwh", "end_h", "messages"), [(10, 22, 1), (5, 22.5, 2), (20, 21, 2)]
)
def test_a_meter_reading_overrules_what_the_plan_implies(waiting, delivered_kwh, end_h, messages):
    portfolio = dispatched(
        waiting, 21, MeterReadings(at(21), FIRST, np.array([delivered_kwh], float))
    )
    assert plans(portfolio)["a"] == [(20, end_h)]
    assert portfolio.table.plans_sent[0] == messages


def test_the_remaining_need_counts_from_the_latest_reading():
    portfolio = plugged_in(bought(PAUSING), 17, ("a", 17, 24, 20))
    portfolio = dispatched(portfolio, 20.5, MeterReadings(at(20.5), FIRST, np.zeros(1)))
    portfolio = dispatched(portfolio, 21, stated(21, energy_kwh=15))
    assert plans(portfolio) == {"a": [(20, 22)]}  # Half an hour is lost, and 5 kWh came after it.


def test_a_car_that_has_left_keeps_what_it_drew_and_is_sent_nothing(waiting):
    left = PlugOuts(at(21), FIRST, np.array([at(20.5)], float), np.array([4.0]))
    table = (portfolio := dispatched(waiting, 21, left)).table
    assert plans(portfolio) == {"a": [(20, 20.5)], "b": [(20, 22)]}
    assert table.plans_sent.tolist() == [1, 1]
    assert (table.drawn_kwh[0], table.sessions.departure_utc[0]) == (4, at(20.5))
    assert table.may_be_short.tolist() == [True, False]


def test_an_event_about_an_unknown_session_is_refused(waiting):
    with pytest.raises(LookupError):
        waiting.apply(PlugOuts(at(21), np.array([7]), np.array([at(20.0)], float), UNSTATED))


def test_a_new_limit_makes_the_plans_behind_it_anew(waiting):
    portfolio = dispatched(waiting, 18, NewLimits(at(18), Sites(default_kw=np.full(96, 10.0))))
    assert portfolio.table.plans.load_kw(GRID).max() == 10
    assert portfolio.table.plans.by_session_kwh(2).tolist() == [20, 20]
    assert portfolio.limits_since_utc == at(18)
    assert portfolio.apply(NewLimits(at(19), portfolio.sites)).limits_since_utc == at(18)


def test_a_trade_replaces_that_of_its_id_and_adds_to_the_position():
    def trades(**power_kw):
        ids, count = np.array(list(power_kw), object), len(power_kw)
        starts_utc, unpriced = np.full(count, at(20)), np.full(count, np.nan)
        return IntradayTrades(ids, starts_utc, np.array(list(power_kw.values()), float), unpriced)

    portfolio = bought(position_kw=np.ones(96)).apply(trades(x=5, y=-2), trades(x=7))
    assert portfolio.position_kw(GRID)[79:82].tolist() == [1, 6, 1]


@pytest.mark.parametrize(("bought_kw", "plans_are_current"), [(0, True), (3, False)])
def test_a_corrected_result_is_planned_on_again(waiting, bought_kw, plans_are_current):
    outcome = Outcome({}, Position(GRID, np.full(96, float(bought_kw))))
    portfolio = waiting.apply(AuctionResult(DAY, outcome))
    assert (portfolio.plans_are_current, portfolio.position_kw(GRID)[0]) == (
        plans_are_current,
        bought_kw,
    )


def test_a_days_forecast_or_announcement_replaces_the_earlier_one():
    portfolio, first, second = (
        Portfolio(bought().terms),
        sessions_of(("a", 8, 9, 1)),
        sessions_of(("b", 8, 99, 2)),
    )
    assert portfolio.apply(Forecast(DAY, first), Forecast(DAY, second)).table.sessions.ids == ["b"]
    portfolio = portfolio.apply(Announcement(DAY, first), Announcement(DAY, second))
    portfolio = portfolio.apply(
        Announcement(DAY, replace(first, timezone="CET"), is_confirmed=True)
    )
    announced, confirmed = (
        portfolio.cohort(DAY, kind).sessions for kind in (Kind.ANNOUNCED, Kind.ARRIVED)
    )
    assert (announced.ids, announced.departure_utc, announced.timezone) == (["b"], [at(48)], "UTC")
    assert (confirmed.ids, confirmed.timezone) == (["a"], "CET")
    assert portfolio.apply(Announcement(DAY, None)).cohort(DAY, Kind.ANNOUNCED) is None


def test_each_session_is_held_once_and_leaves_with_its_plan(waiting):
    portfolio, finished = plugged_in(waiting, 23.5, ("c", 23.5, 24, 5)).split_off_finished()
    assert (finished.numbers.tolist(), portfolio.table.numbers.tolist()) == ([0, 1], [2])
    assert finished.plans.by_session_kwh(2).tolist() == [20, 20]
    assert plans(portfolio) == {"c": [(23.5, 24)]}


def test_a_later_departure_fills_a_session_whose_stay_was_too_short():
    portfolio = plugged_in(bought(), 17, ("a", 17, 18, 30))
    assert plans(portfolio) == {"a": [(17, 18)]}
    assert plans(dispatched(portfolio, 17.5, stated(17.5, departure_h=23))) == {"a": [(17, 20)]}


def test_a_session_that_is_full_but_still_plugged_in_can_be_revised():
    waiting = plugged_in(bought(PAUSING), 17, ("a", 17, 23, 20))
    portfolio, finished = dispatched(waiting, 22.5).split_off_finished()
    assert len(finished) == 0
    reading = MeterReadings(at(22.5), FIRST, np.array([15.0]))
    assert plans(dispatched(portfolio, 22.5, reading))["a"] == [(20, 22), (22.5, 23)]


def test_a_reading_that_is_older_than_the_latest_is_ignored(waiting):
    latest, older = (MeterReadings(at(hour), FIRST, np.array([5.0])) for hour in (21, 20.5))
    assert plans(dispatched(waiting, 21, latest, older))["a"] == [(20, 22.5)]


@pytest.mark.parametrize("forecast", [None, sessions_of(("f", 17, 23, 20))])
def test_no_event_can_refer_to_a_forecast_session_or_into_an_empty_table(forecast):
    with pytest.raises(LookupError, match="does not hold"):
        bought(forecast=forecast).apply(MeterReadings(at(21), np.array([-1]), np.array([5.0])))
