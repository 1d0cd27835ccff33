"""The user's three commands beside three bare Pythons, and the time that a first replay compiles.

Run from the checkout: python -m benchmarks.startup
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.docs import publish
from flexagg.cli.output import progress
from flexagg.model.prices import synthetic_prices

ROUNDS = 11
COMMANDS = ("generate", "aggregate --algo dp", "evaluate --prices 2017.csv")
EMPTY_FIGURE = "import io, matplotlib.figure; matplotlib.figure.Figure().savefig(io.BytesIO())"
BARE = ("import pandas", "import pandas", f"import pandas; {EMPTY_FIGURE}")
TUNING = "import atexit, gc; gc.disable(); atexit.register(gc.freeze)"
SETTINGS = "import click, pydantic; pydantic.create_model('Settings', size=(int, 1))()"
KERNEL = "import numba\n@numba.njit(cache=True)\ndef kernel():\n    return 1\n"
LIBRARIES = ("import scipy.special", "import kernel; kernel.kernel()", "import tabulate")
"""Each command cannot do without these, `SETTINGS`, and what its bare Python has."""
REPLAY = "replay --prices synthetic --from 2001-02-12 --to 2001-02-14 --lot-kw 1 --jobs 1"
REPLAYS = {"no limits": REPLAY, "a site limit": f"{REPLAY} --site-limit 400"}


def seconds(arguments: list[str], folder: Path, **settings: str) -> float:
    """Return the wall time of a Python process. It caches its bytecode, as an installed package has."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | settings
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - began


def flexagg_seconds(command: str, folder: Path, **settings: str) -> float:
    return seconds(["-m", "flexagg", *command.split()], folder, **settings)


def three_commands(folder: Path) -> pd.DataFrame:
    """Time each command and its two references in turns. The first round only fills the caches."""
    year = synthetic_prices()
    times = pd.date_range("2017", periods=len(year.eur_mwh), freq="h", tz="UTC")
    prices = pd.DataFrame({"time_utc": times, "DK1": year.eur_mwh, "DK2": year.eur_mwh})
    prices.to_csv(folder / "2017.csv", index=False)
    (folder / "kernel.py").write_text(KERNEL)
    rows = [
        {
            "command": command,
            "flexagg_s": flexagg_seconds(command, folder),
            "bare_Python_s": seconds(["-c", code], folder),
            "with the libraries_s": seconds(
                ["-c", f"{TUNING}; {code}; {SETTINGS}; {more}"], folder
            ),
        }
        for _ in progress(range(ROUNDS + 1), ROUNDS + 1, "Start-up")
        for command, code, more in zip(COMMANDS, BARE, LIBRARIES, strict=True)
    ]
    table = pd.DataFrame(rows[len(COMMANDS) :]).groupby("command", sort=False).median()
    table.loc["all three"] = table.sum()
    table.loc["ratio to bare"] = table.loc["all three"] / table["bare_Python_s"]["all three"]
    return table


def first_replays(folder: Path) -> pd.DataFrame:
    """Time each replay with an empty cache of kernels, and then again."""
    flexagg_seconds("generate --cars 300 --from 2001-02-01 --to 2001-02-14", folder)
    rows = {}
    for name, command in REPLAYS.items():
        cache = str(folder / name)
        first_s, second_s = (
            flexagg_seconds(f"{command} --out out{n}", folder, NUMBA_CACHE_DIR=cache)
            for n in (1, 2)
        )
        rows[name] = {"first_run_s": first_s, "second_run_s": second_s}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("replay")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        publish("results/performance.md", "start-up", three_commands(Path(name)))
        publish("results/performance.md", "compilation", first_replays(Path(name)))


if __name__ == "__main__":
    main()
