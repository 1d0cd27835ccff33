"""Inspect a bid: its orders' loads, why vehicles are in no order, and what one vehicle does.

Some reasons follow from the offer and the market's rules. Those that arise inside LP, DP and DTF
are found by running the heuristic again, and count only if that run gives the same orders.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flexagg.bidding.whole_bid import make_bid
from flexagg.errors import InputError
from flexagg.market.orders import Bid, ExclusiveGroup, FlexibleOrder, Order
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.fleet import Fleet
from flexagg.model.offers import AWAY, Offers, start_hours
from flexagg.model.settings import StrategySettings
from flexagg.strategies.context import Context
from flexagg.strategies.paper.trace import Stage, Trace, tracing
from flexagg.strategies.registry import STRATEGIES

MAX_LAYERS = 6
"""An order's members are stacked in at most this many layers, one for each colour of the figure."""
ONLY_FLEXIBLE_ORDERS = ("sa", "sag", "lp", "dp", "dtf", "fit")
"""The built-in strategies whose orders are all flexible orders."""


@dataclass(frozen=True, eq=False)
class OrderLoad:
    """The load of an order's members, with one column for each slot."""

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


@dataclass(frozen=True, eq=False)
class Reason:
    """A reason for being in no order, and a mask of the vehicles to which it applies."""

    key: str
    """Its name in JSON."""
    label: str
    meaning: str
    """A clause about one vehicle, to follow "because"."""
    vehicles: Mask


@dataclass(frozen=True)
class LeftOut:
    """The reasons that apply. Each vehicle of the remainder has exactly one."""

    reasons: tuple[Reason, ...]
    traced: bool
    """Whether they come from a run of the heuristic that gave this bid's orders."""
    note: str
    """A sentence on where the reasons come from, and on their limits."""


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
                np.where(np.isin(members.lengths, layer), order.offsets, AWAY) for layer in layers
            ]
            load_kw = np.array([members.summed_kw(row, order.duration_slots) for row in offsets])
            deviation_kw = load_kw.sum(axis=0, keepdims=True) - order.volume_kw
        loads.append(OrderLoad(order, load_kw, deviation_kw))
    layers_h = [
        (float(layer[0] * offers.slot_h), float(layer[-1] * offers.slot_h)) for layer in layers
    ]
    return OrderLoads(tuple(loads), tuple(layers_h))


def left_out(
    name: str, bid: Bid, offers: Offers, rules: MarketRules, settings: StrategySettings
) -> LeftOut:
    """Explain why each vehicle of a bid's remainder is in no order.

    Parameters
    ----------
    name : str
        The strategy that made the bid.
    bid : Bid
        The bid to explain.
    offers, rules, settings
        The inputs from which it was made. They are needed to run the strategy again.

    Returns
    -------
    LeftOut
        Each vehicle of the remainder has the first reason that applies to it.
    """
    all_vehicles = np.ones(len(offers), dtype=bool)
    trace, note = None, f"{name} only plans, and places no orders."
    if name in STRATEGIES and not STRATEGIES[name].places_orders:
        reasons = [Reason("no_orders", "no orders", f"{name} places no orders", all_vehicles)]
    else:
        trace, note = _trace(name, bid, offers, rules, settings)
        kinds = {type(order) for order in bid.orders}
        flexible = trace is not None or name in ONLY_FLEXIBLE_ORDERS or kinds == {FlexibleOrder}
        reasons = _reasons_from_rules(offers, rules, bid, flexible_orders=flexible)
        unknown = f"{name} did not choose it, for a reason that is not recorded"
        reasons += _reasons_from_trace(trace) if trace else []
        reasons += [Reason("not_chosen", "not chosen", unknown, all_vehicles)]
    unexplained, applicable = all_vehicles.copy(), []
    unexplained[bid.members] = False
    for reason in reasons:
        if (vehicles := reason.vehicles & unexplained).any():
            applicable.append(Reason(reason.key, reason.label, reason.meaning, vehicles))
            unexplained &= ~vehicles
    return LeftOut(tuple(applicable), trace is not None, note)


def find_vehicle(fleet: Fleet, vehicle_id: str) -> int:
    """Return the vehicle's index in the fleet, or raise an `InputError`."""
    found = np.flatnonzero(fleet.ids == vehicle_id)
    if len(found) == 0:
        example = f", such as {fleet.ids[0]!r}" if len(fleet) else ""
        raise InputError(
            f"The fleet has no vehicle {vehicle_id!r}. Give an id from fleet.csv{example}."
        )
    return int(found[0])


def story(
    vehicle: int,
    fleet: Fleet,
    offers: Offers,
    bid: Bid,
    left_out: LeftOut,
    evaluated_h: float | None,
) -> dict[str, Any]:
    """Return the facts about one vehicle, and the same as sentences under the key `story`.

    `vehicle` is its index in the fleet. `evaluated_h` is its start in the last evaluation of the
    bid, if there was one, in hours after the first midnight.
    """
    facts: dict[str, Any] = {
        "id": fleet.ids[vehicle],
        "arrival_h": fleet.arrival_h[vehicle],
        "departure_h": fleet.departure_h[vehicle],
        "energy_kwh": fleet.energy_kwh[vehicle],
        "power_kw": fleet.power_kw[vehicle],
        "shortfall_kwh": fleet.shortfall_kwh[vehicle],
        "earliest_start_h": offers.earliest[vehicle] * offers.slot_h,
        "latest_start_h": offers.latest[vehicle] * offers.slot_h,
        "profile_kw": offers.profile_kw(vehicle),
        **dict.fromkeys(("order", "offset_h", "reason")),
        "possible_starts_h": [],
        "evaluated_start_h": evaluated_h,
    }
    sentences = _offer_sentences(facts, offers.slot_h)
    order = next((order for order in bid.orders if vehicle in order.members), None)
    if order is None:
        reason = next(reason for reason in left_out.reasons if reason.vehicles[vehicle])
        facts["reason"] = reason.key
        sentences.append(f"It is in no order ({reason.label}), because {reason.meaning}.")
        if offers.lengths[vehicle]:
            start_h = start_hours(fleet, bid.plan, offers.slot_minutes)[vehicle]
            facts["possible_starts_h"] = [start_h]
            sentences.append(f"It starts at {_clock_text(start_h)}, by the bid's fixed plan.")
    else:
        membership, membership_sentences = _membership(vehicle, order, offers.slot_h)
        facts |= membership
        sentences += membership_sentences
        if evaluated_h is not None:
            sentences.append(f"In the last `evaluate()` it started at {_clock_text(evaluated_h)}.")
    return {**facts, "story": sentences}


def _trace(
    name: str, bid: Bid, offers: Offers, rules: MarketRules, settings: StrategySettings
) -> tuple[Trace | None, str]:
    """Run the strategy again. Return the trace if it explains the bid, and a note either way."""
    caveat = "Only reasons that follow from the offers and the market's rules are given:"
    if name not in STRATEGIES:
        return None, f"{caveat} {name} is not registered. Name its file with `plugin=`."
    if STRATEGIES[name].uses_prices:
        return None, f"{caveat} {name} chooses by prices, which the bid does not store."
    if rules.one_day_orders:
        return None, f"{caveat} a run over two auctions is not traced."
    with tracing() as traces:
        repeated_bid = make_bid(STRATEGIES[name], offers, rules, Context(settings, day=bid.day))
    if not traces:
        return None, f"{caveat} only LP, DP, DTF and their variants can be traced."
    if _comparable_orders(repeated_bid) != _comparable_orders(bid):
        return None, f"{caveat} {name} now makes other orders than those stored. Aggregate again."
    trace = traces[0]
    covers_fleet = len(traces) == 1 and _same_offers(trace.offers, offers)
    if not covers_fleet or not np.array_equal(trace.pool.bid().members, bid.members):
        return None, f"{caveat} the bid is not that of one heuristic run on the whole fleet."
    return (
        trace,
        "A vehicle that was tried several times counts once, under its most successful attempt.",
    )


def _comparable_orders(bid: Bid) -> list[object]:
    """Return the orders in a form that compares equal after a trip through the bid's files."""
    return [
        (
            round(order.volume_kw, 6),
            (order.duration_slots, order.earliest_slot, order.latest_slot),
            dict(zip(order.members.tolist(), order.offsets.tolist(), strict=True)),
        )
        if isinstance(order, FlexibleOrder)
        else None
        for order in bid.orders
    ]


def _same_offers(first: Offers, second: Offers) -> bool:
    arrays = ("earliest", "latest", "bounds", "slices_kw")
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in arrays)


def _reasons_from_rules(
    offers: Offers, rules: MarketRules, bid: Bid, *, flexible_orders: bool
) -> list[Reason]:
    """Return the reasons that follow from the rules. Fewer apply to an exclusive group."""
    idle = Reason(
        "no_energy",
        "no energy",
        "it needs no energy, or has no time to draw any",
        offers.lengths == 0,
    )
    if not flexible_orders:
        fixed = "it has only one possible start"
        return [idle, Reason("no_flexibility", "no flexibility", fixed, offers.flexibility == 0)]
    needed = f"its start cannot move by the {rules.min_flexibility_h:g} h that an order needs"
    too_long = f"it charges for longer than the {rules.max_duration_h:g} h that an order may last"
    reasons = [
        idle,
        Reason(
            "no_flexibility",
            "no flexibility",
            needed,
            offers.flexibility < rules.min_flexibility_slots,
        ),
        Reason("too_long", "too long", too_long, offers.lengths > rules.max_duration_slots),
    ]
    if rules.one_day_orders:
        midnight, end = rules.midnights(bid.day)
        by_day = offers.within(0, midnight).flexibility, offers.within(midnight, end).flexibility
        stuck = np.maximum(*by_day) < rules.min_flexibility_slots
        meaning = f"within one delivery day, {needed}"
        reasons.append(Reason("across_midnight", "across midnight", meaning, stuck))
    return reasons


def _reasons_from_trace(trace: Trace) -> list[Reason]:
    """Return one reason for each stage at which an offer can end."""
    pool = trace.pool
    stages: Ints = np.full(len(trace.offers), -1)
    stages[pool.vehicles] = trace.stages
    guard = " without overshooting its target" if pool.settings.reading.overshoot_guard else ""
    words = {
        Stage.NOT_ADMITTED: _not_admitted(trace),
        Stage.NO_ALIGNMENT: (
            "no_alignment",
            "no alignment",
            "it would have made each aggregate too inflexible or too long",
        ),
        Stage.REFUSED: (
            "never_accepted",
            "never accepted",
            f"no start time improved an order's load{guard}",
        ),
        Stage.NEVER_FLAT: (
            "never_flat",
            "never flat",
            "the sessions that it joined never reached a constant load of whole lots",
        ),
        Stage.AFTER_LAST_FLAT: (
            "after_last_flat_state",
            "after the last flat state",
            "it joined late, and was dropped to keep the order's load constant",
        ),
        Stage.MEMBER: (
            "not_among_largest",
            f"not among the {pool.rules.max_orders} largest",
            "its aggregate was flat, but others with more energy became the orders",
        ),
    }
    return [Reason(*text, stages == stage) for stage, text in words.items()]


def _not_admitted(trace: Trace) -> tuple[str, str, str]:
    """Return the key, label and meaning of the reason for an offer that was never admitted.

    It names the fence if the initialisation used one, with its value unless that varies by phase.
    """
    pool = trace.pool
    fixed, slot_h = pool.settings.reading.fences_from_whole_fleet, pool.rules.slot_h
    if "length" in pool.fences:
        what, fence = (
            "it charges for unusually long",
            f"over {pool.fences['length'][1] * slot_h:g} h",
        )
    elif "flexibility" in pool.fences:
        what = "its start can move unusually little"
        fence = f"under {pool.fences['flexibility'][0] * slot_h:g} h"
    else:
        return "not_admitted", "not admitted", "the initialisation admitted it to no phase"
    return "beyond_fence", "beyond the fence", f"{what} ({fence})" if fixed else what


def _offer_sentences(facts: dict[str, Any], slot_h: float) -> list[str]:
    """Describe a vehicle's stay and its offer."""
    sentences = [
        f"Vehicle {facts['id']!r} is plugged in from {_clock_text(facts['arrival_h'])} to "
        f"{_clock_text(facts['departure_h'])}, and needs {facts['energy_kwh']:,.1f} kWh at up to "
        f"{facts['power_kw']:,.1f} kW."
    ]
    if facts["shortfall_kwh"]:
        sentences.append(f"Its stay is too short for {facts['shortfall_kwh']:,.1f} kWh of that.")
    if slots := len(facts["profile_kw"]):
        window = _time_range_text(facts["earliest_start_h"], facts["latest_start_h"])
        span = f"{slots} slot{'s' * (slots > 1)} of {slot_h * 60:g} minutes"
        sentences.append(f"Its offer is to charge in {span}, beginning {window}.")
    return sentences


def _membership(vehicle: int, order: Order, slot_h: float) -> tuple[dict[str, Any], list[str]]:
    """Return the facts and the sentences about a vehicle's role in its order."""
    member = int(np.flatnonzero(order.members == vehicle)[0])
    if isinstance(order, FlexibleOrder):
        offset_h = order.offsets[member] * slot_h
        starts_h = np.arange(order.earliest_slot, order.latest_slot + 1) * slot_h + offset_h
        role = f"It is in the order {order.name}, at an offset of {offset_h:g} h from its start."
        choice = "the order's start"
    else:
        offset_h, choice = None, "a block"
        starts_h = np.unique(order.class_starts[:, order.classes[member]]) * slot_h
        role = f"It is in the exclusive group {order.name}, where each block gives it a start."
    when = (
        f"The auction chooses {choice}, so it starts {_time_range_text(starts_h[0], starts_h[-1])}."
    )
    return {"order": order.name, "offset_h": offset_h, "possible_starts_h": starts_h}, [role, when]


def _time_range_text(first_h: float, last_h: float) -> str:
    if first_h == last_h:
        return f"at {_clock_text(first_h)}"
    return f"between {_clock_text(first_h)} and {_clock_text(last_h)}"


def _clock_text(hours: float) -> str:
    """Format hours after the first midnight as a time of day, ignoring clock changes.

    >>> _clock_text(17.5), _clock_text(31)
    ('17:30', '07:00 on day 2')
    """
    day, minutes = divmod(round(float(hours) * 60), 24 * 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f" on day {day + 1}" if day else "")
