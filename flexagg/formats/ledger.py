"""`trading/DATE/state/` in a run: what one day's `bid` and `dispatch` leave to the later commands."""

import datetime as dt
import io
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.atomic import Files
from flexagg.formats.auction_requests import Auction
from flexagg.formats.bid_files import ORDERS, bid_files, read_bid
from flexagg.formats.fleet_csv import fleet_bytes, read_fleet
from flexagg.formats.sealed import Sealed, damaged, seal, sha256, unseal
from flexagg.formats.text import read_bytes
from flexagg.formats.writing import csv_bytes
from flexagg.model.settings import StrategySettings
from flexagg.model.time_grid import ONE_DAY
from flexagg.trading.day import Cohort, Outcome, TradingDay
from flexagg.trading.dispatch import Charging

BID, DISPATCH, FLEET, ACTUAL, STARTS = (
    "bid.json",
    "dispatch.json",
    "fleet.csv",
    "actual.csv",
    "starts.csv",
)
DISPATCH_OUTPUTS = ("schedule.csv", "ocpp16.json", "ocpp201.json", "balance.csv", "summary.json")


@dataclass(frozen=True)
class Ledger:
    """The trading days of one run folder."""

    run: Path

    def folder(self, day: dt.date) -> Path:
        return self.run / "trading" / str(day)

    def has_bid(self, day: dt.date) -> bool:
        return self._path(day, BID).exists()

    def has_dispatch(self, day: dt.date) -> bool:
        return self._path(day, DISPATCH).exists()

    def day_files(self, trading: TradingDay, auction: Auction, settings: StrategySettings) -> Files:
        day, digests = trading.day, {}
        files: dict[Path, Any] = {}
        for cohort in trading.cohorts:
            folder = self._path(day, str(cohort.day))
            files[folder / FLEET] = fleet_bytes(cohort.fleet)
            files |= bid_files(folder, cohort.fleet, cohort.bid, cohort.rules, settings)
            digests[str(cohort.day)] = {
                name: sha256(files[folder / name]) for name in (FLEET, ORDERS)
            }
        record = {
            "auction": asdict(auction),
            "handover": trading.today.handover,
            "took_over": trading.took_over,
            "cohorts": digests,
        }
        return files | seal(self._path(day, BID), record, {})

    def is_replaced_by(self, day: dt.date, files: Files) -> bool:
        """Whether the day has a bid, and these `day_files` are another."""
        path = self._path(day, BID)
        return path.exists() and read_bytes(path) != files[path]

    def area(self, day: dt.date) -> str:
        return str(self._open(day, BID).record["auction"]["area"])

    def dispatch_is_current(self, day: dt.date) -> bool:
        """Whether the day's dispatch was made for its bid as that now stands."""
        return bool(
            self._open(day, DISPATCH).record["bid"] == sha256(read_bytes(self._path(day, BID)))
        )

    def continues(self, day: dt.date) -> bool:
        """Whether this day's bid rests on the bid for the day before, as that now stands."""
        if not (self.has_bid(day) and self.has_bid(day - ONE_DAY)):
            return True
        before, own = (self._open(one, BID).record for one in (day - ONE_DAY, day))
        return bool(before["handover"] == own["took_over"])

    def read_cohort(self, day: dt.date, arrival_day: dt.date) -> Cohort:
        folder, hint = self._path(day, str(arrival_day)), self._hint(day, BID)
        for name, digest in self._open(day, BID).record["cohorts"][str(arrival_day)].items():
            if not (folder / name).exists():
                raise InputError(f"{folder / name} is missing. {hint}")
            if sha256(read_bytes(folder / name)) != digest:
                raise damaged(folder / name, hint)
        fleet = read_fleet(folder / FLEET)
        stored = read_bid(folder, fleet, hint)
        if stored.altered:
            raise damaged(stored.altered[0], hint)
        return Cohort(arrival_day, fleet, stored.bid, stored.rules)

    def read_day(self, day: dt.date) -> tuple[TradingDay, Auction]:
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
        record = self._open(day, BID).record
        took_over, fields = record["took_over"], record["auction"]
        auction = Auction(
            **fields | {name: tuple(fields[name]) for name in ("contracts", "bounds_eur_mwh")}
        )
        yesterday = self.read_cohort(day, day - ONE_DAY) if took_over else None
        return TradingDay(self.read_cohort(day, day), yesterday, took_over), auction

    def dispatch_files(self, today: Charging, outcome: Outcome) -> Files:
        """What tomorrow must know: which vehicles came, and which of them still wait."""
        companions = {}
        if today.actual:
            companions = {
                ACTUAL: fleet_bytes(today.fleet),
                STARTS: csv_bytes({"slot": today.starts}),
            }
        record = {
            "bid": sha256(read_bytes(self._path(today.day, BID))),
            "accepted": outcome.accepted,
            "slot_minutes": today.offers.slot_minutes,
        }
        stale = {self._path(today.day, name): None for name in (ACTUAL, STARTS)}
        return {**stale, **seal(self._path(today.day, DISPATCH), record, companions)}

    def read_actual(self, day: dt.date) -> Charging | None:
        """That day's arrivals as they were dispatched, if those were real vehicles."""
        sealed = self._open(day, DISPATCH)
        if ACTUAL not in sealed.companions:
            return None
        starts = pd.read_csv(io.BytesIO(sealed.companions[STARTS]))["slot"].to_numpy(np.int64)
        fleet = read_fleet(self._path(day, ACTUAL))
        return Charging.of_actual(day, fleet, sealed.record["slot_minutes"], starts)

    def _path(self, day: dt.date, name: str) -> Path:
        return self.folder(day) / "state" / name

    def _hint(self, day: dt.date, name: str) -> str:
        return f"Run `flexagg {Path(name).stem} --date {day}` again."

    def _open(self, day: dt.date, name: str) -> Sealed:
        sealed = unseal(self._path(day, name), self._hint(day, name))
        if sealed.altered:
            raise damaged(sealed.altered[0], self._hint(day, name))
        return sealed
