"""The files of days that were replayed or reconciled."""

import datetime as dt
import json
import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from flexagg.api.replay_result import ReplayResult
from flexagg.forecast.sessions import SessionHistory
from flexagg.formats.atomic import write_files
from flexagg.formats.sessions_csv import iso_times
from flexagg.formats.writing import csv_bytes, frame_bytes, json_text
from flexagg.model.time_grid import ONE_DAY
from flexagg.report import style
from flexagg.studies.replay.accounts import Account, settle_accounts
from flexagg.studies.replay.setup import ScoredDays

UNFINISHED, PAGE = "daily.unfinished.csv", "report.html"

log = logging.getLogger(__name__)


def write_replay(out: Path, result: ReplayResult, *, schedules: bool) -> None:
    """Write the tables, the figure and the page, and if asked each account's schedule."""
    replay = result.replay
    stale = [
        out / name / file
        for name in _named_before(out)
        for file in ("slots.csv", "schedule.csv", "short.csv")
    ]
    files: dict[Path, Any] = dict.fromkeys([*stale, out / UNFINISHED, out / "sites.csv"])
    files |= {
        out / name / "slots.csv": csv_bytes(replay.slots(name), 6) for name in replay.loads_kw
    }
    files |= {
        out / name / "schedule.csv": _schedule_csv(result.scored, own)
        for name, own in result.accounts.items()
        if schedules
    }
    files |= {
        out / name / "short.csv": frame_bytes(own) for name, own in replay.short.items() if len(own)
    }
    if replay.sites is not None:
        files[out / "sites.csv"] = frame_bytes(replay.sites)
    files[out / "saving.png"] = style.rendered(result.plot())
    files[out / PAGE] = result.report_html().encode()
    files[out / "daily.csv"] = frame_bytes(replay.daily)
    files[out / "summary.json"] = json_text(result.record).encode()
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
            own,
            schedules=[
                s.take(s.session < size) for s, size in zip(own.schedules, sizes, strict=True)
            ],
        )
        for name, own in accounts.items()
    }


def _schedule_csv(scored: ScoredDays, account: Account) -> Iterator[bytes]:
    yield b"id,start,end,power_kw\n"
    for columns in account.runs_by_day(scored, iso_times):
        yield csv_bytes(columns).partition(b"\n")[2]
