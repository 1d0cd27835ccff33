"""What a recorded car saves in a year, for the README and docs/tariffs.md.

Run from the checkout: python -m benchmarks.money PRICES RECORDS TARIFFS
It also writes results/run/report.html, of which results/replay/report.png shows the top.
"""

import datetime as dt
from pathlib import Path
from typing import Any

import click
import pandas as pd

import flexagg
from benchmarks.docs import publish
from benchmarks.replay_cases import NORWAY_RECORDED, Case
from benchmarks.savings import FOLDER
from flexagg.formats.atomic import write_files
from flexagg.formats.sessions_csv import sessions_frame

WINTER_DAY = dt.date(2024, 2, 1)
SAVING = (
    "{saving_eur_per_vehicle_year:.0f} "
    "({saving_low_eur_per_vehicle_year:.0f} to {saving_high_eur_per_vehicle_year:.0f})"
)


@click.command()
@click.argument("prices", type=FOLDER)
@click.argument("records", type=FOLDER)
@click.argument("tariffs", type=FOLDER)
def main(prices: Path, records: Path, tariffs: Path) -> None:
    case = Case(NORWAY_RECORDED)
    sessions = sessions_frame(case.all_sessions(records).by_arrival())
    n1 = f"{tariffs / 'dk-grid-tariffs.csv'}:N1"
    periods = flexagg.read_tariff(n1)
    winter = periods[(periods["valid_from"] <= WINTER_DAY) & (periods["valid_to"] > WINTER_DAY)]
    cases: dict[str, dict[str, Any]] = {
        "None": {},
        "N1's": {"tariff": n1},
        "N1's, and cars may pause": {"tariff": n1, "charging": "pausing"},
        "N1's of February, all year": {"tariff": winter.drop(columns=["valid_from", "valid_to"])},
    }
    rows, by_drivers = {}, {}
    for name, terms in cases.items():
        result = flexagg.replay(
            sessions,
            list(case.price_files(prices).prices),
            first_day=dt.date(2024, 2, 1),
            last_day=case.last_day,
            lot_kw=1,
            compare_drivers="never" if "February" in name else "always",
            **terms,
        )
        by_car = result.summary().filter(like="_per_vehicle_year")
        by_car.columns = by_car.columns.str.removesuffix("_eur_per_vehicle_year")
        rows[name] = {
            "group": "{saving:.0f} ({saving_low:.0f} to {saving_high:.0f})".format(
                **by_car.loc["group"]
            ),
            "the driver's": round(by_car["driver_saving"]["group"]),
            "the supplier's": round(by_car["supplier_saving"]["group"]),
            **{other: round(by_car["saving"][other]) for other in ("timer", "spot", "optimal")},
        }
        for drivers, totals in result.record["by_drivers"].items():
            by_drivers[name, drivers] = {
                "saving_eur": SAVING.format(**totals),
                "of which the supplier's_eur": round(
                    totals["supplier_saving_eur_per_vehicle_year"]
                ),
                "short sessions_pct": totals["short_sessions_pct"],
            }
        if name == "N1's":
            write_files({Path("results/run/report.html"): result.report_html().encode()})
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("grid tariff")
    publish("docs/tariffs.md", "money", table)
    table = pd.DataFrame.from_dict(by_drivers, orient="index").rename_axis(
        ["grid tariff", "drivers"]
    )
    publish("README.md", "money", table)


if __name__ == "__main__":
    main()
