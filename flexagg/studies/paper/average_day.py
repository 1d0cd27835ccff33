"""Measure every strategy on every fleet at the average day's prices (Figures 4 and 5).

`measure_fleets` returns the *runs*, with a row for each fleet and strategy. The functions after it
average those into tables.
"""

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
from flexagg.strategies.paper.start_alignment import BASELINES
from flexagg.strategies.registry import Strategy
from flexagg.studies.evaluation import Evaluation, evaluate_bids
from flexagg.studies.paper.published import paper_value
from flexagg.studies.period import Period, single_scenario
from flexagg.studies.savings import percent
from flexagg.studies.workers import Workers
from flexagg.verify import verify_bid

TIMING_REPEATS = 5
"""Figure 5a times each bid this many times, and keeps the shortest processor time.

That leaves out the loading of compiled kernels, and most interference from other processes.
"""


@dataclass(frozen=True, eq=False)
class Trial:
    """One fleet's offers, each strategy's verified bid, and the processor time that it took."""

    config: Config
    offers: Offers
    bids: dict[str, Bid]
    seconds: dict[str, float]

    @classmethod
    def draw(
        cls,
        size: int,
        seed: int,
        config: Config,
        strategies: Sequence[Strategy],
        period: Period,
        repeats: int = 1,
    ) -> "Trial":
        """Draw a fleet and bid for it. A strategy that uses prices plans on those of `period`.

        Each strategy bids `repeats` times. Its first bid and its shortest time are kept.
        """
        fleet = draw_fleet(config.fleet.changed(size=size, seed=seed))
        rules, context = config.market, Context(config.strategy, single_scenario(period))
        offers = make_offers(fleet, rules.slot_minutes)
        bids: dict[str, Bid] = {}
        seconds = {strategy.name: math.inf for strategy in strategies}
        # The strategies take turns, so that a burst of load cannot slow all runs of one of them.
        for strategy in [*strategies] * repeats:
            began = time.process_time()
            bid = make_bid(strategy, offers, rules, context)
            seconds[strategy.name] = min(seconds[strategy.name], time.process_time() - began)
            bids.setdefault(strategy.name, bid)
        for name, bid in bids.items():
            verify_bid(fleet, bid, rules).require(name)
        return cls(config, offers, bids, seconds)

    def evaluate(self, period: Period) -> Evaluation:
        """Clear and settle every bid at this period's prices."""
        return evaluate_bids(self.bids, self.offers, self.config.market, period)


def measure_fleets(
    config: Config,
    strategies: Sequence[Strategy],
    period: Period,
    workers: Workers,
    repeats: int = TIMING_REPEATS,
) -> pd.DataFrame:
    """Return a row for each fleet and strategy, `plug_in` and `optimal` included.

    The processing time is the shortest of `repeats` runs.
    """
    tasks = [
        partial(_measure, config, strategies, period, *fleet, repeats)
        for fleet in config.study.fleets()
    ]
    return pd.DataFrame([row for rows in workers.run("Fleets", tasks) for row in rows])


def largest_fleets(config: Config) -> list[tuple[int, int]]:
    """Return the size and seed of each fleet of the largest size."""
    return config.study.fleets()[-config.study.fleets_per_size :]


def by_size(runs: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Return the mean and standard deviation over seeds, for each strategy and fleet size.

    If the paper gives a mean over all sizes for any strategy, the column `paper_mean` has it.
    """
    values = runs.dropna(subset=[measure]).groupby(["strategy", "vehicles"], sort=False)[measure]
    table = pd.DataFrame({measure: values.mean(), "sd": values.std()}).reset_index()
    papers = pd.Series([paper_value(f"{measure}.{name}") for name in table["strategy"]])
    return table.assign(paper_mean=papers) if papers.notna().any() else table


def profile_lengths(runs: pd.DataFrame) -> pd.DataFrame:
    """Return `by_size` of the orders' mean length, both plain and weighted by their energy."""
    weighted = by_size(runs, "profile_length_by_energy_h").rename(columns={"sd": "sd_by_energy"})
    return by_size(runs, "profile_length_h").merge(weighted, on=["strategy", "vehicles"])


def headline(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the three main measures beside the paper's, for its heuristics and any plugin."""
    names = [name for name in runs["strategy"].unique() if name not in ("plug_in", *BASELINES)]
    table = pd.DataFrame({"strategy": names})
    for measure in ("cost_reduction_pct", "participation_pct", "traded_energy_pct"):
        table[measure] = table["strategy"].map(runs.groupby("strategy")[measure].mean())
        table[f"paper_{measure}"] = [paper_value(f"{measure}.{name}") for name in names]
    return table


def size_table(runs: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Return means with sizes down and strategies across. The last row is for all fleets."""
    known = runs.dropna(subset=[measure])
    both = pd.concat([known.astype({"vehicles": str}), known.assign(vehicles="all")])
    table = both.pivot_table(measure, "vehicles", "strategy", sort=False)
    return table.rename_axis(columns=None).reset_index()


def cost_breakdown(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the parts of each strategy's cost, as means over the fleets of the largest size."""
    columns = [
        "members",
        "orders_eur",
        "imbalance_kwh",
        "imbalance_eur",
        "remainder_eur",
        "cost_eur",
        "cost_reduction_pct",
    ]
    largest = runs[runs["vehicles"] == runs["vehicles"].max()]
    return pd.DataFrame(largest.groupby("strategy", sort=False)[columns].mean()).reset_index()


def median_fleet(runs: pd.DataFrame) -> tuple[int, int]:
    """Return the size and seed of the representative fleet, for the figures that show only one.

    Among the fleets of the largest size, it has DP's median cost reduction. Of two middle fleets
    it is the one with the lower reduction, and a tie goes to the lower seed.
    """
    largest = runs[(runs["vehicles"] == runs["vehicles"].max()) & (runs["strategy"] == "dp")]
    middle = largest.sort_values(["cost_reduction_pct", "seed"]).iloc[(len(largest) - 1) // 2]
    return int(middle["vehicles"]), int(middle["seed"])


def _measure(
    config: Config,
    strategies: Sequence[Strategy],
    period: Period,
    size: int,
    seed: int,
    repeats: int,
) -> list[dict[str, Any]]:
    """Return one fleet's rows of the runs."""
    trial = Trial.draw(size, seed, config, strategies, period, repeats)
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
            flexibility_slots = [order.latest_slot - order.earliest_slot for order in orders]
            energies_kwh = [order.volume_kw * order.duration_slots * slot_h for order in orders]
            row |= {
                "members": len(bid.members),
                "members_energy_kwh": trial.offers.energy_kwh[bid.members].sum(),
                "participation_pct": scores["participation_pct"],
                "traded_energy_pct": scores["traded_energy_pct"],
                "time_flexibility_h": slot_h * _mean(flexibility_slots),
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
    """Return what the orders' members save, as a share of what their optimal starts would save."""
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
