"""`flexagg sweep`: vary settings over many fleets, and write the runs and their statistics."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import pandas as pd
from matplotlib.figure import Figure
from pydantic import ValidationError

from flexagg.api.arguments import Names, command, listed
from flexagg.api.generate import read_recorded
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.inputs.settings import market_config, overridden, refusals
from flexagg.api.options import SweepArguments, SweepOptions
from flexagg.api.provenance import arrays_digest, code_digest, versions
from flexagg.api.results import Result
from flexagg.bidding.auction import needs_prices
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.formats.atomic import write_files
from flexagg.model.time_grid import DANISH_TIME
from flexagg.report.sweep import TITLES, means_table, sweep_figure
from flexagg.report.sweep_files import earlier_files, sweep_files
from flexagg.store.checkpoints import Checkpoints
from flexagg.store.run import locked
from flexagg.strategies.registry import find_strategies
from flexagg.studies.sweep import Experiment, Setting, Sweep, combinations, run_sweep, with_changes
from flexagg.studies.workers import Workers

MAX_FLEETS = 1_000_000
"""A guard against a mistyped sweep, whose settings would fill the memory. Chosen by judgement."""

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult(Result, Sweep):
    """A `Sweep`, with what it ran on.

    Attributes
    ----------
    about : str
        A line that says on which fleets and prices it ran.
    record : dict
        The rows of `means` and `differences`, and the files that were written.
    """

    about: str
    record: dict[str, Any]

    def plot(self, measure: str = "cost_reduction_pct") -> Figure:
        """Draw a measure's mean and 95% interval against the setting that was varied.

        Parameters
        ----------
        measure : str
            One of cost_reduction_pct, share_of_optimal_pct, participation_pct and traded_energy_pct.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if measure not in TITLES:
            raise InputError(f"There is no measure {measure!r}. Choose from {', '.join(TITLES)}.")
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
    files = PriceFiles.of(options["prices"], options, balancing=options["balancing"])
    chosen, out, run = market_config(options, options["rules"]), options["out"], options["run"]
    asked = overridden(
        chosen.sweep,
        vary={**chosen.sweep.vary, **(vary or {})},
        algo=listed(strategies),
        seeds=options["seeds"],
        against=options["against"],
        date=options["day"],
        backtest=options["backtest"] or None,
    )
    chosen = chosen.changed(
        fleet=overridden(chosen.fleet, size=options["size"], seed=options["seed"]), sweep=asked
    )
    folder = Path(out) if out else Path(run) / "sweep" if run else None
    with locked(folder):
        return _sweep(
            chosen,
            files,
            Workers(options["jobs"], options["progress"], options["cluster"]),
            folder,
            bare=options["bare"],
        )


def _sweep(
    config: Config, prices: PriceFiles, workers: Workers, out: Path | None, *, bare: bool
) -> SweepResult:
    """Score every fleet, and write the results if there is a folder.

    A fleet is skipped if an interrupted sweep finished it with the same settings, prices and code.
    """
    settings, seeds = _settings(config), config.sweep.seeds
    seed_range = range(config.fleet.seed, config.fleet.seed + seeds)
    experiment, reference = _experiment(config, settings, prices)
    fleets = [setting.for_fleet(seed) for setting in settings for seed in seed_range]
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
        workers,
        finished=finished,
        on_finished=lambda number, scores: checkpoints.write(
            made_from[number], json.dumps(scores).encode()
        ),
    )
    sizes = " or ".join(
        f"{n:,}" for n in sorted({setting.config.fleet.size for setting in settings})
    )
    about = f"{seeds} fleets of {sizes} sessions for each setting. Prices: {manifest['prices']}."
    result, files = SweepResult(settings, runs, reference, about, {"about": about}), {}
    if out:
        files = sweep_files(out, result, about, {**manifest, "seeds": list(seed_range)}, bare=bare)
        write_files({**dict.fromkeys(stale), **files})
        checkpoints.clear()
    result.record.update(
        means=result.means.to_dict("records"),
        differences=result.differences.to_dict("records"),
        baselines=result.baselines,
        files=list(map(str, files)),
    )
    return result


def _settings(config: Config) -> list[Setting]:
    """Return every setting of the sweep, or raise one error for all those that are refused."""
    count = max(len(config.sweep.cases), 1) * config.sweep.seeds
    for values in config.sweep.vary.values():
        count *= len(values)
    if count > MAX_FLEETS:
        raise InputError(
            f"The sweep has {count:,} fleets, and the limit is {MAX_FLEETS:,}. Split it."
        )
    settings, faults = [], []
    for labels, changes in combinations(config):
        try:
            settings.append(Setting(labels, with_changes(config, changes)))
        except ValidationError as error:
            where = ", ".join(f"{key}={value}" for key, value in labels.items())
            faults += [f"with {where}, {fault}" for fault in refusals(error)]
    if faults:
        raise InputError.listing("The sweep", faults)
    return settings


def _experiment(
    config: Config, settings: list[Setting], files: PriceFiles
) -> tuple[Experiment, str]:
    """Return what all runs share, and the strategy that the others are compared with."""
    asked = config.sweep
    if not asked.algo:
        raise InputError(
            "Name the strategies, as in `strategies=lp,dp`, or under `sweep: algo` in the file."
        )
    strategies = find_strategies(",".join(asked.algo))
    names = [strategy.name for strategy in strategies]
    reference = (asked.against or names[0]).lower()
    if reference not in names:
        raise InputError(
            f"`against={asked.against}` is not among {', '.join(names)}. Add it to `strategies=`."
        )
    if files.balancing and not (asked.date or asked.backtest):
        raise InputError("An average day has no imbalance prices. Give `day=` or `backtest=True`.")
    if asked.backtest and not files.prices:
        raise InputError("A backtest needs real days. Give `prices=FILE`, or `prices=synthetic`.")
    only_average_day = not (asked.date or asked.backtest) and all(
        setting.config.market.timezone == DANISH_TIME
        and not needs_prices(strategy, setting.config.strategy)
        for setting in settings
        for strategy in strategies
    )
    prices = files.for_study(only_average_day=only_average_day)
    recorded = read_recorded(setting.config.fleet for setting in settings)
    return Experiment(tuple(strategies), prices, asked.date, asked.backtest, recorded), reference


def _manifest(config: Config, experiment: Experiment) -> dict[str, Any]:
    """Return the settings, inputs and code from which the sweep can be repeated."""
    prices = experiment.prices
    if experiment.backtest:
        spot = prices.market_data.spot
        tariff = f", plus the tariff {prices.tariff.description}" if prices.tariff else ""
        words = f"{spot.source}, zone {spot.zone}, in a backtest that knows the fleet{tariff}"
    else:
        words = str(prices.period(experiment.day, config.market))
    given = filter(None, (prices.series, prices.tariff, *(prices.balancing or ())))
    return {
        "settings": {**config.plain(), "study": None, "dispatch": None},
        "strategies": [strategy.name for strategy in experiment.strategies],
        "prices": words,
        "inputs": {
            "prices": arrays_digest(*given),
            **{source.file: records.digest for source, records in experiment.recorded.items()},
        },
        "code": code_digest(experiment.strategies),
        "versions": versions(),
    }
