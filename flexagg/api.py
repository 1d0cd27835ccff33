"""The main job in two calls, for Python users."""

from collections.abc import Mapping

from flexagg.errors import InputError
from flexagg.experiments.evaluation import Evaluation, evaluate_bids
from flexagg.fleet import Fleet
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.offers import make_offers
from flexagg.prices import Period, built_in_period
from flexagg.settings import StrategySettings
from flexagg.strategies.bidding import make_bid
from flexagg.strategies.context import Context
from flexagg.strategies.registry import find_strategies
from flexagg.verify import verify_bid


def aggregate(
    fleet: Fleet,
    strategy: str,
    rules: MarketRules | None = None,
    *,
    settings: StrategySettings | None = None,
) -> Bid:
    """Make one strategy's bid, and verify it. The rules default to the paper's.

    >>> import flexagg
    >>> bid = flexagg.aggregate(flexagg.generate_fleet(size=2000, seed=1), "dp")
    >>> bid.orders[0].name
    'DP-1'
    """
    rules = rules or MarketRules()
    chosen, *others = find_strategies(strategy)
    if others:
        raise InputError(f"{strategy!r} names several strategies. Call aggregate once for each.")
    context = Context(settings or StrategySettings())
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
