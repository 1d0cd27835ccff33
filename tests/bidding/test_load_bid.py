import numpy as np
import pytest

from flexagg.bidding.load_bid import bid_by_load, plugged_in_kw
from flexagg.config import Config
from flexagg.forecast.prices import PriceScenarios
from flexagg.model.sites import Sites
from tests.scheduling.cases import DAY, PAUSING, each_site, hours, needs_of

RULES = (
    Config().changed(market="nordpool").market.changed(lot_kw=10, timezone="UTC", zero_periods=True)
)
DAYS = RULES.delivery_days(DAY.first_day, 2)
SLOTS_AN_HOUR = DAYS.slots // 48


def bid(rows, sites, *cheapest_hours, in_groups=False, impact=0):
    """Each scenario lists its cheapest hours. Otherwise the price rises slowly."""
    prices = np.tile(100.0 + np.arange(48), (len(cheapest_hours), 1))
    for scenario, cheapest in enumerate(cheapest_hours):
        prices[scenario, cheapest] = np.arange(len(cheapest))
    weights = np.full(len(prices), 1 / len(prices))
    scenarios = PriceScenarios(np.repeat(prices, SLOTS_AN_HOUR, axis=1), weights)
    needs = needs_of(*rows, settings=PAUSING)
    rules = RULES.changed(impact=impact)
    return bid_by_load(needs, sites, DAYS, scenarios, rules, in_groups=in_groups)


def by_hour_kw(load_kw):
    means_kw = load_kw.reshape(24, -1).mean(axis=1).round(6)
    return {int(hour): float(means_kw[hour]) for hour in np.flatnonzero(means_kw)}


def test_a_fixed_plan_fills_the_cheapest_hours_up_to_the_limit():
    found = bid([(0, 10, 20, 10)] * 4, each_site(30), [5, 2, 8])
    assert by_hour_kw(found.fixed_kw) == {5: 30, 2: 30, 8: 20}
    assert (found.groups, found.later_kwh, found.unserved_kwh) == ([], 0, 0)


def test_a_load_that_moves_the_price_is_spread_to_equal_marginal_prices():
    """The prices are 0, 1 and 2, and each 100 kW add 2 to the marginal price."""
    found = bid([(0, 10, 10, 10)] * 30, Sites(), [5, 2, 8], impact=1000)
    assert by_hour_kw(found.fixed_kw) == pytest.approx({5: 150, 2: 100, 8: 50}, abs=7)


def test_energy_that_is_cheaper_tomorrow_is_left_to_its_auction():
    found = bid([(20, 30, 30, 10)], Sites(), [26, 22, 27])
    assert (by_hour_kw(found.fixed_kw), found.later_kwh) == ({22: 10}, pytest.approx(20))


def test_energy_that_does_not_fit_is_not_bought():
    found = bid([(0, 2, 20, 10)] * 2, each_site(15), [0])
    assert (by_hour_kw(found.fixed_kw), found.unserved_kwh) == ({0: 15, 1: 15}, pytest.approx(10))


def test_each_scenario_gives_a_block_that_the_site_can_take():
    found = bid([(0, 10, 10, 10)] * 6, each_site(40), [1, 2], [7, 6], in_groups=True)
    (group,) = found.groups
    blocks = list(map(by_hour_kw, group.volumes_kw))
    assert {1: 40, 2: 20} in blocks
    assert {7: 40, 6: 20} in blocks
    assert (group.volumes_kw.max(), group.sessions, found.fixed_kw.any()) == (40, 6, False)


def test_lots_are_not_rounded_up_past_a_limit():
    (group,) = bid([(0, 10, 10, 10)] * 6, each_site(38), [1, 2], [7, 6], in_groups=True).groups
    assert group.volumes_kw.max() == 30


def test_the_plugged_in_power_is_summed_by_site_and_for_the_portfolio():
    needs = needs_of((0, 1.5, 1, 7), (1, 3, 1, 11), (2, 3, 1, 4))
    found_kw = plugged_in_kw(needs, np.array([1, 2, 1]), hours(3))
    assert found_kw.tolist() == [[7, 18, 15], [7, 7, 4], [0, 11, 11]]
