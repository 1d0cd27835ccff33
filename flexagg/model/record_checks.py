"""Find the charging records that cannot be right, given the others."""

import datetime as dt

import numpy as np
import pandas as pd

from flexagg.model.arrays import Floats, Mask
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import DAY_S, datetime_utc

FAR_APART_S = 550 * DAY_S
"""A longer time between arrivals, or a longer stay, is taken for a wrong date.

It was chosen by judgement: above a pause of a year, and below a clock that is two years off.
"""
MAX_STRAYS = 10
"""At most this many records are left out together for lying far apart, and at most a tenth of the others."""
MIN_OVERLAP_S = 60
"""Stays that overlap by no more than this may only have had their times rounded."""
_OVERLAPS_SHOWN = 2


def impossible_records(sessions: Sessions, now: dt.datetime | None = None) -> dict[str, Mask]:
    """Return a mask of the records to leave out, for each reason that applies to any.

    Parameters
    ----------
    sessions : Sessions
        The records. Sessions that were drawn at random are not checked.
    now : datetime.datetime, optional
        The present, if the records are a live export. A departure after it is only a statement.
    """
    if sessions.is_drawn or len(sessions) == 0:
        return {}
    now_utc = datetime_utc(now, sessions.timezone) if now else np.inf
    has_left, repeats = sessions.departure_utc <= now_utc, np.zeros(len(sessions), dtype=bool)
    repeats[_repeated_parts(_stays_at_sockets(sessions, now_utc))] = True
    masks = {
        "lies years apart from the other records": _lie_far_apart(sessions.arrival_utc, now_utc),
        "lasts for years": has_left & (sessions.departure_utc - sessions.arrival_utc > FAR_APART_S),
        "repeats part of another stay at its socket": repeats,
    }
    return {reason: mask for reason, mask in masks.items() if mask.any()}


def overlap_warning(sessions: Sessions, now: dt.datetime | None = None) -> str | None:
    """Return a sentence on the stays that begin before an earlier one at their socket has ended, if any."""
    if sessions.is_drawn:
        return None
    stays = _stays_at_sockets(sessions, datetime_utc(now, sessions.timezone) if now else np.inf)
    occupied_utc = stays.groupby("socket")["departure"].cummax()
    earlier_end_utc = occupied_utc.groupby(stays["socket"]).shift()
    later = np.flatnonzero(stays["arrival"] < earlier_end_utc - MIN_OVERLAP_S)
    if len(later) == 0:
        return None
    occupants = (
        stays.index.to_series().where(stays["departure"] == occupied_utc).groupby(stays["socket"])
    )
    earlier = occupants.ffill().groupby(stays["socket"]).shift().to_numpy()
    ids, chargers = sessions.ids, sessions.charger_names()
    pairs = [
        f"{ids[int(earlier[n])]} and {ids[stays.index[n]]} at {chargers[stays.index[n]]}"
        for n in later[:_OVERLAPS_SHOWN]
    ]
    return (
        f"{len(later):,} of the stays overlap an earlier one at the same socket, such as {'; '.join(pairs)}. "
        "All are kept. If a charger has several sockets, the records need a column `connector`."
    )


def _lie_far_apart(arrival_utc: Floats, now_utc: float) -> Mask:
    """Return a mask of the few arrivals that a long gap parts from the many, and from the present."""
    moments_utc = np.append(arrival_utc, [now_utc] if np.isfinite(now_utc) else [])
    in_order = np.sort(moments_utc)
    period_starts_utc = in_order[1:][np.diff(in_order) > FAR_APART_S]
    periods = np.searchsorted(period_starts_utc, moments_utc, side="right")
    counts = np.bincount(periods)
    is_stray = (counts <= np.clip(counts.max() // 10, 1, MAX_STRAYS)) & (counts < counts.max())
    is_stray[periods[len(arrival_utc) :]] = False
    return np.asarray(is_stray[periods[: len(arrival_utc)]])


def _stays_at_sockets(sessions: Sessions, now_utc: float) -> pd.DataFrame:
    """Return the ended stays at named chargers, by arrival and indexed by their positions."""
    named = (
        np.zeros(len(sessions), dtype=bool)
        if sessions.chargers is None
        else sessions.chargers != ""
    )
    rows = np.flatnonzero(named & (sessions.departure_utc <= now_utc))
    rows = rows[np.argsort(sessions.arrival_utc[rows], kind="stable")]
    ended = sessions.take(rows)
    sockets = pd.DataFrame(
        {
            "site": ended.keys_of_sites(),
            "charger": pd.factorize(ended.charger_names())[0],
            "connector": ended.connector_numbers(),
        }
    )
    columns = {
        "socket": sockets.groupby(list(sockets)).ngroup().to_numpy(),
        "driver": ended.keys_of_drivers(),
        "arrival": ended.arrival_utc,
        "departure": ended.departure_utc,
        "energy": ended.energy_kwh,
    }
    return pd.DataFrame(columns, index=rows)


def _repeated_parts(stays: pd.DataFrame) -> "pd.Index[int]":
    """Return the stays that end with an earlier one of the same driver and socket, with the same energy.

    A back end writes such a record when it splits a session at midnight, or resumes it after a restart.
    """
    return stays.index[
        stays.duplicated(["socket", "driver", "departure", "energy"]) & (stays["energy"] > 0)
    ]
