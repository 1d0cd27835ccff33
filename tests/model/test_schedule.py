import datetime as dt

import numpy as np
import pytest

from flexagg.model.offers import AWAY, make_offers
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import TimeGrid
from tests.helpers import fleet_of
from tests.trading.scenes import at, sessions_of


def schedule(*runs):
    """A schedule from (session, start_h, end_h, power_kw) tuples."""
    session, start_h, end_h, power_kw = np.array(runs, dtype=float).T
    start_utc, end_utc = (np.array([start_h, end_h]) * 3600).astype(np.int64)
    return Schedule(session.astype(np.int64), start_utc, end_utc, power_kw)


def as_runs(found):
    columns = found.session, found.start_utc / 3600, found.end_utc / 3600, found.power_kw
    return list(zip(*(column.tolist() for column in columns), strict=True))


THREE = schedule((0, 0, 1, 4), (1, 0, 2, 5), (1, 3, 4, 5), (2, 1, 3, 6))


def test_slices_of_equal_power_become_one_run_and_a_partial_slot_draws_full_power():
    fleet = fleet_of((1, 8, 30, 10), (0, 9, 5, 5), (2.5, 3.25, 20, 8), (0, 9, 25, 10))
    sessions, grid = (
        Sessions.of_fleet(fleet, dt.date(1970, 1, 1), "UTC"),
        TimeGrid(0, 60, 48, "UTC"),
    )
    found = Schedule.unbroken(sessions, make_offers(fleet), np.array([2, AWAY, 2, 0]), grid)
    assert as_runs(found) == [
        (0, 2, 5, 10),
        (2, 2.5, 3.25, 8),
        (3, 0, 1, 7.5),
        (3, 1, 2, 10),
        (3, 2, 3, 7.5),
    ]
    assert found.by_session_kwh(5) == pytest.approx([30, 0, 6, 25, 0])


def test_runs_add_up_to_a_load_inside_slots():
    load_kw = schedule((0, 0.5, 2.25, 4), (1, 2, 9, 10)).load_kw(TimeGrid(3600, 60, 3, "UTC"))
    assert load_kw.tolist() == [4, 11, 10]


def test_clipping_drops_the_runs_outside_the_span():
    assert as_runs(THREE.between(3600, 7200)) == [(1, 1, 2, 5), (2, 1, 2, 6)]


def test_selected_and_stacked_sessions_are_renumbered():
    assert THREE.of_sessions(np.array([False, True, True])).session.tolist() == [0, 0, 1]
    assert Schedule.stacked([THREE, THREE], [4, 3]).session.tolist() == [0, 1, 1, 2, 4, 5, 5, 6]


def test_replaced_runs_take_their_sessions_place():
    found = THREE.replacing(np.array([1]), schedule((0, 5, 6, 7)))
    assert as_runs(found) == [(0, 0, 1, 4), (1, 5, 6, 7), (2, 1, 3, 6)]


@pytest.mark.parametrize(
    ("drawn_kwh", "runs"),
    [
        (0, []),
        (15, [(19, 20), (22, 22.5)]),
        (25, [(17, 17.5), (19, 20), (22, 23)]),
        (45, [(17, 20.5), (22, 23)]),
    ],
)
def test_a_car_draws_its_plan_in_order_and_any_more_from_its_arrival(drawn_kwh, runs):
    starts, ends = np.array([[at(19), at(22)], [at(20), at(24)]])
    plans = Schedule(np.zeros(2, np.int64), starts, ends, np.full(2, 10.0))
    drawn = plans.as_drawn(sessions_of(("a", 17, 23, 50)), np.array([float(drawn_kwh)]))
    assert list(zip(drawn.start_utc, drawn.end_utc, strict=True)) == [
        tuple(map(at, run)) for run in runs
    ]
