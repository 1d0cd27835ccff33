"""Select one day's fleet from recorded sessions: either a real day or a typical one."""

import datetime as dt
import re
from collections import Counter
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from flexagg.errors import MAX_FAULTS_SHOWN, InputError
from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.fleet import PERIOD_H, Fleet
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import DAY_S, HOUR_S, from_clock, midnight_utc, to_clock

Days = Literal["all", "weekdays", "weekends"]
Records = Sessions | Fleet
"""The stays in a file: `Sessions` if it has timestamps, or a `Fleet` if it has only hours."""

UNNAMED = "session"
"""An id that is made from an arrival begins with this, if the record names no charger and no vehicle."""
_STEPS_PER_HOUR = 10_000
"""A fleet's hours are rounded to four decimals."""
_ID_SUFFIX = re.compile(r"(?<=.)(#[0-9]+)+$")
"""Matches the numbers that `unique_ids` appends to an id."""
_ARRIVAL_SUFFIX = re.compile(r"@\d{4}-\d\d-\d\dT[\d:]+(~\d+)?$")


def real_day(records: Records, day: dt.date) -> tuple[Fleet, Ints]:
    """Select the stays that begin on one local day.

    Parameters
    ----------
    records : Sessions or Fleet
        The usable records. They must have timestamps.
    day : datetime.date
        The day of arrival, in the records' time zone.

    Returns
    -------
    fleet : Fleet
        The stays as a dated fleet.
    indices : ndarray of int
        The record from which each vehicle came.
    """
    sessions = _require_dates(records, "day")
    days = _arrival_days(sessions)
    chosen = np.flatnonzero(days == np.datetime64(day))
    if len(chosen) == 0:
        raise InputError(
            f"No usable stay begins on {day}. "
            f"They begin from {days.min()} to {days.max()}: choose another `day=`."
        )
    elapsed_h = (sessions.arrival_utc[chosen] - midnight_utc(day, sessions.timezone)) / HOUR_S
    fleet = replace(_build_fleet(sessions, chosen, elapsed_h), day=day, timezone=sessions.timezone)
    chargers = recorded_charger_names(sessions.take(chosen))
    if (chargers != fleet.ids).any():
        fleet = replace(fleet, chargers=chargers)
    if sessions.connectors is not None:
        fleet = replace(fleet, connectors=sessions.connector_numbers()[chosen])
    return fleet, chosen


def typical_day(records: Records, size: int | None, seed: int, days: Days) -> tuple[Fleet, Ints]:
    """Sample stays from any dates, and place them on a single day at their clock times.

    Parameters
    ----------
    records : Sessions or Fleet
        The usable records.
    size : int or None
        The number of stays, or `None` for all. Records repeat only if there are too few.
    seed : int
        The random seed.
    days : {"all", "weekdays", "weekends"}
        Only stays that begin on these days are used.

    Returns
    -------
    fleet : Fleet
        The stays. The fleet has no date or time zone, unless `records` is a fleet that has them.
    indices : ndarray of int
        The record from which each vehicle came.
    """
    chosen = np.arange(len(records))
    if days != "all":
        on_weekday = np.is_busday(_arrival_days(_require_dates(records, "days")))
        chosen = np.flatnonzero(on_weekday == (days == "weekdays"))
    if len(chosen) == 0:
        raise InputError(f"No usable stay begins on {days}. Leave out `days=`.")
    if size is not None:
        chosen = np.random.default_rng(seed).choice(chosen, size, replace=size > len(chosen))
    if isinstance(records, Fleet):
        fleet = _build_fleet(records, chosen, records.arrival_h[chosen])
        return replace(fleet, day=records.day, timezone=records.timezone), chosen
    clock_h = to_clock(records.arrival_utc[chosen], records.timezone) % DAY_S / HOUR_S
    return _build_fleet(records, chosen, clock_h), chosen


def arrives_within(sessions: Sessions, first_day: dt.date | None, last_day: dt.date | None) -> Mask:
    """Return a mask of the sessions that arrive in an inclusive range of local days.

    `None` leaves that end of the range open.
    """
    days = _arrival_days(sessions)
    return (days >= np.datetime64(first_day or dt.date.min)) & (
        days <= np.datetime64(last_day or dt.date.max)
    )


def stay_h(records: Records) -> Floats:
    """Return the length of each record's stay."""
    if isinstance(records, Fleet):
        return records.departure_h - records.arrival_h
    return (records.departure_utc - records.arrival_utc) / HOUR_S


def exceeds_fleet_horizon(sessions: Sessions) -> Mask:
    """Return a mask of the loads whose fixed profile cannot end within a fleet's 48 hours."""
    if sessions.profiles is None:
        return np.zeros(len(sessions), dtype=bool)
    clock_s = to_clock(sessions.arrival_utc, sessions.timezone)
    elapsed_s = sessions.arrival_utc - from_clock(clock_s // DAY_S * DAY_S, sessions.timezone)
    return np.maximum(clock_s % DAY_S, elapsed_s) / HOUR_S + sessions.profiles.duration_h > PERIOD_H


def unique_ids(ids: Texts) -> Texts:
    """Make ids unique by appending a number to each repetition.

    >>> unique_ids(np.array(["a", "a", "a#2"], dtype=object)).tolist()
    ['a', 'a#2', 'a#2#2']
    """
    while (
        repeat := pd.Series(ids, dtype=object).groupby(ids, sort=False).cumcount().to_numpy()
    ).any():
        ids = np.array(
            [f"{name}#{n + 1}" if n else name for name, n in zip(ids, repeat, strict=True)],
            dtype=object,
        )
    return ids


def recorded_ids(ids: Texts) -> Texts:
    """Undo `unique_ids`.

    >>> recorded_ids(np.array(["a#2#2", "b#c"], dtype=object)).tolist()
    ['a', 'b#c']
    """
    return np.array([_ID_SUFFIX.sub("", name) for name in ids.tolist()], dtype=object)


def ids_from_arrivals(sessions: Sessions) -> Texts:
    """Make ids such as "CP1@2024-10-24T17:00" from each charger, or else vehicle, and the local arrival.

    A connector other than 1 is added, as in "CP1/2". So is a count where ids would repeat. It is not written
    as `unique_ids` does, because those repeats are one vehicle.
    """
    names = replace(sessions, ids=np.full(len(sessions), "", object)).charger_names()
    clock_s = to_clock(sessions.arrival_utc, sessions.timezone).astype("datetime64[s]")
    stays = zip(
        names, sessions.connector_numbers().tolist(), clock_s.astype(str).tolist(), strict=True
    )
    counts: Counter[str] = Counter()
    ids = np.empty(len(sessions), dtype=object)
    for row, (name, connector, time) in enumerate(stays):
        made = f"{name or UNNAMED}{f'/{connector}' * (connector != 1)}@{time.removesuffix(':00')}"
        counts[made] += 1
        ids[row] = made + f"~{counts[made]}" * (counts[made] > 1)
    return ids


def without_arrivals(ids: Texts) -> Texts:
    """Remove the arrival from the ids that `ids_from_arrivals` made.

    >>> without_arrivals(np.array(["CP1@2024-10-24T17:00~2", "t7"], dtype=object)).tolist()
    ['CP1', 't7']
    """
    return np.array([_ARRIVAL_SUFFIX.sub("", name) for name in ids.tolist()], dtype=object)


def listed_ids(ids: Texts) -> str:
    """Return the first ids for a message, and say how many more there are."""
    more = f" and {len(ids) - MAX_FAULTS_SHOWN:,} more" * (len(ids) > MAX_FAULTS_SHOWN)
    return ", ".join(ids[:MAX_FAULTS_SHOWN].tolist()) + more


def recorded_charger_names(sessions: Sessions) -> Texts:
    """Return `Sessions.charger_names` as they were before `unique_ids` numbered the ids."""
    return replace(sessions, ids=recorded_ids(sessions.ids)).charger_names()


def _require_dates(records: Records, argument: str) -> Sessions:
    """Return the records, which must have timestamps for the named argument to select by."""
    if isinstance(records, Fleet):
        raise InputError(
            f"This file has hours and no times, so `{argument}=` cannot choose from it. Leave it out."
        )
    return records


def _arrival_days(sessions: Sessions) -> np.typing.NDArray[np.datetime64]:
    clock_s = to_clock(sessions.arrival_utc, sessions.timezone)
    return (clock_s // DAY_S).astype(np.int64).astype("datetime64[D]")


def _build_fleet(records: Records, chosen: Ints, arrival_h: Floats) -> Fleet:
    departure_h = arrival_h + stay_h(records)[chosen]
    # Stays are rounded outwards by under half a second, so that what fitted still fits.
    return Fleet(
        unique_ids(records.ids[chosen]),
        np.floor(arrival_h * _STEPS_PER_HOUR + 1e-6) / _STEPS_PER_HOUR,
        np.minimum(np.ceil(departure_h * _STEPS_PER_HOUR - 1e-6) / _STEPS_PER_HOUR, PERIOD_H),
        records.energy_kwh[chosen],
        records.power_kw[chosen],
        records.profiles and records.profiles.take(chosen),
    )
