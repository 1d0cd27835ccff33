"""A delivery day's charging in real time, and its balance against the purchase."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexagg.arrays import Floats, Ints, ranges
from flexagg.market.settlement import imbalance_eur
from flexagg.prices import midnight_utc
from flexagg.trading.day import Outcome, TradingDay
from flexagg.trading.dispatch import Charging

BATCH = 10_000


@dataclass(frozen=True, eq=False)
class Timetable:
    """Some vehicles that are plugged in during the day, and their runs at constant power.

    Times are whole Unix seconds, inside both the stay and the day.
    """

    charging: Charging
    vehicles: Ints
    from_utc: Ints
    until_utc: Ints
    owner: Ints
    """For each run, ascending, the place of its vehicle in `vehicles`."""
    start_utc: Ints
    end_utc: Ints
    power_kw: Floats

    @property
    def energy_kwh(self) -> Floats:
        return self.power_kw * (self.end_utc - self.start_utc) / 3600


def timetables(trading: TradingDay, chargings: Sequence[Charging]) -> Iterator[Timetable]:
    """All vehicles, a batch at a time, so that memory does not grow with the fleet."""
    begin, *_, end = trading.edges_utc
    for charging in chargings:
        fleet, midnight = charging.fleet, midnight_utc(charging.day, trading.rules.timezone)
        came = np.maximum(midnight + np.ceil(fleet.arrival_h * 3600 - 1e-5), begin).astype(np.int64)
        left = np.minimum(midnight + np.floor(fleet.departure_h * 3600 + 1e-5), end).astype(
            np.int64
        )
        present = np.flatnonzero(came < left)
        for first in range(0, len(present), BATCH):
            vehicles = present[first : first + BATCH]
            stays = (vehicles, came[vehicles], left[vehicles])
            owner, starts, ends, power_kw = _runs(charging, midnight, *stays)
            yield Timetable(charging, *stays, owner, starts, ends, power_kw)


def _runs(
    charging: Charging, midnight: int, vehicles: Ints, came: Ints, left: Ints
) -> tuple[Ints, Ints, Ints, Floats]:
    offers, slot_s = charging.offers.take(vehicles), charging.offers.slot_minutes * 60
    owner = np.repeat(np.arange(len(vehicles)), offers.lengths)
    slots = midnight + ranges(charging.starts[vehicles], offers.lengths) * slot_s
    starts, ends = np.maximum(slots, came[owner]), np.minimum(slots + slot_s, left[owner])
    kept = (starts < ends) & (offers.slices_kw > 0)
    owner, starts, ends = owner[kept], starts[kept], ends[kept]
    # A slice is a mean over its slot. One that the stay cuts short runs faster.
    power_kw = offers.slices_kw[kept] * slot_s / (ends - starts)
    power_kw = np.minimum(power_kw, charging.fleet.power_kw[vehicles][owner]).round(6)
    breaks = (np.diff(owner) != 0) | (np.diff(power_kw) != 0) | (starts[1:] != ends[:-1])
    first, last = np.append(True, breaks)[: len(owner)], np.append(breaks, True)[: len(owner)]
    return owner[first], starts[first], ends[last], power_kw[first]


def balance(trading: TradingDay, outcome: Outcome, chargings: Sequence[Charging]) -> pd.DataFrame:
    """For each slot: `bought_kwh`, `charged_kwh`, and `imbalance_kwh`, positive for a shortage."""
    edges = np.array(trading.edges_utc)
    switched_kw = np.zeros(edges[-1] - edges[0] + 1)
    for table in timetables(trading, chargings):
        np.add.at(switched_kw, table.start_utc - edges[0], table.power_kw)
        np.add.at(switched_kw, table.end_utc - edges[0], -table.power_kw)
    charged_kwh = switched_kw.cumsum()[:-1].reshape(trading.slots, -1).sum(axis=1) / 3600
    bought_kwh = outcome.bought_kw * trading.rules.slot_h
    return pd.DataFrame(
        {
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
