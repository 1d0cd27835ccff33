import datetime as dt
import json
import re
import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from flexagg import aggregate, generate_fleet, make_offers, read_prices, sweep
from flexagg.cli.main import main
from flexagg.compat.names import RELEASED_FIGURES
from flexagg.config import Config
from flexagg.model.settings import StudySettings
from flexagg.report import style
from flexagg.report.paper.figures import FIGURES
from flexagg.store.paper_manifest import earlier_year
from flexagg.strategies import registry
from flexagg.studies.paper import (
    absence,
    average_day,
    beyond,
    comparison,
    published,
    results,
    year,
)
from flexagg.studies.paper.average_day import Trial, measure_fleets
from flexagg.studies.paper.examples import worked_numbers
from flexagg.studies.paper.published import HEURISTICS
from flexagg.studies.period import built_in_period
from flexagg.studies.workers import Workers
from tests.helpers import ROOT, write_prices

pytestmark = pytest.mark.xdist_group("paper")


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    """The quick study on a made-up price file that spans a clock change."""
    folder = tmp_path_factory.mktemp("paper")
    prices = write_prices(folder / "a$b_c$.csv", "2017-02-20", days=37, zones=["DK1", "DK2"])
    command = [
        "paper",
        "--quick",
        "--jobs",
        "2",
        "--prices",
        str(prices),
        "--out",
        str(folder / "out"),
    ]
    result = CliRunner().invoke(main, command)
    assert result.exit_code == 0, result.output
    return folder


def contents(folder, pattern="**/*.*"):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.glob(pattern)}


def test_every_figure_and_table_is_written_and_shown(quick):
    found = {Path(name).name for name in contents(quick / "out")}
    assert {f"{name}.{kind}" for name in FIGURES for kind in ("png", "pdf", "csv")} <= found
    tables = [
        "cost_reduction_by_size",
        "output_size",
        "cost_breakdown",
        "periods_won",
        "sensitivity",
    ]
    assert {f"{name}.{kind}" for name in tables for kind in ("csv", "md", "tex")} <= found
    for report in (quick / "out").glob("**/README.md"):
        text = report.read_text()
        assert all((report.parent / link).exists() for link in re.findall(r"\]\((.+?)\)", text))
        assert r"a\$b_c\$.csv" in text
        assert str(quick) not in text
        assert not any(f"({name}.png)" in text for name in RELEASED_FIGURES.values())


def test_the_open_questions_have_three_figures(quick):
    section = (quick / "out/README.md").read_text().partition("## The paper's open questions")[2]
    figures = ["open_impact", "open_energy_gap", "open_stated_error"]
    assert re.findall(r"\((\w+)\.png\)", section) == figures
    assert "slopes are estimates" in section
    savings = pd.read_csv(quick / "out/open_stated_error.csv", index_col=[0, 1])
    assert savings["share_of_optimal_pct"]["stated"].diff().iloc[-1] < -1


def test_a_steeper_slope_stands_in_for_a_larger_fleet(quick):
    table = pd.read_csv(quick / "out/open_impact.csv", index_col=[0, 1, 2])["cost_reduction_pct"]
    runs = sweep({"impact": [1.6]}, "timer", size=1_000_000, seeds=1, jobs=1).runs
    real = runs["optimal_reduction_pct"].item()
    assert table[1.6, "optimal", 1_000_000] == pytest.approx(real, abs=0.3)


def test_the_gaps_are_those_of_the_members_energy(quick):
    gaps = pd.read_csv(quick / "out/open_energy_gap.csv", index_col=[0, 1])["gap_pct"]
    gaps_pct = []
    for seed in (1, 11):
        bids = aggregate(fleet := generate_fleet(1000, seed), "dp,max_energy")
        dp_kwh = make_offers(fleet, 60).energy_kwh[bids["dp"].members].sum()
        gaps_pct.append(100 - 100 * dp_kwh / bids["max_energy"].energy_bound_kwh)
    assert gaps["dp", 1000] == pytest.approx(np.mean(gaps_pct), abs=1e-3)
    assert gaps["max_energy"].between(0, 0.1).all()


def test_released_names_are_copies_that_git_ignores(quick):
    found = {Path(name).name: content for name, content in contents(quick / "out").items()}
    ignored = (ROOT / ".gitignore").read_text().splitlines()
    for name, released in RELEASED_FIGURES.items():
        assert all(found[f"{name}.{k}"] == found[f"{released}.{k}"] for k in ("png", "pdf", "csv"))
        assert f"/results/paper/**/{released}.*" in ignored


def test_tables_for_reading_have_words_and_no_keys(quick):
    texts = contents(quick / "out", "**/*.tex")
    assert b"DP: participation" in texts["comparison.tex"]
    assert [name for name, text in texts.items() if b"_" in text] == []


def test_comparison_and_manifest(quick):
    table = pd.read_csv(quick / "out/comparison.csv", index_col="metric")
    assert list(table.columns[:5]) == ["paper", "ours", "spread", "verdict", "kind"]
    assert table.loc["periods", ["ours", "verdict"]].tolist() == [36, "no verdict"]
    judged = table[table["verdict"].isin(["reproduced", "differs"])]
    assert set(judged.index) == set(published.WORKED)
    assert pd.read_csv(quick / "out/sensitivity.csv")["targets_met"].isna().all()
    assert "not those of DK1 in 2017" in (quick / "out/README.md").read_text()
    assert table.loc["members_40k.lp", "verdict"] == "not run"
    manifest = json.loads((quick / "out/manifest.json").read_text())
    assert manifest["seeds"] == {"1000": [1, 11], "2000": [2, 12]}
    assert len(manifest["inputs"]["a$b_c$.csv"]) == 64


def test_one_worker_changes_no_text_but_the_timings(quick, cli, no_paper_figures):
    cli("paper --quick --jobs 1 --out again --prices", quick / "a$b_c$.csv")
    first, again = contents(quick / "out"), contents(Path("again"))
    changed = {n for n in first if first[n] != again[n] and not n.endswith((".png", ".pdf"))}
    assert [name for name in changed if "processing_time" not in name] == []


def test_offline_keeps_another_studys_year_and_does_not_quote_it(quick, cli, no_paper_figures):
    shutil.copytree(quick / "out", "out")
    Path("custom.yaml").write_text("{study: {sizes: [900]}, strategy: {remainder: timer}}")
    notes = cli("paper --quick --jobs 1 --out out --seed 1 --config custom.yaml").stderr
    assert "keeps the settings' own sizes" in notes
    assert "remainder: timer is not used" in notes
    assert set(pd.read_csv("out/runs.csv")["vehicles"]) == {900}
    shares = pd.read_csv("out/beyond.csv", index_col="strategy")["average_day_pct"]
    assert shares["dp"] < shares["dp+timer"]
    assert "are left out" in notes
    assert "none of its numbers is used" in Path("out/README.md").read_text()
    assert contents(Path("out/year")) == contents(quick / "out/year")
    assert "periods,364,,,not run" in Path("out/comparison.csv").read_text()
    assert pd.read_csv("out/runs.csv")["seed"].min() == 1001


def test_a_year_is_quoted_only_for_the_same_settings_and_prices(quick):
    manifest = json.loads((quick / "out/year/manifest.json").read_text())
    period = read_prices(quick / "a$b_c$.csv").average_period()
    assert "comparison" in earlier_year(quick / "out/year", manifest, period)[0]
    assert earlier_year(quick / "out/year", manifest, built_in_period())[0] == {}
    assert earlier_year(quick / "out/year", {**manifest, "settings": {}}, period)[0] == {}


def test_a_year_of_release_0_1_0_is_quoted_and_judged_anew(quick, tmp_path):
    shutil.copytree(quick / "out/year", tmp_path, dirs_exist_ok=True)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    earlier = json.loads((tmp_path / "manifest.json").read_text())
    del (
        earlier["settings"]["strategy"]["remainder"],
        earlier["settings"]["fleet"]["round_to_minutes"],
    )
    (tmp_path / "manifest.json").write_text(json.dumps(earlier))
    manifest["settings"]["sweep"] = {"seeds": 3}
    period = read_prices(quick / "a$b_c$.csv").average_period()
    assert "backtest" in earlier_year(tmp_path, manifest, period)[0]
    old = pd.DataFrame({"metric": ["periods_won_pct.dtf"], "ours": 25.0, "verdict": "reproduced"})
    assert comparison.with_verdicts(old, comparable=True)["verdict"].tolist() == ["differs"]


def test_the_docs_own_strategy_appears_in_the_figures(cli, no_paper_figures):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.S)
    Path("mine.py").write_text(next(block for block in blocks if "register_strategy" in block))
    try:
        runpy.run_path("mine.py", run_name="__main__")
        del registry.STRATEGIES["night_hour"]
        cli("generate --size 1000")
        assert "NIGHT_HOUR-1" in cli("aggregate --plugin mine.py --algo night_hour").stdout
    finally:
        registry.STRATEGIES.pop("night_hour", None)
    reductions = pd.read_csv("results/mine/cost_reduction_pct.csv", index_col="strategy")
    assert reductions.loc["night_hour", "cost_reduction_pct"].between(3, 15).all()
    assert "night_hour" in Path("results/mine/headline.csv").read_text()
    assert "night_hour_mw" in pd.read_csv("results/mine/load.csv")


def test_the_default_reading_meets_the_ten_targets():
    strategies = [registry.STRATEGIES[name] for name in HEURISTICS]
    runs = measure_fleets(Config(), strategies, built_in_period(), Workers(1), repeats=1)
    means = runs.groupby("strategy").mean()
    for metric, claim in published.TARGETS.items():
        measure, name = metric.split(".")
        assert claim.holds(means.loc[name, measure]), metric
    assert means.loc[list(HEURISTICS), "cost_reduction_pct"].idxmax() == "dp"


def test_a_bid_is_timed_by_its_shortest_run(monkeypatch):
    clock = iter([0, 9, 10, 12, 20, 25])
    monkeypatch.setattr(average_day, "time", SimpleNamespace(process_time=lambda: next(clock)))
    trial = Trial.draw(50, 1, Config(), [registry.STRATEGIES["sa"]], built_in_period(), repeats=3)
    assert trial.seconds == {"sa": 2}


def test_the_drawn_examples_give_the_papers_numbers():
    numbers = worked_numbers()
    assert len(numbers) == 18
    assert all(published.AVERAGE_DAY[metric].holds(value) for metric, value in numbers.items())


def test_verdicts_follow_the_tolerances():
    claim = published.AVERAGE_DAY["cost_reduction_pct.dp"]
    assert [claim.holds(value) for value in (22.3, 22.4, 26.4, 26.5)] == [False, True, True, False]
    assert not published.CLAIMS["imbalance_40k_kwh.lp"].holds(55)
    unmeasured = comparison.with_verdicts(comparison.compare_year(None), comparable=True)
    assert set(unmeasured["verdict"]) == {"not run"}


def test_ranks_are_judged_by_means_unless_the_paper_says_in_all_cases():
    values = {"lp": [99, 99, 94], "dp": [95, 90, 93], "dtf": [94, 96, 95]}
    runs = pd.DataFrame(
        {"vehicles": 1, "seed": seed, "strategy": name, "participation_pct": value}
        for name in values
        for seed, value in enumerate(values[name])
    )
    claims = {key: rank for key, rank in published.RANKS.items() if "participation" in key}
    table = comparison.with_verdicts(comparison.compare_ranks(runs, claims), comparable=True)
    assert table["ours"].tolist() == pytest.approx([7 / 3, 7 / 3])
    assert table[["paper", "holds_in", "verdict"]].to_numpy().tolist() == [
        ["LP's is highest", 2, "differs"],
        ["DP's is lowest", 2, "reproduced"],
    ]
    assert comparison.scorecard(table).iloc[0].tolist() == ["independent", 2, 1, 1, 0, 0]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"fleet": {"power_kw": 11}}, "the fleet differs in power_kw."),
        ({"market": {"lot_kw": 50}}, "the market differs in lot_kw."),
        ({"study": {"sizes": [5000]}}, "the fleet sizes are not the paper's eight."),
        ({"fleet": {"seed": 4}, "study": {"seed": 2}, "strategy": {"reading": "printed"}}, ""),
    ],
)
def test_only_the_papers_experiment_gets_verdicts(changes, reason):
    assert results.no_verdicts_reason(Config(**changes), None).partition(": ")[2] == reason


def test_the_shown_fleet_has_dps_median_reduction_among_the_largest():
    runs = pd.DataFrame(
        {
            "vehicles": [1, 2, 2, 2, 2],
            "seed": [1, 2, 3, 4, 5],
            "strategy": "dp",
            "cost_reduction_pct": [10, 26, 20, 25, 22],
        }
    )
    assert average_day.median_fleet(runs) == (2, 5)


@pytest.mark.parametrize("market", ["paper", "nordpool"])
@pytest.mark.parametrize("remainder", ["timer", "forecast"])
def test_dp_with_a_timed_remainder_is_what_the_setting_gives(remainder, market):
    config = Config(market=market, study={"sizes": [1000], "fleets_per_size": 1})
    period = built_in_period(config.market.slot_minutes)
    shares = beyond.shares_table(config, period, None).set_index("strategy")
    timed = config.changed(strategy={"remainder": remainder})
    table = Trial.draw(1000, 1, timed, [registry.STRATEGIES["dp"]], period).evaluate(period).table
    assert shares.loc[f"dp+{remainder}", "average_day_pct"] == pytest.approx(
        table.loc["dp", "share_of_optimal_pct"]
    )


def test_the_years_costs_are_those_of_settling_each_period_afresh(tmp_path):
    series = read_prices(write_prices(tmp_path / "p.csv", "2017-03-20", days=10))
    config = Config(study={"sizes": [1000], "fleets_per_size": 1})
    strategies = [registry.STRATEGIES[name] for name in ("sag", "dp")]
    costs = year.daily_costs(config, strategies, series, Workers(1)).loc[1]
    trial = Trial.draw(1000, 1, config, strategies, built_in_period())
    assert len(costs) == 9
    for day, row in costs.iterrows():
        assert row.to_dict() == trial.evaluate(series.period(day)).table["cost_eur"].to_dict()


def test_a_bare_figure_keeps_only_what_tells_its_panels_apart():
    def drawn(caption, *titles):
        with style.drawing(caption, height_in=1) as figure:
            for axes, title in zip(figure.subplots(1, 2), titles, strict=True):
                axes.set(title=title, xticks=[], yticks=[])
        return figure

    for titles, left in [
        (("Title", ""), ("", "")),
        (("(a) One", "(b) Two"), ("(a)", "(b)")),
        (("One", "Two"), ("One", "Two")),
    ]:
        figure = drawn("A footer", *titles)
        assert style.rendered(figure, bare=True) == style.rendered(drawn("", *left))
        assert figure.axes[0].get_title("left") == titles[0]


def test_break_evens_match_their_arithmetic():
    config = Config(study=StudySettings(sizes=(20_000,), fleets_per_size=1))
    prices = absence.driver_prices(config, built_in_period(), Workers(1))
    plug_in, bought = prices.loc[0, ["plug_in_eur_mwh", "cash_eur_mwh"]]
    gain = plug_in - bought
    expected = [100 * gain / (plug_in + 7.4), 100 * gain / (gain + 7.4)]
    assert absence.break_evens(prices).iloc[0].tolist() == pytest.approx(expected, abs=1)


def test_ties_are_shared_and_a_negative_plug_in_cost_has_no_percentage():
    days = pd.MultiIndex.from_product(
        [[1], [dt.date(2017, 1, 1), dt.date(2017, 1, 2)]], names=["seed", "date"]
    )
    costs = pd.DataFrame({"plug_in": [10, -1], "lp": [8, -2], "dp": [8, -3]}, index=days)
    assert year.wins_pct(costs[["lp", "dp"]]).loc[1].tolist() == [25, 75]
    np.testing.assert_allclose(year.daily_reduction_pct(costs, "dp"), [20, np.nan])
