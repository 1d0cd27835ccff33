"""Each strategy's saving, added up over a backtest."""

import pandas as pd
from matplotlib.figure import Figure

from flexagg.report import style


def cumulative_figure(cumulative_eur: pd.DataFrame, caption: str) -> Figure:
    """Dates down and strategies across. The scale is that of the strategies that save."""
    days = pd.to_datetime(cumulative_eur.index)
    top = cumulative_eur["optimal"].max()
    below_scale = [
        style.label(name)
        for name in cumulative_eur.columns
        if cumulative_eur[name].min() < -0.2 * top
    ]
    if below_scale and top > 0:
        caption = f"Losses run off the scale: {', '.join(below_scale)}. {caption}"
    with style.drawing(caption) as figure:
        axes = figure.subplots()
        for name in cumulative_eur.columns.drop("plug_in"):
            axes.plot(days, cumulative_eur[name] / 1000, **style.line(name, marked=len(days) < 10))
        if below_scale and top > 0:
            axes.set_ylim(-0.2 * top / 1000, 1.05 * top / 1000)
        axes.set(
            title="Cumulative saving against charging at plug-in", ylabel="Saving (thousand EUR)"
        )
        style.date_axis(axes)
        figure.legend(loc="outside right center")
    return figure
