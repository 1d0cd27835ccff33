"""A charging schedule: each session's power over time, as runs at constant power."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexagg.model.arrays import Floats, Ints, Mask, indices_of
from flexagg.model.compiled import compiled
from flexagg.model.offers import Offers
from flexagg.model.sessions import ROUNDING_S, Sessions
from flexagg.model.time_grid import HOUR_S, TimeGrid


@dataclass(frozen=True, eq=False)
class Schedule:
    """Runs at constant power, with one array entry per run, sorted by session and then by time.

    A change of power without a pause is two adjacent runs. Times are whole seconds, because that is
    what chargers accept.

    Attributes
    ----------
    session : ndarray of int
        The index of the run's session among the sessions that were scheduled.
    start_utc, end_utc : ndarray of int
        The start and the end of the run. [s since 1970]
    power_kw : ndarray
        The power during the run. [kW]
    """

    session: Ints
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
        # Each slice is a run, within the session's stay.
        session = offers.slice_owners
        arrival_utc, departure_utc = sessions.plugged_in_utc()
        slot_start_utc = grid.start_utc + offers.slice_slots(starts) * grid.slot_s
        start_utc = np.maximum(slot_start_utc, arrival_utc[session])
        end_utc = np.minimum(slot_start_utc + grid.slot_s, departure_utc[session])
        runs = cls(session, start_utc, end_utc, offers.slices_kw)
        is_drawn = (starts >= 0)[session] & (start_utc < end_utc) & (offers.slices_kw > 0)
        runs = runs if is_drawn.all() else runs.take(is_drawn)
        # A slice is a mean over its slot, so a stay that covers part of it needs more power.
        power_kw = runs.power_kw * grid.slot_s / (runs.end_utc - runs.start_utc)
        power_kw = np.rint(np.minimum(power_kw, sessions.power_kw[runs.session]) * 1e6) / 1e6
        return replace(runs, power_kw=power_kw).merged()

    @classmethod
    def at_full_power(cls, starts_utc: Ints, duration_s: Ints, power_kw: Floats) -> "Schedule":
        """Return one run for each session whose duration is above zero."""
        whole = cls(np.arange(len(starts_utc)), starts_utc, starts_utc + duration_s, power_kw)
        return whole if duration_s.all() else whole.take(duration_s > 0)

    @classmethod
    def none(cls) -> "Schedule":
        """Return an empty schedule."""
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    @classmethod
    def joined(cls, parts: Sequence["Schedule"]) -> "Schedule":
        """Merge schedules of the same sessions. A session's runs must be in time order across them."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        whole = cls(*map(np.concatenate, columns))
        return whole.take(np.argsort(whole.session, kind="stable"))

    @classmethod
    def stacked(cls, parts: Sequence["Schedule"], sizes: Sequence[int]) -> "Schedule":
        """Concatenate the schedules of different sets of sessions, whose sizes are given.

        The sessions are renumbered as if the sets had been concatenated in the same order.
        """
        parts, offsets = [cls.none(), *parts], [0, *itertools.accumulate(sizes, initial=0)]
        return cls(
            np.concatenate(
                [part.session + offset for part, offset in zip(parts, offsets, strict=False)]
            ),
            np.concatenate([part.start_utc for part in parts]),
            np.concatenate([part.end_utc for part in parts]),
            np.concatenate([part.power_kw for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.session)

    @property
    def energy_kwh(self) -> Floats:
        """The energy of each run."""
        return self.power_kw * (self.end_utc - self.start_utc) / HOUR_S

    def take(self, runs: Ints | Mask | slice) -> "Schedule":
        """Return the selected runs. The sessions keep their indices."""
        return Schedule(
            self.session[runs], self.start_utc[runs], self.end_utc[runs], self.power_kw[runs]
        )

    def meets_next(self) -> Mask:
        """Return a mask of the runs that the same session's next run follows without a pause."""
        meets = (self.session[:-1] == self.session[1:]) & (self.end_utc[:-1] == self.start_utc[1:])
        return np.append(meets, False)[: len(self)]

    def merged(self) -> "Schedule":
        """Join each run to the next one of its session, if that follows at once with the same power."""
        goes_on = self.meets_next() & (self.power_kw == np.roll(self.power_kw, -1))
        first_runs = self.take(np.flatnonzero(~np.roll(goes_on, 1)))
        return replace(first_runs, end_utc=self.end_utc[~goes_on])

    def by_session_kwh(self, sessions: int) -> Floats:
        """Return the energy of each session, given the number of sessions."""
        return np.bincount(self.session, self.energy_kwh, sessions).astype(np.float64)

    def of_sessions(self, chosen: Mask) -> "Schedule":
        """Return the runs of the sessions in a mask, with those sessions renumbered from 0."""
        selected = self.take(indices_of(chosen[self.session]))
        return replace(selected, session=(np.cumsum(chosen) - 1)[selected.session])

    def replacing(self, sessions: Ints, new: "Schedule") -> "Schedule":
        """Return a copy in which `new` replaces the runs of some sessions.

        `new.session` holds indices into `sessions`.
        """
        is_replaced = np.zeros(max(self.session.max(initial=0), sessions.max(initial=0)) + 1, bool)
        is_replaced[sessions] = True
        others = self.take(~is_replaced[self.session])
        return Schedule.joined([others, replace(new, session=sessions[new.session])])

    def between(self, start_utc: int | Ints, end_utc: int | Ints) -> "Schedule":
        """Clip the runs to a span, which may differ by run, and drop those that lie outside it."""
        cut = replace(
            self,
            start_utc=np.maximum(self.start_utc, start_utc),
            end_utc=np.minimum(self.end_utc, end_utc),
        )
        return cut.take(indices_of(cut.start_utc < cut.end_utc))

    def up_to(self, energy_kwh: Floats) -> "Schedule":
        """End each session's runs at the second in which it has drawn its entry of `energy_kwh`."""
        return self.between(self.start_utc, self._reaches_utc(energy_kwh))

    def beyond(self, energy_kwh: Floats) -> "Schedule":
        """Return what `up_to` leaves out."""
        return self.between(self._reaches_utc(energy_kwh), self.end_utc)

    def _reaches_utc(self, energy_kwh: Floats) -> Ints:
        """Return the moment within each run that is nearest to when its session has drawn an energy."""
        left_s = (energy_kwh[self.session] - self._earlier_kwh()) / self.power_kw * HOUR_S
        run_s = np.minimum(np.rint(left_s.clip(min=0)), self.end_utc - self.start_utc)
        return np.asarray(self.start_utc + run_s.astype(np.int64))

    def as_drawn(self, sessions: Sessions, drawn_kwh: Floats) -> "Schedule":
        """Return the runs in which sessions with these plans drew these energies during their stays.

        A vehicle draws all that its plan allows, until it has that energy. If it drew more than the
        plan allows, it is taken to have charged at full power from its arrival, as vehicles do until
        their first plan reaches them.
        """
        (arrival_utc, departure_utc), power_kw = sessions.plugged_in_utc(), sessions.power_kw
        runs = self.between(arrival_utc[self.session], departure_utc[self.session])
        excess_s = (drawn_kwh - runs.by_session_kwh(len(sessions))) / power_kw * HOUR_S
        if not (has_excess := excess_s > ROUNDING_S).any():
            return runs.up_to(drawn_kwh)
        # The first run takes in each planned one that starts before the excess has been drawn.
        owner = runs.session
        idle_s = (
            runs.start_utc - arrival_utc[owner] - runs._earlier_kwh() / power_kw[owner] * HOUR_S
        )
        is_taken_in = has_excess[owner] & (idle_s <= excess_s[owner] + 1)
        taken_in_s = runs.take(is_taken_in).by_session_kwh(len(sessions)) / power_kw * HOUR_S
        first_s = np.minimum(has_excess * (excess_s + taken_in_s), departure_utc - arrival_utc)
        first = Schedule.at_full_power(arrival_utc, np.rint(first_s).astype(np.int64), power_kw)
        return Schedule.joined([first, runs.take(~is_taken_in)]).up_to(drawn_kwh)

    def _earlier_kwh(self) -> Floats:
        """Return for each run the energy of its session's earlier runs."""
        before_kwh = np.cumsum(self.energy_kwh) - self.energy_kwh
        return before_kwh - before_kwh[np.searchsorted(self.session, self.session)]

    def load_kw(self, grid: TimeGrid) -> Floats:
        """Return the total load as the mean power in each slot of a grid."""
        since_s = self.start_utc - grid.start_utc, self.end_utc - grid.start_utc
        return _load_kw(*since_s, self.power_kw, grid.slot_s, grid.slots)


@compiled
def _load_kw(start_s: Ints, end_s: Ints, power_kw: Floats, slot_s: int, slots: int) -> Floats:
    load_kw = np.zeros(slots)
    for run in range(len(power_kw)):
        for slot in range(max(start_s[run] // slot_s, 0), min(-(-end_s[run] // slot_s), slots)):
            covered_s = min(end_s[run], (slot + 1) * slot_s) - max(start_s[run], slot * slot_s)
            load_kw[slot] += power_kw[run] * covered_s / slot_s
    return load_kw
