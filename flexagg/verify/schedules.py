"""Whether a schedule serves its sessions and keeps to their sites' limits, from the inputs alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites
from flexagg.model.time_grid import DAY_S, QUARTER_S, time_text, to_clock
from flexagg.verify.verdict import Fault, named_fault, require_no_faults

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


@dataclass(frozen=True, eq=False)
class Allowed:
    """What each session is allowed beyond one run that fills it."""

    pausing: Mask
    may_be_short: Mask
    min_run_s: Ints
    max_runs: Ints

    @classmethod
    def of(cls, sessions: Sessions, sites: Sites, settings: DispatchSettings) -> "Allowed":
        """Return what the settings allow. Only a session behind a limit may be short."""
        return cls(
            sessions.pausing(settings.charging),
            sites.are_limited(sessions.keys_of_sites()),
            np.full(len(sessions), settings.min_run_s),
            np.full(len(sessions), settings.max_runs),
        )

    @classmethod
    def joined(cls, parts: Sequence["Allowed"]) -> "Allowed":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def take(self, rows: Ints) -> "Allowed":
        return Allowed(*(values[rows] for values in vars(self).values()))


def require_valid_schedule(
    sessions: Sessions, runs: Runs, name: str, allowed: Allowed | None = None
) -> None:
    """Raise an `InvalidBidError` unless the schedule of this name has no fault."""
    require_no_faults(f"The schedule {name}", schedule_faults(sessions, runs, allowed))


def schedule_faults(
    sessions: Sessions, runs: Runs, allowed: Allowed | None = None
) -> Iterator[Fault]:
    """Check that each session charges within its stay and its power, and gets its energy.

    Where the stay is too short for that, it must get what full power gives in the whole stay. A
    vehicle charges without a break, unless more is `allowed`. A load with a profile may have one.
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
    if allowed:
        pausing = pausing[~allowed.pausing[pausing]]
        yield from _pausing_faults(sessions, runs, allowed)
    yield from fault("break", pausing, "would stop and start again")

    stay_s = sessions.departure_utc - sessions.arrival_utc
    due_kwh = np.minimum(sessions.energy_kwh, sessions.power_kw * stay_s / 3600)
    drawn_kwh = np.bincount(own, runs.power_kw * run_s, len(sessions)) / 3600
    slack_kwh = (sessions.power_kw * LOST_S + SLACK_KW * stay_s) / 3600
    if sessions.profiles:  # A fleet file's energy may differ this much from its profile's sum.
        slack_kwh += (sessions.profiles.lengths > 0) * (1e-3 + 1e-5 * sessions.energy_kwh)
    if allowed:
        due_kwh = np.where(allowed.may_be_short, np.minimum(due_kwh, drawn_kwh), due_kwh)
    wrong_energy = np.flatnonzero(~(np.abs(drawn_kwh - due_kwh) <= slack_kwh))
    yield from fault("energy", wrong_energy, "would not get the energy that it needs")


def _pausing_faults(sessions: Sessions, runs: Runs, allowed: Allowed) -> Iterator[Fault]:
    """Check the least current, and the length and number of the stretches between pauses.

    The least current is 6 A at 230 V on each phase. Above 7.4 kW there are three, unless the
    session says otherwise. A vehicle whose full power is lower than that draws its full power.
    """
    own, phases = runs.session, np.where(sessions.power_kw > 7.4, 3, 1)
    if sessions.phases is not None:
        phases = np.where(sessions.phases > 0, sessions.phases, phases)
    least_kw = np.minimum(6 * 0.230 * phases, sessions.power_kw)
    too_low = np.unique(own[runs.power_kw < least_kw[own] - SLACK_KW])
    yield from named_fault("current", sessions.ids[too_low], "would draw less than 6 A")

    starts_anew = np.ones(len(own), dtype=bool)
    starts_anew[1:] = (own[1:] != own[:-1]) | (runs.start_utc[1:] > runs.end_utc[:-1])
    stretch_s = np.bincount(np.cumsum(starts_anew) - 1, runs.end_utc - runs.start_utc)
    whose = own[starts_anew]
    stay_s = sessions.departure_utc - sessions.arrival_utc
    whole_charge_s = np.minimum(3600 * sessions.energy_kwh / sessions.power_kw, stay_s)
    least_s = np.minimum(allowed.min_run_s, whole_charge_s) - LOST_S
    too_short = np.unique(whose[stretch_s < least_s[whose]])
    yield from named_fault("run length", sessions.ids[too_short], "has a run that is too short")
    too_many = np.bincount(whose, minlength=len(sessions)) > allowed.max_runs
    yield from named_fault("run count", sessions.ids[too_many], "has too many runs")


SUM_SLACK_KW = 1e-4
"""The sum of many powers may be out by this much."""


def overload_faults(sessions: Sessions, runs: Runs, sites: Sites) -> Iterator[Fault]:
    """Check the load of each site and of the portfolio whenever it or its limit changes."""
    if not sites or len(runs.session) == 0:
        return
    first_utc = runs.start_utc.min() // QUARTER_S * QUARTER_S
    quarters_utc = np.arange(first_utc, runs.end_utc.max() + QUARTER_S, QUARTER_S)
    clock_quarters = (to_clock(quarters_utc, sites.timezone) % DAY_S // QUARTER_S).astype(np.int64)

    def faults(name: str, own: Ints, limit_kw: Floats) -> Iterator[Fault]:
        if np.isinf(limit_kw).all():
            return
        moments_utc, load_kw = load_steps(runs, own)
        if np.ptp(limit_kw):
            inside = quarters_utc[quarters_utc > moments_utc[0]]
            load_kw = np.append(load_kw, load_kw[np.searchsorted(moments_utc, inside, "right") - 1])
            moments_utc = np.append(moments_utc, inside)
        allowed_kw = limit_kw[clock_quarters[(moments_utc - first_utc) // QUARTER_S]]
        if not (load_kw <= allowed_kw + SUM_SLACK_KW).all():
            worst = np.argmax(load_kw - allowed_kw)
            yield Fault(
                "limit",
                f"{name} would draw {load_kw[worst]:,.3f} kW at "
                f"{time_text(int(moments_utc[worst]), sites.timezone)}, and its limit is "
                f"{allowed_kw[worst]:,g} kW",
            )

    yield from faults("the portfolio", np.arange(len(runs.session)), sites.portfolio_kw)
    keys, by_site = runs_by_site(sessions, runs)
    for own, limit_kw in zip(by_site, sites.limits_kw(keys), strict=True):
        name = "" if sessions.sites is None else sessions.sites[runs.session[own[0]]]
        yield from faults(f"the site {name}".strip(), own, limit_kw)


def runs_by_site(sessions: Sessions, runs: Runs) -> tuple[Ints, list[Ints]]:
    """Return the keys of the sites at which anything charges, and the positions of their runs."""
    keys = sessions.keys_of_sites()[runs.session]
    in_order = np.argsort(keys, kind="stable")
    distinct, firsts = np.unique(keys[in_order], return_index=True)
    return distinct, np.split(in_order, firsts)[1:]


def load_steps(runs: Runs, own: Ints) -> tuple[Ints, Floats]:
    """Return the moments at which some of the runs start or end, and their load from each on."""
    moments_utc, which = np.unique([runs.start_utc[own], runs.end_utc[own]], return_inverse=True)
    changes_kw = np.append(runs.power_kw[own], -runs.power_kw[own])
    return moments_utc, np.cumsum(np.bincount(which.ravel(), changes_kw))


def capacity_faults(
    groups_kw: Sequence[Floats], curve_kw: Floats, capacity_kw: Floats
) -> Iterator[Fault]:
    """Check that no choice of one block (rows) from each group buys more than the sites can take."""
    most_kw = curve_kw + sum(blocks_kw.max(axis=0) for blocks_kw in groups_kw)
    if (most_kw > capacity_kw + SUM_SLACK_KW).any():
        slot = np.argmax(most_kw - capacity_kw)
        yield Fault(
            "capacity",
            f"slot {slot + 1} may buy {most_kw[slot]:,g} kW, and the sites take {capacity_kw[slot]:,g}",
        )
