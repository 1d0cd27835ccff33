"""Draw load against price over one period."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexagg.model.fleet import PERIOD_H
from flexagg.report import style


def draw_price(axes: Axes, edges: Any, spot_eur_mwh: Any, tariff_eur_mwh: Any = None) -> None:
    """Draw what a MWh costs in each slot. If a tariff is part of that, spot gets a line of its own."""
    if tariff_eur_mwh is None or not np.any(tariff_eur_mwh):
        axes.stairs(spot_eur_mwh, edges, baseline=None, color="black", linewidth=1.2)
        return
    total_eur_mwh = spot_eur_mwh + tariff_eur_mwh
    axes.stairs(
        total_eur_mwh, edges, baseline=None, color="black", linewidth=1.2, label="Spot and tariff"
    )
    axes.stairs(
        spot_eur_mwh, edges, baseline=None, color="#0077BB", linewidth=0.8, label="Spot alone"
    )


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
    spot_eur_mwh, tariff_eur_mwh = loads["price_eur_mwh"], loads.get("tariff_eur_mwh")
    loads = loads.drop(columns=["price_eur_mwh", "tariff_eur_mwh"], errors="ignore")
    charging = np.flatnonzero((loads > 1e-9).any(axis=1))
    if trim and len(charging):
        begin_h, end_h = math.floor(edges_h[charging[0]]), math.ceil(edges_h[charging[-1] + 1])
    with style.drawing(caption, height_in=4.6) as figure:
        above, below = figure.subplots(2, sharex=True, height_ratios=[1, 2.5])
        draw_price(above, edges_h, spot_eur_mwh, tariff_eur_mwh)
        above.set(ylabel="Price (EUR/MWh)", title=title)
        for column in loads.columns:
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
