"""The backtests behind the tables of docs/strategies.md.

Run from the checkout: python -m benchmarks.savings TABLE FOLDER
"""

from pathlib import Path

import click
import pandas as pd

import flexagg
from benchmarks.docs import publish
from flexagg.cli.output import progress

SIZES = {"40K": 40_000, "5K": 5_000, "500": 500}


@click.group()
def main() -> None:
    """Measure a table, and put it into the manual."""


def shares(
    fleet: flexagg.Fleet, names: str, path: Path, zone: str, rules: flexagg.MarketRules
) -> "pd.Series[float]":
    """Each strategy's share of the optimal saving, in %."""
    outcome = flexagg.backtest(fleet, names, flexagg.read_prices(path, zone), rules)
    return outcome.summary()["share_of_optimal_pct"].loc[names.split(",")]


@main.command()
@click.argument("folder", type=click.Path(exists=True, path_type=Path))
def years(folder: Path) -> None:
    """Every dk-YEAR.csv and dk-YEAR-15min.csv in FOLDER, both zones, and three fleet sizes."""
    paths = sorted(
        [*folder.glob("dk-????.csv"), *folder.glob("dk-????-15min.csv")], key=lambda p: p.stem
    )
    cases = [(path, zone) for path in paths for zone in ("DK1", "DK2")]
    rows = []
    for path, zone in progress(cases, len(cases), "Years"):
        rules = flexagg.MarketRules(slot_minutes=15 if "15min" in path.name else 60)
        row: dict[str, object] = {"prices": path.stem.removeprefix("dk-"), "zone": zone}
        for label, size in SIZES.items():
            names = "dp,timer,forecast,fit,group" if label == "40K" else "fit,group"
            found = shares(flexagg.generate_fleet(size, seed=0), names, path, zone, rules)
            row |= {f"{name} {label}": share for name, share in found.items()}
        rows.append(row)
    publish("strategies.md", "years", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
