"""Look for one setting that gives the paper's ranks as well as its ten targets.

Run from the checkout: python -m benchmarks.ranks
The setting is chosen on fleets of study seed 1. The table, which goes into docs/differences.md,
shows it beside the default on the fleets of study seed 0.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import pandas as pd

from benchmarks.docs import publish
from flexagg.cli.output import progress
from flexagg.config import Config
from flexagg.model.settings import StudySettings
from flexagg.report.tables import table_text
from flexagg.strategies.registry import STRATEGIES
from flexagg.studies.paper import comparison
from flexagg.studies.paper.published import HEURISTICS, RANKS, TARGETS
from flexagg.studies.period import StudyPrices
from flexagg.studies.sweep import Experiment, Setting, run_sweep, with_changes
from flexagg.studies.workers import Workers

CHANGES: dict[str, dict[str, Any]] = {
    "three powers": {"power_kw": {"distribution": "choice", "values": [3.7, 7.4, 11]}},
    "file order": {"reading.offers_in_file_order": True},
    "nearest hour": {"round_stays": "nearest"},
    "e of 2.5 kW": {"deviation_kw": 2.5},
    "100 phases": {"futile_phases_per_length": 100, "max_phases": 100},
}
"""Every combination of these is tried."""
MEASURES = ("participation_pct", "traded_energy_pct", "cost_reduction_pct")
SEARCHED_RANKS = [
    rank for rank in RANKS.values() if rank.measure in MEASURES and rank.among == HEURISTICS
]
"""These six say which heuristic is first and which is last in each measure."""


def scores(cases: Mapping[str, Mapping[str, Any]], study: StudySettings) -> pd.DataFrame:
    """Return, for each case, the targets that it meets and the ranks that its means have."""
    settings = [Setting({"case": name}, with_changes(Config(), cases[name])) for name in cases]
    fleets = [
        setting.for_fleet(seed, size) for setting in settings for size, seed in study.fleets()
    ]
    experiment = Experiment(tuple(STRATEGIES[name] for name in HEURISTICS), StudyPrices())
    runs, rows = run_sweep(fleets, experiment, Workers(progress=progress)), []
    for case, case_runs in runs.groupby("case", sort=False):
        by_fleet = case_runs.pivot(index="seed", columns="strategy", values=list(MEASURES))
        means = {
            f"{measure}.{name}": by_fleet[measure, name].mean()
            for measure in MEASURES
            for name in HEURISTICS
        }
        means["cost_reduction_pct.optimal"] = case_runs["optimal_reduction_pct"].mean()
        rows.append(
            {
                "setting": case,
                "targets": sum(claim.holds(means[key]) for key, claim in TARGETS.items()),
                "ranks": sum(
                    comparison.leads(rank, by_fleet).mean() > 0 for rank in SEARCHED_RANKS
                ),
                "fleets_for_each_rank": " / ".join(
                    str(comparison.fleets_holding(rank, by_fleet)) for rank in SEARCHED_RANKS
                ),
                **{
                    measure: " / ".join(f"{means[f'{measure}.{name}']:.1f}" for name in HEURISTICS)
                    for measure in MEASURES
                },
                "distance": sum(abs(means[key] - float(TARGETS[key].paper)) for key in TARGETS),
            }
        )
    return pd.DataFrame(rows)


def main() -> None:
    """Choose the case with most ranks and targets. A tie goes to the one nearest the targets."""
    cases = {
        " + ".join(names) or "default": {k: v for name in names for k, v in CHANGES[name].items()}
        for count in range(len(CHANGES) + 1)
        for names in itertools.combinations(CHANGES, count)
    }
    tried = scores(cases, StudySettings(seed=1, fleets_per_size=3))
    tried = tried.assign(met=tried["targets"] + tried["ranks"])
    tried = tried.sort_values(["met", "distance"], ascending=[False, True])
    print(table_text(tried), end="\n\n")
    shown = {name: cases[name] for name in ("default", tried["setting"].iloc[0])}
    publish("docs/differences.md", "ranks", scores(shown, StudySettings()).drop(columns="distance"))


if __name__ == "__main__":
    main()
