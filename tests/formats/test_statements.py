"""What drivers stated: in records, in `sessions.csv`, and as `generate` draws it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexagg
from flexagg.formats.records import read_records
from flexagg.formats.records.common import RecordOptions
from flexagg.formats.sessions_csv import read_as_written
from tests.helpers import shared

SESSIONS = Path("results/run/sessions.csv")
ACN_STAY = {
    "connectionTime": "Tue, 14 Jan 2020 16:00:00 GMT",
    "disconnectTime": "Wed, 15 Jan 2020 01:00:00 GMT",
    "kWhDelivered": 12.5,
    "timezone": "America/Los_Angeles",
}
REVISIONS = [
    {"kWhRequested": 20, "requestedDeparture": "Tue, 14 Jan 2020 23:30:00 GMT"},
    {"kWhRequested": 99, "requestedDeparture": "Wed, 15 Jan 2020 04:00:00 GMT"},
]
FILES = {
    "ACN-Data": json.dumps(
        {
            "_items": [
                {"sessionID": "7", "userInputs": REVISIONS, **ACN_STAY},
                {"sessionID": "8", "userInputs": None, **ACN_STAY},
            ]
        }
    ),
    "JPL": (
        "plug_in,plug_out,energy_kwh,stated_plug_out,stated_kwh,user\n"
        "2020-01-14 08:00:00,2020-01-14 17:00:00,12.5,2020-01-14 15:30:00,20,1\n"
        "2020-01-14 08:00:00,2020-01-14 17:00:00,12.5,,,2\n"
    ),
    "plain": (
        "arrival;departure;energy_kwh;Stated departure;stated_energy_kwh;timezone\n"
        "14.01.2020 08:00;14.01.2020 17:00;12,5;14.01.2020 15:30;20 kWh;America/Los_Angeles\n"
        "14.01.2020 08:00;14.01.2020 17:00;12,5;soon;-3;America/Los_Angeles\n"
    ),
}


@pytest.mark.parametrize("layout", FILES)
def test_the_first_statement_is_imported_and_read_back(cli, no_figures, layout):
    Path("records").write_text(FILES[layout])
    notes = cli("import records").stderr
    written = pd.read_csv(SESSIONS)[["stated_departure", "stated_energy_kwh"]]
    assert written.iloc[0].tolist() == ["2020-01-14T15:30:00-08:00", 20]
    assert written.iloc[1].isna().all()
    assert ("Line 3: Stated departure is 'soon'" in notes) == (layout == "plain")

    expected = read_records(Path("records"), RecordOptions()).usable.statements()
    for source in (SESSIONS, flexagg.import_records("records").sessions):
        assert np.array_equal(read_as_written(source).statements(), expected, equal_nan=True)


def test_statements_keep_their_clock_times_when_records_are_moved(cli, no_figures):
    Path("records").write_text(FILES["JPL"])
    cli("import records --shift-to 2024-07-01")
    assert pd.read_csv(SESSIONS)["stated_departure"][0] == "2024-07-02T15:30:00-07:00"


def test_jpls_drivers_err_as_their_source_says():
    sessions = read_records(shared("charging/acn-stated-jpl.csv"), RecordOptions(6.6)).usable
    stated_utc, stated_kwh = sessions.statements()
    assert (sessions.departure_utc < stated_utc - 1800).mean() == pytest.approx(0.30, abs=0.01)
    assert np.nanmean(stated_kwh) == pytest.approx(27, abs=0.6)


def test_generate_draws_statements_and_leaves_the_sessions_as_they_are(cli):
    days = "--size 2000 --from 2024-10-14 --to 2024-10-15"
    cli(f"generate {days}")
    plain = pd.read_csv(SESSIONS)
    Path("c.yaml").write_text("fleet: {stated_energy_factor: 2}")
    cli(f"generate {days} --stated-error 45 --config c.yaml")
    drawn = pd.read_csv(SESSIONS)
    assert drawn[plain.columns].equals(plain)
    error = pd.to_datetime(drawn["stated_departure"]) - pd.to_datetime(drawn["departure"])
    assert error.dt.total_seconds().agg(["mean", "std"]).tolist() == pytest.approx(
        [0, 2700], abs=120
    )
    assert drawn["stated_energy_kwh"].to_numpy() == pytest.approx(
        2 * plain["energy_kwh"], abs=0.001
    )
    assert "--from" in cli.error("generate --stated-error 45")


@pytest.mark.parametrize("text", ["7", "25:00", "seven"])
def test_a_ready_by_time_must_be_a_clock_time(cli, text):
    assert 'such as "07:00"' in cli.error(f"replay s.csv --prices synthetic --ready-by {text}")
