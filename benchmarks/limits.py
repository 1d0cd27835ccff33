"""The replays of results/limits.md: pausing with and without intraday trades, and a depot.

Run from the checkout: python -m benchmarks.limits TABLE PRICES RECORDS
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import pandas as pd

from benchmarks.docs import publish
from benchmarks.replay_cases import DEPOT, NORWAY_DRAWN, PAPER, Case
from benchmarks.savings import FOLDER
from flexagg.cli.output import logged_progress
from flexagg.studies.replay.accounts import settle_accounts
from flexagg.studies.replay.results import SPREADS_EUR_MWH
from flexagg.studies.workers import Workers

DEPOT_LIMIT_KW = 250


@click.group()
def main() -> None:
    """Measure a table, and put it into the manual."""


def summary(case: Case, prices: Path, records: Path, **terms: Any) -> pd.DataFrame:
    """Replay a case with these dispatch settings, and settle imbalance at the spread."""
    market_data = replace(case.price_files(prices).market_data(), balancing=None)
    loop = case.loop(case.all_sessions(records), market_data, **terms)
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
            "share_pct": "{share_of_optimal_pct:.1f} ({share_low_pct:.0f} to {share_high_pct:.0f})".format(
                **table.loc["group"]
            ),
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
        "pausing, intraday 7.4": {"charging": "pausing", "intraday_spread_eur_mwh": 7.4},
        "unbroken": {},
    }
    for name, terms in cases.items():
        table = summary(case, prices, Path(), site_limit_kw=DEPOT_LIMIT_KW, **terms)
        table["above_the_bound_pct"] = 100 * (table["cost_eur"] / table["cost_eur"]["optimal"] - 1)
        shown = [
            "cost_eur",
            "above_the_bound_pct",
            "imbalance_pct",
            "short_sessions",
            "plan_changes_per_session",
        ]
        strategies = ["group"] if rows else ["plug_in", "group"]
        rows.append(table.loc[strategies, shown].reset_index().assign(charging=name))
    publish("results/limits.md", "depot", pd.concat(rows).set_index("charging"))


if __name__ == "__main__":
    main()
