"""Live exports with open, revised, metered and closed rows, and `reconcile --meters`."""

import json
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from ocpp.charge_point import camel_to_snake_case

from tests.trading.charger import Charger, seconds
from tests.trading.files import read
from tests.trading.records import TERMS, ZONE, read_runs, write_market, write_sessions

DAY = "2024-10-22"
HEADER = "id,charger,arrival,departure,energy_kwh,delivered_kwh,power_kw"
DEAR_UNTIL_21 = "--tariff 8-21=5000"


@pytest.fixture
def live(cli, no_figures):
    """Return a function that dispatches rows of "id,charger,arrival,departure,kWh,meter" at a time."""
    write_market()
    write_sessions("history.csv")

    def dispatch(now, *rows, bid=None, **options):
        if bid is not None:
            cli(f"bid --sessions history.csv {TERMS} --date {DAY} {bid}")
        lines = [
            ",".join(f"{DAY} {cell}" if ":" in cell else cell for cell in [*row.split(","), "11"])
            for row in rows
        ]
        Path("s.csv").write_text("\n".join([HEADER, *lines]))
        return cli(f"dispatch --sessions s.csv --prices p.csv --now {DAY}T{now}", **options)

    return dispatch


def chargers_from_files():
    """Return each charger as it is after all the profiles that were written for it."""
    chargers = defaultdict(lambda: Charger("W"))
    for path in sorted(
        Path("results/run/trading").glob("*/profiles/*/ocpp16.json"), key=lambda p: p.parent.name
    ):
        for entry in json.loads(path.read_text()):
            profile = camel_to_snake_case(entry["payload"])["cs_charging_profiles"]
            assert (
                chargers[entry["charger"]].take(profile, seconds(profile["valid_from"]))
                == "Accepted"
            )
    return chargers


def drawn_kwh(name, arrival, departure, need_kwh):
    stay = (pd.Timestamp(f"{DAY} {time}", tz=ZONE) for time in (arrival, departure))
    return round(chargers_from_files()[name].charge(*stay, need_kwh, 11).sum() / 3600, 2)


def short_kwh(listed=None):
    listed = read("summary.json", DAY)["short_sessions"] if listed is None else listed
    return {one["id"]: round(one["unserved_kwh"], 1) for one in listed}


def test_a_car_that_left_empty_is_named_and_does_not_hold_back_the_next(cli, live):
    live("08:00", "a,A,08:00,23:50,22,", "b,B,08:00,23:50,22,", bid=DEAR_UNTIL_21)
    assert drawn_kwh("B", "12:30", "14:00", 5) == 0
    live("12:05", "a,A,08:00,23:50,22,", "b,B,08:00,12:00,0,")
    assert short_kwh() == {"b": 22}
    assert drawn_kwh("B", "12:30", "14:00", 5) == 5
    assert [entry["charger"] for entry in read("ocpp16.json", DAY)] == ["B"]
    live("12:10", "a,A,08:00,23:50,22,", "b,B,08:00,12:00,0,")
    assert read("ocpp16.json", DAY) == []

    found = cli.json("reconcile --prices p.csv")
    assert found["load_is_estimated"]
    assert "This is an estimate" in " ".join(found["assumptions"])
    assert found["strategies"]["group"]["energy_kwh"] == pytest.approx(22)
    assert found["strategies"]["group"]["short_sessions_pct"] == 50
    assert short_kwh(found["short_sessions"]["group"]) == {"b": 22}


@pytest.mark.parametrize("flags", ["", "--charging pausing --site-limit 15", "--ready-by 23:00"])
@pytest.mark.parametrize("cells", [",", ",0", ",20", "23:50,"])
def test_a_driver_who_leaves_cells_blank_gets_a_plan_that_fills_the_car(live, cells, flags):
    live("08:00", f"c,C,08:00,{cells},", bid=flags)
    assert [entry["id"] for entry in read("ocpp16.json", DAY)] == ["c"]
    chargers, arrival = chargers_from_files(), pd.Timestamp(f"{DAY} 08:00", tz=ZONE)
    assert chargers["C"].charge(
        arrival, arrival + pd.Timedelta("40h"), 20, 11
    ).sum() / 3600 == pytest.approx(20, abs=0.01)
    assert short_kwh() == {}


def test_a_dispatch_learns_from_the_records_that_the_bid_was_given(cli, live):
    days = pd.date_range("2024-09-20", "2024-10-20")
    stays = [
        (name, name, day + pd.Timedelta("8h"), day + pd.Timedelta(end), 11, 11)
        for day in days
        for name, end in (("lunch", "12h"), ("night", "31h"))
    ]
    columns = ["id", "charger", "arrival", "departure", "energy_kwh", "power_kw"]
    pd.DataFrame(stays, columns=columns).to_csv("history.csv", index=False)
    live("08:00", "a,lunch,08:00,,,", "b,night,08:00,,,", bid="--tariff 8-21=100")
    assert (drawn_kwh("lunch", "08:00", "12:00", 11), drawn_kwh("night", "08:00", "21:00", 11)) == (
        11,
        0,
    )


def test_a_new_session_at_the_same_charger_replaces_the_one_that_ended(live):
    live("17:15", "t1,A,17:10,23:50,22,", bid=DEAR_UNTIL_21)
    live("17:20", "t1,A,17:10,17:16,0,", "t2,A,17:17,23:50,22,")
    (entry,) = read("ocpp16.json", DAY)
    periods = entry["payload"]["csChargingProfiles"]["chargingSchedule"]["chargingSchedulePeriod"]
    assert (entry["id"], max(period["limit"] for period in periods)) == ("t2", 11_000)
    assert drawn_kwh("A", "17:20", "23:50", 99) == 22


@pytest.mark.parametrize("charging", ["unbroken", "pausing"])
def test_revised_statements_are_acted_on(live, charging):
    before = "more,A,08:00,23:50,11,", "less,B,08:00,23:50,22,", "later,C,08:00,20:00,11,"
    live("08:00", *before, bid=f"--tariff 8-12=9000,12-21=5000 --charging {charging}")
    notes = live(
        "08:20", "more,A,08:00,23:50,22,", "less,B,08:00,23:50,11,", "later,C,08:00,23:50,11,"
    ).stderr
    assert "more, less, later" in notes
    assert [drawn_kwh(name, "21:00", "23:50", 99) for name in "ABC"] == [22, 11, 11]


def test_a_meter_reading_overrules_the_plan(cli, live):
    live("08:00", "a,A,08:00,23:50,22,", bid="--tariff 9-24=5000 --charging pausing")
    assert drawn_kwh("A", "10:00", "23:50", 99) == 11
    live("10:00", "a,A,08:00,23:50,22,4")
    assert drawn_kwh("A", "10:00", "23:50", 99) == 18
    live("23:55", "a,A,08:00,23:50,22,22.5")
    group = cli.json("reconcile --prices p.csv")["strategies"]["group"]
    assert (group["energy_kwh"], group["short_sessions"]) == (pytest.approx(22.5, abs=0.01), 0)


def test_a_car_that_took_less_than_it_asked_for_was_full(cli, live):
    asked = [f"{name},{name},08:00,23:50,22," for name in ("full", "short")]
    live("08:00", *asked, bid="--tariff 9-12=9000,12-24=5000 --charging pausing")
    live("12:00", "full,full,08:00,11:00,6,", "short,short,08:00,11:00,11,")
    assert short_kwh() == {"short": 11}
    assert read_runs(f"results/run/trading/{DAY}/schedule.csv")["energy_kwh"].round(1).tolist() == [
        6,
        11,
    ]


def test_a_car_that_stays_on_after_its_row_seemed_closed_is_planned_again(live):
    live("08:00", "a,A,08:00,09:00,22,", bid="--charging pausing")
    live("09:30", "a,A,08:00,09:00,22,")
    assert short_kwh() == {"a": 11}
    live("10:00", "a,A,08:00,23:50,22,")
    assert (short_kwh(), drawn_kwh("A", "10:00", "23:50", 99)) == ({}, 11)


def settled(cli, flags=""):
    found = cli.json(f"reconcile --prices p.csv {flags}")
    return round(found["strategies"]["group"]["energy_kwh"], 1), short_kwh(
        found["short_sessions"]["group"]
    )


EARLY = "--tariff 10-24=5000 --shortfall-cost 99999"
"""With this, a charge of two hours from 08:00 starts at once."""


@pytest.mark.parametrize(
    ("before", "now", "after", "further_kwh"),
    [
        ("23:50,22,", "09:30", "12:00,11,", 0),
        (",,", "09:30", "12:00,11,", 0),
        ("23:50,22,", "11:00", "23:50,33,", 11),
        ("23:50,22,", "11:00", "23:50,22,0", 22),
        ("23:50,22,", "08:30", "23:50,22,900", 16.5),
    ],
)
def test_an_unbroken_run_is_ended_or_followed_by_another_as_the_news_needs(
    live, before, now, after, further_kwh
):
    live("08:00", f"a,A,08:00,{before}", bid=EARLY)
    live(now, f"a,A,08:00,{after}")
    assert (drawn_kwh("A", now, after[:5], 99), short_kwh()) == (further_kwh, {})


@pytest.mark.parametrize(
    ("flags", "seen_at", "before", "after", "energy_kwh"),
    [
        ("", "08:00", "09:00,30,", "13:00,20,", 20),  # It stays after its profile has ended.
        ("", "08:30", "23:50,22,", "23:50,27,", 27),  # It draws before its first profile.
        ("", "12:00", "11:00,0,", "11:00,9,", 9),  # It never had a profile.
        ("--site-limit 22", "12:00", "11:00,20,", "11:00,20,", 20),
    ],
)
def test_a_car_that_no_profile_held_back_drew_what_its_row_says(
    cli, live, flags, seen_at, before, after, energy_kwh
):
    live(seen_at, f"a,A,08:00,{before}", bid=flags)
    live("23:55", f"a,A,08:00,{after}")
    assert settled(cli) == (energy_kwh, {})


def test_a_silent_row_that_closes_without_an_energy_is_estimated_and_named(cli, live):
    live("08:00", "a,A,08:00,,,", bid="")
    assert "so it is estimated: a" in live("23:55", "a,A,08:00,23:50,,").stderr
    assert 10 < settled(cli)[0] < 35


@pytest.mark.parametrize("cells", ["23:50,22,", ",,"])
def test_a_row_that_vanishes_ends_when_the_next_car_comes_to_its_charger(live, cells):
    live("08:00", f"a,A,08:00,{cells}", bid=DEAR_UNTIL_21)
    assert "taken to have left" in live("12:00", "b,A,12:00,23:50,11,").stderr
    assert drawn_kwh("A", "12:00", "23:50", 99) == 11


@pytest.mark.parametrize("charging", ["pausing", "unbroken"])
def test_a_silent_car_behind_a_limit_is_topped_up_while_its_meter_rises(live, charging):
    live(
        "08:00", "a,A,08:00,,,", bid=f"--site-limit 22 --charging {charging} --shortfall-cost 9999"
    )
    for now in ("14:00", "18:00"):
        so_far_kwh = drawn_kwh("A", "08:00", now, 999)
        live(now, f"a,A,08:00,,,{so_far_kwh}")
        assert drawn_kwh("A", "08:00", "23:59", 999) > 1.3 * so_far_kwh


def test_a_car_that_outstays_its_statement_behind_a_limit_is_still_held_to_it(live):
    live("08:00", "a,A,08:00,09:00,44,", bid="--site-limit 11 --charging pausing")
    live("09:00", "a,A,08:00,,44,", "b,B,09:00,12:00,22,")
    assert sum(drawn_kwh(name, "09:00", "12:00", 99) for name in "AB") <= 33.01


def test_a_row_that_cannot_be_used_is_named_by_its_id(live):
    notes = live(
        "08:00", "a,A,08:00,23:50,22,", "typo,B,08:00,23:50,lots,", "back,C,08:00,07:00,1,", bid=""
    ).stderr
    assert "typo (line 3: energy missing or unreadable" in notes
    assert "back (line 4: plug-out not after plug-in)" in notes
    assert "id typo" in live("08:05", "typo,B,08:00,23:50,lots,", code=2).stderr


def test_the_day_is_needed_only_without_now(cli, live):
    live("08:00", bid="")
    assert (
        cli.json("dispatch --sessions s.csv --prices p.csv --now 2024-10-21T23:00-09:00")["date"]
        == DAY
    )
    assert "--date" in cli.error("dispatch --prices p.csv")


def a_week_of_drivers():
    """Return the truth about a week at five chargers, and what the export shows of it."""
    random, rows = np.random.default_rng(1), []
    for day in pd.date_range("2024-10-14", periods=7, tz=ZONE):
        for number, kind in enumerate(
            random.permutation(["honest", "early", "early", "silent", "late row"])
        ):
            arrival = day + pd.Timedelta(minutes=int(random.integers(16 * 60, 20 * 60)))
            stated = day + pd.Timedelta("31h")
            stay_h = random.uniform(1.5, 9) if kind == "early" or random.random() < 0.3 else 13
            departure = (arrival + pd.Timedelta(hours=stay_h)).floor("min")
            need_kwh = round(random.uniform(6, 16) * (1 if kind == "late row" else 2.5), 1)
            need_kwh = min(need_kwh, round(10 * stay_h, 1))
            shown = departure + pd.Timedelta("5h") if kind == "late row" and number % 2 else arrival
            shown += pd.Timedelta(hours=4 * (kind == "late row"))
            statement = (
                (None, None) if kind == "silent" else (max(stated, departure), 1.5 * need_kwh)
            )
            rows.append(
                (
                    f"{day:%d}-{number}",
                    f"CP{number}",
                    arrival,
                    departure,
                    need_kwh,
                    shown,
                    *statement,
                )
            )
    names = ["id", "charger", "arrival", "departure", "need_kwh", "shown", "stated", "stated_kwh"]
    return pd.DataFrame(rows, columns=names)


def simulated_kws(truth):
    """Return what each car draws in each second, from the OCPP files alone."""
    chargers = chargers_from_files()
    return {
        car.id: chargers[car.charger].charge(car.arrival, car.departure, car.need_kwh, 11)
        for car in truth.itertuples()
    }


def test_a_week_by_commands_is_settled_on_its_meters_to_the_cent(cli, no_figures):
    prices, truth = (
        pd.read_csv(write_market(), index_col=0, parse_dates=True)["DK1"],
        a_week_of_drivers(),
    )
    write_sessions("history.csv", "2024-09-23", days=20, size=5)
    moments = pd.date_range("2024-10-14 00:00", "2024-10-21 12:00", freq="3h", tz=ZONE)
    cli(f"bid --sessions history.csv {TERMS} --date 2024-10-14 --charging pausing")
    for now in moments[moments.hour.isin([0, 9, 12, 18, 21])]:
        if now == pd.Timestamp("2024-10-16 21:00", tz=ZONE):
            continue  # This dispatch is missed.
        seen = truth[truth["shown"] <= now]
        has_left, drawn = seen["departure"] <= now, simulated_kws(seen)
        export = seen[["id", "charger", "arrival"]].assign(
            departure=seen["departure"].where(has_left, seen["stated"]),
            energy_kwh=[
                drawn[car.id].sum() / 3600 if left else car.stated_kwh
                for car, left in zip(seen.itertuples(), has_left, strict=True)
            ],
            power_kw=11,
        )
        export.to_csv("s.csv", index=False)
        if now.hour == 12:
            pd.concat([pd.read_csv("history.csv"), export]).to_csv("all.csv", index=False)
            tomorrow = (now + pd.Timedelta("1D")).date()
            cli(f"bid --sessions all.csv {TERMS} --date {tomorrow} --charging pausing")
        else:
            cli(f"dispatch --sessions s.csv --prices p.csv --now {now.isoformat()}")
    truth = truth[truth["id"].isin(export["id"])]

    drawn = simulated_kws(truth)
    meters = pd.concat(
        {name: kws.groupby(kws.index // 900 * 900).sum() / 3600 for name, kws in drawn.items()}
    )
    meters = meters.rename_axis(["id", "start"]).rename("energy_kwh").reset_index()
    meters["start"] = pd.to_datetime(meters["start"], unit="s", utc=True)
    meters["end"] = meters["start"] + pd.Timedelta("15min")
    meters.to_csv("by_session.csv", index=False)
    fleet = meters.groupby(["start", "end"], as_index=False)["energy_kwh"].sum()
    fleet[fleet["energy_kwh"] > 0].to_csv("fleet.csv", index=False)
    really_short = {
        car.id for car in truth.itertuples() if drawn[car.id].sum() / 3600 < car.need_kwh - 0.05
    }
    assert 3 < len(really_short) < len(truth) / 2

    for name in ("by_session.csv", "fleet.csv"):
        found = cli.json(f"reconcile --prices p.csv --meters {name}")
        slots = pd.read_csv(
            "results/run/reconcile/group/slots.csv", parse_dates=["time_utc"]
        ).set_index("time_utc")
        drawn_kwh = fleet.set_index("start")["energy_kwh"].reindex(slots.index, fill_value=0)
        spot = prices.reindex(slots.index, method="ffill")
        cost_eur = (
            drawn_kwh * spot + 7.4 * (drawn_kwh - slots["day_ahead_kw"] / 4).abs()
        ).sum() / 1000
        assert found["strategies"]["group"]["cost_eur"] == pytest.approx(cost_eur, abs=0.005)
        assert found["strategies"]["group"]["energy_kwh"] == pytest.approx(
            meters["energy_kwh"].sum()
        )
        assert not found["load_is_estimated"]
        if name == "by_session.csv":
            assert {one["id"] for one in found["short_sessions"]["group"]} == really_short


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a,2024-10-22 21:00,2024-10-22 22:00,", "line 2: energy_kwh is '': write a number in kWh"),
        ("a,2024-10-22 21:00,2024-10-22 21:00,1", "it must be after the start"),
        ("a,2024-10-22 21:00,2024-10-22 22:00,-1", "not negative"),
        ("a,2024-10-27 02:00,2024-10-27 03:00,1", "the clocks repeat that hour"),
        (
            "a,2024-10-22 21:00,2024-10-22 22:00,1\na,2024-10-22 21:00,2024-10-22 22:00,1",
            "line 3: start is",
        ),
        (
            ",2024-10-22 21:00,2024-10-22 22:00,1\n,2024-10-22 21:00,2024-10-22 22:00,1",
            "it overlaps",
        ),
        ("a,2024-10-22 21:00,2024-10-22 22:00,11000", "cannot have drawn: a"),
        ("", "no readings follow"),
    ],
)
def test_a_reading_that_cannot_be_used_is_refused(cli, live, rows, cause):
    live("08:00", "a,A,08:00,23:50,22,", bid="")
    Path("m.csv").write_text(f"id,start,end,energy_kwh\n{rows}")
    assert cause in cli.error("reconcile --prices p.csv --meters m.csv")


def test_what_the_meters_leave_out_is_estimated_and_said(cli, live):
    live("08:00", "a,A,08:00,23:50,22,", "b,B,08:00,23:50,11,", bid=DEAR_UNTIL_21)
    Path("m.csv").write_text(
        f"id,start,end,energy_kwh\na,{DAY} 21:00,{DAY} 22:00,9\nz,{DAY} 21:00,{DAY} 22:00,1"
    )
    done = cli("reconcile --prices p.csv --meters m.csv --json")
    found = json.loads(done.stdout)
    assert "not dispatched, which are left out: z" in done.stderr
    assert (found["strategies"]["group"]["energy_kwh"], found["load_is_estimated"]) == (
        pytest.approx(20),
        True,
    )
    assert any(sentence.endswith("the plans: b.") for sentence in found["assumptions"])

    Path("m.csv").write_text(f"start,end,energy_kwh\n{DAY} 08:00,{DAY} 21:00,0")
    found = cli.json("reconcile --prices p.csv --meters m.csv")
    assert (found["strategies"]["group"]["energy_kwh"], found["load_is_estimated"]) == (
        pytest.approx(33),
        True,
    )


@pytest.mark.parametrize("name", ["a", ""])
def test_one_reading_for_a_whole_stay_is_spread_as_the_plan_says(cli, live, name):
    live("08:00", "a,A,08:00,23:50,22,", bid=DEAR_UNTIL_21)
    live("23:55", "a,A,08:00,23:50,22,")
    estimate = cli.json("reconcile --prices p.csv")["strategies"]["group"]
    Path("m.csv").write_text(f"id,start,end,energy_kwh\n{name},{DAY} 08:00,{DAY} 23:50,22")
    found = cli.json("reconcile --prices p.csv --meters m.csv")
    assert found["strategies"]["group"]["saving_eur"] == pytest.approx(
        estimate["saving_eur"], abs=0.005
    )
    assert found["load_is_estimated"]


def test_what_else_is_on_a_fleets_meter_is_no_saving(cli, live):
    live("08:00", "a,A,08:00,23:50,22,", bid=DEAR_UNTIL_21)
    savings_eur = []
    for energy_kwh in (11, 15):
        rows = [f"{DAY} {hour}:00,{DAY} {hour + 1}:00,{energy_kwh}" for hour in (21, 22)]
        Path("m.csv").write_text("\n".join(["start,end,energy_kwh", *rows]))
        found = cli.json("reconcile --prices p.csv --meters m.csv --spread 0")
        savings_eur.append(found["strategies"]["group"]["saving_eur"])
    assert savings_eur[1] == pytest.approx(savings_eur[0], abs=0.005)
