import itertools
from dataclasses import replace

import numpy as np
import pytest

from flexagg import Context, FleetSettings, MarketRules, Offers, StrategySettings, generate_fleet
from flexagg.model.fleet_settings import Choice
from flexagg.model.offers import make_offers
from flexagg.model.settings import READINGS, Reading
from flexagg.strategies.paper.heuristic import longest_profile
from flexagg.strategies.paper.phases import start_among
from flexagg.strategies.registry import STRATEGIES
from tests.helpers import as_tuples
from tests.strategies.transcription import hmama

HEURISTICS = ["lp", "dp", "dtf"]
TIES = FleetSettings(battery_kwh=20, initial_charge_pct=Choice(values=(20, 50, 80)), power_kw=3.7)


def bid_of(name, offers, rules=None, **settings):
    context = Context(StrategySettings(**settings))
    return STRATEGIES[name].function(offers, rules or MarketRules(), context)


@pytest.mark.parametrize("name", HEURISTICS)
@pytest.mark.parametrize("reading", [*READINGS.values(), Reading(offers_in_file_order=True)])
@pytest.mark.parametrize(
    ("size", "seed", "minutes", "settings"),
    [(900, 1, 60, None), (900, 2, 60, None), (400, 3, 60, TIES), (130, 4, 15, None)],
)
def test_the_kernel_matches_the_transcription(name, reading, size, seed, minutes, settings):
    offers = make_offers(generate_fleet(size, seed, settings), minutes)
    rules = MarketRules(slot_minutes=minutes)
    bid = bid_of(name, offers, rules, reading=reading)
    expected, counts = hmama(
        as_tuples(offers),
        name,
        guard=reading.overshoot_guard,
        whole_fleet=reading.fences_from_whole_fleet,
        file_order=reading.offers_in_file_order,
        ppt=rules.max_duration_slots,
        least_tf=rules.min_flexibility_slots,
    )
    assert expected or not reading.overshoot_guard or settings is TIES
    assert (bid.phases, bid.aggregates) == (counts["phases"], counts["aggregates"])
    assert [
        (
            o.earliest_slot,
            o.latest_slot,
            o.duration_slots,
            o.volume_kw,
            dict(zip(o.members, o.offsets, strict=True)),
        )
        for o in bid.orders
    ] == [(f.t_es, f.t_ls, len(f.P), spt, f.members()) for f, spt in expected]


def max_tradable_kwh(offers, lot, deviation, max_orders):
    """By brute force: the most that any valid orders can buy for these offers."""

    def one_order(group):
        best = 0
        for starts in itertools.product(*(range(early, late) for early, late, _ in group)):
            load = np.zeros(48)
            for start, (_, _, profile) in zip(starts, group, strict=True):
                load[start : start + len(profile)] += profile
            load = np.trim_zeros(load)
            volume = round(load.mean() / lot) * lot
            if (abs(load - volume) <= deviation).all():
                best = max(best, volume * len(load))
        return best

    everyone = range(len(offers))
    groups = [g for size in everyone for g in itertools.combinations(everyone, size + 1)]
    worth = {group: one_order([offers[i] for i in group]) for group in groups} | {(): 0}
    return max(
        sum(worth[tuple(i for i in everyone if labels[i] == k)] for k in range(max_orders))
        for labels in itertools.product(range(max_orders + 1), repeat=len(offers))
    )


def test_no_heuristic_exceeds_the_brute_force_optimum_and_each_can_reach_it():
    rules = MarketRules(lot_kw=3, deviation_kw=0.25, max_orders=2)
    reached = set()
    for seed in range(25):
        random = np.random.default_rng(seed)
        tiny = [
            (early, early + random.integers(0, 4), random.integers(1, 3, random.integers(1, 3)))
            for early in random.integers(0, 3, 5)
        ]
        optimum = max_tradable_kwh(tiny, 3, 0.25, 2)
        for name in HEURISTICS:
            traded = sum(
                o.volume_kw * o.duration_slots for o in bid_of(name, Offers.of(tiny), rules).orders
            )
            assert traded <= optimum
            reached |= {name} if traded == optimum > 0 else set()
    assert reached == set(HEURISTICS)


@pytest.mark.parametrize("name", HEURISTICS)
def test_offers_that_never_flatten_end_after_one_phase(name):
    bid = bid_of(name, Offers.of([(0, 1, [70, 1, 70])] * 5000))
    assert (bid.orders, bid.phases) == ((), 1)


def test_the_phase_settings():
    offers = Offers.of([(0, 1, [70, 1, 70])] * 50)
    assert bid_of("lp", offers, futile_phases_per_length=7).phases == 7
    assert bid_of("lp", offers, futile_phases_per_length=7, max_phases=3).phases == 3


def test_dp_leaves_long_profiles_out_and_dtf_keeps_its_fence():
    offers = make_offers(generate_fleet(3000, 1))
    assert max(offers.lengths[o.members].max() for o in bid_of("dp", offers).orders) == 3
    assert min(o.latest_slot - o.earliest_slot for o in bid_of("dtf", offers).orders) == 4


TWO_PAIRS = Offers.of([(0, 2, [50, 50])] * 2 + [(10, 12, [50])] * 2)


def members_of(heuristic):
    bid = heuristic(TWO_PAIRS, MarketRules(), Context())
    return [order.members.tolist() for order in bid.orders]


def test_the_initialisation_can_be_replaced_alone():
    def single_slices_only(pool):
        return start_among(pool, pool.offers.lengths == 1, pool.rules.min_flexibility_slots)

    assert members_of(longest_profile) == [[0, 1], [2, 3]]
    assert members_of(replace(longest_profile, initialise=single_slices_only)) == [[2, 3]]


def test_the_examination_can_be_replaced_alone():
    def stop_at_the_first_order(aggregate, pool):
        return not pool.record(aggregate)

    assert members_of(replace(longest_profile, examine=stop_at_the_first_order)) == [[0, 1]]
