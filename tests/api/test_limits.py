"""`--charging pausing`, limits and `--intraday`, through the commands."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.helpers import write_prices
from tests.trading.files import read
from tests.trading.records import TERMS, ZONE, read_runs, write_market, write_sessions

OUT, DAY = Path("results/run/replay"), "2024-10-22"
REPLAY = f"replay s.csv {TERMS} --from 2024-10-21 --to 2024-10-23 --jobs 1 --schedules"
REPLAY += " --compare-drivers never"
PAUSING = "--charging pausing"


@pytest.fixture(autouse=True)
def market(cli, no_figures):
    write_market()


def write_nights(*vans):
    """Write the same vans, each "site kWh arrival's hour departure's hour", for two weeks of nights."""
    rows = [
        (
            f"{day:%d}-{n}",
            day + pd.Timedelta(hours=float(a)),
            day + pd.Timedelta(hours=float(d)),
            kwh,
            11,
            site,
        )
        for day in pd.date_range("2024-10-10", "2024-10-23")
        for n, (site, kwh, a, d) in enumerate(map(str.split, vans))
    ]
    columns = ["id", "arrival", "departure", "energy_kwh", "power_kw", "site"]
    pd.DataFrame(rows, columns=columns).to_csv("s.csv", index=False)


def write_depot():
    uniform = np.random.default_rng(0).uniform
    write_nights(
        *(
            f"depot {uniform(25, 60):.1f} {uniform(16, 19):.2f} {uniform(30, 31):.2f}"
            for _ in range(60)
        )
    )


def load_kw(path):
    """Return the load from each moment at which it changes."""
    runs = read_runs(path)
    changes = pd.concat([runs.set_index("start")["power_kw"], -runs.set_index("end")["power_kw"]])
    return changes.groupby(level=0).sum().cumsum().round(5).tz_convert(ZONE)


def test_the_depot_keeps_to_its_limit_with_no_van_short_and_near_the_bound(cli):
    write_depot()
    found = cli.json(f"{REPLAY} {PAUSING} --site-limit 250 --algo group")
    group, optimal = (found["strategies"][name] for name in ("group", "optimal"))
    assert load_kw(OUT / "group/schedule.csv").max() == found["sites"][0]["group_peak_kw"] == 250
    assert group["unserved_kwh"] == 0
    assert optimal["cost_eur"] < group["cost_eur"] < 1.03 * optimal["cost_eur"]
    assert 170 < found["sites"][0]["smallest_limit_kw"] < 200
    assert "linear program" in found["optimal"]


@pytest.mark.parametrize("flags", ["", f"{PAUSING} --intraday 3"])
def test_no_strategy_buys_or_draws_more_than_a_limit_that_changes_by_the_clock(cli, flags):
    write_depot()
    limit = "--portfolio-limit 17-21=120,21-17=290 --lot-kw 100"
    found = cli.json(f"{REPLAY} {limit} {flags} --algo group,dp,sa,timer")
    for name in ("group", "dp", "sa", "timer"):
        table = pd.read_csv(OUT / name / "slots.csv", index_col=0, parse_dates=True).tz_convert(
            ZONE
        )
        bought_kw = table["day_ahead_kw"] + table["intraday_kw"]
        for power_kw in (bought_kw, table["day_ahead_kw"], load_kw(OUT / name / "schedule.csv")):
            assert 0 < power_kw.max() <= 290
            assert (power_kw.between_time("17:00", "20:59:59") <= 120).all()
        assert found["strategies"][name]["unserved_kwh"] == 0
    assert ("never pause: dp, sa." in " ".join(found["assumptions"])) == bool(flags)


def test_where_not_all_fit_each_gets_the_same_share_and_is_named(cli):
    write_nights("x 60 18 24", "x 40 18 24", "x 32 18 24", "y 30 18 24")
    Path("sites.csv").write_text("site,limit_kw\nx,11\ny,11\n")
    found = cli.json(f"{REPLAY} {PAUSING} --sites sites.csv --algo group")
    short = {
        name: pd.DataFrame(rows).set_index("id")["unserved_kwh"]
        for name, rows in found["short_sessions"].items()
    }
    assert short["group"].filter(like="22-").to_dict() == pytest.approx(
        {"22-0": 30, "22-1": 20, "22-2": 16}, abs=1
    )
    assert short["plug_in"].filter(like="22-").to_dict() == pytest.approx(
        {"22-1": 34, "22-2": 32}, abs=0.01
    )
    for row in found["strategies"].values():
        assert row["unserved_kwh"] == pytest.approx(3 * 66, abs=0.5)
    assert [site["smallest_limit_kw"] for site in found["sites"]] == [22, 5]
    assert len(pd.read_csv(OUT / "group/short.csv")) == 9
    assert "21-0 (" in cli(f"{REPLAY} {PAUSING} --sites sites.csv --algo group").stdout


def test_energy_that_is_not_delivered_is_no_saving(cli):
    write_prices("p.csv", "2024-09-15", days=56, price=lambda _: 50)
    write_nights("x 44 18 30", "x 22 19 22")
    found = cli.json(f"{REPLAY} {PAUSING} --site-limit 11 --algo group --spread 0")["strategies"]
    assert (found["plug_in"]["unserved_kwh"], found["group"]["unserved_kwh"]) == (66, 0)
    assert found["group"]["cost_eur"] == pytest.approx(1.5 * found["plug_in"]["cost_eur"], abs=0.01)
    assert found["group"]["saving_eur"] == pytest.approx(0, abs=0.01)


def test_a_fleet_may_mix_both_kinds_and_import_keeps_the_columns(cli):
    sessions = write_sessions(size=60).assign(charging=["pausing", "unbroken", ""] * 560, phases=1)
    sessions.to_csv("s.csv", index=False)
    cli("import s.csv")
    written = pd.read_csv("results/run/sessions.csv", keep_default_na=False).set_index("id")
    assert (
        written.loc[sessions["id"], ["charging", "phases"]].values.tolist()
        == sessions[["charging", "phases"]].values.tolist()
    )
    Path("c.yaml").write_text("dispatch: {max_runs: 3, min_run_minutes: 30}")
    costs = []
    for flags, pausing in (("", {"pausing"}), (PAUSING, {"pausing", ""})):
        found = cli.json(f"{REPLAY.replace('s.csv', '')} {flags} --algo group,dp --config c.yaml")
        runs = read_runs(OUT / "group/schedule.csv")
        counts = runs.index.value_counts()
        assert set(written.loc[counts.index[counts > 1], "charging"]) == pausing
        assert counts.max() == 3
        assert (runs["end"] - runs["start"])[
            counts[runs.index].to_numpy() > 1
        ].min() >= pd.Timedelta("30min")
        assert read_runs(OUT / "dp/schedule.csv").index.is_unique
        costs.append(found["strategies"]["optimal"]["cost_eur"])
    assert costs[1] < costs[0]


def test_intraday_trades_pay_the_spread_or_a_files_prices(cli):
    write_sessions(size=60)
    replay = f"{REPLAY} {PAUSING} --algo group --lot-kw 5"
    without, found = cli.json(replay)["strategies"]["group"], cli.json(f"{replay} --intraday 1")
    table = pd.read_csv(OUT / "group/slots.csv", index_col=0, parse_dates=True)
    spot = pd.read_csv("p.csv", index_col=0, parse_dates=True)["DK1"].reindex(
        table.index, method="ffill"
    )
    traded_kw, group = table["intraday_kw"], found["strategies"]["group"]
    assert traded_kw.min() < 0 < traded_kw.max()
    assert (traded_kw % 5 == 0).all()
    assert group["intraday_eur"] == pytest.approx((traded_kw @ spot + traded_kw.abs().sum()) / 4000)
    assert group["cost_eur"] < without["cost_eur"]
    assert group["imbalance_pct"] < without["imbalance_pct"] / 1.5
    assert "is an assumption" in " ".join(found["assumptions"])
    assert found["share_pct_at_other_spreads"]["group"]["15"] < group["share_of_optimal_pct"]

    write_prices("i.csv", "2024-09-15", days=56, price=lambda _: 77)
    settled = cli.json(f"{replay} --intraday 1 --intraday-prices i.csv")["strategies"]["group"]
    assert settled["intraday_kwh"] == group["intraday_kwh"]
    assert settled["intraday_eur"] == pytest.approx(77 * traded_kw.sum() / 4000)
    write_prices("i.csv", "2024-09-15", days=37)
    assert "i.csv" in cli.error(f"{replay} --intraday 1 --intraday-prices i.csv")
    assert "Give --intraday" in cli.error(f"{replay} --intraday-prices p.csv")


def dispatch(cli, now, flags="", **options):
    return cli(
        f"dispatch --sessions s.csv --prices p.csv --date {now[:10]} --now {now} {flags}", **options
    )


def test_days_by_commands_with_limits_and_trades_are_the_replay(cli):
    write_nights("x 30 17.5 31", "x 25 18 29", "x 20 18 21", "y 33 9.25 17")
    sessions = pd.read_csv("s.csv")
    sessions.assign(energy_kwh=sessions["energy_kwh"] - sessions.index % 7).to_csv(
        "s.csv", index=False
    )
    terms = f"{PAUSING} --site-limit 15 --intraday 2 --to {DAY}"
    hours = pd.date_range("2024-10-21 12:00", "2024-10-23 07:00", freq="h")
    for now in sorted({*hours, pd.Timestamp(f"{DAY} 09:15"), pd.Timestamp(f"{DAY} 17:30")}):
        day = max(str(now.date()), DAY)
        command = f"dispatch --sessions s.csv --prices p.csv --date {day} --now {now.isoformat()}"
        if now > hours[0] and cli.json(command)["intraday_trades"] and now in hours:
            Path(f"results/run/trading/{day}/intraday.csv").rename("made.csv")
            for _ in range(1 + (now.hour == 20)):  # A file that is handed back twice counts once.
                assert not cli.json(f"{command} --intraday-trades made.csv")["intraday_trades"]
        if now.hour == 12:
            cli(f"bid --sessions s.csv {TERMS} --date {now.date() + pd.Timedelta('1D')} {terms}")
    live = cli.json("reconcile --prices p.csv --to 2024-10-22 --schedules")
    replayed = cli.json(f"replay s.csv {TERMS} {terms} --from {DAY} --algo group --schedules")
    assert live["strategies"]["group"]["intraday_kwh"] > 0
    assert live["strategies"]["group"] == pytest.approx(replayed["strategies"]["group"], abs=0.005)
    assert live["sites"] == replayed["sites"]


def test_a_listed_trade_counts_only_once_it_is_handed_back_with_its_price(cli):
    write_nights("x 22 18 20")
    cli(
        f"bid --sessions s.csv {TERMS} --date {DAY} --intraday 7.4 --intraday-lead 0 --to 2024-10-21"
    )
    said = dispatch(cli, f"{DAY}T18:00").stdout
    assert "buy 11 kW for 2024-10-22T17:00:00Z" in said
    assert "is an assumption" in said
    assert cli.json("reconcile --prices p.csv")["strategies"]["group"]["intraday_kwh"] == 0
    listed = pd.read_csv(f"results/run/trading/{DAY}/intraday.csv")
    listed.assign(power_kw=10.5).to_csv("made.csv", index=False)
    assert (
        "line 2: power_kw is '10.5'"
        in dispatch(cli, f"{DAY}T18:00", "--intraday-trades made.csv", code=2).stderr
    )
    listed[:2].assign(price_eur_mwh=200).to_csv("made.csv", index=False)
    dispatch(cli, f"{DAY}T18:00", "--intraday-trades made.csv")
    assert len(read("summary.json", DAY)["intraday_trades"]) == 2
    assert cli.json("reconcile --prices p.csv")["strategies"]["group"][
        "intraday_eur"
    ] == pytest.approx(1.1)


def test_the_rest_of_a_partly_filled_trade_is_a_new_trade(cli):
    write_nights("x 22 18 20")
    cli(
        f"bid --sessions s.csv {TERMS} --date {DAY} --intraday 7.4 --intraday-lead 0 --to 2024-10-21"
    )
    dispatch(cli, f"{DAY}T18:00")
    for power_kw in (4, 7):
        listed = pd.read_csv(f"results/run/trading/{DAY}/intraday.csv")
        listed.assign(power_kw=power_kw).to_csv("made.csv", index=False)
        dispatch(cli, f"{DAY}T18:00", "--intraday-trades made.csv")
    assert read("summary.json", DAY)["intraday_trades"] == []
    assert cli.json("reconcile --prices p.csv")["strategies"]["group"]["intraday_kwh"] == 11


def test_a_higher_limit_at_another_hour_leaves_no_unbroken_vehicle_short(cli):
    write_nights("x 40 17 31")
    for limit in ("12-13=11,13-12=10", "20-21=11,21-20=10"):
        found = cli.json(f"{REPLAY} --site-limit {limit} --algo group")["strategies"]
        assert found["group"]["unserved_kwh"] == found["plug_in"]["unserved_kwh"] == 0


def test_nothing_is_bought_behind_a_limit_below_the_least_power(cli):
    write_nights("x 40 17 31")
    done = cli(f"{REPLAY} {PAUSING} --site-limit 4 --algo group --json")
    assert json.loads(done.stdout)["strategies"]["group"]["spot_eur"] == 0
    assert "which needs 4.14 kW" in done.stderr


def test_a_small_need_gets_its_turn_at_a_full_site(cli):
    write_nights(
        "x 39 15 29", "x 6 17 29.5", "x 28 18 31.5", "x 22 19 31.5", "x 4 18 30", "x 44 16 30.5"
    )
    found = cli.json(f"{REPLAY} {PAUSING} --site-limit 17-21=0,21-17=9 --algo group")
    short = pd.DataFrame(found["short_sessions"]["group"])
    assert (short["unserved_kwh"] / short["need_kwh"]).max() < 0.6


@pytest.mark.parametrize("charging", ["pausing", "unbroken"])
def test_a_lower_limit_holds_from_the_dispatch_that_gives_it(cli, charging):
    write_nights("x 44 18 23", "x 44 18 23")
    cli(f"bid --sessions s.csv {TERMS} --date {DAY} --site-limit 22 --charging {charging}")
    dispatch(cli, f"{DAY}T18:00")
    assert not read("summary.json", DAY)["short_sessions"]
    assert "cannot get" in dispatch(cli, f"{DAY}T20:00", "--site-limit 11").stdout
    assert len(read("ocpp16.json", DAY)) == 2
    dispatch(cli, f"{DAY}T21:00")
    power_kw = load_kw(f"results/run/trading/{DAY}/schedule.csv")
    assert (power_kw.max(), power_kw[f"{DAY} 20:00" :].max()) == (22, 11)
    short_kwh = sum(one["unserved_kwh"] for one in read("summary.json", DAY)["short_sessions"])
    found = json.loads(cli("reconcile --prices p.csv --json").stdout)["strategies"]["group"]
    assert found["unserved_kwh"] == pytest.approx(short_kwh) == 88 - found["energy_kwh"]


def test_a_sites_limit_holds_from_its_hour_through_midnight(cli):
    write_nights("x 100 12 36")
    Path("sites.csv").write_text("site;from_h;limit_kw\nx;22;0\nx;6;5,5\n")
    cli(f"{REPLAY} {PAUSING} --sites sites.csv --algo timer")
    power_kw = load_kw(OUT / "timer/schedule.csv")
    assert (power_kw.max(), power_kw.between_time("22:00", "05:59").max()) == (5.5, 0)


@pytest.mark.parametrize(
    ("content", "flags", "said"),
    [
        ("site,limit_kw\nx,", "", "line 2: limit_kw is '': write a number"),
        ("site,limit_kw\nx,-1", "", "line 2: limit_kw is '-1'"),
        ("site,limit_kw\nx,5\nx,6", "", "line 3: site is 'x': it is listed above"),
        ("site,limit_kw,start\nx,5,17", "", "as from_h"),
        ("site,limit_kw,until_h\nx,5,17", "", "as from_h"),
        ("site,limit_kw\nX ray,5", "", "Use the same names"),
        ("name,kw\nx,5", "", "no header site,limit_kw"),
        ("site,limit_kw\nx,5", "--site-limit 17-21=9", "no band holds the hour 0"),
        ("site,limit_kw\nx,5", "--portfolio-limit 0", "is no limit"),
    ],
)
def test_a_limit_that_cannot_be_right_is_refused(cli, content, flags, said):
    write_nights("x 10 18 24")
    Path("sites.csv").write_text(content)
    assert said in cli.error(f"{REPLAY} --sites sites.csv {flags}")
