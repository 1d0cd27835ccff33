"""Draw a fleet's arrivals, departures and energy."""

import numpy as np
from matplotlib.figure import Figure

from flexagg.model.fleet import PERIOD_H, Fleet
from flexagg.report import style


def fleet_figure(fleet: Fleet, caption: str) -> Figure:
    """Draw histograms of arrival and departure times in hours, and of energy in kWh."""
    edges_h = list(range(PERIOD_H + 1))
    with style.drawing(caption, height_in=5) as figure:
        arrivals, departures, energy = figure.subplots(3)
        for axes, title, times_h in (
            (arrivals, "Arrivals", fleet.arrival_h),
            (departures, "Departures", fleet.departure_h),
        ):
            axes.hist(np.minimum(times_h, PERIOD_H), edges_h, color=style.GREY, edgecolor="white")
            axes.set(
                title=title, xlabel="Time after the first midnight (h)", ylabel="Vehicles an hour"
            )
            axes.set(xlim=(0, PERIOD_H), xticks=edges_h[::4])
        departures.set_title(f"Departures (the last bar holds the stays cut at hour {PERIOD_H})")
        energy.hist(
            fleet.energy_kwh,
            bins=48,
            range=(0, fleet.energy_kwh.max(initial=1)),
            color=style.GREY,
            edgecolor="white",
        )
        energy.set(title="Energy", xlabel="Energy drawn from the grid (kWh)", ylabel="Vehicles")
    return figure
