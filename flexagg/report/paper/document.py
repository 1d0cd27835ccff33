"""Which figures and tables the study has, what each is called, and the report that shows them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from flexagg.report import style
from flexagg.report.load_figure import load_figure
from flexagg.report.paper import example_figures, result_figures
from flexagg.report.tables import Dialect, markdown_text, table_text


@dataclass(frozen=True)
class Drawing:
    title: str
    draw: Callable[[pd.DataFrame, str], Figure]
    caption: str
    """May use {prices}, {fleets} and {largest}."""


def _by_size(title: str, unit: str, caption: str = "") -> Drawing:
    return Drawing(
        title, partial(result_figures.by_size_figure, title, unit), "{fleets}. " + caption
    )


FIGURES = {
    "cost_reduction_pct": _by_size("Cost reduction", "%", "Prices: {prices}."),
    "participation_pct": _by_size("Participation", "% of vehicles"),
    "traded_energy_pct": _by_size("Traded energy", "% of need"),
    "time_flexibility_h": _by_size(
        "Mean time flexibility", "h", "Of the aggregates that became orders."
    ),
    "profile_length_h": _by_size(
        "Mean profile length", "h", "Of the aggregates that became orders."
    ),
    "processing_time_s": _by_size("Processing time", "s", "Processor time, without compilation."),
    "initialisation_phases": _by_size("Initialisation phases", "count"),
    "load": Drawing(
        "Load against price",
        lambda loads, caption: load_figure(loads.set_index("time_h"), caption),
        "One fleet of {largest} vehicles. Prices: {prices}.",
    ),
    "absence": Drawing(
        "Vehicles that stay away",
        result_figures.absence_figure,
        "{largest} vehicles. Prices: {prices}.",
    ),
    "offer_and_order": Drawing(
        "An offer and its order", example_figures.offer_figure, "The paper's Figure 1."
    ),
    "alignments": Drawing("Alignments", example_figures.alignments_figure, "The paper's Figure 2."),
    "box_plots": Drawing(
        "The fences of DP and DTF", example_figures.box_figure, "One fleet of {largest} vehicles."
    ),
    "beyond": Drawing(
        "Beyond the paper",
        result_figures.beyond_figure,
        "One fleet of {largest} vehicles. Prices: {prices}.",
    ),
    "daily_reduction": Drawing(
        "DP's daily cost reduction",
        result_figures.daily_figure,
        "{largest} vehicles. Prices: {prices}.",
    ),
}

TABLES = {
    "headline": ("Headline", "Means over all fleets, beside the paper's."),
    "comparison": (
        "The published numbers",
        "`ours` is a mean over fleets and `spread` their standard deviation. The verdict is the "
        "outcome of the test beside it. docs/reproduction.md explains each number that differs.",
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
        "No part of the reproduction: flexagg's own strategies beside the paper's, as shares of the "
        "optimal saving, for one fleet of the largest size. On the average day, price-aware "
        "strategies plan on the very prices that they are settled at. The backtest is the real "
        "test: each bid sees only earlier prices. Low to high is its 95% interval.",
    ),
    "periods_won": (
        "Periods won",
        "The cheapest strategy wins a period, and a tie is shared. The mean of daily percentages "
        "leaves out periods whose plug-in cost is not positive; the reduction of the total cost is "
        "the figure to quote.",
    ),
    "other_zone": (
        "The same year in the other zone",
        "The paper does not say which Danish zone it used.",
    ),
}


def table_for_reading(name: str, table: pd.DataFrame, dialect: Dialect) -> str:
    """A table with labels in place of names, and the wide ones made compact."""
    shown = table.rename(columns=style.label)
    if "strategy" in shown:
        shown["strategy"] = shown["strategy"].map(style.label)
    if "verdict" in shown:
        for column in ("ours", "spread"):
            shown[column] = shown[column].map(_four_digits, na_action="ignore")
    if name == "sensitivity":
        for measure in ("participation_pct", "traded_energy_pct", "cost_reduction_pct"):
            parts = shown.filter(like=f"{measure}.")
            names = " / ".join(style.label(column.partition(".")[2]) for column in parts.columns)
            joined = parts.map("{:.1f}".format).agg(" / ".join, axis=1)
            shown = shown.drop(columns=parts.columns).assign(**{f"{measure[:-4]}: {names}": joined})
    return table_text(shown, dialect) + "\n"


def report(
    title: str,
    paragraphs: Iterable[str],
    figures: Iterable[str],
    tables: Mapping[str, pd.DataFrame],
) -> str:
    """Markdown that shows these tables and figures. The paragraphs are Markdown already."""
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
                f"## Figure: {drawing.title}",
                f"![{drawing.title}]({name}.png)",
                f"[Data]({name}.csv)",
            ]
    return "\n\n".join(parts) + "\n"


def _four_digits(value: float) -> str:
    if abs(value) >= 1e9:
        return f"{value:.5g}"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 4):.4g}"
