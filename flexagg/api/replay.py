"""`flexagg replay`: trade dated sessions day by day, and write what that saves."""

import datetime as dt
import json
import logging
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Unpack

from flexagg.api.arguments import Names, PricesLike, TableLike, command, listed
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.inputs.sessions import read_history, session_forecaster
from flexagg.api.inputs.settings import trading_config, with_spread
from flexagg.api.inputs.sites import add_site_tariffs, read_sites
from flexagg.api.options import ReplayArguments, ReplayOptions
from flexagg.api.provenance import arrays_digest, code_digest
from flexagg.api.replay_files import write_replay, write_unfinished
from flexagg.api.replay_result import ReplayResult
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.forecast.prices import MIN_SCENARIOS, require_prices_to_plan_on
from flexagg.forecast.sessions import SessionHistory
from flexagg.market.rules import MarketRules
from flexagg.model.market_data import MarketData
from flexagg.model.sites import Sites
from flexagg.model.time_grid import ONE_DAY
from flexagg.store.checkpoints import Checkpoints
from flexagg.store.desk_files import arrays_bytes, flattened, part, read_arrays, traded_days_from
from flexagg.store.run import Run, locked
from flexagg.studies.replay.accounts import Account
from flexagg.studies.replay.loop import ReplayLoop, Round
from flexagg.studies.replay.setup import ScoredDays
from flexagg.studies.workers import Workers
from flexagg.trading.bidding import require_one_day_orders
from flexagg.trading.replay import find_traders

DEFAULT_STRATEGIES = "timer,forecast,spot,group"
WARM_UP_DAYS = 8
"""By default a replay starts when each weekday has been seen once before its auction."""
LAST_STAY_DAYS = 2
"""By default it ends this long before the prices do."""

log = logging.getLogger(__name__)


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
    """
    out, run = options["out"], options["run"]
    if sessions is None:
        if run is None:
            raise InputError("Pass `sessions`, or the `run` folder that holds some.")
        sessions = Run(Path(run)).sessions_path
    chosen = with_spread(trading_config(options), options["spread"])
    files = PriceFiles.of(
        prices,
        options,
        balancing=options["balancing"],
        forecasts=options["price_forecast"],
        intraday=options["intraday_prices"],
    )
    loop = _loop(sessions, files, options, chosen, listed(strategies) or DEFAULT_STRATEGIES)
    folder = Path(out) if out else Path(run) / "replay" if run else None
    checkpoints = Checkpoints(folder and folder / ".unfinished")
    with locked(folder):
        accounts = _trade(loop, Workers(options["jobs"], options["progress"]), checkpoints, folder)
        result = ReplayResult.of(loop.scored, accounts, chosen, loop.forecaster, folder)
        if folder:
            write_replay(folder, result, schedules=options["schedules"])
        checkpoints.clear()
    return result


def _loop(
    sessions: TableLike,
    prices: PriceFiles,
    options: ReplayOptions,
    config: Config,
    strategies: str,
) -> ReplayLoop:
    """Read and check all inputs."""
    rules, traders = config.market, find_traders(strategies, config)
    if not traders:
        raise InputError(
            "plug_in and optimal are in every replay. Name a strategy too, such as spot."
        )
    require_one_day_orders(rules)
    market_data, records = prices.market_data(), read_history(sessions, options, rules)
    first_day, last_day = _range(
        records,
        market_data,
        rules,
        options["first_day"],
        options["last_day"],
        options["forecast"] is None,
    )
    require_prices_to_plan_on(market_data, first_day, config)
    if market_data.intraday and config.dispatch.intraday_spread_eur_mwh is None:
        raise InputError(
            "--intraday-prices only settles trades. Give --intraday SPREAD too, to decide on them."
        )
    sites = read_sites(options, records, Sites())
    market_data = add_site_tariffs(options, market_data, records, prices.tariff_exchange_rate)
    scored = ScoredDays.of(records, first_day, last_day, market_data, config, sites)
    forecaster = session_forecaster(records, options, last_day, rules, sites)
    _warn_of_days_without_forecast(forecaster.own, scored)
    return ReplayLoop(scored, forecaster, traders)


def _trade(
    loop: ReplayLoop, workers: Workers, checkpoints: Checkpoints, out: Path | None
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
            [[one.name, one.config.plain()] for one in traders],
            arrays_digest(*(one for one in inputs if one is not None)),
            forecaster.own and arrays_digest(forecaster.own.sessions),
            f"{forecaster.calendar} {records.timezone} {scored.first_day} {scored.last_day} {scored.grid}",
            code_digest(one.strategy for one in traders),
        ]
    )

    def kept(number: int) -> Round | None:
        try:
            arrays = read_arrays(checkpoints.read(f"{number} {made_from}") or b"")
            return {one.name: traded_days_from(part(arrays, one.name)) for one in traders}
        except (EOFError, ValueError, zipfile.BadZipFile):
            return None

    accounts, finished = loop.empty_accounts(), 0
    if kept(0):
        log.info("Going on from the days that an interrupted replay finished.")
    rounds: Iterable[Round] = loop.trade(workers, kept)
    if workers.progress:
        rounds = workers.progress(rounds, len(loop.rounds), "Weeks replayed")
    try:
        for traded in rounds:
            arrays = {
                k: v for name, own in traded.items() for k, v in flattened(own, f"{name}.").items()
            }
            checkpoints.write(f"{finished} {made_from}", arrays_bytes(arrays))
            loop.enter(accounts, finished, traded)
            finished += 1
    except KeyboardInterrupt:
        if finished and out:
            write_unfinished(out, scored, accounts, loop.rounds[finished - 1][-1])
        raise
    return accounts


def _warn_of_days_without_forecast(own: SessionHistory | None, scored: ScoredDays) -> None:
    if own and (
        days := [
            day
            for day in scored.days
            if len(scored.arrivals.of_day(day)) and not len(own.of_day(day))
        ]
    ):
        log.warning(
            "the forecast has no session on %d days with arrivals, the first on %s. %s",
            *(len(days), days[0], own.span_words),
        )


def _range(
    records: SessionHistory,
    market_data: MarketData,
    rules: MarketRules,
    first_day: dt.date | None,
    last_day: dt.date | None,
    needs_history: bool,
) -> tuple[dt.date, dt.date]:
    """Return the days that were asked for; by default all that sessions and prices allow."""
    priced, (first_arrival, last_arrival) = market_data.spot.days(rules.timezone), records.span
    ready = first_arrival + WARM_UP_DAYS * ONE_DAY * needs_history
    if first_day and first_day < ready:
        log.warning(
            "the sessions start on %s, so the first days' forecasts have little or nothing to go "
            "on. Start on %s, or give earlier sessions.",
            *(first_arrival, ready),
        )
    first = first_day or max(ready, priced[0] + (MIN_SCENARIOS + 1) * ONE_DAY)
    last = last_day or min(last_arrival, priced[-1] - LAST_STAY_DAYS * ONE_DAY)
    if last < first and not (first_day and last_day):
        raise InputError(
            f"No day can be replayed. {records.span_words} The prices run from {priced[0]} to "
            f"{priced[-1]}. A first day needs {WARM_UP_DAYS} days of sessions and "
            f"{MIN_SCENARIOS + 1} of prices before it. `flexagg import --shift-to D` moves records "
            "onto other prices."
        )
    return first, last
