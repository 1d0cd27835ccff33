"""A dispatched day's schedules as CSV, a batch at a time, so that memory does not grow with the fleet."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexagg.formats.sessions_csv import iso_times, pandas_times
from flexagg.formats.writing import csv_bytes
from flexagg.model.arrays import Ints, Texts
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions

COLUMNS = ("id", "arrival_day", "order", "start", "end", "power_kw", "energy_kwh")
BATCH = 10_000


@dataclass(frozen=True, eq=False)
class Runs:
    """Runs of the sessions that arrived on one day."""

    arrival_day: dt.date
    sessions: Sessions
    schedule: Schedule
    order_names: Texts | None = None


def schedule_csv(parts: Sequence[Runs]) -> Iterator[bytes]:
    """Yield one row for each run at constant power, in the site's time with its offset."""
    yield ",".join(COLUMNS).encode() + b"\n"
    for columns in _batches(parts, iso_times):
        yield csv_bytes(columns).partition(b"\n")[2]


def schedule_frame(parts: Sequence[Runs]) -> pd.DataFrame:
    """Return the rows of `schedule_csv`, with real times."""
    batches = list(map(pd.DataFrame, _batches(parts, pandas_times)))
    return pd.concat(batches or [pd.DataFrame(columns=COLUMNS)], ignore_index=True)


def _batches(parts: Sequence[Runs], times: Callable[[Ints, str], Any]) -> Iterator[dict[str, Any]]:
    for part in parts:
        sessions, names = part.sessions, part.order_names
        for first in range(0, len(part.schedule), BATCH):
            runs = part.schedule.take(slice(first, first + BATCH))
            columns = (
                sessions.ids[runs.session].astype(object),
                np.full(len(runs), str(part.arrival_day), dtype=object),
                np.full(len(runs), "", dtype=object) if names is None else names[runs.session],
                times(runs.start_utc, sessions.timezone),
                times(runs.end_utc, sessions.timezone),
                runs.power_kw,
                runs.energy_kwh,
            )
            yield dict(zip(COLUMNS, columns, strict=True))
