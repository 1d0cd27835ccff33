import functools
import gc
import json
import os
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from flexagg.api import paper
from flexagg.cli.main import main
from flexagg.config import Config
from flexagg.formats.tabular import times
from flexagg.studies.workers import Workers
from tests.helpers import write_prices

os.environ["FLEXAGG_OFFLINE"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As the command does. The workers inherit it.
gc.set_threshold(200_000)  # Collecting more often takes much of the time.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """One worker compiles the planning kernels first, while the others do tests that need none."""
    first = (
        "run[docs/limits.md]",
        "/formats/",
        "/model/",
        "/forecast/",
        "test_heuristic",
        "test_paper.py",
    )
    items.sort(key=lambda item: [part not in item.nodeid for part in first])


@pytest.fixture(autouse=True, scope="session")
def _skip_repeated_work():
    """Parse equal stamps once, since hundreds of commands read one price file. Do not wait for the disk."""
    parse = times._parse_texts
    cached = functools.lru_cache(64)(lambda cells: parse(np.array(cells, dtype=object)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(times, "_parse_texts", lambda cells: cached(tuple(cells)).copy())
        patch.setattr(os, "fsync", lambda _: None)
        yield


class Shell:
    """Runs flexagg commands in an empty folder."""

    def __call__(self, command, *more, code=0):
        result = CliRunner().invoke(main, [*command.split(), *map(str, more)])
        assert result.exit_code == code, result.output
        assert result.exception is None or isinstance(result.exception, SystemExit)
        return result

    def json(self, command, *more):
        return json.loads(self(command, *more, "--json").stdout)

    def error(self, command, *more):
        return self(command, *more, code=2).stderr


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Shell()


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes most of a small command's time."""
    monkeypatch.setattr("flexagg.report.style.rendered", lambda *_, **__: b"")
    for drawing in (
        "report.page.week_figure",
        "api.dispatch.day_figure",
        "api.bid.bid_figure",
        "api.import_.fleet_figure",
    ):
        monkeypatch.setattr(f"flexagg.{drawing}", lambda *_, **__: None)


@functools.cache
def quick_shipped_sweep(file, run=paper._shipped_sweep):
    return run(file, Config(), Workers(1), quick=True)


@pytest.fixture
def no_paper_figures(monkeypatch):
    """Draw nothing, and run the sweeps behind the open questions only once, at their quickest."""
    monkeypatch.setattr(paper, "_shipped_sweep", lambda file, *_, **__: quick_shipped_sweep(file))
    monkeypatch.setattr("flexagg.report.paper.files.rendered", lambda *_: b"")


@pytest.fixture
def run(cli):
    """A run folder with a small fleet and its DP bid."""
    cli("generate --size 1500 --seed 3")
    cli("aggregate --algo dp")
    return Path("results/run")


@pytest.fixture
def small_run(cli, no_figures):
    """A small fleet, and prices from 20 September to 30 October 2024."""
    write_prices("p.csv", "2024-09-20", days=41)
    cli("generate --size 600")
    return cli
