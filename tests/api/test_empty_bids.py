"""A bid without orders gives the true reason, and only advice that works."""

import re

import numpy as np
import pandas as pd
import pytest

import flexagg
from tests.helpers import fleet_of

PAPER = flexagg.MARKETS["paper"]


def appliances(count=600):
    """Loads that heat, idle and heat again."""
    random = np.random.default_rng(0)
    profiles = [
        f"{2 * size:.2f} {0.2 * size:.2f} {1.3 * size:.2f}" for size in 0.5 + random.random(count)
    ]
    first_h = random.integers(19, 23, count)
    columns = {"earliest_start_h": first_h, "latest_start_h": first_h + 6, "profile_kw": profiles}
    return flexagg.import_records(pd.DataFrame({"id": range(count), **columns})).fleet


@pytest.mark.parametrize(
    ("make_fleet", "reason", "rule"),
    [
        (appliances, "cannot stack their profiles flat", "deviation_kw"),
        (lambda: fleet_of(*[(18, 31, 8, 4)] * 5), "draw at most 20.0 kW together", "lot_kw"),
        (lambda: fleet_of(*[(0, 40, 100, 4)] * 25), "lasts at most 23 h", "max_duration_h"),
        (lambda: fleet_of(*[(18, 20, 8, 4)] * 50), "can move by 1 h", None),
    ],
    ids=["uneven", "few", "long", "rigid"],
)
def test_the_reason_is_true_and_the_advice_gives_orders(make_fleet, reason, rule):
    fleet = make_fleet()
    bid = flexagg.aggregate(fleet, "dp")
    why, *advice = bid.notes
    assert not bid.orders
    assert reason in why
    changes = dict(re.findall(r"(\w+): ([\d.]*\d)", " ".join(advice)))
    assert rule in changes if rule else not changes
    assert not changes or flexagg.aggregate(fleet, "dp", PAPER.changed(**changes)).orders
    assert ("group" in " ".join(advice)) == bool(flexagg.aggregate(fleet, "group").orders)
