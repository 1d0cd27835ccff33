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
"""More panels would be too small to read. It was chosen by judgement."""


@dataclass(frozen=True, repr=False)
class Inspection(Result):
    """What is inside a bid's orders, and why sessions are left out.

    Attributes
    ----------
    record : dict
        Each order with its largest deviation in kW, the sessions and kWh that are left out for each
        reason, and what happened to the vehicle that was asked for.
    """

    record: dict[str, Any]
    _figure: Figure | None

    def plot(self) -> Figure:
        """Return the figure of the orders' loads.

        Returns
        -------
        matplotlib.figure.Figure
        """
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
    """Draw the orders of one of a run's bids, and count why sessions are in none.

    The figure is written to the bid's folder.

    Returns
    -------
    Inspection
        The counts and the figure.
    """
    run, vehicle_id = Run(Path(options["run"])), options["vehicle_id"]
    folder, figure = run.folder, None
    with run.locked():
        fleet = run.read_fleet()
        vehicle = None if vehicle_id is None else find_vehicle(fleet, vehicle_id)
        name, stored = _verified_bid(run, fleet, strategy)
        bid, rules = stored.bid, stored.rules
        offers = make_offers(fleet, rules.slot_minutes)
        loads = order_loads(bid.orders, offers)
        drawn = _to_draw(loads, options["order"], name)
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


def _verified_bid(run: Run, fleet: Fleet, strategy: str) -> tuple[str, StoredBid]:
    """Return the name and the content of exactly one stored bid, which must be valid."""
    bids = run.read_bids(fleet, strategy)
    if len(bids) != 1:
        choice = ", ".join(bids) or "those that `aggregate()` makes"
        raise InputError(f"inspect takes one bid. Give `strategy=` one of {choice}.")
    [(name, stored)] = bids.items()
    if stored.altered:
        raise damaged(stored.altered[0], run.hint(name))
    verify_bid(fleet, stored.bid, stored.rules).require(name)
    return name, stored


def _to_draw(loads: OrderLoads, order: str | None, name: str) -> OrderLoads:
    """Return the loads of the named order, or else of the first few."""
    if order is None:
        return replace(loads, orders=loads.orders[:MAX_ORDERS_DRAWN])
    chosen = tuple(load for load in loads.orders if load.order.name.lower() == order.lower())
    if not chosen:
        names = ", ".join(load.order.name for load in loads.orders) or "none"
        raise InputError(f"The bid {name} has no order {order!r}. It has {names}.")
    return replace(loads, orders=chosen)
