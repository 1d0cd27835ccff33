"""`flexagg aggregate`."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flexagg.api import inputs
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
    from flexagg.bidding.whole_bid import verified_bid
    from flexagg.formats.atomic import write_files
    from flexagg.formats.bid_files import bid_files, order_record
    from flexagg.formats.run import Run
    from flexagg.model.offers import make_offers
    from flexagg.strategies.context import Context
    from flexagg.strategies.registry import find_strategies
    from flexagg.verify.verdict import Verdict

    settings = inputs.bidding_settings(given)
    rules, strategies = settings.market, find_strategies(algo)
    context = Context(settings.strategy, day=date)
    if any(strategy.uses_prices for strategy in strategies):
        context = Context.at(inputs.market_data(given), date, rules, settings.strategy)
    elif given["prices"] or given["tariff"]:
        output.note(f"{algo} never looks at a price, so --prices and --tariff change nothing here.")
    run = Run(folder)
    files: dict[Path, Any] = {}
    records, lines = {}, []
    with run.locked():
        fleet = run.read_fleet()
        offers = make_offers(fleet, rules.slot_minutes)
        for strategy in output.progress(strategies, len(strategies), "Aggregating"):
            bid = verified_bid(strategy, fleet, offers, rules, context)
            verdict = Verdict.passed(bid)
            files.update(bid_files(folder / strategy.name, fleet, bid, rules, settings.strategy))
            orders = [order_record(order, rules) for order in bid.orders]
            members = len(bid.members)
            records[strategy.name] = {
                "members": members,
                "flat": bid.flat,
                "notes": bid.notes,
                "orders": orders,
            }
            heading = f"{strategy.name}: {members:,} vehicles in orders; {verdict}"
            lines += ["", heading, *_describe(bid, orders)]
        write_files(files)
    summary, line = output.fleet_summary(fleet)
    written = ", ".join(str(folder / name) for name in records)
    output.result(
        as_json, {"fleet": summary, "strategies": records}, line, *lines, "", f"Wrote {written}"
    )


def _describe(bid: "Bid", orders: list[dict[str, Any]]) -> list[str]:
    import pandas as pd

    from flexagg.report.tables import table_text

    if not orders:
        return list(bid.notes)
    table = pd.DataFrame(orders).drop(columns=["type", "price_limit_eur_mwh"])
    if "blocks" in table:
        table["blocks"] = table["blocks"].map(len, na_action="ignore")
    return [table_text(table, exact=True), *bid.notes]
