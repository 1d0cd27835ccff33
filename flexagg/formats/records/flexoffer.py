"""FlexOffer messages in JSON. flexagg shifts loads in time only, so a range becomes one amount."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from flexagg.formats.records.common import (
    Imported,
    RecordOptions,
    local_arrivals,
    moments,
    record_ids,
    site_timezone,
)
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, json_records
from flexagg.formats.tabular.times import stamps
from flexagg.model.fleet import MAX_KW, PERIOD_H
from flexagg.model.profiles import Profiles
from flexagg.model.stays import Audit, Stays

_SLICES = "flexOfferProfileConstraints"
_POINT_IN_RANGE = {"lower": 0.0, "middle": 0.5, "upper": 1.0}
_KWH_PER = {"k": 1, "M": 1000, "1": 0.001, "none": 0.001}


class _UnusableError(Exception):
    """Its message is the reason to leave an offer out."""


def read(document: Document, options: RecordOptions) -> Imported | None:
    offers = [offer if isinstance(offer, Mapping) else {} for offer in json_records(document.json)]
    offers = [
        inner if isinstance(inner := offer.get("flexOffer"), Mapping) else offer for offer in offers
    ]
    if not any(_SLICES in offer for offer in offers):
        return None
    rows = [
        {**offer, "startAfterTime": offer.get("startAfterTime") or offer.get("creationTime")}
        for offer in offers
    ]
    table = Table.of_records(
        document.source, rows, ("id", "startAfterTime", "startBeforeTime", _SLICES)
    )
    audit, slices, slice_h = Audit.of(len(table)), [], np.ones(len(table))
    for index, offer in enumerate(offers):
        profile_kw: list[float] = []
        try:
            profile_kw, slice_h[index] = _profile(offer, options)
        except _UnusableError as error:
            audit.reasons[index] = str(error)
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            audit.reasons[index] = "unreadable energy constraints"
        slices.append(profile_kw)

    notes = [
        f"Consumption is read as {options.consumption} (--consumption), and each energy range as its "
        f"{options.energy_range} value (--energy-range). A slice of flexible length takes its shortest."
    ]
    timezone = site_timezone(None, options, notes)
    earliest, latest = (
        moments(one, options.stamp_timezone or "UTC", audit)
        for one in stamps(table, [[1], [2]], options.date_order)
    )
    audit.leave_out(np.isnan(earliest + latest), "start times missing or unreadable")
    audit.leave_out(latest < earliest, "latest start before earliest start")
    profiles, (days, clock_h, elapsed_h) = (
        Profiles.of(slices, slice_h),
        local_arrivals(earliest, timezone),
    )
    audit.leave_out(
        np.maximum(clock_h, elapsed_h) + profiles.duration_h > PERIOD_H,
        f"cannot end by hour {PERIOD_H}",
    )
    stay_h = (latest - earliest) / 3600 + profiles.duration_h
    stays = Stays(
        record_ids(table, 0),
        days,
        clock_h,
        elapsed_h,
        stay_h,
        profiles.energy_kwh,
        profiles.peak_kw,
        audit,
        profiles,
    )
    return Imported(f"FlexOffer JSON, local time {timezone}", table, stays, notes)


def _profile(offer: Mapping[str, Any], options: RecordOptions) -> tuple[list[float], float]:
    """The power in each interval, and an interval's hours."""
    interval_h = float(offer.get("numSecondsPerInterval") or 900) / 3600
    if not 1 / 60 <= interval_h <= PERIOD_H:
        raise _UnusableError("intervals under a minute, or over the period")
    energy_kwh: list[float] = []
    for piece in offer.get(_SLICES) or ():
        if len(piece["energyConstraintList"]) != 1:
            raise _UnusableError("a slice without exactly one energy range")
        bounds = {**offer, **piece, **piece["energyConstraintList"][0]}
        if bounds.get("unit", "Wh") != "Wh":
            raise _UnusableError("a unit other than Wh")
        lower, upper = (
            bounds[name if name in bounds else f"{name}Bound"] for name in ("lower", "upper")
        )
        pairs = (
            list(zip(lower, upper, strict=True)) if isinstance(lower, list) else [(lower, upper)]
        )
        factor = _KWH_PER[bounds.get("multiplier", "k")] * (
            1 if options.consumption == "positive" else -1
        )
        intervals = (
            1 if isinstance(lower, list) else max(int(float(piece.get("minDuration") or 1)), 1)
        )
        if (len(energy_kwh) + intervals * len(pairs)) * interval_h > PERIOD_H + 1e-9:
            raise _UnusableError(f"cannot end by hour {PERIOD_H}")
        for pair in pairs:
            least, most = sorted(float(bound) * factor for bound in pair)
            energy_kwh += [
                (least + (most - least) * _POINT_IN_RANGE[options.energy_range]) / intervals
            ] * intervals
    if not all(abs(kwh) <= MAX_KW * interval_h for kwh in energy_kwh):
        raise ValueError("not a number, or far too large")
    if any(kwh < 0 for kwh in energy_kwh):
        raise _UnusableError(
            "produces energy; if the sign is the other way round, change --consumption"
        )
    if math.fsum(energy_kwh) < 1e-6:
        raise _UnusableError("no energy drawn")
    return [round(kwh / interval_h, 9) + 0.0 for kwh in energy_kwh], interval_h
