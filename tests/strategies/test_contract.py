"""What every strategy must do, on any fleet."""

import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flexagg
from flexagg.market.rules import MARKETS
from flexagg.model.prices import synthetic_prices
from flexagg.strategies.registry import BUILT_IN, STRATEGIES
from flexagg.studies.evaluation import evaluate_bids
from flexagg.studies.period import Period
from tests.helpers import fleet_of

ORDERING = [name for name in BUILT_IN if STRATEGIES[name].places_orders]
PAST = {"prices": synthetic_prices(), "day": dt.date(2001, 1, 20)}

vehicles = st.builds(
    lambda arrival, stay, energy, power: (arrival, arrival + stay, energy, power),
    st.integers(14, 24) | st.floats(0, 47.9),
    st.integers(6, 14) | st.floats(0, 60),
    st.integers(0, 20) | st.floats(0, 150),
    st.sampled_from([3.7, 5, 11, 150]),
)
fleets = st.builds(
    lambda some, copies: fleet_of(*some * copies),
    st.lists(vehicles, max_size=12),
    st.integers(1, 9),
)
markets = st.builds(
    flexagg.MarketRules,
    slot_minutes=st.sampled_from([60, 30, 15]),
    lot_kw=st.sampled_from([10, 20, 100]),
    deviation_kw=st.sampled_from([5, 2, 0]),
    max_groups=st.sampled_from([1, 3]),
    max_blocks_per_group=st.sampled_from([24, 2]),
    max_orders=st.sampled_from([5, 1]),
    max_duration_h=st.sampled_from([23, 3]),
    min_flexibility_h=st.sampled_from([1, 2]),
    max_order_mw=st.sampled_from([None, 0.1]),
) | st.builds(
    MARKETS["nordpool"].changed,
    slot_minutes=st.sampled_from([15, 60]),
    lot_kw=st.sampled_from([10, 100]),
    max_groups=st.sampled_from([5, 1]),
    max_blocks=st.sampled_from([100, 11]),
    max_order_mw=st.sampled_from([900, 0.1]),
)
# An ordinary day, and those before and on which the clocks change.
days = st.sampled_from([(1, 20), (3, 24), (3, 25), (10, 27), (10, 28)]).map(
    lambda d: dt.date(2001, *d)
)


@pytest.mark.parametrize("name", BUILT_IN)
@given(fleets, markets, days, st.integers(0, 99), st.sampled_from([None, 25]))
def test_valid_conserving_and_never_better_than_optimal(name, fleet, rules, day, seed, limit):
    settings = flexagg.StrategySettings(price_limit_eur_mwh=limit, history_days=20)
    bid = flexagg.aggregate(fleet, name, rules, settings=settings, prices=PAST["prices"], day=day)
    assert flexagg.verify_bid(fleet, bid, rules).ok

    period = Period(np.random.default_rng(seed).normal(30, 25, rules.period_slots), day=day)
    evaluation = evaluate_bids(
        {name: bid}, flexagg.make_offers(fleet, rules.slot_minutes), rules, period
    )
    settled = evaluation.settlements[name]
    charged_kwh = settled.load_kw.sum() * rules.slot_h
    assert charged_kwh + fleet.shortfall_kwh.sum() == pytest.approx(
        fleet.energy_kwh.sum(), abs=1e-3
    )
    assert settled.cost_eur >= evaluation.settlements["optimal"].cost_eur - 1e-6


@pytest.mark.parametrize("name", ORDERING)
@pytest.mark.parametrize("minutes", [60, 30, 15])
def test_the_papers_fleet_gives_orders_and_the_same_ones_again(name, minutes):
    fleet, rules = flexagg.generate_fleet(6000, 1), flexagg.MarketRules(slot_minutes=minutes)
    first, second = (flexagg.aggregate(fleet, name, rules, **PAST) for _ in range(2))
    assert first.orders
    assert [o.members.tolist() for o in first.orders] == [o.members.tolist() for o in second.orders]


@pytest.mark.parametrize("name", ORDERING)
@pytest.mark.parametrize(
    ("fleet", "why"),
    [
        (fleet_of(), "can move by 1 h"),
        (fleet_of(*[(20, 22, 8, 4)] * 500), "can move by 1 h"),
        (fleet_of((18, 31, 8, 4)), "and a lot is 100 kW"),
    ],
)
def test_no_orders_come_with_a_reason(name, fleet, why):
    bid = flexagg.aggregate(fleet, name)
    assert bid.orders == ()
    assert why in " ".join(bid.notes)
