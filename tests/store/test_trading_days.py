"""Nothing that a trading day has recorded is lost: not to a repeated command, a gap or a kill."""

import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

from flexagg.store.run import Run
from tests.trading.files import BID, DAY, DISPATCH, read, trades

RUN, NEXT = Path("results/run"), "2024-10-25"
HEADER = "id,arrival_h,departure_h,energy_kwh,power_kw\n"


def trade_last_block(desk, *flags):
    """Dispatch on trades that accept each group's last block, which the prices would not."""
    blocks = {block["exclusiveGroup"]: block for block in read("blockorders.json")["blocks"]}
    Path("t.json").write_text(json.dumps(trades(blocks.values())))
    return desk.json(f"{DISPATCH} --prices p.csv --trades t.json", *flags)


def test_recorded_trades_stand_until_new_ones_replace_them(desk):
    desk(BID)
    by_prices, by_trades = desk.json(f"{DISPATCH} --prices p.csv"), trade_last_block(desk)
    assert by_trades["orders"] != by_prices["orders"]
    Path("t.json").unlink()
    assert desk.json(f"{DISPATCH} --prices p.csv") == by_trades
    again = desk.json(f"{DISPATCH} --actual {RUN}/fleet.csv")
    assert (again["orders"], again["purchase_eur"]) == (
        by_trades["orders"],
        by_trades["purchase_eur"],
    )
    assert desk.json(f"{DISPATCH} --all-rejected")["bought_kwh"] == 0


def test_a_remade_bid_keeps_the_earlier_one_and_what_it_bought(desk):
    desk(BID)
    bought = trade_last_block(desk)
    before = snapshot(RUN / "trading" / DAY)
    assert f"kept in {RUN}/trading/{DAY}/earlier/1" in desk(f"{BID} --algo timer").stderr
    assert snapshot(RUN / "trading" / DAY / "earlier/1") == before
    assert "are of an earlier bid" in desk(f"{DISPATCH} --prices p.csv").stderr
    assert read("summary.json")["purchase_eur"] == bought["purchase_eur"]
    assert read("summary.json")["orders"] == bought["orders"]
    assert desk.json(f"{DISPATCH} --trades t.json")["orders"] == bought["orders"]
    assert "earlier/2" in desk(f"{BID} --algo dp").stderr


def test_a_remade_bid_leaves_another_days_schedules_in_a_shared_folder(desk):
    desk(f"{BID} --out out")
    desk(f"{DISPATCH} --prices p.csv --out out")
    schedules = {name: Path("out", name).read_bytes() for name in ("schedule.csv", "ocpp16.json")}
    for algo in ("group", "timer"):
        desk(f"bid --prices p.csv --date {NEXT} --out out --algo {algo}")
    assert {name: Path("out", name).read_bytes() for name in schedules} == schedules
    assert (RUN / "trading" / NEXT / "earlier/1/blockorders.json").exists()
    assert not Path("out/blockorders.json").exists()


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("fleet.csv", "generate --size 3"),
        ("sessions.csv", f"generate --size 3 --from {DAY} --to {DAY}"),
    ],
)
def test_an_input_that_flexagg_did_not_write_is_kept(cli, name, command):
    cli(command)
    assert "kept" not in cli(f"{command} --seed 1").stderr
    own = (RUN / name).read_text().replace("1", "2")
    (RUN / name).write_text(own)
    assert f"kept as {RUN}/earlier/1/{name}" in cli(command).stderr
    assert (RUN / "earlier/1" / name).read_text() == own


@pytest.mark.parametrize("actual", [False, True])
def test_those_who_waited_for_a_missed_auction_charge_as_imbalance(desk, actual):
    flags = ["--actual", RUN / "fleet.csv"] * actual
    desk(f"{BID} --first-day")
    assert desk.json(f"{DISPATCH} --prices p.csv", *flags)["waiting_vehicles"] > 500
    notes = desk("bid --prices p.csv --date 2024-10-29").stderr
    assert f"{NEXT} to 2024-10-28 have no bid" in notes
    assert f"flexagg dispatch --date {NEXT}" in notes

    missed = desk.json(f"dispatch --prices p.csv --date {NEXT}", *flags)
    assert (missed["bought_kwh"], missed["orders"]) == (0, [])
    assert missed["shortage_kwh"] == pytest.approx(missed["charged_kwh"])
    days = [DAY, NEXT]
    if actual:
        desk("dispatch --prices p.csv --date 2024-10-26")
        days.append("2024-10-26")
    got_kwh = (
        pd.concat(read("schedule.csv", day) for day in days)
        .groupby("arrival_day")["energy_kwh"]
        .sum()
    )
    need_kwh = pd.read_csv(RUN / "fleet.csv")["energy_kwh"].sum()
    assert got_kwh.tolist() == pytest.approx([need_kwh] * (1 + actual), abs=0.1)


def test_a_bid_after_a_missed_day_buys_for_those_who_really_waited(desk):
    desk(f"{BID} --first-day")
    bid = "bid --prices p.csv --date 2024-10-26"
    desk(f"dispatch --prices p.csv --date {NEXT} --all-rejected")
    assert "schedules them" not in desk(bid).stderr
    alone_mwh = desk.json(bid)["need_mwh"]
    Path("came.csv").write_text(HEADER + "real,23.9,31,10,11\n")
    desk(f"dispatch --prices p.csv --date {NEXT} --actual came.csv")
    assert desk.json(bid)["need_mwh"] - alone_mwh == pytest.approx(0.01)
    desk("dispatch --prices p.csv --date 2024-10-26")
    assert set(read("schedule.csv", "2024-10-26").query("arrival_day == @NEXT")["id"]) == {"real"}


def test_every_short_vehicle_is_named(desk):
    (RUN / "fleet.csv").write_text(HEADER + "full,18,30,10,11\n=late,18,19,15,11\n")
    assert [own["id"] for own in desk.json(BID)["short_sessions"]] == ["=late"]
    assert "=late cannot get 4.0 kWh" in desk(f"{DISPATCH} --prices p.csv").stdout
    (named,) = read("summary.json")["short_sessions"]
    assert (named["id"], named["unserved_kwh"]) == ("=late", pytest.approx(4))
    assert read("short.csv")[["id", "unserved_kwh"]].to_numpy().tolist() == [["'=late", 4]]


def snapshot(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder): path.read_bytes() for path in files}


LIVE = f"--sessions s.csv --prices p.csv --date {DAY} --out out"


@pytest.mark.parametrize(
    "commands",
    [
        [
            f"{BID} --out out",
            f"{DISPATCH} --prices p.csv --out out",
            f"{BID} --out out --algo timer",
        ],
        [BID, f"{DISPATCH} --prices p.csv --actual {RUN}/fleet.csv"],
        [f"bid {LIVE}", f"dispatch {LIVE} --now {DAY}T22:00"],
    ],
    ids=["a remade bid", "a dispatch", "a live dispatch"],
)
def test_a_kill_at_any_step_leaves_all_of_a_command_or_none(desk, monkeypatch, commands):
    desk("generate --size 20")
    desk(f"generate --size 5 --from 2024-10-17 --to {DAY} --run drawn")
    shutil.copy("drawn/sessions.csv", "s.csv")
    for command in commands[:-1]:
        desk(command)
    before, killed = snapshot("."), []

    def noting_the_disk(step):
        def noted(*arguments, **more):
            killed.append(snapshot("."))
            return step(*arguments, **more)

        return noted

    with monkeypatch.context() as patch:
        for owner, step in ((os, "fsync"), (Path, "replace"), (Path, "unlink")):
            patch.setattr(owner, step, noting_the_disk(getattr(owner, step)))
        desk(commands[-1])
    after = snapshot(".")
    killed.append({**before, RUN / ".pending": b'["12'})
    killed.append({**before, RUN / "trading" / DAY / "state/.bid.json.0123abcd.tmp": b"{"})

    found = []
    for disk in killed:
        for path in snapshot(".").keys() - disk.keys():
            path.unlink()
        for path, content in disk.items():
            path.write_bytes(content)
        with Run(RUN).locked():
            found.append([before, after].index(snapshot(".")))
    assert found.count(0) > 10 < found.count(1)
    assert found[:-2] == sorted(found[:-2])
