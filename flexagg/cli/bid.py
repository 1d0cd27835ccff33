"""`flexagg bid`."""

import datetime as dt
from pathlib import Path
from typing import Any

import click

from flexagg.api import inputs
from flexagg.cli import options, output


@click.command()
@options.delivery_day
@options.prices(
    required=True, help="Past prices, up to the day before delivery. Repeat it to join files."
)
@options.price_reading
@click.option("--algo", default="group", show_default=True, help="The strategy.")
@click.option(
    "--contracts", type=options.FILE, help="The auction's contract list, from the exchange."
)
@click.option("--portfolio", help="Your portfolio at the exchange.")
@click.option(
    "--first-day", is_flag=True, help="No vehicle from the day before is still to charge."
)
@options.clock_hours
@options.tariff
@options.bidding("nordpool")
@options.day_out
@options.run
@options.as_json
def bid(day: dt.date, algo: str, folder: Path, as_json: bool, **given: Any) -> None:
    """Write one delivery day's orders for the exchange. Nothing is submitted.

    The run's fleet is the forecast of that day's arrivals. The purchase also covers those of the
    day before that are still to charge.

    \b
    Example:
      flexagg bid --date 2024-10-27 --prices 2024.csv --portfolio Fleet
    """
    from flexagg.api.bid import run_bid
    from flexagg.formats.run import Run
    from flexagg.strategies.registry import find_strategy

    config, strategy = inputs.bidding_settings(given, "nordpool"), find_strategy(algo)
    market_data = inputs.market_data(given, built_in=False)
    choices = {
        name: given[name] for name in ("first_day", "clock_hours", "portfolio", "contracts", "out")
    }
    written = run_bid(Run(folder), day, strategy, market_data, config, **choices)
    trading, auction, record = written.trading, written.auction, written.prospects.summary()
    output.result(
        as_json,
        {
            **record,
            "zone": auction.area,
            "auction_id": auction.id,
            "files": list(map(str, written.paths)),
        },
        f"Strategy {strategy.name}, planned on {record['planned_on']}",
        f"Delivery day {day}, zone {auction.area}, {len(auction.contracts)} contracts",
        output.fleet_summary(trading.today.fleet)[1],
        *dict.fromkeys(note for cohort in trading.cohorts for note in cohort.bid.notes),
        *_lines(record),
        output.wrote(written.paths),
    )


def _lines(record: dict[str, Any]) -> list[str]:
    import pandas as pd

    from flexagg.report.tables import table_text

    table = pd.DataFrame([*record["orders"], {"order": "curve", "energy_mwh": record["curve_mwh"]}])
    why = "the vehicles do not fill a lot" if record["need_mwh"] else "no vehicle charges"
    nothing = f"Nothing is bought: {why} on this day."
    return [
        "",
        table_text(table, exact=True) if record["energy_mwh"] else nothing,
        "",
        f"Energy: {record['energy_mwh']:,.3f} MWh in whole lots, for a need of {record['need_mwh']:,.3f} MWh",
        f"Left to the next day's auction: {record['next_day_mwh']:,.3f} MWh",
        f"Expected cost: {record['expected_cost_eur']:,.2f} EUR",
        f"Bad-day cost (exceeded on 1 past day in 20): {record['bad_day_cost_eur']:,.2f} EUR",
    ]
