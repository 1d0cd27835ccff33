"""An auction as the exchange describes it: its contracts, and the terms for our portfolio."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.auction_replies import (
    TIMES,
    are_ours,
    deliveries_utc,
    fields_of,
    inner_rows,
    reply_table,
    texts_in,
)
from flexagg.formats.auction_requests import NO_PORTFOLIO, Auction
from flexagg.formats.tabular.sheets import read_document
from flexagg.formats.tabular.table import key
from flexagg.formats.tariffs.money import DKK_PER_EUR
from flexagg.model.time_grid import time_text
from flexagg.trading.state import Purchase

Fields = dict[str, Any]

log = logging.getLogger(__name__)


def read_contracts(
    path: Path, purchase: Purchase, auction: Auction, exchange_rate: float | None
) -> Auction:
    """Return the auction with the file's ids: the longest contracts that divide a slot and fill the day.

    It refuses a purchase that the auction would refuse. `exchange_rate` is the price of a euro in
    the portfolio's currency.
    """
    document = read_document(path)
    table = reply_table(document, "contracts", ("id", *TIMES), ("areaCode",))
    table.keep(are_ours(table, "areaCode", auction.area))
    starts, ends = deliveries_utc(table)
    ids = texts_in(table, "id")
    table.fault(np.isnan(starts + ends), "write deliveryStart and deliveryEnd as times")
    table.fault(ids == "", "the id is empty")
    table.check()
    begin, end = purchase.grid.start_utc, purchase.grid.end_utc
    for minutes in (m for m in (60, 30, 15) if m <= purchase.rules.slot_minutes):
        rows = pd.DataFrame({"start": starts, "id": ids})[ends - starts == 60 * minutes]
        rows = rows[rows["start"].between(begin, end - 1)].drop_duplicates().sort_values("start")
        if rows["start"].tolist() == list(range(begin, end, 60 * minutes)) and rows["id"].is_unique:
            whole = document.json
            fields = fields_of(whole[0] if isinstance(whole, list) and len(whole) == 1 else whole)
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
        "--slot-minutes."
    )


def _with_terms(
    auction: Auction, purchase: Purchase, fields: Fields, path: Path, exchange_rate: float | None
) -> Auction:
    """Return the auction with the id, portfolio, currency and price bounds that its reply states."""
    if not fields.get("id"):
        log.info("%s gives no auction id, so %s is unconfirmed.", path, auction.id)
    _require_open(fields, path)
    _require_order_types(fields, purchase, path)
    portfolio = _portfolio(fields, auction.portfolio, path)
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
    return replace(
        auction,
        id=str(fields.get("id") or auction.id),
        portfolio=str(portfolio.get("name") or auction.portfolio),
        bounds_eur_mwh=(low / rate, high / rate),
        currency=currency,
        exchange_rate=rate,
    )


def _listed(fields: Fields, name: str) -> list[Fields]:
    return list(filter(None, inner_rows(fields.get(name), name, {})))


def _require_open(fields: Fields, path: Path) -> None:
    if (state := fields.get("state")) is not None and key(str(state)) not in ("open", "0"):
        raise InputError(
            f"{path}: the auction's state is {state}, so it takes no orders. Ask the exchange for it "
            "again while it is open; or, to rehearse, leave out --contracts."
        )


def _require_order_types(fields: Fields, purchase: Purchase, path: Path) -> None:
    if not isinstance(kinds := fields.get("availableordertypes"), list) or not kinds:
        return
    names = ", ".join(str(fields_of(kind).get("name", kind)) for kind in kinds)
    for kind, is_needed, hint in (
        ("block", bool(purchase.orders), "Use --algo forecast, which needs none"),
        ("curve", purchase.curve_kw.any(), "Give an auction that does"),
    ):
        if is_needed and kind not in names.lower():
            raise InputError(f"{path}: the auction takes no {kind} orders, only {names}. {hint}.")


def _portfolio(fields: Fields, wanted: str, path: Path) -> Fields:
    """Return our portfolio, if the reply lists any. A single one need not be named."""
    listed = _listed(fields, "portfolios")
    ours = [
        own
        for own in listed
        if wanted == NO_PORTFOLIO
        or wanted.casefold() in (str(own.get(name)).casefold() for name in ("name", "id"))
    ]
    if listed and len(ours) != 1:
        names = ", ".join(repr(own.get("name")) for own in listed)
        raise InputError(f"{path} lists the portfolios {names}. Name one of them with --portfolio.")
    return ours[0] if ours else {}


def _require_area(portfolio: Fields, area: str, purchase: Purchase, path: Path) -> None:
    """Refuse an area that the portfolio does not trade, or a curve outside its volume limits there."""
    areas, name = _listed(portfolio, "areas"), portfolio.get("name")
    ours = next((own for own in areas if key(str(own.get("code"))) == key(area)), None)
    if areas and ours is None:
        codes = ", ".join(str(own.get("code")) for own in areas)
        raise InputError(
            f"{path}: the portfolio {name} trades {codes}, and not {area}. Give another "
            "--portfolio or --zone."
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
            f"{path}: the portfolio trades in {currency}. Give --portfolio-exchange-rate with the "
            "price of one euro in that currency."
        )
    rate, peg = given or DKK_PER_EUR, ", the peg" * (given is None)
    log.info(
        "The portfolio trades in %s. Prices are converted at %g a euro%s.", currency, rate, peg
    )
    return rate


def _bounds(fields: Fields, currency: str, path: Path) -> tuple[float, float] | None:
    for own in _listed(fields, "currencies"):
        if str(own.get("currencycode")).upper() == currency:
            low, high = (_number(own, name, np.nan, path) for name in ("minPrice", "maxPrice"))
            if not -np.inf < low < high < np.inf:
                raise InputError(f"{path}: give {currency} a minPrice and a higher maxPrice.")
            return low, high
    return None


def _number(fields: Fields, name: str, default: float, path: Path) -> float:
    try:
        return default if (value := fields.get(key(name))) is None else float(value)
    except (TypeError, ValueError):
        raise InputError(f"{path}: {name} is {str(value)[:40]!r}. Write it as a number.") from None
