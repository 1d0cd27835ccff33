"""What a run needs on disk to outlast a power cut."""

import os

import pytest

from flexagg.store.database import opened
from flexagg.store.run import Run


def test_sqlite_syncs_the_removal_of_its_journal(tmp_path):
    with opened(tmp_path / "state.sqlite", create=True) as database:
        assert database.rows("PRAGMA journal_mode") == [{"journal_mode": "delete"}]
        assert database.rows("PRAGMA synchronous") == [{"synchronous": 3}]


@pytest.mark.skipif(os.name == "nt", reason="A folder cannot be synced on Windows.")
def test_a_file_and_every_new_folder_above_it_are_synced(tmp_path, monkeypatch):
    synced = set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    path = tmp_path / "results/run/trading/day/orders.csv"
    Run(tmp_path / "results/run").commit({path: b"orders"})
    assert {place.stat().st_ino for place in (path, *path.parents[:5])} <= synced
