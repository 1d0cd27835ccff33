"""List the intraday trades to make, and read those that the user reports as made.

Both tables have the columns `id,time_utc,power_kw,price_eur_mwh`, so a list can be corrected and
handed back. `time_utc` is the start of the slot, and a sale has a negative power.
"""

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.tabular.numbers import numbers
from flexagg.formats.tabular.sheets import Source, read_document
from flexagg.formats.tabular.table import find_table
from flexagg.formats.tabular.times import stamps
from flexagg.formats.writing import unguarded
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats
from flexagg.model.time_grid import local_time
from flexagg.trading.events import IntradayTrades

FILE = "intraday.csv"
MAX_PRICE_EUR_MWH = 9999
"""The intraday market's bound on the magnitude of a price."""


def trade_table(trades: IntradayTrades, assumed_eur_mwh: Floats) -> pd.DataFrame:
    """Return the table of trades to make, with an empty cell for each real price."""
    starts = [local_time(moment_utc, "UTC") for moment_utc in trades.start_utc.tolist()]
    return pd.DataFrame(
        {
            "id": trades.ids,
            "time_utc": [f"{start:%Y-%m-%dT%H:%M:%SZ}" for start in starts],
            "power_kw": trades.power_kw,
            "assumed_eur_mwh": assumed_eur_mwh,
            "price_eur_mwh": np.nan,
        }
    )


def read_made_trades(
    path: Source, rules: MarketRules, first_utc: int, end_utc: int
) -> IntradayTrades:
    """Read the trades that the user has made.

    Parameters
    ----------
    path : Path or Document
        The table. An empty price stands for the assumed one.
    rules : MarketRules
        They give the slot, the lot and the largest order.
    first_utc, end_utc : int
        Every trade must start within this span, in Unix seconds.

    Returns
    -------
    IntradayTrades
        Each trade's id, start, power in kW and price in EUR/MWh.
    """
    if (table := find_table(read_document(path), lambda keys: "timeutc" in keys)) is None:
        raise InputError(
            f"{path} has no header id,time_utc,power_kw,price_eur_mwh, as {FILE} has. Add it."
        )
    id_column, time_column, power_column, price_column = table.columns(
        "id", "time_utc", "power_kw", "price_eur_mwh"
    )
    ids, power_kw = unguarded(table.texts(id_column)), numbers(table, power_column, "kW")
    prices = numbers(table, price_column, "EUR/MWh", missing="allowed")
    starts_utc = stamps(table, [[time_column]])[0].utc("UTC") if len(table) else np.empty(0)
    lots = power_kw / rules.lot_kw
    table.fault(
        (ids == "") | pd.Index(ids).duplicated(), "each trade needs an id of its own", id_column
    )
    table.fault(
        starts_utc % (60 * rules.slot_minutes) != 0,
        "write the start of a slot, as in 2024-10-27T18:15Z",
        time_column,
    )
    table.fault(
        (starts_utc < first_utc) | (starts_utc >= end_utc),
        "the run has no auction's result for that day; check the date",
        time_column,
    )
    table.fault(
        np.abs(lots - np.rint(lots)) > 1e-6,
        f"it must be whole lots of {rules.lot_kw:g} kW",
        power_column,
    )
    table.fault(
        np.abs(prices) > MAX_PRICE_EUR_MWH,
        f"a price is within {MAX_PRICE_EUR_MWH:,} EUR/MWh of zero; check its unit",
        price_column,
    )
    table.fault(
        np.abs(power_kw) > rules.max_order_kw,
        "it is above the market's largest order; check its unit",
        power_column,
    )
    table.check()
    return IntradayTrades(ids.astype(object), starts_utc.astype(np.int64), power_kw, prices)
