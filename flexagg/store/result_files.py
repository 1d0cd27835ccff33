"""The files of days that were replayed, reconciled or backtested."""

import datetime as dt
import json
import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from flexagg.forecast.sessions import SessionHistory
from flexagg.formats.atomic import Files, write_files
from flexagg.formats.sessions_csv import iso_times
from flexagg.formats.writing import csv_bytes, frame_bytes, json_text
from flexagg.model.time_grid import ONE_DAY
from flexagg.studies.backtest import Backtest
from flexagg.studies.replay.accounts import Account, settle_accounts
from flexagg.studies.replay.results import Replay
from flexagg.studies.replay.setup import ScoredDays

UNFINISHED, PAGE = "daily.unfinished.csv", "report.html"

log = logging.getLogger(__name__)


def write_replay(
    out: Path,
    replay: Replay,
    record: Mapping[str, Any],
    *,
    figure: bytes,
    page: str,
    schedules: tuple[ScoredDays, Mapping[str, Account]] | None,
) -> None:
    """Write a replay's tables, figure and page, and the `schedules` of any accounts.

    The files of strategies that only an earlier replay in this folder had are removed.
    """
    stale = [
        out / name / file
        for name in _named_before(out)
        for file in ("slots.csv", "schedule.csv", "short.csv")
    ]
    files: dict[Path, Any] = dict.fromkeys([*stale, out / UNFINISHED, out / "sites.csv"])
    files |= {
        out / name / "slots.csv": csv_bytes(replay.slots(name), 6) for name in replay.loads_kw
    }
    if schedules:
        scored, accounts = schedules
        for name, account in accounts.items():
            files[out / name / "schedule.csv"] = _schedule_csv(scored, account)
    files |= {
        out / name / "short.csv": frame_bytes(short)
        for name, short in replay.short.items()
        if len(short)
    }
    if replay.sites is not None:
        files[out / "sites.csv"] = frame_bytes(replay.sites)
    files[out / "saving.png"] = figure
    files[out / PAGE] = page.encode()
    files[out / "daily.csv"] = frame_bytes(replay.daily)
    files[out / "summary.json"] = json_text(record).encode()
    write_files(files)


def _named_before(out: Path) -> set[str]:
    """Return the strategies whose folders an earlier replay wrote here."""
    try:
        names = json.loads((out / "summary.json").read_bytes())["strategies"]
        return {folder.name for folder in out.iterdir() if folder.name in names}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def write_unfinished(
    out: Path, scored: ScoredDays, accounts: Mapping[str, Account], bid_for: dt.date
) -> None:
    """Write the costs of the days before the last that an interrupted replay has `bid_for`."""
    seen = scored.arrivals.before(scored.rules.delivery_days(bid_for).start_utc)
    if len(seen.sessions):
        daily = settle_accounts(
            replace(scored, arrivals=seen), _seen(accounts, scored.days, seen)
        ).daily
        # A saving is not final until the day's arrivals have left.
        write_files(
            {
                out / UNFINISHED: frame_bytes(
                    daily[daily["date"] < bid_for].drop(columns="saving_eur")
                )
            }
        )
        log.info(
            "The days up to %s are in %s. The same command goes on from there.",
            bid_for - ONE_DAY,
            out / UNFINISHED,
        )


def _seen(
    accounts: Mapping[str, Account], days: list[dt.date], seen: SessionHistory
) -> dict[str, Account]:
    """Return the accounts without the plans of sessions that came at the very moment of the cut."""
    sizes = [len(seen.of_day(day)) for day in days]
    return {
        name: replace(
            account,
            schedules=[
                runs.take(runs.session < size)
                for runs, size in zip(account.schedules, sizes, strict=True)
            ],
        )
        for name, account in accounts.items()
    }


def _schedule_csv(scored: ScoredDays, account: Account) -> Iterator[bytes]:
    yield b"id,start,end,power_kw\n"
    for columns in account.runs_by_day(scored, iso_times):
        yield csv_bytes(columns).partition(b"\n")[2]


def backtest_files(
    out: Path, backtest: Backtest, record: Mapping[str, Any], figure: bytes
) -> Files:
    """Return a backtest's tables, figure and summary. Each row names the prices and the market."""
    prices = record["prices"]
    labels = {"prices": prices["source"], "zone": prices["zone"], "market": record["market"]}
    tables = {
        "daily": backtest.daily,
        "monthly": backtest.monthly(),
        "delivery_days": backtest.delivery_days,
    }
    files = {
        out / f"{name}.csv": None if table is None else frame_bytes(table.assign(**labels))
        for name, table in tables.items()
    }
    files[out / "cumulative.png"] = figure
    files[out / "summary.json"] = json_text(record).encode()
    return files
