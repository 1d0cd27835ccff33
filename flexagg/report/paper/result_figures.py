"""Figures of measurements. Each takes the data that is saved beside it, and a caption."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flexagg.report import style
from flexagg.strategies.paper.start_alignment import BASELINES


def by_size_figure(title: str, unit: str, means: pd.DataFrame, caption: str) -> Figure:
    """A measure against fleet size. The baselines get a scale of their own."""
    measure = str(means.columns[2])
    is_baseline = means["strategy"].isin(BASELINES)
    with style.drawing(f"Mean and standard deviation over seeds. {caption}") as figure:
        if is_baseline.any():
            main, side = figure.subplots(1, 2, width_ratios=[2, 1])
            _lines(side, means[is_baseline], measure)
            side.set(title="Baselines", ylabel=f"{title} ({unit})")
        else:
            main = figure.subplots()
        _lines(main, means[~is_baseline], measure)
        main.set(title=title, ylabel=f"{title} ({unit})")
        handles = [handle for axes in figure.axes for handle in axes.get_legend_handles_labels()[0]]
        if "paper_mean" in means:
            handles.append(
                Line2D(
                    [], [], color=style.GREY, linewidth=0.8, linestyle="--", label="Paper's mean"
                )
            )
        figure.legend(handles=handles, loc="outside upper center", ncols=7, columnspacing=1.2)
    return figure


def _lines(axes: Axes, means: pd.DataFrame, measure: str) -> None:
    step = (means["vehicles"].max() - means["vehicles"].min()) / 140
    names = means["strategy"].unique()
    for number, name in enumerate(names):
        rows = means[means["strategy"] == name]
        # A small sideways shift keeps the error bars apart.
        thousands = (rows["vehicles"] + step * (number - (len(names) - 1) / 2)) / 1000
        look = style.line(name, marked=True)
        axes.errorbar(
            thousands, rows[measure], rows["sd"].fillna(0), capsize=2, elinewidth=0.7, **look
        )
        if "paper_mean" in rows and rows["paper_mean"].notna().all():
            axes.axhline(
                rows["paper_mean"].iloc[0], color=style.colour(name), linewidth=0.8, linestyle="--"
            )
    axes.set_xlabel("Fleet size (thousand vehicles)")


def absence_figure(prices: pd.DataFrame, caption: str) -> Figure:
    """The drivers' price against the share of DP's members that stay away."""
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
            title="The price that drivers pay when others stay away",
            xlabel="Members that stay away (%)",
            ylabel="Price (EUR/MWh)",
        )
        axes.legend(loc="lower left")
    return figure


def daily_figure(daily: pd.DataFrame, caption: str) -> Figure:
    """DP's reduction in each period: linear up to 100%, logarithmic beyond."""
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
            t
            for t in (-3000, -1000, -300, -100, -50, 0, 25, 50, 75, 100, 300, 1000, 3000)
            if low <= t <= high
        ]
        above.set_yticks(ticks, [f"{tick:,}" for tick in ticks])
        above.set(
            title="DP's cost reduction in each two-day period",
            ylabel="Reduction (%; logarithmic beyond 100)",
        )
        figure.legend(loc="outside upper right", ncols=2)
        below.bar(days, daily["saving_eur"], width=1, color=style.colour("dp"))
        below.set_ylabel("Saving (EUR)")
        style.date_axis(below)
    return figure


def beyond_figure(shares: pd.DataFrame, caption: str) -> Figure:
    """Each strategy's share of the optimal saving: on the average day, and in the backtest if run."""
    titles = {
        "average_day_pct": "Average day, prices known",
        "backtest_pct": "Backtest, earlier prices only",
    }
    titles = {
        column: title for column, title in titles.items() if shares[column].notna().any()
    } or titles
    names = shares["strategy"].tolist()
    with style.drawing(caption, height_in=3.2) as figure:
        panels = figure.subplots(1, len(titles), sharex=True, sharey=True, squeeze=False)[0]
        for axes, (column, title) in zip(panels, titles.items(), strict=True):
            values = shares[column].fillna(0)
            bars = axes.barh([*map(style.label, names)], values, color=[*map(style.colour, names)])
            if column == "backtest_pct":
                axes.hlines(range(len(names)), shares["low_pct"], shares["high_pct"], color="black")
                title += " (95% interval)"
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axes.bar_label(bars, fmt="%.1f", label_type="center", bbox=box)
            axes.set(title=title, xlabel="Share of the optimal saving (%)")
        panels[0].invert_yaxis()
    return figure
