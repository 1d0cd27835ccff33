"""The engine's third step: what a dispatched day costs."""

from typing import Any

import numpy as np
import pandas as pd

from flexagg.market.settlement import Costs, settle
from flexagg.model.arrays import Floats
from flexagg.model.market_data import SlotPrices
from flexagg.model.time_grid import time_text
from flexagg.trading.state import Dispatch


def settle_day(dispatched: Dispatch, load_kw: Floats, prices: SlotPrices) -> Costs:
    """Return the costs of the load that was drawn. Load and prices are on `dispatched.grid`."""
    position = dispatched.outcome.position.on_grid(dispatched.grid)
    return settle(position, load_kw, prices, dispatched.trading.rules)


def scheduled_load_kw(dispatched: Dispatch) -> Floats:
    """Return the load on `dispatched.grid`, if every session keeps to its schedule."""
    loads_kw = [dispatched.runs(own).load_kw(dispatched.grid) for own in dispatched.cohorts]
    return np.asarray(np.sum(loads_kw, axis=0))


def balance(dispatched: Dispatch, load_kw: Floats) -> pd.DataFrame:
    """Return what is bought and charged in each slot. Imbalance is positive for a shortage."""
    grid = dispatched.grid
    bought_kwh = dispatched.outcome.position.on_grid(grid).day_ahead_kw * grid.slot_h
    return pd.DataFrame(
        {
            "start": [time_text(moment, grid.timezone) for moment in grid.starts_utc.tolist()],
            "bought_kwh": bought_kwh,
            "charged_kwh": load_kw * grid.slot_h,
            "imbalance_kwh": load_kw * grid.slot_h - bought_kwh,
        }
    )


def summary(dispatched: Dispatch, costs: Costs) -> dict[str, Any]:
    """Return the day's totals. A cost is NaN if its prices are not known."""
    trading, outcome, today = dispatched.trading, dispatched.outcome, dispatched.today
    orders = trading.purchase.results(outcome)
    waiting = (today.starts >= trading.grid.slots) & (today.cohort.offers.lengths > 0)
    charges = costs.energy_kwh > 1e-6
    return {
        "date": str(trading.day),
        "orders": orders,
        "preliminary": outcome.is_preliminary,
        "bought_kwh": outcome.position.day_ahead_kw.sum() * trading.grid.slot_h,
        "charged_kwh": costs.energy_kwh,
        "shortage_kwh": costs.shortage_kwh,
        "surplus_kwh": costs.surplus_kwh,
        "imbalance_pct": 100 * costs.imbalance_kwh / costs.energy_kwh if charges else np.nan,
        "rejected_kwh": sum(order["energy_kwh"] for order in orders if not order["accepted"]),
        "purchase_eur": costs.spot_eur,
        **costs.parts_eur(),
        "peak_kw": costs.peak_kw,
        "waiting_vehicles": int(waiting.sum()),
        "flatness_waived": trading.flatness_waived,
    }
