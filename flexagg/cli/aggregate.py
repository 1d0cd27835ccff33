"""`flexagg aggregate`."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flexagg.cli import options, output

if TYPE_CHECKING:
    from flexagg.market.orders import Bid


@click.command()
@options.algo
@options.prices(help="Prices for forecast, fit and group to plan on.  [default: the built-in day]")
@options.price_reading
@click.option(
    "--date", type=options.date, help="Plan for this day, on earlier prices.  [default: on all]"
)
@options.tariff
@options.bidding("paper")
@options.run
@options.as_json
def aggregate(algo: str, date: dt.date | None, folder: Path, as_json: bool, **given: Any) -> None:
    """Make bids for the run's fleet, verify them, and write them.

    \b
    Example:
      flexagg aggregate --algo lp,dp --price-limit 35
    """
    from flexagg.api.aggregate import aggregate_run
    from flexagg.verify.verdict import Verdict

    prices, bidding = options.price_files_of(given), options.bidding_of(given)
    stored = aggregate_run(folder, algo, prices, bidding, date=date, progress=output.progress)
    lines = [output.fleet_line(stored.fleet)]
    for name, bid in stored.bids.items():
        record = stored.record["strategies"][name]
        heading = f"{name}: {record['members']:,} vehicles in orders; {Verdict.passed(bid)}"
        lines += ["", heading, *_describe(bid, record["orders"])]
    written = ", ".join(str(folder / name) for name in stored.bids)
    output.result(as_json, stored.record, *lines, "", f"Wrote {written}")


def _describe(bid: "Bid", orders: list[dict[str, Any]]) -> list[str]:
    import pandas as pd

    from flexagg.report.tables import table_text

    if not orders:
        return list(bid.notes)
    table = pd.DataFrame(orders).drop(columns=["type", "price_limit_eur_mwh"])
    if "blocks" in table:
        table["blocks"] = table["blocks"].map(len, na_action="ignore")
    return [table_text(table, exact=True), *bid.notes]
