"""The policy for a fleet that is announced in advance: each session follows the bid.

A delivery day serves two cohorts: its own arrivals, and those of the day before that waited. An
announced session starts when the accepted block says. If the sessions that really come are confirmed,
they are started by least squares instead, so that their load follows the position.

Dispatching a day never moves what started before it. So a repeated dispatch begins from the same
opening state as the first, and gives the same result.
"""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from flexagg.bidding.cohort import Cohort, CohortBid
from flexagg.bidding.day_bid import DayBid, bid_for_cohorts
from flexagg.market.orders import Bid
from flexagg.market.settlement import Position
from flexagg.model.arrays import Floats, Ints, bounds_of
from flexagg.model.market_data import MarketData
from flexagg.model.offers import Offers
from flexagg.model.time_grid import ONE_DAY
from flexagg.scheduling import least_squares_starts
from flexagg.trading.events import BidPlaced, Dispatched, Event, PlansIssued, SessionsClosed
from flexagg.trading.policy import Trader
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.session_table import FOREVER_UTC, Kind


class FollowBidPolicy:
    """Bid for a known fleet, and start its sessions as the bid says. See `Policy`."""

    name = "follow_bid"
    plans_whole_days = True

    def bid(
        self, portfolio: Portfolio, day: dt.date, known_prices: MarketData, trader: Trader
    ) -> tuple[DayBid, BidPlaced]:
        """Bid for the day's announced cohort, and for the sessions of the day before that waited."""
        arrivals, terms = portfolio.cohort(day, Kind.ANNOUNCED), portfolio.terms
        assert arrivals
        earlier, previous_handover = _first_bid(portfolio, day - ONE_DAY, known_prices, trader)
        day_bid = bid_for_cohorts(arrivals, earlier, known_prices, trader.strategy, terms.config)
        return day_bid, BidPlaced(
            day_bid.purchase,
            trader.name,
            terms,
            day_bid.flatness_waived,
            cohort_bids=tuple(day_bid.cohort_bids),
            handover=day_bid.today.handover,
            previous_handover=previous_handover,
        )

    def dispatch(self, portfolio: Portfolio, now_utc: int) -> list[Event]:
        """Plan the whole day of the auction's result that has just been taken, if there is one."""
        day = portfolio.result_day
        if day is None or portfolio.plans_are_current:
            return [Dispatched(now_utc)]
        plan = _plan_bought_day if portfolio.day(day).bid else _plan_unbought_day
        issued = [
            issue_starts(portfolio, started.cohort, started.kind, started.starts)
            for started in plan(portfolio, day)
        ]
        finished = np.flatnonzero(portfolio.table.days < day.toordinal())
        return [*issued, SessionsClosed(finished), Dispatched(now_utc, day)]

    def days_needed(self, portfolio: Portfolio, day: dt.date) -> tuple[dt.date, dt.date]:
        """A day's profiles hold from noon on the day before, when three cohorts can be plugged in."""
        return day - 2 * ONE_DAY, day

    def next_dispatch_utc(self, portfolio: Portfolio, next_plug_in_utc: int) -> int:
        """Nothing is due between one auction's result and the next."""
        return FOREVER_UTC


def issue_starts(portfolio: Portfolio, cohort: Cohort, kind: Kind, starts: Ints) -> PlansIssued:
    """Return the event that gives a cohort's sessions unbroken plans from these start slots."""
    rows = np.flatnonzero(portfolio.table.arriving_on(cohort.day, kind))
    return PlansIssued(rows, cohort.schedule(starts), np.ones(len(rows), np.int64), starts)


def _first_bid(
    portfolio: Portfolio, day: dt.date, known_prices: MarketData, trader: Trader
) -> tuple[CohortBid | None, str | None]:
    """Return the first auction's bid for a day's cohort, if it has a cohort, and the bid's handover.

    If that auction was missed, the cohort's plans stand for the bid. If trading starts later, the
    bid is the one that would have been made.
    """
    if placed := portfolio.day(day).bid:
        return placed.cohort_bids[-1], placed.handover
    if (cohort := portfolio.cohort(day, Kind.ANNOUNCED)) is None:
        return None, None
    if portfolio.day(day).was_dispatched:
        starts = portfolio.table.start_slots[portfolio.table.arriving_on(day, Kind.ARRIVED)]
        first = CohortBid(cohort, Bid((), starts, day=day), portfolio.rules)
    else:
        known_prices, config = known_prices.known_for_auction(cohort.grid), portfolio.terms.config
        first = bid_for_cohorts(cohort, None, known_prices, trader.strategy, config).today
    return first, first.handover


@dataclass(frozen=True, eq=False)
class _Started:
    """A cohort of one kind, and the slot of its grid in which each session starts."""

    cohort: Cohort
    kind: Kind
    starts: Ints


def _plan_bought_day(portfolio: Portfolio, day: dt.date) -> list[_Started]:
    """Start the cohorts of a day that has a bid."""
    outcome = portfolio.day(day).outcome
    assert outcome
    as_bid = [
        _Started(cohort_bid.cohort, Kind.ANNOUNCED, cohort_bid.starts(outcome))
        for cohort_bid in portfolio.cohort_bids(day)
    ]
    cohorts = [_confirmed(portfolio, started.cohort.day) or started for started in as_bid]
    if any(started.kind == Kind.ARRIVED for started in cohorts):
        cohorts = _following(portfolio, cohorts, as_bid, outcome.position)
    return [_keeping_earlier_starts(portfolio, started, day) for started in cohorts]


def _plan_unbought_day(portfolio: Portfolio, day: dt.date) -> list[_Started]:
    """Start the cohorts of a day whose auction was missed. All that they draw is imbalance.

    Those that waited keep the plans that their chargers have. The day's confirmed arrivals take
    their cheapest times, with its prices standing for the next day's too; without prices they
    charge at plug-in.
    """
    trading_day, cohorts = portfolio.day(day), []
    assert trading_day.outcome
    if waited := _confirmed(portfolio, day - ONE_DAY):
        cohorts.append(waited)
    elif cohort_bids := portfolio.cohort_bids(day):
        (cohort_bid,) = cohort_bids
        as_bid = _Started(cohort_bid.cohort, Kind.ANNOUNCED, cohort_bid.starts(trading_day.outcome))
        cohorts.append(_keeping_earlier_starts(portfolio, as_bid, day))
    if arrivals := portfolio.cohort(day, Kind.ARRIVED):
        starts = arrivals.offers.earliest
        if (price_eur_mwh := trading_day.spot_eur_mwh) is not None:
            if tariff := portfolio.terms.tariff:
                grid, timezone = trading_day.outcome.position.grid, portfolio.terms.site_timezone
                price_eur_mwh = price_eur_mwh + tariff.on_grid(grid, timezone)
            starts = arrivals.offers.cheapest_starts(np.resize(price_eur_mwh, arrivals.grid.slots))
        cohorts.append(_Started(arrivals, Kind.ARRIVED, starts))
    return cohorts


def _confirmed(portfolio: Portfolio, day: dt.date) -> _Started | None:
    """Return the sessions that really came on a day, if they are known, with their present starts."""
    table, cohort = portfolio.table, portfolio.cohort(day, Kind.ARRIVED)
    starts = table.start_slots[table.arriving_on(day, Kind.ARRIVED)]
    return _Started(cohort, Kind.ARRIVED, starts) if cohort else None


def _keeping_earlier_starts(portfolio: Portfolio, started: _Started, day: dt.date) -> _Started:
    """Return the cohort with the starts restored that the day before's dispatch gave for that day."""
    cohort, table = started.cohort, portfolio.table
    if cohort.day == day or not portfolio.day(cohort.day).was_dispatched:
        return started
    rows = table.arriving_on(cohort.day, started.kind)
    midnight = portfolio.rules.midnights(cohort.day)[0]
    has_started = (table.plans_sent[rows] > 0) & (table.start_slots[rows] < midnight)
    return replace(started, starts=np.where(has_started, table.start_slots[rows], started.starts))


def _following(
    portfolio: Portfolio, cohorts: list[_Started], as_bid: list[_Started], position: Position
) -> list[_Started]:
    """Move the starts that are still open, so that the cohorts' load follows the position.

    Both cohorts are placed on one grid. Outside the delivery day, they follow the load of the bid.
    """
    grid = as_bid[-1].cohort.grid.extended_back_to(as_bid[0].cohort.grid.start_utc)
    target_kw: Floats = np.zeros(grid.slots)
    for started in as_bid:
        cohort = started.cohort
        target_kw += grid.values_from(cohort.grid, cohort.offers.load_kw(started.starts))
    first_slot = grid.slot_at(position.grid.start_utc)
    target_kw[first_slot : first_slot + position.grid.slots] = position.day_ahead_kw

    windows = [_start_windows(portfolio, started, position.grid.first_day) for started in cohorts]
    shifts = [grid.slot_at(started.cohort.grid.start_utc) for started in cohorts]
    starts = least_squares_starts(_joined(windows, shifts, grid.hours), target_kw)
    by_cohort = np.split(starts, np.cumsum([len(offers) for offers in windows])[:-1])
    return [
        replace(started, starts=cohort_starts - shift)
        for started, cohort_starts, shift in zip(cohorts, by_cohort, shifts, strict=True)
    ]


def _start_windows(portfolio: Portfolio, started: _Started, day: dt.date) -> Offers:
    """Return a cohort's offers, with the window of each session that cannot move cut to its start.

    In a cohort that has been dispatched, those that waited for `day` can move. In any other, the
    confirmed sessions can.
    """
    cohort, starts = started.cohort, started.starts
    offers, is_movable = cohort.offers, np.full(len(starts), started.kind == Kind.ARRIVED)
    if cohort.day < day and portfolio.day(cohort.day).was_dispatched:
        midnight = portfolio.rules.midnights(cohort.day)[0]
        offers, is_movable = offers.within(midnight, offers.horizon_slots), starts >= midnight
    return replace(
        offers,
        earliest=np.where(is_movable, offers.earliest, starts),
        latest=np.where(is_movable, offers.latest, starts),
    )


def _joined(parts: list[Offers], shifts: list[int], horizon_h: float) -> Offers:
    """Return several sets of offers as one, each moved later by its number of slots."""
    shift = np.repeat(shifts, [len(part) for part in parts])
    earliest, latest, lengths, slices_kw = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("earliest", "latest", "lengths", "slices_kw")
    )
    bounds = bounds_of(lengths)
    return Offers(
        parts[0].slot_minutes, earliest + shift, latest + shift, bounds, slices_kw, horizon_h
    )
