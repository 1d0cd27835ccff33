"""The input of every scheduler: what each session must draw, and what its vehicle and charger allow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.sessions import Sessions, supply_phases
from flexagg.model.settings import ChargerSettings, DispatchSettings
from flexagg.model.time_grid import HOUR_S


@dataclass(frozen=True, eq=False)
class Needs:
    """The charging requirements of some sessions. Each array has one entry for each session.

    Attributes
    ----------
    arrival_utc : array of int
        The first moment at which the session can charge, in whole seconds since 1970.
    deadline_utc : array of int
        The moment by which its charge should have ended.
    departure_utc : array of int
        The moment at which it leaves. It charges past the deadline only if a limit forces it to.
    duration_s : array of int
        The time that the charge takes at full power, in seconds.
    power_kw : array of float
        Its full power, in kW.
    min_power_kw : array of float
        The lowest power above zero that its charger can signal, in kW.
    pauses : array of bool
        Whether the vehicle may stop, resume and run below full power.
    site_keys : array of int
        The key of its site, as in `Sites`.
    max_runs : array of int
        The most times that it may start, if it may pause.
    phases : array of int
        Its number of phases, or `DC`.
    """

    arrival_utc: Ints
    deadline_utc: Ints
    departure_utc: Ints
    duration_s: Ints
    power_kw: Floats
    min_power_kw: Floats
    pauses: Mask
    site_keys: Ints
    max_runs: Ints
    phases: Ints

    @classmethod
    def of(cls, sessions: Sessions, settings: DispatchSettings) -> "Needs":
        """Return the needs of these sessions, capped at what full power delivers during each stay.

        The deadline lies the settings' margin before the departure, or less if the charge needs the time.
        """
        arrival_utc, departure_utc = sessions.plugged_in_utc()
        needed_s = np.rint(sessions.energy_kwh / sessions.power_kw * HOUR_S)
        duration_s = np.minimum(needed_s, departure_utc - arrival_utc).clip(min=0).astype(np.int64)
        phases = sessions.phase_counts(settings.chargers.phases)
        return cls(
            arrival_utc,
            np.maximum(departure_utc - settings.margin_s, arrival_utc + duration_s),
            np.maximum(departure_utc, arrival_utc),
            duration_s,
            sessions.power_kw,
            np.minimum(settings.chargers.min_kw(phases), sessions.power_kw),
            sessions.pausing(settings.charging),
            sessions.keys_of_sites(),
            np.full(len(sessions), settings.possible_runs),
            phases,
        )

    @classmethod
    def none(cls) -> "Needs":
        """Return the needs of no session."""
        ints, floats = np.empty(0, np.int64), np.empty(0)
        return cls(ints, ints, ints, ints, floats, floats, np.empty(0, bool), ints, ints, ints)

    @classmethod
    def joined(cls, parts: Sequence["Needs"]) -> "Needs":
        """Return the sessions of all parts, one part after the other."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.arrival_utc)

    @property
    def energy_kwh(self) -> Floats:
        """The energy that each session needs."""
        return self.power_kw * self.duration_s / HOUR_S

    def take(self, chosen: Ints | Mask | slice) -> "Needs":
        """Return the needs of the chosen sessions."""
        return replace(self, **{name: values[chosen] for name, values in vars(self).items()})


def limit_weights(
    phases: Ints, power_kw: Floats, is_per_phase: Mask, settings: ChargerSettings
) -> Floats:
    """Return how much of a limit each kW of some sessions takes up. It is usually one.

    Against a limit per phase, a vehicle counts as if it drew its current on all three. A vehicle whose full
    power is below 6 A counts with 6 A, since its profile must allow that much.

    Parameters
    ----------
    phases, power_kw : array
        Each session's phases or `DC`, and its full power in kW.
    is_per_phase : array of bool
        Whether its site's limit is a current on each phase.
    settings : ChargerSettings
    """
    by_phases = phase_weights(phases, is_per_phase)
    return np.asarray(by_phases * np.maximum(settings.min_kw(phases) / power_kw, 1))


def phase_weights(phases: Ints, is_per_phase: Mask) -> Floats:
    """Return the part of `limit_weights` that is due to the sessions' phases."""
    return np.where(is_per_phase, 3 / supply_phases(phases), 1)


def sessions_by_site(site: Ints, *, together: bool = False) -> list[Ints]:
    """Group sessions by their site.

    Parameters
    ----------
    site : array of int
        A number for each session's site.
    together : bool
        Whether to put all sessions into one group, as a portfolio limit requires.

    Returns
    -------
    list of arrays of int
        The ascending positions of each site's sessions, in the order of the sites' numbers.
    """
    site = np.zeros_like(site) if together else site
    by_site = np.argsort(site, kind="stable")
    return np.split(by_site, np.flatnonzero(np.diff(site[by_site])) + 1) if len(site) else []
