"""Days of profiles, played through a model of a charger."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.settings import ChargerSettings, DispatchSettings
from flexagg.model.sites import Sites
from flexagg.trading.charger_profiles import charger_profiles
from flexagg.trading.fallback import Fallbacks
from flexagg.trading.session_table import Kind, SessionTable
from tests.helpers import write_prices
from tests.trading.backend import parts, periods
from tests.trading.charger import STACKS, Charger, seconds, send
from tests.trading.files import read

ZONE = "Europe/Copenhagen"
DAYS = ["2024-10-25", "2024-10-26", "2024-10-27"]  # The last has 25 hours.


def records(days):
    """Eight chargers. Each has a night's stay, and every other one a stay by day before that."""
    random, rows = np.random.default_rng(0), []
    for day in days:
        for charger in range(8):
            power_kw = (11, 11, 3.7)[charger % 3]
            for arrival_h, stay_h in [(10, 6)] * (charger % 2) + [(18 + charger / 2, 10)]:
                arrival = pd.Timestamp(day, tz=ZONE) + pd.Timedelta(hours=arrival_h, minutes=7)
                departure = arrival + pd.Timedelta(hours=stay_h)
                energy_kwh = round(power_kw * stay_h * random.uniform(0.02, 0.8), 1)
                energy_kwh = 0.6 if charger == 1 and stay_h == 6 else energy_kwh
                rows.append(
                    (f"s{len(rows)}", arrival, departure, energy_kwh, power_kw, f"c{charger}")
                )
    return pd.DataFrame(
        rows, columns=["id", "arrival", "departure", "energy_kwh", "power_kw", "charger"]
    )


def play(name, messages, unit, max_periods=24):
    chargers = defaultdict(lambda: Charger(unit, max_periods))
    assert set(send(name, messages, chargers)) == {"Accepted"}
    return chargers


def drawn(chargers, stays, early_minutes=0):
    early = pd.Timedelta(minutes=early_minutes)
    return {
        own.id: chargers[own.charger].charge(
            own.arrival - early, own.departure, own.energy_kwh, own.power_kw
        )
        for own in stays.itertuples()
    }


def by_quarter_kwh(draws):
    load_kw = pd.concat(draws)
    return load_kw.groupby(load_kw.index // 900).sum() / 3600


def off_plan_kwh(draws, runs):
    """The energy that is drawn in another quarter of an hour than these runs say."""
    planned = by_quarter_kwh(
        [
            pd.Series(run.power_kw, range(seconds(run.start), seconds(run.end)))
            for run in runs.itertuples()
        ]
    )
    return by_quarter_kwh(draws.values()).sub(planned, fill_value=0).abs().sum() / 2


def assert_filled(draws, stays):
    assert [draws[name].sum() / 3600 for name in stays["id"]] == pytest.approx(
        stays["energy_kwh"].tolist(), abs=0.01
    )


@pytest.fixture
def fleet_days(cli, no_figures):
    """Trade three days of a known fleet, and return each day's files as sent at 13:30 on the day before."""
    write_prices("p.csv", "2024-09-20", days=41)
    records(DAYS).to_csv("s.csv", index=False)

    def trade(flags):
        messages = {name: [] for name in STACKS}
        for day in DAYS:
            cli(f"import s.csv --date {day}")
            cli(f"bid --prices p.csv --date {day} --lot-kw 1", *["--first-day"] * (day == DAYS[0]))
            cli(f"dispatch --prices p.csv --date {day} {flags}")
            sent = pd.Timestamp(day, tz=ZONE) - pd.Timedelta(hours=10.5)
            for name, own in messages.items():
                entries = read(name, day)
                assert sorted(entry["charger"] for entry in entries) == [f"c{n}" for n in range(8)]
                own += [(sent, entry) for entry in entries]
        return messages

    return trade


@pytest.mark.parametrize("unit", ["W", "A"])
def test_three_days_fill_every_car_at_the_planned_times(fleet_days, unit):
    messages, stays = fleet_days(f"--ocpp-unit {unit}"), records(DAYS)
    runs = pd.concat(read("schedule.csv", day) for day in DAYS)
    assert (runs["power_kw"] < 4.14)[runs["id"].isin(stays.query("power_kw == 11")["id"])].any()
    finished = stays[stays["departure"] < pd.Timestamp("2024-10-28", tz=ZONE)]
    for name in STACKS:
        chargers = play(name, messages[name], unit)
        # No profile follows the last day's, and yet its night's cars are filled.
        assert_filled(drawn(chargers, stays), stays)
        for early_minutes in (0, 30):
            draws = drawn(chargers, finished, early_minutes)
            off_kwh = off_plan_kwh(draws, runs[runs["id"].isin(finished["id"])])
            assert off_kwh < 0.01 * finished["energy_kwh"].sum()


def test_a_charger_that_takes_few_periods_still_fills_its_cars(fleet_days):
    chargers = play("ocpp16.json", fleet_days("--ocpp-max-periods 5")["ocpp16.json"], "W", 5)
    assert_filled(drawn(chargers, records(DAYS)), records(DAYS))


@pytest.mark.parametrize("dispatched", [DAYS, DAYS[::2]])
def test_a_new_profile_repeats_the_afternoons_charge_of_an_earlier_one(cli, no_figures, dispatched):
    write_prices("p.csv", "2024-09-20", days=41, price=lambda hour: abs(hour - 15))
    arrival, messages = pd.Timestamp(f"{DAYS[0]} 20:00", tz=ZONE), []
    for day, stay in zip(DAYS, ["20,42", "44,45", "20,23"], strict=True):
        Path("results/run").mkdir(parents=True, exist_ok=True)
        Path("results/run/fleet.csv").write_text(
            f"id,arrival_h,departure_h,energy_kwh,power_kw\na,{stay},11,11"
        )
        cli(f"bid --prices p.csv --date {day} --lot-kw 1", *["--first-day"] * (day == DAYS[0]))
        if day in dispatched:
            cli(f"dispatch --prices p.csv --date {day}")
            sent = pd.Timestamp(day, tz=ZONE) - pd.Timedelta(hours=11)
            messages += [(sent, entry) for entry in read("ocpp16.json", day)]
    load_kw = play("ocpp16.json", messages, "W")["a"].charge(
        arrival, arrival + pd.Timedelta(hours=22), 11, 11
    )
    assert load_kw.loc[seconds(arrival + pd.Timedelta(hours=17)) :].sum() / 3600 == pytest.approx(
        11
    )


def test_the_model_refuses_what_a_real_charger_does(small_run):
    small_run("generate --size 1")
    small_run("bid --prices p.csv --date 2024-10-24")
    for flags, unit in (("--ocpp-stack-level 2", "W"), ("", "A")):
        small_run(f"dispatch --prices p.csv --date 2024-10-24 {flags}")
        (entry,) = read("ocpp16.json")
        assert send("ocpp16.json", [("2024-10-24", entry)], {entry["charger"]: Charger(unit)}) == [
            "Rejected"
        ]


@pytest.mark.parametrize(("name", "unit"), [("ocpp16.json", "A"), ("ocpp201.json", "W")])
def test_live_profiles_keep_a_sites_limit_and_deliver_the_plans(cli, no_figures, name, unit):
    write_prices("p.csv", "2024-09-20", days=41)
    every = records(pd.date_range("2024-10-18", DAYS[0]).strftime("%Y-%m-%d"))
    every.to_csv("s.csv", index=False)
    stays, messages = every[every["arrival"] > pd.Timestamp(DAYS[0], tz=ZONE)], []
    given = f"--sessions s.csv --prices p.csv --date {DAYS[0]}"
    cli(f"bid {given} --lot-kw 1 --charging pausing --site-limit 45")
    for now in sorted(set(stays["arrival"])):
        cli(f"dispatch {given} --now {now.isoformat()} --ocpp-unit {unit}")
        messages += [(now, entry) for entry in read(name, DAYS[0])]
    draws = drawn(play(name, messages, unit), stays)
    assert pd.concat(draws.values()).groupby(level=0).sum().max() <= 45 + 1e-6
    assert read("summary.json", DAYS[0])["sites"][0]["planned_peak_kw"] == pytest.approx(
        45, abs=0.07
    )
    planned_kwh = read("schedule.csv", DAYS[0]).groupby("id")["energy_kwh"].sum()[stays["id"]]
    got_kwh = [draws[own].sum() / 3600 for own in stays["id"]]
    assert got_kwh == pytest.approx(planned_kwh.tolist(), abs=0.003)


def plan_of(runs, power_kw=11, is_limited=False, **terms):
    """The periods of one charger, whose runs are (stay, start, end, kW)."""
    stay, start, end, kw = map(np.array, zip(*runs, strict=True))
    count, terms = stay.max() + 1, ChargerSettings(**terms)
    ids, same = np.arange(count).astype(str).astype(object), np.ones(count)
    sessions = Sessions(
        ids,
        0 * same,
        9000 * same,
        same,
        power_kw * same,
        "UTC",
        chargers=np.full(count, "c", object),
    )
    table = SessionTable.of_new(sessions, Kind.ARRIVED, 1, 0, 0, Sites(), DispatchSettings())
    table = replace(table, plans=Schedule(stay, start, end, kw.astype(float)))
    profiles, _, is_cut_short = charger_profiles(
        table, np.full(count, is_limited), Fallbacks(), 0, terms
    )
    assert is_cut_short.tolist() == [False] * (count - 1) + [is_limited]
    assert profiles.chargers.tolist() == ["c"]
    return list(zip(profiles.starts_utc, profiles.limits, strict=True))


def test_a_run_below_six_amperes_is_made_shorter_beside_its_neighbour():
    runs = [(0, 900, 1800, 2.07), (0, 1800, 2700, 11), (0, 2700, 3600, 2.07)]
    assert plan_of(runs) == [(0, 0), (1350, 4140), (1800, 11000), (2700, 4140), (3150, 0)]
    assert plan_of(runs, ocpp_unit="A") == [(0, 0), (1350, 6), (1800, 16), (2700, 6), (3150, 0)]
    assert plan_of(runs, ocpp_unit="A", phases=1, voltage=207)[1:3] == [(900, 10), (1800, 53.2)]
    assert plan_of([(0, 900, 1800, 1)], power_kw=1) == [(0, 0), (900, 1380), (1800, 0)]


def test_the_last_runs_are_joined_first_and_keep_their_energy():
    runs = [(0, 100, 200, 5), (0, 300, 400, 6), (0, 500, 800, 10)]
    assert plan_of(runs, ocpp_max_periods=5) == [
        (0, 0),
        (100, 5000),
        (200, 0),
        (300, 9000),
        (700, 0),
    ]
    assert plan_of([(0, 100, 200, 5), (1, 500, 600, 6)], ocpp_max_periods=3) == [
        (0, 0),
        (100, 6000),
        (600, 0),
    ]


def test_behind_a_limit_a_shared_sockets_profile_is_cut_off_instead():
    runs = [(0, 100, 200, 5), (1, 500, 600, 6)]
    assert plan_of(runs, is_limited=True, ocpp_max_periods=3) == [(0, 0), (100, 5000), (200, 0)]


def test_stays_that_draw_at_once_at_one_charger_are_named(small_run):
    header = "id,arrival_h,departure_h,energy_kwh,power_kw,charger"
    Path("results/run/fleet.csv").write_text(f"{header}\na,8,9,11,11,x\nb,8,9,11,11,x\n")
    small_run("bid --prices p.csv --date 2024-10-24 --first-day")
    assert (
        "at once at 1 chargers, such as x"
        in small_run("dispatch --prices p.csv --date 2024-10-24").stderr
    )
    (entry,) = read("ocpp16.json")
    assert [stay["id"] for stay in entry["stays"]] == ["a", "b"]

    assert [period["limit"] for period in periods(entry)] == [0, 22000]


def test_an_id_that_repeats_is_one_charger(small_run):
    stays = ["CP1,2024-10-24 08:00,2024-10-24 15:00,10", "CP1,2024-10-24 17:00,2024-10-25 07:00,20"]
    Path("s.csv").write_text("\n".join(["id,arrival,departure,energy_kwh", *stays]))
    day = "--prices p.csv --date 2024-10-24"
    for command in ("import s.csv --date 2024-10-24", f"bid {day} --first-day", f"dispatch {day}"):
        small_run(command)
    assert [(own["charger"], len(own["stays"])) for own in read("ocpp16.json")] == [("CP1", 2)]
    small_run(f"bid {day} --sessions s.csv --run live")
    out = "results/run/trading/2024-10-24"
    small_run(f"dispatch {day} --sessions s.csv --run live --now 2024-10-24T17:00 --out {out}")
    assert [(own["charger"], own["id"]) for own in read("ocpp16.json")] == [("CP1", "CP1#2")]


def test_a_fleets_stays_keep_their_connectors(small_run):
    stays = [
        f"{n},2024-10-24 08:00,2024-10-24 09:00,11,11,{name},{n}"
        for n, name in ((1, "Post"), (2, "POST"))
    ]
    Path("s.csv").write_text(
        "\n".join(["id,arrival,departure,energy_kwh,power_kw,charger,connector", *stays])
    )
    day = "--prices p.csv --date 2024-10-24"
    for command in ("import s.csv --date 2024-10-24", f"bid {day} --first-day", f"dispatch {day}"):
        small_run(command)
    found = [
        (own["charger"], *parts(own)[:2], periods(own)[-1]["limit"]) for own in read("ocpp201.json")
    ]
    assert found == [("Post", 1, 1, 11000), ("Post", 2, 3, 11000)]
