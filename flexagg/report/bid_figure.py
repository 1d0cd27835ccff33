"""A delivery day's purchase, beside the prices on which it was planned."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from flexagg.report import style


def bid_figure(slots: pd.DataFrame, strategy: str, caption: str) -> Figure:
    """Draw `CostForecast.by_slot()`: past prices above, and what they would have sold us below."""
    edges, clock = np.arange(len(slots) + 1), pd.DatetimeIndex(slots.index)
    with style.drawing(caption, height_in=5) as figure:
        above, below = figure.subplots(2, sharex=True, height_ratios=[1, 2])
        for axes, name, colour in (
            (above, "price_eur_mwh", "black"),
            (below, "purchase_mw", style.colour(strategy)),
        ):
            what, low, high = name.partition("_")[0], slots[f"low_{name}"], slots[f"high_{name}"]
            band = f"{what.capitalize()} on 9 days in 10"
            axes.stairs(high, edges, baseline=low, fill=True, color=colour, alpha=0.18, label=band)
            axes.stairs(
                slots[name], edges, baseline=None, color=colour, lw=1.5, label=f"Expected {what}"
            )
        below.stairs(slots["curve_mw"], edges, fill=True, color=style.GREY, label="Curve order")
        above.set(ylabel="Price (EUR/MWh)", title=f"Purchase for {clock[0]:%Y-%m-%d}")
        below.set(xlabel=f"Local time ({clock.tz})", ylabel="Volume (MW)")
        ticks = np.flatnonzero((clock.minute == 0) & (clock.hour % 3 == 0))
        below.set_xticks(ticks, clock[ticks].strftime("%H:%M"))
        below.set(xlim=(0, len(slots)), ylim=(0, None))
        figure.legend(loc="outside upper center", ncols=3)
    return figure
