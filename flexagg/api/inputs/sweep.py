"""Turn a sweep's options into its settings, and into the experiment that scores them."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from flexagg.api.arguments import Names, listed, refuse
from flexagg.api.generate import read_recorded
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.inputs.replay import read_replay_inputs, replay_traders
from flexagg.api.inputs.sessions import read_history
from flexagg.api.inputs.settings import (
    overridden,
    read_settings,
    refusals,
    trading_config,
    with_spread,
)
from flexagg.api.options import ChargingOptions, SessionReading, SiteOptions, SweepOptions
from flexagg.bidding.auction import needs_prices
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.forecast.prices import MIN_SCENARIOS
from flexagg.market.rules import MARKETS
from flexagg.model.fleet_settings import departure_error_h
from flexagg.model.generation import RecordedFleets
from flexagg.model.market_data import MarketData
from flexagg.model.prices import repeated_mean_day
from flexagg.model.statements import MAX_STAY_S
from flexagg.model.time_grid import DANISH_TIME, DAY_S, ONE_DAY
from flexagg.strategies.registry import find_strategies
from flexagg.studies.period import StudyPrices
from flexagg.studies.replay.setup import LAST_STAY_DAYS
from flexagg.studies.replay.swept import SweptReplay, drawn_history
from flexagg.studies.sweep import Experiment, Setting, combinations, setting_path, with_changes

MAX_FLEETS = 1_000_000
"""A guard against a mistyped sweep, whose settings would fill the memory. Chosen by judgement."""
_REPLAY_OPTIONS = (
    *(*ChargingOptions.__annotations__, *SiteOptions.__annotations__),
    *("sessions", "forecast", "holidays", "stated_error"),
)
_NEEDS_REPLAY = (
    "has an effect only in a replay. Add `replay=True`, with `first_day=` and `last_day=`."
)
_NOT_DRAWN = "has no effect, since no fleet is drawn. Leave it out, or `sessions=`."

log = logging.getLogger(__name__)


def sweep_config(
    vary: Mapping[str, Sequence[Any]] | None, strategies: Names | None, options: SweepOptions
) -> Config:
    """Return the settings from which the sweep starts. Those of a replay are by default on Nord Pool."""
    market = options["market"] if options["market"] in MARKETS else "paper"
    is_replay = options["replay"] or read_settings(options["config"], market).sweep.replay
    config = trading_config(options, "nordpool" if is_replay else "paper")
    asked = overridden(
        config.sweep,
        vary={**config.sweep.vary, **(vary or {})},
        algo=listed(strategies),
        seeds=options["seeds"],
        against=options["against"],
        date=options["day"],
        backtest=options["backtest"] or None,
        replay=is_replay,
        first_day=options["first_day"],
        last_day=options["last_day"],
    )
    fleet = overridden(
        config.fleet, size=options["size"], seed=options["seed"], absent=options["absent"]
    )
    if (error_minutes := options["stated_error"]) is not None:
        fleet = overridden(fleet, stated_departure_error_h=departure_error_h(error_minutes))
    config = with_spread(config.changed(fleet=fleet, sweep=asked), options["spread"])
    keys = [*asked.vary, *(key for changes in asked.cases.values() for key in changes)]
    paths = {key: setting_path(key) for key in keys}
    _require_effect(config, paths, options)
    if options["sessions"] is not None and not (
        fleet.absent or ["fleet", "absent"] in paths.values()
    ):
        if (options["seeds"] or 1) > 1:
            raise InputError(f"`seeds=` {_NOT_DRAWN}")
        config = config.changed(sweep=asked.changed(seeds=1))
    return config


def _require_effect(config: Config, paths: Mapping[str, list[str]], options: SweepOptions) -> None:
    """Refuse an option or a varied setting that the way of scoring would ignore.

    A file's fixed settings get only a warning, since one file may serve several commands.
    """
    asked = config.sweep
    if not asked.replay:
        refuse(options, _REPLAY_OPTIONS, _NEEDS_REPLAY)
        for section in ("dispatch", "limits", "fleet"):
            defaults = dict(getattr(Config(), section))
            for name, value in getattr(config, section):
                if _needs_replay([section, name]) and value != defaults[name]:
                    log.warning("%s.%s %s", section, name, _NEEDS_REPLAY)
    if options["sessions"] is not None:
        refuse(options, ("size", "stated_error"), _NOT_DRAWN)
    elif options["forecast"] is None:
        refuse(
            options, list(SessionReading.__annotations__), "goes with `sessions=`. Give that too."
        )
    if (asked.first_day or asked.last_day) and not (asked.replay or asked.backtest):
        raise InputError(
            "`first_day=` and `last_day=` need `replay=True` or `backtest=True`. For one period, give `day=`."
        )
    for key, path in paths.items():
        if _needs_replay(path) and not asked.replay:
            raise InputError(f"{key} {_NEEDS_REPLAY}")
        if options["sessions"] is not None and path[0] == "fleet" and path[1] != "absent":
            raise InputError(f"{key} {_NOT_DRAWN}")
        if path == ["market"]:
            why = "is lost when the sweep changes the market. Give its one value with `vary=`."
            refuse(options, ("lot_kw", "spread"), why)


def _needs_replay(path: list[str]) -> bool:
    return ".".join(path).startswith(("dispatch.", "limits.", "fleet.stated_"))


def sweep_settings(config: Config) -> list[Setting]:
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


def read_experiment(
    config: Config, settings: Sequence[Setting], options: SweepOptions
) -> Experiment:
    """Read and check what all runs share."""
    asked = config.sweep
    if not asked.algo:
        raise InputError(
            "Name the strategies, as in `strategies=lp,dp`, or under `sweep: algo` in the file."
        )
    files = PriceFiles.of(
        options["prices"],
        options,
        balancing=options["balancing"],
        forecasts=options["price_forecast"],
    )
    configs = [setting.config for setting in settings]
    has_dates = files.prices and (asked.date or asked.backtest or asked.replay)
    if (files.balancing or files.forecasts) and not has_dates:
        raise InputError(
            f"An average day has no {'imbalance prices' if files.balancing else 'price forecast'}. "
            "Give `prices=`, with `day=`, `backtest=True` or `replay=True`."
        )
    recorded = read_recorded(each.fleet for each in configs if options["sessions"] is None)
    if asked.replay:
        replay = _replay(config, configs, files, recorded, options)
        data, bidders = replay.inputs.market_data, (trader.strategy for trader in replay.traders)
        prices = StudyPrices.of(data)
        return Experiment(tuple(bidders), prices, recorded=recorded, replay=replay)
    strategies = tuple(find_strategies(",".join(asked.algo)))
    if asked.backtest and not files.prices:
        raise InputError("A backtest needs real days. Give `prices=FILE`, or `prices=synthetic`.")
    only_average_day = not (asked.date or asked.backtest) and all(
        each.market.timezone == DANISH_TIME and not needs_prices(strategy, each.strategy)
        for each in configs
        for strategy in strategies
    )
    prices = files.for_study(only_average_day=only_average_day)
    days = asked.first_day, asked.last_day
    return Experiment(strategies, prices, asked.date, asked.backtest, recorded, days)


def _replay(
    config: Config,
    configs: Sequence[Config],
    files: PriceFiles,
    recorded: RecordedFleets,
    options: SweepOptions,
) -> SweptReplay:
    """Read the replay's inputs, and check them against every setting before any is run."""
    first_day, last_day = days = config.sweep.first_day, config.sweep.last_day
    traders, *_ = [replay_traders(",".join(config.sweep.algo), each) for each in configs]
    if (sessions := options["sessions"]) is not None:
        records = read_history(sessions, options, configs[0].market)
    elif first_day and last_day and first_day <= last_day:
        records = drawn_history(configs[0], first_day, last_day, recorded)
    else:
        raise InputError(
            "A replay needs days to draw sessions for. Give `first_day=` and `last_day=`, the first "
            "not after the second; or give `sessions=`."
        )
    if files.prices:
        market_data = files.market_data()
    else:
        first_arrival, last_arrival = records.span
        spot = repeated_mean_day(
            min(first_arrival, first_day or first_arrival) - (MIN_SCENARIOS + 1) * ONE_DAY,
            max(last_arrival, last_day or last_arrival)
            + (MAX_STAY_S // DAY_S + LAST_STAY_DAYS) * ONE_DAY,
        )
        market_data = MarketData(spot, files.for_study().tariff)
    # The checks read only these settings.
    distinct = {
        (each.limits, each.market.timezone, each.strategy.history_days): each for each in configs
    }
    inputs, *_ = [
        read_replay_inputs(records, market_data, days, options, each) for each in distinct.values()
    ]
    return SweptReplay(inputs, traders, None if sessions is None else records)
