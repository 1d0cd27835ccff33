"""Draw each strategy's saving, added up over a backtest."""

import pandas as pd
from matplotlib.figure import Figure

from flexagg.report import style

_MAX_LOSS_SHARE = 0.2
"""The axis shows losses down to this share of the highest optimal saving."""
_MAX_MARKED_DAYS = 9


def cumulative_figure(cumulative_eur: pd.DataFrame, caption: str) -> Figure:
    """Draw cumulative savings in EUR from a table with a row per date and a column per strategy.

    The table must include `plug_in` and `optimal`. Large losses run off the axis, so that the
    savings stay readable, and the caption names those strategies.
    """
    days = pd.to_datetime(cumulative_eur.index)
    top_eur = cumulative_eur["optimal"].max()
    bottom_eur = -_MAX_LOSS_SHARE * top_eur
    below_scale = [
        style.label(name)
        for name in cumulative_eur.columns
        if cumulative_eur[name].min() < bottom_eur
    ]
    cut_off = bool(below_scale) and top_eur > 0
    if cut_off:
        caption = f"Losses run off the scale: {', '.join(below_scale)}. {caption}"
    marked = len(days) <= _MAX_MARKED_DAYS
    with style.drawing(caption) as figure:
        axes = figure.subplots()
        for name in cumulative_eur.columns.drop("plug_in"):
            axes.plot(days, cumulative_eur[name] / 1000, **style.line(name, marked=marked))
        if cut_off:
            axes.set_ylim(bottom_eur / 1000, 1.05 * top_eur / 1000)
        axes.set(
            title="Cumulative saving against charging at plug-in", ylabel="Saving (thousand EUR)"
        )
        style.date_axis(axes)
        figure.legend(loc="outside right center")
    return figure
