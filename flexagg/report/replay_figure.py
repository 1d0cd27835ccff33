"""Each strategy's saving against its imbalance."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexagg.report import style


def saving_figure(summary: pd.DataFrame, caption: str) -> Figure:
    """Draw `Replay.summary()`. The best strategies lie at the upper left."""
    with style.drawing(f"Bars are 95% intervals, given from 28 days on. {caption}") as figure:
        draw_saving_against_imbalance(figure.subplots(), summary)
        figure.axes[0].set_title("Saving against imbalance")
        figure.legend(loc="outside right center")
    return figure


def draw_saving_against_imbalance(axes: Axes, summary: pd.DataFrame) -> None:
    """Draw a point for each strategy of a summary, below a line for the optimum."""
    axes.axhline(100, **style.line("optimal"))
    for name, row in summary.drop(["plug_in", "optimal"], errors="ignore").iterrows():
        look = {**style.line(str(name), marked=True), "linestyle": "none", "markersize": 7}
        axes.vlines(
            row["imbalance_pct"],
            row["share_low_pct"],
            row["share_high_pct"],
            look["color"],
            linewidth=0.8,
        )
        axes.plot(row["imbalance_pct"], row["share_of_optimal_pct"], **look)
    axes.set(xlabel="Imbalance (% of the energy)", ylabel="Share of the optimal saving (%)")
    if summary["imbalance_pct"].max() > 100:  # SA buys many times the energy that it needs.
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set_xlim(0, 1.08 * axes.get_xlim()[1])
