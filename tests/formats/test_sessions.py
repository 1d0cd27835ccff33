"""`sessions.csv`, as `import` and `generate` write it."""

from pathlib import Path

import pandas as pd
import pytest

from flexagg.formats.records import read_records
from flexagg.formats.records.common import RecordOptions
from flexagg.formats.sessions_csv import read_as_written
from tests.helpers import edit

SESSIONS = Path("results/run/sessions.csv")
RECORDS = (
    "id,arrival,departure,energy_kwh,power_kw,vehicle,site\n"
    '=a,2019-02-04 18:30,2019-02-09 07:00,12.5,7.4,Søren,"A, north"\n'
    "b,2019-02-03 09:00,2019-02-03 12:00,3,11,,B\n"
    "b,2019-07-03 09:00,2019-07-03 12:00,4,11,,B\n"
)


@pytest.fixture
def records(cli, no_figures):
    Path("r.csv").write_text(RECORDS, encoding="utf-8")


def test_dated_records_are_kept_whole_and_both_readers_agree(cli, records):
    assert cli.json("import r.csv --timezone Europe/Helsinki")["sessions"] == 3
    assert SESSIONS.read_text(encoding="utf-8").splitlines()[:3] == [
        "id,arrival,departure,energy_kwh,power_kw,vehicle,site,timezone",
        "b,2019-02-03T09:00:00+02:00,2019-02-03T12:00:00+02:00,3.0,11.0,,B,Europe/Helsinki",
        '\'=a,2019-02-04T18:30:00+02:00,2019-02-09T07:00:00+02:00,12.5,7.4,Søren,"A, north",Europe/Helsinki',
    ]
    quick, general = read_as_written(SESSIONS), read_records(SESSIONS, RecordOptions()).usable
    assert quick.ids.tolist() == ["b", "=a", "b#2"]
    for name in (
        "ids",
        "arrival_utc",
        "departure_utc",
        "energy_kwh",
        "power_kw",
        "vehicles",
        "sites",
    ):
        assert getattr(quick, name).tolist() == getattr(general, name).tolist()
    edit(SESSIONS, "3.0,11.0", "300.0,11.0")
    assert read_as_written(SESSIONS) is None


def test_records_move_by_whole_weeks_and_keep_their_clock_times(cli, records):
    cli("import r.csv --from 2019-02-04 --shift-to 2024-03-27")
    moved = pd.read_csv(SESSIONS)
    assert moved["arrival"].tolist() == ["2024-04-01T18:30:00+02:00", "2024-08-28T09:00:00+02:00"]
    assert read_as_written(SESSIONS).moved_days == 1883 == 7 * 269
    assert "replace" in cli.error(f"import {SESSIONS} --shift-to 2025-01-01")


def test_each_day_is_drawn_from_its_weekday(cli, records):
    assert "on a Tuesday" in cli.error("import r.csv --size 5 --from 2024-10-27 --to 2024-10-29")
    assert not SESSIONS.exists()
    assert cli.json("import r.csv --size 5 --from 2024-10-27 --to 2024-10-28")["sessions"] == 10
    drawn = pd.read_csv(SESSIONS)
    assert drawn.groupby(["arrival", "departure", "origin"])["id"].nunique().to_dict() == {
        ("2024-10-27T09:00:00+01:00", "2024-10-27T12:00:00+01:00", "drawn for 390 cars"): 5,
        ("2024-10-28T18:30:00+01:00", "2024-11-02T07:00:00+01:00", "drawn for 390 cars"): 5,
    }
    assert "vehicle" not in drawn


def test_a_generated_day_does_not_depend_on_the_range(cli):
    cli("generate --size 50 --from 2024-10-26 --to 2024-10-28")
    three = pd.read_csv(SESSIONS)
    cli("generate --size 50 --from 2024-10-28 --to 2024-10-28")
    assert pd.read_csv(SESSIONS).equals(three[100:].reset_index(drop=True))
    assert three["energy_kwh"][:50].sum() != three["energy_kwh"][100:].sum()
    assert three["departure"].str[11:16].min() >= "05:00"
    assert "both --from and --to" in cli.error("generate --from 2024-10-26")
    assert "20,000,000" in cli.error("generate --from 2020-01-01 --to 2024-01-01")


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Helsinki"])
def test_parquet_is_read_like_any_table(cli, records, zone):
    flags = "--timezone Europe/Helsinki"
    cli(f"import r.csv {flags}")
    expected, table = (
        SESSIONS.read_bytes(),
        pd.read_csv("r.csv", parse_dates=["arrival", "departure"]),
    )
    for name in ("arrival", "departure") if zone else ():
        table[name] = table[name].dt.tz_localize("Europe/Helsinki").dt.tz_convert(zone)
    table.to_parquet("r.parquet")
    cli(f"import r.parquet {'' if zone == 'Europe/Helsinki' else flags}")
    assert SESSIONS.read_bytes() == expected
    Path("r.parquet").write_bytes(b"PAR1 and no more PAR1")
    assert "damaged Parquet" in cli.error("import r.parquet")


def test_an_empty_range_of_days_names_the_records_own_dates(cli, no_figures):
    Path("r.csv").write_text("arrival,departure,energy_kwh\n2021-03-01 18:00,2021-03-02 06:00,5")
    error = cli.error("import r.csv --from 2024-02-01 --to 2024-04-30 --shift-to 2024-02-01")
    assert "records arrive from 2021-03-01 to 2021-03-01" in error
    assert "now arrive from 2024-02-05" in cli("import r.csv --shift-to 2024-02-01").stderr
