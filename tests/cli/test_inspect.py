"""`flexagg inspect` gives true reasons that add up, and a picture that is never stale."""

from pathlib import Path

import pandas as pd
import pytest

import flexagg
from flexagg.report.figures import order_figure
from flexagg.strategies.registry import STRATEGIES
from flexagg.studies.inspection import order_loads
from tests.helpers import edit
from tests.test_docs import blocks, commands

VEHICLES = {
    "a": "1,10,50,50",
    "b": "1,9,50,50",
    "late": "1,8,30,30",
    "strong": "1,7,400,400",
    "far": "40,43,20,20",
    "c": "10,18,49,49",
    "d": "10,18,49,49",
    "long": "1,12,40,10",
    "full": "1,9,0,10",
    "=$fixed$": "1,2,10,10",
    "slow": "1,40,30,1",
}


@pytest.fixture
def by_hand(cli, no_figures):
    """One order of 100 kW is allowed. `a` and `b` fill it, and `c` and `d` nearly another."""
    Path("results/run").mkdir(parents=True)
    rows = "".join(f"{name},{values}\n" for name, values in VEHICLES.items())
    Path("results/run/fleet.csv").write_text(
        "id,arrival_h,departure_h,energy_kwh,power_kw\n" + rows
    )
    Path("one.yaml").write_text("market: {max_orders: 1}")
    cli("aggregate --algo dp --config one.yaml")


def counts(record):
    return {key: reason["vehicles"] for key, reason in record["left_out"].items()}


def test_each_vehicle_gets_its_own_reason(cli, by_hand):
    told = {name: cli.json("inspect --algo dp --id", name)["vehicle"] for name in VEHICLES}
    assert {name: facts["reason"] or facts["order"] for name, facts in told.items()} == {
        "a": "DP-1",
        "b": "DP-1",
        "late": "after_last_flat_state",
        "strong": "never_accepted",
        "far": "no_alignment",
        "c": "not_among_largest",
        "d": "not_among_largest",
        "long": "beyond_fence",
        "full": "no_energy",
        "=$fixed$": "no_flexibility",
        "slow": "too_long",
    }


def test_the_story_tells_the_start_that_was_evaluated(cli, by_hand):
    assert "so it starts between 01:00 and 08:00." in cli("inspect --algo dp --id a").stdout
    cli("evaluate")
    start_h = pd.read_csv("results/run/dp/schedule.csv", index_col="id").start_h["a"]
    assert f"it started at {start_h:02.0f}:00." in cli("inspect --algo dp --id a").stdout
    assert "It starts at 01:00" in cli("inspect --algo dp --id =$fixed$").stdout


def test_bad_input_is_named(cli, by_hand):
    assert "no vehicle 'nobody'" in cli.error("inspect --algo dp --id nobody")
    assert "no order 'DP-9'. It has DP-1" in cli.error("inspect --algo dp --order DP-9")
    assert "no bid 'lp'" in cli.error("inspect --algo lp")
    edit("results/run/dp/members.csv", "a,DP-1,0", "a,DP-1,1")
    assert "edited" in cli.error("inspect --algo dp")


@pytest.mark.parametrize(
    ("algo", "flags", "traced", "reason"),
    [
        ("dtf", "--reading printed", True, "never_flat"),
        ("fit", "", False, "not_chosen"),
        ("timer", "", False, "no_orders"),
        ("dp", "--market nordpool", False, "not_chosen"),
    ],
)
def test_the_counts_add_up_to_the_remainder(cli, no_figures, algo, flags, traced, reason):
    cli("generate --size 1500 --seed 3")
    cli(f"aggregate --algo {algo} {flags}")
    record = cli.json("inspect --algo", algo)
    assert sum(counts(record).values()) == len(pd.read_csv(f"results/run/{algo}/remainder.csv"))
    assert record["traced"] is traced
    assert reason in counts(record)
    assert ("not_chosen" in counts(record)) == (reason == "not_chosen")


def test_a_plugin_is_traced_only_while_it_gives_the_stored_bid(cli, no_figures):
    Path("mine.py").write_text(blocks("docs/heuristics.md", "python")[1])
    cli("generate --size 1500 --seed 3")
    try:
        cli("aggregate --algo mine --plugin mine.py")
        assert "not_admitted" in counts(cli.json("inspect --algo mine --plugin mine.py"))
        edit("mine.py", "<= 2", "<= 1")
        changed = cli.json("inspect --algo mine --plugin mine.py")
    finally:
        del STRATEGIES["mine"]
    assert "not_admitted" not in counts(changed)
    assert "other orders than those stored" in changed["notes"][0]
    assert "--plugin" in cli("inspect --algo mine").stdout


def test_the_manuals_commands_run_and_aggregate_removes_the_picture(cli, no_figures):
    for command, _ in commands(*blocks("docs/heuristics.md", "console")):
        assert cli(command).stdout
    assert Path("results/run/dp/inspect.png").exists()
    cli("aggregate --algo dp")
    assert not Path("results/run/dp/inspect.png").exists()


@pytest.mark.parametrize(("algo", "limit_kw"), [("lp", 5), ("group", 100)])
def test_the_figure_shows_all_members_in_few_layers(algo, limit_kw):
    fleet, rules = flexagg.generate_fleet(1500, 3), flexagg.MarketRules(slot_minutes=15)
    offers, bid = flexagg.make_offers(fleet, 15), flexagg.aggregate(fleet, algo, rules)
    loads = order_loads(bid.orders[:1], offers)
    [load] = loads.orders
    rows_kwh = load.load_kw.sum(axis=1) / 4
    drawn_kwh = rows_kwh if algo == "group" else rows_kwh.sum()
    assert drawn_kwh == pytest.approx(offers.energy_kwh[load.order.members].sum())
    assert len(loads.layers_h) == (6 if algo == "lp" else 0)
    low_kw, high_kw = order_figure(loads, rules, "").axes[1].get_ylim()
    assert -2 * limit_kw < low_kw < load.deviation_kw.min() < load.deviation_kw.max() < high_kw
