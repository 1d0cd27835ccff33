"""What Nord Pool's Auction API answers: an auction's contracts, and our trades. Or those as tables."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.auction_requests import NO_PORTFOLIO, Auction
from flexagg.formats.tabular.numbers import numbers
from flexagg.formats.tabular.sheets import Document, read_document
from flexagg.formats.tabular.table import Table, find_table, key
from flexagg.formats.tabular.times import stamps
from flexagg.market.position import Position
from flexagg.market.settlement import value_eur
from flexagg.model.arrays import Floats, Mask, Texts
from flexagg.model.time_grid import time_text
from flexagg.trading.state import Outcome, Purchase

_TIMES = ("deliveryStart", "deliveryEnd")
_SIGNS = {"buy": 1, "0": 1, "sell": -1, "1": -1}
_ABOUT_TRADES = (
    "name",
    "side",
    "areaCode",
    "portfolio",
    "currencyCode",
    "orderResultType",
    "status",
    "tradeId",
)
_ALSO_NAMED = {
    "name": ("block", "block name"),
    "areaCode": ("area", "zone"),
    "currencyCode": ("currency",),
}

log = logging.getLogger(__name__)


def read_contracts(path: Path, purchase: Purchase, auction: Auction) -> Auction:
    """Return the auction with the file's ids: the longest contracts that divide a slot and fill the day."""
    document = read_document(path)
    table = _table(document, "contracts", ("id", *_TIMES), ("areaCode",))
    table.keep(_ours(table, "areaCode", auction.area))
    starts, ends = _deliveries(table)
    ids = _texts(table, "id")
    table.fault(np.isnan(starts + ends), "write deliveryStart and deliveryEnd as times")
    table.fault(ids == "", "the id is empty")
    table.check()
    begin, end = purchase.grid.start_utc, purchase.grid.end_utc
    for minutes in (m for m in (60, 30, 15) if m <= purchase.rules.slot_minutes):
        rows = pd.DataFrame({"start": starts, "id": ids})[ends - starts == 60 * minutes]
        rows = rows[rows["start"].between(begin, end - 1)].drop_duplicates().sort_values("start")
        if rows["start"].tolist() == list(range(begin, end, 60 * minutes)) and rows["id"].is_unique:
            return _with_terms(replace(auction, contracts=tuple(rows["id"])), document)
    zone, found = purchase.rules.timezone, f"none for {auction.area}"
    if len(table):
        lengths = " and ".join(f"{m:g}" for m in np.unique(ends - starts) / 60)
        span = f"{time_text(int(starts.min()), zone)} to {time_text(int(ends.max()), zone)}"
        found = f"{len(table)} of {lengths} minutes, from {span}"
    raise InputError(
        f"{path} must list one contract for each {purchase.rules.slot_minutes} minutes of "
        f"{purchase.day}, and has {found}. Give that day's auction; for longer contracts, give "
        "--slot-minutes."
    )


def _with_terms(auction: Auction, document: Document) -> Auction:
    """Return the auction with the id and the price bounds that its own reply states."""
    whole = document.json
    fields = _fields(whole[0] if isinstance(whole, list) and len(whole) == 1 else whole)
    if not fields.get("id"):
        log.info("%s gives no auction id, so %s is unconfirmed.", document.source, auction.id)
    auction = replace(auction, id=str(fields.get("id") or auction.id))
    for currency in _rows(fields.get("currencies"), "currencies", {}):
        if currency.get("currencycode") == "EUR":
            try:
                bounds = float(currency["minprice"]), float(currency["maxprice"])
            except (KeyError, TypeError, ValueError):
                raise InputError(
                    f"{document.source}: give EUR a minPrice and a maxPrice, as numbers."
                ) from None
            auction = replace(auction, bounds_eur_mwh=bounds)
    return auction


def read_trades(path: Path, purchase: Purchase, auction: Auction) -> Outcome:
    """Read what was bought. An order with no trade was rejected."""
    required = ("contractId", "volume", "price")
    table = _table(read_document(path), "trades", required, (*_ABOUT_TRADES, *_TIMES))
    _keep_ours(table, auction)
    _, volume, price = table.columns(*required)
    volumes_kw, prices = 1000 * numbers(table, volume, "MW"), numbers(table, price, "EUR/MWh")
    sides, trade_ids = _keys(table, "side"), _texts(table, "tradeId")
    signs = np.array([_SIGNS.get(side, np.nan) for side in sides], dtype=np.float64)
    volumes_kw = np.where(sides == "", volumes_kw, signs * np.abs(volumes_kw))
    table.fault(np.isnan(signs) & (sides != ""), "the side must be Buy or Sell")
    table.fault(~_ours(table, "currencyCode", "EUR"), "the currency must be EUR")
    table.fault(
        pd.Index(trade_ids).duplicated() & (trade_ids != ""), "this tradeId is listed above"
    )
    shares = _slot_shares(table, purchase, auction)

    is_curve = (_keys(table, "orderResultType") == "curve") | (_keys(table, "name") == "curve")
    names = np.where(is_curve, "", _texts(table, "name"))
    accepted: dict[str, int | None] = dict.fromkeys(order.name for order in purchase.orders)
    known, ordered_kw = names == "", purchase.curve_kw.copy()
    for order in purchase.orders:
        for block, block_kw in enumerate(order.blocks_kw):
            known |= (rows_of_block := names == order.block_name(block))
            if (traded := rows_of_block & (volumes_kw != 0)).any():
                table.fault(
                    traded & (accepted[order.name] is not None), f"a second block of {order.name}"
                )
                accepted[order.name] = block
                ordered_kw += block_kw
    table.fault(
        ~known, f"its name is no block of the bid for {purchase.day}; check the date, or remove it"
    )
    table.check()
    bought_kw = volumes_kw @ shares
    if (bought_kw < 0).any():
        raise InputError(
            f"{path} sells more than it buys. Write purchases as positive, or add a column `side`."
        )
    if purchase.orders and (volumes_kw * (names == "") @ shares > purchase.curve_kw + 1e-6).any():
        raise InputError(
            f"{path}: the trades without a block's name exceed the curve order. Add a column `name` "
            "with the name of each trade's block, empty for the curve."
        )
    if (apart_kwh := np.abs(bought_kw - ordered_kw).sum() * purchase.rules.slot_h) > 1e-3:
        log.warning(
            "%s: the trades differ from the orders by %s kWh. The trades count.",
            path,
            f"{apart_kwh:,.1f}",
        )
    paid_eur = value_eur(volumes_kw * shares.sum(axis=1), prices, purchase.grid.slot_h)
    return Outcome(accepted, Position(purchase.grid, bought_kw, paid_eur))


def _keep_ours(table: Table, auction: Auction) -> None:
    ours, whose = _ours(table, "areaCode", auction.area), f"area {auction.area}"
    if auction.portfolio != NO_PORTFOLIO:
        ours &= _ours(table, "portfolio", auction.portfolio)
        whose += f" and portfolio {auction.portfolio}"
    if len(table) and not ours.any():
        raise InputError(f"{table.source} has no trade of the bid's {whose}. Give that list.")
    ours &= ~np.isin(_keys(table, "status"), ["cancelled", "canceled", "rejected"])
    if not ours.all():
        log.warning(
            "%s: %d trades are passed over: they are cancelled, rejected, or not of %s.",
            *(table.source, (~ours).sum(), whose),
        )
    table.keep(ours)


def _slot_shares(table: Table, purchase: Purchase, auction: Auction) -> Floats:
    """Return the part of each slot (columns) that each trade covers: by its times, else by its contract."""
    edges = np.append(purchase.grid.starts_utc, purchase.grid.end_utc)
    length = (edges[-1] - edges[0]) / len(auction.contracts)
    by_id = {
        contract: edges[0] + number * length for number, contract in enumerate(auction.contracts)
    }
    listed = np.array(
        [by_id.get(name, np.nan) for name in _texts(table, "contractId")], dtype=np.float64
    )
    starts, ends = _deliveries(table)
    timed = ~np.isnan(starts + ends)
    starts, ends = np.where(timed, starts, listed), np.where(timed, ends, listed + length)
    inside = (starts >= edges[0]) & (ends <= edges[-1]) & (starts < ends)
    table.fault(
        ~inside, f"it is no contract of {purchase.day}; check the date", table.find("contractId")
    )
    covered = np.minimum(ends[:, None], edges[1:]) - np.maximum(starts[:, None], edges[:-1])
    shares: Floats = covered.clip(min=0) / np.diff(edges)
    return shares


def _table(
    document: Document, inner: str, required: tuple[str, ...], optional: tuple[str, ...]
) -> Table:
    if document.json is not None:
        names = (*required, *optional)
        rows = [
            {name: row.get(key(name)) for name in names} for row in _rows(document.json, inner, {})
        ]
        if not rows or any(row[required[0]] for row in rows):
            return Table.of_records(document.source, rows, names)
    elif (table := find_table(document, lambda keys: {*map(key, required)} <= {*keys})) is not None:
        return table
    raise InputError(
        f"{document.source} lists no {inner}. Give the exchange's reply, or a table with the "
        f"columns {', '.join(required)}."
    )


def _rows(value: Any, inner: str, above: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the innermost objects, with what those around them state, but for their ids and times."""
    if isinstance(value, list):
        for item in value:
            yield from _rows(item, inner, above)
    elif inner in (fields := _fields(value)):
        shared = {
            name: v for name, v in fields.items() if name not in (inner, "id", *map(key, _TIMES))
        }
        yield from _rows(fields[inner] or [], inner, above | shared)
    else:
        yield above | fields


def _fields(value: Any) -> dict[str, Any]:
    return {key(name): item for name, item in value.items()} if isinstance(value, Mapping) else {}


def _texts(table: Table, name: str) -> Texts:
    column = table.find(name, *_ALSO_NAMED.get(name, ()))
    return np.full(len(table), "", dtype=object) if column is None else table.texts(column)


def _keys(table: Table, name: str) -> Texts:
    return np.array([key(cell) for cell in _texts(table, name)], dtype=object)


def _ours(table: Table, name: str, wanted: str) -> Mask:
    return np.isin(_keys(table, name), ["", key(wanted)])


def _deliveries(table: Table) -> list[Floats]:
    """Return each row's start and end. The API's times are UTC, with or without a Z."""
    if len(table) == 0 or any(table.find(name) is None for name in _TIMES):
        return [np.full(len(table), np.nan)] * 2
    return [one.utc("UTC") for one in stamps(table, [[c] for c in table.columns(*_TIMES)])]
