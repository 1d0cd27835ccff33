"""The backtest, the replay, the daily commands and `evaluate` are one engine, with one settlement."""

import datetime as dt
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexagg
from flexagg.bidding import day_bid
from flexagg.forecast.sessions import Calendar, SessionForecaster, SessionHistory
from flexagg.formats.tariffs import read_tariff
from flexagg.model.market_data import MarketData
from flexagg.model.sessions import Sessions
from flexagg.model.sites import Sites
from flexagg.model.time_grid import ONE_DAY, midnight_utc
from flexagg.strategies.registry import STRATEGIES
from flexagg.studies import period as known_prices
from flexagg.studies.replay.accounts import settle_accounts
from flexagg.studies.replay.loop import ReplayLoop
from flexagg.studies.replay.setup import ScoredDays
from flexagg.studies.workers import Workers
from flexagg.trading.follow_bid_policy import FollowBidPolicy
from flexagg.trading.policy import find_traders
from flexagg.trading.rolling_policy import RollingPolicy
from tests.helpers import fleet_of, write_prices
from tests.trading.files import read

CENT, ZONE, TARIFF = 0.005, "Europe/Copenhagen", "17-21=90,21-17=15"
PARTS = ["spot_eur", "imbalance_eur", "tariff_eur", "cost_eur"]


def write_fleet(size=400):
    """Stays by day, overnight, too short, and from just after midnight."""
    random = np.random.default_rng(0)
    arrival_h = np.sort(random.uniform(0, 23.9, size).round(3))
    stay_h = random.choice([0.7, 5, 11, 14, 20], size)
    energy_kwh = np.minimum(random.uniform(3, 45, size), 10.9 * stay_h).round(2)
    columns = {"arrival_h": arrival_h, "departure_h": arrival_h + stay_h, "energy_kwh": energy_kwh}
    Path("results/run").mkdir(parents=True)
    pd.DataFrame(columns).assign(power_kw=11).to_csv("results/run/fleet.csv", index_label="id")


@pytest.mark.parametrize(("algo", "zone"), [("fit", "DK1"), ("group", "FI"), ("dp", "DK1")])
def test_a_backtest_equals_a_loop_of_bid_and_dispatch(cli, no_figures, monkeypatch, algo, zone):
    monkeypatch.setattr("flexagg.studies.backtest.DAYS_PER_TASK", 2)
    spot = pd.read_csv(write_prices("p.csv", "2024-09-26", days=34, minutes=15, zones=[zone]))
    balancing = {f"{zone}_up": spot[zone] + 30, f"{zone}_down": spot[zone] - 11}
    spot[["time_utc"]].assign(**balancing).to_csv("b.csv", index=False)
    write_fleet()
    terms = "--prices p.csv --tariff 17-21=90,21-17=15"
    summary = cli.json(
        f"backtest {terms} --balancing b.csv --market nordpool --algo {algo} --jobs 1"
    )
    days = pd.read_csv("results/run/backtest/delivery_days.csv", index_col="date")
    assert days.index.tolist() == [f"2024-10-{day}" for day in range(25, 30)]  # One has 25 hours.

    traded = {}
    for day in days.index:
        if day == days.index[-1]:
            cli("generate --size 0")  # The last day only serves those that waited.
        cli(f"bid {terms} --algo {algo} --date {day}", *["--first-day"] * (day == days.index[0]))
        traded[day] = cli.json(f"dispatch --prices p.csv --balancing b.csv --date {day}")
    loop = pd.DataFrame(traded).T
    assert loop[PARTS].to_numpy(float) == pytest.approx(days[PARTS].to_numpy(), abs=CENT)
    imbalance_kwh = (loop["shortage_kwh"] + loop["surplus_kwh"]).sum()
    found = summary["strategies"][algo]
    assert found["cost_eur"] == pytest.approx(loop["cost_eur"].sum(), abs=CENT)
    assert 1000 * found["imbalance_mwh"] == pytest.approx(imbalance_kwh)
    assert loop[PARTS].abs().to_numpy().min() > 0

    daily = pd.read_csv("results/run/backtest/daily.csv")
    energy_kwh = daily.pivot(index="date", columns="strategy", values="energy_kwh")
    assert energy_kwh[algo].to_numpy() == pytest.approx(energy_kwh["plug_in"].to_numpy(), abs=0.1)


@pytest.mark.parametrize("algo", ["group", "dp"])
def test_a_replay_with_a_backtests_knowledge_and_policy_agrees_to_the_cent(cli, algo):
    series = flexagg.read_prices(write_prices("p.csv", "2024-09-20", days=41, minutes=15))
    write_fleet()
    fleet, config = flexagg.read_fleet("results/run/fleet.csv"), flexagg.Config(market="nordpool")
    days = [dt.date(2024, 10, 21) + number * ONE_DAY for number in range(8)]  # One has 25 hours.
    backtest = flexagg.backtest(
        fleet,
        algo,
        series,
        config.market,
        first_day=days[0],
        last_day=days[-1],
        tariff=TARIFF,
        jobs=1,
    )

    sessions = Sessions.joined([Sessions.of_fleet(fleet, day, ZONE) for day in days])
    records = SessionHistory(sessions.by_arrival(), ZONE)
    # A replay's sessions are in the order of their arrival, so the backtest's fleet must be too.
    assert (records.sessions.ids == sessions.ids).all()
    market_data = MarketData(series, read_tariff(TARIFF))
    scored = ScoredDays.of(records, days[0], days[-1], market_data, config, Sites())
    forecaster = SessionForecaster(records, Calendar(), days[-1], records)
    costs_eur = {}
    for policy in (FollowBidPolicy(), RollingPolicy()):
        loop = ReplayLoop(scored, forecaster, find_traders(algo, config), policy)
        accounts = loop.empty_accounts()
        for number, traded in enumerate(loop.trade(Workers(1), lambda _: None)):
            loop.enter(accounts, number, traded)
        daily = settle_accounts(scored, accounts).daily
        costs_eur[policy.name] = daily.loc[daily["strategy"] == algo, PARTS].to_numpy()
    expected_eur = backtest.delivery_days[PARTS].to_numpy()
    assert costs_eur["follow_bid"] == pytest.approx(expected_eur, abs=CENT)
    assert costs_eur["rolling"] != pytest.approx(expected_eur, abs=CENT)


def test_evaluate_costs_what_trading_one_days_arrivals_does(cli, no_figures):
    write_prices("p.csv", "2024-09-20", days=41)
    cli("generate --size 600")
    terms = "--prices p.csv --tariff 0-6=20"
    cli(f"aggregate --algo group --market nordpool {terms} --date 2024-10-22")
    study = cli.json(f"evaluate {terms} --date 2024-10-22")["strategies"]["group"]
    cli(f"bid {terms} --date 2024-10-22 --first-day")
    cli("generate --size 0")
    cli(f"bid {terms} --date 2024-10-23")
    days = [cli.json(f"dispatch --prices p.csv --date 2024-10-{day}") for day in (22, 23)]
    assert study["cost_eur"] == pytest.approx(sum(day["cost_eur"] for day in days), abs=CENT)


def test_dispatch_charges_the_tariff_of_the_bid_unless_it_is_given_another(small_run):
    expected = small_run.json("bid --prices p.csv --date 2024-10-24 --tariff 0-24=100")
    found = small_run.json("dispatch --prices p.csv --date 2024-10-24")
    assert found["tariff_eur"] == pytest.approx(found["charged_kwh"] / 10)
    assert expected["expected_tariff_eur"] == pytest.approx(found["tariff_eur"], abs=CENT)
    assert found["cost_eur"] == pytest.approx(sum(found[part] for part in PARTS[:3]))
    other = small_run.json("dispatch --prices p.csv --date 2024-10-24 --tariff 0-24=50")
    assert other["tariff_eur"] == pytest.approx(found["tariff_eur"] / 2)


def test_the_first_auction_sees_yesterdays_prices(cli, no_figures):
    prices = pd.read_csv(write_prices("p.csv", "2024-09-20", days=34))  # To 23 October.
    Path("results/run").mkdir(parents=True)
    workplace = "".join(f"v{n},8,17,10,11\n" for n in range(100))
    Path("results/run/fleet.csv").write_text(
        "id,arrival_h,departure_h,energy_kwh,power_kw\n" + workplace
    )
    bids = []
    for noon_eur_mwh in (38, -500):
        prices.loc[len(prices) - 12, "DK1"] = noon_eur_mwh
        prices.to_csv("p.csv", index=False)
        cli("bid --prices p.csv --date 2024-10-24 --first-day")
        bids.append(set(read("orders.csv")["start"]))
        shutil.rmtree("results/run/trading")
    assert ["2024-10-24T12:00+02:00" in starts for starts in bids] == [False, True]


DAY = dt.date(2017, 2, 1)
MIXED = fleet_of(*[(8, 17, 10, 10), (18, 31, 10, 10)] * 100)


def bids_until_the_auction_for_day(series, market, monkeypatch):
    """What `group` answers in a backtest, in each auction that closes before DAY begins."""
    answers, group = [], STRATEGIES["group"]

    def watched(offers, rules, context):
        bid = group.function(offers, rules, context)
        second_auction = rules.one_day_orders and offers.earliest.min() * rules.slot_h >= 24
        if context.day + ONE_DAY * int(second_auction) <= DAY:
            answers.append([bid.plan.tolist(), *(o.volumes_kw.tolist() for o in bid.orders)])
        return bid

    with monkeypatch.context() as patch:
        patch.setitem(STRATEGIES, "group", replace(group, function=watched))
        flexagg.backtest(MIXED, "group", series, flexagg.MARKETS[market], jobs=1)
    assert len(answers) >= 3
    return answers


def bids_stay_when_the_days_prices_change(tmp_path, market, monkeypatch):
    series = flexagg.read_prices(write_prices(tmp_path / "p.csv", days=34))
    start_utc = midnight_utc(DAY, "Europe/Copenhagen")
    on_day = (series.start_utc >= start_utc) & (series.start_utc < start_utc + 86_400)
    noise = np.random.default_rng(0).normal(0, 500, len(series))
    changed = replace(series, eur_mwh=np.where(on_day, noise, series.eur_mwh))
    first, second = (
        bids_until_the_auction_for_day(s, market, monkeypatch) for s in (series, changed)
    )
    return first == second


@pytest.mark.parametrize("market", flexagg.MARKETS)
def test_a_delivery_days_prices_change_no_bid_for_it(tmp_path, monkeypatch, market):
    assert bids_stay_when_the_days_prices_change(tmp_path, market, monkeypatch)


@pytest.mark.parametrize("market", flexagg.MARKETS)
def test_that_check_fails_if_a_bid_plans_on_the_prices_that_settle_it(
    tmp_path, monkeypatch, market
):
    def settled_prices(known, grid):
        spot_eur_mwh = np.nan_to_num(known.spot.means(grid.starts_utc, grid.slot_minutes))
        return known_prices.PriceScenarios(spot_eur_mwh[None], np.ones(1))

    monkeypatch.setattr(MarketData, "known_for_auction", lambda self, _: self)
    monkeypatch.setattr(
        day_bid, "scenarios_for_auction", lambda known, _, grid, *rest: settled_prices(known, grid)
    )
    monkeypatch.setattr(
        known_prices,
        "_past_periods",
        lambda known, day, rules, _: settled_prices(known, rules.delivery_days(day, 2)),
    )
    assert not bids_stay_when_the_days_prices_change(tmp_path, market, monkeypatch)


def test_a_step_is_handed_no_price_of_its_delivery_day(tmp_path):
    series = flexagg.read_prices(write_prices(tmp_path / "p.csv", days=34))
    day = flexagg.MARKETS["nordpool"].delivery_days(DAY)
    known = MarketData(series, None, (series, series)).known_for_auction(day)
    assert (known.spot.end_utc, known.balancing) == (day.start_utc, None)
