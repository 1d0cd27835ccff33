"""The files of a trading day that users read, and what becomes of them when its bid is made again."""

import datetime as dt
import json
from pathlib import Path

from flexagg.formats.atomic import Files
from flexagg.formats.nordpool.requests import BLOCKS, CURVES, TABLE
from flexagg.formats.ocpp import OCPP_FILES
from flexagg.model.time_grid import ONE_DAY
from flexagg.store.earlier import copy_of, free_folder

BID_FIGURE, DISPATCH_FIGURE = "bid.png", "dispatch.png"
SCHEDULE, BALANCE, SHORT, SUMMARY = "schedule.csv", "balance.csv", "short.csv", "summary.json"
_OF_A_BID = (BLOCKS, CURVES, TABLE, BID_FIGURE)
_OF_A_DISPATCH = (SCHEDULE, *OCPP_FILES, BALANCE, SHORT, DISPATCH_FIGURE, SUMMARY)


def set_aside(day: dt.date, folder: Path, out: Path) -> tuple[Path, Files]:
    """Return where a day's bid is kept when another replaces it, and the files that do so.

    Its state is copied there. Its outputs move there from the day's `folder`, and from `out`
    unless that now holds another day's.
    """
    kept, state = free_folder(folder), (folder / "state").rglob("[!.]*")
    copies = {kept / path.relative_to(folder): copy_of(path) for path in state if path.is_file()}
    outputs = [
        place / name
        for place in dict.fromkeys([folder, out])
        for names, is_of_day in ((_OF_A_BID, _bid_is_of), (_OF_A_DISPATCH, _dispatch_is_of))
        if is_of_day(day, place)
        for name in names
        if (place / name).is_file()
    ]
    return kept, copies | {kept / path.name: copy_of(path) for path in outputs} | dict.fromkeys(
        outputs
    )


def _bid_is_of(day: dt.date, place: Path) -> bool:
    """Say whether all orders in a folder start on this day."""
    rows = (place / TABLE).read_bytes().splitlines()[1:] if (place / TABLE).is_file() else []
    return all(f",{day}T".encode() in row for row in rows) and not any(
        f",{day - ONE_DAY}T".encode() in row for row in rows
    )


def _dispatch_is_of(day: dt.date, place: Path) -> bool:
    try:
        return bool(json.loads((place / SUMMARY).read_bytes())["date"] == str(day))
    except (OSError, ValueError, TypeError, KeyError):
        return False
