"""Replays of March to May in years with calm prices, beside the same months of 2024.

Run from the checkout: python -m benchmarks.calm_years PRICES RECORDS
"""

import datetime as dt
from dataclasses import replace
from pathlib import Path

import click
import pandas as pd

from benchmarks.docs import publish
from benchmarks.replay_cases import NORWAY_DRAWN, Case
from benchmarks.replay_report import share_text
from benchmarks.savings import FOLDER
from flexagg.studies.replay.accounts import settle_accounts

YEARS = (2017, 2018, 2019, 2020, 2024)


@click.command()
@click.argument("prices", type=FOLDER)
@click.argument("records", type=FOLDER)
def main(prices: Path, records: Path) -> None:
    rows = []
    for year in YEARS:
        case, spring = Case(NORWAY_DRAWN, year), (dt.date(year, 3, 1), dt.date(year, 5, 31))
        files = case.price_files(prices)
        loop = case.loop(
            case.all_sessions(records), replace(files.market_data(), balancing=None), spring
        )
        summary = settle_accounts(loop.scored, loop.traded_accounts()).summary()
        optimal = summary.loc["optimal"]
        rows.append(
            {
                "spring of": str(year),
                "optimal saving_eur_mwh": 1000
                * optimal["saving_eur"]
                / loop.scored.sessions.energy_kwh.sum(),
                "group share_pct": share_text(summary)["group"],
                "spot share_pct": share_text(summary)["spot"],
            }
        )
    publish("results/replay/README.md", "calm years", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
