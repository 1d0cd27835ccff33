"""One bid in one period: its activations, its vehicles' starts, and its costs."""

from dataclasses import dataclass

from flexagg.market.activation import activated_starts, remainder_load_kw
from flexagg.market.clearing import AuctionOrder, clear
from flexagg.market.orders import Bid
from flexagg.market.position import Position, curve_order_kw
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import Costs, settle, value_eur
from flexagg.model.arrays import Floats, Ints
from flexagg.model.offers import AWAY, Offers
from flexagg.released import keeps_released_names
from flexagg.studies.period import Period, period_grid


@keeps_released_names
@dataclass(frozen=True, eq=False)
class SettledBid:
    """The outcome of one bid in one period. Arrays in kW hold one value for each slot."""

    activations: tuple[int | None, ...]
    """For each order, the activation that was accepted, or `None` if it was rejected."""
    starts: Ints
    """The slot in which each vehicle starts."""
    ordered_kw: Floats
    """What is bought through orders."""
    planned_kw: Floats
    """What is bought slot by slot, for the remainder."""
    load_kw: Floats
    """What the vehicles draw."""
    costs: Costs
    orders_eur: float
    """The part of the cost at spot that is for `ordered_kw`."""

    @property
    def remainder_eur(self) -> float:
        """The part of the cost at spot that is for `planned_kw`."""
        return self.costs.spot_eur - self.orders_eur


def settle_bid(
    bid: Bid, offers: Offers, rules: MarketRules, period: Period, absent: Ints | None = None
) -> SettledBid:
    """Clear the orders, start every vehicle, and settle.

    Nothing was bought for the members of a rejected order, so all their energy is imbalance. So
    is all that was bought for the `absent` vehicles.
    """
    grid = period_grid(period.day, rules.slot_minutes, rules.timezone)
    orders = [AuctionOrder.of(order, grid.slots) for order in bid.orders]
    activations, ordered_kw = clear(orders, period.spot_eur_mwh)
    planned_kw = curve_order_kw(remainder_load_kw(bid, offers), rules)
    starts = activated_starts(bid, offers, rules, activations)
    if absent is not None:
        starts[absent] = AWAY
    load_kw = offers.load_kw(starts)
    costs = settle(Position(grid, ordered_kw + planned_kw), load_kw, period, rules)
    orders_eur = value_eur(ordered_kw, period.spot_eur_mwh, grid.slot_h)
    return SettledBid(activations, starts, ordered_kw, planned_kw, load_kw, costs, orders_eur)
