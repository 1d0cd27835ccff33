"""What `bid --sessions` and `dispatch --sessions` keep in a run folder.

`trading/desk/` holds the desk and the intraday trades. `trading/DATE/state/` holds that day's
purchase, its outcome, and the sessions that arrived on it with their plans. Each is a sealed JSON
record beside its arrays.
"""

import datetime as dt
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.formats.atomic import Files
from flexagg.formats.nordpool.requests import Auction
from flexagg.formats.tariffs.stored import tariff_from, tariff_record
from flexagg.market.clearing import AuctionOrder
from flexagg.market.purchase import Outcome, Purchase
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import Position
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.sites import Sites
from flexagg.model.tariff import Tariff
from flexagg.store.desk_files import (
    Arrays,
    arrays_bytes,
    desk_from,
    expectation_from,
    flattened,
    part,
    read_arrays,
)
from flexagg.store.ledger import Ledger
from flexagg.store.sealed import damaged, seal, unseal
from flexagg.trading.desk import Desk, Expectation
from flexagg.trading.intraday import MadeTrades
from flexagg.trading.live import DayLog
from flexagg.verify.schedules import Allowed

PURCHASE, OUTCOME, ARRIVALS = "purchase", "outcome", "arrivals"
_RESTORE = "Restore it from a backup, or start again in another --run."


@dataclass(frozen=True, eq=False)
class LiveBid:
    """A delivery day's purchase, with all that its dispatch needs to know."""

    purchase: Purchase
    expectation: Expectation
    auction: Auction
    strategy: str
    config: Config
    tariff: Tariff | None
    site_timezone: str
    flatness_waived: bool
    sites: Sites | None
    """The limits, if the bid was given any."""


@dataclass(frozen=True)
class LiveLedger:
    """The days of one run folder that are traded on sessions."""

    run: Path

    def folder(self, day: dt.date) -> Path:
        return Ledger(self.run).folder(day)

    def days_with(self, what: str) -> list[dt.date]:
        """Return the days that have a `PURCHASE`, an `OUTCOME` or `ARRIVALS`, in order."""
        return Ledger(self.run).days_with(f"{what}.json")

    def bid_files(self, bid: LiveBid) -> Files:
        orders = bid.purchase.orders
        record = {
            "strategy": bid.strategy,
            "settings": {
                name: getattr(bid.config, name).plain()
                for name in ("market", "strategy", "dispatch")
            },
            "auction": asdict(bid.auction),
            "orders": {order.name: order.price_limit_eur_mwh for order in orders},
            "tariff": tariff_record(bid.tariff),
            "timezone": bid.site_timezone,
            "flatness_waived": bid.flatness_waived,
        }
        arrays = {f"blocks.{order.name}": order.blocks_kw for order in orders}
        arrays |= {"curve_kw": bid.purchase.curve_kw, **flattened(bid.expectation, "expectation.")}
        arrays |= {} if bid.sites is None else flattened(bid.sites, "sites.")
        return _sealed(self._path(bid.purchase.day, PURCHASE), record, arrays)

    def is_replaced_by(self, day: dt.date, files: Files) -> bool:
        """Say whether the day has a bid, and these `bid_files` are another."""
        path = self._path(day, PURCHASE)
        return path.exists() and path.read_bytes() != files[path]

    def read_bid(self, day: dt.date) -> LiveBid | None:
        if (found := _opened(self._path(day, PURCHASE))) is None:
            return None
        record, arrays = found
        config, tariff = Config.model_validate(record["settings"]), record["tariff"]
        orders = [
            AuctionOrder(name, arrays[f"blocks.{name}"], limit)
            for name, limit in record["orders"].items()
        ]
        return LiveBid(
            Purchase(day, config.market, orders, arrays["curve_kw"]),
            expectation_from(part(arrays, "expectation")),
            Auction.from_record(record["auction"]),
            record["strategy"],
            config,
            tariff and tariff_from(tariff),
            record["timezone"],
            record["flatness_waived"],
            Sites(**limits) if (limits := part(arrays, "sites")) else None,
        )

    def outcome_files(self, day: dt.date, outcome: Outcome) -> Files:
        record = {
            "accepted": outcome.accepted,
            "paid_eur": outcome.position.paid_eur,
            "preliminary": outcome.is_preliminary,
        }
        return _sealed(
            self._path(day, OUTCOME), record, {"day_ahead_kw": outcome.position.day_ahead_kw}
        )

    def read_outcome(self, day: dt.date, rules: MarketRules) -> Outcome | None:
        if (found := _opened(self._path(day, OUTCOME))) is None:
            return None
        record, arrays = found
        return Outcome(
            record["accepted"],
            Position(rules.delivery_days(day), arrays["day_ahead_kw"], record["paid_eur"]),
            record.get("preliminary", False),
        )

    def log_files(self, day: dt.date, log: DayLog) -> Files:
        return _sealed(self._path(day, ARRIVALS), {}, flattened(log))

    def read_log(self, day: dt.date) -> DayLog | None:
        if (found := _opened(self._path(day, ARRIVALS))) is None:
            return None
        fields = part(arrays := found[1], "sessions")
        schedule, allowed = Schedule(**part(arrays, "schedule")), Allowed(**part(arrays, "allowed"))
        return DayLog(
            Sessions(**fields), schedule, arrays["plans"], allowed, arrays["reachable_kwh"]
        )

    def intraday_files(self, trades: MadeTrades) -> Files:
        return _sealed(self._desk_path.with_stem("intraday"), {}, flattened(trades))

    def read_intraday(self) -> MadeTrades:
        found = _opened(self._desk_path.with_stem("intraday"))
        return MadeTrades(**found[1]) if found else MadeTrades()

    def desk_files(self, desk: Desk) -> Files:
        return _sealed(self._desk_path, {}, flattened(desk))

    def read_desk(self) -> Desk | None:
        found = _opened(self._desk_path)
        if found is None and self.days_with(ARRIVALS):
            raise InputError(f"{self._desk_path} is missing. {_RESTORE}")
        return desk_from(found[1]) if found else None

    @property
    def _desk_path(self) -> Path:
        return self.run / "trading" / "desk" / "desk.json"

    def _path(self, day: dt.date, what: str) -> Path:
        return self.folder(day) / "state" / f"{what}.json"


def _sealed(path: Path, record: dict[str, Any], arrays: Arrays) -> Files:
    return seal(path, record, {f"{path.stem}.npz": arrays_bytes(arrays)})


def _opened(path: Path) -> tuple[dict[str, Any], Arrays] | None:
    if not path.exists():
        return None
    sealed = unseal(path, _RESTORE)
    if sealed.altered:
        raise damaged(sealed.altered[0], _RESTORE)
    return sealed.record, read_arrays(sealed.companions[f"{path.stem}.npz"])
