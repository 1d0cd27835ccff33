from dataclasses import replace

import numpy as np
import pytest

from flexagg.forecast.sessions import SessionHistory
from flexagg.trading.events import PlugIns, PlugOuts, Statements
from flexagg.trading.exports import export_events
from flexagg.trading.record_matching import NO_MATCH, match_records
from tests.trading.scenes import at, bought, plugged_in, sessions_of

KNOWN = [("a", 17, 23, 10), ("b", 17, 23, 11), ("c", 17, 23, 12)]


def events_of(*rows):
    export = SessionHistory(sessions_of(*rows).by_arrival(), "UTC")
    return export_events(plugged_in(bought(), 17, *KNOWN), export, at(19))


def test_an_export_without_news_gives_no_event():
    assert events_of(*KNOWN, ("history", -5, 3, 1), ("later", 20, 23, 1)) == []


def test_each_kind_of_news_is_its_own_event():
    left, stated, came = events_of(("a", 17, 18, 10), ("b", 17, 21, 11), KNOWN[2], ("d", 18, 23, 5))
    assert (type(left), left.numbers, left.departure_utc) == (PlugOuts, [0], [at(18)])
    assert (type(stated), stated.numbers, stated.departure_utc) == (Statements, [1], [at(21)])
    assert (type(came), came.sessions.ids, came.known_utc) == (PlugIns, ["d"], [at(19)])


@pytest.mark.parametrize(
    ("rows", "matches"),
    [
        ([("line 7", 17, 23, 11), ("line 8", 17, 23, 10)], [1, 0]),
        ([("a", 17.1, 23, 10)], [0]),
        ([("a", 17.5, 23, 10)], [NO_MATCH]),
        ([("x", 17, 23, 10), ("y", 17, 23, 10)], [0, NO_MATCH]),
    ],
    ids=["renumbered", "corrected", "a second stay", "a twin"],
)
def test_a_record_is_matched_once_by_the_strictest_rule(rows, matches):
    assert match_records(sessions_of(*rows), sessions_of(*KNOWN), at(18)).tolist() == matches


def test_an_id_that_was_made_from_the_arrival_survives_its_correction():
    known = sessions_of(("A@2024-10-24T17:00", 17, 23, 10), ("B@2024-10-24T17:00", 17, 23, 10))
    records = sessions_of(("B@2024-10-24T17:06", 17.1, 22, 9), ("C@2024-10-24T17:06", 17.1, 23, 10))
    assert match_records(records, known, at(18)).tolist() == [1, NO_MATCH]


def test_a_column_that_earlier_exports_lacked_does_not_make_a_session_new():
    known = sessions_of(KNOWN[0], chargers=np.array([""], object))
    record = replace(sessions_of(("a", 17, 22, 10)), chargers=np.array(["x"], object))
    assert match_records(record, known, at(18)).tolist() == [0]
