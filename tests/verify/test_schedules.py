"""One broken schedule for each rule, and the commands that must refuse one."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.settings import ChargerSettings
from flexagg.model.sites import Sites, site_keys
from flexagg.verify.schedules import (
    ChargingPermissions,
    capacity_faults,
    overload_faults,
    schedule_faults,
)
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


@pytest.mark.parametrize(
    ("runs", "rules"),
    [
        ([(0, 1, 2, 5), (0, 3, 4, 5), SHORT], set()),
        ([(0, 1, 1.1, 5), (0, 1.1, 2, 1.38), SHORT], set()),
        ([(0, 1, 2, 1.37), SHORT], {"current"}),
        ([(0, 1, 2, 5), (1, 1, 1.5, 4.1)], {"current", "energy"}),
        ([(0, 1, 2, 5), (0, 3, 3.2, 5), SHORT], {"run length"}),
        ([(0, 1, 1.5, 5), (0, 2, 2.5, 5), (0, 3, 3.5, 5), SHORT], {"run count"}),
        ([(0, 1, 4, 5), SHORT], {"energy"}),
    ],
)
def test_a_broken_schedule_of_a_vehicle_that_may_pause_and_be_short(runs, rules):
    first = np.array([True, False])
    allowed = ChargingPermissions(
        first, first, np.full(2, 900), np.full(2, 2), np.array([1.38, 4.14])
    )
    assert {fault.rule for fault in schedule_faults(SESSIONS, schedule(*runs), allowed)} == rules


@pytest.mark.parametrize(
    ("runs", "names", "portfolio_kw", "fault"),
    [
        ([(0, 1.5, 3, 5), SHORT], "xx", np.inf, ""),
        ([(0, 1.499, 3, 5), SHORT], "xx", np.inf, "site x would draw 15.000 kW"),
        ([(0, 1, 3, 5), SHORT], "xy", np.inf, ""),
        ([(0, 1, 3, 5), SHORT], "xy", 14, "portfolio would draw 15.000 kW"),
        (
            [(0, 2, 3.001, 5), SHORT],
            "xy",
            np.inf,
            "at 1970-01-01T04:00+01:00, and its limit is 4 kW",
        ),
    ],
)
def test_a_limit_holds_at_every_moment(runs, names, portfolio_kw, fault):
    per_site_kw = np.where(np.arange(96) < 16, 10.0, 4.0)[None]
    keys = site_keys(np.array(["x"], object))
    sites = Sites(
        keys, per_site_kw, portfolio_kw=np.full(96, portfolio_kw), timezone="Europe/Copenhagen"
    )
    sessions = replace(SESSIONS, sites=np.array(list(names), object))
    found = "".join(map(str, overload_faults(sessions, schedule(*runs), sites, ChargerSettings())))
    assert fault in found
    assert bool(found) == bool(fault)


def test_no_choice_of_blocks_may_pass_what_the_sites_take():
    groups_kw, curve_kw = [np.array([[100, 0], [0, 100]])] * 2, np.array([0, 100])
    assert not list(capacity_faults(groups_kw, curve_kw, np.array([200, 300])))
    assert "slot 2 may buy 300" in str(*capacity_faults(groups_kw, curve_kw, np.array([200, 250])))


def test_dispatch_writes_no_schedule_that_fails(cli, no_figures, monkeypatch):
    write_prices("p.csv", "2024-09-20", days=41)
    cli("generate --size 50")
    cli("bid --prices p.csv --date 2024-10-24")
    monkeypatch.setattr(
        "flexagg.trading.follow_bid_policy.least_squares_starts",
        lambda offers, _: offers.latest + 1,
    )
    command = "dispatch --prices p.csv --date 2024-10-24 --actual results/run/fleet.csv"
    assert "does not pass the verifier" in cli(command, code=1).stderr
    assert not Path("results/run/trading/2024-10-24/schedule.csv").exists()


def test_evaluate_writes_no_schedule_that_fails(cli, run, no_figures, monkeypatch):
    monkeypatch.setattr(
        "flexagg.studies.evaluation.activated_starts", lambda _, offers, *rest: offers.earliest - 1
    )
    assert "The schedule dp does not pass" in cli("evaluate", code=1).stderr
    assert not (run / "dp/schedule.csv").exists()
