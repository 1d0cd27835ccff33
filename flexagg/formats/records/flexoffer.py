"""Read FlexOffer messages in JSON. flexagg shifts loads in time only, so a range becomes one amount."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from flexagg.formats.records.common import (
    Audit,
    Imported,
    RecordOptions,
    record_ids,
    site_timezone,
    to_utc,
)
from flexagg.formats.tabular.nested import Record, walk
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table
from flexagg.formats.tabular.times import stamps
from flexagg.model.fleet import MAX_KW, Profiles
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import HOUR_S

MAX_PROFILE_H = 7 * 24
"""A longer profile is left out before it takes up memory."""
_SLICES, _TOTAL = "flexOfferProfileConstraints", "totalEnergyConstraint"
_WRAPPER = "flexOffer"
_POINT_IN_RANGE = {"lower": 0.0, "middle": 0.5, "upper": 1.0}
_KWH_PER = {"k": 1, "M": 1000, "1": 0.001, "none": 0.001}


class _UnusableError(Exception):
    """An offer must be left out. The message is the reason."""


def read(document: Document, options: RecordOptions) -> Imported | None:
    """Read each offer as a session with a fixed profile. Return `None` if the document has no offers."""
    if not (offers := _offers_in(document.json)):
        return None
    rows = [
        {**offer, "startAfterTime": offer.get("startAfterTime") or offer.get("creationTime")}
        for offer in offers
    ]
    table = Table.of_records(
        document.source, rows, ("id", "startAfterTime", "startBeforeTime", _SLICES)
    )
    audit, slices, slice_h = Audit.of(len(table)), [], np.ones(len(table))
    cancelled = {_identity(offer) for offer in offers if _is_cancelled(offer)} - {None}
    for index, offer in enumerate(offers):
        profile_kw: list[float] = []
        try:
            if _is_cancelled(offer) or _identity(offer) in cancelled:
                raise _UnusableError("cancelled")
            profile_kw, slice_h[index] = _profile(offer, options)
        except _UnusableError as error:
            audit.reasons[index] = str(error)
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            audit.reasons[index] = "unreadable energy constraints"
        slices.append(profile_kw)

    notes = [
        f"Consumption is read as {options.consumption} (`consumption=`), and each energy range as its "
        f"{options.energy_range} value (`energy_range=`). A slice of flexible length takes its shortest."
    ]
    timezone = site_timezone(None, options, notes)
    earliest, latest = (
        to_utc(times, options.stamp_timezone or "UTC", audit)
        for times in stamps(table, [[1], [2]], options.date_order)
    )
    is_repeat = pd.Index([repr(offer) for offer in offers]).duplicated()
    audit.leave_out(is_repeat & (table.texts(0) != ""), "repeats an earlier record")
    audit.leave_out(np.isnan(earliest + latest), "start times missing or unreadable")
    audit.leave_out(latest < earliest, "latest start before earliest start")
    profiles = Profiles.of(slices, slice_h)
    sessions = Sessions(
        record_ids(table, 0),
        earliest,
        latest + HOUR_S * profiles.duration_h,
        profiles.energy_kwh,
        profiles.peak_kw,
        timezone,
        profiles,
    )
    return Imported(f"FlexOffer JSON, local time {timezone}", table, audit, sessions, notes)


def _offers_in(value: Any) -> list[Record]:
    """Return the objects that have slices, and the other items of the lists that hold them.

    Those others are cancellations, or are counted as unusable. An item may wrap its offer in a
    field `flexOffer`.
    """
    nodes = [(node.path, node.record or {}, node.in_list) for node in walk(value, _SLICES)]
    paths = {path for path, record, _ in nodes if _SLICES in record}
    wrapper_paths = {path.removesuffix(_WRAPPER).rstrip(".") for path in paths}
    paths |= {f"{path}.{_WRAPPER}".lstrip(".") for path in paths}
    return [
        record
        for path, record, in_list in nodes
        if _SLICES in record
        or (_WRAPPER not in record and (path in paths or (in_list and path in wrapper_paths)))
    ]


def _is_cancelled(offer: Mapping[str, Any]) -> bool:
    return str(offer.get("state")).lower() in ("canceled", "cancelled")


def _identity(offer: Mapping[str, Any]) -> tuple[str, str] | None:
    return (
        None if offer.get("id") in (None, "") else (str(offer["id"]), str(offer.get("offeredById")))
    )


def _ranges_kwh(bounds: Mapping[str, Any], options: RecordOptions) -> list[tuple[float, float]]:
    """Return the lowest and highest energy that a constraint allows, for each value that it lists."""
    if bounds.get("unit", "Wh") != "Wh":
        raise _UnusableError("a unit other than Wh")
    factor = _KWH_PER[bounds.get("multiplier", "k")] * (
        1 if options.consumption == "positive" else -1
    )
    lower, upper = (
        bounds[name if name in bounds else f"{name}Bound"] for name in ("lower", "upper")
    )
    pairs = zip(lower, upper, strict=True) if isinstance(lower, list) else [(lower, upper)]
    ends = [(float(low) * factor, float(high) * factor) for low, high in pairs]
    return [
        (min(pair), max(pair)) if math.isfinite(sum(pair)) else (math.nan, math.nan)
        for pair in ends
    ]


def _point_in_ranges(
    offer: Mapping[str, Any], low_kwh: float, high_kwh: float, options: RecordOptions
) -> float:
    """Return the fraction of its range that every slice takes, so that the total stays within its bounds.

    Bounds on the total may be given on the offer, or among its slices.
    """
    least, most = low_kwh, high_kwh
    for holder in (offer, *(offer.get(_SLICES) or ())):
        stated = holder.get(_TOTAL) or []
        for bounds in stated if isinstance(stated, list) else [stated]:
            ((low, high),) = _ranges_kwh({**offer, **bounds}, options)
            least, most = max(low, least), min(high, most)
    if not least <= most + 1e-9:
        raise _UnusableError("its slices cannot meet its total energy")
    point = _POINT_IN_RANGE[options.energy_range]
    return (
        (least + (most - least) * point - low_kwh) / (high_kwh - low_kwh)
        if high_kwh > low_kwh
        else point
    )


def _profile(offer: Mapping[str, Any], options: RecordOptions) -> tuple[list[float], float]:
    """Return the power in kW in each interval, and an interval's length in hours."""
    interval_h = float(offer.get("numSecondsPerInterval") or 900) / 3600
    if not 1 / 60 <= interval_h <= MAX_PROFILE_H:
        raise _UnusableError("intervals under a minute, or over a week")
    ranges_kwh: list[tuple[float, float]] = []
    for piece in offer.get(_SLICES) or ():
        if _TOTAL in piece and "energyConstraintList" not in piece:
            continue
        if len(piece["energyConstraintList"]) != 1:
            raise _UnusableError("a slice without exactly one energy range")
        bounds = {**offer, **piece, **piece["energyConstraintList"][0]}
        slice_ranges_kwh = _ranges_kwh(bounds, options)
        is_listed = isinstance(bounds.get("lower", bounds.get("lowerBound")), list)
        intervals = 1 if is_listed else max(int(float(piece.get("minDuration") or 1)), 1)
        if (
            len(ranges_kwh) + intervals * len(slice_ranges_kwh)
        ) * interval_h > MAX_PROFILE_H + 1e-9:
            raise _UnusableError("lasts over a week")
        ranges_kwh += [
            (low / intervals, high / intervals) for low, high in slice_ranges_kwh
        ] * intervals
    low_kwh, high_kwh = (math.fsum(pair[side] for pair in ranges_kwh) for side in (0, 1))
    if math.isnan(low_kwh):
        raise ValueError("not a number")
    point = _point_in_ranges(offer, low_kwh, high_kwh, options)
    energy_kwh = [low + (high - low) * point for low, high in ranges_kwh]
    if not all(abs(kwh) <= MAX_KW * interval_h for kwh in energy_kwh):
        raise ValueError("not a number, or far too large")
    if any(kwh < 0 for kwh in energy_kwh):
        raise _UnusableError(
            "produces energy; if the sign is the other way round, change --consumption"
        )
    if math.fsum(energy_kwh) < 1e-6:
        raise _UnusableError("no energy drawn")
    return [round(kwh / interval_h, 9) + 0.0 for kwh in energy_kwh], interval_h
