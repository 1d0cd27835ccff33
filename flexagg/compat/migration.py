"""Migrate the trading state of format versions 1 and 2 into a run's new database.

The old files are only read, and stay where they are. The database reaches the run with the commit of
the first command that changes it, so a migration is part of that command's one transaction.
"""

import contextlib
import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from flexagg.compat import fleet_state, session_state
from flexagg.errors import InputError
from flexagg.formats.nordpool.requests import Auction
from flexagg.store.earlier import EARLIER
from flexagg.store.trading_state import TradingState
from flexagg.trading.announced_fleet import (
    confirmations_for_dispatch,
    obstacle_to_dispatch,
)
from flexagg.trading.events import Announcement, BidPlaced, Dispatched
from flexagg.trading.follow_bid_policy import FollowBidPolicy, issue_starts
from flexagg.trading.policy import Policy
from flexagg.trading.portfolio import Portfolio, TradingDay
from flexagg.trading.rolling_policy import RollingPolicy
from flexagg.trading.session_table import Kind, SessionTable


def migrate(state: TradingState) -> None:
    """Stage all that a run holds in an earlier format. A new run holds nothing."""
    _migrate_announced_fleet(state)
    _migrate_sessions(state)


def _migrate_announced_fleet(state: TradingState) -> None:
    """Apply each day's stored bid and dispatch as events, in the order of the days."""
    policy, run = FollowBidPolicy(), state.run.folder
    bids, dispatches = _days_with(run, fleet_state.BID), _days_with(run, fleet_state.DISPATCH)
    for day in sorted(bids.keys() | dispatches.keys()):
        placed = auction = None
        if day in bids:
            placed, auction = fleet_state.read_fleet_bid(bids[day].parent, day)
            _stage_replaced_bids(state, policy, day)
        portfolio = state.load(policy, day)
        if placed:
            portfolio = _with_fleet_bid(portfolio or Portfolio(placed.terms), placed)
        if portfolio is None:
            continue  # The bids before this dispatch were deleted, so no command could read it.
        if day in dispatches:
            stored = fleet_state.read_dispatch(dispatches[day].parent, day, placed, portfolio.rules)
            portfolio = _with_fleet_dispatch(portfolio, day, stored)
        state.stage(policy, portfolio, auction)


def _with_fleet_bid(portfolio: Portfolio, placed: BidPlaced) -> Portfolio:
    cohorts = [cohort_bid.cohort for cohort_bid in placed.cohort_bids]
    announcements = [
        Announcement(cohort.day, cohort.sessions)
        for cohort in cohorts
        if cohort is cohorts[-1] or portfolio.day(cohort.day).bid is None
    ]
    return portfolio.apply(placed.terms, *announcements, placed)


def _with_fleet_dispatch(
    portfolio: Portfolio, day: dt.date, stored: fleet_state.StoredDispatch
) -> Portfolio:
    """Repeat a dispatch on its stored outcome, and then give the real arrivals their stored starts."""
    now_utc = portfolio.rules.gate_closure_utc(day)
    portfolio = portfolio.apply(
        *confirmations_for_dispatch(portfolio, day, stored.actual_sessions_on)
    )
    if stored.result:
        portfolio = portfolio.apply(stored.result)
    if stored.is_current and not obstacle_to_dispatch(portfolio, day):
        portfolio = portfolio.apply(*FollowBidPolicy().dispatch(portfolio, now_utc))
    if stored.starts is not None and (came := portfolio.cohort(day, Kind.ARRIVED)):
        portfolio = portfolio.apply(issue_starts(portfolio, came, Kind.ARRIVED, stored.starts))
    portfolio = portfolio.apply(Dispatched(now_utc, day))
    bid = portfolio.day(day).bid
    return portfolio if stored.is_current or bid is None else portfolio.apply(bid)


def _migrate_sessions(state: TradingState) -> None:
    """Rebuild the rolling portfolio: first its bids, and then what its dispatches stored."""
    policy, run = RollingPolicy(), state.run.folder
    purchases, forecasts = _days_with(run, session_state.PURCHASE), []
    for day, path in purchases.items():
        _stage_replaced_bids(state, policy, day)
        placed, auction, forecast, max_underforecast = session_state.read_rolling_bid(
            path.parent, day
        )
        days = {day: TradingDay(placed, max_underforecast=max_underforecast)}
        _stage_bid(state, policy, Portfolio(placed.terms, days=days), auction)
        forecasts.append(forecast)
    if (portfolio := state.load(policy)) is None:
        return
    days = dict(portfolio.days)
    for day, path in _days_with(run, session_state.OUTCOME).items():
        outcome = session_state.read_outcome(path.parent, day, portfolio.rules)
        days[day] = replace(portfolio.day(day), outcome=outcome)
    portfolio = replace(
        portfolio, table=SessionTable.joined(forecasts), days=days, first_day=min(purchases)
    )
    logs = _days_with(run, session_state.ARRIVALS)
    state.stage(policy, session_state.with_desk(portfolio, run, logs))


def _stage_replaced_bids(state: TradingState, policy: Policy, day: dt.date) -> None:
    """Stage the purchases of the bids that a day's bid replaced, which may have been traded."""
    for folder in _replaced_states(state.run.folder, day):
        # The release read these only to match trades, so a damaged one does not close the run.
        with contextlib.suppress(InputError):
            if policy.plans_whole_days:
                placed, auction = fleet_state.read_fleet_bid(folder, day)
            else:
                placed, auction, *_ = session_state.read_rolling_bid(folder, day)
            portfolio = state.load(policy, day) or Portfolio(placed.terms)
            state.stage(policy, portfolio.apply(placed), auction)


def _stage_bid(state: TradingState, policy: Policy, with_bid: Portfolio, auction: Auction) -> None:
    (day,) = with_bid.days
    portfolio = state.load(policy, day) or Portfolio(with_bid.terms)
    state.stage(policy, replace(portfolio, days={**portfolio.days, **with_bid.days}), auction)


def _replaced_states(run: Path, day: dt.date) -> Iterator[Path]:
    """Yield the folders `state` of a day's earlier bids, from the oldest."""
    folders = (path for path in run.glob(f"trading/{day}/{EARLIER}/*") if path.name.isdecimal())
    for folder in sorted(folders, key=lambda path: int(path.name)):
        yield folder / "state"


def _days_with(run: Path, file_name: str) -> dict[dt.date, Path]:
    """Return the days whose state holds a file of this name, in order, each with that file."""
    paths = sorted(run.glob(f"trading/????-??-??/state/{file_name}"))
    return {dt.date.fromisoformat(path.parent.parent.name): path for path in paths}
