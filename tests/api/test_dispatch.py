import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.helpers import write_prices
from tests.trading.files import BID, DAY, DISPATCH, read, trades

HEADER = "id,arrival_h,departure_h,energy_kwh,power_kw\n"
ZONE = "Europe/Copenhagen"


def write_records(path, days, seed):
    """Stays by day, overnight and too short, with local clock times."""
    random, rows = np.random.default_rng(seed), []
    for day in days:
        for number in range(300):
            arrival = pd.Timestamp(day, tz=ZONE) + pd.Timedelta(minutes=random.integers(300, 1370))
            hours = random.choice([0.7, 5, 11, 14, 24])
            departure = arrival + pd.Timedelta(hours=hours)
            energy_kwh = round(min(random.uniform(3, 45), 10.9 * hours), 2)
            rows.append(
                (f"{day}-{number}", arrival.isoformat(), departure.isoformat(), energy_kwh, 11)
            )
    frame = pd.DataFrame(rows, columns=["id", "arrival", "departure", "energy_kwh", "power_kw"])
    frame.to_csv(path, index=False)
    return frame.set_index("id")


def bought_kwh(day):
    """The curves, and one block of each group: all its blocks carry the same energy."""
    blocks = {b["exclusiveGroup"] or b["name"]: b for b in read("blockorders.json", day)["blocks"]}
    return 250 * sum(t["volume"] for order in trades(blocks.values(), day) for t in order["trades"])


@pytest.mark.parametrize(
    ("first_day", "slots", "actual"),
    [
        ("2024-10-26", [96, 100, 96], False),
        ("2024-10-26", [96, 100, 96], True),
        ("2025-03-29", [96, 92, 96], True),
    ],
)
def test_three_days_across_a_clock_change(cli, no_figures, first_day, slots, actual):
    days = pd.date_range(first_day, periods=3).strftime("%Y-%m-%d")
    write_prices("p.csv", pd.Timestamp(first_day) - pd.Timedelta(days=32), days=36, minutes=15)
    stays = write_records("forecast.csv", days, seed=0)
    stays = write_records("came.csv", days, seed=1) if actual else stays
    for day, count in zip(days, slots, strict=True):
        cli(f"import forecast.csv --date {day}")
        cli(f"import came.csv --date {day} --run came") if actual else None
        cli(f"bid --prices p.csv --lot-kw 1 --date {day}", *["--first-day"] * (day == first_day))
        cli(f"dispatch --prices p.csv --date {day}", *["--actual", "came/fleet.csv"] * actual)

        schedule, balance = read("schedule.csv", day), read("balance.csv", day)
        start, end = (pd.to_datetime(schedule[name], utc=True) for name in ("start", "end"))
        charged_kwh = (schedule["power_kw"] * (end - start).dt.total_seconds() / 3600).sum()
        reported = read("summary.json", day)
        imbalance_kwh = reported["surplus_kwh"] - reported["shortage_kwh"]
        assert bought_kwh(day) == pytest.approx(charged_kwh + imbalance_kwh, abs=1e-3)
        # Another draw of 300 misses up to 27% of its purchase, and 57% or more if it does not follow it.
        missed_kwh = reported["surplus_kwh"] + reported["shortage_kwh"]
        assert missed_kwh < (0.4 if actual else 0.01) * charged_kwh
        assert len(balance) == count
        assert set(start.dt.tz_convert(ZONE).dt.strftime("%Y-%m-%d")) == {day}

    runs = pd.concat(read("schedule.csv", day) for day in days).join(
        stays[["arrival", "departure"]], on="id"
    )
    times = runs[["arrival", "start", "end", "departure"]].apply(pd.to_datetime, utc=True)
    assert ((times["arrival"] <= times["start"]) & (times["end"] <= times["departure"])).all()
    assert (runs["power_kw"] <= 11).all()
    finished = stays[stays.index < days[2]]
    got_kwh = runs.groupby("id")["energy_kwh"].sum()[finished.index]
    assert got_kwh.to_numpy() == pytest.approx(finished["energy_kwh"].to_numpy(), abs=0.01)


def test_trades_say_which_block_runs(small_run):
    small_run(BID)
    *_, block = read("blockorders.json")["blocks"]
    Path("t.json").write_text(json.dumps(trades([block])))
    found = small_run.json(f"{DISPATCH} --trades t.json")
    assert [order["accepted"] for order in found["orders"]] == [block["name"]]
    assert found["purchase_eur"] == pytest.approx(bought_kwh(DAY) * 0.05)
    assert found["imbalance_pct"] < 8

    table = pd.json_normalize(trades([block]), "trades", ["name", "areaCode"])
    table.to_csv("t.csv", sep=";", decimal=",", index=False)
    assert small_run.json(f"{DISPATCH} --trades t.csv") == {**found, "source": "t.csv"}


def test_trades_that_cannot_be_ours_are_refused(small_run):
    small_run(BID)
    blocks = read("blockorders.json")["blocks"]
    for text, cause in (
        (json.dumps(trades(blocks[:2])), "a second block of GROUP-DAY2-1"),
        (json.dumps(trades([{**blocks[0], "name": "OTHER"}])), "no block of the bid"),
        (json.dumps(trades(blocks[:1])).replace("20241024", "20241025"), f"no contract of {DAY}"),
        (json.dumps(trades(blocks[:1])).replace("EUR", "DKK"), "must be EUR"),
        (json.dumps(trades([{**blocks[0], "name": None}])), "Add a column `name`"),
        (json.dumps(trades(blocks[:1])).replace("Buy", "Sell"), "sells more than it buys"),
        (json.dumps(trades(blocks[:1])).replace("DK1", "DK2"), "no trade of the bid's area DK1"),
        ('{"message": "Unauthorized"}', "lists no trades"),
    ):
        Path("t.json").write_text(text)
        assert cause in small_run.error(f"{DISPATCH} --trades t.json")


def test_the_vehicles_of_a_rejected_order_still_charge(small_run):
    small_run(f"{BID} --price-limit 1")
    assert "Exposure" in small_run(f"{DISPATCH} --prices p.csv").stdout
    found = read("summary.json")
    need_kwh = pd.read_csv("results/run/fleet.csv")["energy_kwh"].sum()
    assert found["charged_kwh"] == pytest.approx(need_kwh, rel=1e-3)
    assert found["rejected_kwh"] == pytest.approx(found["shortage_kwh"], rel=0.02)
    assert found["rejected_kwh"] > 0.9 * need_kwh


def test_another_draw_of_40000_follows_the_purchase(small_run, monkeypatch):
    monkeypatch.setattr("flexagg.store.day_folder._verified_ocpp_json", lambda *_: b"")
    small_run("generate")
    small_run("generate --seed 1 --run came")
    small_run(BID)
    assert small_run.json(f"{DISPATCH} --prices p.csv --actual came/fleet.csv")["imbalance_pct"] < 2


def test_repeating_a_command_forgets_no_real_vehicle(small_run):
    def tomorrows_ids():
        small_run("dispatch --prices p.csv --date 2024-10-25")
        return set(read("schedule.csv", "2024-10-25").query("arrival_day == @DAY")["id"])

    Path("came.csv").write_text(HEADER + "real,18,31,10,11\n")
    small_run(BID)
    small_run("bid --prices p.csv --date 2024-10-25")
    small_run(f"{DISPATCH} --prices p.csv --actual came.csv")
    small_run(BID)
    small_run(f"{DISPATCH} --prices p.csv --out other")
    assert tomorrows_ids() == {"real"}
    small_run(f"{BID} --portfolio Another")
    assert f"dispatch --date {DAY}` again" in small_run.error(
        "dispatch --prices p.csv --date 2024-10-25"
    )


def test_typed_hours_can_be_read_by_the_clock(small_run):
    Path("results/run/fleet.csv").write_text(HEADER + "work,8,16,88,11\n")
    for flags, start in (((), "07:00"), (("--clock-hours",), "08:00")):
        result = small_run("bid --prices p.csv --date 2024-10-27 --first-day", *flags)
        assert ("--clock-hours" in result.stderr) == (not flags)
        small_run("dispatch --prices p.csv --date 2024-10-27")
        assert read("schedule.csv", "2024-10-27")["start"].tolist() == [
            f"2024-10-27T{start}:00+01:00"
        ]


def test_no_vehicle_at_all(small_run):
    small_run("generate --size 0")
    assert "Nothing is bought" in small_run(BID).stdout
    assert (
        small_run.json(f"{DISPATCH} --prices p.csv --actual results/run/fleet.csv")["charged_kwh"]
        == 0
    )
    assert read("ocpp16.json") == []


def test_what_is_missing_is_named(small_run):
    assert f"flexagg bid --date {DAY}" in small_run.error(f"{DISPATCH} --prices p.csv")
    small_run("bid --prices p.csv --date 2024-10-31")
    assert "--trades" in small_run.error("dispatch --date 2024-10-31")
    assert "no DK1 price from 2024-10-31T00:00" in small_run.error(
        "dispatch --prices p.csv --date 2024-10-31"
    )
