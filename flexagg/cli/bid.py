"""`flexagg bid`."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flexagg.cli import options, output
from flexagg.errors import InputError

if TYPE_CHECKING:
    from flexagg.formats.auction_requests import Auction
    from flexagg.trading.day import TradingDay
    from flexagg.trading.planning import Prospects


@click.command()
@options.delivery_day
@click.option("--prices", required=True, help="Past prices, up to the day before delivery.")
@options.price_reading
@click.option("--algo", default="group", show_default=True, help="The strategy.")
@click.option(
    "--contracts", type=options.FILE, help="The auction's contract list, from the exchange."
)
@click.option("--portfolio", help="Your portfolio at the exchange.")
@click.option(
    "--first-day", is_flag=True, help="No vehicle from the day before is still to charge."
)
@options.tariff
@options.bidding("nordpool")
@options.day_out
@options.run
@options.as_json
def bid(
    day: dt.date,
    algo: str,
    first_day: bool,
    out: Path | None,
    folder: Path,
    as_json: bool,
    **given: Any,
) -> None:
    """Write one delivery day's orders for the exchange. Nothing is submitted.

    The run's fleet is the forecast of that day's arrivals. The purchase also covers those of the
    day before that are still to charge.

    \b
    Example:
      flexagg bid --date 2024-10-27 --prices 2024.csv --portfolio Fleet
    """
    from flexagg.formats.atomic import write_files
    from flexagg.formats.auction_requests import request_files
    from flexagg.formats.ledger import Ledger
    from flexagg.formats.run import Run
    from flexagg.report.bid_figure import bid_figure
    from flexagg.report.style import rendered
    from flexagg.strategies.registry import find_strategy
    from flexagg.trading.day import ONE_DAY
    from flexagg.trading.planning import Prospects, first_bid, plan_day, require_history

    config, strategy = (
        options.bidding_settings(given, "nordpool"),
        find_strategy(algo),
    )
    outlook, run, ledger = (
        options.outlook(given, config.market.timezone),
        Run(folder),
        Ledger(folder),
    )
    assert outlook.series is not None
    require_history(outlook.series, day, config)
    before, after, out = day - ONE_DAY, day + ONE_DAY, out or ledger.folder(day)
    with run.locked():
        fleet, earlier = run.read_fleet(), None
        today = first_bid(fleet, strategy, outlook, day, config)
        if ledger.has_bid(before):
            if first_day:
                raise InputError(f"{folder} has a bid for {before}. Leave out --first-day.")
            earlier = ledger.read_cohort(before, before)
        elif not first_day:
            earlier = first_bid(fleet, strategy, outlook, before, config)
            output.note(
                f"{folder} has no bid for {before}, so the run's fleet stands for that day's "
                "arrivals too. If none of them is yours to charge, give --first-day."
            )
        trading = plan_day(today, earlier, strategy, outlook, config)
        auction = _auction(trading, outlook.series.zone, given["portfolio"], given["contracts"])
        history = outlook.history(day, config.market, config.strategy)
        prospects = Prospects.of(trading, history)
        about = f"Strategy {strategy.name}, planned on {history.description}"
        requests = request_files(trading, auction, f"flexagg {strategy.name}{_label(given)}")
        requests["bid.png"] = rendered(bid_figure(trading, prospects, strategy.name, f"{about}."))
        state = ledger.day_files(trading, auction, config.strategy)
        write_files({**{out / name: content for name, content in requests.items()}, **state})
        if not ledger.continues(after):
            output.note(
                f"Warning: the bid for {after} does not follow on from this one. Make it again."
            )
    record, lines = _report(trading, auction, prospects)
    written = f"Wrote {out}: {', '.join(requests)}"
    output.result(
        as_json,
        {**record, "planned_on": history.description, "out": str(out)},
        about,
        *lines,
        written,
    )


def _label(given: dict[str, Any]) -> str:
    from flexagg import synthetic

    return ", planned on SYNTHETIC prices" if given["prices"] == synthetic.NAME else ""


def _auction(
    trading: "TradingDay", zone: str, portfolio: str | None, contracts: Path | None
) -> "Auction":
    from flexagg.formats.auction_replies import read_contracts
    from flexagg.formats.auction_requests import NO_PORTFOLIO, Auction
    from flexagg.formats.prices.layout import UNNAMED

    if zone == UNNAMED:
        raise InputError("The price file names no zone, and the orders need one. Give --zone.")
    auction = Auction.by_pattern(trading, zone, portfolio or NO_PORTFOLIO)
    if not portfolio:
        output.note(f"The portfolio is the placeholder {NO_PORTFOLIO}; --portfolio sets yours.")
    if contracts:
        return read_contracts(contracts, trading, auction)
    output.note(
        f"The ids {auction.id} and {auction.contracts[0]} onwards follow the documented pattern, "
        "and are unconfirmed. --contracts takes the auction's own."
    )
    return auction


def _report(
    trading: "TradingDay", auction: "Auction", prospects: "Prospects"
) -> tuple[dict[str, Any], list[str]]:
    import pandas as pd

    from flexagg.report.tables import table_text

    mwh_per_kw = trading.rules.slot_h / 1000
    orders = [
        {
            "order": o.name,
            "blocks": len(o.blocks_kw),
            "vehicles": o.vehicles,
            "energy_mwh": o.blocks_kw[0].sum() * mwh_per_kw,
        }
        for o in trading.orders
    ]
    table = pd.DataFrame(
        [*orders, {"order": "curve", "energy_mwh": trading.curve_kw.sum() * mwh_per_kw}]
    )
    today = trading.today
    later_mwh = today.offers.load_kw(today.bid.plan)[trading.slots :].sum() * mwh_per_kw
    record = {
        "date": str(trading.day),
        "zone": auction.area,
        "auction_id": auction.id,
        "orders": orders,
        "energy_mwh": table["energy_mwh"].sum(),
        "need_mwh": prospects.need_kwh / 1000,
        "next_day_mwh": later_mwh,
        "expected_cost_eur": prospects.expected_eur,
        "bad_day_cost_eur": prospects.bad_day_eur,
    }
    nothing = f"Nothing is bought: the vehicles do not fill a lot of {trading.rules.lot_kw:g} kW on this day."
    return record, [
        f"Delivery day {trading.day}, zone {auction.area}, {len(auction.contracts)} contracts",
        output.fleet_summary(today.fleet)[1],
        *dict.fromkeys(note for cohort in trading.cohorts for note in cohort.bid.notes),
        *([] if record["energy_mwh"] else [nothing]),
        "",
        table_text(table, exact=True),
        "",
        f"Energy: {record['energy_mwh']:,.3f} MWh in whole lots, for a need of {record['need_mwh']:,.3f} MWh",
        f"Left to the next day's auction: {later_mwh:,.3f} MWh",
        f"Expected cost: {prospects.expected_eur:,.2f} EUR",
        f"Bad-day cost (exceeded on 1 past day in 20): {prospects.bad_day_eur:,.2f} EUR",
    ]
