"""Measure our value for each of the paper's claims, give it a verdict, and count the verdicts.

The `compare_` functions return a row for each claim: its key `metric`, the mean over fleets `ours`,
and their standard deviation `spread`. For a rank, `ours` is the lead over the closest other
strategy, and `holds_in` is the number of the `fleets` in which the rank holds.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, get_args

import pandas as pd

from flexagg.strategies.paper.start_alignment import BASELINES
from flexagg.studies.paper import published
from flexagg.studies.paper.examples import worked_numbers
from flexagg.studies.paper.published import HEURISTICS, Rank
from flexagg.studies.paper.year import daily_reduction_pct, wins_pct

PAPER_SIZE = 40_000
"""The number of vehicles in the fleets that the claims with `40k` in their key are about."""
REPRODUCED, DIFFERS, NOT_RUN, NO_VERDICT = "reproduced", "differs", "not run", "no verdict"
_COLUMNS = ["metric", "paper", "ours", "spread", "verdict", "kind", "holds_in", "fleets", "test"]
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
    """Measure claims that one strategy comes first or last."""
    fleets = _by_fleet(runs)
    table = _means(claims, {key: leads(rank, fleets) for key, rank in claims.items()})
    holding = [fleets_holding(rank, fleets) for rank in claims.values()]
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


def with_verdicts(measured: pd.DataFrame, *, comparable: bool) -> pd.DataFrame:
    """Add the paper's claim, its kind, its test and a verdict to each measured row.

    If the study is not `comparable` with the paper's, only the worked examples get a verdict.
    """
    claims = published.CLAIMS | {key: rank.claim for key, rank in published.TIMING_RANKS.items()}
    rows = []
    for row in measured.reindex(columns=_COLUMNS).to_dict("records"):
        claim = claims[row["metric"]]
        verdict = _verdict(row, claim, comparable or row["metric"] in published.WORKED)
        rows.append(
            row | {"paper": claim.paper, "verdict": verdict, "kind": claim.kind, "test": claim.test}
        )
    return pd.DataFrame(rows)


def scorecard(comparison: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each kind of claim, with the number of its claims that got each verdict."""
    table = pd.crosstab(comparison["kind"], comparison["verdict"]).reindex(
        index=get_args(published.Kind)[::-1],
        columns=[REPRODUCED, DIFFERS, NO_VERDICT, NOT_RUN],
        fill_value=0,
    )
    table.columns = pd.Index([verdict.replace(" ", "_") for verdict in table.columns])
    table.insert(0, "claims", table.sum(axis=1))
    return table.rename_axis("kind").reset_index()


def with_targets_met(sensitivity: pd.DataFrame, *, comparable: bool) -> pd.DataFrame:
    """Add the number of the ten targets that each row meets. Another zone's row gets none."""
    met = sum(sensitivity[metric].map(claim.holds) for metric, claim in published.TARGETS.items())
    is_judged = (sensitivity["point"] != "zone") & comparable
    return sensitivity.assign(targets_met=pd.Series(met).astype(object).where(is_judged, None))


def leads(rank: Rank, by_fleet: pd.DataFrame) -> "pd.Series[float]":
    """Return the strategy's lead, in each fleet, over the best of the others by their means.

    `by_fleet` has a row for each fleet, and a column for each measure and strategy. The mean lead
    is above zero exactly if the strategy's mean has the claimed place.
    """
    claimed, others = _signed_values(rank, by_fleet)
    return claimed - others[others.mean().fillna(-float("inf")).idxmax()]


def fleets_holding(rank: Rank, by_fleet: pd.DataFrame) -> int:
    """Count the fleets in which the strategy is ahead of all the others. A tie does not count."""
    claimed, others = _signed_values(rank, by_fleet)
    return int((claimed > others.max(axis=1) + 1e-9).sum())


def _by_fleet(runs: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each fleet, with a column for each measure and strategy."""
    return runs.pivot(index=["vehicles", "seed"], columns="strategy")


def _means(metrics: Iterable[str], samples: Samples) -> pd.DataFrame:
    rows = [(key, float(samples[key].mean()), float(samples[key].std())) for key in metrics]
    return pd.DataFrame(rows, columns=["metric", "ours", "spread"])


def _signed_values(rank: Rank, by_fleet: pd.DataFrame) -> "tuple[pd.Series[float], pd.DataFrame]":
    """Return the strategy's values and the others', signed so that the highest ranks first."""
    values = pd.DataFrame({name: rank.sign * by_fleet[rank.measure, name] for name in rank.among})
    return values[rank.strategy], values.drop(columns=rank.strategy)


def _verdict(row: dict[Any, Any], claim: published.Claim, comparable: bool) -> str:
    if math.isnan(row["ours"]):
        return NOT_RUN
    if not comparable:
        return NO_VERDICT
    rank = published.RANKS.get(row["metric"])
    if rank and rank.in_every_fleet and row["holds_in"] < row["fleets"]:
        return DIFFERS
    return REPRODUCED if claim.holds(row["ours"]) else DIFFERS
