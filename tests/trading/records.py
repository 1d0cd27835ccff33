"""Made-up dated records and prices around the clock change of 27 October 2024."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from tests.helpers import write_prices

ZONE = "Europe/Copenhagen"
TERMS = "--prices p.csv --lot-kw 1"


def write_market(zones=("DK1",)):
    return write_prices("p.csv", "2024-09-15", days=56, zones=zones)


def write_sessions(path="s.csv", first="2024-10-06", days=28, size=12, seed=0):
    """Each day's sessions come at three times. They stay from under an hour to three days."""
    sessions, text = _sessions(first, days, size, seed)
    Path(path).write_text(text)
    return sessions.copy()


@cache
def _sessions(first, days, size, seed):
    random, rows = np.random.default_rng(seed), []
    for day in pd.date_range(first, periods=days):
        for number in range(size):
            clock = day + pd.Timedelta(("08:10:00", "17:20:30", "21:05:00")[number % 3])
            hours = random.choice([0.7, 5, 9, 13, 14, 70])
            arrival = clock.tz_localize(ZONE)
            departure = arrival + pd.Timedelta(hours=hours)
            energy_kwh = round(min(random.uniform(3, 45), 10.9 * hours), 2)
            rows.append(
                (f"{day:%m%d}-{number}", arrival, departure, energy_kwh, 11, f"car{number}")
            )
    columns = ["id", "arrival", "departure", "energy_kwh", "power_kw", "vehicle"]
    sessions = pd.DataFrame(rows, columns=columns)
    return sessions, sessions.to_csv(index=False, lineterminator="\n")


def read_runs(path):
    runs = pd.read_csv(path, index_col="id")
    return runs.assign(**{name: pd.to_datetime(runs[name], utc=True) for name in ("start", "end")})
