"""Replays of generated depots whose days are alike, behind one limit."""

import numpy as np
import pandas as pd
import pytest

from tests.trading.records import TERMS, write_market

REPLAY = f"replay s.csv {TERMS} --from 2024-10-22 --to 2024-10-22 --jobs 1 --algo group"
REPLAY += " --compare-drivers never"


@pytest.fixture(autouse=True)
def market(cli, no_figures):
    write_market()


def replayed(cli, vans, flags):
    """Vans of 11 kW and 20 to 60 kWh come at about 17:30, and leave at about 07:00."""
    random = np.random.default_rng(0)
    days = pd.date_range("2024-10-12", "2024-10-22").repeat(vans)
    arrival, departure = (
        days + pd.to_timedelta(random.normal(mean_h, deviation_h, len(days)), "h").round("s")
        for mean_h, deviation_h in ((17.5, 1.5), (31, 0.7))
    )
    sessions = pd.DataFrame({"arrival": arrival, "departure": departure, "power_kw": 11})
    sessions["energy_kwh"] = random.uniform(20, 60, len(days)).round(2)
    sessions.to_csv("s.csv", index_label="id")
    return cli.json(f"{REPLAY} {flags}")["strategies"]


@pytest.mark.parametrize("charging", ["unbroken", "pausing"])
def test_a_large_depot_is_served_no_less_than_at_plug_in_and_still_saves(cli, charging):
    found = replayed(cli, 450, f"--site-limit 1550 --charging {charging}")
    assert found["group"]["unserved_kwh"] == 0
    assert found["group"]["share_of_optimal_pct"] > 30


def test_unbroken_runs_behind_a_limit_come_near_the_pausing_bound(cli):
    found = replayed(cli, 60, "--site-limit 250")
    assert found["group"]["unserved_kwh"] == 0
    assert found["group"]["cost_eur"] < 1.1 * found["optimal"]["cost_eur"]
    assert found["group"]["imbalance_pct"] < 15
