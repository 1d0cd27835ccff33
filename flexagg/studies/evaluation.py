"""Settle bids in one period, beside charging at plug-in and the optimum."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import Settlement, settle
from flexagg.model.arrays import Ints
from flexagg.model.offers import AWAY, Offers
from flexagg.model.prices import Period


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The outcome of one period."""

    period: Period
    table: pd.DataFrame
    """One row each for `plug_in`, every bid and `optimal`. NaN where no percentage can be given."""
    settlements: Mapping[str, Settlement]

    def loads(self) -> pd.DataFrame:
        """The price, and each strategy's load in MW, by the slot's start in hours."""
        spot = self.period.spot_eur_mwh
        loads = {f"{name}_mw": settled.load_kw / 1000 for name, settled in self.settlements.items()}
        hours = pd.Index(np.arange(len(spot)) * self.period.slot_h, name="time_h")
        return pd.DataFrame({"price_eur_mwh": spot, **loads}, index=hours)


def settle_all(
    bids: Mapping[str, Bid],
    offers: Offers,
    rules: Mapping[str, MarketRules],
    period: Period,
    absent: Ints | None = None,
) -> dict[str, Settlement]:
    """Settle each bid under the rules of its name, between `plug_in` and `optimal`.

    Those two buy exactly what the vehicles that come draw, and `optimal` knows the prices.
    """
    unrestricted = MarketRules(slot_minutes=offers.slot_minutes)

    def reference(starts: Ints) -> Settlement:
        plan = starts.copy()
        if absent is not None:
            plan[absent] = AWAY
        return settle(Bid((), plan), offers, unrestricted, period)

    return {
        "plug_in": reference(offers.earliest),
        **{name: settle(bid, offers, rules[name], period, absent) for name, bid in bids.items()},
        "optimal": reference(offers.cheapest_starts(period.total_eur_mwh)),
    }


def evaluate_bids(
    bids: Mapping[str, Bid], offers: Offers, rules: Mapping[str, MarketRules], period: Period
) -> Evaluation:
    """Clear and settle each bid under the rules of its name."""
    for name, bid in bids.items():
        market = rules[name]
        if market.one_day_orders and market.midnights(bid.day) != market.midnights(period.day):
            raise InputError(
                f"The bid {name} is for {bid.day or 'days of 24 hours'}, and these prices are for "
                f"{period.day or 'an average day'}. The clocks change in only one of the two, so its "
                f"orders might cross midnight. Aggregate {name} again for the same date."
            )
    settlements = settle_all(bids, offers, rules, period)
    plug_in_eur, optimal_eur = settlements["plug_in"].cost_eur, settlements["optimal"].cost_eur
    need_kwh = float(offers.energy_kwh.sum())
    rows = {}
    for name, settled in settlements.items():
        traded_kwh = float(settled.ordered_kw.sum()) * offers.slot_h
        members = len(bids[name].members) if name in bids else 0
        rows[name] = {
            **savings(settled.cost_eur, plug_in_eur, optimal_eur),
            "participation_pct": percent(members, len(offers)),
            "traded_energy_pct": percent(traded_kwh, need_kwh),
            "imbalance_kwh": settled.imbalance_kwh,
            "orders": len(settled.activations),
            "rejected_orders": settled.activations.count(None),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")
    return Evaluation(period, table, settlements)


def savings(cost_eur: float, plug_in_eur: float, optimal_eur: float) -> dict[str, float]:
    """A cost against the two references. No percentage where plug-in does not cost money.

    >>> savings(85, plug_in_eur=100, optimal_eur=80)
    {'cost_eur': 85, 'saving_eur': 15, 'reduction_pct': 15.0, 'share_of_optimal_pct': 75.0}
    """
    saving_eur = plug_in_eur - cost_eur
    share_pct = percent(saving_eur, plug_in_eur - optimal_eur) if plug_in_eur > 0 else math.nan
    return {
        "cost_eur": cost_eur,
        "saving_eur": saving_eur,
        "reduction_pct": percent(saving_eur, plug_in_eur),
        "share_of_optimal_pct": share_pct,
    }


def percent(part: float, whole: float) -> float:
    """NaN unless the whole is positive beyond round-off."""
    return 100 * part / whole if whole > 1e-9 else math.nan
