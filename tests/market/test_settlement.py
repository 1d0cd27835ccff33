from dataclasses import replace

import numpy as np
import pytest

from flexagg import Bid, FlexibleOrder, MarketRules, Offers
from flexagg.market.clearing import clear
from flexagg.market.settlement import settle
from flexagg.prices import Period

OFFERS = Offers.of([(0, 4, [98, 103]), (1, 4, [50])])
ORDER = FlexibleOrder(100, 2, 1, 4, np.array([0]), np.array([0]), "A", 4000)
PRICES = np.array([50, 40, 10, 30, 10, 30] + [0] * 42, dtype=float)


@pytest.mark.parametrize(("limit", "activation"), [(4000, 1), (20, 1), (19.99, None)])
def test_the_earliest_cheapest_window_if_its_mean_is_within_the_limit(limit, activation):
    assert clear(replace(ORDER, price_limit_eur_mwh=limit), PRICES) == activation


def test_round_off_does_not_break_a_tie():
    prices = np.array([9, 0.1, 0.2, 0.3, 0.0, 9] + [9] * 42)
    assert clear(replace(ORDER, price_limit_eur_mwh=1), prices) == 0


def test_imbalance_goes_against_the_buyer_either_way():
    rules = MarketRules(imbalance_spread_eur_mwh=5)
    settled = settle(Bid((ORDER,), OFFERS.earliest), OFFERS, rules, Period(PRICES))
    assert settled.starts.tolist() == [2, 1]
    assert (settled.orders_eur, settled.remainder_eur, settled.imbalance_kwh) == (4, 2, 5)
    assert settled.imbalance_eur == pytest.approx((-2 * 5 + 3 * 35) / 1000)


def test_a_rejected_order_charges_at_plug_in_at_the_imbalance_price():
    bid = Bid((replace(ORDER, price_limit_eur_mwh=5),), OFFERS.earliest)
    settled = settle(bid, OFFERS, MarketRules(), Period(PRICES))
    assert (settled.starts.tolist(), settled.orders_eur, settled.imbalance_kwh) == ([0, 1], 0, 201)
    assert settled.imbalance_eur == pytest.approx((98 * 57.4 + 103 * 47.4) / 1000)
