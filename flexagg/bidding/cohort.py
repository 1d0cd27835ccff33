"""A cohort, which is the sessions that arrive on one day, and the bid that is made for it."""

import datetime as dt
import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from flexagg.market.clearing import AuctionOrder, activated_starts
from flexagg.market.orders import Bid
from flexagg.market.purchase import Outcome
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Ints, Mask
from flexagg.model.fleet import Fleet
from flexagg.model.offers import AWAY, Offers, make_offers
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import HOUR_S, TimeGrid

AUCTIONS = 2
"""A session charges on the day of its arrival or on the next. Its stay is cut at that day's end."""


@dataclass(frozen=True, eq=False)
class Cohort:
    """The sessions that arrive on one day, on the grid of the auctions that buy for them."""

    day: dt.date
    grid: TimeGrid
    """The delivery day of that date, and the next."""
    sessions: Sessions

    @classmethod
    def of(cls, day: dt.date, sessions: Sessions, rules: MarketRules) -> "Cohort":
        """Return the cohort of these sessions, with their stays cut to its two delivery days."""
        grid = rules.delivery_days(day, AUCTIONS)
        sessions = sessions.between(-np.inf, grid.end_utc)
        if sessions.profiles:
            # A load whose profile no longer fits its stay draws what it can, as a vehicle would.
            stay_h = (sessions.departure_utc - sessions.arrival_utc) / HOUR_S
            cut_short = sessions.profiles.duration_h > stay_h + 1e-6
            sessions = replace(sessions, profiles=sessions.profiles.without(cut_short))
        return cls(day, grid, sessions)

    @cached_property
    def cannot_wait(self) -> Mask:
        """A mask of the sessions that arrive before the delivery day and cannot wait for it.

        East of the auction's time zone, a day's first arrivals still belong to an auction that has
        closed. Most can wait for the delivery day. The others charge at plug-in, as imbalance.
        """
        sessions, start_utc = self.sessions, self.grid.start_utc
        time_left_h = (sessions.departure_utc - start_utc) / HOUR_S
        return (sessions.arrival_utc < start_utc) & (sessions.min_stay_h > time_left_h + 1e-9)

    @cached_property
    def fleet(self) -> Fleet:
        """The fleet that a strategy plans for. Sessions that `cannot_wait` need no energy in it."""
        sessions, unplanned = self.sessions, self.cannot_wait
        return replace(
            sessions,
            energy_kwh=np.where(unplanned, 0, sessions.energy_kwh),
            profiles=sessions.profiles and sessions.profiles.without(unplanned),
        ).on_grid(self.grid)

    @cached_property
    def offers(self) -> Offers:
        """The flex-offers of `fleet`."""
        return make_offers(self.fleet, self.grid.slot_minutes)

    @property
    def whole_grid(self) -> TimeGrid:
        """The grid, extended backwards as far as the first arrival."""
        return self.grid.extended_back_to(self.sessions.arrival_utc.min(initial=self.grid.end_utc))

    @cached_property
    def whole_fleet(self) -> Fleet:
        """The sessions on `whole_grid`, where none has to wait for the delivery day."""
        return (
            self.fleet if self.whole_grid == self.grid else self.sessions.on_grid(self.whole_grid)
        )

    @cached_property
    def whole_offers(self) -> Offers:
        """The flex-offers of `whole_fleet`."""
        if self.whole_grid == self.grid:
            return self.offers
        return make_offers(self.whole_fleet, self.grid.slot_minutes)

    def shortfall_table(self) -> pd.DataFrame:
        """Return a table of the sessions whose stays are too short for their needs."""
        short_kwh = pd.Series(self.whole_fleet.shortfall_kwh)
        return self.sessions.shortfall_table(short_kwh[short_kwh > 0])

    def schedule(self, starts: Ints) -> Schedule:
        """Return the runs from these start slots. Sessions that `cannot_wait` start at plug-in."""
        planned = Schedule.unbroken(self.sessions, self.offers, starts, self.grid)
        if not self.cannot_wait.any():
            return planned
        at_plug_in = np.where(self.cannot_wait, self.whole_offers.earliest, AWAY)
        unplanned = Schedule.unbroken(self.sessions, self.whole_offers, at_plug_in, self.whole_grid)
        return Schedule.joined([planned, unplanned])


@dataclass(frozen=True, eq=False)
class CohortBid:
    """A cohort, and the bid that was made for it under these rules."""

    cohort: Cohort
    bid: Bid
    rules: MarketRules

    @property
    def handover(self) -> str:
        """A digest of what the first auction leaves to the second: who waits, and who has started.

        Two consecutive bids fit together if the second was made for this very handover.
        """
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
                order.name,
                day.values_from(grid, order.purchases_kw(grid.slots)),
                order.price_limit_eur_mwh,
            )
            for order in self.bid.orders
        )
        return [order for order in orders if order.blocks_kw.any()]

    def starts(self, outcome: Outcome) -> Ints:
        """Return each session's start slot under the outcome of one of the two auctions.

        The members of the other auction's orders do not charge on this auction's day. They are
        given the starts of their order's first block.
        """
        in_auction = {order.name for order in self.orders_on(outcome.position.grid)}
        activations = [
            outcome.accepted[order.name] if order.name in in_auction else 0
            for order in self.bid.orders
        ]
        return activated_starts(self.bid, self.cohort.offers, self.rules, activations)
