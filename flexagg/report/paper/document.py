"""Assemble the study's report, in which each table has a heading and an explanation."""

from collections.abc import Iterable, Mapping

import pandas as pd

from flexagg.report.paper.figures import FIGURES
from flexagg.report.paper.wording import table_for_reading
from flexagg.report.tables import markdown_text

TABLES = {
    "headline": ("Headline", "Means over all fleets, beside the paper's."),
    "scorecard": (
        "Scorecard",
        "Only the independent results test the reproduction. The targets are the ten numbers by "
        "which our reading of the pseudo-code was chosen, on the fleets of study seed 1, and "
        "what follows from them. Three settings were fitted: the efficiency, the power and the "
        "imbalance spread. The claim that LP is fastest is not counted, since timings change from "
        "run to run; the file processing_time_rank.md, beside Figure 5a's data, has its verdict.",
    ),
    "comparison": (
        "The published claims",
        "Ours is a mean over fleets, and the spread is their standard deviation. For a rank, ours "
        "is the lead over the nearest rival. No tolerance is wider than a tenth of the paper's "
        "value. Figure 3's six offers are ours, chosen to have the fences that the paper's text "
        "gives; its rows check only that DP and DTF then choose as the text says. "
        "docs/reproduction.md discusses the claims that differ.",
    ),
    "cost_reduction_by_size": (
        "Cost reduction by fleet size",
        "In % of the plug-in cost; means over seeds.",
    ),
    "output_size": (
        "Output size",
        "Aggregates formed before the largest become orders; means over seeds.",
    ),
    "cost_breakdown": ("Cost breakdown", "The largest fleet size; means over seeds."),
    "sensitivity": (
        "Sensitivity",
        "One change a row; means over all fleets, in %. The ten targets are the paper's values of "
        "these ten numbers, with the tests above.",
    ),
    "beyond": (
        "Beyond the paper",
        "This is no part of the reproduction. It shows shares of the optimal saving, as the mean "
        "and standard deviation (SD) over the fleets of the largest size. LP, DP and DTF leave the "
        "vehicles that are in no order at plug-in, while Fit and Group time them. So compare those "
        "two with Forecast, which places no orders, and with DP under a timed remainder. On the "
        "average day, strategies that use prices plan on the very prices that they are settled at. "
        "The backtest is the real test, and the share to quote: each bid sees only earlier prices, "
        "and the savings are summed over all periods after a warm-up of 29. Fit and Group are "
        "backtested on the first two fleets only, to save time. The interval is the mean of each "
        "fleet's 95% interval from resampling the days.",
    ),
    "periods_won": (
        "Periods won",
        "The cheapest strategy wins a period, and a tie is shared. The mean of daily percentages "
        "leaves out periods whose plug-in cost is not positive; the reduction of the total cost is "
        "the figure to quote. Shares of the optimal saving are in the main report, under "
        "'Beyond the paper'. The CSV's differ from those, since they include the warm-up periods.",
    ),
    "other_zone": (
        "The same year in the other zone",
        "The paper does not say which Danish zone it used. These numbers get no verdict.",
    ),
}
"""Each table that the report shows maps to its heading and its explanation."""


def report(
    title: str,
    paragraphs: Iterable[str],
    figures: Iterable[str],
    tables: Mapping[str, pd.DataFrame],
) -> str:
    """Return Markdown that shows these tables and figures. The paragraphs are Markdown already."""
    parts = [f"# {markdown_text(title)}", *paragraphs]
    for name, (heading, explanation) in TABLES.items():
        if name in tables:
            links = f"[CSV]({name}.csv), [LaTeX]({name}.tex)"
            parts += [
                f"## {heading}",
                f"{explanation} {links}",
                table_for_reading(name, tables[name], "pipe").rstrip(),
            ]
    for name, drawing in FIGURES.items():
        if name in figures:
            parts += [
                f"## {drawing.title}",
                f"![{drawing.title}]({name}.png)",
                f"[Data]({name}.csv)",
            ]
    return "\n\n".join(parts) + "\n"
