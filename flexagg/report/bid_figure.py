"""Draw a delivery day's purchase, beside the prices on which it was planned."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from flexagg.report import style


def bid_figure(slots: pd.DataFrame, strategy: str, caption: str) -> Figure:
    """Draw the expected price in EUR/MWh above the expected purchase in MW.

    `slots` is the table from `CostForecast.by_slot()`. A band around each line shows the range that
    holds 90% of the price scenarios.
    """
    edges, starts = np.arange(len(slots) + 1), pd.DatetimeIndex(slots.index)
    with style.drawing(caption, height_in=5) as figure:
        price_axes, volume_axes = figure.subplots(2, sharex=True, height_ratios=[1, 2])
        for axes, name, colour in (
            (price_axes, "price_eur_mwh", "black"),
            (volume_axes, "purchase_mw", style.colour(strategy)),
        ):
            quantity = name.partition("_")[0]
            low, high = slots[f"low_{name}"], slots[f"high_{name}"]
            band_label = f"{quantity.capitalize()} on 9 days in 10"
            axes.stairs(
                high, edges, baseline=low, fill=True, color=colour, alpha=0.18, label=band_label
            )
            axes.stairs(
                slots[name],
                edges,
                baseline=None,
                color=colour,
                lw=1.5,
                label=f"Expected {quantity}",
            )
        volume_axes.stairs(
            slots["curve_mw"], edges, fill=True, color=style.GREY, label="Curve order"
        )
        price_axes.set(ylabel="Price (EUR/MWh)", title=f"Purchase for {starts[0]:%Y-%m-%d}")
        volume_axes.set(xlabel=f"Local time ({starts.tz})", ylabel="Volume (MW)")
        ticks = np.flatnonzero((starts.minute == 0) & (starts.hour % 3 == 0))
        volume_axes.set_xticks(ticks, starts[ticks].strftime("%H:%M"))
        volume_axes.set(xlim=(0, len(slots)), ylim=(0, None))
        figure.legend(loc="outside upper center", ncols=3)
    return figure
