"""Whether a schedule serves its sessions, judged from the sessions alone."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from flexagg.errors import InvalidBidError
from flexagg.model.arrays import Floats, Ints
from flexagg.model.sessions import Sessions
from flexagg.verify.verdict import Fault, Verdict, named_fault

SLACK_S = 1e-3
SLACK_KW = 1e-6
"""A run's power is rounded to six decimals."""
LOST_S = 2
"""Runs start and end on whole seconds, so a session can lose one at each end of its stay."""


class Runs(Protocol):
    """Runs at constant power, sorted by session and then by time, as a `Schedule` holds them."""

    @property
    def session(self) -> Ints: ...
    @property
    def start_utc(self) -> Ints: ...
    @property
    def end_utc(self) -> Ints: ...
    @property
    def power_kw(self) -> Floats: ...


def require_valid_schedule(sessions: Sessions, runs: Runs, name: str) -> None:
    """Raise an `InvalidBidError` unless the schedule of this name has no fault."""
    if faults := tuple(schedule_faults(sessions, runs)):
        raise InvalidBidError(f"The schedule {name} does not pass the verifier: {Verdict(faults)}")


def schedule_faults(sessions: Sessions, runs: Runs) -> Iterator[Fault]:
    """Check that each session charges within its stay and its power, and gets its energy.

    Where the stay is too short for that, it must get what full power gives in the whole stay. A
    vehicle charges without a break. A load with a profile of its own may have one.
    """
    own = runs.session
    if len(own) and not (own[0] >= 0 and own[-1] < len(sessions) and (own[1:] >= own[:-1]).all()):
        yield Fault("sessions", "the runs must belong to the sessions, in their order")
        return

    def fault(rule: str, wrong: Ints, cause: str) -> Iterator[Fault]:
        return named_fault(rule, sessions.ids[np.unique(wrong)], cause)

    away = (runs.start_utc < sessions.arrival_utc[own] - SLACK_S) | (
        runs.end_utc > sessions.departure_utc[own] + SLACK_S
    )
    yield from fault("stay", own[away], "would charge while away")
    possible = (runs.power_kw >= 0) & (runs.power_kw <= sessions.power_kw[own] + SLACK_KW)
    yield from fault("power", own[~possible], "would draw less than nothing, or above its power")

    run_s = runs.end_utc - runs.start_utc
    same_session, pause_s = own[1:] == own[:-1], runs.start_utc[1:] - runs.end_utc[:-1]
    overlapping = np.append(own[1:][same_session & (pause_s < 0)], own[run_s <= 0])
    yield from fault("overlap", overlapping, "has runs that overlap, or one of no length")
    pausing = own[1:][same_session & (pause_s > 0)]
    if sessions.profiles:
        pausing = pausing[sessions.profiles.lengths[pausing] == 0]
    yield from fault("break", pausing, "would stop and start again")

    stay_s = sessions.departure_utc - sessions.arrival_utc
    due_kwh = np.minimum(sessions.energy_kwh, sessions.power_kw * stay_s / 3600)
    drawn_kwh = np.bincount(own, runs.power_kw * run_s, len(sessions)) / 3600
    slack_kwh = (sessions.power_kw * LOST_S + SLACK_KW * stay_s) / 3600
    if sessions.profiles:  # A fleet file's energy may differ this much from its profile's sum.
        slack_kwh += (sessions.profiles.lengths > 0) * (1e-3 + 1e-5 * sessions.energy_kwh)
    wrong_energy = np.flatnonzero(~(np.abs(drawn_kwh - due_kwh) <= slack_kwh))
    yield from fault("energy", wrong_energy, "would not get the energy that it needs")
