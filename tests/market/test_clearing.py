import datetime as dt

import numpy as np

from flexagg.market.clearing import AuctionOrder, activated_starts, remainder_load_kw
from flexagg.market.orders import Bid, FlexibleOrder
from flexagg.market.purchase import Purchase
from flexagg.market.rules import MarketRules
from flexagg.model.offers import Offers

OFFERS = Offers.of([(18, 30, [5]), (19, 30, [5]), (20, 22, [3])])
MORNING = FlexibleOrder(5, 2, 25, 28, members=np.array([0, 1]), offsets=np.array([0, 1]))
BID = Bid((MORNING,), np.array([0, 0, 21]))


def test_members_follow_the_activation_and_the_remainder_its_plan():
    assert activated_starts(BID, OFFERS, MarketRules(), [2]).tolist() == [27, 28, 21]
    assert remainder_load_kw(BID, OFFERS).tolist() == [0] * 21 + [3] + [0] * 26


def test_rejected_members_start_at_plug_in_or_at_midnight_if_they_waited():
    assert activated_starts(BID, OFFERS, MarketRules(), [None]).tolist() == [18, 19, 21]
    two_auctions = MarketRules(one_day_orders=True)
    assert activated_starts(BID, OFFERS, two_auctions, [None]).tolist() == [24, 24, 21]


def test_a_purchase_buys_its_curve_and_its_accepted_blocks():
    blocks_kw = 100 * np.eye(24)[:2]
    orders = [AuctionOrder("high", blocks_kw, 50), AuctionOrder("low", blocks_kw, 10)]
    purchase = Purchase(dt.date(2025, 1, 1), MarketRules(), orders, np.full(24, 7.0))
    outcome = purchase.cleared(40.0 - np.arange(24))
    assert outcome.accepted == {"high": 1, "low": None}
    assert outcome.position.day_ahead_kw.tolist() == [7, 107] + [7] * 22
    assert purchase.bought_kw(outcome.accepted).tolist() == [7, 107] + [7] * 22
    assert [row["accepted"] for row in purchase.results(outcome)] == ["high-B02", None]
