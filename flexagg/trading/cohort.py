"""A cohort: the sessions that arrive on one day, on the grid of the two auctions that serve them."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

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
    """The sessions that arrive on one day of their site's calendar."""

    day: dt.date
    grid: TimeGrid
    """The auction's delivery day of that date, and the next."""
    sessions: Sessions

    @classmethod
    def of(cls, day: dt.date, sessions: Sessions, rules: MarketRules) -> "Cohort":
        """Return the cohort of these sessions, with their stays cut to its two auctions."""
        grid = rules.delivery_days(day, AUCTIONS)
        sessions = sessions.between(-np.inf, grid.end_utc)
        if sessions.profiles:  # One that no longer fits draws what it can, as a vehicle would.
            stay_h = (sessions.departure_utc - sessions.arrival_utc) / HOUR_S
            cut_short = sessions.profiles.duration_h > stay_h + 1e-6
            sessions = replace(sessions, profiles=sessions.profiles.without(cut_short))
        return cls(day, grid, sessions)

    @cached_property
    def cannot_wait(self) -> Mask:
        """The sessions that arrive before the delivery day, and would not finish if they waited.

        East of the auction's time zone, a day's first arrivals still belong to an auction that has
        closed. Most can wait for the delivery day. These charge at plug-in, as imbalance.
        """
        sessions, start_utc = self.sessions, self.grid.start_utc
        time_left_h = (sessions.departure_utc - start_utc) / HOUR_S
        return (sessions.arrival_utc < start_utc) & (sessions.min_stay_h > time_left_h + 1e-9)

    @cached_property
    def fleet(self) -> Fleet:
        """What a strategy plans for: the sessions on the grid. Those that cannot wait need nothing."""
        sessions, unplanned = self.sessions, self.cannot_wait
        return replace(
            sessions,
            energy_kwh=np.where(unplanned, 0, sessions.energy_kwh),
            profiles=sessions.profiles and sessions.profiles.without(unplanned),
        ).on_grid(self.grid)

    @cached_property
    def offers(self) -> Offers:
        return make_offers(self.fleet, self.grid.slot_minutes)

    @property
    def whole_grid(self) -> TimeGrid:
        """The grid, with the earlier slots that it takes to hold every arrival."""
        return self.grid.reaching_back_to(self.sessions.arrival_utc.min(initial=self.grid.end_utc))

    @cached_property
    def whole_fleet(self) -> Fleet:
        """The sessions on `whole_grid`, where none has to wait for the delivery day."""
        return (
            self.fleet if self.whole_grid == self.grid else self.sessions.on_grid(self.whole_grid)
        )

    @cached_property
    def whole_offers(self) -> Offers:
        """The offers of `whole_fleet`."""
        if self.whole_grid == self.grid:
            return self.offers
        return make_offers(self.whole_fleet, self.grid.slot_minutes)

    def short_table(self) -> pd.DataFrame:
        """Return the sessions that cannot be filled in their stay, by name."""
        short_kwh = pd.Series(self.whole_fleet.shortfall_kwh)
        return self.sessions.short_table(short_kwh[short_kwh > 0])

    def schedule(self, starts: Ints) -> Schedule:
        """Return the runs of all sessions: from these start slots, or at plug-in if they cannot wait."""
        planned = Schedule.unbroken(self.sessions, self.offers, starts, self.grid)
        if not self.cannot_wait.any():
            return planned
        at_plug_in = np.where(self.cannot_wait, self.whole_offers.earliest, AWAY)
        unplanned = Schedule.unbroken(self.sessions, self.whole_offers, at_plug_in, self.whole_grid)
        return Schedule.joined([planned, unplanned])
