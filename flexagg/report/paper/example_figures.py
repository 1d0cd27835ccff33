"""The figures that explain the method: the paper's worked examples, and a fleet's box plots."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexagg.report import style

_OFFER_COLOUR, _ORDER_COLOUR = "#BBBBBB", "#555555"
_OUTLINE_COLOUR = "#EE7733"
_ROLE_LABELS = {"left out": "excluded", "starts": "first offer"}
_HOUR_BAR: dict[str, Any] = {"width": 1, "align": "edge"}


def offer_figure(hours: pd.DataFrame, caption: str) -> Figure:
    """Draw one vehicle's flex-offer, and the flexible order that would buy its energy."""
    time_h = hours["time_h"]
    with style.drawing(caption, height_in=4.2) as figure:
        panels = figure.subplot_mosaic(
            [["offer", "price"], ["offer", "order"]], height_ratios=[2, 3], sharex=True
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
                ("order_activated_kw", "As activated by the auction"),
                ("order_at_plug_in_kw", "If started at plug-in"),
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
                color=_OUTLINE_COLOUR,
                linestyle="--",
                linewidth=1.5,
                label=outlined[1],
            )
            axes.set(ylabel="Power (kW)", ylim=(0, 5.6))
            style.clock_axis(axes, 0, len(hours), most_steps=5)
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
    with style.drawing(caption, height_in=4.6) as figure:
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
                axes.text(6.9, 1.5, name, ha="right", va="center")
                axes.set(ylim=(0, 2.9), yticks=[0, 1, 2])
            grid[0, column].set_title(title)
            style.clock_axis(grid[-1, column], 0, 7, most_steps=4)
        figure.supylabel("Power (kW)", fontsize=9)
    return figure


def fences_figure(offers: pd.DataFrame, caption: str) -> Figure:
    """Draw six offers, and for DP and DTF the fence, the excluded offer and the first offer."""
    names, lengths_h = offers["offer"], offers["profile_length_h"]
    with style.drawing(caption, height_in=3.5) as figure:
        shapes, left, right = figure.subplots(1, 3, sharey=True, width_ratios=[1.2, 1, 1])
        shapes.barh(names, lengths_h, height=0.5, color=_OFFER_COLOUR)
        ends_h = lengths_h + offers["time_flexibility_h"]
        for row, (length_h, end_h) in enumerate(zip(lengths_h, ends_h, strict=True)):
            arrow = {"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0}
            shapes.annotate("", (end_h, row), (length_h, row), arrowprops=arrow)
        shapes.set(
            title="(a) Six offers",
            xlabel="Time after the earliest start (h)",
            xlim=(0, ends_h.max() + 1),
        )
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
                        _ROLE_LABELS[role],
                        (value, row),
                        (0, 7) if role == "left out" else (7, -3),
                        textcoords="offset points",
                        ha="center" if role == "left out" else "left",
                        fontsize=8,
                    )
            words = quantity.replace("_", " ").capitalize()
            axes.set(
                title=f"({letter}) {label}",
                xlabel=f"{words} (h)",
                xlim=(-0.08 * values.max(), 1.35 * values.max()),
            )
            axes.tick_params(left=False)
            axes.locator_params("x", integer=True, nbins=6)
    return figure


def box_figure(counts: pd.DataFrame, caption: str) -> Figure:
    """Draw a fleet's profile lengths and time flexibilities, with the fences of DP and DTF."""
    with style.drawing(caption, height_in=4.2) as figure:
        left, right = figure.subplots(1, 2)
        _draw_box(left, counts[counts["quantity"] == "profile_length"], "upper", "dp")
        _draw_box(right, counts[counts["quantity"] == "time_flexibility"], "lower", "dtf")
        left.set(title="(a) DP excludes long profiles", ylabel="Profile length (h)")
        right.set(title="(b) DTF excludes inflexible offers", ylabel="Time flexibility (h)")
    return figure


def _draw_box(axes: Axes, counts: pd.DataFrame, side: str, strategy: str) -> None:
    """Draw one box plot from counts by value, and mark the fence and the outliers on this side."""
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
    axes.bxp([box], widths=0.2, medianprops={"color": "black", "linewidth": 2.5})
    fence = marks[f"{side}_fence_h"]
    axes.axhline(fence, color=style.colour(strategy), linestyle="--")
    axes.annotate(
        f"{side.capitalize()} fence: {fence:g} h", (0.52, fence), (0, 4), textcoords="offset points"
    )
    excluded = values[values > fence if side == "upper" else values < fence]
    axes.plot([1] * len(excluded), excluded, "o", markersize=6, color=style.colour(strategy))
    for value, offers in counts.loc[~inside, ["value_h", "offers"]].itertuples(index=False):
        axes.annotate(
            f"{offers:,} offers", (1, value), (8, -3), textcoords="offset points", fontsize=8
        )
    axes.set_xticks([])
