"""Which intraday trades dispatch proposes, and what they cost."""

import numpy as np
import pytest

from flexagg.model.market_data import SlotPrices
from flexagg.trading.events import IntradayTrades
from flexagg.trading.intraday import after_proposal, intraday_costs_eur, proposed_trades
from tests.trading.scenes import GRID, NOT_FOLLOWING, at, bought, dispatched, plugged_in

TRADING = NOT_FOLLOWING.changed(intraday_spread_eur_mwh=5, intraday_lead_minutes=0)


def waiting_at(hour, settings=TRADING):
    """Nothing is bought, and a car is to draw 10 kW from 20:00 to 21:00."""
    return dispatched(plugged_in(bought(settings), 17, ("a", 17, 23, 10)), hour)


def test_the_difference_from_the_position_is_traded_at_its_last_chance():
    assert len(proposed_trades(waiting_at(18)).ids) == 0
    portfolio = waiting_at(19)
    trades = proposed_trades(portfolio)
    assert trades.start_utc.tolist() == [at(20), at(20.25), at(20.5), at(20.75)]
    assert trades.power_kw.tolist() == [10] * 4
    assert len(proposed_trades(portfolio.apply(trades)).ids) == 0


def test_a_contract_that_closes_within_the_lead_time_is_listed_an_hour_earlier():
    settings = NOT_FOLLOWING.changed(intraday_spread_eur_mwh=5)
    assert proposed_trades(waiting_at(18, settings)).start_utc.tolist() == [at(20)]
    assert proposed_trades(waiting_at(19, settings)).start_utc.tolist() == [
        at(20.25),
        at(20.5),
        at(20.75),
    ]


def test_nothing_is_traded_without_a_spread_or_at_one_above_the_cost_of_imbalance():
    assert proposed_trades(waiting_at(19, NOT_FOLLOWING)) is None
    dear = waiting_at(19, TRADING.changed(intraday_spread_eur_mwh=50))
    assert len(proposed_trades(dear).ids) == 0


def test_a_live_proposal_counts_only_if_there_is_nothing_to_hand_back():
    early, due = waiting_at(18), waiting_at(19)
    assert after_proposal(early, proposed_trades(early)).traded_until_utc == at(20)
    assert not after_proposal(due, proposed_trades(due)).position_kw(GRID).any()


def test_a_trade_costs_its_reported_price_or_else_the_assumed_one():
    spot = np.full(96, 100.0)
    prices = SlotPrices(spot, 0.0, None, (spot + 5, spot - 5))
    trades = IntradayTrades(
        np.array(["priced", "bought", "sold"], object),
        np.array([at(0), at(0.25), at(0.5)]),
        np.array([4000.0, 4000, -4000]),
        np.array([80, np.nan, np.nan]),
    )
    assert intraday_costs_eur(trades, GRID, prices)[:4] == pytest.approx([80, 105, -95, 0])
