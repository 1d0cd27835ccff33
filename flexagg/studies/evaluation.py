"""Settle bids in one period, beside charging at plug-in and the optimum."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexagg.compat.names import keeps_released_names
from flexagg.errors import InputError
from flexagg.market.clearing import AuctionOrder, activated_starts, clear, remainder_load_kw
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import Costs, Position, curve_order_kw, settle, value_eur
from flexagg.model.arrays import Floats, Ints
from flexagg.model.fleet import Fleet
from flexagg.model.offers import AWAY, Offers
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.studies.period import Period, period_grid
from flexagg.studies.savings import percent, savings, with_shares_of_the_saving
from flexagg.verify.schedules import require_valid_schedule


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


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The outcome of one period."""

    period: Period
    table: pd.DataFrame
    """One row each for `plug_in`, every bid and `optimal`, with NaN where no percentage can be given.

    `baseline_orders` counts the orders that were not held to the flatness rule.
    """
    settlements: Mapping[str, SettledBid]

    def loads(self) -> pd.DataFrame:
        """Return the price, each strategy's load in MW and any tariff, by the slot's start in hours."""
        spot = self.period.spot_eur_mwh
        loads = {f"{name}_mw": settled.load_kw / 1000 for name, settled in self.settlements.items()}
        hours = pd.Index(np.arange(len(spot)) * self.period.slot_h, name="time_h")
        tariff = self.period.tariff_eur_mwh
        charged = {"tariff_eur_mwh": tariff} if np.any(tariff) else {}
        return pd.DataFrame({"price_eur_mwh": spot, **loads, **charged}, index=hours)


def settle_all(
    bids: Mapping[str, Bid],
    offers: Offers,
    rules: Mapping[str, MarketRules],
    period: Period,
    absent: Ints | None = None,
) -> dict[str, SettledBid]:
    """Settle each bid under the rules of its name, between `plug_in` and `optimal`.

    Those two buy exactly what the vehicles that come draw, and `optimal` knows the prices.
    """
    unrestricted = MarketRules(slot_minutes=offers.slot_minutes)

    def reference(starts: Ints) -> SettledBid:
        plan = starts.copy()
        if absent is not None:
            plan[absent] = AWAY
        return settle_bid(Bid((), plan), offers, unrestricted, period)

    return {
        "plug_in": reference(offers.earliest),
        **{
            name: settle_bid(bid, offers, rules[name], period, absent) for name, bid in bids.items()
        },
        "optimal": reference(offers.cheapest_starts(period.total_eur_mwh)),
    }


def evaluate_bids(
    bids: Mapping[str, Bid],
    offers: Offers,
    rules: Mapping[str, MarketRules],
    period: Period,
    unserved_kwh: float = 0.0,
) -> Evaluation:
    """Clear and settle each bid under the rules of its name. `unserved_kwh` is the fleet's shortfall."""
    for name, bid in bids.items():
        market = rules[name]
        if market.one_day_orders and market.midnights(bid.day) != market.midnights(period.day):
            raise InputError(
                f"The bid {name} is for {bid.day or 'days of 24 hours'}, and these prices are for "
                f"{period.day or 'an average day'}. The clocks change in only one of the two, so its "
                f"orders might cross midnight. Aggregate {name} again for the same date."
            )
    settlements = settle_all(bids, offers, rules, period)
    plug_in_eur, optimal_eur = (
        settlements["plug_in"].costs.total_eur,
        settlements["optimal"].costs.total_eur,
    )
    need_kwh = float(offers.energy_kwh.sum())
    rows = {}
    for name, settled in settlements.items():
        traded_kwh = float(settled.ordered_kw.sum()) * offers.slot_h
        members = len(bids[name].members) if name in bids else 0
        rows[name] = {
            **savings(settled.costs.total_eur, plug_in_eur, optimal_eur),
            "participation_pct": percent(members, len(offers)),
            "traded_energy_pct": percent(traded_kwh, need_kwh),
            "imbalance_kwh": settled.costs.imbalance_kwh,
            "orders": len(settled.activations),
            "rejected_orders": settled.activations.count(None),
            "baseline_orders": len(settled.activations) * (name in bids and not bids[name].flat),
            **settled.costs.parts_eur(),
            "peak_kw": settled.costs.peak_kw,
            "unserved_kwh": unserved_kwh,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")
    table = with_shares_of_the_saving(table, table["tariff_eur"]["plug_in"] - table["tariff_eur"])
    return Evaluation(period, table, settlements)


def require_valid_starts(fleet: Fleet, offers: Offers, starts: Ints, name: str) -> None:
    """Raise an `InvalidBidError` unless the schedule that these start slots give is valid."""
    grid = period_grid(None, offers.slot_minutes, "UTC")
    undated = replace(fleet, day=None, timezone=None) if fleet.timezone else fleet
    sessions = Sessions.of_fleet(undated, grid.first_day, grid.timezone).between(0, grid.end_utc)
    require_valid_schedule(sessions, Schedule.unbroken(sessions, offers, starts, grid), name)
