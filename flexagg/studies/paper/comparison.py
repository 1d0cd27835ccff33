"""Our measurements beside the published numbers, with a verdict on each."""

import math
from collections.abc import Mapping

import pandas as pd

from flexagg.strategies.paper.start_alignment import BASELINES
from flexagg.studies.paper import published
from flexagg.studies.paper.examples import worked_numbers
from flexagg.studies.paper.fleets import HEURISTICS
from flexagg.studies.paper.year import daily_reduction_pct, wins_pct

PAPER_SIZE = 40_000
Samples = Mapping[str, "pd.Series[float]"]
"""For each metric, its value in each fleet."""


def compare_average_day(runs: pd.DataFrame, break_evens: pd.DataFrame) -> pd.DataFrame:
    fleets = runs.pivot(index=["vehicles", "seed"], columns="strategy")
    largest = fleets[fleets.index.get_level_values("vehicles") == PAPER_SIZE]
    samples = {"break_even_absent_pct.dp": break_evens["paper"]}
    for measure in runs.columns.drop(["vehicles", "seed", "strategy"]):
        stem, _, unit = measure.rpartition("_")
        at_40k = f"{stem}_40k_{unit}" if stem else f"{measure}_40k"
        for name in runs["strategy"].unique():
            samples[f"{measure}.{name}"] = fleets[measure, name]
            samples[f"{at_40k}.{name}"] = largest[measure, name]

    def lead(measure: str, name: str, sign: int) -> "pd.Series[float]":
        """How far one heuristic is beyond the nearer of the two others, judged by their means."""
        others = (sign * samples[f"{measure}.{other}"] for other in HEURISTICS if other != name)
        return sign * samples[f"{measure}.{name}"] - max(others, key=lambda values: values.mean())

    samples |= {
        "cost_reduction_lead_pct.dp": lead("cost_reduction_pct", "dp", 1),
        "profile_length_lead_h.dp": lead("profile_length_h", "dp", -1),
        "time_flexibility_lag_h.lp": lead("time_flexibility_h", "lp", -1),
        "fleets_with_over_5_aggregates_pct.dtf": pd.Series(
            [100 * (samples["aggregates.dtf"] > 5).mean()]
        ),
        **{
            f"most_aggregates.{name}": pd.Series([samples[f"aggregates.{name}"].max()])
            for name in HEURISTICS
        },
        **{metric: pd.Series([value]) for metric, value in worked_numbers().items()},
    }
    return _compare(published.AVERAGE_DAY, samples)


def compare_year(costs: pd.DataFrame | None) -> pd.DataFrame:
    """Without a year's costs, every row says that it was not run."""
    if costs is None:
        return _compare(
            published.YEAR, {metric: pd.Series(dtype=float) for metric in published.YEAR}
        )
    daily = daily_reduction_pct(costs, "dp").groupby("seed")
    wins = wins_pct(costs[[*BASELINES, *HEURISTICS]])
    samples = {
        "periods": daily.size().astype(float),
        "mean_daily_reduction_pct.dp": daily.mean(),
        "highest_daily_reduction_pct.dp": daily.max(),
        **{f"periods_won_pct.{name}": wins[name] for name in HEURISTICS},
    }
    return _compare(published.YEAR, samples)


def with_tests(table: pd.DataFrame) -> pd.DataFrame:
    """A comparison, with the test behind each verdict."""
    claims = published.AVERAGE_DAY | published.YEAR
    return table.assign(test=[claims[metric].test for metric in table["metric"]])


def with_targets_met(sensitivity: pd.DataFrame) -> pd.DataFrame:
    """The table, with how many of the ten targets each variant meets."""
    met = sum(sensitivity[metric].map(claim.holds) for metric, claim in published.TARGETS.items())
    return sensitivity.assign(targets_met=met)


def _compare(claims: Mapping[str, published.Claim], samples: Samples) -> pd.DataFrame:
    rows = []
    for metric, claim in claims.items():
        values = samples[metric].dropna()
        ours = float(values.mean())
        verdict = (
            "not run" if math.isnan(ours) else "reproduced" if claim.holds(ours) else "differs"
        )
        rows.append((metric, claim.paper, ours, float(values.std()), verdict))
    return pd.DataFrame(rows, columns=["metric", "paper", "ours", "spread", "verdict"])
