"""Draw load against price over one period."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from flexagg.model.fleet import PERIOD_H
from flexagg.report import style


def load_figure(
    loads: pd.DataFrame,
    caption: str,
    *,
    title: str = "Charging load against the day-ahead price",
    trim: bool = False,
) -> Figure:
    """Draw `Evaluation.loads()`: the price above, and each strategy's load below.

    `trim` leaves out the hours before the first vehicle starts and after the last has finished.
    """
    edges_h = np.append(loads.index, PERIOD_H)
    begin_h, end_h = 0, PERIOD_H
    charging = np.flatnonzero((loads.drop(columns="price_eur_mwh") > 1e-9).any(axis=1))
    if trim and len(charging):
        begin_h, end_h = math.floor(edges_h[charging[0]]), math.ceil(edges_h[charging[-1] + 1])
    with style.drawing(caption, height_in=4.6) as figure:
        above, below = figure.subplots(2, sharex=True, height_ratios=[1, 2.5])
        above.stairs(loads["price_eur_mwh"], edges_h, baseline=None, color="black", linewidth=1.2)
        above.set(ylabel="Price (EUR/MWh)", title=title)
        for column in loads.columns.drop("price_eur_mwh"):
            name = column.removesuffix("_mw")
            if name == "plug_in":
                below.stairs(loads[column], edges_h, fill=True, alpha=0.3, **style.line(name))
            else:
                below.stairs(loads[column], edges_h, linewidth=1.5, **style.line(name))
        below.set(xlabel="Time after the first midnight (h)", ylabel="Load (MW)")
        below.set(
            xticks=range(0, PERIOD_H + 1, 4 if end_h - begin_h > 24 else 2), xlim=(begin_h, end_h)
        )
        figure.legend(loc="outside right center")
    return figure
