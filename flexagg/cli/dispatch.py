"""`flexagg dispatch`."""

import datetime as dt
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flexagg.cli import options, output
from flexagg.errors import InputError

if TYPE_CHECKING:
    from flexagg.arrays import Floats
    from flexagg.formats.ledger import Ledger
    from flexagg.trading.day import Outcome, TradingDay
    from flexagg.trading.dispatch import Charging


@click.command()
@options.delivery_day
@click.option("--prices", help="Prices with that day's, as the auction cleared them.")
@options.price_reading
@click.option("--trades", type=options.FILE, help="The exchange's list of your trades. It wins.")
@click.option("--actual", type=options.FILE, help="A fleet file of the vehicles that really came.")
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
    from flexagg.formats.atomic import write_files
    from flexagg.formats.auction_replies import read_trades
    from flexagg.formats.fleet_csv import read_fleet
    from flexagg.formats.ledger import DISPATCH_OUTPUTS, Ledger
    from flexagg.formats.run import Run
    from flexagg.formats.schedules import ocpp_json, schedule_csv
    from flexagg.formats.writing import frame_bytes, json_text
    from flexagg.prices import time_text
    from flexagg.trading.day import ONE_DAY
    from flexagg.trading.dispatch import dispatch as schedule_day
    from flexagg.trading.timetable import balance, summary, timetables

    if not (given["prices"] or trades):
        raise InputError("Give the auction's outcome: --prices FILE or --trades FILE.")
    ledger = Ledger(folder)
    with Run(folder).locked():
        trading, auction = ledger.read_day(day)
        spot = _cleared_prices(given, trading, auction.area) if given["prices"] else None
        outcome = read_trades(trades, trading, auction) if trades else None
        if outcome is None:
            assert spot is not None
            outcome = trading.cleared(spot)
        came = read_fleet(actual) if actual else None
        earlier = _earlier(ledger, trading, outcome, actual)
        chargings = schedule_day(trading, outcome, came, earlier)
        slots = balance(trading, outcome, chargings)
        record = {
            "source": str(trades or given["prices"]),
            **summary(trading, outcome, chargings, slots, spot),
        }
        slots.insert(
            0, "start", [time_text(t, trading.rules.timezone) for t in trading.edges_utc[:-1]]
        )
        contents: tuple[bytes | Iterable[bytes], ...] = (
            schedule_csv(trading, timetables(trading, chargings)),
            ocpp_json(trading, timetables(trading, chargings), "1.6"),
            ocpp_json(trading, timetables(trading, chargings), "2.0.1"),
            frame_bytes(slots, decimals=6),
            json_text(record).encode(),
        )
        out = out or ledger.folder(day)
        files = {
            out / name: content for name, content in zip(DISPATCH_OUTPUTS, contents, strict=True)
        }
        write_files({**files, **ledger.dispatch_files(chargings[-1], outcome)})
        if ledger.has_dispatch(day + ONE_DAY):
            output.note(f"{day + ONE_DAY} was dispatched before this day. Dispatch it again.")
    heading = f"Delivery day {day}, zone {auction.area}, outcome from {record['source']}"
    fleet_line = output.fleet_summary(chargings[-1].fleet)[1]
    output.result(
        as_json,
        record,
        heading,
        fleet_line,
        *_lines(record),
        f"Wrote {out}: {', '.join(DISPATCH_OUTPUTS)}",
    )


def _cleared_prices(given: dict[str, Any], trading: "TradingDay", area: str) -> "Floats":
    from flexagg.prices import gaps_text

    rules, (begin, *_, end) = trading.rules, trading.edges_utc
    series = options.outlook({**given, "zone": given["zone"] or area}, rules.timezone).series
    assert series is not None
    if series.zone != area:
        raise InputError(
            f"The bid is for {area}, and these prices are for {series.zone}. Give {area}'s."
        )
    if gaps := series.gaps(begin, end):
        raise InputError(
            f"{series.source} has no {area} price {gaps_text(gaps, rules.timezone)}. Add the "
            f"prices of {trading.day}, or give --trades alone."
        )
    return series.on_grid(begin, trading.slots, rules.slot_minutes)


def _earlier(
    ledger: "Ledger", trading: "TradingDay", outcome: "Outcome", actual: Path | None
) -> "Charging | None":
    """The day before's arrivals, if they were dispatched."""
    from flexagg.trading.dispatch import as_planned

    if (yesterday := trading.yesterday) is None:
        return None
    if ledger.has_dispatch(yesterday.day):
        return ledger.read_actual(yesterday.day) or as_planned(trading, yesterday, outcome)
    if actual:
        output.note(f"{yesterday.day} was not dispatched, so {actual} stands for its arrivals too.")
    return None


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
