"""Draw prices over time."""

import pandas as pd
from matplotlib.figure import Figure

from flexagg.report import style


def price_figure(prices_eur_mwh: pd.DataFrame, caption: str) -> Figure:
    """Draw a line for each column of a table by time."""
    with style.drawing(caption) as figure:
        axes = figure.subplots()
        for name, prices in prices_eur_mwh.items():
            axes.plot(prices, linewidth=0.5, drawstyle="steps-post", label=name)
        style.date_axis(axes)
        axes.set(xlabel="Time (UTC)", ylabel="Price (EUR/MWh)")
        figure.legend(loc="outside upper right", ncols=3)
    return figure
