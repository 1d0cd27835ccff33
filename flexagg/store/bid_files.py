"""A bid's folder: `orders.json`, `members.csv`, `remainder.csv`, and later `schedule.csv`."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import ValidationError

from flexagg.errors import InputError
from flexagg.formats.atomic import Files
from flexagg.formats.text import read_bytes
from flexagg.formats.writing import csv_bytes, frame_bytes, read_columns, unguarded
from flexagg.market.orders import Bid, ExclusiveGroup, FlexibleOrder, Order
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints, Texts
from flexagg.model.fleet import Fleet
from flexagg.model.offers import AWAY, start_hours
from flexagg.model.settings import StrategySettings
from flexagg.store.sealed import Sealed, damaged, seal, unseal

ORDERS, MEMBERS, REMAINDER, SCHEDULE = "orders.json", "members.csv", "remainder.csv", "schedule.csv"
CLASSES = "classes.csv"
PICTURE = "inspect.png"


@dataclass(frozen=True)
class StoredBid:
    bid: Bid
    rules: MarketRules
    altered: tuple[Path, ...]
    """The files that were edited since they were written."""


def bid_files(
    folder: Path, fleet: Fleet, bid: Bid, rules: MarketRules, settings: StrategySettings
) -> Files:
    """Return the folder's new content. An earlier bid's schedule and picture are removed."""
    offset_h, classes = np.full(len(fleet), np.nan), np.full(len(fleet), "", dtype=object)
    for order in bid.orders:
        if isinstance(order, FlexibleOrder):
            offset_h[order.members] = order.offsets * rules.slot_h
        else:
            classes[order.members] = (
                np.arange(order.class_starts.shape[1]).astype(str).astype(object)[order.classes]
            )
    members, remainder = bid.members, bid.remainder
    start_h = start_hours(fleet, bid.plan, rules.slot_minutes)
    columns = {"id": fleet.ids, "order": bid.order_names, "offset_h": offset_h}
    companions = {REMAINDER: csv_bytes({"id": fleet.ids[remainder], "start_h": start_h[remainder]})}
    if groups := [order for order in bid.orders if isinstance(order, ExclusiveGroup)]:
        columns["class"] = classes
        companions[CLASSES] = frame_bytes(pd.concat(_class_table(group, rules) for group in groups))
    companions[MEMBERS] = csv_bytes({name: values[members] for name, values in columns.items()})
    record = {
        "slot_minutes": rules.slot_minutes,
        "fleet_digest": fleet.digest,
        "settings": {"market": rules.model_dump(), "strategy": settings.model_dump()},
        "date": bid.day and str(bid.day),
        "flat": bid.flat,
        "notes": bid.notes,
        "orders": [order_record(order, rules) for order in bid.orders],
        "energy_bound_kwh": bid.energy_bound_kwh,
    }
    return {
        folder / SCHEDULE: None,
        folder / CLASSES: None,
        folder / PICTURE: None,
        **seal(folder / ORDERS, record, companions),
    }


def schedule_bytes(fleet: Fleet, bid: Bid, starts: Ints, slot_minutes: int) -> bytes:
    """Return `schedule.csv`, with each vehicle's order and start."""
    start_h = start_hours(fleet, starts, slot_minutes)
    return csv_bytes({"id": fleet.ids, "order": bid.order_names, "start_h": start_h})


def order_record(order: Order, rules: MarketRules) -> dict[str, Any]:
    """Return an order as `orders.json` lists it, in MW and hours."""
    if isinstance(order, ExclusiveGroup):
        return {
            "name": order.name,
            "type": "exclusive_group",
            "energy_mwh": round(order.volumes_kw[0].sum() * rules.slot_h / 1000, 9),
            "price_limit_eur_mwh": order.price_limit_eur_mwh,
            "vehicles": len(order.members),
            "blocks": [
                {
                    "start_h": np.argmax(kw > 0) * rules.slot_h,
                    "volumes_mw": (np.trim_zeros(kw) / 1000).round(12),
                }
                for kw in order.volumes_kw
            ],
        }
    return {
        "name": order.name,
        "type": "flexible",
        "volume_mw": round(order.volume_kw / 1000, 12),
        "duration_h": order.duration_slots * rules.slot_h,
        "earliest_start_h": order.earliest_slot * rules.slot_h,
        "latest_start_h": order.latest_slot * rules.slot_h,
        "price_limit_eur_mwh": order.price_limit_eur_mwh,
        "vehicles": len(order.members),
    }


def _class_table(group: ExclusiveGroup, rules: MarketRules) -> pd.DataFrame:
    starts = {
        f"block_{n}_start_h": row * rules.slot_h
        for n, row in enumerate(group.class_starts, start=1)
    }
    return pd.DataFrame(
        {"order": group.name, "class": np.arange(group.class_starts.shape[1]), **starts}
    )


def stored_rules(folder: Path, hint: str) -> MarketRules:
    """Read the rules under which a bid was made, from a folder that is known to be unedited."""
    return MarketRules.model_validate(unseal(folder / ORDERS, hint).record["settings"]["market"])


def read_bid(folder: Path, fleet: Fleet, hint: str, digest: str | None = None) -> StoredBid:
    """Read a bid as it stands, edited or not, so that the verifier can name its faults.

    It must have been made for `fleet`, or for the fleet with that `digest`.
    """
    sealed = unseal(folder / ORDERS, hint)
    try:
        if sealed.record["fleet_digest"] != (digest or fleet.digest):
            raise InputError(f"{folder / ORDERS} was made for another fleet than the run's. {hint}")
        rules = MarketRules.model_validate(sealed.record["settings"]["market"])
        return StoredBid(_bid(sealed, fleet, rules), rules, sealed.altered)
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, OverflowError):
        raise damaged((*sealed.altered, folder / ORDERS)[0], hint) from None


def _bid(sealed: Sealed, fleet: Fleet, rules: MarketRules) -> Bid:
    member_cells, remainder_cells = _cells(sealed, MEMBERS), _cells(sealed, REMAINDER)
    vehicles = _positions(fleet.ids, member_cells["id"], remainder_cells["id"])
    members, remainder = (
        cells.drop_columns("id").to_pandas(use_threads=False).assign(vehicle=rows)
        for cells, rows in zip((member_cells, remainder_cells), vehicles, strict=True)
    )
    listed = sealed.record["orders"]
    if not members["order"].isin([entry["name"] for entry in listed]).all():
        raise ValueError("a member of no known order")
    has_groups = any(entry["type"] != "flexible" for entry in listed)
    classes = _cells(sealed, CLASSES).to_pandas(use_threads=False) if has_groups else pd.DataFrame()
    orders, slots = [], round(fleet.horizon_h / rules.slot_h)
    for entry in listed:
        order_members = members[members["order"] == entry["name"]]
        flexible = entry["type"] == "flexible"
        orders.append(
            _flexible(entry, order_members, rules)
            if flexible
            else _group(entry, order_members, classes, rules, slots)
        )
    plan = np.full(len(fleet), AWAY, dtype=np.int64)
    remainder = remainder[remainder["vehicle"] >= 0]
    plan[remainder["vehicle"]] = np.floor(_finite(remainder["start_h"]) / rules.slot_h + 1e-9)
    record = sealed.record
    day = record["date"] and dt.date.fromisoformat(record["date"])
    bound_kwh = record.get("energy_bound_kwh")  # Earlier releases did not store it.
    return Bid(
        tuple(orders),
        plan,
        bool(record["flat"]),
        notes=tuple(record["notes"]),
        day=day,
        energy_bound_kwh=None if bound_kwh is None else float(bound_kwh),
    )


def _positions(ids: Texts, members: pa.ChunkedArray, remainder: pa.ChunkedArray) -> list[Ints]:
    """Return where each id of the two files is in the fleet, or -1."""
    fleet_ids = pa.chunked_array([pa.array(ids, pa.string())])
    # Unedited files divide the fleet between them in its order, which is quick to confirm.
    in_remainder = pc.is_in(fleet_ids, remainder).to_numpy()
    divided = [np.flatnonzero(~in_remainder), np.flatnonzero(in_remainder)]
    listed = (members, remainder)
    if all(fleet_ids.take(rows).equals(cells) for rows, cells in zip(divided, listed, strict=True)):
        return divided
    index = pd.Index(ids, dtype=object)
    return [
        index.get_indexer(pd.Index(unguarded(cells.to_numpy()), dtype=object)) for cells in listed
    ]


def _group(
    entry: Mapping[str, Any],
    members: pd.DataFrame,
    classes: pd.DataFrame,
    rules: MarketRules,
    slots: int,
) -> Order:
    volumes_kw = np.zeros((len(entry["blocks"]), slots))
    for row, block in zip(volumes_kw, entry["blocks"], strict=True):
        covered = _slots(block["start_h"], rules) + np.arange(len(block["volumes_mw"]))
        row[covered] = (np.array(block["volumes_mw"], dtype=np.float64) * 1000).round(9)
    columns = [f"block_{number + 1}_start_h" for number in range(len(volumes_kw))]
    return ExclusiveGroup(
        volumes_kw,
        members["vehicle"].to_numpy(np.int64),
        _finite(members["class"]).astype(np.int64),
        _slots(classes.loc[classes["order"] == entry["name"], columns], rules).T,
        str(entry["name"]),
        float(entry["price_limit_eur_mwh"]),
    )


def _flexible(entry: Mapping[str, Any], members: pd.DataFrame, rules: MarketRules) -> Order:
    times = [entry[key] for key in ("duration_h", "earliest_start_h", "latest_start_h")]
    duration, earliest_slot, latest_slot = _slots(times, rules).tolist()
    return FlexibleOrder(
        round(float(entry["volume_mw"]) * 1000, 9),
        duration,
        earliest_slot,
        latest_slot,
        members["vehicle"].to_numpy(np.int64),
        _slots(members["offset_h"], rules),
        str(entry["name"]),
        float(entry["price_limit_eur_mwh"]),
    )


def _cells(sealed: Sealed, name: str) -> pa.Table:
    content = sealed.companions[name]
    header = content[: content.find(b"\n")].decode().strip().split(",")
    kinds = {"id": pa.string(), "order": pa.dictionary(pa.int32(), pa.string())}
    return read_columns(content, {name: kinds.get(name, pa.float64()) for name in header})


def _finite(values: Any) -> Floats:
    numbers = np.asarray(values, dtype=np.float64)
    if not (np.abs(numbers) < 1e9).all():
        raise ValueError("not a number")
    return numbers


def _slots(values: Any, rules: MarketRules) -> Ints:
    slots = _finite(values) / rules.slot_h
    if (slots % 1).any():
        raise ValueError("not whole slots")
    return slots.astype(np.int64)


def stored_settings(folder: Path, hint: str) -> StrategySettings:
    """Read the settings with which a bid was made."""
    try:
        record = unseal(folder / ORDERS, hint).record
        return StrategySettings.model_validate(record["settings"]["strategy"])
    except (ValidationError, KeyError):
        raise damaged(folder / ORDERS, hint) from None


def evaluated_start_h(folder: Path, vehicle_id: str) -> float | None:
    """Read a vehicle's start from the bid's schedule, if the bid has been evaluated."""
    if not (path := folder / SCHEDULE).exists():
        return None
    content = read_bytes(path)
    try:
        kinds = {"id": pa.string(), "order": pa.string(), "start_h": pa.float64()}
        cells = read_columns(content, kinds)
        ids = unguarded(cells["id"].to_numpy()).tolist()
        return float(cells["start_h"][ids.index(vehicle_id)].as_py())
    except (ValueError, KeyError, TypeError):
        raise damaged(path, "Run `flexagg evaluate` again.") from None
