"""Run the whole evaluation, in two parts: what needs the average day, and what needs a year."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from flexagg.config import Config
from flexagg.model.prices import PriceSeries
from flexagg.strategies.paper.start_alignment import BASELINES
from flexagg.strategies.registry import STRATEGIES, Strategy, own_strategies
from flexagg.studies.paper import beyond, comparison, examples, published, uncertainty, year
from flexagg.studies.paper.fleets import (
    HEURISTICS,
    Trial,
    by_size,
    shown_fleet,
    sweep,
)
from flexagg.studies.paper.sensitivity import open_points, sensitivity
from flexagg.studies.period import StudyPrices
from flexagg.studies.workers import Workers

BY_SIZE = (
    "time_flexibility_h",
    "profile_length_h",
    "participation_pct",
    "traded_energy_pct",
    "processing_time_s",
    "initialisation_phases",
    "cost_reduction_pct",
)


@dataclass(frozen=True)
class Results:
    """Data by name: that of each figure, and the tables."""

    figures: dict[str, pd.DataFrame]
    tables: dict[str, pd.DataFrame]
    own_baselines: tuple[str, ...] = ()
    """The user's strategies whose orders were not held to the flatness rule."""


def study_strategies() -> list[Strategy]:
    return [*(STRATEGIES[name] for name in BASELINES + HEURISTICS), *own_strategies()]


def year_results(
    config: Config, series: PriceSeries, other_zone: PriceSeries | None, workers: Workers
) -> Results:
    """What needs the year's file. `other_zone` shows what the choice of zone changes."""
    costs = year.daily_costs(config, study_strategies(), series, workers)
    tables = {
        "comparison": comparison.with_tests(comparison.compare_year(costs)),
        "periods_won": year.year_summary(costs).reset_index(),
    }
    tables["backtest"] = beyond.backtested(config, series, workers)
    if other_zone is not None:
        cases = {("zone", other_zone.zone): dict[str, float]()}
        in_other_zone = sensitivity(config, cases, StudyPrices(other_zone), workers)
        tables["sensitivity"] = comparison.with_targets_met(in_other_zone)
        there = comparison.compare_year(
            year.daily_costs(config, study_strategies(), other_zone, workers)
        )
        tables["other_zone"] = there.assign(zone=other_zone.zone)
    return Results({"daily_reduction": year.daily_spread(costs, "dp").reset_index()}, tables)


def average_day_results(
    config: Config, given: StudyPrices, year_tables: Mapping[str, pd.DataFrame], workers: Workers
) -> Results:
    """What needs only the average day. Rows of `year_tables`, if any, complete the tables."""
    strategies, period = study_strategies(), given.period(None, config.market)
    runs = sweep(config, strategies, period, workers)
    prices = uncertainty.driver_prices(config, period, workers)
    break_evens = uncertainty.break_evens(prices)
    shown = Trial.of(shown_fleet(config), config, strategies, period)
    figures = {
        **{measure: _with_published(by_size(runs, measure), measure) for measure in BY_SIZE},
        "load": shown.evaluate(period).loads().reset_index(),
        "absence": _absence(prices, break_evens),
        "offer_and_order": examples.offer_and_order().reset_index(),
        "alignments": examples.alignments(),
        "box_plots": examples.box_plots(shown.offers, config.market),
    }
    yearly = year_tables.get("comparison", comparison.compare_year(None))
    variants = comparison.with_targets_met(sensitivity(config, open_points(config), given, workers))
    tables = {
        "headline": _headline(runs),
        "comparison": comparison.with_tests(
            pd.concat(
                [comparison.compare_average_day(runs, break_evens), yearly], ignore_index=True
            )
        ),
        "cost_reduction_by_size": _by_size_table(runs, "cost_reduction_pct"),
        "output_size": _by_size_table(runs, "aggregates"),
        "cost_breakdown": _breakdown(runs),
        "sensitivity": pd.concat([variants, year_tables.get("sensitivity")], ignore_index=True),
        "runs": runs.drop(columns=["processing_time_s", "flatness_waived"]),
    }
    tables["beyond"] = figures["beyond"] = beyond.side_by_side(
        config, period, year_tables.get("backtest")
    )
    waived = runs.loc[runs["flatness_waived"] > 0, "strategy"].unique()
    return Results(figures, tables, tuple(name for name in waived if name not in BASELINES))


def _paper_value(metric: str) -> float | None:
    claim = published.TARGETS.get(metric)
    return float(claim.paper) if claim else None


def _with_published(means: pd.DataFrame, measure: str) -> pd.DataFrame:
    values = [_paper_value(f"{measure}.{name}") for name in means["strategy"]]
    return means.assign(paper_mean=pd.Series(values, dtype=float)) if any(values) else means


def _headline(runs: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame({"strategy": [*HEURISTICS, "optimal"]})
    for measure in ("cost_reduction_pct", "participation_pct", "traded_energy_pct"):
        table[measure] = table["strategy"].map(runs.groupby("strategy")[measure].mean())
        table[f"paper_{measure}"] = [
            _paper_value(f"{measure}.{name}") for name in table["strategy"]
        ]
    return table


def _by_size_table(runs: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Sizes down, strategies across, and a last row for all fleets."""
    known = runs.dropna(subset=[measure])
    both = pd.concat([known.astype({"vehicles": str}), known.assign(vehicles="all")])
    table = both.pivot_table(measure, "vehicles", "strategy", sort=False)
    return table.rename_axis(columns=None).reset_index()


def _breakdown(runs: pd.DataFrame) -> pd.DataFrame:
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


def _absence(prices: pd.DataFrame, break_evens: pd.DataFrame) -> pd.DataFrame:
    by_share = prices.drop(columns="seed").groupby("absent_pct")
    table = by_share.mean().join(by_share.std().add_prefix("sd_")).reset_index()
    return table.assign(
        **{f"{name}_break_even_pct": break_evens[name].mean() for name in break_evens}
    )
