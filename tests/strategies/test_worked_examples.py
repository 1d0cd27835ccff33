"""The numbers that the paper works out by hand."""

import itertools

import numpy as np
import pytest
from scipy.special import stirling2

from flexagg import Bid, Context, FlexibleOrder, MarketRules, Offers
from flexagg.market.settlement import value_eur
from flexagg.model.offers import make_offers
from flexagg.strategies.paper.heuristic import longest_profile
from flexagg.strategies.paper.start_alignment import align_starts
from flexagg.studies.evaluation import settle_bid
from flexagg.studies.period import Period
from tests.helpers import as_tuples, fleet_of
from tests.strategies import transcription

THREE = Offers.of([(1, 5, [1, 1]), (2, 3, [1, 1]), (4, 5, [1])])
EV = make_offers(fleet_of((1, 8, 3.3 * 3.7, 3.7)))


def test_offer_from_3_3_hours_at_3_7_kw():
    assert as_tuples(EV) == [(1, 4, pytest.approx([2.405, 3.7, 3.7, 2.405]))]


def test_order_f1_costs_0_37_against_0_4292():
    prices = np.full(48, 33.0)
    prices[3:7] = 25
    rules = MarketRules(lot_kw=3.7, deviation_kw=1.5)
    f1 = FlexibleOrder(3.7, 4, 1, 4, np.array([0]), np.array([0]), "F1", 35)
    settled = settle_bid(Bid((f1,), EV.earliest), EV, rules, Period(prices))
    assert settled.starts.tolist() == [3]
    assert settled.orders_eur == pytest.approx(0.37)
    assert value_eur(f1.purchases_kw(48)[0], prices, rules.slot_h) == pytest.approx(0.4292)


def test_f123():
    earliest, latest, profile = align_starts(THREE)
    assert (earliest, latest, profile.tolist()) == (1, 2, [1, 2, 1, 1])


def test_f12_is_the_order_at_a_lot_of_2_kw():
    (f12,) = longest_profile(THREE, MarketRules(lot_kw=2, deviation_kw=0), Context()).orders
    assert (f12.earliest_slot, f12.latest_slot, f12.duration_slots, f12.volume_kw) == (2, 3, 2, 2)
    assert (f12.members.tolist(), f12.offsets.tolist()) == ([0, 1], [0, 0])


def test_20_alignments():
    starts = [range(earliest, latest + 1) for earliest, latest, _ in as_tuples(THREE)]
    assert len(list(itertools.product(*starts))) == np.prod(THREE.flexibility + 1) == 20


def test_rmse_and_cv():
    f12, f123 = THREE.take(np.array([0, 1])).load_kw(np.array([2, 2]))[2:4], align_starts(THREE)[2]
    assert transcription.rmse(f12, 3) == 1
    assert transcription.rmse(f123, 3) == pytest.approx(1.8, abs=0.005)
    assert transcription.cv(f12) == 0
    assert transcription.cv(f123) == pytest.approx(0.4)


def test_partitions_of_100_offers():
    partitions = sum(stirling2(100, k, exact=True) for k in range(1, 6))
    assert f"{float(partitions):.4e}" == "6.5738e+67"
