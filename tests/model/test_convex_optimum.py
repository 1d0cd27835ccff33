import numpy as np
import pytest
from scipy import optimize

from flexagg import generate_fleet, make_offers
from flexagg.model.convex_optimum import convex_optimum
from flexagg.model.offers import AWAY
from flexagg.strategies.spreading import fixed_plan
from flexagg.studies.optimum import OfferPlanner

PRICES = 30 + 8 * np.sin(np.arange(48) / 4) + np.random.default_rng(0).normal(0, 2, 48)
NOBODY = np.empty(0, np.int64)


def cost(load_kw, slopes):
    return load_kw @ (PRICES + slopes * load_kw)


def optimum(offers, slopes, **limits):
    part = OfferPlanner(offers, keeps_starts=True).part(slice(None), PRICES, NOBODY)
    (mixture,), gap = convex_optimum([part], slopes, **limits)
    return mixture, gap


@pytest.mark.parametrize("limits", [{}, {"max_gap": 0.02}], ids=["default", "stopped early"])
def test_the_gap_holds_against_a_general_solver(limits):
    offers, slopes = make_offers(generate_fleet(5, 1), 60), np.linspace(1, 3, 48)
    columns = [
        (number, offers.load_kw(np.where(np.arange(5) == number, start, AWAY)))
        for number in range(5)
        for start in range(offers.earliest[number], offers.latest[number] + 1)
    ]
    owner, loads_kw = map(np.array, zip(*columns, strict=True))
    solved = optimize.minimize(
        lambda weights: cost(weights @ loads_kw, slopes),
        1 / np.bincount(owner)[owner],
        jac=lambda weights: loads_kw @ (PRICES + 2 * slopes * (weights @ loads_kw)),
        bounds=optimize.Bounds(0, 1),
        constraints=optimize.LinearConstraint(owner == np.arange(5)[:, None], 1, 1),
        method="SLSQP",
        options={"ftol": 1e-10, "maxiter": 500},
    )
    mixture, gap = optimum(offers, slopes, **limits)
    found = cost(mixture.load_kw, slopes)
    assert gap <= limits.get("max_gap", 0.001)
    assert found * (1 - gap) - 1e-6 <= solved.fun <= found + 1e-6


def test_whole_vehicles_come_near_the_optimum_and_far_below_a_price_taker():
    offers, slopes = make_offers(generate_fleet(3000, 0), 60), np.full(48, 0.002)
    mixture, _ = optimum(offers, slopes)
    least = cost(mixture.load_kw, slopes)
    for starts in (mixture.starts(), fixed_plan(offers, PRICES, slopes)):
        assert ((offers.earliest <= starts) & (starts <= offers.latest)).all()
        assert cost(offers.load_kw(starts), slopes) == pytest.approx(least, rel=0.002)
    assert cost(offers.load_kw(offers.cheapest_starts(PRICES)), slopes) > 1.1 * least
