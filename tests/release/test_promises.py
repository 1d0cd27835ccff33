"""What release 0.1.0 (commit e9e4668) offered keeps working, and what it stored still opens."""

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
SURFACE = json.loads((RELEASE / "surface.json").read_text())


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


def test_every_command_keeps_its_flags():
    assert lost(SURFACE["flags"], session.flags(main)) == {}


def test_every_name_keeps_its_attributes_and_arguments(stored):
    assert set(SURFACE["names"]) <= set(flexagg.__all__)
    objects = session.public_objects()
    kept = {
        label: [name for name in names if hasattr(objects[label], name)]
        for label, names in SURFACE["attributes"].items()
    }
    assert lost(SURFACE["attributes"], kept) == {}
    current = session.signatures(objects)
    for name, released in SURFACE["signatures"].items():
        positional = current[name]["positional"][: len(released["positional"])]
        assert positional == released["positional"], name
        assert set(current[name]["names"]) >= set(released["names"]), name
        assert set(current[name]["required"]) <= set(released["required"]), name


def test_a_program_with_every_public_name_runs_without_warnings(inputs, caplog):
    text = (HERE / "program.py").read_text()
    assert set(re.findall(r"flexagg\.(\w+)", text)) >= set(SURFACE["names"])
    runpy.run_path(str(HERE / "program.py"))
    assert caplog.text == ""


def assert_outputs_kept(cli, commands, folders):
    printed = {command: session.key_paths(cli.json(command)) for command in commands}
    assert lost({command: SURFACE["printed"][command] for command in commands}, printed) == {}
    for folder in folders:
        released = {p: keys for p, keys in SURFACE["files"].items() if p.startswith(f"{folder}/")}
        assert released
        assert lost(released, session.file_layouts(folder)) == {}


def test_outputs_keep_their_keys_and_columns(cli, inputs):
    assert_outputs_kept(cli, session.COMMANDS, ["study", "two_auctions", "loads", "desk"])


def test_the_papers_outputs_keep_their_keys_and_columns(cli, inputs, no_paper_figures):
    assert_outputs_kept(cli, [session.PAPER], ["paper"])


@pytest.mark.parametrize(("preset", "groups"), [("paper", 1), ("nordpool", 5)])
def test_the_released_yaml_files_mean_what_they_did(preset, groups, caplog):
    rules = flexagg.MARKETS[preset].changed(max_groups=groups)
    assert flexagg.read_config(RELEASE / f"{preset}.yaml") == flexagg.Config(market=rules)
    assert caplog.text == ""


@pytest.mark.parametrize("command", [c for c in session.COMMANDS if c.startswith("evaluate")])
def test_a_stored_run_verifies_and_gives_the_same_costs_and_schedules(cli, stored, command):
    run = command.split()[-1]
    assert cli.json(f"verify --run {run}")["ok"]
    released = json.loads((RELEASE / run / "evaluation.json").read_text())["strategies"]
    found = cli.json(command)["strategies"]
    for name, row in released.items():
        assert {key: found[name][key] for key in row} == pytest.approx(row, abs=1e-9)
    for path in (RELEASE / run).glob("*/schedule.csv"):
        assert Path(path.relative_to(RELEASE)).read_bytes() == path.read_bytes()


def day_file(root, day, name):
    return Path(root, "desk/trading", day, name)


@pytest.mark.parametrize("day", [FIRST, SECOND])
def test_a_stored_day_is_dispatched_as_it_was(cli, stored, day):
    found = cli.json(f"dispatch --prices p.csv --date {day} --run desk")
    released = json.loads(day_file(RELEASE, day, "summary.json").read_text())
    assert found["orders"] == released.pop("orders")
    assert {key: found[key] for key in released} == pytest.approx(released, abs=1e-6)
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
