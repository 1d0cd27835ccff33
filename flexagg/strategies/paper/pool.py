"""The data that the heuristic's phases pass to each other: the pool, a start and an aggregate.

Every index and mask here refers to `Pool.offers`, not to the fleet. Times are in slots.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from flexagg.market.eligibility import eligible_offer_indices
from flexagg.market.orders import Bid, FlexibleOrder
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Ints, Mask
from flexagg.model.offers import ROUND_OFF, Offers
from flexagg.model.settings import StrategySettings

ENERGY_DECIMALS = 6
"""Aggregates are ranked by their kWh rounded to this many decimals, so round-off breaks no tie."""


@dataclass(frozen=True, eq=False)
class Start:
    """The result of initialisation: where an aggregate begins, and what may join it."""

    first: int
    """The offer that the aggregate grows from (`f_ini`)."""
    candidates: Ints
    """The unused offers that may join (`PF`), in the order to try them. `first` is not one."""
    min_flexibility_slots: int
    """The time flexibility that the aggregate must keep (`tft`)."""


@dataclass(frozen=True, eq=False)
class Aggregate:
    """The result of processing (`f_a`): offers whose sum is flat at a whole number of lots.

    If the sum never became flat, the aggregate has no members and no lots.
    """

    first: int
    """The offer that it grew from."""
    members: Ints
    """The offers that it holds."""
    offsets: Ints
    """How many slots after the aggregate's start each member starts."""
    lots: int
    """The volume at which it is flat, in lots of `rules.lot_kw`."""
    duration_slots: int
    """The length of its profile."""
    earliest_slot: int
    """Its earliest start."""
    latest_slot: int
    """Its latest start."""
    energy_kwh: float
    """The energy of the members, which may differ a little from that of the lots."""
    dropped: Ints
    """The offers that joined after the last flat state, and so are not members."""
    aligned: Mask
    """Which of the start's candidates had an alignment that was flexible and short enough."""


class Pool:
    """The state of one run: the offers still to aggregate (`F`) and the best aggregates (`AF`)."""

    def __init__(self, offers: Offers, rules: MarketRules, settings: StrategySettings) -> None:
        vehicles = eligible_offer_indices(offers, rules)
        if not settings.reading.offers_in_file_order:
            vehicles = vehicles[np.argsort(-offers.flexibility[vehicles], kind="stable")]
        self.rules = rules
        self.settings = settings
        self.offers = offers.take(vehicles)
        """The offers that a flexible order can hold, in the order in which they are tried."""
        self.vehicles = vehicles
        """The index in the fleet of each of `offers`."""
        self.unused: Mask = np.ones(len(vehicles), dtype=bool)
        """Which offers have neither started a phase nor become a member of an aggregate."""
        self.may_start: Mask = self.unused.copy()
        """Which offers the stopping rule still allows to start a phase."""
        self.largest: list[Aggregate] = []
        """The aggregates with most energy, largest first, and no more than the market takes."""
        self.phases = 0
        """How many rounds of the main loop have been recorded."""
        self.aggregates = 0
        """How many of those rounds gave a flat aggregate."""
        self.futile_phases: Counter[int] = Counter()
        """The stopping rule's count of futile phases, by the length of their first offer."""
        self.fences: dict[str, tuple[float, float]] = {}
        """The box-plot fences that initialisation has taken, by the name of the quantity."""
        self._plan = offers.earliest

    @property
    def unused_energy_kwh(self) -> float:
        """The energy of the unused offers."""
        return float(self.offers.energy_kwh[self.unused].sum())

    @property
    def energy_to_beat_kwh(self) -> float:
        """The energy that a new aggregate must exceed to become an order."""
        return self.largest[-1].energy_kwh if len(self.largest) == self.rules.max_orders else 0.0

    def record(self, aggregate: Aggregate) -> bool:
        """Count a phase and use up its offers. Return whether its aggregate is among the largest.

        The first offer is used up even if the aggregate is empty, so the pool always shrinks.
        """
        self.phases += 1
        self.aggregates += aggregate.lots > 0
        self.unused[aggregate.first] = False
        self.unused[aggregate.members] = False
        if aggregate.energy_kwh <= self.energy_to_beat_kwh + ROUND_OFF:
            return False
        self.largest.append(aggregate)
        self.largest.sort(key=lambda kept: -round(kept.energy_kwh, ENERGY_DECIMALS))
        del self.largest[self.rules.max_orders :]
        return True

    def bid(self) -> Bid:
        """Turn the largest aggregates into orders. All other vehicles start as early as they can."""
        orders = tuple(
            FlexibleOrder(
                aggregate.lots * self.rules.lot_kw,
                aggregate.duration_slots,
                aggregate.earliest_slot,
                aggregate.latest_slot,
                self.vehicles[aggregate.members],
                aggregate.offsets,
            )
            for aggregate in self.largest
        )
        return Bid(orders, self._plan, aggregates=self.aggregates, phases=self.phases)
