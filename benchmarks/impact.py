"""What the strategies save, and how long they take, if the fleet moves the price.

Run from the checkout: python -m benchmarks.impact TABLE PRICES [RECORDS]
PRICES is a folder of dk-YEAR.csv files, and RECORDS one of the public charging records. It rewrites a
table of results/impact.md.
"""

import datetime as dt
import itertools
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import pandas as pd

import flexagg
from benchmarks.docs import publish
from benchmarks.replay_cases import NORWAY_DRAWN, Case
from benchmarks.savings import FOLDER, SIZE
from flexagg.studies.replay.accounts import settle_accounts

PAGE = "results/impact.md"
YEARS, VEHICLES = (2017, 2024), (0, 200_000, 1_000_000)
"""The impact is that of so many vehicles at 1 EUR/MWh per 100 MW."""
HEURISTICS, TIMED = ("lp", "dp", "dtf", "timer"), ("forecast", "fit", "group")


@click.group()
def main() -> None:
    """Measure a table, and put it into the manual."""


def _backtest(
    folder: Path, year: int, names: str, vehicles: int, size: int = SIZE, **rules: Any
) -> tuple["pd.Series[float]", float]:
    """Return each strategy's share of the optimal saving, and the CPU seconds."""
    fleet, prices = flexagg.generate_fleet(size, 0), flexagg.read_prices(folder / f"dk-{year}.csv")
    market = flexagg.MarketRules(impact=vehicles / size, **rules)
    flexagg.backtest(
        fleet, names, prices, market, last_day=dt.date(year, 2, 1), jobs=1
    )  # It compiles.
    start_s = time.process_time()
    summary = flexagg.backtest(fleet, names, prices, market, jobs=1).summary()
    return summary["share_of_optimal_pct"], time.process_time() - start_s


@main.command()
@click.argument("folder", type=FOLDER)
def backtests(folder: Path) -> None:
    """Every strategy at each impact, on the paper's market."""
    shares, times = [], []
    for year, vehicles in itertools.product(YEARS, VEHICLES):
        case = {"prices": str(year), "vehicles": f"{vehicles:,}" if vehicles else "no impact"}
        found, _ = _backtest(folder, year, ",".join(HEURISTICS), vehicles)
        timed = {name: _backtest(folder, year, name, vehicles) for name in TIMED}
        shares.append(case | dict(found[list(HEURISTICS)]) | {n: timed[n][0][n] for n in TIMED})
        times.append(case | {f"{name} (s)": timed[name][1] for name in TIMED})
    publish(PAGE, "backtests", pd.DataFrame(shares))
    publish(PAGE, "times", pd.DataFrame(times))


@main.command()
@click.argument("folder", type=FOLDER)
def blocks(folder: Path) -> None:
    """`group` in 2017, with more vehicles in place of a steeper slope, and with more blocks."""
    changes: dict[str, dict[str, Any]] = {
        "200,000 real vehicles": {"size": 200_000},
        "One group of 90 blocks": {"max_blocks_per_group": 90},
        "Five groups of 24 blocks": {"max_groups": 5},
    }
    rows = [
        {"change": name}
        | {
            f"{n:,}": _backtest(folder, 2017, "group", n, **change)[0]["group"]
            for n in VEHICLES[1:]
        }
        for name, change in changes.items()
    ]
    publish(PAGE, "blocks", pd.DataFrame(rows))


@main.command()
@click.argument("prices", type=FOLDER)
@click.argument("records", type=FOLDER)
def replays(prices: Path, records: Path) -> None:
    """`group` on drawn Norwegian sessions at each impact."""
    case, rows = Case(NORWAY_DRAWN, strategies="group"), []
    sessions = case.all_sessions(records)
    market_data = replace(case.price_files(prices).market_data(), balancing=None)
    day = dt.date(case.year, 2, 1)
    warm_up = case.loop(sessions, market_data, (day, day), impact=1)
    settle_accounts(warm_up.scored, warm_up.traded_accounts())
    for vehicles in VEHICLES:
        start_s = time.process_time()
        loop = case.loop(sessions, market_data, impact=vehicles / case.size)
        replay = settle_accounts(loop.scored, loop.traded_accounts())
        group = replay.summary().to_dict("index")["group"]
        rows.append(
            {
                "sessions a day": f"{vehicles:,}" if vehicles else "no impact",
                **{key: group[key] for key in ("share_of_optimal_pct", "reduction_pct")},
                "gap of optimal (%)": f"{replay.optimal_gap_pct:.2f}",
                "time (s)": time.process_time() - start_s,
            }
        )
    publish(PAGE, "replays", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
