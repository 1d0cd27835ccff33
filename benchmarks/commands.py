"""Whole commands on a million vehicles: time and peak memory.

Run from the checkout: python -m benchmarks.commands
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.docs import publish
from benchmarks.stages import MB_PER_RSS_UNIT, forked
from flexagg.cli.output import progress
from flexagg.model.prices import synthetic_prices

ROUNDS = 3
MAIN_JOB = ("generate --size 1000000", "aggregate --algo dp", "evaluate")
OTHERS = (
    "aggregate --algo group --slot-minutes 15 --prices p.csv --date 2001-02-01",
    "aggregate --algo all --slot-minutes 15 --prices p.csv --date 2001-02-01",
    "verify",
    "evaluate --prices p.csv --date 2001-02-01",
    "backtest --algo dp,fit,group --prices p.csv --jobs 1",
    "bid --prices p.csv --date 2001-02-01",
    "dispatch --prices p.csv --date 2001-02-01 --actual results/run/fleet.csv",
    "import records.csv",
)


def run(command: str, folder: Path, python: str = sys.executable) -> dict[str, Any]:
    """Run a flexagg command in a folder, and return its wall time, CPU time and peak memory."""
    began = time.perf_counter()
    with tempfile.TemporaryFile() as log:
        words = [python, "-m", "flexagg", *command.split()]
        child = subprocess.Popen(words, cwd=folder, stdout=log, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            log.seek(0)
            raise SystemExit(log.read().decode())
    seconds, peak_mb = time.perf_counter() - began, usage.ru_maxrss * MB_PER_RSS_UNIT
    cpu_s = usage.ru_utime + usage.ru_stime
    return {"command": command, "time_s": seconds, "cpu_s": cpu_s, "peak (MB)": peak_mb}


def write_inputs(folder: Path) -> None:
    """Write 33 days of synthetic prices, and the fleet as charging records."""
    series, fleet = (
        synthetic_prices(),
        pd.read_csv(folder / "results/run/fleet.csv", index_col="id"),
    )
    times = pd.to_datetime(series.start_utc, unit="s", utc=True)
    pd.DataFrame({"time_utc": times, "DK1": series.eur_mwh})[: 33 * 24].to_csv(
        folder / "p.csv", index=False
    )
    for name in ("arrival", "departure"):
        fleet[name] = pd.Timestamp("2001-02-01") + pd.to_timedelta(
            (fleet.pop(f"{name}_h") * 3600).round(), "s"
        )
    fleet.to_csv(folder / "records.csv")


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for command in ("generate --size 3000", "aggregate --algo all", "evaluate"):  # Compiles.
            run(f"{command} --run small", folder)
        for _ in progress(range(ROUNDS), ROUNDS, "Main job"):
            rows += [run(command, folder) for command in MAIN_JOB]
        forked(lambda: write_inputs(folder))
        rows += [run(command, folder) for command in progress(OTHERS, len(OTHERS), "Others")]
    table = pd.DataFrame(rows).drop(columns="cpu_s").groupby("command", sort=False).median()
    publish(
        "results/performance.md",
        "commands",
        table.round({"peak (MB)": 0}).astype({"peak (MB)": int}),
    )


if __name__ == "__main__":
    main()
