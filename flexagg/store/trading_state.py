"""Load a portfolio from a run's database, and commit it together with a command's files.

A command loads only the days that it needs, and writes back only the days and cohorts that changed.
`state_rows` says which column holds what.
"""

import contextlib
import datetime as dt
import json
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flexagg.errors import InputError
from flexagg.formats.atomic import Files
from flexagg.formats.nordpool.requests import Auction
from flexagg.market.purchase import Purchase
from flexagg.model.time_grid import ONE_DAY
from flexagg.store import database, state_rows
from flexagg.store.database import Columns, Database, Row
from flexagg.store.earlier import copy_of
from flexagg.store.run import Run
from flexagg.trading.events import BidPlaced
from flexagg.trading.policy import Policy
from flexagg.trading.portfolio import Portfolio, TradingDay
from flexagg.trading.session_table import Kind, SessionTable

MARKER = Path("trading/.format")
"""This file shows that a run has a database, so that a lost one is not taken for a new start."""


class TradingState:
    """A run's trading state, while a command has the run locked."""

    def __init__(self, run: Run, db: Database, draft: Path | None) -> None:
        self.run, self._db = run, db
        self._draft = draft
        """The temporary file that holds the database until a run's first commit."""
        self._loaded: dict[str, Portfolio] = {}

    def bid_days(self, policy: Policy) -> list[dt.date]:
        """Return the days for which a policy has a bid, in order."""
        query = "SELECT DISTINCT day FROM bids WHERE policy = ? ORDER BY day"
        return [dt.date.fromisoformat(row["day"]) for row in self._db.rows(query, policy.name)]

    def was_dispatched(self, policy: Policy, day: dt.date) -> bool:
        """Return whether a day was dispatched as a whole."""
        query = "SELECT day FROM days WHERE policy = ? AND day = ? AND was_dispatched"
        return bool(self._db.rows(query, policy.name, str(day)))

    def auction(self, policy: Policy, day: dt.date) -> Auction:
        """Return where the orders of a day's bid went."""
        return state_rows.auction_from(self._bid_rows(policy, day)[0])

    def market_timezone(self, policy: Policy) -> str | None:
        """Return the time zone of the delivery days of a policy's last bid, if it has one."""
        days = self.bid_days(policy)[-1:]
        terms = [state_rows.terms_from(self._bid_rows(policy, day)[0]) for day in days]
        return terms[0].config.market.timezone if terms else None

    def purchases(self, policy: Policy, day: dt.date) -> Iterator[tuple[Purchase, Auction]]:
        """Yield what a day's bid buys and where; then the same for each bid that it replaced."""
        for row in self._bid_rows(policy, day):
            yield state_rows.read_bid(self._db, row).purchase, state_rows.auction_from(row)

    def holds_bid(
        self, policy: Policy, portfolio: Portfolio, day: dt.date, auction: Auction
    ) -> bool:
        """Return whether the stored bid for a day is the very one that this portfolio has."""
        stored = self._bid_rows(policy, day)[:1]
        digest = state_rows.bid_digest(portfolio, day, auction)
        return any(row["digest"] == digest for row in stored)

    def record_readings(self) -> list[tuple[list[str], dict[str, Any]]]:
        """Return the columns that identify each kind of export and its options, the latest first."""
        rows = self._db.rows("SELECT * FROM record_readings ORDER BY rowid DESC")
        return [(json.loads(row["names_json"]), json.loads(row["options_json"])) for row in rows]

    def stage_record_reading(self, names: list[str], options: dict[str, Any]) -> None:
        """Write the options for the exports that have these columns into the transaction."""
        row = {"names_json": json.dumps(names), "options_json": json.dumps(options)}
        self._db.insert("record_readings", row)

    def load(self, policy: Policy, day: dt.date | None = None) -> Portfolio | None:
        """Return a policy's portfolio with what a command about `day` needs, or by default with all.

        It has the terms of the last bid up to that day. There is none before the policy's first bid.
        """
        rows = self._db.rows("SELECT * FROM portfolios WHERE policy = ?", policy.name)
        if not (bid_days := self.bid_days(policy)):
            return None
        earlier = [other for other in bid_days if day is None or other <= day] or bid_days[:1]
        terms = state_rows.terms_from(self._bid_rows(policy, earlier[-1])[0])
        portfolio = state_rows.read_portfolio(self._db, rows[0], terms)

        first, last = policy.days_needed(portfolio, day) if day else (dt.date.min, dt.date.max)
        query = "SELECT arrival_day FROM cohorts WHERE policy = ? AND has_open ORDER BY arrival_day"
        for row in self._db.rows(query, policy.name)[:1]:
            first = min(first, dt.date.fromisoformat(row["arrival_day"]))
        query = "SELECT * FROM cohorts WHERE policy = ? AND arrival_day BETWEEN ? AND ? ORDER BY id"
        cohorts = self._db.rows(query, policy.name, str(first), str(last))

        # The bids just outside those days say whether trading was interrupted, and whether they fit.
        first = max([other for other in bid_days if other < first], default=first)
        last = min(last, dt.date.max - ONE_DAY) + ONE_DAY
        query = "SELECT * FROM days WHERE policy = ? AND day BETWEEN ? AND ? ORDER BY day"
        days = {
            dt.date.fromisoformat(row["day"]): self._read_day(policy, row, cohorts, portfolio)
            for row in self._db.rows(query, policy.name, str(first), str(last))
        }
        table = state_rows.read_sessions(self._db, cohorts, policy, terms)
        portfolio = self._with_cohort_bids(policy, replace(portfolio, table=table, days=days))
        self._loaded[policy.name] = portfolio
        return portfolio

    def stage(self, policy: Policy, portfolio: Portfolio, auction: Auction | None = None) -> None:
        """Write what has changed since `load` into the transaction. A new bid needs its `auction`."""
        before = self._loaded.get(policy.name) or Portfolio(portfolio.terms)
        state_rows.write_portfolio(self._db, policy, portfolio, before)
        for day, trading_day in portfolio.days.items():
            if trading_day is not before.days.get(day):
                self._db.insert("days", state_rows.day_row(policy, day, trading_day))
            if trading_day.bid and trading_day.bid is not before.day(day).bid:
                assert auction
                state_rows.write_bid(self._db, policy, portfolio, day, auction)
        for day, kind in sorted(_cohort_keys(before) | _cohort_keys(portfolio)):
            new = state_rows.cohort_rows(portfolio, policy, day, kind)
            if not _are_equal(new, state_rows.cohort_rows(before, policy, day, kind)):
                state_rows.write_cohort(self._db, policy, portfolio, day, kind, new)
        self._loaded[policy.name] = portfolio

    def commit(self, files: Files) -> None:
        """Make what was staged and these files permanent: all of it, or after a kill none."""
        if self._draft is None:
            self.run.commit(files, self._db.commit)
            return
        self._db.commit(token="")
        state: Files = {
            self.run.folder / database.PATH: copy_of(self._draft),
            self.run.folder / MARKER: b"%d\n" % database.FORMAT_VERSION,
        }
        with self.run.created():
            if (self.run.folder / database.PATH).exists():
                raise InputError(
                    f"Another command started to trade in {self.run.folder} meanwhile. Repeat this one."
                )
            self.run.commit({**files, **state})

    def _bid_rows(self, policy: Policy, day: dt.date) -> list[Row]:
        query = "SELECT * FROM bids WHERE policy = ? AND day = ? ORDER BY id DESC"
        return self._db.rows(query, policy.name, str(day))

    def _read_day(
        self, policy: Policy, row: Row, cohorts: list[Row], portfolio: Portfolio
    ) -> TradingDay:
        bids = self._bid_rows(policy, dt.date.fromisoformat(row["day"]))
        announced = {
            Kind[cohort["kind"]]: cohort["timezone"]
            for cohort in cohorts
            if cohort["arrival_day"] == row["day"] and policy.plans_whole_days
        }
        bid = state_rows.read_bid(self._db, bids[0]) if bids else None
        return replace(state_rows.day_from(row, portfolio.rules), bid=bid, cohorts=announced)

    def _with_cohort_bids(self, policy: Policy, portfolio: Portfolio) -> Portfolio:
        """Give each bid the plans for its cohorts, as far as those are loaded and still its own."""
        cohorts = {day: portfolio.cohort(day, Kind.ANNOUNCED) for day in portfolio.days}
        days = dict(portfolio.days)
        for day, trading_day in portfolio.days.items():
            bid: BidPlaced | None = trading_day.bid
            if bid and (today := cohorts[day]):
                yesterday = cohorts.get(day - ONE_DAY) if bid.previous_handover else None
                held = [yesterday, today] if yesterday and portfolio.follows_on(day) else [today]
                bid_id = self._bid_rows(policy, day)[0]["id"]
                cohort_bids = tuple(
                    state_rows.read_cohort_bid(self._db, bid_id, cohort, bid.purchase.rules)
                    for cohort in held
                )
                days[day] = replace(trading_day, bid=replace(bid, cohort_bids=cohort_bids))
        return replace(portfolio, days=days)


@contextlib.contextmanager
def trading_state(folder: Path, migrate: Callable[[TradingState], None]) -> Iterator[TradingState]:
    """Lock a run, and open its trading state. Nothing in the run changes before `commit`.

    A run without a database gets a new one, which `migrate` fills from any earlier format.
    """
    run, path = Run(folder), folder / database.PATH
    with run.locked(), contextlib.ExitStack() as stack:
        if path.exists():
            yield TradingState(run, stack.enter_context(database.opened(path)), None)
            return
        if (folder / MARKER).exists():
            raise InputError(f"{path} is missing. {database.RESTORE}")
        draft = Path(stack.enter_context(tempfile.TemporaryDirectory()), path.name)
        state = TradingState(run, stack.enter_context(database.opened(draft, create=True)), draft)
        migrate(state)
        yield state


def _cohort_keys(portfolio: Portfolio) -> set[tuple[dt.date, Kind]]:
    """Return the day and kind of each cohort, also of an announcement without sessions."""
    table: SessionTable = portfolio.table
    keys = {
        (day, kind) for day, trading_day in portfolio.days.items() for kind in trading_day.cohorts
    }
    for kind in Kind:
        ordinals = np.unique(table.days[table.kinds == kind]).tolist()
        keys |= {(dt.date.fromordinal(ordinal), kind) for ordinal in ordinals}
    return keys


def _are_equal(first: dict[str, Columns] | None, second: dict[str, Columns] | None) -> bool:
    if first is None or second is None:
        return first is second
    return all(
        columns.keys() == second[table].keys()
        and all(
            np.array_equal(values, second[table][name], equal_nan=values.dtype.kind == "f")
            for name, values in columns.items()
        )
        for table, columns in first.items()
    )
