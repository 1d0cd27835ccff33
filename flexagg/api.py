"""The main jobs as single calls, for Python users."""

import datetime as dt
from collections.abc import Mapping

from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.experiments.backtest import Backtest, run_backtest
from flexagg.experiments.evaluation import Evaluation, evaluate_bids
from flexagg.experiments.workers import Workers
from flexagg.fleet import Fleet
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.offers import make_offers
from flexagg.outlook import Outlook
from flexagg.prices import Period, PriceSeries, built_in_period
from flexagg.settings import StrategySettings
from flexagg.strategies.bidding import make_bid
from flexagg.strategies.context import Context
from flexagg.strategies.registry import find_strategies, find_strategy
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
    context = Context.at(Outlook(prices), day, rules, settings)
    bid = make_bid(chosen, make_offers(fleet, rules.slot_minutes), rules, context)
    verify_bid(fleet, bid, rules).require(chosen.name)
    return bid


def evaluate(
    fleet: Fleet,
    bids: Mapping[str, Bid],
    rules: MarketRules | None = None,
    *,
    period: Period | None = None,
) -> Evaluation:
    """Verify, clear and settle bids. The period defaults to the built-in average day of 2017.

    >>> import flexagg
    >>> fleet = flexagg.generate_fleet(size=2000, seed=1)
    >>> flexagg.evaluate(fleet, {"dp": flexagg.aggregate(fleet, "dp")}).table.index.tolist()
    ['plug_in', 'dp', 'optimal']
    """
    rules = rules or MarketRules()
    period = period or built_in_period(rules.slot_minutes)
    if len(period.spot_eur_mwh) != rules.period_slots:
        raise InputError(
            f"The period needs the market's slots: give slot_minutes={rules.slot_minutes}."
        )
    for name, bid in bids.items():
        if name in ("plug_in", "optimal"):
            raise InputError(f"{name!r} is the name of a reference. Give the bid another.")
        verify_bid(fleet, bid, rules).require(name)
    offers = make_offers(fleet, rules.slot_minutes)
    return evaluate_bids(bids, offers, dict.fromkeys(bids, rules), period)


def backtest(
    fleet: Fleet,
    strategies: str,
    prices: PriceSeries,
    rules: MarketRules | None = None,
    *,
    settings: StrategySettings | None = None,
    jobs: int | None = None,
) -> Backtest:
    """Bid day by day on past prices only, for strategies such as "timer,fit,group"."""
    config = Config().changed(market=rules, strategy=settings)
    return run_backtest(fleet, find_strategies(strategies), Outlook(prices), config, Workers(jobs))
