"""A source of events: a fleet whose sessions are announced a day at a time, before they come."""

import datetime as dt
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from flexagg.errors import InputError
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import ONE_DAY
from flexagg.trading.events import Announcement, Event
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.session_table import FOREVER_UTC, Kind, SessionTable

log = logging.getLogger(__name__)

FleetOnDay = Callable[[dt.date], Sessions]
"""A function that gives a fleet's sessions as the arrivals of any day."""


@dataclass(frozen=True, eq=False)
class AnnouncedFleet:
    """The `SessionSource` of a backtest: each day's sessions come exactly as they were announced."""

    arrivals: Mapping[dt.date, Sessions]

    def before_bid(self, day: dt.date) -> list[Event]:
        return [Announcement(day, self.arrivals[day])]

    def next_plug_in_utc(self, portfolio: Portfolio) -> int:
        return FOREVER_UTC

    def events_until(self, portfolio: Portfolio, now_utc: int) -> list[Event]:
        return []

    def drawn(self, table: SessionTable) -> Schedule:
        return table.plans


def announcements_for_bid(
    portfolio: Portfolio, day: dt.date, fleet_on: FleetOnDay, *, is_first_day: bool
) -> list[Event]:
    """Announce the two cohorts that a day's bid is for.

    The day before's is announced already if that day has a bid. If its auction was missed, it is
    the sessions that were dispatched then. Otherwise the fleet stands in for it, unless this
    `is_first_day`.
    """
    before = day - ONE_DAY
    trading_day, events = portfolio.day(before), list[Event]()
    if trading_day.bid:
        if is_first_day:
            raise InputError(f"The run has a bid for {before}. Leave out `is_first_day=True`.")
        return [Announcement(day, fleet_on(day))]
    _warn_of_missed_auctions(portfolio, before)
    if trading_day.was_dispatched:
        came = portfolio.cohort(before, Kind.ARRIVED)
        if came and is_first_day:
            raise InputError(
                f"The run has dispatched the arrivals of {before}. Leave out `is_first_day=True`."
            )
        events.append(Announcement(before, came.sessions if came else None))
    else:
        if not is_first_day:
            log.info(
                "The run has no bid for %s, so the run's fleet stands for that day's arrivals too. "
                "If none of them is yours to charge, give `is_first_day=True`.",
                before,
            )
        events.append(Announcement(before, None, is_confirmed=True))
        events.append(Announcement(before, None if is_first_day else fleet_on(before)))
    return [*events, Announcement(day, fleet_on(day))]


def confirmations_for_dispatch(
    portfolio: Portfolio, day: dt.date, actual_sessions_on: FleetOnDay | None
) -> list[Event]:
    """Confirm the sessions that really come on a day: those given, or else those given before.

    If the bid also covers the day before, and that was never dispatched, the same sessions stand in
    for its arrivals.
    """
    before, events = day - ONE_DAY, list[Event]()
    came = portfolio.cohort(day, Kind.ARRIVED) if portfolio.day(day).was_dispatched else None
    if not portfolio.day(before).was_dispatched:
        if len(portfolio.cohort_bids(day)) < 2 or not (actual_sessions_on or came):
            events.append(Announcement(before, None, is_confirmed=True))
        elif actual_sessions_on:
            events.append(Announcement(before, actual_sessions_on(before), is_confirmed=True))
        elif came and Kind.ARRIVED not in portfolio.day(before).cohorts:
            events.append(Announcement(before, came.sessions.moved_by(-1), is_confirmed=True))
    if actual_sessions_on or not came:
        events.append(
            Announcement(
                day, actual_sessions_on(day) if actual_sessions_on else None, is_confirmed=True
            )
        )
    return events


def obstacle_to_dispatch(portfolio: Portfolio, day: dt.date) -> str | None:
    """Return why a day does not fit the day before any more, and what to do; or else `None`."""
    before = day - ONE_DAY
    if not portfolio.follows_on(day):
        return (
            f"The bid for {before} was made after that for {day}, and leaves it other vehicles, so "
            f"energy would be bought twice or not at all. Run `bid(day={day})` again."
        )
    if portfolio.day(before).is_dispatch_outdated:
        return (
            f"The bid for {before} was replaced after its dispatch. Run `dispatch(day={before})` "
            "again first."
        )
    return None


def _warn_of_missed_auctions(portfolio: Portfolio, last_without_bid: dt.date) -> None:
    if (last_bid := portfolio.latest_bid(last_without_bid)) is None:
        return
    last = last_bid.purchase.day
    missed = last + ONE_DAY
    days = f"{missed} has" if missed == last_without_bid else f"{missed} to {last_without_bid} have"
    advice = f" `dispatch(day={missed})` schedules them."
    log.warning(
        "%s no bid, so nothing was bought for the vehicles that %s left waiting.%s",
        *(days, last, "" if portfolio.day(missed).was_dispatched else advice),
    )
