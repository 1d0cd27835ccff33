"""A fleet keeps its date and its zone, and the auction's day stays in CET."""

import datetime as dt
from pathlib import Path

import pandas as pd
import pytest

import flexagg
from tests.helpers import edit, write_prices
from tests.trading.files import read

DAY = "2024-10-14"
FLEET = "results/run/fleet.csv"


@pytest.fixture
def trade(cli, no_figures):
    """Import stays, bid and dispatch. It gives the notes of the last two, and the schedule."""

    def run(stays, timezone, zone, *, imported=f"--date {DAY}", day=DAY):
        write_prices("p.csv", "2024-09-10", days=52, zones=[zone])
        Path("r.csv").write_text("\n".join(["id,arrival,departure,energy_kwh,power_kw", *stays]))
        cli(f"import r.csv --timezone {timezone} {imported}")
        notes = cli(f"bid --prices p.csv --date {day} --first-day").stderr
        notes += cli(f"dispatch --prices p.csv --date {day}").stderr
        return notes, read("schedule.csv", day)[["id", "start", "end"]].to_numpy().tolist()

    return run


@pytest.mark.parametrize("imported", [f"--date {DAY}", ""], ids=["real day", "typical day"])
@pytest.mark.parametrize(
    ("timezone", "zone", "offset"),
    [("Europe/Helsinki", "FI", "+03:00"), ("Europe/Lisbon", "PT", "+01:00")],
)
def test_a_fleet_charges_by_its_own_clock(trade, timezone, zone, offset, imported):
    _, runs = trade([f"a,{DAY} 08:00,{DAY} 10:00,22,11"], timezone, zone, imported=imported)
    assert runs == [["a", f"{DAY}T08:00:00{offset}", f"{DAY}T10:00:00{offset}"]]
    assert read("balance.csv", DAY)["start"].iloc[[0, -1]].tolist() == [
        f"{DAY}T00:00+02:00",
        f"{DAY}T23:45+02:00",
    ]


def test_arrivals_before_the_auctions_day_wait_for_it_or_charge_as_imbalance(trade):
    stays = [f"waits,{DAY} 00:10,{DAY} 02:00,11,11", f"hurries,{DAY} 00:15,{DAY} 01:15,11,11"]
    notes, runs = trade(stays, "Europe/Helsinki", "FI")
    assert runs == [
        ["waits", f"{DAY}T01:00:00+03:00", f"{DAY}T02:00:00+03:00"],
        ["hurries", f"{DAY}T00:15:00+03:00", f"{DAY}T01:15:00+03:00"],
    ]
    assert "11.0 kWh are not bought" in notes
    assert read("summary.json", DAY)["shortage_kwh"] == pytest.approx(22)
    assert read("balance.csv", DAY)["start"][0] == "2024-10-13T23:15+02:00"
    profiles = [entry["payload"]["csChargingProfiles"] for entry in read("ocpp16.json", DAY)]
    assert profiles[0]["validFrom"] == "2024-10-13T10:00:00Z"
    assert profiles[0]["chargingSchedule"]["chargingSchedulePeriod"] == [
        {"startPeriod": 0, "limit": 0, "numberPhases": 3},
        {"startPeriod": 43200, "limit": 11000, "numberPhases": 3},
    ]


def test_a_dated_fleet_stands_for_another_day_by_the_clock(trade):
    stays = [f"a,{DAY} 08:00,{DAY} 10:00,22,11"]
    notes, runs = trade(stays, "Europe/Copenhagen", "DK1", day="2024-10-27")
    assert runs == [["a", "2024-10-27T08:00:00+01:00", "2024-10-27T10:00:00+01:00"]]
    assert f"is that of {DAY}" in notes
    assert "Warning" not in notes


def test_dispatch_notices_another_days_file_and_trusts_a_dated_ones_clock(cli, trade):
    day = "2024-10-27"
    stays = [f"a,{day} 08:00,{day} 10:00,22,11", f"b,{DAY} 08:00,{DAY} 10:00,22,11"]
    trade(stays, "Europe/Oslo", "DK1", imported=f"--date {day}", day=day)
    assert cli(f"dispatch --prices p.csv --date {day} --actual {FLEET}").stderr.count("clock") == 0
    assert read("schedule.csv", day)["start"].tolist() == [f"{day}T08:00:00+01:00"]
    cli(f"import r.csv --date {DAY} --run came")
    refusal = cli.error(f"dispatch --prices p.csv --date {day} --actual came/fleet.csv")
    assert f"came/fleet.csv holds the arrivals of {DAY}, and this dispatch is for {day}" in refusal


def test_a_study_warns_of_a_fleet_on_another_clock(cli, trade):
    trade([f"a,{DAY} 08:00,{DAY} 10:00,22,11"], "Europe/Helsinki", "FI")
    assert "timezone: Europe/Helsinki" in cli("evaluate --prices p.csv").stderr
    Path("m.yaml").write_text("timezone: Europe/Helsinki")
    cli("aggregate --algo dp --market m.yaml")
    assert "Warning" not in cli("evaluate --prices p.csv").stderr


def test_the_date_and_the_zone_survive_a_spreadsheet(trade):
    trade([f"{name},{DAY} 08:00,{DAY} 10:00,22,11" for name in "ab"], "Europe/Helsinki", "FI")
    saved = pd.read_csv(FLEET).assign(date="14.10.2024")
    saved.to_csv("saved.csv", sep=";", decimal=",", index=False)
    for fleet in map(flexagg.read_fleet, (FLEET, "saved.csv")):
        assert (fleet.day, fleet.timezone) == (dt.date(2024, 10, 14), "Europe/Helsinki")
    saved.drop(columns="timezone").to_csv("own.csv", index=False)
    assert flexagg.read_fleet("own.csv").day is None


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (DAY, "2024-10-15", "line 3: date is '2024-10-14': a fleet has one date"),
        (DAY, "soon", "line 2: 'soon' is no date"),
        ("Helsinki", "Helsingfors", "line 2: 'Europe/Helsingfors' is no time zone"),
    ],
)
def test_a_wrong_date_or_zone_is_named(trade, old, new, cause):
    trade([f"{name},{DAY} 08:00,{DAY} 10:00,22,11" for name in "ab"], "Europe/Helsinki", "FI")
    edit(FLEET, old, new)
    with pytest.raises(flexagg.InputError, match=cause):
        flexagg.read_fleet(FLEET)


def test_a_profile_that_outlasts_its_two_auctions_is_cut_short(cli, trade):
    trade([f"a,{DAY} 08:00,{DAY} 10:00,22,11"], "Europe/Lisbon", "PT")
    Path(FLEET).write_text(
        "id,arrival_h,departure_h,energy_kwh,power_kw,profile_kw\nhp,45.5,48,4,2,2 2\n"
    )
    assert "a shortfall of 1.0 kWh" in cli(f"bid --prices p.csv --date {DAY} --first-day").stdout
    cli(f"dispatch --prices p.csv --date {DAY}")


def test_early_arrivals_are_scheduled_without_the_prices_of_the_day_before(cli, trade):
    trade([f"a,{DAY} 00:15,{DAY} 01:15,11,11"], "Europe/Helsinki", "FI")
    write_prices("day.csv", DAY, days=1, zones=["FI"])
    assert "do not reach back" in cli(f"dispatch --prices day.csv --date {DAY}").stderr
    found = read("summary.json", DAY)
    assert (found["charged_kwh"], found["spot_eur"], found["imbalance_eur"]) == (11, 0, None)


def test_the_tariff_follows_the_sites_clock_whatever_zone_the_arrivals_are_in(cli, trade):
    trade([f"a,{DAY} 15:00,{DAY} 17:00,22,11"], "UTC", "DK1")
    Path(FLEET).rename("utc.csv")
    cli("generate --size 0")
    cli(f"bid --prices p.csv --date {DAY} --first-day --tariff 17-19=1000")
    assert cli.json(f"dispatch --prices p.csv --date {DAY} --actual utc.csv")["tariff_eur"] == 22
