"""The intraday part of a dispatch: take back the trades that were made, and list those to make."""

import numpy as np
import pandas as pd

from flexagg.api.live_desk import LiveDesk
from flexagg.errors import InputError
from flexagg.formats.nordpool.intraday import listed_trades, read_made_trades
from flexagg.formats.tabular.sheets import Source
from flexagg.market.rules import MarketRules
from flexagg.model.prices import PriceSeries
from flexagg.model.settings import DispatchSettings
from flexagg.trading.intraday import MadeTrades, take_trades, trades_to_make

AHEAD_MINUTES = 60


def take_back_trades(
    live: LiveDesk, path: Source | None, rules: MarketRules, settings: DispatchSettings
) -> MadeTrades:
    """Add a file's trades to the desk's position, and return all that were ever made."""
    if path is None:
        return live.ledger.read_intraday()
    if (spread := settings.intraday_spread_eur_mwh) is None:
        raise InputError(
            "--intraday-trades goes with --intraday SPREAD. Give that too, here or to `bid`."
        )
    desk, first_utc = live.desk, rules.delivery_days(live.first_day).start_utc
    new = read_made_trades(path, rules, first_utc, desk.bought_until_utc)
    made = live.ledger.read_intraday().updated(new, spread)
    take_trades(desk, made.by_slot(desk.grid, made.power_kw) - desk.intraday_kw, settings)
    return made


def list_trades(
    live: LiveDesk,
    spot: PriceSeries | None,
    rules: MarketRules,
    settings: DispatchSettings,
    ahead_minutes: float | None,
    made: MadeTrades,
) -> pd.DataFrame | None:
    """Return the trades whose gate closes soon, if there is intraday trading. None counts as made."""
    if (spread := settings.intraday_spread_eur_mwh) is None:
        return None
    desk, grid = live.desk, live.desk.grid
    ahead_minutes = AHEAD_MINUTES if ahead_minutes is None else ahead_minutes
    traded_kw = trades_to_make(desk, rules, settings, round(60 * ahead_minutes))
    if not traded_kw.any():
        take_trades(desk, traded_kw, settings)
    spot_eur_mwh = spot.means(grid.starts_utc, grid.slot_minutes) if spot else np.nan
    return listed_trades(
        grid, traded_kw, spot_eur_mwh + np.sign(traded_kw) * spread, desk.now_utc, made
    )
