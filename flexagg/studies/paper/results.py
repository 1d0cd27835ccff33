"""Run the whole evaluation, in two parts: what needs the average day, and what needs a year."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from flexagg.config import Config
from flexagg.model.prices import PriceSeries
from flexagg.strategies.paper.start_alignment import BASELINES
from flexagg.strategies.registry import STRATEGIES, Strategy, own_strategies
from flexagg.studies.paper import (
    beyond,
    comparison,
    examples,
    scorecard,
    summaries,
    uncertainty,
    year,
)
from flexagg.studies.paper.fleets import Trial, measure_fleets
from flexagg.studies.paper.published import HEURISTICS, TIMING_RANKS
from flexagg.studies.paper.scope import why_no_verdicts
from flexagg.studies.paper.sensitivity import open_points, sensitivity
from flexagg.studies.period import StudyPrices
from flexagg.studies.workers import Workers

TIMING_TABLE = "processing_time_rank"
"""This is the only table that changes from run to run."""
_HERE = Workers(1)
"""The short steps run in this process, since starting workers would take longer than they do."""


@dataclass(frozen=True)
class Results:
    """This holds the data of each figure and each table, under the name of its files."""

    figures: dict[str, pd.DataFrame]
    tables: dict[str, pd.DataFrame]
    own_baselines: tuple[str, ...] = ()
    """These are the user's strategies whose orders were not held to the flatness rule."""
    shown_seed: int | None = None
    """The figures of a single fleet show the fleet of this seed."""


def study_strategies() -> list[Strategy]:
    """Return the paper's five strategies, and then those that the user registered."""
    return [*(STRATEGIES[name] for name in BASELINES + HEURISTICS), *own_strategies()]


def year_results(
    config: Config, series: PriceSeries, other_zone: PriceSeries | None, workers: Workers
) -> Results:
    """Return what needs a year's prices. `other_zone` shows what the choice of zone changes."""
    costs = year.daily_costs(config, study_strategies(), series, workers)
    comparable = not why_no_verdicts(config, series)
    tables = {
        "comparison": scorecard.judged(comparison.compare_year(costs), comparable=comparable),
        "periods_won": year.year_summary(costs).reset_index(),
        "backtest": beyond.backtested(config, series, workers),
    }
    if other_zone is not None:
        cases = {("zone", other_zone.zone): dict[str, float]()}
        in_other_zone = sensitivity(config, cases, StudyPrices(other_zone), _HERE)
        tables["sensitivity"] = scorecard.with_targets_met(in_other_zone, comparable=False)
        there = comparison.compare_year(
            year.daily_costs(config, study_strategies(), other_zone, _HERE, optimal=False)
        )
        tables["other_zone"] = scorecard.judged(there, comparable=False)
        tables["other_zone"].insert(5, "zone", other_zone.zone)
    return Results({"fig6_daily_reduction": year.daily_spread(costs, "dp").reset_index()}, tables)


def average_day_results(
    config: Config, given: StudyPrices, year_tables: Mapping[str, pd.DataFrame], workers: Workers
) -> Results:
    """Return what needs only the average day. Rows of `year_tables`, if any, complete the tables.

    Those rows are judged anew, since an earlier release may have judged them by other tests.
    """
    strategies, period = study_strategies(), given.period(None, config.market)
    runs = measure_fleets(config, strategies, period, workers)
    prices = uncertainty.driver_prices(config, period, _HERE)
    break_evens = uncertainty.break_evens(prices)
    size, seed = summaries.median_fleet(runs)
    shown = Trial.drawn(size, seed, config, strategies, period)
    figures = {
        "fig1_offer_and_order": examples.offer_and_order().reset_index(),
        "fig2_alignments": examples.alignments(),
        "fig3_fences": examples.six_offers(),
        "fig4a_time_flexibility": summaries.by_size(runs, "time_flexibility_h"),
        "fig4b_profile_length": summaries.profile_lengths(runs),
        "fig4c_participation": summaries.by_size(runs, "participation_pct"),
        "fig4d_traded_energy": summaries.by_size(runs, "traded_energy_pct"),
        "fig5a_processing_time": summaries.by_size(runs, "processing_time_s"),
        "fig5b_initialisation_phases": summaries.by_size(runs, "initialisation_phases"),
        "fig5c_load": shown.evaluate(period).loads().reset_index(),
        "fig5d_cost_reduction": summaries.by_size(runs, "cost_reduction_pct"),
        "fig7_absence": uncertainty.mean_prices(prices, break_evens),
        "box_plots": examples.box_plots(shown.offers, config.market),
        "beyond": beyond.side_by_side(config, period, year_tables.get("backtest")),
    }
    comparable = not why_no_verdicts(config, given.series)
    yearly = year_tables.get("comparison", comparison.compare_year(None))
    measured = pd.concat([comparison.compare_average_day(runs, break_evens), yearly])
    judged = scorecard.judged(measured, comparable=comparable)
    variants = pd.concat(
        [sensitivity(config, open_points(config), given, workers), year_tables.get("sensitivity")],
        ignore_index=True,
    )
    tables = {
        "headline": summaries.headline(runs),
        "scorecard": scorecard.counts(judged),
        "comparison": judged,
        "cost_reduction_by_size": summaries.size_table(runs, "cost_reduction_pct"),
        "output_size": summaries.size_table(runs, "aggregates"),
        "cost_breakdown": summaries.cost_breakdown(runs),
        "sensitivity": scorecard.with_targets_met(variants, comparable=comparable),
        "runs": runs.drop(columns=["processing_time_s", "flatness_waived"]),
        "beyond": figures["beyond"],
        TIMING_TABLE: scorecard.judged(
            comparison.compare_ranks(runs, TIMING_RANKS), comparable=comparable
        ),
    }
    waived = runs.loc[runs["flatness_waived"] > 0, "strategy"].unique()
    return Results(figures, tables, tuple(name for name in waived if name not in BASELINES), seed)
