"""Read what a replay needs besides its sessions and prices, and check that it all fits together."""

import datetime as dt
import logging

from flexagg.api.inputs.sessions import session_forecaster
from flexagg.api.inputs.sites import add_site_tariffs, read_sites
from flexagg.api.options import ReplayOptions, SweepOptions
from flexagg.bidding.day_bid import require_one_day_orders
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.forecast.prices import require_price_history
from flexagg.forecast.sessions import SessionHistory
from flexagg.model.market_data import MarketData
from flexagg.model.time_grid import ONE_DAY
from flexagg.studies.replay.inputs import ReplayInputs
from flexagg.studies.replay.setup import days_to_replay
from flexagg.trading.policy import Trader, find_traders

log = logging.getLogger(__name__)


def replay_traders(strategies: str, config: Config) -> list[Trader]:
    """Return the traders of these names, if they can be replayed under these settings."""
    if not (traders := find_traders(strategies, config)):
        raise InputError(
            "plug_in and optimal are in every replay. Name a strategy too, such as spot."
        )
    require_one_day_orders(config.market)
    return traders


def read_replay_inputs(
    records: SessionHistory,
    market_data: MarketData,
    days: tuple[dt.date | None, dt.date | None],
    options: ReplayOptions | SweepOptions,
    config: Config,
) -> ReplayInputs:
    """Return the inputs of a replay of these records. `days` are its first and last, if they were given."""
    rules = config.market
    first_day, last_day = days_to_replay(
        records, market_data, rules, *days, options["forecast"] is None
    )
    require_price_history(market_data, first_day, config)
    if market_data.intraday and config.dispatch.intraday_spread_eur_mwh is None:
        raise InputError(
            "`intraday_prices=` only settles trades. Give `intraday=SPREAD` too, to decide on them."
        )
    sites = read_sites(options, config, records)
    market_data = add_site_tariffs(options, market_data, records, options["tariff_exchange_rate"])
    forecaster = session_forecaster(records, options, last_day, config.dispatch, rules, sites)
    if forecast := forecaster.user_forecast:
        _warn_of_days_without_forecast(forecast, records, first_day, last_day)
    listed = sites.with_limits("none", "none")
    return ReplayInputs(first_day, last_day, market_data, listed, forecaster.calendar, forecast)


def _warn_of_days_without_forecast(
    forecast: SessionHistory, records: SessionHistory, first_day: dt.date, last_day: dt.date
) -> None:
    scored = (first_day + n * ONE_DAY for n in range((last_day - first_day).days + 1))
    if days := [
        day for day in scored if len(records.of_day(day)) and not len(forecast.of_day(day))
    ]:
        log.warning(
            "the forecast has no session on %d days with arrivals, the first on %s. %s",
            *(len(days), days[0], forecast.span_text),
        )
