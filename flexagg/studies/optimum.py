"""The cheapest way to charge flex-offers, for a fleet that knows the prices and its impact on them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

from flexagg.model.arrays import Floats, Ints
from flexagg.model.classes import Classes, classes_of
from flexagg.model.convex_optimum import Part, Plan
from flexagg.model.offers import AWAY, Offers


@dataclass(frozen=True, eq=False)
class OfferPlanner:
    """Plans one set of offers, on as many days as they come."""

    offers: Offers
    keeps_starts: bool = False
    """Whether each plan has every vehicle's start. Those of many days would fill the memory."""

    def part(self, slots: slice, prices_eur_mwh: Floats, absent: Ints) -> Part:
        """Return the vehicles that are not `absent` as a part for `convex_optimum`."""

        def plan(cheapest_starts: Callable[[Floats], Ints], surcharge_eur_mwh: Floats) -> Plan:
            starts = cheapest_starts(prices_eur_mwh + surcharge_eur_mwh)
            starts[absent] = AWAY
            load_kw = self.offers.load_kw(starts)
            cost = float(load_kw @ prices_eur_mwh)
            return Plan(load_kw, cost, starts if self.keeps_starts else None)

        return Part(
            slots, partial(plan, self.offers.cheapest_starts), partial(plan, self._by_class)
        )

    @cached_property
    def _classes(self) -> Classes:
        return classes_of(self.offers)

    def _by_class(self, prices_eur_mwh: Floats) -> Ints:
        classes = self._classes
        return classes.vehicle_starts(classes.cheapest_starts(prices_eur_mwh), self.offers)
