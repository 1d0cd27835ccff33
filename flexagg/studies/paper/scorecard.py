"""Judge our measurements by the paper's claims, and count the verdicts by kind of evidence."""

import math
from typing import Any, get_args

import pandas as pd

from flexagg.studies.paper import published

REPRODUCED, DIFFERS, NOT_RUN, NO_VERDICT = "reproduced", "differs", "not run", "no verdict"
_COLUMNS = ["metric", "paper", "ours", "spread", "verdict", "kind", "holds_in", "fleets", "test"]


def judged(measured: pd.DataFrame, *, comparable: bool) -> pd.DataFrame:
    """Return the rows of `comparison.py` with the paper's claim, its kind, its test and a verdict.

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


def counts(comparison: pd.DataFrame) -> pd.DataFrame:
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


def _verdict(row: dict[Any, Any], claim: published.Claim, comparable: bool) -> str:
    if math.isnan(row["ours"]):
        return NOT_RUN
    if not comparable:
        return NO_VERDICT
    rank = published.RANKS.get(row["metric"])
    if rank and rank.in_every_fleet and row["holds_in"] < row["fleets"]:
        return DIFFERS
    return REPRODUCED if claim.holds(row["ours"]) else DIFFERS
