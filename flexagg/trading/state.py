"""What the engine's steps hand to one another.

A delivery day serves two cohorts: its own arrivals, and those of the day before.
"""

import datetime as dt
import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from flexagg.bidding.load_bid import LoadBid
from flexagg.market.clearing import AuctionOrder, activated_starts, remainder_load_kw
from flexagg.market.orders import Bid
from flexagg.market.purchase import Outcome, Purchase
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import curve_order_kw, whole_lots_kw
from flexagg.model.arrays import Ints, Texts
from flexagg.model.offers import AWAY
from flexagg.model.schedule import Schedule
from flexagg.model.time_grid import TimeGrid
from flexagg.trading.cohort import Cohort


@dataclass(frozen=True, eq=False)
class CohortBid:
    """A cohort as it was forecast, and the bid that was made for it under these rules."""

    cohort: Cohort
    bid: Bid
    rules: MarketRules

    @property
    def handover(self) -> str:
        """A digest of what the first auction leaves to the second: who waits, and who is under way."""
        cohort, plan = self.cohort, self.bid.plan
        midnight, starts = self.rules.midnights(cohort.day)[0], np.full(len(plan), AWAY)
        remainder = self.bid.remainder
        remainder = remainder[(plan + cohort.offers.lengths > midnight)[remainder]]
        starts[remainder] = np.minimum(plan[remainder], midnight)
        content = cohort.fleet.digest.encode() + starts.astype("<i8").tobytes()
        return hashlib.sha256(content).hexdigest()

    def orders_on(self, day: TimeGrid) -> list[AuctionOrder]:
        """Return the orders that buy on a delivery day, on that day's grid."""
        grid = self.cohort.grid
        orders = (
            AuctionOrder(
                o.name, day.values_from(grid, o.purchases_kw(grid.slots)), o.price_limit_eur_mwh
            )
            for o in self.bid.orders
        )
        return [order for order in orders if order.blocks_kw.any()]

    def starts(self, outcome: Outcome) -> Ints:
        """Return each session's start slot after one auction.

        The members of the other auction's orders do not charge on this one's day. They are given
        their starts under the first block.
        """
        in_auction = {order.name for order in self.orders_on(outcome.position.grid)}
        activations = [
            outcome.accepted[order.name] if order.name in in_auction else 0
            for order in self.bid.orders
        ]
        return activated_starts(self.bid, self.cohort.offers, self.rules, activations)


@dataclass(frozen=True, eq=False)
class TradingDay:
    """A delivery day's purchase and the cohorts behind it, as the step `bid` leaves it."""

    today: CohortBid
    """Its bid is that of its first auction alone."""
    yesterday: CohortBid | None
    """Its bid is whole. There is none on the first day of trading."""
    by_load: LoadBid = field(default_factory=LoadBid)

    @property
    def day(self) -> dt.date:
        return self.today.cohort.day

    @property
    def rules(self) -> MarketRules:
        return self.today.rules

    @cached_property
    def grid(self) -> TimeGrid:
        return self.rules.delivery_days(self.day)

    @property
    def site_timezone(self) -> str:
        return self.today.cohort.sessions.timezone

    @property
    def cohort_bids(self) -> list[CohortBid]:
        return [self.yesterday, self.today] if self.yesterday else [self.today]

    @property
    def flatness_waived(self) -> bool:
        """Whether a baseline's orders, which are not flat, are among the day's."""
        return any(not own.bid.flat and own.orders_on(self.grid) for own in self.cohort_bids)

    @cached_property
    def purchase(self) -> Purchase:
        orders = [order for own in self.cohort_bids for order in own.orders_on(self.grid)]
        loads_kw = [
            self.grid.values_from(own.cohort.grid, remainder_load_kw(own.bid, own.cohort.offers))
            for own in self.cohort_bids
        ]
        groups, lot_kw = self.by_load.groups, self.rules.lot_kw
        orders += [
            AuctionOrder(own.name, own.volumes_kw, own.price_limit_eur_mwh) for own in groups
        ]
        curve_kw = curve_order_kw(np.sum(loads_kw, axis=0) + self.by_load.fixed_kw, self.rules)
        room_kw = self.by_load.capacity_kw - sum(order.blocks_kw.max(axis=0) for order in orders)
        curve_kw = np.minimum(curve_kw, whole_lots_kw(np.maximum(room_kw, 0), lot_kw))
        return Purchase(self.day, self.rules, orders, curve_kw)


@dataclass(frozen=True, eq=False)
class DispatchedCohort:
    """A cohort, and when each of its sessions starts. A start on a later day is provisional."""

    cohort: Cohort
    starts: Ints
    bid: Bid | None
    """The bid that it follows, if it is the forecast. There is none for sessions that really came."""

    @property
    def is_actual(self) -> bool:
        return self.bid is None

    @property
    def order_names(self) -> Texts:
        """The name of the order that each session is behind. It is empty if there is none."""
        return self.bid.order_names if self.bid else np.full(len(self.starts), "", dtype=object)

    @cached_property
    def schedule(self) -> Schedule:
        """The runs of the whole stays, on both days."""
        return self.cohort.schedule(self.starts)


@dataclass(frozen=True, eq=False)
class Dispatch:
    """A delivery day's charging, as the step `dispatch` leaves it."""

    trading: TradingDay
    outcome: Outcome
    cohorts: list[DispatchedCohort]
    """Yesterday's arrivals, if any, and then today's."""

    @property
    def today(self) -> DispatchedCohort:
        return self.cohorts[-1]

    @cached_property
    def grid(self) -> TimeGrid:
        """The delivery day, with the slots before it in which sessions that cannot wait charge."""
        day = self.trading.grid
        return day.reaching_back_to(self.today.schedule.start_utc.min(initial=day.start_utc))

    def span_utc(self, own: DispatchedCohort) -> tuple[int, int]:
        """Return the span of a cohort's runs that this day writes. Early arrivals lengthen today's."""
        first = own.cohort.whole_grid if own is self.today else self.trading.grid
        return first.start_utc, self.trading.grid.end_utc

    def runs(self, own: DispatchedCohort) -> Schedule:
        """Return the part of a cohort's schedule that belongs to this day."""
        return own.schedule.between(*self.span_utc(own))
