"""`flexagg evaluate`: clear and settle a run's bids, and write their schedules."""

import datetime as dt
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flexagg.api.fleets import fleet_record, warn_of_other_clock
from flexagg.api.price_files import PriceFiles
from flexagg.api.settings import with_flags
from flexagg.bidding.whole_bid import with_price_limit
from flexagg.errors import InputError
from flexagg.formats.atomic import write_files
from flexagg.formats.bid_files import SCHEDULE, schedule_bytes
from flexagg.formats.run import Run
from flexagg.formats.sealed import damaged
from flexagg.formats.writing import frame_bytes, json_text
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.fleet import Fleet
from flexagg.model.offers import make_offers
from flexagg.model.time_grid import DANISH_TIME
from flexagg.report import style
from flexagg.report.load_figure import load_figure
from flexagg.studies.evaluation import Evaluation, evaluate_bids, require_valid_starts
from flexagg.verify import verify_bid

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class EvaluatedRun:
    fleet: Fleet
    bids: dict[str, Bid]
    evaluation: Evaluation
    record: dict[str, Any]
    """The content of `evaluation.json`."""


def evaluate_run(
    folder: Path,
    prices: PriceFiles,
    *,
    date: dt.date | None = None,
    algo: str | None = None,
    price_limit: float | None = None,
    spread: float | None = None,
) -> EvaluatedRun:
    """Settle the bids of a list such as "lp,dp", by default all, on `date` or the average day."""
    run = Run(folder)
    with run.locked():
        fleet = run.read_fleet()
        bids, rules = _verified_bids(run, fleet, algo, price_limit, spread)
        market = next(iter(rules.values()), MarketRules())
        average_day = date is None and market.timezone == DANISH_TIME
        period = prices.for_study(only_average_day=average_day).period(date, market)
        warn_of_other_clock(fleet, period.zone, market)
        offers = make_offers(fleet, market.slot_minutes)
        evaluation = evaluate_bids(bids, offers, rules, period)

        files: dict[Path, bytes | None] = {
            folder / name / SCHEDULE: None for name in run.bid_names()
        }
        for name, bid in bids.items():
            starts = evaluation.settlements[name].starts
            require_valid_starts(fleet, offers, starts, name)
            files[folder / name / SCHEDULE] = schedule_bytes(
                fleet, bid, starts, market.slot_minutes
            )
        record = {
            "prices": {"source": period.source, "zone": period.zone, "period": period.span},
            "fleet": fleet_record(fleet),
            "strategies": evaluation.table.to_dict("index"),
        }
        loads = evaluation.loads()
        files[folder / "load.csv"] = frame_bytes(loads)
        files[folder / "load.png"] = style.rendered(
            load_figure(loads, f"{len(fleet):,} vehicles. Prices: {period}.")
        )
        files[folder / "evaluation.json"] = json_text(record).encode()
        write_files(files)
    return EvaluatedRun(fleet, bids, evaluation, record)


def _verified_bids(
    run: Run, fleet: Fleet, names: str | None, price_limit: float | None, spread: float | None
) -> tuple[dict[str, Bid], dict[str, MarketRules]]:
    """Return the bids and their rules, changed by the flags. Each must be unedited and valid."""
    bids, rules = {}, {}
    for name, stored in run.read_bids(fleet, names).items():
        if stored.altered:
            raise damaged(stored.altered[0], run.hint(name))
        verify_bid(fleet, stored.bid, stored.rules).require(name)
        rules[name] = with_flags(stored.rules, imbalance_spread_eur_mwh=spread)
        bids[name] = (
            stored.bid
            if price_limit is None
            else with_price_limit(stored.bid, price_limit, stored.rules)
        )
    if len({(market.slot_minutes, market.timezone) for market in rules.values()}) > 1:
        grids = ", ".join(
            f"{name} ({r.slot_minutes} min, {r.timezone})" for name, r in rules.items()
        )
        raise InputError(
            f"The bids in {run.folder} lie on different time grids: {grids}. Aggregate them for one "
            "market, or choose some with --algo."
        )
    if not bids:
        log.info("%s has no bids yet; `flexagg aggregate --algo dp` makes one.", run.folder)
    return bids, rules
