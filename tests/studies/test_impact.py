"""A fleet that moves the price, through the commands."""

import numpy as np
import pandas as pd
import pytest

import flexagg
from tests.helpers import write_prices
from tests.trading.records import TERMS, write_market, write_sessions

STEEP = 400
"""With 2,000 vehicles this is the impact of 800,000 at 1 EUR/MWh per 100 MW."""


@pytest.fixture
def fleet(cli, no_figures):
    write_prices("p.csv", days=36)
    cli("generate --size 2000")


def test_evaluate_charges_everyone_the_rise_and_leaves_the_files_prices(cli, fleet):
    cli("aggregate --algo dp,timer --prices p.csv --date 2017-02-01")
    evaluate = "evaluate --prices p.csv --date 2017-02-01"
    without, before = cli.json(evaluate)["strategies"], pd.read_csv("results/run/load.csv")
    found, after = cli.json(f"{evaluate} --impact {STEEP}"), pd.read_csv("results/run/load.csv")
    assert after.filter(like="eur_mwh").equals(before.filter(like="eur_mwh"))
    assert 0 < found["optimal_gap_pct"] < 0.1
    for name in ("plug_in", "timer"):
        rise_eur = STEEP * (after[f"{name}_mw"] ** 2).sum() / 100
        row = found["strategies"][name]
        assert [row["cost_eur"] - without[name]["cost_eur"], row["impact_eur"]] == pytest.approx(
            [rise_eur] * 2, rel=1e-4
        )
    assert after["optimal_mw"].max() < before["optimal_mw"].max() / 2


@pytest.mark.parametrize("market", ["paper", "nordpool"])
def test_strategies_that_allow_for_the_impact_beat_those_that_are_blind(cli, fleet, market):
    rules = flexagg.MARKETS[market].changed(impact=STEEP, lot_kw=10)
    result = flexagg.backtest(
        flexagg.generate_fleet(2000, 0),
        "timer,forecast,fit,group",
        "p.csv",
        rules,
        first_day="2017-02-02",
        jobs=1,
    )
    shares = result.summary()["share_of_optimal_pct"]
    assert shares["timer"] < 0
    assert shares[["forecast", "fit", "group"]].between(80, 100).all()


def test_the_papers_heuristics_stay_blind(cli):
    fleet = flexagg.generate_fleet(2000, 0)
    plain, steep = (
        flexagg.aggregate(fleet, "dp", flexagg.MarketRules(impact=slope)) for slope in (0, STEEP)
    )
    assert plain.order_names.tolist() == steep.order_names.tolist()
    assert plain.plan.tolist() == steep.plan.tolist()


@pytest.mark.parametrize("charging", ["unbroken", "pausing"])
def test_a_replays_costs_follow_from_its_slots(cli, no_figures, charging):
    write_market()
    write_sessions(size=30)
    found = cli.json(
        f"replay s.csv {TERMS} --from 2024-10-21 --to 2024-10-23 --jobs 1 --compare-drivers never "
        f"--algo timer,group --impact 20000 --charging {charging}"
    )
    spot, rows = pd.read_csv("p.csv", index_col=0, parse_dates=True)["DK1"], found["strategies"]
    for name, row in rows.items():
        slots = pd.read_csv(f"results/run/replay/{name}/slots.csv", index_col=0, parse_dates=True)
        load_kw, bought_kw = slots["load_kw"], slots["day_ahead_kw"]
        rise = 0.2 * np.maximum(load_kw, bought_kw)
        cost = load_kw @ (spot.reindex(slots.index, method="ffill") + rise)
        cost_eur = (cost + 7.4 * (load_kw - bought_kw).abs().sum()) / 4000
        assert [row["cost_eur"], row["impact_eur"], row["saving_eur"]] == pytest.approx(
            [cost_eur, load_kw @ rise / 4000, rows["plug_in"]["cost_eur"] - cost_eur], abs=0.01
        )
    assert rows["optimal"]["cost_eur"] < rows["group"]["cost_eur"] < rows["timer"]["cost_eur"]
    assert rows["group"]["peak_kw"] < 0.7 * rows["timer"]["peak_kw"]
    assert 0 < found["optimal_gap_pct"] < 0.1


@pytest.mark.parametrize(
    ("impact", "cause"), [("-1", "from 0 to"), ("steep", "such as 0.6"), ("17-25=1", "17-25")]
)
def test_a_bad_slope_is_refused(cli, impact, cause):
    cli("generate --size 5")
    assert cause in cli.error(f"evaluate --impact {impact}")
