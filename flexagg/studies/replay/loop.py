"""Run several traders side by side through the trading loop, a week at a time."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from flexagg.forecast.drivers import DRIVER_HISTORY_DAYS, DriverHistory
from flexagg.forecast.sessions import HISTORY_DAYS, SessionForecaster
from flexagg.model.arrays import Floats, Ints
from flexagg.model.market_data import MarketData
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.statements import are_known
from flexagg.model.time_grid import ONE_DAY
from flexagg.studies.replay.accounts import Account
from flexagg.studies.replay.setup import ScoredDays
from flexagg.studies.workers import Workers
from flexagg.trading.announced_fleet import AnnouncedFleet
from flexagg.trading.events import IntradayTrades, NewLimits, PastSessions, Terms
from flexagg.trading.loop import SessionSource, TradingLoop
from flexagg.trading.policy import Policy, Trader
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.rolling_policy import RollingPolicy
from flexagg.trading.session_table import SessionTable
from flexagg.trading.simulated_chargers import KnownDrivers, SimulatedChargers

DAYS_PER_ROUND = 7
"""An interrupted replay loses at most this many days. Fewer would spend more on checkpoints."""


@dataclass(frozen=True, eq=False)
class TradedDays:
    """What one trader did in a round of days, and the portfolio that it left."""

    portfolio: Portfolio
    day_ahead_kw: Floats
    trades: list[IntradayTrades]
    numbers: Ints
    """The sessions that were held during the round, ascending. They count the scored sessions."""
    drawn: Schedule
    """What those sessions draw under their latest plans."""
    messages: int
    """How many plans chargers were sent during the round."""
    flatness_waived: bool


Round = dict[str, TradedDays]
"""What each trader did in one round."""


@dataclass(frozen=True, eq=False)
class ReplayLoop:
    """The rounds of a replay. One that is finished can be kept, and need not be traded again."""

    scored: ScoredDays
    forecaster: SessionForecaster
    traders: Sequence[Trader]
    policy: Policy = field(default_factory=RollingPolicy)
    """A policy that plans whole days is told each day's sessions in advance, as in a backtest."""

    @property
    def rounds(self) -> list[list[dt.date]]:
        """The days that each round bids for."""
        days = self.scored.days
        return [
            days[first : first + DAYS_PER_ROUND] for first in range(0, len(days), DAYS_PER_ROUND)
        ]

    def trade(self, workers: Workers, kept: Callable[[int], Round | None]) -> Iterator[Round]:
        """Yield each round as it is finished. `kept` gives a round by its number, if it has it."""
        scored, first_row = self.scored, 0
        drawn_kwh = {
            trader.name: self._records.energy_kwh.copy()
            for trader in self.traders
            if not are_known(self._records, trader.config.dispatch)
        }
        portfolios = {trader.name: self._opening_portfolio(trader) for trader in self.traders}
        for number, days in enumerate(self.rounds):
            is_last = days[-1] == scored.days[-1]
            end_utc = (
                scored.grid.end_utc if is_last else scored.rules.delivery_days(days[-1]).start_utc
            )
            rows = slice(
                first_row, int(np.searchsorted(scored.sessions.arrival_utc, end_utc, "right"))
            )
            if (traded := kept(number)) is None:
                sources = self._sources(days, rows, portfolios, drawn_kwh)
                shared = (self.policy, scored.market_data, days, end_utc)
                tasks = [
                    partial(
                        trade_days, portfolios[trader.name], trader, sources[trader.name], *shared
                    )
                    for trader in self.traders
                ]
                traded = dict(zip(portfolios, workers.run_concurrently(tasks), strict=True))
            portfolios = {name: traded_days.portfolio for name, traded_days in traded.items()}
            for name, energy_kwh in drawn_kwh.items():
                numbers, runs = traded[name].numbers, traded[name].drawn
                energy_kwh[self._first_row + numbers] = runs.by_session_kwh(len(numbers))
            first_row = rows.stop
            yield traded

    def traded_accounts(self) -> dict[str, Account]:
        """Trade every round in this process, and return each trader's unsettled account."""
        accounts = self.empty_accounts()
        for number, traded in enumerate(self.trade(Workers(1), kept=lambda _: None)):
            self.enter(accounts, number, traded)
        return accounts

    def empty_accounts(self) -> dict[str, Account]:
        """Return an account for each trader, for `enter` to fill."""
        slots, days = self.scored.grid.slots, len(self.scored.days)
        return {
            trader.name: Account(
                np.zeros(slots),
                np.zeros(slots),
                [Schedule.none()] * days,
                trader.config.dispatch.charging,
                drivers_are_known=are_known(self._records, trader.config.dispatch),
            )
            for trader in self.traders
        }

    def enter(self, accounts: dict[str, Account], number: int, traded: Round) -> None:
        """Enter a round's positions and plans in the traders' accounts."""
        scored = self.scored
        first_slot = scored.slots_of(self.rounds[number][0]).start
        for name, done in traded.items():
            account = accounts[name]
            account.day_ahead_kw[first_slot : first_slot + len(done.day_ahead_kw)] = (
                done.day_ahead_kw
            )
            for trades in done.trades:
                slots = (trades.start_utc - scored.grid.start_utc) // scored.grid.slot_s
                account.intraday_kw[slots] += trades.power_kw
            day_numbers = scored.day_numbers(done.numbers)
            for day in np.unique(day_numbers).tolist():
                chosen, first_row = (
                    day_numbers == day,
                    scored.arrivals.rows_of(scored.days[day]).start,
                )
                account.schedules[day] = account.schedules[day].replacing(
                    done.numbers[chosen] - first_row, done.drawn.of_sessions(chosen)
                )
            account.messages += done.messages
            account.flatness_waived |= done.flatness_waived

    def _opening_portfolio(self, trader: Trader) -> Portfolio:
        scored = self.scored
        terms = Terms(trader.config, scored.market_data.tariff, scored.sessions.timezone)
        return Portfolio(terms).apply(NewLimits(0, scored.sites))

    @cached_property
    def _records(self) -> Sessions:
        """All records up to the last that is scored, with keys for any drivers that are learned."""
        records = self.forecaster.records.sessions.take(
            slice(self._first_row + len(self.scored.sessions))
        )
        is_learned = any(trader.config.dispatch.drivers == "learned" for trader in self.traders)
        return replace(records, driver_keys=records.keys_of_drivers()) if is_learned else records

    @cached_property
    def _first_row(self) -> int:
        """The position of the first scored session among the records."""
        return int(self.forecaster.records.rows_of(self.scored.first_day).start)

    def _sources(
        self,
        days: list[dt.date],
        rows: slice,
        portfolios: dict[str, Portfolio],
        drawn_kwh: dict[str, Floats],
    ) -> dict[str, SessionSource]:
        """Return each trader's source of a round's events. None holds a session that comes after it.

        `rows` are the scored sessions that arrive in the round. `drawn_kwh` has what each record has
        drawn, for the traders that do not know the drivers.
        """
        scored, forecaster = self.scored, self.forecaster
        if self.policy.plans_whole_days:
            fleet = AnnouncedFleet({day: scored.arrivals.of_day(day) for day in days})
            return dict.fromkeys(portfolios, fleet)
        sources: dict[str, SessionSource] = {}
        if len(drawn_kwh) < len(portfolios):
            forecasts = {day: forecaster.forecast(day, scored.rules) for day in days}
            arrivals = scored.sessions.take(rows).without_names().without_statements()
            sources = dict.fromkeys(portfolios, KnownDrivers(arrivals, rows.start, forecasts))
        for name, energy_kwh in drawn_kwh.items():
            portfolio, records = portfolios[name], self._records
            has_drivers = records.driver_keys is not None and records.driver_keys.any()
            since = days[0] - ((DRIVER_HISTORY_DAYS if has_drivers else HISTORY_DAYS) + 2) * ONE_DAY
            held = portfolio.table.numbers[~portfolio.table.is_forecast].min(initial=rows.start)
            first = min(max(forecaster.records.rows_of(since).start - 1, 0), self._first_row + held)
            window = slice(first, self._first_row + rows.stop)
            truth = records.take(window).without_names()
            # As among the scored sessions, a stay that outlasts the prices is cut.
            truth = replace(
                truth, departure_utc=np.minimum(truth.departure_utc, scored.grid.end_utc)
            )
            sources[name] = SimulatedChargers.of(
                truth,
                int(first - self._first_row),
                energy_kwh[window],
                forecaster,
                portfolio.terms.config,
            )
        return sources


def trade_days(
    portfolio: Portfolio,
    trader: Trader,
    source: SessionSource,
    policy: Policy,
    market_data: MarketData,
    days: list[dt.date],
    end_utc: int,
) -> TradedDays:
    """Bid for each of these days, and dispatch until a moment."""
    loop = TradingLoop(portfolio, policy, trader, source, market_data)
    positions_kw, flatness_waived = [], False
    for day in days:
        loop.trade_day(day)
        trading_day = loop.portfolio.day(day)
        assert trading_day.bid
        assert trading_day.outcome
        positions_kw.append(trading_day.outcome.position.day_ahead_kw)
        flatness_waived |= trading_day.bid.flatness_waived
    loop.run_until(end_utc)

    table = loop.portfolio.table
    held = SessionTable.joined([*loop.finished, table.where(~table.is_forecast)])
    held = held.sorted_by(held.numbers)
    return TradedDays(
        loop.portfolio.apply(PastSessions(DriverHistory())),  # It is large, and the source has it.
        np.concatenate(positions_kw),
        [trades for trades in loop.trades if len(trades.ids)],
        held.numbers,
        source.drawn(held),
        int(held.plans_sent.sum() - portfolio.table.plans_sent.sum()),
        flatness_waived,
    )
