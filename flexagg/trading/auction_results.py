"""Work out what an auction sold. The exchange's own trades count before any prices."""

import datetime as dt
import logging
from dataclasses import replace

import numpy as np

from flexagg.market.purchase import Outcome
from flexagg.market.settlement import Position
from flexagg.model.arrays import Floats
from flexagg.model.prices import PriceSeries
from flexagg.model.time_grid import ONE_DAY, TimeGrid
from flexagg.trading.events import AuctionResult, Event, NewLimits
from flexagg.trading.portfolio import Portfolio

log = logging.getLogger(__name__)


def auction_result(
    portfolio: Portfolio,
    day: dt.date,
    spot_eur_mwh: Floats | None,
    reported: AuctionResult | None = None,
) -> AuctionResult | None:
    """Return a day's result, or `None` if nothing says what it is.

    Parameters
    ----------
    portfolio, day
        The delivery day, and the portfolio that holds its bid. Without a bid, nothing was bought.
    spot_eur_mwh
        The day's prices in each slot, at which the bid is cleared unless trades say otherwise.
    reported
        The exchange's trades. Those that were reported earlier hold until others replace them.
    """
    trading_day, grid = portfolio.day(day), portfolio.rules.delivery_days(day)
    if trading_day.bid is None:
        return AuctionResult(day, Outcome({}, Position(grid, np.zeros(grid.slots))), spot_eur_mwh)
    purchase = trading_day.bid.purchase
    by_prices = None if spot_eur_mwh is None else purchase.cleared(spot_eur_mwh)
    outcome, report = (reported or trading_day).outcome, (reported or trading_day).report
    is_of_this_bid = report is not None and report.purchase_digest == purchase.digest
    if report and report.is_assumed:
        prices_agree = by_prices is not None and by_prices.accepted == report.accepted
        report = report if is_of_this_bid and not prices_agree else None
    if report is None or outcome is None:
        return AuctionResult(day, by_prices, spot_eur_mwh) if by_prices else None

    if reported is None:
        log.info("The recorded trades (%s) stand; `trades=` replaces them.", report.source)
    accepted = report.accepted
    if not is_of_this_bid:
        log.warning(
            "the trades (%s) are of an earlier bid for this day. What they bought stands, and what "
            "the new bid plans otherwise is imbalance.",
            report.source,
        )
        accepted = (by_prices or purchase.cleared(np.zeros(grid.slots))).accepted
    outcome = replace(outcome, accepted=accepted, position=_resampled(outcome.position, grid))
    return AuctionResult(day, outcome, spot_eur_mwh, report)


def results_until(
    portfolio: Portfolio,
    now_utc: int,
    spot: PriceSeries | None,
    reported: AuctionResult | None = None,
) -> list[Event]:
    """Return, in order, the results of rolling trading that are out by now and not yet taken.

    Any limits that a bid was given hold from its result on. If a day has started and its result is still
    not known, the result at the expected prices stands in until `late_results` has the real one.

    Parameters
    ----------
    portfolio, now_utc
        The portfolio that holds the bids, and the present moment. [s since the epoch]
    spot
        The prices at which a bid is cleared, unless trades say otherwise. [EUR/MWh]
    reported
        The exchange's trades for one day.
    """
    rules, day = portfolio.rules, portfolio.next_delivery_day
    events: list[Event] = [*late_results(portfolio, spot, reported)]
    while day:
        grid, bid = rules.delivery_days(day), portfolio.day(day).bid
        spot_eur_mwh = _prices_of(grid, spot) if now_utc >= rules.results_utc(day) else None
        trades = reported if reported and reported.day == day else None
        result = auction_result(portfolio, day, spot_eur_mwh, trades)
        if now_utc < grid.start_utc and not (bid and result):
            break
        if bid is None:
            log.warning("%s has no bid, so all that charges on it is imbalance.", day)
        events.append(result or _expected_result(portfolio, day))
        if (sites := portfolio.pending_limits().get(day)) is not None:
            events.append(NewLimits(now_utc, sites))
        day += ONE_DAY
    return events


def late_results(
    portfolio: Portfolio, spot: PriceSeries | None, reported: AuctionResult | None = None
) -> list[AuctionResult]:
    """Return the results that correct days which were already taken: by their prices, or by trades."""
    results = []
    for day, trading_day in sorted(portfolio.days.items()):
        trades = reported if reported and reported.day == day and trading_day.outcome else None
        grid = portfolio.rules.delivery_days(day)
        spot_eur_mwh = _prices_of(grid, spot) if trading_day.awaits_prices else None
        if trades or spot_eur_mwh is not None:
            results.append(auction_result(portfolio, day, spot_eur_mwh, trades))
    return [result for result in results if result]


def _prices_of(grid: TimeGrid, spot: PriceSeries | None) -> Floats | None:
    """Return a day's prices, unless any is missing."""
    return spot.in_slots(grid) if spot and not spot.gaps(grid.start_utc, grid.end_utc) else None


def _expected_result(portfolio: Portfolio, day: dt.date) -> AuctionResult:
    """Return what a day's bid would buy at the prices that it expected."""
    bid = portfolio.day(day).bid
    assert bid
    assert bid.expected_prices
    spot_eur_mwh = bid.expected_prices.price_eur_mwh - bid.expected_prices.tariff_eur_mwh
    return AuctionResult(day, bid.purchase.cleared(spot_eur_mwh[: len(bid.purchase.curve_kw)]))


def _resampled(position: Position, grid: TimeGrid) -> Position:
    """Return a day's position on that day's grid, whose slots a remade bid may have changed."""
    if position.grid == grid:
        return position
    by_minute_kw = np.repeat(position.day_ahead_kw, position.grid.slot_minutes)
    return replace(
        position, grid=grid, day_ahead_kw=by_minute_kw.reshape(grid.slots, -1).mean(axis=1)
    )
