"""The study's figures, in the paper's order and under the paper's numbers.

Each function takes the data that is saved beside its figure, and a caption. `FIGURES`, at the end,
lists them by the stem of their files' names.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flexagg.report import style
from flexagg.report.figures import load_figure
from flexagg.strategies.paper.start_alignment import BASELINES

_LOAD_TITLE = "Figure 5c: Charging load against the day-ahead price"
_OF_ORDERS = "Each fleet's value is a mean over the aggregates that became orders."
_SHIPPED_SWEEP = "The paper's fleet, on the built-in average day of 2017 in DK1."
_OFFER_COLOUR, _ORDER_COLOUR = "#BBBBBB", "#555555"
_HOUR_BAR: dict[str, Any] = {"width": 1, "align": "edge"}


def offer_figure(hours: pd.DataFrame, caption: str) -> Figure:
    """Draw one vehicle's flex-offer, and the flexible order that would buy its energy."""
    time_h = hours["time_h"]
    with style.drawing(caption) as figure:
        panels = figure.subplot_mosaic(
            [["offer", "price"], ["offer", "order"]], height_ratios=[1, 2], sharex=True
        )
        for name, colour, filled, outlined in (
            (
                "offer",
                _OFFER_COLOUR,
                ("offer_at_earliest_kw", "At its earliest start"),
                ("offer_at_latest_kw", "At its latest start"),
            ),
            (
                "order",
                _ORDER_COLOUR,
                ("order_activated_kw", "Activated"),
                ("order_at_plug_in_kw", "At plug-in"),
            ),
        ):
            axes = panels[name]
            axes.bar(
                time_h,
                hours[filled[0]],
                color=colour,
                edgecolor="white",
                label=filled[1],
                **_HOUR_BAR,
            )
            axes.stairs(
                hours[outlined[0]],
                range(len(hours) + 1),
                color="black",
                linestyle="--",
                label=outlined[1],
            )
            axes.set(
                xlabel="Time (h)", ylabel="Power (kW)", ylim=(0, 5.4), xticks=range(len(hours) + 1)
            )
            axes.legend(loc="upper right")
        panels["offer"].set_title("(a) A flex-offer")
        panels["price"].stairs(
            hours["price_eur_mwh"], range(len(hours) + 1), baseline=None, color="black"
        )
        panels["price"].set(
            title="(b) The flexible order F1", ylabel="Price (EUR/MWh)", ylim=(20, 38)
        )
    return figure


def alignments_figure(slices: pd.DataFrame, caption: str) -> Figure:
    """Draw three offers and their aggregate, under two alignments."""
    titles = {"start": "(a) Start alignment", "market": "(b) Aligned to fill a lot of 2 kW"}
    with style.drawing(
        f"Arrows run from the earliest start to the latest. {caption}", height_in=4.4
    ) as figure:
        grid = figure.subplots(4, 2, sharex=True, sharey=True)
        for column, (alignment, title) in enumerate(titles.items()):
            offers = slices[slices["alignment"] == alignment].groupby("offer", sort=False)
            for axes, (name, rows) in zip(grid[:, column], offers, strict=True):
                colour = _ORDER_COLOUR if len(str(name)) > 2 else _OFFER_COLOUR
                axes.bar(
                    rows["time_h"], rows["power_kw"], color=colour, edgecolor="white", **_HOUR_BAR
                )
                earliest, latest = rows["earliest_start_h"].iloc[0], rows["latest_start_h"].iloc[0]
                axes.annotate(
                    "",
                    (latest, 2.4),
                    (earliest, 2.4),
                    arrowprops={"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0},
                )
                axes.text(0.15, 1, name, va="center")
                axes.set(xlim=(0, 7), ylim=(0, 2.9), yticks=[0, 1, 2])
            grid[0, column].set_title(title)
            grid[-1, column].set_xlabel("Time (h)")
        figure.supylabel("Power (kW)", fontsize=9)
    return figure


def fences_figure(offers: pd.DataFrame, caption: str) -> Figure:
    """Draw six offers, and for DP and DTF the fence, the offer left out and the one that starts."""
    names, lengths_h = offers["offer"], offers["profile_length_h"]
    with style.drawing(f"Arrows run to the latest end. {caption}", height_in=3.2) as figure:
        shapes, left, right = figure.subplots(1, 3, sharey=True, width_ratios=[1.2, 1, 1])
        shapes.barh(names, lengths_h, height=0.5, color=_OFFER_COLOUR)
        ends_h = lengths_h + offers["time_flexibility_h"]
        for row, (length_h, end_h) in enumerate(zip(lengths_h, ends_h, strict=True)):
            arrow = {"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0}
            shapes.annotate("", (end_h, row), (length_h, row), arrowprops=arrow)
        shapes.set(title="(a) Six offers", xlabel="Time (h)", xlim=(0, ends_h.max() + 1))
        shapes.set(ylim=(len(offers) - 0.5, -1.6))
        for axes, letter, strategy, side, quantity in (
            (left, "b", "dp", "upper", "profile_length"),
            (right, "c", "dtf", "lower", "time_flexibility"),
        ):
            values, fence = offers[f"{quantity}_h"], offers[f"{side}_fence_h"].iloc[0]
            colour, label = style.colour(strategy), style.label(strategy)
            axes.vlines(fence, -0.9, len(offers), color=colour, linestyle="--")
            axes.text(fence, -1.05, f"{side.capitalize()} fence: {fence:g} h", ha="center")
            for row, (value, role) in enumerate(zip(values, offers[strategy], strict=True)):
                face = {"left out": "white", "starts": colour}.get(role, _ORDER_COLOUR)
                axes.plot(value, row, "o", markersize=7, color=face, markeredgecolor="black")
                if role != "may join":
                    axes.annotate(
                        role,
                        (value, row),
                        (0, 7),
                        textcoords="offset points",
                        ha="center" if role == "left out" else "left",
                    )
            words = quantity.replace("_", " ").capitalize()
            axes.set(title=f"({letter}) {label}", xlabel=f"{words} (h)", xlim=(0, values.max() + 3))
            axes.tick_params(left=False)
            axes.locator_params("x", integer=True, nbins=6)
    return figure


def by_size_figure(title: str, axis_label: str, means: pd.DataFrame, caption: str) -> Figure:
    """Draw a measure against fleet size. The baselines get a panel with a separate scale.

    If the data also has the measure weighted by energy, a second row of panels shows that.
    """
    rows = [(str(means.columns[2]), "sd", axis_label)]
    if "sd_by_energy" in means:
        rows.append(("profile_length_by_energy_h", "sd_by_energy", "Weighted by energy (h)"))
    is_baseline = means["strategy"].isin(BASELINES)
    widths = [2, 1] if is_baseline.any() else [1]
    caption = f"Mean and standard deviation over seeds. {caption}"
    with style.drawing(caption, height_in=2.2 + 1.6 * len(rows)) as figure:
        grid = figure.subplots(len(rows), len(widths), width_ratios=widths, squeeze=False)
        for (main, *sides), (measure, sd, label) in zip(grid, rows, strict=True):
            _draw_by_size(main, means[~is_baseline], measure, sd)
            main.set_ylabel(label)
            for side in sides:
                _draw_by_size(side, means[is_baseline], measure, sd)
                side.set_ylabel(
                    f"Baselines: {label[0].lower()}{label[1:]}"
                    if len(rows) == 1
                    else "Baselines (h)"
                )
        for axes in grid[-1]:
            axes.set_xlabel("Vehicles (thousands)")
        grid[0, 0].set_title(title)
        handles = [handle for axes in grid[0] for handle in axes.get_legend_handles_labels()[0]]
        if "paper_mean" in means:
            handles.append(
                Line2D(
                    [], [], color=style.GREY, linewidth=0.8, linestyle="--", label="Paper's mean"
                )
            )
        figure.legend(handles=handles, loc="outside upper center", ncols=7, columnspacing=1.2)
    return figure


def _draw_by_size(axes: Axes, means: pd.DataFrame, measure: str, sd: str) -> None:
    """Draw each strategy's means with error bars, and the paper's mean if there is one."""
    step = (means["vehicles"].max() - means["vehicles"].min()) / 140
    names = means["strategy"].unique()
    for number, name in enumerate(names):
        rows = means[means["strategy"] == name]
        # A small sideways shift keeps the error bars apart.
        thousands = (rows["vehicles"] + step * (number - (len(names) - 1) / 2)) / 1000
        look = style.line(name, marked=True)
        if name in BASELINES:
            look["linestyle"] = "-"  # Here, dashes are for the paper's means.
        axes.errorbar(
            thousands, rows[measure], rows[sd].fillna(0), capsize=2, elinewidth=0.7, **look
        )
        if "paper_mean" in rows and rows["paper_mean"].notna().all():
            axes.axhline(
                rows["paper_mean"].iloc[0], color=style.colour(name), linewidth=0.8, linestyle="--"
            )


def _load_figure(loads: pd.DataFrame, caption: str) -> Figure:
    return load_figure(loads.set_index("time_h"), caption, title=_LOAD_TITLE, trim=True)


def daily_figure(daily: pd.DataFrame, caption: str) -> Figure:
    """Draw DP's reduction in each period, on a scale that is logarithmic beyond 100%."""
    days, mean = pd.to_datetime(daily["date"]), daily["cost_reduction_pct"]
    with style.drawing(f"Mean and range over seeds. {caption}", height_in=4.8) as figure:
        above, below = figure.subplots(2, sharex=True, height_ratios=[2.2, 1])
        above.vlines(
            days,
            daily["lowest_pct"],
            daily["highest_pct"],
            color=style.colour("dp"),
            alpha=0.5,
            linewidth=0.8,
        )
        above.plot(days, mean, "o", markersize=2.2, color=style.colour("dp"), label="DP")
        if mean.isna().any():
            above.plot(
                days[mean.isna()],
                [0.03] * int(mean.isna().sum()),
                "x",
                color="black",
                transform=above.get_xaxis_transform(),
                label="No percentage: plug-in cost not positive",
            )
        above.set_yscale("symlog", linthresh=100, linscale=2.5)
        low, high = above.get_ylim()
        ticks = [
            t for t in (-1000, -300, -100, -50, 0, 25, 50, 75, 100, 300, 1000) if low <= t <= high
        ]
        above.set_yticks(ticks, [f"{tick:,}" for tick in ticks])
        above.set(
            title="Figure 6: DP's cost reduction in each two-day period",
            ylabel="Reduction (%)\nlogarithmic beyond 100",
        )
        figure.legend(loc="outside upper right", ncols=2)
        below.bar(days, daily["saving_eur"], width=1, color=style.colour("dp"))
        below.set_ylabel("Saving (EUR)")
        style.date_axis(below)
    return figure


def absence_figure(prices: pd.DataFrame, caption: str) -> Figure:
    """Draw the drivers' price against the share of DP's members that stay away."""
    with style.drawing(f"Bands: one standard deviation over seeds. {caption}") as figure:
        axes = figure.subplots()
        for column, look in (
            ("plug_in", style.line("plug_in")),
            (
                "paper",
                {
                    **style.line("dp"),
                    "label": "DP, the paper's accounting: purchase plus loss on resale",
                },
            ),
            (
                "cash",
                {**style.line("dp"), "label": "DP, cash: purchase less resale", "linestyle": "--"},
            ),
        ):
            mean, sd = prices[f"{column}_eur_mwh"], prices[f"sd_{column}_eur_mwh"]
            axes.plot(prices["absent_pct"], mean, **look)
            axes.fill_between(
                prices["absent_pct"],
                mean - sd,
                mean + sd,
                color=look["color"],
                alpha=0.2,
                linewidth=0,
            )
        plug_in = prices["plug_in_eur_mwh"].mean()
        for share in prices[["paper_break_even_pct", "cash_break_even_pct"]].iloc[0].dropna():
            axes.plot(share, plug_in, "o", color="black")
            axes.annotate(
                f"Break-even: {share:.0f}%",
                (share, plug_in),
                (-4, 7),
                ha="right",
                textcoords="offset points",
            )
        if plug_in > 0:
            axes.set_ylim(0, 2 * plug_in)
        axes.set(
            title="Figure 7: The price that drivers pay when others stay away",
            xlabel="Members that stay away (%)",
            ylabel="Price (EUR/MWh)",
        )
        axes.legend(loc="lower left")
    return figure


def box_figure(counts: pd.DataFrame, caption: str) -> Figure:
    """Draw a fleet's profile lengths and time flexibilities, with the fences of DP and DTF."""
    with style.drawing(f"Numbers count the offers beyond a fence. {caption}") as figure:
        left, right = figure.subplots(1, 2)
        _draw_box(left, counts[counts["quantity"] == "profile_length"], "upper", "dp")
        _draw_box(right, counts[counts["quantity"] == "time_flexibility"], "lower", "dtf")
        left.set(title="(a) DP leaves out long profiles", ylabel="Profile length (h)")
        right.set(title="(b) DTF leaves out low flexibility", ylabel="Time flexibility (h)")
    return figure


def _draw_box(axes: Axes, counts: pd.DataFrame, side: str, strategy: str) -> None:
    """Draw one box plot from counts by value, and mark the fence on this side."""
    marks, values = counts.iloc[0], counts["value_h"]
    inside = values.between(marks["lower_fence_h"], marks["upper_fence_h"])
    box = {
        "q1": marks["lower_quartile_h"],
        "med": marks["median_h"],
        "q3": marks["upper_quartile_h"],
        "whislo": values[inside].min(),
        "whishi": values[inside].max(),
        "fliers": values[~inside],
    }
    axes.bxp([box], widths=0.3, medianprops={"color": "black", "linewidth": 2.5})
    fence = marks[f"{side}_fence_h"]
    axes.axhline(fence, color=style.colour(strategy), linestyle="--")
    axes.annotate(
        f"{side.capitalize()} fence: {fence:g} h", (0.52, fence), (0, 4), textcoords="offset points"
    )
    for value, offers in counts.loc[~inside, ["value_h", "offers"]].itertuples(index=False):
        axes.annotate(f"{offers:,}", (1, value), (8, -3), textcoords="offset points", fontsize=8)
    axes.set_xticks([])


def beyond_figure(shares: pd.DataFrame, caption: str) -> Figure:
    """Draw each strategy's share of the optimal saving, on the average day and in any backtest."""
    titles = {
        "average_day_pct": "Average day, prices known",
        "backtest_pct": "Backtest, earlier prices only",
    }
    titles = {
        column: title for column, title in titles.items() if shares[column].notna().any()
    } or titles
    names = shares["strategy"].tolist()
    with style.drawing(f"Mean and standard deviation over fleets. {caption}") as figure:
        panels = figure.subplots(1, len(titles), sharex=True, sharey=True, squeeze=False)[0]
        for axes, (column, title) in zip(panels, titles.items(), strict=True):
            values = shares[column].fillna(0)
            bars = axes.barh([*map(style.label, names)], values, color=[*map(style.colour, names)])
            sd = shares[f"sd_{column}"].fillna(0)
            axes.hlines(range(len(names)), values - sd, values + sd, color="black")
            labels = ["not run" if pd.isna(value) else f"{value:.1f}" for value in shares[column]]
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axes.bar_label(bars, labels, label_type="center", bbox=box)
            axes.set(title=title, xlabel="Share of the optimal saving (%)")
        panels[0].invert_yaxis()
    return figure


def impact_figure(means: pd.DataFrame, caption: str) -> Figure:
    """Draw the cost reduction against the fleet's size, in a panel for each slope of the impact."""
    slopes = means.groupby("slope")
    with style.drawing(f"Mean and standard deviation over seeds. {caption}") as figure:
        panels = figure.subplots(1, len(slopes), sharex=True, sharey=True)
        for letter, axes, (slope, at_slope) in zip("abc", panels, slopes, strict=True):
            _draw_by_size(axes, at_slope, "cost_reduction_pct", "sd_cost_reduction_pct")
            axes.set(title=f"({letter}) Slope {slope}", xlabel="Vehicles (thousands)")
        panels[0].set_ylabel("Cost reduction (%)")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure


def stated_error_figure(means: pd.DataFrame, caption: str) -> Figure:
    """Draw the saving and the short sessions against the error of the stated departures."""
    looks: dict[Any, dict[str, Any]] = {
        "stated": {"label": "Statements are trusted"},
        "learned": {"label": "Departures and needs are learned", "linestyle": "--", "marker": "o"},
    }
    with style.drawing(f"Mean and standard deviation over seeds. {caption}") as figure:
        saving, short = figure.subplots(1, 2, sharex=True)
        for axes, measure in ((saving, "share_of_optimal_pct"), (short, "short_sessions_pct")):
            for drivers, rows in means.groupby("drivers", sort=False):
                look = style.line("group", marked=True) | looks[drivers]
                errors, sd = rows["stated_error_minutes"], rows[f"sd_{measure}"].fillna(0)
                axes.errorbar(errors, rows[measure], sd, capsize=2, elinewidth=0.7, **look)
            axes.set(xlabel="SD of the stated departure (minutes)", xticks=errors)
        saving.set(title="(a) Saving", ylabel="Share of the optimal saving (%)")
        short.set(title="(b) Sessions left short", ylabel="Over 2 kWh short (% of sessions)")
        short.set_ylim(bottom=-0.03 * short.get_ylim()[1])  # An error bar can reach below zero.
        figure.legend(*saving.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


@dataclass(frozen=True)
class Drawing:
    """A figure's title, the function that draws it, and its caption."""

    title: str
    draw: Callable[[pd.DataFrame, str], Figure]
    caption: str
    """A template that may hold {prices}, {fleets}, {largest} and {shown}."""
    open_question: str = ""
    """A Markdown paragraph. A figure that has one follows it, under "The paper's open questions"."""


def _by_size_drawing(
    title: str, axis_label: str, caption: str = "", open_question: str = ""
) -> Drawing:
    draw = partial(by_size_figure, title, axis_label)
    return Drawing(title, draw, "{fleets}. " + caption, open_question)


FIGURES = {
    "fig1_offer_and_order": Drawing(
        "Figure 1: An offer and its order", offer_figure, "The paper's Figure 1."
    ),
    "fig2_alignments": Drawing("Figure 2: Alignments", alignments_figure, "The paper's Figure 2."),
    "fig3_fences": Drawing(
        "Figure 3: The fences of DP and DTF",
        fences_figure,
        "After the paper's Figure 3. The six offers are ours, chosen to have the fences that its "
        "text gives.",
    ),
    "fig4a_time_flexibility": _by_size_drawing(
        "Figure 4a: Mean time flexibility", "Time flexibility (h)", _OF_ORDERS
    ),
    "fig4b_profile_length": _by_size_drawing(
        "Figure 4b: Mean profile length", "Plain mean length (h)", _OF_ORDERS
    ),
    "fig4c_participation": _by_size_drawing(
        "Figure 4c: Participation", "Participation (% of vehicles)"
    ),
    "fig4d_traded_energy": _by_size_drawing(
        "Figure 4d: Traded energy", "Traded energy (% of need)"
    ),
    "fig5a_processing_time": _by_size_drawing(
        "Figure 5a: Processing time", "Processing time (s)", "Processor time, without compilation."
    ),
    "fig5b_initialisation_phases": _by_size_drawing(
        "Figure 5b: Initialisation phases", "Number of phases"
    ),
    "fig5c_load": Drawing(_LOAD_TITLE, _load_figure, "{shown} Prices: {prices}."),
    "fig5d_cost_reduction": _by_size_drawing(
        "Figure 5d: Cost reduction", "Cost reduction (%)", "Prices: {prices}."
    ),
    "fig6_daily_reduction": Drawing(
        "Figure 6: DP's daily cost reduction",
        daily_figure,
        "{largest} vehicles. Prices: {prices}.",
    ),
    "fig7_absence": Drawing(
        "Figure 7: Vehicles that stay away",
        absence_figure,
        "{largest} vehicles. Prices: {prices}.",
    ),
    "box_plots": Drawing("Not in the paper: the fences on a whole fleet", box_figure, "{shown}"),
    "beyond": Drawing(
        "Not in the paper: flexagg's own strategies",
        beyond_figure,
        "{largest} vehicles. Prices: {prices}.",
    ),
    "open_impact": Drawing(
        "A fleet that moves the price",
        impact_figure,
        "The slopes are estimates, in EUR/MWh for each 100 MW. A smaller fleet at a steeper slope "
        f"stands in for each size. {_SHIPPED_SWEEP}",
        open_question="The paper takes the prices as given. Here each slot's price rises by a slope "
        "times the fleet's load, for plug-in too. **The slopes are estimates**, from regressions of "
        "recent night prices on residual load; they are not taken from bid curves, and the steepest "
        "is probably too steep for 2017. The rise depends on the slope times the size, so a fleet "
        "of the paper's largest size at a steeper slope stands in for each larger one; "
        "results/max-energy.md checks that on a million vehicles. LP, DP and DTF ignore the impact, "
        "and DP's short orders make a peak. Group allows for it, and plans on the very prices that "
        "it is settled at. A reduction can grow with the size, since plug-in's peak gets dearer. "
        "The runs are those of configs/sweep-impact.yaml.",
    ),
    "open_energy_gap": _by_size_drawing(
        "Each heuristic's gap to the bound",
        "Members' energy below the bound (%)",
        "The bound holds for any valid flat orders.",
        open_question="The paper maximises the energy in orders, but does not measure how far its "
        "heuristics are from the maximum. The figure compares the energy of their members with a "
        "proven upper bound, on the fleets of Figure 4. Max energy is flexagg's solver for the same "
        "problem. Where its gap is zero, the bound is the optimum, and the other gaps are exact. "
        "More energy need not save more money: results/max-energy.md has the savings, and smaller "
        "fleets.",
    ),
    "open_stated_error": Drawing(
        "Drivers who misstate their departure",
        stated_error_figure,
        f"Replays of Group on the market nordpool. {_SHIPPED_SWEEP}",
        open_question="The paper knows every departure. Here each driver states one with a Gaussian "
        "error, and a replay bids for a forecast and charges each car as it arrives. Every day has "
        "the same prices, so the price forecast is exact. Energy that is not delivered saves "
        "nothing. The paper's drivers leave after 05:00, when the cheapest hours are over, and have "
        "no names, so only the fleet's habits can be learned. Real drivers cost more: see "
        "results/drivers.md. The runs are those of configs/sweep-drivers.yaml.",
    ),
}
