"""Run the paper's evaluation, in two parts: on the average day, and on a year of prices.

This module also decides which settings the study runs on, and whether they are close enough to the
paper's for its numbers to apply.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexagg.config import Config
from flexagg.model.prices import PriceSeries
from flexagg.model.settings import Section, StudySettings, SweepSettings
from flexagg.strategies.paper.start_alignment import BASELINES
from flexagg.strategies.registry import STRATEGIES, Strategy, plugin_strategies
from flexagg.studies.paper import (
    absence,
    average_day,
    beyond,
    comparison,
    examples,
    open_questions,
    year,
)
from flexagg.studies.paper.published import HEURISTICS, TIMING_RANKS
from flexagg.studies.paper.sensitivity import open_points, sensitivity
from flexagg.studies.period import StudyPrices, average_period, built_in_period
from flexagg.studies.workers import Workers

TIMING_TABLE = "processing_time_rank"
"""The name of the only table that changes from run to run."""
QUICK_STUDY = StudySettings(sizes=(1000, 2000), fleets_per_size=2)
"""The fleets of a quick study, which only shows that everything runs."""
_IN_PROCESS = Workers(1)
"""The short steps run in this process, since starting workers would take longer than they do."""


@dataclass(frozen=True)
class Results:
    """The data of each figure and each table, by the stem of its files' names."""

    figures: dict[str, pd.DataFrame]
    tables: dict[str, pd.DataFrame]
    plugin_baselines: tuple[str, ...] = ()
    """The plugins whose orders were exempt from the flatness rule."""
    shown_seed: int | None = None
    """The seed of the fleet in the figures that show only one."""


def average_day_results(
    config: Config,
    study_prices: StudyPrices,
    year_tables: Mapping[str, pd.DataFrame],
    workers: Workers,
) -> Results:
    """Run the part of the evaluation that needs only the average day.

    Parameters
    ----------
    config : Config
        The settings, as `study_config` returns them.
    study_prices : StudyPrices
        The prices whose average day is used.
    year_tables : mapping of str to DataFrame
        The tables of `year_results`, if any, whose rows complete these tables. Their verdicts are
        recomputed, since an earlier release may have used other tests.
    workers : Workers
        The processes for the long steps.

    Returns
    -------
    Results
    """
    strategies, period = study_strategies(), study_prices.period(None, config.market)
    runs = average_day.measure_fleets(config, strategies, period, workers)
    driver_prices = absence.driver_prices(config, period, _IN_PROCESS)
    break_evens = absence.break_evens(driver_prices)
    size, seed = average_day.median_fleet(runs)
    shown = average_day.Trial.draw(size, seed, config, strategies, period)
    figures = {
        "fig1_offer_and_order": examples.offer_and_order().reset_index(),
        "fig2_alignments": examples.alignments(),
        "fig3_fences": examples.six_offers(),
        "fig4a_time_flexibility": average_day.by_size(runs, "time_flexibility_h"),
        "fig4b_profile_length": average_day.profile_lengths(runs),
        "fig4c_participation": average_day.by_size(runs, "participation_pct"),
        "fig4d_traded_energy": average_day.by_size(runs, "traded_energy_pct"),
        "fig5a_processing_time": average_day.by_size(runs, "processing_time_s"),
        "fig5b_initialisation_phases": average_day.by_size(runs, "initialisation_phases"),
        "fig5c_load": shown.evaluate(period).loads().reset_index(),
        "fig5d_cost_reduction": average_day.by_size(runs, "cost_reduction_pct"),
        "fig7_absence": absence.mean_prices(driver_prices, break_evens),
        "box_plots": examples.box_plots(shown.offers, config.market),
        "beyond": beyond.shares_table(config, period, year_tables.get("backtest")),
        "open_energy_gap": open_questions.energy_gaps(config, runs, period, workers),
    }
    comparable = not no_verdicts_reason(config, study_prices.series)
    yearly = year_tables.get("comparison", comparison.compare_year(None))
    measured = pd.concat([comparison.compare_average_day(runs, break_evens), yearly])
    judged = comparison.with_verdicts(measured, comparable=comparable)
    variants = pd.concat(
        [
            sensitivity(config, open_points(config), study_prices, workers),
            year_tables.get("sensitivity"),
        ],
        ignore_index=True,
    )
    tables = {
        "headline": average_day.headline(runs),
        "scorecard": comparison.scorecard(judged),
        "comparison": judged,
        "cost_reduction_by_size": average_day.size_table(runs, "cost_reduction_pct"),
        "output_size": average_day.size_table(runs, "aggregates"),
        "cost_breakdown": average_day.cost_breakdown(runs),
        "sensitivity": comparison.with_targets_met(variants, comparable=comparable),
        "runs": runs.drop(columns=["processing_time_s", "flatness_waived", "members_energy_kwh"]),
        "beyond": figures["beyond"],
        TIMING_TABLE: comparison.with_verdicts(
            comparison.compare_ranks(runs, TIMING_RANKS), comparable=comparable
        ),
    }
    waived = runs.loc[runs["flatness_waived"] > 0, "strategy"].unique()
    return Results(figures, tables, tuple(name for name in waived if name not in BASELINES), seed)


def year_results(
    config: Config, series: PriceSeries, other_zone: PriceSeries | None, workers: Workers
) -> Results:
    """Run the part of the evaluation that needs a year of prices.

    Parameters
    ----------
    config : Config
        The settings, as `study_config` returns them.
    series : PriceSeries
        The year's spot prices, in EUR/MWh.
    other_zone : PriceSeries or None
        The same year in the other Danish zone, to show what the choice of zone changes.
    workers : Workers
        The processes for the long steps.

    Returns
    -------
    Results
    """
    costs = year.daily_costs(config, study_strategies(), series, workers)
    comparable = not no_verdicts_reason(config, series)
    tables = {
        "comparison": comparison.with_verdicts(
            comparison.compare_year(costs), comparable=comparable
        ),
        "periods_won": year.year_summary(costs).reset_index(),
        "backtest": beyond.backtest_shares(config, series, workers),
    }
    if other_zone is not None:
        cases = {("zone", other_zone.zone): dict[str, float]()}
        in_other_zone = sensitivity(config, cases, StudyPrices(other_zone), _IN_PROCESS)
        tables["sensitivity"] = comparison.with_targets_met(in_other_zone, comparable=False)
        other_claims = comparison.compare_year(
            year.daily_costs(config, study_strategies(), other_zone, _IN_PROCESS, optimal=False)
        )
        tables["other_zone"] = comparison.with_verdicts(other_claims, comparable=False)
        tables["other_zone"].insert(5, "zone", other_zone.zone)
    return Results({"fig6_daily_reduction": year.daily_spread(costs, "dp").reset_index()}, tables)


def study_strategies() -> list[Strategy]:
    """Return the paper's five strategies, and then those that the user registered."""
    return [*(STRATEGIES[name] for name in BASELINES + HEURISTICS), *plugin_strategies()]


def study_config(config: Config, *, quick: bool) -> tuple[Config, list[str]]:
    """Return the settings that the study runs on, and notes on those that it overrides.

    A quick study shrinks only what the settings leave at its default.
    """
    notes = []
    if remainder := config.strategy.remainder:
        notes.append(
            f"The setting remainder: {remainder} is not used. As in the paper, the vehicles that "
            "its strategies leave out charge at plug-in. The table 'Beyond the paper' shows DP "
            "with the other remainders."
        )
    study = config.study
    if quick:
        shrunk, customised = ("sizes", "fleets_per_size"), _differing(study, StudySettings())
        kept = [name for name in shrunk if name in customised]
        study = study.changed(
            **{name: getattr(QUICK_STUDY, name) for name in shrunk if name not in customised}
        )
        sizes = " and ".join(f"{size:,}" for size in study.sizes)
        notes.append(
            f"In the quick study, the fleet sizes are {sizes}, with {study.fleets_per_size} of each. "
            + (
                f"It keeps the settings' own {' and '.join(kept)}."
                if kept
                else "They override the paper's sizes."
            )
        )
    strategy = config.strategy.model_copy(update={"remainder": None})
    return config.changed(strategy=strategy, study=study, sweep=SweepSettings()), notes


def is_papers_year(series: PriceSeries) -> bool:
    """Return whether these are DK1's prices of 2017, by comparing their average day."""
    average, papers = average_period(series), built_in_period()
    return np.allclose(average.spot_eur_mwh, papers.spot_eur_mwh, rtol=0, atol=1e-5)


def no_verdicts_reason(config: Config, series: PriceSeries | None) -> str:
    """Return a sentence on how this study differs from the paper's, or "" if it does not.

    Without a `series`, the study runs on the built-in day, which is the paper's. Seeds and
    readings of the pseudo-code may vary, since they are other attempts at the same experiment.
    """
    papers, reasons = Config(), []
    if series is not None and not is_papers_year(series):
        reasons.append("the prices are not those of DK1 in 2017")
    fleet = config.fleet.changed(size=papers.fleet.size, seed=papers.fleet.seed)
    if names := _differing(fleet, papers.fleet):
        reasons.append(f"the fleet differs in {', '.join(names)}")
    if names := _differing(config.market, papers.market):
        reasons.append(f"the market differs in {', '.join(names)}")
    if config.strategy.price_limit_eur_mwh is not None:
        reasons.append("the orders have a price limit")
    if config.study.sizes != papers.study.sizes:
        reasons.append("the fleet sizes are not the paper's eight")
    if not reasons:
        return ""
    return (
        "Only the worked examples get a verdict, because this is not the paper's experiment: "
        f"{'; '.join(reasons)}."
    )


def _differing(ours: Section, theirs: Section) -> list[str]:
    """Return the names of the settings whose values differ."""
    return [name for name, value in ours if value != getattr(theirs, name)]
