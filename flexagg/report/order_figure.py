"""Draw orders, one in each row: what they buy, and beside that how far their members deviate."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from flexagg.market.orders import ExclusiveGroup, FlexibleOrder
from flexagg.market.rules import MarketRules
from flexagg.report import style
from flexagg.studies.inspection.loads import OrderLoad, OrderLoads

_LAYER_COLOURS = ("#88CCEE", "#44AA99", "#DDCC77", "#CC6677", "#AA4499", "#332288")
_ALLOWED_COLOUR = "#CCE5CC"
_DEVIATION_COLOUR = "#CC3311"


def order_figure(loads: OrderLoads, rules: MarketRules, caption: str) -> Figure:
    """Draw a flexible order's members stacked against its volume, and a group's blocks."""
    labels = [
        f"{low:g} h profiles" if low == high else f"{low:g} to {high:g} h profiles"
        for low, high in loads.layers_h
    ]
    with style.drawing(caption, height_in=1.3 + 1.7 * len(loads.orders)) as figure:
        rows = figure.subplots(len(loads.orders), 2, squeeze=False, width_ratios=[3, 2])
        for (left, right), load in zip(rows, loads.orders, strict=True):
            if isinstance(load.order, FlexibleOrder):
                _draw_flexible(left, right, load, load.order, rules, labels)
            else:
                _draw_group(left, right, load, load.order, rules)
            right.set(ylabel="Deviation (kW)", xlabel=left.get_xlabel(), xlim=left.get_xlim())
            for axes in (left, right):
                axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 3, 6]))
        entries = {
            label: handle
            for axes in rows.flat
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=4)
    return figure


def _draw_flexible(
    left: Axes,
    right: Axes,
    load: OrderLoad,
    order: FlexibleOrder,
    rules: MarketRules,
    labels: list[str],
) -> None:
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
        xlabel="Time after the order's start (h)",
        ylabel="Load (MW)",
        xlim=(0, edges_h[-1]),
        ylim=(0, 1.1 * max(volume_mw, tops_mw.max())),
    )
    e_kw = rules.deviation_kw
    right.axhspan(-e_kw, e_kw, color=_ALLOWED_COLOUR, label=f"Allowed: e = ±{e_kw:g} kW")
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
    left: Axes, right: Axes, load: OrderLoad, group: ExclusiveGroup, rules: MarketRules
) -> None:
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
    left.set(
        title=f"{group.name}: {len(group.members):,} vehicles",
        xlabel="Time after midnight (h)",
        xlim=(edges_h[used[0]], edges_h[used[-1] + 1]),
    )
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
