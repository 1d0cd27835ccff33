"""`max_energy` against brute force, its bound, and where that is reported."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest

import flexagg
from flexagg.market.rules import MARKETS, MarketRules
from flexagg.model.offers import Offers
from flexagg.strategies.context import Context
from flexagg.strategies.max_energy import exact, max_energy, search
from flexagg.strategies.max_energy.bound import whole_lot_bound_kwh
from tests.helpers import as_tuples, fleet_of

DOZENS = [
    (seed, MarketRules(lot_kw=2, **rules))
    for seed, rules in enumerate(
        [
            {"deviation_kw": 0},
            {"deviation_kw": 0, "max_orders": 1},
            {"deviation_kw": 0, "max_orders": 2},
            {"deviation_kw": 0.25},
            {"deviation_kw": 0.25, "max_orders": 2},
            {"deviation_kw": 0.5, "max_orders": 1},
            {"deviation_kw": 0.5, "max_orders": 2, "max_duration_h": 2},
            {"deviation_kw": 0.25, "max_orders": 1, "max_order_mw": 0.002},
            {"deviation_kw": 0.5, "min_flexibility_h": 2},
        ]
    )
]


def dozen(seed):
    """Twelve small vehicles, which can move by up to three hours."""
    draw, vehicles = np.random.default_rng(seed), []
    for _ in range(12):
        arrival, power, hours = draw.integers(5), draw.choice([1, 1.5, 2]), draw.integers(2, 7) / 2
        stay = np.ceil(hours) + draw.choice(4, p=[0.1, 0.3, 0.4, 0.2])
        vehicles.append((arrival, arrival + stay, power * hours, power))
    return fleet_of(*vehicles)


@functools.cache
def brute_force_kwh(seed, rules):
    """Try every choice of members and starts as one order, and then every union of such orders."""
    offers = as_tuples(flexagg.make_offers(dozen(seed), 60))
    slots = max(latest + len(profile) for _, latest, profile in offers)
    loads, sets = np.zeros((1, slots), np.float32), np.zeros(1, int)
    for number, (earliest, latest, profile) in enumerate(offers):
        # A member must be able to follow the order to its latest start too.
        starts = range(earliest, latest - int(rules.min_flexibility_h) + 1)
        placed = [np.pad(profile, (start, slots - start - len(profile))) for start in starts]
        loads = np.concatenate([loads, *(loads + np.float32(load) for load in placed)])
        sets = np.concatenate([sets, *[sets + 2**number] * len(placed)])
    drawing = loads > 0
    within = drawing.cumsum(1).astype(bool) & drawing[:, ::-1].cumsum(1).astype(bool)[:, ::-1]
    highest, lowest = loads.max(1), np.where(within, loads, np.inf).min(1)
    is_flat = np.zeros(len(sets), bool)
    for volume in np.arange(1, 13) * rules.lot_kw:
        if volume <= rules.max_order_kw:
            is_flat |= np.maximum(highest - volume, volume - lowest) <= rules.deviation_kw
    orders = np.unique(sets[is_flat & (within.sum(1) <= rules.max_duration_h)])
    bids = np.zeros(1, int)
    for _ in range(rules.max_orders):
        bids = np.union1d(bids, (bids[:, None] | orders)[bids[:, None] & orders == 0])
    return sum((bids >> n) % 2 * sum(profile) for n, (*_, profile) in enumerate(offers)).max()


def members_kwh(fleet, bid):
    return fleet.energy_kwh[bid.members].sum()


@pytest.mark.parametrize(("seed", "rules"), DOZENS)
def test_a_dozen_offers_equal_brute_force(seed, rules):
    bid = flexagg.aggregate(dozen(seed), "max_energy", rules)
    assert brute_force_kwh(seed, rules) > 0
    assert members_kwh(dozen(seed), bid) == pytest.approx(brute_force_kwh(seed, rules))
    assert bid.energy_bound_kwh == pytest.approx(brute_force_kwh(seed, rules))


@pytest.mark.parametrize(("seed", "rules"), DOZENS)
def test_the_optimum_lies_between_the_search_and_its_bound(seed, rules, monkeypatch):
    monkeypatch.setattr(exact, "MAX_OFFERS", 0)
    monkeypatch.setattr(search, "MAX_PROPOSALS", 100)
    bid = flexagg.aggregate(dozen(seed), "max_energy", rules)
    assert members_kwh(dozen(seed), bid) <= brute_force_kwh(seed, rules) <= bid.energy_bound_kwh


@pytest.mark.parametrize(
    ("rules", "expected_kwh"),
    [
        ({"lot_kw": 10, "deviation_kw": 2}, 25),  # Three lots could take all the energy.
        ({"lot_kw": 10, "deviation_kw": 1}, 22),  # Only two can be filled, with 11 kWh each.
        ({"lot_kw": 30, "deviation_kw": 1}, 0),
        # One order holds at most 4 + 1 kW, in the three hours that the offers span.
        ({"lot_kw": 2, "deviation_kw": 1, "max_orders": 1, "max_order_mw": 0.004}, 15),
    ],
)
def test_each_part_of_the_bound(rules, expected_kwh):
    offers = Offers.of([(0, 2, [1])] * 25)
    assert whole_lot_bound_kwh(offers, MarketRules(**rules)) == expected_kwh


@pytest.mark.parametrize(
    ("size", "target_pct"), [(100, 92), (300, 97), (1000, 99.3), (5000, 99.9), (40_000, 99.9)]
)
def test_nearly_all_flexible_energy_of_the_papers_fleets_is_in_orders(size, target_pct):
    shares_pct = []
    for seed in range(5):
        fleet = flexagg.generate_fleet(size, seed)
        offers, bid = flexagg.make_offers(fleet, 60), flexagg.aggregate(fleet, "max_energy")
        in_orders_kwh = offers.energy_kwh[bid.members].sum()
        assert in_orders_kwh <= bid.energy_bound_kwh + 1e-6
        shares_pct.append(100 * in_orders_kwh / offers.energy_kwh[offers.flexibility > 0].sum())
    assert np.mean(shares_pct) >= target_pct


def test_the_heuristics_take_over_if_the_search_finds_less(monkeypatch):
    monkeypatch.setattr(search, "MAX_PROPOSALS", 0)
    fleet = flexagg.generate_fleet(1000, 0)
    bids = flexagg.aggregate(fleet, "lp,dp,dtf,max_energy")
    found_kwh = {name: members_kwh(fleet, bid) for name, bid in bids.items()}
    assert found_kwh.pop("max_energy") >= max(found_kwh.values()) > 0


def test_the_note_gives_a_gap_that_remains(monkeypatch):
    monkeypatch.setattr(exact, "MAX_OFFERS", 0)
    offers = Offers.of([*[(0, 1, [2])] * 3, (5, 6, [1]), (9, 10, [1])])
    rules = MarketRules(lot_kw=2, deviation_kw=0)
    (note,) = max_energy(offers, rules, Context(flexagg.StrategySettings())).notes
    assert note == (
        "The members hold 6.0 kWh; the proven bound for 5 flat orders from 5 offers is 8.0 kWh, so "
        "the gap is 25%."
    )


def test_a_bid_for_two_auctions_claims_no_bound():
    bid = flexagg.aggregate(flexagg.generate_fleet(1000, 0), "max_energy", MARKETS["nordpool"])
    assert bid.orders
    assert bid.energy_bound_kwh is None


def test_aggregate_reports_the_bound(cli):
    cli("generate --size 100")
    found = cli.json("aggregate --algo dp,max_energy")["strategies"]
    ours, bound_kwh = found["max_energy"], found["max_energy"]["energy_bound_kwh"]
    assert found["dp"]["members_energy_kwh"] < ours["members_energy_kwh"] <= bound_kwh
    assert found["dp"]["energy_bound_kwh"] is None
    assert f"is {bound_kwh:,.1f} kWh" in cli("aggregate --algo max_energy").stdout
    stored = json.loads(Path("results/run/max_energy/orders.json").read_text())
    assert stored["energy_bound_kwh"] == bound_kwh
