from dataclasses import replace

import numpy as np
import pytest

from flexagg import Bid, ExclusiveGroup, FlexibleOrder, MarketRules, Offers
from flexagg.market.clearing import AuctionOrder
from flexagg.market.settlement import Position, settle
from flexagg.model.market_data import SlotPrices
from flexagg.studies.evaluation import settle_bid
from flexagg.studies.period import Period

OFFERS = Offers.of([(0, 4, [98, 103]), (1, 4, [50])])
ORDER = FlexibleOrder(100, 2, 1, 4, np.array([0]), np.array([0]), "A", 4000)
PRICES = np.array([50, 40, 10, 30, 10, 30] + [0] * 42, dtype=float)


def clear(order, prices):
    return AuctionOrder.of(order, 48).accepted_block(prices)


@pytest.mark.parametrize(("limit", "activation"), [(4000, 1), (20, 1), (19.99, None)])
def test_the_earliest_cheapest_window_if_its_mean_is_within_the_limit(limit, activation):
    assert clear(replace(ORDER, price_limit_eur_mwh=limit), PRICES) == activation


def test_round_off_does_not_break_a_tie():
    prices = np.array([9, 0.1, 0.2, 0.3, 0.0, 9] + [9] * 42)
    assert clear(replace(ORDER, price_limit_eur_mwh=1), prices) == 0


def test_imbalance_goes_against_the_buyer_either_way():
    rules = MarketRules(imbalance_spread_eur_mwh=5)
    settled = settle_bid(Bid((ORDER,), OFFERS.earliest), OFFERS, rules, Period(PRICES))
    assert settled.starts.tolist() == [2, 1]
    assert (settled.orders_eur, settled.remainder_eur, settled.imbalance_kwh) == (4, 2, 5)
    assert settled.imbalance_eur == pytest.approx((-2 * 5 + 3 * 35) / 1000)


def test_a_rejected_order_charges_at_plug_in_at_the_imbalance_price():
    bid = Bid((replace(ORDER, price_limit_eur_mwh=5),), OFFERS.earliest)
    settled = settle_bid(bid, OFFERS, MarketRules(), Period(PRICES))
    assert (settled.starts.tolist(), settled.orders_eur, settled.imbalance_kwh) == ([0, 1], 0, 201)
    assert settled.imbalance_eur == pytest.approx((98 * 57.4 + 103 * 47.4) / 1000)


def test_the_auction_takes_the_block_with_most_welfare():
    volumes_kw = np.zeros((2, 48))
    volumes_kw[0, 2], volumes_kw[1, 3] = 100, 200  # Unequal on purpose: 10 against 30 EUR/MWh.
    group = ExclusiveGroup(volumes_kw, np.array([]), np.array([]), np.zeros((2, 0)))
    accepted = [clear(replace(group, price_limit_eur_mwh=limit), PRICES) for limit in (4000, 35, 5)]
    assert accepted == [1, 0, None]


def test_the_tariff_is_paid_but_does_not_move_the_auction():
    tariff = np.where(np.arange(48) == 2, 1000.0, 0)
    settled = settle_bid(
        Bid((ORDER,), OFFERS.earliest), OFFERS, MarketRules(), Period(PRICES, tariff_eur_mwh=tariff)
    )
    assert (settled.starts[0], settled.tariff_eur) == (2, 98)


def test_absent_vehicles_are_resold_at_the_down_price():
    period = Period(PRICES, balancing_eur_mwh=(np.full(48, 90.0), np.full(48, 4.0)))
    settled = settle_bid(
        Bid((ORDER,), OFFERS.earliest), OFFERS, MarketRules(), period, np.array([1])
    )
    assert settled.imbalance_eur == pytest.approx((-50 * 4 - 2 * 4 + 3 * 90) / 1000)


@pytest.mark.parametrize(
    ("bought_kw", "intraday_kw", "drawn_kw", "rise"),
    [(300, 0, 300, 3), (0, 0, 300, 3), (300, 0, 100, 3), (100, 400, 300, 5), (400, -100, 300, 4)],
    ids=["as bought", "bought late", "not drawn", "bought intraday", "sold intraday"],
)
def test_the_price_rises_with_the_most_that_is_bought_or_drawn(
    bought_kw, intraday_kw, drawn_kw, rise
):
    rules = MarketRules(impact="0-1=1000", imbalance_spread_eur_mwh=0)
    grid, spot = replace(rules.delivery_days(None), slots=2), np.full(2, 20.0)
    position = Position(grid, np.full(2, 1.0 * bought_kw), intraday_kw=intraday_kw)
    prices = SlotPrices(spot, intraday_eur_mwh=(spot, spot))
    costs = settle(position, np.full(2, 1.0 * drawn_kw), prices, rules)
    assert costs.impact_eur == pytest.approx(drawn_kw * rise / 1000)
    assert costs.total_eur == pytest.approx(drawn_kw * (40 + rise) / 1000)
