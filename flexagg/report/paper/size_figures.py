"""The figures that show a measure against the size of the fleet.

Their data has a row for each strategy and size, with the measure in the third column.
"""

import textwrap
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from flexagg.report import style
from flexagg.strategies.paper.start_alignment import BASELINES

_SIZE_LABEL = "Fleet size (thousands of vehicles)"
_DESCRIPTIONS = {
    "sa": "start alignment",
    "sag": "start alignment with grouping",
    "lp": "longest profile",
    "dp": "dynamic profile",
    "dtf": "dynamic time flexibility",
    "optimal": "every car at its cheapest time",
}
_PAPER_LINE: dict[str, Any] = {"color": "black", "linewidth": 0.9, "linestyle": (0, (4, 2))}
_BAND_ALPHA = 0.18
_PANEL_WIDTH_IN = 1.13


def lines_figure(
    title: str, axis_label: str, means: pd.DataFrame, caption: str, *, logarithmic: bool = False
) -> Figure:
    """Draw a line for each strategy, all on one axis."""
    with style.drawing(caption, height_in=4.3) as figure:
        axes = figure.subplots()
        _draw_lines(axes, means, str(means.columns[2]), "sd")
        axes.set(title=title, xlabel=_SIZE_LABEL, ylabel=axis_label)
        if logarithmic:
            _logarithmic_y_axis(axes)
        else:
            _include_zero(axes)
        _strategy_legend(figure, axes)
    return figure


def profile_length_figure(title: str, means: pd.DataFrame, caption: str) -> Figure:
    """Draw the orders' mean length, unweighted and weighted by their energy, on one scale."""
    with style.drawing(caption, height_in=4.4) as figure:
        body = _below_title(figure, title)
        plain, weighted = body.subplots(1, 2, sharey=True)
        _draw_lines(plain, means, "profile_length_h", "sd")
        _draw_lines(weighted, means, "profile_length_by_energy_h", "sd_by_energy")
        plain.set(title="Unweighted", xlabel=_SIZE_LABEL, ylabel="Profile length (h)")
        weighted.set(title="Weighted by each order's energy", xlabel=_SIZE_LABEL)
        _include_zero(plain)
        _strategy_legend(body, plain)
    return figure


def panels_figure(
    title: str, axis_label: str, means: pd.DataFrame, caption: str, *, one_scale: bool = False
) -> Figure:
    """Draw each strategy in a panel of its own, with the paper's mean if it gives one.

    The baselines come last. They have a second, labelled scale, unless `one_scale` is set.
    """
    measure = str(means.columns[2])
    names = sorted(means["strategy"].unique(), key=lambda name: name in BASELINES)
    width_in = max(style.TEXT_WIDTH_IN, _PANEL_WIDTH_IN * len(names))
    with style.drawing(caption, height_in=4.7, width_in=width_in) as figure:
        body = _below_title(figure, title)
        first_on_scale: dict[bool, Axes] = {}
        panels = body.subplots(1, max(len(names), 1), squeeze=False)[0]
        for axes, name in zip(panels, names, strict=False):
            on_second_scale = name in BASELINES and not one_scale
            first = first_on_scale.setdefault(on_second_scale, axes)
            if axes is first:
                axes.set_ylabel(
                    "Baselines, on a different scale" if on_second_scale else axis_label
                )
            else:
                axes.sharey(first)
                axes.tick_params(labelleft=False)
            _draw_panel(axes, name, means[means["strategy"] == name], measure)
            if one_scale:
                axes.axhline(0, color=style.GREY, linewidth=0.8, zorder=1)
        if True in first_on_scale:
            _include_zero(first_on_scale[True])
        body.supxlabel(_SIZE_LABEL, fontsize=9)
        entries = {
            "flexagg: mean over fleets": Line2D([], [], color=style.GREY, marker="o", markersize=3),
            "± 1 standard deviation": Patch(color=style.GREY, alpha=_BAND_ALPHA, linewidth=0),
        }
        if "paper_mean" in means:
            entries["Paper: mean over all sizes"] = Line2D([], [], **_PAPER_LINE)
        body.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=3)
    return figure


def impact_figure(means: pd.DataFrame, caption: str) -> Figure:
    """Draw the cost reduction against the fleet's size, in a panel for each slope of the impact."""
    slopes = means.groupby("slope")
    with style.drawing(caption, height_in=4.3) as figure:
        panels = figure.subplots(1, len(slopes), sharex=True, sharey=True)
        for letter, axes, (slope, at_slope) in zip("abc", panels, slopes, strict=True):
            # Group nearly equals the optimum, so the optimum is a wide line that shows beneath it.
            is_optimal = at_slope["strategy"] == "optimal"
            optimal = at_slope[is_optimal]
            axes.plot(
                optimal["vehicles"] / 1000,
                optimal["cost_reduction_pct"],
                color="#BBBBBB",
                linewidth=7,
                label=style.label("optimal"),
            )
            _draw_lines(axes, at_slope[~is_optimal], "cost_reduction_pct", "sd_cost_reduction_pct")
            axes.set(title=f"({letter}) Slope {slope}", xscale="log")
            axes.xaxis.set_major_formatter("{x:,g}")
        panels[0].xaxis.set_major_locator(LogLocator(subs=(1, 4)))
        panels[0].minorticks_off()
        panels[0].set_ylabel("Cost reduction (%)")
        panels[len(panels) // 2].set_xlabel("Fleet size (thousands of vehicles, logarithmic)")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure


def draw_mean_and_band(
    axes: Axes, x: "pd.Series[float]", mean: "pd.Series[float]", sd: "pd.Series[float]", **look: Any
) -> None:
    """Draw a line of means in a band of one standard deviation. A single mean gets an error bar."""
    axes.plot(x, mean, **look)
    if len(mean) == 1:
        axes.vlines(x, mean - sd, mean + sd, color=look["color"], linewidth=0.8)
    else:
        axes.fill_between(x, mean - sd, mean + sd, color=look["color"], alpha=_BAND_ALPHA, lw=0)


def _draw_lines(axes: Axes, means: pd.DataFrame, measure: str, sd: str) -> None:
    """Draw each strategy's means and their band."""
    for name, rows in means.groupby("strategy", sort=False):
        look = style.line(str(name), marked=True)
        draw_mean_and_band(axes, rows["vehicles"] / 1000, rows[measure], rows[sd], **look)


def _draw_panel(axes: Axes, name: str, rows: pd.DataFrame, measure: str) -> None:
    """Draw one strategy beside the paper's mean, and print both means above the panel."""
    look = style.line(name, marked=True) | {"linestyle": "-", "markersize": 3.5}
    draw_mean_and_band(axes, rows["vehicles"] / 1000, rows[measure], rows["sd"], **look)
    unit = "%" if measure.endswith("_pct") else f" {measure.rpartition('_')[2]}"
    numbers = f"flexagg: {rows[measure].mean():.1f}{unit}"
    if "paper_mean" in rows and rows["paper_mean"].notna().all():
        axes.axhline(rows["paper_mean"].iloc[0], **_PAPER_LINE)
        numbers += f"\nPaper: {rows['paper_mean'].iloc[0]:.1f}{unit}"
    elif "paper_mean" in rows:
        numbers += "\nPaper: not given"
    above: dict[str, Any] = {
        "xycoords": "axes fraction",
        "textcoords": "offset points",
        "fontsize": 7.5,
        "in_layout": False,
    }
    title_pad = 47 if "paper_mean" in rows else 38
    description = textwrap.fill(_DESCRIPTIONS.get(name, ""), 16)
    axes.annotate(description, (0, 1), (0, title_pad - 4), va="top", color="#666666", **above)
    axes.annotate(numbers.replace("-", "\N{MINUS SIGN}"), (0, 1), (0, 4), va="bottom", **above)
    title = style.label(name)
    size = min(10, 100 / len(title))  # A plugin's long name shrinks to the panel's width.
    axes.set_title(title, pad=title_pad, fontsize=size, fontweight="bold")
    axes.set_xlim(0, 1.1 * rows["vehicles"].max() / 1000)
    axes.locator_params("x", nbins=3)


def _below_title(figure: Figure, title: str) -> SubFigure:
    """Title the figure, and return the area in which a legend overlaps neither title nor caption."""
    figure.suptitle(title, x=0.01, ha="left", fontsize=10)
    return figure.add_subfigure(figure.add_gridspec()[0])


def _strategy_legend(figure: FigureBase, axes: Axes) -> None:
    """Put a legend above the figure that spells out the paper's abbreviations."""
    spelled = {style.label(n): f"{style.label(n)}: {words}" for n, words in _DESCRIPTIONS.items()}
    handles, labels = axes.get_legend_handles_labels()
    labels = [spelled.get(label, label) for label in labels]
    figure.legend(handles, labels, loc="outside upper center", ncols=3, fontsize=8.5)


def _include_zero(axes: Axes) -> None:
    """Extend the vertical axis to just below zero, so that heights are in proportion."""
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -0.02 * high), high)


def _logarithmic_y_axis(axes: Axes) -> None:
    """Make the vertical axis logarithmic, with plain numbers at 1, 2 and 5 times each power of 10."""
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
