"""The page's figure of one week's prices and loads."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from flexagg.report import style
from flexagg.report.figures import draw_price_and_load
from flexagg.report.formatting import Currency


def week_figure(hours: pd.DataFrame, currency: Currency, *, narrow: bool) -> Figure:
    """Draw several days as `day_figure` does, from hourly data that also has `plug_in_kw`.

    A `narrow` figure, for a phone, puts the days in two rows.
    """
    hours = hours.assign(**(hours[["spot_eur_mwh", "tariff_eur_mwh"]] * currency.per_eur))
    starts = pd.DatetimeIndex(hours.index)
    day = (starts.tz_localize(None).normalize() - starts[0].tz_localize(None).normalize()).days
    rows = [hours[day < 4], hours[day >= 4]] if narrow and day.max() >= 4 else [hours]
    height_in, width_in = (0.7 + 2.7 * len(rows), 3.6) if narrow else (4, 7.4)
    with style.drawing(height_in=height_in, width_in=width_in) as figure:
        axes = figure.subplots(2 * len(rows), height_ratios=[1, 1.7] * len(rows))
        for above, below, row in zip(axes[::2], axes[1::2], rows, strict=True):
            edges, times = np.arange(len(row) + 1), pd.DatetimeIndex(row.index)
            below.stairs(
                row["plug_in_kw"], edges, fill=True, color="#C8C8C8", label="Charging at plug-in"
            )
            draw_price_and_load(above, below, row, "Smart charging")
            above.set_ylabel(f"{currency.code}/MWh")
            midnights = np.flatnonzero(times.hour == 0)
            labels = [f"{time:%a} {time.day} {time:%b}\n00:00" for time in times[midnights]]
            above.set_xticks(midnights, [""] * len(midnights))
            below.set_xticks(midnights, labels, ha="left", fontsize=8)
            for panel, first in ((above, axes[0]), (below, axes[1])):
                panel.set_xlim(0, len(rows[0]))
                if panel is not first:
                    panel.sharey(first)
        axes[0].autoscale(axis="y")  # It then covers the prices of both rows.
        highest_kw = hours[["plug_in_kw", "load_kw", "bought_kw"]].to_numpy().max()
        axes[1].set_ylim(0, 1.05 * highest_kw + 1e-3)
        handles = [handle for panel in axes[:2] for handle in panel.get_legend_handles_labels()[0]]
        figure.legend(
            handles=handles, loc="outside upper left", ncols=2 if narrow else 5, fontsize=8.5
        )
    return figure
