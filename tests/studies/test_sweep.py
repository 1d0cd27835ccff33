import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from scipy import stats

from flexagg.report import style
from flexagg.strategies.registry import STRATEGIES
from flexagg.studies.sweep import MEASURES as ALL_MEASURES
from flexagg.studies.sweep import Experiment, means, paired_differences
from tests.helpers import ROOT, edit, write_prices

SWEEP = "sweep --vary lot_kw=20,50 --vary arrival_h.mean=18,20 --size 300 --seeds 3"
OUT = Path("results/run/sweep")
MEASURES = ["cost_reduction_pct", "participation_pct", "traded_energy_pct"]
MINE = """
import os, pathlib, flexagg
def mine(offers, rules, context):
    {}
    return flexagg.Bid((), offers.latest)
flexagg.register_strategy("mine", mine)
"""


@pytest.fixture(autouse=True)
def _quick_and_clean(request, monkeypatch):
    monkeypatch.setitem(STRATEGIES, "mine", None)
    if "figures" not in request.node.name:
        monkeypatch.setattr("flexagg.report.sweep_files.sweep_figure", lambda *_: None)
        monkeypatch.setattr(style, "rendered", lambda *_, **__: b"")


@pytest.mark.parametrize("scored_on", ["", "--prices p.csv", "--prices p.csv --date 2017-01-20"])
def test_any_row_can_be_redone_by_three_commands(cli, scored_on):
    write_prices("p.csv", days=22)
    cli(f"{SWEEP} --algo dp,group --jobs 1 {scored_on}")
    runs = pd.read_csv(OUT / "runs.csv")
    assert list(runs.columns[:7]) == ["lot_kw", "arrival_h.mean", "seed", "strategy", *MEASURES]
    assert len(runs) == len(runs.drop_duplicates(["cost_reduction_pct"])) == 2 * 2 * 3 * 2
    for _, row in runs.iloc[[4, 23]].iterrows():
        settings = f"--config {OUT / row['config']} --run again"
        cli(f"generate --seed {row['seed']} {settings}")
        cli(f"aggregate --algo {row['strategy']} {scored_on} {settings}")
        found = cli.json(f"evaluate --algo {row['strategy']} {scored_on} --run again")["strategies"]
        again = [found[row["strategy"]][name.removeprefix("cost_")] for name in MEASURES]
        assert again == pytest.approx(row[MEASURES].tolist(), abs=1e-8)


def test_a_row_of_a_backtest_is_that_backtest_on_either_market(cli):
    write_prices("p.csv", days=33)
    cli(
        "sweep --vary market=paper,nordpool --algo dp --size 900 --seeds 1 --backtest --prices p.csv"
    )
    cli("generate --size 900")
    for _, row in pd.read_csv(OUT / "runs.csv").iterrows():
        market = f"--algo dp --market {row['market']}"
        found = cli.json(f"backtest --prices p.csv --jobs 1 {market}")["strategies"]["dp"]
        assert found["reduction_pct"] == pytest.approx(row["cost_reduction_pct"])
        cli(f"aggregate {market}")
        one_day = cli.json("evaluate")["strategies"]["dp"]
        for name in MEASURES[1:]:
            assert 0 < row[name] == pytest.approx(one_day[name])


def test_intervals_and_tests_are_students():
    random = np.random.default_rng(0)
    values = {name: random.normal(mean, 1, 8) for name, mean in (("a", 0), ("b", 1))}
    runs = pd.DataFrame(
        {"k": "x", "seed": seed, "strategy": name, **dict.fromkeys(ALL_MEASURES, by_seed[seed])}
        for seed in range(8)
        for name, by_seed in {**values, "same": values["a"]}.items()
    )
    mean = means(runs, ["k"]).iloc[0]
    expected = stats.ttest_1samp(values["a"], 0).confidence_interval()
    assert (mean["low"], mean["high"]) == pytest.approx(expected)
    lead, no_lead = (row for _, row in paired_differences(runs, ["k"], "a")[:2].iterrows())
    paired = stats.ttest_rel(values["b"], values["a"])
    assert (lead["low"], lead["high"]) == pytest.approx(paired.confidence_interval())
    assert (lead["p_value"], lead["p_holm"]) == pytest.approx((paired.pvalue, 2 * paired.pvalue))
    assert (no_lead["mean"], no_lead["p_value"]) == (0, 1)


def interrupted_after(cli, monkeypatch, fleets, command):
    """Run a sweep that Ctrl-C stops after so many fleets. It gives the list of those scored."""
    score, scored = Experiment.score, []

    def counted(self, config):
        scored.append(config)
        if len(scored) == fleets + 1:
            raise KeyboardInterrupt
        return score(self, config)

    monkeypatch.setattr(Experiment, "score", counted)
    cli(command, code=130)
    return scored


def test_an_interrupted_sweep_goes_on_to_the_same_table(cli, monkeypatch):
    command = f"{SWEEP} --algo dp,lp --jobs 1"
    cli(f"{SWEEP} --algo dp,lp --jobs 2 --out whole")
    scored = interrupted_after(cli, monkeypatch, 5, command)
    assert not (OUT / "runs.csv").exists()
    assert "Going on from 5 of 12 fleets" in cli(command).stderr
    assert len(scored) == 12 + 1
    assert (OUT / "runs.csv").read_bytes() == Path("whole/runs.csv").read_bytes()
    assert not (OUT / ".unfinished").exists()


@pytest.mark.parametrize(
    ("name", "old", "new"), [("mine.py", "latest", "earliest"), ("p.csv", "Z,2", "Z,9")]
)
def test_nothing_is_kept_once_an_input_has_changed(cli, monkeypatch, name, old, new):
    write_prices("p.csv")
    Path("mine.py").write_text(MINE.format("pass"))
    command = f"{SWEEP} --algo mine --plugin mine.py --prices p.csv --jobs 1"
    interrupted_after(cli, monkeypatch, 5, command)
    edit(name, old, new)
    assert "Going on" not in cli(command).stderr


def test_a_cluster_that_loses_a_worker_gives_the_same_table(cli):
    lost = Path("lost").resolve()
    dying = (
        f"lost = pathlib.Path({str(lost)!r})\n    if not lost.exists(): lost.touch(); os._exit(1)"
    )
    Path("mine.py").write_text(MINE.format(dying))
    command = f"{SWEEP} --algo dp,mine --plugin mine.py"
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **on_loopback) as cluster:
        cli(f"{command} --cluster {cluster.scheduler_address}")
    assert lost.exists()
    cli(f"{command} --jobs 1 --out here")
    assert (OUT / "runs.csv").read_bytes() == Path("here/runs.csv").read_bytes()


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/sweep-*.yaml")), ids=lambda p: p.name)
def test_the_examples_run(cli, path):
    smaller = {
        "sweep-drivers.yaml": "--size 10 --to 2017-03-06 --vary stated_error_minutes=60",
        "sweep-impact.yaml": "--size 200 --vary impact=0.6,40",
    }.get(path.name, "--size 200")
    found = cli.json(f"sweep --config {path} {smaller} --seeds 2 --jobs 1")
    assert {row["fleets"] for row in found["means"] + found["differences"]} == {2}
    assert json.loads((OUT / "manifest.json").read_text())["seeds"] == [0, 1]


def test_cases_change_settings_together_and_figures_are_drawn(cli):
    Path("s.yaml").write_text(
        "sweep:\n  algo: dp,sa\n  seeds: 2\n  cases:\n    =usual $x: {}\n"
        "    tiny: {lot_kw: 1, deviation_kw: 0.5, most_orders: 1}\n"
    )
    assert "sa: a baseline" in cli("sweep --config s.yaml --size 100 --jobs 1").stdout
    assert pd.read_csv(OUT / "runs.csv")["case"].unique().tolist() == ["'=usual $x", "tiny"]
    assert "max_orders: 1" in (OUT / "settings/2.yaml").read_text()
    assert r"=usual \$x" in (OUT / "means.tex").read_text()
    assert (OUT / "cost_reduction_pct.pdf").read_bytes().startswith(b"%PDF")
    titled = (OUT / "cost_reduction_pct.png").read_bytes()
    cli("sweep --algo dp --size 100 --seeds 1 --bare")
    assert titled[:4] == (OUT / "cost_reduction_pct.png").read_bytes()[:4] == b"\x89PNG"
    assert not (OUT / "settings/2.yaml").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--vary lot=1", "Did you mean lot_kw?"),
        ("--vary lot_kw=100,1", "with lot_kw=1, market: deviation_kw must be at most"),
        (
            "--vary arrival_h.men=1",
            "fleet.arrival_h.men: is not a setting here; did you mean mean?",
        ),
        ("--vary lot_kw=50,50", "lists a value of lot_kw twice"),
        ("--vary most_orders=1 --vary market.max_orders=2", "market.max_orders in two places"),
        ("--vary populations.work.weight=1", "no section work"),
        ("--vary seed=1,2", "--seeds"),
        ("--vary lot_kw", "as in lot_kw=50,100"),
        ("--against lp", "Add it to --algo"),
        ("--backtest", "Give --prices"),
        ("--backtest --date 2017-01-01", "choose one"),
        ("--out other", "something else than a sweep"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_runs(cli, monkeypatch, flags, cause):
    Path("other").mkdir()
    Path("other/manifest.json").write_text('{"settings": {}}')
    monkeypatch.delattr(Experiment, "score")
    assert cause in cli.error(f"sweep --algo dp {flags}")
