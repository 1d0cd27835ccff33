"""Which column of `schema.sql` holds which part of a portfolio.

Every column is named here, so renaming a field in the engine never changes what is on disk.
"""

import datetime as dt
import hashlib
import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from flexagg.bidding.cohort import AUCTIONS, Cohort, CohortBid
from flexagg.bidding.rolling_bid import ExpectedPrices
from flexagg.config import Config, with_chargers
from flexagg.forecast.drivers import SAMPLE, DriverHistory
from flexagg.forecast.sessions import Calendar
from flexagg.formats.nordpool.requests import Auction
from flexagg.formats.tariffs.stored import tariff_from, tariff_record
from flexagg.formats.writing import json_text
from flexagg.market.clearing import AuctionOrder
from flexagg.market.orders import Bid, ExclusiveGroup, FlexibleOrder, Order
from flexagg.market.purchase import Outcome, Purchase
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import Position
from flexagg.model.arrays import Floats, indices_of
from flexagg.model.charger_profiles import ChargerProfiles
from flexagg.model.fleet import Profiles
from flexagg.model.offers import AWAY
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import UNSTATED, Sessions
from flexagg.model.settings import ChargerSettings
from flexagg.model.sites import Sites
from flexagg.model.sockets import Sockets
from flexagg.model.time_grid import ONE_DAY, TimeGrid
from flexagg.scheduling import Surcharges
from flexagg.store.database import Columns, Database, Row, to_sql
from flexagg.trading.events import BidPlaced, IntradayTrades, LoadPlanned, Terms, TradeReport
from flexagg.trading.policy import Policy
from flexagg.trading.portfolio import Outlook, Portfolio, TradingDay
from flexagg.trading.session_table import Kind, SessionTable

# The portfolio's own row, its limits, its outlook and its intraday trades.


def write_portfolio(db: Database, policy: Policy, portfolio: Portfolio, before: Portfolio) -> None:
    """Replace a policy's row in `portfolios`, and its trades if they differ from those `before`."""
    for old in db.rows("SELECT limits_id, prices_id FROM portfolios WHERE policy = ?", policy.name):
        db.execute("DELETE FROM limits WHERE id = ?", old["limits_id"])
        db.execute("DELETE FROM prices WHERE id = ?", old["prices_id"])
    row: Row = {
        "policy": policy.name,
        "next_number": portfolio.next_number,
        "last_dispatch_utc": portfolio.last_dispatch_utc,
        "first_day": portfolio.first_day and str(portfolio.first_day),
        "result_day": portfolio.result_day and str(portfolio.result_day),
        "plans_are_current": portfolio.plans_are_current,
        "traded_until_utc": portfolio.traded_until_utc,
        "intraday_spread_eur_mwh": portfolio.intraday.spread_eur_mwh,
        "limits_since_utc": portfolio.limits_since_utc,
        "limits_id": db.insert("limits", _limits_row(portfolio.sites)),
        "outdated_limits_day": portfolio.outdated_limits_day and str(portfolio.outdated_limits_day),
        "chargers_json": portfolio.settings.chargers.model_dump_json(),
        "planned_chargers_json": portfolio.planned_chargers
        and portfolio.planned_chargers.model_dump_json(),
    }
    if outlook := portfolio.outlook:
        prices = _prices_row(outlook.grid, outlook.price_eur_mwh, outlook.surcharges)
        row["prices_id"] = db.insert("prices", prices)
        row["max_underforecast"] = outlook.max_underforecast
    if planned := portfolio.planned_load:
        row["replanned_utc"], row["load_kw"] = planned.replanned_utc, planned.load_kw
        row["smoothing_kw"] = planned.smoothing_kw
    db.insert("portfolios", row)

    if portfolio.history is not before.history:
        _write_history(db, policy, portfolio.history)
    if portfolio.sockets is not before.sockets:
        _write_arrays(db, "sockets", _SOCKETS, policy, portfolio.sockets)
    if portfolio.profiles is not before.profiles:
        _write_arrays(db, "profiles", _PROFILES, policy, portfolio.profiles)

    trades = portfolio.intraday
    if trades is not before.intraday:
        db.execute("DELETE FROM intraday_trades WHERE policy = ?", policy.name)
        for position, name in enumerate(trades.ids):
            trade = {
                "id": str(name),
                "start_utc": trades.start_utc[position],
                "power_kw": trades.power_kw[position],
                "price_eur_mwh": trades.price_eur_mwh[position],  # SQLite stores NaN as NULL.
            }
            db.insert("intraday_trades", {"policy": policy.name, "position": position, **trade})


def read_portfolio(db: Database, row: Row, terms: Terms) -> Portfolio:
    """Return a portfolio without its days and sessions. Its chargers' settings overrule those of `terms`."""
    chargers = ChargerSettings.model_validate_json(row["chargers_json"])
    planned_json = row["planned_chargers_json"]
    sockets = _read_arrays(db, "sockets", _SOCKETS, row["policy"])
    profiles = _read_arrays(db, "profiles", _PROFILES, row["policy"])
    outlook = planned = None
    if row["prices_id"] is not None:
        prices = _row_by_id(db, "prices", row["prices_id"])
        outlook = Outlook(
            _grid_from(prices),
            prices["price_eur_mwh"],
            _surcharges_from(prices),
            row["max_underforecast"],
        )
    if row["replanned_utc"] is not None:
        planned = LoadPlanned(row["replanned_utc"], row["load_kw"], row["smoothing_kw"])
    trades = db.rows(
        "SELECT * FROM intraday_trades WHERE policy = ? ORDER BY position", row["policy"]
    )
    return Portfolio(
        replace(terms, config=with_chargers(terms.config, chargers)),
        next_number=row["next_number"],
        history=_read_history(db, row["policy"]),
        last_dispatch_utc=row["last_dispatch_utc"],
        sites=_sites_from(_row_by_id(db, "limits", row["limits_id"])),
        limits_since_utc=row["limits_since_utc"],
        outdated_limits_day=row["outdated_limits_day"]
        and dt.date.fromisoformat(row["outdated_limits_day"]),
        planned_chargers=planned_json and ChargerSettings.model_validate_json(planned_json),
        sockets=Sockets(**sockets),
        profiles=ChargerProfiles(**profiles) if profiles else ChargerProfiles.none(),
        intraday=IntradayTrades(
            np.array([trade["id"] for trade in trades], object),
            np.array([trade["start_utc"] for trade in trades], np.int64),
            np.array([trade["power_kw"] for trade in trades], np.float64),
            np.array([trade["price_eur_mwh"] for trade in trades], np.float64),
            row["intraday_spread_eur_mwh"],
        ),
        traded_until_utc=row["traded_until_utc"],
        first_day=row["first_day"] and dt.date.fromisoformat(row["first_day"]),
        result_day=row["result_day"] and dt.date.fromisoformat(row["result_day"]),
        outlook=outlook,
        planned_load=planned,
        plans_are_current=bool(row["plans_are_current"]),
    )


_SOCKETS = {
    "chargers_json": "chargers",
    "connectors": "connectors",
    "sites_json": "sites",
    "phases": "phases",
    "power_kw": "power_kw",
    "last_used_utc": "last_used_utc",
}
"""The columns of `sockets`, and their fields of `Sockets`."""
_PROFILES = {
    "chargers_json": "chargers",
    "connectors": "connectors",
    "profile_ids": "profile_ids",
    "stack_levels": "stack_levels",
    "is_for_transaction": "is_for_transaction",
    "transactions_json": "transactions",
    "is_in_amperes": "is_in_amperes",
    "from_utc": "from_utc",
    "until_utc": "until_utc",
    "period_counts": "period_counts",
    "stay_counts": "stay_counts",
    "period_starts_utc": "starts_utc",
    "period_limits": "limits",
    "period_phases": "phases",
    "stay_ids_json": "ids",
    "stay_arrival_days": "arrival_days",
}
"""The columns of `profiles`, and their fields of `ChargerProfiles`."""


def _write_arrays(
    db: Database, table: str, fields: dict[str, str], policy: Policy, holder: object
) -> None:
    """Replace a policy's row in a table of arrays. An array of texts is stored as a JSON list."""
    arrays = {name: getattr(holder, field) for name, field in fields.items()}
    texts = {name: json.dumps(arrays[name].tolist()) for name in fields if name.endswith("_json")}
    db.insert(table, {"policy": policy.name, **arrays, **texts})


def _read_arrays(
    db: Database, table: str, fields: dict[str, str], policy_name: str
) -> dict[str, Any]:
    """Return a policy's arrays by their fields, or nothing if it has no row."""
    return {
        field: np.array(json.loads(row[name]), object) if name.endswith("_json") else row[name]
        for row in db.rows(f"SELECT * FROM {table} WHERE policy = ?", policy_name)
        for name, field in fields.items()
    }


_SAMPLE = {
    "driver_key": "driver",
    "weight": "weight",
    "clock_h": "clock_h",
    "weekday": "weekday",
    "stay_h": "stay_h",
    "energy_kwh": "energy_kwh",
    "stated_stay_h": "stated_stay_h",
    "stated_kwh": "stated_kwh",
}
"""The arrays of `driver_history`, and their fields of `SAMPLE`."""


def _write_history(db: Database, policy: Policy, history: DriverHistory) -> None:
    db.execute("DELETE FROM driver_history WHERE policy = ?", policy.name)
    shared = {
        "policy": policy.name,
        "known_utc": history.known_utc,
        "holidays": history.calendar.country,
        "holidays_moved_days": history.calendar.moved_days,
    }
    for part, samples in (("by_driver", history.by_driver), ("fleet", history.fleet)):
        arrays = {name: samples[field] for name, field in _SAMPLE.items()}
        db.insert("driver_history", {"part": part, **shared, **arrays})


def _read_history(db: Database, policy_name: str) -> DriverHistory:
    rows = db.rows("SELECT * FROM driver_history WHERE policy = ? ORDER BY part", policy_name)
    if not rows:
        return DriverHistory()
    by_driver, fleet = (np.zeros(len(row["weight"]), SAMPLE) for row in rows)
    for row, samples in zip(rows, (by_driver, fleet), strict=True):
        for name, field in _SAMPLE.items():
            samples[field] = row[name]
    calendar = Calendar(rows[0]["holidays"], rows[0]["holidays_moved_days"])
    return DriverHistory(rows[0]["known_utc"], calendar, by_driver, fleet)


def _row_by_id(db: Database, table: str, row_id: int) -> Row:
    return db.rows(f"SELECT * FROM {table} WHERE id = ?", row_id)[0]


def _limits_row(sites: Sites) -> Row:
    return {
        "timezone": sites.timezone,
        "site_keys": sites.keys,
        "per_site_kw": sites.per_site_kw,
        "default_kw": sites.default_kw,
        "portfolio_kw": sites.portfolio_kw,
        "per_phase_keys": sites.per_phase_keys,
        "is_default_per_phase": sites.is_default_per_phase,
        "voltage": float(sites.voltage),
        "site_names_json": json.dumps(sites.names.tolist()),
    }


def _sites_from(row: Row) -> Sites:
    return Sites(
        row["site_keys"],
        row["per_site_kw"],
        row["default_kw"],
        row["portfolio_kw"],
        row["timezone"],
        np.array(json.loads(row["site_names_json"]), object),
        row["per_phase_keys"],
        bool(row["is_default_per_phase"]),
        row["voltage"],
    )


def _prices_row(grid: TimeGrid, price_eur_mwh: Floats, surcharges: Surcharges) -> Row:
    return {
        "start_utc": grid.start_utc,
        "slot_minutes": grid.slot_minutes,
        "timezone": grid.timezone,
        "price_eur_mwh": price_eur_mwh,
        "surcharge_site_keys": surcharges.keys,
        "surcharge_rows": surcharges.rows,
        "surcharge_eur_mwh": surcharges.eur_mwh,
    }


def _grid_from(row: Row) -> TimeGrid:
    return TimeGrid(
        row["start_utc"], row["slot_minutes"], len(row["price_eur_mwh"]), row["timezone"]
    )


def _surcharges_from(row: Row) -> Surcharges:
    return Surcharges(row["surcharge_site_keys"], row["surcharge_rows"], row["surcharge_eur_mwh"])


# Days and their outcomes.


def day_row(policy: Policy, day: dt.date, trading_day: TradingDay) -> Row:
    """Return a day's row in `days`, which has its auction's result but not its bid."""
    row: Row = {
        "policy": policy.name,
        "day": str(day),
        "max_underforecast": trading_day.max_underforecast,
        "was_dispatched": trading_day.was_dispatched,
        "is_dispatch_outdated": trading_day.is_dispatch_outdated,
        "awaits_prices": trading_day.awaits_prices,
    }
    if outcome := trading_day.outcome:
        row |= {
            "accepted_json": json.dumps(outcome.accepted),
            "slot_minutes": outcome.position.grid.slot_minutes,
            "day_ahead_kw": outcome.position.day_ahead_kw,
            "paid_eur": outcome.position.paid_eur,
            "is_preliminary": outcome.is_preliminary,
        }
    if report := trading_day.report:
        row |= {
            "trades_source": report.source,
            "trades_purchase": report.purchase_digest,
            "trades_accepted_json": json.dumps(report.accepted),
            "trades_orders_json": json.dumps(report.orders),
            "trades_are_assumed": report.is_assumed,
        }
    return row


def day_from(row: Row, rules: MarketRules) -> TradingDay:
    """Return a day without its bid and cohorts."""
    outcome = report = None
    if row["accepted_json"] is not None:
        day = dt.date.fromisoformat(row["day"])
        grid = TimeGrid.of_days(day, 1, row["slot_minutes"], rules.timezone)
        position = Position(grid, row["day_ahead_kw"], row["paid_eur"])
        outcome = Outcome(json.loads(row["accepted_json"]), position, bool(row["is_preliminary"]))
    if row["trades_source"] is not None:
        report = TradeReport(
            row["trades_source"],
            row["trades_purchase"],
            json.loads(row["trades_accepted_json"]),
            json.loads(row["trades_orders_json"]),
            bool(row["trades_are_assumed"]),
        )
    return TradingDay(
        outcome=outcome,
        report=report,
        awaits_prices=bool(row["awaits_prices"]),
        max_underforecast=row["max_underforecast"],
        was_dispatched=bool(row["was_dispatched"]),
        is_dispatch_outdated=bool(row["is_dispatch_outdated"]),
    )


# Bids.


def write_bid(
    db: Database, policy: Policy, portfolio: Portfolio, day: dt.date, auction: Auction
) -> None:
    """Add a day's bid, with its orders. The rows of a bid that it replaces stay."""
    bid = portfolio.day(day).bid
    assert bid
    tables = _bid_tables(bid, auction)
    (row,) = tables.pop("bids")
    for name in ("prices", "limits"):
        for referred in tables.pop(name):
            row[f"{name}_id"] = db.insert(name, referred)
    digest = bid_digest(portfolio, day, auction)
    bid_id = db.insert(
        "bids", {"policy": policy.name, "digest": digest, "strategy": bid.strategy, **row}
    )
    for name, rows in tables.items():
        for part in rows:
            db.insert(name, {"bid_id": bid_id, **part})


def bid_digest(portfolio: Portfolio, day: dt.date, auction: Auction) -> str:
    """Return a digest of a day's bid and of the sessions that it was made for."""
    bid, table, digest = portfolio.day(day).bid, portfolio.table, hashlib.sha256()
    assert bid
    rows = [row for rows in _bid_tables(bid, auction).values() for row in rows]
    expected = table.arriving_on(day, Kind.FORECAST) | table.arriving_on(day, Kind.ANNOUNCED)
    if bid.previous_handover:
        expected |= table.arriving_on(day - ONE_DAY, Kind.ANNOUNCED)
    rows.append(_session_columns(table.sessions.take(indices_of(expected))))
    for value in (value for row in rows for value in row.values()):
        is_texts = isinstance(value, np.ndarray) and value.dtype == object
        stored = "\0".join(value.tolist()) if is_texts else to_sql(value)
        digest.update(stored if isinstance(stored, bytes) else str(stored).encode())
    return digest.hexdigest()


def _bid_tables(bid: BidPlaced, auction: Auction) -> dict[str, list[Row]]:
    """Return a bid's rows in each table, without their ids."""
    terms, purchase, expected = bid.terms, bid.purchase, bid.expected_prices
    sections = ("market", "strategy", "dispatch")
    row = {
        "day": str(purchase.day),
        "settings_json": json_text(
            {name: getattr(terms.config, name).plain() for name in sections}
        ),
        "tariff_json": terms.tariff and json_text(tariff_record(terms.tariff)),
        "site_timezone": terms.site_timezone,
        "auction_json": json_text(
            {
                "id": auction.id,
                "area": auction.area,
                "portfolio": auction.portfolio,
                "contracts": auction.contracts,
                "bounds_eur_mwh": list(map(float, auction.bounds_eur_mwh)),
                "currency": auction.currency,
                "exchange_rate": auction.exchange_rate,
            }
        ),
        "flatness_waived": bid.flatness_waived,
        "curve_kw": purchase.curve_kw,
        "handover": bid.handover,
        "previous_handover": bid.previous_handover,
    }
    tables: dict[str, list[Row]] = {
        "bids": [row],
        "prices": [],
        "limits": [] if bid.sites is None else [_limits_row(bid.sites)],
        "orders": [
            {
                "position": position,
                "name": order.name,
                "price_limit_eur_mwh": float(order.price_limit_eur_mwh),
                "blocks_kw": order.blocks_kw,
            }
            for position, order in enumerate(purchase.orders)
        ],
        "cohort_bids": [],
        "cohort_orders": [],
    }
    if expected:
        prices = _prices_row(expected.grid, expected.price_eur_mwh, expected.surcharges)
        prices |= {"tariff_eur_mwh": expected.tariff_eur_mwh, "response": expected.response}
        tables["prices"].append(prices)
    for cohort_bid in bid.cohort_bids:
        made, key = cohort_bid.bid, {"arrival_day": str(cohort_bid.cohort.day)}
        starts = made.plan.copy()
        starts[made.members] = AWAY
        tables["cohort_bids"].append(
            key
            | {"is_flat": made.flat, "notes_json": json.dumps(made.notes), "start_slots": starts}
        )
        tables["cohort_orders"] += [
            key | {"position": position} | _order_row(order)
            for position, order in enumerate(made.orders)
        ]
    return tables


def _order_row(order: Order) -> Row:
    """Return an order's columns, with its members ascending and its classes numbered by first member.

    The same order then has the same digest on every processor, although round-off can reorder classes.
    """
    ascending = np.argsort(order.members)
    row: Row = {
        "name": order.name,
        "price_limit_eur_mwh": float(order.price_limit_eur_mwh),
        "members": order.members[ascending].astype(np.int64),
    }
    if isinstance(order, FlexibleOrder):
        return row | {
            "volume_kw": float(order.volume_kw),
            "duration_slots": order.duration_slots,
            "earliest_slot": order.earliest_slot,
            "latest_slot": order.latest_slot,
            "offsets": order.offsets[ascending].astype(np.int64),
        }
    classes, original_numbers = pd.factorize(order.classes[ascending])
    return row | {
        "volumes_kw": order.volumes_kw,
        "classes": classes.astype(np.int64),
        "class_starts": order.class_starts[:, original_numbers].astype(np.int64),
    }


def _order_from(row: Row) -> Order:
    named = row["name"], row["price_limit_eur_mwh"]
    if row["volumes_kw"] is not None:
        return ExclusiveGroup(
            row["volumes_kw"], row["members"], row["classes"], row["class_starts"], *named
        )
    slots = row["duration_slots"], row["earliest_slot"], row["latest_slot"]
    return FlexibleOrder(row["volume_kw"], *slots, row["members"], row["offsets"], *named)


def terms_from(row: Row) -> Terms:
    """Return the settings and the tariff of a row in `bids`."""
    tariff = row["tariff_json"] and tariff_from(json.loads(row["tariff_json"]))
    return Terms(
        Config.model_validate(json.loads(row["settings_json"])), tariff, row["site_timezone"]
    )


def auction_from(row: Row) -> Auction:
    """Return where the orders of a row in `bids` went."""
    return Auction.from_record(json.loads(row["auction_json"]))


def read_bid(db: Database, row: Row) -> BidPlaced:
    """Return a bid without the plans for its cohorts."""
    terms, expected, sites = terms_from(row), None, None
    orders = [
        AuctionOrder(order["name"], order["blocks_kw"], order["price_limit_eur_mwh"])
        for order in db.rows("SELECT * FROM orders WHERE bid_id = ? ORDER BY position", row["id"])
    ]
    if row["prices_id"] is not None:
        prices = _row_by_id(db, "prices", row["prices_id"])
        expected = ExpectedPrices(
            _grid_from(prices),
            prices["price_eur_mwh"],
            prices["tariff_eur_mwh"],
            _surcharges_from(prices),
            prices["response"],
        )
    if row["limits_id"] is not None:
        sites = _sites_from(_row_by_id(db, "limits", row["limits_id"]))
    return BidPlaced(
        Purchase(dt.date.fromisoformat(row["day"]), terms.config.market, orders, row["curve_kw"]),
        row["strategy"],
        terms,
        bool(row["flatness_waived"]),
        expected,
        sites,
        handover=row["handover"],
        previous_handover=row["previous_handover"],
    )


def read_cohort_bid(db: Database, bid_id: int, cohort: Cohort, rules: MarketRules) -> CohortBid:
    """Return what a bid planned for one of its cohorts."""
    key, where = (bid_id, str(cohort.day)), "WHERE bid_id = ? AND arrival_day = ?"
    (row,) = db.rows(f"SELECT * FROM cohort_bids {where}", *key)
    orders = db.rows(f"SELECT * FROM cohort_orders {where} ORDER BY position", *key)
    bid = Bid(
        tuple(map(_order_from, orders)),
        row["start_slots"],
        bool(row["is_flat"]),
        notes=tuple(json.loads(row["notes_json"])),
        day=cohort.day,
    )
    return CohortBid(replace(cohort, grid=rules.delivery_days(cohort.day, AUCTIONS)), bid, rules)


# Sessions and their plans.

_NAMES = {
    "vehicle": "vehicles",
    "charger": "chargers",
    "site": "sites",
    "transaction_id": "transactions",
}
"""The optional columns of texts, and their fields of `Sessions`."""
_STAY: dict[str, DTypeLike] = {
    "number": np.int64,
    "id": object,
    "arrival_utc": np.float64,
    "departure_utc": np.float64,
    "energy_kwh": np.float64,
    "power_kw": np.float64,
}
_VEHICLE = {"site_key": "site_keys", "phases": "phases", "can_pause": "can_pause"}
"""A rolling portfolio's columns of integers, and their fields of `Sessions`."""
_SCHEDULING: dict[str, tuple[str, DTypeLike]] = {
    "is_open": ("is_open", np.bool_),
    "is_unreserved": ("is_unreserved", np.bool_),
    "known_utc": ("known_utc", np.int64),
    "deadline_utc": ("deadline_utc", np.int64),
    "duration_s": ("duration_s", np.int64),
    "metered_kwh": ("metered_kwh", np.float64),
    "metered_utc": ("metered_utc", np.int64),
    "plans_sent": ("plans_sent", np.int64),
    "may_be_short": ("may_be_short", np.bool_),
    "min_run_s": ("min_run_s", np.int64),
    "max_runs": ("max_runs", np.int64),
    "min_power_kw": ("min_power_kw", np.float64),
    "learns_departure": ("learns_departure", np.bool_),
    "learns_need": ("learns_need", np.bool_),
    "fallback_kwh": ("fallback_kwh", np.float64),
    "drawn_kwh": ("drawn_kwh", np.float64),
}
"""A rolling portfolio's other columns, each with its field of `SessionTable` and its type."""
_STATED: dict[str, DTypeLike] = {
    "stated_departure_utc": np.float64,
    "stated_energy_kwh": np.float64,
}
"""A rolling portfolio's statements, under the names of their fields of `Sessions`. NaN is stored as NULL."""
_RUN: dict[str, DTypeLike] = {
    "position": np.int64,
    "start_utc": np.int64,
    "end_utc": np.int64,
    "power_kw": np.float64,
}


def cohort_rows(
    portfolio: Portfolio, policy: Policy, day: dt.date, kind: Kind
) -> dict[str, Columns] | None:
    """Return a cohort's columns in `sessions` and `runs`, or `None` if there is no such cohort."""
    table, next_day = portfolio.table, portfolio.next_delivery_day
    chosen = table.arriving_on(day, kind)
    if kind == Kind.FORECAST and next_day and day < next_day:
        chosen &= table.is_open  # A forecast session that is past is of no further use.
    if not (chosen.any() or kind in portfolio.day(day).cohorts):
        return None
    # Open sessions keep their order, which breaks the schedulers' ties.
    rank, table = np.where(table.is_open, np.cumsum(table.is_open), 0)[chosen], table.where(chosen)
    columns: Columns = {"position": np.arange(len(table)), "number": table.numbers}
    columns |= _session_columns(table.sessions)
    if policy.plans_whole_days:
        starts = {"start_slot": table.start_slots} if table.plans_sent.any() else {}
        return {"sessions": columns | starts}
    columns |= {name: getattr(table.sessions, field) for name, field in _VEHICLE.items()}
    columns |= {name: getattr(table, field) for name, (field, _) in _SCHEDULING.items()}
    columns |= dict(zip(_STATED, table.sessions.statements(), strict=True))
    runs = table.plans
    run_columns = zip(
        _RUN, (runs.session, runs.start_utc, runs.end_utc, runs.power_kw), strict=True
    )
    return {"sessions": columns | {"rank": rank}, "runs": dict(run_columns)}


def _session_columns(sessions: Sessions) -> Columns:
    """Return the columns that describe stays. One that no session has a value in is left out."""
    columns: Columns = {
        "id": sessions.ids.astype(object),
        "arrival_utc": sessions.arrival_utc,
        "departure_utc": sessions.departure_utc,
        "energy_kwh": sessions.energy_kwh,
        "power_kw": sessions.power_kw,
    }
    for name, field in _NAMES.items():
        if (texts := getattr(sessions, field)) is not None and (texts != "").any():
            columns[name] = texts.astype(object)
    if sessions.connectors is not None and (sessions.connectors != UNSTATED).any():
        columns["connector"] = sessions.connectors
    if sessions.driver_keys is not None and (sessions.ids == "").all():
        weights = np.ones(len(sessions)) if sessions.weights is None else sessions.weights
        columns |= {"driver_key": sessions.driver_keys, "weight": weights}
    if (profiles := sessions.profiles) and profiles.lengths.any():
        slices_kw = np.split(profiles.slices_kw, profiles.bounds[1:-1])
        columns["profile_json"] = np.array([json.dumps(kw.tolist()) for kw in slices_kw], object)
        columns["slice_h"] = profiles.slice_h
    return columns


def write_cohort(
    db: Database,
    policy: Policy,
    portfolio: Portfolio,
    day: dt.date,
    kind: Kind,
    tables: dict[str, Columns] | None,
) -> None:
    """Replace a cohort by these `cohort_rows`, or delete it."""
    query = "SELECT id FROM cohorts WHERE policy = ? AND arrival_day = ? AND kind = ?"
    for old in db.rows(query, policy.name, str(day), kind.name):
        db.execute("DELETE FROM runs WHERE cohort_id = ?", old["id"])
        db.execute("DELETE FROM sessions WHERE cohort_id = ?", old["id"])
        db.execute("DELETE FROM cohorts WHERE id = ?", old["id"])
    if tables is None:
        return
    cohort = {
        "policy": policy.name,
        "arrival_day": str(day),
        "kind": kind.name,
        "timezone": portfolio.day(day).cohorts.get(kind, portfolio.table.sessions.timezone),
        "slot_minutes": portfolio.rules.slot_minutes,
        "has_open": np.any(tables["sessions"].get("is_open", False)),
    }
    cohort_id = db.insert("cohorts", cohort)
    for name, columns in tables.items():
        db.insert_columns(name, columns, cohort_id)


def read_sessions(db: Database, cohorts: list[Row], policy: Policy, terms: Terms) -> SessionTable:
    """Return the sessions of these rows of `cohorts`, in the time zone of the last."""
    tables, ranks = [SessionTable.empty(terms.site_timezone)], [np.empty(0, np.int64)]
    for cohort in cohorts:
        first = db.rows("SELECT * FROM sessions WHERE cohort_id = ? LIMIT 1", cohort["id"])
        if not first:
            continue
        types = _STAY | dict.fromkeys([*_NAMES, "profile_json"], object) | {"slice_h": np.float64}
        types |= dict.fromkeys(
            [*_VEHICLE, "connector", "start_slot", "rank", "driver_key"], np.int64
        )
        types |= {"weight": np.float64}
        present = {name: dtype for name, dtype in types.items() if first[0][name] is not None}
        if not policy.plans_whole_days:
            present |= _STATED | {name: dtype for name, (_, dtype) in _SCHEDULING.items()}
        columns = db.columns("sessions", present, cohort["id"])
        table = _table_from(columns, cohort, terms)
        if not policy.plans_whole_days:
            state: dict[str, Any] = {
                field: columns[name] for name, (field, _) in _SCHEDULING.items()
            }
            runs = Schedule(*db.columns("runs", _RUN, cohort["id"]).values())
            sessions = replace(
                table.sessions,
                stated_departure_utc=columns["stated_departure_utc"],
                stated_energy_kwh=columns["stated_energy_kwh"],
                driver_keys=columns.get("driver_key"),
                weights=columns.get("weight"),
            )
            table = replace(table, sessions=sessions, plans=runs, **state)
            ranks.append(columns["rank"])
        tables.append(table)
    table = SessionTable.joined(tables)
    return table if policy.plans_whole_days else table.sorted_by(np.concatenate(ranks), table.days)


def _table_from(columns: Columns, cohort: Row, terms: Terms) -> SessionTable:
    """Return a cohort's sessions, with the plans that any start slots give."""
    day, rules = dt.date.fromisoformat(cohort["arrival_day"]), terms.config.market
    optional: dict[str, Any] = {
        field: columns.get(name) for name, field in (_NAMES | _VEHICLE).items()
    }
    if "profile_json" in columns:
        slices_kw = list(map(json.loads, columns["profile_json"]))
        optional["profiles"] = Profiles.of(slices_kw, columns["slice_h"])
    sessions = Sessions(
        columns["id"],
        columns["arrival_utc"],
        columns["departure_utc"],
        columns["energy_kwh"],
        columns["power_kw"],
        cohort["timezone"],
        connectors=columns.get("connector"),
        **optional,
    )
    kind, settings = Kind[cohort["kind"]], terms.config.dispatch
    table = SessionTable.of_new(sessions, kind, day.toordinal(), 0, 0, Sites(), settings)
    table = replace(table, numbers=columns["number"])
    if sessions.can_pause is not None:  # The settings of today must not overrule what was fixed.
        table = replace(table, sessions=sessions)
    if (starts := columns.get("start_slot")) is None:
        return table
    grid = TimeGrid.of_days(day, AUCTIONS, cohort["slot_minutes"], rules.timezone)
    plans = Cohort(day, grid, sessions).schedule(starts)
    return replace(table, plans=plans, start_slots=starts, plans_sent=np.ones(len(table), np.int64))
