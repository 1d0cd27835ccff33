"""Whatever goes wrong, the earlier results stay whole and the message is one line."""

import errno
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from flexagg.interrupts import on_ctrl_c
from flexagg.store.run import Run
from flexagg.strategies import registry
from tests.helpers import edit, write_prices

FLEXAGG = [sys.executable, "-m", "flexagg"]
IN_A_WORKER = """
import multiprocessing, os, signal, time, flexagg
def strategy(offers, rules, context):
    if multiprocessing.parent_process():
        {}
    return flexagg.Bid((), offers.earliest)
flexagg.register_strategy("mine", strategy, uses_prices=True)
"""
BACKTEST = "backtest --prices p.csv --algo mine --plugin mine.py --jobs 2"


def contents(folder):
    return {p: p.read_bytes() for p in folder.rglob("*") if p.is_file() and p.name != ".lock"}


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), 2, "members.csv: No space left"),
        (PermissionError(errno.EACCES, "Permission denied"), 2, "members.csv: Permission denied"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_a_write_that_fails_halfway(cli, run, monkeypatch, error, code, message):
    before, outcomes = contents(run), [None, error]

    def fsync(_):
        if outcome := outcomes.pop(0):
            raise outcome

    monkeypatch.setattr(os, "fsync", fsync)
    (line,) = cli("aggregate --algo dp --reading printed", code=code).stderr.splitlines()
    assert message in line
    assert contents(run) == before


def test_a_folder_that_cannot_be_made(cli):
    Path("file").touch()
    (line,) = cli.error("generate --size 1 --run file/run").splitlines()
    assert "cannot write file/run/fleet.csv" in line


@pytest.fixture
def hearing_ctrl_c():
    """A shell starts a background job with Ctrl-C ignored, and a child process inherits that."""
    with on_ctrl_c(signal.default_int_handler):
        yield


def test_ctrl_c_waits_until_all_files_are_in_place(cli, run, monkeypatch, hearing_ctrl_c):
    replace = Path.replace

    def interrupted(self, target):
        signal.raise_signal(signal.SIGINT)
        return replace(self, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", interrupted)
        cli("aggregate --algo dp --reading printed", code=130)
    assert cli.json("verify")["ok"]
    assert '"overshoot_guard": false' in (run / "dp/orders.json").read_text()


def test_a_killed_worker(cli, run, monkeypatch):
    monkeypatch.setitem(registry.STRATEGIES, "mine", None)
    write_prices("p.csv", days=50)
    Path("mine.py").write_text(IN_A_WORKER.format("os.kill(os.getpid(), signal.SIGKILL)"))
    before = contents(run)
    assert (
        cli(BACKTEST, code=3)
        .stderr.splitlines()[-1]
        .startswith("Error: A worker process was killed")
    )
    assert contents(run) == before


def test_ctrl_c_in_a_terminal_while_workers_run(run, hearing_ctrl_c):
    write_prices("p.csv", days=50)
    Path("mine.py").write_text(IN_A_WORKER.format("os.killpg(0, signal.SIGINT); time.sleep(60)"))
    before = contents(run)
    ended = subprocess.run(
        [*FLEXAGG, *BACKTEST.split()],
        capture_output=True,
        text=True,
        start_new_session=True,
        timeout=50,
    )
    # Now and then joblib's own process warns, afterwards, of a semaphore that was already removed.
    ours = re.sub(r".*resource_tracker.py.*semlock(?s:.*)", "", ended.stderr)
    lines = [line for line in ours.splitlines() if not line.startswith("Compiling")]
    assert (ended.returncode, lines) == (130, ["Interrupted. Earlier results are intact."])
    assert contents(run) == before


def test_a_second_command_waits_its_turn(cli, run):
    before = contents(run)
    with Run(run).locked():
        second = subprocess.Popen([*FLEXAGG, "aggregate", "--algo", "lp"], stderr=subprocess.PIPE)
        assert b"Waiting for another flexagg command" in second.stderr.readline()
        assert contents(run) == before
    second.communicate()
    assert list(cli.json("verify")["strategies"]) == ["lp", "dp"]


@pytest.mark.parametrize("name", ["orders.json", "members.csv", "remainder.csv", "classes.csv"])
@pytest.mark.parametrize("damage", ["cut", "emptied", "edited", "removed"])
def test_a_damaged_run_file_is_refused_by_name(cli, name, damage):
    cli("generate --size 200")
    cli("aggregate --algo group")
    path = Path("results/run/group", name)
    text = path.read_text()
    if damage == "removed":
        path.unlink()
        if name == "orders.json":
            assert "no bid 'group'" in cli.error("evaluate --algo group")
            return
    else:
        edited = text.replace("4000.0", "3999.0") if name == "orders.json" else text + "\n"
        path.write_text({"cut": text[: len(text) // 2], "emptied": "", "edited": edited}[damage])
    (line,) = cli.error("evaluate").splitlines()
    assert str(path) in line
    assert "flexagg aggregate --algo group" in line


def test_a_newer_format_is_refused_by_name(cli, run):
    edit(run / "dp/orders.json", '"format_version": 1', '"format_version": 2')
    assert "dp/orders.json has format version 2" in cli.error("verify")
    assert json.loads((run / "dp/orders.json").read_text())["format_version"] == 2
