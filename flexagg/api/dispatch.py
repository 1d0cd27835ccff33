"""`flexagg dispatch`: read the outcome of a delivery day's bid, and write the schedules."""

import datetime as dt
import logging
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flexagg.api.arguments import FleetLike
from flexagg.api.day_arrivals import missed_day, real_arrivals, real_yesterday
from flexagg.api.dispatch_result import DispatchResult, slot_table
from flexagg.api.inputs.fleets import fleet_record
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.outcomes import GivenTrades, day_outcome, warn_if_preliminary
from flexagg.api.profiles import profile_files, stays_of_a_day, still_to_run
from flexagg.api.terms import rows_of
from flexagg.errors import InputError
from flexagg.formats import schedules
from flexagg.formats.writing import frame_bytes, json_text
from flexagg.model.market_data import MarketData, SlotPrices
from flexagg.model.prices import gaps_text
from flexagg.model.tariff import Tariff
from flexagg.model.time_grid import ONE_DAY, time_text
from flexagg.report import style
from flexagg.store.day_folder import BALANCE, DISPATCH_FIGURE, SCHEDULE, SHORT, SUMMARY
from flexagg.store.ledger import Ledger, StoredDay
from flexagg.store.run import Run
from flexagg.trading.charger_plans import ChargerTerms
from flexagg.trading.dispatching import as_planned, dispatch, verified_runs
from flexagg.trading.missed_auction import dispatch_unbought
from flexagg.trading.settling import balance, scheduled_load_kw, settle_day, summary
from flexagg.trading.state import Dispatch

log = logging.getLogger(__name__)


def dispatch_run(
    folder: Path,
    day: dt.date,
    prices: PriceFiles,
    trades: GivenTrades,
    chargers: ChargerTerms,
    *,
    actual: FleetLike | None = None,
    clock_hours: bool = False,
    out: Path | None = None,
) -> DispatchResult:
    """Schedule and settle a day. Its outcome comes from the exchange's trades, or else from the prices.

    The tariff is the one that the bid was planned with, unless `prices` has another.
    """
    run, ledger = Run(folder), Ledger(folder)
    with run.locked():
        missed = None if trades.trades else missed_day(ledger, day, has_arrivals=actual is not None)
        stored = missed or ledger.read_day(day)
        trading, market_data = stored.trading, _market_data(prices, stored)
        spot, tariff = (
            market_data.spot if market_data else None,
            prices.grid_tariff() or stored.tariff,
        )
        if missed:
            recorded, earlier = None, real_yesterday(ledger, trading)
            arrivals = real_arrivals(
                ledger, stored, actual, for_yesterday_too=False, clock_hours=clock_hours
            )
            price_eur_mwh = None
            if market_data:
                on_day = replace(market_data, tariff=tariff).on_grid(
                    trading.grid, trading.site_timezone
                )
                price_eur_mwh = on_day.total_eur_mwh
            dispatched = dispatch_unbought(trading, arrivals, earlier, price_eur_mwh)
            source = "no bid"
        else:
            outcome, recorded = day_outcome(ledger, stored, trades, spot)
            warn_if_preliminary(outcome, day)
            earlier = real_yesterday(ledger, trading)
            stands_in = trading.yesterday is not None and not ledger.has_dispatch(day - ONE_DAY)
            arrivals = real_arrivals(
                ledger, stored, actual, for_yesterday_too=stands_in, clock_hours=clock_hours
            )
            if trading.yesterday and not (earlier or stands_in):
                earlier = as_planned(trading.yesterday, outcome)
            dispatched = dispatch(trading, outcome, arrivals, earlier)
            source = recorded.source if recorded else str(spot and spot.source)

        about: dict[str, Any] = {"source": source, "zone": stored.auction.area}
        if recorded:  # They may be of an earlier bid.
            about["orders"] = recorded.orders
        result, contents = _outputs(dispatched, about, market_data, tariff)
        # A profile may be sent as soon as the auction has closed.
        from_utc = trading.rules.gate_closure_utc(day)
        stays = stays_of_a_day(dispatched, ledger, chargers).since(from_utc)
        sent = still_to_run(stays, day, trading.rules)
        contents |= profile_files(stays, from_utc, chargers)
        files = {(out or ledger.folder(day)) / name: content for name, content in contents.items()}
        run.commit({**files, **ledger.dispatch_files(dispatched, recorded, sent)})
        if ledger.has_dispatch(day + ONE_DAY):
            log.warning("%s was dispatched before this day. Dispatch it again.", day + ONE_DAY)
    return replace(result, paths=[path for path, content in files.items() if content is not None])


def _outputs(
    dispatched: Dispatch,
    about: dict[str, Any],
    market_data: MarketData | None,
    tariff: Tariff | None,
) -> tuple[DispatchResult, dict[str, bytes | Iterable[bytes] | None]]:
    """Verify and settle the day, and return its result and the files for a person."""
    day_runs = [
        schedules.Runs(
            own.cohort.day, own.cohort.sessions, verified_runs(dispatched, own), own.order_names
        )
        for own in dispatched.cohorts
    ]
    load_kw, prices = scheduled_load_kw(dispatched), _slot_prices(dispatched, market_data, tariff)
    arrived = dispatched.today.cohort
    short = arrived.short_table()
    record = {
        **summary(dispatched, settle_day(dispatched, load_kw, prices)),
        **about,
        "tariff": tariff and tariff.description,
        "balancing": market_data.balancing[0].source
        if market_data and market_data.balancing
        else None,
        "fleet": fleet_record(arrived.whole_fleet),
        "unserved_kwh": float(short["unserved_kwh"].sum()),
        "short_sessions": rows_of(short),
    }
    position = dispatched.outcome.position.on_grid(dispatched.grid)
    slots = slot_table(position, load_kw, prices, arrived.sessions.timezone)
    result = DispatchResult(record, slots, [], day_runs)
    return result, {
        SCHEDULE: schedules.schedule_csv(day_runs),
        BALANCE: frame_bytes(balance(dispatched, load_kw), decimals=6),
        SHORT: frame_bytes(short) if len(short) else None,
        DISPATCH_FIGURE: style.rendered(result.plot()),
        SUMMARY: json_text(record).encode(),
    }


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
    grid, timezone = dispatched.grid, dispatched.trading.site_timezone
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
