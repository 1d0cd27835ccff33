"""The time and memory of `replay` and of the live commands, each held to one core. Linux only.

Run from the checkout: python -m benchmarks.replay_speed TABLE PRICES [RELEASED_PYTHON]
PRICES is a folder of dk-YEAR.csv files, and --help lists the tables.
"""

import contextlib
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from benchmarks.commands import run
from benchmarks.docs import publish
from benchmarks.savings import FOLDER
from flexagg.cli.output import progress

REPLAY = "replay --prices 2023.csv --prices 2024.csv --prices 2025.csv --algo group --jobs 1"
YEAR, MONTH = "--from 2024-01-01 --to 2024-12-31", "--from 2024-01-01 --to 2024-01-31"
LIVE = "--sessions results/run/sessions.csv --prices 2024.csv"
LIVE_JOBS = {
    "bid, for the 40,000 that will be waiting": f"bid {LIVE} --date 2024-10-25",
    "dispatch of all 40,000 at once": f"dispatch {LIVE} --date 2024-10-24 --now 2024-10-24T23:59",
    "dispatch 15 minutes later": f"dispatch {LIVE} --date 2024-10-25 --now 2024-10-25T00:14",
}
LIMITED = "--charging pausing --site-limit 22"
LIVE_ROUNDS = 5

JOBS = {
    "A year at 5,000 a day": ("--from 2023-12-01 --to 2024-12-31 --size 5000", f"{REPLAY} {YEAR}"),
    "A month at 5,000": ("--from 2023-12-01 --to 2024-01-31 --size 5000", f"{REPLAY} {MONTH}"),
    "A month at 50,000": ("--from 2023-12-01 --to 2024-01-31 --size 50000", f"{REPLAY} {MONTH}"),
    "A year at 60, with pausing, a limit and intraday trades": (
        "--from 2023-12-01 --to 2024-12-31 --size 60",
        f"{REPLAY} {YEAR} --lot-kw 1 --charging pausing --site-limit 150 --intraday 7.4",
    ),
    "A year at 40,000": ("--from 2023-12-01 --to 2024-12-31 --size 40000", f"{REPLAY} {YEAR}"),
}
"""For each job, the flags by which `generate` makes its sessions, and the command to be timed."""


@click.group()
def main() -> None:
    """Measure a table, and put it into the manual."""
    if sys.platform == "linux":
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


@contextlib.contextmanager
def scratch(prices: Path) -> Iterator[Path]:
    """Yield a folder with the prices in it, after a short replay has compiled the kernels."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for year in (2023, 2024, 2025):
            (folder / f"{year}.csv").symlink_to(prices.resolve() / f"dk-{year}.csv")
        for command in ("generate --from 2024-01-01 --to 2024-01-10 --size 500", REPLAY):
            run(command, folder)
        yield folder


def publish_medians(name: str, rows: list[dict[str, Any]]) -> None:
    table = (
        pd.DataFrame(rows).drop(columns=["command", "cpu_s"]).groupby("job", sort=False).median()
    )
    publish("results/performance.md", name, table.astype({"peak (MB)": int}))


@main.command()
@click.argument("prices", type=FOLDER)
@click.argument("released_python", type=click.Path(exists=True, dir_okay=False))
def replay(prices: Path, released_python: str) -> None:
    """Each replay once, beside the same replay by the Python that has the last release.

    The two share one core at the same time, so that a busy machine slows both alike.
    """
    rows = []
    with scratch(prices) as folder, ThreadPoolExecutor(2) as pool:
        for python in (sys.executable, released_python):
            run(f"{REPLAY} --charging pausing --site-limit 999", folder, python)
        for job, (sessions, command) in progress(JOBS.items(), len(JOBS), "Jobs"):
            run(f"generate {sessions}", folder)
            now = pool.submit(run, f"{command} --compare-drivers never --out now", folder)
            released = pool.submit(run, f"{command} --out released", folder, released_python)
            shares = (
                _share_pct(folder / out, done)
                for out, done in (("now", now), ("released", released))
            )
            rows.append(
                {
                    "job": job,
                    "share, less the release's (points)": next(shares) - next(shares),
                    "CPU time_s": now.result()["cpu_s"],
                    "the release's_s": released.result()["cpu_s"],
                    "peak (MB)": round(now.result()["peak (MB)"]),
                }
            )
    publish("results/performance.md", "replay", pd.DataFrame(rows).set_index("job"))


def _share_pct(out: Path, replayed: "Future[dict[str, Any]]") -> float:
    replayed.result()
    strategies = json.loads((out / "summary.json").read_text())["strategies"]
    return float(strategies["group"]["share_of_optimal_pct"])


@main.command()
@click.argument("prices", type=FOLDER)
def drivers(prices: Path) -> None:
    """A year with pausing, with learned drivers beside known ones; then the memory at 40,000 a day."""
    command = f"{REPLAY} {YEAR} --charging pausing"
    with scratch(prices) as folder, ThreadPoolExecutor(2) as pool:
        run(f"{REPLAY} --drivers learned", folder)
        run(f"generate {JOBS['A year at 5,000 a day'][0]}", folder)
        started = {
            f"A year at 5,000 a day, {name}": pool.submit(
                run, f"{command} --drivers {name} --out {name}", folder
            )
            for name in ("known", "learned")
        }
        rows = {job: replayed.result() for job, replayed in started.items()}
        run(f"generate {JOBS['A year at 40,000'][0]}", folder)
        rows["A year at 40,000, learned"] = run(f"{command} --drivers learned", folder)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("job")
    table = table[["cpu_s", "peak (MB)"]].rename(columns={"cpu_s": "CPU time_s"})
    publish("results/performance.md", "drivers", table.astype({"peak (MB)": int}))


@main.command()
@click.argument("prices", type=FOLDER)
def sites(prices: Path) -> None:
    """Half a year at 5,000 a day, with and without pausing and 1,000 sites of 22 kW."""
    with scratch(prices) as folder:
        run("generate --from 2023-12-01 --to 2024-06-30 --size 5000", folder)
        sessions = pd.read_csv(path := folder / "results/run/sessions.csv", dtype=str)
        sessions.insert(5, "site", np.random.default_rng(0).integers(1000, size=len(sessions)))
        sessions.to_csv(path, index=False)
        run(f"{REPLAY} {LIMITED} --from 2024-01-01 --to 2024-01-02", folder)
        rows = [
            run(f"{REPLAY} --from 2024-01-01 --to 2024-06-30 {flags}", folder) | {"job": job}
            for job, flags in {"Unbroken, no limits": "", "Pausing, 1,000 sites": LIMITED}.items()
        ]
    publish_medians("sites", rows)


@main.command()
@click.argument("prices", type=FOLDER)
def live(prices: Path) -> None:
    """A night's bid and dispatch for 40,000 vehicles, with a week of records."""
    rows = []
    with scratch(prices) as folder:
        run("generate --from 2024-10-17 --to 2024-10-24 --size 40000", folder)
        for _ in progress(range(LIVE_ROUNDS), LIVE_ROUNDS, "Rounds"):
            run(f"bid {LIVE} --date 2024-10-24", folder)
            rows += [run(command, folder) | {"job": job} for job, command in LIVE_JOBS.items()]
            shutil.rmtree(folder / "results/run/trading")
    publish_medians("live", rows)


if __name__ == "__main__":
    main()
