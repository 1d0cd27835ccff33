"""A delivery day's charging against its purchase."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from flexagg.market.settlement import imbalance_eur
from flexagg.model.arrays import Floats
from flexagg.model.time_grid import time_text
from flexagg.trading.day import Outcome, TradingDay
from flexagg.trading.dispatch import Charging
from flexagg.trading.timetable import timetables


def balance(trading: TradingDay, outcome: Outcome, chargings: Sequence[Charging]) -> pd.DataFrame:
    """For each slot: `start`, `bought_kwh`, `charged_kwh`, and `imbalance_kwh`, positive for a shortage."""
    edges = np.array(trading.edges_utc)
    switched_kw = np.zeros(edges[-1] - edges[0] + 1)
    for table in timetables(trading, chargings):
        np.add.at(switched_kw, table.start_utc - edges[0], table.power_kw)
        np.add.at(switched_kw, table.end_utc - edges[0], -table.power_kw)
    charged_kwh = switched_kw.cumsum()[:-1].reshape(trading.slots, -1).sum(axis=1) / 3600
    bought_kwh = outcome.bought_kw * trading.rules.slot_h
    return pd.DataFrame(
        {
            "start": [
                time_text(moment, trading.rules.timezone) for moment in trading.edges_utc[:-1]
            ],
            "bought_kwh": bought_kwh,
            "charged_kwh": charged_kwh,
            "imbalance_kwh": charged_kwh - bought_kwh,
        }
    )


def summary(
    trading: TradingDay,
    outcome: Outcome,
    chargings: Sequence[Charging],
    slots: pd.DataFrame,
    spot_eur_mwh: Floats | None,
) -> dict[str, Any]:
    """The day's totals, from its `balance`. Without prices, imbalance has no cost."""
    rules, today = trading.rules, chargings[-1]
    orders: list[dict[str, Any]] = []
    for order in trading.orders:
        block = outcome.accepted[order.name]
        name = None if block is None else order.block_name(block)
        energy_kwh = float(order.blocks_kw[0].sum()) * rules.slot_h
        orders.append({"order": order.name, "accepted": name, "energy_kwh": energy_kwh})
    short_kwh, charged_kwh = slots["imbalance_kwh"].to_numpy(), slots["charged_kwh"].sum()
    extra_eur = None
    if spot_eur_mwh is not None:
        extra_eur = imbalance_eur(short_kwh / rules.slot_h, spot_eur_mwh, rules)
    return {
        "date": str(trading.day),
        "orders": orders,
        "bought_kwh": slots["bought_kwh"].sum(),
        "charged_kwh": charged_kwh,
        "shortage_kwh": short_kwh.clip(min=0).sum(),
        "surplus_kwh": abs(short_kwh.clip(max=0).sum()),
        "imbalance_pct": 100 * np.abs(short_kwh).sum() / charged_kwh
        if charged_kwh > 1e-6
        else None,
        "rejected_kwh": sum(order["energy_kwh"] for order in orders if not order["accepted"]),
        "purchase_eur": outcome.cost_eur,
        "imbalance_eur": extra_eur,
        "waiting_vehicles": int(
            ((today.starts >= trading.slots) & (today.offers.lengths > 0)).sum()
        ),
    }
