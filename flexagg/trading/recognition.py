"""Recognise in a new export the sessions that were dispatched from an earlier one.

Exports differ. Records without ids are named by their lines, which shift, and times are corrected
afterwards. So sessions are paired by the strictest rule first, and each logged one only once.
"""

import numpy as np
import pandas as pd

from flexagg.model.arrays import Ints
from flexagg.model.sessions import Sessions

UNKNOWN = -1
CORRECTION_S = 600
"""A session with a known id is the same one if its arrival has moved by no more than this."""


def logged_rows(sessions: Sessions, logged: Sessions, last_dispatch_utc: int) -> Ints:
    """Return each session's row among the logged ones, or `UNKNOWN`."""
    names = [
        name
        for name in ("vehicles", "chargers")
        if getattr(sessions, name) is not None and getattr(logged, name) is not None
    ]
    rules = (
        ["ids", "arrival_utc", "departure_utc", "energy_kwh"],
        [*names, "arrival_utc", "departure_utc", "energy_kwh"],
        [*names, "arrival_utc", "ids"],
        [*(names or ["energy_kwh"]), "arrival_utc"],
        [*names, "ids"],
    )
    rows = np.full(len(sessions), UNKNOWN)
    could_be_logged = sessions.arrival_utc <= last_dispatch_utc + CORRECTION_S
    for fields in rules:
        ours = np.flatnonzero((rows == UNKNOWN) & could_be_logged)
        theirs = np.setdiff1d(np.arange(len(logged)), rows)
        if len(ours) == 0 or len(theirs) == 0:
            break
        pairs = _keys(sessions, ours, fields).merge(
            _keys(logged, theirs, fields), on=[*fields, "twin"]
        )
        ours, theirs = pairs["row_x"].to_numpy(), pairs["row_y"].to_numpy()
        near = np.abs(sessions.arrival_utc[ours] - logged.arrival_utc[theirs]) <= CORRECTION_S
        rows[ours[near]] = theirs[near]
    return rows


def _keys(sessions: Sessions, rows: Ints, fields: list[str]) -> pd.DataFrame:
    """Return these rows' fields. Rows that agree in all of them are told apart by `twin`."""
    table = pd.DataFrame({name: getattr(sessions, name)[rows].tolist() for name in fields})
    return table.assign(twin=table.groupby(fields, sort=False).cumcount(), row=rows)
