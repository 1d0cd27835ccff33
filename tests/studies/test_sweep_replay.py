"""Sweeps that are scored by a replay, and the settings that came with them."""

import json
from pathlib import Path

import pandas as pd
import pytest
from distributed import LocalCluster

import flexagg
from flexagg.market.settlement import PARTS
from flexagg.model.prices import MEAN_DAY_EUR_MWH, repeated_mean_day
from flexagg.strategies.registry import STRATEGIES
from flexagg.studies.sweep import Experiment
from tests.helpers import edit, write_prices
from tests.studies.test_sweep import MINE, OUT, _quick_and_clean, interrupted_after  # noqa: F401

DAYS = "--from 2017-02-02 --to 2017-02-02"
REPLAY = f"sweep --replay {DAYS} --lot-kw 1 --jobs 1"
GENERATE = "generate --from 2017-01-25 --to 2017-02-02"


def runs():
    return pd.read_csv(OUT / "runs.csv")


def assert_same_figures(row, replayed):
    figures = {name: value for name, value in replayed.items() if isinstance(value, int | float)}
    assert {"cost_eur", "short_sessions_pct", *PARTS} <= figures.keys()
    assert row[list(figures)].to_dict() == pytest.approx(figures, abs=1e-6)


def test_a_row_is_the_replay_of_its_settings_file(cli):
    write_prices("p.csv", days=43)
    Path("s.yaml").write_text(
        "fleet: {size: 20, seed: 3}\nmarket: {lot_kw: 1, deviation_kw: 0.5}\n"
        "sweep:\n  replay: true\n  first_day: 2017-02-02\n  last_day: 2017-02-02\n"
        "  algo: spot,group\n  seeds: 1\n  cases:\n    plain: {}\n"
        "    loose: {dispatch.following_eur_mwh: 1, absent: 0.2}\n"
        "    tight: {site_limit: '17-5=12,5-17=50', stated_error_minutes: 240}\n"
    )
    cli("sweep --config s.yaml --prices p.csv --tariff 17-21=90 --jobs 1")
    table = runs().set_index(["case", "strategy"])
    assert table["cost_eur"].xs("group", level=1).is_unique
    assert table.loc[("tight", "group"), "peak_kw"] <= 50 < table.loc[("plain", "group"), "peak_kw"]
    fleet = flexagg.read_config(OUT / "settings/3.yaml").fleet
    assert fleet.stated_departure_error_h.sd == 4
    for case in ("loose", "tight"):
        settings = f"--config {OUT / table.loc[(case, 'group'), 'config']}"
        cli(f"{GENERATE} {settings}")
        found = cli.json(
            f"replay {DAYS} --prices p.csv --tariff 17-21=90 --algo spot,group --jobs 1 "
            f"--compare-drivers never {settings}"
        )
        for name in ("spot", "group"):
            assert_same_figures(table.loc[case, name], found["strategies"][name])


def test_recorded_sessions_are_replayed_once_with_the_flags_of_replay(cli):
    write_prices("p.csv", days=43)
    cli(f"{GENERATE} --size 20 --stated-error 120")
    flags = "--prices p.csv --algo group --drivers known --margin 30 --intraday 3 --spread 20"
    cli(f"{REPLAY} --sessions results/run/sessions.csv {flags} --vary portfolio_limit=none,30")
    assert runs()["seed"].tolist() == [0, 0]
    again = f"replay {DAYS} --lot-kw 1 --compare-drivers never {flags}"
    for row, limit in zip(runs().iloc, ("none", 30), strict=True):
        found = cli.json(f"{again} --portfolio-limit {limit}")
        assert_same_figures(row, found["strategies"]["group"])
    manifest = json.loads((OUT / "manifest.json").read_text())
    assert manifest["settings"]["dispatch"]["margin_minutes"] == 30


def test_the_absent_stay_away_only_on_the_scored_days(cli):
    sessions = flexagg.generate(50, first_day="2017-01-25", last_day="2017-02-02").sessions
    prices = write_prices("p.csv", days=43)
    whole, fewer = (
        flexagg.replay(sessions, prices, "timer", lot_kw=1, jobs=1, absent=share)
        for share in (0, 0.4)
    )
    assert fewer.replay.sessions == whole.replay.sessions - round(0.4 * whole.replay.sessions)
    bought_kw, expected_kw = (found.slots()["day_ahead_kw"] for found in (fewer, whole))
    assert bought_kw.sum() == expected_kw.sum() > 0


@pytest.mark.parametrize("scored_on", ["", f"--prices p.csv --backtest {DAYS}"])
def test_absences_and_impact_show_in_the_parts_of_the_cost(cli, scored_on):
    write_prices("p.csv", days=36)
    varied = "--vary absent=0,0.5 --vary market=paper --impact 500 --tariff 17-21=90"
    cli(f"sweep --algo timer --size 200 --seeds 1 --jobs 1 {varied} {scored_on}")
    whole, half = runs().iloc
    assert runs()[list(PARTS)].sum(axis=1).tolist() == pytest.approx(runs()["cost_eur"].tolist())
    assert whole["impact_eur"] > 0 == whole["imbalance_eur"] > half["imbalance_eur"]
    if scored_on:
        cli("generate --size 200")
        again = f"backtest --algo timer --prices p.csv {DAYS} --tariff 17-21=90 --jobs 1"
        found = cli.json(f"{again} --config {OUT / half['config']}")["strategies"]["timer"]
        assert found["cost_eur"] == pytest.approx(half["cost_eur"])


def test_the_paper_refuses_absences_that_only_some_of_its_tables_would_have(cli, monkeypatch):
    monkeypatch.delattr("flexagg.api.paper._run")
    Path("c.yaml").write_text("fleet: {absent: 0.1}")
    assert "--config sets fleet.absent" in cli.error("paper --quick --config c.yaml")


def test_the_repeated_day_follows_the_clock_when_it_changes():
    day = pd.Timestamp("2024-03-31").date()
    assert repeated_mean_day(day, day).eur_mwh.tolist() == [
        *MEAN_DAY_EUR_MWH[:2],
        *MEAN_DAY_EUR_MWH[3:],
    ]


@pytest.mark.parametrize("is_edited", [False, True])
def test_an_interrupted_replay_sweep_goes_on_only_with_the_same_sessions(
    cli, monkeypatch, is_edited
):
    cli(f"{GENERATE} --size 5")
    command = (
        f"{REPLAY} --algo timer --sessions results/run/sessions.csv --vary margin_minutes=0,400"
    )
    interrupted_after(cli, monkeypatch, 1, command)
    if is_edited:
        edit("results/run/sessions.csv", ",2017-01-26T", ",2017-01-27T")
    assert ("Going on from 1 of 2" in cli(command).stderr) != is_edited


def test_a_cluster_replays_a_plugin_that_its_workers_have_not_registered(cli, monkeypatch):
    Path("mine.py").write_text(MINE.format("pass"))
    command = f"{REPLAY} --algo mine --plugin mine.py --size 5 --seeds 2"
    cli(f"{command} --out here")
    score = Experiment.score

    def without_plugin(self, config):
        STRATEGIES.pop("mine", None)
        return score(self, config)

    without_plugin.__name__ = "score"  # A bound method is pickled by its name.
    monkeypatch.setattr(Experiment, "score", without_plugin)
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **on_loopback) as cluster:
        cli(f"{command} --cluster {cluster.scheduler_address}")
    assert (OUT / "runs.csv").read_bytes() == Path("here/runs.csv").read_bytes()


def test_a_setting_that_changed_nothing_is_named_and_older_measures_are_removed(cli):
    Path("c.yaml").write_text("dispatch: {margin_minutes: 5}")
    said = cli("sweep --algo timer --size 5 --seeds 1 --config c.yaml").stderr
    assert "dispatch.margin_minutes has an effect only in a replay" in said
    assert (OUT / "participation_pct.png").exists()
    varied = "--vary reserve_pct=0,50 --vary size=4,5"
    said = cli(f"{REPLAY} --algo timer --seeds 1 {varied}").stderr
    assert "every value of reserve_pct gave the same results" in said
    assert (OUT / "imbalance_pct.png").exists()
    assert not (OUT / "participation_pct.png").exists()


def test_a_bid_keeps_to_the_limits_of_its_config(cli):
    write_prices("p.csv", days=43)
    cli(f"{GENERATE} --size 20")
    Path("c.yaml").write_text("limits: {site_limit: 12}")
    bid = "bid --date 2017-02-02 --prices p.csv --algo timer --lot-kw 1 --config c.yaml"
    assert "goes with --sessions" in cli.error(bid)
    cli(f"{bid} --sessions results/run/sessions.csv")
    found = cli.json(
        "dispatch --date 2017-02-02 --prices p.csv --sessions results/run/sessions.csv "
        "--now 2017-02-02T23:00"
    )
    assert [site["limit_kw"] for site in found["sites"]] == [12]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--vary dispatch.following_eur_mwh=0,9", "only in a replay. Add --replay"),
        ("--vary site_limit=9", "site_limit has an effect only in a replay"),
        ("--vary stated_error=9", "stated_error has an effect only in a replay"),
        ("--drivers learned", "--drivers has an effect only in a replay"),
        (DAYS, "need --replay or --backtest"),
        ("--replay", "Give --from and --to"),
        ("--replay --backtest", "choose one"),
        (f"--replay {DAYS} --vary market=nordpool,paper", "Use --market nordpool"),
        (
            f"--replay {DAYS} --vary site_limit=9,0",
            "with site_limit=0, limits.site_limit: that is no",
        ),
        (f"--replay {DAYS} --vary stated_error=-1", "Give minutes"),
        (f"--replay {DAYS} --vary margin=5", "Did you mean margin_minutes?"),
        (f"--replay {DAYS} --power 11", "--power goes with --sessions"),
        ("--replay --sessions s.csv --vary power_kw=3,7", "power_kw has no effect"),
        ("--replay --sessions s.csv --seeds 2", "--seeds has no effect"),
        ("--vary market=paper --lot-kw 50", "--lot-kw is lost"),
        ("--vary impact=17-21=2,21-17=1", "end each value with a semicolon"),
        ("--vary impact=17-21=2,21-17=-1;1", "with impact=17-21=2,21-17=-1, market.impact"),
    ],
)
def test_what_would_have_no_effect_or_fail_is_refused_first(cli, monkeypatch, flags, cause):
    monkeypatch.delattr(Experiment, "score")
    assert cause in cli.error(f"sweep --algo dp {flags}")
