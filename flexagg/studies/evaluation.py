"""Clear and settle bids in one period, and compare them with plug-in charging and the optimum."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexagg.compat.names import keeps_released_names
from flexagg.errors import InputError
from flexagg.market.clearing import AuctionOrder, activated_starts, clear, remainder_load_kw
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import (
    Costs,
    Position,
    curve_order_kw,
    price_rise_eur_mwh,
    settle,
    value_eur,
)
from flexagg.model.arrays import Floats, Ints
from flexagg.model.convex_optimum import convex_optimum
from flexagg.model.fleet import Fleet
from flexagg.model.offers import AWAY, Offers
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.studies.optimum import OfferPlanner
from flexagg.studies.period import Period, period_grid
from flexagg.studies.savings import bound_eur, percent, savings, with_driver_and_supplier_savings
from flexagg.verify.schedules import require_valid_schedule


@keeps_released_names
@dataclass(frozen=True, eq=False)
class SettledBid:
    """The outcome of one bid in one period.

    Attributes
    ----------
    activations : tuple of int or None
        For each order, the index of the accepted start or block, or `None` if it was rejected.
    starts : ndarray of int
        The slot in which each vehicle starts, or -1 if it is absent.
    ordered_kw : ndarray
        The power bought through orders in each slot, in kW.
    planned_kw : ndarray
        The power bought slot by slot for the remainder, in kW.
    load_kw : ndarray
        The power that the vehicles draw in each slot, in kW.
    costs : Costs
        The cost by part, in EUR, and the imbalance, in kWh.
    orders_eur : float
        The cost of `ordered_kw` at spot prices, in EUR.
    gap_pct : float
        For `optimal`, how far its cost can be above the true minimum, in % of the cost. It is 0
        without a price impact. With one, `starts` only approximate the load, which may split a vehicle.
    """

    activations: tuple[int | None, ...]
    starts: Ints
    ordered_kw: Floats
    planned_kw: Floats
    load_kw: Floats
    costs: Costs
    orders_eur: float
    gap_pct: float = 0.0

    @property
    def remainder_eur(self) -> float:
        """The cost of `planned_kw` at spot prices, in EUR."""
        return self.costs.spot_eur - self.orders_eur


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The outcome of several bids in one period.

    Attributes
    ----------
    period : Period
        The prices at which the bids were settled.
    table : DataFrame
        One row each for `plug_in`, every bid and `optimal`. Each column's name ends in its unit,
        and an undefined percentage is NaN. `baseline_orders` counts the orders that were exempt
        from the flatness rule.
    settlements : mapping of str to SettledBid
        The details behind each row of the table.
    """

    period: Period
    table: pd.DataFrame
    settlements: Mapping[str, SettledBid]

    def loads(self) -> pd.DataFrame:
        """Return the prices and each strategy's load in every slot.

        Returns
        -------
        DataFrame
            Indexed by `time_h`, the slot's start in hours after the first midnight. The columns are
            `price_eur_mwh`, `NAME_mw` for each strategy, and `tariff_eur_mwh` if there is a tariff.
        """
        spot = self.period.spot_eur_mwh
        loads = {f"{name}_mw": settled.load_kw / 1000 for name, settled in self.settlements.items()}
        hours = pd.Index(np.arange(len(spot)) * self.period.slot_h, name="time_h")
        tariff = self.period.tariff_eur_mwh
        tariff_column = {"tariff_eur_mwh": tariff} if np.any(tariff) else {}
        return pd.DataFrame({"price_eur_mwh": spot, **loads, **tariff_column}, index=hours)


def evaluate_bids(
    bids: Mapping[str, Bid],
    offers: Offers,
    rules: MarketRules,
    period: Period,
    unserved_kwh: float = 0.0,
    absent: Ints | None = None,
    rules_by_bid: Mapping[str, MarketRules] | None = None,
) -> Evaluation:
    """Clear and settle each bid, and tabulate its cost and saving.

    Parameters
    ----------
    bids : mapping of str to Bid
        The bids, by the name of their strategy.
    offers : Offers
        The offers for which they were made.
    rules : MarketRules
        The market's rules.
    period : Period
        The prices, in EUR/MWh.
    unserved_kwh : float, default 0
        The energy that the fleet's stays are too short for, in kWh. It is copied to every row.
    absent : ndarray of int, optional
        The indices of the vehicles that stay away after the bids are made.
    rules_by_bid : mapping of str to MarketRules, optional
        The rules of those bids that were made under others, on the same grid and with the same impact.

    Returns
    -------
    Evaluation

    Raises
    ------
    InputError
        If the clocks change in the period or in a bid's days, but not in both.
    """
    for name, bid in bids.items():
        market = (rules_by_bid or {}).get(name, rules)
        if market.one_day_orders and market.midnights(bid.day) != market.midnights(period.day):
            raise InputError(
                f"The bid {name} is for {bid.day or 'days of 24 hours'}, and these prices are for "
                f"{period.day or 'an average day'}. The clocks change in only one of the two, so its "
                f"orders might cross midnight. Aggregate {name} again for the same date."
            )
    settlements = settle_all(bids, offers, rules, period, absent, rules_by_bid)
    plug_in_eur = settlements["plug_in"].costs.total_eur
    optimal_eur = bound_eur(settlements["optimal"].costs.total_eur, [period.peak_fee_eur_kw])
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
            "impact_eur": settled.costs.impact_eur,
            "peak_fee_eur": settled.costs.peak_fee_eur,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")
    table = with_driver_and_supplier_savings(
        table, table["tariff_eur"]["plug_in"] - table["tariff_eur"]
    )
    return Evaluation(period, table, settlements)


def settle_all(
    bids: Mapping[str, Bid],
    offers: Offers,
    rules: MarketRules,
    period: Period,
    absent: Ints | None = None,
    rules_by_bid: Mapping[str, MarketRules] | None = None,
) -> dict[str, SettledBid]:
    """Settle each bid under its rules, with the references `plug_in` first and `optimal` last.

    The references buy exactly what the vehicles that are present draw, and `optimal` knows the
    prices. The arguments are those of `evaluate_bids`.
    """
    grid = period_grid(period.day, offers.slot_minutes, rules.timezone)
    absent = np.empty(0, np.int64) if absent is None else absent

    def reference(starts: Ints, load_kw: Floats, gap: float = 0.0) -> SettledBid:
        costs = _settle_period(Position(grid, load_kw), load_kw, period, rules)
        return SettledBid((), starts, np.zeros(grid.slots), load_kw, load_kw, costs, 0.0, 100 * gap)

    at_plug_in = offers.earliest.copy()
    at_plug_in[absent] = AWAY
    fleet = OfferPlanner(offers, keeps_starts=True).part(slice(None), period.total_eur_mwh, absent)
    (optimal,), gap = convex_optimum([fleet], rules.impact_on(grid))
    return {
        "plug_in": reference(at_plug_in, offers.load_kw(at_plug_in)),
        **{
            name: settle_bid(bid, offers, (rules_by_bid or {}).get(name, rules), period, absent)
            for name, bid in bids.items()
        },
        "optimal": reference(optimal.starts(), optimal.load_kw, gap),
    }


def settle_bid(
    bid: Bid, offers: Offers, rules: MarketRules, period: Period, absent: Ints | None = None
) -> SettledBid:
    """Clear a bid's orders, start every vehicle, and settle the resulting load.

    Nothing was bought for the members of a rejected order, so all their energy is a shortage. All
    that was bought for the `absent` vehicles, given by their indices, is a surplus.
    """
    grid = period_grid(period.day, rules.slot_minutes, rules.timezone)
    orders = [AuctionOrder.of(order, grid.slots) for order in bid.orders]
    planned_kw = curve_order_kw(remainder_load_kw(bid, offers), rules)
    activations, ordered_kw = clear(orders, period.spot_eur_mwh, rules.impact_on(grid), planned_kw)
    starts = activated_starts(bid, offers, rules, activations)
    if absent is not None:
        starts[absent] = AWAY
    load_kw = offers.load_kw(starts)
    position = Position(grid, ordered_kw + planned_kw)
    costs = _settle_period(position, load_kw, period, rules)
    paid_eur_mwh = period.spot_eur_mwh + price_rise_eur_mwh(position, load_kw, rules)
    orders_eur = value_eur(ordered_kw, paid_eur_mwh, grid.slot_h)
    return SettledBid(activations, starts, ordered_kw, planned_kw, load_kw, costs, orders_eur)


def _settle_period(
    position: Position, load_kw: Floats, period: Period, rules: MarketRules
) -> Costs:
    """Settle one day's fleet as one site, whose peak in the period stands for that of its month."""
    peak_fee_eur = period.peak_fee_eur_kw * float(load_kw.max(initial=0))
    return settle(position, load_kw, period, rules, peak_fee_eur=peak_fee_eur)


def require_valid_starts(fleet: Fleet, offers: Offers, starts: Ints, name: str) -> None:
    """Raise an `InvalidBidError` unless the schedule that these start slots give is valid."""
    grid = period_grid(None, offers.slot_minutes, "UTC")
    undated = replace(fleet, day=None, timezone=None) if fleet.timezone else fleet
    sessions = Sessions.of_fleet(undated, grid.first_day, grid.timezone).between(0, grid.end_utc)
    require_valid_schedule(sessions, Schedule.unbroken(sessions, offers, starts, grid), name)
