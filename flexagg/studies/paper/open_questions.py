"""Measure what the paper leaves unmeasured. Each public function returns one figure's data."""

from functools import partial

import pandas as pd

from flexagg.config import Config
from flexagg.market.eligibility import eligible_offer_indices
from flexagg.strategies.registry import STRATEGIES
from flexagg.studies.paper.average_day import Trial, by_size
from flexagg.studies.paper.published import HEURISTICS
from flexagg.studies.period import Period
from flexagg.studies.sweep import Sweep
from flexagg.studies.workers import Workers

IMPACT_SLOPES = (0.2, 0.6, 1.6)
"""A low, a middle and a high estimate for Danish nights, in EUR/MWh for each 100 MW."""


def reductions_under_impact(sweep: Sweep) -> pd.DataFrame:
    """Return the cost reduction by fleet size at each of `IMPACT_SLOPES`, from a sweep of `impact`.

    The price rises by the slope times the load. So the sweep's fleet at `k` times a slope stands in
    for a fleet `k` times as large at that slope. The sizes run from the sweep's own up to the
    largest that all slopes reach.
    """
    runs = sweep.runs.astype({"impact": float})
    optimal = runs.drop_duplicates(["impact", "seed"])
    optimal = optimal.assign(strategy="optimal", cost_reduction_pct=runs["optimal_reduction_pct"])
    runs, size = pd.concat([runs, optimal]), sweep.settings[0].config.fleet.size
    largest = round(size * runs["impact"].max() / max(IMPACT_SLOPES))
    tables = []
    for slope in IMPACT_SLOPES:
        scaled = runs.assign(vehicles=(size * runs["impact"] / slope).round().astype(int))
        scaled = scaled[scaled["vehicles"].between(size, largest)]
        tables.append(_means(scaled, ["strategy", "vehicles"], "cost_reduction_pct"))
    return pd.concat(tables, keys=IMPACT_SLOPES, names=["slope"]).reset_index()


def savings_by_stated_error(sweep: Sweep) -> pd.DataFrame:
    """Return the saving and the short sessions, from a sweep of `drivers` and their stated error."""
    runs = sweep.runs.astype({"stated_error_minutes": float})
    keys = ["drivers", "stated_error_minutes"]
    return _means(runs, keys, "share_of_optimal_pct", "short_sessions_pct").reset_index()


def _means(runs: pd.DataFrame, keys: list[str], *measures: str) -> pd.DataFrame:
    """Return each measure's mean over the seeds, and its standard deviation as `sd_<measure>`."""
    values = runs.groupby(keys, sort=False)[list(measures)]
    return values.mean().join(values.std().add_prefix("sd_"))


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
    # Sums in another order differ by round-off, which must not show as a gap.
    return by_size(both.assign(gap_pct=gap_pct.fillna(0).round(9) + 0.0), "gap_pct")


def _max_energy_run(config: Config, period: Period, size: int, seed: int) -> dict[str, float | str]:
    """Return one fleet's bound and the energy of `max_energy`, as a row of the runs."""
    trial = Trial.draw(size, seed, config, [STRATEGIES["max_energy"]], period)
    bid, offer_kwh = trial.bids["max_energy"], trial.offers.energy_kwh
    bound_kwh = bid.energy_bound_kwh
    if (
        bound_kwh is None
    ):  # A bid for two auctions carries none, but the plainest bound still holds.
        bound_kwh = offer_kwh[eligible_offer_indices(trial.offers, config.market)].sum()
    return {
        "vehicles": size,
        "seed": seed,
        "strategy": "max_energy",
        "members_energy_kwh": offer_kwh[bid.members].sum(),
        "bound_kwh": bound_kwh,
    }
