"""A source of events: simulated chargers, which alone hold the sessions that have not yet come."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexagg.model.arrays import Ints
from flexagg.model.sessions import Sessions
from flexagg.trading.events import Event, Forecast, PlugIns
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.session_table import FOREVER_UTC


@dataclass(frozen=True, eq=False)
class SimulatedChargers:
    """The `SessionSource` of a replay. Each session is reported at the second of its arrival.

    Drivers are taken to state their true departures and needs, so no later event revises them.
    What a vehicle draws is not simulated: it is assumed to draw its plan.
    """

    arrivals: Sessions
    """The sessions of the stretch that is simulated, in the order of their arrival."""
    first_number: int
    """The number that the portfolio gives the first of them."""
    forecasts: Mapping[dt.date, Sessions]

    def before_bid(self, day: dt.date) -> list[Event]:
        return [Forecast(day, self.forecasts[day])]

    def next_plug_in_utc(self, portfolio: Portfolio) -> int:
        reported = portfolio.next_number - self.first_number
        return int(self._plug_in_utc[reported]) if reported < len(self.arrivals) else FOREVER_UTC

    def events_until(self, portfolio: Portfolio, now_utc: int) -> list[Event]:
        reported = portfolio.next_number - self.first_number
        new = slice(reported, int(np.searchsorted(self._plug_in_utc, now_utc, "right")))
        if new.stop <= new.start:
            return []
        return [PlugIns(self.arrivals.take(new), self._plug_in_utc[new])]

    @cached_property
    def _plug_in_utc(self) -> Ints:
        return self.arrivals.plugged_in_utc()[0]
