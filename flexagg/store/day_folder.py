"""The files of a trading day that users read, and what becomes of them when its bid is made again."""

import datetime as dt
import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from flexagg.formats.atomic import Files
from flexagg.formats.nordpool.requests import BLOCKS, CURVES, TABLE
from flexagg.formats.ocpp import OCPP_FILES, ocpp_json, read_ocpp_json
from flexagg.formats.schedules import schedule_csv
from flexagg.formats.writing import frame_bytes
from flexagg.model.charger_profiles import ChargerProfiles
from flexagg.model.time_grid import ONE_DAY, local_time
from flexagg.store.earlier import copy_of, free_folder
from flexagg.trading.accounts import DayAccount
from flexagg.trading.profile_update import ProfileUpdate
from flexagg.verify.profiles import profile_faults
from flexagg.verify.verdict import require_no_faults

BID_FIGURE, DISPATCH_FIGURE = "bid.png", "dispatch.png"
SCHEDULE, BALANCE, SHORT, SUMMARY = "schedule.csv", "balance.csv", "short.csv", "summary.json"
_OF_A_BID = (BLOCKS, CURVES, TABLE, BID_FIGURE)
_OF_A_DISPATCH = (SCHEDULE, *OCPP_FILES, BALANCE, SHORT, DISPATCH_FIGURE, SUMMARY)


def day_folder(run: Path, day: dt.date) -> Path:
    """Return the default folder of a trading day's files."""
    return run / "trading" / str(day)


def dispatch_files(
    account: DayAccount, update: ProfileUpdate, *, with_balance: bool
) -> dict[str, bytes | Iterable[bytes] | None]:
    """Return a dispatch's tables and profiles by name. `None` removes an earlier dispatch's file."""
    return {
        SCHEDULE: schedule_csv(account.cohorts),
        BALANCE: frame_bytes(account.balance(), decimals=6) if with_balance else None,
        SHORT: frame_bytes(account.short) if len(account.short) else None,
        **{name: _verified_ocpp_json(update, name) for name in OCPP_FILES},
    }


def with_profile_copies(files: Files, out: Path, update: ProfileUpdate) -> Files:
    """Add copies of a dispatch's profiles in a new folder, so that the next dispatch replaces none unsent."""
    if len(update.sent) == 0:
        return files
    stem = f"{local_time(update.required.now_utc, 'UTC'):%Y%m%dT%H%M%SZ}"
    earlier = list(out.glob(f"profiles/{stem}*/*16.json"))
    folder = out / "profiles" / f"{stem}-{len(earlier) + 1}"
    contents = {name: list(_verified_ocpp_json(update, name)) for name in OCPP_FILES}
    copies = {place / name: contents[name] for place in (out, folder) for name in OCPP_FILES}
    return {**files, **copies}


def _verified_ocpp_json(update: ProfileUpdate, file_name: str) -> Iterator[bytes]:
    """Yield a file's bytes, and then verify what they say. A fault ends the command before it commits."""
    version, written = OCPP_FILES[file_name], []
    for piece in ocpp_json(update.sent, version):
        written.append(read_ocpp_json(piece, version))
        yield piece
    faults = profile_faults(ChargerProfiles.joined(written), update.kept, update.required)
    require_no_faults(f"The file {file_name}, which was not written,", faults)


def set_aside(day: dt.date, folder: Path, out: Path) -> tuple[Path, Files]:
    """Return where a day's files are kept when another bid replaces theirs, and the moves that do so.

    They move there from the day's `folder`, and from `out` unless that now holds another day's.
    """
    kept = free_folder(folder)
    outputs = [
        place / name
        for place in dict.fromkeys([folder, out])
        for names, is_of_day in ((_OF_A_BID, _bid_is_of), (_OF_A_DISPATCH, _dispatch_is_of))
        if is_of_day(day, place)
        for name in names
        if (place / name).is_file()
    ]
    return kept, {kept / path.name: copy_of(path) for path in outputs} | dict.fromkeys(outputs)


def _bid_is_of(day: dt.date, place: Path) -> bool:
    """Return whether all orders in a folder start on this day."""
    rows = (place / TABLE).read_bytes().splitlines()[1:] if (place / TABLE).is_file() else []
    return all(f",{day}T".encode() in row for row in rows) and not any(
        f",{day - ONE_DAY}T".encode() in row for row in rows
    )


def _dispatch_is_of(day: dt.date, place: Path) -> bool:
    try:
        return bool(json.loads((place / SUMMARY).read_bytes())["date"] == str(day))
    except (OSError, ValueError, TypeError, KeyError):
        return False
