import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flexagg.strategies import registry
from tests.helpers import edit, write_prices

HEADER = "id,arrival_h,departure_h,energy_kwh,power_kw\n"


def type_fleet(rows):
    Path("results/run").mkdir(parents=True, exist_ok=True)
    Path("results/run/fleet.csv").write_text(HEADER + rows)


def test_the_cost_can_be_worked_out_again_from_the_files(cli, run):
    prices = pd.read_csv(write_prices("p.csv"))["DK1"].to_numpy()[24:]
    found = cli.json("evaluate --prices p.csv --date 2017-01-02 --spread 0")["strategies"]["dp"]
    vehicles = pd.read_csv(run / "fleet.csv").merge(pd.read_csv(run / "dp/schedule.csv"))
    cost_eur = 0
    for v in vehicles.itertuples():
        profile = np.full(int(np.ceil(v.energy_kwh / v.power_kw)), v.power_kw)
        np.add.at(profile, [0, -1], (v.energy_kwh - profile.sum()) / 2)
        assert v.arrival_h <= v.start_h <= v.departure_h - len(profile)
        cost_eur += profile @ prices[int(v.start_h) :][: len(profile)] / 1000
    assert len(vehicles) == 1500
    assert found["cost_eur"] == pytest.approx(cost_eur)
    assert found["participation_pct"] == pytest.approx(100 * vehicles["order"].notna().mean())
    assert (run / "load.png").read_bytes().startswith(b"\x89PNG")


def test_the_files_keep_their_contract(run):
    record = json.loads((run / "dp/orders.json").read_text())
    assert (record["format_version"], record["slot_minutes"]) == (1, 60)
    keys = "name type volume_mw duration_h earliest_start_h latest_start_h price_limit_eur_mwh"
    assert list(record["orders"][0])[:7] == keys.split()
    assert record["orders"][0]["price_limit_eur_mwh"] == 4000
    assert (run / "dp/members.csv").read_text().startswith("id,order,offset_h\n")
    assert (run / "fleet.csv").read_text().startswith(HEADER)


def test_the_output_says_which_prices(cli, run):
    assert "Energinet" in cli("evaluate").stdout
    write_prices("one.csv", zones=["SE3"])
    write_prices("two.csv", zones=["DK2", "DK1"])
    assert (
        "one.csv, zone SE3, the average day of 2017-01-01"
        in cli("evaluate --prices one.csv").stdout
    )
    assert cli.json("evaluate --prices two.csv")["prices"]["zone"] == "DK1"
    assert "DK2, DK1" in cli.error("evaluate --prices two.csv --zone NO1")
    assert "runs from 2017-01-01 to 2017-01-03" in cli.error(
        "evaluate --prices two.csv --date 2017-01-03"
    )
    assert "give --prices" in cli.error("evaluate --date 2017-01-03")


def test_no_percentage_where_plug_in_earns_money(cli, run):
    write_prices("p.csv", price=lambda hour: -hour - 1)
    for row in cli.json("evaluate --prices p.csv")["strategies"].values():
        assert row["reduction_pct"] is row["share_of_optimal_pct"] is None


def test_a_low_limit_is_rejected_and_pays_the_spread(cli, run):
    what_if = cli.json("evaluate --price-limit 1")["strategies"]
    cli("aggregate --algo dp --price-limit 1")
    found = cli.json("evaluate")["strategies"]
    assert found == what_if
    assert found["dp"]["rejected_orders"] == found["dp"]["orders"] > 0
    assert found["dp"]["saving_eur"] == pytest.approx(-found["dp"]["imbalance_kwh"] * 0.0074)
    assert "market's range" in cli.error("aggregate --algo dp --price-limit 9000")


@pytest.mark.parametrize("size", [0, 1])
def test_a_tiny_fleet_says_why_and_still_evaluates(cli, size):
    cli(f"generate --size {size}")
    assert "No orders" in cli("aggregate --algo all").stdout
    cli("verify")
    found = cli.json("evaluate")["strategies"]
    assert found["dp"]["cost_eur"] == found["plug_in"]["cost_eur"]


def test_a_shortfall_is_reported_and_ids_stay_text(cli):
    type_fleet('=1+1,20.5,22,30,4\n007,18,31,5,4\nNA,18,31,5,4\n"a,b",18,31,0,4\n')
    cli("aggregate --algo dp")
    assert "1 cannot finish in their stay, a shortfall of 24.0 kWh" in cli("evaluate").stdout
    schedule = Path("results/run/dp/schedule.csv").read_text()
    assert schedule == 'id,order,start_h\n\'=1+1,,20.5\n007,,18.0\nNA,,18.0\n"a,b",,18.0\n'


def test_bids_for_another_fleet_are_refused(cli, run):
    cli("generate --size 1500 --seed 4")
    for command in ("evaluate", "verify"):
        assert "another fleet" in cli.error(command)


def test_verify_names_what_an_edit_broke(cli, run):
    member = (run / "dp/members.csv").read_text().splitlines()[1]
    edit(run / "dp/members.csv", member, f"{member}\n{member}")
    assert f"one order: {member.split(',')[0]}:" in cli("verify", code=1).stdout
    assert "members.csv was cut short or edited" in cli.error("evaluate")


def test_aggregate_writes_no_bid_that_fails(cli, run, monkeypatch):
    from flexagg import Bid

    early = registry.Strategy("early", lambda offers, *_: Bid((), offers.earliest - 1))
    monkeypatch.setitem(registry.STRATEGIES, "early", early)
    assert "stay:" in cli("aggregate --algo lp,early", code=1).stderr
    assert [path.parent.name for path in run.glob("*/orders.json")] == ["dp"]


def test_market_rules_and_reading_reach_the_bid(cli, run):
    Path("m.yaml").write_text("lot_kw: 250\nmost_orders: 2\nslot_minutes: 30\n")
    orders = cli.json("aggregate --algo lp --market m.yaml")["strategies"]["lp"]["orders"]
    assert [order["volume_mw"] % 0.25 for order in orders] == [0, 0]
    assert "different time grids" in cli.error("evaluate")
    cli("evaluate --algo lp")
    cli("aggregate --algo lp --reading printed")
    settings = json.loads((run / "lp/orders.json").read_text())["settings"]
    assert not any(settings["strategy"]["reading"].values())
    assert not (run / "lp/schedule.csv").exists()


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("aggregate --algo dp", "Run `flexagg generate` first"),
        ("aggregate --algo db", "no strategy 'db'"),
        ("aggregate --algo dp --market moon", "neither a preset"),
        ("generate --size -1", "size: must be greater"),
        ("generate --config none.yaml", "none.yaml cannot be read"),
    ],
)
def test_bad_input_exits_2(cli, command, cause):
    assert cause in cli.error(command)


def test_a_plugin_cannot_spoil_another_strategys_offers(cli, run, monkeypatch):
    monkeypatch.setitem(registry.STRATEGIES, "late", None)
    Path("late.py").write_text(
        "import flexagg\ndef late(offers, *_):\n    offers.earliest[:] = offers.latest\n"
        "    return flexagg.Bid((), offers.latest)\nflexagg.register_strategy('late', late)"
    )
    alone = cli.json("aggregate --algo dp")["strategies"]["dp"]
    assert cli.json("aggregate --plugin late.py --algo late,dp")["strategies"]["dp"] == alone
    edit("late.py", "import flexagg", "open('nothing')")
    assert "late.py: line 1: FileNotFoundError" in cli.error("aggregate --plugin late.py --algo dp")


def test_the_built_in_day_stands_in_for_2017_only_where_it_is_the_same(cli, run, no_figures):
    result = cli("evaluate --prices 2017.csv")
    assert "built in and gives the same result" in result.stderr
    assert result.stdout == cli("evaluate").stdout
    for command in (
        "evaluate --prices 2018.csv",
        "evaluate --prices 2017.csv --zone DK2",
        "evaluate --prices 2017.csv --date 2017-03-01",
        "evaluate --prices 2017.csv --unit DKK/MWh",
        "aggregate --algo fit --prices 2017.csv",
        "sweep --algo fit --prices 2017.csv",
        "backtest --algo dp --prices 2017.csv",
    ):
        assert "FLEXAGG_OFFLINE" in cli.error(command), command


@pytest.mark.parametrize("algo", ["lp", "dp", "dtf"])
def test_no_orders_for_want_of_a_deviation_say_so(cli, algo):
    cli("generate --size 1500")
    Path("m.yaml").write_text("deviation_kw: 0")
    said = cli(f"aggregate --algo {algo} --market m.yaml").stdout
    assert "to within 0 kW" in said
    assert "rules have deviation_kw: 5." in said
