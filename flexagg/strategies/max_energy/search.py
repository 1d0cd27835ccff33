"""Local search over the orders' terms: propose a change, make it flat, and keep it if it is no worse.

The proposals are random, from a fixed seed, and the limits count work and not time. So the same
offers always give the same orders. The constants were chosen by judgement.
"""

import math
import random

from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats
from flexagg.model.offers import AWAY, Offers
from flexagg.strategies.max_energy.balancing import balance
from flexagg.strategies.max_energy.bound import max_lots, reaches
from flexagg.strategies.max_energy.bundles import bundle_offers
from flexagg.strategies.max_energy.placement import Placement, Terms

MAX_PROPOSALS = 1000
"""The limit that ends the search for a small fleet."""
MAX_STEPS = 50_000_000
"""The limit on the steps of `balance`, which ends the search for a large fleet."""
NO_ORDER = Terms(0, 0, 0)


def search_orders(offers: Offers, rules: MarketRules, bound_kwh: float) -> Placement:
    """Return the best flat orders found before the bound or a limit on the work is reached.

    Parameters
    ----------
    offers : Offers
        The eligible offers, with the starts that they can take at an order's first activation.
    rules : MarketRules
        The market's rules for flexible orders.
    bound_kwh : float
        An upper bound on the members' energy. [kWh]

    Returns
    -------
    Placement
        Valid orders, or none.
    """
    if bound_kwh == 0:
        return Placement.empty(offers)
    bundles, bundle_of = bundle_offers(offers, bound_kwh)
    search = _Search(bundles, rules)
    for _ in range(MAX_PROPOSALS):
        if reaches(search.best_kwh, bound_kwh) or search.steps > MAX_STEPS:
            break
        search.try_terms(search.propose(bound_kwh))
    best = search.best
    return Placement(best.terms, best.order_of[bundle_of], best.starts[bundle_of])


class _Search:
    """The best placement so far, and the two steps that improve it."""

    def __init__(self, offers: Offers, rules: MarketRules) -> None:
        self.offers, self.rules = offers, rules
        self.total_kwh, self.max_lots = float(offers.energy_kwh.sum()), max_lots(offers, rules)
        self.lot_kwh = rules.lot_kw * rules.slot_h
        self.best = Placement.empty(offers)
        self.best_kwh, self.steps = 0.0, 0
        self.random = random.Random(0)

    def propose(self, bound_kwh: float) -> list[Terms]:
        """Add or change one order, then resize one so that together they ask for more energy."""
        terms = list(self.best.terms)
        changed = self.random.randrange(min(len(terms) + 1, self.rules.max_orders))
        if changed == len(terms):
            terms.append(NO_ORDER)
        terms[changed] = self._changed_order(terms[changed])

        # Half of the proposals aim at the bound, and the others mostly at small gains.
        share_of_gap = min(2 * self.random.random(), 1) ** 2
        target_kwh = self.best_kwh + share_of_gap * (bound_kwh - self.best_kwh)
        resized = self.random.choice([changed, *(n for n, order in enumerate(terms) if order.lots)])
        order = terms[resized]
        missing_lots = (target_kwh - self._ordered_kwh(terms)) / (self.lot_kwh * order.duration)
        rounded_lots = math.floor(missing_lots + self.random.random())  # Up or down, by chance.
        terms[resized] = self._with_lots(order, order.lots + rounded_lots)
        return terms

    def try_terms(self, terms: list[Terms]) -> None:
        """Balance these orders, and keep them if their members hold no less than the best.

        While they are not flat, the least flat order is cut: by its violation, and by at least
        one lot, then two, then four, and so on.
        """
        placement, min_cut_lots = self.best, 1
        while self._could_improve(terms) and self.steps <= MAX_STEPS:
            placement, violations_kw, steps = balance(self.offers, placement, terms, self.rules)
            self.steps += steps
            if not violations_kw.any():
                energy_kwh = placement.energy_kwh(self.offers)
                if energy_kwh >= self.best_kwh:
                    self.best, self.best_kwh = placement, energy_kwh
                return
            worst = int(violations_kw.argmax())
            cut_lots = max(math.ceil(violations_kw[worst] / self.rules.lot_kw), min_cut_lots)
            terms[worst] = self._with_lots(terms[worst], terms[worst].lots - cut_lots)
            min_cut_lots *= 2

    def _changed_order(self, order: Terms) -> Terms:
        """Shift the order's ends or give it new slots, and keep its energy or give it new lots."""
        if order.lots and self._coin():
            reach = max(order.duration // 4, 1)
            begin = max(order.begin + self.random.randint(-reach, reach), 0)
            end = max(order.end + self.random.randint(-reach, reach), begin + 1)
        else:
            begin, end = self._slots_for_an_offer()
        duration = min(end - begin, self.rules.max_duration_slots)
        begin = self.random.randint(begin, end - duration)

        lots = order.lots * order.duration / duration
        if self._coin():  # Every order of magnitude is as likely.
            lots = (self.best_kwh / (self.lot_kwh * duration)) ** self.random.random()
        return self._with_lots(Terms(begin, begin + duration, 0), max(math.floor(lots), 1))

    def _slots_for_an_offer(self) -> tuple[int, int]:
        """Draw an offer by its energy, and return all of its stay or a part that can hold it."""
        weights: Floats = self.offers.energy_kwh
        if self._coin():  # The gap is still open, so the remainder has energy.
            weights = weights * (self.best.order_of == AWAY)
        running_sum = weights.cumsum()
        offer = int(running_sum.searchsorted(self.random.random() * running_sum[-1]))
        first, last = int(self.offers.earliest[offer]), int(self.offers.latest[offer])
        if self._coin():
            start = self.random.randint(first, last)
            first, last = self.random.randint(first, start), self.random.randint(start, last)
        return first, last + int(self.offers.lengths[offer])

    def _could_improve(self, terms: list[Terms]) -> bool:
        """Return whether the offers could fill these orders, and with more energy than the best."""
        slots = sum(order.duration for order in terms)
        slack_kwh = slots * self.rules.deviation_kw * self.rules.slot_h
        ordered_kwh = self._ordered_kwh(terms)
        can_be_filled = reaches(self.total_kwh, ordered_kwh - slack_kwh)
        return can_be_filled and ordered_kwh + slack_kwh > self.best_kwh

    def _ordered_kwh(self, terms: list[Terms]) -> float:
        return self.lot_kwh * sum(order.lots * order.duration for order in terms)

    def _with_lots(self, order: Terms, lots: int) -> Terms:
        return Terms(order.begin, order.end, min(lots, self.max_lots)) if lots > 0 else NO_ORDER

    def _coin(self) -> bool:
        return self.random.random() < 0.5
