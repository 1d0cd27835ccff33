"""An evaluation's results as the contents of files in its run folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from flexagg.formats.writing import frame_bytes, json_text
from flexagg.market.orders import Bid
from flexagg.model.fleet import Fleet
from flexagg.model.offers import Offers
from flexagg.report import style
from flexagg.store.bid_files import SCHEDULE, schedule_bytes
from flexagg.store.run import Run
from flexagg.studies.evaluation import Evaluation


def evaluation_files(
    run: Run,
    evaluation: Evaluation,
    fleet: Fleet,
    offers: Offers,
    bids: Mapping[str, Bid],
    figure: Figure,
    record: Mapping[str, Any],
) -> dict[Path, bytes | None]:
    """Return the content of each bid's schedule, of the loads, of the figure and of the record.

    The schedule of a stored bid that was not evaluated is `None`, so that it is deleted.
    """
    folder = run.folder
    files: dict[Path, bytes | None] = {folder / name / SCHEDULE: None for name in run.bid_names()}
    for name, bid in bids.items():
        starts = evaluation.settlements[name].starts
        files[folder / name / SCHEDULE] = schedule_bytes(fleet, bid, starts, offers.slot_minutes)
    files[folder / "load.csv"] = frame_bytes(evaluation.loads())
    files[folder / "load.png"] = style.rendered(figure)
    files[folder / "evaluation.json"] = json_text(record).encode()
    return files
