"""The main jobs for Python users, on objects in memory and without a run folder."""

import datetime as dt
from collections.abc import Mapping, Sequence

from flexagg.bidding.remainder import needs_prices
from flexagg.bidding.whole_bid import verified_bid
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.fleet import Fleet
from flexagg.model.market_data import MarketData
from flexagg.model.offers import make_offers
from flexagg.model.prices import PriceSeries
from flexagg.model.settings import StrategySettings
from flexagg.strategies.context import Context
from flexagg.strategies.registry import find_strategies, find_strategy
from flexagg.studies.backtest import run_backtest
from flexagg.studies.backtest.results import Backtest
from flexagg.studies.evaluation import Evaluation, evaluate_bids
from flexagg.studies.known_prices import context_for
from flexagg.studies.period import StudyPrices
from flexagg.studies.savings import REFERENCES
from flexagg.studies.workers import Workers
from flexagg.verify import verify_bid


def aggregate(
    fleet: Fleet,
    strategy: str,
    rules: MarketRules | None = None,
    *,
    settings: StrategySettings | None = None,
    prices: PriceSeries | None = None,
    day: dt.date | None = None,
) -> Bid:
    """Make one strategy's bid, and verify it. The rules default to the paper's.

    A price-aware strategy plans on the `prices` before `day`; without a day on all of them, and
    without prices on the built-in day.

    >>> import flexagg
    >>> bid = flexagg.aggregate(flexagg.generate_fleet(size=2000, seed=1), "dp")
    >>> bid.orders[0].name
    'DP-1'
    """
    rules = rules or MarketRules()
    chosen = find_strategy(strategy)
    settings = settings or StrategySettings()
    context = Context(settings, day=day)
    if needs_prices(chosen, settings):
        context = context_for(StudyPrices(prices), day, rules, settings)
    return verified_bid(chosen, fleet, make_offers(fleet, rules.slot_minutes), rules, context)


def evaluate(
    fleet: Fleet,
    bids: Mapping[str, Bid],
    rules: MarketRules | None = None,
    *,
    prices: PriceSeries | None = None,
    day: dt.date | None = None,
) -> Evaluation:
    """Verify, clear and settle bids in the 48 hours from `day`.

    Without a day it is the average day of the `prices`, and without those the built-in one.

    >>> import flexagg
    >>> fleet = flexagg.generate_fleet(size=2000, seed=1)
    >>> flexagg.evaluate(fleet, {"dp": flexagg.aggregate(fleet, "dp")}).table.index.tolist()
    ['plug_in', 'dp', 'optimal']
    """
    rules = rules or MarketRules()
    period = StudyPrices(prices).period(day, rules)
    for name, bid in bids.items():
        if name in REFERENCES:
            raise InputError(f"{name!r} is the name of a reference. Give the bid another.")
        verify_bid(fleet, bid, rules).require(name)
    offers = make_offers(fleet, rules.slot_minutes)
    return evaluate_bids(bids, offers, dict.fromkeys(bids, rules), period)


def backtest(
    fleet: Fleet,
    strategies: str | Sequence[str],
    prices: PriceSeries,
    rules: MarketRules | None = None,
    *,
    settings: StrategySettings | None = None,
    jobs: int | None = None,
) -> Backtest:
    """Bid day by day on past prices only, for strategies such as ["timer", "group"]."""
    config = Config().changed(market=rules, strategy=settings)
    names = strategies if isinstance(strategies, str) else ",".join(strategies)
    return run_backtest(fleet, find_strategies(names), MarketData(prices), config, Workers(jobs))
