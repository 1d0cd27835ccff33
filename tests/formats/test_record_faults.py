"""Records that cannot be right, and those that their specifications define."""

import json

import pytest

import flexagg
from flexagg import InputError
from flexagg.formats.sites import read_site_limits

HEADER = "arrival,departure,energy_kwh"
NIGHT = "2025-05-14 18:00,2025-05-15 06:00"


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "r").write_text("\n".join(lines), encoding="utf-8")
        return flexagg.import_records(tmp_path / "r", **options)

    return read


def test_power_is_raised_only_as_far_as_a_charger_can_go(read):
    found = read(
        f"{HEADER},power_kw",
        *(
            f"{NIGHT},{cells}"
            for cells in ("140,11", "150,11", "240,", "600,", "9,fast", "9,7400", "8,7400 W")
        ),
        *(f"2025-05-14 12:00,2025-05-14 12:06,{kwh}," for kwh in (15, 45)),
    )
    assert found.fleet["power_kw"].tolist() == [11.667, 20, 3.7, 7.4, 150]
    assert found.record["reasons"] == {
        "more energy than such a charger can deliver in its stay": 2,
        "more energy than its stated power can deliver in its stay": 1,
        "power over 1,000 kW, so perhaps in watts": 1,
    }
    assert found.record["repairs"] == {
        "power raised to what the record proves": 3,
        "power missing or unreadable, so taken from --power": 3,
    }


def test_among_home_chargers_no_record_is_of_a_fast_one(read):
    homes = [f"{NIGHT},{kwh}" for kwh in range(1, 61)]
    assert read(HEADER, *homes, "2025-05-14 12:00,2025-05-14 12:06,15").record["left_out"] == 1


def test_watts_are_recognised_or_refused(read):
    rows = [f"{NIGHT},5,{watts}" for watts in (10950, 900)]
    for name in ("power_w", "Power (W)", "MaxPowerW"):
        assert read(f"{HEADER},{name}", *rows).fleet["power_kw"].tolist() == pytest.approx(
            [10.95, 0.9]
        )
    with pytest.raises(InputError, match=r"line 2: power_kw is '10950'.*`power_unit=W`"):
        read(f"{HEADER},power_kw", *rows)
    assert read(f"{HEADER},power_kw", *rows, power_unit="W").fleet["power_kw"][1] == pytest.approx(
        0.9
    )


def test_only_an_exact_repeat_is_left_out(read):
    found = read(f"{HEADER},vehicle", *(f"{NIGHT},5,{vehicle}" for vehicle in "aba"))
    assert (found.record["used"], found.record["reasons"]) == (2, {"repeats an earlier record": 1})


@pytest.mark.parametrize(
    "cell",
    [
        "Wed May 14 2025 18:00:00 GMT+0200 (Central European Summer Time)",
        "Wed May 14 2025 09:00:00 GMT-0700 (PDT)",
        "Wed, 14 May 2025 16:00:00 GMT",
        "5/14/2025, 6:00:00\u202fPM",
        "Wed May 14 18:00:00 CEST 2025",
        "/Date(1747238400000)/",
    ],
)
def test_the_dates_of_programs(read, cell):
    assert read(HEADER, f'"{cell}",2025-05-15T04:00Z,5').fleet.iloc[0, 1:3].tolist() == [18, 30]


def test_a_cell_that_cannot_be_read_is_shown(read, caplog):
    caplog.set_level("INFO")
    with pytest.raises(InputError, match="'0025-05-14 08:00': its year is 25"):
        read(HEADER, "0025-05-14 08:00,0025-05-14 09:00,5")
    read(f"{HEADER},battery_kwh,empty", f"{NIGHT},5,60,", f"{NIGHT},much,60,")
    assert "line 3: energy missing or unreadable, 'much'" in caplog.text
    assert "these columns are not used: battery_kwh." in caplog.text


def test_energy_between_two_meter_readings(read):
    columns = {"arrival_column": "in", "departure_column": "out", "energy_unit": "Wh"}
    lines = "in,out,Meter-Start,Meter-Stop", f"{NIGHT},120000,132400"
    assert (
        read(*lines, energy_column="Meter-Stop - Meter-Start", **columns).record["energy_kwh"]
        == 12.4
    )


@pytest.mark.parametrize(
    ("header", "zones", "options", "stays_utc"),
    [
        ("Time Zone", "America/Denver", {}, ["05-15 00", "05-15 12"]),
        ("Start Time Zone,End Time Zone", "PDT,PDT", {}, ["05-15 01", "05-15 13"]),
        ("tz", "+05:30", {}, ["05-14 12", "05-15 00"]),
        ("timezone", "Europe/Helsinki", {"timezone": "Europe/Oslo"}, ["05-14 15", "05-15 03"]),
    ],
)
def test_a_column_names_the_time_zone(read, header, zones, options, stays_utc):
    (stay,) = read(f"{HEADER},{header}", f"{NIGHT},5,{zones}", **options).sessions.itertuples()
    assert [
        f"{time.tz_convert('UTC'):%m-%d %H}" for time in (stay.arrival, stay.departure)
    ] == stays_utc


def cdr(name, party="AAA", **more):
    times = {"start_date_time": "2025-05-14T16:00:00Z", "end_date_time": "2025-05-15T04:00:00Z"}
    return {
        "country_code": "DK",
        "party_id": party,
        "id": name,
        "total_energy": 10,
        **times,
        **more,
    }


RESERVED = cdr(
    "r",
    charging_periods=[
        {
            "start_date_time": "2025-05-14T16:00:00Z",
            "dimensions": [{"type": "RESERVATION_TIME", "volume": 0.5}],
        },
        {"start_date_time": "2025-05-14T16:30:00Z", "dimensions": [{"type": "TIME", "volume": 3}]},
    ],
)
PAGES = json.dumps(
    [
        {"status_code": 1000, "data": [cdr("a1"), cdr("a1", "BBB"), cdr("b"), RESERVED]},
        {"status_code": 1000, "data": [cdr("c", credit=True, credit_reference_id="A1"), cdr("B")]},
    ]
)


def test_ocpi_pages_ids_and_reservations(read):
    found = read(PAGES)
    assert found.fleet[["id", "arrival_h"]].to_numpy().tolist() == [
        ["a1", 18],
        ["b", 18],
        ["r", 18.5],
    ]
    assert found.record["reasons"] == dict.fromkeys(
        ["cancelled by a credit CDR", "a credit CDR", "repeats an earlier record"], 1
    )
    assert found.record["repairs"] == {"time of a reservation taken off the stay": 1}


def offer(name, *more_slices, **more):
    slices = [{"energyConstraintList": [{"lower": 0, "upper": 5}]}] * 4
    times = {"startAfterTime": "2025-05-14T16:00Z", "startBeforeTime": "2025-05-14T20:00Z"}
    return {"id": name, **times, "flexOfferProfileConstraints": [*slices, *more_slices], **more}


OFFERS = json.dumps(
    {
        "flexOffer": [
            offer("free"),
            offer("on the offer", totalEnergyConstraint={"lower": 16, "upper": 18}),
            offer("among slices", {"totalEnergyConstraint": [{"lower": [2], "upper": [4]}]}),
            offer("too much", totalEnergyConstraint={"lower": 21, "upper": 22}),
            offer("gone", state="canceled"),
            offer("gone later"),
            {"id": "gone later", "state": "canceled"},
        ]
    }
)


def test_flexoffer_totals_and_cancellations(read):
    found = read(OFFERS)
    assert found.fleet.set_index("id")["energy_kwh"].to_dict() == {
        "free": 10,
        "on the offer": 17,
        "among slices": 3,
    }
    assert found.record["reasons"] == {"cancelled": 3, "its slices cannot meet its total energy": 1}
    assert read(OFFERS, energy_range="upper").fleet["energy_kwh"].tolist() == [20, 18, 4]


def test_seasons_of_a_tariff_are_not_mixed(tmp_path):
    (tmp_path / "t.csv").write_text("season,from_h,eur_mwh\nwinter,0,16\nsummer,21,25")
    with pytest.raises(InputError, match="the seasons 'winter' and 'summer' have the same days"):
        flexagg.read_tariff(tmp_path / "t.csv")


def test_two_spellings_of_a_site_are_not_two_sites(tmp_path):
    (tmp_path / "s.csv").write_text("site,limit_kw,from_h\nNorth,250,0\nNORTH,100,17")
    with pytest.raises(InputError, match="line 3: site is 'NORTH': the site is spelt otherwise"):
        read_site_limits(tmp_path / "s.csv")


@pytest.mark.parametrize(
    ("header", "cells", "energy_column"),
    [
        ("Energy when unplugged (kWh)", "0.85", "Energy when unplugged (kWh)"),
        ("energy_watt_hours", "850", "energy_watt_hours"),
        ("used,Unit", "850,Wh", "used"),
        ("used", "850 Wh", "used"),
        ("first (Wh),last", "150,1000", "last-first (Wh)"),
    ],
)
def test_energy_and_power_keep_their_units_in_any_table(read, header, cells, energy_column):
    columns = {
        "arrival_column": "in (GMT)",
        "departure_column": "out",
        "energy_column": energy_column,
    }
    fleet = read(f"in (GMT),out,power_watts,{header}", f"{NIGHT},11000,{cells}", **columns).fleet
    assert fleet.iloc[0, 1:].tolist() == pytest.approx([20, 32, 0.85, 11])
