"""Measure every strategy on every fleet of the study, at the average day's prices."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from flexagg.bidding.whole_bid import make_bid
from flexagg.config import Config
from flexagg.market.orders import Bid, FlexibleOrder
from flexagg.market.settlement import value_eur
from flexagg.model.generation import draw_fleet
from flexagg.model.offers import Offers, make_offers
from flexagg.strategies.context import Context
from flexagg.strategies.registry import Strategy
from flexagg.studies.evaluation import Evaluation, evaluate_bids
from flexagg.studies.period import Period, only_scenario
from flexagg.studies.savings import percent
from flexagg.studies.workers import Workers
from flexagg.verify import verify_bid


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial holds one fleet's offers, its verified bids, and the processor time that each took."""

    config: Config
    offers: Offers
    bids: dict[str, Bid]
    seconds: dict[str, float]

    @classmethod
    def drawn(
        cls, size: int, seed: int, config: Config, strategies: Sequence[Strategy], period: Period
    ) -> "Trial":
        """Draw a fleet and bid for it. A strategy that uses prices plans on those of `period`."""
        fleet = draw_fleet(config.fleet.changed(size=size, seed=seed))
        rules, context = config.market, Context(config.strategy, only_scenario(period))
        offers = make_offers(fleet, rules.slot_minutes)
        bids, seconds = {}, {}
        for strategy in strategies:
            began = time.process_time()
            bids[strategy.name] = make_bid(strategy, offers, rules, context)
            seconds[strategy.name] = time.process_time() - began
            verify_bid(fleet, bids[strategy.name], rules).require(strategy.name)
        return cls(config, offers, bids, seconds)

    def evaluate(self, period: Period) -> Evaluation:
        """Clear and settle every bid at this period's prices."""
        return evaluate_bids(
            self.bids, self.offers, dict.fromkeys(self.bids, self.config.market), period
        )


def measure_fleets(
    config: Config, strategies: Sequence[Strategy], period: Period, workers: Workers
) -> pd.DataFrame:
    """Return a row for each fleet and strategy, `plug_in` and `optimal` included."""
    tasks = [
        partial(_measure, config, strategies, period, *fleet) for fleet in config.study.fleets()
    ]
    return pd.DataFrame([row for rows in workers.run("Fleets", tasks) for row in rows])


def largest_fleets(config: Config) -> list[tuple[int, int]]:
    """Return the size and seed of each fleet of the largest size."""
    return config.study.fleets()[-config.study.fleets_per_size :]


def _measure(
    config: Config, strategies: Sequence[Strategy], period: Period, size: int, seed: int
) -> list[dict[str, Any]]:
    # A small fleet goes first, so that loading the compiled kernels is not timed.
    Trial.drawn(min(size, 200), seed, config, strategies, period)
    trial = Trial.drawn(size, seed, config, strategies, period)
    evaluation = trial.evaluate(period)
    rows = []
    for name, settled in evaluation.settlements.items():
        scores = evaluation.table.loc[name]
        row = {
            "vehicles": size,
            "seed": seed,
            "strategy": name,
            "cost_eur": settled.costs.total_eur,
            "cost_reduction_pct": scores["reduction_pct"] if name != "plug_in" else math.nan,
            "peak_mw": settled.load_kw.max() / 1000,
        }
        if bid := trial.bids.get(name):
            orders = [order for order in bid.orders if isinstance(order, FlexibleOrder)]
            slot_h = config.market.slot_h
            lengths_h = [order.duration_slots * slot_h for order in orders]
            energies_kwh = [o.volume_kw * o.duration_slots * slot_h for o in orders]
            row |= {
                "members": len(bid.members),
                "participation_pct": scores["participation_pct"],
                "traded_energy_pct": scores["traded_energy_pct"],
                "time_flexibility_h": slot_h
                * _mean([o.latest_slot - o.earliest_slot for o in orders]),
                "profile_length_h": _mean(lengths_h),
                "aggregates": len(bid.orders) if bid.aggregates is None else bid.aggregates,
                "orders": len(bid.orders),
                "flatness_waived": float(bid.flatness_waived),
                "initialisation_phases": math.nan if bid.phases is None else bid.phases,
                "processing_time_s": trial.seconds[name],
                "orders_eur": settled.orders_eur,
                "remainder_eur": settled.remainder_eur,
                "imbalance_eur": settled.costs.imbalance_eur,
                "imbalance_kwh": settled.costs.imbalance_kwh,
                "imbalance_loss_eur": settled.costs.imbalance_kwh
                * config.market.imbalance_spread_eur_mwh
                / 1000,
                "members_share_of_optimal_pct": _members_share_pct(trial, evaluation, name),
                "profile_length_by_energy_h": _mean(lengths_h, energies_kwh),
            }
        rows.append(row | {"share_of_optimal_pct": scores["share_of_optimal_pct"]})
    return rows


def _mean(values: Sequence[float], weights: Sequence[float] | None = None) -> float:
    return float(np.average(values, weights=weights)) if values else math.nan


def _members_share_pct(trial: Trial, evaluation: Evaluation, name: str) -> float:
    """Return what the orders' members save, as a share of what their own best starts would save."""
    members = trial.bids[name].members
    offers, settlements = trial.offers.take(members), evaluation.settlements
    plug_in_eur, optimal_eur = (
        value_eur(
            offers.load_kw(settlements[reference].starts[members]),
            evaluation.period.spot_eur_mwh,
            offers.slot_h,
        )
        for reference in ("plug_in", "optimal")
    )
    paid_eur = settlements[name].orders_eur + settlements[name].costs.imbalance_eur
    return percent(plug_in_eur - paid_eur, plug_in_eur - optimal_eur)
