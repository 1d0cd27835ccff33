"""Read what a trading command is given from the exchange: an auction's terms, and our trades in it."""

import logging
from collections.abc import Iterable
from pathlib import Path

from flexagg.api.options import ExchangeOptions, OutcomeOptions
from flexagg.errors import InputError
from flexagg.formats.nordpool.replies import read_contracts, traded_outcome
from flexagg.formats.nordpool.requests import NO_PORTFOLIO, Auction
from flexagg.formats.prices.layout import UNNAMED
from flexagg.market.purchase import Purchase
from flexagg.trading.events import AuctionResult, TradeReport

ROUND_OFF_KWH = 1e-3
"""Trades that differ from the orders by less than this are those orders."""

log = logging.getLogger(__name__)


def read_auction(
    options: ExchangeOptions, purchase: Purchase, zone: str
) -> tuple[Auction, list[str]]:
    """Return the auction that a purchase goes to, and any warnings that its reply calls for.

    The auction is as the exchange lists it, or else follows its pattern.
    """
    if zone == UNNAMED:
        raise InputError("The price file names no zone, and the orders need one. Give `zone=`.")
    auction = Auction.by_pattern(purchase, zone, options["portfolio"] or NO_PORTFOLIO)
    contracts, exchange_rate = options["contracts"], options["portfolio_exchange_rate"]
    warnings: list[str] = []
    if contracts:
        auction, warnings = read_contracts(Path(contracts), purchase, auction, exchange_rate)
    elif exchange_rate:
        raise InputError(
            "`portfolio_exchange_rate=` goes with `contracts=`, which names the currency."
        )
    else:
        log.info(
            "The ids %s and %s onwards follow the documented pattern, and are unconfirmed, as is "
            "the currency EUR. `contracts=` takes the auction's own.",
            *(auction.id, auction.contracts[0]),
        )
    if auction.portfolio == NO_PORTFOLIO:
        log.info("The portfolio is the placeholder %s; `portfolio=` sets yours.", NO_PORTFOLIO)
    return auction, warnings


def read_trades(
    options: OutcomeOptions, bids: Iterable[tuple[Purchase, Auction]]
) -> AuctionResult | None:
    """Return the result that the options report, if they report one and the day has a bid.

    `bids` are the day's, from the newest. The trades are read as those of the first bid that they
    fit, or else of the nearest.
    """
    if not (options["trades"] or options["all_rejected"]):
        return None
    path = Path(options["trades"]) if options["trades"] else None
    readings: list[tuple[float, AuctionResult]] = []
    errors: list[InputError] = []
    for purchase, auction in bids:
        try:
            outcome, difference_kwh = traded_outcome(
                path, purchase, auction, all_rejected=options["all_rejected"]
            )
        except InputError as error:
            errors.append(error)
            continue
        source = str(path or "--all-rejected")
        report = TradeReport(source, purchase.digest, outcome.accepted, purchase.results(outcome))
        readings.append((difference_kwh, AuctionResult(purchase.day, outcome, report=report)))
        if difference_kwh <= ROUND_OFF_KWH:
            break
    if errors and not readings:
        raise errors[0]
    difference_kwh, result = min(readings, key=lambda reading: reading[0], default=(0.0, None))
    if difference_kwh > ROUND_OFF_KWH:
        log.warning(
            "%s: the trades differ from the orders by %s kWh. The trades count.",
            *(path, f"{difference_kwh:,.1f}"),
        )
    return result
