"""A user replaces one phase of a heuristic, with public names only."""

import runpy

import cloudpickle
import numpy as np
import pytest
from numba.core import event

import flexagg
from flexagg import Context, InputError, MarketRules, Offers, StrategySettings
from flexagg.strategies.registry import STRATEGIES
from tests.test_docs import blocks

SCORE, INITIALISE, EXAMINE = blocks("docs/heuristics.md", "python")
FLEET = flexagg.generate_fleet(1500, 3)
OFFERS = flexagg.make_offers(FLEET)
FOUR = Offers.of([(0, 3, [50, 50])] * 2 + [(10, 12, [50])] * 2)


@pytest.fixture(autouse=True)
def forget_mine():
    yield
    STRATEGIES.pop("mine", None)


def example(source, folder):
    (folder / "mine.py").write_text(source)
    return runpy.run_path(str(folder / "mine.py"))


def orders(bid):
    return [
        (o.volume_kw, o.earliest_slot, o.latest_slot, o.members.tolist(), o.offsets.tolist())
        for o in bid.orders
    ]


def bid_of(function, offers=FOUR, **settings):
    return function(offers, MarketRules(), Context(StrategySettings(**settings)))


def test_the_papers_score_as_a_users_gives_the_default_bid(tmp_path):
    example(SCORE, tmp_path)
    for seed, minutes in [(1, 60), (2, 60), (3, 15)]:
        fleet, rules = flexagg.generate_fleet(1500, seed), MarketRules(slot_minutes=minutes)
        expected = orders(flexagg.aggregate(fleet, "dp", rules))
        assert expected
        assert orders(flexagg.aggregate(fleet, "mine", rules)) == expected


def test_another_score_gives_another_valid_bid_and_compiles_once():
    def lowest_mse(candidate_kw, current_kw, target_kw):
        if target_kw > 1e4:
            return current_kw[1000]
        squares = 0.0
        for kw in candidate_kw:
            squares += (kw - target_kw) ** 2
        return squares / len(candidate_kw)

    mine = flexagg.heuristic("dp", score=lowest_mse)
    bid = bid_of(mine, OFFERS)
    assert bid.orders
    assert orders(bid) != orders(flexagg.aggregate(FLEET, "dp"))
    with event.install_recorder("numba:compile") as compilations:
        travelled = cloudpickle.loads(cloudpickle.dumps(mine))
        assert orders(bid_of(travelled, OFFERS)) == orders(bid)
    assert not compilations.buffer
    flexagg.register_strategy("mine", mine)
    assert flexagg.verify_bid(FLEET, flexagg.aggregate(FLEET, "mine"), MarketRules()).ok
    with pytest.raises(InputError, match="lowest_mse failed: index is out of bounds"):
        flexagg.aggregate(FLEET, "mine", MarketRules(lot_kw=2e4))


def calls_python(candidate_kw, current_kw, target_kw):
    return orders(candidate_kw)


def writes(candidate_kw, current_kw, target_kw):
    current_kw[0] = 0.0
    return 0.0


@pytest.mark.parametrize(
    ("score", "cause"),
    [
        (calls_python, r"Untyped global name 'orders'.*\(line \d+\)"),
        (writes, "readonly"),
        (lambda candidate_kw, current_kw, target_kw: candidate_kw, "can return readonly array"),
        (lambda candidate_kw: 0.0, "3 arguments, not 1"),
        (3, "not a plain function"),
    ],
)
def test_a_score_that_cannot_be_compiled_says_why_and_what_is_allowed(score, cause):
    with pytest.raises(InputError, match=f"{cause}.*It may use arithmetic"):
        flexagg.heuristic("dp", score=score)


def test_the_initialisation_example(tmp_path):
    example(INITIALISE, tmp_path)
    bid = flexagg.aggregate(FLEET, "mine")
    assert OFFERS.lengths[bid.members].max() == 2
    assert min(order.latest_slot - order.earliest_slot for order in bid.orders) >= 3


def test_the_examination_example(tmp_path):
    example(EXAMINE, tmp_path)
    bid = flexagg.aggregate(FLEET, "mine")
    assert bid.phases < flexagg.aggregate(FLEET, "dtf").phases
    assert OFFERS.energy_kwh[bid.members].sum() >= OFFERS.energy_kwh.sum() / 2


@pytest.mark.parametrize(
    ("initialise", "fault"),
    [
        (lambda pool: pool.start_from(0, [4]), "offer 4, which is not in pool.offers"),
        (lambda pool: pool.start_from(-1, []), "offer -1, which is not in pool.offers"),
        (lambda pool: pool.start_from(0, [1]), "offer 0, which is used up"),
        (lambda pool: pool.start_from(0, [1, 0]), "in the start twice"),
        (lambda pool: pool.start_from(0, pool.unused), "np.flatnonzero"),
        (lambda pool: pool.start_from(2, [0], 3), "offer 2, which has less flexibility"),
        (lambda pool: pool.start_among(pool.unused, 0), "at least 1"),
        (lambda pool: pool.start_among([0, 1]), "True or False for each of the 4"),
        (lambda pool: pool.unused, "returned ndarray"),
    ],
)
def test_an_unsound_start_is_refused(initialise, fault):
    with pytest.raises(InputError, match=fault):
        bid_of(flexagg.heuristic("lp", initialise=initialise))


def test_a_start_of_ones_own_is_followed():
    def last_two(pool):
        return None if pool.phases else pool.start_from(np.int32(3), [2])

    assert orders(bid_of(flexagg.heuristic("lp", initialise=last_two)))[0][3] == [3, 2]


def test_custom_phases_can_travel_to_a_worker():
    mine = flexagg.heuristic(
        "lp",
        initialise=lambda pool: pool.start_among(pool.offers.lengths == 1),
        examine=lambda aggregate, pool: False,
    )
    assert bid_of(cloudpickle.loads(cloudpickle.dumps(mine))).members.tolist() == [2, 3]


def test_no_examination_can_hang_the_loop():
    never_flat = Offers.of([(0, 1, [70, 1, 70])] * 30)
    endless = flexagg.heuristic("lp", examine=lambda aggregate, pool: True)
    assert bid_of(endless, never_flat).phases == 30
    assert bid_of(endless, never_flat, max_phases=4).phases == 4
    with pytest.raises(InputError, match="returned NoneType"):
        bid_of(flexagg.heuristic("lp", examine=lambda aggregate, pool: None))
    for spoil in (lambda _, pool: pool.unused.fill(1), lambda _, pool: pool.offers.bounds.fill(9)):
        with pytest.raises(ValueError, match="read-only"):
            bid_of(flexagg.heuristic("lp", examine=spoil))
