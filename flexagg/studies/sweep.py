"""A parameter sweep: score strategies on many fleets under each setting, and compare them.

`combinations` and `with_changes` turn the sweep's section of the configuration into settings.
`run_sweep` scores them, and `Sweep` gives the statistics of the runs.
"""

import contextlib
import datetime as dt
import difflib
import itertools
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from flexagg.bidding.auction import needs_prices
from flexagg.bidding.whole_bid import verified_bid
from flexagg.compat.names import released_names
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import PARTS
from flexagg.model.arrays import Floats
from flexagg.model.fleet import Fleet
from flexagg.model.fleet_settings import FleetSettings, departure_error_h
from flexagg.model.generation import RecordedFleets, draw_absent, draw_fleet
from flexagg.model.offers import make_offers
from flexagg.model.settings import DispatchSettings, LimitSettings, Section, StrategySettings
from flexagg.model.time_grid import TimeGrid
from flexagg.strategies.context import Context
from flexagg.strategies.registry import Strategy
from flexagg.studies.backtest import backtest_auctions, run_backtest
from flexagg.studies.evaluation import evaluate_bids
from flexagg.studies.period import StudyPrices, context_for, period_auctions
from flexagg.studies.replay.swept import SweptReplay
from flexagg.studies.savings import percent
from flexagg.studies.workers import Workers

CASE = "case"
"""The column that names a sweep's cases."""
MEASURES = ("cost_reduction_pct", "share_of_optimal_pct", "participation_pct", "traded_energy_pct")
REPLAY_MEASURES = (*MEASURES[:2], "imbalance_pct", "short_sessions_pct")
"""A replay bids for a forecast, so no real session takes part in an order."""
_COLUMNS = (
    *("cost_reduction_pct", "participation_pct", "traded_energy_pct", "share_of_optimal_pct"),
    *("optimal_reduction_pct", "cost_eur", "imbalance_kwh", "flatness_waived"),
    *(*PARTS, "impact_eur", "saving_eur", "peak_kw", "peak_fee_eur"),
)
"""The scores that a run has however it is scored. A replay adds the rest of its summary."""
_STATED_ERROR_KEYS = ("stated_error_minutes", "stated_error")
"""The keys that set `stated_departure_error_h` from a standard deviation, as `generate` does."""
ROUND_OFF = 1e-9
"""A difference below this many percentage points counts as zero."""
SECTIONS: dict[str, type[Section]] = {
    "fleet": FleetSettings,
    "market": MarketRules,
    "strategy": StrategySettings,
    "dispatch": DispatchSettings,
    "limits": LimitSettings,
}
"""The sections whose settings a sweep can change."""
Scores = list[dict[str, Any]]
"""One fleet's measures, in a row for each strategy."""


@dataclass(frozen=True)
class Setting:
    """One point of a sweep: its whole configuration, and the labels that identify it."""

    labels: Mapping[str, str]
    config: Config

    def for_fleet(self, seed: int, size: int | None = None) -> "Setting":
        """Return this setting with a fleet of this seed and, if given, this number of vehicles."""
        fleet = self.config.fleet.changed(seed=seed, size=size)
        return Setting(self.labels, self.config.changed(fleet=fleet))


@dataclass(frozen=True, eq=False)
class Experiment:
    """The inputs that all runs of a sweep share: the strategies, and how they are scored."""

    strategies: tuple[Strategy, ...]
    prices: StudyPrices
    day: dt.date | None = None
    """The first day of the period that the bids are for, or `None` for the average day."""
    backtest: bool = False
    """Whether each fleet is scored by a whole backtest instead of one period."""
    recorded: RecordedFleets = field(default_factory=dict)
    """The sessions of each file of records from which the settings draw vehicles."""
    backtest_days: tuple[dt.date | None, dt.date | None] = (None, None)
    """The first and the last day of a backtest. By default it has all that the prices allow."""
    replay: SweptReplay | None = None
    """The replay by which each setting is scored instead, if any."""

    @property
    def names(self) -> list[str]:
        """The names under which the strategies are scored."""
        return [bidder.name for bidder in (self.replay.traders if self.replay else self.strategies)]

    def auctions(self, config: Config) -> list[TimeGrid]:
        """Return the time that each auction of one run delivers. The average day has none."""
        if self.replay:
            return self.replay.loop(config, self.recorded).scored.auctions
        if self.backtest:
            fleet = draw_fleet(config.fleet, self.recorded)
            return backtest_auctions(fleet, self.prices.market_data, config, *self.backtest_days)
        return period_auctions([self.day] if self.day else [], config.market)

    def score(self, config: Config) -> Scores:
        """Draw the configured fleet, and return each strategy's measures on it."""
        if self.replay:
            table = self.replay.summary(config, self.recorded)
            columns = list(dict.fromkeys([*_COLUMNS, *table.columns]))
        else:
            scored = self._backtested if self.backtest else self._evaluated
            table, columns = scored(draw_fleet(config.fleet, self.recorded), config), list(_COLUMNS)
        table = table.assign(
            cost_reduction_pct=table["reduction_pct"],
            optimal_reduction_pct=table["reduction_pct"]["optimal"],
        )
        rows = table.reindex(index=self.names, columns=columns).to_dict("index")
        return [
            {"strategy": name, **{key: row[key] for key in columns}} for name, row in rows.items()
        ]

    def _evaluated(self, fleet: Fleet, config: Config) -> pd.DataFrame:
        """Bid and settle for one period, as `aggregate` and `evaluate` do."""
        rules, settings = config.market, config.strategy
        context = Context(settings, day=self.day)
        if any(needs_prices(strategy, settings) for strategy in self.strategies):
            context = context_for(self.prices, self.day, rules, settings)
        offers = make_offers(fleet, rules.slot_minutes)
        bids = {
            strategy.name: verified_bid(strategy, fleet, offers, rules, context)
            for strategy in self.strategies
        }
        period = self.prices.period(self.day, rules)
        absent = draw_absent(len(fleet), config.fleet, self.day)
        table = evaluate_bids(bids, offers, rules, period, absent=absent).table
        return table.assign(flatness_waived=table["baseline_orders"] > 0)

    def _backtested(self, fleet: Fleet, config: Config) -> pd.DataFrame:
        """Run a backtest, and return its totals with the columns of `_evaluated`."""
        backtest = run_backtest(
            fleet,
            self.strategies,
            self.prices.market_data,
            config,
            Workers(1),
            *self.backtest_days,
        )
        members, ordered_kwh = map(backtest.by_day, ("members", "ordered_kwh"))
        table = backtest.summary()
        drawn_kwh = backtest.by_day("energy_kwh")["plug_in"].sum()
        present_share = 1 - config.fleet.absent
        return table.assign(
            participation_pct=[percent(mean, len(fleet)) for mean in members.mean()],
            # The orders are compared with the need of all, also of those who stay away.
            traded_energy_pct=[
                percent(present_share * kwh, drawn_kwh) for kwh in ordered_kwh.sum()
            ],
            imbalance_kwh=1000 * table["imbalance_mwh"],
        )


@dataclass(frozen=True, eq=False)
class Sweep:
    """The runs of every setting, and their statistics."""

    settings: Sequence[Setting]
    runs: pd.DataFrame
    """A row for each setting, seed and strategy, in that order."""
    against: str
    """The strategy that the others are compared with."""

    @property
    def keys(self) -> list[str]:
        """The columns that tell the settings apart."""
        return list(self.settings[0].labels)

    @property
    def measures(self) -> list[str]:
        """The columns of `runs` that `means` and `differences` are about."""
        return _measures(self.runs)

    @property
    def idle_keys(self) -> list[str]:
        """The keys that take several values, all of which gave the same scores."""
        runs = self.runs
        return [
            key
            for key in self.keys
            if (values := runs[key].nunique()) > 1
            and values * len(runs.drop(columns=key).drop_duplicates()) == len(runs)
        ]

    @property
    def baselines(self) -> list[str]:
        """The strategies whose orders were not held to the flatness rule."""
        return list(self.runs.loc[self.runs["flatness_waived"], "strategy"].unique())

    @cached_property
    def means(self) -> pd.DataFrame:
        """Each measure's mean over the fleets, in %, with its 95% interval."""
        return means(self.runs, self.keys)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Each strategy's lead over `against`, in percentage points, with p-values."""
        return paired_differences(self.runs, self.keys, self.against)


def run_sweep(
    fleets: Sequence[Setting],
    experiment: Experiment,
    workers: Workers,
    *,
    title: str = "Sweep",
    finished: Mapping[int, Scores] | None = None,
    on_finished: Callable[[int, Scores], None] | None = None,
) -> pd.DataFrame:
    """Score every strategy on every fleet.

    Parameters
    ----------
    fleets : sequence of Setting
        One setting for each fleet, as `Setting.for_fleet` returns it.
    experiment : Experiment
        The strategies and the prices.
    workers : Workers
        The processes that score the fleets.
    title : str, optional
        The title of the progress display.
    finished : mapping of int to Scores, optional
        The scores of an interrupted sweep, by index in `fleets`. These are not scored again.
    on_finished : callable, optional
        It is called with the index and the scores of each further fleet, to store a checkpoint.

    Returns
    -------
    DataFrame
        One row for each fleet and strategy, with the setting's labels, the seed and the measures.
    """
    scores = dict(finished or {})
    pending = [number for number in range(len(fleets)) if number not in scores]

    def record(task: int, result: Scores) -> None:
        scores[pending[task]] = result
        if on_finished:
            on_finished(pending[task], result)

    workers.run(
        title, [partial(experiment.score, fleets[number].config) for number in pending], record
    )
    return pd.DataFrame(
        {**fleet.labels, "seed": fleet.config.fleet.seed, **row}
        for number, fleet in enumerate(fleets)
        for row in scores[number]
    )


def combinations(config: Config) -> Iterator[tuple[dict[str, str], dict[str, Any]]]:
    """Yield the labels and the changes of each case, with every combination of the varied values."""
    vary, cases = config.sweep.vary, config.sweep.cases
    for key, values in vary.items():
        if len({*map(_label, values)}) < len(values):
            raise InputError(f"The sweep lists a value of {key} twice. Remove one.")
    for case, changes in (cases or {"": {}}).items():
        paths = [tuple(setting_path(key)) for key in (*changes, *vary)]
        if repeated := [path for path in paths if paths.count(path) > 1]:
            raise InputError(
                f"The sweep changes {'.'.join(repeated[0])} in two places. Remove one."
            )
        for values in itertools.product(*vary.values()):
            varied = dict(zip(vary, values, strict=True))
            labels = {key: _label(value) for key, value in varied.items()}
            yield ({CASE: case} if cases else {}) | labels, {**changes, **varied}


def with_changes(config: Config, changes: Mapping[str, Any]) -> Config:
    """Return the settings with these values. A value that is refused raises pydantic's error.

    A key names a setting, with or without its section, and dots lead into it: `arrival_h.mean`.
    The key `market` takes a preset's name, and replaces every rule but the price impact.
    """
    values = {section: getattr(config, section).plain() for section in SECTIONS}
    for key in sorted(
        changes, key=lambda key: len(setting_path(key))
    ):  # The whole before its parts.
        *sections, name = setting_path(key)
        parent: Any = values
        for step in sections:
            if not isinstance(parent.get(step), dict):
                raise InputError(
                    f"The sweep cannot change {key}, since the settings have no section {step} "
                    "there. Give one in the file of `config=`."
                )
            parent = parent[step]
        value = None if changes[key] in ("null", "none") else changes[key]
        if not sections:
            value = Config().changed(market=value).market.plain() | {"impact": config.market.impact}
        elif key in _STATED_ERROR_KEYS and value is not None:
            value = departure_error_h(_minutes(key, value))
        parent[name] = value
    return Config.model_validate(values)


def _minutes(key: str, value: Any) -> float:
    with contextlib.suppress(TypeError, ValueError):
        if 0 <= float(value) < math.inf:
            return float(value)
    raise InputError(f"The sweep gives {key} the value {value}. Give minutes, from 0 up.")


def setting_path(key: str) -> list[str]:
    """Return the sections that lead to a setting, and its current name.

    >>> setting_path("most_orders"), setting_path("arrival_h.mean")
    (['market', 'max_orders'], ['fleet', 'arrival_h', 'mean'])
    """
    if key in ("market", "preset", "market.preset"):
        return ["market"]
    if key in _STATED_ERROR_KEYS:
        return ["fleet", "stated_departure_error_h"]
    first, *rest = key.split(".")
    sections = SECTIONS
    if first in SECTIONS and rest:
        sections, (first, *rest) = {first: SECTIONS[first]}, rest
    for section, kind in sections.items():
        name = released_names(kind).get(first, first)
        if name == "seed":
            raise InputError("A sweep varies the seed itself. Give `seeds=N` instead.")
        if name in kind.model_fields:
            return [section, name, *rest]
    names = [name for kind in SECTIONS.values() for name in kind.model_fields]
    close = [name for name in names if name.startswith(f"{first}_")]
    close += difflib.get_close_matches(first, [*names, *_STATED_ERROR_KEYS], 1)
    hint = f"Did you mean {close[0]}?" if close else "configs/paper.yaml shows them all."
    raise InputError(f"{key} is no setting of the sections {', '.join(sections)}. {hint}")


def _label(value: Any) -> str:
    """Format a value for a table: a word or number as it was given, and a section on one line."""
    return value if isinstance(value, str) else json.dumps(value).replace('"', "")


def _measures(runs: pd.DataFrame) -> list[str]:
    return list(REPLAY_MEASURES if {*REPLAY_MEASURES} <= {*runs.columns} else MEASURES)


def means(runs: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Return a row for each setting, strategy and measure, with its mean over the fleets.

    `low` to `high` is the mean's 95% interval by Student's t. It needs two fleets. A fleet that
    has no value, because its plug-in cost is not positive, is not counted in `fleets`.
    """
    long = runs.melt([*keys, "strategy"], _measures(runs), "measure")
    values = long.astype({"value": float}).groupby([*keys, "strategy", "measure"], sort=False)[
        "value"
    ]
    table = pd.DataFrame({"fleets": values.count(), "mean": values.mean(), "sd": values.std()})
    half_width = stdtrit(table["fleets"] - 1, 0.975) * table["sd"] / np.sqrt(table["fleets"])
    return table.assign(
        low=table["mean"] - half_width, high=table["mean"] + half_width
    ).reset_index()


def paired_differences(runs: pd.DataFrame, keys: Sequence[str], against: str) -> pd.DataFrame:
    """Return the `means` of each other strategy's lead over `against`, fleet by fleet, in points.

    `p_value` is that of the two-sided paired t-test. `p_holm` corrects it, by Holm's method, for
    the number of comparisons that are made of that measure.
    """
    is_reference, fleet = runs["strategy"] == against, [*keys, "seed"]
    others = runs[~is_reference].reset_index(drop=True)
    reference = others[fleet].merge(runs[is_reference], on=fleet, how="left")
    leads = (others[_measures(runs)] - reference[_measures(runs)]).astype(float)
    table = means(others.assign(**leads.mask(leads.abs() < ROUND_OFF, 0.0)), keys)
    t_values = (table["mean"].abs() / (table["sd"] / np.sqrt(table["fleets"]))).mask(
        table["mean"] == 0, 0
    )
    table["p_value"] = 2 * stdtr(table["fleets"] - 1, -t_values)
    table["p_holm"] = table.groupby("measure")["p_value"].transform(lambda p: _holm(p.to_numpy()))
    table.insert(len(keys) + 1, "against", against)
    return table


def _holm(p_values: Floats) -> Floats:
    """Correct p-values for their number. NaN stands for no test.

    >>> _holm(np.array([0.04, np.nan, 0.01, 0.03])).round(2).tolist()
    [0.06, nan, 0.03, 0.06]
    """
    ascending = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    corrected = p_values.copy()
    scaled = p_values[ascending] * np.arange(len(ascending), 0, -1)
    corrected[ascending] = np.maximum.accumulate(scaled).clip(max=1)
    return corrected
