import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

import flexagg
from flexagg import Context, MarketRules, Offers
from flexagg.bidding.whole_bid import make_bid
from flexagg.forecast.prices import PriceScenarios
from flexagg.model.classes import classes_of
from flexagg.model.offers import make_offers
from flexagg.model.prices import synthetic_prices
from flexagg.model.time_grid import midnight_utc
from flexagg.strategies.baselines import forecast, timer
from flexagg.strategies.registry import STRATEGIES
from flexagg.studies.evaluation import settle_bid
from flexagg.studies.period import Period, StudyPrices, context_for

ZONE = "Europe/Copenhagen"


def dips(*hours):
    """One equally likely scenario for each hour: 50 EUR/MWh, but 10 in that hour."""
    spot = np.array([np.where(np.arange(48) == hour, 10.0, 50) for hour in hours])
    return PriceScenarios(spot, np.full(len(hours), 1 / len(hours)))


def test_the_timer_centres_on_half_past_three():
    offers = Offers.of(
        [(18, 30, [1]), (18, 30, [1] * 3), (18, 22, [1]), (1, 6, [1]), (30, 33, [1])]
    )
    assert timer(offers, MarketRules(), Context()).plan.tolist() == [27, 26, 22, 3, 30]


def test_the_forecast_forgets_all_but_28_periods():
    context = Context(known_prices=dips(*[20] * 40, *[25] * 15, *[22] * 13))
    assert forecast(Offers.of([(18, 30, [1])]), MarketRules(), context).plan.tolist() == [25]


@pytest.mark.parametrize("name", ["fit", "group"])
def test_the_orders_follow_whichever_dip_comes(name):
    offers, history = Offers.of([(18, 30, [5])] * 100), dips(20, 24, 29)
    bid = make_bid(STRATEGIES[name], offers, MarketRules(), Context(known_prices=history))
    for spot in history.spot_eur_mwh:
        assert settle_bid(bid, offers, MarketRules(), Period(spot)).cost_eur == pytest.approx(5)


@pytest.mark.parametrize("name", ["fit", "group"])
def test_the_auction_is_not_offered_an_hour_that_the_tariff_spoils(name):
    tariff = np.where(np.arange(48) == 20, 500.0, 0)
    offers, history = (
        Offers.of([(18, 30, [5])] * 100),
        replace(dips(20, 24, 29), tariff_eur_mwh=tariff),
    )
    bid = make_bid(STRATEGIES[name], offers, MarketRules(), Context(known_prices=history))
    periods = [Period(spot, tariff_eur_mwh=tariff) for spot in history.spot_eur_mwh]
    assert [settle_bid(bid, offers, MarketRules(), p).cost_eur for p in periods] == pytest.approx(
        [25, 5, 5]
    )


def test_fit_reaches_99_percent_on_the_average_day():
    fleet = flexagg.generate_fleet(40_000, 0)
    row = flexagg.evaluate(fleet, {"fit": flexagg.aggregate(fleet, "fit")}).table.loc["fit"]
    assert row["share_of_optimal_pct"] >= 99
    assert row["participation_pct"] > 80


def test_classes_keep_all_energy_and_do_not_grow_with_the_fleet():
    offers = make_offers(flexagg.generate_fleet(100_000, 0))
    classes = classes_of(offers)
    assert len(classes.offers) < 1500
    assert classes.offers.load_kw(classes.offers.latest) == pytest.approx(
        offers.load_kw(offers.latest)
    )


@pytest.mark.parametrize("name", ["forecast", "fit", "group"])
@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("day", [dt.date(2001, 2, 10), dt.date(2001, 3, 26), dt.date(2001, 3, 27)])
def test_later_prices_cannot_change_a_bid_but_the_last_known_day_can(name, minutes, day):
    series, fleet = synthetic_prices(), flexagg.generate_fleet(600, 1)
    noise = np.random.default_rng(0).normal(0, 120, len(series))

    def bid(changed_from):
        later = series.start_utc >= midnight_utc(changed_from, ZONE)
        prices = replace(series, eur_mwh=np.where(later, noise, series.eur_mwh))
        made = flexagg.aggregate(
            fleet, name, MarketRules(slot_minutes=minutes), prices=prices, day=day
        )
        parts = [value for order in made.orders for value in vars(order).values()]
        return [np.asarray(part).tolist() for part in (made.plan, *parts)]

    assert bid(day) == bid(dt.date(2002, 1, 1)) != bid(day - dt.timedelta(2))


def test_recent_and_like_days_weigh_more():
    settings = flexagg.StrategySettings(history_days=16, half_life_days=7, like_day_weight=3)
    saturday = dt.date(2001, 2, 10)
    history = context_for(
        StudyPrices(synthetic_prices()), saturday, MarketRules(), settings
    ).history
    by_age = dict(zip(range(16, 1, -1), history.weights, strict=True))
    assert by_age[7] / by_age[14] == pytest.approx(2)
    assert by_age[7] / by_age[8] == pytest.approx(3 * 2 ** (1 / 7))


def heat_pumps(count):
    random = np.random.default_rng(0)
    first, power_kw = random.integers(20, 25, count), random.uniform(1.5, 3.5, count)
    return Offers.of([(h, h + 4, [kw, kw]) for h, kw in zip(first, power_kw, strict=True)])


@pytest.mark.parametrize("scenarios", [1, 30])
@pytest.mark.parametrize("count", [40, 150, 400, 20_000])
def test_group_orders_only_if_it_expects_that_to_pay_for_the_rounding(count, scenarios):
    offers, rules = heat_pumps(count), MarketRules()
    noise = np.random.default_rng(1).normal(0, 0.7, (scenarios, 48))
    spot = 30 + np.abs(np.arange(48) - 27) + noise
    context = Context(known_prices=PriceScenarios(spot, np.full(scenarios, 1 / scenarios)))
    grouped, fixed = (
        make_bid(STRATEGIES[n], offers, rules, context) for n in ("group", "forecast")
    )
    assert bool(grouped.orders) == (count == 20_000)
    if scenarios > 1 or not grouped.orders:
        grouped_eur, fixed_eur = (
            sum(settle_bid(bid, offers, rules, Period(prices)).costs.total_eur for prices in spot)
            for bid in (grouped, fixed)
        )
        assert grouped_eur <= fixed_eur
