"""Check that a schedule serves its sessions and respects the sites' limits, from the inputs alone.

The constants of charging (6 A, 7.4 kW, 44 kW) are repeated here on purpose, so that the check
does not depend on the schedulers' code.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.sessions import DC, Sessions
from flexagg.model.settings import ChargerSettings, DispatchSettings
from flexagg.model.sites import Sites
from flexagg.model.time_grid import DAY_S, QUARTER_S, time_text, to_clock
from flexagg.verify.verdict import Fault, named_fault, require_no_faults

TOLERANCE_S = 1e-3
"""Arrivals and departures are kept to the millisecond."""
TOLERANCE_KW = 1e-6
"""A run's power is rounded to six decimals."""
SUM_TOLERANCE_KW = 1e-4
"""The rounding error that a sum of many runs' powers can accumulate."""
ROUNDING_LOSS_S = 2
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
class ChargingPermissions:
    """How far each session's schedule may depart from one unbroken run that meets its need.

    Attributes
    ----------
    pausing : ndarray of bool
        Whether the session may pause.
    may_be_short : ndarray of bool
        Whether it may get less energy than its stay permits.
    min_run_s : ndarray of int
        The minimum time between a start and the next pause. [s]
    max_runs : ndarray of int
        The maximum number of times that it starts or resumes.
    min_power_kw : ndarray
        The lowest power above zero that it may draw. [kW]
    """

    pausing: Mask
    may_be_short: Mask
    min_run_s: Ints
    max_runs: Ints
    min_power_kw: Floats

    @classmethod
    def of(
        cls, sessions: Sessions, sites: Sites, settings: DispatchSettings
    ) -> "ChargingPermissions":
        """Return what the settings permit. Only a session that is subject to a limit may be short.

        The minimum power is 6 A on each phase, or the vehicle's full power if that is less.
        """
        min_kw = 6 * settings.chargers.voltage * phases_of(sessions, settings.chargers) / 1000
        return cls(
            sessions.pausing(settings.charging),
            sites.are_limited(sessions.keys_of_sites()),
            np.full(len(sessions), settings.min_run_s),
            np.full(len(sessions), settings.possible_runs),
            np.minimum(min_kw, sessions.power_kw),
        )

    @classmethod
    def joined(cls, parts: Sequence["ChargingPermissions"]) -> "ChargingPermissions":
        """Concatenate the permissions of several sets of sessions."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def take(self, rows: Ints) -> "ChargingPermissions":
        """Return the permissions of the sessions at these indices."""
        return ChargingPermissions(*(values[rows] for values in vars(self).values()))


def phases_of(sessions: Sessions, settings: ChargerSettings) -> Ints:
    """Return how many phases of the supply each session loads.

    One that states none has those of the settings, or else three above 7.4 kW and one below. A DC charger,
    which is assumed above 44 kW, loads three.
    """
    phases = np.where(sessions.power_kw > 7.4, settings.phases or 3, settings.phases or 1)
    phases = np.where(sessions.power_kw > 44, 3, phases)
    if sessions.phases is None:
        return phases
    return np.select([sessions.phases > 0, sessions.phases == DC], [sessions.phases, 3], phases)


def require_valid_schedule(
    sessions: Sessions, runs: Runs, name: str, allowed: ChargingPermissions | None = None
) -> None:
    """Raise an `InvalidBidError` if `schedule_faults` finds any. `name` is for the message."""
    require_no_faults(f"The schedule {name}", schedule_faults(sessions, runs, allowed))


def schedule_faults(
    sessions: Sessions, runs: Runs, allowed: ChargingPermissions | None = None
) -> Iterator[Fault]:
    """Check that each session charges within its stay and its power, and gets its energy.

    If a stay is too short for its need, the session must charge at full power throughout.

    Parameters
    ----------
    sessions : Sessions
        The sessions that were scheduled.
    runs : Runs
        Their schedule.
    allowed : ChargingPermissions, optional
        Which sessions may pause or be short. By default none may be short, and only a load with a
        fixed profile may pause.

    Yields
    ------
    Fault
        One for each rule that any session violates.
    """
    session_of_run = runs.session
    if len(session_of_run) and not (
        session_of_run[0] >= 0
        and session_of_run[-1] < len(sessions)
        and (session_of_run[1:] >= session_of_run[:-1]).all()
    ):
        yield Fault("sessions", "the runs must belong to the sessions, in their order")
        return

    def fault(rule: str, violating: Ints, cause: str) -> Iterator[Fault]:
        return named_fault(rule, sessions.ids[np.unique(violating)], cause)

    away = (runs.start_utc < sessions.arrival_utc[session_of_run] - TOLERANCE_S) | (
        runs.end_utc > sessions.departure_utc[session_of_run] + TOLERANCE_S
    )
    yield from fault("stay", session_of_run[away], "would charge while away")
    possible = (runs.power_kw >= 0) & (
        runs.power_kw <= sessions.power_kw[session_of_run] + TOLERANCE_KW
    )
    yield from fault(
        "power", session_of_run[~possible], "would draw less than nothing, or above its power"
    )

    run_s = runs.end_utc - runs.start_utc
    same_session, pause_s = (
        session_of_run[1:] == session_of_run[:-1],
        runs.start_utc[1:] - runs.end_utc[:-1],
    )
    overlapping = np.append(
        session_of_run[1:][same_session & (pause_s < 0)], session_of_run[run_s <= 0]
    )
    yield from fault("overlap", overlapping, "has runs that overlap, or one of no length")
    pausing = session_of_run[1:][same_session & (pause_s > 0)]
    if sessions.profiles:
        pausing = pausing[sessions.profiles.lengths[pausing] == 0]
    if allowed:
        pausing = pausing[~allowed.pausing[pausing]]
        yield from _pausing_faults(sessions, runs, allowed)
    yield from fault("break", pausing, "would stop and start again")

    stay_s = sessions.departure_utc - sessions.arrival_utc
    due_kwh = np.minimum(sessions.energy_kwh, sessions.power_kw * stay_s / 3600)
    drawn_kwh = np.bincount(session_of_run, runs.power_kw * run_s, len(sessions)) / 3600
    tolerance_kwh = (sessions.power_kw * ROUNDING_LOSS_S + TOLERANCE_KW * stay_s) / 3600
    if sessions.profiles:  # A fleet file's energy may differ this much from its profile's sum.
        tolerance_kwh += (sessions.profiles.lengths > 0) * (1e-3 + 1e-5 * sessions.energy_kwh)
    if allowed:
        due_kwh = np.where(allowed.may_be_short, np.minimum(due_kwh, drawn_kwh), due_kwh)
    wrong_energy = np.flatnonzero(~(np.abs(drawn_kwh - due_kwh) <= tolerance_kwh))
    yield from fault("energy", wrong_energy, "would not get the energy that it needs")


def drawing_faults(sessions: Sessions, plans: Runs, drawn: Runs) -> Iterator[Fault]:
    """Check that each session drew just what its plan allowed, until it was full or had left."""
    # Each drawn run must be the start of the planned run that has the same place in its session.
    place = np.arange(len(drawn.session)) - np.searchsorted(drawn.session, drawn.session)
    planned = np.searchsorted(plans.session, drawn.session) + place
    is_planned = planned < np.searchsorted(plans.session, drawn.session, "right")
    run = planned[is_planned]
    is_planned[is_planned] = (
        (drawn.start_utc[is_planned] == plans.start_utc[run])
        & (drawn.end_utc[is_planned] <= plans.end_utc[run])
        & (drawn.power_kw[is_planned] == plans.power_kw[run])
    )
    unplanned = np.unique(drawn.session[~is_planned])
    yield from named_fault("plan", sessions.ids[unplanned], "drew what its plan did not allow")

    allowed_s = np.minimum(plans.end_utc, sessions.departure_utc[plans.session]) - plans.start_utc
    allowed_kws = np.bincount(plans.session, plans.power_kw * allowed_s.clip(min=0), len(sessions))
    drawn_kws = np.bincount(
        drawn.session, drawn.power_kw * (drawn.end_utc - drawn.start_utc), len(sessions)
    )
    error_kws = np.abs(drawn_kws - np.minimum(allowed_kws, 3600 * sessions.energy_kwh))
    wrong = np.flatnonzero(~(error_kws <= sessions.power_kw * ROUNDING_LOSS_S))
    yield from named_fault(
        "drawn", sessions.ids[wrong], "did not draw until it was full or had left"
    )


def overload_faults(
    sessions: Sessions, runs: Runs, sites: Sites, settings: ChargerSettings
) -> Iterator[Fault]:
    """Check that the sessions' runs keep to the limits, as `limit_faults` does."""
    if sites:
        phases = phases_of(sessions, settings)[runs.session]
        yield from limit_faults(runs, sessions.keys_of_sites(), sessions.sites, phases, sites)


def limit_faults(
    runs: Runs, keys: Ints, names: Texts | None, phases: Ints, sites: Sites
) -> Iterator[Fault]:
    """Check the load of the portfolio and of each site at every change of load or limit.

    Against a limit per phase, all currents are added up, as if every vehicle used the same phase.

    Parameters
    ----------
    runs : Runs
    keys, names : ndarray
        The key of the site of each of the runs' sessions, and its name if that is known.
    phases : ndarray of int
        The number of phases of each run.
    sites : Sites
    """
    if len(runs.session) == 0:
        return
    first_utc = runs.start_utc.min() // QUARTER_S * QUARTER_S
    quarters_utc = np.arange(first_utc, runs.end_utc.max() + QUARTER_S, QUARTER_S)
    clock_quarters = (to_clock(quarters_utc, sites.timezone) % DAY_S // QUARTER_S).astype(np.int64)
    amperes = 1000 * runs.power_kw / (sites.voltage * phases)

    def faults(name: str, run_indices: Ints, limit_kw: Floats, per_phase: bool) -> Iterator[Fault]:
        if np.isinf(limit_kw).all():
            return
        limit, unit = (
            (1000 * limit_kw / (3 * sites.voltage), "A") if per_phase else (limit_kw, "kW")
        )
        moments_utc, load = load_steps(runs, run_indices, amperes if per_phase else None)
        if np.ptp(limit):
            inside = quarters_utc[quarters_utc > moments_utc[0]]
            load = np.append(load, load[np.searchsorted(moments_utc, inside, "right") - 1])
            moments_utc = np.append(moments_utc, inside)
        allowed = limit[clock_quarters[(moments_utc - first_utc) // QUARTER_S]]
        if not (load <= allowed + SUM_TOLERANCE_KW).all():
            worst = np.argmax(load - allowed)
            yield Fault(
                "limit",
                f"{name} would draw {load[worst]:,.3f} {unit} at "
                f"{time_text(int(moments_utc[worst]), sites.timezone)}, and its limit is "
                f"{allowed[worst]:,g} {unit}",
            )

    yield from faults("the portfolio", np.arange(len(runs.session)), sites.portfolio_kw, False)
    distinct, by_site = runs_by_site(keys, runs)
    limits = zip(by_site, sites.limits_kw(distinct), sites.are_per_phase(distinct), strict=True)
    for run_indices, limit_kw, per_phase in limits:
        name = "" if names is None else names[runs.session[run_indices[0]]]
        yield from faults(f"the site {name}".strip(), run_indices, limit_kw, per_phase)


def capacity_faults(
    groups_kw: Sequence[Floats], curve_kw: Floats, capacity_kw: Floats
) -> Iterator[Fault]:
    """Check that no combination of accepted blocks buys more than the sites can draw in a slot.

    `groups_kw` holds one array of shape (blocks, slots) per group.
    """
    max_bought_kw = curve_kw + sum(blocks_kw.max(axis=0) for blocks_kw in groups_kw)
    if (max_bought_kw > capacity_kw + SUM_TOLERANCE_KW).any():
        slot = np.argmax(max_bought_kw - capacity_kw)
        yield Fault(
            "capacity",
            f"slot {slot + 1} may buy {max_bought_kw[slot]:,g} kW, "
            f"and the sites take {capacity_kw[slot]:,g}",
        )


def runs_by_site(session_keys: Ints, runs: Runs) -> tuple[Ints, list[Ints]]:
    """Return the keys of the sites that have runs, and the indices of each one's runs."""
    keys = session_keys[runs.session]
    in_order = np.argsort(keys, kind="stable")
    distinct, firsts = np.unique(keys[in_order], return_index=True)
    return distinct, np.split(in_order, firsts)[1:]


def load_steps(runs: Runs, run_indices: Ints, loads: Floats | None = None) -> tuple[Ints, Floats]:
    """Return the total power of some runs, or of their other `loads`, as breakpoints and values."""
    loads = (runs.power_kw if loads is None else loads)[run_indices]
    moments_utc, moment_index = np.unique(
        [runs.start_utc[run_indices], runs.end_utc[run_indices]], return_inverse=True
    )
    return moments_utc, np.cumsum(np.bincount(moment_index.ravel(), np.append(loads, -loads)))


def _pausing_faults(
    sessions: Sessions, runs: Runs, allowed: ChargingPermissions
) -> Iterator[Fault]:
    """Check the minimum current, and the length and number of the periods between pauses."""
    session_of_run, min_kw = runs.session, allowed.min_power_kw
    too_low = np.unique(session_of_run[runs.power_kw < min_kw[session_of_run] - TOLERANCE_KW])
    yield from named_fault("current", sessions.ids[too_low], "would draw less than 6 A")

    starts_period = np.ones(len(session_of_run), dtype=bool)
    starts_period[1:] = (session_of_run[1:] != session_of_run[:-1]) | (
        runs.start_utc[1:] > runs.end_utc[:-1]
    )
    period_s = np.bincount(np.cumsum(starts_period) - 1, runs.end_utc - runs.start_utc)
    session_of_period = session_of_run[starts_period]
    stay_s = sessions.departure_utc - sessions.arrival_utc
    whole_charge_s = np.minimum(3600 * sessions.energy_kwh / sessions.power_kw, stay_s)
    min_period_s = np.minimum(allowed.min_run_s, whole_charge_s) - ROUNDING_LOSS_S
    too_short = np.unique(session_of_period[period_s < min_period_s[session_of_period]])
    yield from named_fault("run length", sessions.ids[too_short], "has a run that is too short")
    too_many = np.bincount(session_of_period, minlength=len(sessions)) > allowed.max_runs
    yield from named_fault("run count", sessions.ids[too_many], "has too many runs")
