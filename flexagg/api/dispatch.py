"""Read the outcome of a run's bid for a delivery day, and write the schedules."""

import datetime as dt
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flexagg.errors import InputError
from flexagg.formats import schedules
from flexagg.formats.atomic import write_files
from flexagg.formats.auction_replies import read_trades
from flexagg.formats.fleet_csv import read_fleet
from flexagg.formats.ledger import DISPATCH_OUTPUTS, Ledger
from flexagg.formats.run import Run
from flexagg.formats.writing import frame_bytes, json_text
from flexagg.model.arrays import Floats
from flexagg.model.fleet import Fleet
from flexagg.model.prices import PriceSeries, gaps_text
from flexagg.model.time_grid import ONE_DAY
from flexagg.trading.balance import balance, summary
from flexagg.trading.clock import warn_of_clock_change
from flexagg.trading.day import Outcome, TradingDay
from flexagg.trading.dispatch import Charging, as_planned, dispatch
from flexagg.trading.timetable import timetables

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WrittenDispatch:
    summary: dict[str, Any]
    """As in `summary.json`."""
    arrivals: Fleet
    paths: list[Path]


def run_dispatch(
    run: Run,
    day: dt.date,
    *,
    prices: Callable[[str], PriceSeries] | None = None,
    trades: Path | None = None,
    actual: Path | None = None,
    clock_hours: bool = False,
    out: Path | None = None,
) -> WrittenDispatch:
    """`prices` reads those of the bid's zone. With `trades` too, they only price the imbalance."""
    ledger = Ledger(run.folder)
    with run.locked():
        trading, auction = ledger.read_day(day)
        series = prices(auction.area) if prices else None
        spot = None if series is None else _cleared_prices(series, trading, auction.area)
        if trades:
            source, outcome = str(trades), read_trades(trades, trading, auction)
        elif series is not None and spot is not None:
            source, outcome = series.source, trading.cleared(spot)
        else:
            raise InputError("Give the auction's outcome: --prices FILE or --trades FILE.")
        earlier = _earlier(ledger, trading, outcome)
        came = read_fleet(actual) if actual else None
        if came is not None:
            stands_in = trading.yesterday is not None and earlier is None
            if stands_in:
                log.info(
                    "%s was not dispatched, so %s stands for its arrivals too.",
                    day - ONE_DAY,
                    actual,
                )
            if not clock_hours:
                warn_of_clock_change([day, day - ONE_DAY] if stands_in else [day], trading.rules)
        elif ledger.has_dispatch(day) and (recorded := ledger.read_actual(day)):
            log.info(
                "The real arrivals of this day's earlier dispatch are used; --actual replaces them."
            )
            came, clock_hours = recorded.fleet, False
        chargings = dispatch(trading, outcome, came, earlier, clock_hours=clock_hours)
        slots = balance(trading, outcome, chargings)
        record = {
            "source": source,
            "zone": auction.area,
            **summary(trading, outcome, chargings, slots, spot),
        }
        contents: tuple[bytes | Iterable[bytes], ...] = (
            schedules.schedule_csv(trading, timetables(trading, chargings)),
            schedules.ocpp_json(trading, timetables(trading, chargings), "1.6"),
            schedules.ocpp_json(trading, timetables(trading, chargings), "2.0.1"),
            frame_bytes(slots, decimals=6),
            json_text(record).encode(),
        )
        paths = [(out or ledger.folder(day)) / name for name in DISPATCH_OUTPUTS]
        write_files(
            {
                **dict(zip(paths, contents, strict=True)),
                **ledger.dispatch_files(chargings[-1], outcome),
            }
        )
        if ledger.has_dispatch(day + ONE_DAY):
            log.warning("%s was dispatched before this day. Dispatch it again.", day + ONE_DAY)
    return WrittenDispatch(record, chargings[-1].fleet, paths)


def _cleared_prices(series: PriceSeries, trading: TradingDay, area: str) -> Floats:
    rules, (begin, *_, end) = trading.rules, trading.edges_utc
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


def _earlier(ledger: Ledger, trading: TradingDay, outcome: Outcome) -> Charging | None:
    """The day before's arrivals, if they were dispatched."""
    yesterday = trading.yesterday
    if yesterday is None or not ledger.has_dispatch(yesterday.day):
        return None
    if not ledger.dispatch_is_current(yesterday.day):
        raise InputError(
            f"The bid for {yesterday.day} was replaced after its dispatch. Run `flexagg dispatch "
            f"--date {yesterday.day}` again first."
        )
    return ledger.read_actual(yesterday.day) or as_planned(trading, yesterday, outcome)
