"""Measure how each point that the paper leaves open changes its main numbers, by a sweep."""

import itertools
from collections.abc import Mapping
from typing import Any

import pandas as pd

from flexagg.config import Config
from flexagg.strategies.registry import STRATEGIES
from flexagg.studies.paper.published import HEURISTICS
from flexagg.studies.period import StudyPrices
from flexagg.studies.sweep import Experiment, Setting, run_sweep, with_changes
from flexagg.studies.workers import Workers

Cases = Mapping[tuple[str, str], Mapping[str, Any]]
"""Each open point and choice maps to the settings that it changes."""
_SWITCHES = {
    "overshoot_guard": "guard",
    "fences_from_whole_fleet": "fixed fences",
    "offers_in_file_order": "file order",
}
_MEASURES = ("participation_pct", "traded_energy_pct", "cost_reduction_pct")


def open_points(config: Config) -> Cases:
    """Return the study as configured, and then each change that needs only its average day."""
    cases: dict[tuple[str, str], dict[str, Any]] = {("none", "as configured"): {}}
    for count in range(len(_SWITCHES) + 1):
        for enabled in itertools.combinations(_SWITCHES, count):
            choice = " + ".join(_SWITCHES[switch] for switch in enabled) or "as printed"
            cases["reading", choice] = {
                "reading": {switch: switch in enabled for switch in _SWITCHES}
            }
    cases |= {
        ("stopping rule", "3 futile phases a length"): {"futile_phases_per_length": 3},
        ("stopping rule", "100 phases"): {"futile_phases_per_length": 100, "max_phases": 100},
        ("power", "3.7 kW"): {"power_kw": 3.7},
        ("power", "3.7, 7.4 or 11 kW"): {
            "power_kw": {"distribution": "choice", "values": [3.7, 7.4, 11]}
        },
    }
    for rounding in ("nearest", "outward"):
        to_slots = {"round_stays": rounding, "round_to_minutes": config.market.slot_minutes}
        cases["rounding", rounding] = to_slots
    for share in (0.5, 0.2):
        deviation_kw = share * config.market.deviation_kw
        cases["deviation e", f"{deviation_kw:g} kW"] = {"deviation_kw": deviation_kw}
    return cases


def sensitivity(
    config: Config, cases: Cases, prices: StudyPrices, workers: Workers
) -> pd.DataFrame:
    """Return, for each case, the main measures as means over all fleets of the study."""
    settings = [
        Setting({"point": point, "choice": choice}, with_changes(config, changes))
        for (point, choice), changes in cases.items()
    ]
    fleets = [
        setting.for_fleet(seed, size)
        for setting in settings
        for size, seed in config.study.fleets()
    ]
    experiment = Experiment(tuple(STRATEGIES[name] for name in HEURISTICS), prices)
    runs = run_sweep(fleets, experiment, workers, title="Sensitivity")

    def means(strategy: str, measure: str) -> "pd.Series[float]":
        strategy_runs = runs[runs["strategy"] == strategy]
        return strategy_runs.groupby(["point", "choice"], sort=False)[measure].mean()

    columns = {
        f"{measure}.{name}": means(name, measure) for measure in _MEASURES for name in HEURISTICS
    }
    columns["cost_reduction_pct.optimal"] = means(HEURISTICS[0], "optimal_reduction_pct")
    return pd.DataFrame(columns).reset_index()
