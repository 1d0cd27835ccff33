"""What live dispatch sends to each socket, and what it does on a day that goes wrong."""

import json
from pathlib import Path

import pandas as pd
import pytest

from tests.helpers import write_prices
from tests.trading.backend import Backend, parts, periods, seconds
from tests.trading.files import DAY, read

NEXT_DAY = "2024-10-25"
NOW, MORNING = seconds(f"{DAY}T18:00+02:00"), seconds(f"{NEXT_DAY}T07:00+02:00")


@pytest.fixture(autouse=True)
def market(cli, no_figures):
    write_prices("p.csv", "2024-09-20", days=36)


def write_cars(count, **columns):
    """The same cars come at 18:00 on each of five days, to chargers of their own."""
    nights = [
        pd.DataFrame(
            {
                "id": [f"{day:%d}-{n}" for n in range(count)],
                "arrival": day + pd.Timedelta(hours=18),
                "departure": day + pd.Timedelta(hours=31),
                "energy_kwh": 22,
                "power_kw": 11,
                "charger": [f"c{n}" for n in range(count)],
                **columns,
            }
        )
        for day in pd.date_range(end=DAY, periods=5)
    ]
    cars = pd.concat(nights, ignore_index=True)
    cars.to_csv("s.csv", index=False)
    return cars


def bid(cli, flags="", day=DAY):
    return cli(
        f"bid --sessions s.csv --prices p.csv --lot-kw 1 --algo forecast --date {day} {flags}"
    )


def dispatch(cli, flags="", now=f"{DAY}T18:00", prices="--prices p.csv", code=0):
    return cli(f"dispatch --sessions s.csv {prices} --now {now} {flags}", code=code)


def assert_held_and_filled(count, max_kw=1e9, max_amperes=1e9, power_kw=11, volts=230):
    backend = Backend(volts).send(read("ocpp16.json"))
    kw, amperes = sum(
        pd.DataFrame(backend.allowed(f"c{n}", 1, sorted(backend.changes()))).to_numpy()
        for n in range(count)
    )
    assert kw.max() <= max_kw + 1e-9
    assert amperes.max() <= max_amperes + 1e-9
    for n in range(count):
        assert backend.energy_kwh(f"c{n}", 1, NOW, MORNING, power_kw) > 21.99


def test_phases_and_amperes_are_planned_for_and_remembered(cli):
    write_cars(7, power_kw=7.4)
    bid(cli, "--charging pausing --site-limit 16 --phases 3")
    dispatch(cli, "--ocpp-unit A")
    assert_held_and_filled(7, max_kw=16, power_kw=7.4)
    bid(cli, day=NEXT_DAY)
    dispatch(cli, now=f"{DAY}T19:00")
    assert read("summary.json")["chargers"].items() >= {"ocpp_unit": "A", "phases": 3}.items()
    dispatch(cli, "--ocpp-unit W", f"{DAY}T19:05")
    assert [parts(entry)[3]["chargingRateUnit"] for entry in read("ocpp16.json")] == ["W"] * 7


def test_three_vans_fit_behind_33_kw_in_amperes(cli):
    write_cars(15)
    bid(cli, "--site-limit 33")
    dispatch(cli, "--ocpp-unit A")
    assert_held_and_filled(15, max_kw=33)


def test_six_amperes_are_less_power_on_a_delta_grid(cli):
    write_cars(1, phases=3)
    bid(cli)
    dispatch(cli, "--site-limit 3.5 --ocpp-unit A --voltage 132.8 --charging pausing")
    assert_held_and_filled(1, max_kw=3.5, volts=132.8)


@pytest.mark.parametrize("limit", ["--site-limit 3x16A", "--sites sites.csv"])
def test_one_phase_cars_may_all_be_on_the_same_phase(cli, limit):
    write_cars(2, power_kw=3.68, phases=1, site="yard")
    Path("sites.csv").write_text("site,limit_kw,limit_a\nYard,,16\nother,20,\n")
    bid(cli, f"{limit} --charging pausing")
    dispatch(cli)
    assert_held_and_filled(2, max_amperes=16, power_kw=3.68)
    (site,) = read("summary.json")["sites"]
    assert site["limit_a"] == site["planned_peak_a"] == 16
    assert read("orders.csv")["volume_mw"].max() <= 0.004


def test_each_socket_has_its_own_profile_for_its_transaction_and_its_current(cli):
    columns = {"connector": [1, 2, 2, ""], "phases": [3, 1, "", "DC"], "charger": [*"aabc"]}
    cars = write_cars(4, transaction_id=["", "17", "", ""], **columns)
    bid(cli, "--ocpp-profile-id 10 --ocpp-unit A")
    assert "24-1. The first needs 47.8 A on one phase" in dispatch(cli).stderr
    for name, transaction in (("ocpp16.json", 17), ("ocpp201.json", "17")):
        found = [(entry["charger"], *parts(entry)) for entry in read(name)]
        assert [own[:3] for own in found] == [
            ("a", 1, 10),
            ("a", 2, 13),
            ("b", 2, 12),
            ("c", 1, 10),
        ]
        assert [own[3].get("transactionId") for own in found] == [None, transaction, None, None]
        assert found[1][3]["chargingProfilePurpose"] == "TxProfile"
        assert [own[4]["chargingRateUnit"] for own in found] == [*"AAAW"]
        assert [periods(entry)[0].get("numberPhases") for entry in read(name)] == [3, 1, 3, None]

    cars.loc[cars["id"] == "24-2", "transaction_id"] = "x-18"
    cars[cars["id"] != "24-0"].to_csv("s.csv", index=False)
    dispatch(cli, now=f"{DAY}T18:10")
    cleared, started = (parts(entry) for entry in read("ocpp201.json"))
    assert (cleared[1], cleared[3]["duration"]) == (12, 1)
    assert (started[1], started[2]["transactionId"]) == (13, "x-18")


def test_spellings_of_a_site_or_a_charger_are_one(cli):
    cars = write_cars(4, site=["depot", "Depot", "De pot", "DEPOT"])
    bid(cli, "--site-limit 11")
    cars.assign(charger=cars["charger"].str.upper(), site="DEPOT")[-4:].to_csv("s.csv", index=False)
    said = dispatch(cli).stderr
    assert "'DEPOT' is 'depot'" in said
    assert "'C0' is 'c0'" in said
    assert_held_and_filled(4, max_kw=11)


@pytest.mark.parametrize(
    "columns", [{"site": ["north", "south", "south"]}, {"transaction_id": [1, 2, None]}]
)
def test_a_stay_that_cannot_share_its_socket_is_named_and_the_others_are_served(cli, columns):
    cars = write_cars(3, charger=["c0", "c0", "c1"], **columns)
    cars.loc[cars["id"] == "24-1", "arrival"] -= pd.Timedelta(minutes=5)
    cars.to_csv("s.csv", index=False)
    bid(cli, "--site-limit 22")
    assert "another transaction or site: 24-1." in dispatch(cli).stderr
    assert_held_and_filled(2)
    assert {parts(entry)[2].get("transactionId") for entry in read("ocpp201.json")} <= {"1", None}


def test_a_profile_follows_a_socket_that_is_reported_later(cli):
    cars = write_cars(1, connector="")
    bid(cli)
    dispatch(cli)
    cars.assign(connector=2).to_csv("s.csv", index=False)
    dispatch(cli, now=f"{DAY}T18:05")
    assert [(parts(e)[0], parts(e)[3]["duration"] > 1) for e in read("ocpp16.json")] == [
        (1, False),
        (2, True),
    ]


def test_the_limit_that_was_given_last_holds_and_none_frees_the_cars(cli):
    write_cars(2, energy_kwh=40)
    bid(cli, "--site-limit 33")
    bid(cli, "--site-limit 33", NEXT_DAY)
    said = dispatch(cli, "--site-limit 5", f"{DAY}T06:00").stderr
    assert "are not held to their limit: 23-0, 23-1." in said
    assert read("ocpp16.json") == []
    dispatch(cli)
    assert read("summary.json")["sites"][0]["limit_kw"] == 5
    assert read("summary.json")["unserved_kwh"] > 10
    dispatch(cli, "--site-limit none", f"{DAY}T20:00")
    assert read("summary.json")["unserved_kwh"] == 0


def test_a_car_is_settled_for_what_its_fallback_allowed(cli):
    cars = write_cars(3)
    bid(cli, "--site-limit 9")
    dispatch(cli, now=f"{DAY}T17:00")
    cars.loc[cars["id"] == "24-2", ["departure", "energy_kwh"]] = pd.Timestamp(f"{DAY} 19:00"), 8
    cars.to_csv("s.csv", index=False)
    dispatch(cli, now=f"{DAY}T20:00")
    assert read("short.csv").set_index("id")["unserved_kwh"].to_dict() == {"24-2": 8}
    done = cli.json("reconcile --prices p.csv --schedules")
    assert done["strategies"]["forecast"]["unserved_kwh"] == pytest.approx(8, abs=0.01)
    runs = pd.read_csv("results/run/reconcile/forecast/schedule.csv").groupby("id").first()
    assert runs[["power_kw", "start"]].to_numpy().tolist() == [[4.14, f"{DAY}T18:00:00+02:00"]] * 2


def test_arrivals_between_dispatches_cannot_pass_the_limit(cli):
    write_cars(6)[-6:-5].to_csv("one.csv", index=False)
    bid(cli, "--site-limit 20")
    Path("one.csv").replace("s.csv")
    assert (
        "6 A at once at 2 of them, 6 A after the present plans at 2, and nothing at 1"
        in dispatch(cli).stdout
    )
    backend = Backend().send(read("ocpp201.json"))
    moments = [*sorted(backend.changes()), MORNING + 5 * 86_400]
    by_socket_kw = pd.DataFrame([backend.allowed(f"c{n}", 1, moments)[0] for n in range(6)])
    assert by_socket_kw.sum().max() == pytest.approx(11 + 2 * 4.14)
    assert by_socket_kw.iloc[:, -1].tolist() == pytest.approx([0, 4.14, 4.14, 4.14, 4.14, 0])
    dispatch(cli, "--site-limit none", f"{DAY}T18:05")
    assert sum(parts(entry)[3]["duration"] == 1 for entry in read("ocpp16.json")) == 5


def test_a_repeated_dispatch_writes_the_same_profiles_and_a_wrong_month_is_refused(cli):
    write_cars(3)
    bid(cli, "--site-limit 22")
    assert "--confirm-date" in dispatch(cli, now="2024-11-24T18:00", code=2).stderr
    dispatch(cli)
    first = read("ocpp16.json")
    dispatch(cli)
    assert read("ocpp16.json") == first != []
    dispatch(cli, now=f"{DAY}T18:01")
    assert read("ocpp16.json") == []
    dispatch(cli, "--confirm-date", "2024-11-24T18:00")
    dispatch(cli, now="2024-11-25T18:00")


def test_a_departure_in_2042_counts_as_no_statement(cli):
    cars = write_cars(3)
    bid(cli, "--site-limit 22")
    cars.loc[cars["id"] == "24-1", "departure"] = pd.Timestamp("2042-10-25 07:00")
    cars.to_csv("s.csv", index=False)
    assert "as if they had stated no departure: 24-1." in dispatch(cli).stderr
    assert max(parts(entry)[2]["validTo"] for entry in read("ocpp16.json")) < "2024-11"
    assert_held_and_filled(3, max_kw=22)


def test_a_late_result_is_expected_and_then_taken(cli):
    write_cars(2)
    bid(cli)
    bid(cli, day=NEXT_DAY)
    write_prices("short.csv", "2024-09-20", days=34)
    Path("t.json").write_text(json.dumps([]))
    now = f"{NEXT_DAY}T00:15"
    said = dispatch(cli, "--trades t.json", now, "--prices short.csv").stderr
    assert "lists no trade" in said
    assert f"result for {NEXT_DAY} is not known" in said
    assert read("summary.json", NEXT_DAY)["bought_kwh"] is None
    backend = Backend().send(read("ocpp16.json", NEXT_DAY))
    assert backend.energy_kwh("c0", 1, NOW + 6 * 3600 + 900, MORNING, 11) == pytest.approx(22)

    write_prices(
        "p.csv", "2024-09-20", days=37, price=lambda hour: 900 * ((hour < 5) | (hour >= 7))
    )
    assert cli.json("reconcile --prices p.csv")["strategies"]["forecast"]["spot_eur"] > 0
    assert "not known" not in dispatch(cli, now=f"{NEXT_DAY}T00:20").output
    assert read("summary.json", NEXT_DAY)["bought_kwh"] > 0
    assert read("schedule.csv", NEXT_DAY)["start"].str[11:16].tolist() == ["05:00"] * 2


def test_a_raw_export_is_dispatched_with_the_mapping_that_the_run_remembers(cli):
    write_cars(2)
    bid(cli)
    header, carport, garage = (
        "a,b,Loadpoint,c\n",
        f"{DAY} 15:00,{NEXT_DAY} 05:00,Carport,11000\n",
        f"{DAY} 15:15,{NEXT_DAY} 05:00,Garage,44000\n",
    )
    Path("s.csv").write_text(header + carport)
    mapping = "--column arrival=a --column departure=b --column energy_kwh=c"
    dispatch(cli, f"{mapping} --energy-unit Wh --stamp-timezone UTC --power 11", f"{DAY}T17:10")
    Path("s.csv").write_text(header + garage + carport)
    dispatch(cli, now=f"{DAY}T17:20")
    plans = pd.read_csv(f"results/run/trading/{DAY}/schedule.csv", index_col="id")
    assert plans["energy_kwh"].round(1).to_dict() == {
        f"Carport@{DAY}T17:00": 11,
        f"Garage@{DAY}T17:15": 44,
    }
    assert set(plans["power_kw"]) == {11}
    write_cars(2)  # The history's own layout is still read as it was.
    assert "remembers" not in bid(cli, day=NEXT_DAY).stderr


def test_the_power_is_remembered_and_a_forgotten_tariff_is_warned_of(cli):
    write_cars(2).drop(columns="power_kw").to_csv("s.csv", index=False)
    bid(cli, "--power 11 --tariff 17-21=90")
    dispatch(cli)
    assert set(pd.read_csv(f"results/run/trading/{DAY}/schedule.csv")["power_kw"]) == {11}
    assert (
        "has no tariff, and that of the day before had the tariff" in bid(cli, day=NEXT_DAY).stderr
    )
