"""A delivery day's purchase, beside the prices on which it was planned."""

import numpy as np
from matplotlib.figure import Figure

from flexagg.prices import local_time
from flexagg.report import style
from flexagg.trading.day import TradingDay
from flexagg.trading.planning import Prospects


def bid_figure(trading: TradingDay, prospects: Prospects, strategy: str, caption: str) -> Figure:
    """Above, the past prices; below, what the auction would have sold us at them."""
    edges_h, colour = np.arange(trading.slots + 1) * trading.rules.slot_h, style.colour(strategy)
    with style.drawing(caption, height_in=5) as figure:
        above, below = figure.subplots(2, sharex=True, height_ratios=[1, 2])
        for axes, values, shade, what in (
            (above, prospects.spot_eur_mwh, "black", "price"),
            (below, prospects.bought_kw / 1000, colour, "purchase"),
        ):
            low, high = (prospects.quantile(values, share) for share in (0.05, 0.95))
            band = f"{what.capitalize()} on 9 days in 10"
            axes.stairs(high, edges_h, baseline=low, fill=True, color=shade, alpha=0.18, label=band)
            mean = prospects.weights @ values
            axes.stairs(mean, edges_h, baseline=None, color=shade, lw=1.5, label=f"Expected {what}")
        curve_mw = trading.curve_kw / 1000
        below.stairs(curve_mw, edges_h, fill=True, color=style.GREY, label="Curve order")
        above.set(ylabel="Price (EUR/MWh)", title=f"Purchase for {trading.day}")
        below.set(xlabel=f"Local time ({trading.rules.timezone})", ylabel="Volume (MW)")
        clocks = [local_time(moment, trading.rules.timezone) for moment in trading.edges_utc]
        ticks = [n for n, clock in enumerate(clocks) if clock.minute == 0 and clock.hour % 3 == 0]
        below.set_xticks(edges_h[ticks], [f"{clocks[n]:%H:%M}" for n in ticks])
        below.set(xlim=(0, edges_h[-1]), ylim=(0, None))
        figure.legend(loc="outside upper center", ncols=3)
    return figure
