"""Measure our value for each of the paper's claims. `scorecard.py` then judges them.

Each function returns a row for each claim: its key `metric`, the mean over fleets `ours`, and
their standard deviation `spread`. For a rank, `ours` is the lead over the nearest rival, and the
rank `holds_in` so many of the `fleets`.
"""

from collections.abc import Iterable, Mapping

import pandas as pd

from flexagg.strategies.paper.start_alignment import BASELINES
from flexagg.studies.paper import published, ranks
from flexagg.studies.paper.examples import worked_numbers
from flexagg.studies.paper.published import HEURISTICS
from flexagg.studies.paper.year import daily_reduction_pct, wins_pct

PAPER_SIZE = 40_000
Samples = Mapping[str, "pd.Series[float]"]
"""Each claim's key maps to its value in each fleet."""


def compare_average_day(runs: pd.DataFrame, break_evens: pd.DataFrame) -> pd.DataFrame:
    """Measure the claims that need only the average day's prices."""
    fleets = _by_fleet(runs)
    largest = fleets[fleets.index.get_level_values("vehicles") == PAPER_SIZE]
    samples = {"break_even_absent_pct.dp": break_evens["paper"]}
    for measure in runs.columns.drop(["vehicles", "seed", "strategy"]):
        stem, _, unit = measure.rpartition("_")
        at_40k = f"{stem}_40k_{unit}" if stem else f"{measure}_40k"
        for name in runs["strategy"].unique():
            samples[f"{measure}.{name}"] = fleets[measure, name]
            samples[f"{at_40k}.{name}"] = largest[measure, name]
    samples |= {
        "fleets_with_over_5_aggregates_pct.dtf": pd.Series(
            [100 * (samples["aggregates.dtf"] > 5).mean()]
        ),
        **{
            f"most_aggregates.{name}": pd.Series([samples[f"aggregates.{name}"].max()])
            for name in HEURISTICS
        },
        **{metric: pd.Series([value]) for metric, value in worked_numbers().items()},
    }
    numbers = _means([key for key in published.AVERAGE_DAY if key not in published.RANKS], samples)
    return pd.concat([compare_ranks(runs, published.RANKS), numbers], ignore_index=True)


def compare_ranks(runs: pd.DataFrame, claims: Mapping[str, published.Rank]) -> pd.DataFrame:
    """Measure these claims of rank."""
    fleets = _by_fleet(runs)
    table = _means(claims, {key: ranks.leads(rank, fleets) for key, rank in claims.items()})
    holding = [ranks.fleets_holding(rank, fleets) for rank in claims.values()]
    return table.assign(holds_in=holding, fleets=len(fleets))


def compare_year(costs: pd.DataFrame | None) -> pd.DataFrame:
    """Measure the claims that need a year's `costs`. Without those, every value is NaN."""
    if costs is None:
        return _means(published.YEAR, dict.fromkeys(published.YEAR, pd.Series(dtype=float)))
    daily = daily_reduction_pct(costs, "dp").groupby("seed")
    wins = wins_pct(costs[[*BASELINES, *HEURISTICS]])
    samples = {
        "periods": daily.size().astype(float),
        "mean_daily_reduction_pct.dp": daily.mean(),
        "highest_daily_reduction_pct.dp": daily.max(),
        **{f"periods_won_pct.{name}": wins[name] for name in HEURISTICS},
    }
    return _means(published.YEAR, samples)


def _by_fleet(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.pivot(index=["vehicles", "seed"], columns="strategy")


def _means(metrics: Iterable[str], samples: Samples) -> pd.DataFrame:
    rows = [(key, float(samples[key].mean()), float(samples[key].std())) for key in metrics]
    return pd.DataFrame(rows, columns=["metric", "ours", "spread"])
