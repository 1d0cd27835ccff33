"""Score every strategy on every fleet of a sweep."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from flexagg.bidding.remainder import needs_prices
from flexagg.bidding.whole_bid import verified_bid
from flexagg.config import Config
from flexagg.model.fleet import Fleet
from flexagg.model.generation import Recorded, draw_fleet
from flexagg.model.offers import make_offers
from flexagg.strategies.context import Context
from flexagg.strategies.registry import Strategy
from flexagg.studies.backtest import run_backtest
from flexagg.studies.evaluation import evaluate_bids
from flexagg.studies.known_prices import context_for
from flexagg.studies.period import StudyPrices
from flexagg.studies.savings import percent
from flexagg.studies.sweep.plan import Setting
from flexagg.studies.workers import Workers

Scores = list[dict[str, Any]]
"""One fleet's measures, in a row for each strategy."""


@dataclass(frozen=True, eq=False)
class Experiment:
    """What is the same in all of a sweep's runs: the strategies, and how they are scored."""

    strategies: tuple[Strategy, ...]
    prices: StudyPrices
    day: dt.date | None = None
    """The bids are for this day's period. Without one, they are for the average day."""
    backtest: bool = False
    """Each fleet is scored by a whole backtest instead."""
    recorded: Recorded = field(default_factory=dict)

    def score(self, config: Config) -> Scores:
        """Draw a fleet and score it, by the code of `aggregate` and `evaluate`, or of `backtest`."""
        fleet = draw_fleet(config.fleet, self.recorded)
        table = self._backtested(fleet, config) if self.backtest else self._evaluated(fleet, config)
        return [
            {
                "strategy": name,
                "cost_reduction_pct": row["reduction_pct"],
                "participation_pct": row["participation_pct"],
                "traded_energy_pct": row["traded_energy_pct"],
                "share_of_optimal_pct": row["share_of_optimal_pct"],
                "optimal_reduction_pct": table.loc["optimal", "reduction_pct"],
                "cost_eur": row["cost_eur"],
                "imbalance_kwh": row["imbalance_kwh"],
                "flatness_waived": bool(row["flatness_waived"]),
            }
            for name, row in table.iloc[1:-1].to_dict("index").items()
        ]

    def _evaluated(self, fleet: Fleet, config: Config) -> pd.DataFrame:
        rules, settings = config.market, config.strategy
        context = Context(settings, day=self.day)
        if any(needs_prices(strategy, settings) for strategy in self.strategies):
            context = context_for(self.prices, self.day, rules, settings)
        offers = make_offers(fleet, rules.slot_minutes)
        bids = {
            own.name: verified_bid(own, fleet, offers, rules, context) for own in self.strategies
        }
        period = self.prices.period(self.day, rules)
        table = evaluate_bids(bids, offers, dict.fromkeys(bids, rules), period).table
        return table.assign(flatness_waived=table["baseline_orders"] > 0)

    def _backtested(self, fleet: Fleet, config: Config) -> pd.DataFrame:
        backtest = run_backtest(fleet, self.strategies, self.prices.market_data, config, Workers(1))
        members, ordered_kwh, energy_kwh = map(
            backtest.by_day, ("members", "ordered_kwh", "energy_kwh")
        )
        table = backtest.summary()
        return table.assign(
            participation_pct=[percent(mean, len(fleet)) for mean in members.mean()],
            traded_energy_pct=[
                percent(kwh, energy_kwh["plug_in"].sum()) for kwh in ordered_kwh.sum()
            ],
            imbalance_kwh=1000 * table["imbalance_mwh"],
        )


def run_sweep(
    fleets: Sequence[Setting],
    experiment: Experiment,
    workers: Workers,
    *,
    title: str = "Sweep",
    finished: Mapping[int, Scores] | None = None,
    on_finished: Callable[[int, Scores], None] | None = None,
) -> pd.DataFrame:
    """Return a row for each of these fleets and each strategy, with its labels and its seed.

    The fleets whose numbers are in `finished` are not scored again. `on_finished` is told of each
    further one, so that an interrupted sweep can go on from there.
    """
    scores = dict(finished or {})
    to_do = [number for number in range(len(fleets)) if number not in scores]

    def keep(task: int, result: Scores) -> None:
        scores[to_do[task]] = result
        if on_finished:
            on_finished(to_do[task], result)

    workers.run(title, [partial(experiment.score, fleets[number].config) for number in to_do], keep)
    return pd.DataFrame(
        {**fleet.labels, "seed": fleet.config.fleet.seed, **row}
        for number, fleet in enumerate(fleets)
        for row in scores[number]
    )
