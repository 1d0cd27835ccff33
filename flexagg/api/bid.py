"""Plan a delivery day for a run's fleet, and write its orders."""

import datetime as dt
import logging
from dataclasses import dataclass
from pathlib import Path

from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.forecast.outlook import MarketData
from flexagg.formats.atomic import write_files
from flexagg.formats.auction_replies import read_contracts
from flexagg.formats.auction_requests import NO_PORTFOLIO, Auction, request_files
from flexagg.formats.ledger import DISPATCH_OUTPUTS, Ledger
from flexagg.formats.prices.layout import UNNAMED
from flexagg.formats.run import Run
from flexagg.model import synthetic
from flexagg.model.time_grid import ONE_DAY
from flexagg.report import style
from flexagg.report.bid_figure import bid_figure
from flexagg.strategies.registry import Strategy
from flexagg.trading.clock import on_day, warn_of_clock_change
from flexagg.trading.cost_forecast import CostForecast
from flexagg.trading.day import Cohort, TradingDay
from flexagg.trading.planning import first_bid, plan_day, require_history

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WrittenBid:
    trading: TradingDay
    auction: Auction
    prospects: CostForecast
    paths: list[Path]


def run_bid(
    run: Run,
    day: dt.date,
    strategy: Strategy,
    market_data: MarketData,
    config: Config,
    *,
    first_day: bool = False,
    clock_hours: bool = False,
    portfolio: str | None = None,
    contracts: Path | None = None,
    out: Path | None = None,
) -> WrittenBid:
    """The run's fleet arrives on `day`. The day before's arrivals come from that day's bid."""
    assert market_data.series is not None
    require_history(market_data.series, day, config)
    ledger, before, after = Ledger(run.folder), day - ONE_DAY, day + ONE_DAY
    with run.locked():
        fleet = run.read_fleet()
        if not clock_hours:
            warn_of_clock_change(
                [day] if first_day or ledger.has_bid(before) else [before, day], config.market
            )

        def bid_for(arrival_day: dt.date) -> Cohort:
            arrivals = on_day(fleet, arrival_day, config.market, clock_hours=clock_hours)
            return first_bid(arrivals, strategy, market_data, arrival_day, config)

        today = bid_for(day)
        earlier = _stored(ledger, before, market_data.series.zone, first_day=first_day)
        if earlier is None and not first_day:
            earlier = bid_for(before)
            log.info(
                "%s has no bid for %s, so the run's fleet stands for that day's arrivals too. If "
                "none of them is yours to charge, give --first-day.",
                *(run.folder, before),
            )
        trading = plan_day(today, earlier, strategy, market_data, config)
        auction = _auction(trading, market_data.series.zone, portfolio, contracts)
        prospects = CostForecast.of(
            trading, market_data.history(day, config.market, config.strategy)
        )

        label = ", planned on SYNTHETIC prices" if auction.area == synthetic.NAME else ""
        contents = request_files(trading, auction, f"flexagg {strategy.name}{label}")
        caption = f"Strategy {strategy.name}, planned on {prospects.history.description}."
        contents["bid.png"] = style.rendered(
            bid_figure(prospects.by_slot(), strategy.name, caption)
        )
        out = out or ledger.folder(day)
        files = {out / name: content for name, content in contents.items()}
        state, stale = ledger.day_files(trading, auction, config.strategy), []
        if ledger.is_replaced_by(day, state):
            log.warning("this replaces the earlier bid for %s, and removes its schedules.", day)
            names = (*contents, *DISPATCH_OUTPUTS)
            stale = [folder / name for folder in (out, ledger.folder(day)) for name in names]
        write_files({**dict.fromkeys(stale), **files, **state})
        if not ledger.continues(after):
            log.warning("the bid for %s does not follow on from this one. Make it again.", after)
    return WrittenBid(trading, auction, prospects, list(files))


def _stored(ledger: Ledger, before: dt.date, zone: str, *, first_day: bool) -> Cohort | None:
    """The arrivals of the day before, if that has a bid."""
    if not ledger.has_bid(before):
        if ledger.has_bid(before - ONE_DAY):
            log.warning(
                "%s has no bid, so nothing was bought for the vehicles that %s left to it.",
                *(before, before - ONE_DAY),
            )
        return None
    if first_day:
        raise InputError(f"{ledger.run} has a bid for {before}. Leave out --first-day.")
    if (area := ledger.area(before)) != zone:
        raise InputError(
            f"The bid for {before} is for {area}, and its vehicles still charge the day after. Give "
            f"--zone {area}, or another --run for {zone}."
        )
    return ledger.read_cohort(before, before)


def _auction(
    trading: TradingDay, zone: str, portfolio: str | None, contracts: Path | None
) -> Auction:
    if zone == UNNAMED:
        raise InputError("The price file names no zone, and the orders need one. Give --zone.")
    auction = Auction.by_pattern(trading, zone, portfolio or NO_PORTFOLIO)
    if not portfolio:
        log.info("The portfolio is the placeholder %s; --portfolio sets yours.", NO_PORTFOLIO)
    if contracts:
        return read_contracts(contracts, trading, auction)
    log.info(
        "The ids %s and %s onwards follow the documented pattern, and are unconfirmed. --contracts "
        "takes the auction's own.",
        *(auction.id, auction.contracts[0]),
    )
    return auction
