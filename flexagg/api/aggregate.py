"""`flexagg aggregate`: make bids for a run's fleet, verify them, and store them."""

import datetime as dt
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flexagg.api.fleets import fleet_record
from flexagg.api.price_files import PriceFiles
from flexagg.api.settings import BiddingOptions
from flexagg.bidding.remainder import needs_prices
from flexagg.bidding.whole_bid import verified_bid
from flexagg.formats.atomic import write_files
from flexagg.formats.bid_files import bid_files, order_record
from flexagg.formats.run import Run
from flexagg.market.orders import Bid
from flexagg.model.fleet import Fleet
from flexagg.model.offers import make_offers
from flexagg.strategies.context import Context
from flexagg.strategies.registry import find_strategies
from flexagg.studies.known_prices import context_for
from flexagg.studies.workers import Progress

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StoredBids:
    fleet: Fleet
    bids: dict[str, Bid]
    record: dict[str, Any]
    """The fleet's size, and each strategy's orders and notes."""


def aggregate_run(
    folder: Path,
    algo: str,
    prices: PriceFiles,
    bidding: BiddingOptions,
    *,
    date: dt.date | None = None,
    progress: Progress | None = None,
) -> StoredBids:
    """Bid with each strategy of a list such as "lp,dp". No bid is written unless all pass."""
    config, strategies = bidding.config(), find_strategies(algo)
    rules, context = config.market, Context(config.strategy, day=date)
    if any(needs_prices(strategy, config.strategy) for strategy in strategies):
        context = context_for(prices.for_study(), date, rules, config.strategy)
    elif prices.prices or prices.tariff:
        log.info("%s never looks at a price, so --prices and --tariff change nothing here.", algo)
    run = Run(folder)
    bids: dict[str, Bid] = {}
    files: dict[Path, Any] = {}
    with run.locked():
        fleet = run.read_fleet()
        offers = make_offers(fleet, rules.slot_minutes)
        for strategy in (
            progress(strategies, len(strategies), "Aggregating") if progress else strategies
        ):
            bid = bids[strategy.name] = verified_bid(strategy, fleet, offers, rules, context)
            files |= bid_files(folder / strategy.name, fleet, bid, rules, config.strategy)
        write_files(files)
    records = {
        name: {
            "members": len(bid.members),
            "flat": bid.flat,
            "notes": bid.notes,
            "orders": [order_record(order, rules) for order in bid.orders],
        }
        for name, bid in bids.items()
    }
    return StoredBids(fleet, bids, {"fleet": fleet_record(fleet), "strategies": records})
