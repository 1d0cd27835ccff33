"""Give each vehicle of a bid's remainder one reason why it is in no order.

Some reasons follow from the offer and the market's rules. Those that lie inside LP, DP and DTF
come from running the heuristic again, and count only if that run gives the same orders.
"""

from dataclasses import dataclass

import numpy as np

from flexagg.bidding.whole_bid import make_bid
from flexagg.market.orders import Bid, FlexibleOrder
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Ints, Mask
from flexagg.model.offers import Offers
from flexagg.model.settings import StrategySettings
from flexagg.strategies.context import Context
from flexagg.strategies.paper.trace import Stage, Trace, tracing
from flexagg.strategies.registry import STRATEGIES

ONLY_FLEXIBLE_ORDERS = ("sa", "sag", "lp", "dp", "dtf", "fit")


@dataclass(frozen=True, eq=False)
class Reason:
    """A reason, and the vehicles that it keeps out of the orders."""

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
    """It says where the reasons come from, and what they cannot tell."""


def left_out(
    name: str, bid: Bid, offers: Offers, rules: MarketRules, settings: StrategySettings
) -> LeftOut:
    """Explain the remainder of the strategy's bid. A vehicle gets the first reason that holds."""
    everyone = np.ones(len(offers), dtype=bool)
    trace, note = None, f"{name} only plans, and places no orders."
    if name in STRATEGIES and not STRATEGIES[name].places_orders:
        reasons = [Reason("no_orders", "no orders", f"{name} places no orders", everyone)]
    else:
        trace, note = _trace(name, bid, offers, rules, settings)
        kinds = {type(order) for order in bid.orders}
        flexible = trace is not None or name in ONLY_FLEXIBLE_ORDERS or kinds == {FlexibleOrder}
        reasons = _from_the_rules(offers, rules, bid, flexible_orders=flexible)
        unknown = f"{name} did not choose it, for a reason that is not recorded"
        reasons += _from_the_trace(trace) if trace else []
        reasons += [Reason("not_chosen", "not chosen", unknown, everyone)]
    unexplained, given = everyone.copy(), []
    unexplained[bid.members] = False
    for reason in reasons:
        if (vehicles := reason.vehicles & unexplained).any():
            given.append(Reason(reason.key, reason.label, reason.meaning, vehicles))
            unexplained &= ~vehicles
    return LeftOut(tuple(given), trace is not None, note)


def _trace(
    name: str, bid: Bid, offers: Offers, rules: MarketRules, settings: StrategySettings
) -> tuple[Trace | None, str]:
    """Run the strategy again. Return the trace if it explains the bid, and a note either way."""
    known = "Only reasons that follow from the offers and the market's rules are given:"
    if name not in STRATEGIES:
        return None, f"{known} {name} is not registered. Name its file with --plugin."
    if STRATEGIES[name].uses_prices:
        return None, f"{known} {name} chooses by prices, which the bid does not store."
    if rules.one_day_orders:
        return None, f"{known} a run over two auctions is not traced."
    with tracing() as traces:
        again = make_bid(STRATEGIES[name], offers, rules, Context(settings, day=bid.day))
    if not traces:
        return None, f"{known} only LP, DP, DTF and their variants can be traced."
    if _orders(again) != _orders(bid):
        return None, f"{known} {name} now makes other orders than those stored. Aggregate again."
    trace = traces[0]
    whole = len(traces) == 1 and _same_offers(trace.offers, offers)
    if not whole or not np.array_equal(trace.pool.bid().members, bid.members):
        return None, f"{known} the bid is not that of one heuristic run on the whole fleet."
    return trace, (
        f"{name} was run again, and gave the stored orders. A vehicle that was tried in several "
        "phases counts where it came furthest."
    )


def _orders(bid: Bid) -> list[object]:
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


def _same_offers(one: Offers, other: Offers) -> bool:
    arrays = ("earliest", "latest", "bounds", "slices_kw")
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in arrays)


def _from_the_rules(
    offers: Offers, rules: MarketRules, bid: Bid, *, flexible_orders: bool
) -> list[Reason]:
    """Return what keeps an offer out of any order. An exclusive group asks less of its members."""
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


def _from_the_trace(trace: Trace) -> list[Reason]:
    pool = trace.pool
    stages: Ints = np.full(len(trace.offers), -1)
    stages[pool.vehicles] = trace.stages
    guard = " or overshot the target" if pool.settings.reading.overshoot_guard else ""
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
            f"each of its alignments failed the score{guard}",
        ),
        Stage.NEVER_FLAT: (
            "never_flat",
            "never flat",
            "it was in an aggregate that never became flat at a whole lot",
        ),
        Stage.AFTER_LAST_FLAT: (
            "after_last_flat_state",
            "after the last flat state",
            "it joined an aggregate that did not become flat again",
        ),
        Stage.MEMBER: (
            "not_among_largest",
            f"not among the {pool.rules.max_orders} largest",
            "its aggregate was flat, but others with more energy became the orders",
        ),
    }
    return [Reason(*text, stages == stage) for stage, text in words.items()]


def _not_admitted(trace: Trace) -> tuple[str, str, str]:
    """Name the fence, if the initialisation took one. One that moves between phases has no value."""
    pool = trace.pool
    fixed, slot_h = pool.settings.reading.fences_from_whole_fleet, pool.rules.slot_h
    if "length" in pool.fences:
        meaning, fence = "its profile is longer than the upper fence", pool.fences["length"][1]
    elif "flexibility" in pool.fences:
        meaning, fence = "its flexibility is below the lower fence", pool.fences["flexibility"][0]
    else:
        return "not_admitted", "not admitted", "the initialisation admitted it to no phase"
    where = f"{fence * slot_h:g} h" if fixed else "every phase"
    return "beyond_fence", "beyond the fence", f"{meaning} of {where}"
