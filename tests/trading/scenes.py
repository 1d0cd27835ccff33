"""A portfolio on one day in UTC, and sessions for it, written in hours after that day's midnight."""

import datetime as dt

import numpy as np

from flexagg.bidding.rolling_bid import ExpectedPrices
from flexagg.config import Config
from flexagg.market.purchase import Outcome, Purchase
from flexagg.market.rules import MARKETS
from flexagg.market.settlement import Position
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites
from flexagg.scheduling import Surcharges
from flexagg.trading.events import AuctionResult, BidPlaced, Forecast, NewLimits, PlugIns, Terms
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.rolling_policy import RollingPolicy

DAY = dt.date(2024, 5, 1)
RULES = MARKETS["nordpool"].changed(timezone="UTC", lot_kw=1, deviation_kw=0.5)
GRID = RULES.delivery_days(DAY)
CHEAP_AT_20 = 10 + np.abs(np.arange(96) // 4 - 20.2)
"""The hour from 20:00 is the cheapest, then that from 21:00, then that from 19:00."""
NOT_FOLLOWING = DispatchSettings(following_eur_mwh=0, min_gain_eur_mwh=0)


def at(hour):
    return GRID.start_utc + round(3600 * hour)


def sessions_of(*rows, **more):
    """Each row is the id, the arrival and the departure in hours, and the kWh at 10 kW."""
    ids, arrival_h, departure_h, energy_kwh = zip(*rows, strict=True)
    stays_utc = (
        np.array([at(hour) for hour in hours], float) for hours in (arrival_h, departure_h)
    )
    energy_kwh, power_kw = np.array(energy_kwh, float), np.full(len(rows), 10.0)
    return Sessions(np.array(ids, object), *stays_utc, energy_kwh, power_kw, "UTC", **more)


def bought(settings=NOT_FOLLOWING, prices=CHEAP_AT_20, position_kw=None, sites=None, forecast=None):
    """Return a rolling portfolio that has just taken the result for `DAY`."""
    terms = Terms(Config(market=RULES, dispatch=settings))
    position_kw = np.zeros(96) if position_kw is None else position_kw
    expected = ExpectedPrices(GRID, prices, np.zeros(96), Surcharges())
    return Portfolio(terms).apply(
        NewLimits(0, sites or Sites()),
        Forecast(DAY, Sessions.none("UTC") if forecast is None else forecast),
        BidPlaced(Purchase(DAY, RULES, [], position_kw), "test", terms, False, expected),
        AuctionResult(DAY, Outcome({}, Position(GRID, position_kw)), prices),
    )


def dispatched(portfolio, hour, *events):
    portfolio = portfolio.apply(*events)
    return portfolio.apply(*RollingPolicy().dispatch(portfolio, at(hour)))


def plugged_in(portfolio, hour, *rows):
    return dispatched(portfolio, hour, PlugIns(sessions_of(*rows), np.full(len(rows), at(hour))))


def plans(portfolio):
    """Return each real session's runs by its id, as the start and end in hours."""
    table, found = portfolio.table, {}
    runs = table.plans
    for row in np.flatnonzero(table.plans_sent):
        found[table.sessions.ids[row]] = [
            ((runs.start_utc[run] - at(0)) / 3600, (runs.end_utc[run] - at(0)) / 3600)
            for run in np.flatnonzero(runs.session == row)
        ]
    return found
