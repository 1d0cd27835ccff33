"""The exchange's list of our trades in one auction."""

import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.auction_replies import (
    TIMES,
    are_ours,
    deliveries_utc,
    keys_in,
    reply_table,
    texts_in,
)
from flexagg.formats.auction_requests import CONTRACT_MINUTES, NO_PORTFOLIO, Auction
from flexagg.formats.tabular.numbers import numbers
from flexagg.formats.tabular.sheets import read_document
from flexagg.formats.tabular.table import Table
from flexagg.market.position import Position
from flexagg.market.settlement import value_eur
from flexagg.model.arrays import Floats, Mask, Texts
from flexagg.trading.state import Outcome, Purchase

_SIGNS = {"buy": 1, "0": 1, "sell": -1, "1": -1}
_REQUIRED = ("contractId", "volume", "price")
_OPTIONAL = (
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

log = logging.getLogger(__name__)


def traded_outcome(
    path: Path | None, purchase: Purchase, auction: Auction, *, all_rejected: bool
) -> tuple[Outcome, float]:
    """Read what was bought, and by how many kWh that differs from the orders.

    An order with no trade was rejected. A reply without any trade means that no results are
    out, unless the user says `all_rejected`.
    """
    table = reply_table(read_document(path), "trades", _REQUIRED, _OPTIONAL) if path else None
    if table is not None:
        _keep_ours(table, auction)
        if "notavailable" in keys_in(table, "status"):
            raise InputError(
                f"{path} says that there are no results yet. Ask the exchange again later."
            )
        if len(table) and all_rejected:
            raise InputError(f"{path} lists trades. Leave out --all-rejected.")
        if len(table):
            return _outcome(table, purchase, auction)
    if not all_rejected and (purchase.orders or purchase.curve_kw.any()):
        raise InputError(
            f"{path} lists no trade, which is the reply while there are no results yet. Ask the "
            "exchange again later; or, if nothing was bought, give --all-rejected."
        )
    nothing = Position(purchase.grid, np.zeros(purchase.grid.slots), 0.0)
    return Outcome(dict.fromkeys(order.name for order in purchase.orders), nothing), 0.0


def _outcome(table: Table, purchase: Purchase, auction: Auction) -> tuple[Outcome, float]:
    volumes_kw, prices_eur_mwh = _volumes_kw(table), _prices_eur_mwh(table, auction)
    trade_ids, shares = texts_in(table, "tradeId"), _slot_shares(table, purchase, auction)
    table.fault(
        pd.Index(trade_ids).duplicated() & (trade_ids != ""), "this tradeId is listed above"
    )
    # The exchange's rounding leaves small trades that belong to no order, and may be sales.
    is_residual = _are_of_kind(table, "roundingresidual")
    names = np.where(_are_of_kind(table, "curve") | is_residual, "", texts_in(table, "name"))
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
    apart_kw = np.abs(for_orders_kw @ shares - purchase.bought_kw(accepted))
    paid_eur = value_eur(volumes_kw * shares.sum(axis=1), prices_eur_mwh, purchase.grid.slot_h)
    is_preliminary = bool(np.isin(keys_in(table, "status"), _PRELIMINARY).any())
    position = Position(purchase.grid, volumes_kw @ shares, paid_eur)
    return Outcome(accepted, position, is_preliminary), float(
        apart_kw.sum()
    ) * purchase.rules.slot_h


def _are_of_kind(table: Table, kind: str) -> Mask:
    columns = ("orderType", "orderResultType", "name")
    return np.asarray(np.any([keys_in(table, name) == kind for name in columns], axis=0))


def _volumes_kw(table: Table) -> Floats:
    """Return each trade's volume. A sale is negative."""
    volumes_kw, sides = (
        1000 * numbers(table, table.columns("volume")[0], "MW"),
        keys_in(table, "side"),
    )
    signs = np.array([_SIGNS.get(side, np.nan) for side in sides], dtype=np.float64)
    table.fault(np.isnan(signs) & (sides != ""), "the side must be Buy or Sell")
    return np.where(sides == "", volumes_kw, signs * np.abs(volumes_kw))


def _prices_eur_mwh(table: Table, auction: Auction) -> Floats:
    """Return each trade's price. One that names no currency is in the portfolio's."""
    is_own = are_ours(table, "currencyCode", auction.currency)
    table.fault(
        ~is_own & ~are_ours(table, "currencyCode", "EUR"),
        f"the currency must be {auction.currency}, as the bid's was; convert the prices, and give "
        "later bids --contracts, which names the portfolio's currency",
    )
    prices = numbers(table, table.columns("price")[0], f"{auction.currency}/MWh")
    return prices / np.where(is_own, auction.exchange_rate, 1)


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
    ours, whose = are_ours(table, "areaCode", auction.area), f"area {auction.area}"
    if auction.portfolio != NO_PORTFOLIO:
        ours &= are_ours(table, "portfolio", auction.portfolio)
        whose += f" and portfolio {auction.portfolio}"
    if len(table) and not ours.any():
        raise InputError(f"{table.source} has no trade of the bid's {whose}. Give that list.")
    ours &= ~np.isin(keys_in(table, "status"), ["cancelled", "canceled", "rejected"])
    if not ours.all():
        log.warning(
            "%s: %d trades are passed over: they are cancelled, rejected, or not of %s.",
            *(table.source, (~ours).sum(), whose),
        )
    table.keep(ours)


def _slot_shares(table: Table, purchase: Purchase, auction: Auction) -> Floats:
    """Return the part of each slot (columns) that each trade covers: by its times, else by its contract."""
    edges = purchase.grid.edges_utc
    spans_s = [_span_s(name, purchase, auction) for name in texts_in(table, "contractId")]
    stated = np.array(deliveries_utc(table))
    starts, ends = np.where(np.isnan(stated.sum(axis=0)), edges[0] + np.array(spans_s).T, stated)
    inside = (starts >= edges[0]) & (ends <= edges[-1]) & (starts < ends)
    table.fault(
        ~inside, f"it is no contract of {purchase.day}; check the date", table.find("contractId")
    )
    covered = np.minimum(ends[:, None], edges[1:]) - np.maximum(starts[:, None], edges[:-1])
    shares: Floats = covered.clip(min=0) / np.diff(edges)
    return shares


def _span_s(contract: str, purchase: Purchase, auction: Auction) -> tuple[float, float]:
    """Return when a contract starts and ends, from the day's start. It is NaN for an unknown one.

    An id of the documented pattern counts with or without its ending, which gives its length.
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
