"""`flexagg dispatch`."""

import datetime as dt
from functools import partial
from pathlib import Path
from typing import Any

import click

from flexagg.api import inputs
from flexagg.cli import options, output


@click.command()
@options.delivery_day
@options.prices(help="Prices with that day's, as the auction cleared them.")
@options.price_reading
@click.option(
    "--trades", type=options.FILE, help="The exchange's list of your trades; used before --prices."
)
@click.option("--actual", type=options.FILE, help="A fleet file of the vehicles that really came.")
@options.clock_hours
@options.day_out
@options.run
@options.as_json
def dispatch(
    day: dt.date,
    trades: Path | None,
    actual: Path | None,
    out: Path | None,
    folder: Path,
    as_json: bool,
    **given: Any,
) -> None:
    """Turn the auction's outcome into charging schedules. No charger is contacted.

    \b
    Example:
      flexagg dispatch --date 2024-10-27 --prices 2024.csv --actual came/fleet.csv
    """
    from flexagg.api.dispatch import run_dispatch
    from flexagg.formats.run import Run

    prices = partial(inputs.price_series, given) if given["prices"] else None
    written = run_dispatch(
        Run(folder),
        day,
        prices=prices,
        trades=trades,
        actual=actual,
        clock_hours=given["clock_hours"],
        out=out,
    )
    record = written.summary
    output.result(
        as_json,
        record,
        f"Delivery day {day}, zone {record['zone']}, outcome from {record['source']}",
        output.fleet_summary(written.arrivals)[1],
        *_lines(record),
        output.wrote(written.paths),
    )


def _lines(record: dict[str, Any]) -> list[str]:
    import pandas as pd

    from flexagg.report.tables import table_text

    lines = (
        ["", table_text(pd.DataFrame(record["orders"]).fillna("rejected")), ""]
        if record["orders"]
        else []
    )
    share = (
        ""
        if pd.isna(record["imbalance_pct"])
        else f", {record['imbalance_pct']:.2f}% of the energy"
    )
    lines += [
        f"Bought: {record['bought_kwh']:,.1f} kWh for {record['purchase_eur']:,.2f} EUR",
        f"Charged: {record['charged_kwh']:,.1f} kWh",
        f"Imbalance: {record['shortage_kwh']:,.1f} kWh short, {record['surplus_kwh']:,.1f} kWh over{share}",
    ]
    if record["imbalance_eur"] is not None:
        lines.append(
            f"At spot and the market's spread, that costs {record['imbalance_eur']:,.2f} EUR"
        )
    if record["rejected_kwh"]:
        lines.append(
            f"Exposure: rejected orders leave {record['rejected_kwh']:,.1f} kWh unbought. Their "
            "vehicles charge all the same; balance.csv says when."
        )
    return [*lines, f"Waiting for the next day's auction: {record['waiting_vehicles']:,} vehicles"]
