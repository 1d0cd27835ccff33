from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flexagg.fleet import Fleet

ROOT = Path(__file__).parent.parent


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, which may not be redistributed")
    return path


def fleet_of(*vehicles):
    """A fleet from (arrival_h, departure_h, energy_kwh, power_kw) tuples, named v0, v1, ..."""
    columns = np.array(vehicles, dtype=float).reshape(-1, 4).T
    return Fleet([f"v{number}" for number in range(len(vehicles))], *columns)


def as_tuples(offers):
    return [
        (int(offers.earliest[i]), int(offers.latest[i]), offers.profile_kw(i).tolist())
        for i in range(len(offers))
    ]


def write_prices(path, first_day="2017-01-01", days=3, minutes=60, price=None, zones=("DK1",)):
    """A made-up price file. By default a day's prices are lowest near 03:00, and vary by seed."""
    end = pd.Timestamp(first_day) + pd.Timedelta(days=days)
    local = pd.date_range(first_day, end, freq=f"{minutes}min", tz="Europe/Copenhagen")[:-1]
    hours = np.asarray(local.hour + local.minute / 60)
    if price is None:
        noise = np.random.default_rng(0).normal(0, 3, len(local))
        values = 30 - 8 * np.cos((hours - 3) * np.pi / 12) + noise
    else:
        values = price(hours) + np.zeros(len(local))
    times = local.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")
    columns = {zone: values.round(2) + 100 * number for number, zone in enumerate(zones)}
    pd.DataFrame({"time_utc": times, **columns}).to_csv(path, index=False)
    return Path(path)


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new, 1))
