"""Nothing that a trading day has recorded is lost: not to a repeated command, a gap or a kill."""

import contextlib
import json
import os
import shutil
import sqlite3
from pathlib import Path

import pandas as pd
import pytest

from flexagg.errors import InputError
from flexagg.store.database import PATH, Database
from flexagg.store.run import Run
from flexagg.store.trading_state import trading_state
from tests.trading.files import BID, DAY, DISPATCH, read, trades

RUN, NEXT = Path("results/run"), "2024-10-25"
DATABASE = RUN / PATH
HEADER = "id,arrival_h,departure_h,energy_kwh,power_kw\n"


def trade_last_block(small_run, *flags):
    """Dispatch on trades that accept each group's last block, which the prices would not."""
    blocks = {block["exclusiveGroup"]: block for block in read("blockorders.json")["blocks"]}
    Path("t.json").write_text(json.dumps(trades(blocks.values())))
    return small_run.json(f"{DISPATCH} --prices p.csv --trades t.json", *flags)


def test_recorded_trades_stand_until_new_ones_replace_them(small_run):
    small_run(BID)
    by_prices, by_trades = small_run.json(f"{DISPATCH} --prices p.csv"), trade_last_block(small_run)
    assert by_trades["orders"] != by_prices["orders"]
    Path("t.json").unlink()
    assert small_run.json(f"{DISPATCH} --prices p.csv") == by_trades
    again = small_run.json(f"{DISPATCH} --actual {RUN}/fleet.csv")
    assert (again["orders"], again["purchase_eur"]) == (
        by_trades["orders"],
        by_trades["purchase_eur"],
    )
    assert small_run.json(f"{DISPATCH} --all-rejected")["bought_kwh"] == 0


def test_a_remade_bid_keeps_the_earlier_one_and_what_it_bought(small_run):
    small_run(BID)
    bought = trade_last_block(small_run)
    before = snapshot(RUN / "trading" / DAY)
    assert f"kept in {RUN}/trading/{DAY}/earlier/1" in small_run(f"{BID} --algo timer").stderr
    assert snapshot(RUN / "trading" / DAY / "earlier/1") == before
    assert {Path("blockorders.json"), Path("schedule.csv")} <= before.keys()
    assert "are of an earlier bid" in small_run(f"{DISPATCH} --prices p.csv").stderr
    assert read("summary.json")["purchase_eur"] == bought["purchase_eur"]
    assert read("summary.json")["orders"] == bought["orders"]
    assert small_run.json(f"{DISPATCH} --trades t.json")["orders"] == bought["orders"]
    assert "earlier/2" in small_run(f"{BID} --algo dp").stderr


def test_a_remade_bid_leaves_another_days_schedules_in_a_shared_folder(small_run):
    small_run(f"{BID} --out out")
    small_run(f"{DISPATCH} --prices p.csv --out out")
    schedules = {name: Path("out", name).read_bytes() for name in ("schedule.csv", "ocpp16.json")}
    for algo in ("group", "timer"):
        small_run(f"bid --prices p.csv --date {NEXT} --out out --algo {algo}")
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
def test_those_who_waited_for_a_missed_auction_charge_as_imbalance(small_run, actual):
    flags = ["--actual", RUN / "fleet.csv"] * actual
    small_run(f"{BID} --first-day")
    assert small_run.json(f"{DISPATCH} --prices p.csv", *flags)["waiting_vehicles"] > 500
    notes = small_run("bid --prices p.csv --date 2024-10-29").stderr
    assert f"{NEXT} to 2024-10-28 have no bid" in notes
    assert f"flexagg dispatch --date {NEXT}" in notes

    missed = small_run.json(f"dispatch --prices p.csv --date {NEXT}", *flags)
    assert (missed["bought_kwh"], missed["orders"]) == (0, [])
    assert missed["shortage_kwh"] == pytest.approx(missed["charged_kwh"])
    days = [DAY, NEXT]
    if actual:
        small_run("dispatch --prices p.csv --date 2024-10-26")
        days.append("2024-10-26")
    runs = pd.concat(
        filter(len, (read("schedule.csv", day)[["arrival_day", "energy_kwh"]] for day in days))
    )
    got_kwh = runs.groupby("arrival_day")["energy_kwh"].sum()
    need_kwh = pd.read_csv(RUN / "fleet.csv")["energy_kwh"].sum()
    assert got_kwh.tolist() == pytest.approx([need_kwh] * (1 + actual), abs=0.1)


def test_a_bid_after_a_missed_day_buys_for_those_who_really_waited(small_run):
    small_run(f"{BID} --first-day")
    bid = "bid --prices p.csv --date 2024-10-26"
    small_run(f"dispatch --prices p.csv --date {NEXT} --all-rejected")
    assert "schedules them" not in small_run(bid).stderr
    alone_mwh = small_run.json(bid)["need_mwh"]
    Path("came.csv").write_text(HEADER + "real,23.9,31,10,11\n")
    small_run(f"dispatch --prices p.csv --date {NEXT} --actual came.csv")
    assert small_run.json(bid)["need_mwh"] - alone_mwh == pytest.approx(0.01)
    small_run("dispatch --prices p.csv --date 2024-10-26")
    assert set(read("schedule.csv", "2024-10-26").query("arrival_day == @NEXT")["id"]) == {"real"}


def test_every_short_vehicle_is_named(small_run):
    (RUN / "fleet.csv").write_text(HEADER + "full,18,30,10,11\n=late,18,19,15,11\n")
    assert [own["id"] for own in small_run.json(BID)["short_sessions"]] == ["=late"]
    assert "=late cannot get 4.0 kWh" in small_run(f"{DISPATCH} --prices p.csv").stdout
    (named,) = read("summary.json")["short_sessions"]
    assert (named["id"], named["unserved_kwh"]) == ("=late", pytest.approx(4))
    assert read("short.csv")[["id", "unserved_kwh"]].to_numpy().tolist() == [["'=late", 4]]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:30_000]), "was cut short or edited"),
        (lambda path: path.write_text("id,arrival\n" * 99), "was cut short or edited"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.unlink(), "is missing"),
        (lambda path: execute(path, "UPDATE orders SET blocks_kw = x'93'"), "an array is damaged"),
        (lambda path: execute(path, "PRAGMA user_version = 4"), "Upgrade flexagg"),
    ],
    ids=["cut short", "another file", "empty", "deleted", "edited", "newer"],
)
def test_a_database_that_cannot_be_used_is_named(small_run, damage, cause):
    small_run(BID)
    damage(DATABASE)
    message = small_run.error(f"{DISPATCH} --prices p.csv")
    assert str(DATABASE) in message
    assert cause in message


def execute(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def test_each_session_is_stored_once(small_run):
    small_run(f"{BID} --first-day")
    small_run(f"{DISPATCH} --prices p.csv")
    small_run(f"bid --prices p.csv --date {NEXT}")
    small_run(f"dispatch --prices p.csv --date {NEXT}")
    query = "SELECT arrival_day, count(*) FROM sessions JOIN cohorts ON cohorts.id = cohort_id GROUP BY 1"
    assert execute(DATABASE, query) == [(DAY, 600), (NEXT, 600)]
    assert execute(DATABASE, "PRAGMA user_version") == [(3,)]
    assert execute(DATABASE, "PRAGMA foreign_key_check") == []


def test_a_command_that_fails_changes_nothing(small_run):
    small_run(BID)
    Path("out").touch()
    before = snapshot(".")
    assert "cannot write" in small_run(f"{DISPATCH} --prices p.csv --out out/day", code=2).stderr
    assert snapshot(".") == before


def snapshot(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder): path.read_bytes() for path in files}


def assert_all_or_nothing(cli, command, run, monkeypatch):
    """Note the disk before each step that makes a write last. Then recover from each such disk."""
    before, killed = snapshot("."), []

    def noting_the_disk(step):
        def noted(*arguments, **more):
            killed.append(snapshot("."))
            return step(*arguments, **more)

        return noted

    def commit_spilled(database, token):
        """Let the transaction reach the file before it ends, as a large one does."""
        database.execute("PRAGMA cache_size = 1")
        database.execute("CREATE TABLE spill AS SELECT zeroblob(200000)")
        database.execute("DROP TABLE spill")
        noting_the_disk(commit)(database, token)

    commit = Database.commit
    with monkeypatch.context() as patch:
        for owner, step in ((os, "fsync"), (Path, "replace"), (Path, "unlink")):
            patch.setattr(owner, step, noting_the_disk(getattr(owner, step)))
        patch.setattr(Database, "commit", commit_spilled)
        cli(command)
    after, database = snapshot("."), run / PATH
    if database in before:
        assert any(disk[database] not in (before[database], after[database]) for disk in killed)
    killed.append({**before, run / ".pending": b'["12'})
    killed.append({**before, run / "trading/.state.sqlite.0123abcd.tmp": b"SQL"})

    found = []
    for disk in killed:
        for path in snapshot(".").keys() - disk.keys():
            path.unlink()
        for path, content in disk.items():
            path.write_bytes(content)
        with Run(run).locked():
            found.append([contents(before), contents(after)].index(contents(snapshot("."))))
    assert found.count(0) > 5 < found.count(1)
    assert found[:-2] == sorted(found[:-2])


def contents(disk):
    """A rollback restores a database's rows, but not the bytes of its free pages."""

    def rows(content):
        with contextlib.closing(sqlite3.connect(":memory:")) as connection:
            connection.deserialize(content)
            tables = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            return {
                name: connection.execute(f"SELECT * FROM {name}").fetchall()
                for (name,) in tables.fetchall()
            }

    return {
        path: rows(content) if path.name == PATH.name else content for path, content in disk.items()
    }


LIVE = f"--sessions s.csv --prices p.csv --date {DAY} --out out"


@pytest.mark.parametrize(
    "commands",
    [
        [BID],
        [
            f"{BID} --out out",
            f"{DISPATCH} --prices p.csv --out out",
            f"{BID} --out out --algo timer",
        ],
        [BID, f"{DISPATCH} --prices p.csv --actual {RUN}/fleet.csv"],
        [f"bid {LIVE}", f"dispatch {LIVE} --now {DAY}T22:00"],
    ],
    ids=["a first bid", "a remade bid", "a dispatch", "a live dispatch"],
)
def test_a_kill_at_any_step_leaves_all_of_a_command_or_none(small_run, monkeypatch, commands):
    small_run("generate --size 20")
    small_run(f"generate --size 5 --from 2024-10-17 --to {DAY} --run drawn")
    shutil.copy("drawn/sessions.csv", "s.csv")
    for command in commands[:-1]:
        small_run(command)
    assert_all_or_nothing(small_run, commands[-1], RUN, monkeypatch)


def test_of_two_first_commands_in_a_new_folder_the_later_is_refused(tmp_path):
    def opened():
        return trading_state(tmp_path / "run", migrate=lambda state: None)

    with opened() as later:
        with opened() as sooner:
            sooner.commit({tmp_path / "orders": b"sooner"})
        with pytest.raises(InputError, match="Repeat this one"):
            later.commit({tmp_path / "orders": b"later"})
    assert (tmp_path / "orders").read_bytes() == b"sooner"
