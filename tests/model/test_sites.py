from dataclasses import replace

import numpy as np
import pytest

from flexagg.model.settings import LimitSettings
from flexagg.model.sites import NO_SITE, Sites, site_keys
from flexagg.model.time_grid import DANISH_TIME, TimeGrid

LISTED, UNLISTED = 5, 7
KEYS = np.array([UNLISTED, LISTED])
SITES = Sites(np.array([LISTED]), np.full((1, 96), 20.0))
GRID = TimeGrid(0, 60, 3, "UTC")


def test_a_sites_key_depends_only_on_its_name():
    first, second, blank = site_keys(np.array(["a", "b", ""], dtype=object))
    assert site_keys(np.array(["b", "a"], dtype=object)).tolist() == [second, first]
    assert first != second
    assert blank == NO_SITE


def test_the_portfolios_limit_applies_to_sites_that_have_none():
    assert not Sites()
    assert SITES.are_limited(KEYS).tolist() == [False, True]
    limited = replace(SITES, portfolio_kw=np.full(96, 30.0))
    assert limited.are_limited(KEYS).all()
    assert limited.highest_kw(KEYS).tolist() == [30, 20]
    assert limited.by_slot(KEYS, GRID).capacity_kw().tolist() == [30, 30, 30]
    assert limited.by_slot(KEYS[1:], GRID).capacity_kw().tolist() == [20, 20, 20]


def test_a_slot_takes_the_lowest_or_the_mean_limit_of_its_local_quarters():
    limit_kw = np.full((1, 96), 20.0)
    limit_kw[0, 9] = 4  # 02:15 in Denmark is 01:15 UTC.
    sites = Sites(np.array([LISTED]), limit_kw, timezone=DANISH_TIME)
    for lowest, expected_kw in ((True, [20, 4, 20]), (False, [20, 16, 20])):
        limits = sites.by_slot(KEYS, GRID, lowest=lowest)
        assert limits.in_slots_kw()[limits.rows].tolist() == [[np.inf] * 3, expected_kw]


@pytest.mark.parametrize("text", ["16A", "3x16A", "1 x 16 a", "0-12=16A,12-24=3x16A"])
def test_a_limit_in_amperes_is_the_same_current_at_any_voltage(text):
    sites = Sites().with_limits(text, None)
    assert sites.is_default_per_phase
    assert sites.default_kw == pytest.approx(11.04)
    assert sites.at_voltage(115).default_kw == pytest.approx(5.52)
    assert not sites.with_limits(16, None).is_default_per_phase


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({"site_limit": "0-12=16A,12-24=11"}, "use one unit"),
        ({"site_limit": "13x16A"}, "that is no limit"),
        ({"portfolio_limit": "16A"}, "only a site has phases"),
    ],
)
def test_a_current_that_cannot_be_a_limit_is_refused(limits, cause):
    with pytest.raises(ValueError, match=cause):
        LimitSettings(**limits)
