"""Run several traders side by side, a week at a time."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from flexagg.forecast.sessions import SessionForecaster
from flexagg.model.schedule import Schedule
from flexagg.studies.replay.accounts import Account
from flexagg.studies.replay.setup import ScoredDays
from flexagg.studies.workers import Workers
from flexagg.trading.desk import Desk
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
            one.name: Desk.opening_on(rules.delivery_days(scored.first_day), scored.sites)
            for one in self.traders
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
        slots, none = self.scored.grid.slots, [Schedule.none()] * len(self.scored.days)
        return {
            one.name: Account(
                np.zeros(slots), np.zeros(slots), none.copy(), one.config.dispatch.charging
            )
            for one in self.traders
        }

    def enter(self, accounts: dict[str, Account], number: int, traded: Round) -> None:
        """Enter a round's positions and plans in the traders' accounts."""
        scored, grid = self.scored, self.scored.grid
        first_slot = scored.slots_of(self.rounds[number][0]).start
        for name, own in traded.items():
            account = accounts[name]
            account.day_ahead_kw[first_slot : first_slot + len(own.position_kw)] = own.position_kw
            account.intraday_kw[(own.intraday_utc - grid.start_utc) // grid.slot_s] += (
                own.intraday_kw
            )
            for day in np.unique(scored.day_numbers(own.changes.numbers)).tolist():
                rows = scored.arrivals.rows_of(scored.days[day])
                changes = own.changes.between(rows.start, rows.stop)
                account.schedules[day] = account.schedules[day].replacing(
                    changes.numbers, changes.plans
                )
            account.plans += int(own.changes.messages.sum())
            account.flatness_waived |= own.flatness_waived
