"""The replays of results/limits.md: pausing with and without intraday trades, and depots.

Run from the checkout: python -m benchmarks.limits TABLE PRICES RECORDS
"""

import datetime as dt
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import pandas as pd

from benchmarks.docs import publish
from benchmarks.replay_cases import DEPOT, NORWAY_DRAWN, PAPER, Case
from benchmarks.replay_report import share_text
from benchmarks.savings import FOLDER
from benchmarks.unbroken_bound import unbroken_bound_eur
from flexagg.cli.output import logged_progress
from flexagg.scheduling import Needs
from flexagg.studies.replay.accounts import settle_accounts
from flexagg.studies.replay.loop import ReplayLoop
from flexagg.studies.replay.results import SPREADS_EUR_MWH
from flexagg.studies.workers import Workers

DEPOT_LIMIT_KW = 250
SCALING_VANS, SCALING_KW_PER_VAN = (20, 60, 200, 600, 2000), 3.6
SCALING_DAYS = dt.date(2024, 10, 10), dt.date(2024, 10, 12)


@click.group()
def main() -> None:
    """Measure a table, and put it into the manual."""


def replay_loop(case: Case, prices: Path, records: Path, **terms: Any) -> ReplayLoop:
    """Return a case's replay with these dispatch settings, which settles imbalance at the spread."""
    market_data = replace(case.price_files(prices).market_data(), balancing=None)
    return case.loop(case.all_sessions(records), market_data, **terms)


def summary(case: Case, prices: Path, records: Path, **terms: Any) -> pd.DataFrame:
    """Return the results of that replay."""
    loop = replay_loop(case, prices, records, **terms)
    return settle_accounts(loop.scored, loop.traded_accounts()).summary()


@main.command()
@click.argument("prices", type=FOLDER)
@click.argument("records", type=FOLDER)
def pausing(prices: Path, records: Path) -> None:
    """Both drawn fleets at each spread, and without intraday trades."""
    runs = [(name, spread) for name in (NORWAY_DRAWN, PAPER) for spread in (None, *SPREADS_EUR_MWH)]
    tasks = [
        partial(
            summary,
            Case(name, strategies="group"),
            prices,
            records,
            charging="pausing",
            intraday_spread_eur_mwh=spread,
        )
        for name, spread in runs
    ]
    rows = [
        {
            "sessions": name,
            "intraday_spread_eur_mwh": spread,
            "share_pct": share_text(table)["group"],
            **table.loc["group", ["intraday_pct", "imbalance_pct"]],
        }
        for (name, spread), table in zip(
            runs, Workers(None, logged_progress).run("Replays", tasks), strict=True
        )
    ]
    publish("results/limits.md", "pausing", pd.DataFrame(rows))


@main.command()
@click.argument("prices", type=FOLDER)
def depot(prices: Path) -> None:
    """Sixty vans behind their limit, pausing and unbroken."""
    case = Case(DEPOT, strategies="group", size=60, lot_kw=1)
    rows: list[pd.DataFrame] = []
    cases: dict[str, dict[str, Any]] = {
        "pausing": {"charging": "pausing"},
        "pausing, 1,024 periods": {"charging": "pausing", "chargers": {"ocpp_max_periods": 1024}},
        "pausing, intraday 7.4": {"charging": "pausing", "intraday_spread_eur_mwh": 7.4},
        "unbroken": {},
    }
    scored = replay_loop(case, prices, Path()).scored
    needs = Needs.of(scored.sessions, scored.settings)
    unbroken_eur = unbroken_bound_eur(
        needs, DEPOT_LIMIT_KW, scored.grid, scored.prices.total_eur_mwh
    )
    for name, terms in cases.items():
        table = summary(case, prices, Path(), site_limit_kw=DEPOT_LIMIT_KW, **terms)
        bound = pd.DataFrame(
            {"cost_eur": [unbroken_eur]}, pd.Index(["unbroken bound"], name="strategy")
        )
        table = pd.concat([table, bound])
        above_unbroken_pct = 100 * (table["cost_eur"] / unbroken_eur - 1)
        table["above_the_unbroken_bound_pct"] = float("nan") if terms else above_unbroken_pct
        table["above_the_bound_pct"] = 100 * (table["cost_eur"] / table["cost_eur"]["optimal"] - 1)
        shown = [
            "cost_eur",
            "above_the_bound_pct",
            "above_the_unbroken_bound_pct",
            "imbalance_pct",
            "short_sessions",
            "plan_changes_per_session",
        ]
        strategies = ["group"] if rows else ["plug_in", "group"]
        strategies += [] if terms else ["unbroken bound"]
        table["short_sessions"] = table["short_sessions"].map("{:.0f}".format, na_action="ignore")
        rows.append(table.loc[strategies, shown].reset_index().assign(charging=name))
    publish("results/limits.md", "depot", pd.concat(rows).set_index("charging"))


@main.command()
@click.argument("prices", type=FOLDER)
def scaling(prices: Path) -> None:
    """Depots of 20 to 2,000 vans behind a limit in proportion, for three nights."""
    rows = []
    for charging in ("unbroken", "pausing"):
        seconds: dict[float, float] = {}
        for vans in SCALING_VANS:
            loop = replay_loop(
                Case(DEPOT, strategies="group", size=vans, lot_kw=1),
                prices,
                Path(),
                days=SCALING_DAYS,
                site_limit_kw=SCALING_KW_PER_VAN * vans,
                charging=charging,
            )
            if not seconds:
                loop.traded_accounts()  # This loads the kernels.
            start_s = time.process_time()
            accounts = loop.traded_accounts()
            seconds[vans] = time.process_time() - start_s
            table = settle_accounts(loop.scored, accounts).summary()
            rows.append(
                {
                    "charging": charging,
                    "vans": vans,
                    "unserved_kwh": table["unserved_kwh"]["group"],
                    "unserved_by_plug_in_kwh": table["unserved_kwh"]["plug_in"],
                    "share_pct": table["share_of_optimal_pct"]["group"],
                    "time_s": seconds[vans],
                    "times_a_tenth_of_the_vans": seconds[vans]
                    / seconds.get(vans / 10, float("nan")),
                }
            )
    publish("results/limits.md", "scaling", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
