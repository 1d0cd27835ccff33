"""The setting `remainder`: one rule, for every strategy, for the vehicles that are in no order.

Without it, a strategy that times its remainder well seems to gain by its orders.
"""

from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Ints
from flexagg.model.offers import Offers
from flexagg.model.settings import StrategySettings
from flexagg.strategies import baselines
from flexagg.strategies.context import Context
from flexagg.strategies.registry import Strategy


def needs_prices(strategy: Strategy, settings: StrategySettings) -> bool:
    """Say whether a bid plans on past prices, for its orders or for its remainder."""
    return strategy.uses_prices or (strategy.places_orders and settings.remainder == "forecast")


def remainder_plan(offers: Offers, rules: MarketRules, context: Context, own_plan: Ints) -> Ints:
    """Return each offer's start under the setting, or the strategy's `own_plan` without one."""
    match context.settings.remainder:
        case "plug_in":
            return offers.earliest
        case "timer":
            return baselines.timer(offers, rules, context).plan
        case "forecast":
            return baselines.forecast(offers, rules, context).plan
    return own_plan
