"""A schedule: when each session draws how much, as runs at constant power."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.compiled import compiled
from flexagg.model.offers import Offers
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import HOUR_S, TimeGrid


@dataclass(frozen=True, eq=False)
class Schedule:
    """Each array has one entry for each run. Runs are sorted by session, and then by time.

    A vehicle that changes its power without a pause has two entries that meet.
    Times are whole seconds, which is what a charger takes.
    """

    session: Ints
    """The position of the run's session among the sessions that were scheduled."""
    start_utc: Ints
    end_utc: Ints
    power_kw: Floats

    @classmethod
    def unbroken(
        cls, sessions: Sessions, offers: Offers, starts: Ints, grid: TimeGrid
    ) -> "Schedule":
        """Return the runs of sessions that draw their offers' profiles from these start slots.

        A session whose start is `AWAY` has no run.
        """
        return cls(
            *_unbroken_runs(
                grid.start_utc,
                grid.slot_s,
                starts,
                offers.bounds,
                offers.slices_kw,
                *sessions.plugged_in_utc(),
                sessions.power_kw,
            )
        )

    @classmethod
    def at_full_power(cls, starts_utc: Ints, duration_s: Ints, power_kw: Floats) -> "Schedule":
        """Return one run for each session whose duration is above zero."""
        whole = cls(np.arange(len(starts_utc)), starts_utc, starts_utc + duration_s, power_kw)
        return whole if duration_s.all() else whole.take(duration_s > 0)

    @classmethod
    def none(cls) -> "Schedule":
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    @classmethod
    def joined(cls, parts: Sequence["Schedule"]) -> "Schedule":
        """Return one schedule from parts that follow one another in time, or share no session."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        whole = cls(*map(np.concatenate, columns))
        return whole.take(np.argsort(whole.session, kind="stable"))

    @classmethod
    def stacked(cls, parts: Sequence["Schedule"], sizes: Sequence[int]) -> "Schedule":
        """Return one schedule for sets of sessions of these sizes, one after the other."""
        firsts = np.cumsum([0, *sizes])
        moved = (
            replace(own, session=own.session + n) for own, n in zip(parts, firsts, strict=False)
        )
        return cls.joined([cls.none(), *moved])

    def __len__(self) -> int:
        return len(self.session)

    @property
    def energy_kwh(self) -> Floats:
        """The energy of each run."""
        return self.power_kw * (self.end_utc - self.start_utc) / HOUR_S

    def take(self, runs: Ints | Mask | slice) -> "Schedule":
        return Schedule(
            self.session[runs], self.start_utc[runs], self.end_utc[runs], self.power_kw[runs]
        )

    def by_session_kwh(self, sessions: int) -> Floats:
        """Return the energy that each of so many sessions draws."""
        return np.bincount(self.session, self.energy_kwh, sessions).astype(np.float64)

    def of_sessions(self, chosen: Mask) -> "Schedule":
        """Return the runs of the chosen sessions, with their positions among those."""
        own = self.take(chosen[self.session])
        return replace(own, session=(np.cumsum(chosen) - 1)[own.session])

    def replacing(self, sessions: Ints, new: "Schedule") -> "Schedule":
        """Return the schedule with other runs for these sessions, among which `new` counts."""
        others = self.take(~np.isin(self.session, sessions))
        return Schedule.joined([others, replace(new, session=sessions[new.session])])

    def between(self, start_utc: int | Ints, end_utc: int | Ints) -> "Schedule":
        """Return the parts of the runs that lie in this span, which may differ from run to run."""
        cut = replace(
            self,
            start_utc=np.maximum(self.start_utc, start_utc),
            end_utc=np.minimum(self.end_utc, end_utc),
        )
        return cut.take(cut.start_utc < cut.end_utc)

    def load_kw(self, grid: TimeGrid) -> Floats:
        """Return the mean power that all runs draw in each slot of a grid."""
        since_s = self.start_utc - grid.start_utc, self.end_utc - grid.start_utc
        return _load_kw(*since_s, self.power_kw, grid.slot_s, grid.slots)


@compiled
def _unbroken_runs(
    grid_start_utc: int,
    slot_s: int,
    starts: Ints,
    bounds: Ints,
    slices_kw: Floats,
    arrival_utc: Ints,
    departure_utc: Ints,
    max_power_kw: Floats,
) -> tuple[Ints, Ints, Ints, Floats]:
    """Turn each slice into a run, and join the runs of one session that have the same power."""
    # The arrays have room for every slice, but only the memory that is written gets used.
    session, power_kw = np.empty(len(slices_kw), np.int64), np.empty(len(slices_kw))
    start_utc, end_utc = np.empty(len(slices_kw), np.int64), np.empty(len(slices_kw), np.int64)
    runs = 0
    for own in range(len(starts)):
        if starts[own] < 0:
            continue
        for index in range(bounds[own], bounds[own + 1]):
            slot_start = grid_start_utc + (starts[own] + index - bounds[own]) * slot_s
            start = max(slot_start, arrival_utc[own])
            end = min(slot_start + slot_s, departure_utc[own])
            if start >= end or slices_kw[index] <= 0:
                continue
            # A slice is a mean over its slot, so one that the stay cuts short runs faster.
            kw = min(slices_kw[index] * slot_s / (end - start), max_power_kw[own])
            kw = np.rint(kw * 1e6) / 1e6
            last = runs - 1
            if runs and session[last] == own and end_utc[last] == start and power_kw[last] == kw:
                end_utc[last] = end
            else:
                session[runs], start_utc[runs], end_utc[runs], power_kw[runs] = own, start, end, kw
                runs += 1
    return session[:runs], start_utc[:runs], end_utc[:runs], power_kw[:runs]


@compiled
def _load_kw(start_s: Ints, end_s: Ints, power_kw: Floats, slot_s: int, slots: int) -> Floats:
    load_kw = np.zeros(slots)
    for run in range(len(power_kw)):
        for slot in range(max(start_s[run] // slot_s, 0), min(-(-end_s[run] // slot_s), slots)):
            covered_s = min(end_s[run], (slot + 1) * slot_s) - max(start_s[run], slot * slot_s)
            load_kw[slot] += power_kw[run] * covered_s / slot_s
    return load_kw
