"""The figures of the commands. Those of the paper and of a sweep are in `paper` and `sweep`.

Each `_figure` function takes finished data, usually with a caption, and returns a matplotlib
figure.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from flexagg.market.orders import ExclusiveGroup, FlexibleOrder
from flexagg.market.rules import MarketRules
from flexagg.model.fleet import PERIOD_H, Fleet
from flexagg.report import style

if TYPE_CHECKING:
    from flexagg.studies.inspection import OrderLoad, OrderLoads

_MAX_LOSS_SHARE = 0.2
"""The axis shows losses down to this share of the highest optimal saving."""
_MAX_MARKED_DAYS = 9
"""A line of at most this many days gets a marker on each."""
_LOAD_COLOUR, _BOUGHT_COLOUR = "#117733", "#CC3311"
_LAYER_COLOURS = ("#88CCEE", "#44AA99", "#DDCC77", "#CC6677", "#AA4499", "#332288")
_ALLOWED_COLOUR = "#CCE5CC"
_DEVIATION_COLOUR = "#CC3311"


def price_figure(prices_eur_mwh: pd.DataFrame, caption: str) -> Figure:
    """Draw a line for each column of prices in EUR/MWh, indexed by time in UTC."""
    with style.drawing(caption) as figure:
        axes = figure.subplots()
        for name, prices in prices_eur_mwh.items():
            axes.plot(prices, linewidth=0.5, drawstyle="steps-post", label=name)
        style.date_axis(axes)
        axes.set(xlabel="Time (UTC)", ylabel="Price (EUR/MWh)")
        figure.legend(loc="outside upper right", ncols=3)
    return figure


def fleet_figure(fleet: Fleet, caption: str) -> Figure:
    """Draw histograms of arrival and departure times, and of energy in kWh."""
    edges_h = list(range(PERIOD_H + 1))
    with style.drawing(caption, height_in=5) as figure:
        arrivals, departures, energy = figure.subplots(3)
        for axes, title, times_h in (
            (arrivals, "Arrivals", fleet.arrival_h),
            (departures, "Departures", fleet.departure_h),
        ):
            axes.hist(np.minimum(times_h, PERIOD_H), edges_h, color=style.GREY, edgecolor="white")
            axes.set(title=title, ylabel="Vehicles per hour")
            style.clock_axis(axes, 0, PERIOD_H)
        departures.set_title("Departures (any after 00:00 +2 are counted at that time)")
        energy.hist(
            fleet.energy_kwh,
            bins=48,
            range=(0, fleet.energy_kwh.max(initial=1)),
            color=style.GREY,
            edgecolor="white",
        )
        energy.set(title="Energy", xlabel="Energy drawn from the grid (kWh)", ylabel="Vehicles")
    return figure


def order_figure(loads: "OrderLoads", rules: MarketRules, caption: str) -> Figure:
    """Draw a flexible order's members stacked against its volume, and a group's blocks."""
    labels = [
        f"{low:g} h charges" if low == high else f"{low:g} to {high:g} h charges"
        for low, high in loads.layers_h
    ]
    with style.drawing(caption, height_in=1.3 + 1.7 * len(loads.orders)) as figure:
        rows = figure.subplots(len(loads.orders), 2, squeeze=False, width_ratios=[3, 2])
        for (left, right), load in zip(rows, loads.orders, strict=True):
            if isinstance(load.order, FlexibleOrder):
                _draw_flexible(left, right, load, load.order, rules, labels)
            else:
                _draw_group(left, right, load, load.order, rules)
            right.set_ylabel("Deviation (kW)")
        entries = {
            label: handle
            for axes in rows.flat
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=4)
    return figure


def load_figure(loads: pd.DataFrame, caption: str) -> Figure:
    """Draw `Evaluation.loads()`: the price above, and each strategy's load below."""
    edges_h = np.append(loads.index, PERIOD_H)
    spot_eur_mwh, tariff_eur_mwh = loads["price_eur_mwh"], loads.get("tariff_eur_mwh")
    loads = loads.drop(columns=["price_eur_mwh", "tariff_eur_mwh"], errors="ignore")
    with style.drawing(caption, height_in=4.6) as figure:
        above, below = figure.subplots(2, sharex=True, height_ratios=[1, 2.5])
        draw_price(above, edges_h, spot_eur_mwh, tariff_eur_mwh)
        above.set(ylabel="Price (EUR/MWh)", title="Charging load against the day-ahead price")
        for column in loads.columns:
            name = column.removesuffix("_mw")
            if name == "plug_in":
                below.stairs(loads[column], edges_h, fill=True, alpha=0.3, **style.line(name))
            else:
                below.stairs(loads[column], edges_h, linewidth=1.5, **style.line(name))
        below.set_ylabel("Load (MW)")
        style.clock_axis(below, 0, PERIOD_H)
        figure.legend(loc="outside upper center", ncols=6)
    return figure


def cumulative_figure(cumulative_eur: pd.DataFrame, caption: str) -> Figure:
    """Draw cumulative savings in EUR from a table with a row per date and a column per strategy.

    The table must include `plug_in` and `optimal`. Large losses run off the axis, so that the
    savings stay readable, and the caption names those strategies.
    """
    days = pd.to_datetime(cumulative_eur.index)
    top_eur = cumulative_eur["optimal"].max()
    bottom_eur = -_MAX_LOSS_SHARE * top_eur
    below_scale = [
        style.label(name)
        for name in cumulative_eur.columns
        if cumulative_eur[name].min() < bottom_eur
    ]
    cut_off = bool(below_scale) and top_eur > 0
    if cut_off:
        caption = f"Losses run off the scale: {', '.join(below_scale)}. {caption}"
    marked = len(days) <= _MAX_MARKED_DAYS
    with style.drawing(caption) as figure:
        axes = figure.subplots()
        for name in cumulative_eur.columns.drop("plug_in"):
            axes.plot(days, cumulative_eur[name] / 1000, **style.line(name, marked=marked))
        if cut_off:
            axes.set_ylim(bottom_eur / 1000, 1.05 * top_eur / 1000)
        axes.set(
            title="Cumulative saving against charging at plug-in", ylabel="Saving (thousand EUR)"
        )
        style.date_axis(axes)
        figure.legend(loc="outside right center")
    return figure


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
        _local_time_axis(volume_axes, starts)
        volume_axes.set(ylabel="Volume (MW)", xlim=(0, len(slots)), ylim=(0, None))
        figure.legend(loc="outside upper center", ncols=3)
    return figure


def day_figure(
    slots: pd.DataFrame, title: str, caption: str, now: pd.Timestamp | None = None
) -> Figure:
    """Draw one delivery day: the price above, and the load and the purchase below.

    `slots` is indexed by each slot's local start, and has the columns `spot_eur_mwh`,
    `tariff_eur_mwh`, `bought_kw` and `load_kw`. A vertical line marks `now` if it is in the day.
    """
    starts = pd.DatetimeIndex(slots.index)
    with style.drawing(caption, height_in=4.6) as figure:
        above, below = figure.subplots(2, sharex=True, height_ratios=[1, 2])
        draw_price_and_load(above, below, slots, "Charging")
        if now is not None:
            now_slot = (now - starts[0]) / (starts[1] - starts[0])
            if 0 <= now_slot <= len(slots):
                below.axvline(now_slot, color="black", linestyle=":", label="Now")
        _local_time_axis(below, starts)
        above.set_title(title)
        figure.legend(loc="outside upper center", ncols=5)
    return figure


def saving_figure(summary: pd.DataFrame, caption: str) -> Figure:
    """Draw `Replay.summary()`. The best strategies lie at the upper left."""
    with style.drawing(f"Bars are 95% intervals, given from 28 days on. {caption}") as figure:
        draw_saving_against_imbalance(figure.subplots(), summary)
        figure.axes[0].set_title("Saving against imbalance")
        figure.legend(loc="outside right center")
    return figure


def draw_saving_against_imbalance(axes: Axes, summary: pd.DataFrame) -> None:
    """Draw a point for each strategy of a summary, beside a line for the optimum.

    The saving is a share of the optimum's, or in EUR if a peak fee leaves that share undefined.
    """
    optimal, label = 100.0, "Share of the optimal saving (%)"
    saving, low, high = "share_of_optimal_pct", "share_low_pct", "share_high_pct"
    if "peak_fee_eur" in summary and summary["peak_fee_eur"].any():
        optimal, label = summary["saving_eur"]["optimal"], "Saving (EUR)"
        saving, low, high = "saving_eur", "saving_low_eur", "saving_high_eur"
    axes.axhline(optimal, **style.line("optimal"))
    for name, row in summary.drop(["plug_in", "optimal"], errors="ignore").iterrows():
        look = {**style.line(str(name), marked=True), "linestyle": "none", "markersize": 7}
        axes.vlines(row["imbalance_pct"], row[low], row[high], look["color"], linewidth=0.8)
        axes.plot(row["imbalance_pct"], row[saving], **look)
    axes.set(xlabel="Imbalance (% of the energy)", ylabel=label)
    if summary["imbalance_pct"].max() > 100:  # SA buys many times the energy that it needs.
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set_xlim(0, 1.08 * axes.get_xlim()[1])


def draw_price(axes: Axes, edges: Any, spot_eur_mwh: Any, tariff_eur_mwh: Any = None) -> None:
    """Draw the price in each slot. If it includes a tariff, spot gets a separate line."""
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


def draw_price_and_load(above: Axes, below: Axes, slots: pd.DataFrame, load_label: str) -> None:
    """Draw the prices on the upper axes, and the load and the purchase on the lower."""
    edges = np.arange(len(slots) + 1)
    if slots["spot_eur_mwh"].notna().any():
        draw_price(above, edges, slots["spot_eur_mwh"], slots["tariff_eur_mwh"])
    else:
        above.text(0.5, 0.5, "No prices were given", ha="center", transform=above.transAxes)
    below.stairs(
        slots["load_kw"], edges, fill=True, color=_LOAD_COLOUR, alpha=0.55, label=load_label
    )
    below.stairs(
        slots["bought_kw"],
        edges,
        baseline=None,
        color=_BOUGHT_COLOUR,
        linewidth=0.9,
        label="Bought",
    )
    above.set_ylabel("Price (EUR/MWh)")
    below.set(ylabel="Power (kW)", xlim=(0, len(slots)))
    below.yaxis.set_major_formatter("{x:,g}")


def _draw_flexible(
    left: Axes,
    right: Axes,
    load: "OrderLoad",
    order: FlexibleOrder,
    rules: MarketRules,
    labels: list[str],
) -> None:
    """Draw a flexible order's stacked members on the left, and its deviation on the right."""
    edges_h = np.arange(order.duration_slots + 1) * rules.slot_h
    tops_mw = load.load_kw.cumsum(axis=0) / 1000
    for top_mw, layer_kw, label, colour in zip(
        tops_mw, load.load_kw, labels, _LAYER_COLOURS, strict=False
    ):
        bottom_mw = top_mw - layer_kw / 1000
        left.stairs(top_mw, edges_h, baseline=bottom_mw, fill=True, color=colour, lw=0, label=label)
    volume_mw = order.volume_kw / 1000
    left.axhline(volume_mw, color="black", label="Volume")
    left.set(
        title=f"{order.name}: {volume_mw:g} MW, {len(order.members):,} vehicles",
        ylabel="Load (MW)",
        ylim=(0, 1.1 * max(volume_mw, tops_mw.max())),
    )
    for axes in (left, right):
        axes.set(xlabel="Time after the order's start (h)", xlim=(0, edges_h[-1]))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 3, 6]))
    e_kw = rules.deviation_kw
    right.axhspan(-e_kw, e_kw, color=_ALLOWED_COLOUR, label=f"Allowed: ±{e_kw:g} kW")
    right.stairs(
        load.deviation_kw[0],
        edges_h,
        baseline=None,
        color=_DEVIATION_COLOUR,
        lw=1.5,
        label="Load minus volume",
    )
    right.use_sticky_edges = False
    right.margins(y=0.15)


def _draw_group(
    left: Axes, right: Axes, load: "OrderLoad", group: ExclusiveGroup, rules: MarketRules
) -> None:
    """Draw a group's blocks on the left, and their deviations on the right."""
    blocks, slots = load.load_kw.shape
    edges_h = np.arange(slots + 1) * rules.slot_h
    volumes_mw = group.purchases_kw(slots) / 1000
    if blocks <= len(_LAYER_COLOURS):
        for number, (block_mw, colour) in enumerate(
            zip(volumes_mw, _LAYER_COLOURS[::-1], strict=False), start=1
        ):
            left.stairs(block_mw, edges_h, color=colour, lw=1.5, label=f"Block {number}")
        left.set_ylabel("Volume (MW)")
    else:
        rows, bought_mw = np.arange(blocks + 1) + 0.5, np.ma.masked_equal(volumes_mw, 0)
        mesh = left.pcolormesh(edges_h, rows, bought_mw, cmap="viridis_r", vmin=0)
        left.figure.colorbar(mesh, ax=left, label="Volume (MW)")
        left.set(ylabel="Block", ylim=(blocks + 0.5, 0.5))
        left.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    used = np.flatnonzero((load.load_kw + group.purchases_kw(slots)).any(axis=0))
    left.set_title(f"{group.name}: {len(group.members):,} vehicles")
    for axes in (left, right):
        style.clock_axis(axes, edges_h[used[0]], edges_h[used[-1] + 1], most_steps=4)
        axes.tick_params(axis="x", labelsize=7)
    lot_kw = rules.lot_kw
    right.axhspan(-lot_kw, lot_kw, color=_ALLOWED_COLOUR, label=f"One lot: ±{lot_kw:g} kW")
    for block_kw in load.deviation_kw:
        right.stairs(
            block_kw,
            edges_h,
            baseline=None,
            color=_DEVIATION_COLOUR,
            alpha=max(1 / blocks, 0.25),
            label="Load minus volume, by block",
        )


def _local_time_axis(axes: Axes, starts: pd.DatetimeIndex) -> None:
    """Label an axis of slots with the local time, every three hours."""
    ticks = np.flatnonzero((starts.minute == 0) & (starts.hour % 3 == 0))
    axes.set_xticks(ticks, starts[ticks].strftime("%H:%M"))
    axes.set_xlabel(f"Local time ({starts.tz})")
