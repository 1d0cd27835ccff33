"""Energinet's Energi Data Service, as CSV or JSON: day-ahead, regulating and imbalance prices."""

from flexagg.formats.prices.layout import CET, Kind, Layout, PriceColumn
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import find_table

_TIMES = ("hourutc", "timeutc", "hourdk", "timedk")
_BALANCING: dict[str, Kind] = {
    "ImbalancePrice": "imbalance",
    "BalancingPowerPriceUp": "up",
    "BalancingPowerPriceDown": "down",
}
_DAY_AHEAD: dict[str, Kind] = {"SpotPrice": "day-ahead", "DayAheadPrice": "day-ahead"}


def recognise(document: Document) -> Layout | None:
    table = find_table(
        document, lambda keys: "pricearea" in keys and not set(keys).isdisjoint(_TIMES)
    )
    if table is None:
        return None
    (time,) = table.columns(next(name for name in _TIMES if name in table.keys))
    timezone = "UTC" if "utc" in table.keys[time] else CET
    # An imbalance file has a spot price too, but is no list of day-ahead prices.
    for kinds in (_BALANCING, _DAY_AHEAD):
        prices = [
            PriceColumn(column, f"{table.keys[column][-3:]}/MWh", kind=kind)
            for name, kind in kinds.items()
            if (column := table.find(f"{name}EUR", f"{name}DKK")) is not None
        ]
        if prices:
            return Layout("Energinet", table, [time], timezone, prices, table.find("PriceArea"))
    return None
