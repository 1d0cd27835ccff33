"""Turn a portfolio that was really traded into the scored days and the account of a replay."""

import datetime as dt
import logging

import numpy as np

from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.forecast.sessions import SessionHistory
from flexagg.market.settlement import value_eur
from flexagg.model.arrays import Floats, Mask
from flexagg.model.market_data import MarketData
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.tariff import Tariff, with_site_tariffs
from flexagg.model.time_grid import time_text
from flexagg.studies.replay.accounts import Account
from flexagg.studies.replay.meters import MeterIntervals, metered_sessions, metering
from flexagg.studies.replay.setup import ScoredDays
from flexagg.trading.accounts import require_valid_plans
from flexagg.trading.events import BidPlaced
from flexagg.trading.intraday import intraday_costs_eur
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.session_table import SessionTable

log = logging.getLogger(__name__)


def traded_span(
    portfolio: Portfolio, first_day: dt.date | None, last_day: dt.date | None
) -> tuple[dt.date, dt.date, list[BidPlaced]]:
    """Return the first and last day of arrival to settle, by default all, and those days' bids.

    If none of the days has a bid, the portfolio's last one gives the terms.
    """
    bids = [trading_day.bid for _, trading_day in sorted(portfolio.days.items()) if trading_day.bid]
    first = first_day or bids[0].purchase.day
    last = last_day or portfolio.table.where(~portfolio.table.is_forecast).arrival_days()[-1]
    return first, last, [bid for bid in bids if first <= bid.purchase.day <= last] or bids[-1:]


def settled_tariff(bids: list[BidPlaced], given: Tariff | None) -> Tariff | None:
    """Return the tariff of the last bid, or the one given. The sites keep their own."""
    tariffs = [bid.terms.tariff for bid in bids]
    if given:
        return with_site_tariffs(given, tariffs[-1].sites if tariffs[-1] else {})
    if len({tariff and tariff.description for tariff in tariffs}) > 1:
        raise InputError(
            "These days were bid with different tariffs. Give `tariff=`, or fewer days."
        )
    return tariffs[-1]


def traded_account(
    portfolio: Portfolio,
    source: str,
    first_day: dt.date,
    last_day: dt.date,
    market_data: MarketData,
    config: Config,
    meters: MeterIntervals | None = None,
) -> tuple[ScoredDays, Account]:
    """Return the dispatched sessions that arrived on some days, and their share of the position.

    Parameters
    ----------
    portfolio, source
        A rolling portfolio with all its sessions, and the name by which messages call it.
    first_day, last_day
        The first and the last day of arrival.
    market_data, config
        The prices and the settings to settle by.
    meters
        The readings, if there are any. Without them, the load is estimated from the plans.
    """
    table = portfolio.table.where(~portfolio.table.is_forecast)
    table = table.sorted_by(table.sessions.arrival_utc, table.numbers)
    require_valid_plans(table, portfolio)
    is_as_stated = not (table.learns_departure | table.learns_need).any()
    table, has_readings, is_coarse = metered_sessions(portfolio, table, meters)
    records = SessionHistory(table.sessions, config.market.timezone, source)
    scored = ScoredDays.of(
        records, first_day, last_day, market_data, config, portfolio.sites, is_traded=True
    )
    is_chosen = (table.days >= first_day.toordinal()) & (table.days <= last_day.toordinal())
    chosen = table.where(is_chosen)
    _check_plans(chosen.plans, ~has_readings[is_chosen], scored, portfolio)
    share = _shares(scored, table, chosen)

    by_day = [chosen.where(chosen.days == day.toordinal()) for day in scored.days]
    account = Account(
        np.zeros(scored.grid.slots),
        np.zeros(scored.grid.slots),
        schedules=[arrivals.plans for arrivals in by_day],
        charging=config.dispatch.charging,
        messages=int(chosen.plans_sent.sum()),
        drivers_are_known=is_as_stated and _came_true(chosen.sessions),
        metering=metering(table, has_readings, is_coarse, is_chosen, meters, scored.grid, share),
    )
    _enter_positions(account, portfolio, scored, share)
    return scored, account


def _came_true(sessions: Sessions) -> bool:
    """Return whether each departure and need was the one that its driver had stated, if any."""
    stated_utc, stated_kwh = sessions.statements()
    differs = np.abs(stated_utc - sessions.departure_utc) > 0
    return not (differs | (np.abs(stated_kwh - sessions.energy_kwh) > 0)).any()


def _check_plans(
    runs: Schedule, is_estimated: Mask, scored: ScoredDays, portfolio: Portfolio
) -> None:
    """Warn of what is only planned so far, and refuse what the prices do not cover."""
    timezone = scored.rules.timezone
    is_provisional = (runs.start_utc > portfolio.last_dispatch_utc) & is_estimated[runs.session]
    if provisional := len(np.unique(runs.session[is_provisional])):
        log.warning(
            "%s sessions had runs still to start at the last dispatch, %s. They count as last planned.",
            *(f"{provisional:,}", time_text(portfolio.last_dispatch_utc, timezone)),
        )
    if (runs.end_utc > scored.grid.end_utc).any():
        raise InputError(
            "Some sessions are planned for days without prices. Give an earlier `last_day=`."
        )
    if (runs.start_utc < portfolio.limits_since_utc).any():
        log.warning(
            "the limits changed at %s. `plug_in` and `optimal` have the new ones throughout.",
            time_text(portfolio.limits_since_utc, timezone),
        )


def _shares(scored: ScoredDays, table: SessionTable, chosen: SessionTable) -> Floats:
    """Return the chosen sessions' share of each slot, which is their share of its load.

    A slot without load is theirs, unless it is after their last day and later sessions exist.
    """
    grid = scored.grid
    all_kw, share = table.plans.load_kw(grid), np.ones(grid.slots)
    if table.days.max() > scored.last_day.toordinal():
        share[scored.slots_of(scored.last_day).stop :] = 0
    return np.divide(chosen.plans.load_kw(grid), all_kw, out=share, where=all_kw > 0)


def _enter_positions(
    account: Account, portfolio: Portfolio, scored: ScoredDays, shares: Floats
) -> None:
    """Enter these shares of what was bought for each slot."""
    grid, trades = scored.grid, portfolio.intraday
    intraday_kw = trades.by_slot(grid, trades.power_kw)
    intraday_eur = intraday_costs_eur(trades, grid, scored.prices)
    for day in scored.days:
        if (outcome := portfolio.day(day).outcome) is None:
            continue
        slots, position = scored.slots_of(day), outcome.position
        share = shares[slots]
        bought_kw = account.day_ahead_kw[slots] = share * position.day_ahead_kw
        account.intraday_kw[slots] = share * intraday_kw[slots]
        account.intraday_paid_eur[day] = float(share @ intraday_eur[slots])
        if position.paid_eur is not None and position.day_ahead_kw.any():
            spot_eur_mwh = scored.prices.spot_eur_mwh[slots]
            at_spot_eur = value_eur(position.day_ahead_kw, spot_eur_mwh, grid.slot_h)
            part = bought_kw.sum() / position.day_ahead_kw.sum()
            account.paid_eur[day] = value_eur(bought_kw, spot_eur_mwh, grid.slot_h) + part * (
                position.paid_eur - at_spot_eur
            )
