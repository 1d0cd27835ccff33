"""Recognise Energinet's day-ahead, regulating and imbalance prices, as CSV or JSON."""

from flexagg.formats.prices.layout import Kind, Layout, PriceColumn
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import find_table
from flexagg.formats.tabular.zones import CET

_TIME_KEYS = ("hourutc", "timeutc", "hourdk", "timedk")
_BALANCING_COLUMNS: dict[str, Kind] = {
    "ImbalancePrice": "imbalance",
    "BalancingPowerPriceUp": "up",
    "BalancingPowerPriceDown": "down",
}
_DAY_AHEAD_COLUMNS: dict[str, Kind] = {"SpotPrice": "day-ahead", "DayAheadPrice": "day-ahead"}


def recognise(document: Document) -> Layout | None:
    """Return the layout of an Energi Data Service export, or `None` for any other document.

    Where there is a choice, times in UTC are preferred to Danish time, and EUR to DKK.
    """
    table = find_table(
        document, lambda keys: "pricearea" in keys and not set(keys).isdisjoint(_TIME_KEYS)
    )
    if table is None:
        return None
    (time,) = table.columns(next(name for name in _TIME_KEYS if name in table.keys))
    timezone = "UTC" if "utc" in table.keys[time] else CET
    # Balancing comes first, because an imbalance file has a column of spot prices too.
    # A price column's name ends in the three letters of its currency.
    for kinds in (_BALANCING_COLUMNS, _DAY_AHEAD_COLUMNS):
        prices = [
            PriceColumn(column, f"{table.keys[column][-3:]}/MWh", kind=kind)
            for name, kind in kinds.items()
            if (column := table.find(f"{name}EUR", f"{name}DKK")) is not None
        ]
        if prices:
            return Layout("Energinet", table, [time], timezone, prices, table.find("PriceArea"))
    return None
