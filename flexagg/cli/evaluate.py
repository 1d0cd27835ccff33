"""`flexagg evaluate`."""

from typing import TYPE_CHECKING, Any

import flexagg
from flexagg.api.options import EvaluateArguments
from flexagg.cli import options, output

if TYPE_CHECKING:
    from flexagg.market.orders import Bid
    from flexagg.studies.evaluation import Evaluation


@options.command("evaluate", EvaluateArguments)
def evaluate(as_json: bool, **given: Any) -> None:
    """Clear and settle every bid, beside plug-in and the optimum.

    \b
    Example:
      flexagg evaluate --prices 2017.csv --date 2017-03-01
    """
    from flexagg.report.tables import table_text

    done = flexagg.evaluate(**given)
    shown = [
        "cost_eur",
        "reduction_pct",
        "share_of_optimal_pct",
        "participation_pct",
        "traded_energy_pct",
        "imbalance_kwh",
    ]
    output.result(
        as_json,
        done.record,
        f"Prices: {done.period}",
        output.fleet_line(done.record["fleet"]),
        "",
        table_text(done.table[shown]),
        "",
        *output.cost_lines(done.table),
        *_remarks(done, dict(done.bids)),
        f"Wrote {given['run'] / 'load.png'}, load.csv, evaluation.json and each bid's schedule.csv",
    )


def _remarks(evaluation: "Evaluation", bids: "dict[str, Bid]") -> list[str]:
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
