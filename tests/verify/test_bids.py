"""One broken bid for each rule."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from flexagg import Bid, ExclusiveGroup, FlexibleOrder, MarketRules, verify_bid
from tests.helpers import fleet_of

RULES = MarketRules(lot_kw=10, deviation_kw=1)
FLEET = fleet_of(
    (18, 30, 20, 10),
    (18, 30, 10, 10),
    (18, 30, 10, 10),
    (18, 30, 10, 10),
    (18.5, 19.5, 30, 10),
)
ORDER = FlexibleOrder(20, 2, 20, 28, np.array([0, 1, 2]), np.array([0, 0, 1]), "A", 100)
OTHER = FlexibleOrder(10, 1, 20, 28, np.array([3]), np.array([0]), "B", 100)
PLAN = np.full(5, 18)


def broken(*orders, plan=PLAN, flat=True, day=None, **rules):
    verdict = verify_bid(FLEET, Bid(orders, plan, flat, day=day), RULES.changed(**rules))
    return {fault.rule for fault in verdict.faults}


def test_the_sound_bid_passes():
    assert broken(ORDER, OTHER) == set()


@pytest.mark.parametrize(
    ("changes", "rules"),
    [
        ({"earliest_slot": 17}, {"stay"}),
        ({"latest_slot": 29}, {"stay"}),
        ({"latest_slot": 20}, {"flexibility"}),
        ({"latest_slot": 47}, {"period", "stay"}),
        ({"volume_kw": 20.5}, {"lot"}),
        ({"volume_kw": 0}, {"lot", "flatness"}),
        ({"volume_kw": 30}, {"flatness"}),
        ({"offsets": np.array([0, 0, 0])}, {"flatness"}),
        ({"offsets": np.array([0, -1, 1])}, {"offset", "flatness"}),
        ({"offsets": np.array([1, 0, 1]), "latest_slot": 25}, {"offset", "flatness"}),
        ({"members": np.array([0, 1, 1])}, {"one order"}),
        ({"members": np.array([0, 1, 4])}, {"energy", "flatness"}),
        ({"members": np.array([0, 1, 9])}, {"fleet"}),
        ({"offsets": np.array([0, 0])}, {"fleet"}),
        ({"price_limit_eur_mwh": 4001}, {"price limit"}),
        ({"price_limit_eur_mwh": np.nan}, {"price limit"}),
        ({"earliest_slot": 20.5, "latest_slot": 21.5}, {"whole slots"}),
        ({"duration_slots": 2.5}, {"whole slots"}),
        ({"latest_slot": np.nan}, {"whole slots"}),
        ({"earliest_slot": 20.0, "duration_slots": 2.0}, set()),
        ({"name": ""}, {"order name"}),
    ],
)
def test_a_broken_order(changes, rules):
    assert broken(replace(ORDER, **changes)) == rules


def test_rules_of_the_whole_bid():
    assert broken(ORDER, max_duration_h=1) == {"duration"}
    assert broken(ORDER, OTHER, max_orders=1) == {"order count"}
    assert broken(ORDER, replace(OTHER, name="A")) == {"order name"}
    assert broken(ORDER, replace(OTHER, members=np.array([2]))) == {"one order"}
    assert broken(ORDER, plan=PLAN[:4]) == {"fleet"}


@pytest.mark.parametrize(("vehicle", "start"), [(3, 17), (3, 30), (3, -1), (4, 19)])
def test_the_remainder_needs_a_plan_inside_each_stay(vehicle, start):
    assert broken(ORDER, plan=np.where(np.arange(5) == vehicle, start, 18)) == {"stay"}


def test_a_baseline_may_buy_its_highest_slice_and_no_other_volume():
    uneven = replace(ORDER, offsets=np.array([0, 0, 0]), volume_kw=30)
    assert (broken(uneven), broken(uneven, flat=False)) == ({"flatness"}, set())
    assert broken(replace(uneven, volume_kw=50), flat=False) == {"flatness"}
    assert broken(replace(ORDER, volume_kw=10), flat=False) == {"flatness"}


def test_the_verdict_names_the_vehicle_and_the_order():
    verdict = verify_bid(FLEET, Bid((replace(ORDER, latest_slot=29),), PLAN), RULES)
    assert str(verdict) == "FAILED\n  stay: v0, v2: would charge while away in A"


def volumes(*blocks):
    """Blocks written as {hour: kW}."""
    return np.array([[block.get(hour, 0) for hour in range(48)] for block in blocks], dtype=float)


STARTS = np.array([[20, 20], [24, 26]])
BLOCKS = [{20: 30, 21: 10}, {24: 10, 25: 10, 26: 20}]
GROUP = ExclusiveGroup(volumes(*BLOCKS), np.array([0, 1, 2]), np.array([0, 1, 1]), STARTS, "G", 100)


@pytest.mark.parametrize(
    ("changes", "rules"),
    [
        ({}, set()),
        ({"class_starts": np.array([[20, 20], [29, 26]])}, {"stay"}),
        ({"class_starts": np.array([[20, 17], [24, 26]])}, {"stay"}),
        ({"class_starts": np.array([[20, 20], [24, 27]])}, {"block load"}),
        ({"volumes_kw": volumes({20: 20, 21: 20}, BLOCKS[1])}, {"block load"}),
        ({"volumes_kw": volumes({20: 35, 21: 5}, BLOCKS[1])}, {"lot"}),
        ({"volumes_kw": volumes({20: 30}, BLOCKS[1])}, {"equal energy", "block load"}),
        ({"members": np.array([0, 1, 4])}, {"energy", "block load"}),
        ({"classes": np.array([0, 1, 2])}, {"fleet"}),
        ({"volumes_kw": volumes(BLOCKS[0])}, {"fleet"}),
    ],
)
def test_a_broken_group(changes, rules):
    assert broken(replace(GROUP, **changes)) == rules


def test_the_numbers_of_groups_and_blocks():
    assert broken(GROUP, max_blocks_per_group=1) == {"block count"}
    second = ExclusiveGroup(
        volumes({20: 10}), np.array([3]), np.array([0]), np.array([[20]]), "H", 1
    )
    assert broken(GROUP, second) == {"order count"}
    assert broken(GROUP, second, max_groups=2) == set()


def test_the_rules_of_todays_auction():
    evening = replace(ORDER, latest_slot=22)
    assert broken(evening, one_day_orders=True) == set()
    assert broken(evening, one_day_orders=True, day=dt.date(2024, 3, 31)) == {"delivery day"}
    assert broken(ORDER, one_day_orders=True) == {"delivery day"}
    assert broken(GROUP, one_day_orders=True) == {"delivery day"}
    assert broken(ORDER, max_order_mw=0.01) == broken(GROUP, max_order_mw=0.02) == {"largest order"}
    assert broken(ORDER, price_tick_eur_mwh=0.3) == {"price tick"}
    assert broken(ORDER, OTHER, flexible_as_groups=True) == {"order count"}
    assert broken(ORDER, flexible_as_groups=True, max_blocks_per_group=8) == {"block count"}
    assert broken(ORDER, GROUP, flexible_as_groups=True, max_groups=2, max_blocks=10) == {
        "block count",
        "one order",
    }
