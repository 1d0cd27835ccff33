"""Workers that are missing, lost, different or orphaned. Every cluster here is on loopback."""

import contextlib
import logging
import os
import shutil
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest
from distributed import LocalCluster

from flexagg import InputError, source
from flexagg.errors import WorkerError
from flexagg.studies import workers
from flexagg.studies.workers import Workers
from tests.helpers import ROOT

TASKS = [partial(abs, -number) for number in range(5)]


@pytest.fixture
def cluster(monkeypatch):
    """A scheduler without workers. Those that a test adds are threads of this process."""
    monkeypatch.setattr(workers, "POLL_S", 0.02)
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT_S", 1)
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **on_loopback) as made:
        yield made


def run_on(cluster, tasks, on_result=None):
    return Workers(cluster=cluster.scheduler_address).run("", tasks, on_result)


def test_a_cluster_without_workers_says_so_and_uses_the_first_that_comes(cluster, monkeypatch):
    said = []

    def start_a_worker(message, *values):
        said.append(message % values)
        cluster.scale(1)

    monkeypatch.setattr(workers, "NO_WORKER_TIMEOUT_S", 20)
    monkeypatch.setattr(workers.log, "warning", start_a_worker)
    assert run_on(cluster, TASKS) == [0, 1, 2, 3, 4]
    (warning,) = said
    assert f"no worker. Start some with `dask worker {cluster.scheduler_address}" in warning


def test_the_wait_ends_if_all_workers_are_lost_and_none_comes(cluster, monkeypatch, caplog):
    def lose_the_workers(*_):
        monkeypatch.setattr(workers, "NO_WORKER_TIMEOUT_S", 0.1)
        cluster.scale(0)
        cluster.sync(cluster._correct_state)

    cluster.scale(1)
    cluster.wait_for_workers(1)
    with pytest.raises(WorkerError, match=r"has had no worker .* run the same command"):
        run_on(cluster, TASKS, lose_the_workers)
    assert [r.levelno for r in caplog.records if r.name == workers.log.name] == [logging.WARNING]


def test_a_lost_scheduler_gives_an_error_that_says_how_to_go_on(cluster):
    cluster.scale(1)
    with pytest.raises(WorkerError, match=r"was lost .* run the same command"):
        run_on(cluster, TASKS, lambda *_: cluster.sync(cluster.scheduler.close))
    cluster.scheduler_comm.timeout = 0.01  # Or closing the cluster would call it for 30 s.


class Unloadable:
    """A task whose unpickling fails, as it would on a worker that lacks its class."""

    def __reduce__(self):
        return int, ("no such class",)


def test_a_worker_with_other_code_is_named_before_it_loads_a_task(cluster, monkeypatch):
    monkeypatch.setattr(workers, "source_digest", lambda: "the client's")
    cluster.scale(1)
    with pytest.raises(InputError, match=r"worker at tcp://127.0.0.1:\d+ has other code"):
        run_on(cluster, [Unloadable()])


def test_the_digest_follows_the_code_and_not_its_place_or_line_endings(tmp_path, monkeypatch):
    here, digest = source.source_digest(), source.source_digest.__wrapped__
    copy = tmp_path / "elsewhere"
    shutil.copytree(ROOT / "flexagg", copy, ignore=shutil.ignore_patterns("__pycache__"))
    for path in copy.rglob("*.py"):
        path.write_bytes(path.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    (copy / ".#config.py").write_text("An editor's lock.")
    monkeypatch.setattr(source, "__file__", str(copy / "source.py"))
    assert digest() == here
    (copy / "model/fleet.py").write_text("")
    assert digest() != here


BUSY_POOL = """
import os, threading, time
from flexagg.studies.workers import Workers

def task():
    os.write(1, b"%d\\n" % os.getpid())
    {work}

def run():
    Workers(2).run_concurrently([task, task])

{start}
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a worker that holds the GIL")
@pytest.mark.parametrize(
    ("end", "work", "start"),
    [
        ("kill", "sum(range(10**12))", "run()"),
        ("terminate", "time.sleep(60)", "threading.Thread(target=run).start(); time.sleep(60)"),
    ],
    ids=["in a loop that holds the GIL", "started from a thread"],
)
def test_local_workers_end_with_their_parent(end, work, start):
    command = [sys.executable, "-c", BUSY_POOL.format(work=work, start=start)]
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as parent:
        alive = [psutil.Process(int(parent.stdout.readline())) for _ in range(2)]
        getattr(parent, end)()
    deadline = time.monotonic() + 5
    while alive and time.monotonic() < deadline:
        time.sleep(0.05)
        alive = list(filter(is_running, alive))
    for process in alive:
        process.kill()
    assert alive == []


def is_running(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
