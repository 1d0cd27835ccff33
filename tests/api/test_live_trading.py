"""`bid --sessions`, `dispatch --sessions --now` and `reconcile`."""

import json
from pathlib import Path

import pandas as pd
import pytest

from tests.trading.files import read, trades
from tests.trading.records import TERMS, ZONE, read_runs, write_market, write_sessions

DAY = "2024-10-22"


@pytest.fixture
def sessions(cli, no_figures):
    write_market()
    return write_sessions()


def bid(cli, day, flags="", **options):
    return cli(f"bid --sessions s.csv {TERMS} --date {day} {flags}", **options)


def dispatch(cli, now, flags="--prices p.csv", day=None, **options):
    return cli(f"dispatch --sessions s.csv --date {day or now[:10]} --now {now} {flags}", **options)


def test_eight_days_by_commands_are_the_replay_to_the_cent(cli, sessions):
    sessions = sessions[sessions["id"] < "1031"]
    terms = "--tariff 17-21=90 --margin 30 --to 2024-10-30"
    traded = sessions[sessions["id"] >= "1023"]
    days = pd.date_range("2024-10-23", "2024-11-02", tz=ZONE)
    noons = [(day.tz_localize(None) - pd.Timedelta("12h")).tz_localize(ZONE) for day in days]
    # A dispatch follows each arrival, and opens each day that no arrival has prepared.
    moments = {*traded["arrival"], days[0], *days[-4:]}
    steps = [*((moment, None) for moment in moments), *zip(noons, days, strict=True)]
    for moment, delivery_day in sorted(steps, key=lambda step: step[0]):
        # Each command sees only the records and the prices that exist by then.
        sessions[sessions["arrival"] <= moment].to_csv("s.csv", index=False)
        if delivery_day:
            bid(cli, delivery_day.date(), terms)
        else:
            dispatch(cli, moment.isoformat())
    live = cli.json("reconcile --prices p.csv --from 2024-10-23 --to 2024-10-30 --schedules")
    replayed = cli.json(f"replay s.csv {TERMS} {terms} --from 2024-10-23 --algo group --schedules")
    for name, row in replayed["strategies"].items():
        assert live["strategies"][name] == pytest.approx(row, abs=0.005)
    assert live["sessions"]["count"] == 8 * 12
    for name in ("daily.csv", "group/slots.csv", "group/schedule.csv"):
        assert (
            Path("results/run/reconcile", name).read_text()
            == Path("results/run/replay", name).read_text()
        )

    parts = ["--to 2024-10-26", "--from 2024-10-27"]
    halves = [cli.json(f"reconcile --prices p.csv {part}")["strategies"]["group"] for part in parts]
    assert sum(half["cost_eur"] for half in halves) == pytest.approx(
        live["strategies"]["group"]["cost_eur"]
    )


def test_what_is_past_stands_and_only_changed_profiles_are_written(cli, sessions):
    bid(cli, DAY)
    assert dispatch(cli, f"{DAY}T08:10").stderr.count("Warning") == 0
    morning = read_runs(f"results/run/trading/{DAY}/schedule.csv")
    assert (
        [entry["id"] for entry in read("ocpp16.json", DAY)]
        == morning.index.tolist()
        == [f"1022-{number}" for number in (0, 3, 6, 9)]
    )
    dispatch(cli, f"{DAY}T08:20")
    assert read("ocpp16.json", DAY) == read("ocpp201.json", DAY) == []
    assert len(list(Path(f"results/run/trading/{DAY}/profiles").glob("*/*.json"))) == 2

    now = pd.Timestamp(f"{DAY}T17:20:30", tz=ZONE)
    dispatch(cli, f"{DAY}T17:20:30")
    evening = read_runs(f"results/run/trading/{DAY}/schedule.csv")
    started = morning[morning["start"] <= now]
    assert len(started) > 0
    assert evening.loc[started.index].equals(started)
    assert (evening.drop(started.index)["start"] >= now).all()
    changed = evening[evening["start"] != morning["start"].reindex(evening.index)]
    entries = read("ocpp16.json", DAY)
    assert [entry["id"] for entry in entries] == changed.index.tolist()
    for entry, run in zip(entries, changed.itertuples(), strict=True):
        plan = entry["payload"]["csChargingProfiles"]["chargingSchedule"]
        (on,) = (period for period in plan["chargingSchedulePeriod"] if period["limit"])
        assert (
            pd.Timestamp(plan["startSchedule"]) + pd.Timedelta(seconds=on["startPeriod"])
            == run.start
        )
    assert "what is past stands" in dispatch(cli, f"{DAY}T17:00", code=2).stderr
    assert "what was bought stands" in bid(cli, DAY, code=2).stderr


def test_a_missed_auction_and_a_late_dispatch_lose_no_charge(cli, sessions):
    bid(cli, DAY)
    notes = dispatch(cli, "2024-10-23T23:00").stderr
    assert "2024-10-23 has no bid" in notes
    assert "could not wait for this dispatch" in notes
    found = cli.json("reconcile --prices p.csv")["strategies"]["group"]
    need_kwh = sessions.loc[sessions["id"].between("1022", "1024"), "energy_kwh"].sum()
    assert (found["energy_kwh"], found["unserved_kwh"]) == pytest.approx((need_kwh, 0), abs=0.02)


def test_a_session_that_is_reported_late_or_renumbered_is_dispatched_once(cli, sessions):
    bid(cli, DAY)
    unnamed = sessions.drop(columns="id")
    unnamed[sessions["id"] != "1022-3"].to_csv("s.csv", index=False)
    dispatch(cli, f"{DAY}T08:10")
    unnamed[sessions["id"] >= "1021"].to_csv("s.csv", index=False)
    dispatch(cli, f"{DAY}T08:11")
    assert read("summary.json", DAY)["changed_plans"] == 1
    assert len(read("schedule.csv", DAY)) == 4


def export(*rows):
    """Write the records of 22 October, each as "id arrival departure kWh" at 11 kW."""
    lines = [f"{n},{DAY} {a},{DAY} {d},{kwh},11,at{n}" for n, a, d, kwh in map(str.split, rows)]
    Path("s.csv").write_text(
        "\n".join(["id,arrival,departure,energy_kwh,power_kw,charger", *lines])
    )


def allowed_kwh():
    """Return what each profile of the last dispatch lets its vehicle draw."""
    found = {}
    for entry in read("ocpp16.json", DAY):
        plan = entry["payload"]["csChargingProfiles"]["chargingSchedule"]
        periods = pd.DataFrame(plan["chargingSchedulePeriod"])
        seconds = (
            periods["startPeriod"].shift(-1, fill_value=plan["duration"]) - periods["startPeriod"]
        )
        found[entry["id"]] = round((seconds * periods["limit"]).sum() / 3.6e6, 2)
    return found


def short_kwh():
    return {
        one["id"]: round(one["unserved_kwh"], 2)
        for one in read("summary.json", DAY)["short_sessions"]
    }


def test_a_late_dispatch_gives_all_that_still_fits_and_names_the_rest(cli, sessions):
    bid(cli, DAY, "--margin 60")
    export()
    dispatch(cli, f"{DAY}T00:00")
    export("fits 18:35 20:35 11", "late 17:30 20:30 22", "large 19:00 21:00 40")
    dispatch(cli, f"{DAY}T19:00")
    assert allowed_kwh() == {"fits": 11, "late": 16.5, "large": 22}
    assert short_kwh() == {"late": 5.5, "large": 18}
    dispatch(cli, f"{DAY}T23:00")
    assert short_kwh() == {"late": 5.5, "large": 18}


def test_an_earlier_departure_is_planned_again_and_a_car_that_left_is_let_go(cli, sessions):
    bid(cli, DAY, "--tariff 8-21=5000")
    export("left 08:00 23:50 11", "sooner 08:00 23:50 11", "same 08:00 23:50 11")
    dispatch(cli, f"{DAY}T08:00")
    export("left 08:00 09:00 11", "sooner 08:00 11:00 11", "same 08:00 23:50 11")
    dispatch(cli, f"{DAY}T09:30")
    assert allowed_kwh()["sooner"] == 11
    assert allowed_kwh()["left"] == 0  # Its profile is cleared.
    assert short_kwh() == {"left": 11}
    runs = read_runs(f"results/run/trading/{DAY}/schedule.csv")
    assert runs.loc["sooner", "end"] <= pd.Timestamp(f"{DAY} 11:00", tz=ZONE)
    dispatch(cli, f"{DAY}T23:59")
    assert short_kwh() == {"left": 11}
    found = cli.json("reconcile --prices p.csv")["strategies"]["group"]
    assert found["energy_kwh"] == pytest.approx(22)


def test_preliminary_results_are_marked_when_they_are_reconciled(cli, sessions):
    bid(cli, DAY)
    Path("t.json").write_text(
        json.dumps(
            [
                own | {"status": "PreliminaryResults"}
                for own in trades(read("blockorders.json", DAY)["blocks"][:1], DAY)
            ]
        )
    )
    dispatch(cli, f"{DAY}T23:00", "--prices p.csv --trades t.json")
    assert cli.json("reconcile --prices p.csv")["preliminary_days"] == [DAY]
    assert "preliminary" in Path("results/run/reconcile/report.html").read_text()


def test_a_twin_is_planned_and_a_corrected_arrival_is_not_planned_twice(cli, sessions):
    bid(cli, DAY)
    export("a 08:00:00 23:50 11", "twin1 08:05 23:50 9", "gone 08:06 23:50 5")
    dispatch(cli, f"{DAY}T08:10")
    export("a 08:00:05 23:50 11", "twin1 08:05 23:50 9", "twin2 08:05 23:50 9")
    dispatch(cli, f"{DAY}T08:11")
    assert allowed_kwh() == {"twin2": 9}


def test_an_arrival_that_is_corrected_across_midnight_stays_one_session(cli, sessions):
    bid(cli, DAY)
    for arrival in (f"{DAY} 23:58", "2024-10-23 00:01"):
        Path("s.csv").write_text(
            f"id,arrival,departure,energy_kwh\na,{arrival},2024-10-23 09:00,20"
        )
        dispatch(cli, "2024-10-23T00:05")
    assert cli.json("reconcile --prices p.csv")["sessions"]["count"] == 1


def test_trades_count_before_prices_and_stand(cli, sessions):
    bid(cli, DAY)
    assert "--trades" in dispatch(cli, f"{DAY}T08:10", "").stderr
    dispatch(cli, f"{DAY}T08:10")
    cleared = read("summary.json", DAY)
    Path("t.json").write_text(json.dumps(trades([], DAY)))
    dispatch(cli, f"{DAY}T08:20", "--trades t.json")
    dispatch(cli, f"{DAY}T23:00")
    found = read("summary.json", DAY)
    assert {order["accepted"] for order in found["orders"]} == {None}
    assert 0 < found["bought_kwh"] < cleared["bought_kwh"]
    spot_eur = cli.json("reconcile --prices p.csv")["strategies"]["group"]["spot_eur"]
    assert spot_eur == pytest.approx(0.05 * found["bought_kwh"])


def test_a_run_that_does_not_fit_the_command_is_refused(cli, sessions):
    write_market(zones=["DK1", "DK2"])
    assert "bid --date" in dispatch(cli, f"{DAY}T08:10", code=2).stderr
    assert "no dispatched sessions" in cli.error("reconcile --prices p.csv")
    bid(cli, DAY)
    assert "trades the zone DK1" in bid(cli, "2024-10-23", "--zone DK2", code=2).stderr
    assert "over a day from" in dispatch(cli, "2024-11-22T08:00", day=DAY, code=2).stderr
    assert "--now" in cli.error(f"dispatch --sessions s.csv --date {DAY}")
    assert "goes with --sessions" in cli.error(f"dispatch --date {DAY} --now {DAY}T08:00")
    assert "Give --sessions" in cli.error("bid --prices p.csv --date 2024-10-23")
