"""`trading/DATE/state/` in a run: what one day's `bid` and `dispatch` leave to the later commands.

Format version 2 stores each cohort as a dated fleet, the tariff that a bid was planned with, the
exchange's trades, and the runs that the next day's profiles must carry.
Version 1 had undated fleets, whose hours count from the auction's midnight. It is read as it is.
"""

import datetime as dt
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from flexagg.errors import InputError
from flexagg.formats.atomic import Files
from flexagg.formats.fleet_csv import fleet_bytes, read_fleet, read_fleet_within
from flexagg.formats.nordpool.requests import Auction
from flexagg.formats.tariffs.stored import tariff_from, tariff_record
from flexagg.formats.text import read_bytes
from flexagg.formats.writing import csv_bytes, read_columns
from flexagg.market.orders import Bid
from flexagg.market.purchase import Outcome, Purchase
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import Position
from flexagg.model.sessions import Sessions
from flexagg.model.settings import StrategySettings
from flexagg.model.tariff import Tariff
from flexagg.model.time_grid import ONE_DAY, midnight_utc
from flexagg.store.bid_files import ORDERS, bid_files, read_bid, stored_rules
from flexagg.store.desk_files import arrays_bytes, flattened, read_arrays, stays_from
from flexagg.store.earlier import EARLIER
from flexagg.store.sealed import Sealed, damaged, seal, sha256, unseal
from flexagg.trading.charger_plans import Stays
from flexagg.trading.cohort import Cohort
from flexagg.trading.state import CohortBid, Dispatch, DispatchedCohort, TradingDay

FORMAT_VERSION = 2
BID, DISPATCH = "bid.json", "dispatch.json"
FLEET, ACTUAL, STARTS, SENT = "fleet.csv", "actual.csv", "starts.csv", "sent.npz"
STORED_HORIZON_H = 72
"""This holds a cohort's two delivery days, counted from midnight in any zone."""


@dataclass(frozen=True)
class StoredDay:
    """A delivery day's bid, with where it went and the tariff that it was planned with."""

    trading: TradingDay
    auction: Auction
    tariff: Tariff | None


@dataclass(frozen=True)
class RecordedTrades:
    """What the exchange said that a day bought."""

    source: str
    outcome: Outcome
    purchase: str
    """The digest of the purchase that was traded."""
    orders: list[dict[str, Any]]
    """Its `results`."""


@dataclass(frozen=True)
class Ledger:
    """The trading days of one run folder."""

    run: Path
    below: str = ""
    """Each day's files are in this folder inside its own."""

    def folder(self, day: dt.date) -> Path:
        return self.run / "trading" / str(day) / self.below

    def earlier_bids(self, day: dt.date) -> Iterator[StoredDay]:
        """Yield the bids that the day's has replaced, from the newest."""
        numbers = (path.name for path in self.folder(day).glob(f"{EARLIER}/*"))
        for number in sorted(filter(str.isdecimal, numbers), key=int, reverse=True):
            if (kept := replace(self, below=f"{EARLIER}/{number}")).has_bid(day):
                yield kept.read_day_as_it_is(day)

    def has_bid(self, day: dt.date) -> bool:
        return self._path(day, BID).exists()

    def days_with(self, file_name: str) -> list[dt.date]:
        """Return the days whose state holds this file, in order."""
        paths = self.run.glob(f"trading/????-??-??/state/{file_name}")
        return sorted(dt.date.fromisoformat(path.parent.parent.name) for path in paths)

    def last_bid_before(self, day: dt.date) -> dt.date | None:
        return max((one for one in self.days_with(BID) if one < day), default=None)

    def has_dispatch(self, day: dt.date) -> bool:
        return self._path(day, DISPATCH).exists()

    def bid_files(
        self, stored: StoredDay, settings: StrategySettings, took_over: str | None
    ) -> Files:
        """Return the state of a bid. It `took_over` this handover from the day before."""
        trading, tariff, digests = stored.trading, stored.tariff, {}
        files: dict[Path, Any] = {}
        for own in trading.cohort_bids:
            folder = self._path(trading.day, str(own.cohort.day))
            files[folder / FLEET] = _cohort_bytes(own.cohort)
            files |= bid_files(folder, own.cohort.fleet, own.bid, own.rules, settings)
            digests[folder.name] = {name: sha256(files[folder / name]) for name in (FLEET, ORDERS)}
        record = {
            "auction": asdict(stored.auction),
            "handover": trading.today.handover,
            "took_over": took_over,
            "cohorts": digests,
            "timezone": trading.site_timezone,
            "tariff": tariff_record(tariff),
        }
        return files | seal(self._path(trading.day, BID), record, {}, FORMAT_VERSION)

    def is_replaced_by(self, day: dt.date, files: Files) -> bool:
        """Say whether the day has a bid, and these `bid_files` are another."""
        path = self._path(day, BID)
        return path.exists() and read_bytes(path) != files[path]

    def area(self, day: dt.date) -> str:
        return str(self._open(day, BID).record["auction"]["area"])

    def handover(self, day: dt.date) -> str:
        """Return the digest of what the day's bid leaves to the next auction."""
        return str(self._open(day, BID).record["handover"])

    def dispatch_is_current(self, day: dt.date) -> bool:
        """Say whether the day's dispatch was made for its bid as that now stands."""
        return bool(self._open(day, DISPATCH).record["bid"] == self._bid_digest(day))

    def continues(self, day: dt.date) -> bool:
        """Say whether this day's bid rests on the bid for the day before, as that now stands."""
        if not (self.has_bid(day) and self.has_bid(day - ONE_DAY)):
            return True
        return bool(self.handover(day - ONE_DAY) == self._open(day, BID).record["took_over"])

    def read_cohort_bid(self, day: dt.date, arrival_day: dt.date) -> CohortBid:
        """Read one of the two cohorts of a day's bid."""
        folder, hint = self._path(day, str(arrival_day)), self._hint(day, BID)
        record = self._open(day, BID).record
        for name, digest in record["cohorts"][str(arrival_day)].items():
            if not (folder / name).exists():
                raise InputError(f"{folder / name} is missing. {hint}")
            if sha256(read_bytes(folder / name)) != digest:
                raise damaged(folder / name, hint)
        rules = stored_rules(folder, hint)
        cohort = _read_cohort(folder / FLEET, record, arrival_day, rules)
        undated = read_fleet(folder / FLEET) if record["format_version"] == 1 else None
        stored = read_bid(folder, cohort.fleet, hint, None if undated is None else undated.digest)
        if stored.altered:
            raise damaged(stored.altered[0], hint)
        return CohortBid(cohort, stored.bid, rules)

    def read_day(self, day: dt.date) -> StoredDay:
        """Read a day's bid, and refuse one that no longer fits the day before."""
        if not self.has_bid(day):
            raise InputError(
                f"{self.run} has no bid for {day}. Run `flexagg bid --date {day}` first, or name "
                "another run folder with --run."
            )
        if not self.continues(day):
            raise InputError(
                f"The bid for {day - ONE_DAY} was made after that for {day}, and leaves it other "
                f"vehicles, so energy would be bought twice or not at all. {self._hint(day, BID)}"
            )
        return self.read_day_as_it_is(day)

    def read_day_as_it_is(self, day: dt.date) -> StoredDay:
        """Read a day's bid, whether or not it fits the day before."""
        record = self._open(day, BID).record
        auction, tariff = Auction.from_record(record["auction"]), record.get("tariff")
        yesterday = self.read_cohort_bid(day, day - ONE_DAY) if record["took_over"] else None
        return StoredDay(
            TradingDay(self.read_cohort_bid(day, day), yesterday),
            auction,
            tariff and tariff_from(tariff),
        )

    def dispatch_files(
        self, dispatched: Dispatch, trades: RecordedTrades | None, sent: Stays
    ) -> Files:
        """Return what later commands must know: the trades, which sessions came, and which still wait.

        `sent` is what the profiles still run when a later day's may replace them.
        """
        day, today, companions = dispatched.trading.day, dispatched.today, {}
        if today.is_actual:
            companions = {
                ACTUAL: _cohort_bytes(today.cohort),
                STARTS: csv_bytes({"slot": today.starts}),
            }
        companions[SENT] = arrays_bytes(flattened(sent))
        record = {
            "bid": self._bid_digest(day),
            "timezone": today.cohort.sessions.timezone,
            "trades": trades
            and {
                "source": trades.source,
                "purchase": trades.purchase,
                "orders": trades.orders,
                "accepted": trades.outcome.accepted,
                "day_ahead_kw": trades.outcome.position.day_ahead_kw,
                "paid_eur": trades.outcome.position.paid_eur,
                "preliminary": trades.outcome.is_preliminary,
            },
            "accepted": dispatched.outcome.accepted,
            "slot_minutes": today.cohort.grid.slot_minutes,
        }
        stale = {self._path(day, name): None for name in (ACTUAL, STARTS)}
        return {**stale, **seal(self._path(day, DISPATCH), record, companions, FORMAT_VERSION)}

    def read_trades(self, purchase: Purchase) -> RecordedTrades | None:
        """Read the trades that an earlier dispatch of the purchase's day was given, if any."""
        day = purchase.day
        if not self.has_dispatch(day):
            return None
        record = self._open(day, DISPATCH).record
        if own := record.get("trades"):
            bought_kw = np.array(own["day_ahead_kw"], dtype=np.float64)
            quarters_kw = np.repeat(bought_kw, record["slot_minutes"] // 15)
            bought_kw = quarters_kw.reshape(purchase.grid.slots, -1).mean(axis=1)
            position = Position(purchase.grid, bought_kw, own["paid_eur"])
            outcome = Outcome(own["accepted"], position, own["preliminary"])
            return RecordedTrades(own["source"], outcome, own["purchase"], own["orders"])
        return None

    def unsourced_blocks(self, day: dt.date) -> dict[str, int | None] | None:
        """Return the accepted blocks of a dispatch of version 1, which did not say how it knew them."""
        if not (self.has_dispatch(day) and self.dispatch_is_current(day)):
            return None
        record = self._open(day, DISPATCH).record
        return None if "trades" in record else dict(record["accepted"])

    def read_sent(self, day: dt.date) -> Stays | None:
        """Read what that day's profiles still run when a later day's may replace them, if it is known."""
        content = self._open(day, DISPATCH).companions.get(SENT) if self.has_dispatch(day) else None
        return stays_from(read_arrays(content)) if content else None

    def read_actual(self, day: dt.date, rules: MarketRules) -> DispatchedCohort | None:
        """Read that day's arrivals as they were dispatched, if those were real sessions."""
        sealed = self._open(day, DISPATCH)
        if ACTUAL not in sealed.companions:
            return None
        starts = read_columns(sealed.companions[STARTS], {"slot": pa.int64()})["slot"].to_numpy()
        cohort = _read_cohort(self._path(day, ACTUAL), sealed.record, day, rules)
        return DispatchedCohort(cohort, starts.copy(), None)

    def read_unbought(self, day: dt.date, rules: MarketRules) -> CohortBid | None:
        """Read the real arrivals of a day without a bid, as if their plans had been its bid."""
        real = self.read_actual(day, rules) if self.has_dispatch(day) else None
        return CohortBid(real.cohort, Bid((), real.starts, day=day), rules) if real else None

    def read_stand_in(self, day: dt.date, rules: MarketRules) -> Cohort:
        """Read that day's real arrivals as if they had come on the day before."""
        record = self._open(day, DISPATCH).record
        return _read_cohort(self._path(day, ACTUAL), record, day - ONE_DAY, rules)

    def _bid_digest(self, day: dt.date) -> str | None:
        return sha256(read_bytes(self._path(day, BID))) if self.has_bid(day) else None

    def _path(self, day: dt.date, name: str) -> Path:
        return self.folder(day) / "state" / name

    def _hint(self, day: dt.date, name: str) -> str:
        return f"Run `flexagg {Path(name).stem} --date {day}` again."

    def _open(self, day: dt.date, name: str) -> Sealed:
        sealed = unseal(self._path(day, name), self._hint(day, name), FORMAT_VERSION)
        if sealed.altered:
            raise damaged(sealed.altered[0], self._hint(day, name))
        return sealed


def _cohort_bytes(cohort: Cohort) -> bytes:
    midnight = midnight_utc(cohort.day, cohort.sessions.timezone)
    return fleet_bytes(cohort.sessions.as_fleet(midnight, STORED_HORIZON_H, cohort.day))


def _read_cohort(path: Path, record: dict[str, Any], day: dt.date, rules: MarketRules) -> Cohort:
    if (
        record["format_version"] == 1
    ):  # Its stays were planned only to the end of a fleet's horizon.
        fleet = read_fleet(path)
        fleet = replace(fleet, departure_h=fleet.departure_h.clip(max=fleet.horizon_h))
    else:
        fleet = read_fleet_within(path, STORED_HORIZON_H)
    timezone = record.get("timezone", rules.timezone)  # A fleet without rows names none.
    return Cohort.of(day, Sessions.of_fleet(fleet, day, timezone), rules)
