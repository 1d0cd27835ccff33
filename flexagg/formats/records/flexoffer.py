"""FlexOffer messages in JSON. flexagg shifts loads in time only, so a range becomes one amount."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from flexagg.formats.records.audit import Audit
from flexagg.formats.records.common import (
    Imported,
    RecordOptions,
    moments,
    record_ids,
    site_timezone,
)
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, json_records
from flexagg.formats.tabular.times import stamps
from flexagg.model.fleet import MAX_KW
from flexagg.model.profiles import Profiles
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import HOUR_S

MAX_PROFILE_H = 7 * 24
"""A longer profile is left out before it takes up memory."""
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


def _profile(offer: Mapping[str, Any], options: RecordOptions) -> tuple[list[float], float]:
    """Return the power in each interval, and the hours that an interval lasts."""
    interval_h = float(offer.get("numSecondsPerInterval") or 900) / 3600
    if not 1 / 60 <= interval_h <= MAX_PROFILE_H:
        raise _UnusableError("intervals under a minute, or over a week")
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
        if (len(energy_kwh) + intervals * len(pairs)) * interval_h > MAX_PROFILE_H + 1e-9:
            raise _UnusableError("lasts over a week")
        for pair in pairs:
            low, high = sorted(float(bound) * factor for bound in pair)
            energy_kwh += [
                (low + (high - low) * _POINT_IN_RANGE[options.energy_range]) / intervals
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
