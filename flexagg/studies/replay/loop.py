"""Run several traders side by side, a week at a time."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from flexagg.forecast.sessions import SessionForecaster
from flexagg.studies.replay.accounts import Account
from flexagg.studies.replay.setup import ScoredDays
from flexagg.studies.workers import Workers
from flexagg.trading.desk import Desk
from flexagg.trading.placing import UNPLACED
from flexagg.trading.replay import TradedDays, Trader, trade_days

DAYS_A_ROUND = 7

Round = dict[str, TradedDays]
"""What each trader did in one round of days."""


@dataclass(frozen=True, eq=False)
class ReplayLoop:
    """The rounds of a replay. One that is finished can be kept, and need not be traded again."""

    scored: ScoredDays
    forecaster: SessionForecaster
    traders: Sequence[Trader]

    @property
    def rounds(self) -> list[list[dt.date]]:
        """The days that each round bids for."""
        days = self.scored.days
        return [days[first : first + DAYS_A_ROUND] for first in range(0, len(days), DAYS_A_ROUND)]

    def trade(self, workers: Workers, kept: Callable[[int], Round | None]) -> Iterator[Round]:
        """Yield each round as it is finished. `kept` gives a round by its number, if it has it."""
        scored, rules = self.scored, self.scored.rules
        desks = {
            one.name: Desk.opening_on(rules.delivery_days(scored.first_day)) for one in self.traders
        }
        dispatched = 0
        for number, days in enumerate(self.rounds):
            is_last = days[-1] == scored.days[-1]
            until_utc = scored.grid.end_utc if is_last else rules.delivery_days(days[-1]).start_utc
            arrived = int(np.searchsorted(scored.sessions.arrival_utc, until_utc, "right"))
            if (traded := kept(number)) is None:
                forecasts = {day: self.forecaster.forecast(day, rules) for day in days}
                arrivals = scored.sessions.take(slice(dispatched, arrived)).unnamed()
                shared = (forecasts, arrivals, dispatched, scored.market_data, until_utc)
                tasks = [partial(trade_days, one, desks[one.name], *shared) for one in self.traders]
                traded = dict(zip(desks, workers.run_side_by_side(tasks), strict=True))
            desks, dispatched = {name: own.desk for name, own in traded.items()}, arrived
            yield traded

    def empty_accounts(self) -> dict[str, Account]:
        """Return an account for each trader, for `enter` to fill."""
        sessions, slots = len(self.scored.sessions), self.scored.grid.slots
        return {
            one.name: Account(np.zeros(slots), np.full(sessions, UNPLACED)) for one in self.traders
        }

    def enter(self, accounts: dict[str, Account], number: int, traded: Round) -> None:
        """Enter a round's positions and plans in the traders' accounts."""
        first_slot = self.scored.slots_of(self.rounds[number][0]).start
        for name, own in traded.items():
            account = accounts[name]
            account.position_kw[first_slot : first_slot + len(own.position_kw)] = own.position_kw
            numbers, starts_utc = own.changes.latest()
            account.starts_utc[numbers] = starts_utc
            account.plans += len(own.changes.numbers)
            account.flatness_waived |= own.flatness_waived
