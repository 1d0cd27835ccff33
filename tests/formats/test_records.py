"""`flexagg import`, and the fleet file as people type it."""

import json
from pathlib import Path

import pandas as pd
import pytest

import flexagg
from flexagg.formats.records import read_records
from flexagg.formats.records.common import RecordOptions
from tests.helpers import shared

FLEET = Path("results/run/fleet.csv")
# One stay in each: 14 January 2020, from 18:30 to 07:00 local time, with 12.5 kWh.
FILES = {
    "Norway 2021": "session_ID;Start_plugin;End_plugout;El_kWh\n7;14.01.2020 18:30;15.01.2020 07:00;12,5",
    "Norway 2024": (
        "session_id;plugin_time;plugout_time;energy_session\n"
        "7;2020-01-14 18:30:00;2020-01-15 07:00:00;12,5"
    ),
    "UK": (
        "ChargingEvent,CPID,StartDate,StartTime,EndDate,EndTime,Energy\n"
        "7,AN1,2020-01-14,18:30:00,2020-01-15,07:00:00,12.5"
    ),
    "Dundee": (
        "Charging event,Start Date,Start Time,End Date,End Time,Total kWh\n"
        "7,2020-01-14T00:00:00,18:30,2020-01-15T00:00:00,07:00,12.5"
    ),
    "ACN-Data": json.dumps(
        {
            "_items": [
                {
                    "sessionID": "7",
                    "connectionTime": "Wed, 15 Jan 2020 02:30:00 GMT",
                    "disconnectTime": "Wed, 15 Jan 2020 15:00:00 GMT",
                    "doneChargingTime": None,
                    "kWhDelivered": 12.5,
                    "timezone": "America/Los_Angeles",
                }
            ]
        }
    ),
    "ElaadNL": (
        "TransactionId;UTCTransactionStart;UTCTransactionStop;TotalEnergy;MaxPower\n"
        "7;14/01/2020 17:30;15/01/2020 06:00;12,5;3,7"
    ),
    "Boulder": (
        "ObjectId,Start_Date___Time,Start_Time_Zone,End_Date___Time,Energy__kWh_\n"
        "7,2020/01/15 01:30:00+00,MST,2020/01/15 14:00:00+00,12.5"
    ),
    "OCPI": json.dumps(
        {
            "id": "7",
            "start_date_time": "2020-01-14T17:30:00",
            "end_date_time": "2020-01-15T06:00:00Z",
            "total_energy": 12.5,
        }
    ),
}


def rows():
    fleet = pd.read_csv(FLEET, dtype={"id": str})
    return fleet.drop(columns=["date", "timezone", "charger"], errors="ignore").to_numpy().tolist()


def imported(cli, text, *options):
    Path("records").write_text(text, encoding="utf-8")
    return cli.json("import records", *options)


@pytest.fixture(autouse=True)
def _one_real_figure(request):
    if "accounted" not in request.node.name:
        request.getfixturevalue("no_figures")


@pytest.mark.parametrize("layout", FILES)
def test_each_layout_gives_local_times(cli, layout):
    assert imported(cli, FILES[layout], "--date", "2020-01-14")["layout"].startswith(layout)
    assert rows() == [["7", 18.5, 31, 12.5, 3.7]]


def test_sessions_are_in_utc_and_know_their_zone_vehicle_and_site(tmp_path):
    (tmp_path / "r.csv").write_text(
        "location;user_id;plugin_time;plugout_time;energy_session\n"
        "ASK;u1;2020-01-14 18:30:00;NA;1\nBAR;u2;2020-01-14 18:30:00;2020-01-20 07:00:00;12,5"
    )
    sessions = read_records(tmp_path / "r.csv", RecordOptions()).usable
    stay = pd.to_datetime([*sessions.arrival_utc, *sessions.departure_utc], unit="s")
    assert stay.strftime("%d %H:%M").tolist() == ["14 17:30", "20 06:00"]
    assert (sessions.timezone, *sessions.vehicles, *sessions.sites) == ("Europe/Oslo", "u2", "BAR")
    assert sessions.chargers is None


def test_any_table_by_options(cli):
    text = "day;in;out;used\n2020-01-14;18:30;2020-01-15 07:00;12500"
    Path("t.csv").write_text(text)
    assert "--column departure=out" in cli.error("import t.csv")
    columns = "--arrival-column day+in --departure-column out --energy-column used"
    imported(cli, text, *f"{columns} --energy-unit Wh --power 11".split())
    assert rows() == [["session@2020-01-14T18:30", 18.5, 31, 12.5, 11]]


def test_one_date_for_both_times_means_overnight(cli):
    columns = "--arrival-column day+in --departure-column day+out --energy-column kWh"
    assert (
        imported(cli, "day,in,out,kWh\n2020-01-14,18:30,07:00,5", *columns.split())["repaired"] == 1
    )
    assert rows()[0][1:3] == [18.5, 31]


def test_every_row_is_accounted_for(cli):
    found = imported(
        cli,
        "id,arrival,departure,energy_kwh\n"
        "long,2020-01-14 20:00,2020-01-20 08:00,10\n"
        "fast,2020-01-14 12:00,2020-01-14 12:30,25\n"
        "later,2020-01-15 12:00,2020-01-15 18:00,5\n"
        "=cmd(),2020-01-14 12:00,NA,5\n"
        "idle,2020-01-14 12:00,2020-01-14 13:00,0\n"
        "back,2020-01-14 12:00,2020-01-14 11:00,3\n",
        *("--date", "2020-01-14"),
    )
    counts = [found[name] for name in ("rows", "used", "repaired", "not_chosen", "left_out")]
    assert counts == [6, 2, 2, 1, 3]
    assert rows() == [["long", 20, 48, 10, 3.7], ["fast", 12, 12.5, 25, 50]]
    assert pd.read_csv("results/run/left_out.csv").iloc[:, :3].to_numpy().tolist() == [
        [5, "no plug-out time", "'=cmd()"],
        [6, "no energy drawn", "idle"],
        [7, "plug-out not after plug-in", "back"],
    ]
    assert Path("results/run/fleet.png").read_bytes().startswith(b"\x89PNG")


def test_a_stay_across_a_clock_change_lasts_its_true_time(cli):
    text = "id,arrival,departure,energy_kwh\na,2020-10-24 20:00,2020-10-25 08:00,10"
    imported(cli, text, "--date", "2020-10-24")
    assert rows()[0][1:3] == [20, 33]


def test_a_typical_day_is_seeded_and_keeps_to_the_days_asked_for(cli):
    text = "arrival,departure,energy_kwh\n" + "".join(
        f"2020-01-{day} 08:00,2020-01-{day} 20:00,{day}\n" for day in range(13, 20)
    )
    draws = []
    for seed in (1, 1, 2):
        imported(cli, text, "--size", 50, "--days", "weekends", "--seed", seed)
        draws.append(rows())
    assert draws[0] == draws[1] != draws[2]
    assert {row[3] for row in draws[0]} == {18, 19}
    assert len({row[0] for row in draws[0]}) == 50


def test_dundees_swapped_dates_are_swapped_back_and_counted(cli):
    text = FILES["Dundee"] + "\n8,2017-10-31T00:00:00,22:00,2017-01-11T00:00:00,06:00,9"
    assert imported(cli, text, "--date", "2017-10-31")["repaired"] == 1
    assert rows() == [["8", 22, 30, 9, 3.7]]


def test_ocpi_credits_cancel_and_power_is_read(cli):
    cdr = json.loads(FILES["OCPI"])
    periods = [{"dimensions": [{"type": "MAX_POWER", "volume": 22}]}]
    credit = {**cdr, "id": "7-C", "credit": True, "credit_reference_id": "7"}
    found = imported(
        cli, json.dumps({"data": [cdr, credit, {**cdr, "id": "8", "charging_periods": periods}]})
    )
    assert found["reasons"] == {"cancelled by a credit CDR": 1, "a credit CDR": 1}
    assert rows() == [["8", 18.5, 31, 12.5, 22]]


def test_flexoffer_sign_and_ranges(cli):
    ranges = [{"lower": -1, "upper": -0.5}, {"lowerBound": "-0.25", "upperBound": "-0.25"}]
    offer = {
        "id": None,
        "startAfterTime": "2020-01-14T17:00:00Z",
        "startBeforeTime": "2020-01-14T21:00:00Z",
        "flexOfferProfileConstraints": [{"energyConstraintList": [one]} for one in ranges],
    }
    Path("offer.json").write_text(json.dumps({"flexOffer": [offer]}))
    assert "--consumption" in cli.error("import offer.json")
    for point, profile in (("middle", "3 1"), ("upper", "4 1")):
        cli(f"import offer.json --consumption negative --energy-range {point}")
        (row,) = rows()
        assert (row[1], row[2], row[5], row[6]) == (18, 22.5, profile, 15)


@pytest.mark.parametrize("minutes", [60, 15])
def test_every_strategy_takes_flex_offers(cli, minutes):
    profiles = ["2", "1.5 0.25 2", "3 3", "0.5 0 1"]
    lines = [f"load{n},{17 + n % 5},{26 + n % 4.5},{profiles[n % 4]}" for n in range(1200)]
    found = imported(cli, "\n".join(["id,earliest_start_h,latest_start_h,profile_kw", *lines]))
    assert found["energy_kwh"] == 300 * 13.25
    cli(f"aggregate --algo all --slot-minutes {minutes}")
    assert cli.json("verify")["ok"]
    table = cli.json("evaluate")["strategies"]
    assert table["group"]["share_of_optimal_pct"] > 90
    assert table["plug_in"]["cost_eur"] > table["fit"]["cost_eur"] >= table["optimal"]["cost_eur"]


def test_a_fleet_file_as_a_spreadsheet_saves_it(tmp_path):
    text = "My fleet\r\n\r\nID;Energy kWh;Arrival h;Departure h;Power kW;note\r\n"
    text += "Søren;12,5;18:30;31;3,7;x\r\n;;;\r\n"
    (tmp_path / "fleet.csv").write_bytes(text.encode("cp1252"))
    expected = flexagg.Fleet(["Søren"], [18.5], [31], [12.5], [3.7])
    assert flexagg.read_fleet(tmp_path / "fleet.csv").digest == expected.digest


def test_a_fleet_files_faults_are_listed_by_line(tmp_path):
    (tmp_path / "f.csv").write_text(
        "id,arrival_h,departure_h,energy_kwh,power_kw\na,18,7,5,3.7\na,18,31,,3.7\nb,18,31,5,0\n"
    )
    faults = r"(?s)4 faults.*line 2: departure_h.*line 3: energy_kwh.*line 3: id.*line 4: power_kw"
    with pytest.raises(flexagg.InputError, match=faults):
        flexagg.read_fleet(tmp_path / "f.csv")


@pytest.mark.parametrize(
    ("name", "count", "reasons"),
    [
        ("norway-2021-sessions.csv", 6878, {"no plug-out time": 34}),
        ("norway-2024-sessions.csv", 35377, {"no plug-out time": 38}),
        ("uk-dft-2017-domestics-sample.csv", 5000, {}),
        ("acn-data-office001-2020-sample.json", 125, {}),
        ("elaadnl-2019-sample.csv", 1777, {}),
        ("boulder-2019-sample.csv", 1887, {}),
        ("dundee-2017-sample.csv", 1546, {"no plug-out time": 5}),
    ],
)
def test_real_records(cli, name, count, reasons):
    found = cli.json("import", shared(f"charging/{name}"))
    assert found["used"] + found["left_out"] == found["rows"] == count
    assert found["used"] > 0.9 * count
    assert reasons.items() <= found["reasons"].items()
