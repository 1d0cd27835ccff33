"""Write a day's purchase as requests for Nord Pool's Auction API, and as CSV. Buying is positive."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.writing import frame_bytes, json_text
from flexagg.market.clearing import AuctionOrder
from flexagg.market.purchase import Purchase
from flexagg.model.time_grid import ONE_DAY, time_text

PRODUCT = "NOR_QH_DA_1"
CONTRACT_MINUTES = {"QH": 15, "HH": 30, "H": 60}
"""A contract's id ends in its length."""
BLOCKS, CURVES, TABLE = "blockorders.json", "curveorders.json", "orders.csv"
NO_PORTFOLIO = "YOUR_PORTFOLIO"


@dataclass(frozen=True)
class Auction:
    """The exchange's identifiers and price bounds for one day's orders."""

    id: str
    area: str
    portfolio: str
    contracts: tuple[str, ...]
    """The ids of the day's contracts, in order. They are equally long, and their length divides a slot."""
    bounds_eur_mwh: tuple[float, float]
    """The lowest and highest price. A curve needs a point at each."""
    currency: str = "EUR"
    """The portfolio's currency, in which the exchange reads the prices of its orders."""
    exchange_rate: float = 1.0
    """The price of a euro in that currency."""

    def in_currency(self, eur_mwh: float) -> float:
        """Convert a price in EUR/MWh to the portfolio's currency, rounded to the tick of 0.01."""
        return eur_mwh if self.currency == "EUR" else round(eur_mwh * self.exchange_rate, 2)

    @classmethod
    def from_record(cls, fields: dict[str, Any]) -> "Auction":
        """Return the auction whose fields were stored as JSON."""
        tuples: dict[str, Any] = {
            name: tuple(fields[name]) for name in ("contracts", "bounds_eur_mwh")
        }
        return cls(**fields | tuples)

    @classmethod
    def by_pattern(cls, purchase: Purchase, area: str, portfolio: str) -> "Auction":
        """Return an auction whose ids follow the pattern that the exchange documents.

        An auction's id is the product and the trading date. A contract's id is the product, the
        delivery date, a number from 01 and the contract's length.
        """
        count = purchase.grid.slots * purchase.rules.slot_minutes // CONTRACT_MINUTES["QH"]
        ids = tuple(f"{PRODUCT}-{purchase.day:%Y%m%d}-{n + 1:02}_QH" for n in range(count))
        bounds = purchase.rules.price_floor_eur_mwh, purchase.rules.price_cap_eur_mwh
        return cls(f"{PRODUCT}-{purchase.day - ONE_DAY:%Y%m%d}", area, portfolio, ids, bounds)


def request_files(purchase: Purchase, auction: Auction, comment: str) -> dict[str, bytes | None]:
    """Format a purchase as the files to send to the exchange.

    Parameters
    ----------
    purchase : Purchase
        The day's block orders and curve order.
    auction : Auction
    comment : str
        The comment of each request.

    Returns
    -------
    dict
        The content of `BLOCKS`, `CURVES` and `TABLE`, with volumes in MW and prices in the
        portfolio's currency. A request that would list nothing is `None`.
    """
    low, high = map(auction.in_currency, auction.bounds_eur_mwh)
    table = _order_table(purchase, auction)
    envelope = {
        "auctionId": auction.id,
        "portfolio": auction.portfolio,
        "areaCode": auction.area,
        "comment": comment,
    }
    blocks = [
        {
            "name": name,
            "price": rows["price_limit"].iloc[0],
            "minimumAcceptanceRatio": 1,
            "linkedTo": None,
            "exclusiveGroup": rows["group"].iloc[0] or None,
            "isSpreadBlock": False,
            "periods": [{"contractId": c, "volume": mw} for c, mw in _volumes(rows)],
        }
        for name, rows in table[table["type"] == "block"].groupby("block", sort=False)
    ]
    curves = [
        {"contractId": c, "curvePoints": [{"price": price, "volume": mw} for price in (low, high)]}
        for c, mw in _volumes(table[table["type"] == "curve"])
    ]
    return {
        BLOCKS: json_text({**envelope, "blocks": blocks}).encode() if blocks else None,
        CURVES: json_text({**envelope, "curves": curves}).encode() if curves else None,
        TABLE: frame_bytes(table, decimals=9),
    }


def _price_limit_eur_mwh(order: AuctionOrder, purchase: Purchase, auction: Auction) -> float:
    """Return an order's price limit. A limit at the market's cap becomes the other currency's cap."""
    low, high = auction.bounds_eur_mwh
    limit = order.price_limit_eur_mwh
    if auction.currency != "EUR" and limit == purchase.rules.price_cap_eur_mwh:
        return high
    if not low <= limit <= high:
        raise InputError(
            f"The auction takes prices from {low:g} to {high:g} EUR/MWh. Give a `price_limit=` in that range."
        )
    return limit


def _order_table(purchase: Purchase, auction: Auction) -> pd.DataFrame:
    """Return one row for each block or curve, and contract. A block's contracts are consecutive."""
    contracts_per_slot = len(auction.contracts) // purchase.grid.slots
    begin, end = purchase.grid.start_utc, purchase.grid.end_utc
    moments = range(begin, end + 1, (end - begin) // len(auction.contracts))
    times = [time_text(moment, purchase.rules.timezone) for moment in moments]
    rows: list[tuple[Any, ...]] = []

    def add(
        labels: tuple[str, str, str], volumes_kw: Any, limit: float, *, consecutive: bool
    ) -> None:
        volumes_mw = (np.repeat(volumes_kw, contracts_per_slot) / 1000).round(9)
        used = np.flatnonzero(volumes_mw)
        for n in range(used[0], used[-1] + 1) if consecutive else used:
            rows.append(
                (*labels, auction.contracts[n], times[n], times[n + 1], volumes_mw[n], limit)
            )

    for order in purchase.orders:
        group = order.name if len(order.blocks_kw) > 1 else ""
        for block, volumes_kw in enumerate(order.blocks_kw):
            labels = ("block", group, order.block_name(block))
            add(
                labels, volumes_kw, _price_limit_eur_mwh(order, purchase, auction), consecutive=True
            )
    add(("curve", "", ""), purchase.curve_kw, auction.bounds_eur_mwh[1], consecutive=False)
    columns = ["type", "group", "block", "contract", "start", "end", "volume_mw"]
    table = pd.DataFrame(rows, columns=[*columns, "price_limit_eur_mwh"])
    limits = table["price_limit_eur_mwh"].map(auction.in_currency)
    return table.assign(price_limit=limits, currency=auction.currency)


def _volumes(rows: pd.DataFrame) -> list[tuple[str, float]]:
    return list(zip(rows["contract"], rows["volume_mw"], strict=True))
