"""What each vehicle needs on the market's grid, derived from the fleet alone."""

from collections.abc import Iterator

import numpy as np

from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints, Mask, ranges
from flexagg.model.fleet import Fleet
from flexagg.verify.verdict import Fault, named_fault

SLACK_SLOTS = 1e-9


class VehicleNeeds:
    """Each vehicle's stay, and the slots and power that its charge takes. Times are in slots."""

    def __init__(self, fleet: Fleet, rules: MarketRules) -> None:
        self.fleet, self.rules = fleet, rules
        self.horizon_slots = round(fleet.horizon_h / rules.slot_h)
        self.arrival = fleet.arrival_h / rules.slot_h
        self.departure = np.minimum(fleet.departure_h, fleet.horizon_h) / rules.slot_h
        at_full_power = np.minimum(fleet.energy_kwh / (fleet.power_kw * rules.slot_h), 1e9)
        self.slices = np.ceil(at_full_power - SLACK_SLOTS).astype(np.int64)
        self.unused_kw = (self.slices - at_full_power) * fleet.power_kw
        self.steady_kw = fleet.power_kw.copy()
        if given := fleet.profiles:
            shaped, run = given.lengths > 0, given.duration_h / rules.slot_h
            self.slices[shaped] = np.ceil(run[shaped] - SLACK_SLOTS)
            # The last slot may be used in part.
            self.departure[shaped] += (self.slices - run)[shaped]
            self.steady_kw[shaped] = self.unused_kw[shaped] = 0
        first_whole_slot = np.ceil(self.arrival - SLACK_SLOTS)
        self.fits = first_whole_slot + self.slices <= self.departure + SLACK_SLOTS

    def outside_stay(self, vehicles: Ints, first_starts: Ints, last_starts: Ints) -> Mask:
        """Say which vehicles would be away, if they start anywhere from the first to the last."""
        too_early = first_starts < self.arrival[vehicles] - SLACK_SLOTS
        too_late = last_starts + self.slices[vehicles] > self.departure[vehicles] + SLACK_SLOTS
        return too_early | too_late

    def load_kw(self, vehicles: Ints, starts: Ints, slots: int) -> Floats:
        """Return the load of these vehicles from these starts, in each of so many slots.

        Each draws full power throughout, less half of what it does not need in its first slot
        and half in its last.
        """
        charging = self.slices[vehicles] > 0
        vehicles, starts = vehicles[charging], starts[charging]
        ends = starts + self.slices[vehicles]
        power_kw, half_kw = self.steady_kw[vehicles], self.unused_kw[vehicles] / 2
        steps_kw = np.bincount(starts, power_kw, slots + 1) - np.bincount(ends, power_kw, slots + 1)
        unused_kw = np.bincount(starts, half_kw, slots) + np.bincount(ends - 1, half_kw, slots)
        load_kw: Floats = np.cumsum(steps_kw)[:slots] - unused_kw
        return load_kw + self._given_kw(vehicles, starts, slots)

    def _given_kw(self, loads: Ints, starts: Ints, slots: int) -> Floats:
        """Return the load of given profiles, whose slices switch on and off inside slots."""
        if self.fleet.profiles is None:
            return np.zeros(slots)
        given = self.fleet.profiles.take(loads)
        width = np.repeat(given.slice_h / self.rules.slot_h, given.lengths)
        on = np.repeat(starts, given.lengths) + ranges(0 * loads, given.lengths) * width
        slot, part = np.divmod(np.append(on, on + width), 1)
        change_kw, slot = np.append(given.slices_kw, -given.slices_kw), slot.astype(np.int64)
        load_kw: Floats = np.bincount(slot, change_kw, slots + 1).cumsum() - np.bincount(
            slot, change_kw * part, slots + 1
        )
        return load_kw[:slots]

    def fault(self, rule: str, vehicles: Ints, wrong: str) -> Iterator[Fault]:
        """Yield a fault that names the first few of these vehicles, if there are any."""
        return named_fault(rule, self.fleet.ids[vehicles], wrong)
