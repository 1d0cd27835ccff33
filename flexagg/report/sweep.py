"""A sweep's means as figures, and as tables for reading."""

import math
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexagg.report import style
from flexagg.report.tables import heading
from flexagg.studies.sweep import Sweep

TITLES = {
    "cost_reduction_pct": "Cost reduction",
    "share_of_optimal_pct": "Share of the optimal saving",
    "participation_pct": "Participation",
    "traded_energy_pct": "Traded energy",
    "imbalance_pct": "Imbalance",
    "short_sessions_pct": "Sessions left short",
}
_AMOUNTS = ("cost_eur", "peak_fee_eur", "peak_kw", "unserved_kwh")
MAX_PANELS, PANELS_ACROSS = 12, 3
MIN_TICK_GAP = 0.125
"""Values get a tick each if they lie this share of the axis apart."""
LOG_SCALE_RATIO = 20
"""Positive values that span more than this factor get a logarithmic axis."""


def sweep_figure(sweep: Sweep, measure: str, caption: str) -> Figure:
    """Draw a measure against the key with most values, in a panel for each value of the others."""
    means = sweep.means[sweep.means["measure"] == measure]
    x_key = max(sweep.keys, key=lambda key: means[key].nunique(), default=None)
    others = [key for key in sweep.keys if key != x_key]
    panels: list[tuple[Any, pd.DataFrame]] = (
        list(means.groupby(others, sort=False)) if others else [((), means)]
    )
    caption = f"Means with 95% intervals over fleets. {caption}"
    if len(panels) > MAX_PANELS:
        caption = f"The first {MAX_PANELS} of {len(panels)} panels; means.csv has all. {caption}"
        del panels[MAX_PANELS:]
    columns = 2 if len(panels) == 4 else min(len(panels), PANELS_ACROSS)
    rows = math.ceil(len(panels) / columns)
    with style.drawing(caption, height_in=1.7 + 2.1 * rows) as figure:
        grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
        for axes, (values, panel_means) in zip(grid.flat, panels, strict=False):
            _draw_means(axes, panel_means, x_key)
            if others:
                named = ", ".join(
                    f"{heading(key)}: {value}" for key, value in zip(others, values, strict=True)
                )
                axes.set_xlabel(f"{axes.get_xlabel()}\n{textwrap.fill(named, 105 // columns)}")
        for axes in grid.flat[len(panels) :]:
            axes.remove()
        for axes in grid[:, 0]:
            axes.set_ylabel(f"{TITLES[measure]} (%)")
        grid[0, 0].set_title(TITLES[measure])
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure


def _draw_means(axes: Axes, means: pd.DataFrame, key: str | None) -> None:
    """Draw a line for each strategy if the key's values are numbers, and points if they are words."""
    labels = means[key] if key else means["strategy"].map(style.label)
    numbers = pd.to_numeric(labels, errors="coerce")
    is_numeric, names = bool(np.isfinite(numbers).all()), means["strategy"].unique()
    positions = numbers if is_numeric else pd.Series(pd.factorize(labels)[0], index=labels.index)
    if is_numeric and 0 < LOG_SCALE_RATIO * positions.min() < positions.max():
        axes.set_xscale("log")
        axes.minorticks_off()
    for number, name in enumerate(names):
        x = positions[means["strategy"] == name].sort_values()
        strategy_means, look = means.loc[x.index], style.line(name, marked=True)
        if key and not is_numeric:  # A small shift keeps the intervals apart.
            x = x + 0.6 * ((number + 0.5) / len(names) - 0.5)
        look |= {} if is_numeric else {"linestyle": "none"}
        half_width = (strategy_means["high"] - strategy_means["mean"]).fillna(0)
        axes.errorbar(x, strategy_means["mean"], half_width, capsize=2, elinewidth=0.7, **look)
    ticks = dict(zip(positions, labels, strict=True))
    if not is_numeric or _far_apart(axes, list(ticks)):
        axes.set_xticks(list(ticks), [textwrap.fill(text, 14) for text in ticks.values()])
    elif axes.get_xscale() == "linear":
        axes.locator_params(axis="x", nbins=4)  # More would crowd a narrow panel.
    if not is_numeric:
        axes.set_xlim(-0.5, len(ticks) - 0.5)
    words = heading(key or "strategy")
    axes.set_xlabel(words[:1].upper() + words[1:])


def _far_apart(axes: Axes, positions: list[float]) -> bool:
    """Return whether ticks at these positions are far enough apart to label each."""
    along = np.sort(np.log(positions) if axes.get_xscale() == "log" else positions)
    return len(along) < 2 or bool(np.diff(along).min() >= MIN_TICK_GAP * np.ptp(along))


def means_table(sweep: Sweep) -> pd.DataFrame:
    """Return a row for each setting and strategy, with each measure's mean and 95% interval."""
    means = sweep.means
    table = means.loc[means["measure"] == "cost_reduction_pct", [*sweep.keys, "strategy"]]
    for measure in sweep.measures:
        table[measure] = _with_intervals(means[means["measure"] == measure])
    return table.assign(strategy=table["strategy"].map(style.label))


def costs_table(sweep: Sweep) -> pd.DataFrame:
    """Return each setting's and strategy's mean cost, with its peak fee and any unserved energy."""
    amounts = [name for name in _AMOUNTS if name in sweep.runs]
    table = sweep.runs.groupby([*sweep.keys, "strategy"], sort=False)[amounts].mean().reset_index()
    return table.assign(strategy=table["strategy"].map(style.label))


def differences_table(sweep: Sweep) -> pd.DataFrame:
    """Return each other strategy's lead in cost reduction, with its corrected p-value."""
    leads = sweep.differences[sweep.differences["measure"] == "cost_reduction_pct"]
    p_values = [
        "-" if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}" for p in leads["p_holm"]
    ]
    return leads[sweep.keys].assign(
        strategy=leads["strategy"].map(style.label),
        **{"difference (points)": _with_intervals(leads, decimals=2), "p": p_values},
    )


def _with_intervals(means: pd.DataFrame, decimals: int = 1) -> list[str]:
    """Format each mean with the half-width of its interval."""

    def text(mean: float, half_width: float) -> str:
        interval = "" if math.isnan(half_width) else f" ± {half_width:.{decimals}f}"
        return "-" if math.isnan(mean) else f"{round(mean, decimals) + 0.0:.{decimals}f}{interval}"

    return list(map(text, means["mean"], means["high"] - means["mean"]))
