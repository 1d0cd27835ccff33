"""A source of events: simulated chargers, which alone hold each session's true departure and need.

A vehicle draws all that its plan allows, until it is full or leaves. The portfolio is told only what the
driver states at plug-in, and later what the charger has seen. Forecasts and the drivers' history are made
from what was drawn, and not from what was needed.
"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexagg.config import Config
from flexagg.forecast.drivers import DriverHistory
from flexagg.forecast.sessions import SessionForecaster
from flexagg.model.arrays import Floats, Ints
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.statements import as_stated
from flexagg.model.time_grid import HOUR_S
from flexagg.trading.accounts import require_valid_plans
from flexagg.trading.events import Event, Forecast, MeterReadings, PastSessions, PlugIns, PlugOuts
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.session_table import FOREVER_UTC, SessionTable
from flexagg.verify.schedules import drawing_faults
from flexagg.verify.verdict import require_no_faults


@dataclass(frozen=True, eq=False)
class _Arrivals:
    """Reports each session at the second of its arrival."""

    sessions: Sessions
    """The sessions of the stretch that is simulated, in the order of their arrival."""
    first_number: int
    """The portfolio's number for the first of them. It is negative if that came before trading began."""

    def next_plug_in_utc(self, portfolio: Portfolio) -> int:
        reported = portfolio.next_number - self.first_number
        return int(self._plug_in_utc[reported]) if reported < len(self.sessions) else FOREVER_UTC

    def _new_rows(self, portfolio: Portfolio, now_utc: int) -> slice:
        reported = portfolio.next_number - self.first_number
        return slice(
            reported, max(int(np.searchsorted(self._plug_in_utc, now_utc, "right")), reported)
        )

    @cached_property
    def _plug_in_utc(self) -> Ints:
        return self.sessions.plugged_in_utc()[0]


@dataclass(frozen=True, eq=False)
class KnownDrivers(_Arrivals):
    """The `SessionSource` of a replay in which each driver states the truth.

    Nothing then happens that the portfolio did not expect. So one of these serves all traders, and its
    forecasts are made in advance.
    """

    forecasts: Mapping[dt.date, Sessions]

    def before_bid(self, day: dt.date) -> list[Event]:
        return [Forecast(day, self.forecasts[day])]

    def events_until(self, portfolio: Portfolio, now_utc: int) -> list[Event]:
        new = self.sessions.take(rows := self._new_rows(portfolio, now_utc))
        return [PlugIns(new, self._plug_in_utc[rows])] if len(new) else []

    def drawn(self, table: SessionTable) -> Schedule:
        return table.plans


@dataclass(frozen=True, eq=False)
class SimulatedChargers(_Arrivals):
    """The `SessionSource` of one trader's replay, in which drivers state nothing or may be wrong."""

    forecaster: SessionForecaster
    """Its records are the `sessions`. In those that have left, the energy is kept at what they drew."""
    config: Config

    @classmethod
    def of(
        cls,
        truth: Sessions,
        first_number: int,
        drawn_kwh: Floats,
        forecaster: SessionForecaster,
        config: Config,
    ) -> "SimulatedChargers":
        """Return the chargers for some sessions, of which those that have left drew `drawn_kwh`."""
        truth = as_stated(truth, config.dispatch)
        records = replace(forecaster.records, sessions=replace(truth, energy_kwh=drawn_kwh.copy()))
        forecaster = replace(forecaster, records=records, settings=config.dispatch)
        return cls(truth, first_number, forecaster, config)

    def before_bid(self, day: dt.date) -> list[Event]:
        forecast = Forecast(day, self.forecaster.forecast(day, self.config.market))
        return [*self._history(day), forecast]

    def events_until(self, portfolio: Portfolio, now_utc: int) -> list[Event]:
        """Return the new arrivals, and the chargers' reports unless an earlier arrival is among those.

        Arrivals are scheduled in batches, each as of its own moment. So reports wait for the next
        dispatch at which they cannot reach back in time.
        """
        rows, events = self._new_rows(portfolio, now_utc), list[Event]()
        if portfolio.days and not portfolio.history.known_utc:
            events += self._history(max(portfolio.days))
        reports = self._read_meters(portfolio.table, now_utc)
        if not (self._plug_in_utc[rows] < now_utc).any():
            events += reports
        if rows.stop > rows.start:
            events.append(
                PlugIns(self._as_reported(self.sessions.take(rows)), self._plug_in_utc[rows])
            )
        return events

    def drawn(self, table: SessionTable) -> Schedule:
        """Return what the sessions draw under their plans, with both verified."""
        require_valid_plans(table)
        truth = self.sessions.take(table.numbers - self.first_number)
        runs = table.plans.between(0, truth.plugged_in_utc()[1][table.plans.session])
        runs = runs.up_to(truth.energy_kwh)
        require_no_faults("The simulated load", drawing_faults(truth, table.plans, runs))
        return runs

    def _as_reported(self, new: Sessions) -> Sessions:
        """Return new sessions with only their statements.

        If a trusted need does not fit before the stated departure, the charge goes on until it does.
        """
        (stated_utc, stated_kwh), hidden = new.statements(), np.full(len(new), np.nan)
        if self.config.dispatch.drivers != "learned":
            stated_utc = np.maximum(
                stated_utc, new.arrival_utc + np.ceil(stated_kwh / new.power_kw * HOUR_S)
            )
        return replace(
            new, departure_utc=hidden, energy_kwh=hidden, stated_departure_utc=stated_utc
        )

    def _history(self, day: dt.date) -> list[Event]:
        if self.config.dispatch.drivers != "learned":
            return []
        forecaster, now_utc = self.forecaster, self.config.market.gate_closure_utc(day)
        records = forecaster.records.before(now_utc).sessions
        return [PastSessions(DriverHistory.of(records, now_utc, forecaster.calendar))]

    def _record(self, rows: Ints, drawn_kwh: Floats) -> None:
        """Overwrite these records' energies in place, so that forecasts never see a need that was not met."""
        self.forecaster.records.sessions.energy_kwh[rows] = drawn_kwh

    def _read_meters(self, table: SessionTable, now_utc: int) -> list[Event]:
        """Record what each session has drawn so far, and return what is news to the portfolio."""
        rows = np.flatnonzero(~table.is_forecast & ~table.has_left)
        numbers = table.numbers[rows]
        truth, until_utc = numbers - self.first_number, np.zeros(len(table), np.int64)
        departure_utc, need_kwh = (
            self.sessions.departure_utc[truth],
            self.sessions.energy_kwh[truth],
        )
        until_utc[rows] = np.minimum(np.floor(departure_utc), now_utc)
        allowed_kwh = table.allowed_kwh(until_utc)[rows]
        drawn_kwh = np.minimum(allowed_kwh, need_kwh)
        self._record(truth, drawn_kwh)

        has_left, is_full = departure_utc <= now_utc, allowed_kwh > need_kwh + 1e-2
        is_news = table.is_open[rows] & ~has_left
        is_news &= table.learns_need[rows] | (
            is_full & (table.sessions.energy_kwh[rows] > need_kwh)
        )
        events: list[Event] = []
        if has_left.any():
            events.append(
                PlugOuts(now_utc, numbers[has_left], departure_utc[has_left], drawn_kwh[has_left])
            )
        if is_news.any():
            events.append(
                MeterReadings(now_utc, numbers[is_news], drawn_kwh[is_news], is_full[is_news])
            )
        return events
