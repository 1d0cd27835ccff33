import datetime as dt

import numpy as np
import pytest

import flexagg
from flexagg.bidding.two_auctions import first_auction
from flexagg.forecast.prices import PriceScenarios
from flexagg.market.rules import MARKETS
from flexagg.model.offers import make_offers
from flexagg.model.prices import synthetic_prices
from flexagg.model.time_grid import midnight_utc
from flexagg.strategies.context import Context
from flexagg.strategies.registry import STRATEGIES
from flexagg.studies.evaluation import settle_bid
from flexagg.studies.period import Period
from tests.helpers import fleet_of, write_prices

NORDPOOL = MARKETS["nordpool"]
# By day; overnight; and too long for either side of midnight.
MIXED = fleet_of(*[(8, 17, 10, 10), (18, 31, 10, 10), (21, 27, 40, 10)] * 100)


def terms(bid, day):
    """All that the auction for the period's first or second day is told, and its fixed plan."""
    orders = [o.purchases_kw(192).tolist() for o in bid.orders if f"DAY{day}" in o.name]
    starts = bid.plan[bid.remainder]
    return orders, starts[(starts >= 96) == (day == 2)].tolist()


@pytest.mark.parametrize("name", ["forecast", "fit", "group"])
@pytest.mark.parametrize("day", [dt.date(2001, 2, 7), dt.date(2001, 3, 25)])
def test_each_auction_knows_only_what_was_published_by_its_gate_closure(name, day):
    def bid(changed_from):
        series = synthetic_prices()
        later = series.start_utc >= midnight_utc(
            day + dt.timedelta(changed_from), NORDPOOL.timezone
        )
        series.eur_mwh[later] = np.random.default_rng(0).normal(0, 500, later.sum())
        return flexagg.aggregate(MIXED, name, NORDPOOL, prices=series, day=day)

    honest = bid(999)
    assert [terms(bid(1), n) for n in (1, 2)] == [terms(honest, n) for n in (1, 2)]
    assert terms(bid(0), 1) == terms(honest, 1)
    if day.month == 2:  # The check can fail: the second auction does use the first day's prices.
        assert terms(bid(0), 2) != terms(honest, 2)


@pytest.mark.parametrize("name", ["dp", "fit", "group"])
def test_each_vehicle_takes_one_of_three_ways(name):
    bid = flexagg.aggregate(MIXED, name, NORDPOOL)
    ways = [{order[len(name) + 1 :][:4] for order in bid.order_names[kind::3]} for kind in range(3)]
    assert (ways[0] - {""}, ways[1] - {""}, ways[2]) == ({"DAY1"}, {"DAY2"}, {""})


def test_vehicles_take_the_evening_where_it_is_cheaper(tmp_path):
    path = write_prices(tmp_path / "p.csv", price=lambda hour: np.where(hour >= 22, 5, 40))
    fleet = fleet_of(*[(18, 31, 10, 10)] * 100)
    bid = flexagg.aggregate(fleet, "group", NORDPOOL, prices=flexagg.read_prices(path))
    assert set(bid.plan) == {88}


def test_the_fixed_plan_is_bought_in_lots_and_a_rejected_morning_starts_at_midnight():
    fleet = fleet_of(*[(18, 31, 10, 10)] * 10, *[(12, 13, 10, 10)] * 14)
    settings = flexagg.StrategySettings(price_limit_eur_mwh=1)
    bid = flexagg.aggregate(fleet, "group", NORDPOOL, settings=settings)
    period = Period(np.full(192, 30.0))
    settled = settle_bid(bid, make_offers(fleet, 15), NORDPOOL, period)
    assert settled.starts.tolist() == [96] * 10 + [48] * 14
    assert (settled.planned_kw.max(), settled.imbalance_kwh) == (100, 40 + 100)


@pytest.mark.parametrize("name", ["sa", "dp", "fit", "group"])
def test_orders_keep_to_the_largest_block(name):
    fleet, rules = fleet_of(*[(23, 31, 10, 10)] * 900), NORDPOOL.changed(max_order_mw=1)
    bid = flexagg.aggregate(fleet, name, rules)
    assert 500 < max(order.purchases_kw(192).max() for order in bid.orders) <= 1000
    assert make_offers(fleet, 15).load_kw(bid.plan).sum() == 900 * 40


def test_a_bid_for_ordinary_days_is_not_cleared_on_a_day_of_25_hours(cli, no_figures):
    write_prices("p.csv", "2024-10-20", days=10)
    cli("generate --size 300")
    cli("aggregate --algo dp --market nordpool")
    assert "same date" in cli.error("evaluate --prices p.csv --date 2024-10-27")
    cli("aggregate --algo dp --market nordpool --date 2024-10-27")
    cli("verify")
    cli("evaluate --prices p.csv --date 2024-10-27")
    assert "tick" in cli.error("aggregate --algo dp --market nordpool --price-limit 30.005")


def test_a_backtest_crosses_a_clock_change(tmp_path):
    series = flexagg.read_prices(write_prices(tmp_path / "p.csv", "2024-09-27", days=32))
    costs = flexagg.backtest(MIXED, "dp,timer,group", series, NORDPOOL, jobs=1).by_day("cost_eur")
    assert costs.index.tolist() == [dt.date(2024, 10, 26), dt.date(2024, 10, 27)]
    assert (costs["optimal"] <= costs["group"] + 1e-9).all()
    assert (costs["group"] < costs["plug_in"]).all()


def test_a_fleet_that_moves_the_price_is_divided_between_the_two_days():
    fleet, evening = fleet_of(*[(22, 26, 10, 10)] * 2000), np.arange(192) < 96
    prices = np.where(evening, 30.0, 20) + np.array([[0], [0.01]])
    context = Context(known_prices=PriceScenarios(prices, np.full(2, 0.5)))

    def evening_share(impact):
        rules = NORDPOOL.changed(impact=impact)
        bid = first_auction(STRATEGIES["group"], make_offers(fleet, 15), rules, context)
        return (bid.plan < 96).mean()

    assert evening_share(0) == 0
    # The marginal prices are equal at 3.75 MW in the evening and 6.25 MW in the morning.
    assert evening_share(200) == pytest.approx(0.375, abs=0.06)
