"""What the releases offered keeps working, and what 0.1.0 stored still opens.

Release 0.1.0 is commit e9e4668, and 0.2.0 is commit 044dd38, whose stored runs are tried in
`test_stored_runs.py`. Each command runs once, and is compared with every release that had it.
"""

import json
import re
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

import flexagg
from flexagg.cli.main import main
from flexagg.strategies.registry import STRATEGIES
from tests.release import session
from tests.release.session import BID, FIRST, SECOND, THIRD

HERE = Path(__file__).parent
RELEASE = HERE / "v0_1_0"
SURFACES = {
    path.parent.name: json.loads(path.read_text()) for path in sorted(HERE.glob("v*/surface.json"))
}


@pytest.fixture
def inputs(cli, no_figures):
    before = dict(STRATEGIES)
    session.write_inputs()
    yield
    STRATEGIES.clear()
    STRATEGIES.update(before)


@pytest.fixture
def stored(inputs):
    shutil.copytree(RELEASE, ".", dirs_exist_ok=True)


def lost(released, current):
    """For each entry of the release, the names that it no longer has."""
    gone = {key: set(names) - set(current.get(key, ())) for key, names in released.items()}
    return {key: names for key, names in gone.items() if names or key not in current}


def released(part):
    """One part of the record of each release that has it."""
    return [surface[part] for surface in SURFACES.values() if part in surface]


def test_every_command_keeps_its_flags():
    for flags in released("flags"):
        assert lost(flags, session.flags(main)) == {}


def test_every_name_keeps_its_attributes_and_arguments(stored):
    for names in released("names"):
        assert set(names) <= set(flexagg.__all__)
    objects = session.public_objects() | session.results()
    for attributes in released("attributes"):
        kept = {
            label: [name for name in names if hasattr(objects[label], name)]
            for label, names in attributes.items()
        }
        assert lost(attributes, kept) == {}
    for tables in released("tables"):
        assert lost(tables, session.tables(objects)) == {}
    current = session.signatures(objects)
    for signatures in released("signatures"):
        for name, was in signatures.items():
            now = current[name]
            assert now["positional"][: len(was["positional"])] == was["positional"], name
            assert set(now["names"]) >= set(was["names"]), name
            assert set(now["required"]) <= set(was["required"]), name
            assert now["defaults"].items() >= was.get("defaults", {}).items(), name


def test_every_setting_keeps_its_name_and_its_default(cli, caplog):
    for names in released("settings"):
        assert set(names) <= session.settings()
    for presets in released("presets"):
        for preset, values in presets.items():
            Path("all.yaml").write_text(json.dumps(values))
            assert flexagg.read_config("all.yaml") == flexagg.Config(market=flexagg.MARKETS[preset])
    assert caplog.text == ""


def test_a_program_with_every_public_name_runs_without_warnings(inputs, caplog):
    text = (HERE / "program.py").read_text()
    assert set(re.findall(r"flexagg\.(\w+)", text)) >= set(SURFACES["v0_1_0"]["names"])
    runpy.run_path(str(HERE / "program.py"))
    assert caplog.text == ""


def assert_outputs_kept(cli, commands):
    """Run the commands, compare the keys that they print and write, and return what they print."""
    printed = {command: cli.json(command) for command in commands}
    keys = {command: session.key_paths(value) for command, value in printed.items()}
    assert keys.keys() <= released("printed")[-1].keys()
    for was in released("printed"):
        assert lost({command: was[command] for command in commands if command in was}, keys) == {}
    for folder in set(map(session.run_folder, commands)) - {None}:
        of_releases = [
            {path: names for path, names in files.items() if path.startswith(f"{folder}/")}
            for files in released("files")
        ]
        assert of_releases[-1]
        for was in of_releases:
            assert lost(was, session.file_layouts(folder)) == {}
    return printed


def test_outputs_keep_their_keys_and_columns(cli, inputs):
    assert_outputs_kept(cli, (*session.COMMANDS, *session.COMMANDS_SINCE_0_2_0))


@pytest.mark.xdist_group("paper")
def test_the_papers_outputs_keep_their_keys_and_columns(cli, inputs, no_paper_figures):
    assert_outputs_kept(cli, [session.PAPER])


CORRECTED_SHARES = {"limited": 90.95}
"""Release 0.2.0 had 91.55. Keeping plans to 24 periods costs 0.38, and the reserve for overdue cars 0.22."""


@pytest.mark.parametrize("case", session.SAVINGS)
def test_replays_and_backtests_save_as_much_as_they_did(cli, inputs, case):
    command = session.SAVINGS[case]
    commands = [session.SAVINGS_FLEET, command] if case == "backtest" else [command]
    found = assert_outputs_kept(cli, commands)[command]["strategies"]
    for savings in released("savings"):
        for name, was in savings[case].items():
            if name in ("plug_in", "optimal"):
                assert found[name]["cost_eur"] == pytest.approx(was["cost_eur"], abs=0.005), name
            else:
                share = "share_of_optimal_pct"
                assert found[name][share] >= CORRECTED_SHARES.get(case, was[share]) - 0.1, name


@pytest.mark.parametrize(("preset", "groups"), [("paper", 1), ("nordpool", 5)])
def test_the_released_yaml_files_mean_what_they_did(preset, groups, caplog):
    rules = flexagg.MARKETS[preset].changed(max_groups=groups)
    assert flexagg.read_config(RELEASE / f"{preset}.yaml") == flexagg.Config(market=rules)
    assert caplog.text == ""


@pytest.mark.parametrize("command", [c for c in session.COMMANDS if c.startswith("evaluate")])
def test_a_stored_run_verifies_and_gives_the_same_costs_and_schedules(cli, stored, command):
    run = command.split()[-1]
    assert cli.json(f"verify --run {run}")["ok"]
    was = json.loads((RELEASE / run / "evaluation.json").read_text())["strategies"]
    found = cli.json(command)["strategies"]
    for name, row in was.items():
        assert {key: found[name][key] for key in row} == pytest.approx(row, abs=1e-9)
    for path in (RELEASE / run).glob("*/schedule.csv"):
        assert Path(path.relative_to(RELEASE)).read_bytes() == path.read_bytes()


def day_file(root, day, name):
    return Path(root, "desk/trading", day, name)


@pytest.mark.parametrize("day", [FIRST, SECOND])
def test_a_stored_day_is_dispatched_as_it_was(cli, stored, day):
    found = cli.json(f"dispatch --prices p.csv --date {day} --run desk")
    was = json.loads(day_file(RELEASE, day, "summary.json").read_text())
    assert found["orders"] == was.pop("orders")
    assert {key: found[key] for key in was} == pytest.approx(was, abs=1e-6)
    schedule = pd.read_csv(day_file(RELEASE, day, "schedule.csv"))
    pd.testing.assert_frame_equal(
        pd.read_csv(day_file(".", day, "schedule.csv"))[schedule.columns], schedule
    )


def test_the_blocks_that_a_stored_day_bought_stand_against_other_prices(cli, stored):
    prices = pd.read_csv("p.csv")
    prices.assign(DK1=100 - prices["DK1"]).to_csv("other.csv", index=False)
    found = cli.json(f"dispatch --prices other.csv --date {FIRST} --run desk")
    assert (
        found["orders"]
        == json.loads(day_file(RELEASE, FIRST, "summary.json").read_text())["orders"]
    )
    assert found["source"] == "the blocks of the earlier dispatch"


def test_trading_goes_on_from_a_stored_day(cli, stored):
    cli(f"{BID} --date {THIRD} --run desk")
    cli(f"dispatch --prices p.csv --date {THIRD} --run desk")
    runs = pd.concat(pd.read_csv(day_file(".", day, "schedule.csv")) for day in (SECOND, THIRD))
    charged_kwh = runs.query("arrival_day == @SECOND").groupby("id")["energy_kwh"].sum()
    fleet = flexagg.read_fleet(day_file(RELEASE, SECOND, f"state/{SECOND}/fleet.csv"))
    assert charged_kwh[fleet.ids].to_numpy() == pytest.approx(
        fleet.energy_kwh - fleet.shortfall_kwh, abs=0.01
    )
