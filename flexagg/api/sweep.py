"""`flexagg sweep`: vary settings over many fleets, and write the runs and their statistics."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd
from matplotlib.figure import Figure

from flexagg.api.arguments import Names, command
from flexagg.api.inputs.sweep import read_experiment, sweep_config, sweep_settings
from flexagg.api.options import SweepArguments, SweepOptions
from flexagg.api.provenance import arrays_digest, code_digest, versions
from flexagg.api.results import Result
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.forecast.price_errors import (
    ForecastAccuracy,
    forecast_accuracy,
    require_price_forecasts,
)
from flexagg.formats.atomic import write_files
from flexagg.report.assumptions import peak_fee_assumptions
from flexagg.report.sweep import costs_table, means_table, sweep_figure
from flexagg.report.sweep_files import earlier_files, sweep_files
from flexagg.store.checkpoints import Checkpoints
from flexagg.store.run import locked
from flexagg.studies.replay.swept import SweptReplay
from flexagg.studies.sweep import Experiment, Setting, Sweep, run_sweep
from flexagg.studies.workers import Workers

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult(Result, Sweep):
    """A `Sweep`, with what it ran on.

    Attributes
    ----------
    about : str
        A line that says on which fleets and prices it ran.
    record : dict
        The rows of `means` and `differences`, each price forecast's errors, and the files that
        were written.
    """

    about: str
    record: dict[str, Any]

    def plot(self, measure: str = "cost_reduction_pct") -> Figure:
        """Draw a measure's mean and 95% interval against the setting that was varied.

        Parameters
        ----------
        measure : str
            One of cost_reduction_pct, share_of_optimal_pct, participation_pct and traded_energy_pct.
            A replay has imbalance_pct and short_sessions_pct in place of the last two.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if measure not in self.measures:
            raise InputError(
                f"There is no measure {measure!r}. Choose from {', '.join(self.measures)}."
            )
        return sweep_figure(self, measure, self.about)

    def _headline(self) -> str:
        return self.about

    def _overview(self) -> pd.DataFrame:
        return means_table(self)


@command(SweepArguments)
def sweep(
    vary: Mapping[str, Sequence[Any]] | None = None,
    strategies: Names | None = None,
    **options: Unpack[SweepOptions],
) -> SweepResult:
    """Vary settings over many fleets, and compare strategies on them.

    The section `sweep` of a `config` can say the same. The results are written to `out`, or to the
    folder `sweep` of a `run`, if either is given. An interrupted sweep then resumes where it stopped.

    Returns
    -------
    SweepResult
        Each fleet's scores in percent, their means, and the paired differences between strategies.
    """
    config, out, run = sweep_config(vary, strategies, options), options["out"], options["run"]
    folder = Path(out) if out else Path(run) / "sweep" if run else None
    settings = sweep_settings(config)
    experiment = read_experiment(config, settings, options)
    with locked(folder):
        return _sweep(config, settings, experiment, options, folder)


def _sweep(
    config: Config,
    settings: list[Setting],
    experiment: Experiment,
    options: SweepOptions,
    out: Path | None,
) -> SweepResult:
    """Score every fleet, and write the results if there is a folder.

    A fleet is skipped if an interrupted sweep finished it with the same settings, prices and code.
    """
    seeds = config.sweep.seeds
    seed_range = range(config.fleet.seed, config.fleet.seed + seeds)
    reference = _reference(config, experiment)
    fleets = [setting.for_fleet(seed) for setting in settings for seed in seed_range]
    accuracy = _checked_price_forecasts(experiment, fleets[0].config)
    manifest = _manifest(config, experiment)

    made_from = [
        json.dumps([{**manifest, "settings": None}, fleet.config.plain()]) for fleet in fleets
    ]
    checkpoints, stale = Checkpoints(out and out / ".unfinished"), earlier_files(out) if out else []
    kept = enumerate(map(checkpoints.read, made_from))
    finished = {number: json.loads(scores) for number, scores in kept if scores}
    if finished:
        log.info("Going on from %s of %s fleets.", f"{len(finished):,}", f"{len(fleets):,}")
    runs = run_sweep(
        fleets,
        experiment,
        Workers(options["jobs"], options["progress"], options["cluster"]),
        finished=finished,
        on_finished=lambda number, scores: checkpoints.write(
            made_from[number], json.dumps(scores).encode()
        ),
    )
    about = f"{_about(settings, seeds, experiment)} Prices: {manifest['prices']}."
    result, files = SweepResult(settings, runs, reference, about, {"about": about}), {}
    if result.idle_keys:
        log.warning(
            "every value of %s gave the same results. It may act only with another setting or strategy.",
            " and of ".join(result.idle_keys),
        )
    if out:
        files = sweep_files(
            out, result, about, {**manifest, "seeds": list(seed_range)}, bare=options["bare"]
        )
        write_files({**dict.fromkeys(stale), **files})
        checkpoints.clear()
    result.record.update(
        means=result.means.to_dict("records"),
        differences=result.differences.to_dict("records"),
        baselines=result.baselines,
        price_forecasts=accuracy,
        costs=costs_table(result).to_dict("records"),
        assumptions=_peak_fee_assumptions(experiment, fleets[0].config),
        files=list(map(str, files)),
    )
    return result


def _peak_fee_assumptions(experiment: Experiment, config: Config) -> list[str]:
    records = experiment.replay and experiment.replay.records
    sites = len(set(records.sessions.keys_of_sites())) if records else 1
    return list(peak_fee_assumptions(experiment.prices.tariff, config.market.slot_minutes, sites))


def _reference(config: Config, experiment: Experiment) -> str:
    """Return the strategy that the others are compared with."""
    against, names = config.sweep.against, experiment.names
    if (reference := (against or names[0]).lower()) not in names:
        raise InputError(
            f"`against={against}` is not among {', '.join(names)}. Add it to `strategies=`."
        )
    return reference


def _checked_price_forecasts(experiment: Experiment, config: Config) -> list[ForecastAccuracy]:
    """Check and score the user's price forecasts in the auctions of one run."""
    if not experiment.prices.forecasts:
        return []
    market_data, auctions = experiment.prices.market_data, experiment.auctions(config)
    require_price_forecasts(market_data, auctions, config.strategy)
    return forecast_accuracy(market_data, auctions, config.strategy)


def _about(settings: Sequence[Setting], seeds: int, experiment: Experiment) -> str:
    """Return a sentence that says on which sessions the sweep ran."""
    distinct = [f"{size:,}" for size in sorted({each.config.fleet.size for each in settings})]
    sizes = " or ".join(distinct) if len(distinct) <= 2 else f"{distinct[0]} to {distinct[-1]}"
    fleets = f"{seeds} {'fleet' if seeds == 1 else 'fleets'} of {sizes} sessions"
    if (replay := experiment.replay) is None:
        return f"{fleets} for each setting."
    sessions = f"The sessions of {replay.records.source}" if replay.records else f"{fleets} a day"
    days = f"from {replay.inputs.first_day} to {replay.inputs.last_day}"
    return f"{sessions} for each setting, replayed {days}."


def _manifest(config: Config, experiment: Experiment) -> dict[str, Any]:
    """Return the settings, inputs and code from which the sweep can be repeated."""
    prices, replay = experiment.prices, experiment.replay
    if experiment.backtest or replay:
        spot = prices.market_data.spot
        tariff = f", plus the tariff {prices.tariff.description}" if prices.tariff else ""
        knowledge = "" if replay else ", in a backtest that knows the fleet"
        words = f"{spot.source}, zone {spot.zone}{knowledge}{tariff}"
    else:
        words = str(prices.period(experiment.day, config.market))
    words += "".join(f"; price forecast {forecast.source}" for forecast in prices.forecasts)
    given = filter(
        None, (prices.series, prices.tariff, *(prices.balancing or ()), *prices.forecasts)
    )
    days = experiment.backtest_days
    inputs = {
        "prices": arrays_digest(*given),
        **{source.file: records.digest for source, records in experiment.recorded.items()},
    }
    if replay:
        days = replay.inputs.first_day, replay.inputs.last_day
        inputs |= _replay_digests(replay)
    return {
        "settings": {**config.plain(), "study": None},
        "strategies": experiment.names,
        "prices": words,
        "days": [day and str(day) for day in days],
        "inputs": inputs,
        "code": code_digest(experiment.strategies),
        "versions": versions(),
    }


def _replay_digests(replay: SweptReplay) -> dict[str, str]:
    """Return what identifies the replay's inputs other than prices."""
    inputs = replay.inputs
    digests = {"sites": arrays_digest(inputs.sites), "calendar": str(inputs.calendar)}
    for name, records in (("sessions", replay.records), ("forecast", inputs.user_forecast)):
        if records:
            keyed = replace(records.sessions, driver_keys=records.sessions.keys_of_drivers())
            digests[name] = f"{arrays_digest(keyed.without_names())} {keyed.timezone}"
    return digests
