import numpy as np
import pandas as pd
import pytest

import flexagg
from flexagg.model.market_data import MarketData
from flexagg.model.time_grid import ONE_DAY
from flexagg.strategies.registry import STRATEGIES
from flexagg.trading.auction_results import auction_result
from flexagg.trading.events import Announcement
from flexagg.trading.follow_bid_policy import FollowBidPolicy
from flexagg.trading.policy import Trader
from flexagg.trading.portfolio import Portfolio
from tests.trading.scenes import DAY, RULES, bought, plans, sessions_of

NEXT, POLICY = DAY + ONE_DAY, FollowBidPolicy()
FLEET = sessions_of(("day", 8, 17, 10), ("night", 18, 31, 20))


@pytest.fixture(scope="module")
def market_data():
    """The cheapest hours are those from 03:00 and 04:00, and by day that from 13:00."""
    times = pd.date_range("2024-03-20", "2024-05-04", freq="h", tz="UTC")
    prices = 50 + times.day / 100 - 30 * times.hour.isin([3, 4]) - 20 * (times.hour == 13)
    return MarketData(flexagg.read_prices(pd.Series(prices, times), "DK1"))


def after_bid(portfolio, day, sessions, market_data):
    portfolio = portfolio.apply(Announcement(day, sessions))
    known = market_data.known_for_auction(RULES.delivery_days(day))
    trader = Trader.of(STRATEGIES["group"], portfolio.terms.config)
    return portfolio.apply(POLICY.bid(portfolio, day, known, trader)[1])


def after_dispatch(portfolio, day, market_data, *events):
    spot_eur_mwh = market_data.spot.in_slots(RULES.delivery_days(day))
    portfolio = portfolio.apply(auction_result(portfolio, day, spot_eur_mwh), *events)
    return portfolio.apply(*POLICY.dispatch(portfolio, RULES.gate_closure_utc(day)))


@pytest.fixture
def bid_for(market_data):
    return after_bid(Portfolio(bought().terms), DAY, FLEET, market_data)


def test_announced_sessions_start_as_the_bid_says(bid_for, market_data):
    portfolio = after_dispatch(bid_for, DAY, market_data)
    assert plans(portfolio) == {"day": [(13, 14)], "night": [(27, 29)]}
    grid = RULES.delivery_days(DAY)
    assert portfolio.table.plans.load_kw(grid) == pytest.approx(portfolio.position_kw(grid))


def test_confirmed_sessions_replace_them_and_follow_the_position(bid_for, market_data):
    came = sessions_of(("first", 9, 16, 5), ("second", 6, 15, 5))
    portfolio = after_dispatch(bid_for, DAY, market_data)
    portfolio = after_dispatch(
        portfolio, DAY, market_data, Announcement(DAY, came, is_confirmed=True)
    )
    assert sorted(plans(portfolio).values()) == [[(13, 13.5)], [(13.5, 14)]]


def test_a_repeated_dispatch_starts_from_the_days_opening_state(bid_for, market_data):
    came = sessions_of(("day", 8, 17, 10), ("x", 19, 30, 10), ("y", 20, 32, 10))
    portfolio = after_dispatch(
        bid_for, DAY, market_data, Announcement(DAY, came, is_confirmed=True)
    )
    portfolio = after_bid(portfolio, NEXT, FLEET.take(np.arange(0)), market_data)
    first = after_dispatch(portfolio, NEXT, market_data)
    assert sorted(plans(first).values()) == [[(13, 14)], [(27, 28)], [(28, 29)]]

    others = Announcement(NEXT, sessions_of(("early", 27, 28, 10)), is_confirmed=True)
    disturbed = after_dispatch(first, NEXT, market_data, others)
    assert plans(disturbed)["day"] == [(13, 14)]
    again = after_dispatch(
        disturbed, NEXT, market_data, Announcement(NEXT, None, is_confirmed=True)
    )
    assert plans(again) == plans(first)


def test_after_a_missed_auction_those_that_waited_keep_their_plans(bid_for, market_data):
    portfolio = after_dispatch(bid_for, DAY, market_data)
    came = Announcement(NEXT, sessions_of(("new", 33, 41, 10)), is_confirmed=True)
    missed = after_dispatch(portfolio, NEXT, market_data, came)
    assert plans(missed) == plans(portfolio) | {"new": [(37, 38)]}
    assert not missed.position_kw(RULES.delivery_days(NEXT)).any()
