"""`flexagg replay`: trade dated sessions day by day, and write what that saves."""

import json
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd
from matplotlib.figure import Figure

from flexagg.api.arguments import Names, PricesLike, TableLike, command, listed
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.inputs.replay import read_replay_inputs, replay_traders
from flexagg.api.inputs.sessions import read_history_and_source
from flexagg.api.inputs.settings import trading_config, with_absent, with_spread
from flexagg.api.options import ReplayArguments, ReplayOptions
from flexagg.api.provenance import arrays_digest, code_digest
from flexagg.api.results import Result
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.forecast.price_errors import require_price_forecasts
from flexagg.forecast.sessions import SessionForecaster
from flexagg.formats.sessions_csv import pandas_times
from flexagg.model.record_source import Provenance
from flexagg.report import style
from flexagg.report.assumptions import NO_DRIVERS
from flexagg.report.figures import saving_figure
from flexagg.report.findings import Findings
from flexagg.report.formatting import Currency
from flexagg.report.page import DRIVERS, page_html
from flexagg.report.replay_record import imbalance_assumption, replay_record
from flexagg.store.checkpoints import Checkpoints
from flexagg.store.result_files import write_replay, write_unfinished
from flexagg.store.run import Run, locked
from flexagg.studies.replay.accounts import Account, settle_accounts
from flexagg.studies.replay.loop import ReplayLoop, Round
from flexagg.studies.replay.results import Overview, Replay
from flexagg.studies.replay.setup import ScoredDays
from flexagg.studies.workers import Workers

DEFAULT_STRATEGIES, DEFAULT_IF_LEARNED = "timer,forecast,spot,group", "forecast,spot,group"
"""Plans for learned drivers always go by the price, so a timer would only repeat `forecast`."""
MAX_SESSIONS_TO_COMPARE = 50_000
"""A larger replay compares known and learned drivers only if asked, since that takes minutes."""

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class ReplayResult(Result):
    """What each strategy cost and saved. Its `record` is the content of `summary.json`."""

    record: dict[str, Any]
    folder: Path | None
    """Where it was written, if it was."""
    replay: Replay
    scored: ScoredDays
    accounts: Mapping[str, Account]

    @classmethod
    def of(
        cls,
        scored: ScoredDays,
        accounts: Mapping[str, Account],
        config: Config,
        forecaster: SessionForecaster | None,
        folder: Path | None,
        source: Provenance | None,
        currency: Currency,
    ) -> "ReplayResult":
        """Settle the accounts. Days that were really traded have no `forecaster` and no `source`."""
        replay = settle_accounts(scored, accounts)
        return cls(
            replay_record(replay, scored, accounts, config, forecaster, source, currency),
            folder,
            replay,
            scored,
            accounts,
        )

    @property
    def daily(self) -> pd.DataFrame:
        """The costs and the saving, in a row for each date and strategy."""
        return self.replay.daily

    @property
    def sites(self) -> pd.DataFrame | None:
        """Each site's limit, peaks and unserved energy, if there are limits."""
        return self.replay.sites

    def summary(self) -> pd.DataFrame:
        """Return the totals, in a row for each strategy."""
        return self.replay.summary()

    def monthly(self, strategy: str | None = None) -> pd.DataFrame:
        """Return a strategy's saving in each month, beside the optimum's."""
        return Overview(self.replay, self._named(strategy)).months()

    def slots(self, strategy: str | None = None) -> pd.DataFrame:
        """Return the prices, and a strategy's purchase and load, by each slot's start."""
        return self.replay.by_slot(self._named(strategy))

    def short(self, strategy: str | None = None) -> pd.DataFrame:
        """Return the sessions that a strategy leaves short of energy."""
        return self.replay.short[self._named(strategy)]

    def schedule(self, strategy: str | None = None) -> pd.DataFrame:
        """Return a strategy's runs at constant power."""
        if (name := self._named(strategy)) not in self.accounts:
            raise InputError(f"{name} is a reference, and keeps no schedule. Name a strategy.")
        days = map(pd.DataFrame, self.accounts[name].runs_by_day(self.scored, pandas_times))
        return pd.concat(days, ignore_index=True)

    def plot(self) -> Figure:
        """Draw each strategy's saving against its imbalance."""
        scored, prices = self.scored, self.record["prices"]
        caption = (
            f"{self.replay.sessions:,} sessions from {scored.first_day} to {scored.last_day}. Prices: "
            f"{prices['source']}, zone {prices['zone']}. {imbalance_assumption(scored)} The optimum "
            f"is {self.replay.optimum}."
        )
        caption += f" {DRIVERS[self.record['drivers']]}."
        if (spread := scored.settings.intraday_spread_eur_mwh) is not None:
            caption += f" The intraday spread of {spread:g} EUR/MWh is an assumption."
        return saving_figure(self.summary(), caption)

    def report_html(self, strategy: str | None = None) -> str:
        """Return the page `report.html`. It is about `group`, or else the first strategy, by default."""
        data = self.scored.market_data
        series = (
            data.spot,
            data.intraday,
            data.co2 and data.co2.series,
            *(data.balancing or ()),
            *data.forecasts,
        )
        paths = [path for prices in series if prices for path in prices.source.split(" + ")]
        paths += filter(
            None, (self.record["sessions"][key] for key in ("source", "forecast_source"))
        )
        return page_html(Overview(self.replay, self._named(strategy)), self.record, paths)

    def _named(self, strategy: str | None) -> str:
        if strategy is not None and strategy not in self.replay.loads_kw:
            raise InputError(
                f"There is no strategy {strategy!r} here. Choose from {', '.join(self.replay.loads_kw)}."
            )
        return strategy or str(self.record["reported_strategy"])

    def _headline(self) -> str:
        return Findings.of(self.record).headline()

    def _overview(self) -> pd.DataFrame:
        shown = ["cost_eur", "saving_eur", "share_of_optimal_pct", "imbalance_pct", "unserved_kwh"]
        return self.summary()[shown]


@command(ReplayArguments)
def replay(
    sessions: TableLike | None = None,
    prices: PricesLike | None = None,
    strategies: Names | None = None,
    **options: Unpack[ReplayOptions],
) -> ReplayResult:
    """Trade dated sessions day by day, never knowing tomorrow's, and add up what that saves.

    The sessions are those that arrive from `first_day` to `last_day`; by default all that the
    prices allow. The results are written to `out`, or to the folder `replay` of a `run`, if either
    is given. An interrupted replay then goes on where it stopped. `sessions` default to the run's.

    Returns
    -------
    ReplayResult
        Each strategy's costs and savings in EUR, beside those of plug-in and of the optimum.
    """
    out, run = options["out"], options["run"]
    if sessions is None:
        if run is None:
            raise InputError("Pass `sessions`, or the `run` folder that holds some.")
        sessions = Run(Path(run)).sessions_path
    currency = Currency.of(options["currency"], options["currency_rate"])
    config = with_absent(with_spread(trading_config(options), options["spread"]), options["absent"])
    files = PriceFiles.of(
        prices,
        options,
        balancing=options["balancing"],
        forecasts=options["price_forecast"],
        intraday=options["intraday_prices"],
        co2=options["co2"],
    )
    default = DEFAULT_IF_LEARNED if config.dispatch.drivers == "learned" else DEFAULT_STRATEGIES
    traders = replay_traders(listed(strategies) or default, config)
    market_data = files.market_data()
    records, source = read_history_and_source(sessions, options, config.market)
    days = options["first_day"], options["last_day"]
    loop = read_replay_inputs(records, market_data, days, options, config).loop(
        records, config, traders
    )
    require_price_forecasts(market_data, loop.scored.auctions, config.strategy)
    workers = Workers(options["jobs"], options["progress"])
    folder = Path(out) if out else Path(run) / "replay" if run else None
    checkpoints = Checkpoints(folder and folder / ".unfinished")
    with locked(folder):
        accounts = _trade(loop, workers, checkpoints, folder)
        result = ReplayResult.of(
            loop.scored, accounts, config, loop.forecaster, folder, source, currency
        )
        is_quick = folder is not None and len(loop.scored.sessions) <= MAX_SESSIONS_TO_COMPARE
        compares = {"auto": is_quick, "always": True, "never": False}[options["compare_drivers"]]
        if compares:
            result.record["by_drivers"] = _by_drivers(result, loop, config, workers, checkpoints)
            if result.record["drivers"] != "learned" and not loop.scored.sessions.names_drivers:
                result.record["assumptions"].append(NO_DRIVERS)
        write_result(result, schedules=options["schedules"])
        checkpoints.clear()
    return result


def _by_drivers(
    result: ReplayResult,
    loop: ReplayLoop,
    asked: Config,
    workers: Workers,
    checkpoints: Checkpoints,
) -> dict[str, Any]:
    """Return the reported strategy's totals with known drivers, with learned ones, and as it was run."""
    name, label = result.record["reported_strategy"], result.record["drivers"]
    (trader,) = (trader for trader in loop.traders if trader.name == name)
    scored, totals = loop.scored, {label: result.record["strategies"][name]}
    for drivers in sorted({"known", "learned"} - {label}):
        settings = trader.config.dispatch.model_copy(update={"drivers": drivers, "ready_by": None})
        config = asked.changed(dispatch=asked.dispatch.changed(drivers=drivers))
        other = ReplayLoop(
            ScoredDays.of(
                loop.forecaster.records,
                scored.first_day,
                scored.last_day,
                scored.market_data,
                config,
                scored.sites,
            ),
            replace(loop.forecaster, settings=settings),
            [replace(trader, config=trader.config.changed(dispatch=settings))],
        )
        accounts = _trade(other, workers, checkpoints, None, f"Weeks with {drivers} drivers")
        totals[drivers] = settle_accounts(other.scored, accounts).summary().to_dict("index")[name]
    return {drivers: totals[drivers] for drivers in DRIVERS if drivers in totals}


def write_result(result: ReplayResult, *, schedules: bool) -> None:
    """Write a result to its folder, if it has one, with each strategy's schedule if asked."""
    if result.folder:
        write_replay(
            result.folder,
            result.replay,
            result.record,
            figure=style.rendered(result.plot()),
            page=result.report_html(),
            schedules=(result.scored, result.accounts) if schedules else None,
        )


def _trade(
    loop: ReplayLoop,
    workers: Workers,
    checkpoints: Checkpoints,
    out: Path | None,
    title: str = "Weeks replayed",
) -> dict[str, Account]:
    """Trade all days. Weeks that were finished with the very same inputs and code are kept."""
    scored, forecaster, traders, data = (
        loop.scored,
        loop.forecaster,
        loop.traders,
        loop.scored.market_data,
    )
    records = forecaster.records.sessions
    inputs = (records, scored.sites, data.spot, data.tariff, *data.forecasts)
    made_from = json.dumps(
        [
            [[trader.name, trader.config.plain()] for trader in traders],
            arrays_digest(*(given for given in inputs if given is not None)),
            forecaster.user_forecast and arrays_digest(forecaster.user_forecast.sessions),
            f"{forecaster.calendar} {records.timezone} {scored.first_day} {scored.last_day} {scored.grid}",
            code_digest(trader.strategy for trader in traders),
        ]
    )

    def kept(number: int) -> Round | None:
        traded: Round | None = checkpoints.read_objects(f"{number} {made_from}")
        return traded

    accounts, finished = loop.empty_accounts(), 0
    if kept(0):
        log.info("Going on from the days that an interrupted replay finished.")
    rounds: Iterable[Round] = loop.trade(workers, kept)
    if workers.progress:
        rounds = workers.progress(rounds, len(loop.rounds), title)
    try:
        for traded in rounds:
            checkpoints.write_objects(f"{finished} {made_from}", traded)
            loop.enter(accounts, finished, traded)
            finished += 1
    except KeyboardInterrupt:
        if finished and out:
            write_unfinished(out, scored, accounts, loop.rounds[finished - 1][-1])
        raise
    return accounts
