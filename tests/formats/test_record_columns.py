"""Exports of back ends and apps: their columns, durations, nested lists, zones, ids and impossible rows."""

import datetime as dt
import json
import shlex
from pathlib import Path

import pandas as pd
import pytest

import flexagg
from flexagg import InputError
from flexagg.formats.records import read_records
from flexagg.formats.records.common import NoRecordsError, RecordOptions
from flexagg.formats.sessions_csv import sessions_frame
from flexagg.formats.tabular.sheets import Document
from tests.helpers import shared

IN, OUT = "2025-05-14 18:00", "2025-05-15 06:30"
STAY_UTC = ["05-14 16:00", "05-15 04:30"]
NOW = dt.datetime(2025, 5, 14, 20)


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        text = "\n".join(lines) if isinstance(lines[0], str) else json.dumps(lines[0])
        (tmp_path / "r").write_text(text, encoding="utf-8")
        return read_records(tmp_path / "r", RecordOptions(**options))

    return read


def stay_utc(imported, row=0):
    moments = imported.usable.arrival_utc[row], imported.usable.departure_utc[row]
    return pd.to_datetime(moments, unit="s").strftime("%m-%d %H:%M").tolist()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Start,End,Loadpoint,Energy (kWh)", f"{IN},{OUT},A,12.5"),
        (
            "Created,Finished,Loadpoint,Meter start,Meter stop,Duration",
            f"{IN},{OUT},A,100,112.5,3h",
        ),
        ("Start,End,Loadpoint,Energy (K Wh)", f"{IN},{OUT},A,12.5"),
        ("Start,End,Loadpoint,Energy (Wh)", f"{IN},{OUT},A,12\u00a0500"),
        ("Start (UTC),End (local),Station,kWh", f"2025-05-14 16:00,{OUT},A,12.5"),
        ("Start,End,Station,kWh", "2025-05-14T09:00-07:00,2025-05-14 21:30,A,12.5"),
        ("Start,End,UTC offset,Station,kWh", "2025-05-14 09:00,2025-05-14 21:30,-07:00,A,12.5"),
        ("Start,End,Duration,Station,kWh", f"{IN},,12:30:00,A,12.5"),
        ("carConnected,carDisconnected,chargerId,kiloWattHours", f"{IN},{OUT},A,12.5"),
        ("EVSE,Started at,Stopped at,Consumption (Wh),End SoC", f"A,{IN},{OUT},12500,80"),
        ("Station Name,Start Date,Total Duration (hh:mm:ss),Energy (kWh)", f"A,{IN},12:30:00,12.5"),
        ("Charge point,Plug in,Session duration (minutes),kWh", f"A,{IN},750,12.5"),
        ("Ladepunkt;Beginn;Dauer [h];Energie [kWh]", "A;14.05.2025 18:00;12,5;12,5"),
        ("Charger,Date,Start,End,Energy,Energy cost", "A,2025-05-14,18:00,06:30,12.5,4"),
        # These three have the required columns of a public data set, and must not get its time zone.
        (
            "Station,Start Date,Start Time,End Date,End Time,Energy",
            "A,2025-05-14,18:00,2025-05-15,06:30,12.5",
        ),
        ("Station,Start Date Time,End Date Time,Energy (kWh)", f"A,{IN},{OUT},12.5"),
        ("Station,Start Date Time,End Date Time,Total Energy", f"A,{IN},{OUT},12.5"),
        ("Charger,Connected,Connection time,Disconnected,kWh", f"A,{IN},12:30:00,{OUT},12.5"),
        ("Wallbox,Start (UTC),End (UTC),Energy", "A,2025-05-14 16:00,2025-05-15 04:30,12.5"),
        ("Report,Start date,2025-05-01,End date,Energy\nDevice,From,To,kWh", f"A,{IN},{OUT},12.5"),
    ],
)
def test_the_usual_names_find_the_stay_the_energy_and_the_charger(read, header, row):
    found = read(header, row)
    assert (stay_utc(found), *found.usable.energy_kwh, *found.usable.chargers) == (
        STAY_UTC,
        12.5,
        "A",
    )
    assert "the columns are read as arrival=" in found.notes[0]


def test_every_column_of_a_sessions_file_can_be_named(read):
    own = read(
        "id,arrival,departure,energy_kwh,power_kw,stated_departure,stated_energy_kwh,vehicle,charger,site,"
        "transaction_id,phases,charging,connector,timezone,origin",
        row
        := f"s,{IN},{OUT},12,11,2025-05-15 07:00,20,v,c,x,77,3,pausing,2,Europe/London,moved 7 days",
    )
    roles = list(sessions_frame(own.usable))
    named = read(
        ",".join(f"c{n}" for n in range(16)),
        row,
        columns=[f"{r}=c{n}" for n, r in enumerate(roles)],
    )
    assert len(roles) == 16
    assert sessions_frame(named.usable).equals(sessions_frame(own.usable))


def test_a_named_column_adds_to_a_known_layout_and_an_empty_name_drops_a_role(read):
    lines = "location;user_id;plugin_time;plugout_time;energy_session;box", f"ASK;u;{IN};{OUT};5;B"
    found = read(*lines, columns={"charger": "box", "site": ""}).usable
    assert (found.timezone, *found.chargers, found.sites) == ("Europe/Oslo", "B", None)
    with pytest.raises(InputError, match="no column is named bx"):
        read(*lines, columns="charger=bx")
    with pytest.raises(InputError, match=r"cannot take 'box=charger'.*The roles are arrival"):
        read(*lines, columns="box=charger")


def test_an_unclear_header_gives_the_candidates_and_a_command_that_works(cli, no_figures):
    Path("my export.csv").write_text(
        "Start,Over,Energy (kWh),Consumption,Station,EVSE\n"
        f"{IN},{OUT},5,6,A,A1\n{IN},{OUT},7,8,A,A2\n"
    )
    error = cli.error("import", "my export.csv", "--power", "11")
    assert "energy_kwh could be Energy (kWh) or Consumption" in error
    assert "charger could be EVSE or Station" in error
    assert "there are dates in Over" in error
    _, *arguments = shlex.split(error.partition("run: ")[2])
    found = cli.json(*arguments)
    assert (found["energy_kwh"], found["columns"]["charger"]) == (12, "EVSE")
    assert pd.read_csv("results/run/sessions.csv")["power_kw"].tolist() == [11, 11]


def test_a_doubt_about_the_chargers_does_not_stop_a_plain_table(read):
    lines = "arrival,departure,energy_kwh,Station,EVSE", f"{IN},{OUT},5,A,1", f"{IN},{OUT},6,A,2"
    assert "charger could be EVSE or Station" in read(*lines).warnings[0]
    assert list(read(*lines[:2]).usable.chargers) == ["A"]  # Here both say the same.


@pytest.mark.parametrize(
    ("header", "cell", "hours"),
    [
        ("Duration", "26:30:00", 26.5),
        ("Duration", "1.02:30:00", 26.5),
        ("Duration", "1h 30min", 1.5),
        ("Duration", '"1,5 h"', 1.5),
        ("Duration (hh:mm)", "1:30", 1.5),
        ("Duration (mm:ss)", "90:00", 1.5),
        ("Duration (min)", "90:00", 1.5),
        ("duration_s", "5400", 1.5),
        ("durationMin", "90", 1.5),
    ],
)
def test_durations(read, header, cell, hours):
    found = read(f"Start,{header},kWh", f"{IN},{cell},2").usable
    assert (found.departure_utc - found.arrival_utc).tolist() == [3600 * hours]


def test_a_duration_is_neither_a_clock_time_nor_a_number_of_unknown_unit(read):
    lines = "Start,Charging time,kWh", f"{IN},12:30:00,2"
    assert stay_utc(read(*lines, departure_column="Start+Charging time")) == STAY_UTC
    assert "flexibility is understated" in read(*lines).notes[1]
    with pytest.raises(InputError, match=r"line 2: Duration is '750'.*`duration_unit=`"):
        read("Start,Duration,kWh", f"{IN},750,2")
    assert stay_utc(read("Start,Duration,kWh", f"{IN},750,2", duration_unit="min")) == STAY_UTC
    frame = pd.DataFrame(
        {"Start": [pd.Timestamp(IN)], "Duration": [pd.Timedelta("12.5h")], "kWh": 2}
    )
    assert stay_utc(read_records(Document.of_frame(frame, "f"), RecordOptions())) == STAY_UTC


def test_a_duration_gives_the_days_that_an_end_without_a_date_lacks(read):
    found = read("Date,Start,Stop,Duration,kWh", "2025-05-14,18:00,06:30,60:29:00,5")
    assert stay_utc(found) == ["05-14 16:00", "05-17 04:30"]


def test_equal_records_at_other_sockets_are_no_repeats(read):
    rows = [f"{n},{IN},{OUT},5,{socket}" for n, socket in ((1, "A,CCS"), (2, "A,T2"), (1, "B,T2"))]
    found = read("Transaction,Start,End,kWh,Station,Connector", *rows).usable
    assert found.chargers.tolist() == ["A/CCS", "A/T2", "B/T2"]


def test_watt_hours_without_a_unit_are_refused(read):
    with pytest.raises(InputError, match="`energy_unit=Wh`"):
        read("Start,End,Energy", *(f"{IN},{OUT},{wh}" for wh in (40, 9000, 12000)))


def test_an_id_is_made_of_the_charger_and_the_arrival(read):
    rows = [f"{IN},{OUT},{cells}" for cells in ("A,1,5", "A,2,6", "B,1,7", ",,8", ",,9")]
    names = ["A@", "A/2@", "B@", "session@", "session@"]
    expected = [f"{name}2025-05-14T18:00{'~2' * (n == 4)}" for n, name in enumerate(names)]
    assert read("Start,End,Charger,Port,kWh", *rows).usable.ids.tolist() == expected
    assert read("Start,End,Charger,Port,kWh", *rows[2::-1]).usable.ids.tolist() == expected[2::-1]


def session(start="2025-05-14T18:00:00", end="2025-05-15T06:30:00", kwh=5, **more):
    return {"start": start, "end": end, "energy": kwh, **more}


def test_lists_are_chosen_by_their_columns_joined_by_their_shape_and_keep_their_chargers(read):
    readings = [{"time": IN, "energy": n} for n in range(5)]
    chargers = [
        {"id": "A", "done": [session(readings=readings)], "late": [session(kwh=6)]},
        {"id": "B", "done": [session(kwh=7)]},
    ]
    found = read({"site_id": "S", "chargers": chargers}).usable
    assert sorted(zip(found.energy_kwh, found.chargers, found.sites, strict=True)) == [
        (5, "A", "S"),
        (6, "A", "S"),
        (7, "B", "S"),
    ]
    with pytest.raises(NoRecordsError):
        read({"status": "ok", "data": []})


def test_totals_and_lists_of_another_shape_are_named_and_not_read(read, caplog):
    lists = {"monthlyTotals": [session(kwh=9)] * 3, "home": [session(a=1), session(kwh=6)]}
    assert read(lists | {"away": [session(b=1)]}).usable.energy_kwh.tolist() == [5, 6]
    assert "others hold such records: monthlyTotals, away" in caplog.text


def test_chargers_as_keys_and_as_xml_elements_with_one_session(read):
    found = read({"chargers": {"A": [session()], "B": [session()]}}).usable
    assert found.chargers.tolist() == ["A", "B"]
    one, two = (f'<s start="{IN}" end="{OUT}" kwh="{kwh}"/>' for kwh in (1, 2))
    found = read(
        f'<r><charger id="A">{one}{two}</charger><charger id="B">{one}</charger></r>'
    ).usable
    assert found.chargers.tolist() == ["A", "A", "B"]


@pytest.mark.parametrize(
    ("first", "last", "arrival_utc", "note"),
    [
        ("2025-05-14T18:00:02Z", "2025-05-15T06:29:50Z", "05-14 18:00", "read in UTC, since"),
        (
            "2025-05-14T16:00:02Z",
            "2025-05-15T04:29:50Z",
            "05-14 16:00",
            "read in Europe/Copenhagen;",
        ),
        ("2025-05-14T18:00:02-04:00", "2025-05-15T06:29:50-04:00", "05-14 22:00", "offsets beside"),
        (
            "2025-05-14T21:10:00Z",
            "2025-05-14T23:10:00Z",
            "05-14 16:00",
            "read in Europe/Copenhagen;",
        ),
    ],
)
def test_other_times_in_a_record_show_the_zone_of_its_stay(read, first, last, arrival_utc, note):
    records = [session(readings=[{"at": first}, {"at": last}]), session(kwh=6, readings=[])]
    found = read(records)
    assert [stay_utc(found, row)[0] for row in (0, 1)] == [arrival_utc] * 2
    assert any(note in line and "`stamp_timezone=`" in line for line in found.notes)
    assert stay_utc(read(records, stamp_timezone="Europe/London"))[0] == "05-14 17:00"


def test_ocpi_gives_the_site_the_socket_and_the_driver(read):
    times = {"start_date_time": "2025-05-14T16:00:00", "end_date_time": "2025-05-15T04:30:00"}
    socket, token = {"evse_uid": "E", "connector_id": "2"}, {"cdr_token": {"uid": "T"}}
    cdr = {"id": "a", **times, **token, "total_energy": 5, "cdr_location": {"id": "L", **socket}}
    ended = {
        "id": "a",
        **times,
        **token,
        "kwh": 5,
        "location_id": "L",
        **socket,
        "status": "COMPLETED",
    }
    active = {**ended, "end_date_time": None, "kwh": 3, "status": "ACTIVE"}
    updates = [{**ended, "last_updated": OUT}, {**active, "last_updated": IN}]
    location = {"id": "L", "evses": [{"uid": "E", "connectors": [{"id": "2"}]}]}
    older = {"id": "a", **times, "auth_id": "T", "total_energy": 5, "location": location}
    older["stop_date_time"] = older.pop("end_date_time")
    for records in (
        [cdr],
        [older],
        [*updates, {**ended, "id": "b", "kwh": 9, "status": "INVALID"}],
    ):
        found = read({"data": records})
        (row,) = sessions_frame(found.usable)[
            ["site", "charger", "connector", "vehicle", "energy_kwh"]
        ].values
        assert (*row, stay_utc(found)) == ("L", "E", "2", "T", 5, STAY_UTC)
    del active["end_date_time"]
    live = read([active], now=NOW).usable
    assert pd.isna([*live.departure_utc, *live.energy_kwh]).all()  # It states no need.
    assert live.delivered_kwh.tolist() == [3]


def stays(*days):
    return [f"{day},{day} 18:00,{day} 20:00,5" for day in days]


@pytest.mark.parametrize(
    ("days", "now", "left_out"),
    [
        (["2025-05-01", "2025-05-02", "2035-05-02"], None, ["2035-05-02"]),
        (["2025-05-01", "2025-05-02", "2000-01-01"], None, ["2000-01-01"]),
        (["2025-05-01", "2025-05-02", "2026-05-20"], None, []),
        (["2025-05-01", "2025-05-02", "2019-05-01", "2019-05-02"], None, []),
        (["2019-05-01", "2019-05-02", "2019-05-03", "2025-05-14"], NOW, []),
        (["2025-05-14", "2035-05-14"], NOW, ["2035-05-14"]),
    ],
)
def test_a_record_years_apart_is_left_out_and_named(read, days, now, left_out):
    found = read("id,arrival,departure,energy_kwh", *stays(*days), now=now)
    assert sorted({*days} - {*found.usable.ids}) == left_out
    assert all(
        f"years apart from the other records: {day} (line" in found.warnings[0] for day in left_out
    )


def test_a_repeated_part_of_a_stay_is_left_out_and_other_overlaps_are_warned_of(read):
    rows = [
        f"whole,{IN},{OUT},30,A,1,",
        f"part,2025-05-15 00:00,{OUT},30,A,1,",
        f"other socket,2025-05-15 00:00,{OUT},30,A,2,",
        f"other energy,2025-05-15 01:00,{OUT},20,A,2,",
        f"no charger,2025-05-15 01:00,{OUT},20,,,",
        f"nor this,2025-05-15 02:00,{OUT},20,,,",
    ]
    found = read("id,arrival,departure,energy_kwh,charger,connector,vehicle", *rows)
    assert found.audit.reasons.tolist() == [
        "",
        "repeats part of another stay at its socket",
        *[""] * 4,
    ]
    assert "1 of the stays overlap" in found.warnings[1]
    assert "other socket and other energy at A" in found.warnings[1]
    # In a live export, both are open, and a departure is only a statement.
    assert len(read("id,arrival,departure,energy_kwh,charger,c,v", *rows[:2], now=NOW).usable) == 2


def test_a_fleet_is_drawn_from_an_export_whose_columns_the_settings_name(tmp_path):
    (tmp_path / "r.csv").write_text(f"a,b,c\n{IN},{OUT},7")
    columns = {"arrival": "a", "departure": "b", "energy": "c"}
    settings = flexagg.FleetSettings(records={"file": str(tmp_path / "r.csv"), "columns": columns})
    assert flexagg.generate_fleet(2, settings=settings).energy_kwh.tolist() == [7, 7]


def test_real_exports():
    zaptec = read_records(shared("faults/real/zaptec-chargehistory-ch.json"), RecordOptions())
    sessions = zaptec.usable
    assert (len(sessions), len(set(sessions.chargers))) == (279, 3)
    assert (sessions.energy_kwh.sum().round(3), stay_utc(zaptec)[0]) == (4841.868, "10-04 19:51")
    cary = read_records(shared("faults/real/cary-nc-open-data.csv"), RecordOptions()).all_rows
    stay_h = (cary.departure_utc - cary.arrival_utc) / 3600
    drew = (stay_h > 0) & (cary.energy_kwh > 0)
    facts = drew.sum(), cary.energy_kwh[drew].sum().round(3), stay_h[drew].mean().round(2)
    assert facts == (1371, 13218.737, 1.9)
