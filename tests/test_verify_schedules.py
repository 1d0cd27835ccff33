"""One broken schedule for each rule, and the commands that must refuse one."""

from pathlib import Path

import numpy as np
import pytest

from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import TimeGrid
from flexagg.verify.schedules import schedule_faults
from tests.helpers import write_prices

# One needs 10 kWh from 01:00 to 05:00. The other's half hour is too short for its need.
SESSIONS = Sessions(
    np.array(["a", "b"], dtype=object),
    *np.array([[3600, 3600], [18_000, 5400], [10, 50], [5, 10]], dtype=float),
    "UTC",
)
SHORT = (1, 1, 1.5, 10)


def schedule(*runs):
    """A schedule from (session, start hour, end hour, kW) tuples."""
    session, start_h, end_h, power_kw = np.array(runs, dtype=float).T
    return Schedule(session.astype(int), *(3600 * np.array([start_h, end_h])).astype(int), power_kw)


@pytest.mark.parametrize(
    ("runs", "rules"),
    [
        ([(0, 2, 4, 5), SHORT], set()),
        ([(0, 1, 2, 2), (0, 2, 4, 4), SHORT], set()),
        ([(0, 0.5, 2.5, 5), SHORT], {"stay"}),
        ([(0, 3.5, 5.5, 5), SHORT], {"stay"}),
        ([(0, 2, 3, 10), SHORT], {"power"}),
        ([(0, 2, 4, np.nan), SHORT], {"power", "energy"}),
        ([(0, 2, 4, 4.99), SHORT], {"energy"}),
        ([(0, 1, 4, 5), SHORT], {"energy"}),
        ([(0, 2, 4, 5)], {"energy"}),
        ([(0, 2, 3, 5), (0, 2.5, 3.5, 5), SHORT], {"overlap"}),
        ([(0, 1, 2, 5), (0, 3, 4, 5), SHORT], {"break"}),
        ([SHORT, (0, 2, 4, 5)], {"sessions"}),
        ([(0, 2, 4, 5), SHORT, (2, 1, 2, 1)], {"sessions"}),
    ],
)
def test_a_broken_schedule(runs, rules):
    assert {fault.rule for fault in schedule_faults(SESSIONS, schedule(*runs))} == rules


def test_runs_add_up_to_a_load_inside_slots():
    load_kw = schedule((0, 0.5, 2.25, 4), (1, 2, 9, 10)).load_kw(TimeGrid(3600, 60, 3, "UTC"))
    assert load_kw.tolist() == [4, 11, 10]


def test_dispatch_writes_no_schedule_that_fails(cli, no_figures, monkeypatch):
    write_prices("p.csv", "2024-09-20", days=41)
    cli("generate --size 50")
    cli("bid --prices p.csv --date 2024-10-24")
    monkeypatch.setattr("flexagg.trading.dispatching.follow", lambda offers, _: offers.latest + 1)
    command = "dispatch --prices p.csv --date 2024-10-24 --actual results/run/fleet.csv"
    assert "does not pass the verifier" in cli(command, code=1).stderr
    assert not Path("results/run/trading/2024-10-24/schedule.csv").exists()


def test_evaluate_writes_no_schedule_that_fails(cli, run, no_figures, monkeypatch):
    monkeypatch.setattr(
        "flexagg.studies.settled_bid.activated_starts", lambda _, offers, *rest: offers.earliest - 1
    )
    assert "The schedule dp does not pass" in cli("evaluate", code=1).stderr
    assert not (run / "dp/schedule.csv").exists()
