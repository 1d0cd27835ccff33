"""The figures of results that are not shown against the size of the fleet."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from flexagg.model.fleet import PERIOD_H
from flexagg.report import style
from flexagg.report.figures import draw_price
from flexagg.report.paper.size_figures import draw_mean_and_band
from flexagg.strategies.paper.start_alignment import BASELINES
from flexagg.studies.backtest import WARM_UP_PERIODS

_PLUG_IN_COLOUR = "#D4D4D4"
_LOAD_COLUMNS = 2
_AVERAGE_DAY_TIE = (
    "On the average day the cheapest hours are known in advance, so the strategies that move every "
    "vehicle to those hours tie at 100%."
)


def load_panels_figure(title: str, loads: pd.DataFrame, caption: str) -> Figure:
    """Draw each strategy's load in a panel of its own, under the price and over plug-in's load.

    The panels share one scale, and leave out the hours before and after all charging.
    """
    edges_h = np.append(loads["time_h"], PERIOD_H)
    loads_mw = loads.filter(regex="_mw$").rename(columns=lambda name: name.removesuffix("_mw"))
    charging = np.flatnonzero((loads_mw > 1e-9).any(axis=1))
    first, last = charging[[0, -1]] if len(charging) else (0, len(loads) - 1)
    references = (*BASELINES, "optimal")
    names = sorted(loads_mw.columns.drop("plug_in"), key=lambda name: name not in references)
    rows = math.ceil(len(names) / _LOAD_COLUMNS)
    with style.drawing(caption, height_in=2.7 + 1.3 * rows) as figure:
        figure.suptitle(title, x=0.01, ha="left", fontsize=10)
        grid = figure.subplots(
            1 + rows, _LOAD_COLUMNS, sharex=True, sharey="row", height_ratios=[0.75, *[1] * rows]
        )
        for above, below in zip(grid[0], grid[-1], strict=True):
            draw_price(above, edges_h[first : last + 2], loads["price_eur_mwh"][first : last + 1])
            above.set_title("Day-ahead price", fontsize=9)
            begin_h, end_h = math.floor(edges_h[first]), math.ceil(edges_h[last + 1])
            style.clock_axis(below, begin_h, end_h, most_steps=4)
        grid[0, 0].set_ylabel("EUR/MWh")
        # Plug-in fills the last panel if that would be empty.
        for axes, name in zip(grid[1:].T.flat, [*names, "plug_in"], strict=False):
            axes.stairs(loads_mw["plug_in"], edges_h, fill=True, color=_PLUG_IN_COLOUR)
            axes.stairs(loads_mw[name], edges_h, color=style.colour(name), linewidth=1.8)
            axes.set_title(f"{style.label(name)}: peak {loads_mw[name].max():,.1f} MW", fontsize=9)
            axes.set_ylim(0, 1.08 * loads_mw.to_numpy().max() or 1)
        for axes in grid[1:, 0]:
            axes.set_ylabel("Load (MW)")
        plug_in = f"Plug-in: peak {loads_mw['plug_in'].max():,.1f} MW"
        grid[1, 0].legend([Patch(color=_PLUG_IN_COLOUR)], [plug_in], loc="upper left")
    return figure


def daily_figure(title: str, daily: pd.DataFrame, caption: str) -> Figure:
    """Draw DP's reduction in each period, on a scale that is logarithmic beyond 100%."""
    days, mean = pd.to_datetime(daily["date"]), daily["cost_reduction_pct"]
    colour = style.colour("dp")
    with style.drawing(caption, height_in=5.6) as figure:
        above, below = figure.subplots(2, sharex=True, height_ratios=[2.6, 1])
        above.vlines(days, daily["lowest_pct"], daily["highest_pct"], colour, alpha=0.5, lw=0.8)
        above.plot(days, mean, "o", markersize=2.2, color=colour, label="DP")
        if mean.isna().any():
            above.vlines(
                days[mean.isna()],
                0,
                1,
                color=style.GREY,
                linestyle=":",
                linewidth=1,
                transform=above.get_xaxis_transform(),
                label="No percentage: the plug-in cost is zero or negative",
            )
        above.set_yscale("symlog", linthresh=100, linscale=1.5)
        low, high = above.get_ylim()
        ticks = [t for t in (-1000, -300, -100, -50, 0, 50, 100, 300, 1000) if low <= t <= high]
        above.set_yticks(ticks, [f"{tick:,}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
        above.set(title=title, ylabel="Cost reduction (%),\nlogarithmic beyond ±100")
        figure.legend(loc="outside upper right", ncols=2)
        below.bar(days, daily["saving_eur"], width=1, color=colour)
        below.set_ylabel("Saving (EUR)")
        below.yaxis.set_major_formatter("{x:,g}")
        style.date_axis(below)
    return figure


def absence_figure(title: str, prices: pd.DataFrame, caption: str) -> Figure:
    """Draw the drivers' price against the share of DP's members that are absent."""
    looks = {
        "plug_in": style.line("plug_in"),
        "paper": style.line("dp")
        | {"label": "DP, the paper's accounting: purchase cost plus the loss on resale"},
        "cash": style.line("dp")
        | {"label": "DP, cash flow: purchase cost minus the resale revenue", "linestyle": "--"},
    }
    with style.drawing(caption, height_in=4.2) as figure:
        axes = figure.subplots()
        for column, look in looks.items():
            mean, sd = prices[f"{column}_eur_mwh"], prices[f"sd_{column}_eur_mwh"]
            draw_mean_and_band(axes, prices["absent_pct"], mean, sd, **look)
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
            title=title,
            xlabel="Absent vehicles (% of the vehicles in orders)",
            ylabel="Price for the other drivers (EUR/MWh)",
        )
        axes.legend(loc="lower left")
    return figure


def beyond_figure(shares: pd.DataFrame, caption: str) -> Figure:
    """Draw each strategy's share of the optimal saving in the backtest, beside the average day's.

    The backtest gets the bars, since the average day cannot tell the best strategies apart.
    Without a backtest, the bars are the average day's, and the title says so.
    """
    has_backtest = shares["backtest_pct"].notna().any()
    columns = {"backtest_pct": "Backtest"} if has_backtest else {}
    columns["average_day_pct"] = "Average day"
    in_bars, names = next(iter(columns)), shares["strategy"].tolist()
    method = _backtest_method(shares) if has_backtest else "No backtest was run."
    with style.drawing(f"{method} {_AVERAGE_DAY_TIE} {caption}", height_in=4.9) as figure:
        axes, numbers = figure.subplots(1, 2, sharey=True, width_ratios=[3.7, len(columns)])
        rows, values, sd = np.arange(len(names)), shares[in_bars], shares[f"sd_{in_bars}"]
        axes.barh(rows, values, height=0.7, color=[*map(style.colour, names)], alpha=0.75)
        # The error bars lie below the middle, clear of the average day's markers.
        axes.hlines(rows + 0.2, values - sd, values + sd, color="black", linewidth=1)
        axes.set_yticks(rows, [*map(style.label, names)])
        axes.set(xlabel="Share of the optimal saving (%)", ylim=(len(names) - 0.5, -0.5))
        axes.set_title("Backtest and average day" if has_backtest else "Average day only")
        axes.grid(axis="y", visible=False)
        if has_backtest:
            look: dict[str, Any] = {"color": "black", "markerfacecolor": "white"}
            handles = [
                Patch(color=style.GREY, alpha=0.75),
                *axes.plot(shares["average_day_pct"], rows - 0.1, "D", **look),
            ]
            labels = ["Backtest: bids use earlier prices only", "Average day: prices are known"]
            figure.legend(handles, labels, loc="outside upper center", ncols=2)
        _print_shares(numbers, shares, columns)
    return figure


def _backtest_method(shares: pd.DataFrame) -> str:
    """Describe the backtest, and name the strategies that it ran on fewer fleets than the others."""
    text = (
        "The backtest uses the actual prices of every day in the price file. It bids day by day, and "
        f"sums the savings after a warm-up of {WARM_UP_PERIODS} periods."
    )
    fleets = shares["backtest_fleets"]
    if fewer := [*map(style.label, shares["strategy"][fleets < fleets.max()])]:
        text += (
            f" It uses {fleets.max():.0f} fleets, or {fleets.min():.0f} for {' and '.join(fewer)}."
        )
    return text


def _print_shares(axes: Axes, shares: pd.DataFrame, headings: dict[str, str]) -> None:
    """Print these columns of shares as a table, each mean with its standard deviation."""
    for position, (column, heading) in enumerate(headings.items(), start=1):
        axes.annotate(heading, (position, -0.5), ha="right", va="bottom", annotation_clip=False)
        for row, (mean, sd) in enumerate(zip(shares[column], shares[f"sd_{column}"], strict=True)):
            spread = "" if pd.isna(sd) else f" ± {sd:.1f}"
            text = "not run" if pd.isna(mean) else f"{mean:.1f}{spread}"
            axes.text(position, row, text, ha="right", va="center", fontsize=8.5)
    axes.set_xlim(0.1, len(headings))
    axes.set_axis_off()


def stated_error_figure(means: pd.DataFrame, caption: str) -> Figure:
    """Draw the saving and the short sessions against the error of the stated departures."""
    looks: dict[Any, dict[str, Any]] = {
        "stated": {"label": "Stated departures are trusted"},
        "learned": {
            "label": "Departures and energy needs are learned",
            "color": "#0077BB",
            "linestyle": "--",
            "marker": "o",
        },
    }
    with style.drawing(caption, height_in=4.1) as figure:
        saving, short = figure.subplots(1, 2, sharex=True)
        for axes, measure in ((saving, "share_of_optimal_pct"), (short, "short_sessions_pct")):
            for drivers, rows in means.groupby("drivers", sort=False):
                look = style.line("group", marked=True) | looks[drivers]
                errors = rows["stated_error_minutes"]
                draw_mean_and_band(axes, errors, rows[measure], rows[f"sd_{measure}"], **look)
            axes.set(xlabel="Error of the stated departure\n(standard deviation, minutes)")
            axes.set_xticks(errors)
        saving.set(title="(a) Saving", ylabel="Share of the optimal saving (%)")
        short.set(title="(b) Sessions left short", ylabel="Over 2 kWh short (% of sessions)")
        short.set_ylim(bottom=-0.03 * short.get_ylim()[1])  # A band can reach below zero.
        figure.legend(*saving.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
