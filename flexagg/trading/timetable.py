"""A delivery day's charging in real time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from flexagg.model.arrays import Floats, Ints, owners, ranges
from flexagg.model.time_grid import midnight_utc
from flexagg.trading.day import TradingDay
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
    owner = owners(offers.lengths)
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
