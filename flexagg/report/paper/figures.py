"""List the study's figures, in the paper's order and under the paper's numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from flexagg.report.figures import load_figure
from flexagg.report.paper import example_figures, result_figures


@dataclass(frozen=True)
class Drawing:
    """This says what a figure is called, and how it is drawn from its data and its caption."""

    title: str
    draw: Callable[[pd.DataFrame, str], Figure]
    caption: str
    """The run fills in {prices}, {fleets}, {largest} and {shown}."""


def _by_size(title: str, axis_label: str, caption: str = "") -> Drawing:
    draw = partial(result_figures.by_size_figure, title, axis_label)
    return Drawing(title, draw, "{fleets}. " + caption)


_LOAD_TITLE = "Figure 5c: Charging load against the day-ahead price"


def _load(loads: pd.DataFrame, caption: str) -> Figure:
    return load_figure(loads.set_index("time_h"), caption, title=_LOAD_TITLE, trim=True)


_OF_ORDERS = "Each fleet's value is a mean over the aggregates that became orders."

FIGURES = {
    "fig1_offer_and_order": Drawing(
        "Figure 1: An offer and its order", example_figures.offer_figure, "The paper's Figure 1."
    ),
    "fig2_alignments": Drawing(
        "Figure 2: Alignments", example_figures.alignments_figure, "The paper's Figure 2."
    ),
    "fig3_fences": Drawing(
        "Figure 3: The fences of DP and DTF",
        example_figures.fences_figure,
        "After the paper's Figure 3. The six offers are ours, chosen to have the fences that its "
        "text gives.",
    ),
    "fig4a_time_flexibility": _by_size(
        "Figure 4a: Mean time flexibility", "Time flexibility (h)", _OF_ORDERS
    ),
    "fig4b_profile_length": _by_size(
        "Figure 4b: Mean profile length", "Plain mean length (h)", _OF_ORDERS
    ),
    "fig4c_participation": _by_size("Figure 4c: Participation", "Participation (% of vehicles)"),
    "fig4d_traded_energy": _by_size("Figure 4d: Traded energy", "Traded energy (% of need)"),
    "fig5a_processing_time": _by_size(
        "Figure 5a: Processing time", "Processing time (s)", "Processor time, without compilation."
    ),
    "fig5b_initialisation_phases": _by_size("Figure 5b: Initialisation phases", "Number of phases"),
    "fig5c_load": Drawing(_LOAD_TITLE, _load, "{shown} Prices: {prices}."),
    "fig5d_cost_reduction": _by_size(
        "Figure 5d: Cost reduction", "Cost reduction (%)", "Prices: {prices}."
    ),
    "fig6_daily_reduction": Drawing(
        "Figure 6: DP's daily cost reduction",
        result_figures.daily_figure,
        "{largest} vehicles. Prices: {prices}.",
    ),
    "fig7_absence": Drawing(
        "Figure 7: Vehicles that stay away",
        result_figures.absence_figure,
        "{largest} vehicles. Prices: {prices}.",
    ),
    "box_plots": Drawing(
        "Not in the paper: the fences on a whole fleet", example_figures.box_figure, "{shown}"
    ),
    "beyond": Drawing(
        "Not in the paper: flexagg's own strategies",
        result_figures.beyond_figure,
        "{largest} vehicles. Prices: {prices}.",
    ),
}
