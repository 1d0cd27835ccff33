"""Plan a delivery day for a run's fleet, and write its orders."""

import datetime as dt
import logging
from dataclasses import dataclass
from pathlib import Path

from flexagg import synthetic
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.formats.atomic import write_files
from flexagg.formats.auction_replies import read_contracts
from flexagg.formats.auction_requests import NO_PORTFOLIO, Auction, request_files
from flexagg.formats.ledger import DISPATCH_OUTPUTS, Ledger
from flexagg.formats.prices.layout import UNNAMED
from flexagg.formats.run import Run
from flexagg.outlook import Outlook
from flexagg.report import style
from flexagg.report.bid_figure import bid_figure
from flexagg.strategies.registry import Strategy
from flexagg.trading.day import ONE_DAY, TradingDay
from flexagg.trading.planning import first_bid, plan_day, require_history
from flexagg.trading.prospects import Prospects

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WrittenBid:
    trading: TradingDay
    auction: Auction
    prospects: Prospects
    paths: list[Path]


def run_bid(
    run: Run,
    day: dt.date,
    strategy: Strategy,
    outlook: Outlook,
    config: Config,
    *,
    first_day: bool = False,
    portfolio: str | None = None,
    contracts: Path | None = None,
    out: Path | None = None,
) -> WrittenBid:
    """The run's fleet arrives on `day`. The day before's arrivals come from that day's bid."""
    assert outlook.series is not None
    require_history(outlook.series, day, config)
    ledger, before, after = Ledger(run.folder), day - ONE_DAY, day + ONE_DAY
    with run.locked():
        fleet, earlier = run.read_fleet(), None
        today = first_bid(fleet, strategy, outlook, day, config)
        if ledger.has_bid(before):
            if first_day:
                raise InputError(f"{run.folder} has a bid for {before}. Leave out --first-day.")
            earlier = ledger.read_cohort(before, before)
        elif not first_day:
            earlier = first_bid(fleet, strategy, outlook, before, config)
            log.info(
                "%s has no bid for %s, so the run's fleet stands for that day's arrivals too. If "
                "none of them is yours to charge, give --first-day.",
                *(run.folder, before),
            )
        trading = plan_day(today, earlier, strategy, outlook, config)
        auction = _auction(trading, outlook.series.zone, portfolio, contracts)
        prospects = Prospects.of(trading, outlook.history(day, config.market, config.strategy))

        label = ", planned on SYNTHETIC prices" if auction.area == synthetic.NAME else ""
        contents = request_files(trading, auction, f"flexagg {strategy.name}{label}")
        caption = f"Strategy {strategy.name}, planned on {prospects.history.description}."
        contents["bid.png"] = style.rendered(
            bid_figure(prospects.by_slot(), strategy.name, caption)
        )
        out = out or ledger.folder(day)
        files = {out / name: content for name, content in contents.items()}
        stale = {out / name: None for name in DISPATCH_OUTPUTS}
        write_files({**stale, **files, **ledger.day_files(trading, auction, config.strategy)})
        if not ledger.continues(after):
            log.warning("the bid for %s does not follow on from this one. Make it again.", after)
    return WrittenBid(trading, auction, prospects, list(files))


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
