"""A delivery day's purchase. It serves two cohorts: that day's arrivals, and the day before's."""

import datetime as dt
import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexagg.market.clearing import best_activation
from flexagg.market.orders import Bid, Order
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import as_bought, cost_eur, plan_load_kw
from flexagg.model.arrays import Floats
from flexagg.model.fleet import Fleet
from flexagg.model.offers import AWAY, Offers, make_offers
from flexagg.model.time_grid import midnight_utc


@dataclass(frozen=True, eq=False)
class Cohort:
    """The vehicles that arrive on one day, and the bid for them."""

    day: dt.date
    fleet: Fleet
    bid: Bid
    rules: MarketRules

    @cached_property
    def offers(self) -> Offers:
        return make_offers(self.fleet, self.rules.slot_minutes)

    @property
    def handover(self) -> str:
        """A digest of what the first auction leaves to the second: who waits, and who is under way."""
        midnight, starts = self.rules.midnights(self.day)[0], np.full(len(self.fleet), AWAY)
        remainder = self.bid.remainder
        remainder = remainder[(self.bid.plan + self.offers.lengths > midnight)[remainder]]
        starts[remainder] = np.minimum(self.bid.plan[remainder], midnight)
        return hashlib.sha256(
            self.fleet.digest.encode() + starts.astype("<i8").tobytes()
        ).hexdigest()


@dataclass(frozen=True, eq=False)
class DayOrder:
    """An order as the exchange sees it: blocks (rows) with a volume in each slot of the day."""

    name: str
    blocks_kw: Floats
    price_limit_eur_mwh: float
    vehicles: int

    def block_name(self, block: int) -> str:
        return f"{self.name}-B{block + 1:02}"


@dataclass(frozen=True, eq=False)
class Outcome:
    """What the auction sold us."""

    accepted: dict[str, int | None]
    """Each order's accepted block, or `None`."""
    bought_kw: Floats
    cost_eur: float


@dataclass(frozen=True, eq=False)
class TradingDay:
    today: Cohort
    """Its bid is the first auction's alone."""
    yesterday: Cohort | None
    """Its bid is whole. `None` on the first day of trading."""
    took_over: str | None
    """The `handover` on which yesterday's second auction was planned."""

    @property
    def day(self) -> dt.date:
        return self.today.day

    @property
    def rules(self) -> MarketRules:
        return self.today.rules

    @property
    def cohorts(self) -> list[Cohort]:
        return [self.yesterday, self.today] if self.yesterday else [self.today]

    @property
    def slots(self) -> int:
        return self.rules.midnights(self.day)[0]

    @property
    def edges_utc(self) -> list[int]:
        """The start of each slot, and the end of the last."""
        begin = midnight_utc(self.day, self.rules.timezone)
        return [begin + slot * self.rules.slot_minutes * 60 for slot in range(self.slots + 1)]

    def first_slot(self, arrival_day: dt.date) -> int:
        """Where this day begins in the period of those who arrive on that one."""
        return 0 if arrival_day == self.day else self.rules.midnights(arrival_day)[0]

    def part_of(self, arrival_day: dt.date, by_slot: Floats) -> Floats:
        """This day's slots, from values for that day's period. A 49th hour holds nothing."""
        padded = np.concatenate([by_slot, np.zeros_like(by_slot)], axis=-1)
        return padded[..., self.first_slot(arrival_day) :][..., : self.slots]

    def blocks_kw(self, cohort: Cohort, order: Order) -> Floats:
        """What each activation buys on this day; nothing if the order was in yesterday's auction."""
        return self.part_of(cohort.day, order.purchases_kw(self.rules.period_slots))

    @cached_property
    def orders(self) -> list[DayOrder]:
        found = []
        for cohort in self.cohorts:
            for order in cohort.bid.orders:
                blocks_kw = self.blocks_kw(cohort, order)
                if blocks_kw.any():
                    limit = order.price_limit_eur_mwh
                    found.append(DayOrder(order.name, blocks_kw, limit, len(order.members)))
        return found

    @cached_property
    def curve_kw(self) -> Floats:
        """Bought slot by slot, at any price, for the vehicles on a fixed plan."""
        loads_kw = [self.part_of(c.day, plan_load_kw(c.bid, c.offers)) for c in self.cohorts]
        return as_bought(np.sum(loads_kw, axis=0), self.rules)

    def cleared(self, spot_eur_mwh: Floats) -> Outcome:
        """The outcome that these prices give. The real auction may also reject a block paradoxically."""
        accepted, bought_kw = {}, self.curve_kw.copy()
        for order in self.orders:
            block = best_activation(order.blocks_kw, order.price_limit_eur_mwh, spot_eur_mwh)
            accepted[order.name] = block
            bought_kw += 0 if block is None else order.blocks_kw[block]
        return Outcome(accepted, bought_kw, cost_eur(bought_kw, spot_eur_mwh, self.rules))
