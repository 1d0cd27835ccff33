import datetime as dt

import numpy as np
import pytest

from flexagg.model.time_grid import (
    DANISH_TIME,
    TimeGrid,
    from_clock,
    midnight_clock_s,
    time_text,
    to_clock,
)

SPRING, AUTUMN = dt.date(2025, 3, 30), dt.date(2025, 10, 26)
GRID = TimeGrid(7200, 60, 4, "UTC")


@pytest.mark.parametrize(("day", "hours"), [(SPRING, 23), (AUTUMN, 25), (None, 24)])
def test_a_day_has_the_length_that_its_clock_gives_it(day, hours):
    assert TimeGrid.of_days(day, 1, 15, DANISH_TIME).slots == 4 * hours


def test_the_repeated_hour_has_the_same_clock_quarters_twice():
    quarters = TimeGrid.of_days(AUTUMN, 1, 60, DANISH_TIME).clock_quarters(DANISH_TIME)
    assert quarters[:5, 0].tolist() == [0, 4, 8, 8, 12]


def test_an_ambiguous_clock_time_is_the_first_and_keeps_its_fraction_of_a_second():
    clock_s = midnight_clock_s(AUTUMN) + 2.5 * 3600 + 0.25
    (moment_utc,) = from_clock([clock_s], DANISH_TIME)
    assert time_text(int(moment_utc), DANISH_TIME) == "2025-10-26T02:30+02:00"
    assert to_clock([moment_utc, moment_utc + 3600], DANISH_TIME).tolist() == [clock_s, clock_s]


def test_a_grid_grows_back_and_is_cut_by_whole_slots():
    assert GRID.extended_back_to(7199) == TimeGrid(3600, 60, 5, "UTC")
    assert GRID.extended_back_to(11_000) == GRID
    assert GRID.cut_to(11_000, 15_000) == (TimeGrid(10_800, 60, 2, "UTC"), slice(1, 3))
    assert GRID.cut_to(0, 10**6) == (GRID, slice(0, 4))


def test_values_keep_their_times_on_another_grid():
    values = GRID.values_from(TimeGrid(10_800, 60, 2, "UTC"), np.array([[1.0, 2], [3, 4]]), fill=9)
    assert values.tolist() == [[9, 1, 2, 9], [9, 3, 4, 9]]
