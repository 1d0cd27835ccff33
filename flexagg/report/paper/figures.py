"""The list of the study's figures, in the paper's order and under the paper's numbers.

`FIGURES` gives each one's title, caption and drawing function, by the stem of its files' names.
The function takes the data that is saved beside the figure, and the caption.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from flexagg.report.paper import example_figures, result_figures, size_figures
from flexagg.report.paper.size_figures import lines_figure, panels_figure
from flexagg.studies.paper.average_day import TIMING_REPEATS

_BANDS = "Lines are means over fleets, and bands are ± 1 standard deviation."
_FLEETS = "There are {fleets}."
_OF_ORDERS = "A fleet's value is the mean over its orders."
_PANELS = f"The numbers above each panel are means over all fleet sizes. {_FLEETS}"
_SHIPPED_SWEEP = (
    "The vehicles are drawn as in the paper, and the prices are the built-in average day of 2017 "
    "in DK1."
)


@dataclass(frozen=True)
class Drawing:
    """A figure's title, the function that draws it, and its caption."""

    title: str
    draw: Callable[[pd.DataFrame, str], Figure]
    caption: str
    """A template that may hold {prices}, {fleets}, {largest} and {shown}."""
    open_question: str = ""
    """Markdown paragraphs. A figure that has them follows them, under "The paper's open questions"."""


def _titled(
    title: str,
    draw: Callable[..., Figure],
    *arguments: str,
    caption: str,
    open_question: str = "",
    **options: Any,
) -> Drawing:
    """Return the drawing of a function that takes the title and `arguments` before its data."""
    return Drawing(title, partial(draw, title, *arguments, **options), caption, open_question)


FIGURES = {
    "fig1_offer_and_order": Drawing(
        "Figure 1: An offer and its order",
        example_figures.offer_figure,
        "The paper's Figure 1. (a) One vehicle's charging profile can start at any hour from its "
        "earliest to its latest start. (b) A flexible order buys a constant power for the same "
        "duration, and the auction activates it in the cheapest hours. The prices before 01:00 and "
        "from 07:00 on are ours.",
    ),
    "fig2_alignments": Drawing(
        "Figure 2: Alignments",
        example_figures.alignments_figure,
        "The paper's Figure 2. Three offers (light) are summed into an aggregate (dark). Each arrow "
        "runs from the start that is drawn to the latest start. In (b), f1 is delayed by an hour so "
        "that f1 and f2 form a flat aggregate, and f3 stays out of it.",
    ),
    "fig3_fences": Drawing(
        "Figure 3: The fences of DP and DTF",
        example_figures.fences_figure,
        "After the paper's Figure 3. A fence is a box plot's limit for outliers. DP and DTF exclude "
        "the offers beyond their fence, and grow an aggregate from the first offer. In (a), a bar is "
        "an offer's profile, and its arrow ends at the latest end of charging. The paper's text does "
        "not list the offers, so we chose six that have the fences that it gives.",
    ),
    "fig4a_time_flexibility": _titled(
        "Figure 4a: Mean time flexibility",
        panels_figure,
        "Time flexibility (h)",
        one_scale=True,
        caption="Time flexibility is an order's latest start minus its earliest start. "
        f"{_OF_ORDERS} {_PANELS}",
    ),
    "fig4b_profile_length": _titled(
        "Figure 4b: Mean profile length",
        size_figures.profile_length_figure,
        caption=f"The profile length is an order's duration. {_OF_ORDERS} {_BANDS} {_FLEETS}",
    ),
    "fig4c_participation": _titled(
        "Figure 4c: Participation",
        panels_figure,
        "Participation (% of vehicles)",
        caption=f"Participation is the share of the vehicles that are in an order. {_PANELS}",
    ),
    "fig4d_traded_energy": _titled(
        "Figure 4d: Traded energy",
        panels_figure,
        "Traded energy (% of the fleet's need)",
        caption="Traded energy is the energy bought through orders. It can exceed 100% for a "
        f"baseline, which buys its peak power for an order's whole duration. {_PANELS}",
    ),
    "fig5a_processing_time": _titled(
        "Figure 5a: Processing time",
        lines_figure,
        "Processing time (s, logarithmic)",
        logarithmic=True,
        caption="The processor (CPU) time to turn a fleet's offers into orders, as the shortest of "
        f"{TIMING_REPEATS} runs. It excludes compilation and verification. {_BANDS} {_FLEETS}",
    ),
    "fig5b_initialisation_phases": _titled(
        "Figure 5b: Initialisation phases",
        lines_figure,
        "Number of initialisation phases",
        caption=f"Each phase is one attempt to build an aggregate. {_BANDS} {_FLEETS}",
    ),
    "fig5c_load": _titled(
        "Figure 5c: Charging load against the day-ahead price",
        result_figures.load_panels_figure,
        caption="Each line is the fleet's load under one strategy. The grey area is its load if "
        "every vehicle charges at plug-in. {shown} Prices: {prices}.",
    ),
    "fig5d_cost_reduction": _titled(
        "Figure 5d: Reduction of an electric vehicle fleet's charging cost",
        panels_figure,
        "Cost reduction against\ncharging at plug-in (%)",
        one_scale=True,
        caption="Higher is better; below zero, the fleet pays more than if each car charged when "
        "plugged in. LP, DP and DTF are the paper's methods for bundling cars into day-ahead market "
        "orders, and SA and SAG are its baselines. Optimal knows the prices and ignores the "
        f"market's order rules. {_PANELS} Prices: {{prices}}.",
    ),
    "fig6_daily_reduction": _titled(
        "Figure 6: DP's cost reduction in each two-day period",
        result_figures.daily_figure,
        caption="Dots and bars are means over the fleets of {largest} vehicles, and the line through "
        "a dot is their range. The percentage is extreme where the plug-in cost is near zero, so the "
        "lower panel gives the saving in EUR. Prices: {prices}.",
    ),
    "fig7_absence": _titled(
        "Figure 7: The drivers' price when some vehicles are absent",
        result_figures.absence_figure,
        caption="The energy bought for absent vehicles is resold at a loss. Beyond the break-even, "
        f"charging at plug-in is cheaper. {_BANDS} Each fleet has {{largest}} vehicles. "
        "Prices: {prices}.",
    ),
    "box_plots": Drawing(
        "Not in the paper: the fences on a whole fleet",
        example_figures.box_figure,
        "Box plots of one fleet's offers. The thick line is the median, and circles are outliers. "
        "The heuristic excludes the offers at the filled circles. {shown}",
    ),
    "beyond": Drawing(
        "Not in the paper: flexagg's own strategies",
        result_figures.beyond_figure,
        "Values are means ± 1 standard deviation over fleets of {largest} vehicles. Prices for the "
        "average day: {prices}.",
    ),
    "open_impact": Drawing(
        "A fleet that moves the price",
        size_figures.impact_figure,
        "The slope is the estimated price rise, in EUR/MWh per 100 MW of load. Larger fleets are "
        "simulated by scaling up the slope for a smaller fleet. The wide grey line is the optimum. "
        f"{_BANDS} {_SHIPPED_SWEEP}",
        open_question="The paper assumes that the fleet does not affect prices. Here, the price in "
        "each time slot rises by a slope times the fleet's load, also when the fleet charges at "
        "plug-in. **The slopes are estimates** from regressions of recent night prices on residual "
        "load. They are not taken from bid curves, and the steepest is probably too steep for "
        "2017.\n\n"
        "LP, DP and DTF ignore this price impact. DP suffers most, because its short orders "
        "concentrate the load in a high peak. Group accounts for the impact, and here it knows the "
        "prices in advance. The cost reduction can grow with the fleet, because the peak of "
        "charging at plug-in also becomes more expensive.\n\n"
        "The price rise depends on the slope times the fleet size. Each larger fleet is therefore "
        "simulated with a fleet of the paper's largest size and a proportionally steeper slope; "
        "results/max-energy.md checks this shortcut on a million vehicles. The settings are in "
        "configs/sweep-impact.yaml.",
    ),
    "open_energy_gap": _titled(
        "Each heuristic's gap to the maximum energy",
        lines_figure,
        "Gap to the upper bound (%)",
        caption="The gap is how far the energy of the vehicles in orders falls below an upper bound "
        f"that holds for any valid flat orders. Lower is better. {_BANDS} {_FLEETS}",
        open_question="The paper's heuristics try to maximise the energy in orders, but the paper "
        "does not measure how close they get. The figure compares the energy of the vehicles in "
        "their orders with a proven upper bound, on the fleets of Figure 4. Max energy is flexagg's "
        "solver for the same problem. Where its gap is zero, the bound is the true maximum, so the "
        "heuristics' gaps are exact. Trading more energy does not always save more money: "
        "results/max-energy.md gives the savings, and results for smaller fleets.",
    ),
    "open_stated_error": Drawing(
        "Drivers who misstate their departure",
        result_figures.stated_error_figure,
        f"Replays of the Group strategy under Nord Pool's market rules. {_BANDS} {_SHIPPED_SWEEP}",
        open_question="The paper assumes that every departure time is known. Here, each driver "
        "states a departure time with a Gaussian error. A replay then simulates trading: it bids "
        "for a forecast of the fleet, and schedules each vehicle when it arrives. Energy that is "
        "not delivered counts as no saving.\n\n"
        "This is an easy case. Every day has the same prices, so the price forecast is exact, and "
        "the paper's drivers leave after 05:00, when the cheapest hours are over. They also have no "
        "identifiers, so only the whole fleet's habits can be learned. With real drivers the loss "
        "is larger; see results/drivers.md. The settings are in configs/sweep-drivers.yaml.",
    ),
}
