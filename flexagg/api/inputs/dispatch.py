"""Apply what a dispatch is given to its portfolio: an auction's result, and a fleet or an export."""

import datetime as dt
import logging
from dataclasses import dataclass, replace

from flexagg.api.arguments import FleetLike, HoldsFleet, TableLike
from flexagg.api.inputs.fleets import fleet_of, warn_of_clock_change
from flexagg.api.inputs.sessions import LiveRun, read_plugged_in
from flexagg.api.inputs.settings import dispatch_settings, limit_settings
from flexagg.api.inputs.sites import read_sites
from flexagg.api.options import DispatchOptions
from flexagg.errors import InputError
from flexagg.forecast.sessions import SessionHistory
from flexagg.formats.frames import source_name, table_source
from flexagg.formats.nordpool.intraday import read_made_trades
from flexagg.model.fleet import Fleet
from flexagg.model.prices import PriceSeries, gaps_text
from flexagg.model.sessions import Sessions
from flexagg.model.settings import LimitSettings
from flexagg.model.time_grid import DAY_S, ONE_DAY, datetime_utc, time_text
from flexagg.report.assumptions import (
    charging_assumptions,
    driver_assumptions,
    impact_assumptions,
    intraday_assumptions,
)
from flexagg.trading.announced_fleet import (
    FleetOnDay,
    confirmations_for_dispatch,
    obstacle_to_dispatch,
)
from flexagg.trading.auction_results import auction_result, results_until
from flexagg.trading.events import (
    AuctionResult,
    NewLimits,
    SocketsSeen,
)
from flexagg.trading.exports import export_events, plugged_in_before_trading
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.session_table import Kind

MAX_IDLE_DAYS = 2
"""A dispatch after a longer time without a bid or a dispatch must be confirmed. It allows for a weekend."""

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class DispatchInput:
    """A portfolio with the events of either source of sessions applied, ready to be dispatched."""

    portfolio: Portfolio
    now_utc: int
    now_text: str | None = None
    """The moment as it is reported. A day that is dispatched as a whole has none."""
    assumptions: tuple[str, ...] = ()
    unplanned: Sessions | None = None
    """The vehicles that were plugged in before trading began."""


def fleet_input(
    portfolio: Portfolio,
    day: dt.date,
    spot: PriceSeries | None,
    reported: AuctionResult | None,
    options: DispatchOptions,
) -> DispatchInput:
    """Take a day's result, and any sessions that really come in place of the announced ones."""
    trading_day, actual = portfolio.day(day), options["actual"]
    grid = portfolio.rules.delivery_days(day)
    if trading_day.bid is None:
        before = portfolio.day(day - ONE_DAY)
        has_sessions = before.bid or Kind.ARRIVED in before.cohorts or actual is not None
        if options["trades"] or not (has_sessions or trading_day.was_dispatched):
            raise no_bid(day, options, has_sessions=False)
        advice = "`actual=` adds its own arrivals to those who waited." if actual is None else ""
        log.warning("%s has no bid, so all that charges on it is imbalance. %s", day, advice)
    if obstacle := obstacle_to_dispatch(portfolio, day):
        raise InputError(obstacle)
    if spot and (gaps := spot.gaps(grid.start_utc, grid.end_utc)):
        raise InputError(
            f"{spot.source} has no {spot.zone} price {gaps_text(gaps, grid.timezone)}. Add the "
            f"prices of {day}, or give `trades=` alone."
        )
    result = auction_result(portfolio, day, spot.in_slots(grid) if spot else None, reported)
    if result is None:
        raise InputError("Give the auction's outcome: `prices=FILE` or `trades=FILE`.")
    actual_sessions_on = (
        None if actual is None else _read_actual(actual, portfolio, day, options["clock_hours"])
    )
    if actual is None and trading_day.was_dispatched and Kind.ARRIVED in trading_day.cohorts:
        log.info(
            "The real arrivals of this day's earlier dispatch are used; `actual=` replaces them."
        )
    portfolio = portfolio.apply(
        result, *confirmations_for_dispatch(portfolio, day, actual_sessions_on)
    )
    # Its profiles may be sent as soon as the auction has closed.
    return DispatchInput(portfolio, portfolio.rules.gate_closure_utc(day))


def _read_actual(
    given: FleetLike, portfolio: Portfolio, day: dt.date, clock_hours: bool
) -> FleetOnDay:
    source = (
        "the fleet `actual`"
        if isinstance(given, Fleet | HoldsFleet)
        else source_name(given, "actual")
    )
    fleet, timezone = fleet_of(given, "actual"), portfolio.terms.site_timezone
    if fleet.day not in (None, day):
        raise InputError(
            f"{source} holds the arrivals of {fleet.day}, and this dispatch is for {day}. Give that "
            f"day's file, which `import_records(day={day})` makes."
        )

    def actual_sessions_on(arrival_day: dt.date) -> Sessions:
        if arrival_day != day:
            log.info(
                "%s was not dispatched, so %s stands for its arrivals too.", arrival_day, source
            )
        if not clock_hours:
            warn_of_clock_change(fleet, [arrival_day], portfolio.rules)
        return Sessions.of_fleet(fleet, arrival_day, timezone, clock_hours=clock_hours)

    return actual_sessions_on


def export_input(
    live: LiveRun,
    day: dt.date,
    spot: PriceSeries | None,
    reported: AuctionResult | None,
    sessions: TableLike,
    options: DispatchOptions,
) -> DispatchInput:
    """Take the results that are out by now, any trades and limits, and what is new in the export."""
    portfolio = live.portfolio
    rules, settings, timezone = portfolio.rules, portfolio.settings, portfolio.terms.site_timezone
    export = read_plugged_in(sessions, options, live)
    now_utc = _moment_utc(live.now, export.sessions.timezone, day, portfolio)
    if not options["confirm_date"]:
        _require_recent_trading(portfolio, day, now_utc)
    next_day, bid = portfolio.next_delivery_day, portfolio.latest_bid(day)
    assert next_day
    assert bid
    if (options["trades"] or options["all_rejected"]) and (
        portfolio.day(day).bid is None or next_day < day - ONE_DAY
    ):
        raise InputError(
            f"{options['run']} has no bid for {day}, or has not dispatched the days before it."
        )
    portfolio = portfolio.apply(*results_until(portfolio, now_utc, spot, reported))
    if options["intraday_trades"] is not None:
        portfolio = _with_made_trades(portfolio, options["intraday_trades"])
    sockets = SocketsSeen(export.before(now_utc + 1).sessions)
    portfolio = portfolio.apply(_new_limits(portfolio, export, now_utc, options), sockets)
    portfolio = portfolio.apply(*export_events(portfolio, export, now_utc))

    asked = dispatch_settings(options, bid.terms.config.dispatch).changed(
        chargers=settings.chargers
    )
    assumptions = [
        *driver_assumptions(export.sessions, settings, is_live=True),
        *charging_assumptions(export.sessions, asked, {bid.strategy: settings.charging}),
        *intraday_assumptions(settings, rules),
        *impact_assumptions(rules.impact),
    ]
    if portfolio.limits_since_utc > rules.delivery_days(day).start_utc:
        since = time_text(portfolio.limits_since_utc, rules.timezone)
        assumptions.append(
            f"These limits hold since {since}. A peak before then may be above them."
        )
    unplanned = plugged_in_before_trading(portfolio, export, now_utc)
    return DispatchInput(
        portfolio, now_utc, time_text(now_utc, timezone), tuple(assumptions), unplanned
    )


def _new_limits(
    portfolio: Portfolio, export: SessionHistory, now_utc: int, options: DispatchOptions
) -> NewLimits:
    """Return the limits from now on. If the options change them, a bid's earlier ones must not undo that."""
    config = portfolio.terms.config.changed(limits=limit_settings(options, LimitSettings()))
    sites = read_sites(options, config, export, portfolio, are_all=False)
    pending = list(portfolio.pending_limits().values())
    if (
        not pending
        or sites.same_as(portfolio.sites.at_voltage(sites.voltage))
        or not (sites or portfolio.sites)
    ):
        return NewLimits(now_utc, sites)
    sites = read_sites(
        options, config, export, replace(portfolio, sites=pending[-1]), are_all=False
    )
    return NewLimits(now_utc, sites, replaces_bids=True)


def _moment_utc(now: dt.datetime, site_timezone: str, day: dt.date, portfolio: Portfolio) -> int:
    """Return `now` in UTC. Since a dispatch cannot be undone, it must fit the day and the last one."""
    now_utc = datetime_utc(now, site_timezone)
    grid, text = portfolio.rules.delivery_days(day), time_text(now_utc, site_timezone)
    if not grid.start_utc - DAY_S <= now_utc <= grid.end_utc + DAY_S:
        raise InputError(f"`now={text}` is over a day from {day}. Check it, or `day=`.")
    if now_utc < portfolio.last_dispatch_utc:
        last = time_text(portfolio.last_dispatch_utc, site_timezone)
        raise InputError(
            f"`now={text}` is before the last dispatch, at {last}, and what is past stands. In the "
            "hour that the clocks repeat, give the offset too."
        )
    return now_utc


def _require_recent_trading(portfolio: Portfolio, day: dt.date, now_utc: int) -> None:
    """Refuse a moment that is probably a wrong date, since no later dispatch could go back from it."""
    bid = portfolio.latest_bid(day)
    assert bid
    last_utc = max(
        portfolio.rules.delivery_days(bid.purchase.day).end_utc, portfolio.last_dispatch_utc
    )
    if now_utc > last_utc + MAX_IDLE_DAYS * DAY_S:
        raise InputError(
            f"`now={time_text(now_utc, portfolio.terms.site_timezone)}` is over {MAX_IDLE_DAYS} days "
            f"after the last bid's day, {bid.purchase.day}, and after any dispatch. No later dispatch "
            "could go back from it. Check the date; if it is right, add `confirm_date=True`."
        )


def _with_made_trades(portfolio: Portfolio, table: TableLike) -> Portfolio:
    if (spread_eur_mwh := portfolio.settings.intraday_spread_eur_mwh) is None:
        raise InputError(
            "`intraday_trades=` goes with `intraday=SPREAD`. Give that too, here or to `bid`."
        )
    rules, source = portfolio.rules, table_source(table, "intraday_trades")
    first_utc = rules.delivery_days(portfolio.first_day).start_utc
    made = read_made_trades(source, rules, first_utc, portfolio.bought_until_utc)
    return portfolio.apply(replace(made, spread_eur_mwh=spread_eur_mwh))


def no_bid(day: dt.date, options: DispatchOptions, *, has_sessions: bool) -> InputError:
    """Return the error for a dispatch that finds no bid."""
    days, more = (f"{day} or before", ", sessions=FILE") if has_sessions else (day, "")
    return InputError(
        f"{options['run']} has no bid for {days}. Run `bid(day={day}{more})` first, or name another "
        "run folder with `run=`."
    )
