"""A day's purchase as request bodies for Nord Pool's Auction API, and as CSV. Buying is positive."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.writing import frame_bytes, json_text
from flexagg.model.time_grid import ONE_DAY, time_text
from flexagg.trading.state import Purchase

PRODUCT, PRODUCT_MINUTES = "NOR_QH_DA_1", 15
NO_PORTFOLIO = "YOUR_PORTFOLIO"


@dataclass(frozen=True)
class Auction:
    """Where a day's orders go."""

    id: str
    area: str
    portfolio: str
    contracts: tuple[str, ...]
    """The ids of contracts of equal length, in the order of the day. A slot holds a whole number of them."""
    bounds_eur_mwh: tuple[float, float]
    """The lowest and highest price. A curve needs a point at each."""

    @classmethod
    def from_record(cls, fields: dict[str, Any]) -> "Auction":
        """Return the auction whose fields were stored as JSON."""
        low, high = fields["bounds_eur_mwh"]
        return cls(
            fields["id"],
            fields["area"],
            fields["portfolio"],
            tuple(fields["contracts"]),
            (low, high),
        )

    @classmethod
    def by_pattern(cls, purchase: Purchase, area: str, portfolio: str) -> "Auction":
        """Make up the ids as the exchange documents them.

        The auction's is the product and the trading date. A contract's is the product, the
        delivery date and a number from 01.
        """
        count = purchase.grid.slots * purchase.rules.slot_minutes // PRODUCT_MINUTES
        ids = tuple(f"{PRODUCT}-{purchase.day:%Y%m%d}-{n + 1:02}" for n in range(count))
        bounds = purchase.rules.price_floor_eur_mwh, purchase.rules.price_cap_eur_mwh
        return cls(f"{PRODUCT}-{purchase.day - ONE_DAY:%Y%m%d}", area, portfolio, ids, bounds)


def request_files(purchase: Purchase, auction: Auction, comment: str) -> dict[str, bytes]:
    """Return `blockorders.json`, `curveorders.json` and `orders.csv`."""
    low, high = auction.bounds_eur_mwh
    if not all(low <= order.price_limit_eur_mwh <= high for order in purchase.orders):
        raise InputError(
            f"The auction takes prices from {low:g} to {high:g} EUR/MWh. Give a --price-limit in that range."
        )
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
            "price": rows["price_limit_eur_mwh"].iloc[0],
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
        "blockorders.json": json_text({**envelope, "blocks": blocks}).encode(),
        "curveorders.json": json_text({**envelope, "curves": curves}).encode(),
        "orders.csv": frame_bytes(table, decimals=9),
    }


def _order_table(purchase: Purchase, auction: Auction) -> pd.DataFrame:
    """Return one row for each block or curve, and contract. A block's contracts are consecutive."""
    each = len(auction.contracts) // purchase.grid.slots
    begin, end = purchase.grid.start_utc, purchase.grid.end_utc
    moments = range(begin, end + 1, (end - begin) // len(auction.contracts))
    times = [time_text(moment, purchase.rules.timezone) for moment in moments]
    rows: list[tuple[Any, ...]] = []

    def add(
        labels: tuple[str, str, str], volumes_kw: Any, limit: float, *, consecutive: bool
    ) -> None:
        volumes_mw = (np.repeat(volumes_kw, each) / 1000).round(9)
        used = np.flatnonzero(volumes_mw)
        for n in range(used[0], used[-1] + 1) if consecutive else used:
            rows.append(
                (*labels, auction.contracts[n], times[n], times[n + 1], volumes_mw[n], limit)
            )

    for order in purchase.orders:
        group = order.name if len(order.blocks_kw) > 1 else ""
        for block, volumes_kw in enumerate(order.blocks_kw):
            labels = ("block", group, order.block_name(block))
            add(labels, volumes_kw, order.price_limit_eur_mwh, consecutive=True)
    add(("curve", "", ""), purchase.curve_kw, auction.bounds_eur_mwh[1], consecutive=False)
    columns = ["type", "group", "block", "contract", "start", "end", "volume_mw"]
    return pd.DataFrame(rows, columns=[*columns, "price_limit_eur_mwh"])


def _volumes(rows: pd.DataFrame) -> list[tuple[str, float]]:
    return list(zip(rows["contract"], rows["volume_mw"], strict=True))
