"""A backtest on the paper's market: each period is a study of its own."""

import datetime as dt
from collections.abc import Mapping, Sequence

from flexagg.bidding.auction import needs_prices
from flexagg.bidding.whole_bid import verified_bid
from flexagg.market.orders import Bid
from flexagg.model.offers import make_offers
from flexagg.strategies.context import Context
from flexagg.studies.backtest.setup import BacktestSetup, Row, cost_row
from flexagg.studies.evaluation import settle_all
from flexagg.studies.period import StudyPrices, context_for


def standing_bids(setup: BacktestSetup) -> dict[str, Bid]:
    """Return the bids of the strategies that read no prices. Each serves for every period."""
    rules, context = setup.config.market, Context(setup.config.strategy)
    offers = make_offers(setup.fleet, rules.slot_minutes)
    return {
        strategy.name: verified_bid(strategy, setup.fleet, offers, rules, context)
        for strategy in setup.strategies
        if not needs_prices(strategy, context.settings)
    }


def score(setup: BacktestSetup, standing: Mapping[str, Bid], days: Sequence[dt.date]) -> list[Row]:
    """Bid and settle for the periods that start on these days."""
    fleet, rules, data = setup.fleet, setup.config.market, setup.market_data
    offers = make_offers(fleet, rules.slot_minutes)
    prices, rows = StudyPrices(data.spot, data.tariff, data.balancing), []
    for day in days:
        context = context_for(prices, day, rules, setup.config.strategy)
        bids = {
            own.name: standing.get(own.name) or verified_bid(own, fleet, offers, rules, context)
            for own in setup.strategies
        }
        period, absent = prices.period(day, rules), setup.absent(day)
        settled = settle_all(bids, offers, dict.fromkeys(bids, rules), period, absent)
        for name, one in settled.items():
            bid, ordered_kwh = (
                bids.get(name, Bid((), one.starts)),
                one.ordered_kw.sum() * rules.slot_h,
            )
            rows.append(cost_row(day, name, one.costs, bid.orders, ordered_kwh, flat=bid.flat))
    return rows
