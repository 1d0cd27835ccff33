"""`flexagg evaluate`."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flexagg.api import inputs
from flexagg.cli import options, output
from flexagg.errors import InputError

if TYPE_CHECKING:
    from flexagg.formats.run import Run
    from flexagg.market.orders import Bid
    from flexagg.market.rules import MarketRules
    from flexagg.model.fleet import Fleet
    from flexagg.studies.evaluation import Evaluation


@click.command()
@options.prices(help="A price file; YEAR.csv is downloaded.  [default: the built-in day]")
@options.price_reading
@click.option(
    "--date", type=options.date, help="Use this day and the next.  [default: the average day]"
)
@options.stored_bids
@click.option(
    "--price-limit", type=float, help="Clear as if the orders had this limit, in EUR/MWh."
)
@options.spread
@options.tariff
@options.run
@options.as_json
def evaluate(
    date: dt.date | None,
    algo: str | None,
    price_limit: float | None,
    spread: float | None,
    folder: Path,
    as_json: bool,
    **given: Any,
) -> None:
    """Clear and settle every bid, beside plug-in and the optimum.

    \b
    Example:
      flexagg evaluate --prices 2017.csv --date 2017-03-01
    """
    from flexagg.formats.atomic import write_files
    from flexagg.formats.bid_files import SCHEDULE, schedule_bytes
    from flexagg.formats.run import Run
    from flexagg.formats.writing import frame_bytes, json_text
    from flexagg.market.rules import MarketRules
    from flexagg.model.offers import make_offers
    from flexagg.report.load_figure import load_figure
    from flexagg.report.style import rendered
    from flexagg.report.tables import table_text
    from flexagg.studies.evaluation import evaluate_bids

    run = Run(folder)
    with run.locked():
        fleet = run.read_fleet()
        bids, rules = _sound_bids(run, fleet, algo, price_limit, spread)
        grid = next(iter(rules.values()), MarketRules())
        period = inputs.market_data(given).period(date, grid)
        evaluation = evaluate_bids(bids, make_offers(fleet, grid.slot_minutes), rules, period)

        summary, fleet_line = output.fleet_summary(fleet)
        record = {
            "prices": {"source": period.source, "zone": period.zone, "period": period.span},
            "fleet": summary,
            "strategies": evaluation.table.to_dict("index"),
        }
        files: dict[Path, bytes | None] = {
            folder / name / SCHEDULE: None for name in run.bid_names()
        }
        for name, bid in bids.items():
            starts = evaluation.settlements[name].starts
            files[folder / name / SCHEDULE] = schedule_bytes(fleet, bid, starts, grid.slot_minutes)
        loads = evaluation.loads()
        files[folder / "load.csv"] = frame_bytes(loads)
        files[folder / "load.png"] = rendered(
            load_figure(loads, f"{len(fleet):,} vehicles. Prices: {period}.")
        )
        files[folder / "evaluation.json"] = json_text(record).encode()
        write_files(files)

    shown = evaluation.table.drop(columns=["saving_eur", "orders", "rejected_orders"])
    lines = [
        f"Prices: {period}",
        fleet_line,
        "",
        table_text(shown),
        "",
        *_remarks(evaluation, bids),
    ]
    written = f"Wrote {folder / 'load.png'}, load.csv, evaluation.json and each bid's {SCHEDULE}"
    output.result(as_json, record, *lines, written)


def _sound_bids(
    run: "Run", fleet: "Fleet", names: str | None, price_limit: float | None, spread: float | None
) -> "tuple[dict[str, Bid], dict[str, MarketRules]]":
    """The bids and their rules, changed by the flags; an error unless they are sound."""
    from flexagg.bidding.whole_bid import with_price_limit
    from flexagg.formats.sealed import damaged
    from flexagg.verify import verify_bid

    bids, rules = {}, {}
    for name, stored in run.read_bids(fleet, names).items():
        if stored.altered:
            raise damaged(stored.altered[0], run.hint(name))
        verify_bid(fleet, stored.bid, stored.rules).require(name)
        rules[name] = inputs.with_flags(stored.rules, imbalance_spread_eur_mwh=spread)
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
        output.note(f"{run.folder} has no bids yet; `flexagg aggregate --algo dp` makes one.")
    return bids, rules


def _remarks(evaluation: "Evaluation", bids: "dict[str, Bid]") -> list[str]:
    remarks = []
    if evaluation.settlements["plug_in"].cost_eur <= 0:
        remarks.append(
            "The plug-in cost is not positive, so a saving cannot be given as a percentage."
        )
    for name, bid in bids.items():
        remarks += [f"{name}: {note}" for note in bid.notes]
        if bid.orders and not bid.flat:
            remarks.append(
                f"{name}: a baseline that breaks the flatness rule; its surplus is imbalance."
            )
        if rejected := evaluation.settlements[name].activations.count(None):
            remarks.append(
                f"{name}: {rejected} of {len(bid.orders)} orders rejected on their price limit; "
                "their vehicles charge at plug-in and pay the imbalance price."
            )
    return remarks
