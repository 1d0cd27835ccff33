"""Measure flexagg and a peer on the same sessions, and put the table into results/limits.md.

Run from the checkout: python -m benchmarks.peers TABLE PRICES RECORDS
Times are processor seconds. flexagg's include its forecasts and bids, after its kernels are loaded.
"""

import datetime as dt
import json
import subprocess
import time
import venv
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
import pandas as pd

from benchmarks.docs import publish
from benchmarks.peers.stepwise_lp import stepwise_load_kw
from benchmarks.replay_cases import ACN, NORWAY_DRAWN, Case
from benchmarks.savings import FOLDER
from flexagg.market.settlement import Position, settle, value_eur
from flexagg.model.time_grid import TimeGrid
from flexagg.studies.replay.accounts import settle_accounts
from flexagg.studies.replay.loop import ReplayLoop
from flexagg.studies.replay.results import Replay
from flexagg.studies.savings import savings
from flexagg.studies.workers import Workers

HERE = Path(__file__).parent
OCTOBER, WEEK = ((dt.date(2024, 10, 1), dt.date(2024, 10, last)) for last in (31, 7))
JPL_LIMITS_KW, JPL_POWER_KW, PERIOD_MINUTES = (150, 120, 90), 6.6, 5


@click.group()
def main() -> None:
    """Measure a table, and put it into the manual."""


def timed_replay(loop: ReplayLoop) -> tuple[Replay, float]:
    next(loop.trade(Workers(1), lambda _: None))
    start = time.process_time()
    accounts = loop.traded_accounts()
    seconds = time.process_time() - start
    return settle_accounts(loop.scored, accounts), seconds


@main.command()
@click.argument("prices", type=FOLDER)
@click.argument("records", type=FOLDER)
@click.option(
    "--environment", type=Path, default=".venv/acnportal", help="Made if it is not there."
)
def llf(prices: Path, records: Path, environment: Path) -> None:
    """acnportal's least laxity first, on a month at JPL with its times rounded to its periods."""
    python, period_s = environment / "bin" / "python", 60 * PERIOD_MINUTES
    if not python.exists():
        venv.create(environment, with_pip=True)
        subprocess.run(
            [python, "-m", "pip", "install", "-qr", HERE / "requirements.txt"], check=True
        )
    case = Case(ACN, strategies="group", lot_kw=1)
    sessions = case.all_sessions(records)
    arrival_utc, departure_utc = (
        np.rint(t / period_s) * period_s for t in (sessions.arrival_utc, sessions.departure_utc)
    )
    sessions = replace(
        sessions,
        arrival_utc=arrival_utc,
        departure_utc=departure_utc,
        power_kw=np.full(len(sessions), JPL_POWER_KW),
    ).take(np.flatnonzero((sessions.sites == "jpl") & (departure_utc > arrival_utc)))
    market_data, rows = replace(case.price_files(prices).market_data(), balancing=None), []
    for limit_kw in JPL_LIMITS_KW:
        loop = case.loop(sessions, market_data, OCTOBER, limit_kw, charging="pausing")
        (replay, seconds), scored = timed_replay(loop), loop.scored
        replayed, periods = (
            scored.sessions,
            TimeGrid(scored.grid.start_utc, PERIOD_MINUTES, 0, "UTC"),
        )
        stays = zip(
            map(periods.slot_at, replayed.arrival_utc),
            map(periods.slot_at, replayed.departure_utc),
            replayed.energy_kwh,
            strict=True,
        )
        given = {
            "limit_kw": limit_kw,
            "power_kw": JPL_POWER_KW,
            "period_minutes": PERIOD_MINUTES,
            "sessions": list(stays),
        }
        peer = json.loads(
            subprocess.check_output([python, HERE / "acn_llf.py"], input=json.dumps(given).encode())
        )
        slots = np.arange(len(peer["load_kw"])) * period_s // scored.grid.slot_s
        load_kw = (
            np.bincount(slots, peer["load_kw"], scored.grid.slots)[: scored.grid.slots]
            * period_s
            / scored.grid.slot_s
        )
        summary = replay.summary()
        for name, energy_kwh, cost_eur, time_s in (
            (
                "acnportal",
                load_kw.sum() * scored.grid.slot_h,
                value_eur(load_kw, scored.prices.total_eur_mwh, scored.grid.slot_h),
                peer["seconds"],
            ),
            ("flexagg", *summary.loc["group", ["energy_kwh", "cost_eur"]], seconds),
            ("bound", *summary.loc["optimal", ["energy_kwh", "cost_eur"]], np.nan),
        ):
            rows.append(
                {
                    "limit_kw": limit_kw,
                    "scheduler": name,
                    "energy_kwh": energy_kwh,
                    "cost_eur": cost_eur,
                    "time_s": time_s,
                }
            )
    publish("results/limits.md", "llf", pd.DataFrame(rows))


@main.command()
@click.argument("prices", type=FOLDER)
@click.argument("records", type=FOLDER)
def lp(prices: Path, records: Path) -> None:
    """A linear program in every slot, on a week of 500 Norwegian sessions a day."""
    case = Case(NORWAY_DRAWN, strategies="group", size=500, lot_kw=10)
    market_data = replace(case.price_files(prices).market_data(), balancing=None)
    loop = case.loop(case.all_sessions(records), market_data, WEEK, charging="pausing")
    (replay, seconds), scored = timed_replay(loop), loop.scored
    position, start = Position(scored.grid, replay.day_ahead_kw["group"]), time.process_time()
    peer_kw = stepwise_load_kw(loop, position.day_ahead_kw)
    results = {
        "HiGHS": (peer_kw, time.process_time() - start),
        "flexagg": (replay.loads_kw["group"], seconds),
    }
    references_eur, rows = replay.summary().loc[["plug_in", "optimal"], "cost_eur"], []
    for name, (load_kw, time_s) in results.items():
        costs = settle(position, load_kw, scored.prices, scored.rules)
        rows.append(
            {
                "dispatch": name,
                "energy_kwh": costs.energy_kwh,
                "share_pct": savings(costs.total_eur, *references_eur)["share_of_optimal_pct"],
                "imbalance_pct": 100 * costs.imbalance_kwh / costs.energy_kwh,
                "time_s": time_s,
            }
        )
    publish("results/limits.md", "lp", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
