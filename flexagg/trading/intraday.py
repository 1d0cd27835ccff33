"""Trade the position again once the day's prices are out, at spot and a spread against the buyer.

While a slot can still be traded, dispatch penalises a difference from the position by the spread. So
it leaves the position only where that pays, or where the sessions are not as forecast. The
difference is traded at the last chance, since the assumed price is the same until then and the load
is better known. From then on, dispatch follows the new position.
"""

import itertools
import time

import numpy as np

from flexagg.market.settlement import floor_to_lots_kw
from flexagg.model.arrays import Floats
from flexagg.model.market_data import SlotPrices
from flexagg.model.prices import PriceSeries
from flexagg.model.time_grid import HOUR_S, TimeGrid
from flexagg.trading.events import IntradayTrades
from flexagg.trading.portfolio import Portfolio

TRADE_AHEAD_S = HOUR_S
"""Trades are proposed this long before the last moment to make them, which suits one dispatch an hour."""


def imbalance_penalties_eur_mwh(portfolio: Portfolio, grid: TimeGrid, now_utc: int) -> Floats:
    """Return each slot's penalty on a difference from the position. One not yet bought has none."""
    settings, starts_utc = portfolio.settings, grid.starts_utc
    penalty_eur_mwh = np.full(grid.slots, float(settings.following_eur_mwh))
    if (spread_eur_mwh := settings.intraday_spread_eur_mwh) is not None:
        is_tradable = starts_utc >= max(
            portfolio.first_tradable_utc(now_utc), portfolio.traded_until_utc
        )
        penalty_eur_mwh[is_tradable] = min(spread_eur_mwh, settings.following_eur_mwh)
    return np.where(starts_utc < portfolio.bought_until_utc, penalty_eur_mwh, 0.0)


def proposed_trades(portfolio: Portfolio, ahead_s: int = TRADE_AHEAD_S) -> IntradayTrades | None:
    """Return the trades that match the position to the plans, or `None` without intraday trading.

    They are for the slots whose gates close in the `ahead_s` seconds after the lead time, and count as made
    only once they are applied. None is proposed at a spread above what dispatch would give to avoid
    imbalance, or for a day whose auction's result is late.
    """
    rules, settings = portfolio.rules, portfolio.settings
    if (spread_eur_mwh := settings.intraday_spread_eur_mwh) is None:
        return None
    too_dear = spread_eur_mwh > max(settings.following_eur_mwh, rules.imbalance_spread_eur_mwh)
    if too_dear or not (
        portfolio.plans_are_current and portfolio.planned_load and portfolio.outlook
    ):
        return IntradayTrades()
    grid, table, lot_kw = portfolio.outlook.grid, portfolio.table, rules.lot_kw
    wanted_kw = np.rint(portfolio.planned_load.load_kw / lot_kw) * lot_kw
    if portfolio.sites and len(site_keys := table.sessions.keys_of_sites()[table.is_open]):
        capacity_kw = portfolio.sites.by_slot(site_keys, grid).capacity_kw()
        wanted_kw = np.minimum(wanted_kw, floor_to_lots_kw(capacity_kw, lot_kw))
    traded_kw = np.rint((wanted_kw - portfolio.position_kw(grid)) / lot_kw) * lot_kw
    first_utc = portfolio.first_tradable_utc(portfolio.last_dispatch_utc)
    end_utc = min(first_utc + ahead_s, portfolio.bought_until_utc)
    is_due = (grid.starts_utc >= first_utc) & (grid.starts_utc < end_utc) & (traded_kw != 0)
    for trading_day in portfolio.days.values():
        if trading_day.outcome and trading_day.is_outcome_expected:
            late = trading_day.outcome.position.grid
            is_due &= (grid.starts_utc < late.start_utc) | (grid.starts_utc >= late.end_utc)
    starts_utc = grid.starts_utc[is_due]
    ids = [_new_id(portfolio, start_utc) for start_utc in starts_utc.tolist()]
    unpriced = np.full(len(ids), np.nan)
    return IntradayTrades(np.array(ids, dtype=object), starts_utc, traded_kw[is_due], unpriced)


def after_proposal(portfolio: Portfolio, proposed: IntradayTrades) -> Portfolio:
    """Return a live portfolio after a proposal, whose trades count only once they are handed back.

    Nothing is handed back for an empty proposal, so that is applied at once, and closes its slots.
    """
    return portfolio if len(proposed.ids) else portfolio.apply(proposed)


def assumed_prices_eur_mwh(
    portfolio: Portfolio, trades: IntradayTrades, spot: PriceSeries | None
) -> Floats:
    """Return each trade's spot price, with the spread against the buyer. It is NaN without `spot`."""
    spot_eur_mwh = spot.means(trades.start_utc, portfolio.rules.slot_minutes) if spot else np.nan
    spread_eur_mwh = portfolio.settings.intraday_spread_eur_mwh or 0
    return np.asarray(spot_eur_mwh + np.sign(trades.power_kw) * spread_eur_mwh)


def _new_id(portfolio: Portfolio, start_utc: int) -> str:
    """Return an id that no trade has, so that the rest of a partly filled trade is a new one."""
    start, now, made = (
        time.gmtime(start_utc),
        time.gmtime(portfolio.last_dispatch_utc),
        portfolio.intraday,
    )
    name = time.strftime("%Y%m%dT%H%M-", start) + time.strftime("%d%H%M%S", now)
    taken = made.ids[made.start_utc == start_utc].tolist()
    names = (f"{name}-{number}" if number > 1 else name for number in itertools.count(1))
    return next(candidate for candidate in names if candidate not in taken)


def intraday_costs_eur(trades: IntradayTrades, grid: TimeGrid, prices: SlotPrices) -> Floats:
    """Return what each slot's trades cost: at their reported prices, or else at the assumed ones.

    Parameters
    ----------
    trades, grid
        The trades, and the slots by which they are added up. Trades outside the grid are left out.
    prices
        The assumed intraday prices in each of those slots. [EUR/MWh]
    """
    unpriced_kw = trades.power_kw * np.isnan(trades.price_eur_mwh)
    cost = trades.by_slot(grid, np.nan_to_num(trades.power_kw * trades.price_eur_mwh))
    for side_kw in (unpriced_kw.clip(min=0), unpriced_kw.clip(max=0)):
        traded_kw = trades.by_slot(grid, side_kw)
        cost += np.where(traded_kw == 0, 0, traded_kw * prices.of_intraday_trades(traded_kw))
    return cost * grid.slot_h / 1000
