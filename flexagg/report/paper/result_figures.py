"""Draw the measurements. Each function takes the data saved beside it, and a caption."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flexagg.report import style
from flexagg.strategies.paper.start_alignment import BASELINES


def by_size_figure(title: str, axis_label: str, means: pd.DataFrame, caption: str) -> Figure:
    """Draw a measure against fleet size. The baselines get a panel with a scale of its own.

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
            _lines(main, means[~is_baseline], measure, sd)
            main.set_ylabel(label)
            for side in sides:
                _lines(side, means[is_baseline], measure, sd)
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


def _lines(axes: Axes, means: pd.DataFrame, measure: str, sd: str) -> None:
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
