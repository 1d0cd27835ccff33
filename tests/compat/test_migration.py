"""How earlier formats are migrated. `tests/release` holds their results to those of the releases."""

import tarfile
from pathlib import Path

import pytest

from flexagg.store.database import PATH
from tests.helpers import ROOT, edit
from tests.release import session
from tests.release.inputs import FRI, SUN, THU
from tests.release.stored_runs import KNOWN_BID, KNOWN_DISPATCH, SCRIPTS
from tests.store.test_trading_state import assert_all_or_nothing, execute, snapshot


@pytest.fixture
def stored(cli, no_figures):
    session.write_inputs()

    def unpack(run):
        with tarfile.open(ROOT / f"tests/release/v0_2_0/{run}.tar.xz") as archive:
            members = [member for member in archive if not member.name.startswith("next")]
            archive.extractall(members=members, filter="data")
        return Path(run)

    return unpack


@pytest.mark.parametrize("run", ["limits", "loads"])
def test_a_kill_at_any_step_of_a_migration_leaves_all_of_it_or_none(cli, stored, monkeypatch, run):
    folder = stored(run)
    assert_all_or_nothing(cli, SCRIPTS[run].after[1], folder, monkeypatch)


def test_reading_an_earlier_format_changes_no_state(cli, stored):
    before = snapshot(stored("limits") / "trading")
    assert cli.json("reconcile --prices p.csv --run limits")["sessions"]["count"] > 0
    assert snapshot("limits/trading") == before


def test_the_same_bid_again_replaces_nothing_and_replaced_bids_are_kept(cli, stored):
    database = stored("known") / PATH
    assert "replaces" not in cli(f"{KNOWN_BID} {SUN}").stderr
    assert execute(database, f"SELECT count(*) FROM bids WHERE day IN ('{FRI}', '{SUN}')") == [(3,)]
    notes = cli(f"{KNOWN_DISPATCH} {FRI} --trades replies/friday.json").stderr
    assert "are of an earlier bid" in notes
    assert "differ from the orders" not in notes


@pytest.mark.parametrize("name", ["bid.json", f"{THU}/fleet.csv", f"{THU}/members.csv"])
def test_an_edited_file_of_an_earlier_format_is_refused_by_name(cli, stored, name):
    edit(stored("known") / "trading" / THU / "state" / name, "e", "f")
    assert f"{name} was cut short or edited" in cli.error(f"{KNOWN_DISPATCH} {SUN}")
    assert not Path("known", PATH).exists()
