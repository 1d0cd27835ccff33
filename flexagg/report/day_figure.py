"""Draw load against price and purchase, by the clock: for a dispatched day, or for a week."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexagg.report import style
from flexagg.report.load_figure import draw_price

LOAD_COLOUR, BOUGHT_COLOUR = "#117733", "#CC3311"


def day_figure(
    slots: pd.DataFrame, title: str, caption: str, now: pd.Timestamp | None = None
) -> Figure:
    """Draw a table by each slot's start of `spot_eur_mwh`, `tariff_eur_mwh`, `bought_kw` and `load_kw`."""
    starts = pd.DatetimeIndex(slots.index)
    with style.drawing(caption, height_in=4.6) as figure:
        above, below = figure.subplots(2, sharex=True, height_ratios=[1, 2])
        _draw(above, below, slots, "Charging")
        if now is not None and 0 <= (place := (now - starts[0]) / (starts[1] - starts[0])) <= len(
            slots
        ):
            below.axvline(place, color="black", linestyle=":", label="Now")
        ticks = np.flatnonzero((starts.minute == 0) & (starts.hour % 3 == 0))
        below.set_xticks(ticks, starts[ticks].strftime("%H:%M"))
        below.set_xlabel(f"Local time ({starts.tz})")
        above.set_title(title)
        figure.legend(loc="outside upper center", ncols=5)
    return figure


def week_figure(hours: pd.DataFrame, *, narrow: bool) -> Figure:
    """Draw such a table for some days, with `plug_in_kw` too. A `narrow` one has two rows of days."""
    starts = pd.DatetimeIndex(hours.index)
    day = (starts.tz_localize(None).normalize() - starts[0].tz_localize(None).normalize()).days
    rows = [hours[day < 4], hours[day >= 4]] if narrow and day.max() >= 4 else [hours]
    size = (
        {"height_in": 0.7 + 2.7 * len(rows), "width_in": 3.6}
        if narrow
        else {"height_in": 4, "width_in": 7.4}
    )
    with style.drawing(**size) as figure:  # type: ignore[arg-type]
        axes = figure.subplots(2 * len(rows), height_ratios=[1, 1.7] * len(rows))
        for above, below, own in zip(axes[::2], axes[1::2], rows, strict=True):
            edges, times = np.arange(len(own) + 1), pd.DatetimeIndex(own.index)
            below.stairs(
                own["plug_in_kw"], edges, fill=True, color="#C8C8C8", label="Charging at plug-in"
            )
            _draw(above, below, own, "Smart charging")
            above.set_ylabel("EUR/MWh")
            midnights = np.flatnonzero(times.hour == 0)
            labels = [f"{time:%a} {time.day} {time:%b}\n00:00" for time in times[midnights]]
            above.set_xticks(midnights, [""] * len(midnights))
            below.set_xticks(midnights, labels, ha="left", fontsize=8)
            for panel, first in ((above, axes[0]), (below, axes[1])):
                panel.set_xlim(0, len(rows[0]))
                if panel is not first:
                    panel.sharey(first)
        highest_kw = hours[["plug_in_kw", "load_kw", "bought_kw"]].to_numpy().max()
        axes[1].set_ylim(0, 1.05 * highest_kw + 1e-3)
        handles = [one for panel in axes[:2] for one in panel.get_legend_handles_labels()[0]]
        figure.legend(
            handles=handles, loc="outside upper left", ncols=2 if narrow else 5, fontsize=8.5
        )
    return figure


def _draw(above: Axes, below: Axes, slots: pd.DataFrame, load_label: str) -> None:
    edges = np.arange(len(slots) + 1)
    if slots["spot_eur_mwh"].notna().any():
        draw_price(above, edges, slots["spot_eur_mwh"], slots["tariff_eur_mwh"])
    else:
        above.text(0.5, 0.5, "No prices were given", ha="center", transform=above.transAxes)
    below.stairs(
        slots["load_kw"], edges, fill=True, color=LOAD_COLOUR, alpha=0.55, label=load_label
    )
    below.stairs(
        slots["bought_kw"], edges, baseline=None, color=BOUGHT_COLOUR, linewidth=0.9, label="Bought"
    )
    above.set_ylabel("Price (EUR/MWh)")
    below.set(ylabel="Power (kW)", xlim=(0, len(slots)))
    below.yaxis.set_major_formatter("{x:,g}")
