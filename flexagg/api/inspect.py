"""`flexagg inspect`: what is inside a stored bid's orders, and why a vehicle is not."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from flexagg.api.arguments import command
from flexagg.api.options import InspectArguments, InspectOptions
from flexagg.api.results import Result
from flexagg.errors import InputError
from flexagg.formats.atomic import write_files
from flexagg.model.fleet import Fleet
from flexagg.model.offers import make_offers
from flexagg.report import style
from flexagg.report.figures import order_figure
from flexagg.store.bid_files import (
    PICTURE,
    StoredBid,
    evaluated_start_h,
    order_record,
    stored_settings,
)
from flexagg.store.run import Run
from flexagg.store.sealed import damaged
from flexagg.studies.inspection import OrderLoads, find_vehicle, left_out, order_loads, story
from flexagg.verify import verify_bid

MAX_ORDERS_DRAWN = 10


@dataclass(frozen=True, repr=False)
class Inspection(Result):
    """What is inside a bid's orders, and why sessions are left out."""

    record: dict[str, Any]
    _figure: Figure | None

    def plot(self) -> Figure:
        """Return the drawing of the orders."""
        if self._figure is None:
            raise InputError(
                f"{self.record['strategy']} has no orders to draw. Inspect another bid."
            )
        return self._figure

    def _headline(self) -> str:
        return "{strategy}: {members:,} of {vehicles:,} sessions are in orders".format(
            **self.record
        )

    def _overview(self) -> pd.DataFrame:
        return pd.DataFrame(self.record["left_out"].values()).filter(
            ["reason", "vehicles", "energy_kwh"]
        )


@command(InspectArguments)
def inspect(strategy: str, **options: Unpack[InspectOptions]) -> Inspection:
    """Draw the orders of one of a run's bids, or the one named, and count why sessions are in none.

    The result's record also tells the story of the vehicle with this id.
    """
    return _inspect(Run(Path(options["run"])), strategy, options["vehicle_id"], options["order"])


def _inspect(run: Run, algo: str, vehicle_id: str | None, order: str | None) -> Inspection:
    folder, figure = run.folder, None
    with run.locked():
        fleet = run.read_fleet()
        vehicle = None if vehicle_id is None else find_vehicle(fleet, vehicle_id)
        name, stored = _one_verified_bid(run, fleet, algo)
        bid, rules = stored.bid, stored.rules
        offers = make_offers(fleet, rules.slot_minutes)
        loads = order_loads(bid.orders, offers)
        drawn = _to_draw(loads, order, name)
        why = left_out(name, bid, offers, rules, stored_settings(folder / name, run.hint(name)))
        record: dict[str, Any] = {
            "strategy": name,
            "vehicles": len(fleet),
            "members": len(bid.members),
            "remainder": len(bid.remainder),
            "orders": [
                order_record(load.order, rules)
                | {"max_deviation_kw": round(float(np.abs(load.deviation_kw).max()), 6)}
                for load in loads.orders
            ],
            "left_out": {
                reason.key: {
                    "reason": reason.label,
                    "vehicles": int(reason.vehicles.sum()),
                    "energy_kwh": round(float(offers.energy_kwh[reason.vehicles].sum()), 6),
                    "meaning": reason.meaning,
                }
                for reason in why.reasons
            },
            "traced": why.traced,
            "notes": [*bid.notes, why.note],
            "figure": None,
            "vehicle": None,
        }
        if vehicle is not None:
            evaluated_h = evaluated_start_h(folder / name, fleet.ids[vehicle])
            record["vehicle"] = story(vehicle, fleet, offers, bid, why, evaluated_h)
        if drawn.orders:
            caption = f"{name}: {len(bid.members):,} of {len(fleet):,} sessions are in orders."
            remarks = []
            if bid.flatness_waived:
                remarks.append("This baseline is not held to the allowed deviation.")
            if len(drawn.orders) < len(bid.orders):
                remarks.append(f"The figure shows {len(drawn.orders)} of {len(bid.orders)} orders.")
            figure = order_figure(drawn, rules, " ".join([caption, *remarks]))
            write_files({folder / name / PICTURE: style.rendered(figure)})
            record["notes"] += remarks
            record["figure"] = str(folder / name / PICTURE)
    return Inspection(record, figure)


def _one_verified_bid(run: Run, fleet: Fleet, algo: str) -> tuple[str, StoredBid]:
    bids = run.read_bids(fleet, algo)
    if len(bids) != 1:
        choice = ", ".join(bids) or "those that `flexagg aggregate` makes"
        raise InputError(f"inspect takes one bid. Give --algo one of {choice}.")
    [(name, stored)] = bids.items()
    if stored.altered:
        raise damaged(stored.altered[0], run.hint(name))
    verify_bid(fleet, stored.bid, stored.rules).require(name)
    return name, stored


def _to_draw(loads: OrderLoads, order: str | None, name: str) -> OrderLoads:
    if order is None:
        return replace(loads, orders=loads.orders[:MAX_ORDERS_DRAWN])
    chosen = tuple(load for load in loads.orders if load.order.name.lower() == order.lower())
    if not chosen:
        names = ", ".join(load.order.name for load in loads.orders) or "none"
        raise InputError(f"The bid {name} has no order {order!r}. It has {names}.")
    return replace(loads, orders=chosen)
