from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from flexagg.model.sites import Sites
from flexagg.scheduling import Needs, perfect_foresight, perfect_foresight_bound, smallest_limit_kw
from tests.scheduling.cases import DAY, UNBROKEN, cases, highs, needs_of, sessions


@given(cases(10))
@settings(max_examples=25)
def test_the_bound_is_that_of_highs(case):
    needs, prices = Needs.of(case.sessions, UNBROKEN), case.price_eur_mwh
    bound = perfect_foresight_bound(needs, case.sites, DAY, prices)
    most_kwh, least_eur = highs(needs, case.limits(), prices)
    assert bound.energy_kwh.sum() == pytest.approx(most_kwh, abs=1e-5)
    assert bound.cost_eur.sum() == pytest.approx(least_eur, abs=1e-5)
    assert bound.load_kw @ prices / 4000 == pytest.approx(least_eur, abs=1e-5)


def test_the_smallest_limit_is_the_mean_power_of_the_densest_span():
    needs = needs_of((0, 10, 20, 10), (2, 4, 16, 10), (3, 5, 20, 10))
    # From 3 to 4 h, the third session must draw 10 kWh, and the second at least 6.
    assert smallest_limit_kw(needs, 900) == pytest.approx(16, abs=1e-3)


@given(sessions(10))
@settings(max_examples=15)
def test_the_smallest_limit_serves_all_and_a_smaller_does_not(drawn):
    on_slots = replace(
        drawn,
        arrival_utc=drawn.arrival_utc // 900 * 900,
        departure_utc=drawn.departure_utc // 900 * 900 + 900,
        energy_kwh=drawn.energy_kwh + 1,
    )
    needs = replace(Needs.of(on_slots, UNBROKEN), min_power_kw=np.zeros(len(drawn)))
    limit_kw = smallest_limit_kw(needs, 900)
    enough_kwh, too_little_kwh = (
        highs(needs, [(np.ones(len(needs)), np.full(96, kw))], np.zeros(96))[0]
        for kw in (limit_kw, 0.99 * limit_kw)
    )
    assert enough_kwh == pytest.approx(needs.energy_kwh.sum(), abs=1e-4)
    assert too_little_kwh < enough_kwh - 1e-6


def test_a_rolling_horizon_keeps_to_the_limit_and_near_the_optimum(monkeypatch):
    random = np.random.default_rng(0)
    arrival_h, stay_h = np.sort(random.uniform(0, 18, 200)), random.uniform(1, 6, 200)
    energy_kwh, prices = 4 * stay_h * random.random(200), random.normal(40, 9, 96)
    needs = needs_of(*zip(arrival_h, arrival_h + stay_h, energy_kwh, [11] * 200, strict=True))
    sites = Sites(portfolio_kw=np.full(96, 150.0))
    whole = perfect_foresight_bound(needs, sites, DAY, prices)
    monkeypatch.setattr(perfect_foresight, "MAX_VARIABLES", 1500)
    rolling = perfect_foresight_bound(needs, sites, DAY, prices)
    assert rolling.load_kw.max() == pytest.approx(150)
    assert not np.allclose(rolling.cost_eur, whole.cost_eur)
    assert rolling.energy_kwh == pytest.approx(needs.energy_kwh)
    assert rolling.cost_eur.sum() == pytest.approx(whole.cost_eur.sum(), rel=0.02)
