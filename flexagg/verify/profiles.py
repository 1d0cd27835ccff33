"""Check the charging profiles that are written, together with those that the chargers still hold.

A profile is only a ceiling, so the two proofs bound it from opposite sides:

- No limit is passed, even if every socket delivers all that any of its profiles allows, in every second.
- Each vehicle gets its energy, even though it draws at most its own power, and nothing below 6 A.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexagg.model.arrays import Floats, Ints, Mask, bounds_of, owners, ranges
from flexagg.model.charger_profiles import ChargerProfiles
from flexagg.model.sessions import Sessions
from flexagg.model.settings import ChargerSettings
from flexagg.model.sites import Sites, site_keys
from flexagg.model.sockets import Sockets, socket_codes
from flexagg.model.time_grid import DAY_S
from flexagg.verify.schedules import ROUNDING_LOSS_S, limit_faults, phases_of
from flexagg.verify.verdict import Fault, named_fault

MIN_FALLBACK_S = DAY_S
"""Every socket behind a limit must be held to a default profile for at least this long."""
NO_PROFILE = -1


@dataclass(frozen=True, eq=False)
class ProfileRequirements:
    """What the profiles in force must achieve from one moment on.

    Attributes
    ----------
    now_utc : int
        That moment. [s since 1970]
    sessions : Sessions
        The sessions that are plugged in or announced, each with the name of its charger.
    due_kwh : ndarray
        What each must still be able to draw: its remaining need, less any shortfall for which it is named.
    sockets : Sockets
        All known sockets, at which another vehicle may arrive.
    sites : Sites
        The limits.
    settings : ChargerSettings
        What the chargers accept.
    """

    now_utc: int
    sessions: Sessions
    due_kwh: Floats
    sockets: Sockets
    sites: Sites
    settings: ChargerSettings


@dataclass(frozen=True, eq=False)
class _Ceilings:
    """The periods of some profiles from now on. As runs, each one's `session` is its profile."""

    session: Ints
    start_utc: Ints
    end_utc: Ints
    power_kw: Floats
    amperes: Floats
    phases: Ints


def profile_faults(
    written: ChargerProfiles, earlier: ChargerProfiles, required: ProfileRequirements
) -> Iterator[Fault]:
    """Check what the chargers will allow once they have been sent the written profiles.

    Parameters
    ----------
    written : ChargerProfiles
        The profiles as they are read back from the payloads.
    earlier : ChargerProfiles
        Those that the chargers held before. A written one replaces the one with its id on its charger.
    required : ProfileRequirements

    Yields
    ------
    Fault
        One for each rule that is violated.
    """
    if faults := list(_payload_faults(written, required)):
        yield from faults
        return
    profiles = earlier.after(written)
    sessions, sockets = required.sessions, required.sockets
    sockets = sockets.take(
        (sockets.chargers != "") & required.sites.are_limited(site_keys(sockets.sites))
    )
    at, session_at, limited = socket_codes(
        (profiles.chargers, profiles.connectors),
        sessions.sockets(),
        (sockets.chargers, sockets.connectors),
    )
    # A profile that clears another lasts one second, and never governs a socket.
    is_clearing = (profiles.until_utc - profiles.from_utc <= 1) & (np.bincount(at)[at] > 1)
    lasting, slot = np.flatnonzero(~is_clearing), 2 * at + profiles.is_for_transaction
    doubled = lasting[np.bincount(slot[lasting])[slot[lasting]] > 1]
    yield from named_fault(
        "profiles", profiles.chargers[doubled], "would hold two profiles for one socket"
    )
    governing = np.full((len(at) + len(session_at) + len(limited), 2), NO_PROFILE)
    governing[at[lasting], profiles.is_for_transaction[lasting].astype(np.int64)] = lasting
    default, for_transaction = governing.T
    # Without an id, a TxProfile holds for the transaction that is running.
    profile, transactions = for_transaction[session_at], np.append(profiles.transactions, "")
    is_own = (transactions[profile] == sessions.transaction_ids()) | (transactions[profile] == "")
    profile = np.where(is_own & (profile != NO_PROFILE), profile, default[session_at])

    until_utc, ceilings = np.append(profiles.until_utc, 0), _ceilings(profiles, required)
    is_free = until_utc[profile] < sessions.plugged_in_utc()[1]
    yield from named_fault("profile", sessions.ids[is_free], "has no profile until its departure")
    is_open = until_utc[default[limited]] < required.now_utc + MIN_FALLBACK_S
    yield from named_fault(
        "fallback", sockets.chargers[is_open], "would not hold a new arrival to anything"
    )
    yield from _energy_faults(ceilings, profile, len(profiles), required)
    if required.sites:
        keys, names = np.full(len(governing), -1), np.full(len(governing), "", dtype=object)
        keys[limited], names[limited] = site_keys(sockets.sites), sockets.sites
        keys[session_at] = sessions.keys_of_sites()
        names[session_at] = "" if sessions.sites is None else sessions.sites
        is_at_a_site = keys[at][ceilings.session] >= 0
        counted = _Ceilings(*(values[is_at_a_site] for values in vars(ceilings).values()))
        yield from limit_faults(counted, keys[at], names[at], counted.phases, required.sites)


def _payload_faults(profiles: ChargerProfiles, required: ProfileRequirements) -> Iterator[Fault]:
    """Check that a charger would accept each profile, and read it as it is meant."""
    settings, profile = required.settings, profiles.profile_of_period

    def fault(rule: str, violating: Ints | Mask, cause: str) -> Iterator[Fault]:
        return named_fault(rule, np.unique(profiles.chargers[violating]), cause)

    (ids,) = socket_codes((profiles.chargers, profiles.profile_ids))
    yield from fault("profile id", np.bincount(ids)[ids] > 1, "would get two profiles with one id")
    counts = profiles.period_counts
    is_wrong = (counts < 1) | (counts > settings.ocpp_max_periods)
    yield from fault("periods", is_wrong, f"would not get 1 to {settings.ocpp_max_periods} periods")
    first = bounds_of(counts)[:-1][counts > 0]
    is_wrong = profiles.ends_utc <= profiles.starts_utc
    is_wrong[first] |= profiles.starts_utc[first] != required.now_utc
    is_wrong |= profiles.from_utc[profile] != required.now_utc
    yield from fault("order", profile[is_wrong], "would get periods that do not follow on from now")
    steps = profiles.limits * np.where(profiles.is_in_amperes, 10, 1)[profile]
    is_wrong = (steps < 0) | (np.abs(steps - np.rint(steps)) > 1e-6)
    yield from fault("step", profile[is_wrong], "would get a limit that it cannot signal")
    is_wrong = (profiles.limits > 0) & (_ceilings(profiles, required).amperes < 6 - 1e-9)
    yield from fault(
        "current", profile[is_wrong & (profiles.phases > 0)], "would get a limit below 6 A"
    )


def _ceilings(profiles: ChargerProfiles, required: ProfileRequirements) -> _Ceilings:
    """Return each period as a power and a current. Without a number of phases, OCPP assumes three."""
    profile, phases = profiles.profile_of_period, np.where(profiles.phases > 0, profiles.phases, 3)
    watts_per_ampere = required.settings.voltage * phases
    watts = profiles.limits * np.where(profiles.is_in_amperes[profile], watts_per_ampere, 1)
    start_utc, end_utc = (
        moments_utc.clip(min=required.now_utc)
        for moments_utc in (profiles.starts_utc, profiles.ends_utc)
    )
    return _Ceilings(profile, start_utc, end_utc, watts / 1000, watts / watts_per_ampere, phases)


def _energy_faults(
    ceilings: _Ceilings, profile: Ints, profile_count: int, required: ProfileRequirements
) -> Iterator[Fault]:
    """Check that each session can draw its due under the profile that governs it."""
    sessions, settings = required.sessions, required.settings
    counts = np.bincount(ceilings.session, minlength=profile_count + 1)
    period = ranges(bounds_of(counts)[:-1][profile], counts[profile])
    session = owners(counts[profile])
    arrival_utc, departure_utc = sessions.plugged_in_utc()
    covered_s = np.minimum(ceilings.end_utc[period], departure_utc[session])
    covered_s -= np.maximum(ceilings.start_utc[period], arrival_utc[session])
    phases = np.minimum(ceilings.phases[period], phases_of(sessions, settings)[session])
    power_kw = ceilings.amperes[period] * settings.voltage * phases / 1000
    power_kw = np.minimum(power_kw, sessions.power_kw[session])
    allowed_kwh = np.bincount(session, power_kw * covered_s.clip(min=0), len(sessions)) / 3600
    is_short = allowed_kwh < required.due_kwh - sessions.power_kw * ROUNDING_LOSS_S / 3600
    yield from named_fault(
        "energy", sessions.ids[is_short], "would be left short by its profile, unnamed"
    )
