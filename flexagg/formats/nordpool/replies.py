"""Read the replies of Nord Pool's Auction API: an auction's contracts, and our trades in it."""

import datetime as dt
import logging
import re
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.nordpool.requests import CONTRACT_MINUTES, NO_PORTFOLIO, Auction
from flexagg.formats.tabular.currencies import DKK_PER_EUR
from flexagg.formats.tabular.numbers import numbers
from flexagg.formats.tabular.sheets import Document, read_document
from flexagg.formats.tabular.table import Table, find_table, key
from flexagg.formats.tabular.times import stamps
from flexagg.market.purchase import Outcome, Purchase
from flexagg.market.settlement import Position, value_eur
from flexagg.model.arrays import Floats, Mask, Texts
from flexagg.model.time_grid import time_text

TIMES = ("deliveryStart", "deliveryEnd")
_ALSO_NAMED = {
    "name": ("block", "block name"),
    "areaCode": ("area", "zone"),
    "currencyCode": ("currency",),
}
_SIGNS = {"buy": 1, "0": 1, "sell": -1, "1": -1}
_TRADE_COLUMNS = ("contractId", "volume", "price")
_OPTIONAL_TRADE_COLUMNS = (
    "name",
    "side",
    "areaCode",
    "portfolio",
    "currencyCode",
    "orderType",
    "orderResultType",
    "status",
    "tradeId",
    *TIMES,
)
_PRELIMINARY = ("preliminaryresults", "preliminary", "initialprice")
_MAY_TRADE, _MAY_NOT_TRADE = ("write", "readwrite"), ("none", "read", "readonly")
"""Nord Pool's intraday API has NONE, READ and WRITE. The Auction API's values are unconfirmed."""

Fields = dict[str, Any]
"""A JSON object whose field names have gone through `key`."""

log = logging.getLogger(__name__)


class ResultNotOutError(InputError):
    """The exchange's reply shows that the auction has no result yet."""


def read_contracts(
    path: Path, purchase: Purchase, auction: Auction, exchange_rate: float | None
) -> tuple[Auction, list[str]]:
    """Read an auction's contracts and terms, and refuse a purchase that it would refuse.

    Parameters
    ----------
    path : Path
        The exchange's reply, or a table of contracts.
    purchase : Purchase
    auction : Auction
        It gives the area, the portfolio, and defaults for what the reply leaves out.
    exchange_rate : float or None
        The price of one euro in the portfolio's currency.

    Returns
    -------
    auction : Auction
        The auction with the longest contracts that divide a slot and fill the day.
    warnings : list of str
        The reasons why it may refuse the purchase all the same.
    """
    document = read_document(path)
    table = _reply_table(document, "contracts", ("id", *TIMES), ("areaCode",))
    table.keep(_matches_or_blank(table, "areaCode", auction.area))
    starts, ends = _deliveries_utc(table)
    ids = _texts_in(table, "id")
    table.fault(np.isnan(starts + ends), "write deliveryStart and deliveryEnd as times")
    table.fault(ids == "", "the id is empty")
    table.check()
    begin, end = purchase.grid.start_utc, purchase.grid.end_utc
    for minutes in (m for m in (60, 30, 15) if m <= purchase.rules.slot_minutes):
        rows = pd.DataFrame({"start": starts, "id": ids})[ends - starts == 60 * minutes]
        rows = rows[rows["start"].between(begin, end - 1)].drop_duplicates().sort_values("start")
        if rows["start"].tolist() == list(range(begin, end, 60 * minutes)) and rows["id"].is_unique:
            whole = document.json
            fields = _fields_of(whole[0] if isinstance(whole, list) and len(whole) == 1 else whole)
            auction = replace(auction, contracts=tuple(rows["id"]))
            return _with_terms(auction, purchase, fields, path, exchange_rate)
    zone, found = purchase.rules.timezone, f"none for {auction.area}"
    if len(table):
        lengths = " and ".join(f"{m:g}" for m in np.unique(ends - starts) / 60)
        span = f"{time_text(int(starts.min()), zone)} to {time_text(int(ends.max()), zone)}"
        found = f"{len(table)} of {lengths} minutes, from {span}"
    raise InputError(
        f"{path} must list one contract for each {purchase.rules.slot_minutes} minutes of "
        f"{purchase.day}, and has {found}. Give that day's auction; for longer contracts, give "
        "`slot_minutes=`."
    )


def _with_terms(
    auction: Auction, purchase: Purchase, fields: Fields, path: Path, exchange_rate: float | None
) -> tuple[Auction, list[str]]:
    """Return the auction with its reply's id, portfolio, currency and price bounds, and warnings."""
    if not fields.get("id"):
        log.info("%s gives no auction id, so %s is unconfirmed.", path, auction.id)
    _require_open(fields, path)
    _require_order_types(fields, purchase, path)
    portfolio = _portfolio(fields, auction.portfolio, path)
    warnings = [
        *_check_permission(portfolio, path),
        *_check_closing_time(fields, purchase.rules.timezone, path),
    ]
    _require_area(portfolio, auction.area, purchase, path)
    currency = str(portfolio.get("currency") or "EUR").strip().upper()
    rate = _exchange_rate(currency, exchange_rate, path)
    bounds = _bounds(fields, currency, path)
    if bounds is None and currency != "EUR":
        raise InputError(
            f"{path}: the portfolio trades in {currency}, and `currencies` has no price bounds for "
            "that. Give the exchange's whole reply."
        )
    low, high = bounds or auction.bounds_eur_mwh
    auction = replace(
        auction,
        id=str(fields.get("id") or auction.id),
        portfolio=str(portfolio.get("name") or auction.portfolio),
        bounds_eur_mwh=(low / rate, high / rate),
        currency=currency,
        exchange_rate=rate,
    )
    return auction, warnings


def _listed(fields: Fields, name: str) -> list[Fields]:
    return list(filter(None, _inner_rows(fields.get(name), name, {})))


def _require_open(fields: Fields, path: Path) -> None:
    if (state := fields.get("state")) is not None and key(str(state)) not in ("open", "0"):
        raise InputError(
            f"{path}: the auction's state is {state}, so it takes no orders. Ask the exchange for it "
            "again while it is open; or, to rehearse, leave out `contracts=`."
        )


def _check_closing_time(fields: Fields, timezone: str, path: Path) -> list[str]:
    """Return a warning if the auction has closed by this computer's clock.

    It is not an error, because a past day may be rehearsed with a saved reply.
    """
    if not (stated := fields.get("closeforbidding")):
        return []
    try:
        closes = dt.datetime.fromisoformat(str(stated).strip())
        closes_utc = int(closes.replace(tzinfo=closes.tzinfo or dt.UTC).timestamp())
        closing_text = time_text(closes_utc, timezone)
    except (ValueError, OverflowError, OSError):
        return [
            f"{path}: closeForBidding is {str(stated)[:40]!r}, so whether the auction is still open "
            "was not checked. Write it as a time, such as 2024-10-23T10:00:00Z."
        ]
    if time.time() < closes_utc:
        return []
    return [
        f"{path}: the auction's closeForBidding, {closing_text}, has passed by this computer's "
        "clock. The orders are written, but it is too late to send them."
    ]


def _require_order_types(fields: Fields, purchase: Purchase, path: Path) -> None:
    if not isinstance(kinds := fields.get("availableordertypes"), list) or not kinds:
        return
    names = ", ".join(str(_fields_of(kind).get("name", kind)) for kind in kinds)
    for kind, is_needed, hint in (
        ("block", bool(purchase.orders), "Use `strategy=forecast`, which needs none"),
        ("curve", purchase.curve_kw.any(), "Give an auction that does"),
    ):
        if is_needed and kind not in names.lower():
            raise InputError(f"{path}: the auction takes no {kind} orders, only {names}. {hint}.")


def _portfolio(fields: Fields, wanted: str, path: Path) -> Fields:
    """Return our portfolio, if the reply lists any. A single one need not be named."""
    listed = _listed(fields, "portfolios")
    ours = [
        portfolio
        for portfolio in listed
        if wanted == NO_PORTFOLIO
        or wanted.casefold() in (str(portfolio.get(name)).casefold() for name in ("name", "id"))
    ]
    if listed and len(ours) != 1:
        names = ", ".join(repr(portfolio.get("name")) for portfolio in listed)
        raise InputError(
            f"{path} lists the portfolios {names}. Name one of them with `portfolio=`."
        )
    return ours[0] if ours else {}


def _check_permission(portfolio: Fields, path: Path) -> list[str]:
    """Refuse a portfolio in which the user may not trade, and return a warning if that is unclear."""
    permission = portfolio.get("permission")
    if permission in (None, "") or key(str(permission)) in _MAY_TRADE:
        return []
    found = f"{path}: your permission for the portfolio {portfolio.get('name')} is {permission!r}"
    if key(str(permission)) in _MAY_NOT_TRADE:
        raise InputError(
            f"{found}, which does not allow trading. Give another `portfolio=`, or ask the exchange "
            "for permission to write; or, to rehearse, leave out `contracts=`."
        )
    return [f"{found}, which flexagg does not know. Check that it allows trading."]


def _require_area(portfolio: Fields, area: str, purchase: Purchase, path: Path) -> None:
    """Refuse an area that the portfolio does not trade, or a curve outside its volume limits there."""
    areas, name = _listed(portfolio, "areas"), portfolio.get("name")
    ours = next((entry for entry in areas if key(str(entry.get("code"))) == key(area)), None)
    if areas and ours is None:
        codes = ", ".join(str(entry.get("code")) for entry in areas)
        raise InputError(
            f"{path}: the portfolio {name} trades {codes}, and not {area}. Give another "
            "`portfolio=` or `zone=`."
        )
    low, high = (
        _number(ours or {}, limit, default, path)
        for limit, default in (("curveMinVolumeLimit", -np.inf), ("curveMaxVolumeLimit", np.inf))
    )
    volumes_mw = (purchase.curve_kw / 1000).round(9)
    if (outside := (volumes_mw > 0) & ((volumes_mw < low) | (volumes_mw > high))).any():
        slot = np.argmax(outside)
        raise InputError(
            f"{path}: the curve order buys {volumes_mw[slot]:g} MW at "
            f"{time_text(int(purchase.grid.starts_utc[slot]), purchase.rules.timezone)}, and the volume "
            f"limits of the portfolio {name} are {low:g} to {high:g} MW. Change them at the exchange."
        )


def _exchange_rate(currency: str, given: float | None, path: Path) -> float:
    if currency == "EUR":
        return 1.0
    if given is None and currency != "DKK":
        raise InputError(
            f"{path}: the portfolio trades in {currency}. Give `portfolio_exchange_rate=` with the "
            "price of one euro in that currency."
        )
    rate, peg = given or DKK_PER_EUR, ", the peg" * (given is None)
    log.info(
        "The portfolio trades in %s. Prices are converted at %g a euro%s.", currency, rate, peg
    )
    return rate


def _bounds(fields: Fields, currency: str, path: Path) -> tuple[float, float] | None:
    for entry in _listed(fields, "currencies"):
        if str(entry.get("currencycode")).upper() == currency:
            low, high = (_number(entry, name, np.nan, path) for name in ("minPrice", "maxPrice"))
            if not -np.inf < low < high < np.inf:
                raise InputError(f"{path}: give {currency} a minPrice and a higher maxPrice.")
            return low, high
    return None


def _number(fields: Fields, name: str, default: float, path: Path) -> float:
    try:
        return default if (value := fields.get(key(name))) is None else float(value)
    except (TypeError, ValueError):
        raise InputError(f"{path}: {name} is {str(value)[:40]!r}. Write it as a number.") from None


def traded_outcome(
    path: Path | None, purchase: Purchase, auction: Auction, *, all_rejected: bool
) -> tuple[Outcome, float]:
    """Read what was bought in an auction. An order without a trade was rejected.

    Parameters
    ----------
    path : Path or None
        The exchange's reply, or a table of trades.
    purchase : Purchase
        The orders that were sent.
    auction : Auction
    all_rejected : bool
        The user confirms that nothing was bought. Otherwise a reply without trades means that the
        results are not yet published.

    Returns
    -------
    outcome : Outcome
        The accepted blocks and the position.
    difference_kwh : float
        The energy by which the trades differ from the accepted orders, in kWh.
    """
    table = (
        _reply_table(read_document(path), "trades", _TRADE_COLUMNS, _OPTIONAL_TRADE_COLUMNS)
        if path
        else None
    )
    if table is not None:
        _keep_ours(table, auction)
        if "notavailable" in _keys_in(table, "status"):
            raise ResultNotOutError(
                f"{path} says that there are no results yet. Ask the exchange again later."
            )
        if len(table) and all_rejected:
            raise InputError(f"{path} lists trades. Leave out `all_rejected=True`.")
        if len(table):
            return _outcome(table, purchase, auction)
    if not all_rejected and (purchase.orders or purchase.curve_kw.any()):
        raise ResultNotOutError(
            f"{path} lists no trade, which is the reply while there are no results yet. Ask the "
            "exchange again later; or, if nothing was bought, give `all_rejected=True`."
        )
    nothing = Position(purchase.grid, np.zeros(purchase.grid.slots), 0.0)
    return Outcome(dict.fromkeys(order.name for order in purchase.orders), nothing), 0.0


def _outcome(table: Table, purchase: Purchase, auction: Auction) -> tuple[Outcome, float]:
    volumes_kw, prices_eur_mwh = _volumes_kw(table), _prices_eur_mwh(table, auction)
    trade_ids, shares = _texts_in(table, "tradeId"), _slot_shares(table, purchase, auction)
    table.fault(
        pd.Index(trade_ids).duplicated() & (trade_ids != ""), "this tradeId is listed above"
    )
    # The exchange's rounding leaves small trades that belong to no order, and may be sales.
    is_residual = _are_of_kind(table, "roundingresidual")
    names = np.where(_are_of_kind(table, "curve") | is_residual, "", _texts_in(table, "name"))
    accepted = _accepted_blocks(table, names, volumes_kw, purchase)
    table.check()

    for_orders_kw = volumes_kw * ~is_residual
    if (for_orders_kw @ shares < 0).any():
        raise InputError(
            f"{table.source} sells more than it buys. Write purchases as positive, or add a column `side`."
        )
    if (
        purchase.orders
        and (for_orders_kw * (names == "") @ shares > purchase.curve_kw + 1e-6).any()
    ):
        raise InputError(
            f"{table.source}: the trades without a block's name exceed the curve order. Add a column "
            "`name` with the name of each trade's block, empty for the curve."
        )
    difference_kw = np.abs(for_orders_kw @ shares - purchase.bought_kw(accepted))
    paid_eur = value_eur(volumes_kw * shares.sum(axis=1), prices_eur_mwh, purchase.grid.slot_h)
    is_preliminary = bool(np.isin(_keys_in(table, "status"), _PRELIMINARY).any())
    position = Position(purchase.grid, volumes_kw @ shares, paid_eur)
    return Outcome(accepted, position, is_preliminary), float(
        difference_kw.sum()
    ) * purchase.rules.slot_h


def _are_of_kind(table: Table, kind: str) -> Mask:
    columns = ("orderType", "orderResultType", "name")
    return np.asarray(np.any([_keys_in(table, name) == kind for name in columns], axis=0))


def _volumes_kw(table: Table) -> Floats:
    """Return each trade's volume. A sale is negative."""
    volumes_kw, sides = (
        1000 * numbers(table, table.columns("volume")[0], "MW"),
        _keys_in(table, "side"),
    )
    signs = np.array([_SIGNS.get(side, np.nan) for side in sides], dtype=np.float64)
    table.fault(np.isnan(signs) & (sides != ""), "the side must be Buy or Sell")
    return np.where(sides == "", volumes_kw, signs * np.abs(volumes_kw))


def _prices_eur_mwh(table: Table, auction: Auction) -> Floats:
    """Return each trade's price. One that names no currency is in the portfolio's."""
    in_portfolio_currency = _matches_or_blank(table, "currencyCode", auction.currency)
    table.fault(
        ~in_portfolio_currency & ~_matches_or_blank(table, "currencyCode", "EUR"),
        f"the currency must be {auction.currency}, as the bid's was; convert the prices, and give "
        "later bids `contracts=`, which names the portfolio's currency",
    )
    prices = numbers(table, table.columns("price")[0], f"{auction.currency}/MWh")
    return prices / np.where(in_portfolio_currency, auction.exchange_rate, 1)


def _accepted_blocks(
    table: Table, names: Texts, volumes_kw: Floats, purchase: Purchase
) -> dict[str, int | None]:
    accepted: dict[str, int | None] = dict.fromkeys(order.name for order in purchase.orders)
    known = names == ""
    for order in purchase.orders:
        for block in range(len(order.blocks_kw)):
            known |= (rows_of_block := names == order.block_name(block))
            if (traded := rows_of_block & (volumes_kw != 0)).any():
                table.fault(
                    traded & (accepted[order.name] is not None), f"a second block of {order.name}"
                )
                accepted[order.name] = block
    table.fault(
        ~known, f"its name is no block of the bid for {purchase.day}; check the date, or remove it"
    )
    return accepted


def _keep_ours(table: Table, auction: Auction) -> None:
    ours, whose = _matches_or_blank(table, "areaCode", auction.area), f"area {auction.area}"
    if auction.portfolio != NO_PORTFOLIO:
        ours &= _matches_or_blank(table, "portfolio", auction.portfolio)
        whose += f" and portfolio {auction.portfolio}"
    if len(table) and not ours.any():
        raise InputError(f"{table.source} has no trade of the bid's {whose}. Give that list.")
    ours &= ~np.isin(_keys_in(table, "status"), ["cancelled", "canceled", "rejected"])
    if not ours.all():
        log.warning(
            "%s: %d trades are passed over: they are cancelled, rejected, or not of %s.",
            *(table.source, (~ours).sum(), whose),
        )
    table.keep(ours)


def _slot_shares(table: Table, purchase: Purchase, auction: Auction) -> Floats:
    """Return the part of each slot (columns) that each trade covers: by its times, else by its contract."""
    edges = purchase.grid.edges_utc
    spans_s = [_span_s(name, purchase, auction) for name in _texts_in(table, "contractId")]
    stated = np.array(_deliveries_utc(table))
    starts, ends = np.where(np.isnan(stated.sum(axis=0)), edges[0] + np.array(spans_s).T, stated)
    inside = (starts >= edges[0]) & (ends <= edges[-1]) & (starts < ends)
    table.fault(
        ~inside, f"it is no contract of {purchase.day}; check the date", table.find("contractId")
    )
    covered = np.minimum(ends[:, None], edges[1:]) - np.maximum(starts[:, None], edges[:-1])
    shares: Floats = covered.clip(min=0) / np.diff(edges)
    return shares


def _span_s(contract: str, purchase: Purchase, auction: Auction) -> tuple[float, float]:
    """Return a contract's start and end in seconds from the day's start, or NaN for an unknown one.

    An id of the documented pattern is recognised with or without the suffix that gives its length.
    """
    length_s = (purchase.grid.end_utc - purchase.grid.start_utc) / len(auction.contracts)
    pattern = rf".+-{purchase.day:%Y%m%d}-([0-9]{{1,3}})(?:_({'|'.join(CONTRACT_MINUTES)}))?"
    if contract in auction.contracts:
        number = auction.contracts.index(contract) + 1
    elif match := re.fullmatch(pattern, contract):
        number, length_s = int(match[1]), 60 * CONTRACT_MINUTES.get(match[2], 0) or length_s
    else:
        return np.nan, np.nan
    return (number - 1) * length_s, number * length_s


def _reply_table(
    document: Document, inner: str, required: tuple[str, ...], optional: tuple[str, ...]
) -> Table:
    """Return a table of the objects listed under `inner` in a JSON reply, or the document's own table."""
    if document.json is not None:
        names = (*required, *optional)
        rows = [
            {name: row.get(key(name)) for name in names}
            for row in _inner_rows(document.json, inner, {})
        ]
        if not rows or any(row[required[0]] for row in rows):
            return Table.of_records(document.source, rows, names)
    elif (table := find_table(document, lambda keys: {*map(key, required)} <= {*keys})) is not None:
        return table
    raise InputError(
        f"{document.source} lists no {inner}. Give the exchange's reply, or a table with the "
        f"columns {', '.join(required)}."
    )


def _inner_rows(value: Any, inner: str, above: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the innermost objects, each with the fields of its parents other than their ids and times."""
    if isinstance(value, list):
        for item in value:
            yield from _inner_rows(item, inner, above)
    elif inner in (fields := _fields_of(value)):
        shared = {
            name: v for name, v in fields.items() if name not in (inner, "id", *map(key, TIMES))
        }
        yield from _inner_rows(fields[inner] or [], inner, above | shared)
    else:
        yield above | fields


def _fields_of(value: Any) -> dict[str, Any]:
    return {key(name): item for name, item in value.items()} if isinstance(value, Mapping) else {}


def _texts_in(table: Table, name: str) -> Texts:
    return table.texts_or_blanks(name, *_ALSO_NAMED.get(name, ()))


def _keys_in(table: Table, name: str) -> Texts:
    return np.array([key(cell) for cell in _texts_in(table, name)], dtype=object)


def _matches_or_blank(table: Table, name: str, wanted: str) -> Mask:
    """Return a mask of the rows whose cell in this column is `wanted` or empty."""
    return np.isin(_keys_in(table, name), ["", key(wanted)])


def _deliveries_utc(table: Table) -> list[Floats]:
    """Return each row's start and end. The API's times are UTC, with or without a Z."""
    if len(table) == 0 or any(table.find(name) is None for name in TIMES):
        return [np.full(len(table), np.nan)] * 2
    return [times.utc("UTC") for times in stamps(table, [[c] for c in table.columns(*TIMES)])]
