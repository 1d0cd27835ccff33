import datetime as dt
import json
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from flexagg import read_prices
from flexagg.api.paper_manifest import earlier_year
from flexagg.cli.main import main
from flexagg.config import Config
from flexagg.model.settings import StudySettings
from flexagg.report.paper.document import FIGURES
from flexagg.strategies import registry
from flexagg.studies.paper import comparison, published, uncertainty, year
from flexagg.studies.paper.examples import worked_numbers
from flexagg.studies.paper.fleets import HEURISTICS, sweep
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


def test_comparison_and_manifest(quick):
    table = pd.read_csv(quick / "out/comparison.csv", index_col="metric")
    assert list(table.columns) == ["paper", "ours", "spread", "verdict"]
    assert table.loc["periods", ["ours", "verdict"]].tolist() == [36, "differs"]
    assert table.loc["members_40k.lp", "verdict"] == "not run"
    manifest = json.loads((quick / "out/manifest.json").read_text())
    assert manifest["seeds"] == {"1000": [1, 11], "2000": [2, 12]}
    assert len(manifest["inputs"]["a$b_c$.csv"]) == 64


def test_one_worker_gives_the_same_tables(quick, cli, no_paper_figures):
    cli("paper --quick --jobs 1 --out again --prices", quick / "a$b_c$.csv")
    first, again = contents(quick / "out", "**/*.csv"), contents(Path("again"), "**/*.csv")
    assert {name for name in first if first[name] != again[name]} <= {"processing_time_s.csv"}


def test_offline_keeps_another_studys_year_and_does_not_quote_it(quick, cli, no_paper_figures):
    shutil.copytree(quick / "out", "out")
    notes = cli("paper --quick --jobs 1 --out out --seed 1").stderr
    assert "Left out" in notes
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
    assert "night_hour_mw" in pd.read_csv("results/mine/load.csv")


def test_the_default_reading_meets_the_ten_targets():
    strategies = [registry.STRATEGIES[name] for name in HEURISTICS]
    means = sweep(Config(), strategies, built_in_period(), Workers(1)).groupby("strategy").mean()
    for metric, claim in published.TARGETS.items():
        measure, name = metric.split(".")
        assert claim.holds(means.loc[name, measure]), metric
    assert means.loc[list(HEURISTICS), "cost_reduction_pct"].idxmax() == "dp"


def test_the_drawn_examples_give_the_papers_numbers():
    numbers = worked_numbers()
    assert len(numbers) == 12
    assert all(published.AVERAGE_DAY[metric].holds(value) for metric, value in numbers.items())


def test_verdicts_follow_the_tolerances():
    claim = published.AVERAGE_DAY["cost_reduction_pct.dp"]
    assert [claim.holds(value) for value in (22.3, 22.4, 26.4, 26.5)] == [False, True, True, False]
    assert set(comparison.compare_year(None)["verdict"]) == {"not run"}


def test_break_evens_match_their_arithmetic():
    config = Config(study=StudySettings(sizes=(20_000,), fleets_per_size=1))
    prices = uncertainty.driver_prices(config, built_in_period(), Workers(1))
    plug_in, bought = prices.loc[0, ["plug_in_eur_mwh", "cash_eur_mwh"]]
    gain = plug_in - bought
    expected = [100 * gain / (plug_in + 7.4), 100 * gain / (gain + 7.4)]
    assert uncertainty.break_evens(prices).iloc[0].tolist() == pytest.approx(expected, abs=1)


def test_ties_are_shared_and_a_negative_plug_in_cost_has_no_percentage():
    days = pd.MultiIndex.from_product(
        [[1], [dt.date(2017, 1, 1), dt.date(2017, 1, 2)]], names=["seed", "date"]
    )
    costs = pd.DataFrame({"plug_in": [10, -1], "lp": [8, -2], "dp": [8, -3]}, index=days)
    assert year.wins_pct(costs[["lp", "dp"]]).loc[1].tolist() == [25, 75]
    np.testing.assert_allclose(year.daily_reduction_pct(costs, "dp"), [20, np.nan])
