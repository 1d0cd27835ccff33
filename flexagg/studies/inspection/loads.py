"""Set each order's volume against the load of its members."""

from dataclasses import dataclass

import numpy as np

from flexagg.market.orders import ExclusiveGroup, FlexibleOrder, Order
from flexagg.model.arrays import Floats
from flexagg.model.offers import AWAY, Offers

MAX_LAYERS = 6


@dataclass(frozen=True, eq=False)
class OrderLoad:
    """What an order's members draw, in columns of slots."""

    order: Order
    load_kw: Floats
    """A flexible order has a row for each layer, from its start. A group has one for each block."""
    deviation_kw: Floats
    """The load minus the volume. A flexible order has one row, and a group one for each block."""


@dataclass(frozen=True)
class OrderLoads:
    """The loads of several orders, whose members are sorted into the same layers."""

    orders: tuple[OrderLoad, ...]
    layers_h: tuple[tuple[float, float], ...]
    """The shortest and the longest profile of each layer."""


def order_loads(orders: tuple[Order, ...], offers: Offers) -> OrderLoads:
    """Sum the members by the length of their profiles, in at most `MAX_LAYERS` layers."""
    flexible = [order.members for order in orders if isinstance(order, FlexibleOrder)]
    lengths = np.unique(offers.lengths[np.concatenate(flexible)]) if flexible else np.empty(0)
    layers = np.array_split(lengths, min(len(lengths), MAX_LAYERS)) if len(lengths) else []
    loads = []
    for order in orders:
        members = offers.take(order.members)
        if isinstance(order, ExclusiveGroup):
            blocks = range(len(order.volumes_kw))
            load_kw = np.array([members.load_kw(order.member_starts(block)) for block in blocks])
            deviation_kw = load_kw - order.purchases_kw(offers.horizon_slots)
        else:
            offsets = [
                np.where(np.isin(members.lengths, own), order.offsets, AWAY) for own in layers
            ]
            load_kw = np.array([members.summed_kw(own, order.duration_slots) for own in offsets])
            deviation_kw = load_kw.sum(axis=0, keepdims=True) - order.volume_kw
        loads.append(OrderLoad(order, load_kw, deviation_kw))
    layers_h = [(float(own[0] * offers.slot_h), float(own[-1] * offers.slot_h)) for own in layers]
    return OrderLoads(tuple(loads), tuple(layers_h))
