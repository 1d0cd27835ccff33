import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flexagg.forecast.sessions import SessionForecaster
from flexagg.studies.replay import loop
from flexagg.trading.rolling_policy import RollingPolicy
from tests.helpers import write_prices
from tests.trading.records import TERMS, ZONE, read_runs, write_market, write_sessions

OUT = Path("results/run/replay")
REPLAY = f"replay s.csv {TERMS} --from 2024-10-21 --to 2024-10-29 --jobs 1 --compare-drivers never"


@pytest.fixture
def sessions(cli, no_figures):
    write_market()
    found = write_sessions().set_index("id")
    return found[(found.index >= "1021") & (found.index < "1030")]


def slots(name, out=OUT):
    return pd.read_csv(out / name / "slots.csv", index_col="time_utc", parse_dates=True)


def test_every_figure_can_be_worked_out_again_from_the_files(cli, sessions):
    found = cli.json(f"{REPLAY} --algo all --schedules --tariff 0-24=10")["strategies"]
    assert {"sa", "dp", "timer", "spot", "fit", "group"} < set(found)
    spot = pd.read_csv("p.csv", index_col=0, parse_dates=True)["DK1"]
    daily = pd.read_csv(OUT / "daily.csv").groupby("strategy").sum()
    for name, row in found.items():
        table = slots(name)
        price, gap = (
            spot.reindex(table.index, method="ffill"),
            table["load_kw"] - table["day_ahead_kw"],
        )
        parts = [
            table["day_ahead_kw"] @ price,
            gap @ price + 7.4 * gap.abs().sum(),
            10 * table["load_kw"].sum(),
        ]
        names = ("spot_eur", "imbalance_eur", "tariff_eur")
        assert [row[part] for part in names] == pytest.approx(np.array(parts) / 4000, abs=1e-3)
        assert row["cost_eur"] == pytest.approx(sum(parts) / 4000, abs=1e-3)
        assert row["imbalance_pct"] == pytest.approx(
            100 * gap.abs().sum() / table["load_kw"].sum(), abs=1e-4
        )
        assert table["load_kw"].sum() / 4 == pytest.approx(sessions["energy_kwh"].sum(), abs=0.05)
        assert row["peak_kw"] == pytest.approx(table["load_kw"].max())
        assert daily.loc[name, "saving_eur"] == pytest.approx(row["saving_eur"], abs=0.005)
        assert row["saving_eur"] <= found["optimal"]["saving_eur"]
        assert row["saving_eur_per_vehicle_year"] is None
        if name not in ("plug_in", "optimal"):
            runs = read_runs(OUT / name / "schedule.csv").join(sessions.drop(columns="power_kw"))
            assert sorted(runs.index) == sorted(sessions.index)
            assert ((runs["arrival"] <= runs["start"]) & (runs["end"] <= runs["departure"])).all()
            hours = (runs["end"] - runs["start"]).dt.total_seconds() / 3600
            assert (runs["power_kw"] == 11).all()
            assert (11 * hours).tolist() == pytest.approx(runs["energy_kwh"].tolist(), abs=0.002)
            assert 0 <= row["plan_changes_per_session"] <= 3


def test_a_car_counts_for_the_time_that_it_is_in_the_fleet(cli, no_figures):
    write_prices("p.csv", "2024-05-01", days=64)
    days = {"weekly": (3, 10, 17, 24), "leaves": range(1, 15), "once": (9,)}
    rows = [
        f"2024-06-{day:02} 00:00,2024-06-{day:02} 23:00,10,{car}"
        for car in days
        for day in days[car]
    ]
    Path("s.csv").write_text("\n".join(["arrival,departure,energy_kwh,vehicle", *rows]))
    found = cli.json(f"replay s.csv {TERMS} --from 2024-06-01 --to 2024-06-28 --algo timer")
    best = found["strategies"]["optimal"]
    assert best["saving_eur_per_vehicle_year"] == pytest.approx(
        best["saving_eur"] * 365.25 / (28 + 14 + 28)
    )


def test_days_after_the_last_arrival_are_not_the_worst_and_other_files_stay(cli, sessions):
    cli(f"{REPLAY} --algo plug_in,timer")
    (OUT / "mine").mkdir()
    (OUT / "mine/slots.csv").write_text("kept")
    found = cli.json(f"replay s.csv {TERMS} --from 2024-10-21 --to 2024-10-22 --algo spot")
    assert found["strategies"]["optimal"]["worst_day"] in ("2024-10-21", "2024-10-22")
    assert {path.parent.name for path in OUT.glob("*/slots.csv")} == {
        "plug_in",
        "optimal",
        "spot",
        "mine",
    }


def test_a_forecast_of_other_days_is_warned_of(cli, sessions):
    write_sessions("f.csv", days=20)
    assert "the first on 2024-10-26" in cli(f"{REPLAY} --algo spot --forecast f.csv").stderr


def test_the_optimum_is_the_cheapest_unbroken_run_of_a_long_stay(cli, no_figures):
    hours = np.arange(56 * 24 + 1)
    cheap = pd.Timestamp("2024-10-24 03:00", tz=ZONE) - pd.Timestamp("2024-09-15", tz=ZONE)
    prices = pd.read_csv(write_market())
    prices["DK1"] = np.select(
        [hours == cheap / pd.Timedelta("1h") + n for n in (0, -1)], [10, 20], 50
    )
    prices.to_csv("p.csv", index=False)
    Path("s.csv").write_text(
        "arrival,departure,energy_kwh,power_kw\n2024-10-21 18:07,2024-10-24 07:00,13,10"
    )
    found = cli.json(f"replay s.csv {TERMS} --from 2024-10-21 --algo spot")["strategies"]
    assert found["plug_in"]["cost_eur"] == pytest.approx(13 * 0.05)
    assert found["optimal"]["cost_eur"] == pytest.approx(10 * 0.01 + 3 * 0.02)
    assert found["spot"]["saving_eur_per_vehicle_year"] is None


def test_a_large_fleet_follows_its_purchase_and_spot_does_not(cli, no_figures):
    write_market()
    cli("generate --size 1500 --from 2024-10-06 --to 2024-10-24")
    result = cli(
        "replay --prices p.csv --lot-kw 10 --from 2024-10-21 --algo spot,group --jobs 2 --json"
    )
    record = json.loads(result.stdout)
    spot, group = (record["strategies"][name] for name in ("spot", "group"))
    assert group["imbalance_pct"] < 6 < 30 < spot["imbalance_pct"]
    assert group["share_of_optimal_pct"] > 85
    assert "lack holidays and weather" in " ".join(record["assumptions"])
    assert "Weeks replayed: 1 of 1" in result.stderr


def test_rejected_orders_cost_money_and_a_margin_is_kept(cli, sessions):
    usual = cli.json(f"{REPLAY} --algo group")["strategies"]["group"]
    rejected = cli.json(f"{REPLAY} --algo group --price-limit 1")["strategies"]["group"]
    assert rejected["imbalance_pct"] > 80
    assert rejected["energy_kwh"] == pytest.approx(usual["energy_kwh"])
    assert rejected["cost_eur"] > usual["cost_eur"]

    cli(f"{REPLAY} --algo group --margin 3h --schedules")
    runs = read_runs(OUT / "group/schedule.csv").join(sessions[["arrival", "departure"]])
    in_time = runs["end"] <= runs["departure"] - pd.Timedelta("3h")
    assert (in_time | (runs["start"] == runs["arrival"])).all()
    assert 0.5 < in_time.mean() < 1


def test_imbalance_is_settled_at_real_prices(cli, sessions):
    spot = pd.read_csv("p.csv")
    spot[["time_utc"]].assign(DK1_imbalance=spot["DK1"]).to_csv("b.csv", index=False)
    at_spread, at_spot = (
        cli.json(f"{REPLAY} --algo forecast", *flags)["strategies"]["forecast"]
        for flags in ((), ("--balancing", "b.csv"))
    )
    assert at_spread["cost_eur"] - at_spot["cost_eur"] == pytest.approx(
        0.0074 * at_spot["imbalance_kwh"]
    )


def test_own_forecasts_of_sessions_and_prices_are_used(cli, sessions):
    usual, told_sessions, told_both = (
        cli.json(f"{REPLAY} --algo forecast {flags}")
        for flags in ("", "--forecast s.csv", "--forecast s.csv --price-forecast p.csv")
    )
    assert told_sessions["forecast"]["error_pct"] == 0 < usual["forecast"]["error_pct"]
    imbalance, share = (
        [found["strategies"]["forecast"][key] for found in (usual, told_sessions, told_both)]
        for key in ("imbalance_pct", "share_of_optimal_pct")
    )
    assert imbalance[1] < imbalance[0] / 2
    assert share[2] > max(share[1], 90)
    assert [score["mae_eur_mwh"] for score in told_both["price_forecasts"]] == [0]


MOMENT = pd.Timestamp("2024-10-25 11:59", tz=ZONE)


def before_and_after(cli, change, until):
    """Say if the purchases for the days that were bid for, and the load so far, stay as they were."""
    tables = []
    for out in map(Path, "ab"):
        cli(f"{REPLAY} --algo group --out {out}")
        tables.append(slots("group", out))
        change()
    first, second = tables
    assert not first.equals(second)
    bought = slice(None, pd.Timestamp("2024-10-26 23:45", tz=ZONE).tz_convert("UTC"))
    drawn = slice(None, (until - pd.Timedelta("15min")).tz_convert("UTC"))
    return all(
        first[name][own].equals(second[name][own])
        for name, own in (("day_ahead_kw", bought), ("load_kw", drawn))
    )


def sessions_after_noon_change_nothing_before(cli):
    noon = MOMENT + pd.Timedelta("1min")

    def change():
        old, new = write_sessions(), write_sessions(size=30, seed=1)
        pd.concat([old[old["arrival"] <= noon], new[new["arrival"] > noon]]).to_csv(
            "s.csv", index=False
        )

    return before_and_after(cli, change, noon + pd.Timedelta("5h"))


def unpublished_prices_change_nothing_before(cli):
    def change():
        prices = pd.read_csv("p.csv")
        later = pd.to_datetime(prices["time_utc"]) >= pd.Timestamp("2024-10-26", tz=ZONE)
        prices.loc[later, "DK1"] = np.random.default_rng(0).normal(0, 300, later.sum())
        prices.to_csv("p.csv", index=False)

    tables = []
    for out in map(Path, "ab"):
        orders = []
        bid = RollingPolicy.bid

        def watched(*given, orders=orders, bid=bid):
            day_bid, placed = bid(*given)
            if str(day_bid.day) <= "2024-10-26":
                purchase = day_bid.purchase
                orders.append(
                    [purchase.curve_kw.tolist(), *(o.blocks_kw.tolist() for o in purchase.orders)]
                )
            return day_bid, placed

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(RollingPolicy, "bid", watched)
            cli(f"{REPLAY} --algo group --out {out}")
        load_kw = slots("group", out)["load_kw"]
        tables.append((orders, load_kw[load_kw.index < MOMENT + pd.Timedelta("1h")].tolist()))
        change()
    return tables[0] == tables[1]


def test_later_sessions_change_no_earlier_order_or_kilowatt(cli, sessions):
    assert sessions_after_noon_change_nothing_before(cli)


def test_later_prices_change_no_earlier_order_or_kilowatt(cli, sessions):
    assert unpublished_prices_change_nothing_before(cli)


def test_those_checks_fail_with_a_leak(cli, sessions, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(SessionForecaster, "forecast", lambda self, day, _: self.records.of_day(day))
        assert not sessions_after_noon_change_nothing_before(cli)
    write_sessions()
    monkeypatch.setattr(
        "flexagg.model.market_data.MarketData.known_for_auction",
        lambda self, _: type(self)(self.spot, forecasts=(self.spot,)),
    )
    assert not unpublished_prices_change_nothing_before(cli)


def test_an_interrupted_replay_keeps_its_days_and_goes_on(cli, sessions, monkeypatch):
    whole = cli.json(f"{REPLAY} --algo group --out whole")["strategies"]
    first_days, trade_days = [], loop.trade_days

    def counted(*given):
        first_days.append(str(given[-2][0]))
        if len(first_days) == 2:
            raise KeyboardInterrupt
        return trade_days(*given)

    monkeypatch.setattr(loop, "trade_days", counted)
    assert "up to 2024-10-26" in cli(f"{REPLAY} --algo group", code=130).stderr
    kept = pd.read_csv(OUT / "daily.unfinished.csv").query("strategy == 'group'")["cost_eur"]
    assert (
        kept.tolist()
        == pd.read_csv("whole/daily.csv").query("strategy == 'group'")["cost_eur"].tolist()[:6]
    )
    assert cli.json(f"{REPLAY} --algo group")["strategies"] == whole
    assert first_days == ["2024-10-21", "2024-10-28", "2024-10-28"]
    assert not list(OUT.glob("*unfinished*"))


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("replay --prices p.csv", "There are no sessions at results/run/sessions.csv"),
        ("replay s.csv --prices p.csv --from 2024-10-10", "too short"),
        ("replay s.csv --prices p.csv --from 2024-10-29 --to 2024-10-21", "Swap them"),
        ("replay s.csv --prices p.csv --from 2024-11-05 --to 2024-11-06", "No session arrives"),
        ("replay s.csv --prices p.csv --to 2024-11-20", "no DK1 price from 2024-11-10"),
        ("replay s.csv --prices synthetic", "--shift-to"),
        ("replay s.csv --prices p.csv --market paper", "cross midnight"),
        ("replay s.csv --prices p.csv --holidays XX", "No public holidays are known for 'XX'"),
        ("replay s.csv --prices p.csv --lot-kw 0", "lot_kw"),
        ("replay hours.csv --prices p.csv", "needs dated records"),
    ],
)
def test_what_cannot_be_replayed_is_named(cli, sessions, command, cause):
    Path("hours.csv").write_text("id,arrival_h,departure_h,energy_kwh,power_kw\na,1,9,5,11")
    assert cause in cli.error(command)


def test_a_stay_that_outlasts_the_prices_is_cut_only_if_it_is_still_served(cli, sessions):
    header = "arrival,departure,energy_kwh,power_kw\n"
    command = f"replay s.csv {TERMS} --from 2024-11-09 --to 2024-11-09 --algo timer"
    Path("s.csv").write_text(header + "2024-11-09 18:00,2024-11-10 07:00,11,11")
    assert "are cut there (1 of them)" in cli(command).stderr
    Path("s.csv").write_text(header + "2024-11-09 23:30,2024-11-10 07:00,11,11")
    assert "1 sessions cannot be served" in cli.error(command)


def with_statements(later_h, factor):
    """Rewrite the records with drivers who state a later departure and another need."""
    records = write_sessions()
    records["stated_departure"] = records["departure"] + pd.Timedelta(hours=later_h)
    records["stated_energy_kwh"] = factor * records["energy_kwh"]
    records.to_csv("s.csv", index=False)


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--portfolio-limit 5000",
        "--ready-by 07:00 --charging pausing",
        "--drivers learned --shortfall-cost 5",
    ],
)
def test_what_was_drawn_is_settled_and_what_was_not_saves_nothing(cli, sessions, flags):
    if "--ready-by" not in flags and "learned" not in flags:
        with_statements(later_h=9, factor=1.5)
    found = cli.json(f"{REPLAY} --algo group --schedules --spread 0 {flags}")["strategies"]["group"]
    runs = read_runs(OUT / "group/schedule.csv")
    assert (runs["end"] <= sessions["departure"][runs.index]).all()
    run_kwh = runs["power_kw"] * (runs["end"] - runs["start"]).dt.total_seconds() / 3600
    drawn_kwh = run_kwh.groupby("id").sum().reindex(sessions.index, fill_value=0)
    assert (drawn_kwh <= sessions["energy_kwh"] + 0.01).all()
    assert slots("group")["load_kw"].sum() / 4 == pytest.approx(drawn_kwh.sum())
    short_pct = 100 * (sessions["energy_kwh"] - drawn_kwh > 2).mean()
    assert found["short_sessions_pct"] == pytest.approx(short_pct)
    assert short_pct > 0

    spot = pd.read_csv("p.csv", index_col=0, parse_dates=True)["DK1"]
    hours, value = spot.index.as_unit("s").asi8 / 3600, (spot.cumsum() - spot).to_numpy() / 1000
    arrival_h = sessions["arrival"].dt.as_unit("s").astype("int64") / 3600
    at_plug_in_eur = 11 * (
        np.interp(arrival_h + drawn_kwh / 11, hours, value) - np.interp(arrival_h, hours, value)
    )
    assert found["saving_eur"] == pytest.approx(at_plug_in_eur.sum() - found["cost_eur"], abs=0.005)


def test_known_drivers_are_the_default_without_statements_and_the_outputs_say_so(cli, sessions):
    plain = cli.json(f"{REPLAY} --algo group")
    assert plain["drivers"] == "known"
    assert any("assumed to be known" in sentence for sentence in plain["assumptions"])
    with_statements(later_h=9, factor=1.5)
    assert cli.json(f"{REPLAY} --algo group --drivers known")["strategies"] == plain["strategies"]


def test_a_report_gives_the_saving_with_known_and_with_learned_drivers(cli, sessions):
    with_statements(later_h=9, factor=1.5)
    command = f"replay s.csv {TERMS} --from 2024-10-21 --to 2024-10-29 --jobs 1 --algo group"
    compared = cli.json(command)["by_drivers"]
    page = (OUT / "report.html").read_text()
    assert list(compared) == ["known", "stated", "learned"]
    assert "no state of charge" in page
    for drivers, totals in compared.items():
        alone = cli.json(f"{REPLAY} --algo group --drivers {drivers}")
        assert (alone["strategies"]["group"], alone["by_drivers"]) == (totals, {})
        assert f"<td>{totals['short_sessions_pct']:.1f}</td>" in page


def test_learned_drivers_are_served_behind_a_limit(cli, sessions):
    found = cli.json(f"{REPLAY} --algo group --drivers learned --charging pausing --site-limit 45")
    group, plug_in = (found["strategies"][name] for name in ("group", "plug_in"))
    assert group["peak_kw"] <= 45
    assert group["energy_kwh"] > 0.9 * plug_in["energy_kwh"]
