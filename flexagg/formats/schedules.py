"""A dispatched day's schedules as CSV, a batch at a time, so that memory does not grow with the fleet."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from flexagg.formats.sessions_csv import iso_times, pandas_times
from flexagg.formats.writing import csv_bytes
from flexagg.model.arrays import Ints
from flexagg.trading.accounts import CohortRuns

COLUMNS = ("id", "arrival_day", "order", "start", "end", "power_kw", "energy_kwh")
BATCH = 10_000


def schedule_csv(parts: Sequence[CohortRuns]) -> Iterator[bytes]:
    """Yield one row for each run at constant power, in the site's time with its offset."""
    yield ",".join(COLUMNS).encode() + b"\n"
    for columns in _batches(parts, iso_times):
        yield csv_bytes(columns).partition(b"\n")[2]


def schedule_frame(parts: Sequence[CohortRuns]) -> pd.DataFrame:
    """Return the rows of `schedule_csv`, with real times."""
    batches = list(map(pd.DataFrame, _batches(parts, pandas_times)))
    return pd.concat(batches or [pd.DataFrame(columns=COLUMNS)], ignore_index=True)


def _batches(
    parts: Sequence[CohortRuns], times: Callable[[Ints, str], Any]
) -> Iterator[dict[str, Any]]:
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
