"""The commands that study a known fleet: from `aggregate` to `evaluate`, `sweep` and `paper`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import flexagg
from flexagg.api.options import (
    AggregateArguments,
    EvaluateArguments,
    InspectArguments,
    PaperArguments,
    PriceReading,
    SweepArguments,
    VerifyArguments,
)
from flexagg.cli import options, output

if TYPE_CHECKING:
    from flexagg.market.orders import Bid
    from flexagg.studies.evaluation import Evaluation


@options.command("aggregate", AggregateArguments, plugins=True)
def aggregate(as_json: bool, **given: Any) -> None:
    """Bundle the fleet's charging into valid day-ahead orders.

    \b
    Example:
      flexagg aggregate --algo lp,dp --price-limit 35
    """
    from flexagg.verify.verdict import Verdict

    names = given.pop("strategy").split(",")
    bids = flexagg.aggregate(None, names, progress=output.progress, **given)
    lines = [output.fleet_line(bids.record["fleet"])]
    for name, bid in bids.items():
        record = bids.record["strategies"][name]
        heading = f"{name}: {record['members']:,} sessions in orders; {Verdict.passed(bid)}"
        lines += ["", heading, *_order_lines(bid, record["orders"])]
    if any(" +1" in line for line in lines):
        lines += [
            "",
            "The auction may start an order at any time in its window. +1 is the next day.",
        ]
    written = ", ".join(str(given["run"] / name) for name in bids)
    output.result(as_json, bids.record, *lines, "", f"Wrote {written}")


def _order_lines(bid: "Bid", orders: list[dict[str, Any]]) -> list[str]:
    """Return a table of a bid's orders, and its notes."""
    import pandas as pd

    from flexagg.report.tables import table_text

    if not orders:
        return list(bid.notes)
    table = pd.DataFrame(orders).drop(columns=["type", "price_limit_eur_mwh"])
    table = table.rename(columns={"vehicles": "sessions"})
    if "blocks" in table:
        table["blocks"] = table["blocks"].map(len, na_action="ignore")
    return [table_text(table, exact=True), *bid.notes]


@options.command("verify", VerifyArguments)
@click.pass_context
def verify_run(ctx: click.Context, bids: str | None, run: Path, as_json: bool) -> None:
    """Check every bid against the fleet and the market's rules.

    The exit code is 1 if a bid fails.

    \b
    Example:
      flexagg verify --algo dp
    """
    verdicts = flexagg.verify_run(run, bids)
    ok = all(verdict.ok for verdict in verdicts.values())
    records = {name: {"ok": verdict.ok, **asdict(verdict)} for name, verdict in verdicts.items()}
    output.result(
        as_json,
        {"ok": ok, "strategies": records},
        *(f"{name}: {verdict}" for name, verdict in verdicts.items()),
    )
    ctx.exit(0 if ok else 1)


@options.command("inspect", InspectArguments, plugins=True)
def inspect(as_json: bool, **given: Any) -> None:
    """Plot a bid's orders, and explain which vehicles were left out.

    \b
    Example:
      flexagg inspect --algo dp
    """
    record = flexagg.inspect(**given).record
    lines = record["vehicle"]["story"] if record["vehicle"] else _inspection_lines(record)
    wrote = [f"Wrote {record['figure']}"] if record["figure"] else []
    output.result(as_json, record, *lines, "", *record["notes"], *wrote)


def _inspection_lines(record: dict[str, Any]) -> list[str]:
    """Return the tables of the orders and of the sessions that are left out."""
    import pandas as pd

    from flexagg.report.tables import table_text

    lines = [
        f"{record['strategy']}: {record['members']:,} of {record['vehicles']:,} sessions are in "
        f"orders, which leaves out {record['remainder']:,}."
    ]
    if record["orders"]:
        orders = pd.DataFrame(record["orders"])
        orders["max deviation (kW)"] = orders["max_deviation_kw"].round(2)
        shown = ["name", "vehicles", "volume_mw", "duration_h", "energy_mwh", "max deviation (kW)"]
        lines += [
            "",
            table_text(orders.filter(shown).rename(columns={"vehicles": "sessions"}), exact=True),
        ]
    if record["left_out"]:
        reasons = pd.DataFrame(record["left_out"].values())
        lines += [
            "",
            table_text(reasons.rename(columns={"reason": "left out", "vehicles": "sessions"})),
        ]
    return lines


@options.command("evaluate", EvaluateArguments)
def evaluate(as_json: bool, **given: Any) -> None:
    """Compare the orders' cost with charging at plug-in and the optimum.

    \b
    Example:
      flexagg evaluate --prices 2017.csv --date 2017-03-01
    """
    from flexagg.report.assumptions import impact_assumptions
    from flexagg.report.tables import narrow_table_text

    evaluation = flexagg.evaluate(**given)
    headings = {
        "cost_eur": "cost\n_eur",
        "reduction_pct": "cost\nreduction\n_pct",
        "share_of_optimal_pct": "share of\noptimal\nsaving\n_pct",
        "participation_pct": "vehicles\nin orders\n_pct",
        "traded_energy_pct": "energy\nin orders\n_pct",
    }
    for name in output.cost_columns(evaluation.table):
        headings[name] = "\n_".join(name.rsplit("_", 1))
    output.result(
        as_json,
        evaluation.record,
        f"Prices: {evaluation.period}",
        output.fleet_line(evaluation.record["fleet"]),
        "",
        narrow_table_text(evaluation.table[list(headings)], headings),
        "",
        *output.cost_notes(evaluation.table),
        *impact_assumptions(evaluation.record["impact"]),
        *evaluation.record["assumptions"],
        *_evaluation_remarks(evaluation, dict(evaluation.bids)),
        f"Wrote {given['run'] / 'load.png'}, load.csv, evaluation.json and each strategy's schedule.csv",
    )


def _evaluation_remarks(evaluation: "Evaluation", bids: "dict[str, Bid]") -> list[str]:
    """Return each bid's notes, and the caveats to the table."""
    remarks = []
    if evaluation.settlements["plug_in"].costs.total_eur <= 0:
        remarks.append(
            "The plug-in cost is not positive, so a saving cannot be given as a percentage."
        )
    for name, bid in bids.items():
        remarks += [f"{name}: {note}" for note in bid.notes]
        if bid.flatness_waived:
            remarks.append(output.baseline_line(name))
        if rejected := evaluation.settlements[name].activations.count(None):
            remarks.append(
                f"{name}: {rejected} of {len(bid.orders)} orders rejected on their price limit; "
                "their vehicles charge at plug-in and pay the imbalance price."
            )
    return remarks


@options.command("sweep", SweepArguments, plugins=True)
def sweep(as_json: bool, **given: Any) -> None:
    """Compare strategies over many fleets and settings.

    You can also describe the sweep in the section `sweep` of a --config file. After an
    interruption, the same command resumes where it stopped.

    \b
    Example:
      flexagg sweep --vary lot_kw=50,100,200 --algo dp,fit --size 5000 --seeds 10
      flexagg sweep --replay --from 2024-10-21 --to 2024-10-23 --algo group \\
        --vary following_eur_mwh=0,20,100 --size 1000 --seeds 3
    """
    from flexagg.report.sweep import costs_table, differences_table, means_table
    from flexagg.report.tables import table_text

    found = flexagg.sweep(progress=output.progress, **given)
    lines = [
        found.about,
        *output.price_forecast_lines(found.record),
        "",
        table_text(means_table(found)),
        "Means over fleets, ± their 95% interval.",
    ]
    if found.runs["peak_fee_eur"].any():
        lines += ["", table_text(costs_table(found)), *found.record["assumptions"]]
    if len(found.differences):
        lines += [
            "",
            f"Cost reduction minus that of {found.against}, on the same fleets",
            table_text(differences_table(found)),
            "The p-value is from a paired t-test, corrected by Holm's method for the number of rows.",
        ]
    out = given["out"] or given["run"] / "sweep"
    written = (
        f"Wrote {out}: runs.csv, means.csv, differences.csv, figures, settings/ and manifest.json"
    )
    output.result(
        as_json, found.record, *lines, *map(output.baseline_line, found.baselines), "", written
    )


@options.command("paper", PaperArguments, PriceReading, plugins=True)
def run_paper(as_json: bool, **given: Any) -> None:
    """Reproduce the paper's figures, and compare them with its numbers.

    \b
    Example:
      flexagg paper --prices 2017.csv --quick
    """
    from flexagg.report.paper.document import claim_words, table_for_reading
    from flexagg.studies.paper.results import TIMING_TABLE

    reading = {name: given.pop(name) for name in PriceReading.__annotations__}
    tables = flexagg.run_paper(
        price_options=reading, find_year=True, progress=output.progress, **given
    )
    comparison = tables["comparison"]
    lines = [table_for_reading(name, tables[name], "simple") for name in ("headline", "scorecard")]
    for claim in comparison[comparison["verdict"] == "differs"].to_dict("records"):
        ours = (
            f"holds in {claim['holds_in']:.0f} of {claim['fleets']:.0f} fleets"
            if claim["fleets"] > 0
            else f"{claim['ours']:.4g}"
        )
        lines.append(
            f"Differs: {claim_words(claim['metric'])}. Paper: {claim['paper']}; ours: {ours}"
        )
    timing = tables[TIMING_TABLE].iloc[0]
    lines.append(
        f"Not counted, since timings vary: LP was fastest in {timing['holds_in']} of "
        f"{timing['fleets']} fleets"
    )
    output.result(
        as_json, tables.record, *lines, f"Wrote {tables.record['report']}, which shows it all"
    )
