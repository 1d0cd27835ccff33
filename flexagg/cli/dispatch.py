"""`flexagg dispatch`."""

import datetime as dt
from pathlib import Path
from typing import Any

import click

from flexagg.cli import options, output
from flexagg.errors import InputError


@click.command()
@options.delivery_day
@options.prices(help="Prices with that day's, as the auction cleared them.")
@options.price_reading
@click.option(
    "--trades", type=options.FILE, help="The exchange's list of your trades; used before --prices."
)
@click.option("--actual", type=options.FILE, help="A fleet file of the vehicles that really came.")
@click.option("--tariff", help="The grid tariff, as for `bid`.  [default: that of the bid]")
@options.balancing
@options.clock_hours
@click.option("--sessions", type=options.FILE, help="Dated records of those who have arrived.")
@click.option(
    "--now",
    type=options.moment,
    metavar="TIME",
    help="With --sessions: the present, such as 2024-10-27T18:30.",
)
@options.session_reading
@options.dispatch_terms
@click.option(
    "--intraday-trades",
    type=options.FILE,
    help="The intraday trades that you made, as in intraday.csv.",
)
@click.option(
    "--trade-ahead",
    "trade_ahead_minutes",
    type=options.minutes,
    metavar="MINUTES",
    help="List the intraday trades whose gate closes within this time.  [default: 60]",
)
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

    With --sessions and --now it schedules those who have arrived by then. What is past stands.

    \b
    Example:
      flexagg dispatch --date 2024-10-27 --prices 2024.csv --actual came/fleet.csv
    """
    if given["sessions"]:
        _dispatch_sessions(folder, day, trades, out, as_json, {**given, "actual": actual})
        return
    from flexagg.api.dispatch import dispatch_run

    of_sessions = (
        "sessions",
        "now",
        "power_kw",
        "site_timezone",
        "intraday_trades",
        "trade_ahead_minutes",
    )
    options.refuse(
        given, (*of_sessions, *options.DISPATCH_TERMS), "goes with --sessions. Give that too."
    )
    prices = options.price_files_of(given)
    written = dispatch_run(folder, day, prices, trades=trades, actual=actual, out=out, **given)
    record = written.record
    output.result(
        as_json,
        record,
        f"Delivery day {day}, zone {record['zone']}, outcome from {record['source']}",
        output.fleet_line(written.arrivals),
        *_lines(record),
        output.wrote(written.paths),
    )


def _dispatch_sessions(
    folder: Path,
    day: dt.date,
    trades: Path | None,
    out: Path | None,
    as_json: bool,
    given: dict[str, Any],
) -> None:
    from flexagg.api.live_dispatch import live_dispatch_run

    options.refuse(
        given, ["actual", "clock_hours"], "is for the run's fleet. Leave it out, or --sessions."
    )
    options.refuse(
        given, ["tariff", "balancing"], "is for `bid` or `reconcile` where sessions are traded."
    )
    if given["now"] is None:
        raise InputError("Give the present too, as in --now 2024-10-27T18:30.")
    files, prices = options.session_files_of(given), options.price_files_of(given)
    terms = options.bidding_of(given), options.site_limits_of(given)
    written = live_dispatch_run(folder, day, files, prices, *terms, trades=trades, out=out, **given)
    record = written.record
    bought = "not yet known" if record["bought_kwh"] is None else f"{record['bought_kwh']:,.1f} kWh"
    output.result(
        as_json,
        record,
        f"Delivery day {day}, zone {record['zone']}, at {record['now']}",
        f"Bought: {bought}. Planned for those who have arrived: {record['planned_kwh']:,.1f} kWh",
        f"New or changed plans: {record['changed_plans']:,}. Still to start: {record['waiting_vehicles']:,}",
        *(
            f"{one['id']} cannot get {one['unserved_kwh']:,.1f} kWh in the rest of its stay"
            for one in record["short_sessions"]
        ),
        *output.site_lines(record["sites"]),
        *(
            f"Intraday: {'buy' if one['power_kw'] > 0 else 'sell'} {abs(one['power_kw']):,g} kW "
            f"for {one['time_utc']}"
            for one in record["intraday_trades"]
        ),
        *["Hand back those that you make with --intraday-trades."]
        * bool(record["intraday_trades"]),
        *record["assumptions"],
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
    if priced := not pd.isna(record["imbalance_eur"]):
        terms = (
            f"the prices of {record['balancing']}"
            if record["balancing"]
            else "spot and the market's spread"
        )
        lines.append(f"At {terms}, that costs {record['imbalance_eur']:,.2f} EUR")
    if record["tariff"]:
        lines.append(f"Tariff ({record['tariff']}): {record['tariff_eur']:,.2f} EUR")
    if priced:
        lines.append(f"Cost in all: {record['cost_eur']:,.2f} EUR")
    if record["flatness_waived"]:
        lines.append(output.baseline_line("The bid"))
    if record["rejected_kwh"]:
        lines.append(
            f"Exposure: rejected orders leave {record['rejected_kwh']:,.1f} kWh unbought. Their "
            "vehicles charge all the same; balance.csv says when."
        )
    return [*lines, f"Waiting for the next day's auction: {record['waiting_vehicles']:,} vehicles"]
