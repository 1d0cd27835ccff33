"""A desk and its parts as named arrays, and those as `.npz` files that hold no code."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from flexagg.model.schedule import Schedule
from flexagg.model.sites import Sites
from flexagg.model.time_grid import TimeGrid
from flexagg.scheduling import Needs, SlotCosts, Surcharges
from flexagg.trading.arrivals import PlanChanges
from flexagg.trading.charger_plans import Stays
from flexagg.trading.desk import Desk, Expectation
from flexagg.trading.replay import TradedDays

Arrays = dict[str, Any]


def arrays_bytes(arrays: Mapping[str, Any]) -> bytes:
    """Return arrays and single values as a file that gives back every bit of them."""
    buffer = io.BytesIO()
    np.savez(buffer, **{name: _plain(values) for name, values in arrays.items()})
    return buffer.getvalue()


def _plain(values: Any) -> Any:
    """Return an array of Python's texts as one of NumPy's, which needs no code to be read."""
    is_texts = isinstance(values, np.ndarray) and values.dtype.kind in "OT"
    return np.array(values.tolist(), dtype=str) if is_texts else values


def read_arrays(content: bytes) -> Arrays:
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        arrays = {
            name: own.astype(object) if (own := file[name]).dtype.kind == "U" else own
            for name in file.files
        }
    return {name: values if values.ndim else values.item() for name, values in arrays.items()}


def flattened(thing: object, prefix: str = "") -> Arrays:
    """Return the fields of a dataclass, and of those inside it, under names such as `grid.slots`."""
    arrays: Arrays = {}
    for name, value in vars(thing).items():
        if hasattr(value, "__dataclass_fields__"):
            arrays |= flattened(value, f"{prefix}{name}.")
        elif value is not None:
            arrays[prefix + name] = value
    return arrays


def part(arrays: Arrays, name: str) -> Arrays:
    """Return the arrays that `flattened` made of one field."""
    return {
        key.removeprefix(f"{name}."): value
        for key, value in arrays.items()
        if key.startswith(f"{name}.")
    }


def _own(arrays: Arrays) -> Arrays:
    return {name: value for name, value in arrays.items() if "." not in name}


def desk_from(arrays: Arrays) -> Desk:
    grid, costs = TimeGrid(**part(arrays, "grid")), part(arrays, "costs")
    return Desk(
        grid=grid,
        sites=Sites(**part(arrays, "sites")),
        needs=Needs(**part(arrays, "needs")),
        plans=Schedule(**part(arrays, "plans")),
        surcharges=Surcharges(**part(arrays, "surcharges")),
        costs=SlotCosts(grid, **_own(costs)) if costs else None,
        **_own(arrays),
    )


def expectation_from(arrays: Arrays) -> Expectation:
    return Expectation(
        Needs(**part(arrays, "needs")),
        TimeGrid(**part(arrays, "grid")),
        surcharges=Surcharges(**part(arrays, "surcharges")),
        **_own(arrays),
    )


def stays_from(arrays: Arrays) -> Stays:
    return Stays(runs=Schedule(**part(arrays, "runs")), **_own(arrays))


def traded_days_from(arrays: Arrays) -> TradedDays:
    own = part(arrays, "changes")
    changes = PlanChanges(plans=Schedule(**part(own, "plans")), **_own(own))
    return TradedDays(desk=desk_from(part(arrays, "desk")), changes=changes, **_own(arrays))
