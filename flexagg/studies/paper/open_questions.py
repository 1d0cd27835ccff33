"""Measure what the paper leaves unmeasured. Each public function returns one figure's data."""

from functools import partial

import pandas as pd

from flexagg.config import Config
from flexagg.strategies.max_energy import energy_bound_kwh
from flexagg.strategies.registry import STRATEGIES
from flexagg.studies.paper.average_day import Trial, by_size
from flexagg.studies.paper.published import HEURISTICS
from flexagg.studies.period import Period
from flexagg.studies.workers import Workers


def energy_gaps(
    config: Config, runs: pd.DataFrame, period: Period, workers: Workers
) -> pd.DataFrame:
    """Return how far the members' energy is below the proven bound, in % of it, by fleet size.

    The heuristics' energy is read from `runs`, and `max_energy` bids for the same fleets. A fleet
    whose bound is zero has no gap.
    """
    tasks = [partial(_max_energy_run, config, period, *fleet) for fleet in config.study.fleets()]
    solved = pd.DataFrame(workers.run("Energy bounds", tasks))
    bounds = solved[["vehicles", "seed", "bound_kwh"]]
    heuristics = runs[runs["strategy"].isin(HEURISTICS)].merge(bounds, on=["vehicles", "seed"])
    both = pd.concat([heuristics, solved], ignore_index=True)
    gap_pct = 100 * (1 - both["members_energy_kwh"] / both["bound_kwh"])
    return by_size(both.assign(gap_pct=gap_pct.fillna(0)), "gap_pct")


def _max_energy_run(config: Config, period: Period, size: int, seed: int) -> dict[str, float | str]:
    """Return one fleet's bound and the energy of `max_energy`, as a row of the runs."""
    trial = Trial.draw(size, seed, config, [STRATEGIES["max_energy"]], period)
    return {
        "vehicles": size,
        "seed": seed,
        "strategy": "max_energy",
        "members_energy_kwh": trial.offers.energy_kwh[trial.bids["max_energy"].members].sum(),
        # A bid for two auctions carries no bound.
        "bound_kwh": energy_bound_kwh(trial.offers, config.market),
    }
