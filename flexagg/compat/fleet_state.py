"""Read the trading state of an announced fleet, as format versions 1 and 2 stored it.

`trading/DATE/state/` holds a sealed `bid.json`, a folder with the fleet and the bid of each of its
cohorts, and perhaps a sealed `dispatch.json` beside the real arrivals and their starts. Version 2
stored each cohort as a dated fleet, and added the tariff and the exchange's trades. Version 1 had
undated fleets, whose hours count from the auction's midnight.
"""

import datetime as dt
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from flexagg.bidding.cohort import Cohort, CohortBid
from flexagg.bidding.day_bid import DayBid
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.formats.fleet_csv import read_fleet, read_fleet_within
from flexagg.formats.nordpool.requests import Auction
from flexagg.formats.tariffs.stored import tariff_from
from flexagg.formats.text import read_bytes
from flexagg.formats.writing import read_columns
from flexagg.market.purchase import Outcome
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import Position
from flexagg.model.arrays import Ints
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import ONE_DAY, TimeGrid
from flexagg.store.bid_files import read_bid, stored_rules, stored_settings
from flexagg.store.sealed import Sealed, damaged, sha256, unseal
from flexagg.trading.announced_fleet import FleetOnDay
from flexagg.trading.events import AuctionResult, BidPlaced, Terms, TradeReport

BID, DISPATCH = "bid.json", "dispatch.json"
FLEET, ACTUAL, STARTS = "fleet.csv", "actual.csv", "starts.csv"
STORED_HORIZON_H = 72
"""Version 2 held a cohort's two delivery days in this many hours from midnight in any zone."""


@dataclass(frozen=True, eq=False)
class StoredDispatch:
    """What a day's last dispatch recorded."""

    is_current: bool
    """Whether it was made for the day's bid as that now stands."""
    result: AuctionResult | None
    """There is none if the outcome came from prices, for a bid that has since been remade."""
    actual_sessions_on: FleetOnDay | None
    """The sessions that really came, if they were given. They may stand in for the day before's too."""
    starts: Ints | None


def read_fleet_bid(state: Path, day: dt.date) -> tuple[BidPlaced, Auction]:
    """Read the bid in a day's folder `state`."""
    record = open_record(state / BID).record
    today = _read_cohort_bid(state, record, day)
    yesterday = _read_cohort_bid(state, record, day - ONE_DAY) if record["took_over"] else None
    day_bid, tariff = DayBid(today, yesterday), record.get("tariff")
    settings = stored_settings(state / str(day), restore_hint(state))
    config = Config().changed(market=today.rules, strategy=settings)
    placed = BidPlaced(
        day_bid.purchase,
        "",  # These versions did not record the strategy.
        Terms(config, tariff and tariff_from(tariff), day_bid.site_timezone),
        day_bid.flatness_waived,
        cohort_bids=tuple(day_bid.cohort_bids),
        handover=record["handover"],
        previous_handover=record["took_over"],
    )
    return placed, Auction.from_record(record["auction"])


def read_dispatch(
    state: Path, day: dt.date, bid: BidPlaced | None, rules: MarketRules
) -> StoredDispatch:
    """Read the dispatch in a day's folder `state`. `bid` is that day's, if it has one."""
    sealed = open_record(state / DISPATCH)
    record, starts = sealed.record, None
    is_current = record["bid"] == (sha256(read_bytes(state / BID)) if bid else None)
    rules = rules.changed(slot_minutes=record.get("slot_minutes"))
    if ACTUAL in sealed.companions:
        starts = (
            read_columns(sealed.companions[STARTS], {"slot": pa.int64()})["slot"].to_numpy().copy()
        )
    result = _result(record, day, rules.delivery_days(day), bid, is_current=is_current)

    def actual_sessions_on(arrival_day: dt.date) -> Sessions:
        return _read_cohort(state / ACTUAL, record, arrival_day, rules).sessions

    return StoredDispatch(
        is_current, result, None if starts is None else actual_sessions_on, starts
    )


def open_record(path: Path) -> Sealed:
    """Read a sealed record of either version, and refuse one that was changed."""
    sealed = unseal(path, restore_hint(path.parent), max_version=2)
    if sealed.altered:
        raise damaged(sealed.altered[0], restore_hint(path.parent))
    return sealed


def restore_hint(folder: Path) -> str:
    return f"Restore it from a backup, or move {folder} away if that day is no longer needed."


def _result(
    record: dict[str, Any], day: dt.date, grid: TimeGrid, bid: BidPlaced | None, *, is_current: bool
) -> AuctionResult | None:
    if trades := record.get("trades"):
        position = Position(grid, np.array(trades["day_ahead_kw"], np.float64), trades["paid_eur"])
        report = TradeReport(
            trades["source"], trades["purchase"], trades["accepted"], trades["orders"]
        )
        return AuctionResult(
            day, Outcome(trades["accepted"], position, trades["preliminary"]), None, report
        )
    if not is_current:
        return None
    if bid is None:
        return AuctionResult(day, Outcome({}, Position(grid, np.zeros(grid.slots))))
    purchase, accepted = bid.purchase, record["accepted"]
    outcome = Outcome(accepted, Position(purchase.grid, purchase.bought_kw(accepted)))
    if "trades" in record:
        return AuctionResult(day, outcome)
    source, orders = "the blocks of the earlier dispatch", purchase.results(outcome)
    report = TradeReport(source, purchase.digest, accepted, orders, is_assumed=True)
    return AuctionResult(day, outcome, None, report)


def _read_cohort_bid(state: Path, record: dict[str, Any], arrival_day: dt.date) -> CohortBid:
    folder, hint = state / str(arrival_day), restore_hint(state)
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


def _read_cohort(path: Path, record: dict[str, Any], day: dt.date, rules: MarketRules) -> Cohort:
    if record["format_version"] == 1:
        # Its stays were planned only to the end of a fleet's horizon.
        fleet = read_fleet(path)
        fleet = replace(fleet, departure_h=fleet.departure_h.clip(max=fleet.horizon_h))
    else:
        fleet = read_fleet_within(path, STORED_HORIZON_H)
    timezone = record.get("timezone", rules.timezone)  # A fleet without rows names none.
    return Cohort.of(day, Sessions.of_fleet(fleet, day, timezone), rules)
