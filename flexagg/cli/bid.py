"""`flexagg bid`."""

import datetime as dt
from pathlib import Path
from typing import Any

import click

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
@click.option("--sessions", type=options.FILE, help="Forecast the day from these dated records.")
@options.session_reading
@options.forecasting
@click.option("--to", "last_day", type=options.date, help="Expect no arrivals after this day.")
@options.trading_terms
@options.tariff
@options.bidding("nordpool")
@options.day_out
@options.run
@options.as_json
def bid(day: dt.date, algo: str, folder: Path, as_json: bool, **given: Any) -> None:
    """Write one delivery day's orders for the exchange. Nothing is submitted.

    That day's arrivals are forecast from --sessions, or else they are the run's fleet. The
    purchase also covers earlier ones that are still to charge.

    \b
    Example:
      flexagg bid --date 2024-10-27 --prices 2024.csv --portfolio Fleet
    """
    from flexagg.api.bid import bid_run
    from flexagg.api.live_bid import live_bid_run

    if given["sessions"] is None:
        of_sessions = ("power_kw", "site_timezone", "forecast", "holidays", "last_day")
        options.refuse(
            given,
            ("sessions", *of_sessions, *options.DISPATCH_TERMS),
            "goes with --sessions. Give that too.",
        )
    prices, bidding = options.price_files_of(given), options.bidding_of(given)
    if "sessions" in given:
        del given["first_day"]  # A run's first bid on sessions is always its first day.
        options.refuse(
            given, ["clock_hours"], "is for the run's fleet, and sessions have dates. Leave it out."
        )
        files, limits = options.session_files_of(given), options.site_limits_of(given)
        done = live_bid_run(folder, day, files, prices, bidding, limits, algo=algo, **given)
        fleet_line = f"Forecast: sessions that need {done.record['forecast_mwh']:,.3f} MWh arrive"
    else:
        done = bid_run(folder, day, prices, bidding, algo=algo, **given)
        fleet_line = output.fleet_line(done.trading.today.cohort.whole_fleet)
    trading, auction, record = done.trading, done.auction, done.record
    output.result(
        as_json,
        record,
        f"Strategy {done.strategy}, planned on {record['planned_on']}",
        f"Delivery day {day}, zone {auction.area}, {len(auction.contracts)} contracts",
        fleet_line,
        *dict.fromkeys(note for own in trading.cohort_bids for note in own.bid.notes),
        *[output.baseline_line(done.strategy)] * trading.flatness_waived,
        *_lines(record),
        *record.get("assumptions", ()),
        output.wrote(done.paths),
    )


def _lines(record: dict[str, Any]) -> list[str]:
    import pandas as pd

    from flexagg.report.tables import table_text

    table = pd.DataFrame([*record["orders"], {"order": "curve", "energy_mwh": record["curve_mwh"]}])
    why = "the vehicles do not fill a lot" if record["need_mwh"] else "no vehicle charges"
    nothing = f"Nothing is bought: {why} on this day."
    tariff_eur = record["expected_tariff_eur"]
    tariff = f", of which {tariff_eur:,.2f} is the tariff" if tariff_eur else ""
    return [
        "",
        table_text(table, exact=True) if record["energy_mwh"] else nothing,
        "",
        f"Energy: {record['energy_mwh']:,.3f} MWh in whole lots, for a need of {record['need_mwh']:,.3f} MWh",
        f"Left to the next day's auction: {record['next_day_mwh']:,.3f} MWh",
        f"Expected cost: {record['expected_cost_eur']:,.2f} EUR{tariff}",
        f"Bad-day cost (exceeded on 1 past day in 20): {record['bad_day_cost_eur']:,.2f} EUR",
    ]
