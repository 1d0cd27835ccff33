"""`flexagg dispatch`: read the outcome of a delivery day's bid, and write the schedules."""

import datetime as dt
import logging
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from flexagg.api.arguments import FleetLike
from flexagg.api.dispatch_result import DispatchResult, slot_table
from flexagg.api.fleets import fleet_of, fleet_record, warn_of_clock_change
from flexagg.api.price_files import PriceFiles
from flexagg.errors import InputError
from flexagg.formats import schedules
from flexagg.formats.atomic import write_files
from flexagg.formats.auction_replies import read_trades
from flexagg.formats.frames import source_name
from flexagg.formats.ledger import DISPATCH_OUTPUTS, Ledger, StoredDay
from flexagg.formats.run import Run
from flexagg.formats.writing import frame_bytes, json_text
from flexagg.model.fleet import Fleet
from flexagg.model.market_data import MarketData, SlotPrices
from flexagg.model.prices import gaps_text
from flexagg.model.sessions import Sessions
from flexagg.model.tariff import Tariff
from flexagg.model.time_grid import ONE_DAY, time_text
from flexagg.report import style
from flexagg.trading.cohort import Cohort
from flexagg.trading.dispatching import as_planned, dispatch, verified_runs
from flexagg.trading.settling import balance, scheduled_load_kw, settle_day, summary
from flexagg.trading.state import Dispatch, DispatchedCohort, Outcome, TradingDay

log = logging.getLogger(__name__)


def dispatch_run(
    folder: Path,
    day: dt.date,
    prices: PriceFiles,
    *,
    trades: Path | None = None,
    actual: FleetLike | None = None,
    clock_hours: bool = False,
    out: Path | None = None,
) -> DispatchResult:
    """Schedule and settle a day. Its outcome comes from the `trades`, or else from the prices.

    The tariff is the one that the bid was planned with, unless `prices` has another.
    """
    ledger = Ledger(folder)
    with Run(folder).locked():
        stored = ledger.read_day(day)
        trading, market_data = stored.trading, _market_data(prices, stored)
        if trades:
            source, outcome = str(trades), read_trades(trades, trading.purchase, stored.auction)
        elif market_data:
            source, outcome = (
                market_data.spot.source,
                trading.purchase.cleared(market_data.spot.in_slots(trading.grid)),
            )
        else:
            raise InputError("Give the auction's outcome: --prices FILE or --trades FILE.")

        earlier = _dispatched_yesterday(ledger, trading, outcome)
        arrivals = []
        if actual is not None:
            for_yesterday_too = trading.yesterday is not None and earlier is None
            arrivals = _read_arrivals(
                actual, stored, for_yesterday_too=for_yesterday_too, clock_hours=clock_hours
            )
        elif ledger.has_dispatch(day) and (recorded := ledger.read_actual(day, trading.rules)):
            log.info(
                "The real arrivals of this day's earlier dispatch are used; --actual replaces them."
            )
            arrivals = [recorded.cohort]
            if trading.yesterday and earlier is None:
                arrivals.append(ledger.read_stand_in(day, trading.rules))
        dispatched = dispatch(trading, outcome, arrivals, earlier)

        day_runs = [_runs(dispatched, own) for own in dispatched.cohorts]
        load_kw, tariff = scheduled_load_kw(dispatched), prices.grid_tariff() or stored.tariff
        slot_prices = _slot_prices(dispatched, market_data, tariff)
        costs, arrived = (
            settle_day(dispatched, load_kw, slot_prices),
            dispatched.today.cohort.whole_fleet,
        )
        record = {
            "source": source,
            "zone": stored.auction.area,
            **summary(dispatched, costs),
            "tariff": tariff and tariff.description,
            "balancing": market_data.balancing[0].source
            if market_data and market_data.balancing
            else None,
            "fleet": fleet_record(arrived),
            "unserved_kwh": float(arrived.shortfall_kwh.sum()),
        }
        paths = [(out or ledger.folder(day)) / name for name in DISPATCH_OUTPUTS]
        position, timezone = (
            outcome.position.on_grid(dispatched.grid),
            trading.today.cohort.sessions.timezone,
        )
        result = DispatchResult(
            record, slot_table(position, load_kw, slot_prices, timezone), paths, day_runs
        )
        contents: tuple[bytes | Iterable[bytes], ...] = (
            schedules.schedule_csv(day_runs),
            schedules.ocpp_json(day_runs, "1.6"),
            schedules.ocpp_json(day_runs, "2.0.1"),
            frame_bytes(balance(dispatched, load_kw), decimals=6),
            style.rendered(result.plot()),
            json_text(record).encode(),
        )
        write_files(
            {**dict(zip(paths, contents, strict=True)), **ledger.dispatch_files(dispatched)}
        )
        if ledger.has_dispatch(day + ONE_DAY):
            log.warning("%s was dispatched before this day. Dispatch it again.", day + ONE_DAY)
    return result


def _runs(dispatched: Dispatch, cohort: DispatchedCohort) -> schedules.Runs:
    """Return a cohort's verified runs on the day. Consecutive days and stays differ in stack level."""
    day, arrival_day = dispatched.trading.day, cohort.cohort.day
    return schedules.Runs(
        arrival_day,
        cohort.cohort.sessions.between(*dispatched.span_utc(cohort)),
        verified_runs(dispatched, cohort),
        cohort.order_names,
        stack_level=2 * (day.toordinal() % 2) + (arrival_day == day),
    )


def _market_data(prices: PriceFiles, stored: StoredDay) -> MarketData | None:
    """Read the prices, if any are given. They must be of the bid's zone, and cover its day."""
    if not prices.prices:
        if prices.balancing:
            raise InputError("--balancing goes with the day's spot prices. Give --prices too.")
        return None
    area, grid = stored.auction.area, stored.trading.grid
    market_data = prices.market_data(area, hint="give --trades alone")
    if (series := market_data.spot).zone != area:
        raise InputError(
            f"The bid is for {area}, and these prices are for {series.zone}. Give {area}'s."
        )
    if gaps := series.gaps(grid.start_utc, grid.end_utc):
        raise InputError(
            f"{series.source} has no {area} price {gaps_text(gaps, grid.timezone)}. Add the "
            f"prices of {stored.trading.day}, or give --trades alone."
        )
    return market_data


def _slot_prices(
    dispatched: Dispatch, market_data: MarketData | None, tariff: Tariff | None
) -> SlotPrices:
    """Return the prices to settle at. With trades alone, that of the imbalance is not known."""
    grid, timezone = dispatched.grid, dispatched.trading.today.cohort.sessions.timezone
    if market_data and (grid == dispatched.trading.grid or market_data.covers(grid)):
        return replace(market_data, tariff=tariff).on_grid(grid, timezone)
    tariff_eur_mwh = tariff.on_grid(grid, timezone) if tariff else 0.0
    if market_data is None:
        return SlotPrices(np.full(grid.slots, np.nan), tariff_eur_mwh)
    log.warning(
        "some vehicles charge before the delivery day starts, and the prices do not reach back to "
        "%s. Add the day before's, or the imbalance has no cost.",
        time_text(grid.start_utc, grid.timezone),
    )
    return SlotPrices(market_data.spot.means(grid.starts_utc, grid.slot_minutes), tariff_eur_mwh)


def _dispatched_yesterday(
    ledger: Ledger, trading: TradingDay, outcome: Outcome
) -> DispatchedCohort | None:
    """Return the day before's arrivals, if they were dispatched."""
    yesterday, before = trading.yesterday, trading.day - ONE_DAY
    if yesterday is None or not ledger.has_dispatch(before):
        return None
    if not ledger.dispatch_is_current(before):
        raise InputError(
            f"The bid for {before} was replaced after its dispatch. Run `flexagg dispatch "
            f"--date {before}` again first."
        )
    return ledger.read_actual(before, trading.rules) or as_planned(yesterday, outcome)


def _read_arrivals(
    given: FleetLike, stored: StoredDay, *, for_yesterday_too: bool, clock_hours: bool
) -> list[Cohort]:
    """Read the day's real arrivals. The file can stand in for the day before's too."""
    path = "the fleet `actual`" if isinstance(given, Fleet) else source_name(given, "actual")
    fleet, day, rules = fleet_of(given, "actual"), stored.trading.day, stored.trading.rules
    if fleet.day not in (None, day):
        raise InputError(
            f"{path} holds the arrivals of {fleet.day}, and this dispatch is for {day}. Give that "
            f"day's file, which `flexagg import --date {day}` makes."
        )
    days = [day, day - ONE_DAY] if for_yesterday_too else [day]
    if for_yesterday_too:
        log.info("%s was not dispatched, so %s stands for its arrivals too.", day - ONE_DAY, path)
    if not clock_hours:
        warn_of_clock_change(fleet, days, rules)
    timezone = stored.trading.today.cohort.sessions.timezone
    return [
        Cohort.of(one, Sessions.of_fleet(fleet, one, timezone, clock_hours=clock_hours), rules)
        for one in days
    ]
