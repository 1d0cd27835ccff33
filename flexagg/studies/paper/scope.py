"""Decide which settings the study runs on, and whether it can be held to the paper's numbers."""

import numpy as np

from flexagg.config import Config
from flexagg.model.prices import PriceSeries
from flexagg.model.settings import Section, StudySettings, SweepSettings
from flexagg.studies.period import average_period, built_in_period

QUICK = StudySettings(sizes=(1000, 2000), fleets_per_size=2)


def study_config(config: Config, *, quick: bool) -> tuple[Config, list[str]]:
    """Return the settings that the study runs on, and a sentence on each that it changes or keeps.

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
        shrunk, own = ("sizes", "fleets_per_size"), _differing(study, StudySettings())
        kept = [name for name in shrunk if name in own]
        study = study.changed(**{name: getattr(QUICK, name) for name in shrunk if name not in own})
        sizes = " and ".join(f"{size:,}" for size in study.sizes)
        notes.append(
            f"--quick: the fleet sizes are {sizes}, with {study.fleets_per_size} of each. "
            + (
                f"It keeps the settings' own {' and '.join(kept)}."
                if kept
                else "They override the paper's sizes."
            )
        )
    strategy = config.strategy.model_copy(update={"remainder": None})
    return config.changed(strategy=strategy, study=study, sweep=SweepSettings()), notes


def is_papers_year(series: PriceSeries) -> bool:
    """Say whether these are DK1's prices of 2017, judged by their average day and not by a name."""
    own, papers = average_period(series), built_in_period()
    return np.allclose(own.spot_eur_mwh, papers.spot_eur_mwh, rtol=0, atol=1e-5)


def why_no_verdicts(config: Config, series: PriceSeries | None) -> str:
    """Say how this study differs from the paper's experiment, or return "" if it does not.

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
    return [name for name, value in ours if value != getattr(theirs, name)]
