"""The replays behind results/replay/README.md. They take about half an hour on two cores.

Run from the checkout: python -m benchmarks.replays PRICES RECORDS
PRICES is a folder of dk-YEAR files with their imbalance prices, and RECORDS one of charging records.
This writes results/replay/summary.csv, which `benchmarks.replay_report` turns into the manual's
tables and figures.
"""

from functools import partial
from pathlib import Path

import click
import pandas as pd

from benchmarks.replay_cases import ACN, NORWAY_DRAWN, NORWAY_RECORDED, PAPER, SUMMARY, Case
from benchmarks.savings import FOLDER
from flexagg.cli.output import logged_progress
from flexagg.formats.atomic import write_files
from flexagg.formats.writing import frame_bytes
from flexagg.studies.workers import Workers

LOTS_KW = {NORWAY_DRAWN: 100, PAPER: 100, NORWAY_RECORDED: 1}
CASES = [
    *(Case(name, lot_kw=lot_kw, strategies="all") for name, lot_kw in LOTS_KW.items()),
    *(
        Case(name, year, zone, lot_kw=lot_kw)
        for name, lot_kw in LOTS_KW.items()
        for year, zone in ((2023, "DK1"), (2025, "DK1"), (2026, "DK1"), (2024, "DK2"))
    ),
    Case(NORWAY_DRAWN, strategies="group", margin_minutes=60),
    Case(NORWAY_DRAWN, strategies="group", following_eur_mwh=7.4),
    Case(ACN, lot_kw=1),
    *(
        Case(name, lot_kw=lot_kw, strategies="group", zero_periods=True)
        for name, lot_kw in LOTS_KW.items()
    ),
    *(
        Case(NORWAY_DRAWN, strategies="group", size=size, lot_kw=lot_kw)
        for size in (1000, 200, 50)
        for lot_kw in (100, 1)
    ),
]


@click.command()
@click.argument("prices", type=FOLDER)
@click.argument("records", type=FOLDER)
def main(prices: Path, records: Path) -> None:
    """Replay every case. The file is written again as each one ends."""
    tables: list[pd.DataFrame] = []

    def keep(_: int, table: pd.DataFrame) -> None:
        tables.append(table)
        write_files({SUMMARY: frame_bytes(pd.concat(tables).round(3))})

    workers = Workers(progress=logged_progress, first_task_in_process=False)
    workers.run("Cases", [partial(case.rows, prices, records) for case in CASES], keep)


if __name__ == "__main__":
    main()
